"""The scenario: a user's description of a measurement, with its inputs, data and settings."""
