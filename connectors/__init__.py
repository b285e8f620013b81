"""The outside world: brokers, files and the store. No mathematics."""
