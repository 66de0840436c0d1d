"""Least-squares fits, with the coefficients' uncertainties by the linear method and by
Monte Carlo.
"""
