"""Evaluate a measurement by the linear GUM method and by Monte Carlo, and compare the two.

Start with `evaluate_measurements` in measurement.py, which follows JCGM 101 5.9.6 and clause 8.
series.py does the same for each record of a series. sums.py does it for quantities that combine
many records, such as daily totals or the coefficients of a fit.
"""
