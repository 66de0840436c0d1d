"""What a fit has to say of its stated errors and of its refits."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from mcunc.base.errors import listed
from mcunc.base.rounding import concise, percent, rounded, significant
from mcunc.fitting.result import Coefficient
from mcunc.fitting.stated import RandomErrors
from mcunc.scenario.source import RANDOM, SYSTEMATIC

_NOTABLE_BIAS = 1 / 3  # of u; a 95 % interval then covers 93.7 %
_UNLIKELY = 0.025  # in either tail of χ²
_SLIGHT, _GROSS = 1.1, 2  # ratios that never matter, and that matter however likely they are
_OFFER = "--errors stated"


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def on_scatter(errors: RandomErrors, chi_squared: float, dof: int, *, offers: bool) -> Remarks:
    from scipy.special import chdtr

    if not dof:
        return Remarks([], [])
    ratio, below = math.sqrt(chi_squared / dof), float(chdtr(dof, chi_squared))
    said = (
        f"The scatter is {significant(ratio)} times what the stated random errors give (the Birge "
        f"ratio; χ² = {significant(chi_squared, 3)} on {dof:,} degrees of freedom)."
    )
    is_large = ratio > (_SLIGHT if 1 - below < _UNLIKELY else _GROSS)
    is_small = ratio * (_SLIGHT if below < _UNLIKELY else _GROSS) < 1
    system = errors.problem.system
    has_others = any(system.variates[n].effect not in (RANDOM, SYSTEMATIC) for n in system.acting)
    if errors.problem.is_stated:
        doubt = f"u rests on those, and may be too small; add what is missing, or drop {_OFFER}."
        doubt *= is_large
    elif is_small:
        doubt = "u rests on the scatter, and may be too small."
        doubt += f" {_OFFER} uses those errors instead." * offers
    else:
        doubt = "u rests on the scatter, but an error is understated or the equation lacks a term."
        doubt *= is_large and errors.has_y and not has_others
    is_open = offers and errors.has_y and not errors.problem.is_stated
    offer = f" {_OFFER} would use them in its place." * is_open
    return Remarks([], [f"{said} {doubt}"]) if doubt else Remarks([said + offer], [])


def on_bias(
    errors: RandomErrors, coefficients: Mapping[str, Coefficient], *, offers: bool
) -> list[str]:
    inputs = listed(errors.of_x)
    if any(math.isnan(own.bias) for own in coefficients.values()):
        return [
            f"The random errors stated for {inputs} are too large for its spread in these records, "
            "so the fit is biased by more than can be worked out. Check them, or widen the range."
        ]
    sizes = [
        f"{name} would be {rounded(own.value - own.bias, own.u)} and not "
        f"{concise(own.value, own.u)}"
        for name, own in coefficients.items()
        if abs(own.bias) > _NOTABLE_BIAS * own.u > 1e-12 * abs(own.value)
    ]
    needs = "" if errors.has_y else "state the response's random errors too, and "
    return [
        f"Random errors in {inputs} bias the fit, and no interval here allows for that. Without "
        f"the bias, {listed(sizes, most=4)}." + f" To correct it, {needs}give {_OFFER}." * offers
    ] * bool(sizes)


def on_failures(failed: int, trials: int, coverage: float) -> list[str]:
    share = failed / trials
    effect = (
        "These records may not bound the coefficients, and the intervals are too narrow"
        if share > (1 - coverage) / 2
        else "They are likely to be the farthest, so the intervals may be a little narrow"
    )
    return [
        f"{failed:,} of {trials:,} refits ({percent(share, 2)}) find no best fit, and are left "
        f"out. {effect}."
    ] * bool(failed)
