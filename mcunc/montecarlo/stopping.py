"""Decide how many Monte Carlo trials to run (JCGM 101 7.9).

`run_in_stages` raises the number of trials in stages until the results are precise enough. Each
stage starts again from the first trial, so a result depends only on its final number of trials.
`trials_by_jcgm` follows JCGM 101 7.9.4 literally, for comparison.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.base.errors import InputError
from mcunc.base.rounding import finest_tolerance
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, rounded_trials
from mcunc.montecarlo.scheduling import portion
from mcunc.montecarlo.summary import Method, MonteCarlo, Query, summarise_values
from mcunc.montecarlo.tails import trials_for_branch

VALIDATION_SHARE = 5  # JCGM 101 8.2: a run that validates works to δ/5
UNDECIDED_WITHIN = 3  # standard errors, within which the noise of a run could flip its verdict
ORDER_STATISTICS_TRIALS = 10**4  # the least for an endpoint that no fitted curve gives
# Standard errors that hold four statistics at once with 95 % (Bonferroni). The spread of Sobol'
# scramblings is itself estimated, so it needs more.
_ASSURANCE = {"random": 2.5, "sobol": 2.8}
_SPARE_TRIALS = 1.15  # a factor, so that the next stage is likely to be the last
_WIDER_MARGIN = 1.5  # a factor on UNDECIDED_WITHIN
_MOST_GROWTH = 256
_SMALL_ERROR = 1 / 15  # of the tolerance: within what convergence asks


@dataclass(frozen=True)
class Plan:
    """A plan for the number of Monte Carlo trials.

    A run starts with `first` trials. If more are needed, the number grows in stages up to `most`.
    """

    first: int
    most: int
    step: int = 10  # the factor on the trials of the quantities that are undecided
    converges: bool = False  # whether to go on until the mean, u and endpoints are within δ/5
    most_steps: float = math.inf  # that are taken for the verdict alone

    @classmethod
    def fixed(cls, trials: int, settings: Settings) -> "Plan":
        trials = rounded_trials(trials, settings)
        return cls(trials, trials)

    @classmethod
    def for_measurement(cls, systems: Sequence[System], settings: Settings) -> "Plan":
        """Return the plan for the number of trials of single measurements.

        The number is fixed if the settings state it. Otherwise it is chosen adaptively.
        """
        if settings.trials is not None:
            return cls.fixed(settings.require_enough(settings.trials), settings)
        most = settings.require_enough(settings.max_trials)
        if settings.stopping == "jcgm":
            return cls.fixed(trials_by_jcgm(systems, settings), settings)
        first = max(2**16, math.ceil(2000 / (1 - settings.coverage)))
        return cls(min(first, most), most, step=4, converges=True, most_steps=2)

    @classmethod
    def within_work(cls, affordable: float, least: int, settings: Settings) -> "Plan":
        """Plan the number of Monte Carlo trials for a slow computation, such as a fit.

        `affordable` is roughly how many trials can be computed in a reasonable time.
        """
        # All the trials must stay in memory. By default, the upper limit is `affordable`, rounded
        # down to a power of ten and kept between `least` and 10⁶.
        most = min(max(10 ** int(math.log10(max(affordable, 1))), least), 10**6)
        most = settings.stored_trials(min(most, settings.max_trials))
        if settings.trials is not None:
            return cls.fixed(most, settings)
        first = max(ORDER_STATISTICS_TRIALS, math.ceil(500 / (1 - settings.coverage)))
        return cls(min(first, most), most, converges=True)


class Job(Protocol):
    """A Monte Carlo evaluation of several quantities, whose number of trials can be raised.

    The quantities are numbered in the order in which the method `progress` returns their results.
    """

    def draw(self, chosen: Ints | None, trials: int) -> None:
        """Run `trials` Monte Carlo trials for some quantities, and store the results.

        `chosen` lists the indices of the quantities, with the most important first. None means all
        quantities. To limit the run time, some of the chosen quantities may be skipped.
        """

    def control_all_trials(self, is_undecided: Flags, is_noisy: Flags) -> bool:
        """Reduce the Monte Carlo noise without adding trials,
        and return whether any result has changed.

        The linearised model, which serves as a control variate, is evaluated in more of the
        existing trials. The two boolean arrays mark the quantities that need this: those whose
        validation is undecided, and those whose coverage interval is too noisy.
        """

    def progress(self) -> Sequence[tuple[MonteCarlo, Values]]:
        """Return the Monte Carlo results so far, as pairs (result, margin).

        The margin says how clearly the validation (JCGM 101 clause 8) passes or fails, in Monte
        Carlo standard errors.
        """


@np.errstate(all="ignore")
def _growth_to_converge(mc: MonteCarlo, settings: Settings) -> Values:
    """Return the factor by which the number of trials must grow for the results to converge.

    The mean, u and endpoints have converged when their Monte Carlo noise is within a fifth of the
    numerical tolerance δ (JCGM 101 8.2).
    """
    delta = finest_tolerance(mc.scale(settings.coverage)[0], settings.digits, settings.share_of_u)
    allowed = np.where(delta > 0, delta / VALIDATION_SHARE / _ASSURANCE[settings.sampler], np.inf)
    # Scrambled points converge faster than M^(-1/2) while each scrambling can still grow.
    power = np.where((settings.sampler == "sobol") & np.less(mc.trials, 2**21), 1.5, 2)
    of_endpoints = (np.fmax(mc.error.low, mc.error.high) / allowed) ** (
        3 if settings.interval == "shortest" else power
    )
    of_moments = np.where(mc.settled, (np.fmax(mc.error.mean, mc.error.u) / allowed) ** power, 0)
    growth = np.nan_to_num(np.fmax(of_endpoints, of_moments))
    # Errors from a share of the trials say little of how many more are needed, so step boldly.
    is_from_share = (growth > 1) & (mc.estimator.trials > 0) & (mc.estimator.trials < mc.trials)
    return np.where(is_from_share, np.maximum(growth, 4), growth)


@dataclass(frozen=True, eq=False)
class _Needs:
    """For each output quantity: the number of trials so far, and whether and why it needs more."""

    trials: Floats  # those that it has
    margin: Floats  # the standard errors by which its verdict is from flipping
    is_undecided: Flags
    is_noisy: Flags  # an endpoint's standard error is over δ/15
    growth: Floats  # the factor on the trials that it needs, whatever its verdict

    @classmethod
    def of(cls, job: Job, plan: Plan, settings: Settings) -> "_Needs":
        parts = [cls.of_summary(mc, margin, plan, settings) for mc, margin in job.progress()]
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    @staticmethod
    def of_summary(mc: MonteCarlo, margin: Values, plan: Plan, settings: Settings) -> list[Values]:
        # Stopping as soon as a close case is decided would keep just the runs that are furthest
        # off. With the control variate a wider margin is cheap.
        is_controlled = plan.converges & np.greater(mc.estimator.trials, 0)
        is_close = margin < UNDECIDED_WITHIN * np.where(is_controlled, _WIDER_MARGIN, 1)
        delta = finest_tolerance(
            mc.scale(settings.coverage)[0], settings.digits, settings.share_of_u
        )
        is_noisy = np.fmax(mc.error.low, mc.error.high) > _SMALL_ERROR * delta
        least = np.where(mc.estimator.worst == Method.CURVE, 0, ORDER_STATISTICS_TRIALS)
        for_branch = trials_for_branch(mc, settings)
        growth = np.maximum(least, np.where(for_branch <= plan.most, for_branch, 0)) / mc.trials
        if plan.converges:
            growth = np.maximum(growth, _growth_to_converge(mc, settings))
        growth = np.where(mc.is_defined, growth, 0)
        return [mc.trials, margin, is_close & mc.estimator.is_improvable, is_noisy, growth]


def is_finished(mc: MonteCarlo, margin: Values, settings: Settings) -> Flags:
    """Return for each quantity whether it needs no more Monte Carlo trials.

    A quantity is finished when its results have converged, and Monte Carlo noise is unlikely to
    change the outcome of its validation (JCGM 101 clause 8).
    """
    # `margin` is the number of standard errors by which an endpoint must move to change the
    # verdict.
    plan = Plan(0, settings.max_trials, converges=True)
    growth = _Needs.of_summary(mc, margin, plan, settings)[-1]
    return np.asarray(mc.is_defined & (growth <= 1) & (margin >= _WIDER_MARGIN * UNDECIDED_WITHIN))


def _next_trials(trials: int, growth: float, plan: Plan, settings: Settings) -> int:
    """Return the number of trials for the next stage of an adaptive run, as a round number."""
    is_sized = plan.converges and growth > 1
    wanted = math.ceil(
        trials * (min(growth * _SPARE_TRIALS, _MOST_GROWTH) if is_sized else plan.step)
    )
    unit = 10 ** (len(str(wanted)) - 2)
    return rounded_trials(min(-(-wanted // unit) * unit, plan.most), settings)


def run_in_stages(job: Job, plan: Plan, settings: Settings) -> bool:
    """Run the Monte Carlo trials of `job` in stages, with more trials in each stage (JCGM 101 7.9).

    Return False if the plan requires the results to converge, and they have not converged when the
    run ends. Otherwise return True.
    """
    # A quantity gets more trials while noise could change the outcome of its validation, or while
    # too few trials have reached a rare case of the model.
    trials, steps = rounded_trials(plan.first, settings), 0
    # The stages are not known beforehand, so each leaves some of the progress to later ones. A
    # plan that converges starts small, and sizes its second stage to be the last.
    with portion(settings, 0.9 if trials >= plan.most else 0.3 if plan.converges else 0.6):
        job.draw(None, trials)
    while True:
        needs = _Needs.of(job, plan, settings)
        with portion(settings, 0.2):
            if job.control_all_trials(needs.is_undecided, needs.is_noisy):
                needs = _Needs.of(job, plan, settings)
        growth = float(needs.growth.max(initial=0))
        goes_on = (needs.growth > 1) | (needs.is_undecided & (steps < plan.most_steps))
        chosen = np.flatnonzero(goes_on & (needs.trials >= trials))
        if trials >= plan.most or not len(chosen):
            return growth <= 1 or not plan.converges
        trials, steps = _next_trials(trials, growth, plan, settings), steps + (growth <= 1)
        with portion(settings, 0.7):
            job.draw(chosen[np.argsort(-needs.margin[chosen], kind="stable")], trials)


def trials_by_jcgm(
    systems: Sequence[System], settings: Settings, share: float = VALIDATION_SHARE
) -> int:
    """Return the number of trials at which the adaptive procedure of JCGM 101 7.9.4 stops.

    The procedure uses the numerical tolerance δ divided by `share`. If it has not stopped after
    `max_trials` trials, return `max_trials`.
    """
    if settings.sampler == "sobol":
        raise InputError(
            'stopping = "jcgm" needs random sampling, so it cannot be used with sampler '
            '= "sobol". Remove one of these two settings'
        )
    size = max(math.ceil(100 / (1 - Fraction(str(settings.coverage)))), 10**4)  # b)
    workspace = Workspace(Sampler(systems, settings), size)
    means = squares = np.zeros((workspace.sampler.outputs, 4))
    variances = np.zeros(len(means))
    for h in range(1, settings.max_trials // size + 1):  # c)
        (outputs,) = workspace.draw((h - 1) * size, size)  # d)
        summaries = (summarise_values(values, Query(), settings) for values in outputs)
        batch = np.nan_to_num([(mc.mean, mc.u, *mc.interval) for mc in summaries])  # e)
        step = batch - means
        means = means + step / h
        squares = squares + step * (batch - means)
        variances += (size - 1) * batch[:, 1] ** 2
        if h > 1:  # f)
            s = np.sqrt(squares / (h * (h - 1)))  # g), h)
            u = np.sqrt((variances + size * squares[:, 0]) / (h * size - 1))  # i)
            delta = finest_tolerance(u, settings.digits, settings.share_of_u) / share  # j)
            if np.all(2 * s <= delta[:, None]):  # k)
                return h * size
    return settings.max_trials
