"""A solar collector's test (Kratzenberg 2006): its coefficients, and its efficiency curve."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.base.rounding import concise, rounded
from mcunc.equations.units import parse_unit
from mcunc.fitting.derived import Statistics
from mcunc.fitting.evaluate import fit_fields
from mcunc.gum.budget import coverage_factor, record_uncertainty
from mcunc.propagation.comparison import Comparison
from mcunc.propagation.evaluation import plain
from mcunc.radiometry import instruments as presets
from mcunc.scenario.records import Fit, Records
from mcunc.scenario.scenario import Input, Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import Source
from mcunc.studies.study import CollectorResult
from mcunc.system.assembly import assemble
from mcunc.system.values import read_column
from mcunc.validation.verdict import verdict_of, worst

MEASURED = {
    "G": "W/m^2",
    "Gd": "W/m^2",
    "theta": "deg",
    "Ta": "degC",
    "Tin": "degC",
    "Tout": "degC",
}
HEAT = {"power": "W", "flow": "kg/s", "cp": "J/(kg K)"}
GLOBAL, DIFFUSE, INCIDENCE = 800, 120, 15  # the conditions of the normalised curve
_MODIFIER = 1 / math.cos(math.radians(INCIDENCE)) - 1
_DIFFERENCES = range(0, 81, 5)
_UNITS = {"a4": "W/(m^2 K)", "a5": "W/(m^2 K^2)", "a6": "J/(m^2 K)"}
_LOSSES = "a4*dT - a5*dT^2"
# Tables 1 and 2 of the paper, with what scales with the irradiance as a percentage of it.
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


@dataclass(frozen=True, kw_only=True)
class CollectorTest:
    """The options of `mcunc collector`."""

    area: float
    cp: float | None = None
    steady: bool = False
    fit: str = "efficiency"
    min_irradiance: float | None = None
    max_incidence: float | None = None
    instrument_class: str | None = None

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            **dict.fromkeys(("area", "cp", "min_irradiance", "max_incidence"), fields.positive),
            fit=lambda key, given: fields.choice(key, given, ("efficiency", "power")),
        )

    @property
    def columns(self) -> list[str]:
        return [name for name in MEASURED if not (self.steady and name in ("Gd", "theta"))]


def _rate(records: Records) -> Floats:
    """dTm/dt by central differences, never across a gap or from one file to the next."""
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


def _pyranometers(inputs: dict[str, Input], grade: str | None) -> None:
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
            presets.attach(name, presets.Instrument.read(name, options, inputs[name]), inputs, "")


def _heat(records: Records, test: CollectorTest, inputs: dict[str, Input]) -> str:
    """Adds the inputs of the useful power, and returns its expression."""
    if "flow" not in records.columns or not (test.cp or "cp" in records.columns):
        if "power" not in records.columns:
            raise InputError(
                "the useful power needs a column power (W), or a column flow (kg/s) with a column "
                "cp or --cp; name them with --column"
            )
        inputs["power"] = Input(unit=HEAT["power"], column="power")
        return "power"
    inputs["flow"] = Input(unit=HEAT["flow"], column="flow")
    inputs["cp"] = Input(test.cp, unit=HEAT["cp"], column=None if test.cp else "cp")
    cp = test.cp or np.nanmedian(read_column(records, "cp", parse_unit(HEAT["cp"])))
    if cp < 500:
        raise InputError(
            f'cp is {cp:.4g} J/(kg K), which looks like kJ; give --unit "cp=kJ/(kg K)"'
        )
    return "flow*cp*(Tout - Tin)"


def _efficiency(test: CollectorTest, difference: float) -> str:
    gain = f"(a1 + a2*(1/cosd({INCIDENCE}) - 1))*{GLOBAL - DIFFUSE} + a3*{DIFFUSE}"
    losses = f" - {_LOSSES.replace('dT', str(difference))}" * bool(difference)
    return f"({f'a1*{GLOBAL}' if test.steady else gain}{losses}) / {GLOBAL}"


def _scenario(records: Records, test: CollectorTest, instruments: Scenario | None) -> Scenario:
    inputs = {name: Input(unit=MEASURED[name], column=name) for name in test.columns}
    has_incidence = "theta" in records.columns
    inputs |= {"theta": Input(unit="deg", column="theta")} if has_incidence else {}
    inputs["A"] = Input(test.area, unit="m^2")
    equations = [f"q = {_heat(records, test, inputs)} / A", "dT = (Tin + Tout)/2 - Ta"]
    _pyranometers(inputs, test.instrument_class)
    model, derived = f"a1*G - {_LOSSES}", [f"eta0 = {_efficiency(test, 0)}"]
    if not test.steady:
        rate = _rate(records)
        derived_columns = {"rate": rate, "has_rate": np.isfinite(rate) * 1.0}
        records = replace(records, columns={**records.columns, **derived_columns})
        model = f"(a1 + a2*(1/cos(theta) - 1))*(G - Gd) + a3*Gd - {_LOSSES} - a6*rate"
        derived += ["b0 = a2 / a1", "Kd = a3 / a1"]
    least, widest = (700, 20) if test.steady else (300, 60)
    where = f"G > {test.min_irradiance or least:g}"
    where += f" and abs(theta) < {test.max_incidence or widest:g}" * has_incidence
    where += " and has_rate" * (not test.steady)
    equation = f"q = {model}" if test.fit == "power" else f"q/G = ({model}) / G"
    units = {name: unit for name, unit in _UNITS.items() if name in model}
    scenario = Scenario(
        equations,
        inputs,
        outputs={"q": "W/m^2", "dT": "K"},
        fit=Fit(equation, where, derived=derived, units=units),
        title=f"Collector test: {'steady-state' if test.steady else 'quasi-dynamic'}",
        records=records,
    )
    return presets.with_instruments(scenario, instruments)


def _paper_variance(scenario: Scenario, statistics: Statistics) -> float:
    """The pyranometers' part of the paper's second equation 12, as a variance of efficiency."""
    a = dict(zip(statistics.names, statistics.values, strict=True))
    by_beam = a["a1"] + a.get("a2", 0) * _MODIFIER
    slopes = {"G": by_beam, **({"Gd": a["a3"] - by_beam} if "a3" in a else {})}
    at = {"G": GLOBAL, "Gd": DIFFUSE, "theta": INCIDENCE}
    inputs = {
        n: replace(e, value=at.get(n, 1), column=None) if e.column else e
        for n, e in scenario.inputs.items()
    }
    system = assemble(
        Scenario((), inputs, outputs=list(slopes), correlations=scenario.correlations)
    )
    numbers = {leaf.name: number for number, leaf in enumerate(system.leaves)}
    parts = (
        record_uncertainty(system, {numbers[n]: slope / GLOBAL})[0] for n, slope in slopes.items()
    )
    return float(sum(part[0] ** 2 for part in parts))


def _point(
    difference: float, cell: Comparison, paper: float, dof: int, settings: Settings
) -> dict[str, Any]:
    gum, mc = cell.gum, cell.mc
    scatter = next(row.u or 0.0 for row in gum.budget if not row.input and row.source == "scatter")
    u = math.sqrt(paper + scatter**2)
    alone = float(coverage_factor(dof, settings)) * scatter
    half = float(coverage_factor(dof * (u / scatter) ** 4 if scatter else math.inf, settings)) * u
    interval = (gum.value - half, gum.value + half)
    return {
        "dT": difference,
        "efficiency": gum.value,
        "regression": (gum.value - alone, gum.value + alone),
        "paper": {
            "u": u,
            "interval": interval,
            "verdict": verdict_of(replace(gum, _interval=interval), mc, settings),
        },
        **plain(cell),
    }


def _curve_table(points: list[dict[str, Any]]) -> Any:
    import pandas as pd

    def row(point: dict[str, Any]) -> dict[str, Any]:
        ends = {"regression": point["regression"], "paper": point["paper"]["interval"]}
        ends |= {"linear": point["validation"]["linear"], "mc": point["mc"]["symmetric"]}
        return {
            **{key: point[key] for key in ("dT", "efficiency", "extrapolated")},
            **{
                f"{k}_{end}": x
                for k, pair in ends.items()
                for end, x in zip(("low", "high"), pair, strict=True)
            },
            "paper_verdict": point["paper"]["verdict"],
            "linear_verdict": point["validation"]["verdict"],
        }

    return pd.DataFrame(map(row, points))


def evaluate_collector(
    records: Records, test: CollectorTest, instruments: Scenario | None, settings: Settings
) -> CollectorResult:
    scenario = _scenario(records, test, instruments)
    made, regression = fit_fields(scenario, settings)
    statistics, eta0 = regression.statistics, made["outputs"]["eta0"]
    if not 0.05 < eta0.gum.value < 1.1:
        raise InputError(
            f"the efficiency at no loss comes to {eta0.gum.value:.3g}; check --area, which column "
            "is which, and their units (--unit)"
        )
    equations = [f"eta_{step} = {_efficiency(test, step)}" for step in _DIFFERENCES]
    cells = statistics.derive(equations, {f"eta_{step}": "" for step in _DIFFERENCES}, settings, [])
    paper = _paper_variance(scenario, statistics)
    columns = {
        name: read_column(records, name, parse_unit("degC")) for name in ("Tin", "Tout", "Ta")
    }
    measured = ((columns["Tin"] + columns["Tout"]) / 2 - columns["Ta"])[statistics.system.rows]
    points: list[dict[str, Any]] = [
        _point(step, cell, paper, regression.dof, settings)
        | {"extrapolated": bool(not measured.min() - 2.5 <= step <= measured.max() + 2.5)}
        for step, cell in zip(_DIFFERENCES, cells.values(), strict=True)
    ]
    tested = [point for point in points if not point["extrapolated"]] or points
    finding = (
        f"eta0 = {concise(eta0.gum.value, eta0.gum.u)} from {len(measured):,} records; the "
        f"regression alone would give u = {rounded(*[eta0.gum.u_type_a] * 2)}. Against the Monte "
        "Carlo refit, the paper's linear combination is "
        f"{worst(p['paper']['verdict'] for p in tested)} over the tested {measured.min():.0f} to "
        f"{measured.max():.0f} K."
    )
    budgets = (
        f"ISO 9060 class {test.instrument_class}"
        if test.instrument_class
        else "the paper's Tables 1 and 2"
    )
    notes = [
        f"The curve is for G = {GLOBAL:g} W/m², of which {DIFFUSE:g} diffuse, "
        f"at {INCIDENCE:g}° of incidence.",
        f"The pyranometers' budgets are those of {budgets}"
        + (
            ", where the instruments file gives none."
            if instruments
            else ". Flow, temperatures and area count as exact; --instruments gives them sources."
        ),
    ]
    table = _curve_table(points)
    curve = (
        table.select_dtypes(float)
        .drop(columns="dT", errors="ignore")
        .set_index(table["dT"])
        .to_xarray()
    )
    made.update(
        {
            "finding": finding,
            "notes": [*notes, *made["notes"]],
            "_options": asdict(test),
            "_details": {"curve": points, "tested_dT": (measured.min(), measured.max())},
            "_rows": table,
            "_data": made["_data"].merge(curve),
        }
    )
    return CollectorResult(**made)
