"""A budget's inputs, and the correlations between them."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, listed, located, quoted, unknown
from mcunc.equations.conversion import name_of
from mcunc.equations.units import Unit
from mcunc.io.peers.suncal import readings
from mcunc.io.peers.suncal.documents import entries_of, text_of
from mcunc.io.peers.suncal.sources import Component, source_of
from mcunc.io.peers.suncal.units import Units
from mcunc.io.peers.translation import COPULA, Translation
from mcunc.scenario.scenario import Correlation
from mcunc.scenario.source import Source
from mcunc.system.sizing import Sizer
from mcunc.system.values import ValueTable

_KEYS = (
    *("name", "mean", "units", "desc", "uncerts"),
    *("typea", "typea_uncert", "numnewmeas", "autocorrelate"),
)


@dataclass(frozen=True)
class Variable:
    name: str  # ours
    value: float
    unit: Unit
    description: str = ""
    sources: tuple[Source, ...] = ()
    uncertainties: tuple[float, ...] = ()  # of each source


def _source_name(stated: dict[str, Any], taken: set[str]) -> str:
    stem = " ".join((text_of(stated, "name") or "Type B").split())
    names = itertools.chain([stem], (f"{stem} {number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


@np.errstate(over="ignore")
def variable_of(
    name: str, stated: dict[str, Any], units: Units, translation: Translation
) -> Variable:
    translation.leave_unknown(f"input {name}", stated, _KEYS)
    number, unit = units.unit(text := text_of(stated, "units"))
    if number != 1:
        translation.converted(name, f"from {text} to {name_of(unit)}, by a factor of {number:g}")
    value, repeated = readings.type_a(name, stated, number, translation)
    sources, questions = [repeated] if repeated else [], Questions()
    components, described = entries_of(stated, "uncerts"), [text_of(stated, "desc")]
    limits.require_few_sources(len(components))
    for component in components:
        own_name = _source_name(component, {source.name for source in sources})
        with questions.about(f"component {quoted(own_name)}"):
            own = units.unit(text_of(component, "units") or text)
            if own.unit.dimension != unit.dimension:
                raise InputError(f"is in {name_of(own.unit)}, but its input is in {name_of(unit)}")
            factor, label = own.number * own.unit.factor / unit.factor, f"{name}.{own_name}"
            if not math.isclose(factor, 1):
                translation.converted(label, f"to {name_of(unit)}, by a factor of {factor:.6g}")
            takes_percent = not (unit.offset or unit.is_ratio)
            read = Component(
                label, component, value, factor, value / number, takes_percent, translation
            )
            sources.append(source_of(read, own_name))
            described += [f"{own_name}: {about}" for about in [text_of(component, "desc")] if about]
    questions.ask()
    if repeated and components:
        translation.warnings.append(
            f"{name} has readings and Type B components. suncal 1.7.1 counts those components "
            "twice in its Monte Carlo, and mcunc once, so our interval may be narrower."
        )
    sized = [Sizer(source, ValueTable(None), value, None).resolve() for source in sources]
    uncertainties = tuple(abs(own.coefficient) * own.shape.linear_u for own in sized)
    return Variable(
        name, value, unit, "; ".join(filter(None, described)), tuple(sources), uncertainties
    )


def _shares(variable: Variable) -> list[tuple[str, Source, float]]:
    """Each source's label, and its correlation with its input."""
    whole, is_alone = math.hypot(*variable.uncertainties), len(variable.sources) == 1
    return [
        (variable.name if is_alone else f"{variable.name}.{source.name}", source, u / whole)
        for source, u in zip(variable.sources, variable.uncertainties, strict=True)
        if u
    ]


def _between(a: Variable, b: Variable, r: float, translation: Translation) -> list[Correlation]:
    """suncal's r is between whole inputs. Shared out in this way, their covariance is kept."""
    label, correlations = f"r({a.name}, {b.name})", []
    for (first, one, x), (second, other, y) in itertools.product(_shares(a), _shares(b)):
        copula = {one.distribution, other.distribution} != {"normal"}
        correlations.append(Correlation((first, second), r * x * y, copula))
    if len(correlations) > 1:
        translation.kept(label, "r is between whole inputs, so it is shared among their sources")
    if any(correlation.copula for correlation in correlations):
        translation.kept(label, COPULA)
    if correlations and any(math.isfinite(s.degrees_of_freedom) for s in (*a.sources, *b.sources)):
        translation.warnings.append(
            "suncal's effective degrees of freedom take correlated inputs as independent, and "
            "ours do not, so k may differ."
        )
    if not correlations:
        translation.left_out("correlations", label, "a constant varies with nothing")
    return correlations


def correlations_of(
    item: dict[str, Any], variables: dict[str, Variable], translation: Translation
) -> list[Correlation]:
    pairs: dict[tuple[str, ...], float] = {}
    for stated in entries_of(item, "correlations"):
        names = tuple(sorted(text_of(stated, key) for key in ("var1", "var2")))
        for name in (name for name in names if name not in variables):
            raise unknown("input", name, variables)
        with located(" and ".join(names)):
            r = Correlation(names, fields.number("cor", stated.get("cor"))).r
            if pairs.setdefault(names, r) != r or names[0] == names[1]:
                raise InputError("have two correlations, or are one input")
    correlations = []
    for (a, b), r in pairs.items():
        correlations += _between(variables[a], variables[b], r, translation) if r else []
        if len(correlations) > 10 * limits.SOURCES:
            raise InputError(f"they come to more than {10 * limits.SOURCES:,} pairs of sources")
    several = [own.name for own in variables.values() if len(_shares(own)) > 1]
    if several and any(pairs.values()):
        translation.warnings.append(
            f"The sources of {listed(several)} are drawn independently. With any correlation in "
            "the file, suncal 1.7.1 moves all of an input's sources together, so our interval may "
            "be narrower."
        )
    return correlations
