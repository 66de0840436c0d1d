"""The responsivity of each record of a calibration, and which records can be used.

`ratio_scenario` turns a logger's columns into a scenario for R by the chosen method.
`screen_records` drops the records that are unfit, and counts each reason.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import InputError, Remedy, message_of, question, quoted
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
_LOGGED_WITH = Remedy("give the responsivity that the logger divided it by", "logged_with")
_UNCERTAINTIES = {
    "reference_uncertainty": "uncertainty of the reference",
    "diffuse_uncertainty": "uncertainty of the diffuse reference",
    "logger": "limit of the logger",
}
_UNSTEADY = 0.005  # the reference's relative distance from the line between its neighbours
# An outlier is this many robust standard deviations, and this fraction of R, off a running median.
_OUTLYING, _NEGLIGIBLE = 5, 0.003
_ROUGH_BIN, _SHADOWED_BIN = 0.02, 0.15  # a bin's relative scatter, and its distance from the median


def _state_the_voltage(column: str) -> Remedy:
    units = [f"{column}={unit}" for unit in ("mV", "uV", "V")]
    return Remedy("if it is a voltage, state its unit", "units", like=units)


def _signal_scale(units: Mapping[str, str], procedure: Procedure) -> tuple[float, str]:
    """Return the factor to the signal's unit, and that unit: µV, or W/m² if R is a pure ratio."""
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
    """Yield the question about the signal's unit, so that it is asked together with the
    reader's.
    """
    column = procedure.signal or "ghi"
    # The reader puts a column of GHI in W/m², unless it is a voltage.
    if procedure.method != INDOOR and column in units and column not in COMPONENTS:
        try:
            _signal_scale(units, procedure)
        except InputError as error:
            yield message_of(error)


def _shaded_signal(records: Records, procedure: Procedure, signal: Floats) -> Floats:
    """Return the signal that each unshaded record would have had in the shade, and NaN elsewhere.

    It is interpolated between the shaded spells on both sides, or follows a control pyranometer
    that stays shaded (Myers 2005, 3.3.2).
    """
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
                f"no unshaded record lies between two shaded ones once the first "
                f"{procedure.settle:g} s after each change are left out",
                Remedy("shorten that time", "settle"),
            )
        )
    return shaded_signal


def _indoor(records: Records, procedure: Procedure, reference: list[Source]) -> Scenario:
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
    """Return the records with the reference in W/m², converting it if it is a voltage."""
    column, responsivity = str(procedure.reference), procedure.reference_responsivity
    unit, microvolt = try_unit(records.units[column]), parse_unit(SIGNAL)
    is_signal = unit is not None and unit.dimension == microvolt.dimension
    if is_signal and not responsivity:
        remedy = Remedy("give its responsivity", "reference_responsivity")
        raise InputError(question(f"the reference {quoted(column)} is a voltage", remedy))
    if responsivity and not is_signal:
        problem = (
            f"the reference's responsivity divides a voltage, but {quoted(column)} is not known to "
            f"be one"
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
    """Refuse an uncertainty whose unit is ambiguous, and return a warning for each unused one.

    `restated` names the inputs whose sources come from --instruments.
    """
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
            warnings.append(f"The {what} is not used, as this method has no such input.")
        elif restated >= set(names):
            warnings.append(
                f"The {what} is not used, as the file of the instruments states its sources."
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
                    Remedy("or state only a percentage", "logger"),
                )
            )
    return warnings


def ratio_scenario(
    records: Records, procedure: Procedure, instruments: Scenario | None
) -> Scenario:
    """Return the scenario that gives the responsivity R in each record."""
    is_cavity = procedure.method in (COMPONENT_SUM, SHADE) or procedure.kind == "pyrheliometer"
    expanded = procedure.reference_uncertainty or (_CAVITY if is_cavity else _PYRANOMETER)
    build = _indoor if procedure.method == INDOOR else _outdoor
    scenario = build(records, procedure, [Source("reference", expanded=expanded, k=2)])
    is_stated = instruments is not None and {"N", "E", "R_ref"} & set(instruments.inputs)
    assumed = question(
        f"The reference is taken to be {'a cavity radiometer' if is_cavity else 'of class A'}, "
        f"good to {expanded} (k = 2)",
        Remedy("state its uncertainty", "reference_uncertainty"),
    )
    warnings: list[str] = [] if procedure.reference_uncertainty or is_stated else [assumed]
    restated = set(instruments.inputs if instruments else ())
    warnings += _check_uncertainties(procedure, scenario, restated)
    return with_instruments(replace(scenario, warnings=warnings), instruments)


class Screen:
    """The records that are kept, and how many were dropped for each reason."""

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, dtype=bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, bad: Flags) -> None:
        if count := int(np.sum(bad & self.kept)):
            self.dropped[reason] = count
        self.kept &= ~bad

    def require(self, least: int, cause: str) -> None:
        """Refuse, naming the `cause`, if fewer than `least` records are kept."""
        if self.kept.sum() < least:
            message = f"{cause}: {int(self.kept.sum())} of {len(self.kept):,} records are usable"
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            raise InputError(f"{message} (dropped: {reasons})" if reasons else message)


def bin_centres(zenith: Floats) -> Floats:
    """Return the centre of the bin that each zenith angle falls in. Both are in degrees."""
    return np.asarray(np.floor(zenith / BIN_WIDTH + 0.5) * BIN_WIDTH)


def _unsteady(records: Records, light: Floats) -> Flags:
    """Flag the records where the light is not smooth, and two records on each side of them.

    The neighbours are spoiled too, because the instruments have different response times.
    """
    steps, lengths = np.diff(records.identities) / 3.6e6, records.weights[1:]
    adjacent = (steps < 2.5 * lengths)[1:] & (steps < 2.5 * lengths)[:-1]
    line = (light[:-2] * steps[1:] + light[2:] * steps[:-1]) / (steps[1:] + steps[:-1])
    allowed = _UNSTEADY * np.maximum(1, 30 * lengths[1:])  # a clear sky bends more in a long record
    rough = np.pad(adjacent & (np.abs(light[1:-1] - line) > allowed * light[1:-1]), 1)
    return np.convolve(rough, np.ones(5))[2:-2] > 0


def _running_median(values: Floats, reach: int = 5) -> Floats:
    mirrored = np.pad(values, reach, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(mirrored, 2 * reach + 1)
    return np.asarray(np.median(windows, axis=1))


def _outlying(ratio: Floats, kept: Flags, groups: Ints) -> Flags:
    """Flag the records that are far from the running median of their group."""
    off = np.zeros(len(ratio))
    for group in np.unique(groups[kept]):
        rows = kept & (groups == group)
        off[rows] = np.abs(ratio[rows] / _running_median(ratio[rows]) - 1)
    return np.asarray(off > max(_OUTLYING * 1.4826 * np.median(off[kept]), _NEGLIGIBLE))


def _obstructed(ratio: Floats, kept: Flags, bins: Floats) -> Flags:
    """Flag the records of the zenith bins that look shadowed."""
    bad, typical = np.zeros(len(ratio), dtype=bool), np.median(ratio[kept])
    for centre in np.unique(bins[kept]):
        relative = ratio[kept & (bins == centre)] / typical
        if np.std(relative) > _ROUGH_BIN or abs(relative.mean() - 1) > _SHADOWED_BIN:
            bad |= bins == centre
    return bad


def _screen_lamp(records: Records, screen: Screen) -> None:
    """Drop the cycles in which the lamp drifted.

    The instruments change places, so the product of their signals depends on the lamp alone.
    """
    unit = next(filter(None, (try_unit(records.units[name]) for name in INDOOR_COLUMNS)), None)
    one, two, reference_one, reference_two = (read_column(records, n, unit) for n in INDOOR_COLUMNS)
    with np.errstate(all="ignore"):
        drift = np.sqrt(one * reference_one / (two * reference_two)) - 1
    screen.drop(
        "with the lamp over 0.5 % apart between the positions", ~(np.abs(drift) <= _LAMP_DRIFT)
    )
    screen.require(1, "no cycle has a stable lamp")


def screen_records(records: Records, ratio: Floats, procedure: Procedure) -> Screen:
    """Return the records that can be used, given the responsivity `ratio` in each."""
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
        screen.drop(f"with the sun beyond {procedure.max_zenith:g}° of zenith", low)
    gap = "shaded, settling, or with a value missing" if procedure.shade else "with a value missing"
    screen.drop(gap, np.isnan(ratio))
    screen.drop(
        f"with the {'beam' if is_beam else 'reference'} below {least:g} W/m²", ~(light > least)
    )
    screen.drop("with no signal", ~(ratio > 0))
    if procedure.screening:
        screen.drop("under an unstable sky", _unsteady(records, light))
        screen.require(LEAST_IN_BIN, "no clear sky to calibrate under")
        rotation = columns[procedure.rotation] if procedure.rotation else np.zeros(len(records))
        spells = _spells(records, rotation)
        if "azimuth" in columns and procedure.kind == "pyranometer":
            bins = bin_centres(columns["zenith"]) * np.where(columns["azimuth"] > 180, 1, -1)
            rough = _obstructed(ratio, screen.kept & ~_outlying(ratio, screen.kept, spells), bins)
            screen.drop("in a bin with over 2 % scatter or 15 % off (a shadow?)", rough)
        screen.require(LEAST_IN_BIN, "no clear sky to calibrate under")
        screen.drop("as outliers", _outlying(ratio, screen.kept, spells))
    screen.require(LEAST_IN_BIN, "no clear sky to calibrate under")
    return screen


def _spells(records: Records, rotation: Floats) -> Ints:
    """Number the runs of records that are in one rotation and in one half of the day."""
    changes = np.diff(rotation, prepend=rotation[0]) != 0
    if "azimuth" in records.columns:
        changes |= np.diff(records.columns["azimuth"] > 180, prepend=False)
    return np.cumsum(changes)
