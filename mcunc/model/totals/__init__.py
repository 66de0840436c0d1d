"""Prepare the totals of a series, such as daily irradiation, and equations that combine totals."""
