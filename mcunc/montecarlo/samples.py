"""The draws themselves, as a lazy array that regenerates whatever part of it is asked for."""

from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

_CHUNK_VALUES = 2**22


class _Draws:
    """One output by record and trial, for dask to slice."""

    dtype, ndim = np.dtype(float), 2

    def __init__(self, system: System, output: int, trials: int, settings: Settings) -> None:
        self.system, self.output, self.settings = system, output, settings.portable
        self.shape = (system.size, trials)

    def __getitem__(self, where: tuple[slice, slice]) -> Floats:
        trials = range(self.shape[1])[where[1]]
        system = self.system if self.system.rows is None else self.system.at(where[0])
        workspace = Workspace(Sampler([system], self.settings), self.shape[1])
        return workspace.draw(trials.start, len(trials))[:, self.output].copy()


def lazy_samples(system: System, output: str, trials: int, settings: Settings) -> Any:
    """A dask array by record and trial."""
    import dask.array

    draws = _Draws(system, list(system.outputs).index(output), trials, settings)
    length = min(trials, max(_CHUNK_VALUES, trials // 4096))
    return dask.array.from_array(
        draws,
        chunks=(max(1, _CHUNK_VALUES // length), length),
        name=False,
        meta=np.empty((0, 0)),
        getitem=_whole_chunk,
    )


def _whole_chunk(draws: _Draws, where: tuple[slice, slice], *_: Any, **__: Any) -> Floats:
    """A getter of our own keeps dask from folding later strides and indices into the request."""
    return draws[where]
