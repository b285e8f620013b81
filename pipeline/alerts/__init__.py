"""Alerts: from rules and forecasts to notices that arrive."""
