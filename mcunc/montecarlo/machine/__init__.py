"""The sampling machine, which draws the input quantities and evaluates the model (JCGM 101 7.3-4).

`sampler.py` is the way in. `compiler.py` translates a System into a program, and `kernels.py` runs
that program. `correlated.py` draws errors whose correlation between records is neither 0 nor 1.
"""
