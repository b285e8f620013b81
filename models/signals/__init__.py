"""From raw signals to what a model reads: bands, a health index and the effect of a load."""
