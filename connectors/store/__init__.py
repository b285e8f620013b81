"""The DuckDB file. Every SQL statement is in this folder."""

PUBLIC_TABLES = ("states", "readings", "rejected", "retracted", "edits", "snapshots", "estimates", "alerts")
