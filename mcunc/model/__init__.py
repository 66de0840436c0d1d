"""The measurement model: the scenario that the user states, and its translation into numbers."""
