"""Totals of a series, and equations on totals such as an albedo, each resolved into a function of
sums.
"""
