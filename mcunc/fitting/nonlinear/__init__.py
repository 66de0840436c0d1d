"""Fits that are not linear in their coefficients: the estimate, and a refit in each trial."""
