"""Equations as text, and as a graph of operations."""
