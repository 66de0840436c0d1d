"""Complete evaluations of measured data: stations, calibrations, collector tests and spectra."""
