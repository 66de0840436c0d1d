"""Read and write files: scenarios, budget sheets, measured data,
other programs' files and results.
"""
