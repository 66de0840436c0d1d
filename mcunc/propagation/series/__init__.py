"""A series: both evaluations of each record and total, the result, its document and figures."""
