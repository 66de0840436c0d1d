"""JCGM 101 clause 8: compare the linear interval with the Monte Carlo one, and give the verdict."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.rounding import digits_in_words, power_of_ten, rounded, tolerance
from mcunc.gum.budget import Gum
from mcunc.montecarlo.stopping import scale_of
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.scenario.settings import Settings

VERDICTS = VALIDATED, UNDECIDED, NOT_VALIDATED = "validated", "undecided", "not validated"
DEPARTURES = ("", "too wide", "too narrow", "shifted low", "shifted high")
_DOUBT = 3  # standard errors, within which the Monte Carlo's own noise could flip a verdict


@dataclass(frozen=True)
class Validation:
    digits: int
    delta: float
    linear: tuple[float, float]
    d_low: float
    d_high: float
    verdict: str
    reason: str
    true_coverage: float  # the probability that the linear interval really holds
    right_k: float  # the factor that would give the linear u the stated probability
    true_coverage_error: float
    departure: str  # of the linear interval, where it is not validated
    cause: str = field(default="", repr=False)  # where it is not validated
    trials_needed: float = field(default=math.nan, repr=False)  # where it is undecided

    @property
    def finding(self) -> str:
        """What the linear interval is, in a word or two."""
        return self.departure or self.verdict


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=VERDICTS.index, default=UNDECIDED)


def tolerances(u: Values, digits: int) -> Values:
    """`tolerance` for arrays."""
    with np.errstate(all="ignore"):
        first_place = np.floor(np.log10(np.maximum(u, 0) / (1 - 0.5 * 10.0**-digits)))
        return 0.5 * 10.0 ** (first_place - digits + 1)


def judge(
    linear: tuple[Values, Values],
    interval: tuple[Values, Values],
    errors: tuple[Values, Values],
    u: Values,
    u_error: Values,
    digits: int,
) -> Values:
    """8.1.3, as an index into VERDICTS. Noise in u can move the tolerance too tenfold."""
    strict, lenient = (tolerances(u + sign * _DOUBT * u_error, digits) for sign in (-1, 1))
    passes, fails = np.True_, np.False_
    with np.errstate(all="ignore"):
        for theirs, ours, error in zip(linear, interval, errors, strict=True):
            d = np.abs(theirs - ours) - 64 * np.spacing(np.abs(ours))
            passes = passes & (d + _DOUBT * error <= strict)
            fails = fails | ~(d - _DOUBT * error <= lenient)
    return np.where(fails, 2, np.where(passes, 0, 1)).astype(np.int8)


def departures(
    linear: tuple[Values, Values], interval: tuple[Values, Values], verdict: Values
) -> Values:
    """As an index into DEPARTURES: shifted, if the middle is twice as far off as the half-width."""
    with np.errstate(all="ignore"):
        low, high = np.subtract(linear[0], interval[0]), np.subtract(linear[1], interval[1])
        found = np.where(
            np.abs(low + high) > 2 * np.abs(high - low), 3 + (high > 0), 1 + (high < low)
        )
    is_known = (verdict == VERDICTS.index(NOT_VALIDATED)) & np.isfinite(low) & np.isfinite(high)
    return np.where(is_known, found, 0).astype(np.int8)


def verdict_of(gum: Gum, mc: MonteCarlo, settings: Settings, digits: int | None = None) -> str:
    errors, u = (mc.error.low, mc.error.high), scale_of(mc, settings.coverage)
    u_error = mc.error.u if mc.settled else math.hypot(*errors) / 4
    index = judge(gum.coverage_interval, mc.interval, errors, u, u_error, digits or settings.digits)
    return VERDICTS[int(index)]


def trials_to_decide(error: float, delta: float, trials: int, settings: Settings) -> float:
    """The trials, as a power of ten, at which ends that agree to delta/2 would be validated."""
    power = 3 if settings.interval == "shortest" else 2
    growth = (2 * _DOUBT * error / delta) ** power if delta else 1
    return float(10.0 ** math.ceil(math.log10(trials * max(growth, 4))))


def validate(gum: Gum, mc: MonteCarlo, settings: Settings, why: Callable[[], str]) -> Validation:
    """`why` is asked for the causes only when the intervals disagree."""
    digits, verdict = settings.digits, verdict_of(gum, mc, settings)
    delta = tolerance(scale_of(mc, settings.coverage), digits)
    d_low, d_high = (abs(a - b) for a, b in zip(gum.coverage_interval, mc.interval, strict=True))
    shown = [rounded(d, delta or max(d_low, d_high)) for d in (d_low, d_high)]
    gaps = f"the ends differ by {shown[0]} and {shown[1]}, against a tolerance of {delta:g}"
    cause, more = "", math.nan
    if verdict == VALIDATED:
        reason = gaps if delta else "nothing is uncertain"
    elif verdict == UNDECIDED and not mc.estimator.improvable:
        reason = f"{gaps}, which is too close for more trials to tell"
    elif verdict == UNDECIDED:
        error = max(mc.error.low, mc.error.high)
        more = trials_to_decide(error, delta, mc.trials, settings)
        reason = (
            f"{gaps}, and the Monte Carlo's own error of {rounded(error, error)} could flip that; "
            f"{power_of_ten(more)} trials or more may settle it"
        )
    else:
        cause = why()
        reason = cause + f"; {gaps}" * math.isfinite(gum.u)
        fewer = (
            n for n in range(digits - 1, 0, -1) if verdict_of(gum, mc, settings, n) == VALIDATED
        )
        if held := next(fewer, None):
            reason += f"; it holds at {digits_in_words(held)}"
    right_k = mc.covering_half_width / gum.u if 0 < gum.u < math.inf else math.nan
    covered = mc.probabilities[0] if math.isfinite(gum.u) else math.nan
    # That no trial fell outside does not prove that none can.
    covered_error = (
        (mc.probability_errors[0] or 1 / mc.trials) if math.isfinite(gum.u) else math.nan
    )
    return Validation(
        digits,
        delta,
        gum.coverage_interval,
        d_low,
        d_high,
        verdict,
        reason,
        covered if delta else 1.0,
        right_k,
        covered_error,
        DEPARTURES[int(departures(gum.coverage_interval, mc.interval, VERDICTS.index(verdict)))],
        cause,
        more,
    )
