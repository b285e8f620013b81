"""Proposing settings from files and messages."""
