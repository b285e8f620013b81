"""When to replace, and when to inspect."""
