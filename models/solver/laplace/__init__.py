"""The renewal equation, solved by inverting Laplace transforms."""
