"""From each class's model to the forecasts of a tick."""
