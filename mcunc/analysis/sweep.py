"""Evaluate a scenario over a range of input values, to find where its linear budget fails.

For example, a sweep of the zenith angle Z from 0° to 89° may show that Monte Carlo validates the
linear budget only up to 60°. If several quantities are swept, every combination of their values is
evaluated, and the results are described along the first quantity.

The plots are drawn from the result's Dataset alone, so a stored sweep can be plotted again.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.each import (
    UNDEFINED,
    Point,
    Row,
    RowsStudy,
    describe_worst,
    evaluate_rows,
    format_value,
    point_label,
    results_by_output,
    row_warnings,
    rows_dataset,
)
from mcunc.analysis.study import MOST_CURVES, require_studiable
from mcunc.analysis.variants import distribution_text, names_distribution, read_assumption
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Remark, Remedy, counted, listed, located, quoted
from mcunc.base.rounding import percent, significant
from mcunc.model.distributions.scipy_stats import is_scipy_object
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Size
from mcunc.model.units.units import PLAIN, try_unit
from mcunc.montecarlo.stopping import Plan
from mcunc.propagation.measurement import Measurement
from mcunc.propagation.output import OutputResult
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
from mcunc.validation.verdict import NOT_VALIDATED, UNDECIDED, VALIDATED

_HOW_TO_WRITE = (
    "Write a range as start:stop:step, like Z=0:89:1, with a step that leads from start to stop. "
    "Or write a list, like Z=30,60,80"
)

_TRIALS = 10**6
_GROWTH = 8  # an undecided point is evaluated again with this many times the trials
_MOST_DESCRIBED = 6  # the most curves that the conclusion describes one by one

_Axes = Mapping[str, list[Size]]
_Results = Sequence[OutputResult | None]  # None where the model is undefined


@dataclass(frozen=True)
class LargestU:
    """The maximum of an output's linear standard uncertainty over a sweep.

    `u` is the maximum in the output's unit, and `at` is the point where it occurs, like {"Z": 80}.
    `relative` is the maximum of u / |estimate|, which occurs at `relative_at`.
    """

    u: float
    at: Point
    relative: float
    relative_at: Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(RowsStudy):
    """The result of evaluating a scenario over a range of input values.

    `points` holds a pair (input values, results) for each evaluation. `breakdown` maps each output
    to the input values at which its linear budget stops being valid. For a sweep of Z, that may be
    [{"Z": 65}]. If D is swept too, it may be [{"Z": 65, "D": 50}, {"Z": 70, "D": 100}].
    """

    kind: ClassVar[str] = "sweep"
    json_fields = ("breakdown", "largest_u")

    breakdown: Mapping[str, list[Point]]
    largest_u: Mapping[str, LargestU]

    def panels(self) -> Iterator[Panel]:
        return sweep_panels(self.to_xarray())


@dataclass(frozen=True)
class _Curve:
    """The results for one output as one input is varied, such as the zenith angle from 0° to 89°.

    Any other varied inputs have fixed values.
    """

    axis: str
    points: Sequence[Point]
    results: _Results

    @property
    def values(self) -> list[Size]:
        return [point[self.axis] for point in self.points]

    @property
    def is_ordered(self) -> bool:
        """Whether the swept values are numbers, and not names of distributions."""
        return not _are_names(self.values)

    def verdicts(self, tolerance: str | None = None) -> list[str]:
        """Return the verdict (JCGM 101 clause 8) at each swept value, or "undefined" if none.

        `tolerance`, if given, replaces the numerical tolerance δ. For example, "5%" means 5 % of u.
        """
        return [
            replace(
                x.validation,
                settings=replace(x.settings, tolerance=tolerance or x.settings.tolerance),
            ).verdict
            if x
            else UNDEFINED
            for x in self.results
        ]

    def breakdown(self, tolerance: str | None = None) -> int | None:
        """Return the index of the first "not validated" verdict after the last "validated" verdict.

        There is one verdict (JCGM 101 clause 8) for each value of the varied input. Return None if
        there is no such index, or if the values are not numbers. `tolerance` replaces the numerical
        tolerance δ: "5%" means 5 % of u.
        """
        verdicts = self.verdicts(tolerance) if self.is_ordered else []
        last = max((n for n, verdict in enumerate(verdicts) if verdict == VALIDATED), default=-1)
        return next(
            (n for n in range(last + 1, len(verdicts)) if verdicts[n] == NOT_VALIDATED), None
        )

    def value_at(self, index: int | None) -> float:
        return math.nan if index is None else _number(self.values[index])


def sweep_points(
    scenario: Scenario,
    settings: Settings,
    stated: Mapping[str, object],
    common: Point | None = None,
) -> Sweep:
    """Evaluate a single measurement at every combination of the given values, and return a Sweep.

    `stated` maps each swept name, such as "Z", to its values in the unit of that input. The values
    are a sequence, or a text like "0:89:1", "30,60,80" or "1%:3%:0.5%". A name like
    "Z.distribution" takes names of distributions. `common` holds values that apply at every point.
    Raise InputError if no point can be evaluated.
    """
    require_studiable(scenario, "sweep")
    axes, points = _read_axes(scenario, stated)
    rows = [Row(scenario, (common or {}) | point, settings) for point in points]
    for row in rows:  # an invalid setting is a mistake in the axes, so raise its error now
        _ = row.scenario
    plan = None if settings.trials else Plan(_TRIALS, _TRIALS * _GROWTH, step=_GROWTH)
    with located(scenario.file):
        measurements = evaluate_rows(rows, settings, plan)
    results, axis = results_by_output(measurements), next(iter(axes))
    count = len(points) // len(axes[axis])
    curves = {
        name: [_Curve(axis, points[n::count], by_point[n::count]) for n in range(count)]
        for name, by_point in results.items()
    }
    largest = {name: _largest_u(name, points, results[name]) for name in results}
    return Sweep(
        title=scenario.title,
        trials=settings.trials or _TRIALS,
        warnings=row_warnings(points, measurements),
        finding=" ".join(_finding(name, points, results[name], curves[name]) for name in results),
        notes=[text for _, text in largest.values()],
        scenario=scenario,
        settings=settings.portable,
        options={"axes": axes, **({"set": common} if common else {})},
        dataset=_dataset(scenario, axes, measurements, curves),
        breakdown={
            name: [x.points[at] for x in curves[name] if (at := x.breakdown()) is not None]
            for name in results
        },
        largest_u={name: maximum for name, (maximum, _) in largest.items()},
        points=list(zip(points, measurements, strict=True)),
    )


def _read_axes(scenario: Scenario, stated: Mapping[str, object]) -> tuple[_Axes, list[Point]]:
    """Parse what the user asked to sweep, like {"Z": "30,60"}, and return (axes, points).

    `axes` maps each name to its values, like {"Z": [30.0, 60.0]}. Lists of numbers come before
    lists of distribution names. `points` has every combination, like [{"Z": 30.0}, {"Z": 60.0}].
    """
    if not stated:
        raise InputError(f"name an input to sweep, with its values. {_HOW_TO_WRITE}")
    axes = {}
    for name in sorted(stated, key=partial(names_distribution, scenario)):
        with located(name):
            read = _read_names if names_distribution(scenario, name) else _read_axis
            axes[name] = read(stated[name])
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(
            f"this sweep has too many values to evaluate. The limit is {limits.SWEEP_POINTS:,} "
            "points. Use a larger step or a shorter range"
        )
    return axes, [dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values())]


def _read_names(given: object) -> list[Size]:
    """Return a list of distribution names, without repeats.

    `given` is a text like "normal,beta(2,5)", a SciPy distribution, or a sequence of these.
    """
    is_one = isinstance(given, str) or is_scipy_object(given)
    names: list[str] = []
    for item in [given] if is_one else fields.items("distribution", given):
        if isinstance(item, str):
            names += [part.strip() for part in re.split(r",(?![^()]*\))", item)]
        else:
            names.append(distribution_text(item))
    if not names:
        raise InputError("no distribution is given. Name some, like normal,rectangular")
    for name in names:
        read_assumption(name)
    return list(dict.fromkeys(names))


def _are_names(values: Sequence[Size]) -> bool:
    return isinstance(values[0], str) and not values[0].endswith("%")


def _number(value: Size) -> float:
    return float(str(value).rstrip("%"))


def _read_axis(given: object) -> list[Size]:
    """Return the list of values to sweep, without repeats.

    `given` is a sequence, or a text like "0:89:1", "30,60,80" or "1%:3%:0.5%". Numbers are returned
    as floats, and percentages as texts like "1.5%".
    """
    parts = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, object))
    values = [
        value
        for text in map(str, parts)
        for value in (_read_range(text) if ":" in text else [_read_value(text)])
    ]
    if len({isinstance(value, str) for value in values}) != 1:
        raise InputError(
            "give at least one value, and do not mix percentages with plain numbers. "
            f"{_HOW_TO_WRITE}"
        )
    return list(dict.fromkeys(values))


def _read_range(text: str) -> list[Size]:
    """Expand "start:stop:step" into a list that includes stop: "0:5:2" gives [0, 2, 4, 5]."""
    parts = [part.strip() for part in text.split(":")]
    percent_signs = text.count("%")
    try:
        start, stop, step = (Decimal(part.rstrip("% ")) for part in parts)
        steps = (stop - start) / step
        if percent_signs not in (0, 3) or not steps >= 0 or not (step + steps).is_finite():
            raise ValueError
    except (ValueError, ArithmeticError):
        problem = f"cannot read the range {quoted(text)}."
        remedy = Remedy("give a step that leads from the first value to the last", "axes")
        raise InputError(Remark(f"{problem} {_HOW_TO_WRITE}").asking(problem, remedy)) from None
    if steps >= limits.SWEEP_POINTS:
        raise InputError(
            f"this sweep has too many values to evaluate. The limit is {limits.SWEEP_POINTS:,} "
            "points. Use a larger step or a shorter range"
        )
    values = [start + n * step for n in range(int(steps) + 1)]
    if values[-1] != stop:
        values.append(stop)
    return [f"{float(value):g}%" if percent_signs else float(value) for value in values]


def _read_value(text: str) -> Size:
    try:
        value = fields.number("value", float(Decimal(text.strip().rstrip("% "))))
    except (InvalidOperation, ValueError):
        raise InputError(
            f"cannot read the value {quoted(text)} as a number. {_HOW_TO_WRITE}"
        ) from None
    return f"{value:g}%" if "%" in text else value


def _finding(name: str, points: list[Point], results: _Results, curves: list[_Curve]) -> str:
    """Return the sweep's conclusion for the output `name`, as a few sentences.

    They say where the linear budget is valid, where it fails most, and why it fails there.
    """
    verdicts = [result.validation.verdict for result in results if result]
    by_distribution = any(_are_names([value]) for value in points[0].values())
    is_described = len(curves) == 1 or (by_distribution and len(curves) <= _MOST_DESCRIBED)
    held = [point_label({k: x for k, x in c.points[0].items() if k != c.axis}) for c in curves]
    text = f"holds at {verdicts.count(VALIDATED)} of {counted(len(points), 'point')}"
    if len(curves) == 1:
        text = _describe_curve(curves[0])
    criterion = next(result for result in results if result).validation.criterion
    sentences = [
        f"Judged at {criterion}, the linear budget of {name} {text}."
        + describe_worst(points, results)
    ]
    if undecided := verdicts.count(UNDECIDED):
        sentences.append(f"The verdict is undecided at {counted(undecided, 'point')}.")
    if is_described and len(curves) > 1:
        pairs = zip(held, curves, strict=True)
        sentences += [
            f"With {at}, the linear budget {_describe_curve(curve)}." for at, curve in pairs
        ]
    for at, curve in zip(held, curves, strict=True):
        if remark := _describe_rounding(curve):
            sentences.append(f"With {at}, {remark}" if at else remark[0].upper() + remark[1:])
            break
    return " ".join(sentences)


def _describe_curve(curve: _Curve) -> str:
    """Return a phrase that says over which swept values the linear budget is valid.

    An example is "holds at Z = 0 to 60, and stops holding at Z = 65".
    """
    axis, values, verdicts = curve.axis, curve.values, curve.verdicts()
    held = _as_ranges(values, (verdict == VALIDATED for verdict in verdicts))
    failed = _as_ranges(values, (verdict == NOT_VALIDATED for verdict in verdicts))
    text = f"holds at {axis} = {held}" if held else f"is not validated at any value of {axis}"
    if set(verdicts) == {VALIDATED}:
        return f"holds throughout, at {axis} = {held}"
    if held and (at := curve.breakdown()) is not None:
        earlier = _as_ranges(values[:at], (verdict == NOT_VALIDATED for verdict in verdicts[:at]))
        text += f", fails at {earlier}" if earlier else ""
        return f"{text}, and stops holding at {axis} = {format_value(values[at])}"
    return f"{text}, and fails at {axis} = {failed}" if failed else text


def _describe_rounding(curve: _Curve) -> str:
    """Return a remark if the linear budget's range of validity depends on the rounding of u.

    The tolerance δ of JCGM 101 7.9.2 depends on the leading digits of u. With two significant
    digits, δ is 0.5 % of u = 99, but 5 % of u = 10. The validation is repeated with both
    percentages. Return "" if both give the same limit of validity.
    """
    at = curve.breakdown()
    if at is None or (result := curve.results[at]) is None or result.settings.share_of_u:
        return ""
    strict, lenient = (
        max(500 / 10**n, 1e-4) for n in (result.settings.digits + 1, result.settings.digits)
    )
    breakdowns = [curve.breakdown(f"{share:.4f}%") for share in (strict, lenient)]
    u = result.mc.scale(result.settings.coverage)[0]
    if breakdowns[0] == breakdowns[1] or not u:
        return ""
    outcomes = [
        "the linear budget would not fail in this range"
        if n is None
        else "the linear budget would hold nowhere in this range"
        if VALIDATED not in curve.verdicts(f"{share:.4f}%")
        else f"the linear budget would stop holding at {curve.axis} = "
        f"{format_value(curve.values[n])}"
        for n, share in zip(breakdowns, (strict, lenient), strict=True)
    ]
    return (
        f"the failure at {curve.axis} = {format_value(curve.values[at])} depends on how u is "
        f"rounded, which makes the tolerance {significant(100 * result.validation.delta / u)} % "
        f"of u there. At {strict:g} % of u, {outcomes[0]}. At {lenient:g} % of u, {outcomes[1]}. "
        'Before you publish this limit, choose a fixed tolerance, such as "5%".'
    )


def _as_ranges(values: Sequence[Size], chosen: Iterable[bool]) -> str:
    """Return the `values` at which `chosen` is true as ranges, like "0 to 30 and 60"."""
    pairs = zip(values, chosen, strict=True)
    if _are_names(values):
        return listed(name for name, is_chosen in pairs if is_chosen)
    runs = [[v for v, _ in run] for key, run in itertools.groupby(pairs, lambda p: p[1]) if key]
    extremes = (dict.fromkeys(map(format_value, (run[0], run[-1]))) for run in runs)
    return listed((" to ".join(pair) for pair in extremes), most=4)


def _largest_u(name: str, points: list[Point], results: _Results) -> tuple[LargestU, str]:
    """Find the largest linear standard uncertainty of the output `name` over a sweep.

    Return (that maximum and where it occurs, a sentence that states it for the report).
    """
    defined = [(at, r.gum, r.unit) for at, r in zip(points, results, strict=True) if r]
    point, gum, unit = max(defined, key=lambda row: row[1].u)
    where, most, _ = max(defined, key=lambda r: r[1].u / abs(r[1].value) if r[1].value else 0)
    relative = most.u / abs(most.value) if most.value else math.nan
    text = f"The largest linear u of {name} is {significant(gum.u, 3)} {unit}".strip()
    text += f", at {point_label(point)}"
    if most.value and not (try_unit(unit) or PLAIN).offset:  # a percentage of °C has no meaning
        text += f". The largest relative u is {percent(relative, 2)}, at {point_label(where)}"
    return LargestU(gum.u, point, relative, where), f"{text}."


def _dataset(
    scenario: Scenario,
    axes: _Axes,
    measurements: list[Measurement],
    curves: Mapping[str, list[_Curve]],
) -> Any:
    """Return a sweep's results as a Dataset, with a dimension for each swept quantity.

    The output quantities form one more dimension.
    """
    coords = {
        f"axis {n}": values if _are_names(values) else list(map(_number, values))
        for n, values in enumerate(axes.values())
    }
    dataset = rows_dataset(measurements, coords)
    if not _are_names(next(iter(axes.values()))):
        by_output = [[x.value_at(x.breakdown()) for x in each] for each in curves.values()]
        dims, shape = dataset["value"].dims[1:], dataset["value"].shape[1:]
        dataset["breakdown"] = dims, np.transpose(by_output).reshape(shape)
    for placeholder, (axis, values) in zip(coords, axes.items(), strict=True):
        quantity = scenario.inputs.get(axis.partition(".")[0])
        unit = "%" if isinstance(values[0], str) else quantity.unit if quantity else None
        if not _are_names(values):
            dataset[placeholder].attrs["units"] = unit or "1"
        # An input may have the name of a statistic, such as k or U.
        dataset = dataset.rename({placeholder: f"{axis}_" if axis in dataset.variables else axis})
    return dataset


def sweep_panels(dataset: Any) -> Iterator[Panel]:
    """Yield the plots of a Dataset from `mcunc.sweep`, which varies inputs over ranges of values.

    The plots show the coverage intervals, the actual coverage probability, the shares of the
    variance and the relative u. Each is plotted against the first varied input.
    """
    dataset = dataset.transpose(..., "output", "source", missing_dims="ignore")
    (axis, *others), coverage = dataset["value"].dims, dataset.attrs["coverage"]
    fixed = [name for name in dataset["value"].coords if name not in (axis, "output", "unit")]
    lines = []
    for index in np.ndindex(dataset["value"].shape[1:]):
        line = dataset.isel(dict(zip(others, index, strict=True)))
        held = point_label({name: line[name].item() for name in fixed})
        lines.append((held, line.sortby(axis) if dataset[axis].dtype.kind == "f" else line))
        if len(lines) > len(SERIES) * dataset.sizes["output"]:
            break
    if any(dataset[name].dtype.kind != "f" for name in others[:-1]):
        for name in dataset["output"].values[:MOST_CURVES]:
            chosen = [(held, line) for held, line in lines if line["output"] == name]
            title = f"Error of the linear interval of {name}"
            yield Panel("differences", title, partial(_plot_differences, chosen))
    for held, line in lines[:MOST_CURVES]:
        about = ", ".join(filter(None, [str(line["output"].values), held]))
        yield Panel(
            "bands",
            f"Linear and Monte Carlo intervals of {about}",
            partial(_plot_intervals, line, f"{100 * coverage:g} %"),
        )
        yield Panel(
            "coverage",
            f"Actual coverage of the linear interval of {about}",
            partial(_plot_coverage, line, coverage),
        )
        yield Panel(
            "shares", f"Shares of the linear variance of {about}", partial(_plot_shares, line)
        )
        yield Panel("relative", f"Relative uncertainty of {about}", partial(_plot_relative_u, line))


def _plot_differences(lines: Sequence[tuple[str, Any]], axes: Axes) -> None:
    """Plot how far the endpoints of the GUM and Monte Carlo coverage intervals differ, in % of u.

    The plotted value is max(d_low, d_high) of JCGM 101 8.2. `lines` has a pair (label, Dataset of
    results) for each line of the plot.
    """
    first = lines[0][1]
    (axis,) = first["value"].dims
    for (held, line), style in zip(lines, SERIES, strict=False):
        share = 100 * np.maximum(line["d_low"], line["d_high"]) / line["u_gum"]
        text = literal(re.sub(r"\S*distribution = ", "", held), 30)
        axes.plot(line[axis], share, label=text, **style)
    if (tolerance := first.attrs.get("tolerance", "")).endswith("%"):
        axes.axhline(_number(tolerance), color="black", linewidth=0.8, label="Tolerance")
    axes.set_yscale("symlog", linthresh=0.1)  # Smaller differences are only noise or rounding.
    # Fixed limits would cut off a later plot that shares this axis.
    axes.update_datalim([(0, 0), (0, 0.1)], updatex=False)
    axes.autoscale_view()
    _finish_axes(first, axes, "Endpoint difference", "% of u")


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
    axes.axhline(100 * coverage, label="Nominal", linewidth=1, **LINEAR)
    axes.plot(x, 100 * line["true_coverage"], marker=_marker(x), label="Actual", **MONTE_CARLO)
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
    """Shade the ranges of a sweep's plot where the linear budget is not validated.

    `line` is a Dataset of one output's results against one swept quantity. Return the positions of
    the swept values on the horizontal axis.
    """
    x = line[line["value"].dims[0]].values
    if x.dtype.kind != "f":  # the names of distributions
        axes.set_xticks(np.arange(len(x)), list(map(literal, x)))
        x = np.arange(len(x))
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    failing = np.diff(line["verdict"].values == "not validated", prepend=False, append=False)
    for number, (start, stop) in enumerate(np.flatnonzero(failing).reshape(-1, 2)):
        text = None if number else "Not validated"
        axes.axvspan(edges[start], edges[stop], color="0.9", zorder=0, label=text)
    if (
        "breakdown" in line
        and line["breakdown"].ndim == 0
        and x[0] < (at := float(line["breakdown"]))
    ):
        axes.axvline(
            at,
            color="black",
            linestyle=":",
            linewidth=1.2,
            label=f"Stops holding at {format_value(at)}",
        )
    return x


def _marker(x: Any) -> str:
    return "." if len(x) < 15 else ""


def _finish_axes(line: Any, axes: Axes, y: str, unit: str) -> None:
    """Label the axes of a plot of results against a swept input, and add the legend.

    The Dataset `line` holds the plotted results, and gives the input's name and unit. `y` and
    `unit` label the vertical axis.
    """
    (axis,) = line["value"].dims
    label(axes, axis, y, line[axis].attrs.get("units", ""), unit)
    if axes.get_legend_handles_labels()[0]:
        legend(axes)
