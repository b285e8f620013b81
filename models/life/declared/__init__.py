"""The life model of the states that the user declared: a hidden semi-Markov model."""
