"""Wear learned from raw signals and failure dates alone: a health index, hidden stages and a pace."""
