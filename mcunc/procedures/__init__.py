"""Whole procedures on measured data: stations, calibrations, collectors and spectra."""
