"""A station's scenario, built from the classes and calibrations of its radiometers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, listed, located
from mcunc.io.scenarios import Loader
from mcunc.model.equations.expression import parse_equation
from mcunc.model.scenario.quality import GAP_U
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Chain, Input, Output, Scenario
from mcunc.model.system.assembly import assemble
from mcunc.model.units.units import IRRADIANCE, W_PER_M2, parse_unit, try_unit
from mcunc.procedures.calibration.result import CONSTANT, FUNCTION
from mcunc.procedures.stations.learning import Learned, with_learned
from mcunc.procedures.stations.options import COMPONENTS
from mcunc.procedures.stations.result import CLOSURE
from mcunc.radiometry import instruments
from mcunc.radiometry.quality.filling import gaps_source

_MICROVOLT, _USUAL_R = parse_unit("uV"), parse_unit("uV/(W/m^2)")


@dataclass(frozen=True)
class Radiometer:
    """`calibration` is an expanded uncertainty like "1.5%", or the file of a calibration."""

    grade: str | None = None
    calibration: str | Chain | None = None
    calibrated: object = None
    logged_with: float | None = None  # the responsivity that the logger divided the signal by
    responsivity: float | None = None  # in µV/(W/m²), for a signal with no calibration file


def read_radiometer(stated: Mapping[str, Any]) -> Radiometer:
    given = stated.get("calibration")
    if given is not None and "%" not in str(given):
        if Path(str(given)).suffix.lower() != ".toml":
            raise InputError(
                f'"calibration" is a percentage like "1.5%", or a .toml file, not {given}'
            )
        scenario = Loader().file(Path(given))
        if CONSTANT not in scenario.declared_outputs:
            raise InputError(f"{given}: is no calibration file, as it has no [outputs.{CONSTANT}]")
        given = Chain(scenario)
    responsivity = stated.get("responsivity")
    if responsivity is not None:
        responsivity = fields.positive("responsivity", responsivity)
        if isinstance(given, Chain):
            raise InputError('give "responsivity" or a calibration file, which has its own')
    calibrated, logged_with = stated.get("calibrated"), stated.get("logged_with")
    return Radiometer(stated.get("class"), given, calibrated, logged_with, responsivity)


def responsivities(radiometers: Mapping[str, Radiometer]) -> dict[str, float]:
    """In µV/(W/m²), by which the quality tests read a column of voltages."""
    found = {}
    for column, own in radiometers.items():
        if own.responsivity:
            found[column] = own.responsivity
        elif isinstance(own.calibration, Chain) and own.logged_with is None:
            scenario = own.calibration.scenario
            constant = scenario.declared_outputs[CONSTANT]
            if (unit := try_unit(constant.unit or None)) and unit.dimension == _USUAL_R.dimension:
                system = assemble(replace(scenario, outputs={CONSTANT: constant}))
                node = system.outputs[CONSTANT].node
                value = float(system.graph.evaluate(system.estimates, [node])[node])
                found[column] = value * unit.factor / _USUAL_R.factor
    return found


def _ask_class(column: str) -> str:
    return f"state the ISO 9060 class, with --class A (or B or C) or --{column}-class"


def _ask_responsivity(column: str, unit: str) -> str:
    return (
        f"the column is in {unit}; give its responsivity in µV/(W/m²) "
        f"(--{column}-responsivity), or its calibration file (--{column}-calibration)"
    )


def unanswered(radiometers: Mapping[str, Radiometer], units: Mapping[str, str]) -> Iterator[str]:
    """What is still to be stated of the radiometers whose columns have these units."""
    if not any(own.grade for own in radiometers.values()):
        yield _ask_class(next((column for column in radiometers if column in units), "ghi"))
    for column in (column for column in radiometers if column in units):
        own, unit = radiometers[column], try_unit(units[column])
        if own.grade is None and any(other.grade for other in radiometers.values()):
            yield f"{column.upper()}: {_ask_class(column)}"
        is_signal = unit is not None and unit.dimension == _MICROVOLT.dimension
        if is_signal and own.responsivity is None and not isinstance(own.calibration, Chain):
            yield f"{column.upper()}: {_ask_responsivity(column, units[column])}"


def _measured(column: str, radiometer: Radiometer, records: Records) -> Input:
    """The column as the radiometer's calibration expects it: an irradiance, or the signal."""
    unit, chain = records.units[column], radiometer.calibration
    is_watts, wants_signal = try_unit(unit) == IRRADIANCE, False
    if isinstance(chain, Chain):
        wants_signal = bool(try_unit(chain.scenario.declared_outputs[CONSTANT].unit or None))
    if radiometer.responsivity is not None:
        signal = try_unit(unit)
        if signal is None or signal.dimension != _MICROVOLT.dimension:
            raise InputError(
                f"a responsivity divides a voltage, but the column is in {unit}; "
                f"if it holds one, give its unit (--unit {column}=mV)"
            )
        to_microvolts = float(f"{signal.factor / _MICROVOLT.factor:.12g}")
        return Input(f"{column} * {to_microvolts!r} / {radiometer.responsivity!r}", unit=W_PER_M2)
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
        raise InputError(_ask_responsivity(column, unit))
    return Input(unit=unit, column=column)


def _add(
    column: str, radiometer: Radiometer, records: Records, response: str, inputs: dict[str, Input]
) -> tuple[str, str]:
    """Puts one radiometer's inputs in place, and returns its equation and what was assumed."""
    if radiometer.grade is None:
        raise InputError(_ask_class(column))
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
    if try_unit(records.units.get("dni", W_PER_M2)) != IRRADIANCE:  # a raw signal tells no beam
        options["beam"] = "where(known(zenith, 0) < 90, 1000, 0)"
    used = "the class's usual calibration uncertainty"
    if isinstance(chain, Chain):
        has_function = FUNCTION in chain.scenario.declared_outputs
        by_zenith = has_function and response == "function" and column == "ghi"
        if by_zenith and "azimuth" not in records.columns:
            raise InputError("R(z) needs the sun's position; give --site, or --response constant")
        given = {"Z": "zenith", "Az": "azimuth"} if by_zenith else {}
        chain = replace(chain, output=FUNCTION if by_zenith else CONSTANT, given=given)
        inputs[f"R_{name}"], inputs[f"{name}_offset"] = Input(chain=chain), Input(0, unit=W_PER_M2)
        options["drop"] = ["calibration", *["directional"] * (has_function and column == "ghi")]
        options["offsets_on"] = f"{name}_offset"
        equation += f" / R_{name} + {name}_offset"
        used = f"{'R(z)' if by_zenith else 'the constant R'} of {Path(chain.scenario.file).name}"
    elif chain is not None:
        options["calibration"], used = chain, f"a calibration uncertainty of {chain} (k = 2)"
    instruments.attach(name, instruments.Instrument.read(name, options, inputs[name]), inputs, "")
    age = f"calibrated on {radiometer.calibrated}" if radiometer.calibrated else "a year's ageing"
    grade = radiometer.grade.upper().removeprefix("CLASS").strip()
    return equation, f"{column.upper()}: ISO 9060 class {grade} {kind}, {used}, {age}."


def _add_measured_errors(
    column: str, records: Records, learned: Learned | None, inputs: dict[str, Input]
) -> None:
    """They are in W/m², and go on the input that has the class's offsets."""
    target = reading = COMPONENTS[column]
    if f"R_{target}" in inputs:
        target, reading = f"{target}_offset", f"{target} / R_{target}"
    sources = list(inputs[target].sources)
    if learned:
        sources = with_learned(sources, learned, column, reading)
    if column + GAP_U in records.columns:
        sources.append(gaps_source(column))
    inputs[target] = replace(inputs[target], sources=sources)


def station_scenario(
    records: Records,
    radiometers: Mapping[str, Radiometer],
    response: str,
    learned: Learned | None = None,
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
        _add_measured_errors(column, records, learned, inputs)
        equations.append(equation)
        notes.append(note)
    notes += [
        f"{c.upper()} has no valid value."
        for c in COMPONENTS
        if c in records.columns and c not in found
    ]
    notes.append(
        "Calibrations are normal at k = 2, class limits are rectangular, and each of them is "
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
    outputs = {parse_equation(equation)[0]: Output(W_PER_M2) for equation in equations}
    warnings = [
        f"The data have no {column.upper()}, so what is stated of its radiometer is not used."
        for column, own in radiometers.items()
        if column not in found and own != Radiometer(own.grade)
    ]
    return Scenario(
        equations, inputs, outputs=outputs, notes=notes, records=records, warnings=warnings
    )
