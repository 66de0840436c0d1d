"""What is made larger or smaller to reach a target: one source, or all of them in step."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mcunc.base.errors import InputError
from mcunc.base.rounding import last_place
from mcunc.distributions import shapes
from mcunc.scenario.scenario import Scenario
from mcunc.system.system import System, Variate
from mcunc.system.variants import changed, named_shape

_SHAPED_BY_SIZE = ("lognormal", "gamma")


def standard_uncertainty(variate: Variate) -> float:
    """A source that acts on several leaves counts where it is largest."""
    return max(abs(term.coefficient) for term in variate.terms) * variate.shape.linear_u


def with_u(variate: Variate, u: float, shape: shapes.Distribution | None = None) -> Variate:
    shape = shape or (variate.shape if variate.shape.linear_u else shapes.Gaussian())
    largest = max(abs(term.coefficient) for term in variate.terms)
    terms = (
        replace(t, coefficient=u / shape.linear_u * (t.coefficient / largest if largest else 1))
        for t in variate.terms
    )
    return replace(variate, shape=shape, terms=tuple(terms))


def _shape_at(system: System, variate: Variate, u: float) -> shapes.Distribution | None:
    """A positive distribution takes its skew from its relative u. The others keep their shape."""
    if variate.distribution not in _SHAPED_BY_SIZE or not u:
        return None
    term = variate.terms[0]
    is_scaled_by_value = isinstance(variate.shape, shapes.Positive)
    value = term.coefficient if is_scaled_by_value else system.leaves[term.leaf].estimate
    shape = named_shape(variate.distribution, u / abs(float(value)))
    if shape is None:
        raise InputError(f"{variate.label} cannot be {variate.distribution} at that size")
    return shape


def restated(scenario: Scenario, variate: Variate, u: float | None) -> str:
    """In the source's own terms and rounded down, where its size is one number or percentage."""
    now, entry = standard_uncertainty(variate), scenario.inputs.get(variate.input)
    source = next((s for s in entry.sources if s.name == variate.source), None) if entry else None
    if not (source and source.size_key and now and u and u < math.inf) or source.bounds or source.d:
        return ""
    match = re.fullmatch(
        r"\s*([0-9.]+(?:e-?[0-9]+)?) *(%?)\s*", str(getattr(source, source.size_key))
    )
    if match is None:
        return ""
    size = float(match[1]) * u / now
    place = 10.0 ** last_place(size, 3)
    return f"{source.size_key} {math.floor(size / place) * place:.6g}{match[2]}"


@dataclass(frozen=True, eq=False)
class Lever:
    """At a `size`, each variate's standard uncertainty is that size times its weight."""

    system: System  # with one output
    weights: Mapping[int, float]
    stated: float

    @classmethod
    def of_source(cls, system: System, number: int) -> "Lever":
        return cls(system, {number: 1.0}, standard_uncertainty(system.variates[number]))

    @classmethod
    def of_all(cls, system: System, numbers: list[int]) -> "Lever":
        return cls(system, {n: standard_uncertainty(system.variates[n]) for n in numbers}, 1.0)

    def at(self, size: float) -> System:
        system, variates = self.system, list(self.system.variates)
        for n, weight in self.weights.items():
            u = size * weight
            variates[n] = with_u(variates[n], u, _shape_at(system, variates[n], u))
        resized = replace(system, variates=tuple(variates))
        joined = (member for block in system.blocks for member in block.members)
        is_reshaped = any(variates[n].shape != system.variates[n].shape for n in joined)
        return changed(resized, {}) if is_reshaped else resized
