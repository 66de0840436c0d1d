"""Studies of a scenario, and fits to records."""
