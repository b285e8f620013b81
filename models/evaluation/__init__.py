"""Scores of forecasts against what followed, and drift."""
