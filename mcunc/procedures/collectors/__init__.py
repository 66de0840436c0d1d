"""The efficiency test of a solar thermal collector."""
