"""Read the files of other programs: suncal, the NIST Uncertainty Machine and obsarray."""
