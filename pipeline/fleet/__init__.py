"""One model for each class from the logs of many services."""
