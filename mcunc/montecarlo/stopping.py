"""How many trials to run: a given number, JCGM 101 7.9.4, or enough to be sure of a tolerance."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from fractions import Fraction

import numpy as np

from mcunc.base.errors import InputError
from mcunc.base.rounding import tolerance
from mcunc.distributions.shapes import student_k
from mcunc.montecarlo.engine import Engine, Run
from mcunc.montecarlo.machine.sampler import Workspace
from mcunc.montecarlo.summary import CoverageQuery, MonteCarlo, summarise_values
from mcunc.scenario.settings import Settings

VALIDATION_SHARE = 5  # JCGM 101 8.2: a run that validates works to delta/5
# 95 % for four statistics at once (Bonferroni). A scrambling's spread is itself estimated.
_ASSURANCE = {"random": 2.5, "sobol": 2.8}
_FIRST_TRIALS = 2**16
_MARGIN = 1.15
_MOST_GROWTH = 256
_TIE_BREAKS = 2


def scale_of(result: MonteCarlo, coverage: float) -> float:
    """The u that sets the tolerance: the sample's, or else that which the interval implies."""
    if result.settled:
        return result.u
    return (result.symmetric[1] - result.symmetric[0]) / 2 / student_k(coverage, math.inf)


def _growth(result: MonteCarlo | None, settings: Settings) -> float:
    """How many times more trials would bring every statistic within delta/5."""
    if result is None:
        return 0.0
    wanted = tolerance(scale_of(result, settings.coverage), settings.digits) / VALIDATION_SHARE
    if not wanted:
        return 0.0
    mean, u, low, high = (e * _ASSURANCE[settings.sampler] / wanted for e in astuple(result.error))
    is_slow = settings.interval == "shortest"
    # Scrambled points converge faster than M^(-1/2) while each scrambling can still grow.
    power = 1.5 if settings.sampler == "sobol" and result.trials < 2**21 else 2
    ends = max(low, high) ** (3 if is_slow else power)
    growth = float(max(ends, max(mean, u) ** power if result.settled else 0))
    # Errors from a part of the trials say little of how many more are needed, so step boldly.
    return max(growth, 4) if growth > 1 and 0 < result.estimator.trials < result.trials else growth


def _assured(engine: Engine, undecided: Callable[[Run], bool]) -> tuple[Run, bool]:
    """Each stage's standard errors size the next, as in Stein's two-stage scheme."""
    settings = engine.settings
    trials = max(_FIRST_TRIALS, math.ceil(2000 / (1 - settings.coverage)))
    tie_breaks = 0
    while True:
        run = engine.run(min(trials, settings.max_trials))
        growth = max(_growth(result, settings) for result in run.outputs)
        if run.trials >= settings.max_trials:
            return run, growth <= 1
        if growth > 1:
            trials = math.ceil(run.trials * min(growth * _MARGIN, _MOST_GROWTH))
        elif tie_breaks < _TIE_BREAKS and undecided(run):
            trials, tie_breaks = run.trials * 4, tie_breaks + 1
        else:
            return run, True
        unit = 10 ** (len(str(trials)) - 2)  # a round number is easier to quote
        trials = -(-trials // unit) * unit


def _batch_results(engine: Engine, size: int) -> Iterator[list[MonteCarlo | None]]:
    workspaces = [Workspace(sampler, size) for sampler in engine.samplers]
    for first in range(0, engine.settings.max_trials - size + 1, size):
        outputs = [values for space in workspaces for values in space.draw(first, size)[0]]
        yield [summarise_values(values, CoverageQuery(), engine.settings) for values in outputs]


def trials_by_jcgm(engine: Engine, share: float = VALIDATION_SHARE) -> tuple[int, bool]:
    """JCGM 101 7.9.4 as written, to delta/share: the trials it takes, and whether it ended."""
    settings = engine.settings
    size = max(math.ceil(100 / (1 - Fraction(str(settings.coverage)))), 10**4)  # b)
    means = squares = np.zeros((len(engine.queries), 4))
    variances = np.zeros(len(engine.queries))
    for h, results in enumerate(_batch_results(engine, size), start=1):  # c), d)
        batch = np.array([(r.mean, r.u, *r.interval) if r else (0,) * 4 for r in results])  # e)
        step = batch - means
        means = means + step / h
        squares = squares + step * (batch - means)
        variances += (size - 1) * batch[:, 1] ** 2
        if h > 1:  # f)
            s = np.sqrt(squares / (h * (h - 1)))  # g), h)
            u = np.sqrt((variances + size * squares[:, 0]) / (h * size - 1))  # i)
            delta = np.array([tolerance(value, settings.digits) for value in u]) / share  # j)
            if np.all(2 * s <= delta[:, None]):  # k)
                return h * size, True
    return settings.max_trials, False


def run_until_done(
    engine: Engine, undecided: Callable[[Run], bool] = lambda _: False
) -> tuple[Run, Sequence[str]]:
    """The last run, and a warning if the cap on trials ended it."""
    settings = engine.settings
    if settings.trials is not None:
        return engine.run(settings.require_enough(settings.trials)), []
    settings.require_enough(settings.max_trials)
    if settings.stopping == "assured":
        run, converged = _assured(engine, undecided)
    elif settings.sampler == "sobol":
        raise InputError('stopping = "jcgm" describes plain sampling; it cannot go with "sobol"')
    else:
        trials, converged = trials_by_jcgm(engine)
        run = engine.run(trials)
    capped = (
        f"The cap of {settings.max_trials:,} trials was reached before the results settled to "
        f"a fifth of the tolerance for {settings.digits} digits. The standard errors still hold; "
        "raise max_trials, or ask for fewer digits."
    )
    return run, [] if converged else [capped]
