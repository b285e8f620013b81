"""What all the mathematics stands on: arrays, compiling, workers and saving."""
