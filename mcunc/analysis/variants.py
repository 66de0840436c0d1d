"""A system with one of its assumptions changed: a shape, a correlation, or an effect."""

import inspect
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, located
from mcunc.model.distributions import standard
from mcunc.model.distributions.named import DISTRIBUTIONS
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.source import SYSTEMATIC, Effect, Source, distribution_name
from mcunc.model.system.dependence import Dependence
from mcunc.model.system.screening import draw_groups
from mcunc.model.system.sizing import Sizer
from mcunc.model.system.system import System, Variate
from mcunc.model.system.values import ValueTable

SAME_U, SAME_LIMIT = "same u", "same limit"
UNBOUNDED_DIVISOR = 2.0  # a limit on an unbounded shape is read as an expanded uncertainty


def _named_keys(name: str, numbers: list[float], relative_u: float) -> dict[str, Any] | None:
    """The keys of a source whose value is 1."""
    own = DISTRIBUTIONS[name]
    wanted = list(inspect.signature(own.named).parameters) if own.named else list(own.needs)
    if wanted in (["bounds"], ["samples"]):
        raise InputError(f"a {name} distribution needs more than a size; state it in the scenario")
    if len(numbers) != len(wanted):
        form = f'({", ".join(wanted)}), like "t(5)" or "trapezoid(0.5)"' * bool(wanted)
        raise InputError(f"write {name}{form}")
    if own.named:
        return own.named(*numbers)
    u = relative_u if own.sizes and "mean" in own.may_have else 1.0  # those take their form from it
    stated = dict(zip(wanted, numbers, strict=True)) | dict.fromkeys(own.sizes[:1], u)
    return stated if 0 < u <= 10 else None


def named_shape(text: str, relative_u: float = 0.1) -> standard.Distribution | None:
    """From "triangular" or "t(5)". None where a positive shape cannot have this relative u."""
    match = re.fullmatch(r"\s*([^()]*?)\s*(?:\(([^()]*)\))?\s*", text)
    name = distribution_name("distribution", match[1] if match else text)
    words = (match[2] or "").replace(",", " ").split() if match else []
    stated = _named_keys(name, [fields.number(text, word) for word in words], relative_u)
    if stated is None:
        return None
    with located(text):
        source = Source(distribution=name, **stated)
        return Sizer(source, ValueTable(None), 1.0, None).resolve().shape


def reshaped(system: System, variate: Variate, name: str, held: str) -> Variate | None:
    """None where the source has that shape already, or cannot take it."""
    term = variate.terms[0]
    with np.errstate(all="ignore"):
        ratios = (
            np.abs(term.scale)
            * variate.distribution.linear_u
            / system.inputs[term.input_index].estimate
        )
    shape = named_shape(name, float(np.nanmedian(ratios)) if np.isfinite(ratios).any() else 0.0)
    is_normal = standard.is_students(variate.distribution) and shape == standard.Gaussian()
    if shape is None or shape == variate.distribution or is_normal or variate.effect.matrix:
        return None
    u = variate.distribution.linear_u
    if held == SAME_LIMIT:
        if variate.limit is None:
            return None
        u = variate.limit * (shape.linear_u if shape.has_half_width else 1 / UNBOUNDED_DIVISOR)
    terms = (replace(t, coefficient=t.coefficient * u / shape.linear_u) for t in variate.terms)
    dof = shape.moments if standard.is_students(shape) else variate.dof
    if isinstance(variate.distribution, standard.Biased):
        shape = standard.Biased(shape, variate.distribution.bias * shape.linear_u / u)
    return replace(variate, distribution=shape, distribution_name=name, dof=dof, terms=tuple(terms))


def changed(
    system: System,
    variates: Mapping[int, Variate],
    pairs: Iterable[tuple[int, int, float]] = (),
) -> System:
    """The copulas are solved again, so that stated correlations survive a change of shape."""
    dependence = Dependence([variates.get(n, variate) for n, variate in enumerate(system.variates)])
    for block in system.blocks:
        for (i, a), (j, b) in itertools.combinations(enumerate(block.members), 2):
            dependence.correlate(a, b, float(block.correlation[i, j]))
        dependence.as_copula |= block.as_copula
        if block.is_group:
            dependence.groups[frozenset(block.members)] = block.dof
    dependence.pairs |= {frozenset((a, b)): r for a, b, r in pairs}
    return replace(system, variates=tuple(dependence.variates), blocks=dependence.blocks())


def with_effects(system: System, records: Records, effects: Mapping[int, Effect]) -> System:
    """Correlated sources change together."""
    chosen = dict(effects)
    for block in system.blocks:
        if stated := [effects[member] for member in block.members if member in effects]:
            chosen |= dict.fromkeys(block.members, stated[0])
    variates = (replace(e, effect=chosen.get(n, e.effect)) for n, e in enumerate(system.variates))
    new = set(chosen.values()) - {SYSTEMATIC, *system.draw_groups}
    groups = {effect: draw_groups(effect, records)[0][system.rows] for effect in new}
    return replace(system, variates=tuple(variates), draw_groups={**system.draw_groups, **groups})
