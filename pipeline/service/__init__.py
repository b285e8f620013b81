"""The running service and its threads."""
