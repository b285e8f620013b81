"""From the log to each class's model: rebuilds, and learning between them."""
