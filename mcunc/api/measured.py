"""From measured data, with no scenario: a station, a fit, a calibration, a collector, spectra."""

from collections.abc import Mapping, Sequence
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.api.evaluating import Described, propagate, running, with_data_options
from mcunc.base import fields
from mcunc.base.errors import InputError, located
from mcunc.calibration import evaluate as calibration
from mcunc.calibration.procedures import INDOOR, Procedure
from mcunc.calibration.response import CONSTANT
from mcunc.calibration.result import Calibration
from mcunc.collectors.evaluate import evaluate_collector
from mcunc.collectors.model import HEAT, CollectorTest
from mcunc.collectors.result import CollectorResult
from mcunc.fitting.result import FitResult
from mcunc.io import loading
from mcunc.io.records.files import ROWS, Request, opened
from mcunc.io.records.reading import read_records
from mcunc.io.scenarios.reading import Loader
from mcunc.scenario.periods import periods_spanned
from mcunc.scenario.records import Data, Fit, Records, Totals
from mcunc.scenario.scenario import Chain, Scenario
from mcunc.scenario.settings import Settings
from mcunc.spectral import evaluate as spectral
from mcunc.spectral.curves import CURVES, FLAT, read_curve
from mcunc.spectral.result import Mismatch
from mcunc.stations.budget import COMPONENTS, Radiometer, station_scenario
from mcunc.stations.evaluate import evaluate_station
from mcunc.stations.result import StationResult

RADIOMETER_KEYS = ("class", "calibration", "calibrated", "logged_with")


def _split(options: Mapping[str, Any], *kinds: Any) -> list[dict[str, Any]]:
    """The options that are given, sorted into the fields of these classes and last of Settings."""
    keys = [[entry.name for entry in dataclass_fields(kind)] for kind in (*kinds, Settings)]
    fields.table("options", options, [key for own in keys for key in own if key != "files"])
    return [{key: options[key] for key in own if options.get(key) is not None} for own in keys]


def _instruments(given: Described | None) -> Scenario | None:
    if given is None or isinstance(given, Scenario):
        return given
    loader = Loader(instruments=True)
    if isinstance(given, Mapping):
        return loader.identified(given, Path())[0]
    return loader.file(loading.locate(given))[0]


def _named(data: Data) -> str:
    names = [Path(name).name for name in data.files]
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 2 else " and ".join(names)


def _radiometer(stated: Mapping[str, Any]) -> Radiometer:
    given = stated.get("calibration")
    if given is not None and "%" not in str(given):
        if Path(str(given)).suffix.lower() != ".toml":
            raise InputError(
                f'"calibration" is a percentage like "1.5%", or a .toml file, not {given}'
            )
        scenario, identity = Loader().file(Path(given))
        if CONSTANT not in scenario.declared_outputs:
            raise InputError(f"{given}: is no calibration file, as it has no [outputs.{CONSTANT}]")
        given = Chain(scenario, identity=identity)
    return Radiometer(
        stated.get("class"), given, stated.get("calibrated"), stated.get("logged_with")
    )


def station(
    data: Any,
    instrument_class: str | None = None,
    *,
    ghi: Mapping[str, Any] | None = None,
    dni: Mapping[str, Any] | None = None,
    dhi: Mapping[str, Any] | None = None,
    site: Any = None,
    by: Sequence[str] | None = None,
    night: str | None = None,
    response: str | None = None,
    **options: Any,
) -> StationResult:
    """Uncertainties for a station's files, DataFrame or Dataset, from ISO 9060 classes.

    `ghi`, `dni` and `dhi` take "class", "calibration", "calibrated" and "logged_with". The options
    are the keys of [data] and [run].
    """
    of_data, of_run = _split(options, Data)
    radiometers = {}
    for name, own in zip(COMPONENTS, (ghi, dni, dhi), strict=True):
        with located(name):
            stated = fields.table(name, own or {}, RADIOMETER_KEYS)
            radiometers[name] = _radiometer(
                {**stated, "class": stated.get("class") or instrument_class}
            )
    response = fields.choice("response", response or "function", ("function", "constant"))
    files, in_memory = loading.as_data(data, Data(**of_data))
    totals, site = Totals(by or "all", night), loading.as_site(site)
    wanted = [*COMPONENTS, "decimal_year", "zenith", "azimuth"]
    with running(Settings(), of_run) as settings:
        records = read_records(Request(files, (), wanted, site, totals, True, in_memory, not by))
        assert records.middle is not None
        totals = replace(totals, by=by or periods_spanned(records.middle))
        about: dict[str, Any] = {"data": files, "site": site, "totals": totals}
        about["title"] = f"Station: {_named(files) or 'data'}"
        with located(_named(files)):
            chosen, constant = (
                replace(station_scenario(records, radiometers, kind), **about)
                for kind in (response, "constant")
            )
        return evaluate_station(chosen, constant, settings)


def fit(
    data: Any,
    equation: str,
    *,
    where: str | None = None,
    weights: str | None = None,
    derived: Sequence[str] | None = None,
    instruments: Described | None = None,
    site: Any = None,
    **options: Any,
) -> FitResult:
    """Least squares for an equation that is linear in its coefficients.

    `instruments` is a scenario whose inputs give the columns their systematic errors.
    """
    of_data, of_run = _split(options, Data)
    stated, base = Fit(equation, where, weights, derived or ()), _instruments(instruments)
    scenario = replace(base, fit=stated) if base else Scenario((), {}, fit=stated)
    result: FitResult = propagate(
        with_data_options(scenario, {**of_data, "site": site}), data=data, **of_run
    )
    return result


def calibrate(
    data: Any, *, instruments: Described | None = None, site: Any = None, **options: Any
) -> Calibration:
    """A radiometer's responsivity. The options are those of `mcunc calibrate`, with _ for -."""
    of_procedure, of_data, of_run = _split(options, Procedure, Data)
    procedure = Procedure(**of_procedure)
    axis = ROWS if procedure.method == INDOOR else None
    files, in_memory = loading.as_data(data, replace(Data(**of_data), axis=axis))
    request = Request(
        files, procedure.columns, (), loading.as_site(site), Totals(), False, in_memory
    )
    with running(Settings(), of_run) as settings:
        records, stated = read_records(request), _instruments(instruments)
        with located(_named(files)):
            return calibration.calibrate(records, procedure, stated, settings)


def _has_seconds(files: Data, in_memory: Any) -> bool:
    """Whether the time is a plain count of seconds, and not stamps."""
    file = next(opened(files, in_memory))[1]
    column = None if files.time else file.find("time", files)
    try:
        return column is not None and bool(np.nanmedian(np.diff(file.numbers(column))) >= 1)
    except InputError:
        return False


def collector(
    data: Any, area: float, *, instruments: Described | None = None, **options: Any
) -> CollectorResult:
    """A collector test. The options are those of `mcunc collector`, with _ for -."""
    of_test, of_data, of_run = _split({**options, "area": area}, CollectorTest, Data)
    test = CollectorTest(**of_test)
    files, in_memory = loading.as_data(data, Data(**of_data))
    required = test.columns
    if test.steady or _has_seconds(files, in_memory):
        files, required = replace(files, axis=ROWS), [*required, *["time"] * (not test.steady)]
    request = Request(files, required, [*HEAT, "theta"], None, Totals(), False, in_memory)
    with running(Settings(), of_run) as settings:
        records, stated = read_records(request), _instruments(instruments)
        with located(_named(files)):
            return evaluate_collector(records, test, stated, settings)


def mismatch(
    response: Any,
    spectrum: Any,
    *,
    reference_response: Any = FLAT,
    reference_spectrum: Any = "global",
    errors: Mapping[str, str | Sequence[str]] | None = None,
    instruments: Described | None = None,
    **options: Any,
) -> Mismatch:
    """The spectral mismatch factor. A curve is a file, or a pair of wavelengths in nm and values;
    a spectrum may be "global" or "direct" (ASTM G173), and a response "flat".
    """
    given = dict(
        zip(
            CURVES,
            (spectrum, reference_spectrum, response, reference_response),
            strict=True,
        )
    )
    curves, base = {}, Records((), {}, np.empty(0))
    for key, curve in given.items():
        with located(key.replace("_", " ")):
            curves[key], read = read_curve(curve, "spectrum" in key)
        if read is not None:
            checksums = {**base.checksums, **read.checksums}
            base = replace(base, warnings=base.warnings + read.warnings, checksums=checksums)
    named = tuple(
        f"The {k.replace('_', ' ')} is {v}." for k, v in given.items() if isinstance(v, str | Path)
    )
    with running(Settings(), options) as settings:
        return spectral.evaluate_mismatch(
            curves, replace(base, notes=named), errors or {}, _instruments(instruments), settings
        )
