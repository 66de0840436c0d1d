from pathlib import Path

import pytest

import mcunc
from mcunc.io.paths import shipped

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = [name for name, path in shipped().items() if path.parent.name != "data"]
WARNED = {"tracker-azimuth": 2}  # it is there to show those warnings
Z95 = 1.959963984540054
# The settings under which a result is the plain statistics of its samples (JCGM 101 7.6, 7.7).
PLAIN = {"estimator": "plain"}


def evaluate(equations, trials=200_000, *, scenario=None, **inputs):
    """The last output of equations whose inputs are written as in a scenario file."""
    stated = {"equations": equations, "inputs": inputs, **(scenario or {})}
    return list(mcunc.propagate(stated, trials=trials).outputs.values())[-1]


def evaluate_plainly(equations, trials=200_000, *, run=None, **inputs):
    return evaluate(equations, trials, scenario={"run": {**PLAIN, **(run or {})}}, **inputs)


def near(expected, error):
    """Five standard errors: a right engine passes with almost any seed."""
    return pytest.approx(expected, abs=5 * error, rel=0)


def refused(pattern):
    return pytest.raises(mcunc.InputError, match=pattern)


def rectangular(value, half_width, **more):
    return {"value": value, "distribution": "rectangular", "half_width": half_width, **more}
