"""Find how far the coverage interval moves if a distribution or a correlation is changed.

The measurement is evaluated as the user wrote it, and then again for each changed assumption. For
example, a rectangular distribution is replaced by a normal one with the same u. All evaluations use
the same random numbers, so the shift of an endpoint has little Monte Carlo error.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.study import MOST_CURVES, Study, require_studiable
from mcunc.analysis.variants import (
    SAME_LIMIT,
    SAME_U,
    UNBOUNDED_DIVISOR,
    named_distribution,
    with_distribution,
    with_effects,
    with_variates,
)
from mcunc.base.arrays import Floats, take
from mcunc.base.errors import InputError, listed, located, unknown
from mcunc.base.rounding import percent, rounded, significant
from mcunc.gum.budget import Gum
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    ErrorCorrelation,
    PerPeriod,
    Product,
    read_correlation,
)
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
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
from mcunc.report.document import Blocks, Document, Table, in_unit, pretty
from mcunc.report.style import BLUE, GREY, RED, Axes, Panel, label, legend, ranked_axis
from mcunc.report.tables import overview, spread

_AS_STATED = "as stated"
_CORRELATION, _EFFECT, _ALL = "correlation", "effect", "all sources"

_TITLES = {
    SAME_U: "Another distribution at the same standard uncertainty",
    SAME_LIMIT: "Another distribution at the same stated limit",
    _CORRELATION: "An unknown correlation",
    _EFFECT: "Another error correlation",
}
_IN_TIME = (PerPeriod("day"), PerPeriod("hour"), read_correlation("effect", {"decay": "30 min"}))
_TRIALS = 10**6
SHAPES = ("normal", "rectangular", "triangular")
_CHANGES = {
    SAME_U: "With another distribution and the same u",
    SAME_LIMIT: "With another distribution and the same half-width or U",
    _CORRELATION: "With a correlation between two sources",
    _EFFECT: "With another error correlation between records",
}
_ENDPOINTS = [reductions.LOW, reductions.HIGH]


@dataclass(frozen=True, eq=False)
class _Variant:
    """A measurement with one assumption changed, such as "R.calibration" made "triangular".

    `source` names what is changed, `assumption` is the new choice, and `system` is the changed
    model.
    """

    question: str  # a key of _TITLES
    source: str
    assumption: str
    system: System


@dataclass(frozen=True)
class Case:
    """The result for one output quantity when one distribution or correlation is changed.

    `d_low` and `d_high` are the shifts of the coverage interval's endpoints, in the output's unit.
    `move` is max(|d_low|, |d_high|), and `error` is the Monte Carlo standard error of `move`.
    `width_change` is the relative change of the interval's width.

    `coverage_of_stated` is the fraction of the changed model's Monte Carlo trials that lie in the
    GUM coverage interval of the original model. `true_coverage` is the fraction of the same trials
    that lie in the GUM coverage interval of the changed model.
    """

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
    true_coverage: float
    coverage_of_stated: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shapes(Study):
    """The result of testing how a coverage interval depends on distributions and correlations.

    `cases` has one entry for each output and each changed assumption, such as a normal distribution
    in place of a rectangular one.
    """

    kind: ClassVar[str] = "shapes"
    json_fields = ("cases",)

    cases: Sequence[Case]

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        yield from super()._fallbacks()
        changed = (case for case in self.cases if case.question != _AS_STATED)
        yield from ((f"{case.source} as {case.assumption}", case.fallback) for case in changed)

    def _blocks(self) -> Blocks:
        yield overview("As stated", self.outputs)
        headings = ["Source", "Assumed", "Low", "High", "Width", "Coverage"]
        for name, output in self.outputs.items():
            u, digits = spread(output), self.settings.digits + 2
            for question, title in _TITLES.items():
                rows = [
                    [
                        row.source,
                        row.assumption,
                        *(_signed(rounded(shift, u, digits)) for shift in (row.d_low, row.d_high)),
                        _signed(percent(row.width_change)),
                        percent(row.coverage_of_stated),
                    ]
                    for row in self.cases
                    if (row.output, row.question) == (name, question)
                ]
                if rows:
                    skip = int(question == _CORRELATION)  # the only pair is named in the title
                    title += f" of {rows[0][0]}" if skip else ""
                    title += f": shifts of {in_unit(name, output.unit)}"
                    rows = [row[skip:] for row in rows]
                    yield Table(title, headings[skip:], rows, "llrrrr"[skip:], brief=8)

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        for name, output in self.outputs.items():
            error = max(max(x.d_low_error, x.d_high_error) for x in self.cases if x.output == name)
            largest = f"{significant(error)} {pretty(output.unit)}".strip()
            document.method.append(f"The largest standard error of a shift of {name} is {largest}.")

    def panels(self) -> Iterator[Panel]:
        return shapes_panels(self.to_xarray())

    def table(self) -> Any:
        return shapes_table(self.dataset)


def compare_shapes(
    scenario: Scenario,
    settings: Settings,
    names: Sequence[str] = SHAPES,
    between: Sequence[str] | None = None,
) -> Shapes:
    """Return how far the coverage interval moves when distributions or correlations are changed.

    `names` are the distributions to try for the Type B sources of uncertainty, such as "triangular"
    or "t(5)". `between` names two sources between which to try a correlation. The default is the
    two largest uncorrelated sources.
    """
    # The interval is the probabilistically symmetric one. For a series of data records, it is that
    # of the total over the series, and other correlations between the records are tried too.
    require_studiable(scenario, "shapes", series=True)
    for name in names:
        named_distribution(name)
    warnings = []
    if settings.interval == "shortest":
        warnings.append(
            "Probabilistically symmetric intervals are compared instead of the shortest "
            "intervals, whose endpoints have too much Monte Carlo noise. Nothing needs to be "
            "done."
        )
    records, settings = scenario.records, replace(settings, interval="symmetric")
    least = round(100 / (1 - settings.coverage))  # each batch of trials must give an interval too
    if settings.trials and settings.trials < least:
        raise InputError(
            f"comparing distributions takes at least {least:,} trials, but only "
            f"{settings.trials:,} are asked for. Raise the number of trials"
        )
    outputs: dict[str, OutputResult] = {}
    cases: list[Case] = []
    unlimited: dict[str, None] = {}
    with located(scenario.file):
        resolved = resolve_formulas(scenario) if records else None
        warnings += resolved.warnings if resolved else ()
        totals = (
            [_largest_total_only(x, settings, warnings) for x in resolved.formulas]
            if resolved
            else []
        )
        for total in totals if resolved else [None]:
            system = total.summands if total else assemble(scenario)
            if total:
                gum = take(_over_all_records(total, system, settings).gum, 0)
            else:
                gum = linear_budget(system, next(iter(system.outputs)), settings)
            variants = [*_distribution_variants(system, names, warnings)]
            variants += _correlation_variants(
                system, _pair_to_correlate(system, between, gum), bool(between)
            )
            if total:
                variants += _error_correlation_variants(system, total.records)
                base, compared, trials = _compare_totals(total, variants, settings, warnings)
            else:
                base, compared, trials = _compare_measurements(system, variants, settings, warnings)
            outputs |= base
            cases += compared
            variates = (system.variates[n] for n in system.acting)
            unlimited |= {v.label: None for v in variates if v.limit is None and v.type == "B"}
        if not cases:
            raise InputError(
                "there is nothing to compare, because the scenario has no Type B source whose "
                "distribution could be replaced. Add a Type B source of uncertainty, or use "
                '"mcunc run" to evaluate the scenario as it is'
            )
    for name, output in outputs.items():
        unchanged = _Variant(_AS_STATED, _ALL, _AS_STATED, system)
        cases.append(_compare_with_base(name, unchanged, output, output, np.zeros((2, 2))))
    order = [*_CHANGES, _AS_STATED]
    cases.sort(key=lambda r: (list(outputs).index(r.output), order.index(r.question), -r.move))
    subject = " of the total over all records" if records else ""
    notes = [
        '"Low" and "High" are the shifts of the endpoints of the symmetric coverage '
        f'interval{subject}, and "Width" is the change of its width. "Coverage" is the actual '
        "coverage probability of your original linear interval if the row's assumption is true. A "
        "limit is a stated half-width or expanded uncertainty. For an unbounded distribution, "
        f"such as the normal, u is the limit divided by {UNBOUNDED_DIVISOR:g}."
    ]
    if unlimited:
        notes.append(
            f"No half-width or expanded uncertainty is stated for {listed(unlimited)}, so other "
            "distributions are tried there only with the same u."
        )
    return Shapes(
        title=scenario.title,
        trials=trials,
        warnings=tuple(dict.fromkeys(warnings)),
        finding=" ".join(
            [
                *(_finding(name, base, cases) for name, base in outputs.items()),
                "These are the largest shifts among the cases tried, and other assumptions may "
                "give larger ones.",
            ]
        ),
        outputs=outputs,
        notes=notes,
        scenario=scenario,
        settings=settings.portable,
        options={"shapes": names, "between": between},
        dataset=_dataset(outputs, cases),
        cases=cases,
    )


def _distribution_variants(
    system: System, names: Sequence[str], warnings: list[str]
) -> Iterator[_Variant]:
    """Yield copies of the measurement in which Type B sources have other distributions.

    Each distribution in `names` is tried on all these sources together, and on each source alone.
    One copy keeps the sources' u, and another keeps their half-widths or expanded uncertainties.
    Distributions that had to be skipped are reported in `warnings`.
    """
    grouped = {member for block in system.blocks if block.is_group for member in block.members}
    chosen = [n for n in system.acting if system.variates[n].type == "B" and n not in grouped]
    for stated in (system.variates[n] for n in chosen):
        if np.isinf(stated.distribution.linear_u):
            warnings.append(
                f"{stated.label} has no finite standard uncertainty, so no other distribution is "
                "tried for this source. To include the source, truncate its distribution with "
                'the key "bounds".'
            )
    for held in (SAME_U, SAME_LIMIT):
        for name in names:
            replaced = {
                n: variate
                for n in chosen
                if (variate := with_distribution(system, system.variates[n], name, held))
            }
            for source, members in _together_and_singly(system, list(replaced), len(chosen)):
                try:
                    variant = with_variates(system, {n: replaced[n] for n in members})
                    yield _Variant(held, source, name, variant)
                except InputError as error:
                    warnings.append(
                        f"The {name} distribution is not tried for {source}, because {error}."
                    )


def _together_and_singly(
    system: System, members: list[int], candidates: int
) -> list[tuple[str, list[int]]]:
    """List the groups of sources of uncertainty to change: first all together, then each alone.

    Each group is a pair (label, source indices). For example, `members` = [0, 1] may give [("all
    sources", [0, 1]), ("V", [0]), ("R", [1])].
    """
    # `candidates` is the number of sources that were considered. If there is only one, "all
    # sources" would repeat it.
    singles = [(system.variates[n].label, [n]) for n in members]
    return [(_ALL, members), *singles] if candidates > 1 and members else singles


def _pair_to_correlate(system: System, between: Sequence[str] | None, gum: Gum) -> list[int]:
    """Return the indices of the two sources of uncertainty between which to try a correlation.

    `between` names the two sources. If it is None, take the two largest sources in the budget `gum`
    that are not yet correlated. If there is no such pair, fewer than two indices are returned.
    """
    numbers = {system.variates[n].label: n for n in system.acting}
    if between is None:
        correlated = {member for block in system.blocks for member in block.members}
        rows = sorted(gum.budget, key=lambda row: -row.share)
        uncorrelated = [
            numbers[r.label]
            for r in rows
            if r.label in numbers and numbers[r.label] not in correlated
        ]
        return [
            n
            for n in uncorrelated
            if system.variates[n].effect == system.variates[uncorrelated[0]].effect
        ][:2]
    inputs = [system.variates[n].input for n in numbers.values()]
    sole_sources = {
        name: n for name, n in zip(inputs, numbers.values(), strict=True) if inputs.count(name) == 1
    }
    for wanted in between:
        if wanted not in numbers | sole_sources:
            raise unknown("source", wanted, numbers)
    if (
        len(pair := list(dict.fromkeys((numbers | sole_sources)[wanted] for wanted in between)))
        != 2
    ):
        raise InputError('"between" takes two different sources, like "R.calibration" and "V"')
    return pair


def _correlation_variants(system: System, pair: list[int], asked: bool) -> Iterator[_Variant]:
    """Yield copies of the measurement in which the two sources in `pair` are correlated.

    The correlation coefficients are -1, -0.5, 0.5 and 1. Some pairs of distributions cannot reach
    ±1, and ±0.95 or ±0.9 is then tried instead. `asked` says whether the user chose this pair. If
    so, and no coefficient is possible, raise InputError.
    """
    sources = " and ".join(system.variates[n].label for n in pair)
    any_possible, refusal = False, None
    # Two different distributions cannot reach |r| = 1, so weaker correlations are tried next.
    for options in ((-1, -0.95, -0.9), (-0.5,), (0.5,), (1, 0.95, 0.9)) if len(pair) == 2 else ():
        for r in options:
            try:
                variant = with_variates(system, {}, [(pair[0], pair[1], r)])
            except InputError as error:
                refusal = error
                continue
            any_possible = True
            yield _Variant(_CORRELATION, sources, f"r = {r:g}", variant)
            break
    if asked and refusal and not any_possible:
        raise refusal


def _error_correlation_variants(system: System, records: Records) -> Iterator[_Variant]:
    """Yield copies of a series' model in which errors correlate differently between the records.

    Each source is made systematic (one error for all records), and then random (a new error in each
    record). A time series also gets errors that are new each day, are new each hour, or have a
    correlation time of 30 min. Each change is tried on every source alone, and on all together. A
    correlation time that the user stated is also halved and doubled.
    """
    periods = _IN_TIME if records.middle is not None and not records.grid else ()
    chosen = system.acting
    for effect in (SYSTEMATIC, *periods, RANDOM):
        others = [n for n in chosen if system.variates[n].effect != effect]
        for source, members in _together_and_singly(system, others, len(chosen)):
            variant = with_effects(system, records, dict.fromkeys(members, effect))
            yield _Variant(_EFFECT, source, str(effect), variant)
    for number in (n for n in chosen if system.variates[n].effect.time_constant):
        for effect in _other_decays(system.variates[number].effect):
            variant = with_effects(system, records, {number: effect})
            yield _Variant(_EFFECT, system.variates[number].label, str(effect), variant)


def _other_decays(effect: ErrorCorrelation) -> Iterator[ErrorCorrelation]:
    """Yield copies of `effect` in which the correlation time of an error is halved or doubled.

    `effect` describes how the correlation between the error's values decays with time.
    """
    # The alternatives in _IN_TIME are skipped, because the caller always tries them.
    if isinstance(effect, Product):
        for name, part in effect.parts:
            for other in _other_decays(part):
                yield Product(tuple((dict(effect.parts) | {name: other}).items()))
        return
    stated = re.fullmatch("decay ([0-9.]+)(.*)", str(effect))
    for factor in (0.5, 2) if stated else ():
        assert stated is not None
        decay = f"{factor * float(stated[1]):g}{stated[2]}"
        if (other := read_correlation("effect", {"decay": decay})) not in _IN_TIME:
            yield other


def _with_intervals_as_limits(system: System, stated: Mapping[str, Gum]) -> System:
    """Return a copy of the model `system` that can measure the actual coverage of given intervals.

    Each output gets its linear (GUM) coverage interval in `stated` as specification limits. Monte
    Carlo then reports the fraction of trials within these limits, which is the actual coverage.
    """
    outputs = {
        name: replace(
            x, limits=stated[name].coverage_interval if np.isfinite(stated[name].u) else None
        )
        for name, x in system.outputs.items()
    }
    return replace(system, outputs=outputs)


def _compare_measurements(
    system: System, variants: list[_Variant], settings: Settings, warnings: list[str]
) -> tuple[dict[str, OutputResult], list[Case], int]:
    """Evaluate the measurement `system` and its changed copies, `variants`, on the same draws.

    Return (the results of `system` by output name, the shifts of the coverage interval for each
    copy and output, the number of trials). Warnings are appended to `warnings`.
    """
    stated = {name: linear_budget(system, name, settings) for name in system.outputs}
    systems = [system, *(_with_intervals_as_limits(variant.system, stated) for variant in variants)]
    settings = replace(settings, trials=settings.trials or _TRIALS)
    (base, *measurements), run = evaluate_measurements(systems, settings, wants_batches=True)
    base.required()
    warnings += base.warnings
    endpoints = run.batches[:, :, _ENDPOINTS].reshape(len(run.batches), len(systems), -1, 2)
    cases = []
    for number, (variant, measurement) in enumerate(
        zip(variants, measurements, strict=True), start=1
    ):
        if measurement.refusal:
            warnings.append(
                f"Assuming {variant.assumption} for {variant.source} gives no result: "
                f"{measurement.refusal}."
            )
        for n, (name, result) in enumerate(measurement.outputs.items()):
            shifts = endpoints[:, number, n] - endpoints[:, 0, n]
            cases.append(_compare_with_base(name, variant, base.outputs[name], result, shifts))
    return base.outputs, cases, run.trials


def _compare_totals(
    formula: Formula, variants: list[_Variant], settings: Settings, warnings: list[str]
) -> tuple[dict[str, OutputResult], list[Case], int]:
    """Evaluate a total over a series, as stated and under each changed assumption in `variants`.

    Return ({name: the result as stated}, the shifts of the coverage interval for each changed
    assumption, the number of trials). Warnings are appended to `warnings`.
    """
    name, plan = formula.name, Plan.fixed(settings.stored_trials(ORDER_STATISTICS_TRIALS), settings)
    batch, tail = sobol_batch(plan.first), (1 - settings.coverage) / 2
    results, endpoints = [], []
    for system in (formula.summands, *(variant.system for variant in variants)):
        function = _over_all_records(formula, system, settings)
        (result,) = (job := TrialsJob.of_sums(function, settings)).run(plan)
        if not is_tolerated(result.mc, settings):
            raise InputError(
                f'{name} is undefined in too many trials to compare intervals. Use "mcunc run" on '
                "this scenario to see why"
            )
        if result.mc.failed:
            warnings.append(
                f"{name} is undefined in some Monte Carlo trials. Those trials are left out. Use "
                '"mcunc run" on this scenario to see why.'
            )
        batches = function.summarisers[0].values(job.draws)[: plan.first // batch * batch]
        endpoints.append(np.nanquantile(batches.reshape(-1, batch), [tail, 1 - tail], axis=1).T)
        results.append(replace(result, period=None))
        stated = dict.fromkeys(formula.function.outputs, results[0].gum)
        formula = replace(formula, function=_with_intervals_as_limits(formula.function, stated))
    cases = [
        _compare_with_base(name, variant, results[0], result, moved - endpoints[0])
        for variant, result, moved in zip(variants, results[1:], endpoints[1:], strict=True)
    ]
    return {name: results[0]}, cases, plan.first


def _largest_total_only(formula: Formula, settings: Settings, warnings: list[str]) -> Formula:
    """Reduce a result with several totals, such as one for each pixel, to its largest total.

    Assumptions are compared for only one total. `formula` defines the totals, and the returned copy
    sums only the records of the largest one. A warning about this choice is appended to `warnings`.
    """
    for function in functions_of(formula, ["all"], settings) if formula.records.grid else ():
        if len(function) > 1 and (periods := function.statistics.periods):
            n = int(np.argmax(np.nan_to_num(np.abs(function.gum.value))))
            part = slice(periods.records[n].start, periods.records[n].stop)
            warnings.append(
                f"{formula.name} has several totals, but the assumptions are compared for only "
                f"one total. The largest total is used, which is at {periods.extent.place[n]}. To "
                "study another total, give only the data of that total."
            )
            return replace(
                formula, summands=formula.summands.at(part), weights=formula.weights[:, part]
            )
    return formula


def _over_all_records(formula: Formula, system: System, settings: Settings) -> FunctionOfSums:
    """Return a total over the whole series, such as sum(G), with its linear uncertainty.

    `formula` defines the total, or a function of totals such as sum(P)/sum(G). `system` is the
    measurement model of the values that are summed. Raise InputError if the result is undefined.
    """
    functions = functions_of(replace(formula, summands=system), ["all"], settings)
    if not functions:
        raise InputError(
            f'{formula.name} has no valid record to sum. Check the data with "mcunc check"'
        )
    if not np.isfinite(functions[0].gum.value[0]):
        raise InputError(
            f"{formula.name} is undefined when it is computed from the totals over all the "
            "records. Check its equation for a division by zero or a similar fault"
        )
    return functions[0]


def _compare_with_base(
    name: str, variant: _Variant, base: OutputResult, result: OutputResult, batch_shifts: Floats
) -> Case:
    """Return a Case that says how far a changed assumption moves the interval of output `name`.

    `base` is the result without the change, and `result` is the result with it. `batch_shifts` has
    the shape (batches, 2). It holds the shifts of both endpoints in independent batches of trials,
    from which the standard errors are estimated.
    """
    shifts = np.subtract(result.mc.order_statistics, base.mc.order_statistics).tolist()
    errors = (np.std(batch_shifts, axis=0, ddof=1) / math.sqrt(len(batch_shifts))).tolist()
    for n, endpoint in enumerate(("low", "high")):
        # Whatever their correlation, the standard error of a difference of two endpoints is at most
        # the sum of their standard errors.
        at_most = sum(getattr(each.mc.error, endpoint) for each in (base, result))
        has_control_variate = all(
            getattr(each.mc.estimator, endpoint) != "plain" for each in (base, result)
        )
        if has_control_variate and at_most < errors[n]:
            shifts[n], errors[n] = result.mc.symmetric[n] - base.mc.symmetric[n], at_most
    larger, width = int(abs(shifts[1]) > abs(shifts[0])), float(np.ptp(base.mc.symmetric))
    return Case(
        name,
        variant.question,
        variant.source,
        variant.assumption,
        result.gum.u,
        result.mc.u,
        *result.mc.symmetric,
        *shifts,
        *errors,
        abs(shifts[larger]),
        errors[larger],
        (shifts[1] - shifts[0]) / width if width else 0.0,
        result.validation.verdict,
        result.mc.estimator.forms,
        result.mc.estimator.fallback,
        result.validation.true_coverage,
        base.validation.true_coverage
        if result is base
        else result.mc.probabilities.get("limits", math.nan),
    )  # type: ignore[call-arg]


def _finding(name: str, base: OutputResult, cases: list[Case]) -> str:
    """Return sentences on how far each kind of changed assumption moves the interval of `name`.

    Only the largest shift of an endpoint is given for each kind, such as another distribution or
    another correlation. `cases` must be sorted with the largest shift first.
    """
    parts = [
        f"{words}, an endpoint of {name} moves by {_describe_shift(case, base.unit)}."
        for question, words in _CHANGES.items()
        for case in [case for case in cases if (case.output, case.question) == (name, question)][:1]
    ]
    if not parts:
        return f"No distribution or correlation that affects {name} could be changed."
    return " ".join(parts)


def _describe_shift(case: Case, unit: str) -> str:
    if case.move <= 2 * case.error:
        return f"no more than the Monte Carlo noise of {significant(2 * case.error)} {unit}".strip()
    width = ("+" if case.width_change > 0 else "") + percent(case.width_change)
    shift = f"{significant(case.move)} {unit}".strip()
    return f"{shift} ({case.source}: {case.assumption}, width {width})"


def _signed(text: str) -> str:
    return text if text.startswith("-") else f"+{text}"


def _dataset(outputs: dict[str, OutputResult], cases: list[Case]) -> Any:
    """Return the effects of the changed assumptions as a Dataset with the dimension "case".

    Each case also gets the unit of its output quantity, and the numerical tolerance δ of JCGM 101.
    """
    import pandas as pd

    frame = pd.DataFrame(cases).rename_axis("case")
    frame["unit"] = [outputs[case.output].unit for case in cases]
    frame["delta"] = [outputs[case.output].validation.delta for case in cases]
    text = [name for name in frame if frame[name].dtype.kind not in "fi"]
    dataset = frame.drop(columns=text).to_xarray()
    dataset = dataset.assign({name: ("case", np.array(frame[name], dtype=str)) for name in text})
    return dataset.set_coords([name for name in text if name != "verdict"])


def shapes_table(dataset: Any) -> Any:
    """Convert a Dataset from `mcunc.shapes` to a table with a row for each output and change."""
    frame = dataset.to_dataframe()
    return frame[[name for name in (*Case.__annotations__, "unit", "delta") if name in frame]]


def shapes_panels(dataset: Any) -> Iterator[Panel]:
    """Yield plots of how far changed assumptions move the endpoints of the coverage interval.

    `dataset` is a result of `mcunc.shapes`. Each plot is for one output and one kind of change,
    such as another distribution. At most four outputs are plotted.
    """
    for name in list(dict.fromkeys(dataset["output"].values))[:MOST_CURVES]:
        for question, title in _TITLES.items():
            chosen = np.flatnonzero((dataset["output"] == name) & (dataset["question"] == question))
            if len(chosen):
                if question == _CORRELATION:
                    title += f" of {dataset['source'].values[chosen[0]]}"
                yield Panel(
                    "shapes",
                    f"{name}: {title[0].lower()}{title[1:]}",
                    partial(_plot_shifts, dataset.isel(case=chosen[:8])),
                )


def _plot_shifts(cases: Any, axes: Axes) -> None:
    is_pair = cases["question"].values[0] == _CORRELATION
    pairs = zip(cases["source"].values, cases["assumption"].values, strict=True)
    places, delta = (
        ranked_axis(axes, [b if is_pair else f"{a}: {b}" for a, b in pairs]),
        float(cases["delta"][0]),
    )
    axes.axvspan(-delta, delta, color="0.88", zorder=0, label="Tolerance")
    axes.axvline(0, color=GREY, linewidth=0.8)
    for endpoint, offset, style in (
        ("low", -0.12, {"fmt": "o", "color": BLUE}),
        ("high", 0.12, {"fmt": "s", "color": RED, "markerfacecolor": "white"}),
    ):
        shifts, errors = cases[f"d_{endpoint}"].values, 2 * cases[f"d_{endpoint}_error"].values
        text = f"{endpoint.capitalize()} endpoint"
        axes.errorbar(shifts, places + offset, xerr=errors, markersize=4, label=text, **style)
    axes.locator_params(axis="x", nbins=5)
    label(axes, "Shift, ± 2 standard errors", "", str(cases["unit"].values[0]))
    legend(axes, 3)
