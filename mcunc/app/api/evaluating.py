"""Load a scenario, and evaluate it."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack, cast

from mcunc.analysis.variants import with_settings
from mcunc.base import fields
from mcunc.base.errors import InputError, located
from mcunc.io import loading
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.scenario import Input, Output, Scenario
from mcunc.model.scenario.settings import RunOptions, Settings
from mcunc.model.scenario.source import Size
from mcunc.model.system.assembly import with_functions_traced
from mcunc.montecarlo.scheduling import connected

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from mcunc.analysis.fitting.result import FitResult
    from mcunc.report.measurement import Result
    from mcunc.report.series.result import SeriesResult

Described = Scenario | str | Path | Mapping[str, object]
DataSource: TypeAlias = "str | Path | Sequence[str | Path] | pd.DataFrame | xr.Dataset"


def load(
    source: str | Path | Mapping[str, object],
    *,
    sheet: str | None = None,
    equation: str | Sequence[str] = (),
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    heading: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Scenario:
    """Read a scenario.

    Parameters
    ----------
    source : file, name or dict
        A scenario file, a budget sheet, a file of suncal or of the NIST Uncertainty Machine, a
        result in .json or .nc, a shipped example's name, or the keys of a scenario file.
    sheet : str, optional
        The sheet of a workbook with several budgets, or a suncal project's item (name or number).
    equation : str or list of str, optional
        A budget sheet's model, like "G = V/R", in the sheet's symbols.
    columns, units, heading, separator, decimal : optional
        A budget sheet's layout, where it is not recognised. For example, `columns={"u": 3}` says
        that the third column holds standard uncertainties, and `heading=2` names a line.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> mcunc.load("pyranometer").equations
    ('G = (V - Rnet*Wnet) / R',)
    """
    if not isinstance(source, str | Path | Mapping):
        raise InputError(f"give a file's name or a Scenario, not a {type(source).__name__}")
    layout = {
        "columns": columns,
        "units": units,
        "heading": heading,
        "separator": separator,
        "decimal": decimal,
    }
    stated = {key: given for key, given in layout.items() if given is not None}
    return loading.load(source, sheet, fields.texts("equation", equation), **stated)


def builtin(model: str, /, **inputs: Input | Size | Mapping[str, object]) -> Scenario:
    """Return a scenario for one of the built-in radiometer models.

    Parameters
    ----------
    model : str
        Like "pyranometer", "beam" or "outdoor_calibration".
    **inputs : number, Input, or dict of an input's keys
        Unless they state a unit, signals are in µV, responsivities in µV/(W/m²), irradiances in
        W/m² and Z in degrees.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> mcunc.builtin("pyrheliometer", V=8000, R=mcunc.Normal(8, u="1%")).inputs["V"].unit
    'uV'
    """
    return load({"model": model, "inputs": inputs})


@contextmanager
def running(base: Settings, options: Mapping[str, Any]) -> Iterator[Settings]:
    """Yield the settings `base` with `options` applied, while connected to their scheduler."""
    settings = base.updated(**options)
    with connected(settings):
        yield settings


def _with_values(source: Described, values: Mapping[str, Size] | None) -> Scenario:
    scenario = source if isinstance(source, Scenario) else load(source)
    with located(scenario.file):
        return with_settings(scenario, fields.table("set", values or {}))


def prepared(
    source: Described, data: "DataSource | None", values: Mapping[str, Size] | None
) -> Scenario:
    """Return a scenario that is ready to evaluate: loaded, and with its records read.

    `data` replaces the scenario's data files, and `values` is the `set` of `propagate`.
    """
    return loading.with_records(_with_values(source, values), data)


def _is_equation(source: object) -> bool:
    """Return whether the source is a text like "G = V/R", and no file has that name."""
    return isinstance(source, str) and "=" in source and not os.path.exists(source)  # noqa: PTH110


def propagate(
    scenario: Described | Sequence[str] | Callable[..., object],
    *,
    inputs: Mapping[str, Input | Size] | None = None,
    outputs: Mapping[str, Output | str | None] | Sequence[str] = (),
    data: "DataSource | None" = None,
    set: Mapping[str, Size] | None = None,
    **options: Unpack[RunOptions],
) -> "Result | SeriesResult | FitResult":
    """Evaluate a scenario by the linear GUM method and by Monte Carlo, and compare (JCGM 101 8).

    Parameters
    ----------
    scenario : Scenario, or what `load` takes
        With `inputs`, it is the model: an equation like "G = V/R", a list of them, or a function.
    inputs, outputs : dict, optional
        As in `Scenario`.
    data : file, glob, list of them, DataFrame or Dataset, optional
        In place of the scenario's files.
    set : dict, optional
        Other values, like {"Z": 80}, or uncertainties, like {"R.calibration": "2%"}, in the
        inputs' units; or distributions, like {"Z.distribution": "normal"}.
    **options
        The keys of [run], in place of the scenario's; and `workers` or `scheduler`.

    Returns
    -------
    Result, SeriesResult or FitResult
        For a single measurement, for a scenario with data, or for one with a [fit]. Index it by
        an output's name. Numbers are in that output's unit. A dask-backed Dataset of several
        dimensions gives a LazyResult, whose `to_xarray()` is dask-backed too.

    Examples
    --------
    >>> g = mcunc.propagate("pyranometer", trials=10_000)["G"]
    >>> round(g.gum.value, 1), round(g.gum.u, 1), g.unit
    (701.3, 14.4, 'W/m^2')
    >>> stated = {"V": mcunc.Normal(8000, 10), "R": 8}
    >>> mcunc.propagate("G = V/R", inputs=stated, trials=10_000)["G"].gum.u
    1.25
    """
    if inputs is not None:
        if isinstance(scenario, Scenario | Path | Mapping):
            raise InputError(
                '"inputs" go with equations or a function; to change values, use "set"'
            )
        scenario = Scenario(scenario, inputs, outputs=outputs)
    elif callable(scenario) or outputs or _is_equation(scenario):
        raise InputError('a model needs its inputs, as in inputs={"V": mcunc.Normal(8000, 10)}')
    scenario = _with_values(cast(Described, scenario), set)
    if grid := loading.lazy_grid(scenario, data):
        from mcunc.app.api.blocks import LazyResult

        return cast("SeriesResult", LazyResult(scenario, grid, scenario.run.updated(**options)))
    scenario = with_functions_traced(loading.with_records(scenario, data))
    with running(scenario.run, options) as settings:
        if scenario.fit is not None:
            from mcunc.analysis.fitting.evaluate import evaluate_fit

            return evaluate_fit(scenario, settings)[0]
        if scenario.records is not None:
            from mcunc.radiometry.series import SolarSeriesResult

            return SolarSeriesResult.of(scenario, settings)
        from mcunc.report.measurement import Result

        return Result.of(scenario, settings)


def with_data_options(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    """Return the scenario with `options`, which are keys of [data] or "site", applied.

    The tables "columns", "units", "flags" and "select" are merged. Other keys are replaced.
    """
    changes = dict(options)
    site = loading.as_site(changes.pop("site", None)) or scenario.site
    for key in changes.keys() & {"columns", "units", "flags", "select"}:
        changes[key] = {**(getattr(scenario.data, key, None) or {}), **changes[key]}
    data = replace(scenario.data or Data(), **changes) if changes else scenario.data
    return replace(scenario, site=site, data=data)
