"""Evaluate the efficiency test of a solar thermal collector, with its uncertainty."""
