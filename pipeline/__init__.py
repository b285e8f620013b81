"""Wires the connectors to the models, and owns the clock."""
