"""What Python and the commands can ask of a plant, in this process or through its service."""
