"""Models that try the estimator, each with its exact distribution.

Given an input `a`, each output is `centre(a) + spread(a) * b` for a standard normal b, so its
distribution function is one integral, which SciPy's distributions and a fine midpoint rule give.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import mcunc
from mcunc import Normal, Rectangular

_Z = (np.arange(-160_000, 160_000) + 0.5) / 20_000  # each jump below lies between two of these
_WEIGHTS = stats.norm.pdf(_Z) / 20_000
STANDARD = Normal(0, u=1)
NORMAL, RECTANGLE = stats.norm(), stats.uniform(-1, 2)


class Exact(NamedTuple):
    below: Callable[[float], float]
    mean: float = math.nan  # where they settle
    u: float = math.nan

    def ends(self):
        def end(level):
            return optimize.brentq(lambda y: self.below(y) - level, -1e4, 1e4, xtol=1e-12)

        return end(0.025), end(0.975)


def mixture(of_a, centre, spread, settles=True):
    a = np.where(_Z < 0, of_a.ppf(special.ndtr(_Z)), of_a.isf(special.ndtr(-_Z)))
    with np.errstate(invalid="ignore"):
        middle, width, weights = np.broadcast_arrays(centre(a), np.abs(spread(a)), _WEIGHTS)
    middle, width, weights = (x[np.isfinite(middle)] for x in (middle, width, weights))
    weights = weights / weights.sum()
    mean = weights @ middle
    moments = (mean, math.sqrt(weights @ ((middle - mean) ** 2 + width**2))) if settles else ()
    return Exact(lambda y: weights @ special.ndtr((y - middle) / width), *moments)


def closed(distribution):
    return Exact(distribution.cdf, distribution.mean(), distribution.std())


class Case(NamedTuple):
    """`run` takes a factor on the output and the options, and gives both evaluations."""

    run: Callable[..., Any]
    exact: Callable[[], Exact]


def reading(model, exact, options=(), tables=(), **inputs):
    def run(factor, **more):
        equations = (
            (lambda a, b: factor * model(a, b)) if callable(model) else f"y = {factor!r}*({model})"
        )
        scenario = mcunc.Scenario(equations, {"a": STANDARD, **inputs}, **dict(tables))
        return next(iter(mcunc.propagate(scenario, **dict(options), **more).outputs.values()))

    return Case(run, cache(exact))


def of_two(model, of_a, centre, spread, settles=True, **stated):
    return reading(model, lambda: mixture(of_a, centre, spread, settles), b=STANDARD, **stated)


def _total(factor, **options):
    """Records whose integral is 400/S, with noise that is normal and adds up to u = 8."""
    inputs = {
        "E": {"column": "E", "u": 8 / math.sqrt(39.5), "effect": "random"},
        "S": Rectangular(1, half_width=0.06),
    }
    stated = {"equations": f"y = {factor!r}*E/S", "inputs": inputs, "data": {"axis": "n"}}
    data = pd.DataFrame({"n": np.arange(41), "E": np.linspace(5, 15, 41)})
    return mcunc.propagate(stated, data=data, **options)["y"].totals["all"][0]


def _mean_of_a_fit(factor, **options):
    """Twelve readings that share a gain. The fit adds their scatter, a t, to each refit."""
    inputs = {"x": {"column": "x"}, "S": Normal(1, u=0.03)}
    stated = {"inputs": inputs, "fit": {"equation": f"{factor!r}*x/S = y"}}
    data = pd.DataFrame({"x": 10 + np.resize([1, -1], 12) * 0.2 * math.sqrt(11)})
    return mcunc.propagate(stated, data=data, **options)["y"]


def _exact_fit():
    refit = 10 / (1 + 0.03 * _Z)
    mean = _WEIGHTS @ refit
    u = math.sqrt(_WEIGHTS @ (refit - mean) ** 2 + 0.2**2 * 11 / 9)
    return Exact(
        lambda y: _WEIGHTS[::20] @ special.stdtr(11, (y - refit[::20]) / 0.2) * 20, mean, u
    )


def _beam(zenith, u):
    def secant(a):
        return 1 / np.cos(np.radians(zenith + u * a))

    return of_two(
        f"(50 + 2*b) / cosd({zenith} + {u}*a)",
        NORMAL,
        lambda a: 50 * secant(a),
        lambda a: 2 * secant(a),
        settles=zenith + 8 * u < 90,
    )


def _copula():
    """A rectangle and a normal whose Pearson r is 0.6: their normal scores have r*sqrt(pi/3)."""
    rho = 0.6 * math.sqrt(math.pi / 3)
    return mixture(
        NORMAL, lambda z: 3 * (2 * special.ndtr(z) - 1) + rho * z, lambda _: math.sqrt(1 - rho**2)
    )


def _jump(a):
    return 10 * a + 3 * (a > 1.9)


def _one(_):
    return 1


_RECTANGULAR = Rectangular(0, half_width=1)
_SIGMA = math.sqrt(math.log1p(0.3**2))
CASES = {
    "a gain and a rectangular offset": of_two(
        "(1 + 0.1*a) * (100 + 3*b)",
        RECTANGLE,
        lambda a: 100 + 10 * a,
        lambda a: 3 + 0.3 * a,
        a=_RECTANGULAR,
    ),
    "an endpoint at a rectangle's corner": of_two(
        "a + 0.03*b*(1 + 0.5*a)", RECTANGLE, lambda a: a, lambda a: 0.03 + 0.015 * a, a=_RECTANGULAR
    ),
    "a 5 % normal times a 10 % rectangle": of_two(
        "(2 + 0.2*a) * (10 + 0.5*b)",
        RECTANGLE,
        lambda a: 20 + 2 * a,
        lambda a: 1 + 0.1 * a,
        a=_RECTANGULAR,
    ),
    "a ratio of 2 % and 1 %": of_two(
        "(100 + b) / (1 + 0.02*a)",
        NORMAL,
        lambda a: 100 / (1 + 0.02 * a),
        lambda a: 1 / (1 + 0.02 * a),
    ),
    "the beam at 85° ± 0.3°": _beam(85, 0.3),
    "the beam at 88° ± 0.5°": _beam(88, 0.5),
    "exp(0.2·a), with no scatter": reading("exp(0.2*a)", lambda: closed(stats.lognorm(0.2))),
    "1/(1 + 0.2·a)": reading(
        "1/(1 + 0.2*a)",
        lambda: Exact(lambda y: NORMAL.cdf(-5) + NORMAL.sf((1 / y - 1) / 0.2) * (y > 0)),
    ),
    "a product of two 50 % normals": of_two(
        "(1 + 0.5*a) * (1 + 0.5*b)", NORMAL, lambda a: 1 + 0.5 * a, lambda a: 0.5 + 0.25 * a
    ),
    "scatter with no linear term": reading(
        "a + 0.08*b*c",
        lambda: mixture(NORMAL, lambda _: 0, lambda c: np.hypot(1, 0.08 * c)),
        b=STANDARD,
        c=STANDARD,
    ),
    "a jump at an endpoint": of_two("10*a + b + where(a > 1.9, 3, 0)", NORMAL, _jump, _one),
    "a rare jump": of_two(
        "b + 0.1*a + where(a > 3, 9, 0)", NORMAL, lambda a: 0.1 * a + 9 * (a > 3), _one
    ),
    "a smooth step": of_two(
        "10*a + b + atan(200*(a - 1.9))",
        NORMAL,
        lambda a: 10 * a + np.arctan(200 * (a - 1.9)),
        _one,
    ),
    "a kink at an endpoint": of_two(
        "a + 0.1*b + 0.5*abs(a - 1.96)", NORMAL, lambda a: a + 0.5 * abs(a - 1.96), lambda _: 0.1
    ),
    "a Python function with a jump": of_two(lambda a, b: _jump(a) + b, NORMAL, _jump, _one),
    "zero sensitivities": reading("a^2 + b^2", lambda: closed(stats.chi2(2)), b=STANDARD),
    "Student's t on 3, with a gain": of_two(
        "(20 + a) * (1 + 0.03*b)",
        stats.t(3),
        lambda a: 20 + a,
        lambda a: 0.6 + 0.03 * a,
        False,
        a=mcunc.StudentT(0, u=1, dof=3),
    ),
    "Cauchy's tails": of_two(
        "a + b", stats.t(1), lambda a: a, _one, False, a=mcunc.StudentT(0, u=1, dof=1)
    ),
    "dropped trials": of_two(
        "sqrt(2 + a) + 0.2*b",
        NORMAL,
        lambda a: np.sqrt(2 + a),
        lambda _: 0.2,
        options={"invalid": "drop"},
    ),
    "rarely dropped trials": of_two(
        "sqrt(3.2 + a) + 0.2*b",
        NORMAL,
        lambda a: np.sqrt(3.2 + a),
        lambda _: 0.2,
        options={"invalid": "drop"},
    ),
    "a copula": reading(
        "3*a + b",
        _copula,
        tables={"correlations": [mcunc.Correlation(("a", "b"), 0.6)]},
        a=_RECTANGULAR,
        b=STANDARD,
    ),
    "correlated normals, multiplied": reading(
        "(20 + a) * (20 + b)",
        lambda: mixture(NORMAL, lambda a: (20 + a) * (20 + 0.6 * a), lambda a: 0.8 * (20 + a)),
        tables={"correlations": [mcunc.Correlation(("a", "b"), 0.6)]},
        b=STANDARD,
    ),
    "one rectangle": reading("a", lambda: closed(RECTANGLE), a=_RECTANGULAR),
    "an arcsine, with a gain": of_two(
        "(5 + a) * (1 + 0.01*b)",
        stats.arcsine(-1, 2),
        lambda a: 5 + a,
        lambda a: 0.05 + 0.01 * a,
        a=mcunc.Arcsine(0, half_width=1),
    ),
    "a lognormal, with a gain": of_two(
        "a * (1 + 0.05*b)",
        stats.lognorm(_SIGMA, scale=math.exp(-(_SIGMA**2) / 2)),
        lambda a: a,
        lambda a: 0.05 * a,
        a=mcunc.Lognormal(1, u=0.3),
    ),
    "a total of 41 records": Case(
        _total,
        cache(
            lambda: mixture(RECTANGLE, lambda a: 400 / (1 + 0.06 * a), lambda a: 8 / (1 + 0.06 * a))
        ),
    ),
    "a fitted mean": Case(_mean_of_a_fit, cache(_exact_fit)),
}
