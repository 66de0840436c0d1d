"""The Monte Carlo method of JCGM 101: draw, evaluate, reduce, and decide when to stop."""
