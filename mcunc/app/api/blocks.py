"""The result for an array that dask holds, which is evaluated one block at a time.

Draws are keyed by the coordinates, so a block has the draws that it would have in the whole array.
Blocks are cut only along the dimensions that the totals keep, so each total lies in one block.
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
    """Return the parts into which each dimension is cut. A block is about as large as a chunk."""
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
    """What a task needs to evaluate any block. It holds no data, so it is cheap to send."""

    def __init__(self, scenario: Scenario, grid: GridData, settings: Settings) -> None:
        self.scenario, self.grid, self.settings = scenario, grid.without_data(), settings.portable

    def result(self, window: Window, part: xr.Dataset) -> SolarSeriesResult | None:
        """Return the result of one block, or None if the block has no valid element."""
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
    """Return a variable of one block, or gaps if nothing in the block gave it a value."""
    if name in block:
        return block[name].to_numpy()
    gap = {"f": np.nan, "O": ""}.get(like.dtype.kind, -1 if "flag_values" in like.attrs else 0)
    return np.full(shape, gap, like.dtype)


def _nested(pieces: dict[tuple[range, ...], Any], cuts: list[list[range]], *outer: range) -> Any:
    """Return the pieces in nested lists, one level for each dimension's `cuts`."""
    return [_nested(pieces, cuts[1:], *outer, part) for part in cuts[0]] if cuts else pieces[outer]


class LazyOutput:
    """An output of a LazyResult. `samples` stays lazy, and all else is that of `compute()`."""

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
    """What `propagate` returns for a dask-backed array.

    `to_xarray()` and `result[name].samples` are dask-backed too. Any other attribute is that of
    `compute()`, which loads all the data and returns the ordinary result.
    """

    warnings = ()  # each block raises its own when it is computed

    def __init__(self, scenario: Scenario, grid: GridData, settings: Settings) -> None:
        self._scenario, self._grid, self._settings = scenario, grid, settings
        self._parts, self._blocks = _windows(grid), _Blocks(scenario, grid, settings)

    def _each_window(self) -> Iterator[dict[str, range]]:
        for parts in itertools.product(*self._parts.values()):
            yield dict(zip(self._parts, parts, strict=True))

    def _joined(self, evaluate: Callable[[Window, xr.Dataset], xr.Dataset]) -> xr.Dataset:
        """Return a lazy Dataset of all the blocks.

        The first block that has values is evaluated at once, to learn what the variables are.
        """
        grid, windows = self._grid, list(self._each_window())
        first = next(filter(len, (evaluate(w, grid.part(w).compute()) for w in windows)), None)
        if first is None:
            raise InputError("no element of the data has every value that the model needs")
        task = delayed(evaluate, pure=False)
        blocks = [task(delayed(w, traverse=False), grid.part(w)) for w in windows]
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
        """Return the summaries, lazily. It has the totals only if they keep some dimension."""
        return self._joined(self._blocks.summaries)

    @cached_property
    def samples(self) -> xr.Dataset:
        """Return the draws of each output, lazily."""
        return self._joined(self._blocks.samples)

    @cached_property
    def _whole(self) -> SolarSeriesResult:
        scenario = attach(self._scenario, self._grid.records(), self._grid.request.data)
        with connected(self._settings):
            return SolarSeriesResult.of(scenario, self._settings)

    def compute(self) -> SolarSeriesResult:
        """Load all the data, and return the result that they give in memory."""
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
