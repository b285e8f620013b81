"""The DuckDB file. Every SQL statement is in this folder."""
