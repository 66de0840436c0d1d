"""The `System`: a measurement model and its uncertainties as numbers, ready to be evaluated.

The model is a graph of elementary operations, and a node is the index of one operation in the
graph. The graph computes in SI units, unless the model converts no units. A record is one row of
the data of a series; a single measurement has no records.
"""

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
    """An input quantity, with its estimate in the unit that the user stated.

    The model's graph computes with factor·estimate + offset. For 20 degC, `factor` is 1 and
    `offset` is 273.15. In a series, `estimate` may be an array with one value for each record.
    """

    name: str
    unit: str
    estimate: Values
    factor: float = 1.0
    offset: float = 0.0
    turn: float = 0.0  # a whole turn in the graph's unit, if the readings are unwrapped angles


@dataclass(frozen=True, eq=False)
class Term:
    """The error that one source of uncertainty adds to one input quantity.

    The error is scale·(x - mean of x), in the input's unit, where x is a draw from the source's
    distribution. The scale is `coefficient`, or `coefficient` times the array `basis` if the scale
    varies by record. For "2%" of a column, `coefficient` is 0.02 and `basis` is the column.
    """

    input_index: int
    coefficient: float
    basis: Floats | None = None

    @property
    def scale(self) -> Values:
        """The factor that turns a draw of the unscaled distribution into an error of the input.

        It is in the input's unit, and is a number or an array of shape (records,).
        """
        return self.coefficient if self.basis is None else self.coefficient * self.basis


@dataclass(frozen=True, eq=False)
class Labelled:
    """A base class for objects that are named by an input quantity and one of its sources."""

    input: str
    source: str
    alias: str = field(default="", kw_only=True, repr=False)  # from the input's `label`

    @property
    def key(self) -> str:
        """The name by which scenarios and Datasets refer to the source, like "R.calibration"."""
        return ".".join(filter(None, (self.input, self.source)))

    @property
    def label(self) -> str:
        """The name that reports show for a source of uncertainty, such as "R.calibration".

        If the user gave the input a display label, the name is built from that label instead.
        """
        return self.alias or self.key


def in_words(distribution: str) -> str:
    """Return the name of a distribution for display, such as "skew normal" for "skew_normal".

    A SciPy distribution such as "gumbel_l(8, 1)" is returned unchanged.
    """
    return distribution if "(" in distribution else distribution.replace("_", " ")


@dataclass(frozen=True, eq=False)
class Variate(Labelled):
    """The random variable of one source of uncertainty (GUM C.2.2).

    `distribution` is in standard form, such as the normal distribution with u = 1. `terms` has the
    scale factor for each input quantity that the source affects. `type` is the type of evaluation,
    "A" or "B". `effect` says how the source's errors are correlated between the records of a
    series.
    """

    identity: tuple[str, str, str]  # seeds the draws: (scenario key, input name, source name)
    distribution_name: str
    distribution: Distribution
    dof: float
    type: str
    effect: ErrorCorrelation
    terms: tuple[Term, ...]
    limit: float | None = None  # the half-width or expanded uncertainty, divided by the scale
    origin: str = ""  # the identity of the chained or included scenario that states it


@dataclass(frozen=True, eq=False)
class Block:
    """A group of sources of uncertainty that are correlated with each other, and with no others.

    `members` has the indices of the sources in the model, and `correlation` is their correlation
    matrix.
    """

    # `factor` turns independent normal draws z into the correlated draws factor @ z. If `is_group`
    # is true, the sources come from the same observations or fit, and follow a multivariate
    # t-distribution with `dof` degrees of freedom (JCGM 102 5.3.2).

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
    """An output quantity of a measurement model, with its unit and its tolerance limits.

    `node` is the index of the operation in the model's graph that computes the output in `unit`.
    `limits` is (low, high) in the same unit, or None.
    """

    node: int
    unit: str
    limits: tuple[float, float] | None = None
    withheld: str = ""  # the probable unit, if a factor without a unit leaves `unit` unknown


@dataclass(frozen=True, eq=False)
class System:
    """A measurement model with its input quantities and sources of uncertainty, ready to evaluate.

    In a series of measurements, an estimate or an uncertainty may be an array with one element for
    each valid record.
    """

    # `graph` computes the outputs from the inputs. `variates` has one random variable for each
    # source of uncertainty, and `blocks` has the groups of correlated sources. In a series,
    # `draw_groups` says which records have correlated errors, and `flagged` marks the records that
    # got a warning from one of the user's checks.

    graph: Graph
    inputs: tuple[InputQuantity, ...]
    variates: tuple[Variate, ...]
    blocks: tuple[Block, ...]
    outputs: Mapping[str, OutputQuantity]
    equations: tuple[tuple[str, int], ...] = ()  # (text, node) of each equation, for messages
    warnings: tuple[str, ...] = ()
    # The index of each valid record in the data, or None for a single measurement.
    rows: Ints | None = None
    draw_groups: Mapping[ErrorCorrelation, Ints] = field(default_factory=dict)
    flagged: Flags | None = None
    # The node and unit of each input, by name. This includes inputs that are the result of another
    # scenario.
    named: Mapping[str, OutputQuantity] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of valid records, or 1 for a single measurement."""
        return 1 if self.rows is None else len(self.rows)

    @property
    def estimates(self) -> list[Values]:
        """The estimate of each input quantity, in SI units unless the model converts no units."""
        return [
            quantity.estimate
            if (quantity.factor, quantity.offset) == (1, 0)
            else quantity.estimate * quantity.factor + quantity.offset
            for quantity in self.inputs
        ]

    @cached_property
    def input_uncertainties(self) -> list[Values]:
        """An approximate standard uncertainty of each input quantity.

        The input's sources of uncertainty are added in quadrature, and their correlations are
        ignored. The results are in SI units, unless the model converts no units.
        """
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
        """The indices of the sources of uncertainty that can affect an output.

        Such a source has a non-zero uncertainty, on an input that some output depends on.
        """
        used = {
            quantity for t in self.outputs.values() for quantity in self.graph.inputs_of(t.node)
        }
        return [
            number
            for number, variate in enumerate(self.variates)
            if any(term.input_index in used and np.any(term.scale) for term in variate.terms)
        ]

    def keeping(self, used: set[int]) -> "System":
        """Return a copy in which each input quantity whose index is not in `used` is exactly zero.

        The copy holds no arrays for the unused inputs, which saves memory.
        """
        quantities = (
            x if n in used else replace(x, estimate=0.0) for n, x in enumerate(self.inputs)
        )
        variates = (
            replace(
                e,
                terms=tuple(
                    t if t.input_index in used else Term(t.input_index, 0.0) for t in e.terms
                ),
            )
            for e in self.variates
        )
        return replace(self, inputs=tuple(quantities), variates=tuple(variates))

    def with_outputs(self, nodes: Iterable[int], graph: Graph | None = None) -> "System":
        """Return a copy of the model whose outputs are other results, such as intermediate values.

        `nodes` has their indices in the graph of operations. The new outputs are named "0", "1" and
        so on, and have no unit. If `graph` is given, it replaces the model's graph.
        """
        outputs = {str(number): OutputQuantity(node, "") for number, node in enumerate(nodes)}
        return replace(self, outputs=outputs, graph=graph or self.graph)

    @cached_property
    def independent_sets(self) -> tuple[Block, ...]:
        """All sources of uncertainty, divided into groups that are independent of each other.

        The groups of correlated sources come first. Each other source then forms a group by itself.
        """
        joined = {member for block in self.blocks for member in block.members}
        one = np.ones((1, 1))
        singles = (
            Block((number,), one, one, variate.dof, is_group=False)
            for number, variate in enumerate(self.variates)
            if number not in joined
        )
        return (*self.blocks, *singles)

    def is_normal(self, block: Block) -> bool:
        """Return whether a group of correlated sources has a multivariate normal distribution."""
        distributions = {self.variates[member].distribution for member in block.members}
        return distributions == {Gaussian()} and not block.is_group

    def at(self, chosen: Ints | Flags | slice | int) -> "System":
        """Return the measurement model for only the `chosen` records of a series.

        `chosen` is a NumPy index into the model's valid records. An integer gives the model of a
        single measurement.
        """
        selected: dict[int, Values] = {}

        def take(values: Values) -> Values:
            if np.ndim(values) == 0:
                return values
            # Sources that share an array must still share one afterwards.
            if id(values) not in selected:
                selected[id(values)] = values[chosen]
            return selected[id(values)]

        single = isinstance(chosen, int)

        def term_at(term: Term) -> Term:
            if single and term.basis is not None:
                return Term(term.input_index, term.coefficient * float(take(term.basis)))
            return replace(term, basis=take(term.basis))

        return replace(
            self,
            inputs=tuple(
                replace(quantity, estimate=take(quantity.estimate)) for quantity in self.inputs
            ),
            variates=tuple(replace(e, terms=tuple(map(term_at, e.terms))) for e in self.variates),
            rows=None if single else take(self.rows),
            draw_groups={} if single else {k: take(v) for k, v in self.draw_groups.items()},
            flagged=None if single else take(self.flagged),
        )
