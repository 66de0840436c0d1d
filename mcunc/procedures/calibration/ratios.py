"""Compute the responsivity R for each record of a calibration, and choose the usable records.

R is the ratio of the radiometer's signal to the reference irradiance. `ratio_scenario` builds the
measurement model of R for the chosen method. `screen_records` drops unfit records, such as those
under cloud, and counts how many were dropped for each reason.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import InputError, Remedy, counted, message_of, question, quoted
from mcunc.io.records.components import COMPONENTS
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.scenario import Input, Output, Scenario
from mcunc.model.scenario.source import Source
from mcunc.model.system.values import read_column
from mcunc.model.units.units import IRRADIANCE, W_PER_M2, parse_unit, try_unit
from mcunc.procedures.calibration.options import (
    COMPARISON,
    COMPONENT_SUM,
    INDOOR,
    INDOOR_COLUMNS,
    SHADE,
    Procedure,
)
from mcunc.radiometry.instruments import logger_sources, with_instruments
from mcunc.radiometry.models import MODELS, RESPONSIVITY, SIGNAL

NET_SIGNAL = "net signal"
_CAVITY, _PYRANOMETER = "0.4%", "2%"  # Habte 2014, Table 2; ISO 9060 class A
BIN_WIDTH = 2  # degrees; bins are centred on even numbers
LEAST_IN_BIN = 3
_LAMP_DRIFT = 0.005  # Myers 2005, 3.5
_LOGGED_WITH = Remedy(
    "to convert the signal back to a voltage, give the responsivity that the logger used",
    "logged_with",
)
_UNCERTAINTIES = {
    "reference_uncertainty": "uncertainty of the reference",
    "diffuse_uncertainty": "uncertainty of the diffuse reference",
    "logger": "logger's limit of error",
}
_NO_CLEAR_SKY = "there is no clear sky to calibrate under. Use data from a clear day"
_UNSTEADY = 0.005  # the reference's relative distance from the line between its neighbours
# An outlier is this many robust standard deviations, and this fraction of R, off a running median.
_OUTLYING, _NEGLIGIBLE = 5, 0.003
_ROUGH_BIN, _SHADOWED_BIN = 0.02, 0.15  # a bin's relative scatter, and its distance from the median


def _state_the_voltage(column: str) -> Remedy:
    """Return the advice to state the unit of `column` as mV, uV or V, for an error message."""
    units = [f"{column}={unit}" for unit in ("mV", "uV", "V")]
    return Remedy("if it is a voltage, state its unit", "units", like=units)


def _signal_scale(units: Mapping[str, str], procedure: Procedure) -> tuple[float, str]:
    """Return (factor, unit) for converting the signal of the radiometer under calibration.

    The signal times the factor is in the returned unit, which is µV or W/m². For example, a signal
    in mV gives the factor 1000 and the unit µV. `units` holds each data column's unit. Raise
    InputError if the signal is neither a voltage nor an irradiance.
    """
    column = procedure.signal or "ghi"
    unit = try_unit(units[column])
    if procedure.logged_with is not None and unit in (None, IRRADIANCE):
        return procedure.logged_with, SIGNAL
    for wanted in (SIGNAL, W_PER_M2) if unit and procedure.logged_with is None else ():
        if unit and unit.dimension == parse_unit(wanted).dimension:
            return unit.factor / parse_unit(wanted).factor, wanted
    raise InputError(
        question(
            f"the signal {quoted(column)} must be a voltage or an irradiance",
            _state_the_voltage(column),
            Remedy("if it is in W/m², give the responsivity that the logger used", "logged_with"),
        )
    )


def unanswered(procedure: Procedure, units: Mapping[str, str], has_site: bool) -> Iterator[str]:
    """Yield an error message if the tested radiometer's signal is not a voltage or an irradiance.

    `units` holds the unit of each data column.
    """
    # The file reader calls this check and always passes `has_site`, which is not needed here.
    column = procedure.signal or "ghi"
    # The reader puts a column of GHI in W/m², unless it is a voltage.
    if procedure.method != INDOOR and column in units and column not in COMPONENTS:
        try:
            _signal_scale(units, procedure)
        except InputError as error:
            yield message_of(error)


def _shaded_signal(records: Records, procedure: Procedure, signal: Floats) -> Floats:
    """Return the signal that a pyranometer would have had in the shade, for each unshaded record.

    The value is interpolated in time between the shaded periods before and after the record. The
    result is NaN for shaded records, and where interpolation is not possible.
    """
    # If a second pyranometer stays shaded as a control, the ratio of the two signals is
    # interpolated instead (Myers 2005, 3.3.2).
    state, times = (
        records.columns[str(procedure.shade)],
        records.bounds[:, 0].astype(np.int64) / 1e3,
    )
    rotation = records.columns[procedure.rotation] if procedure.rotation else np.zeros(len(records))
    control = records.columns[procedure.control] if procedure.control else np.ones(len(records))
    begins = (np.diff(state, prepend=np.nan) != 0) | (np.diff(rotation, prepend=np.nan) != 0)
    begins |= np.diff(times, prepend=times[0]) > 1800  # a pause, such as the night
    spell = np.cumsum(begins) - 1
    settled = np.isfinite(state) & (times - times[begins][spell] >= procedure.settle)
    with np.errstate(all="ignore"):
        ratios = signal / control
    spells = np.split(np.arange(len(records)), np.flatnonzero(begins)[1:])
    in_shade = settled & (state != 0) & np.isfinite(ratios)
    shaded_signal = np.full(len(records), np.nan)
    for number in np.unique(spell[settled & (state == 0)]):
        wanted = spells[number][settled[spells[number]]]
        beside = [spells[n] for n in (number - 1, number + 1) if 0 <= n < len(spells)]
        sides = [
            side
            for side in (
                rows[in_shade[rows] & (rotation[rows] == rotation[wanted[0]])] for rows in beside
            )
            if len(side) and abs(times[side].mean() - times[wanted].mean()) < 3600
        ]
        if len(sides) == 2 or (sides and procedure.control):
            at, levels = ([values[side].mean() for side in sides] for values in (times, ratios))
            shaded_signal[wanted] = np.interp(times[wanted], at, levels) * control[wanted]
    if np.isnan(shaded_signal).all():
        raise InputError(
            question(
                "the shade method needs an unshaded record between two shaded ones. None is left "
                f"after dropping the first {procedure.settle:g} s after each change of shade",
                Remedy("shorten that settling time", "settle"),
            )
        )
    return shaded_signal


def _indoor(records: Records, procedure: Procedure, reference: list[Source]) -> Scenario:
    """Return the measurement model of an indoor calibration against a reference under a lamp.

    The responsivity is R = R_ref·(V1 + V2) / (V_ref1 + V_ref2). V1 and V2 are the tested
    radiometer's signals in two positions, and V_ref1 and V_ref2 are the reference's. `reference`
    lists the sources of uncertainty of R_ref, the reference's responsivity.
    """
    unit = next((records.units[c] for c in INDOOR_COLUMNS if try_unit(records.units[c])), SIGNAL)
    if parse_unit(unit).dimension == parse_unit(SIGNAL).dimension:  # the logger's limit is in µV
        unstated = {c: unit for c in INDOOR_COLUMNS if not try_unit(records.units[c])}
        records, unit = replace(records, units={**records.units, **unstated}), SIGNAL
    inputs = {"R_ref": Input(procedure.reference_responsivity, reference, unit=RESPONSIVITY)}
    logger = logger_sources(procedure.logger) if procedure.logger else []
    inputs |= {name: Input(None, logger, unit=unit, column=name) for name in INDOOR_COLUMNS}
    equation = MODELS["indoor_transfer"].equation
    return Scenario(equation, inputs, outputs={"R": RESPONSIVITY}, records=records)


def _reference_in_watts(records: Records, procedure: Procedure) -> Records:
    """Return the records with the reference radiometer's column in W/m².

    A column of voltages is divided by the reference's responsivity. Raise InputError if that
    responsivity is missing, or is given for a column that is not a voltage.
    """
    column, responsivity = str(procedure.reference), procedure.reference_responsivity
    unit, microvolt = try_unit(records.units[column]), parse_unit(SIGNAL)
    is_signal = unit is not None and unit.dimension == microvolt.dimension
    if is_signal and not responsivity:
        remedy = Remedy("give its responsivity", "reference_responsivity")
        raise InputError(
            question(
                f"the reference {quoted(column)} is a voltage, and cannot be converted to W/m² "
                "without a responsivity",
                remedy,
            )
        )
    if responsivity and not is_signal:
        problem = (
            "the reference's responsivity is given, which applies only to a voltage, but the "
            f"column {quoted(column)} is not known to be a voltage"
        )
        raise InputError(question(problem, _state_the_voltage(column)))
    if not responsivity:
        return records
    how = f"{records.units[column]} over {responsivity:g} {RESPONSIVITY}, to {W_PER_M2}"
    return replace(
        records,
        columns={**records.columns, column: read_column(records, column, microvolt) / responsivity},
        units={**records.units, column: W_PER_M2},
        ledger=(*records.ledger, LedgerEntry("the reference", column, "converted", how)),
    )


def _outdoor(records: Records, procedure: Procedure, reference: list[Source]) -> Scenario:
    """Return the measurement model of an outdoor calibration: R = signal / reference irradiance.

    The reference irradiance is DNI·cos Z + DHI for the component-sum method, and DNI·cos Z for the
    shade method. In a comparison, it is the reading of a reference radiometer. `reference` lists
    the sources of uncertainty of DNI, or of that reading.
    """
    factor, unit = _signal_scale(records.units, procedure)
    column = procedure.signal or "ghi"
    signal = records.columns[column]
    if procedure.shaded:
        signal = signal - read_column(records, procedure.shaded, try_unit(records.units[column]))
    elif procedure.shade:
        signal = signal - _shaded_signal(records, procedure, signal)
    records = replace(records, columns={**records.columns, NET_SIGNAL: signal * factor})
    logger = logger_sources(procedure.logger) if procedure.logger else []
    inputs = {"V": Input(None, logger, unit=unit, column=NET_SIGNAL)}
    responsivity = RESPONSIVITY if unit == SIGNAL else ""
    if procedure.method == COMPARISON:
        equation, records = "R = V / E", _reference_in_watts(records, procedure)
        inputs["E"] = Input(None, reference, unit=W_PER_M2, column=procedure.reference)
    else:
        equation = "R = V / (N*cos(Z))"
        inputs["N"] = Input(None, reference, unit=W_PER_M2, column="dni")
        position = Source("solar position", "rectangular", half_width=0.01)
        inputs["Z"] = Input(None, [position], unit="deg", column="zenith")
    if procedure.method == COMPONENT_SUM:
        equation = "R = V / (N*cos(Z) + D)"
        diffuse = Source("reference", expanded=procedure.diffuse_uncertainty, k=2)
        inputs["D"] = Input(None, [diffuse], unit=W_PER_M2, column="dhi")
    if procedure.rnet is not None:  # with the uncertainties of Habte 2014, Table 2
        if unit != SIGNAL and procedure.rnet:
            raise InputError(
                question(
                    f"the longwave responsivity is in {RESPONSIVITY}, but the signal is in W/m²",
                    _LOGGED_WITH,
                )
            )
        equation = MODELS["outdoor_calibration"].equation
        ten, five = (Source("", "rectangular", half_width=limit) for limit in ("10%", "5%"))
        inputs["Rnet"] = Input(procedure.rnet, [ten], unit=responsivity)
        inputs["Wnet"] = Input(None, [five], unit=W_PER_M2, column=procedure.net_infrared)
    return Scenario(equation, inputs, outputs={"R": Output(responsivity)}, records=records)


def _check_uncertainties(procedure: Procedure, scenario: Scenario, restated: set[str]) -> list[str]:
    """Check the calibration options that state the uncertainty of the references and of the logger.

    Raise InputError if an option's unit is ambiguous or unsuitable. Return a warning for each
    option that has no effect.
    """
    # `restated` names the inputs whose uncertainties come from the file given with --instruments.
    inputs_of_option = {
        "reference_uncertainty": {"N", "E", "R_ref"},
        "diffuse_uncertainty": {"D"},
        "logger": {"V", *INDOOR_COLUMNS},
    }
    warnings = []
    for key, candidates in inputs_of_option.items():
        if getattr(procedure, key) == getattr(Procedure, key):
            continue
        text, what = str(getattr(procedure, key)).strip(), _UNCERTAINTIES[key]
        names = sorted(candidates & set(scenario.inputs))
        unit = scenario.inputs[names[0]].unit if names else None
        is_relative = all(term.strip().endswith("%") for term in text.split("+"))
        if not names:
            warnings.append(
                f"The {what} is not used, because this calibration method has no such input "
                "quantity. You can remove that option."
            )
        elif restated >= set(names):
            warnings.append(
                f"The {what} is not used, because the file given with --instruments states the "
                "uncertainty of the same input quantity. Keep only one of the two."
            )
        elif key != "logger" and "%" not in text and text.strip("0."):
            raise InputError(
                question(
                    f"the {what}, {text}, has no unit",
                    Remedy("if it is a percentage, say so", key, value=f"{text}%"),
                    Remedy(f"if it is {text} {unit}, say so", key, value=f"0% + {text}"),
                )
            )
        elif key == "logger" and unit == W_PER_M2 and not is_relative:
            raise InputError(
                question(
                    f"the {what} is in {SIGNAL}, but the signal is in W/m²",
                    _LOGGED_WITH,
                    Remedy(
                        "or state the limit of error as a percentage only (such as 0.1%)", "logger"
                    ),
                )
            )
    return warnings


def ratio_scenario(
    records: Records, procedure: Procedure, instruments: Scenario | None
) -> Scenario:
    """Return the measurement model, with its sources of uncertainty, of each record's responsivity.

    `instruments` is a scenario whose sources of uncertainty replace the default ones, or None.
    """
    is_cavity = procedure.method in (COMPONENT_SUM, SHADE) or procedure.kind == "pyrheliometer"
    expanded = procedure.reference_uncertainty or (_CAVITY if is_cavity else _PYRANOMETER)
    build = _indoor if procedure.method == INDOOR else _outdoor
    scenario = build(records, procedure, [Source("reference", expanded=expanded, k=2)])
    is_stated = instruments is not None and {"N", "E", "R_ref"} & set(instruments.inputs)
    assumed_kind = "a cavity radiometer" if is_cavity else "of class A"
    assumed = question(
        "The uncertainty of the reference is not stated. The reference is taken to be "
        f"{assumed_kind}, with an expanded uncertainty of {expanded} (k = 2)",
        Remedy("state its uncertainty", "reference_uncertainty"),
    )
    warnings: list[str] = [] if procedure.reference_uncertainty or is_stated else [assumed]
    restated = set(instruments.inputs if instruments else ())
    warnings += _check_uncertainties(procedure, scenario, restated)
    return with_instruments(replace(scenario, warnings=warnings), instruments)


class Screen:
    """Tracks which records of a calibration are still usable, and why the others were dropped.

    `kept` has one flag for each record. `dropped` maps each reason to a number of records.
    """

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, dtype=bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, bad: Flags) -> None:
        """Mark as unusable the records for which the boolean array `bad` is true.

        For the report, count how many records are newly dropped for this `reason`.
        """
        if count := int(np.sum(bad & self.kept)):
            self.dropped[reason] = count
        self.kept &= ~bad

    def require(self, least: int, cause: str) -> None:
        """Raise InputError if fewer than `least` records of the calibration remain after screening.

        The message starts with the text `cause`, and says why the other records were dropped.
        """
        if self.kept.sum() < least:
            message = (
                f"{cause}. The calibration needs at least {counted(least, 'record')}, and only "
                f"{int(self.kept.sum())} of {len(self.kept):,} records are usable"
            )
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            raise InputError(
                f"{message}. These records were dropped: {reasons}" if reasons else message
            )


def bin_centres(zenith: Floats) -> Floats:
    """Return the centre of each zenith angle's 2° bin: 44.9° gives 44°, and 45° gives 46°."""
    return np.asarray(np.floor(zenith / BIN_WIDTH + 0.5) * BIN_WIDTH)


def _unsteady(records: Records, light: Floats) -> Flags:
    """Return a boolean array that is true at and near abrupt changes of the irradiance `light`.

    Passing clouds cause such changes, which make the records unsuitable for a calibration.
    """
    # A change is abrupt if a record is too far from the straight line between its neighbours. Two
    # records on each side are marked too, because the instruments' response times differ.
    steps, lengths = np.diff(records.identities) / 3.6e6, records.weights[1:]
    adjacent = (steps < 2.5 * lengths)[1:] & (steps < 2.5 * lengths)[:-1]
    line = (light[:-2] * steps[1:] + light[2:] * steps[:-1]) / (steps[1:] + steps[:-1])
    allowed = _UNSTEADY * np.maximum(1, 30 * lengths[1:])  # a clear sky bends more in a long record
    rough = np.pad(adjacent & (np.abs(light[1:-1] - line) > allowed * light[1:-1]), 1)
    return np.convolve(rough, np.ones(5))[2:-2] > 0


def _running_median(values: Floats, reach: int = 5) -> Floats:
    """Return the running median of `values`, over each value and `reach` more on each side.

    At both ends, the array is extended by its mirror image.
    """
    mirrored = np.pad(values, reach, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(mirrored, 2 * reach + 1)
    return np.asarray(np.median(windows, axis=1))


def _outlying(ratio: Floats, kept: Flags, groups: Ints) -> Flags:
    """Return a boolean array that is true for the records whose responsivity is an outlier.

    An outlier of `ratio`, the responsivity, differs from the running median by over five robust
    standard deviations, and by over 0.3 %. The running median is taken separately for each value in
    `groups`, such as a morning or an afternoon. Only records where `kept` is true are used.
    """
    off = np.zeros(len(ratio))
    for group in np.unique(groups[kept]):
        rows = kept & (groups == group)
        off[rows] = np.abs(ratio[rows] / _running_median(ratio[rows]) - 1)
    return np.asarray(off > max(_OUTLYING * 1.4826 * np.median(off[kept]), _NEGLIGIBLE))


def _obstructed(ratio: Floats, kept: Flags, bins: Floats) -> Flags:
    """Return a boolean array that is true for records at zenith angles that seem to be shadowed.

    `ratio` is each record's responsivity, and `bins` is its bin of solar zenith angle. A whole bin
    is marked if the standard deviation of its responsivities is over 2 %, or if their mean is over
    15 % from the overall median. Only records where `kept` is true enter these statistics.
    """
    bad, typical = np.zeros(len(ratio), dtype=bool), np.median(ratio[kept])
    for centre in np.unique(bins[kept]):
        relative = ratio[kept & (bins == centre)] / typical
        if np.std(relative) > _ROUGH_BIN or abs(relative.mean() - 1) > _SHADOWED_BIN:
            bad |= bins == centre
    return bad


def _screen_lamp(records: Records, screen: Screen) -> None:
    """Mark as unusable the records of an indoor calibration in which the lamp drifted.

    In each record, the two radiometers are read twice, and exchange places in between. The
    geometric mean of their signals changes only if the lamp does. A record is dropped from `screen`
    if that change is over 0.5 %. Raise InputError if no record remains.
    """
    unit = next(filter(None, (try_unit(records.units[name]) for name in INDOOR_COLUMNS)), None)
    one, two, reference_one, reference_two = (read_column(records, n, unit) for n in INDOOR_COLUMNS)
    with np.errstate(all="ignore"):
        drift = np.sqrt(one * reference_one / (two * reference_two)) - 1
    screen.drop(
        "in which the lamp changed by over 0.5 % between the two positions",
        ~(np.abs(drift) <= _LAMP_DRIFT),
    )
    screen.require(
        1, "no cycle has a stable lamp. Let the lamp warm up, and repeat the measurement"
    )


def screen_records(records: Records, ratio: Floats, procedure: Procedure) -> Screen:
    """Decide which records of a calibration are usable, and return them as a Screen.

    `ratio` is the responsivity in each record. Outdoors, records are dropped for a low sun, missing
    values, weak light, an unstable sky, shadows and outliers. Indoors they are dropped for missing
    values and a drifting lamp. Raise InputError if too few remain.
    """
    screen, columns = Screen(len(records)), records.columns
    if procedure.method == INDOOR:
        screen.drop("with a value missing", np.isnan(ratio))
        _screen_lamp(records, screen)
        return screen
    light = read_column(records, procedure.reference or "dni", IRRADIANCE)
    is_beam = procedure.method != COMPARISON or procedure.kind == "pyrheliometer"
    least = (
        (400 if is_beam else 100) if procedure.min_irradiance is None else procedure.min_irradiance
    )
    if "zenith" in columns:
        low = columns["zenith"] >= procedure.max_zenith
        screen.drop(f"with a solar zenith angle of {procedure.max_zenith:g}° or more", low)
    gap = "shaded, settling, or with a value missing" if procedure.shade else "with a value missing"
    screen.drop(gap, np.isnan(ratio))
    screen.drop(
        f"with the {'beam' if is_beam else 'reference'} below {least:g} W/m²", ~(light > least)
    )
    screen.drop("with no signal", ~(ratio > 0))
    if procedure.screening:
        screen.drop("under an unstable sky", _unsteady(records, light))
        screen.require(LEAST_IN_BIN, _NO_CLEAR_SKY)
        rotation = columns[procedure.rotation] if procedure.rotation else np.zeros(len(records))
        spells = _group_numbers(records, rotation)
        if "azimuth" in columns and procedure.kind == "pyranometer":
            bins = bin_centres(columns["zenith"]) * np.where(columns["azimuth"] > 180, 1, -1)
            rough = _obstructed(ratio, screen.kept & ~_outlying(ratio, screen.kept, spells), bins)
            screen.drop(
                "in a zenith bin that looks shadowed (R scatters by over 2 % or is 15 % off)", rough
            )
        screen.require(LEAST_IN_BIN, _NO_CLEAR_SKY)
        screen.drop("as outliers", _outlying(ratio, screen.kept, spells))
    screen.require(LEAST_IN_BIN, _NO_CLEAR_SKY)
    return screen


def _group_numbers(records: Records, rotation: Floats) -> Ints:
    """Divide a calibration's records into periods, and return the period's label for each record.

    A new period starts when morning changes to afternoon or back, and when the radiometer is
    turned. `rotation` is the radiometer's azimuth in each record. The result is like [0, 0, 1, 1,
    2].
    """
    changes = np.diff(rotation, prepend=rotation[0]) != 0
    if "azimuth" in records.columns:
        changes |= np.diff(records.columns["azimuth"] > 180, prepend=False)
    return np.cumsum(changes)
