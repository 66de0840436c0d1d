"""A scenario over a range of values, and where its linear budget stops holding."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcunc.base.errors import InputError, counted, listed, located, topic_of
from mcunc.base.rounding import digits_in_words, percent, significant
from mcunc.equations.units import PLAIN, try_unit
from mcunc.montecarlo.stopping import Plan
from mcunc.propagation.measurement import Measurement, evaluate_measurements
from mcunc.propagation.output import OutputResult
from mcunc.report.datasets import count_verdicts, summary_dataset
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import Size
from mcunc.studies.study import require_studiable
from mcunc.studies.sweep.axes import Point, point_label, read_axes, shown_value
from mcunc.studies.sweep.result import LargestU, Sweep
from mcunc.system.assembly import assemble
from mcunc.validation.verdict import NOT_VALIDATED, UNDECIDED, VALIDATED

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
