"""Least-squares fits, with both evaluations of their coefficients."""
