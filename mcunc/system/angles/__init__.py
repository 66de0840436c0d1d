"""Angles that pass the end of their turn: among readings, or in a model's trials."""
