"""The project files of suncal."""
