"""Sums over all the records of a series, one for each trial: what a refit or a ratio needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

_TRIALS_TOGETHER = 1024
_BLOCK_VALUES = 2**16
_TASK_VALUES = 2**23
_MOST_TASKS = 256


@dataclass(frozen=True, eq=False)
class Sum:
    """The weighted sum of each output, or with `solve` the least-squares coefficients of the last
    output on the others.
    """

    system: System
    weights: Floats
    solve: bool = False


def _solved(products: Floats) -> Floats:
    """Gauss-Jordan for all the trials at once, from the normal equations' lower triangle.

    They are positive definite, so there is no need to pivot, and LAPACK would take them one by one.
    """
    is_lower = np.tri(len(products), dtype=bool)[..., None]
    rows = np.where(is_lower, products, products.swapaxes(0, 1))[:-1]
    with np.errstate(all="ignore"):
        for n in range(len(rows)):
            pivot = rows[n] / rows[n, n]
            rows -= rows[:, n, None] * pivot
            rows[n] = pivot
    return rows[:, -1].copy()


def _draw(shared: tuple[Sum, Sampler, int], piece: range) -> Floats:
    job, sampler, trials = shared
    workspace, outputs, parts = Workspace(sampler, trials), sampler.outputs, []
    step = max(1, _BLOCK_VALUES // (_TRIALS_TOGETHER * outputs))
    for first in piece[::_TRIALS_TOGETHER]:
        count = min(_TRIALS_TOGETHER, piece.stop - first)
        sums = np.zeros((outputs, outputs, count) if job.solve else outputs * count)
        for start in range(0, job.system.size, step):
            part = slice(start, start + step)
            values, weights = workspace.draw(first, count, part), job.weights[part]
            if job.solve:
                reductions.accumulate_products(values, weights, sums)
            else:
                reductions.accumulate(values.reshape(len(values), -1), weights, sums)
        parts.append(_solved(sums) if job.solve else sums.reshape(outputs, count))
    return np.concatenate(parts, axis=1)


def _joined(_: object, parts: list[Floats]) -> Floats:
    return np.concatenate(parts, axis=1)


def sums_by_trial(jobs: Sequence[Sum], trials: int, settings: Settings) -> list[Floats]:
    """For each job, an array by output (or coefficient) and trial."""
    if not trials:
        return [np.empty((len(job.system.outputs) - job.solve, 0)) for job in jobs]
    work = []
    for job in jobs:
        sampler = Sampler([job.system], settings)
        tasks = -(-job.system.size * trials * sampler.outputs // _TASK_VALUES)
        pieces = even_pieces(trials, min(tasks, _MOST_TASKS), _TRIALS_TOGETHER)
        work.append(Reduction(_draw, (job, sampler, trials), pieces, _joined))
    return compute(work, settings)
