"""What the user states: inputs, sources and settings."""
