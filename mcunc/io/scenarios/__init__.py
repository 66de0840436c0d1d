"""Scenarios as TOML."""
