"""Budgets that other programs saved, translated into scenarios with their meaning kept."""
