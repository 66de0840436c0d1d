"""How far the assumed distributions, correlations and effects move the coverage interval."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, take
from mcunc.base.errors import InputError, listed, located
from mcunc.base.rounding import percent, significant
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import sobol_batch
from mcunc.montecarlo.stopping import ORDER_STATISTICS_TRIALS, Plan
from mcunc.propagation.measurement import evaluate_measurements, linear_budget
from mcunc.propagation.output import OutputResult, is_tolerated
from mcunc.propagation.series import functions_of
from mcunc.propagation.sums import FunctionOfSums, TrialsJob
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.studies.shapes.questions import (
    CORRELATION,
    EFFECT,
    Variant,
    correlated_pair,
    correlation_variants,
    effect_variants,
    shape_variants,
)
from mcunc.studies.shapes.result import Case, Shapes
from mcunc.studies.study import require_studiable
from mcunc.system.assembly import assemble
from mcunc.system.system import System
from mcunc.system.totals.formulas import Formula, resolve_formulas
from mcunc.system.variants import (
    SAME_LIMIT,
    SAME_U,
    UNBOUNDED_DIVISOR,
    named_shape,
)

TRIALS = 10**6
SHAPES = ("normal", "rectangular", "triangular")
_CHANGES = {
    SAME_U: "with the shape alone",
    SAME_LIMIT: "with the shape at the same limit",
    CORRELATION: "with a correlation",
    EFFECT: "with an effect",
}
_ENDS = [reductions.LOW, reductions.HIGH]


def _case(
    name: str, variant: Variant, base: OutputResult, cell: OutputResult, gaps: Floats
) -> Case:
    """`gaps` holds the move of both ends in each independent batch of trials."""
    moves = np.subtract(cell.mc.order_statistics, base.mc.order_statistics).tolist()
    errors = (np.std(gaps, axis=0, ddof=1) / math.sqrt(len(gaps))).tolist()
    for n, name_of_end in enumerate(("low", "high")):
        # However the two errors are correlated, that of their difference is at most their sum.
        at_most = sum(getattr(own.mc.error, name_of_end) for own in (base, cell))
        is_sharp = all(getattr(own.mc.estimator, name_of_end) != "plain" for own in (base, cell))
        if is_sharp and at_most < errors[n]:
            moves[n], errors[n] = cell.mc.symmetric[n] - base.mc.symmetric[n], at_most
    end, width = int(abs(moves[1]) > abs(moves[0])), float(np.ptp(base.mc.symmetric))
    return Case(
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
        cell.mc.estimator.forms,
        cell.mc.estimator.fallback,
    )  # type: ignore[call-arg]


def _of_readings(
    system: System, variants: list[Variant], settings: Settings, warnings: list[str]
) -> tuple[dict[str, OutputResult], list[Case], int]:
    systems = [system, *(variant.system for variant in variants)]
    settings = replace(settings, trials=settings.trials or TRIALS)
    (base, *readings), run = evaluate_measurements(systems, settings, wants_batches=True)
    base.required()
    warnings += base.warnings
    ends = run.batches[:, :, _ENDS].reshape(len(run.batches), len(systems), -1, 2)
    rows = []
    for number, (variant, reading) in enumerate(zip(variants, readings, strict=True), start=1):
        if reading.refusal:
            warnings.append(f"{variant.source} as {variant.assumption}: {reading.refusal}.")
        for n, (name, cell) in enumerate(reading.outputs.items()):
            gaps = ends[:, number, n] - ends[:, 0, n]
            rows.append(_case(name, variant, base.outputs[name], cell, gaps))
    return base.outputs, rows, run.trials


def _over_all_records(formula: Formula, system: System, settings: Settings) -> FunctionOfSums:
    """Return a total or an equation on totals over all the records, with the errors of `system`."""
    functions = functions_of(replace(formula, summands=system), ["all"], settings)
    if not functions:
        raise InputError(f"{formula.name} has no valid record to sum")
    if not np.isfinite(functions[0].gum.value[0]):
        raise InputError(f"{formula.name} is undefined over all the records")
    return functions[0]


def _of_total(
    formula: Formula, variants: list[Variant], settings: Settings, warnings: list[str]
) -> tuple[dict[str, OutputResult], list[Case], int]:
    name, plan = formula.name, Plan.fixed(settings.stored_trials(ORDER_STATISTICS_TRIALS), settings)
    batch, tail = sobol_batch(plan.first), (1 - settings.coverage) / 2
    results, endpoints = [], []
    for system in (formula.summands, *(variant.system for variant in variants)):
        function = _over_all_records(formula, system, settings)
        (result,) = (job := TrialsJob.of_sums(function, settings)).run(plan)
        if not is_tolerated(result.mc, settings):
            raise InputError(f"{name} is undefined in too many trials; see mcunc run")
        if result.mc.failed:
            warnings.append(f"{name} is undefined in some trials, which are left out.")
        batches = function.summarisers[0].values(job.draws)[: plan.first // batch * batch]
        endpoints.append(np.nanquantile(batches.reshape(-1, batch), [tail, 1 - tail], axis=1).T)
        results.append(replace(result, period=None))
    cases = [
        _case(name, variant, results[0], result, moved - endpoints[0])
        for variant, result, moved in zip(variants, results[1:], endpoints[1:], strict=True)
    ]
    return {name: results[0]}, cases, plan.first


def _largest(row: Case, unit: str) -> str:
    if row.move <= 2 * row.error:
        return f"by no more than the noise of {significant(2 * row.error)} {unit}".strip()
    width = "+" * (row.width_change > 0) + percent(row.width_change)
    size = f"{significant(row.move)} {unit}".strip()
    return f"by {size} ({row.source}: {row.assumption}, width {width})"


def _finding(name: str, base: OutputResult, rows: list[Case]) -> str:
    """The rows are ranked, so the first of each question is its largest."""
    parts = [
        f"{words} {_largest(row, base.unit)}"
        for question, words in _CHANGES.items()
        for row in [row for row in rows if (row.output, row.question) == (name, question)][:1]
    ]
    if not parts:
        return f"{name} has no assumption to vary."
    return f"At most, an end of the interval of {name} moves {'; '.join(parts)}."


def _dataset(outputs: dict[str, OutputResult], rows: list[Case]) -> Any:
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
    require_studiable(scenario, "shapes", series=True)
    for name in names:
        named_shape(name)
    noisy = "Symmetric intervals are compared, since the ends of the shortest are too noisy."
    warnings = [noisy] * (settings.interval == "shortest")
    records, settings = scenario.records, replace(settings, interval="symmetric")
    if settings.trials:  # each of the batches that give the errors needs an interval too
        least = round(100 / (1 - settings.coverage))
        if settings.trials < least:
            raise InputError(f"comparing shapes takes at least {least:,} trials")
    outputs: dict[str, OutputResult] = {}
    rows: list[Case] = []
    unlimited: dict[str, None] = {}
    with located(scenario.file):
        resolved = resolve_formulas(scenario) if records else None
        warnings += resolved.warnings if resolved else ()
        for total in resolved.formulas if resolved else [None]:
            system = total.summands if total else assemble(scenario)
            if total:
                gum = take(_over_all_records(total, system, settings).gum, 0)
            else:
                gum = linear_budget(system, next(iter(system.outputs)), settings)
            variants = [*shape_variants(system, names, warnings)]
            variants += correlation_variants(
                system, correlated_pair(system, between, gum), bool(between)
            )
            if total:
                variants += effect_variants(system, total.records)
                base, found, trials = _of_total(total, variants, settings, warnings)
            else:
                base, found, trials = _of_readings(system, variants, settings, warnings)
            outputs |= base
            rows += found
            errors = (system.variates[n] for n in system.acting)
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
        scenario=scenario,
        settings=settings.portable,
        options={"shapes": names, "between": between},
        dataset=dataset,
        rows=frame,
        cases=rows,
    )
