"""Evaluate a dask-backed array lazily, one block at a time, so that it need not fit in memory.

A block is a rectangular part of the array. In this module, a `window` gives a block's position,
like {"time": range(0, 100), "station": range(0, 5)}. The results do not depend on how the array is
cut, because an element's random numbers depend only on its coordinates.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import cached_property
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, UncertaintyWarning, listed, topic_of
from mcunc.io.grids import GridData, Window
from mcunc.io.loading import attach
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.screening import NO_VALID_RECORD
from mcunc.montecarlo.scheduling import connected, on_this_thread
from mcunc.radiometry.series import SolarSeriesResult

_RESULT_ATTRIBUTES = {*dir(SolarSeriesResult), *(x.name for x in fields(SolarSeriesResult))}


def _windows(grid: GridData) -> dict[str, list[range]]:
    """Decide how to cut a dask-backed array into blocks of about the size of one dask chunk.

    Return the index ranges for each dimension, like {"time": [range(0, 100), range(100, 150)]}.
    """
    arrays = [grid.dataset[name] for name in grid.variables.values() if grid.dataset[name].chunks]
    chunks = max(arrays, key=lambda array: array.ndim).chunksizes
    sizes = {name: len(axis) for name, axis in grid.axes.items()}
    steps = {name: max(chunks.get(name, [size])) for name, size in sizes.items()}
    most, cut = math.prod(steps.values()), grid.kept or tuple(sizes)
    steps = {name: steps[name] if name in cut else size for name, size in sizes.items()}
    while (
        math.prod(steps.values()) > most and steps[longest := max(cut, key=steps.__getitem__)] > 1
    ):
        steps[longest] = -(-steps[longest] // 2)
    return {
        name: [
            range(start, min(start + steps[name], size)) for start in range(0, size, steps[name])
        ]
        for name, size in sizes.items()
    }


class _Blocks:
    """An object that evaluates the uncertainty for any one block (slice) of a large array of data.

    The object does not hold the array's values, so it is cheap to send to dask workers.
    """

    def __init__(self, scenario: Scenario, grid: GridData, settings: Settings) -> None:
        self.scenario, self.grid, self.settings = scenario, grid.without_data(), settings.portable

    def result(self, window: Window, part: xr.Dataset) -> SolarSeriesResult | None:
        """Evaluate `part`, one block of a large array, or return None if it has no valid element.

        `window` gives the block's position in the whole array, like {"time": range(0, 100)}.
        """
        scenario = attach(self.scenario, self.grid.records(window, part), self.grid.request.data)
        try:
            with on_this_thread():
                return SolarSeriesResult.of(scenario, self.settings)
        except InputError as error:
            if topic_of(error) != NO_VALID_RECORD:
                raise
        return None

    def summaries(self, window: Window, part: xr.Dataset) -> xr.Dataset:
        if (result := self.result(window, part)) is None:
            return xr.Dataset()
        for text in result.warnings:
            warnings.warn(f"In one block of the array: {text}", UncertaintyWarning, stacklevel=1)
        return result.to_xarray()

    def samples(self, window: Window, part: xr.Dataset) -> xr.Dataset:
        if (result := self.result(window, part)) is None:
            return xr.Dataset()
        with on_this_thread():
            draws = xr.Dataset({name: output.samples for name, output in result.by_record.items()})
            return draws.compute(scheduler="synchronous")


def _values(block: xr.Dataset, name: str, like: xr.Variable, shape: list[int]) -> Floats:
    """Return the variable `name` of the Dataset `block` as a NumPy array.

    If there is no such variable, return an array of this `shape` that holds only missing values,
    such as NaN. That array has the dtype of `like`.
    """
    if name in block:
        return block[name].to_numpy()
    gap = {"f": np.nan, "O": ""}.get(like.dtype.kind, -1 if "flag_values" in like.attrs else 0)
    return np.full(shape, gap, like.dtype)


def _nested(pieces: dict[tuple[range, ...], Any], cuts: list[list[range]], *outer: range) -> Any:
    """Arrange the blocks of an array in nested lists, as `dask.array.block` takes them.

    `cuts[d]` lists the index ranges into which dimension d is cut. `pieces` maps a tuple of ranges,
    one for each dimension, to the block there. `outer` is used only in the recursion.
    """
    return [_nested(pieces, cuts[1:], *outer, part) for part in cuts[0]] if cuts else pieces[outer]


class LazyOutput:
    """One output quantity of the result for a dask-backed array.

    `samples` is a dask-backed DataArray. Reading any other attribute evaluates the whole array.
    """

    def __init__(self, result: "LazyResult", name: str) -> None:
        self._result, self._name = result, name

    @property
    def samples(self) -> xr.DataArray:
        return self._result.samples[self._name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._result.compute()[self._name], name)


class LazyResult:
    """The result of `propagate` for a dask-backed array, which is evaluated only when needed.

    `to_xarray()` and `result[name].samples` are dask-backed too. Reading any other attribute calls
    `compute()`, which loads all the data into memory.
    """

    warnings = ()  # each block issues its own warnings when it is computed

    def __init__(self, scenario: Scenario, grid: GridData, settings: Settings) -> None:
        self._scenario, self._grid, self._settings = scenario, grid, settings
        self._parts, self._blocks = _windows(grid), _Blocks(scenario, grid, settings)

    def _each_window(self) -> Iterator[dict[str, range]]:
        for parts in itertools.product(*self._parts.values()):
            yield dict(zip(self._parts, parts, strict=True))

    def _joined(
        self, evaluate: Callable[[Window, xr.Dataset], xr.Dataset], *, reuse_first: bool
    ) -> xr.Dataset:
        """Apply `evaluate` lazily to each block of a large array,
        and join the results in a dask-backed Dataset.

        One block is evaluated immediately, to learn the names and types of the result's variables.
        If `reuse_first` is true, that block's result is kept, so that it need not be computed
        again.
        """
        grid, windows = self._grid, list(self._each_window())
        computed = []
        for window in windows:
            computed.append(first := evaluate(window, grid.part(window).compute()))
            if len(first):
                break
        else:
            raise InputError(
                "no element of the data has every value that the model needs. Check the input "
                "variables for missing values"
            )
        task = delayed(evaluate, pure=False)
        blocks = [delayed(block, traverse=False) for block in computed if reuse_first]
        blocks += [task(delayed(w, traverse=False), grid.part(w)) for w in windows[len(blocks) :]]
        cut = [name for name, parts in self._parts.items() if len(parts) > 1]
        variables = {}
        for name, array in first.data_vars.items():
            if not set(cut) <= set(array.dims):  # a total that spans several blocks
                continue
            like, dims = array.variable[(slice(0),) * array.ndim].copy(), list(map(str, array.dims))
            pieces = {}
            for window, block in zip(windows, blocks, strict=True):
                parts = tuple(window.get(dim, range(array.sizes[dim])) for dim in dims)
                values = delayed(_values)(block, name, like, shape := list(map(len, parts)))
                pieces[parts] = dask.array.from_delayed(values, shape, array.dtype)
            cuts = [self._parts.get(dim, [range(array.sizes[dim])]) for dim in dims]
            variables[name] = dims, dask.array.block(_nested(pieces, cuts)), array.attrs
        coords = {name: first[name] for name in first.dims if name in first.coords}
        attrs = {key: value for key, value in first.attrs.items() if key != "warnings"}
        return xr.Dataset(variables, {**coords, **grid.coords(grid.dataset)}, attrs)

    def to_xarray(self) -> xr.Dataset:
        """Return the estimates, uncertainties and coverage intervals as a dask-backed Dataset.

        The array is evaluated in separate parts, so the Dataset has no sums that need data from
        several parts. Use `compute()` to get those sums.
        """
        return self._joined(self._blocks.summaries, reuse_first=True)

    @cached_property
    def samples(self) -> xr.Dataset:
        """The Monte Carlo draws as a dask-backed Dataset, with one variable for each output."""
        # The draws of even one block are too large to keep in the task graph.
        return self._joined(self._blocks.samples, reuse_first=False)

    @cached_property
    def _whole(self) -> SolarSeriesResult:
        scenario = attach(self._scenario, self._grid.records(), self._grid.request.data)
        with connected(self._settings):
            return SolarSeriesResult.of(scenario, self._settings)

    def compute(self) -> SolarSeriesResult:
        """Load all the data into memory, evaluate them, and return an ordinary series result."""
        return self._whole

    def __getitem__(self, name: str) -> LazyOutput:
        return LazyOutput(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.compute())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in _RESULT_ATTRIBUTES:
            raise AttributeError(name)
        return getattr(self.compute(), name)

    def __repr__(self) -> str:
        sizes = listed(f"{len(self._grid.axes[name]):,} of {name}" for name in self._grid.dims)
        blocks = math.prod(map(len, self._parts.values()))
        return f"A lazy result for {sizes}, in {blocks:,} blocks. Use to_xarray() or compute()."
