"""The calibration of a radiometer against a reference."""
