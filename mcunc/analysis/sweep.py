"""A sweep: a scenario evaluated over a range of values, to find where its linear budget fails.

`sweep_points` reads the axes, evaluates every point with common random numbers, and returns a
`Sweep`. The figures are drawn from the Dataset alone, so a stored sweep can be plotted again.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.study import MOST_CURVES, Study, require_studiable
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, counted, listed, located, quoted, topic_of
from mcunc.base.rounding import digits_in_words, percent, rounded, significant
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Size
from mcunc.model.system.assembly import assemble
from mcunc.model.units.units import PLAIN, try_unit
from mcunc.montecarlo.stopping import Plan
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.measurement import Measurement, evaluate_measurements
from mcunc.propagation.output import OutputResult
from mcunc.report.datasets import count_verdicts, summary_dataset
from mcunc.report.document import Blocks, Table, in_unit
from mcunc.report.style import (
    LINEAR,
    MONTE_CARLO,
    RED,
    SERIES,
    SKY,
    Axes,
    Panel,
    label,
    legend,
    literal,
)
from mcunc.report.tables import level, span, spread
from mcunc.validation.verdict import NOT_VALIDATED, UNDECIDED, VALIDATED

_FORM = "write start:stop:step, like Z=0:89:1, or a list, like Z=30,60,80"

_MOST_POINTS = 400  # rows of a table
_TRIALS = 10**6
_GROWTH = 8  # an undecided point is evaluated again with this many times the trials
_TOLERANCE_NOTE = (
    "The tolerance grows tenfold where u passes a power of ten, and a verdict can flip there."
)

Point = dict[str, Size]  # the value on each axis: a number, or a percentage such as "2%"


@dataclass(frozen=True)
class LargestU:
    """The largest linear standard uncertainty of an output, in its unit and as u / |value|."""

    u: float
    at: Point
    relative: float
    relative_at: Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Study):
    """The result of a sweep.

    `points` holds the evaluation at each point. For each output, `breakdown` lists the points along
    the first axis at which the linear budget stops holding.
    """

    kind: ClassVar[str] = "sweep"
    json_fields = ("breakdown", "largest_u")

    breakdown: Mapping[str, list[Point]]
    largest_u: Mapping[str, LargestU]
    points: Sequence[tuple[Point, Measurement]]

    def _content(self) -> dict[str, Any]:
        points = [
            {"at": at, "outputs": measurement.outputs}
            | ({"undefined": str(measurement.refusal)} if measurement.refusal else {})
            for at, measurement in self.points
        ]
        return {**super()._content(), "points": points}

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        for at, measurement in self.points:
            for name, output in measurement.outputs.items():
                yield f"{name} at {_point_label(at)}", output.mc

    def _blocks(self) -> Blocks:
        count, digits = len(self.points), self.settings.digits + 1
        linear = f"Linear {level(self.settings)}"
        headings = [*self.points[0][0], "u", linear, "Monte Carlo", "Covers", "Linear is"]
        note = f"The first {_MOST_POINTS} of {count:,} points." if count > _MOST_POINTS else ""
        for name, unit in zip(
            self.dataset["output"].values, self.dataset["unit"].values, strict=True
        ):
            rows = [
                [*map(_format_value, at.values()), *_columns(measurement.outputs.get(name), digits)]
                for at, measurement in self.points[:_MOST_POINTS]
            ]
            yield Table(in_unit(name, unit), headings, rows, "r" * len(headings), note, brief=100)

    def panels(self) -> Iterator[Panel]:
        return sweep_panels(self.to_xarray())


def sweep_points(scenario: Scenario, settings: Settings, stated: Mapping[str, object]) -> Sweep:
    """Evaluate a single measurement at every combination of the stated values.

    `stated` maps what is swept, such as "Z", to its values in the unit of that input: "0:89:1",
    "30,60,80", "1%:3%:0.5%" or a sequence. Raise InputError if no point can be evaluated.
    """
    require_studiable(scenario, "sweep")
    axes, points = _read_axes(stated)
    with located(scenario.file):
        measurements = _evaluate(scenario, points, settings)
        outputs = next(
            (measurement.outputs for measurement in measurements if measurement.outputs), None
        )
        if outputs is None:
            raise InputError(f"no point can be evaluated; at the first: {measurements[0].refusal}")
    results = {
        name: [measurement.outputs.get(name) for measurement in measurements] for name in outputs
    }
    largest = {name: _largest_u(name, points, results[name]) for name in outputs}
    curves = len(points) // len(next(iter(axes.values())))
    breakdowns = {
        name: [
            points[start::curves][at]
            for start in range(curves)
            if (at := _breakdown(results[name][start::curves])) is not None
        ]
        for name in outputs
    }
    tolerance_varies = any(
        len({result.validation.delta for result in curve if result}) > 1
        for curve in results.values()
    )
    notes = [text for _, text in largest.values()]
    return Sweep(
        title=scenario.title,
        trials=settings.trials or _TRIALS,
        warnings=tuple(_warnings(points, measurements)),
        finding=" ".join(_finding(name, axes, points, results[name]) for name in outputs),
        notes=[*notes, _TOLERANCE_NOTE] if tolerance_varies else notes,
        scenario=scenario,
        settings=settings.portable,
        options={"axes": axes},
        dataset=_dataset(scenario, axes, measurements, outputs, breakdowns),
        breakdown=breakdowns,
        largest_u={name: maximum for name, (maximum, _) in largest.items()},
        points=list(zip(points, measurements, strict=True)),
    )


def _read_axes(stated: Mapping[str, object]) -> tuple[dict[str, list[Size]], list[Point]]:
    """Return the values of each axis, and every combination of those values."""
    if not stated:
        raise InputError(f"name what to sweep; {_FORM}")
    axes = {}
    for name, given in stated.items():
        with located(name):
            axes[name] = _read_axis(given)
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(f"a sweep may have {limits.SWEEP_POINTS:,} points at most")
    return axes, [dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values())]


def _read_axis(given: object) -> list[Size]:
    """Return the distinct values of "0:89:1", "30,60,80", "1%:3%:0.5%" or a sequence."""
    parts = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, object))
    values = [
        value
        for text in map(str, parts)
        for value in (_read_range(text) if ":" in text else [_read_value(text)])
    ]
    if len({isinstance(value, str) for value in values}) != 1:
        raise InputError(f"give some values, all of them percentages or none; {_FORM}")
    return list(dict.fromkeys(values))


def _read_range(text: str) -> list[Size]:
    """Return the values of "start:stop:step", with both start and stop included."""
    parts = [part.strip() for part in text.split(":")]
    percent_signs = text.count("%")
    try:
        start, stop, step = (Decimal(part.rstrip("% ")) for part in parts)
        steps = (stop - start) / step
        if percent_signs not in (0, 3) or not steps >= 0 or not (step + steps).is_finite():
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(f"cannot read the range {quoted(text)}; {_FORM}") from None
    if steps >= limits.SWEEP_POINTS:
        raise InputError(f"a sweep may have {limits.SWEEP_POINTS:,} points at most")
    values = [start + n * step for n in range(int(steps) + 1)]
    if values[-1] != stop:
        values.append(stop)
    return [f"{float(value):g}%" if percent_signs else float(value) for value in values]


def _read_value(text: str) -> Size:
    try:
        value = fields.number("value", float(Decimal(text.strip().rstrip("% "))))
    except (InvalidOperation, ValueError):
        raise InputError(f"cannot read the value {quoted(text)}; {_FORM}") from None
    return f"{value:g}%" if "%" in text else value


def _evaluate(scenario: Scenario, points: Sequence[Point], settings: Settings) -> list[Measurement]:
    """Evaluate every point. Where the model is undefined, the result holds only the refusal."""
    measurements, systems = {}, {}
    for number, point in enumerate(points):
        changed = replace(scenario.with_values(point), file="")
        try:
            systems[number] = assemble(changed)
        except InputError as error:
            measurements[number] = Measurement({}, [], error)
    plan = Plan(_TRIALS, _TRIALS * _GROWTH, step=_GROWTH)
    if systems:
        evaluated, _ = evaluate_measurements(
            list(systems.values()), settings, None if settings.trials else plan
        )
        measurements.update(zip(systems, evaluated, strict=True))
    return [measurements[number] for number in range(len(points))]


def _point_label(point: Point) -> str:
    return ", ".join(f"{name} = {_format_value(value)}" for name, value in point.items())


def _format_value(value: Size) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _finding(
    name: str,
    axes: Mapping[str, list[Size]],
    points: list[Point],
    results: list[OutputResult | None],
) -> str:
    """Say where the linear budget of output `name` holds, where it is worst, and why."""
    defined = [(point, result) for point, result in zip(points, results, strict=True) if result]
    counts = count_verdicts(result.validation.verdict for _, result in defined)
    if len(axes) == 1:
        text = _describe_axis(*next(iter(axes.items())), results)
    else:
        text = f"holds at {counts[VALIDATED]} of {counted(len(points), 'point')}"
    digits = digits_in_words(defined[0][1].validation.digits)
    text = f"At {digits}, the linear budget of {name} {text}"
    text += f" ({counts[UNDECIDED]} undecided)" if counts[UNDECIDED] else ""
    if failed := [pair for pair in defined if pair[1].validation.verdict == NOT_VALIDATED]:
        point, result = max(failed, key=lambda pair: _relative_difference(pair[1]))
        departure = f"is {result.validation.departure} and " if result.validation.departure else ""
        text += (
            f"; it is worst at {_point_label(point)}, where its interval {departure}covers "
            f"{percent(result.validation.true_coverage)}: {result.validation.cause}"
        )
    return f"{text}."


def _describe_axis(
    axis: str, values: Sequence[Size], results: Sequence[OutputResult | None]
) -> str:
    """Say where on a single axis the linear budget holds, and where it fails."""
    verdicts = [result.validation.verdict if result else "undefined" for result in results]
    held = _stretches(values, (verdict == VALIDATED for verdict in verdicts))
    failed = _stretches(values, (verdict == NOT_VALIDATED for verdict in verdicts))
    text = f"holds at {axis} = {held}" if held else f"is validated at no {axis}"
    if set(verdicts) == {VALIDATED}:
        return f"holds throughout, at {axis} = {held}"
    if held and (at := _breakdown(results)) is not None:
        earlier = _stretches(values[:at], (verdict == NOT_VALIDATED for verdict in verdicts[:at]))
        text += f", fails at {earlier}" if earlier else ""
        return f"{text}, and stops holding at {axis} = {_format_value(values[at])}"
    return f"{text}, and fails at {axis} = {failed}" if failed else text


def _stretches(values: Sequence[Size], chosen: Iterable[bool]) -> str:
    """Describe the runs of consecutive chosen values, such as "0 to 30 and 60"."""
    pairs = zip(values, chosen, strict=True)
    runs = [[v for v, _ in run] for key, run in itertools.groupby(pairs, lambda p: p[1]) if key]
    extremes = (dict.fromkeys(map(_format_value, (run[0], run[-1]))) for run in runs)
    return listed((" to ".join(pair) for pair in extremes), most=4)


def _breakdown(results: Sequence[OutputResult | None]) -> int | None:
    """Return the index of the first point that fails after the last validated one, if any."""
    verdicts = [result.validation.verdict if result else "" for result in results]
    last = max((n for n, verdict in enumerate(verdicts) if verdict == VALIDATED), default=-1)
    return next((n for n in range(last + 1, len(results)) if verdicts[n] == NOT_VALIDATED), None)


def _relative_difference(result: OutputResult) -> float:
    """Return max(d_low, d_high) of JCGM 101 8.2, divided by the width of the interval."""
    width = result.mc.interval[1] - result.mc.interval[0]
    difference = max(result.validation.d_low, result.validation.d_high)
    return difference / width if width and math.isfinite(difference) else math.inf


def _largest_u(
    name: str, points: list[Point], results: list[OutputResult | None]
) -> tuple[LargestU, str]:
    """Return the largest linear uncertainty of output `name`, and a sentence that states it."""
    defined = [(at, r.gum, r.unit) for at, r in zip(points, results, strict=True) if r]
    point, gum, unit = max(defined, key=lambda row: row[1].u)
    where, most, _ = max(defined, key=lambda r: r[1].u / abs(r[1].value) if r[1].value else 0)
    relative = most.u / abs(most.value) if most.value else math.nan
    text = f"The largest linear u of {name} is {significant(gum.u, 3)} {unit}".strip()
    text += f", at {_point_label(point)}"
    if most.value and not (try_unit(unit) or PLAIN).offset:  # a percentage of °C has no meaning
        text += f"; relative to {name}, {percent(relative, 2)} at {_point_label(where)}"
    return LargestU(gum.u, point, relative, where), f"{text}."


def _warnings(points: list[Point], measurements: list[Measurement]) -> list[str]:
    """Return one warning for each topic, naming the points at which the warning applies."""
    topics: dict[str, tuple[str, list[Point]]] = {}
    for point, measurement in zip(points, measurements, strict=True):
        for text in measurement.warnings:
            topics.setdefault(topic_of(text), (text, []))[1].append(point)
        if refusal := measurement.refusal:
            topics.setdefault(topic_of(refusal), (f"Undefined: {refusal}.", []))[1].append(point)
    return [
        text if len(at) == len(points) else f"At {listed(map(_point_label, at), most=3)}: {text}"
        for text, at in topics.values()
    ]


def _columns(output: OutputResult | None, digits: int) -> list[str]:
    """Return the table's entries for one point. `output` is None where the model is undefined."""
    if output is None:
        return ["", "", "", "", "undefined"]
    u, validation = spread(output), output.validation
    return [
        rounded(output.gum.u, u, digits),
        span(validation.linear, u, digits),
        span(output.mc.interval, u, digits),
        percent(validation.true_coverage),
        validation.finding,
    ]


def _dataset(
    scenario: Scenario,
    axes: Mapping[str, list[Size]],
    measurements: list[Measurement],
    outputs: Mapping[str, OutputResult],
    breakdowns: Mapping[str, list[Point]],
) -> Any:
    """Return the results as a Dataset with one dimension for each axis, and one for the outputs."""

    def number(value: Size) -> float:
        return float(str(value).rstrip("%"))

    coords = {f"axis {n}": list(map(number, values)) for n, values in enumerate(axes.values())}
    results = [measurement.outputs.get(name) for measurement in measurements for name in outputs]
    dataset = summary_dataset(results, {**coords, "output": list(outputs)})
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    if len(axes) == 1:
        dataset["breakdown"] = (
            "output",
            [number(*at[0].values()) if at else math.nan for at in breakdowns.values()],
        )
    for placeholder, (axis, values) in zip(coords, axes.items(), strict=True):
        quantity = scenario.inputs.get(axis.partition(".")[0])
        unit = "%" if isinstance(values[0], str) else quantity.unit if quantity else None
        dataset[placeholder].attrs["units"] = unit or "1"
        # An input may have the name of a statistic, such as k or U.
        dataset = dataset.rename({placeholder: f"{axis}_" if axis in dataset.variables else axis})
    return dataset


def sweep_panels(dataset: Any) -> Iterator[Panel]:
    """Yield four figures for each of the first curves in a sweep's Dataset.

    A curve is one output quantity along the first axis, with the other axes held fixed.
    """
    (axis, *others), coverage = dataset["value"].dims, dataset.attrs["coverage"]
    for index in list(np.ndindex(dataset["value"].shape[1:]))[:MOST_CURVES]:
        line = dataset.isel(dict(zip(others, index, strict=True))).sortby(axis)
        held = [f"{other} = {float(line[other]):g}" for other in others[:-1]]
        about = ", ".join([str(line["output"].values), *held])
        yield Panel(
            "bands",
            f"Both intervals of {about}",
            partial(_plot_intervals, line, f"{100 * coverage:g} %"),
        )
        yield Panel(
            "coverage",
            f"What the linear interval of {about} covers",
            partial(_plot_coverage, line, coverage),
        )
        yield Panel("shares", f"Linear shares of {about}", partial(_plot_shares, line))
        yield Panel("relative", f"Relative uncertainty of {about}", partial(_plot_relative_u, line))


def _plot_intervals(line: Any, level: str, axes: Axes) -> None:
    x, value = _mark_verdicts(line, axes), line["value"].values
    axes.fill_between(
        x, line["low"] - value, line["high"] - value, color=SKY, alpha=0.7, linewidth=0
    )
    for suffix, style, method in (("", MONTE_CARLO, "Monte Carlo"), ("_gum", LINEAR, "Linear")):
        for endpoint, text in (("low", f"{method} {level}"), ("high", "_")):
            offsets = line[endpoint + suffix] - value
            axes.plot(x, offsets, marker=_marker(x), linewidth=1.2, label=text, **style)
    _finish_axes(line, axes, f"Interval about {line['output'].values}", str(line["unit"].values))


def _plot_coverage(line: Any, coverage: float, axes: Axes) -> None:
    x = _mark_verdicts(line, axes)
    axes.axhline(100 * coverage, label="Claimed", linewidth=1, **LINEAR)
    axes.plot(x, 100 * line["true_coverage"], marker=_marker(x), label="True", **MONTE_CARLO)
    axes.ticklabel_format(axis="y", useOffset=False)
    _finish_axes(line, axes, "Coverage", "%")


def _plot_shares(line: Any, axes: Axes) -> None:
    (axis,) = line["value"].dims
    largest = line["share"].fillna(0).max(axis).values
    for number, style in zip(np.argsort(-largest), SERIES, strict=False):
        if largest[number] > 0.005:
            share = line["share"].isel(source=number)
            axes.plot(line[axis], 100 * share, label=literal(share["source"].values, 30), **style)
    _finish_axes(line, axes, "Share of the variance", "%")


def _plot_relative_u(line: Any, axes: Axes) -> None:
    (axis,) = line["value"].dims
    relative = 100 * line["u_gum"] / abs(line["value"].where(line["value"] != 0))
    axes.plot(line[axis], relative, **MONTE_CARLO)
    if relative.notnull().any():
        peak = relative.isel(relative.argmax(...))
        axes.plot(peak[axis], peak, "o", color=RED, label=f"Largest: {float(peak):.3g} %")
    _finish_axes(line, axes, "Linear u", "% of the value")


def _mark_verdicts(line: Any, axes: Axes) -> Any:
    """Shade the ranges where the linear budget is not validated, and return the swept values."""
    x = line[line["value"].dims[0]].values
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    failing = np.diff(line["verdict"].values == "not validated", prepend=False, append=False)
    for number, (start, stop) in enumerate(np.flatnonzero(failing).reshape(-1, 2)):
        text = None if number else "Not validated"
        axes.axvspan(edges[start], edges[stop], color="0.9", zorder=0, label=text)
    if "breakdown" in line and x[0] < (at := float(line["breakdown"])):
        axes.axvline(
            at, color="black", linestyle=":", linewidth=1.2, label=f"Stops holding at {at:g}"
        )
    return x


def _marker(x: Any) -> str:
    return "." if len(x) < 15 else ""


def _finish_axes(line: Any, axes: Axes, y: str, unit: str) -> None:
    """Label the axes and add the legend. `line` is the Dataset along one swept axis."""
    (axis,) = line["value"].dims
    label(axes, axis, y, line[axis].attrs.get("units", ""), unit)
    if axes.get_legend_handles_labels()[0]:
        legend(axes)
