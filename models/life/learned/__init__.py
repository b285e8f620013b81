"""The life models that learn from features: a forest and a regression. Both count failures by cell of time ahead."""
