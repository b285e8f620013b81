"""Simulated paths of a kernel, and what an observer would see of them."""
