"""What the user states: inputs, sources, distributions and settings."""
