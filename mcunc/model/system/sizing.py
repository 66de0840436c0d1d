"""Evaluate each source of uncertainty as a distribution and the factor that scales it.

`evaluate_type_a` evaluates means of observations (GUM 4.2 and 5.2.3). If neighbouring observations
have the autocorrelation r, then n observations count as n (1 - r)/(1 + r) independent ones, as in a
first-order autoregression. `Sizer` evaluates every other source (GUM 4.3).
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, quoted
from mcunc.model.distributions.named import SIZE_KEYS, Sized, named_by, with_bias, with_bounds
from mcunc.model.distributions.standard import Distribution, Gaussian, Student, extent, student_k
from mcunc.model.equations.expression import parse
from mcunc.model.scenario.source import Size, Source
from mcunc.model.system.values import ValueTable
from mcunc.model.units.units import Unit

_PERCENT_PLUS_OFFSET = re.compile(r"([0-9.]+) *% *\+ *([0-9.]+)")
_FEWEST = 5  # observations that are needed for a test of drift or autocorrelation
_FALSE_ALARMS = 0.002  # the probability that each test rejects independent observations
_LEAST_DOF = 3.0  # with fewer, Student's t has no standard deviation
_SMOOTH = 0.5  # the steps of a sorted sample differ from each other by more than this share
_MOST_TIES = 0.25  # of the steps; with more, a sorted sample looks like a slow drift
_ROUNDING = 1e-12  # of the largest variance in a group


class TypeA(NamedTuple):
    """The Type A evaluation of a mean: its standard uncertainty `u` and degrees of freedom `dof`.

    `u` is in the unit of the observations. `warning` is a message for the user, or "".
    """

    u: float
    dof: float
    correlations: Floats  # with the mean of each source that was evaluated with this one
    warning: str

    def sized(self, source: Source) -> Sized:
        """Return the distribution of the mean's error, scaled in the unit of the observations."""
        return Sized(Gaussian() if source.u_is_sd else Student(self.dof), self.u)


def _autocorrelation(deviations: Floats) -> float:
    """Estimate the autocorrelation between neighbouring values,
    given their deviations d from the mean.

    The estimate is 1 - Σ(dᵢ₊₁ - dᵢ)² / (2 Σdᵢ²), after von Neumann. Its expectation is 0 for
    independent values.
    """
    return 1 - float(np.sum(np.diff(deviations) ** 2) / np.sum(deviations**2)) / 2


def _is_dependent(deviations: Floats) -> bool:
    """Return whether observations show significant autocorrelation (von Neumann, 1941) or a trend.

    `deviations` are the observations minus their mean. Fewer than five observations give False.
    """
    count = len(deviations)
    if count < _FEWEST:
        return False

    def critical(dof: float, coverage: float) -> float:  # of a correlation coefficient
        t = float(student_k(coverage, dof))
        return t / math.sqrt(t**2 + dof)

    # These degrees of freedom give the statistic its variance, (n - 2)/(n² - 1).
    dof = (count**2 - 1) / (count - 2) - 1
    if _autocorrelation(deviations) > critical(dof, 1 - 2 * _FALSE_ALARMS):
        return True
    trend = np.corrcoef(deviations, np.arange(count))[0, 1]
    return bool(abs(trend) > critical(count - 2, 1 - _FALSE_ALARMS))


def _is_sorted(deviations: Floats) -> bool:
    """Return whether observations seem to have been sorted by value, like the example in GUM 4.4.3.

    Sorted observations must not be mistaken for a drift. Raise an InputError if it is unclear
    whether the observations were sorted or drifted.
    """
    # Neighbouring values differ by similar amounts in a steady drift, but not in a sorted sample.
    steps = np.diff(deviations)
    if not (np.all(steps >= 0) or np.all(steps <= 0)) or not _is_dependent(deviations):
        return False
    if np.mean(steps == 0) > _MOST_TIES:
        raise InputError(
            "the readings are in order of size. Either they were sorted, or the quantity drifted "
            "during the measurement. If they were sorted, add independent = true. If they are in "
            "the order of measurement, add independent = false"
        )
    return bool(np.mean(np.abs(np.diff(steps))) > _SMOOTH * np.mean(np.abs(steps)))


def _effective_count(deviations: Floats, *, test: bool) -> float:
    """Return the effective number of independent observations, n (1 - r)/(1 + r), but at least 1.

    r is the autocorrelation of the n `deviations` from the mean, or 0 if that is negative. With
    `test`, return n unless the autocorrelation or a trend is significant.
    """
    count = len(deviations)
    if test and not _is_dependent(deviations):
        return count
    r = max(_autocorrelation(deviations), 0)
    return max(count * (1 - r) / (1 + r), 1)


def evaluate_type_a(sources: Sequence[Source]) -> list[TypeA]:
    """Return the Type A evaluation of the mean of each source's observations (GUM 4.2).

    The uncertainty is s/√n, enlarged if the observations drift or are autocorrelated. All `sources`
    must have been observed simultaneously.
    """
    # Each principal component of the observations is tested for drift separately, so that a common
    # drift still cancels in a difference of two means.
    readings = np.array([source.readings for source in sources], float)
    count, spans = readings.shape[1], np.ptp(readings, axis=1, keepdims=True)
    scaled = (readings - readings.mean(axis=1, keepdims=True)) / np.where(spans, spans, np.inf)
    stated = {source.independent for source in sources} - {None}
    if len(stated) > 1:
        raise InputError('the members of a group need the same "independent"')
    is_sorted = not stated and any(_is_sorted(row) for row in scaled if row.any())
    covariance, least = scaled @ scaled.T / (count - 1) / count, float(count)
    textbook = np.sqrt(np.diag(covariance))  # s/√n
    variances, axes = np.linalg.eigh(covariance)
    for variance, axis in zip(variances, axes.T, strict=True):
        if variance > _ROUNDING * variances[-1] and not (is_sorted or True in stated):
            effective = _effective_count(axis @ scaled, test=not stated)
            covariance += (count / effective - 1) * variance * np.outer(axis, axis)
            least = min(least, effective)
    dof = min(max(least - 1, _LEAST_DOF), count - 1.0)
    u = np.sqrt(np.diag(covariance))
    products = np.outer(u, u)
    correlations = np.clip(covariance / np.where(products, products, np.inf), -1, 1)
    means = []
    for n, span in enumerate(spans[:, 0]):
        warning = ""
        if not span:
            warning = (
                "its readings are all the same, so their Type A uncertainty is zero. Add a "
                "source for the resolution of the instrument (GUM F.2.2.1)"
            )
        elif is_sorted:
            warning = (
                "its readings seem sorted by size, and are taken as independent. If they are "
                "in the order of measurement and show a drift, add independent = false"
            )
        elif least < count and not stated:
            warning = (
                "its readings drift or are autocorrelated, so mcunc sets u to "
                f"{u[n] / textbook[n]:.3g} times s/√n, with {dof:.3g} degrees of freedom (GUM "
                "4.2.7). If you know that the readings are independent, add independent = true to "
                "use s/√n"
            )
        means.append(TypeA(float(u[n] * span), dof, correlations[n], warning))
    return means


def gain_sign(value: Values) -> int:
    """Return -1 if the estimates `value` sum to less than zero, and 1 otherwise.

    This sign keeps a relative uncertainty positive for a negative quantity: 2 % of -150 is 3.
    """
    return -1 if (value if isinstance(value, float) else np.nansum(value)) < 0 else 1


@dataclass
class Sizer:
    """Turns one source of uncertainty, as the user states it, into a scaled distribution.

    The method `resolve` returns the result. The source belongs to an input whose estimate is
    `value`, in `unit`. `table` has the other inputs' estimates, for an uncertainty that is stated
    as a formula.
    """

    source: Source
    table: ValueTable
    value: Values
    unit: Unit | None
    sign: int = 1  # see gain_sign
    gives_value: bool = False  # whether `value` is only the mean of the input's distribution

    def _amount(
        self, key: str, stated: Size, *, signed: bool = False
    ) -> tuple[float, Floats | None]:
        """Evaluate an uncertainty such as 0.5 or "2%" in the input's unit,
        and return (number, array).

        If the uncertainty is the same in all records, the array is None. Otherwise the uncertainty
        is number × array, such as 0.02 × the estimates. A negative result raises an InputError that
        names `key`, unless `signed` is true.
        """
        unit = None if self.unit is None else self.unit.difference
        stated = self.table.with_share_as_percentage(stated, unit)
        relative = isinstance(stated, str) and parse(stated).has_percent
        if relative and self.unit and self.unit.offset:
            raise InputError(
                f'a percentage of a temperature in {self.unit} has no meaning; give "{key}" as a '
                'temperature difference, such as "0.1 K"'
            )
        if relative and str(self.unit) == "%":
            self.table.warn(
                "this input is in %, and its uncertainty with a % sign is relative to the value. "
                "For example, 4% of a value of 50 % is 2 percentage points. If you mean "
                "percentage points, write the uncertainty without %"
            )
        basis, with_offset = None, _PERCENT_PLUS_OFFSET.fullmatch(str(stated))
        if with_offset and float(with_offset[2]):  # the usual form on a data sheet needs no graph
            size = float(with_offset[1]) / 100 * np.abs(self.value) + float(with_offset[2])
        elif relative and (size := self._relative_amount(stated, unit)) is not None:
            basis = self._gain_basis
            if np.ndim(self.value) == 0 and self.value == 0:
                self.table.warn(
                    "its value is 0, so an uncertainty that is a percentage of the value is 0 "
                    "too. If the uncertainty should not be 0, state it as a number in the input's "
                    "unit"
                )
        else:
            size = self.table.evaluate(
                stated, unit, np.abs(self.value) if relative else None, is_size=True
            )
        if np.ndim(size) == 0 and not np.isfinite(size):
            raise InputError(
                f'"{key}" = {quoted(stated)} comes to {size}, but it must be a finite number'
            )
        if not signed and np.any(size < 0):
            raise InputError(
                f'"{key}" cannot be negative, but {quoted(stated)} gives a value below zero. '
                "Correct the sign, or use abs(...) in a formula"
            )
        if np.ndim(size) == 0 and basis is not None and np.ndim(basis):
            return float(size), basis
        size = size if basis is None else size * basis
        return (1.0, size) if np.ndim(size) else (float(size), None)

    @property
    def _gain_basis(self) -> Values:
        return self.value if self.sign > 0 else self.table.negated(self.value)

    @np.errstate(all="ignore")
    def _relative_amount(self, stated: Size, unit: Unit | None) -> Values | None:
        """Return a purely relative uncertainty as a fraction, such as 0.02 for "2%".

        Return None if `stated` is not proportional to the estimate, such as "2% + 0.1".
        """
        if simple := re.fullmatch(r"([0-9.]+) *%", str(stated)):
            return float(simple[1]) / 100
        note_count = len(self.table.notes)
        zero, one, large = (
            self.table.evaluate(stated, unit, x, is_size=True) for x in (0.0, 1.0, 2.0**40)
        )
        del self.table.notes[note_count:]
        is_pure = np.all(np.isnan(zero) | ((zero == 0) & (large == one * 2.0**40)))
        return self.table.evaluate(stated, unit, 1.0, is_size=True) if is_pure else None

    def _values(self, key: str, stated: Size, *, signed: bool = False) -> Values:
        coefficient, basis = self._amount(key, stated, signed=signed)
        return coefficient if basis is None else coefficient * basis

    def _limits(self, stated: Sequence[Size]) -> list[Values]:
        """Return [low, high], the limits of the source's error in the input's unit.

        Raise an InputError if they look like limits of the value itself, such as [9, 11] for a
        value of 10.
        """
        low, high = (self._values("limits", end, signed=True) for end in stated)
        holds_value = (low <= self.value) & (self.value <= high) & (self.value != 0)
        is_centred = np.isclose((low + high) / 2, self.value, rtol=1e-9, atol=0)
        if np.all(holds_value & ((low * high > 0) | is_centred)):
            raise InputError(
                '"limits" must be limits of the error, but these look like limits of the value '
                "itself. Subtract the value from each limit: for a value of 10 between 9 and 11, "
                "write limits = [-1, 1]. If the error really is that large, add the midpoint of "
                "the limits to the value, and subtract that midpoint from each limit"
            )
        return [low, high]

    def __getitem__(self, key: str) -> Any:
        """Return what the source states for `key`, such as "half_width".

        An uncertainty, a half-width or a pair of limits is evaluated as numbers in the input's
        unit.
        """
        stated = getattr(self.source, key)
        if key == "limits":
            return self._limits(stated)
        return (
            self._values(key, stated) if stated is not None and key in (*SIZE_KEYS, "d") else stated
        )

    def scaling(self, distribution: Distribution) -> Sized:
        """Return `distribution`, scaled to the uncertainty,
        half-width or limits that the source states.
        """
        source = self.source
        if source.limits is not None:
            low, high = self["limits"]
            if np.any((high < low) & (self._gain_basis >= 0)):
                raise InputError('"limits" must be [low, high] with low below high')
            return Sized.of(distribution, (high - low) / 2, (high + low) / 2)
        key = str(source.size_key)
        size, basis = self._amount(key, getattr(source, key))
        return Sized(distribution, size / _stated_amount_at_unit_scale(source, distribution), basis)

    def resolve(self) -> Sized:
        """Return the distribution of the source's error, scaled to the input's unit.

        The result also holds any correction to the input's estimate, such as the midpoint of
        asymmetric limits.
        """
        source = self.source
        if source.readings:
            return evaluate_type_a([source])[0].sized(source)
        sized = named_by(source.distribution).resolve(self)
        if source.bounds:
            sized = with_bounds(sized, self.value, self["bounds"])
        if math.isinf(sized.shape.linear_u):
            self.table.warn(
                "its distribution has an infinite variance, so the GUM law of propagation gives no "
                "uncertainty for an output that depends on this input. Report the Monte Carlo "
                "coverage interval instead"
            )
        return with_bias(sized, source.bias) if source.bias else sized


def _stated_amount_at_unit_scale(source: Source, distribution: Distribution) -> float:
    """Return the uncertainty of the unscaled `distribution`, in the form that `source` states.

    For example, the result is 2 for a standard normal distribution if `source` states an expanded
    uncertainty with k = 2. The stated uncertainty divided by this result is the distribution's
    scale factor.
    """
    if source.coverage is not None:
        low, high = extent(distribution, (1 - source.coverage) / 2)
        return (high - low) / 2
    return 1.0 if source.half_width is not None else distribution.linear_u * (source.k or 1.0)


def stated_limit(source: Source, distribution: Distribution) -> float | None:
    """Return the expanded uncertainty or the half-width of `distribution`, before it is scaled.

    For example, the result is 2 for a normal distribution if `source` states k = 2, and 1 for a
    rectangular distribution. Return None if neither quantity applies, or if the distribution is
    truncated.
    """
    if source.bounds:
        return None
    if source.expanded is not None:
        return _stated_amount_at_unit_scale(source, distribution)
    return 1.0 if distribution.has_half_width or source.limits else None


def divisor(source: Source, sized: Sized) -> float | None:
    """Return the divisor that a budget table shows: the stated amount over
    the standard uncertainty.

    It is √3 for a rectangular half-width, k for an expanded uncertainty, and s/u for observations,
    which is usually √n. Return None if no divisor applies.
    """
    distribution = sized.shape
    if source.readings:
        deviation = float(np.std(source.readings, ddof=1))
        return deviation / sized.coefficient if sized.coefficient else len(source.readings) ** 0.5
    if source.size_key is None or source.bounds or math.isinf(distribution.linear_u):
        return None
    if source.limits:
        return 1 / distribution.linear_u
    return (
        1.0
        if source.u is not None
        else _stated_amount_at_unit_scale(source, distribution) / distribution.linear_u
    )
