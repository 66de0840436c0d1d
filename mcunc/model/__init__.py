"""The measurement model: what the user states, and its resolution into numbers."""
