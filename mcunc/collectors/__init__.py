"""A solar collector's test (Kratzenberg 2006)."""
