"""Evaluate the uncertainty of a station's GHI, DNI and DHI, for each record and for totals.

The result also summarises the uncertainty by solar zenith angle. And it shows how the uncertainty
of the totals would change if some errors varied from day to day, instead of being systematic.
"""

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
    """Return the mean estimate and mean interval half-width of `output` by range of zenith angle.

    If `output` is the difference GHI − (DNI·cos Z + DHI), also give the fraction of records whose
    coverage interval excludes zero.
    """
    half_width, bands = (output.mc.interval[1] - output.mc.interval[0]) / 2, []
    for edges, inside in zenith_bands(output):
        value, typical = float(output.gum.value[inside].mean()), float(half_width[inside].mean())
        relative = typical / value if value > 0 and name != CLOSURE else None
        failing = float(fails_closure(output)[inside].mean()) if name == CLOSURE else None
        bands.append(Band(edges, int(inside.sum()), value, typical, relative, failing))
    return bands


def _totals_assuming(
    assumption: str, system: System, output: SeriesOutput, settings: Settings
) -> Alternative:
    """Return the linear (GUM) u that each total of `output` would have with another model.

    `system` is that other measurement model. `assumption` says in words how it differs, such as "a
    constant R in place of R(z)".
    """
    u: dict[str, list[float]] = {kind: [] for kind in output.totals}
    for function in functions_of(Formula.total(system, output.records), list(u), settings):
        assert function.statistics.periods is not None
        u[function.statistics.periods.kind] = function.gum.u.tolist()
    return Alternative(assumption, u)


def _totals_if_errors_average(output: SeriesOutput, settings: Settings) -> Alternative:
    """Return the standard uncertainties that the totals would have if some errors averaged out.

    For example, the temperature error is taken as independent from day to day, instead of constant.
    The result shows how much the uncertainties depend on the assumption of constant errors.
    """
    system, records = output.system, output.records
    has_zenith = "zenith" in records.columns
    chosen = _AVERAGING | (_BY_ZENITH if has_zenith else {})
    assumed = {n: v.source for n, v in enumerate(system.variates) if v.type == "B"}
    effects = {n: chosen[source] for n, source in assumed.items() if source in chosen}
    # A zero offset that was measured is Type A, and is known to be systematic.
    offset = "offset, " if "zero offset" in assumed.values() else ""
    assumption = f"the {offset}temperature and spectral errors drawn each day"
    assumption += ", and the directional error for each 10° of zenith" if has_zenith else ""
    return _totals_assuming(assumption, with_effects(system, records, effects), output, settings)


def _irradiances(scenario: Scenario, records: Records) -> dict[str, Floats]:
    """Return the irradiances that the scenario computes, in W/m², keyed by "ghi", "dni" and "dhi".

    Each array has one value for each record, and NaN where the value is missing or was filled in.
    """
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
    """The user's description of a station: its data files, its radiometers and how to treat them.

    `request` says which files to read and how. `radiometers` is keyed by "ghi", "dni" and "dhi".
    """

    request: Request
    radiometers: Mapping[str, Radiometer]
    response: str  # "function" or "constant": which responsivity of a calibration file is used
    learns: bool  # whether errors are measured from the closure and the night, and used


def later_calibrations(radiometers: Mapping[str, Radiometer], records: Records) -> Iterator[str]:
    """Yield a warning for each radiometer whose calibration date is later than the last record."""
    for column, radiometer in radiometers.items():
        if radiometer.calibrated and column in records.columns and records.middle is not None:
            date = str(radiometer.calibrated)[:10]
            if datetime.date.fromisoformat(date) > records.middle[-1].astype("M8[D]").item():
                yield question(
                    f"The {column.upper()} radiometer was calibrated on {date}, after the last "
                    "record. Its ageing is therefore counted backwards from that date",
                    Remedy("if the date is mistyped, correct it", f"{column}_calibrated"),
                )


def station_data(station: Station) -> Data:
    """Return the options for reading the station's files, with its known responsivities added.

    The quality tests need the responsivities to convert columns of voltage to W/m².
    """
    data = station.request.data
    of_signals = {**responsivities(station.radiometers), **(data.responsivities or {})}
    return replace(data, responsivities=of_signals or None)


def read_station_records(station: Station) -> Records:
    """Read a station's data files, and return their records.

    If information is missing, such as the time zone or a radiometer's ISO 9060 class, raise one
    InputError that lists everything that is missing.
    """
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
    """Return the uncertainty of a station's GHI, DNI and DHI, for each record and for the totals.

    With all three and a site, the result also tests the closure, GHI = DNI·cos Z + DHI. Pass the
    result of `read_station_records` as `already_read` to avoid reading the files again.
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
            learned = learn(records, _irradiances(scenario, records))
        records = with_suspect_days(records, learned.suspect_days())
        records = replace(records, warnings=(*records.warnings, *learned.warnings()))
        scenario = scenario_with(response)
    series = SeriesResult.of(scenario, settings)
    outputs = series.by_record
    alternatives = {
        n: [_totals_if_errors_average(o, settings)] for n, o in outputs.items() if n != CLOSURE
    }
    if any(entry.chain and entry.chain.output == FUNCTION for entry in scenario.inputs.values()):
        (system,) = assemble_series(replace(scenario_with("constant"), outputs={"GHI": W_PER_M2}))
        assumption = "a constant R in place of R(z)"
        alternatives["GHI"].append(_totals_assuming(assumption, system, outputs["GHI"], settings))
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
