"""Find how small each source of uncertainty must be for an output to meet a target uncertainty."""
