"""From a user's DataFrame to histories and stays."""
