"""Read the project files (YAML) of suncal,
the uncertainty calculator of Sandia National Laboratories.
"""
