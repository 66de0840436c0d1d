"""Draws of a normal error whose correlation between records is a stated matrix.

A record's draw is its row of the matrix's factor, times one independent normal for each column
(JCGM 101 C.5). The terms are added in one order, so that no cutting into blocks changes a bit.
"""

from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.distributions.shapes import Gaussian
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.inverses import inverse_of
from mcunc.montecarlo.machine.jit import kernel
from mcunc.montecarlo.machine.kernels import NORMAL, mix, uniform
from mcunc.scenario.source import Effect

_HELD_VALUES = 2**22
_TRIALS, _COLUMNS = 128, 32  # of the normals that are in the cache together


class Mixture(NamedTuple):
    key: int
    effect: Effect


@kernel
def _add_columns(out: Floats, weights: Floats, normals: Floats) -> None:
    for k in range(0, len(weights), 4):
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            w, x, y, z = normals[k], normals[k + 1], normals[k + 2], normals[k + 3]
            for i in range(len(out)):
                out[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]


@kernel
def _multiply(
    out: Floats, factor: Floats, key: Any, first: int, normal: Floats, scratch: Floats
) -> None:
    """Adds to `out`, which is by record and trial."""
    for start in range(0, out.shape[1], _TRIALS):
        count = min(_TRIALS, out.shape[1] - start)
        for column in range(0, factor.shape[1], _COLUMNS):
            for k in range(_COLUMNS):
                v = scratch[_COLUMNS, :count]
                uniform(v, mix(key + mix(np.uint64(column + k))), first + start)
                kernels.shape(NORMAL, scratch[k, :count], v, normal)
            for record in range(len(out)):
                weights = factor[record, column : column + _COLUMNS]
                _add_columns(out[record, start : start + count], weights, scratch)


class Mixer:
    """One task's memory for one such error. It draws ahead, as every record needs the normals."""

    def __init__(self, mixture: Mixture, rows: Ints) -> None:
        assert mixture.effect.matrix is not None
        factor = mixture.effect.matrix.factor[rows]
        self._factor = np.ascontiguousarray(
            np.pad(factor, [(0, 0), (0, -factor.shape[1] % _COLUMNS)])
        )
        self._key, self._normal = np.uint64(mixture.key), inverse_of(Gaussian())[1]
        self._scratch, self._held = np.empty((_COLUMNS + 1, _TRIALS)), np.empty((0, 0))
        self._trials = self._records = range(0)

    def draw(self, out: Floats, stride: int, trials: range, records: slice) -> None:
        """Standard normals into `out`, with `stride` between records."""
        wanted, count = range(len(self._factor))[records], len(trials)
        if trials != self._trials or not all(n in self._records for n in (wanted[0], wanted[-1])):
            stop = min(max(wanted.stop, wanted.start + _HELD_VALUES // count), len(self._factor))
            self._trials, self._records = trials, range(wanted.start, stop)
            self._held, factor = (
                np.zeros((len(self._records), count)),
                self._factor[wanted.start : stop],
            )
            _multiply(self._held, factor, self._key, trials.start, self._normal, self._scratch)
        for place, record in enumerate(wanted):
            out[place * stride :][:count] = self._held[record - self._records.start]
