"""Learning each class from the log: settled by a rebuild, and kept current by bounded work each tick."""
