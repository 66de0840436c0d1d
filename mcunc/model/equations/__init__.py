"""Turn equations and Python functions into a graph of elementary operations, and evaluate it."""
