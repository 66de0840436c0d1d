"""What the tests of budget sheets share. All of their sheets are synthetic."""

import mcunc

R2, R3, R6 = 2**0.5, 3**0.5, 6**0.5


def read(path, **options):
    """Its combined u, and its warnings as one text."""
    scenario = mcunc.load(path, **options)
    (output,) = mcunc.propagate(scenario, trials=1000).outputs.values()
    return output.gum.u, " ".join(scenario.warnings)
