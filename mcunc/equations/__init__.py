"""Equations as text, their units, and the graph of operations that they become."""
