"""Read the YAML project files of suncal, Sandia National Laboratories' uncertainty calculator."""
