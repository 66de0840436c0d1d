"""Build the measurement model of a solar thermal collector's test, as a Scenario with a fit.

The model and the default uncertainty budgets of the pyranometers follow Kratzenberg (2006). G and
Gd are the global and the diffuse irradiance on the collector, and theta is the angle of incidence.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.model.scenario.records import Fit, Records
from mcunc.model.scenario.scenario import Input, Scenario
from mcunc.model.scenario.source import Source
from mcunc.model.system.values import read_column
from mcunc.model.units.units import W_PER_M2, parse_unit
from mcunc.procedures.collectors.options import MEASURED, CollectorTest
from mcunc.radiometry.instruments import Instrument, attach, with_instruments

HEAT = {"power": "W", "flow": "kg/s", "cp": "J/(kg K)"}
GLOBAL, DIFFUSE, INCIDENCE = 800, 120, 15  # the conditions of the normalised curve
_UNITS = {"a4": "W/(m^2 K)", "a5": "W/(m^2 K^2)", "a6": "J/(m^2 K)"}
_LOSSES = "a4*dT - a5*dT^2"
# Kratzenberg (2006), Tables 1 and 2. Plain numbers are in W/m².
# Each limit is a pair, for the global and for the diffuse pyranometer.
_CALIBRATIONS = {"G": "2.79%", "Gd": "3.04%"}
_LIMITS: dict[str, tuple[Any, Any]] = {
    "drift": ("0.5%", "0.5%"),
    "directional": (10, 2.4),
    "thermal offset": (7, 7),
    "temperature change": (2, 2),
    "temperature": ("1%", "1%"),
    "non-linearity": ("0.8125%", "0.6%"),
    "spectral": ("0.5%", "0.5%"),
    "tilt": ("0.2%", "0.2%"),
    "logger": (0.32, 0.21),
}


def _temperature_rate(records: Records) -> Floats:
    """Return the rate of change of the mean fluid temperature for each record, in K/s.

    It is computed by central differences, and is NaN next to a gap or at either end of a file.
    """
    celsius = parse_unit("degC")
    mean = (read_column(records, "Tin", celsius) + read_column(records, "Tout", celsius)) / 2
    is_timed = records.middle is not None
    seconds = (
        records.identities / 1000 if is_timed else read_column(records, "time", parse_unit("s"))
    )
    steps = np.diff(seconds)
    breaks = ~((steps > 0) & (steps < 2.5 * np.nanmedian(np.append(steps, np.inf))))
    breaks |= np.diff(records.columns["file"]) != 0 if "file" in records.columns else False
    rate = np.full(len(records), np.nan)
    for run in np.split(np.arange(len(records)), np.flatnonzero(breaks) + 1):
        if len(run) > 2:
            rate[run[1:-1]] = np.gradient(mean[run], seconds[run])[1:-1]
    return rate


def _add_pyranometer_sources(inputs: dict[str, Input], grade: str | None) -> None:
    """Give the irradiances "G" (global) and "Gd" (diffuse) in `inputs` their uncertainty budgets.

    The budgets are those of a pyranometer of the ISO 9060 class `grade`. If `grade` is None, they
    are those of Kratzenberg (2006).
    """
    for column, name in enumerate(name for name in ("G", "Gd") if name in inputs):
        if grade is None:
            sources = [Source("calibration", expanded=_CALIBRATIONS[name], k=2)]
            sources += [
                Source(key, "rectangular", half_width=row[column]) for key, row in _LIMITS.items()
            ]
            inputs[name] = replace(inputs[name], sources=sources)
        else:
            beam = "max(G - Gd, 0) / max(cosd(theta), 0.1)" if "Gd" in inputs else "G"
            options = {"class": grade, "tilted": True, "shaded": name == "Gd", "beam": beam}
            attach(name, Instrument.read(name, options, inputs[name]), inputs, "")


def _useful_power(records: Records, test: CollectorTest, inputs: dict[str, Input]) -> str:
    """Return the formula of the collector's useful power, and add its input quantities to `inputs`.

    The formula is "flow*cp*(Tout - Tin)" if the flow and cp are known, and otherwise "power".
    """
    if "flow" not in records.columns or not (test.cp or "cp" in records.columns):
        if "power" not in records.columns:
            raise InputError(
                "the collector's useful power cannot be computed. It needs either a column "
                '"power" (W), or a column "flow" (kg/s) with the specific heat capacity from a '
                'column "cp" or from --cp. If your columns have other headings, name them like '
                "--column flow=HEADING"
            )
        inputs["power"] = Input(unit=HEAT["power"], column="power")
        return "power"
    inputs["flow"] = Input(unit=HEAT["flow"], column="flow")
    inputs["cp"] = Input(test.cp, unit=HEAT["cp"], column=None if test.cp else "cp")
    cp = test.cp or np.nanmedian(read_column(records, "cp", parse_unit(HEAT["cp"])))
    if cp < 500:
        raise InputError(
            f"the specific heat capacity cp is {cp:.4g} J/(kg K), which is too small. The number "
            "is probably in kJ/(kg K). If cp comes from a column, state its unit with --unit "
            '"cp=kJ/(kg K)". If you gave --cp, give the value in J/(kg K)'
        )
    return "flow*cp*(Tout - Tin)"


def efficiency_at(test: CollectorTest, difference: float) -> str:
    """Return the collector's efficiency as a formula in the fitted coefficients a1 to a5.

    `difference` is the mean fluid temperature minus the air temperature, in K. The formula is for a
    global irradiance of 800 W/m². For a quasi-dynamic test, 120 W/m² of this is diffuse, and the
    beam has an angle of incidence of 15°.
    """
    gain = f"(a1 + a2*(1/cosd({INCIDENCE}) - 1))*{GLOBAL - DIFFUSE} + a3*{DIFFUSE}"
    losses = f" - {_LOSSES.replace('dT', str(difference))}" if difference else ""
    return f"({f'a1*{GLOBAL}' if test.steady else gain}{losses}) / {GLOBAL}"


def collector_scenario(
    records: Records, test: CollectorTest, instruments: Scenario | None
) -> Scenario:
    """Return the measurement model and the fit for a solar collector's test data, `records`.

    The test is steady-state or quasi-dynamic. `instruments` holds the user's own sources of
    uncertainty, which replace the default ones, or is None.
    """
    inputs = {name: Input(unit=MEASURED[name], column=name) for name in test.columns}
    has_incidence = "theta" in records.columns
    inputs |= {"theta": Input(unit="deg", column="theta")} if has_incidence else {}
    inputs["A"] = Input(test.area, unit="m^2")
    equations = [f"q = {_useful_power(records, test, inputs)} / A", "dT = (Tin + Tout)/2 - Ta"]
    _add_pyranometer_sources(inputs, test.instrument_class)
    model, derived = f"a1*G - {_LOSSES}", [f"eta0 = {efficiency_at(test, 0)}"]
    if not test.steady:
        rate = _temperature_rate(records)
        derived_columns = {"rate": rate, "has_rate": np.isfinite(rate) * 1.0}
        records = replace(records, columns={**records.columns, **derived_columns})
        model = f"(a1 + a2*(1/cos(theta) - 1))*(G - Gd) + a3*Gd - {_LOSSES} - a6*rate"
        derived += ["b0 = a2 / a1", "Kd = a3 / a1"]
    least, widest = (700, 20) if test.steady else (300, 60)
    where = f"G > {test.min_irradiance or least:g}"
    if has_incidence:
        where += f" and abs(theta) < {test.max_incidence or widest:g}"
    if not test.steady:
        where += " and has_rate"
    warnings = []
    if test.cp and "cp" not in inputs:
        warnings.append(
            "--cp is not used, because the data have no column of the flow. The useful power is "
            "read from its own column. You can remove --cp."
        )
    equation = f"q = {model}" if test.fit == "power" else f"q/G = ({model}) / G"
    units = {name: unit for name, unit in _UNITS.items() if name in model}
    scenario = Scenario(
        equations,
        inputs,
        outputs={"q": W_PER_M2, "dT": "K"},
        fit=Fit(equation, where, derived=derived, units=units, independent=test.independent),
        title=f"Collector test: {'steady-state' if test.steady else 'quasi-dynamic'}",
        records=records,
        warnings=warnings,
    )
    return with_instruments(scenario, instruments)
