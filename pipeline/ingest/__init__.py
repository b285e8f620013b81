"""The ways into the log: messages, single events and files."""
