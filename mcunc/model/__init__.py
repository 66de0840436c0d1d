"""The description of a measurement, and its translation into numbers that both evaluations read."""
