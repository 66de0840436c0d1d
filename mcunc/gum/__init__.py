"""The GUM uncertainty framework (JCGM 100): sensitivity coefficients and the uncertainty budget."""
