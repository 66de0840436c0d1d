"""Errors measured from a station's own data: by closure in the day, and as offsets at night."""
