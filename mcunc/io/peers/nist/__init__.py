"""The configuration files of the NIST Uncertainty Machine."""
