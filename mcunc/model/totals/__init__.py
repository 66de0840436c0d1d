"""Totals of a series and equations on totals, each resolved into a function of sums."""
