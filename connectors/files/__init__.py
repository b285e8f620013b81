"""History files: CSV, also gzipped, and Parquet."""
