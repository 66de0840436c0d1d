"""The GUM uncertainty framework: the sensitivity coefficients, and the budget."""
