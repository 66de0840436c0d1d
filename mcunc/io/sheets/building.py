"""The scenario that a sheet's terms stand for: their weighted sum, or a given equation."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from mcunc.base.errors import InputError
from mcunc.equations.expression import canonical, is_name
from mcunc.equations.units import try_unit
from mcunc.io.sheets.checks.budget import Budget
from mcunc.io.sheets.model import Model
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.spreads import ROOTS, evaluation_type
from mcunc.io.sheets.terms.term import Term
from mcunc.scenario.scenario import Correlation, Input, Output, Scenario
from mcunc.scenario.source import Source


def source_of(term: Term) -> Source:
    row, shape, divisor = term.row, term.spread.shape, term.spread.divisor
    stated: dict[str, Any] = {"u": term.u}
    if divisor == ROOTS.get(shape):
        stated = {"half_width": term.size}
    elif shape in ("normal", "t") and divisor != 1:
        stated = {"expanded": term.size, "k": divisor}
    elif shape == "exponential":
        stated = {}
    elif shape == "trapezoid":  # JCGM 101 6.4.4.3
        if not ROOTS["rectangular"] <= divisor <= ROOTS["triangular"]:
            raise InputError("a trapezoid needs its half-width, and a divisor from √3 to √6")
        stated = {"half_width": term.size, "beta": math.sqrt(max(min(6 / divisor**2 - 1, 1), 0))}
    elif shape in ("lognormal", "gamma") and term.value <= 0:
        raise InputError(f'a {shape} source needs a "Value" above zero')
    if shape == "t" and term.dof is None:
        if not row.text("dof"):
            raise InputError('a t source needs its degrees of freedom; add a "DoF" column')
        shape = "normal"
    return Source(row.name, shape, dof=term.dof, type=evaluation_type(row), **stated)


def _input_name(row: Row, taken: Collection[str]) -> str:
    """Random streams are keyed by it, so it must never change."""
    symbol = canonical(row.text("symbol"))
    name = symbol if is_name(symbol) and symbol.isidentifier() else f"x{len(taken) + 1}"
    while name in taken or name in ("Y", "and", "or"):
        name += "_"
    return name


def _correlations(budget: Budget, labels: dict[Row, str]) -> list[Correlation]:
    return [Correlation((labels[a], labels[b]), r) for a, b, r in budget.links if r]


def summed(budget: Budget, unit: str) -> Scenario:
    inputs: dict[str, Input] = {}
    parts, labels = [], {}
    for term in budget.terms:
        name = labels[term.row] = _input_name(term.row, inputs)
        value = term.u if term.spread.shape == "exponential" else term.value  # its mean is its u
        source = (
            source_of(term)
            if term.u or term.spread.shape != "exponential"
            else Source(term.row.name, u=0)
        )
        inputs[name] = Input(value, [source], description=term.row.text("unit"))
        error = f"({name} {'-' if value > 0 else '+'} {abs(value)!r})" if value else name
        parts.append(error if term.sensitivity == 1 else f"{term.sensitivity!r}*{error}")
    return Scenario(
        f"Y = {' + '.join(parts)}",
        inputs,
        outputs={"Y": Output(unit or None, description="the error")},
        correlations=_correlations(budget, labels),
    )


def _sources(terms: Sequence[Term]) -> list[Source]:
    """Those of one input, each with a name of its own."""
    names = [term.row.label for term in terms]
    return [
        replace(
            source_of(term),
            name=name if names.count(name) == 1 else f"{name} ({term.row.place})".strip(),
        )
        for term, name in zip(terms, names, strict=True)
    ]


def _shares(budget: Budget, labels: dict[Row, str]) -> list[tuple[str, float, str]]:
    """Those that mean the same in a scenario.

    There a percentage of a Celsius value is refused, and one of a negative value has its sign,
    which would turn a correlation round.
    """
    linked = {row for a, b, r in budget.links if r for row in (a, b)}
    return [
        (labels[term.row], term.size, term.share)
        for term in budget.terms
        if term.share
        and not ((unit := try_unit(term.unit)) and unit.offset)
        and not (term.value < 0 and term.row in linked)
    ]


def modelled(budget: Budget, model: Model) -> Scenario:
    inputs = dict(model.scenario.inputs)
    labels: dict[Row, str] = {}
    for name, entry in model.scenario.inputs.items():
        terms = [term for term in budget.terms if model.reading.bindings[term.row].name == name]
        sources = _sources(terms)
        inputs[name] = replace(entry, sources=sources)
        labels |= {term.row: f"{name}.{x.name}" for term, x in zip(terms, sources, strict=True)}
    correlations, shares = _correlations(budget, labels), _shares(budget, labels)
    return replace(model.scenario, inputs=inputs, correlations=correlations, shares=shares)
