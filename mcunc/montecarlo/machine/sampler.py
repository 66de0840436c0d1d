"""Compute Monte Carlo draws of the output quantities,
for any range of trials and any records of a series.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.model.equations.graph import Graph
from mcunc.model.equations.operations import OPERATIONS
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
)
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.compiler import Assembler, Compiler, stream_key
from mcunc.montecarlo.machine.correlated import drawer_for
from mcunc.montecarlo.scheduling import stop_if_abandoned

SCRAMBLINGS = 32  # of Sobol' points; the scatter between them gives the standard errors
_LARGEST_SOBOL_BATCH = 2**16
_SOBOL_BITS = 30
_MOST_COMPILED_KNOTS = 16  # the machine computes every piece of a table, and NumPy searches for one


def sobol_batch(trials: int) -> int:
    """Return the number of Sobol' points in one batch, for a run of `trials` trials.

    A run consists of several batches, each randomised independently, so that their spread gives the
    standard errors. The result is a power of two.
    """
    return min(2 ** max(0, math.ceil(math.log2(trials / SCRAMBLINGS))), _LARGEST_SOBOL_BATCH)


def rounded_trials(trials: int, settings: Settings) -> int:
    """Return `trials`, rounded up to whole batches of points if Sobol' sampling is used."""
    if settings.sampler != "sobol":
        return trials
    batch = sobol_batch(trials)
    return -(-trials // batch) * batch


def _as_branches(graph: Graph, x: int, places: Floats, values: Floats) -> int:
    """Add operations to the model `graph` that compute np.interp(x, places, values).

    Unlike np.interp, these operations can be compiled, because they are only comparisons, `where`
    and arithmetic. `x` and the result are indices of operations in `graph`.
    """
    # The value of x must lie within the range of `places`.
    if len(places) == 2:
        slope = (values[1] - values[0]) / (places[1] - places[0])
        return graph.scaled(graph.scaled(x, 1, -places[0]), slope, values[0])
    middle = len(places) // 2
    left, right = (
        _as_branches(graph, x, places[part], values[part])
        for part in (slice(middle + 1), slice(middle, None))
    )
    return graph.apply("where", graph.apply("less", x, graph.constant(places[middle])), left, right)


def _with_tables_as_branches(graph: Graph, nodes: list[int]) -> tuple[Graph, list[int]]:
    """Rewrite the model's interpolations in short tables with `where` and arithmetic,
    so that they can be compiled.

    `graph` holds the model's equations as numbered operations, and `nodes` holds the numbers of the
    outputs. Return the rewritten versions of both.
    """
    needed = graph.ancestry(nodes)
    if not any(graph.nodes[number].op == "interp" for number in needed):
        return graph, nodes
    other, new = Graph(), dict[int, int]()
    for number in needed:
        op, args, payload = graph.nodes[number]
        if op == "interp" and len(args) // 2 <= _MOST_COMPILED_KNOTS:
            places, values = np.reshape([graph.nodes[arg].payload for arg in args[1:]], (-1, 2)).T
            x = other.apply("max", new[args[0]], other.constant(places[0]))
            x = other.apply("min", x, other.constant(places[-1]))
            new[number] = _as_branches(other, x, places, values)
        else:
            new[number] = other.intern(op, tuple(new[arg] for arg in args), payload)
    return other, [new[node] for node in nodes]


def _extents(system: System, needed: Sequence[int]) -> dict[int, tuple[bool, bool]]:
    """Find which intermediate results of a model vary between records,
    and which vary between trials.

    `needed` lists the numbers that identify the intermediate results. Return {number: (varies
    between records, varies between trials)}.
    """
    of_inputs = [(np.ndim(quantity.estimate) > 0, False) for quantity in system.inputs]
    for variate in system.variates:
        for term in (term for term in variate.terms if term.coefficient):
            by_record = term.basis is not None or variate.effect != SYSTEMATIC
            of_inputs[term.input_index] = (of_inputs[term.input_index][0] or by_record, True)
    extents: dict[int, tuple[bool, bool]] = {}
    for number in needed:
        op, args, payload = system.graph.nodes[number]
        parts = [of_inputs[payload]] if op == "leaf" else [extents[arg] for arg in args]
        extents[number] = any(part[0] for part in parts), any(part[1] for part in parts)
    return extents


def _has_kernel(op: str) -> bool:
    """Return whether the operation named `op`, such as "sqrt", can run in compiled code."""
    if op in OPERATIONS:
        return bool(OPERATIONS[op].opcode or OPERATIONS[op].sign)
    return op in ("leaf", "constant")


@dataclass(frozen=True)
class _NumpyStage:
    """The last steps of a measurement model, which NumPy evaluates because they cannot be compiled.

    Three things cannot be compiled: a user's Python function, an implicit equation, and
    interpolation in a long table. Any step that uses their results is evaluated by NumPy too.
    """

    graph: Graph
    drawn: dict[int, tuple[bool, bool]]  # the nodes that the machine gives, with their extents
    nodes: list[int]  # the outputs

    @classmethod
    def of(cls, system: System, nodes: list[int]) -> "_NumpyStage | None":
        graph, steps = system.graph, set[int]()
        ancestry = graph.ancestry(nodes)
        if all(_has_kernel(graph.nodes[number].op) for number in ancestry):
            return None
        extents = _extents(system, ancestry)
        for number, (_, by_trial) in extents.items():
            op, args, _ = graph.nodes[number]
            if op == "call" or (by_trial and not _has_kernel(op)) or steps.intersection(args):
                steps.add(number)
        if not steps:
            return None
        needed = sorted({*nodes, *(arg for n in steps for arg in graph.nodes[n].args)} - steps)
        drawn = [n for n in needed if graph.value_of(n) is None] or needed[:1]
        return cls(graph, {number: extents[number] for number in drawn}, nodes)

    def __call__(self, draws: Floats, out: Floats) -> None:
        """Evaluate the last steps of the model with NumPy, and write the outputs into `out`.

        `draws` holds the intermediate results that these steps need. Both arrays have the shape
        (records, quantities, trials).
        """
        given = {
            node: draws[: None if by_record else 1, column, : None if by_trial else 1]
            for column, (node, (by_record, by_trial)) in enumerate(self.drawn.items())
        }
        values = self.graph.evaluate((), self.nodes, given)
        for column, node in enumerate(self.nodes):
            out[:, column] = values[node]


class Sampler:
    """One or more measurement models, compiled so that their outputs can be drawn.

    The models must have the same records, and they use the same random numbers. The attribute
    `outputs` is the total number of output quantities. A Sampler never changes, so threads can
    share it. To draw trials, call Workspace(sampler, trials).draw.
    """

    def __init__(self, systems: Sequence[System], settings: Settings) -> None:
        first = systems[0]
        self.seed, self.is_sobol = settings.seed, settings.sampler == "sobol"
        self.outputs = sum(len(system.outputs) for system in systems)
        records = None if first.rows is None else first.size
        assembler = Assembler(self.seed, records, supplied=self.is_sobol)
        self._parts: list[tuple[int, _NumpyStage | None]] = []
        for system in systems:
            nodes = [output.node for output in system.outputs.values()]
            graph, nodes = _with_tables_as_branches(system.graph, nodes)
            compiled = replace(system, graph=graph)
            if stage := _NumpyStage.of(compiled, nodes):
                nodes = list(stage.drawn)
            Compiler(assembler, compiled).add_outputs(nodes)
            self._parts.append((len(nodes), stage))
        self.program = assembler.finish()
        self.draw_groups = {e: g for system in systems for e, g in system.draw_groups.items()}
        self.groups = np.zeros((first.size, len(self.program.effects)), dtype=np.int64)
        for column, effect in enumerate(self.program.effects):
            self.groups[:, column] = self.draw_groups.get(effect, 0)

    def sobol_points(self, number: int, batch: int) -> Floats:
        """Return `batch` randomised Sobol' points, with the shape (dimensions, batch).

        The coordinates lie between -1 and 1. Each `number` gives an independent randomisation.
        """
        from scipy.stats import qmc

        generator = np.random.default_rng(stream_key(self.seed, ("sobol", str(number))))
        points = qmc.Sobol(self.program.supplied, bits=_SOBOL_BITS, rng=generator).random(batch)
        return np.asarray(points.T * 2 + (2.0**-_SOBOL_BITS - 1))

    def finished(self, values: Floats) -> Floats:
        """Evaluate the model's uncompiled steps with NumPy, and return the outputs.

        `values` holds the results of the compiled steps. Both `values` and the result have the
        shape (records, quantities, trials).
        """
        if not any(stage for _, stage in self._parts):
            return values
        outputs = np.empty((len(values), self.outputs, values.shape[2]))
        start = filled = 0
        for count, stage in self._parts:
            part, width = values[:, start : start + count], len(stage.nodes) if stage else count
            if stage:
                stage(part, outputs[:, filled : filled + width])
            else:
                outputs[:, filled : filled + width] = part
            start, filled = start + count, filled + width
        return outputs


class Workspace:
    """Draws Monte Carlo trials of the models in `sampler`, and owns the arrays that this needs.

    `trials` is the number of trials in the whole run.
    """

    # With Sobol' sampling, the caller may give `points` to use in place of the Sobol' points. They
    # lie between -1 and 1, and have the shape (sources of uncertainty, trials).

    def __init__(self, sampler: Sampler, trials: int, points: Floats | None = None) -> None:
        self.sampler, self._batch, self._points = sampler, sobol_batch(trials), points
        self._space = np.empty(0)
        self._scalars = sampler.program.scalars.copy()
        self._drawn = np.zeros(len(sampler.program.effects), dtype=np.int64)
        self._held: tuple[int, int] | None = None
        self._drawers = [
            drawer_for(error, sampler.draw_groups[error.effect])
            for error in sampler.program.correlated
        ]

    def _supply(self, rows: Floats, first: int) -> None:
        """Fill `rows` with the points at which the model is sampled, starting at the trial `first`.

        These are the `points` that were given to the constructor, or else Sobol' points. `rows` has
        the shape (dimensions, trials).
        """
        batch, last = self._batch, first + rows.shape[1]
        if self._points is not None:
            rows[:] = self._points[:, first:last]
            return
        for number in range(first // batch, -(-last // batch)):
            low, high = max(first, number * batch), min(last, (number + 1) * batch)
            points = self.sampler.sobol_points(number, batch)
            rows[:, low - first : high - first] = points[:, low % batch :][:, : high - low]

    def draw(self, first: int, count: int, records: slice = slice(None)) -> Floats:
        """Return the outputs in `count` trials, starting at the trial number `first`.

        The result has the shape (records, outputs, trials), and the next call overwrites it. Each
        output is in its declared unit, and is NaN where the model is undefined.
        """
        stop_if_abandoned()
        program, groups = self.sampler.program, self.sampler.groups[records]
        # Where each kind of place starts in the memory.
        rows = program.temporaries * kernels.STRIP
        outputs = rows + program.rows * count
        correlated = outputs + len(groups) * program.outputs * count
        end = correlated + len(groups) * len(self._drawers) * count
        if end > len(self._space):
            space = np.empty(end + 8)
            self._space, self._held = space[-space.ctypes.data % 64 // 8 :], None  # aligned
        resume, self._held = self._held == (first, count), (first, count)
        if program.supplied and not resume:
            self._supply(self._space[rows:outputs].reshape(-1, count)[: program.supplied], first)
        for number, drawer in enumerate(self._drawers):
            out, stride = self._space[correlated + number * count : end], len(self._drawers) * count
            drawer.draw(out, stride, range(first, first + count), records)
        kernels.run(
            program.code,
            program.segments,
            program.data,
            program.keys,
            program.slots,
            program.columns[records],
            groups,
            self._drawn,
            resume,
            self._scalars,
            self._space,
            np.array([rows, outputs, program.outputs, correlated, len(self._drawers)]),
            first,
            count,
        )
        values = self._space[outputs:correlated].reshape(len(groups), program.outputs, count)
        return self.sampler.finished(values)
