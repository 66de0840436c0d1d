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
from mcunc.model.scenario.records import GAP_U, Records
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
    """What the user states of one radiometer. `grade` is its ISO 9060 class.

    `calibration` is an expanded uncertainty such as "1.5%", or the scenario of a calibration file.
    """

    grade: str | None = None
    calibration: str | Chain | None = None
    calibrated: object = None
    logged_with: float | None = None  # the responsivity that the logger divided the signal by
    responsivity: float | None = None  # in µV/(W/m²), for a signal with no calibration file


def read_radiometer(stated: Mapping[str, Any]) -> Radiometer:
    """Return the radiometer that these RadiometerOptions state, with its calibration file
    loaded.
    """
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
            raise InputError('give "responsivity" or a calibration file, which states one')
    calibrated, logged_with = stated.get("calibrated"), stated.get("logged_with")
    return Radiometer(stated.get("class"), given, calibrated, logged_with, responsivity)


def responsivities(radiometers: Mapping[str, Radiometer]) -> dict[str, float]:
    """Return the known responsivities in µV/(W/m²), by column, for the quality tests of
    voltages.
    """
    by_column = {}
    for column, radiometer in radiometers.items():
        if radiometer.responsivity:
            by_column[column] = radiometer.responsivity
        elif isinstance(radiometer.calibration, Chain) and radiometer.logged_with is None:
            scenario = radiometer.calibration.scenario
            constant = scenario.declared_outputs[CONSTANT]
            if (unit := try_unit(constant.unit or None)) and unit.dimension == _USUAL_R.dimension:
                system = assemble(replace(scenario, outputs={CONSTANT: constant}))
                node = system.outputs[CONSTANT].node
                value = float(system.graph.evaluate(system.estimates, [node])[node])
                by_column[column] = value * unit.factor / _USUAL_R.factor
    return by_column


def _ask_class(column: str) -> str:
    return f"state the ISO 9060 class, like --class A (or B or C), or with --{column}-class"


def _ask_responsivity(column: str, unit: str) -> str:
    return (
        f"the column is in {unit}; give its responsivity in µV/(W/m²) "
        f"(--{column}-responsivity), or its calibration file (--{column}-calibration)"
    )


def unanswered(radiometers: Mapping[str, Radiometer], units: Mapping[str, str]) -> Iterator[str]:
    """Yield what the user has still to state about the radiometers. `units` is by column."""
    if not any(radiometer.grade for radiometer in radiometers.values()):
        yield _ask_class(next((column for column in radiometers if column in units), "ghi"))
    for column in (column for column in radiometers if column in units):
        radiometer, unit = radiometers[column], try_unit(units[column])
        if radiometer.grade is None and any(other.grade for other in radiometers.values()):
            yield f"{column.upper()}: {_ask_class(column)}"
        is_signal = unit is not None and unit.dimension == _MICROVOLT.dimension
        if (
            is_signal
            and radiometer.responsivity is None
            and not isinstance(radiometer.calibration, Chain)
        ):
            yield f"{column.upper()}: {_ask_responsivity(column, units[column])}"


def _measured(column: str, radiometer: Radiometer, records: Records) -> Input:
    """Return the column as the input that the calibration expects: an irradiance or a signal."""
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
                f"--{column}-logged-with turns W/m² back into a signal, and needs a "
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


def _add_radiometer(
    column: str, radiometer: Radiometer, records: Records, response: str, inputs: dict[str, Input]
) -> tuple[str, str]:
    """Add one radiometer's inputs to `inputs`.

    Return its equation, and a note of what is assumed.
    """
    if radiometer.grade is None:
        raise InputError(_ask_class(column))
    name, chain = COMPONENTS[column], radiometer.calibration
    kind, other = (
        ("pyrheliometer", "pyranometer") if column == "dni" else ("pyranometer", "pyrheliometer")
    )
    if (
        isinstance(chain, Chain)
        and other in (title := chain.scenario.title.lower())
        and kind not in title
    ):
        raise InputError(f"{chain.scenario.file} is the calibration of a {other}, not of a {kind}")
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
        options["drop"] = (
            ["calibration", "directional"] if has_function and column == "ghi" else ["calibration"]
        )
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
    """Add the learned errors and the error of filling to the input that has the class's offsets."""
    receiver = irradiance = COMPONENTS[column]
    if f"R_{receiver}" in inputs:
        receiver, irradiance = f"{receiver}_offset", f"{receiver} / R_{receiver}"
    sources = list(inputs[receiver].sources)
    if learned:
        sources = with_learned(sources, learned, column, irradiance)
    if column + GAP_U in records.columns:
        sources.append(gaps_source(column))
    inputs[receiver] = replace(inputs[receiver], sources=sources)


def station_scenario(
    records: Records,
    radiometers: Mapping[str, Radiometer],
    response: str,
    learned: Learned | None = None,
) -> Scenario:
    """Return the scenario of each component that has valid `records`, and of their closure.

    `radiometers` is keyed by "ghi", "dni" and "dhi". `response` is "function" or "constant", and
    says which responsivity of a calibration file is used.
    """
    measured = [
        c for c in COMPONENTS if c in records.columns and np.isfinite(records.columns[c]).any()
    ]
    if not measured:
        raise InputError(
            f"no irradiance is found among the columns {listed(records.headings)}; name one with "
            "--ghi, --dni or --dhi"
        )
    inputs: dict[str, Input] = {}
    equations, notes = [], []
    for column in measured:
        with located(column.upper()):
            equation, note = _add_radiometer(column, radiometers[column], records, response, inputs)
        _add_measured_errors(column, records, learned, inputs)
        equations.append(equation)
        notes.append(note)
    notes += [
        f"{c.upper()} has no valid value."
        for c in COMPONENTS
        if c in records.columns and c not in measured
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
    elif len(measured) == len(COMPONENTS):
        inputs["Z"] = Input(unit="deg", column="zenith")
        equations.append(f"{CLOSURE} = GHI - (DNI*max(cos(Z), 0) + DHI)")
    outputs = {parse_equation(equation)[0]: Output(W_PER_M2) for equation in equations}
    warnings = [
        f"The data have no {column.upper()}, so what is stated of its radiometer is not used."
        for column, radiometer in radiometers.items()
        if column not in measured and radiometer != Radiometer(radiometer.grade)
    ]
    return Scenario(
        equations, inputs, outputs=outputs, notes=notes, records=records, warnings=warnings
    )
