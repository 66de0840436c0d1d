"""The spectral mismatch factor (Myers 2005, 3.3.3)."""
