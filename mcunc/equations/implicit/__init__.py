"""Equations that are solved for their unknowns (JCGM 102 6.3)."""
