"""A scenario resolved into numbers: chains inlined, sizes evaluated and units converted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.model.distributions.standard import Distribution, Gaussian, extent
from mcunc.model.equations.graph import Graph
from mcunc.model.scenario.correlation import (
    ErrorCorrelation,
)


@dataclass(frozen=True, eq=False)
class InputQuantity:
    """An input quantity in its own unit. In the graph its value is factor·estimate + offset."""

    name: str
    unit: str
    estimate: Values
    factor: float = 1.0
    offset: float = 0.0
    turn: float = 0.0  # a whole turn in the graph's unit, if the readings are unwrapped angles


@dataclass(frozen=True, eq=False)
class Term:
    """What a source adds to one input quantity: scale·(draw - mean of the distribution).

    The scale is `coefficient`, times `basis` where it changes from record to record. Sources
    that share a basis can be summed once for all the records.
    """

    input_index: int
    coefficient: float
    basis: Floats | None = None

    @property
    def scale(self) -> Values:
        return self.coefficient if self.basis is None else self.coefficient * self.basis


@dataclass(frozen=True, eq=False)
class Labelled:
    """Something that belongs to one source of one input, and is labelled like "R.calibration"."""

    input: str
    source: str
    alias: str = field(default="", kw_only=True, repr=False)  # from the input's `label`

    @property
    def key(self) -> str:
        """The name by which scenarios and Datasets refer to the source, like "R.calibration"."""
        return ".".join(filter(None, (self.input, self.source)))

    @property
    def label(self) -> str:
        """The name that reports show. It is the key, unless the input has a label."""
        return self.alias or self.key


def in_words(distribution: str) -> str:
    """Return "skew normal" for "skew_normal". A call such as "gumbel_l(8, 1)" stays as it is."""
    return distribution if "(" in distribution else distribution.replace("_", " ")


@dataclass(frozen=True, eq=False)
class Variate(Labelled):
    """The random variable of one source (GUM C.2.2)."""

    identity: tuple[str, str, str]  # keys its draws: its scenario's key, the input, the source
    distribution_name: str
    distribution: Distribution
    dof: float
    type: str
    effect: ErrorCorrelation
    terms: tuple[Term, ...]
    limit: float | None = None  # the half-width or the expanded uncertainty, over the scale
    origin: str = ""  # the identity of the chained or included scenario that states it


@dataclass(frozen=True, eq=False)
class Block:
    """Sources that are correlated with one another. `factor` mixes independent normal draws.

    A group's sources were observed together, and follow a multivariate t (JCGM 102 5.3.2).
    """

    members: tuple[int, ...]
    correlation: Floats
    factor: Floats
    dof: float
    is_group: bool
    as_copula: frozenset[frozenset[int]] = frozenset()  # pairs whose r is the copula's parameter
    is_table: bool = False  # whether the sources are joint samples, which share one drawn row
    is_factored: bool = False  # whether `factor` was stated, and is more exact than `correlation`


@dataclass(frozen=True)
class OutputQuantity:
    """An output, whose node gives it in its own unit."""

    node: int
    unit: str
    limits: tuple[float, float] | None = None
    withheld: str = ""  # the unit that it would have, if its unitless factors were pure numbers


@dataclass(frozen=True, eq=False)
class System:
    """A measurement model with its input quantities and their sources, ready to be evaluated."""

    graph: Graph
    inputs: tuple[InputQuantity, ...]
    variates: tuple[Variate, ...]
    blocks: tuple[Block, ...]
    outputs: Mapping[str, OutputQuantity]
    equations: tuple[tuple[str, int], ...] = ()  # each one's text and node, for messages
    warnings: tuple[str, ...] = ()
    # A series has only its valid records here; `rows` says which of the data's they are.
    rows: Ints | None = None
    draw_groups: Mapping[ErrorCorrelation, Ints] = field(default_factory=dict)
    flagged: Flags | None = None
    # Each input by its name. The node of a chained input holds the whole chain.
    named: Mapping[str, OutputQuantity] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return 1 if self.rows is None else len(self.rows)

    @property
    def estimates(self) -> list[Values]:
        """Return the estimate of each input quantity, in the graph's units."""
        return [
            leaf.estimate
            if (leaf.factor, leaf.offset) == (1, 0)
            else leaf.estimate * leaf.factor + leaf.offset
            for leaf in self.inputs
        ]

    @cached_property
    def input_uncertainties(self) -> list[Values]:
        """Return a rough u of each input quantity in the graph's units, ignoring correlations."""
        variances: list[Values] = [0.0] * len(self.inputs)
        for variate in self.variates:
            spread = variate.distribution.linear_u
            if np.isinf(spread):  # take the half-width that holds 68 %
                spread = float(np.ptp(extent(variate.distribution, 0.16))) / 2
            for term in variate.terms:
                u = term.scale * spread * self.inputs[term.input_index].factor
                variances[term.input_index] = variances[term.input_index] + u**2
        return [np.sqrt(variance) for variance in variances]

    @property
    def acting(self) -> list[int]:
        """Return the indices of the variates that have a size and reach some output."""
        used = {leaf for t in self.outputs.values() for leaf in self.graph.inputs_of(t.node)}
        return [
            number
            for number, variate in enumerate(self.variates)
            if any(term.input_index in used and np.any(term.scale) for term in variate.terms)
        ]

    def keeping(self, used: set[int]) -> "System":
        """Return the system without the arrays of the input quantities that are not `used`."""
        leaves = (x if n in used else replace(x, estimate=0.0) for n, x in enumerate(self.inputs))
        variates = (
            replace(
                e,
                terms=tuple(
                    t if t.input_index in used else Term(t.input_index, 0.0) for t in e.terms
                ),
            )
            for e in self.variates
        )
        return replace(self, inputs=tuple(leaves), variates=tuple(variates))

    def with_outputs(self, nodes: Iterable[int], graph: Graph | None = None) -> "System":
        """Return the system with these nodes as its outputs, which are named by number."""
        outputs = {str(number): OutputQuantity(node, "") for number, node in enumerate(nodes)}
        return replace(self, outputs=outputs, graph=graph or self.graph)

    @cached_property
    def independent_sets(self) -> tuple[Block, ...]:
        """Return the blocks, and every other source as a block of one."""
        joined = {member for block in self.blocks for member in block.members}
        one = np.ones((1, 1))
        singles = (
            Block((number,), one, one, variate.dof, is_group=False)
            for number, variate in enumerate(self.variates)
            if number not in joined
        )
        return (*self.blocks, *singles)

    def is_normal(self, block: Block) -> bool:
        """Return whether the sources of a block are jointly normal."""
        distributions = {self.variates[member].distribution for member in block.members}
        return distributions == {Gaussian()} and not block.is_group

    def at(self, chosen: Ints | Flags | slice | int) -> "System":
        """Return the system for some of its records. An integer gives a single measurement."""
        cut: dict[int, Values] = {}

        def take(values: Values) -> Values:
            if np.ndim(values) == 0:
                return values
            if id(values) not in cut:  # a shared basis stays shared
                cut[id(values)] = values[chosen]
            return cut[id(values)]

        single = isinstance(chosen, int)

        def term_at(term: Term) -> Term:
            if single and term.basis is not None:
                return Term(term.input_index, term.coefficient * float(take(term.basis)))
            return replace(term, basis=take(term.basis))

        return replace(
            self,
            inputs=tuple(replace(leaf, estimate=take(leaf.estimate)) for leaf in self.inputs),
            variates=tuple(replace(e, terms=tuple(map(term_at, e.terms))) for e in self.variates),
            rows=None if single else take(self.rows),
            draw_groups={} if single else {k: take(v) for k, v in self.draw_groups.items()},
            flagged=None if single else take(self.flagged),
        )
