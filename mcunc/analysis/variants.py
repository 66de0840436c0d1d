"""Variants of a System with another distribution, correlation or error correlation."""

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
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    ErrorCorrelation,
)
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.source import Source, distribution_name
from mcunc.model.system.dependence import Dependence
from mcunc.model.system.sizing import Sizer
from mcunc.model.system.system import System, Variate
from mcunc.model.system.values import ValueTable

SAME_U, SAME_LIMIT = "same u", "same limit"
UNBOUNDED_DIVISOR = 2.0  # the limit of an unbounded distribution is taken as U with k = 2


def _source_keys(name: str, numbers: list[float], relative_u: float) -> dict[str, Any] | None:
    """Return the keys that state distribution `name`, with parameters `numbers`, for a value of 1.

    Return None if the form of the distribution depends on `relative_u`, and that is out of range.
    """
    entry = DISTRIBUTIONS[name]
    wanted = list(inspect.signature(entry.named).parameters) if entry.named else list(entry.needs)
    if wanted in (["bounds"], ["samples"]):
        raise InputError(f"a {name} distribution needs more than a size; state it in the scenario")
    if len(numbers) != len(wanted):
        form = f'({", ".join(wanted)}), like "t(5)" or "trapezoid(0.5)"' if wanted else ""
        raise InputError(f"write {name}{form}")
    if entry.named:
        return entry.named(*numbers)
    # The skewness of a positive distribution, such as the lognormal, follows from u / mean.
    u = relative_u if entry.sizes and "mean" in entry.may_have else 1.0
    stated = dict(zip(wanted, numbers, strict=True)) | dict.fromkeys(entry.sizes[:1], u)
    return stated if 0 < u <= 10 else None


def named_distribution(text: str, relative_u: float = 0.1) -> standard.Distribution | None:
    """Return the distribution that a text such as "triangular" or "t(5)" names.

    `relative_u` is u / value, which sets the form of a positive distribution such as the lognormal.
    Return None if such a distribution cannot have this relative uncertainty.
    """
    match = re.fullmatch(r"\s*([^()]*?)\s*(?:\(([^()]*)\))?\s*", text)
    name = distribution_name("distribution", match[1] if match else text)
    words = (match[2] or "").replace(",", " ").split() if match else []
    stated = _source_keys(name, [fields.number(text, word) for word in words], relative_u)
    if stated is None:
        return None
    with located(text):
        source = Source(distribution=name, **stated)
        return Sizer(source, ValueTable(None), 1.0, None).resolve().shape


def with_distribution(system: System, variate: Variate, name: str, held: str) -> Variate | None:
    """Return `variate` with the distribution `name` in place of the stated one.

    `held` says what is kept: the standard uncertainty (SAME_U), or the stated half-width or
    expanded uncertainty (SAME_LIMIT). Return None if the source has that distribution already, or
    cannot take it.
    """
    term = variate.terms[0]
    with np.errstate(all="ignore"):
        relative_u = (
            np.abs(term.scale)
            * variate.distribution.linear_u
            / system.inputs[term.input_index].estimate
        )
    distribution = named_distribution(
        name, float(np.nanmedian(relative_u)) if np.isfinite(relative_u).any() else 0.0
    )
    is_normal = standard.is_students(variate.distribution) and distribution == standard.Gaussian()
    if (
        distribution is None
        or distribution == variate.distribution
        or is_normal
        or variate.effect.factor is not None
    ):
        return None
    u = variate.distribution.linear_u
    if held == SAME_LIMIT:
        if variate.limit is None:
            return None
        u = variate.limit * (
            distribution.linear_u if distribution.has_half_width else 1 / UNBOUNDED_DIVISOR
        )
    terms = (
        replace(t, coefficient=t.coefficient * u / distribution.linear_u) for t in variate.terms
    )
    dof = distribution.moments if standard.is_students(distribution) else variate.dof
    if bias := variate.distribution.bias:
        distribution = standard.Biased(distribution, bias * distribution.linear_u / u)
    return replace(
        variate, distribution=distribution, distribution_name=name, dof=dof, terms=tuple(terms)
    )


def with_variates(
    system: System,
    variates: Mapping[int, Variate],
    pairs: Iterable[tuple[int, int, float]] = (),
) -> System:
    """Return `system` with some variates replaced, and with further correlations.

    `variates` is keyed by the index in `system.variates`. Each of `pairs` is two such indices and a
    correlation coefficient. The copulas are solved again, so that a stated correlation still holds
    after a change of distribution. Raise InputError if a correlation cannot be reached.
    """
    dependence = Dependence([variates.get(n, variate) for n, variate in enumerate(system.variates)])
    for block in system.blocks:
        for (i, a), (j, b) in itertools.combinations(enumerate(block.members), 2):
            dependence.correlate(a, b, float(block.correlation[i, j]))
        dependence.as_copula |= block.as_copula
        if block.is_group:
            dependence.groups[frozenset(block.members)] = block.dof
    dependence.pairs |= {frozenset((a, b)): r for a, b, r in pairs}
    return replace(system, variates=tuple(dependence.variates), blocks=dependence.blocks())


def with_effects(
    system: System, records: Records, effects: Mapping[int, ErrorCorrelation]
) -> System:
    """Return `system` with other error correlations between its `records`.

    `effects` is keyed by the index in `system.variates`. Sources that are correlated with one
    another all take the new error correlation.
    """
    effects = {
        n: effect if effect == RANDOM else effect.resolved(records) for n, effect in effects.items()
    }
    chosen = dict(effects)
    for block in system.blocks:
        if stated := [effects[member] for member in block.members if member in effects]:
            chosen |= dict.fromkeys(block.members, stated[0])
    variates = (
        replace(variate, effect=chosen.get(n, variate.effect))
        for n, variate in enumerate(system.variates)
    )
    added = set(chosen.values()) - {SYSTEMATIC, *system.draw_groups}
    groups = {effect: effect.groups(records)[0][system.rows] for effect in added}
    return replace(system, variates=tuple(variates), draw_groups={**system.draw_groups, **groups})
