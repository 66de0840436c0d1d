"""What the tests of budget sheets share. All of their sheets are synthetic."""

import mcunc
from mcunc.gum.budget import record_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.system.assembly import assemble

R2, R3, R6 = 2**0.5, 3**0.5, 6**0.5


def combined_u(scenario):
    """By the law of propagation alone, which spares the trials."""
    system = assemble(scenario)
    _, sensitivities = differentiate(system, list(system.outputs.values())[-1].node)
    return float(record_uncertainty(system, sensitivities)[0][0])


def read(path, **options):
    """Its combined u, and its warnings as one text."""
    scenario = mcunc.load(path, **options)
    return combined_u(scenario), " ".join(scenario.warnings)
