"""The linearised model as a control variate, which reduces the noise of a Monte Carlo run.

Y is the model's value in a trial, and L is the linearised model's error in the same trial. The
distribution of L is known exactly, so the draws need to give only the small difference between Y
and L. The results estimate the same numbers as JCGM 101 does, so a reader can skip this folder.
"""
