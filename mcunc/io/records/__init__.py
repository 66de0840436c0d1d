"""Data files in the networks' formats, joined into Records."""
