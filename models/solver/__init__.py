"""Reliability, availability, operational time and remaining life."""
