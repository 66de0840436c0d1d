"""Validate the law of propagation of uncertainty against Monte Carlo (JCGM 101 clause 8).

Each method gives a coverage interval. The GUM interval is validated if both its endpoints lie
within the numerical tolerance δ of the Monte Carlo endpoints. The verdict is "undecided" if Monte
Carlo noise could change that outcome.

By default, δ is half a unit in the last significant digit of u. The setting `tolerance` makes δ a
percentage of u instead.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Interval, Values, plain_number
from mcunc.base.plain import ShownByKeys
from mcunc.base.rounding import digits_in_words, power_of_ten, rounded, significant, tolerance
from mcunc.gum.budget import Gum
from mcunc.model.scenario.settings import Settings
from mcunc.montecarlo.stopping import UNDECIDED_WITHIN
from mcunc.montecarlo.summary import MonteCarlo, words_of

VERDICTS = VALIDATED, UNDECIDED, NOT_VALIDATED = "validated", "undecided", "not validated"
DEPARTURES = ("", "too wide", "too narrow", "shifted low", "shifted high")
# A rare branch of the model counts against the budget if it raises u by more than this fraction.
_MISSED_SHARE = 0.1


def significant_digits(count: int) -> str:
    """Return a number of digits in words, such as "two significant digits"."""
    return digits_in_words(count).replace(" digit", " significant digit")


def worst(verdicts: Iterable[str]) -> str:
    """Return the least favourable of the verdicts, or "undecided" if there are none."""
    return max(verdicts, key=VERDICTS.index, default=UNDECIDED)


def trials_to_decide(error: float, delta: float, trials: int, settings: Settings) -> float:
    """Estimate how many Monte Carlo trials are needed to decide an undecided validation.

    `error` is the standard error of an endpoint of the coverage interval after `trials` trials.
    `delta` is the numerical tolerance. The result is a power of ten.
    """
    # The aim is that three standard errors are at most half of the tolerance.
    power = 3 if settings.interval == "shortest" else 2
    growth = (2 * UNDECIDED_WITHIN * error / delta) ** power if delta else 1
    return float(10.0 ** math.ceil(math.log10(trials * max(growth, 4))))


@dataclass(frozen=True, repr=False)
class Validation(ShownByKeys):
    """The comparison of a GUM result with a Monte Carlo result (JCGM 101 clause 8).

    For a series, the numbers are arrays with one element for each record.
    """

    json_keys = (
        *("digits", "delta", "linear", "d_low", "d_high", "verdict", "reason", "true_coverage"),
        *("right_k", "true_coverage_error", "departure", "stated_coverage", "tolerance"),
    )

    gum: Gum
    mc: MonteCarlo
    settings: Settings
    find_cause: Callable[[], str] = field(default=str, compare=False)

    @property
    def digits(self) -> int:
        return self.settings.digits

    @property
    def tolerance(self) -> str:
        """The user's choice of the numerical tolerance δ, as text.

        "digits" means that δ follows from the significant digits of u (JCGM 101 7.9.2). A text like
        "5%" means that δ is that percentage of u.
        """
        return self.settings.tolerance

    @property
    def criterion(self) -> str:
        """The strictness of the validation, in words.

        Examples are "two significant digits" and "a tolerance of 5 % of u".
        """
        if self.settings.share_of_u is None:
            return significant_digits(self.digits)
        return f"a tolerance of {self.tolerance[:-1]} % of u"

    @property
    def fewer_digits(self) -> range:
        """The numbers of significant digits with which to repeat a failed
        validation, less strictly.

        For example, after a validation to 3 digits, they are 2 and 1. The range is empty if the
        user stated the numerical tolerance as a percentage of u.
        """
        return range(self.digits - 1 if self.settings.share_of_u is None else 0, 0, -1)

    def _delta_of(self, u: Values) -> Values:
        return tolerance(u, self.digits, self.settings.share_of_u)

    @property
    def linear(self) -> Interval:
        """The GUM coverage interval y ± k·u, with k from the t-distribution.

        A coverage factor that the user prescribed is not used here.
        """
        return self.gum.coverage_interval

    @property
    def delta(self) -> Values:
        """The numerical tolerance δ (JCGM 101 7.9.2), in the output's unit."""
        return self._delta_of(self.mc.scale(self.settings.coverage)[0])

    @property
    def d_low(self) -> Values:
        return abs(self.linear[0] - self.mc.interval[0])

    @property
    def d_high(self) -> Values:
        return abs(self.linear[1] - self.mc.interval[1])

    @property
    def misses_branch(self) -> Values:
        """Whether the linear u is clearly too small because it ignores a rare case of the model.

        An example is min(x, 80) with x = 86 and u(x) = 2. The linear u is zero, although x is
        sometimes below 80.
        """
        if not np.any(self.mc.branch.variance):
            return False
        least = np.maximum(self.delta, _MISSED_SHARE * self.gum.u)
        return plain_number(self.mc.branch.increase_of(self.gum.u) > least)

    @property
    @np.errstate(all="ignore")
    def _range_of_delta(self) -> tuple[Values, Values]:
        """The smallest and the largest tolerance δ that the Monte Carlo noise in u allows.

        The two can differ tenfold: to two digits, δ is 0.05 for u = 9.9, but 0.5 for u = 10.
        """
        u, error_of_u = self.mc.scale(self.settings.coverage)
        noise = UNDECIDED_WITHIN * error_of_u
        return self._delta_of(u - noise), self._delta_of(u + noise)

    @np.errstate(all="ignore")
    def _endpoint_margins(self, strict: Values, lenient: Values) -> list[tuple[Values, Values]]:
        """Return by how many standard errors each endpoint passes, and fails, the validation.

        For each endpoint the result is ((strict − d)/s, (d − lenient)/s). d is the distance between
        the GUM and the Monte Carlo endpoint (JCGM 101 8.1.3), and s is the Monte Carlo standard
        error. `strict` and `lenient` are a small and a large value of the numerical tolerance δ.
        """
        errors, margins = (self.mc.error.low, self.mc.error.high), []
        for linear, sampled, error in zip(self.linear, self.mc.interval, errors, strict=True):
            d = np.abs(linear - sampled) - 64 * np.spacing(np.abs(sampled))
            fails = np.where(np.isnan(d), np.inf, np.divide(d - lenient, error))
            margins.append((np.divide(strict - d, error), fails))
        return margins

    def _margins(self) -> tuple[Values, Values]:
        """Return how clearly the validation passes and how clearly it fails, in standard errors.

        The two results are (δ − d)/s and (d − δ)/s, for the worse endpoint of the coverage
        interval. δ is the numerical tolerance, d is the distance between the GUM and the Monte
        Carlo endpoint, and s is the Monte Carlo endpoint's standard error.
        """
        # δ is noisy too, so each result uses the plausible δ that makes it smallest.
        passes, fails = np.inf, np.where(self.misses_branch, np.inf, -np.inf)
        for passing, failing in self._endpoint_margins(*self._range_of_delta):
            passes, fails = np.minimum(passes, passing), np.maximum(fails, failing)
        return passes, fails

    @property
    def in_doubt(self) -> str:
        """What is too noisy for the validation to be decided, or "" if it is decided.

        The answer is "the lower endpoint", "the upper endpoint", "each endpoint" or "u". Noise in u
        matters because u sets the numerical tolerance δ.
        """
        if self.verdict != UNDECIDED:
            return ""
        passes, fails = zip(*self._endpoint_margins(self.delta, self.delta), strict=True)
        is_open = [not margin >= UNDECIDED_WITHIN for margin in passes]
        if not any(is_open) or max(fails) > UNDECIDED_WITHIN:
            return "u"
        return (
            "each endpoint"
            if all(is_open)
            else f"the {'lower' if is_open[0] else 'upper'} endpoint"
        )

    @property
    def margin(self) -> Values:
        """How clearly the validation passes or fails, in Monte Carlo standard errors.

        A small margin means that Monte Carlo noise could change the verdict.
        """
        return np.fmax(*self._margins())

    @cached_property
    def verdict_index(self) -> Values:
        """The verdict as a number: 0 for validated, 1 for undecided, and 2 for not validated."""
        passes, fails = self._margins()
        index = np.where(fails > UNDECIDED_WITHIN, 2, np.where(passes >= UNDECIDED_WITHIN, 0, 1))
        return plain_number(index.astype(np.int8))

    @property
    def verdict(self) -> Values:
        return words_of(self.verdict_index, VERDICTS)

    def at_digits(self, digits: int) -> "Validation":
        return replace(self, settings=replace(self.settings, digits=digits))

    @cached_property
    @np.errstate(all="ignore")
    def departure_index(self) -> Values:
        """A code that says how the GUM coverage interval differs from the Monte Carlo interval.

        1 means too wide, 2 too narrow, 3 shifted down, and 4 shifted up. The code is 0 if no such
        difference was found.
        """
        # An interval counts as shifted if its midpoint is wrong by more than twice as much as its
        # half-width.
        low, high = np.subtract(self.linear, self.mc.interval)
        is_shifted = np.abs(low + high) > 2 * np.abs(high - low)
        index = np.where(is_shifted, 3 + (high > 0), 1 + (high < low))
        is_known = (self.verdict_index == VERDICTS.index(NOT_VALIDATED)) & np.isfinite(low + high)
        return plain_number(np.where(is_known & ~self.only_u_differs, index, 0).astype(np.int8))

    @property
    def only_u_differs(self) -> Values:
        """Whether the GUM and Monte Carlo coverage intervals agree,
        although the GUM's u is too small.

        That can happen if the model gives a very different value in a few rare trials. Those trials
        raise u, but hardly move the interval.
        """
        return np.logical_and(self.misses_branch, np.maximum(self.d_low, self.d_high) <= self.delta)

    @property
    def departure(self) -> Values:
        return words_of(self.departure_index, DEPARTURES)

    @property
    def finding(self) -> str:
        """A short verdict for a table, such as "validated", "undecided" or "too wide"."""
        return str(self.departure or self.verdict)

    def _coverage_of(self, interval: str) -> Values:
        # Where nothing is uncertain, the draws may miss the estimate by a rounding error.
        is_exact = np.equal(self.gum.u, 0) & (self.mc.u <= 1e-14 * np.abs(self.gum.value))
        covered = np.where(is_exact, 1.0, self.mc.probabilities[interval])
        return plain_number(np.where(np.isfinite(self.gum.u), covered, np.nan))

    @property
    def true_coverage(self) -> Values:
        """The actual coverage probability of the linear GUM interval, found by Monte Carlo."""
        return self._coverage_of("linear")

    @property
    def true_coverage_error(self) -> Values:
        error = self.mc.probability_errors["linear"]
        return plain_number(np.where(np.isfinite(self.gum.u), error, np.nan))

    @property
    def stated_coverage(self) -> Values:
        """The actual coverage probability of y ± k·u, using the prescribed k if there is one."""
        return self._coverage_of("stated" if "stated" in self.mc.probabilities else "linear")

    @property
    def stated_falls_short(self) -> Values:
        """Whether the coverage factor k that the user prescribed is too small
        for the coverage probability.

        That is so if (t − k)·u exceeds the numerical tolerance δ, where t is the coverage factor
        from the t-distribution.
        """
        return self.gum.value - self.linear[0] - self.delta > self.gum.U

    @property
    @np.errstate(all="ignore")
    def right_k(self) -> Values:
        """The k for which y ± k·u would actually have the requested coverage probability."""
        k = np.divide(self.mc.covering_half_width, self.gum.u)
        return plain_number(np.where(np.isfinite(k) & np.isfinite(self.gum.u), k, np.nan))

    @cached_property
    def cause(self) -> str:
        """A phrase that says why Monte Carlo does not validate the linear GUM result.

        The phrase is empty unless the validation has failed. It is also empty if this object holds
        arrays of many results.
        """
        if np.ndim(self.verdict_index) or self.verdict != NOT_VALIDATED:
            return ""
        if not self.only_u_differs:
            return self.find_cause()
        u = self.gum.u + self.mc.branch.increase_of(self.gum.u)
        u = significant(self.mc.u) if self.mc.settled else f"about {significant(u, 1)}"
        return (
            f"a branch of the model that is rarely taken makes u {u}, where the linear budget "
            f"has {significant(self.gum.u)}"
        )

    @property
    def trials_needed(self) -> float:
        """The number of trials that may decide an undecided verdict.

        It is NaN if the verdict is already decided, or if more trials would not reduce the noise.
        """
        if self.verdict != UNDECIDED or not self.mc.estimator.is_improvable:
            return math.nan
        error = max(self.mc.error.low, self.mc.error.high)
        return trials_to_decide(error, self.delta, self.mc.trials, self.settings)

    @property
    def validated_digits(self) -> int:
        """The largest number of significant digits at which a less strict validation passes.

        Only numbers below the requested `digits` are tried. The result is 0 if none passes.
        """
        return next((n for n in self.fewer_digits if self.at_digits(n).verdict == VALIDATED), 0)

    def comparison(self, unit: str = "") -> str:
        """Return a phrase that compares the GUM and Monte Carlo endpoints with the tolerance δ.

        An example is "the endpoints differ by 1.1 and 1.2 W, and the tolerance is 0.5 W". `unit`
        must start with a space, as in " W".
        """
        delta, distances = self.delta, (self.d_low, self.d_high)
        # A distance near δ needs a third digit, to show on which side of δ it lies.
        digits = 3 if any(abs(d - delta) < 0.1 * delta for d in distances) else 2
        low, high = (
            "0" if d < 1e-3 * delta else rounded(d, max(*distances, delta / 10), digits)
            for d in distances
        )
        limit = significant(delta, 1 if self.settings.share_of_u is None else digits)
        return f"the endpoints differ by {low} and {high}{unit}, and the tolerance is {limit}{unit}"

    @property
    def reason(self) -> str:
        """A text that explains the outcome of the validation (JCGM 101 clause 8).

        The text is empty if this object holds arrays of many results.
        """
        if np.ndim(self.verdict_index):
            return ""
        if self.verdict == VALIDATED:
            return self.comparison() if self.delta else "nothing is uncertain"
        if self.verdict == UNDECIDED:
            parts = [
                self.comparison(),
                f"Monte Carlo noise in {self.in_doubt} could change the verdict",
            ]
            if not math.isnan(needed := self.trials_needed):
                parts.append(f"{power_of_ten(needed)} trials or more may decide it")
            return "; ".join(parts)
        parts = [self.cause]
        if self.only_u_differs:
            parts.append("the two intervals agree")
        elif math.isfinite(self.gum.u):
            parts.append(self.comparison())
        if digits := self.validated_digits:
            parts.append(f"it is validated to {significant_digits(digits)}")
        return "; ".join(parts)
