"""The HTTP side of the service: its API, pages and metrics."""
