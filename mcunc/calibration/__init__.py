"""A radiometer's responsivity from a logger's file."""
