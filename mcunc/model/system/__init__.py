"""Turn a scenario, as the user states it, into the numbers of a `System`.

The linear GUM evaluation and the Monte Carlo evaluation both read that System.
"""
