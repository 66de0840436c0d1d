"""Work that gives a few numbers for each trial, such as sums over records or a fit's coefficients.

Such work depends only on the numbers of the trials. `map_trials` can therefore spread it over
workers, and `lazy_trials` can compute any part of it again for a result's `samples`.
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
    """A computation that returns an array for any block of trials, with the trials along the last
    axis.
    """

    @property
    def block(self) -> int:
        """Return the number of trials that are drawn at a time."""

    @property
    def cost(self) -> float:
        """Return about how many values one trial draws."""

    def start(self, trials: int) -> DrawBlock:
        """Return the function that draws the blocks of one task, in a run of so many trials."""


def draw_range(work: TrialWork, trials: int, part: range) -> Floats:
    """Return the work's array for some trials of a run, computed in this thread."""
    draw, block = work.start(trials), work.block
    return _joined(None, [draw(first, min(block, part.stop - first)) for first in part[::block]])


def _draw_piece(shared: tuple[TrialWork, int], piece: range) -> Floats:
    return draw_range(*shared, piece)


def _joined(_: object, parts: list[Floats]) -> Floats:
    return np.concatenate(parts, axis=-1)


def map_trials(works: Sequence[tuple[TrialWork, int]], settings: Settings) -> list[Floats]:
    """Return the array of each work for its number of trials, computed in parallel."""
    tasks = []
    for work, trials in works:
        count = min(int(work.cost * trials // _TASK_VALUES) + 1, _MOST_TASKS)
        pieces = even_pieces(trials, count, work.block)
        tasks.append(Reduction(_draw_piece, (work, trials), pieces, _joined))
    return compute(tasks, settings)


@dataclass(frozen=True, eq=False)
class SumOverRecords:
    """Each output's weighted sum over the records. The weights are by output and record."""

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
    """Draws each trial's least-squares coefficients of the last output, regressed on the other
    outputs.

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
    """Return the coefficients by trial, from the lower triangle of the normal equations.

    Gauss-Jordan elimination takes all the trials at once, where LAPACK would take them one by one.
    The equations are positive definite, so they need no pivoting.
    """
    is_lower = np.tri(len(products), dtype=bool)[..., None]
    rows = np.where(is_lower, products, products.swapaxes(0, 1))[:-1]
    with np.errstate(all="ignore"):
        for n in range(len(rows)):
            pivot = rows[n] / rows[n, n]
            rows -= rows[:, n, None] * pivot
            rows[n] = pivot
    return rows[:, -1].copy()


class _Regenerated:
    """An array by row and trial that computes whatever part dask asks for."""

    dtype, ndim = np.dtype(float), 2

    def __init__(self, draw: Callable[[slice, range], Floats], rows: int, trials: int) -> None:
        self.draw, self.shape = draw, (rows, trials)

    def __getitem__(self, where: tuple[slice, slice]) -> Floats:
        return self.draw(where[0], range(self.shape[1])[where[1]])


def _whole_chunk(draws: _Regenerated, where: tuple[slice, slice], *_: Any, **__: Any) -> Floats:
    """Return one chunk of the draws.

    With dask's default getter, later strides and indices would be folded into `where`, which
    `_Regenerated` cannot take.
    """
    return draws[where]


def lazy_trials(
    draw: Callable[[slice, range], Floats], rows: int, trials: int, together: int = 1
) -> Any:
    """Return a dask array by row and trial. `draw` computes some rows for some trials.

    The rows of a chunk are a multiple of `together`, so that the array can be reshaped.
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
    """Return an output's draws by record and trial, for a part of a run of `trials`."""
    system = system if system.rows is None else system.at(records)
    values = Workspace(Sampler([system], settings), trials).draw(part.start, len(part))
    return values[:, list(system.outputs).index(output)].copy()
