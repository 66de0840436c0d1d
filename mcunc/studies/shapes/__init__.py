"""How far the assumed distributions, correlations and effects move the coverage interval."""
