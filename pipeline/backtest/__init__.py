"""Forecasts set against what then happened: replayed ones, and those that the service stored."""
