"""The one sampling path: values of outputs for any range of trials and of records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.equations.graph import Graph
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.compiler import Compiler
from mcunc.montecarlo.machine.decay import Decay, Follower
from mcunc.montecarlo.machine.matrix import Mixer, Mixture
from mcunc.montecarlo.machine.program import Assembler, stream_key
from mcunc.montecarlo.workers import stop_if_abandoned
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

SCRAMBLINGS = 32
_LARGEST_SOBOL_BATCH = 2**16
_SOBOL_BITS = 30


def sobol_batch(trials: int) -> int:
    """The points in each independent scrambling: a power of two, as their balance needs."""
    return min(2 ** max(0, math.ceil(math.log2(trials / SCRAMBLINGS))), _LARGEST_SOBOL_BATCH)


def rounded_trials(trials: int, settings: Settings) -> int:
    if settings.sampler != "sobol":
        return trials
    batch = sobol_batch(trials)
    return -(-trials // batch) * batch


@dataclass(frozen=True)
class _Call:
    """A Python function or a root: the machine gives its arguments, and numpy does the rest."""

    graph: Graph
    drawn: list[int]  # the nodes that the machine gives
    nodes: list[int]

    @classmethod
    def of(cls, graph: Graph, nodes: list[int]) -> "_Call | None":
        calls = [n for n in graph.ancestry(nodes) if graph.nodes[n].op == "call"]
        if not calls:
            return None
        rest = set(calls)
        for number in graph.ancestry(nodes):
            rest |= set() if rest.isdisjoint(graph.nodes[number].args) else {number}
        needed = sorted({*nodes, *(arg for n in rest for arg in graph.nodes[n].args)} - rest)
        return cls(graph, [n for n in needed if graph.value_of(n) is None] or needed[:1], nodes)

    def __call__(self, draws: Floats) -> list[Floats]:
        given = dict(zip(self.drawn, draws.swapaxes(0, 1), strict=True))
        values = self.graph.evaluate((), self.nodes, given)
        return [np.broadcast_to(values[node], (len(draws), draws.shape[2])) for node in self.nodes]


class Sampler:
    """Samples the outputs of systems that share their records, on common random numbers."""

    def __init__(self, systems: Sequence[System], settings: Settings) -> None:
        first = systems[0]
        self.seed, self.is_sobol = settings.seed, settings.sampler == "sobol"
        self.outputs = sum(len(system.outputs) for system in systems)
        records = None if first.rows is None else first.size
        assembler = Assembler(self.seed, records, supplied=self.is_sobol)
        self._parts: list[tuple[int, _Call | None]] = []
        for system in systems:
            nodes = [target.node for target in system.outputs.values()]
            if call := _Call.of(system.graph, nodes):
                nodes = call.drawn
            Compiler(assembler, system).add_outputs(nodes)
            self._parts.append((len(nodes), call))
        self.program = assembler.finish()
        self.groups = np.zeros((first.size, len(self.program.effects)), dtype=np.int64)
        for system in systems:
            for column, effect in enumerate(self.program.effects):
                if effect in system.draw_groups:
                    self.groups[:, column] = system.draw_groups[effect]
        self._draw_groups = {e: own for system in systems for e, own in system.draw_groups.items()}

    def follower(self, drawn: Decay | Mixture) -> Follower | Mixer:
        if isinstance(drawn, Mixture):
            return Mixer(drawn, self._draw_groups[drawn.effect])
        return Follower(drawn, next(own for e, own in self._draw_groups.items() if e.decays))

    def sobol_points(self, number: int, batch: int) -> Floats:
        """Scrambling `number`, between -1 and 1, with a row for each stream."""
        from scipy.stats import qmc

        generator = np.random.default_rng(stream_key(self.seed, ("sobol", str(number))))
        points = qmc.Sobol(self.program.supplied, bits=_SOBOL_BITS, rng=generator).random(batch)
        return np.asarray(points.T * 2 + (2.0**-_SOBOL_BITS - 1))

    def finished(self, values: Floats) -> Floats:
        if not any(call for _, call in self._parts):
            return values
        outputs: list[Floats] = []
        start = 0
        for count, call in self._parts:
            part = values[:, start : start + count]
            outputs += call(part) if call else list(part.swapaxes(0, 1))
            start += count
        return np.stack(outputs, axis=1)


class Workspace:
    """One task's memory for a sampler in a run of `trials`. Each draw overwrites the last."""

    def __init__(self, sampler: Sampler, trials: int) -> None:
        self.sampler, self._batch = sampler, sobol_batch(trials)
        self._space = np.empty(0)
        self._scalars = sampler.program.scalars.copy()
        self._drawn = np.zeros(len(sampler.program.effects), dtype=np.int64)
        self._held: tuple[int, int] | None = None
        self._followers = list(map(sampler.follower, sampler.program.decays))

    def _supply(self, rows: Floats, first: int) -> None:
        batch, last = self._batch, first + rows.shape[1]
        for number in range(first // batch, -(-last // batch)):
            low, high = max(first, number * batch), min(last, (number + 1) * batch)
            points = self.sampler.sobol_points(number, batch)
            rows[:, low - first : high - first] = points[:, low % batch :][:, : high - low]

    def draw(self, first: int, count: int, records: slice = slice(None)) -> Floats:
        """Values by record, output and trial."""
        stop_if_abandoned()
        program, groups = self.sampler.program, self.sampler.groups[records]
        rows = program.temporaries * kernels.STRIP
        outputs = rows + program.rows * count
        decays = outputs + len(groups) * program.outputs * count
        end = decays + len(groups) * len(program.decays) * count
        if end > len(self._space):
            space = np.empty(end + 8)
            self._space, self._held = space[-space.ctypes.data % 64 // 8 :], None
        resume, self._held = self._held == (first, count), (first, count)
        if program.supplied and not resume:
            self._supply(self._space[rows:outputs].reshape(-1, count)[: program.supplied], first)
        for number, follower in enumerate(self._followers):
            own, stride = self._space[decays + number * count : end], len(program.decays) * count
            follower.draw(own, stride, range(first, first + count), records)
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
            np.array([rows, outputs, program.outputs, decays, len(program.decays)]),
            first,
            count,
        )
        values = self._space[outputs:decays].reshape(len(groups), program.outputs, count)
        return self.sampler.finished(values)
