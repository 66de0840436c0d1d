"""Run both evaluations of one description, and compare them."""
