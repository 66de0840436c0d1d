"""Turn a scenario, as the user states it, into a numerical measurement model, the `System`.

The linear GUM evaluation and the Monte Carlo evaluation both read that model.
"""
