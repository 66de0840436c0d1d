"""The version of mcunc, and the version of the file format that mcunc writes."""

__version__ = "0.1.0"
FORMAT = 1
