"""Computations that give a few numbers in each trial, such as totals or a fit's coefficients.

Any range of trials can be computed by itself, and always gives the same values. `map_trials` uses
this to work in parallel. `lazy_trials` uses it to compute draws again on demand, instead of storing
them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces

_TASK_VALUES, _MOST_TASKS = 2**23, 256
_TRIALS_TOGETHER, _BLOCK_VALUES = 1024, 2**16
_CHUNK_VALUES = 2**22
DrawBlock = Callable[[int, int], Floats]  # takes the first trial and the number of trials


class TrialWork(Protocol):
    """A computation that gives a few numbers in each Monte Carlo trial, such as yearly totals.

    Its results are arrays with the trials along the last axis.
    """

    @property
    def block(self) -> int:
        """Return the number of trials that are drawn at a time."""

    @property
    def cost(self) -> float:
        """Return the approximate number of values that must be computed for one trial."""

    def start(self, trials: int) -> DrawBlock:
        """Return a function draw(first, count) that computes `count` trials from number `first`.

        `trials` is the number of trials in the whole run.
        """


def draw_range(work: TrialWork, trials: int, part: range) -> Floats:
    """Return the results of `work` in the trials `part`, out of a run of `trials` trials."""
    draw, block = work.start(trials), work.block
    return _joined(None, [draw(first, min(block, part.stop - first)) for first in part[::block]])


def _draw_piece(shared: tuple[TrialWork, int], piece: range) -> Floats:
    return draw_range(*shared, piece)


def _joined(_: object, parts: list[Floats]) -> Floats:
    return np.concatenate(parts, axis=-1)


def map_trials(works: Sequence[tuple[TrialWork, int]], settings: Settings) -> list[Floats]:
    """Run several computations in parallel, and return an array of results for each.

    Each entry of `works` is (computation, number of trials). The trials lie along the last axis of
    each array.
    """
    tasks = []
    for work, trials in works:
        count = min(int(work.cost * trials // _TASK_VALUES) + 1, _MOST_TASKS)
        pieces = even_pieces(trials, count, work.block)
        tasks.append(Reduction(_draw_piece, (work, trials), pieces, _joined))
    return compute(tasks, settings)


@dataclass(frozen=True, eq=False)
class SumOverRecords:
    """Draws each output's weighted sum over the records of a series, such as a daily total.

    `weights` has the shape (outputs, records).
    """

    system: System
    weights: Floats
    settings: Settings
    block: int = _TRIALS_TOGETHER

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler([self.system], self.settings)

    @property
    def cost(self) -> float:
        return self.system.size * self.sampler.outputs

    def _parts(self) -> list[slice]:
        step = max(1, _BLOCK_VALUES // (self.block * self.sampler.outputs))
        return [slice(start, start + step) for start in range(0, self.system.size, step)]

    def start(self, trials: int) -> DrawBlock:
        workspace, weights = Workspace(self.sampler, trials), self.weights.T.copy()

        def draw(first: int, count: int) -> Floats:
            sums = np.zeros((self.sampler.outputs, count))
            for part in self._parts():
                reductions.accumulate(workspace.draw(first, count, part), weights[part], sums)
            return sums

        return draw


class LeastSquaresOverRecords(SumOverRecords):
    """Draws the coefficients of a linear least-squares fit to the records, refitted in each trial.

    The model's last output is the dependent variable, and the other outputs are the regressors.
    `weights` has the weight of each record in the fit.
    """

    def start(self, trials: int) -> DrawBlock:
        workspace, outputs = Workspace(self.sampler, trials), self.sampler.outputs

        def draw(first: int, count: int) -> Floats:
            products = np.zeros((outputs, outputs, count))
            for part in self._parts():
                values = workspace.draw(first, count, part)
                reductions.accumulate_products(values, self.weights[part], products)
            return _solve_normal_equations(products)

        return draw


def _solve_normal_equations(products: Floats) -> Floats:
    """Return the least-squares coefficients of each trial, with the shape (coefficients, trials).

    products[i, j] is the weighted sum of variable i times variable j over the records, for j ≤ i.
    The last variable is the dependent one.
    """
    # Gauss-Jordan elimination takes all the trials at once, where LAPACK would take them one by
    # one. The equations are positive definite, so they need no pivoting.
    is_lower = np.tri(len(products), dtype=bool)[..., None]
    rows = np.where(is_lower, products, products.swapaxes(0, 1))[:-1]
    with np.errstate(all="ignore"):
        for n in range(len(rows)):
            pivot = rows[n] / rows[n, n]
            rows -= rows[:, n, None] * pivot
            rows[n] = pivot
    return rows[:, -1].copy()


class _Regenerated:
    """An array of draws, with the shape (rows, trials), whose parts are computed on demand."""

    dtype, ndim = np.dtype(float), 2

    def __init__(self, draw: Callable[[slice, range], Floats], rows: int, trials: int) -> None:
        self.draw, self.shape = draw, (rows, trials)

    def __getitem__(self, where: tuple[slice, slice]) -> Floats:
        return self.draw(where[0], range(self.shape[1])[where[1]])


def _whole_chunk(draws: _Regenerated, where: tuple[slice, slice], *_: Any, **__: Any) -> Floats:
    """Return draws[where].

    dask calls this in place of its own indexing function, which could pass indices that `draws`
    does not support.
    """
    return draws[where]


def lazy_trials(
    draw: Callable[[slice, range], Floats], rows: int, trials: int, together: int = 1
) -> Any:
    """Return a dask array of draws, with the shape (rows, trials), that is computed on demand.

    draw(slice of rows, range of trials) must return that part of the array. The number of rows in a
    dask chunk is a multiple of `together`.
    """
    import dask.array

    length = min(trials, max(_CHUNK_VALUES // together, trials // 4096, 1))
    return dask.array.from_array(
        _Regenerated(draw, rows, trials),
        chunks=(together * max(1, _CHUNK_VALUES // (length * together)), length),
        name=False,
        meta=np.empty((0, 0)),
        getitem=_whole_chunk,
    )


def draw_records(
    system: System, output: str, trials: int, settings: Settings, records: slice, part: range
) -> Floats:
    """Return the draws of `output` in the chosen `records`, with the shape (records, len(part)).

    `part` is the range of trials to draw, out of a run of `trials` trials.
    """
    system = system if system.rows is None else system.at(records)
    values = Workspace(Sampler([system], settings), trials).draw(part.start, len(part))
    return values[:, list(system.outputs).index(output)].copy()
