"""A station's files to totals with their uncertainty, from its instruments' classes."""
