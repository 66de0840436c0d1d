"""Use the linearised model as a control variate, to reduce the noise of a Monte Carlo run.

The distribution of the linearised model is known exactly. The trials therefore need to estimate
only the small difference between the full model and the linearised model. This method estimates the
same mean, standard uncertainty and coverage interval as JCGM 101.
"""
