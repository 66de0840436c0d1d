"""The Monte Carlo method of JCGM 101: sampling, statistics of the draws, and when to stop."""
