"""Do adaptive runs keep their promise? `python -m validation.honesty [SEEDS]`

Each case has an exact answer. A run is within tolerance if its mean, u and both ends are all
within delta/5 of it. A verdict is wrong if it is decided and is not the exact one.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

import mcunc
from mcunc import Lognormal, Normal, Rectangular, Scenario
from mcunc.base.rounding import tolerance

Z = stats.norm.ppf(0.975)
RULES = {
    "default": {},
    "plain": {"estimator": "plain"},
    "Sobol' points": {"sampler": "sobol"},
    "7.9.4 as written": {"stopping": "jcgm", "estimator": "plain"},
}


class Case(NamedTuple):
    scenario: Scenario
    exact: tuple  # the mean, u, and the ends
    verdict: str
    options: dict


def _shortest(distribution):
    starts = np.linspace(0, 0.05, 500_001)[:-1]
    low, high = distribution.ppf(starts), distribution.ppf(starts + 0.95)
    return low[np.argmin(high - low)], high[np.argmin(high - low)]


def _cases():
    end, names = 2 * math.sqrt(3) * (2 - 0.6**0.25), ("a", "b", "c", "d")
    four = Scenario("y = a + b + c + d", dict.fromkeys(names, Rectangular(0, u=1)))
    sigma = math.sqrt(math.log1p(0.15**2))
    skewed = stats.lognorm(sigma, scale=10 * math.exp(-(sigma**2) / 2))
    lognormal = Scenario("y = x", {"x": Lognormal(10, u=1.5)})
    square = Scenario("y = a^2 + b^2", dict.fromkeys("ab", Normal(0, u=0.8)))
    exponential = stats.expon(scale=1.28)
    return {
        "a sum of normals": Case(
            Scenario("y = a + b", dict.fromkeys("ab", Normal(0, u=math.sqrt(2)))),
            (0, 2, -2 * Z, 2 * Z), "validated", {},
        ),
        "four rectangles, a near miss": Case(four, (0, 2, -end, end), "validated", {}),
        "a sum of squares": Case(
            square, (1.28, 1.28, *exponential.interval(0.95)), "not validated", {}),
        "a lognormal": Case(lognormal, (10, 1.5, *skewed.interval(0.95)), "not validated", {}),
        "a lognormal, shortest, one digit": Case(
            lognormal, (10, 1.5, *_shortest(skewed)), "validated",
            {"interval": "shortest", "digits": 1},
        ),
    }  # fmt: skip


CASES = _cases()


def one_run(name, rule, seed):
    case = CASES[name]
    result = mcunc.propagate(case.scenario, seed=seed, workers=1, **case.options, **RULES[rule])
    mc, allowed = result["y"].mc, tolerance(case.exact[1], case.options.get("digits", 2)) / 5
    within = np.abs(np.subtract((mc.mean, mc.u, *mc.interval), case.exact)).max() <= allowed
    is_undecided = result.verdict == "undecided"
    return within, not is_undecided and result.verdict != case.verdict, is_undecided, result.trials


def shares(name, rule, seeds, mapper=map):
    """Within tolerance, wrong, undecided, and the mean number of trials."""
    return np.mean(list(mapper(partial(one_run, name, rule), range(seeds))), axis=0)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(
        "| Case | Rule | Within δ/5 | Wrong verdict | Undecided | Mean trials |\n"
        + "| --- " * 6
        + "|"
    )
    with ProcessPoolExecutor() as pool:
        for name in CASES:
            for rule in RULES:
                *found, trials = shares(name, rule, seeds, partial(pool.map, chunksize=25))
                cells = [name, rule, *(f"{100 * share:.1f} %" for share in found), f"{trials:,.0f}"]
                print(f"| {' | '.join(cells)} |", flush=True)
