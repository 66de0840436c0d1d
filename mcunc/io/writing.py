"""Results as JSON, CSV and netCDF. A file is written whole or not at all."""

import importlib.metadata
import json
import os
import platform
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.base.errors import InputError
from mcunc.base.version import __version__
from mcunc.io.records.arrays import COLUMN_ATTRIBUTE
from mcunc.io.scenarios.writing import scenario_text
from mcunc.propagation.evaluation import Evaluation
from mcunc.propagation.series.output import SeriesResult
from mcunc.scenario.records import Totals
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.source import RANDOM, SYSTEMATIC
from mcunc.scenario.usage import columns_used
from mcunc.studies.study import Study

_TIME = {
    "units": "milliseconds since 1970-01-01 00:00:00",
    "calendar": "standard",
    "dtype": "float64",
}


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[Path]:
    """A place beside `path` to write to, which replaces it only if all goes well."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(path: Path) -> None:
    """Found out by trying, since permissions do not tell the whole story."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file that can be replaced; give a file's name")
    if not path.resolve().parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(13, "it is read-only")
        trial = path.resolve().with_name(f".{uuid.uuid4().hex[:12]}")
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def versions() -> dict[str, str]:
    libraries = {
        name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "pvlib")
    }
    return {"mcunc": __version__, "python": platform.python_version(), **libraries}


def as_run(result: Evaluation) -> Scenario:
    """The scenario with the settings, the trials and the site that this result had."""
    scenario = replace(result._scenario, run=result._settings)
    if not isinstance(result, Study):  # whose trials may differ from point to point
        scenario = replace(scenario, run=replace(scenario.run, trials=result.trials))
    records = scenario.records
    if records is None or records.middle is None:
        return scenario
    totals = replace(scenario.totals or Totals(), timezone=records.timezone)
    return replace(scenario, site=records.site, totals=totals)


def provenance(result: Evaluation) -> dict[str, Any]:
    """What it takes to reproduce a result. A Python function cannot be stored."""
    scenario, records = as_run(result), result._scenario.records
    return {
        "scenario": None if callable(scenario.equations) else scenario_text(scenario),
        "versions": versions(),
        "checksums": dict(records.checksums) if records else {},
    }


def json_text(result: Evaluation) -> str:
    return json.dumps({**result.to_dict(), **provenance(result)}, indent=2, allow_nan=False) + "\n"


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def write_csv(result: Evaluation, path: Path) -> None:
    frame = result._table()
    for name in frame.columns:
        if frame[name].dtype.kind == "M":
            times = frame[name].to_numpy()
            unit = "s" if np.all(times == times.astype("datetime64[s]")) else "ms"
            frame[name] = np.datetime_as_string(times, unit, "UTC")  # type: ignore[call-overload]
        elif frame[name].dtype.kind in "OU":
            frame[name] = frame[name].map({cell: _as_text(cell) for cell in frame[name].unique()})
    frame.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def _add_components(dataset: Any, result: SeriesResult) -> None:
    """The uncertainties as obsarray reads them. It knows only the two extreme forms."""
    axis = result._records.axis_name
    for name, output in result.outputs.items():
        listed, others = [], []
        for effect, u in output._components():
            component = f"u_{name}_" + re.sub(r"\W+", "_", str(effect))
            attrs: dict[str, Any] = {
                "long_name": f"{name}: linear standard uncertainty from the {effect} errors",
                "units": output.unit or "1",
            }
            if effect in (SYSTEMATIC, RANDOM):
                attrs |= {"pdf_shape": "gaussian", "err_corr_1_dim": axis}
                attrs |= {
                    "err_corr_1_form": effect.kind,
                    "err_corr_1_params": [],
                    "err_corr_1_units": [],
                }
                listed.append(component)
            else:
                attrs["mcunc_effect"] = str(effect)
                attrs["comment"] = "Errors are equal within one such group and independent between."
                others.append(component)
            dataset[component] = axis, output._spread(u), attrs
        dataset[name].attrs["unc_comps"] = listed
        if others:
            dataset[name].attrs["mcunc_other_unc_comps"] = " ".join(others)
            dataset[name].attrs["comment"] = (
                "unc_comps is incomplete without mcunc_other_unc_comps."
            )
        dataset[name].attrs["ancillary_variables"] = " ".join([f"{name}_u", *listed, *others])


def _add_data(dataset: Any, result: SeriesResult) -> None:
    """The columns that the scenario read, so that the file needs no other to be run again."""
    records, axis = result._records, result._records.axis_name
    required, optional = columns_used(result._scenario)
    for name in dict.fromkeys([*required, *optional]):
        if name in records.columns and name != axis:
            attrs = {"long_name": f"input data: {name}", COLUMN_ATTRIBUTE: name}
            attrs |= {"units": records.units[name]} if records.units.get(name) else {}
            variable = "data_" + re.sub(r"[^0-9A-Za-z]+", "_", name).strip("_")
            while variable in dataset:
                variable += "_"
            dataset[variable] = axis, records.columns[name], attrs
    if records.middle is not None:
        dataset["time_bounds"] = ("time", "nv"), records.bounds
        dataset["time"].attrs |= {"standard_name": "time", "axis": "T", "bounds": "time_bounds"}
        dataset["time"].encoding |= {**_TIME, "_FillValue": None}
        dataset["time_bounds"].encoding |= {**_TIME, "_FillValue": None}


def _add_totals(dataset: Any, result: SeriesResult) -> None:
    """Each output has its own periods and counts, since each has its own valid records."""
    for name, output in result.outputs.items():
        for kind, totals in output.totals.items():
            if not totals:
                continue
            axis = f"{name}_{kind}_period"
            dataset.coords[f"{name}_{kind}_start"] = axis, [total.start for total in totals]
            figures = {
                "": [total.gum.value for total in totals],
                "_u_gum": [total.gum.u for total in totals],
                "_u": [total.mc.u for total in totals],
                "_low": [total.mc.interval[0] for total in totals],
                "_high": [total.mc.interval[1] for total in totals],
            }
            for suffix, values in figures.items():
                about = {
                    "long_name": f"total of {name}{suffix} by {kind}",
                    "units": totals[0].unit or "1",
                }
                dataset[f"{name}_{kind}{suffix}"] = axis, values, about
            dataset[f"{name}_{kind}_valid"] = axis, [total.valid for total in totals]
            dataset[f"{name}_{kind}_missing"] = axis, [total.missing for total in totals]


def write_netcdf(result: Evaluation, path: Path) -> None:
    dataset = result.to_xarray()
    if isinstance(result, SeriesResult):
        _add_components(dataset, result)
        _add_data(dataset, result)
        _add_totals(dataset, result)
    about = provenance(result)
    dataset.attrs |= {
        "Conventions": "CF-1.10",
        "source": f"mcunc {__version__}",
        "scenario": about["scenario"] or "",
        "versions": json.dumps(about["versions"]),
        "checksums": json.dumps(about["checksums"]),
    }
    try:
        dataset.to_netcdf(path, engine="netcdf4", format="NETCDF4")
    except RuntimeError as error:  # how the library reports a full disk or an illegal name
        raise OSError(str(error)) from None
