"""Runs the linear and the Monte Carlo evaluation of one description, and compares them.

Start with `evaluate_measurements` in measurement.py, which follows JCGM 101 5.9.6 and clause 8.
series.py does the same for each record of a series, and sums.py for what is taken over many
records: a total, an equation on totals, or the coefficients of a fit. All return an OutputResult.
"""
