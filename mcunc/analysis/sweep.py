"""A scenario over a range of values, and where its linear budget stops holding.

The values that a sweep goes through, as they are typed.

Figures of a sweep, from its Dataset.

The result of a sweep, and its table.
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
    legend,
    literal,
)
from mcunc.report.style import label as label_axes
from mcunc.report.tables import level, span, spread
from mcunc.validation.verdict import NOT_VALIDATED, UNDECIDED, VALIDATED

_FORM = "write start:stop:step, like Z=0:89:1, or a list, like Z=30,60,80"
Point = dict[str, Size]


def _range(text: str) -> list[Size]:
    parts = [part.strip() for part in text.split(":")]
    sign = "%" * text.count("%")
    try:
        start, stop, step = (Decimal(part.rstrip("% ")) for part in parts)
        steps = (stop - start) / step
        if len(sign) not in (0, 3) or not steps >= 0 or not (step + steps).is_finite():
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(f"cannot read the range {quoted(text)}; {_FORM}") from None
    if steps >= limits.SWEEP_POINTS:
        raise InputError(f"a sweep may have {limits.SWEEP_POINTS:,} points at most")
    values = [start + n * step for n in range(int(steps) + 1)]
    values += [stop] * (values[-1] != stop)
    return [f"{float(value):g}%" if sign else float(value) for value in values]


def _item(text: str) -> Size:
    try:
        value = fields.number("value", float(Decimal(text.strip().rstrip("% "))))
    except (InvalidOperation, ValueError):
        raise InputError(f"cannot read the value {quoted(text)}; {_FORM}") from None
    return f"{value:g}%" if "%" in text else value


def axis_values(given: object) -> list[Size]:
    """From "0:89:1", "30,60,80", "1%:3%:0.5%", or a sequence. Both ends of a range are included."""
    parts = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, object))
    values = [
        value
        for text in map(str, parts)
        for value in (_range(text) if ":" in text else [_item(text)])
    ]
    if len({isinstance(value, str) for value in values}) != 1:
        raise InputError(f"give some values, all of them percentages or none; {_FORM}")
    return list(dict.fromkeys(values))


def read_axes(stated: Mapping[str, object]) -> tuple[dict[str, list[Size]], list[Point]]:
    """Each axis's values, and every combination of them."""
    if not stated:
        raise InputError(f"name what to sweep; {_FORM}")
    axes = {}
    for label, given in stated.items():
        with located(label):
            axes[label] = axis_values(given)
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(f"a sweep may have {limits.SWEEP_POINTS:,} points at most")
    return axes, [dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values())]


def point_label(point: Point) -> str:
    return ", ".join(f"{name} = {shown_value(value)}" for name, value in point.items())


def shown_value(value: Size) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _label(line: Any, axes: Axes, y: str, unit: str) -> None:
    (axis,) = line["value"].dims
    label_axes(axes, axis, y, line[axis].attrs.get("units", ""), unit)
    if axes.get_legend_handles_labels()[0]:
        legend(axes)


def _mark_verdicts(line: Any, axes: Axes) -> Any:
    """Shades where the linear budget fails, and returns the swept values."""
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


def _bands(line: Any, level: str, axes: Axes) -> None:
    x, value = _mark_verdicts(line, axes), line["value"].values
    axes.fill_between(
        x, line["low"] - value, line["high"] - value, color=SKY, alpha=0.7, linewidth=0
    )
    for suffix, style, method in (("", MONTE_CARLO, "Monte Carlo"), ("_gum", LINEAR, "Linear")):
        for end, text in (("low", f"{method} {level}"), ("high", "_")):
            gaps = line[end + suffix] - value
            axes.plot(x, gaps, marker="." * (len(x) < 15), linewidth=1.2, label=text, **style)
    _label(line, axes, f"Interval about {line['output'].values}", str(line["unit"].values))


def _coverage(line: Any, coverage: float, axes: Axes) -> None:
    x = _mark_verdicts(line, axes)
    axes.axhline(100 * coverage, label="Claimed", linewidth=1, **LINEAR)
    axes.plot(
        x, 100 * line["true_coverage"], marker="." * (len(x) < 15), label="True", **MONTE_CARLO
    )
    axes.ticklabel_format(axis="y", useOffset=False)
    _label(line, axes, "Coverage", "%")


def _shares(line: Any, axes: Axes) -> None:
    (axis,) = line["value"].dims
    largest = line["share"].fillna(0).max(axis).values
    for number, style in zip(np.argsort(-largest), SERIES, strict=False):
        if largest[number] > 0.005:
            own = line["share"].isel(source=number)
            axes.plot(line[axis], 100 * own, label=literal(own["source"].values, 30), **style)
    _label(line, axes, "Share of the variance", "%")


def _relative(line: Any, axes: Axes) -> None:
    (axis,) = line["value"].dims
    relative = 100 * line["u_gum"] / abs(line["value"].where(line["value"] != 0))
    axes.plot(line[axis], relative, **MONTE_CARLO)
    if relative.notnull().any():
        peak = relative.isel(relative.argmax(...))
        axes.plot(peak[axis], peak, "o", color=RED, label=f"Largest: {float(peak):.3g} %")
    _label(line, axes, "Linear u", "% of the value")


def sweep_panels(dataset: Any) -> Iterator[Panel]:
    (axis, *others), coverage = dataset["value"].dims, dataset.attrs["coverage"]
    for index in list(np.ndindex(dataset["value"].shape[1:]))[:MOST_CURVES]:
        line = dataset.isel(dict(zip(others, index, strict=True))).sortby(axis)
        held = [f"{other} = {float(line[other]):g}" for other in others[:-1]]
        about = ", ".join([str(line["output"].values), *held])
        yield Panel(
            "bands", f"Both intervals of {about}", partial(_bands, line, f"{100 * coverage:g} %")
        )
        yield Panel(
            "coverage",
            f"What the linear interval of {about} covers",
            partial(_coverage, line, coverage),
        )
        yield Panel("shares", f"Linear shares of {about}", partial(_shares, line))
        yield Panel("relative", f"Relative uncertainty of {about}", partial(_relative, line))


_MOST_POINTS = 400


@dataclass(frozen=True)
class LargestU:
    u: float
    at: Point
    relative: float
    relative_at: Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Study):
    kind: ClassVar[str] = "sweep"
    json_fields = ("breakdown", "largest_u")

    breakdown: Mapping[str, list[Point]]
    largest_u: Mapping[str, LargestU]
    points: Sequence[tuple[Point, Measurement]]

    def _content(self) -> dict[str, Any]:
        points = [
            {"at": at, "outputs": reading.outputs}
            | ({"undefined": str(reading.refusal)} if reading.refusal else {})
            for at, reading in self.points
        ]
        return {**super()._content(), "points": points}

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        for at, reading in self.points:
            yield from (
                (f"{name} at {point_label(at)}", c.mc) for name, c in reading.outputs.items()
            )

    def _blocks(self) -> Blocks:
        points, settings = self.points, self.settings
        axes = list(points[0][0])
        for name, unit in zip(
            self.dataset["output"].values, self.dataset["unit"].values, strict=True
        ):
            rows = []
            for at, reading in points[:_MOST_POINTS]:
                row = [x if isinstance(x, str) else f"{x:g}" for x in at.values()]
                if cell := reading.outputs.get(name):
                    u, digits, found = spread(cell), settings.digits + 1, cell.validation
                    row += [rounded(cell.gum.u, u, digits), span(found.linear, u, digits)]
                    row += [
                        span(cell.mc.interval, u, digits),
                        percent(found.true_coverage),
                        found.finding,
                    ]
                rows.append(row if cell else [*row, "", "", "", "", "undefined"])
            headings = [
                *axes,
                "u",
                f"Linear {level(settings)}",
                "Monte Carlo",
                "Covers",
                "Linear is",
            ]
            note = f"The first {_MOST_POINTS} of {len(points):,} points." * (
                len(points) > _MOST_POINTS
            )
            yield Table(in_unit(name, unit), headings, rows, "r" * len(headings), note, brief=100)

    def panels(self) -> Iterator[Panel]:
        return sweep_panels(self.to_xarray())


TRIALS = 10**6
_SECOND_LOOK = 8  # times the trials, at the points that the first leaves undecided
_JUMPS = "The tolerance grows tenfold where u passes a power of ten, and a verdict can flip there."


def _evaluate(scenario: Scenario, points: Sequence[Point], settings: Settings) -> list[Measurement]:
    readings, systems = {}, {}
    for number, point in enumerate(points):
        changed = replace(scenario.with_values(point), file="")
        try:
            systems[number] = assemble(changed)
        except InputError as error:
            readings[number] = Measurement({}, [], error)
    plan = Plan(TRIALS, TRIALS * _SECOND_LOOK, step=_SECOND_LOOK)
    if systems:
        evaluated, _ = evaluate_measurements(
            list(systems.values()), settings, None if settings.trials else plan
        )
        readings.update(zip(systems, evaluated, strict=True))
    return [readings[number] for number in range(len(points))]


def _stretches(values: Sequence[Size], chosen: Iterable[bool]) -> str:
    pairs = zip(values, chosen, strict=True)
    runs = [[v for v, _ in run] for key, run in itertools.groupby(pairs, lambda p: p[1]) if key]
    ends = (dict.fromkeys(map(shown_value, (run[0], run[-1]))) for run in runs)
    return listed((" to ".join(pair) for pair in ends), most=4)


def _breakdown(cells: Sequence[OutputResult | None]) -> int | None:
    """The first point that is not validated after the last one that is."""
    verdicts = [cell.validation.verdict if cell else "" for cell in cells]
    last = max((n for n, verdict in enumerate(verdicts) if verdict == VALIDATED), default=-1)
    return next((n for n in range(last + 1, len(cells)) if verdicts[n] == NOT_VALIDATED), None)


def _along(axis: str, values: Sequence[Size], cells: Sequence[OutputResult | None]) -> str:
    verdicts = [cell.validation.verdict if cell else "undefined" for cell in cells]
    held = _stretches(values, (verdict == VALIDATED for verdict in verdicts))
    failed = _stretches(values, (verdict == NOT_VALIDATED for verdict in verdicts))
    text = f"holds at {axis} = {held}" if held else f"is validated at no {axis}"
    if set(verdicts) == {VALIDATED}:
        return f"holds throughout, at {axis} = {held}"
    if held and (at := _breakdown(cells)) is not None:
        earlier = _stretches(values[:at], (verdict == NOT_VALIDATED for verdict in verdicts[:at]))
        text += f", fails at {earlier}" * bool(earlier)
        return f"{text}, and stops holding at {axis} = {shown_value(values[at])}"
    return text + f", and fails at {axis} = {failed}" * bool(failed)


def _finding(
    name: str, axes: Mapping[str, list[Size]], points: list[Point], cells: list[OutputResult | None]
) -> str:
    defined = [(point, cell) for point, cell in zip(points, cells, strict=True) if cell]
    counts = count_verdicts(cell.validation.verdict for _, cell in defined)
    if len(axes) == 1:
        text = _along(*next(iter(axes.items())), cells)
    else:
        text = f"holds at {counts[VALIDATED]} of {counted(len(points), 'point')}"
    digits = digits_in_words(defined[0][1].validation.digits)
    text = f"At {digits}, the linear budget of {name} {text}"
    text += f" ({counts[UNDECIDED]} undecided)" * bool(counts[UNDECIDED])
    if failed := [pair for pair in defined if pair[1].validation.verdict == NOT_VALIDATED]:
        point, cell = max(failed, key=lambda pair: _gap(pair[1]))
        departure = f"is {cell.validation.departure} and " * bool(cell.validation.departure)
        text += (
            f"; it is worst at {point_label(point)}, where its interval {departure}covers "
            f"{percent(cell.validation.true_coverage)}: {cell.validation.cause}"
        )
    return f"{text}."


def _gap(cell: OutputResult) -> float:
    width = cell.mc.interval[1] - cell.mc.interval[0]
    gap = max(cell.validation.d_low, cell.validation.d_high)
    return gap / width if width and math.isfinite(gap) else math.inf


def _largest(
    name: str, points: list[Point], cells: list[OutputResult | None]
) -> tuple[LargestU, str]:
    defined = [(point, c.gum, c.unit) for point, c in zip(points, cells, strict=True) if c]
    point, gum, unit = max(defined, key=lambda found: found[1].u)
    where, most, _ = max(defined, key=lambda f: f[1].u / abs(f[1].value) if f[1].value else 0)
    relative = most.u / abs(most.value) if most.value else math.nan
    text = f"The largest linear u of {name} is {significant(gum.u, 3)} {unit}".strip()
    text += f", at {point_label(point)}"
    text += f"; relative to {name}, {percent(relative, 2)} at {point_label(where)}" * (
        bool(most.value) and not (try_unit(unit) or PLAIN).offset  # a share of °C means nothing
    )
    return LargestU(gum.u, point, relative, where), f"{text}."


def _warnings(points: list[Point], readings: list[Measurement]) -> list[str]:
    """One for each topic, with the points that it holds for."""
    topics: dict[str, tuple[str, list[Point]]] = {}
    for point, reading in zip(points, readings, strict=True):
        for text in reading.warnings:
            topics.setdefault(topic_of(text), (text, []))[1].append(point)
        if refusal := reading.refusal:
            topics.setdefault(topic_of(refusal), (f"Undefined: {refusal}.", []))[1].append(point)
    return [
        text if len(at) == len(points) else f"At {listed(map(point_label, at), most=3)}: {text}"
        for text, at in topics.values()
    ]


def sweep_points(scenario: Scenario, settings: Settings, stated: Mapping[str, object]) -> Sweep:
    require_studiable(scenario, "sweep")
    axes, points = read_axes(stated)
    with located(scenario.file):
        readings = _evaluate(scenario, points, settings)
        outputs = next((reading.outputs for reading in readings if reading.outputs), None)
        if outputs is None:
            raise InputError(f"no point can be evaluated; at the first: {readings[0].refusal}")
    cells = {name: [reading.outputs.get(name) for reading in readings] for name in outputs}
    largest = {name: _largest(name, points, cells[name]) for name in outputs}
    first_axis, across = next(iter(axes)), len(points) // len(next(iter(axes.values())))
    breakdowns = {
        name: [
            points[start::across][at]
            for start in range(across)
            if (at := _breakdown(cells[name][start::across])) is not None
        ]
        for name in outputs
    }
    has_jump = any(len({c.validation.delta for c in own if c}) > 1 for own in cells.values())
    return Sweep(
        title=scenario.title,
        trials=settings.trials or TRIALS,
        warnings=tuple(_warnings(points, readings)),
        finding=" ".join(_finding(name, axes, points, cells[name]) for name in outputs),
        notes=[*(text for _, text in largest.values()), *[_JUMPS] * has_jump],
        scenario=scenario,
        settings=settings.portable,
        options={"axes": axes},
        dataset=_dataset(scenario, axes, readings, outputs, breakdowns, first_axis),
        breakdown=breakdowns,
        largest_u={name: found for name, (found, _) in largest.items()},
        points=list(zip(points, readings, strict=True)),
    )


def _dataset(
    scenario: Scenario,
    axes: Mapping[str, list[Size]],
    readings: list[Measurement],
    outputs: Mapping[str, OutputResult],
    breakdowns: Mapping[str, list[Point]],
    first_axis: str,
) -> Any:
    def number(value: Size) -> float:
        return float(str(value).rstrip("%"))

    coords = {f"axis {n}": list(map(number, values)) for n, values in enumerate(axes.values())}
    cells = [reading.outputs.get(name) for reading in readings for name in outputs]
    dataset = summary_dataset(cells, {**coords, "output": list(outputs)})
    dataset.coords["unit"] = "output", [cell.unit for cell in outputs.values()]
    if len(axes) == 1:
        found = [number(at[0][first_axis]) if at else math.nan for at in breakdowns.values()]
        dataset["breakdown"] = "output", found
    for placeholder, (label, values) in zip(coords, axes.items(), strict=True):
        owner = scenario.inputs.get(label.partition(".")[0])
        unit = "%" if isinstance(values[0], str) else owner.unit if owner else None
        dataset[placeholder].attrs["units"] = unit or "1"
        # An input may be called k or U, as a statistic is.
        dataset = dataset.rename({placeholder: label + "_" * (label in dataset.variables)})
    return dataset
