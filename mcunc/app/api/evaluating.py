"""The functions that load a scenario (the description of a measurement) and evaluate it."""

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
    """Read a scenario: the equations, input quantities and uncertainties of a measurement.

    Parameters
    ----------
    source : file, example name or dict
        A scenario file (.toml), an uncertainty budget in a spreadsheet, a file of suncal or of
        the NIST Uncertainty Machine, or a saved result (.json or .nc). Or the name of an example,
        like "pyranometer". Or a dict with the keys of a scenario file.
    sheet : str, optional
        The worksheet to read, if a workbook has several budgets. For a suncal project, the name
        or number of the item to read.
    equation : str or list of str, optional
        The measurement model for a spreadsheet budget, in the sheet's symbols, like "G = V/R".
    columns : dict, optional
        What the columns of a spreadsheet budget hold, if mcunc does not recognise their headings.
        Give a column's heading or number: `{"u": 3}` says that the third column holds standard
        uncertainties.
    units : dict, optional
        The units of a spreadsheet budget's columns, by heading, like `{"Uncertainty": "mV"}`.
    heading : int or str, optional
        The number of the line that holds a spreadsheet budget's headings, counted from 1. Give
        "none" if the sheet has no headings.
    separator : str, optional
        The character between the cells of a budget in a text file, like ";". Or "tab" or "space".
    decimal : str, optional
        The decimal mark of the numbers in a spreadsheet budget: "." or ",".

    Returns
    -------
    Scenario
        Pass it to `mcunc.propagate` to evaluate it.

    Examples
    --------
    >>> mcunc.load("pyranometer").equations
    ('G = (V - Rnet*Wnet) / R',)
    """
    if not isinstance(source, str | Path | Mapping):
        raise InputError(
            f"cannot load a scenario from an object of type {type(source).__name__}. Give a "
            "file's name, an example's name like \"pyranometer\", or a dict"
        )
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
    """Return a scenario that uses one of mcunc's built-in radiometer equations.

    Parameters
    ----------
    model : str
        The name of the equation, like "pyranometer", "beam" or "outdoor_calibration".
    **inputs : number, Input or dict
        Each input quantity of the equation: an exact number, a distribution like
        `mcunc.Normal(8, u="1%")`, or a dict with the keys of an input in a scenario file. The
        default units are µV for signals, µV/(W/m²) for responsivities, W/m² for irradiances,
        and degrees for the zenith angle Z.

    Returns
    -------
    Scenario
        Pass it to `mcunc.propagate` to evaluate it.

    Examples
    --------
    >>> mcunc.builtin("pyrheliometer", V=8000, R=mcunc.Normal(8, u="1%")).inputs["V"].unit
    'uV'
    """
    return load({"model": model, "inputs": inputs})


@contextmanager
def running(base: Settings, options: Mapping[str, Any]) -> Iterator[Settings]:
    """Provide the run settings for a `with` block: `base`, changed by `options` like {"seed": 1}.

    If the settings name a dask scheduler, the connection to it stays open during the block.
    """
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
    """Load a scenario, apply changes to it, read its data, and return it ready for evaluation.

    `data`, if given, replaces the scenario's data files. `values` holds the changes, like {"Z":
    80}.
    """
    return loading.with_records(_with_values(source, values), data)


def _is_equation(source: object) -> bool:
    """Return whether `source` is an equation like "G = V/R", and not the name of an
    existing file.
    """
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
    """Evaluate a measurement's uncertainty by the linear GUM method and by Monte Carlo.

    The result also says whether Monte Carlo validates the linear result.

    Parameters
    ----------
    scenario : Scenario, file, example name, dict, equation or function
        The description of the measurement, as for `mcunc.load`. If `inputs` is given, this is
        only the model: an equation like "G = V/R", a list of equations, or a Python function.
    inputs : dict, optional
        The model's input quantities by name, like {"V": mcunc.Normal(8000, 10), "R": 8}. A plain
        number is exact.
    outputs : dict or list of str, optional
        With `inputs`, the output quantities to report: their names, or {name: unit}.
    data : file, glob pattern, list of these, DataFrame or Dataset, optional
        Data to use in place of the files that the scenario names.
    set : dict, optional
        Changes to the scenario, in the inputs' units: an estimate like {"Z": 80}, an uncertainty
        like {"R.calibration": "2%"}, or a distribution like {"Z.distribution": "normal"}.
    **options
        Any key of a scenario's [run] table, like `trials`, `seed` or `coverage`. These override
        the scenario. `workers` or `scheduler` says where the trials run.

    Returns
    -------
    Result, SeriesResult or FitResult
        A Result for a single measurement, a SeriesResult for a scenario with data, or a FitResult
        for a scenario with a [fit]. `result["G"]` is the output G, in its own unit. A dask-backed
        Dataset of several dimensions gives a lazy result, whose `to_xarray()` is dask-backed too.

    References
    ----------
    JCGM 100:2008 (GUM), clause 5. JCGM 101:2008, clauses 7 and 8.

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
                '"inputs" can be given only with equations or a function, and not with a whole '
                'scenario. To change a scenario\'s values, use "set", as in set={"Z": 80}'
            )
        scenario = Scenario(scenario, inputs, outputs=outputs)
    elif callable(scenario) or outputs or _is_equation(scenario):
        raise InputError(
            'a model needs its inputs. Describe each input quantity in the argument "inputs". '
            'For example, inputs={"x": mcunc.Normal(10, 0.1)} gives x the estimate 10 and the '
            "standard uncertainty 0.1"
        )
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
    """Return a copy of the scenario with its site and its [data] table changed by `options`.

    The options "columns", "units", "flags" and "select" are dicts, and are merged with the
    scenario's. Any other option replaces the scenario's value.
    """
    changes = dict(options)
    site = loading.as_site(changes.pop("site", None)) or scenario.site
    for key in changes.keys() & {"columns", "units", "flags", "select"}:
        changes[key] = {**(getattr(scenario.data, key, None) or {}), **changes[key]}
    data = replace(scenario.data or Data(), **changes) if changes else scenario.data
    stated = {key: value for key, value in options.items() if value is not None}
    return replace(scenario, site=site, data=data).with_changes_noted(stated)
