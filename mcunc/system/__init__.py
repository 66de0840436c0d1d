"""A scenario resolved into the numbers that both evaluations read."""
