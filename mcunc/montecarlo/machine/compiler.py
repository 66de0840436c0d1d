"""Translate a System into lines for the sampling machine.

Sums and constant factors are carried as symbols for as long as possible, so that most of a
radiometer equation folds into two or three passes over the draws.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Values
from mcunc.distributions.shapes import Distribution, Gaussian, StudentRadius, Trapezoid
from mcunc.equations.operations import OPERATIONS
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.program import Assembler
from mcunc.scenario.source import Effect
from mcunc.system.system import Block, System, Term, Variate

_RECTANGLE = Trapezoid(1.0)
_LONGEST_SUM = 24
_MULTIPLIED_POWERS = 16


class Affine(NamedTuple):
    """constant + the sum of weight times register."""

    constant: Values
    terms: dict[int, Values]

    def times(self, factor: Values) -> "Affine":
        return Affine(self.constant * factor, {r: w * factor for r, w in self.terms.items()})

    def plus(self, other: "Affine") -> "Affine":
        terms = dict(self.terms)
        for register, weight in other.terms.items():
            terms[register] = terms[register] + weight if register in terms else weight
        return Affine(self.constant + other.constant, terms)


def _plain(register: int) -> Affine:
    return Affine(0.0, {register: 1.0})


class Compiler:
    def __init__(self, assembler: Assembler, system: System) -> None:
        self.assembler, self.system = assembler, system
        self._block_of = {member: block for block in system.blocks for member in block.members}
        # Decaying errors that are not all normal jump, and those of one block jump together.
        self._clocks = {
            system.variates[member].identity: (*system.variates[block.members[0]].identity, "jumps")
            for block in system.independent_sets
            if system.variates[block.members[0]].effect.decays and not system.is_normal(block)
            for member in block.members
        }
        self._terms: dict[int, list[tuple[int, Term]]] = {}
        # In order of identity, so that the order of the inputs does not change the rounding.
        for number in sorted(
            range(len(system.variates)), key=lambda n: system.variates[n].identity
        ):
            for term in system.variates[number].terms:
                if term.coefficient:
                    self._terms.setdefault(term.leaf, []).append((number, term))

    def add_outputs(self, nodes: Sequence[int]) -> None:
        graph = self.system.graph
        needed = graph.ancestry(nodes)
        uses = Counter([*nodes, *(arg for number in needed for arg in graph.nodes[number].args)])
        values: dict[int, Affine] = {}
        with np.errstate(all="ignore"):
            for number in needed:
                op, args, payload = graph.nodes[number]
                if op == "constant":
                    value = Affine(np.float64(payload), {})
                elif op == "leaf":
                    value = self._leaf(payload)
                else:
                    value = self._apply(op, [values[arg] for arg in args])
                if len(value.terms) > (1 if uses[number] > 1 else _LONGEST_SUM):
                    value = self._shortened(value)
                values[number] = value
        for node in nodes:
            self.assembler.output(self._register(values[node]))

    def _register(self, value: Affine) -> int:
        if len(value.terms) == 1 and np.ndim(value.constant) == 0 and value.constant == 0:
            ((register, weight),) = value.terms.items()
            if np.ndim(weight) == 0 and weight == 1:
                return register
        return self.assembler.sum(value.constant, value.terms)

    def _shortened(self, value: Affine) -> Affine:
        """The same value with one term."""
        if len(value.terms) == 1:
            return value
        return Affine(value.constant, {self.assembler.sum(0.0, value.terms): 1.0})

    def _shaped(self, uniform: int, shape: Distribution) -> int:
        return uniform if shape == _RECTANGLE else self.assembler.shaped(uniform, shape)

    def _independent(self, variate: Variate, shape: Distribution, *purpose: str) -> int:
        stream = (*variate.identity, *purpose)
        if variate.effect.matrix and self.assembler.records is not None:
            assert shape == Gaussian()
            return self.assembler.mixed(stream, variate.effect)
        if not variate.effect.decays or self.assembler.records is None:
            return self._shaped(self.assembler.uniform(stream, variate.effect), shape)
        clock = self._clocks.get(variate.identity)
        drawn = self.assembler.decaying(stream, variate.effect, clock)
        return drawn if clock is None else self._shaped(drawn, shape)

    def _dependent(self, number: int, block: Block) -> int:
        variates, assembler = self.system.variates, self.assembler
        weights = block.factor[block.members.index(number)]
        mixed = {
            self._independent(variates[member], Gaussian()): float(weight)
            for member, weight in zip(block.members, weights, strict=True)
            if weight
        }
        normal = self._register(Affine(0.0, mixed))
        if block.is_group:
            radius = self._independent(
                variates[block.members[0]], StudentRadius(block.dof), "radius"
            )
            return assembler.emit(kernels.PRODUCT, [normal, radius], [0.0, 1.0, 0.0, 1.0])
        if variates[number].shape == Gaussian():
            return normal
        return self._shaped(assembler.emit(kernels.TO_UNIFORM, [normal]), variates[number].shape)

    def _leaf(self, number: int) -> Affine:
        leaf = self.system.leaves[number]
        centre = np.asarray(leaf.estimate, dtype=float)[()]
        parts: dict[tuple[Effect, int], tuple[Values, dict[int, Values]]] = {}
        for index, term in self._terms.get(number, ()):
            variate, block = self.system.variates[index], self._block_of.get(index)
            draw = (
                self._dependent(index, block)
                if block
                else self._independent(variate, variate.shape)
            )
            basis = 1.0 if term.basis is None else term.basis
            weights = parts.setdefault((variate.effect, id(term.basis)), (basis, {}))[1]
            weights[draw] = weights.get(draw, 0.0) + term.coefficient
            if variate.shape.mean:
                centre = centre - term.scale * variate.shape.mean
        value = Affine(centre, {})
        for basis, weights in parts.values():
            value = value.plus(self._shortened(Affine(0.0, weights)).times(basis))
        return value.times(leaf.factor).plus(Affine(leaf.offset, {}))

    def _operand(self, value: Affine) -> tuple[int, list[Values]]:
        value = self._shortened(value)
        ((register, weight),) = value.terms.items()
        return register, [value.constant, weight]

    def _pair(self, op: int, a: Affine, b: Affine) -> Affine:
        (first, of_first), (second, of_second) = self._operand(a), self._operand(b)
        return _plain(self.assembler.emit(op, [first, second], [*of_first, *of_second]))

    def _pace(self, value: Affine) -> Effect:
        return self.assembler.pace(list(value.terms), [value.constant, *value.terms.values()])

    def _product(self, a: Affine, b: Affine) -> Affine:
        if not a.terms or not b.terms:
            return a.times(b.constant) if a.terms else b.times(a.constant)
        return self._pair(kernels.PRODUCT, a, b)

    def _quotient(self, a: Affine, b: Affine) -> Affine:
        if not b.terms:
            return Affine(a.constant / b.constant, {r: w / b.constant for r, w in a.terms.items()})
        if a.terms and self._pace(a) == self._pace(b):
            return self._pair(kernels.QUOTIENT, a, b)
        register, scalars = self._operand(b)
        return self._product(
            a, _plain(self.assembler.emit(kernels.RECIPROCAL, [register], scalars))
        )

    def _power(self, base: Affine, exponent: int) -> Affine:
        if exponent < 0:
            return self._quotient(Affine(1.0, {}), self._power(base, -exponent))
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._product(half, half)
        return self._product(square, base) if exponent % 2 else square

    def _apply(self, op: str, args: list[Affine]) -> Affine:
        if not any(arg.terms for arg in args):
            return Affine(OPERATIONS[op].value(*(arg.constant for arg in args)), {})
        if op in ("add", "sub"):
            return args[0].plus(args[1] if op == "add" else args[1].times(-1.0))
        if op in ("mul", "div"):
            return self._product(*args) if op == "mul" else self._quotient(*args)
        is_fixed = op == "pow" and not args[1].terms and np.ndim(args[1].constant) == 0
        if is_fixed and abs(exponent := args[1].constant) in range(1, _MULTIPLIED_POWERS + 1):
            return self._power(self._shortened(args[0]), int(exponent))
        registers = [self._register(arg) for arg in args]
        return _plain(self.assembler.emit(getattr(kernels, OPERATIONS[op].opcode), registers))
