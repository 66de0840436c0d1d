"""Sobol' indices: the share of the variance that each source causes, alone and with others."""
