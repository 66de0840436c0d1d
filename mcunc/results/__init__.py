"""What an evaluation returns, and the same as plain data."""
