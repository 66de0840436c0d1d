"""Compiled code that draws the input quantities and evaluates the model (JCGM 101 7.3 and 7.4).

Other packages use `sampler.py`. `compiler.py` translates a measurement model into a list of simple
instructions, and `kernels.py` runs that list. `correlated.py` draws errors that are partly
correlated between the records of a series.
"""
