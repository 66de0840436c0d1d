"""Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry."""
