"""What the API answers and the pages show, worked out from the latest tick and the store."""
