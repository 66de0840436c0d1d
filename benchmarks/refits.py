"""Non-linear refits, against a loop over SciPy's."""

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

import mcunc
from benchmarks.timing import race, require_agreement, show

TRIALS = 10**4
_AGREEMENT = 0.25  # of u: five standard errors of a plain end, under a t on 12 degrees of freedom


def _model(x, b1, b2):
    return b1 * (1 - np.exp(-b2 * x))


def _slopes(x, b1, b2):
    return np.stack([1 - np.exp(-b2 * x), b1 * x * np.exp(-b2 * x)], axis=1)


def refits(trials=TRIALS):
    """1e4 refits of 14 synthetic records, with the equation, range and scatter of NIST's Misra1a"""
    rng, x = np.random.default_rng(0), np.linspace(77.6, 760, 14)
    y = _model(x, 238.94, 5.5e-4) + rng.normal(0, 0.1, len(x))
    best, covariance = curve_fit(_model, x, y, (250, 5e-4), jac=_slopes)

    def ours():
        frame, start = pd.DataFrame({"x": x, "y": y}), {"b1": 500, "b2": 1e-4}
        result = mcunc.fit(frame, "y = b1*(1 - exp(-b2*x))", start=start, trials=trials)
        return result["b1"].mc.symmetric

    def loop():
        fitted, dof = _model(x, *best), len(x) - len(best)
        scales = np.linalg.norm(y - fitted) / np.sqrt(rng.chisquare(dof, (trials, 1)))
        records = fitted + scales * rng.normal(size=(trials, len(x)))
        found = [curve_fit(_model, x, own, best, jac=_slopes)[0][0] for own in records]
        return np.quantile(found, [0.025, 0.975])

    times, answers = race({"mcunc": ours, "a loop over curve_fit": loop}, 3)
    require_agreement(answers, _AGREEMENT * (covariance[0, 0] * TRIALS / trials) ** 0.5)
    show(times)
