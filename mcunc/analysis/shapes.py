"""How far the assumed distributions, correlations and effects move the coverage interval.

What the study asks, and the variants of the system that answer each question.

Figures of the moves of the interval, from the study's Dataset.

The result of comparing assumptions, and its tables.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.study import MOST_CURVES, Study, require_studiable
from mcunc.analysis.variants import (
    SAME_LIMIT,
    SAME_U,
    UNBOUNDED_DIVISOR,
    changed,
    named_shape,
    reshaped,
    with_effects,
)
from mcunc.base.arrays import Floats, take
from mcunc.base.errors import InputError, listed, located, unknown
from mcunc.base.rounding import percent, rounded, significant
from mcunc.gum.budget import Gum
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import RANDOM, SYSTEMATIC, Effect
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System
from mcunc.model.totals.formulas import Formula, resolve_formulas
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import sobol_batch
from mcunc.montecarlo.stopping import ORDER_STATISTICS_TRIALS, Plan
from mcunc.propagation.measurement import evaluate_measurements, linear_budget
from mcunc.propagation.output import OutputResult, is_tolerated
from mcunc.propagation.series import functions_of
from mcunc.propagation.sums import FunctionOfSums, TrialsJob
from mcunc.report.document import Blocks, Table, in_unit
from mcunc.report.style import BLUE, GREY, RED, Axes, Panel, legend, ranked_axis
from mcunc.report.style import label as label_axes
from mcunc.report.tables import overview, spread

CORRELATION, EFFECT, ALL = "correlation", "effect", "all sources"

QUESTIONS = {
    SAME_U: "Another shape at the same standard uncertainty",
    SAME_LIMIT: "Another shape at the same stated limit",
    CORRELATION: "An unknown correlation",
    EFFECT: "Another effect",
}
_IN_TIME = (Effect("per", "day"), Effect("per", "hour"), Effect.read("effect", {"decay": "30 min"}))


@dataclass(frozen=True, eq=False)
class Variant:
    question: str  # what is held, or what else is varied
    source: str
    assumption: str
    system: System


def shape_variants(system: System, names: Sequence[str], warnings: list[str]) -> Iterator[Variant]:
    grouped = {member for block in system.blocks if block.is_group for member in block.members}
    chosen = [n for n in system.acting if system.variates[n].type == "B" and n not in grouped]
    for held in (SAME_U, SAME_LIMIT):
        for name in names:
            found = {n: reshaped(system, system.variates[n], name, held) for n in chosen}
            errors = {n: error for n, error in found.items() if error}
            singles = [(error.label, {n: error}) for n, error in errors.items()]
            for label, changes in [(ALL, errors)] * (len(chosen) > 1 and bool(errors)) + singles:
                try:
                    yield Variant(held, label, name, changed(system, changes))
                except InputError as error:
                    warnings.append(f"{label} as {name} is left out: {error}.")


def correlated_pair(system: System, between: Sequence[str] | None, gum: Gum) -> list[int]:
    """The two sources named, or else the two largest that are free to be correlated."""
    numbers = {system.variates[n].label: n for n in system.acting}
    if between is None:
        joined = {member for block in system.blocks for member in block.members}
        rows = sorted(gum.budget, key=lambda row: -row.share)
        free = [
            numbers[r.label] for r in rows if r.label in numbers and numbers[r.label] not in joined
        ]
        return [n for n in free if system.variates[n].effect == system.variates[free[0]].effect][:2]
    inputs = [system.variates[n].input for n in numbers.values()]
    alone = {
        name: n for name, n in zip(inputs, numbers.values(), strict=True) if inputs.count(name) == 1
    }
    for label in between:
        if label not in numbers | alone:
            raise unknown("source", label, numbers)
    if len(pair := list(dict.fromkeys((numbers | alone)[label] for label in between))) != 2:
        raise InputError('"between" takes two different sources')
    return pair


def correlation_variants(system: System, pair: list[int], asked: bool) -> Iterator[Variant]:
    label = " and ".join(system.variates[n].label for n in pair)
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
            yield Variant(CORRELATION, label, f"r = {r:g}", variant)
            break
    if asked and refusal and not found:
        raise refusal


def effect_variants(system: System, records: Records) -> Iterator[Variant]:
    periods = _IN_TIME if records.middle is not None else ()
    chosen = system.acting
    for effect in (SYSTEMATIC, *periods, RANDOM):
        others = [n for n in chosen if system.variates[n].effect != effect]
        singles = [(system.variates[n].label, [n]) for n in others]
        for label, members in [(ALL, others)] * (len(chosen) > 1 and bool(others)) + singles:
            variant = with_effects(system, records, dict.fromkeys(members, effect))
            yield Variant(EFFECT, label, str(effect), variant)
    for number in (n for n in chosen if system.variates[n].effect.decays):
        for effect in _other_decays(system.variates[number].effect):
            variant = with_effects(system, records, {number: effect})
            yield Variant(EFFECT, system.variates[number].label, str(effect), variant)


def _other_decays(effect: Effect) -> Iterator[Effect]:
    """A time constant is seldom known to better than a factor of two."""
    amount = re.match("[0-9.]+", effect.name)
    assert amount is not None
    for factor in (0.5, 2):
        name = f"{factor * float(amount[0]):g}{effect.name[amount.end() :]}"
        if (other := Effect("decay", name, factor * effect.step)) not in _IN_TIME:
            yield other


def _moves(cases: Any, axes: Axes) -> None:
    is_pair = cases["question"].values[0] == CORRELATION
    pairs = zip(cases["source"].values, cases["assumption"].values, strict=True)
    places, delta = (
        ranked_axis(axes, [b if is_pair else f"{a}: {b}" for a, b in pairs]),
        float(cases["delta"][0]),
    )
    axes.axvspan(-delta, delta, color="0.88", zorder=0, label="Tolerance")
    axes.axvline(0, color=GREY, linewidth=0.8)
    for end, shift, style in (
        ("low", -0.12, {"fmt": "o", "color": BLUE}),
        ("high", 0.12, {"fmt": "s", "color": RED, "markerfacecolor": "white"}),
    ):
        moves, errors = cases[f"d_{end}"].values, 2 * cases[f"d_{end}_error"].values
        text = f"{end.capitalize()} end"
        axes.errorbar(moves, places + shift, xerr=errors, markersize=4, label=text, **style)
    axes.locator_params(axis="x", nbins=5)
    label_axes(axes, "Move, ± 2 standard errors", "", str(cases["unit"].values[0]))
    legend(axes, 3)


def shapes_panels(dataset: Any) -> Iterator[Panel]:
    for name in list(dict.fromkeys(dataset["output"].values))[:MOST_CURVES]:
        for question, title in QUESTIONS.items():
            chosen = np.flatnonzero((dataset["output"] == name) & (dataset["question"] == question))
            if len(chosen):
                title += f" of {dataset['source'].values[chosen[0]]}" * (question == CORRELATION)
                yield Panel(
                    "shapes",
                    f"{name}: {title[0].lower()}{title[1:]}",
                    partial(_moves, dataset.isel(case=chosen[:8])),
                )


@dataclass(frozen=True)
class Case:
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
    estimator: str
    fallback: str


def _signed(text: str) -> str:
    return text if text.startswith("-") else f"+{text}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shapes(Study):
    kind: ClassVar[str] = "shapes"
    json_fields = ("cases",)

    cases: Sequence[Case]

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        yield from super()._fallbacks()
        yield from ((f"{case.source} as {case.assumption}", case.fallback) for case in self.cases)

    def _blocks(self) -> Blocks:
        yield overview("As stated", self.outputs)
        headings = ["Source", "Assumed", "Low end", "High end", "Error", "Width"]
        for name, cell in self.outputs.items():
            u, digits = spread(cell), self.settings.digits + 2
            for question, title in QUESTIONS.items():
                rows = [
                    [
                        row.source,
                        row.assumption,
                        *(_signed(rounded(move, u, digits)) for move in (row.d_low, row.d_high)),
                        rounded(row.error, u, digits),
                        _signed(percent(row.width_change)),
                    ]
                    for row in self.cases
                    if (row.output, row.question) == (name, question)
                ]
                if rows:
                    skip = int(question == CORRELATION)  # its one pair goes in the title
                    title += f" of {rows[0][0]}" * skip + f": moves of {in_unit(name, cell.unit)}"
                    rows = [row[skip:] for row in rows]
                    yield Table(title, headings[skip:], rows, "llrrrr"[skip:], brief=8)

    def panels(self) -> Iterator[Panel]:
        return shapes_panels(self.to_xarray())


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
