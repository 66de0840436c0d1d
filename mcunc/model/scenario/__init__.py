"""What the user states: inputs, sources, data and settings."""
