"""Evaluate the uncertainty of a station's irradiances from its radiometers' ISO 9060 classes."""
