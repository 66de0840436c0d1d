"""Least-squares fits, with the coefficients' uncertainties by the GUM and by Monte Carlo."""
