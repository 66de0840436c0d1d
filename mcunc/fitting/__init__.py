"""Least squares, with the scatter about the fit kept apart from the instruments' errors."""
