"""Evaluate a station's series, with its bands of zenith and its totals under other assumptions."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcunc.analysis.variants import with_effects
from mcunc.base.arrays import Floats
from mcunc.base.errors import Remedy, located, question
from mcunc.io.loading import anchored
from mcunc.io.records.files import Request
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.correlation import (
    PerBin,
    PerPeriod,
)
from mcunc.model.scenario.records import Data, Records, named
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.times import periods_spanned
from mcunc.model.system.system import System
from mcunc.model.totals.formulas import Formula
from mcunc.model.totals.terms import assemble_series
from mcunc.model.units.units import W_PER_M2
from mcunc.procedures.calibration.result import FUNCTION
from mcunc.procedures.stations.budget import (
    Radiometer,
    responsivities,
    station_scenario,
    unanswered,
)
from mcunc.procedures.stations.learning import Learned, learn
from mcunc.procedures.stations.options import COMPONENTS
from mcunc.procedures.stations.result import (
    CLOSURE,
    Alternative,
    Band,
    StationResult,
    count_closure,
    fails_closure,
)
from mcunc.propagation.periods import filled_records
from mcunc.propagation.series import SeriesOutput, functions_of
from mcunc.radiometry.quality.filling import GAP_COLUMNS
from mcunc.radiometry.quality.screening import with_suspect_days
from mcunc.radiometry.series import zenith_bands
from mcunc.report.series.result import SeriesResult

_DAILY = PerPeriod("day")
_AVERAGING = {"zero offset": _DAILY, "temperature": _DAILY, "spectral": _DAILY}
_BY_ZENITH = {"directional": PerBin("zenith", 10)}


def _bands(name: str, output: SeriesOutput) -> list[Band]:
    """Return the means of an output over each range of zenith."""
    half_width, bands = (output.mc.interval[1] - output.mc.interval[0]) / 2, []
    for edges, inside in zenith_bands(output):
        value, typical = float(output.gum.value[inside].mean()), float(half_width[inside].mean())
        relative = typical / value if value > 0 and name != CLOSURE else None
        failing = float(fails_closure(output)[inside].mean()) if name == CLOSURE else None
        bands.append(Band(edges, int(inside.sum()), value, typical, relative, failing))
    return bands


def _linear(
    assumption: str, system: System, output: SeriesOutput, settings: Settings
) -> Alternative:
    """Return the linear u of every total of `output`, with the errors of `system`."""
    u: dict[str, list[float]] = {kind: [] for kind in output.totals}
    for function in functions_of(Formula.total(system, output.records), list(u), settings):
        assert function.statistics.periods is not None
        u[function.statistics.periods.kind] = function.gum.u.tolist()
    return Alternative(assumption, u)


def _averaging(output: SeriesOutput, settings: Settings) -> Alternative:
    """Return the u of the totals if the errors that may average out are not systematic."""
    system, records = output.system, output.records
    has_zenith = "zenith" in records.columns
    chosen = _AVERAGING | (_BY_ZENITH if has_zenith else {})
    assumed = {n: v.source for n, v in enumerate(system.variates) if v.type == "B"}
    effects = {n: chosen[source] for n, source in assumed.items() if source in chosen}
    # A zero offset that was measured is Type A, and is known to be systematic.
    offset = "offset, " if "zero offset" in assumed.values() else ""
    assumption = f"the {offset}temperature and spectral errors drawn each day"
    assumption += ", and the directional error for each 10° of zenith" if has_zenith else ""
    return _linear(assumption, with_effects(system, records, effects), output, settings)


def _calibrated(scenario: Scenario, records: Records) -> dict[str, Floats]:
    """Return each component's estimates in W/m², with NaN where it was not measured."""
    outputs = {
        name: declared for name, declared in scenario.declared_outputs.items() if name != CLOSURE
    }
    light = {}
    for system in assemble_series(replace(scenario, outputs=outputs)):
        ((name, output),), values = system.outputs.items(), np.full(len(records), np.nan)
        estimates = system.graph.evaluate(system.estimates, [output.node])[output.node]
        values[system.rows] = np.where(filled_records(system, records), np.nan, estimates)
        light[name.lower()] = values
    return light


@dataclass(frozen=True)
class Station:
    """What the user states of a station: its data, and its radiometers by "ghi", "dni" and
    "dhi".
    """

    request: Request
    radiometers: Mapping[str, Radiometer]
    response: str  # "function" or "constant": which responsivity of a calibration file is used
    learns: bool  # whether errors are measured from the closure and the night, and used


def later_calibrations(radiometers: Mapping[str, Radiometer], records: Records) -> Iterator[str]:
    """Yield a warning for each calibration that is dated after the last record."""
    for column, radiometer in radiometers.items():
        if radiometer.calibrated and column in records.columns and records.middle is not None:
            date = str(radiometer.calibrated)[:10]
            if datetime.date.fromisoformat(date) > records.middle[-1].astype("M8[D]").item():
                yield question(
                    f"{column.upper()} was calibrated on {date}, after the last record, so its "
                    f"ageing is counted backwards from then",
                    Remedy("if the date is mistyped, correct it", f"{column}_calibrated"),
                )


def station_data(station: Station) -> Data:
    """Return the station's data options, with the responsivities that its radiometers state."""
    data = station.request.data
    of_signals = {**responsivities(station.radiometers), **(data.responsivities or {})}
    return replace(data, responsivities=of_signals or None)


def read_station_records(station: Station) -> Records:
    """Return a station's records, or raise InputError with all that is still to be stated."""
    request = replace(
        station.request,
        data=station_data(station),
        optional=[*COMPONENTS, "decimal_year", "zenith", "azimuth", *GAP_COLUMNS],
        needs_light=True,
        unanswered=partial(unanswered, station.radiometers, station.response),
    )
    return read_records(request)


def evaluate_station(
    station: Station, settings: Settings, already_read: Records | None = None
) -> StationResult:
    """Evaluate GHI, DNI and DHI with their totals and their closure.

    The files are read unless `already_read` holds the result of `read_station_records`.
    """
    records = read_station_records(station) if already_read is None else already_read
    request, radiometers, response = station.request, station.radiometers, station.response
    data, files, totals = station_data(station), named(request.data), request.totals
    if request.choose_periods and records.middle is not None:
        totals = replace(totals, by=periods_spanned(records.middle))

    if data.fill is None and records.site and records.columns.keys() & set(GAP_COLUMNS):
        data = replace(data, fill=True)  # so that the scenario, once written, fills them too
    learned: Learned | None = None

    def scenario_with(response: str) -> Scenario:
        with located(files):
            built = station_scenario(records, radiometers, response, learned)
        title = f"Station: {files or 'data'}"
        return replace(built, data=anchored(data), site=request.site, totals=totals, title=title)

    scenario = scenario_with(response)
    if station.learns:
        with located(files):
            learned = learn(records, _calibrated(scenario, records))
        records = with_suspect_days(records, learned.suspect_days())
        records = replace(records, warnings=(*records.warnings, *learned.warnings()))
        scenario = scenario_with(response)
    series = SeriesResult.of(scenario, settings)
    outputs = series.by_record
    alternatives = {n: [_averaging(o, settings)] for n, o in outputs.items() if n != CLOSURE}
    if any(entry.chain and entry.chain.output == FUNCTION for entry in scenario.inputs.values()):
        (system,) = assemble_series(replace(scenario_with("constant"), outputs={"GHI": W_PER_M2}))
        assumption = "a constant R in place of R(z)"
        alternatives["GHI"].append(_linear(assumption, system, outputs["GHI"], settings))
    closure = count_closure(outputs[CLOSURE]) if CLOSURE in outputs else None
    warnings = (*series.warnings, *(closure.warnings() if closure else ()))
    warnings += tuple(later_calibrations(radiometers, records))
    return StationResult(
        **vars(replace(series, warnings=warnings)),
        bands={name: _bands(name, output) for name, output in outputs.items()},
        alternatives=alternatives,
        closure=closure,
        learned=learned,
    )
