"""Evaluate a radiometer's responsivity and its uncertainty from a calibration's records."""
