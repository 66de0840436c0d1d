"""A scenario resolved into a System of numbers, which both evaluations read."""
