"""What is kept up, reading by reading, of each asset's signals and past: smoothed lines, trends and counts."""
