"""Evidence that the numbers are right: published cases, and simulations with a known truth."""
