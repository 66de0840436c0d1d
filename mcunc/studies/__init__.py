"""Studies on the engine: sweeps, distribution assumptions, Sobol indices, and fits."""
