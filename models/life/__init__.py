"""Life models, which give each asset a curve for the time to its next failure, and the protocol that they share."""
