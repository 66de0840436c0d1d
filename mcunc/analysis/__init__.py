"""Least-squares fits, and analyses that evaluate a measurement under many different assumptions."""
