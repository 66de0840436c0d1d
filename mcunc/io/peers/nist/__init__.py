"""Read the configuration files (.um) that the NIST Uncertainty Machine saves."""
