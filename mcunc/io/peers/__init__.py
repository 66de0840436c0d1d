"""Read the files of other uncertainty programs: suncal,
the NIST Uncertainty Machine and obsarray.
"""
