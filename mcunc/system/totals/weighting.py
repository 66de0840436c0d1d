"""A weighted mean of Celsius values, like mean(G*T)/mean(G), is a temperature again."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from mcunc.equations.expression import Step
from mcunc.equations.lowering import Lowering
from mcunc.equations.quantity import COLDEST, Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.units import KELVIN
from mcunc.system.totals.terms import Term


class WeightedLowering(Lowering):
    """A product is one if it rises by a kelvin when each of its Celsius inputs does."""

    def __init__(
        self, reader: Reader, names: Mapping[str, Quantity], terms: Mapping[str, Term]
    ) -> None:
        super().__init__(reader, names)
        self.terms, self.temperatures = terms, set[int]()

    def _as_temperature(self, q: Quantity) -> Quantity:
        used = {name: self.terms[name] for name in map(str, self.graph.leaves_of(q.node))}
        scales = {name: term.scale for name, term in used.items() if term.scale}
        if not scales:
            return q
        rows = reduce(np.intersect1d, (term.rows for term in used.values()))
        by_term = {name: term.as_stated_and_warmer(rows) for name, term in used.items()}
        stated, warmer = np.broadcast_to(self.graph.evaluate(by_term, [q.node])[q.node], 2)
        if not (stated > COLDEST and math.isclose(warmer - stated, 1, rel_tol=1e-7)):
            return q
        name, scale = next(iter(scales.items()))
        number = self.graph.scaled(q.node, 1 / scale.factor, -scale.offset / scale.factor)
        self.temperatures.add(q.node)
        self.reader.tell(f"{name} is weighted, and gives a temperature in {scale}")
        found = Quantity.named(name, q.node, number, scale, math.nan, exact=False)
        return replace(found, celsius="the weighted mean")

    def _step(self, step: Step, args: list[Quantity]) -> Quantity:
        q = super()._step(step, args)
        is_open = q.unit.dimension == KELVIN.dimension and q.temperatures is None and not q.celsius
        return self._as_temperature(q) if is_open and step.op in ("*", "/") else q

    def unweighted(self, node: int) -> set[str]:
        """The terms that reach a node other than through such a mean."""
        nodes = (self.graph.nodes[n] for n in self.graph.ancestry([node], self.temperatures))
        return {own.payload for own in nodes if own.op == "leaf"}
