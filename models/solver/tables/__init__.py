"""Solutions held as tables over starting points, which serve many assets at once."""
