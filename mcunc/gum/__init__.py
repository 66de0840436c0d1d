"""The GUM uncertainty framework: sensitivities, the budget, and degrees of freedom."""
