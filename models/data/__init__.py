"""What every life model reads: each asset's history, its clocks and its lives."""
