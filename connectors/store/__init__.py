"""The DuckDB file. Every SQL statement is in this folder."""

from pathlib import Path

IN_MEMORY = Path(":memory:")
"""Stands for the path of a store that has no file."""
PUBLIC_TABLES = ("states", "readings", "rejected", "retracted", "edits", "snapshots", "estimates", "alerts")
