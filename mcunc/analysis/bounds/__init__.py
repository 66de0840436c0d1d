"""Find the worst-case coverage interval when distributions or correlations are not known.

Start reading at `evaluate.py`. `search.py` finds the distributions that move an endpoint furthest,
`attaining.py` writes these distributions as a scenario, and `result.py` holds the result.
"""
