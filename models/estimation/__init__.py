"""Estimators over the sufficient statistics."""
