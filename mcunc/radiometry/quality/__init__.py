"""Test the quality of measured irradiance series, and fill the gaps in them."""
