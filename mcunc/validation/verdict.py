"""JCGM 101 clause 8: compare the linear coverage interval with the Monte Carlo one.

The linear budget is validated if each of its endpoints lies within the numerical tolerance δ of
the Monte Carlo's. The verdict is undecided if the Monte Carlo's own noise could change that. δ is
half a unit in the last significant digit of u, unless the setting `tolerance` makes it a share of
u.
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
_MISSED_SHARE = 0.1  # of the linear u, which a branch must add to it to count against the budget


def significant_digits(count: int) -> str:
    """Return a number of digits in words, such as "two significant digits"."""
    return digits_in_words(count).replace(" digit", " significant digit")


def worst(verdicts: Iterable[str]) -> str:
    """Return the least favourable of the verdicts, or "undecided" if there are none."""
    return max(verdicts, key=VERDICTS.index, default=UNDECIDED)


def trials_to_decide(error: float, delta: float, trials: int, settings: Settings) -> float:
    """Return the power of ten of trials that would validate endpoints which agree to δ/2."""
    power = 3 if settings.interval == "shortest" else 2
    growth = (2 * UNDECIDED_WITHIN * error / delta) ** power if delta else 1
    return float(10.0 ** math.ceil(math.log10(trials * max(growth, 4))))


@dataclass(frozen=True, repr=False)
class Validation(ShownByKeys):
    """The verdict on a linear budget. Its numbers are arrays where `gum` and `mc` hold arrays."""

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
        """Return how δ is set: "digits", or a share of u like "5%"."""
        return self.settings.tolerance

    @property
    def criterion(self) -> str:
        """How strict the test is, such as "two digits" or "a tolerance of 5 % of u"."""
        if self.settings.share_of_u is None:
            return digits_in_words(self.digits)
        return f"a tolerance of {self.tolerance[:-1]} % of u"

    @property
    def fewer_digits(self) -> range:
        """Return the numbers of digits that would give a larger δ, the most digits first."""
        return range(self.digits - 1 if self.settings.share_of_u is None else 0, 0, -1)

    def _delta_of(self, u: Values) -> Values:
        return tolerance(u, self.digits, self.settings.share_of_u)

    @property
    def linear(self) -> Interval:
        """Return y ± k·u at the run's coverage probability. A prescribed k does not enter."""
        return self.gum.coverage_interval

    @property
    def delta(self) -> Values:
        """Return the numerical tolerance (JCGM 101 7.9.2), in the output's unit."""
        return self._delta_of(self.mc.scale(self.settings.coverage)[0])

    @property
    def d_low(self) -> Values:
        return abs(self.linear[0] - self.mc.interval[0])

    @property
    def d_high(self) -> Values:
        return abs(self.linear[1] - self.mc.interval[1])

    @property
    def misses_branch(self) -> Values:
        """Return whether a rare branch of the model makes the linear u clearly too small.

        The intervals may then agree, as for min(x, 80) with x = 86 ± 2, but "80 ± 0" is false.
        """
        if not np.any(self.mc.branch.variance):
            return False
        least = np.maximum(self.delta, _MISSED_SHARE * self.gum.u)
        return plain_number(self.mc.branch.increase_of(self.gum.u) > least)

    @property
    @np.errstate(all="ignore")
    def _range_of_delta(self) -> tuple[Values, Values]:
        """The smallest and the largest δ that the Monte Carlo's noise in u allows.

        They differ tenfold if u may round to either side of a power of ten.
        """
        u, error_of_u = self.mc.scale(self.settings.coverage)
        noise = UNDECIDED_WITHIN * error_of_u
        return self._delta_of(u - noise), self._delta_of(u + noise)

    @np.errstate(all="ignore")
    def _endpoint_margins(self, strict: Values, lenient: Values) -> list[tuple[Values, Values]]:
        """Return two margins for each endpoint, in standard errors of that endpoint.

        They are (`strict` − d) and (d − `lenient`), where d is the distance between the linear
        endpoint and the Monte Carlo one (JCGM 101 8.1.3). With no noise, they are infinite.
        """
        errors, margins = (self.mc.error.low, self.mc.error.high), []
        for linear, sampled, error in zip(self.linear, self.mc.interval, errors, strict=True):
            d = np.abs(linear - sampled) - 64 * np.spacing(np.abs(sampled))
            fails = np.where(np.isnan(d), np.inf, np.divide(d - lenient, error))
            margins.append((np.divide(strict - d, error), fails))
        return margins

    def _margins(self) -> tuple[Values, Values]:
        """Return by how many standard errors both endpoints pass the test, and by how many one
        fails.

        To pass, an endpoint must meet the smallest possible δ. To fail, it must miss the largest.
        """
        passes, fails = np.inf, np.where(self.misses_branch, np.inf, -np.inf)
        for passing, failing in self._endpoint_margins(*self._range_of_delta):
            passes, fails = np.minimum(passes, passing), np.maximum(fails, failing)
        return passes, fails

    @property
    def in_doubt(self) -> str:
        """The quantity whose noise leaves a single verdict undecided, or "" if it is decided.

        It is "the lower endpoint", "the upper endpoint" or "each endpoint". It is "u" if the
        verdict would be decided but for the noise in u, from which δ follows.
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
        """Return the standard errors by which the verdict is from flipping."""
        return np.fmax(*self._margins())

    @cached_property
    def verdict_index(self) -> Values:
        """Return the verdict as an index into VERDICTS."""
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
        """Return how a linear interval that is not validated is off, as an index into DEPARTURES.

        It is shifted if |Δ midpoint| > 2 |Δ half-width|, where Δ is linear minus Monte Carlo.
        """
        low, high = np.subtract(self.linear, self.mc.interval)
        is_shifted = np.abs(low + high) > 2 * np.abs(high - low)
        index = np.where(is_shifted, 3 + (high > 0), 1 + (high < low))
        is_known = (self.verdict_index == VERDICTS.index(NOT_VALIDATED)) & np.isfinite(low + high)
        return plain_number(np.where(is_known & ~self.only_u_differs, index, 0).astype(np.int8))

    @property
    def only_u_differs(self) -> Values:
        """Whether the two intervals agree, although a rare branch makes the linear u too small."""
        return np.logical_and(self.misses_branch, np.maximum(self.d_low, self.d_high) <= self.delta)

    @property
    def departure(self) -> Values:
        return words_of(self.departure_index, DEPARTURES)

    @property
    def finding(self) -> str:
        """Return what one quantity's linear interval is, in a word or two."""
        return str(self.departure or self.verdict)

    def _coverage_of(self, interval: str) -> Values:
        # Where nothing is uncertain, the draws may miss the estimate by a rounding error.
        is_exact = np.equal(self.gum.u, 0) & (self.mc.u <= 1e-14 * np.abs(self.gum.value))
        covered = np.where(is_exact, 1.0, self.mc.probabilities[interval])
        return plain_number(np.where(np.isfinite(self.gum.u), covered, np.nan))

    @property
    def true_coverage(self) -> Values:
        """Return the actual coverage probability of the interval `linear`."""
        return self._coverage_of("linear")

    @property
    def true_coverage_error(self) -> Values:
        error = self.mc.probability_errors["linear"]
        return plain_number(np.where(np.isfinite(self.gum.u), error, np.nan))

    @property
    def stated_coverage(self) -> Values:
        """Return the actual coverage probability of y ± U, with k as it is prescribed."""
        return self._coverage_of("stated" if "stated" in self.mc.probabilities else "linear")

    @property
    def stated_falls_short(self) -> Values:
        """Return whether a prescribed k gives a U that is more than δ too small."""
        return self.gum.value - self.linear[0] - self.delta > self.gum.U

    @property
    @np.errstate(all="ignore")
    def right_k(self) -> Values:
        """Return the coverage factor that would give the linear u the coverage probability."""
        k = np.divide(self.mc.covering_half_width, self.gum.u)
        return plain_number(np.where(np.isfinite(k) & np.isfinite(self.gum.u), k, np.nan))

    @cached_property
    def cause(self) -> str:
        """Return why one quantity's linear budget is not validated, or else an empty string."""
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
        """Return the trials that may decide one quantity's verdict, or NaN if none would."""
        if self.verdict != UNDECIDED or not self.mc.estimator.is_improvable:
            return math.nan
        error = max(self.mc.error.low, self.mc.error.high)
        return trials_to_decide(error, self.delta, self.mc.trials, self.settings)

    @property
    def validated_digits(self) -> int:
        """The largest number of digits below `digits` at which the budget is validated, or 0."""
        return next((n for n in self.fewer_digits if self.at_digits(n).verdict == VALIDATED), 0)

    def comparison(self, unit: str = "") -> str:
        """Return a clause that compares the distances between the endpoints with δ.

        `unit` is written after the numbers, so it should start with a space.
        """
        delta, distances = self.delta, (self.d_low, self.d_high)
        digits = 1 if self.settings.share_of_u is None else 2
        # A distance near δ needs more digits, to show on which side of δ it lies.
        if any(abs(d - delta) < 0.1 * delta for d in distances):
            digits = 3 if digits == 2 else 1
            low, high = (rounded(d, delta, 3) for d in distances)
        else:
            low, high = (rounded(d, max(*distances, delta / 10)) for d in distances)
        return (
            f"the endpoints differ by {low} and {high}{unit}, and the tolerance is "
            f"{significant(delta, digits)}{unit}"
        )

    @property
    def reason(self) -> str:
        """The grounds for the verdict as one clause, or "" if this object holds arrays."""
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
