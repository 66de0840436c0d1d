"""Are the estimator's errors honest? `python -m validation.estimator [SEEDS [TRIALS ...]]`

The real error of a figure is its root mean square distance from the exact one, over the seeds, and
the stated error is the root mean square of its standard errors. Each model is scaled until its
exact gap is within 0.1 % of the tolerance, on either side in turn: no verdict could be closer.
"""

import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from validation.exact import CASES

TRIALS = (1000, 10_000, 100_000, None)  # None leaves them to the default rules


class Truth(NamedTuple):
    figures: tuple  # the two ends, the mean, u, and the linear interval's coverage
    gap: float
    u: float


@cache
def truth(name):
    case = CASES[name]
    exact, (low, high) = case.exact(), case.run(1.0, trials=1000).validation.linear
    ends = exact.ends()
    figures = (*ends, exact.mean, exact.u, exact.below(high) - exact.below(low))
    u = exact.u if math.isfinite(exact.u) else (ends[1] - ends[0]) / 3.92
    return Truth(figures, max(abs(ends[0] - low), abs(ends[1] - high)), float(u))


def one_run(name, known, trials, seed):
    """The figures' real and stated errors, whether the verdict is wrong, and the forms."""
    holds = seed % 2
    factor = 0.5 / known.gap * (0.999 if holds else 1.001)
    if factor * known.u < 1:  # the gap is over half of u: no number of digits can validate it
        factor, holds = 5 / known.u, False
    digits = int(math.log10(factor * known.u)) + 1
    found = CASES[name].run(factor, trials=trials, seed=seed, digits=digits, workers=1)
    mc, validation, scales = found.mc, found.validation, np.array([factor] * 4 + [1])
    figures = np.array([*mc.interval, mc.mean, mc.u, validation.true_coverage]) / scales
    errors = [
        mc.error.low,
        mc.error.high,
        mc.error.mean,
        mc.error.u,
        validation.true_coverage_error,
    ]
    is_wrong = validation.verdict == ("not validated" if holds else "validated")
    return figures - known.figures, errors / scales, is_wrong, (mc.estimator.low, mc.estimator.high)


class Honesty(NamedTuple):
    ratios: np.ndarray  # of the real to the stated error, for each figure of Truth
    error: float  # the larger end's real one, over u
    far: float  # the share of ends beyond four of their own standard errors
    wrong: float
    forms: str


def honesty(name, trials, seeds, mapper=map):
    known = truth(name)
    real, stated, wrong, forms = zip(
        *mapper(partial(one_run, name, known, trials), range(seeds)), strict=True
    )
    far = np.mean(np.abs(real)[:, :2] > 4 * np.array(stated)[:, :2] + 1e-9 * known.u)
    real, stated = (np.sqrt(np.mean(np.square(errors), axis=0)) for errors in (real, stated))
    usual = dict.fromkeys(Counter(forms).most_common(1)[0][0])
    ratios = np.divide(real, stated, out=np.where(real > 1e-12, np.inf, 0), where=stated > 0)
    return Honesty(ratios, real[:2].max() / known.u, far, np.mean(wrong), ", ".join(usual))


def main(seeds=1000, *counts):
    counts = [count or None for count in counts] or TRIALS
    print("| Model | Trials | Form | Error/u | Low | High | Mean | u | Coverage | Far | Wrong |")
    print("| --- " * 11 + "|")
    with ProcessPoolExecutor() as pool:
        for name in CASES:
            for trials in counts:
                found = honesty(name, trials, seeds, partial(pool.map, chunksize=25))
                cells = [
                    name,
                    f"{trials:,}" if trials else "default",
                    found.forms,
                    f"{found.error:.4f}",
                ]
                cells += [f"{ratio:.2f}" if math.isfinite(ratio) else "-" for ratio in found.ratios]
                cells += [f"{100 * share:.1f} %" for share in (found.far, found.wrong)]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
