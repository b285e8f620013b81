"""Logs and pooled models that pass between services and `wearline fleet`, as files."""
