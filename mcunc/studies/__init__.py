"""Studies of one scenario on common random numbers."""
