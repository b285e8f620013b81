"""A simulated plant, publishing to the real service."""
