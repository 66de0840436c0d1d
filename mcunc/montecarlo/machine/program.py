"""A Program for the sampling machine, and the assembler that lays one out."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.distributions.shapes import Distribution
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.decay import Decay
from mcunc.montecarlo.machine.inverses import inverse_of
from mcunc.montecarlo.machine.matrix import Mixture
from mcunc.scenario.source import RANDOM, SYSTEMATIC, Effect

Stream = tuple[str, ...]


def stream_key(seed: int, stream: Stream) -> int:
    text = "".join(f"{len(part)}:{part}" for part in (str(seed), *stream))
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


@dataclass(frozen=True, eq=False)
class Program:
    code: Ints
    segments: Ints
    data: Floats
    keys: Any
    scalars: Floats
    slots: Ints  # the scalars that change from record to record,
    columns: Floats  # and their values
    effects: tuple[Effect, ...]  # of the segments; the last is run for every record
    temporaries: int
    rows: int
    outputs: int
    supplied: int  # the first rows are uniform draws from outside
    decays: tuple[Decay | Mixture, ...]  # drawn for each record before the lines are run


class _Line(NamedTuple):
    op: int
    result: int
    operands: tuple[int, ...]
    argument: int
    effect: Effect  # a draw's own


class Assembler:
    """Collects lines whose results are numbered registers. Equal lines are stored once.

    A register's pace is how often it changes. In a series, one that outlasts a record is worked
    out once and held in a row.
    """

    def __init__(self, seed: int, records: int | None, *, supplied: bool) -> None:
        self.seed, self.records, self.is_supplied = seed, records, supplied
        self.paces: list[Effect] = []
        self._lines: list[_Line] = []
        self._known: dict[Hashable, int] = {}
        self._scalars: list[Values] = []
        self._data: list[Floats] = []
        self._data_starts: dict[Distribution, int] = {}
        self._keys: list[int] = []
        self._supplied: dict[Stream, int] = {}
        self._outputs: dict[int, int] = {}
        self._decays: dict[int, Decay | Mixture] = {}

    def pace(self, operands: Sequence[int], scalars: Sequence[Values] = ()) -> Effect:
        paces = {self.paces[operand] for operand in operands} - {SYSTEMATIC}
        if self.records is None or len(paces) > 1 or any(map(np.ndim, scalars)):
            return RANDOM
        return paces.pop() if paces else SYSTEMATIC

    def _register(self, key: Hashable, pace: Effect) -> tuple[int, bool]:
        register = self._known.setdefault(key, len(self.paces))
        is_new = register == len(self.paces)
        if is_new:
            self.paces.append(RANDOM if self.records is None else pace)
        return register, is_new

    def uniform(self, stream: Stream, effect: Effect) -> int:
        effect = SYSTEMATIC if self.records is None else effect
        register, is_new = self._register((stream, effect), effect)
        if is_new and self.is_supplied and effect == SYSTEMATIC:
            self._supplied[stream] = register
        elif is_new:
            self._lines.append(_Line(kernels.UNIFORM, register, (), len(self._keys), effect))
            self._keys.append(stream_key(self.seed, stream))
        return register

    def decaying(self, stream: Stream, effect: Effect, clock: Stream | None) -> int:
        """A standard normal, or with a `clock` a uniform draw that jumps when that does."""
        of_clock = None if clock is None else stream_key(self.seed, clock)
        return self._beforehand(Decay(stream_key(self.seed, stream), of_clock, effect.milliseconds))

    def mixed(self, stream: Stream, effect: Effect) -> int:
        """A standard normal whose correlation between records is the effect's matrix."""
        return self._beforehand(Mixture(stream_key(self.seed, stream), effect))

    def _beforehand(self, drawn: Decay | Mixture) -> int:
        register, _ = self._register(drawn, RANDOM)
        self._decays[register] = drawn
        return register

    def shaped(self, uniform: int, shape: Distribution) -> int:
        op, data = inverse_of(shape)
        if shape not in self._data_starts:
            self._data_starts[shape] = sum(map(len, self._data))
            self._data.append(data)
        register, is_new = self._register((uniform, shape), self.paces[uniform])
        if is_new:
            self._lines.append(_Line(op, register, (uniform,), self._data_starts[shape], RANDOM))
        return register

    def _append(
        self, op: int, register: int, operands: Sequence[int], scalars: Sequence[Values]
    ) -> None:
        argument = len(self._scalars) if scalars else 0
        self._lines.append(_Line(op, register, tuple(operands), argument, RANDOM))
        self._scalars += scalars

    def _result(
        self, op: int, operands: Sequence[int], scalars: Sequence[Values]
    ) -> tuple[int, bool]:
        varies = any(map(np.ndim, scalars))
        key = object() if varies else (op, tuple(operands), tuple(map(float, scalars)))
        return self._register(key, self.pace(operands, scalars))

    def emit(self, op: int, operands: Sequence[int], scalars: Sequence[Values] = ()) -> int:
        register, is_new = self._result(op, operands, scalars)
        if is_new:
            self._append(op, register, operands, scalars)
        return register

    def sum(self, constant: Values, terms: dict[int, Values]) -> int:
        """Three terms to a line; the constant comes last, so that it rounds the sum only once."""
        operands, weights = list(terms), list(terms.values())
        register, is_new = self._result(kernels.FILL, operands, [constant, *weights])
        ends = range((len(terms) - 1) % 3 + 1 if terms else 0, len(terms) + 1, 3)
        for end in ends if is_new else ():
            part = slice(max(0, end - 3), end)
            op = kernels.FILL + end if end <= 3 else kernels.ADD3
            last = constant if end == len(terms) else 0.0
            self._append(op, register, operands[part], [last, *weights[part]])
        return register

    def output(self, register: int) -> None:
        is_draw = register in self._supplied.values() or register in self._decays
        if self.paces[register] != RANDOM or register in self._outputs or is_draw:
            copied, (register, _) = register, self._register(object(), RANDOM)
            self._append(kernels.SUM1, register, [copied], [0.0, 1.0])
        self._outputs[register] = len(self._outputs)

    def _places(self, lines: list[_Line]) -> tuple[dict[int, tuple[int, int]], int, int]:
        """A place for each register, and how many temporaries and rows that takes."""
        rows = [self._supplied[stream] for stream in sorted(self._supplied)]
        crossing = {
            operand
            for line in lines
            for operand in line.operands
            if self.paces[operand] != self.paces[line.result]
        }
        rows += sorted(crossing - set(rows))
        places = {register: (kernels.ROW, number) for number, register in enumerate(rows)}
        places |= {register: (kernels.OUTPUT, n) for register, n in self._outputs.items()}
        places |= {register: (kernels.DECAY, n) for n, register in enumerate(self._decays)}
        last_use = {operand: n for n, line in enumerate(lines) for operand in line.operands}
        free: list[int] = []
        temporaries = 0
        for number, line in enumerate(lines):
            if line.result not in places:
                if not free:
                    free.append(temporaries)
                    temporaries += 1
                places[line.result] = (kernels.TEMPORARY, free.pop())
            for operand in set(line.operands):
                if last_use[operand] == number and places[operand][0] == kernels.TEMPORARY:
                    free.append(places[operand][1])
        return places, max(temporaries, 1), len(rows)

    def finish(self) -> Program:
        between = sorted(set(self.paces) - {SYSTEMATIC, RANDOM}, key=str)
        effects = (SYSTEMATIC, *between, RANDOM)
        order = {effect: number for number, effect in enumerate(effects)}
        lines = sorted(self._lines, key=lambda line: order[self.paces[line.result]])
        places, temporaries, rows = self._places(lines)
        code = np.zeros((len(lines), 11), dtype=np.int64)
        for number, line in enumerate(lines):
            located = [n for register in (line.result, *line.operands) for n in places[register]]
            code[number, : 3 + len(located)] = [
                line.op,
                line.argument,
                order[line.effect],
                *located,
            ]
        segment_of = [order[self.paces[line.result]] for line in lines]
        slots = [number for number, value in enumerate(self._scalars) if np.ndim(value)]
        columns = np.empty((self.records or 1, len(slots)))
        for column, slot in enumerate(slots):
            columns[:, column] = self._scalars[slot]
        scalars = [0.0 if np.ndim(value) else value for value in self._scalars]
        return Program(
            code,
            np.searchsorted(segment_of, np.arange(len(effects) + 1)).astype(np.int64),
            np.concatenate([*self._data, [0.0]]),
            np.array(self._keys, dtype=np.uint64),
            np.array([*scalars, 0.0, 0.0, 0.0, 0.0]),  # a line reads four
            np.array(slots, dtype=np.int64),
            columns,
            effects,
            temporaries,
            rows,
            len(self._outputs),
            len(self._supplied),
            tuple(self._decays.values()),
        )
