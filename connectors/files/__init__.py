"""History files: CSV, TSV, xlsx, JSON Lines and Parquet, also gzipped."""
