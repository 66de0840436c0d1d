"""Validate the linear GUM result against Monte Carlo (JCGM 101 clause 8), and explain a failure."""
