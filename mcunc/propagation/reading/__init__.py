"""One reading: both evaluations, the result and its figures."""
