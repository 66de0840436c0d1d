"""How far the assumed distributions, correlations and effects move the coverage interval."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed, located, unknown
from mcunc.base.rounding import percent, significant
from mcunc.gum.budget import Gum
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import rounded_trials, sobol_batch
from mcunc.montecarlo.summary import summarise_values
from mcunc.montecarlo.sums import Sum, sums_by_trial
from mcunc.propagation.comparison import Comparison
from mcunc.propagation.failures import failure_warnings
from mcunc.propagation.reading.evaluate import compare, evaluate_readings, linear_reading, probe_for
from mcunc.propagation.series.evaluate import RECORD_TRIALS, assemble_series
from mcunc.propagation.series.totals import plan_totals
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import RANDOM, SYSTEMATIC, Effect
from mcunc.studies.study import Shapes
from mcunc.system.assembly import assemble
from mcunc.system.system import System
from mcunc.system.variants import (
    SAME_LIMIT,
    SAME_U,
    UNBOUNDED_DIVISOR,
    acting,
    changed,
    named_shape,
    reshaped,
    with_effects,
)

TRIALS = 10**6
SHAPES = ("normal", "rectangular", "triangular")
CORRELATION, EFFECT, ALL = "correlation", "effect", "all sources"
_CHANGES = {
    SAME_U: "with the shape alone",
    SAME_LIMIT: "with the shape at the same limit",
    CORRELATION: "with a correlation",
    EFFECT: "with an effect",
}
_ENDS = [reductions.LOW, reductions.HIGH]


@dataclass(frozen=True, eq=False)
class _Variant:
    question: str  # what is held, or what else is varied
    source: str
    assumption: str
    system: System


@dataclass(frozen=True)
class Row:
    """The moves are from the interval as stated; `error` is the Monte Carlo error of `move`."""

    output: str
    question: str
    source: str
    assumption: str
    u_gum: float
    u: float
    low: float
    high: float
    d_low: float
    d_high: float
    d_low_error: float
    d_high_error: float
    move: float
    error: float
    width_change: float
    verdict: str


def _shape_variants(
    system: System, names: Sequence[str], warnings: list[str]
) -> Iterator[_Variant]:
    grouped = {member for block in system.blocks if block.is_group for member in block.members}
    chosen = [n for n in acting(system) if system.errors[n].type == "B" and n not in grouped]
    for held in (SAME_U, SAME_LIMIT):
        for name in names:
            found = {n: reshaped(system, system.errors[n], name, held) for n in chosen}
            errors = {n: error for n, error in found.items() if error}
            singles = [(error.label, {n: error}) for n, error in errors.items()]
            for label, changes in [(ALL, errors)] * (len(chosen) > 1 and bool(errors)) + singles:
                try:
                    yield _Variant(held, label, name, changed(system, changes))
                except InputError as error:
                    warnings.append(f"{label} as {name} is left out: {error}.")


def _pair(system: System, between: Sequence[str] | None, gum: Gum) -> list[int]:
    """The two sources named, or else the two largest that are free to be correlated."""
    numbers = {system.errors[n].label: n for n in acting(system)}
    if between is None:
        joined = {member for block in system.blocks for member in block.members}
        rows = sorted(gum.budget, key=lambda row: -row.share)
        free = [
            numbers[r.label] for r in rows if r.label in numbers and numbers[r.label] not in joined
        ]
        return [n for n in free if system.errors[n].effect == system.errors[free[0]].effect][:2]
    inputs = [system.errors[n].input for n in numbers.values()]
    alone = {
        name: n for name, n in zip(inputs, numbers.values(), strict=True) if inputs.count(name) == 1
    }
    for label in between:
        if label not in numbers | alone:
            raise unknown("source", label, numbers)
    if len(pair := list(dict.fromkeys((numbers | alone)[label] for label in between))) != 2:
        raise InputError('"between" takes two different sources')
    return pair


def _correlation_variants(system: System, pair: list[int], asked: bool) -> Iterator[_Variant]:
    label = " and ".join(system.errors[n].label for n in pair)
    found, refusal = False, None
    # Unlike shapes cannot reach r = 1.
    for options in ((-1, -0.95, -0.9), (-0.5,), (0.5,), (1, 0.95, 0.9)) if len(pair) == 2 else ():
        for r in options:
            try:
                variant = changed(system, {}, [(pair[0], pair[1], r)])
            except InputError as error:
                refusal = error
                continue
            found = True
            yield _Variant(CORRELATION, label, f"r = {r:g}", variant)
            break
    if asked and refusal and not found:
        raise refusal


def _effect_variants(system: System, records: Records) -> Iterator[_Variant]:
    periods = [Effect("per", "day"), Effect("per", "hour")] if records.middle is not None else []
    chosen = acting(system)
    for effect in (SYSTEMATIC, *periods, RANDOM):
        others = [n for n in chosen if system.errors[n].effect != effect]
        singles = [(system.errors[n].label, [n]) for n in others]
        for label, members in [(ALL, others)] * (len(chosen) > 1 and bool(others)) + singles:
            variant = with_effects(system, records, dict.fromkeys(members, effect))
            yield _Variant(EFFECT, label, str(effect), variant)


def _row(name: str, variant: _Variant, base: Comparison, cell: Comparison, gaps: Floats) -> Row:
    """`gaps` holds the move of both ends in each independent batch of trials."""
    moves = np.subtract(cell.mc.symmetric, base.mc.symmetric).tolist()
    errors = (np.std(gaps, axis=0, ddof=1) / math.sqrt(len(gaps))).tolist()
    end, width = int(abs(moves[1]) > abs(moves[0])), float(np.ptp(base.mc.symmetric))
    return Row(
        name,
        variant.question,
        variant.source,
        variant.assumption,
        cell.gum.u,
        cell.mc.u,
        *cell.mc.symmetric,
        *moves,
        *errors,
        abs(moves[end]),
        errors[end],
        (moves[1] - moves[0]) / width if width else 0.0,
        cell.validation.verdict,
    )  # type: ignore[call-arg]


def _of_readings(
    system: System, variants: list[_Variant], settings: Settings, warnings: list[str]
) -> tuple[dict[str, Comparison], list[Row], int]:
    systems = [system, *(variant.system for variant in variants)]
    settings = replace(settings, trials=settings.trials or TRIALS)
    (base, *readings), run, _ = evaluate_readings(systems, settings, batch_statistics=True)
    if base.refusal:
        raise base.refusal
    warnings += base.warnings
    ends = run.batches[:, :, _ENDS].reshape(len(run.batches), len(systems), -1, 2)
    rows = []
    for number, (variant, reading) in enumerate(zip(variants, readings, strict=True), start=1):
        if reading.refusal:
            warnings.append(f"{variant.source} as {variant.assumption}: {reading.refusal}.")
        for n, (name, cell) in enumerate(reading.outputs.items()):
            gaps = ends[:, number, n] - ends[:, 0, n]
            rows.append(_row(name, variant, base.outputs[name], cell, gaps))
    return base.outputs, rows, run.trials


def _of_total(
    system: System,
    records: Records,
    variants: list[_Variant],
    settings: Settings,
    warnings: list[str],
) -> tuple[dict[str, Comparison], list[Row], int]:
    (name,), trials = (
        system.outputs,
        rounded_trials(settings.stored_trials(RECORD_TRIALS), settings),
    )
    systems = [system, *(variant.system for variant in variants)]
    plans = (plan_totals(each, records, ["all"], settings) for each in systems)
    first = next(plans)
    gums, weights = [plan.linear["all"][0] for plan in (first, *plans)], first.totalling.weights
    if not weights.any():
        raise InputError(f"{name} has no valid record to sum")
    kept = slice(None) if weights.all() else weights != 0
    sums = sums_by_trial([Sum(s.at(kept), weights[kept]) for s in systems], trials, settings)
    batch, tail = sobol_batch(trials), (1 - settings.coverage) / 2
    cells, ends = [], []
    for each, gum, (values,) in zip(systems, gums, sums, strict=True):
        if (mc := summarise_values(values, probe_for(each, gum), settings)) is None:
            raise InputError(f"the total of {name} is undefined in nearly every trial")
        warnings += failure_warnings(each.at(0), name, mc.failed, trials, settings)
        cells.append(compare(first.unit, gum, mc, settings, lambda: "see mcunc run for the cause"))
        batches = values[: trials // batch * batch].reshape(-1, batch)
        ends.append(np.nanquantile(batches, [tail, 1 - tail], axis=1).T)
    rows = [
        _row(name, variant, cells[0], cell, own - ends[0])
        for variant, cell, own in zip(variants, cells[1:], ends[1:], strict=True)
    ]
    warnings += system.warnings
    return {name: cells[0]}, rows, trials


def _largest(row: Row, unit: str) -> str:
    if row.move <= 2 * row.error:
        return f"by no more than the noise of {significant(2 * row.error)} {unit}".strip()
    width = "+" * (row.width_change > 0) + percent(row.width_change)
    size = f"{significant(row.move)} {unit}".strip()
    return f"by {size} ({row.source}: {row.assumption}, width {width})"


def _finding(name: str, base: Comparison, rows: list[Row]) -> str:
    """The rows are ranked, so the first of each question is its largest."""
    parts = [
        f"{words} {_largest(row, base.unit)}"
        for question, words in _CHANGES.items()
        for row in [row for row in rows if (row.output, row.question) == (name, question)][:1]
    ]
    if not parts:
        return f"{name} has no assumption to vary."
    return f"At most, an end of the interval of {name} moves {'; '.join(parts)}."


def _dataset(outputs: dict[str, Comparison], rows: list[Row]) -> Any:
    import pandas as pd

    frame = pd.DataFrame(rows).rename_axis("case")
    frame["unit"] = [outputs[row.output].unit for row in rows]
    frame["delta"] = [outputs[row.output].validation.delta for row in rows]
    text = [name for name in frame if frame[name].dtype.kind not in "fi"]
    dataset = frame.drop(columns=text).to_xarray()
    dataset = dataset.assign({name: ("case", np.array(frame[name], dtype=str)) for name in text})
    return dataset.set_coords([name for name in text if name != "verdict"]), frame


def compare_shapes(
    scenario: Scenario,
    settings: Settings,
    names: Sequence[str] = SHAPES,
    between: Sequence[str] | None = None,
) -> Shapes:
    for name in names:
        named_shape(name)
    noisy = "Symmetric intervals are compared, since the ends of the shortest are too noisy."
    warnings = [noisy] * (settings.interval == "shortest")
    records, settings = scenario.records, replace(settings, interval="symmetric")
    if settings.trials:  # each of the batches that give the errors needs an interval too
        least = round(100 / (1 - settings.coverage))
        if settings.trials < least:
            raise InputError(f"comparing shapes takes at least {least:,} trials")
    outputs: dict[str, Comparison] = {}
    rows: list[Row] = []
    unlimited: dict[str, None] = {}
    with located(scenario.file):
        for system in assemble_series(scenario) if records else [assemble(scenario)]:
            if records:
                gum = plan_totals(system, records, ["all"], settings).linear["all"][0]
            else:
                gum = linear_reading(system, next(iter(system.outputs)), settings)
            variants = [*_shape_variants(system, names, warnings)]
            variants += _correlation_variants(system, _pair(system, between, gum), bool(between))
            if records:
                variants += _effect_variants(system, records)
                base, found, trials = _of_total(system, records, variants, settings, warnings)
            else:
                base, found, trials = _of_readings(system, variants, settings, warnings)
            outputs |= base
            rows += found
            errors = (system.errors[n] for n in acting(system))
            unlimited |= {e.label: None for e in errors if e.limit is None and e.type == "B"}
        if not rows:
            raise InputError("has no Type B source whose distribution could be replaced")
    order = list(_CHANGES)
    rows.sort(key=lambda r: (list(outputs).index(r.output), order.index(r.question), -r.move))
    notes = [
        "Intervals are symmetric ones" + ", of the total over all records" * bool(records) + ". At "
        "the same limit, a source's half-width or expanded uncertainty is kept, and a shape "
        f"without bounds takes the divisor {UNBOUNDED_DIVISOR:g}."
    ]
    if unlimited:
        notes.append(f"No limit is stated for {listed(unlimited)}, so only the same u is tried.")
    dataset, frame = _dataset(outputs, rows)
    return Shapes(
        title=scenario.title,
        trials=trials,
        warnings=tuple(dict.fromkeys(warnings)),
        finding=" ".join(_finding(name, base, rows) for name, base in outputs.items()),
        outputs=outputs,
        notes=notes,
        _scenario=scenario,
        _settings=settings.portable,
        _options={"shapes": names, "between": between},
        _data=dataset,
        _rows=frame,
        _details={"cases": rows},
    )
