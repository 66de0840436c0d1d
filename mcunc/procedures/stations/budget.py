"""Build a station's measurement model and uncertainty budget, as a Scenario.

The sources of uncertainty come from each radiometer's ISO 9060 class and its calibration. The
argument `column` is "ghi", "dni" or "dhi". R(z) is a responsivity that depends on the solar zenith
angle, as a calibration file may give it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, Remedy, listed, located, prefixed, question
from mcunc.io.records.units import is_light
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
from mcunc.radiometry.quality.findings import STATE_THE_SITE

_MICROVOLT, _USUAL_R = parse_unit("uV"), parse_unit("uV/(W/m^2)")
_CLASSES = ("A", "B", "C")


@dataclass(frozen=True)
class Radiometer:
    """The user's description of one of a station's radiometers.

    `grade` is its ISO 9060 class. `calibration` is an expanded uncertainty (k = 2) such as "1.5%",
    or a loaded calibration file. `calibrated` is the date of the calibration.
    """

    grade: str | None = None
    calibration: str | Chain | None = None
    calibrated: object = None
    logged_with: float | None = None  # the responsivity that the logger divided the signal by
    responsivity: float | None = None  # in µV/(W/m²), for a signal with no calibration file


def read_radiometer(stated: Mapping[str, Any]) -> Radiometer:
    """Check the user's options for one radiometer, and return them as a Radiometer.

    `stated` may have the keys "class", "calibration", "calibrated", "responsivity" and
    "logged_with". If "calibration" names a file, that file is loaded.
    """
    given = stated.get("calibration")
    if given is not None and "%" not in str(given):
        if Path(str(given)).suffix.lower() != ".toml":
            raise InputError(
                '"calibration" must be a percentage like "1.5%" (the expanded uncertainty, k = '
                f'2) or a .toml file from "mcunc calibrate", not {given}'
            )
        scenario = Loader().file(Path(given))
        if CONSTANT not in scenario.declared_outputs:
            raise InputError(
                f"{given}: this is not a calibration file, because it has no "
                f'[outputs.{CONSTANT}]. Use a file that "mcunc calibrate" wrote'
            )
        given = Chain(scenario)
    responsivity = stated.get("responsivity")
    if responsivity is not None:
        responsivity = fields.positive("responsivity", responsivity)
        if isinstance(given, Chain):
            raise InputError(
                'both "responsivity" and a calibration file are given, but the file already '
                "states a responsivity. Give only one of them"
            )
    calibrated, logged_with = stated.get("calibrated"), stated.get("logged_with")
    return Radiometer(stated.get("class"), given, calibrated, logged_with, responsivity)


def responsivities(radiometers: Mapping[str, Radiometer]) -> dict[str, float]:
    """Return the known responsivities in µV/(W/m²) by column, such as {"ghi": 8.07}.

    Each is stated by the user or read from a calibration file. The quality tests use them to
    convert columns of voltage to W/m².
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


def unanswered(
    radiometers: Mapping[str, Radiometer], response: str, units: Mapping[str, str], has_site: bool
) -> Iterator[str]:
    """Yield an error message for each fact about the radiometers that is missing or inconsistent.

    Examples are a missing ISO 9060 class, or a column of voltages with no responsivity. `units`
    holds the unit of each data column. `response` says which responsivity of a calibration file is
    used: the "constant" one, or the "function" of the zenith angle.
    """
    has_class = any(radiometer.grade for radiometer in radiometers.values())
    if not has_class:
        remedy = Remedy("state their ISO 9060 class", "class", like=_CLASSES)
        yield question("the class of the radiometers is not known", remedy)
    for column in (column for column in radiometers if column in units):
        radiometer, name = radiometers[column], column.upper()
        if has_class and radiometer.grade is None:
            remedy = Remedy("state its ISO 9060 class", f"{column}_class", like=_CLASSES)
            yield question(f"{name}: the class of this radiometer is not known", remedy)
        if text := _wrong_kind(column, radiometer) or _unit_question(
            column, radiometer, units[column]
        ):
            yield prefixed(name, text)
        if _uses_function(column, radiometer, response) and not has_site:
            constant = Remedy(
                "or use the file's constant responsivity", "response", value="constant"
            )
            yield question(
                f"{name}: the calibration file's responsivity R(z) depends on the solar zenith "
                "angle, but the site is not known",
                STATE_THE_SITE,
                constant,
            )


def _kind_of(column: str) -> str:
    return "pyrheliometer" if column == "dni" else "pyranometer"


def _wrong_kind(column: str, radiometer: Radiometer) -> str:
    """Return an error message if the calibration file is for the wrong kind of radiometer, or "".

    The file's title shows whether it is for a pyranometer or a pyrheliometer.
    """
    chain, kind = radiometer.calibration, _kind_of(column)
    other = "pyranometer" if kind == "pyrheliometer" else "pyrheliometer"
    title = chain.scenario.title.lower() if isinstance(chain, Chain) else ""
    if not isinstance(chain, Chain) or other not in title or kind in title:
        return ""
    problem = f"{chain.scenario.file} is the calibration of a {other}, not of a {kind}"
    return question(problem, Remedy("give this radiometer's calibration", f"{column}_calibration"))


def _uses_function(column: str, radiometer: Radiometer, response: str) -> bool:
    """Return whether a radiometer's signal is divided by a responsivity that varies with zenith.

    This is so only if `column` is "ghi", `response` is "function", and the radiometer's calibration
    file gives the responsivity as a function of the solar zenith angle.
    """
    chain = radiometer.calibration
    has_function = isinstance(chain, Chain) and FUNCTION in chain.scenario.declared_outputs
    return has_function and response == "function" and column == "ghi"


def _unit_question(column: str, radiometer: Radiometer, unit: str) -> str:
    """Return an error message if a column's `unit` does not suit its calibration, or else "".

    For example, a column in mV needs a responsivity, and a column in W/m² must not be given one.
    """
    known, chain = try_unit(unit), radiometer.calibration
    is_signal = known is not None and known.dimension == _MICROVOLT.dimension
    is_watts = known is None or is_light(unit)  # The reader converts any such column to W/m².
    divides_signal = isinstance(chain, Chain) and bool(
        try_unit(chain.scenario.declared_outputs[CONSTANT].unit or None)
    )
    voltages = [f"{column}=mV", f"{column}=uV"]
    state_the_unit = Remedy("if the column holds a voltage, state its unit", "units", like=voltages)
    is_in = f"the column is in {unit if known else 'W/m²'}"
    if radiometer.responsivity is not None:
        return (
            ""
            if is_signal
            else question(
                f"a responsivity is given, which applies only to a voltage, but {is_in}",
                state_the_unit,
            )
        )
    if radiometer.logged_with is not None:
        problem = (
            "the responsivity that the logger used is given, to convert W/m² back into a "
            "voltage. That needs both a column in W/m² and a calibration file whose responsivity "
            "is in µV/(W/m²)"
        )
        remedy = Remedy(
            "if you do not have both, remove the value that you gave", f"{column}_logged_with"
        )
        return "" if is_watts and divides_signal else question(problem, remedy)
    if is_watts and divides_signal:
        remedy = Remedy("give the responsivity that the logger used", f"{column}_logged_with")
        return question(
            f"the calibration file's responsivity applies to a voltage, but {is_in}",
            remedy,
            state_the_unit,
        )
    if not is_watts and not divides_signal:
        return question(
            f"{is_in}, so a responsivity is needed to convert it to W/m²",
            Remedy("give the radiometer's responsivity in µV/(W/m²)", f"{column}_responsivity"),
            Remedy("or give its calibration file", f"{column}_calibration"),
        )
    return ""


def _measured(column: str, radiometer: Radiometer, records: Records) -> Input:
    """Return a radiometer's data column as an input quantity, converted to another unit if needed.

    For example, if the user states a responsivity, a column of voltages is converted to W/m².
    """
    # With `logged_with`, an irradiance is converted back to µV, so that a new calibration applies.
    unit = records.units[column]
    if radiometer.responsivity is not None:
        to_microvolts = float(f"{parse_unit(unit).factor / _MICROVOLT.factor:.12g}")
        return Input(f"{column} * {to_microvolts!r} / {radiometer.responsivity!r}", unit=W_PER_M2)
    if radiometer.logged_with is not None:
        logged_with = fields.positive("logged_with", radiometer.logged_with)
        return Input(f"{column} * {logged_with!r}", unit="uV")
    return Input(unit=unit, column=column)


def _add_radiometer(
    column: str, radiometer: Radiometer, records: Records, response: str, inputs: dict[str, Input]
) -> tuple[str, str]:
    """Add one radiometer's input quantities, with their sources of uncertainty, to `inputs`.

    Return the pair (equation, note). The equation gives the irradiance, such as "GHI = G". The note
    tells the reader of the report which class, calibration and ageing are assumed.
    """
    assert radiometer.grade is not None  # `unanswered` has asked for it
    name, chain = COMPONENTS[column], radiometer.calibration
    kind = _kind_of(column)
    options: dict[str, Any] = {"class": radiometer.grade, "kind": kind, "shaded": column == "dhi"}
    options |= {"calibrated": radiometer.calibrated} if radiometer.calibrated else {}
    shown = column.upper()
    inputs[name] = replace(_measured(column, radiometer, records), label=f"{shown} reading")
    equation = f"{shown} = {name}"
    if try_unit(records.units.get("dni", W_PER_M2)) != IRRADIANCE:  # DNI is a voltage
        options["beam"] = "where(known(zenith, 0) < 90, 1000, 0)"
    used = "the class's usual calibration uncertainty"
    if isinstance(chain, Chain):
        has_function = FUNCTION in chain.scenario.declared_outputs
        by_zenith = _uses_function(column, radiometer, response)
        given = {"Z": "zenith", "Az": "azimuth"} if by_zenith else {}
        chain = replace(chain, output=FUNCTION if by_zenith else CONSTANT, given=given)
        inputs[f"R_{name}"] = Input(chain=chain, label=f"{shown} responsivity")
        inputs[f"{name}_offset"] = Input(0, unit=W_PER_M2, label=f"{shown} offset")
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
    """Add to `inputs` the sources of uncertainty that are evaluated from a station's own data.

    `column` selects the radiometer: "ghi", "dni" or "dhi". Examples of such sources are the zero
    offset measured at night, and the error of the estimates that fill gaps in the data.
    """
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
    """Return the measurement model and budget for each of GHI, DNI and DHI that `records` contain.

    If all three are present and the sun's position is known, GHI − (DNI·cos Z + DHI) is an output
    too. `radiometers` is keyed by "ghi", "dni" and "dhi". `response` says which responsivity of a
    calibration file is used: the "constant" one, or the "function" of the zenith angle. `learned`
    holds errors that were estimated from the station's own data.
    """
    measured = [
        c for c in COMPONENTS if c in records.columns and np.isfinite(records.columns[c]).any()
    ]
    if not measured:
        raise InputError(
            question(
                f"no irradiance is found among the columns {listed(records.headings)}",
                Remedy("name the column of GHI, DNI or DHI", list(COMPONENTS)),
            )
        )
    units = {column: records.units[column] for column in measured}
    for text in unanswered(radiometers, response, units, "azimuth" in records.columns):
        raise InputError(text)  # The reader has asked only about the columns of the first file.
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
        "Calibration errors have a normal distribution and are stated with k = 2. The limits of "
        "the ISO 9060 class have rectangular distributions. All these errors are systematic. "
        "Soiling, levelling and shading are not included."
    )
    if "zenith" not in records.columns:
        notes.append(
            "The site is not known, so the totals include the night. There are also no results "
            "by zenith angle, and no closure test of GHI = DNI·cos Z + DHI."
        )
    elif len(measured) == len(COMPONENTS):
        inputs["Z"] = Input(unit="deg", column="zenith")
        equations.append(f"{CLOSURE} = GHI - (DNI*max(cos(Z), 0) + DHI)")
    outputs = {parse_equation(equation)[0]: Output(W_PER_M2) for equation in equations}
    warnings = [
        (
            f"The data have no {column.upper()}, so the options that describe that radiometer are "
            f"not used. If the file does have {column.upper()}, name its column with --{column}."
        )
        for column, radiometer in radiometers.items()
        if column not in measured and radiometer != Radiometer(radiometer.grade)
    ]
    return Scenario(
        equations, inputs, outputs=outputs, notes=notes, records=records, warnings=warnings
    )
