"""A system with one of its assumptions changed: a shape, a correlation, or an effect."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.errors import InputError, located
from mcunc.scenario import shapes
from mcunc.scenario.records import Records
from mcunc.scenario.source import SYSTEMATIC, Effect, Source, distribution_name
from mcunc.system.dependence import Dependence
from mcunc.system.screening import draw_groups
from mcunc.system.sizing import Sizer
from mcunc.system.system import Error, System
from mcunc.system.values import ValueTable

SAME_U, SAME_LIMIT = "same u", "same limit"
UNBOUNDED_DIVISOR = 2.0  # a limit on an unbounded shape is read as an expanded uncertainty
_PARAMETERS = {"t": "dof", "trapezoid": "beta", "curvilinear_trapezoid": "d"}


def named_shape(text: str, relative_u: float = 0.1) -> shapes.Shape | None:
    """From "triangular" or "t(5)". None where a positive shape cannot have this relative u."""
    match = re.fullmatch(r"\s*([^()]*?)\s*(?:\(\s*([0-9]+\.?[0-9]*)\s*\))?\s*", text)
    name = distribution_name("distribution", match[1] if match else text)
    key, value = _PARAMETERS.get(name), match[2] if match else None
    if name in ("truncated_normal", "empirical"):
        raise InputError(f"a {name} distribution needs more than a size; state it in the scenario")
    if (key is None) != (value is None):
        raise InputError(f"write {name}" + f'({key}), like "t(5)" or "trapezoid(0.5)"' * bool(key))
    u = relative_u if name in ("lognormal", "gamma") else 1.0  # only those take their form from it
    if not 0 < u <= 10:
        return None
    stated = {str(key): float(value)} if value else {}
    if name != "exponential":
        stated |= {"half_width": 1.0} if key == "d" else {"u": u}
    with located(text):
        source = Source(distribution=name, **stated)  # type: ignore[arg-type]
        return Sizer(ValueTable(None), 1.0, None).resolve(source).shape


def reshaped(system: System, error: Error, name: str, held: str) -> Error | None:
    """None where the source has that shape already, or cannot take it."""
    term = error.terms[0]
    with np.errstate(all="ignore"):
        ratios = np.abs(term.scale) * error.shape.linear_u / system.leaves[term.leaf].estimate
    shape = named_shape(name, float(np.nanmedian(ratios)) if np.isfinite(ratios).any() else 0.0)
    is_normal = isinstance(error.shape, shapes.Student) and shape == shapes.Gaussian()
    if shape is None or shape == error.shape or is_normal:
        return None
    u = error.shape.linear_u
    if held == SAME_LIMIT:
        if error.limit is None:
            return None
        u = error.limit * (shape.linear_u if shape.has_half_width else 1 / UNBOUNDED_DIVISOR)
    terms = (replace(t, coefficient=t.coefficient * u / shape.linear_u) for t in error.terms)
    dof = shape.dof if isinstance(shape, shapes.Student) else error.dof
    return replace(error, shape=shape, distribution=name, dof=dof, terms=tuple(terms))


def changed(
    system: System,
    errors: Mapping[int, Error],
    pairs: Iterable[tuple[int, int, float]] = (),
) -> System:
    """The copulas are solved again, so that stated correlations survive a change of shape."""
    dependence = Dependence([errors.get(n, error) for n, error in enumerate(system.errors)])
    for block in system.blocks:
        for (i, a), (j, b) in itertools.combinations(enumerate(block.members), 2):
            dependence.correlate(a, b, float(block.correlation[i, j]))
        if block.is_group:
            dependence.groups[frozenset(block.members)] = block.dof
    dependence.pairs |= {frozenset((a, b)): r for a, b, r in pairs}
    return replace(system, errors=tuple(dependence.errors), blocks=dependence.blocks())


def with_effects(system: System, records: Records, effects: Mapping[int, Effect]) -> System:
    """Correlated sources change together."""
    chosen = dict(effects)
    for block in system.blocks:
        if stated := [effects[member] for member in block.members if member in effects]:
            chosen |= dict.fromkeys(block.members, stated[0])
    errors = (replace(e, effect=chosen.get(n, e.effect)) for n, e in enumerate(system.errors))
    new = set(chosen.values()) - {SYSTEMATIC, *system.draw_groups}
    groups = {effect: draw_groups(effect, records)[0][system.rows] for effect in new}
    return replace(system, errors=tuple(errors), draw_groups={**system.draw_groups, **groups})


def acting(system: System) -> list[int]:
    """The errors that have a size and that some output depends on."""
    used = {leaf for t in system.outputs.values() for leaf in system.graph.leaves_of(t.node)}
    return [
        number
        for number, error in enumerate(system.errors)
        if any(term.leaf in used and np.any(term.scale) for term in error.terms)
    ]
