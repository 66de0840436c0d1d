"""How far the endpoints of a coverage interval can move, over all that agrees with what is known.

Start with `evaluate.py`. `search.py` finds the distributions that move an endpoint furthest,
`attaining.py` writes them as a scenario, and `result.py` shows them.
"""
