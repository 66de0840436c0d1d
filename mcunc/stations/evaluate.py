"""A station's records to uncertainties with no scenario: the scenario is built from the classes."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, listed, located
from mcunc.calibration.response import CONSTANT, FUNCTION
from mcunc.equations.units import IRRADIANCE, try_unit
from mcunc.propagation.series.evaluate import assemble_series, propagate_series
from mcunc.propagation.series.output import SeriesOutput
from mcunc.propagation.series.totals import plan_totals
from mcunc.radiometry import instruments
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Chain, Input, Output, Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import Effect
from mcunc.stations.result import CLOSURE, Alternative, Band, Closure, StationResult, fails_closure
from mcunc.system.system import System
from mcunc.system.variants import with_effects

COMPONENTS = {"ghi": "G", "dni": "N", "dhi": "D"}
_WATTS = "W/m^2"
_BANDS = (0, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90)
_DAILY = Effect("per", "day")
_AVERAGING = {"zero offset": _DAILY, "temperature": _DAILY, "spectral": _DAILY}
_BY_ZENITH = {"directional": Effect("column", "zenith", 10)}


@dataclass(frozen=True)
class Radiometer:
    """`calibration` is an expanded uncertainty like "1.5%", or the file of a calibration."""

    grade: str | None = None
    calibration: str | Chain | None = None
    calibrated: Any = None
    logged_with: float | None = None  # the responsivity that the logger divided the signal by


def _measured(column: str, radiometer: Radiometer, records: Records) -> Input:
    """The column as the radiometer's calibration expects it: an irradiance, or the signal."""
    unit, chain = records.units[column], radiometer.calibration
    is_watts, wants_signal = try_unit(unit) == IRRADIANCE, False
    if isinstance(chain, Chain):
        wants_signal = bool(try_unit(chain.scenario.declared_outputs[CONSTANT].unit or None))
    if radiometer.logged_with is not None:
        if not (is_watts and wants_signal):
            raise InputError(
                f"--{column}-logged-with turns W/m² back into a signal, and goes with a "
                "calibration file whose responsivity is in µV/(W/m²)"
            )
        return Input(
            f"{column} * {fields.positive('logged_with', radiometer.logged_with)!r}", unit="uV"
        )
    if is_watts and wants_signal:
        raise InputError(
            "its calibration divides a signal, but the column is in W/m²; give the responsivity "
            f"that the logger used (--{column}-logged-with), or the column's unit "
            f"(--unit {column}=mV)"
        )
    if not is_watts and not wants_signal:
        raise InputError(
            f"the column is in {unit}; give its calibration file (--{column}-calibration)"
        )
    return Input(unit=unit, column=column)


def _add(
    column: str, radiometer: Radiometer, records: Records, response: str, inputs: dict[str, Input]
) -> tuple[str, str]:
    """Puts one radiometer's inputs in place, and returns its equation and what was assumed."""
    if radiometer.grade is None:
        raise InputError(
            f"state the ISO 9060 class, with --class A (or B or C) or --{column}-class"
        )
    name, chain = COMPONENTS[column], radiometer.calibration
    kind = "pyrheliometer" if column == "dni" else "pyranometer"
    if isinstance(chain, Chain):
        other = "pyranometer" if column == "dni" else "pyrheliometer"
        if other in chain.scenario.title.lower() and kind not in chain.scenario.title.lower():
            raise InputError(
                f"{chain.scenario.file} is the calibration of a {other}, not of a {kind}"
            )
    options: dict[str, Any] = {"class": radiometer.grade, "kind": kind, "shaded": column == "dhi"}
    options |= {"calibrated": radiometer.calibrated} if radiometer.calibrated else {}
    inputs[name], equation = _measured(column, radiometer, records), f"{column.upper()} = {name}"
    if try_unit(records.units.get("dni", _WATTS)) != IRRADIANCE:  # a raw signal tells no beam
        options["beam"] = "where(known(zenith, 0) < 90, 1000, 0)"
    used = "the class's usual calibration uncertainty"
    if isinstance(chain, Chain):
        has_function = FUNCTION in chain.scenario.declared_outputs
        by_zenith = has_function and response == "function" and column == "ghi"
        if by_zenith and "azimuth" not in records.columns:
            raise InputError("R(z) needs the sun's position; give --site, or --response constant")
        given = {"Z": "zenith", "Az": "azimuth"} if by_zenith else {}
        chain = replace(chain, output=FUNCTION if by_zenith else CONSTANT, given=given)
        inputs[f"R_{name}"], inputs[f"{name}_offset"] = Input(chain=chain), Input(0, unit=_WATTS)
        options["drop"] = ["calibration", *["directional"] * (has_function and column == "ghi")]
        options["offsets_on"] = f"{name}_offset"
        equation += f" / R_{name} + {name}_offset"
        used = f"{'R(z)' if by_zenith else 'the constant R'} of {chain.scenario.file}"
    elif chain is not None:
        options["calibration"], used = chain, f"a calibration uncertainty of {chain} (k = 2)"
    instruments.attach(name, instruments.Instrument.read(name, options, inputs[name]), inputs, "")
    age = f"calibrated on {radiometer.calibrated}" if radiometer.calibrated else "a year's ageing"
    grade = radiometer.grade.upper().removeprefix("CLASS").strip()
    return equation, f"{column.upper()}: ISO 9060 class {grade} {kind}, {used}, {age}."


def station_scenario(
    records: Records, radiometers: Mapping[str, Radiometer], response: str
) -> Scenario:
    found = [
        c for c in COMPONENTS if c in records.columns and np.isfinite(records.columns[c]).any()
    ]
    if not found:
        raise InputError(
            f"no irradiance is found among the columns {listed(records.headings)}; name one with "
            "--ghi, --dni or --dhi"
        )
    inputs: dict[str, Input] = {}
    equations, notes = [], []
    for column in found:
        with located(column.upper()):
            equation, note = _add(column, radiometers[column], records, response, inputs)
        equations.append(equation)
        notes.append(note)
    notes += [
        f"{c.upper()} has no valid value."
        for c in COMPONENTS
        if c in records.columns and c not in found
    ]
    notes.append(
        "Calibrations are normal at k = 2, class limits are rectangular, and every error is "
        "systematic. Soiling, levelling and shading are not included."
    )
    if "zenith" not in records.columns:
        notes.append(
            "With no site (--site), the night is summed too, and there are no zenith bands and no "
            "closure test."
        )
    elif len(found) == len(COMPONENTS):
        inputs["Z"] = Input(unit="deg", column="zenith")
        equations.append(f"{CLOSURE} = GHI - (DNI*max(cos(Z), 0) + DHI)")
    outputs = {equation.split()[0]: Output(_WATTS) for equation in equations}
    return Scenario(equations, inputs, outputs=outputs, notes=notes, records=records)


def _bands(name: str, output: SeriesOutput) -> list[Band]:
    zenith, columns = output._records.columns["zenith"][output._system.rows], output._columns
    half_width, bands = (columns["_high"] - columns["_low"]) / 2, []
    for low, high in itertools.pairwise(_BANDS):
        inside = (zenith >= low) & (zenith < high)
        if inside.any():
            value, typical = float(columns[""][inside].mean()), float(half_width[inside].mean())
            relative = typical / value if value > 0 and name != CLOSURE else None
            failing = float(fails_closure(output)[inside].mean()) if name == CLOSURE else None
            bands.append(Band((low, high), int(inside.sum()), value, typical, relative, failing))
    return bands


def _linear(
    assumption: str, system: System, output: SeriesOutput, settings: Settings
) -> Alternative:
    plan = plan_totals(system, output._records, list(output.totals), settings)
    u = {
        kind: [gum.u for gum, valid in zip(gums, plan.periods[kind].valid, strict=True) if valid]
        for kind, gums in plan.linear.items()
    }
    return Alternative(assumption, u)


def _averaging(output: SeriesOutput, settings: Settings) -> Alternative:
    system, records = output._system, output._records
    has_zenith = "zenith" in records.columns
    chosen = _AVERAGING | (_BY_ZENITH if has_zenith else {})
    effects = {n: chosen[e.source] for n, e in enumerate(system.errors) if e.source in chosen}
    assumption = "the offset, temperature and spectral errors drawn each day"
    assumption += ", and the directional error for each 10° of zenith" * has_zenith
    return _linear(assumption, with_effects(system, records, effects), output, settings)


def evaluate_station(
    scenario: Scenario, with_constant: Scenario, settings: Settings
) -> StationResult:
    """`with_constant` is the same station with a constant responsivity in place of any R(z)."""
    series = propagate_series(scenario, settings)
    outputs, closure = series.outputs, None
    alternatives = {n: [_averaging(o, settings)] for n, o in outputs.items() if n != CLOSURE}
    if with_constant != scenario:
        (system,) = assemble_series(replace(with_constant, outputs={"GHI": _WATTS}))
        assumption = "a constant R in place of R(z)"
        alternatives["GHI"].append(_linear(assumption, system, outputs["GHI"], settings))
    if CLOSURE in outputs:
        by_day = series._records.columns["zenith"][outputs[CLOSURE]._system.rows] < 90
        tested, failed = int(by_day.sum()), int(fails_closure(outputs[CLOSURE])[by_day].sum())
        closure = Closure(tested, failed, failed / tested) if tested else None
    has_zenith = "zenith" in series._records.columns
    return StationResult(
        **vars(series),
        bands={
            name: _bands(name, output) if has_zenith else [] for name, output in outputs.items()
        },
        alternatives=alternatives,
        closure=closure,
    )
