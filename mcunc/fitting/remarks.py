"""The notes and warnings of a fit about its scatter, its stated errors and its refits."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcunc.base.errors import InputError, listed
from mcunc.base.rounding import concise, percent, rounded, significant
from mcunc.fitting.regression import Regression
from mcunc.fitting.result import Coefficient
from mcunc.fitting.stated import RandomErrors
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import RANDOM, SYSTEMATIC

_NOTABLE_BIAS = 1 / 3  # as a fraction of u; a 95 % interval then covers 93.7 %
_UNLIKELY = 0.025  # the probability in either tail of χ²
_SLIGHT_RATIO, _GROSS_RATIO = (
    1.1,
    2,
)  # a Birge ratio never matters below one, always above the other


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def on_autocorrelation(regression: Regression) -> Remarks:
    """Say what autocorrelated residuals did to u."""
    scatter = regression.scatter
    if not scatter.autocorrelation:
        return Remarks([], [])
    text = f"The residuals are autocorrelated (r = {scatter.autocorrelation:.2f} for neighbours)"
    if scatter.is_below_stated:
        return Remarks([f"{text}, but the stated random errors still give the larger u."], [])
    if regression.estimates.statistics.scatter is None:
        warning = (
            f"{text}, but --errors stated takes the errors as independent, so u may be too small. "
            "Without that option, u allows for the autocorrelation."
        )
        return Remarks([], [warning])
    factor = np.linalg.norm(scatter.root, 2) / scatter.deviation
    note = (
        f"{text}. The scatter's part of u allows for that (GUM 4.2.7): it is up to {factor:.1f} "
        f"times the textbook value, and has {scatter.dof:,} degrees of freedom. --independent "
        "gives the textbook value."
    )
    if not scatter.is_trend:
        return Remarks([note], [])
    warning = (
        "The residuals vary so slowly that their autocorrelation, and with it u, is known only "
        "roughly. Look at them for a trend that the equation lacks, or add more records."
    )
    return Remarks([note], [warning])


def on_birge_ratio(
    errors: RandomErrors, chi_squared: float, dof: int, choice: str | None
) -> Remarks:
    """Compare the scatter with the stated random errors. `choice` is the fit's `errors` setting."""
    from scipy.special import chdtr

    if not dof:
        return Remarks([], [])
    ratio, probability = math.sqrt(chi_squared / dof), float(chdtr(dof, chi_squared))
    text = (
        f"The scatter is {significant(ratio)} times what the stated random errors give (the Birge "
        f"ratio; χ² = {significant(chi_squared, 3)} on {dof:,} degrees of freedom)."
    )
    is_large = ratio > (_SLIGHT_RATIO if 1 - probability < _UNLIKELY else _GROSS_RATIO)
    is_small = ratio * (_SLIGHT_RATIO if probability < _UNLIKELY else _GROSS_RATIO) < 1
    system = errors.problem.system
    # Errors that change by the hour or the day add to the scatter, and χ² does not count them.
    has_others = any(system.variates[n].effect not in (RANDOM, SYSTEMATIC) for n in system.acting)
    if is_large and choice == "stated":
        problem = (
            "u depends on those errors alone, and may be too small; add what is missing, or drop "
            "--errors stated."
        )
    elif is_small and choice == "scatter":
        problem = "u depends on the scatter alone, and may be too small; drop --errors scatter."
    elif is_large and errors.has_y and not has_others:
        problem = "u allows for that, but an error is understated or the equation lacks a term."
    else:
        return Remarks([text if choice else f"{text} The larger of the two gives u."], [])
    return Remarks([], [f"{text} {problem}"])


def on_bias(errors: RandomErrors, coefficients: Mapping[str, Coefficient]) -> list[str]:
    """Return a warning if errors in x bias a fit that was told to take x as exact."""
    inputs = listed(errors.of_x)
    if any(math.isnan(coefficient.bias) for coefficient in coefficients.values()):
        return [
            f"The random errors stated for {inputs} are too large for its spread in these records, "
            "so the fit is biased by more than can be worked out. Check them, or widen the range."
        ]
    changes = [
        f"{name} would be {rounded(c.value - c.bias, c.u)} and not {concise(c.value, c.u)}"
        for name, c in coefficients.items()
        if abs(c.bias) > _NOTABLE_BIAS * c.u > 1e-12 * abs(c.value)
    ]
    if not changes:
        return []
    return [
        f"Random errors in {inputs} bias the fit, and no interval here allows for that. Without "
        f"the bias, {listed(changes, most=4)}. To correct it, drop --errors scatter."
    ]


def on_failures(failed: int, trials: int, settings: Settings) -> list[str]:
    """Return a warning about failed refits, or refuse if they could fill an interval's tail."""
    if not failed:
        return []
    text = f"{failed:,} of {trials:,} refits ({percent(failed / trials, 2)}) find no best fit"
    if failed / trials <= (1 - settings.coverage) / 2:
        effect = "They are likely to be the farthest, so the intervals may be a little narrow"
    elif settings.invalid == "drop":
        effect = "These records may not bound the coefficients, and the intervals are too narrow"
    else:
        raise InputError(
            f"{text}, so these records do not bound the coefficients at this coverage probability; "
            "add records or fix a coefficient, or give --invalid drop to leave those refits out"
        )
    return [f"{text}, and are left out. {effect}."]
