"""Evaluate one uncertainty budget for each row of a table, such as a list of instruments.

Each row replaces some values or uncertainties of the scenario, such as {"R": 7.4}. The commands
`mcunc each` and `mcunc sweep` both work in this way.

Every row is a separate measurement. The rows use the same random numbers to save time. This does
not mean that their errors are correlated, so no result here combines two rows.
"""

import difflib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.study import MOST_CURVES, Study, require_studiable
from mcunc.analysis.variants import DISTRIBUTION, with_settings
from mcunc.base import limits
from mcunc.base.arrays import Floats, Ints, take, unstack
from mcunc.base.errors import (
    InputError,
    Remark,
    Remedy,
    counted,
    listed,
    located,
    quoted,
    topic_of,
    unknown,
)
from mcunc.base.rounding import percent, rounded
from mcunc.gum.budget import Gum, budget_by_period
from mcunc.gum.derivatives import differentiate
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.correlation import SYSTEMATIC
from mcunc.model.scenario.records import ROWS, Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Size
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System
from mcunc.model.units.units import try_unit
from mcunc.montecarlo.control_variate.sampling import RecordEstimator
from mcunc.montecarlo.scheduling import portion
from mcunc.montecarlo.series import SeriesDraw, draw_series
from mcunc.montecarlo.stopping import Plan, is_finished
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.montecarlo.tails import has_light_tails, probe_branches
from mcunc.montecarlo.trials import draw_records
from mcunc.propagation.measurement import LinearOutput, Measurement, evaluate_measurements
from mcunc.propagation.output import Draws, OutputResult
from mcunc.propagation.series import chooses_trials
from mcunc.report.datasets import summary_dataset
from mcunc.report.document import Blocks, Table, in_unit
from mcunc.report.style import BLUE, GREY, RED, Axes, Panel, dots, label, legend
from mcunc.report.tables import level, span, spread, undecided_notes
from mcunc.validation.verdict import NOT_VALIDATED, VERDICTS, Validation, worst

UNDEFINED = "undefined"  # in place of the verdict of a row that cannot be evaluated
_SHOWN_ROWS = 400
_FEWEST_TOGETHER = 12  # fewer rows are faster one by one than as an array
_FIRST_OUTSIDE = 50  # the first stage has enough trials to put this many outside the interval
_STAGES = (1, 8, 64, 1000)  # each stage's trials, as multiples of the first stage's
_KEYS = ("u", "expanded", "half_width", "dof", "k", DISTRIBUTION)  # as in "R.calibration.u"
_PERCENTAGE = re.compile(r"([0-9]+\.?[0-9]*) *%")

Point = dict[str, Size]  # one row's settings, like {"Z": 80, "R.calibration": "2%"}


class NoValue(str):
    """A placeholder for a table cell that is empty or is not a number.

    It behaves as an empty string. Its attribute `reason` holds the error message for the cell's
    row.
    """

    reason: str

    @classmethod
    def because(cls, reason: str) -> "NoValue":
        empty = cls()
        empty.reason = reason
        return empty


class Row:
    """The measurement for one row of a table.

    `base` describes the measurement that all rows share. `at` holds the values that this row
    changes, like {"R": 7.4}.
    """

    def __init__(self, base: Scenario, at: Point, settings: Settings) -> None:
        self.base, self.at, self.settings = base, at, settings.portable

    @cached_property
    def scenario(self) -> Scenario:
        for value in self.at.values():
            if isinstance(value, NoValue):
                raise InputError(value.reason)
        return with_settings(self.base, self.at)

    @cached_property
    def assembled(self) -> System | InputError:
        """This row's measurement model, ready to evaluate, or the InputError if it is invalid."""
        try:
            return assemble(replace(self.scenario, file=""))
        except InputError as error:
            return error

    def linear(self, name: str) -> LinearOutput:
        if isinstance(self.assembled, InputError):
            raise self.assembled
        return LinearOutput(self.assembled, name, self.settings)

    def cause(self, name: str, mc: MonteCarlo) -> str:
        return self.linear(name).result(mc).find_cause()

    def draw(self, name: str, trials: int, rows: slice, chosen: range) -> Floats:
        return draw_records(self.linear(name).system, name, trials, self.settings, rows, chosen)


def evaluate_rows(
    rows: Sequence[Row], settings: Settings, plan: Plan | None = None
) -> list[Measurement]:
    """Return the linear and Monte Carlo results for each row of a table of input values.

    If a row cannot be evaluated, its result has no outputs, and holds the error in the field
    `refusal`. Raise InputError if no row can be evaluated.
    """
    done: dict[Row, Measurement] = {}
    is_adaptive = plan is None and chooses_trials(settings) and settings.stopping != "jcgm"
    if is_adaptive and not settings.quantiles:
        groups = defaultdict(list)
        for row in rows:
            groups[tuple(_as_formula_and_number(*setting)[0] for setting in row.at.items())].append(
                row
            )
        for group in (group for group in groups.values() if len(group) >= _FEWEST_TOGETHER):
            with portion(settings, 0.7 * len(group) / len(rows)):
                done |= _evaluate_together(group, settings)
    systems = {}
    for row in (row for row in rows if row not in done):
        if isinstance(row.assembled, InputError):
            done[row] = Measurement({}, [], row.assembled)
        else:
            systems[row] = row.assembled
    if systems:
        measurements, _ = evaluate_measurements(list(systems.values()), settings, plan)
        done.update(zip(systems, measurements, strict=True))
    if not any(measurement.outputs for measurement in done.values()):
        raise InputError(
            "no point can be evaluated: every set of input values gives an error. The first "
            f"error is: {done[rows[0]].refusal}"
        )
    return [done[row] for row in rows]


def _as_formula_and_number(name: str, value: Size) -> tuple[Size, float | None]:
    """Split a table cell into (template, number): "2%" gives ("{} * 1%", 2.0).

    Rows with the same templates can be evaluated together, with their numbers in one array. Return
    (value, None) if the cell cannot be part of such an array, as for a coverage factor.
    """
    if name.endswith((".dof", ".k")) or not value:
        return value, None
    if not isinstance(value, str):
        # The sign stays in the template, because it changes how a percentage is read.
        return "{}" if value > 0 else "-{}", abs(value)
    share = _PERCENTAGE.fullmatch(value)
    return ("{} * 1%", float(share[1])) if share and float(share[1]) else (value, None)


def _columns(rows: Sequence[Row]) -> dict[str, Floats]:
    varying = (
        name
        for name, value in rows[0].at.items()
        if _as_formula_and_number(name, value)[1] is not None
    )
    return {
        name: np.array([_as_formula_and_number(name, row.at[name])[1] for row in rows])
        for name in varying
    }


def _rows_for_array(rows: list[Row]) -> tuple[list[Row], list[int]]:
    """Select the table rows that can be evaluated together in one fast array computation.

    Return (the selected rows, the indices of a few representative rows among them). Both lists are
    empty if there are too few rows to gain speed.
    """
    # A row is not suitable if it is invalid, or if its warnings are not the usual ones. To save
    # time, only the middle row and the rows with extreme values are checked.
    columns, kept, usual = _columns(rows).values(), np.arange(len(rows)), None
    while len(kept) >= _FEWEST_TOGETHER:
        extremes = {int(pick(x[kept])) for x in columns for pick in (np.argmin, np.argmax)}
        checked = sorted({len(kept) // 2, *extremes})
        warnings = [getattr(rows[kept[n]].assembled, "warnings", None) for n in checked]
        if usual is None:
            usual = Counter(warnings).most_common(1)[0][0]
        unusual = [
            n for n, texts in zip(checked, warnings, strict=True) if texts is None or texts != usual
        ]
        if not unusual:
            return [rows[n] for n in kept], checked
        kept = np.delete(kept, unusual)
    return [], []


def _as_series(rows: Sequence[Row]) -> System:
    """Return one measurement model that evaluates all the table's `rows` together, as an array.

    Every row uses the same random numbers. Rows with invalid values are left out of the array.
    """
    base, formulas, columns = rows[0].base, dict(rows[0].at), {}
    for number, (name, numbers) in enumerate(_columns(rows).items()):
        column = f"column_{number}_of_the_table"
        formulas[name] = str(_as_formula_and_number(name, formulas[name])[0]).format(column)
        columns[column] = numbers
    moments = np.zeros(len(rows), "datetime64[ms]")  # a source with a period needs times
    records = Records(np.arange(len(rows)), columns, np.ones(len(rows)), middle=moments)
    system = assemble(replace(with_settings(base, formulas), records=records))
    variates = tuple(replace(variate, effect=SYSTEMATIC) for variate in system.variates)
    return replace(system, variates=variates, draw_groups={})


def _evaluate_together(rows: list[Row], settings: Settings) -> dict[Row, Measurement]:
    """Evaluate many rows of a table in one array computation, which is faster than one by one.

    Return {row: result}. Rows that cannot be evaluated reliably in this way are missing from the
    result, and the caller must evaluate those rows one by one.
    """
    rows, checked = _rows_for_array(rows)
    try:
        system = _as_series(rows) if rows else None
    except InputError:  # for example, a lognormal's skewness differs from row to row
        return {}
    if system is None or system.rows is None or any(x.limits for x in system.outputs.values()):
        return {}
    is_ordinary = np.ones(system.size, bool) if system.flagged is None else ~system.flagged
    for term in (term for variate in system.variates for term in variate.terms):
        # In a series, a relative error has one sign for all records, so skip negative values.
        is_ordinary &= term.basis is None or term.basis >= 0
    outputs: dict[int, dict[str, OutputResult]] = defaultdict(dict)
    for name, quantity in system.outputs.items():
        single = replace(system, outputs={name: quantity})
        value, sensitivities = differentiate(single, quantity.node)
        values, records = np.broadcast_to(value, system.size), np.arange(system.size)
        gum = budget_by_period(single, values, sensitivities, settings, period=records)
        budgets = dict(zip(system.rows.tolist(), unstack(gum, system.size), strict=True))
        alone = {n: rows[n].linear(name).gum for n in checked if n in budgets}
        pairs = np.array([(x.value, x.u, budgets[n].value, budgets[n].u) for n, x in alone.items()])
        if not alone or not np.allclose(pairs[:, :2], pairs[:, 2:], rtol=1e-9, atol=0):
            return {}
        is_ordinary &= probe_branches(single, quantity.node, settings).variance == 0
        exact = tuple(x for x in next(iter(alone.values())).budget if x.distribution == "constant")
        for record, mc in _finished_records(single, gum, np.flatnonzero(is_ordinary), settings):
            row = rows[n := system.rows[record]]
            outputs[n][name] = OutputResult(
                quantity.unit,
                replace(budgets[n], budget=budgets[n].budget + exact),
                mc,
                row.settings,
                Draws(name, partial(row.draw, name, mc.trials), mc.trials),
                find_cause=partial(row.cause, name, mc),
            )
    warnings = getattr(rows[checked[0]].assembled, "warnings", ())
    return {
        rows[n]: Measurement(results, list(warnings))
        for n, results in outputs.items()
        if len(results) == len(system.outputs)
    }


def _finished_records(
    system: System, gum: Gum, records: Ints, settings: Settings
) -> Iterator[tuple[int, MonteCarlo]]:
    """Run Monte Carlo on the given `records`, and yield (index, result) for each that converges.

    The number of trials grows in stages, and a record is yielded as soon as its result is accurate
    enough. A record is never yielded if the model is undefined in any of its trials. `gum` holds
    the linear results for all the records of the measurement model `system`.
    """
    # A few trials may miss a heavy tail. With such a tail, start with as many trials as a single
    # measurement does.
    for factor in _STAGES if has_light_tails(system) else _STAGES[2:]:
        trials = factor * round(_FIRST_OUTSIDE / min(1 - settings.coverage, settings.coverage))
        if not len(records) or trials > min(settings.max_trials, 10**6):
            return
        how = SeriesDraw(RecordEstimator, trials, trials, settings.portable)
        with portion(settings, 0.3):
            mc, _ = draw_series(system.at(records), np.ones((1, len(records))), [], how, settings)
        assert mc is not None
        margin = Validation(take(gum, records), mc, settings).margin
        if factor == _STAGES[-1]:  # as for a single measurement, accept "undecided" now
            margin = np.inf
        is_done = is_finished(mc, margin, settings) & mc.settled & (mc.failed == 0)
        summaries = unstack(take(mc, is_done), int(is_done.sum()))
        yield from zip(records[is_done].tolist(), summaries, strict=True)
        records = records[~is_done]


def format_value(value: Size) -> str:
    """Return a number as text with up to ten significant digits. Text like "2%" is unchanged."""
    return value if isinstance(value, str) else f"{value:.10g}"


def point_label(point: Mapping[str, Size]) -> str:
    """Return names and values as one text: {"Z": 80, "D": 50} gives "Z = 80, D = 50"."""
    return ", ".join(f"{name} = {format_value(value)}" for name, value in point.items())


def row_warnings(
    points: Sequence[Point], measurements: Sequence[Measurement], most: int = 3
) -> tuple[str, ...]:
    """Merge the warnings and errors of all the rows of a table, and return each kind once.

    `points` holds the values that identify each row. A warning that applies to only some rows
    starts by naming up to `most` of them, as in "At Z = 80 and Z = 85: ...".
    """
    topics: dict[str, tuple[str, list[Point]]] = {}
    for point, measurement in zip(points, measurements, strict=True):
        for text in measurement.warnings:
            topics.setdefault(topic_of(text), (text, []))[1].append(point)
        if refusal := measurement.refusal:
            topics.setdefault(
                topic_of(refusal),
                (
                    "There is no result, but the other results are not affected. The error is: "
                    f"{refusal}.",
                    [],
                ),
            )[1].append(point)
    return tuple(
        text if len(at) == len(points) else f"At {listed(map(point_label, at), most=most)}: {text}"
        for text, at in topics.values()
    )


def relative_difference(result: OutputResult) -> float:
    """Return max(d_low, d_high) of JCGM 101 8.2, divided by the Monte Carlo interval's width.

    Return infinity if that width is zero, or if the law of propagation gives no coverage interval.
    """
    width = result.mc.interval[1] - result.mc.interval[0]
    difference = max(result.validation.d_low, result.validation.d_high)
    return difference / width if width and math.isfinite(difference) else math.inf


def describe_worst(points: Sequence[Point], results: Sequence[OutputResult | None]) -> str:
    """Return sentences that say at which input values the linear budget is worst, and why.

    `points` lists sets of input values, like {"Z": 80}. `results` holds one output's result for
    each set, or None. Return "" if Monte Carlo rejects the linear budget at none of them.
    """
    pairs = zip(points, results, strict=True)
    failed = [(at, x) for at, x in pairs if x and x.validation.verdict == NOT_VALIDATED]
    if not failed:
        return ""
    for point, result in (pair for pair in failed if pair[1].gum.without_variance):
        return (
            f" The linear interval does not exist at {point_label(point)}, because "
            f"{result.validation.cause}."
        )
    point, result = max(failed, key=lambda pair: relative_difference(pair[1]))
    departure = f"is {result.validation.departure} and " if result.validation.departure else ""
    return (
        f" The linear budget is worst at {point_label(point)}, where the linear interval "
        f"{departure}has an actual coverage of {percent(result.validation.true_coverage)}. Cause: "
        f"{result.validation.cause}."
    )


def results_by_output(measurements: Sequence[Measurement]) -> dict[str, list[OutputResult | None]]:
    """Regroup the results of many evaluations as {output name: its result in each evaluation}.

    An evaluation that failed is represented by None.
    """
    names = next(measurement.outputs for measurement in measurements if measurement.outputs)
    return {name: [each.outputs.get(name) for each in measurements] for name in names}


def rows_dataset(measurements: Sequence[Measurement], coords: Mapping[str, Any]) -> Any:
    """Return the results of many evaluations of one scenario as a Dataset.

    The dimensions are the keys of `coords`, followed by "output". `measurements` has one item for
    each combination of the coordinates, with the last dimension of `coords` varying fastest.
    """
    outputs = next(measurement.outputs for measurement in measurements if measurement.outputs)
    results = [measurement.outputs.get(name) for measurement in measurements for name in outputs]
    dataset = summary_dataset(results, {**coords, "output": list(outputs)})
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    return dataset.assign_attrs(tolerance=next(iter(outputs.values())).settings.tolerance)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RowsStudy(Study):
    """The base class for results that evaluate one scenario at many sets of input values.

    `points` has a pair for each evaluation: the values, like {"Z": 80}, and the results there.
    """

    points: Sequence[tuple[Point, Measurement]]

    def _outputs_at(self, number: int) -> Mapping[str, OutputResult]:
        return self.points[number][1].outputs

    def _content(self) -> dict[str, Any]:
        points = [
            {"at": at, "outputs": self._outputs_at(number)}
            | ({UNDEFINED: str(measurement.refusal)} if measurement.refusal else {})
            for number, (at, measurement) in enumerate(self.points)
        ]
        return {**super()._content(), "points": points}

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        for at, measurement in self.points:
            for name, output in measurement.outputs.items():
                yield f"{name} at {point_label(at)}", output.mc

    def _shown(self, at: Point) -> Point:
        """Select which input values to print in the result's table, from a dict like {"Z": 80}.

        This method returns all the values. A subclass can override it to print fewer.
        """
        return at

    def _blocks(self) -> Blocks:
        count, digits = len(self.points), self.settings.digits + 1
        linear = f"Linear {level(self.settings)}"
        headings = [*self._shown(self.points[0][0]), "u", linear, "Monte Carlo", "Coverage"]
        headings.append("Verdict")
        note = '"Coverage" is the actual coverage probability of the linear interval.'
        if count > _SHOWN_ROWS:
            note += f" Only the first {_SHOWN_ROWS} of {count:,} rows are shown."
        for name, unit in zip(
            self.dataset["output"].values, self.dataset["unit"].values, strict=True
        ):
            rows = [
                [
                    *map(format_value, self._shown(at).values()),
                    *_table_cells(x.outputs.get(name), digits),
                ]
                for at, x in self.points[:_SHOWN_ROWS]
            ]
            named = [
                (point_label(self._shown(at)), x.outputs[name])
                for at, x in self.points[:_SHOWN_ROWS]
                if name in x.outputs
            ]
            notes, align = "\n".join([note, *undecided_notes(named)]), "r" * len(headings)
            yield Table(in_unit(name, unit), headings, rows, align, notes, brief=100)


def _table_cells(output: OutputResult | None, digits: int) -> list[str]:
    """Return one row of the printed table as five texts.

    They are u and the coverage interval by the law of propagation, the Monte Carlo coverage
    interval, the actual coverage probability, and the validation verdict. `output` is None for a
    row that could not be evaluated.
    """
    if output is None:
        return ["", "", "", "", UNDEFINED]
    u, validation = spread(output), output.validation
    return [
        rounded(output.gum.u, u, digits),
        span(validation.linear, u, digits),
        span(output.mc.interval, u, digits),
        percent(validation.true_coverage),
        validation.finding,
    ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Each(RowsStudy):
    """The result of evaluating one budget for each row of a table of instruments.

    `points` has a pair (cells, results) for each row. The cells are a dict by column heading, which
    includes the row's number.
    """

    kind: ClassVar[str] = "each"

    table_rows: Sequence[Row]
    identifying: Sequence[str]  # the columns that name a row in a sentence

    @property
    def verdict(self) -> str:
        """The worst validation verdict of any table row, or "undefined" if a row has no result."""
        verdicts = set(self.dataset["verdict"].values.flat)
        return UNDEFINED if UNDEFINED in verdicts else worst(verdicts)

    def _shown(self, at: Point) -> Point:
        return {name: at[name] for name in self.identifying}

    def _outputs_at(self, number: int) -> Mapping[str, OutputResult]:
        # The budget of a row that was evaluated in an array lacks the sensitivity coefficients.
        row, outputs = self.table_rows[number], self.points[number][1].outputs
        return {name: replace(x, gum=row.linear(name).gum) for name, x in outputs.items()}

    def scenario_of(self, number: int) -> Scenario:
        """Return the measurement of one table row as a Scenario, which can be saved alone.

        `number` is the row's index, counted from 0. Each row counts as a separate instrument. So if
        two saved rows are later used in one budget, their errors are independent.
        """
        scenario = self.table_rows[number].scenario
        name = point_label(self._shown(self.points[number][0]))
        identity = scenario.identity and f"{scenario.identity}, {name}"
        title = f"{scenario.title}: {name}" if scenario.title else name
        # An input that the row sets must no longer share its errors with the file it came from.
        changed = {canonical(key.partition(".")[0]) for key in self.table_rows[number].at}
        inputs = {
            k: replace(x, origin="") if k in changed else x for k, x in scenario.inputs.items()
        }
        return replace(scenario, inputs=inputs, title=title, identity=identity)

    def panels(self) -> Iterator[Panel]:
        return each_panels(self.to_xarray())


def evaluate_each(
    scenario: Scenario,
    settings: Settings,
    table: Mapping[str, Sequence[Size]],
    names: Sequence[str],
    common: Point,
) -> Each:
    """Evaluate the scenario once for each row of `table`, and return all the results.

    `table` maps each heading to the cells of its column. The columns listed in `names` replace
    values or uncertainties of the scenario, and the other columns only label the rows. `common`
    holds replacements that apply to every row.
    """
    require_studiable(scenario, "each")
    count = len(table[names[0]])
    if count > limits.SWEEP_POINTS:
        raise InputError(
            f"the table has {count:,} rows, but the limit is {limits.SWEEP_POINTS:,} rows. Split "
            "the table into several smaller tables"
        )
    columns: dict[str, Sequence[Any]] = {ROWS: range(1, count + 1)}
    for name, cells in table.items():
        columns[f"{name}_" if name == ROWS else name] = cells
    points = [
        dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)
    ]
    rows = [
        Row(scenario, common | {name: table[name][n] for name in names}, settings)
        for n in range(count)
    ]
    with located(scenario.file):
        measurements = evaluate_rows(rows, settings)
    carried = [name for name in columns if name not in (ROWS, *names)]
    unique = [name for name in carried if len(set(columns[name]) - {""}) == count]
    identifying = unique[:1] or [ROWS]
    shown = [{name: at[name] for name in identifying} for at in points]
    results = results_by_output(measurements)
    notes = [
        f"Each row of the table sets {listed(names)}."
        + (f" Columns that only label the rows: {listed(carried)}." if carried else ""),
        "Each row is evaluated separately, so correlations between rows are unknown. To add or "
        "subtract the results of two rows, write one scenario that contains both.",
    ]
    return Each(
        title=scenario.title,
        trials=min(x.mc.trials for each in measurements for x in each.outputs.values()),
        warnings=row_warnings(shown, measurements, most=20),
        finding=" ".join(_finding(name, shown, by_row) for name, by_row in results.items()),
        notes=notes,
        scenario=scenario,
        settings=settings.portable,
        options={"settings": names, "labels": carried, "set": common or None},
        dataset=_dataset(columns, measurements),
        points=list(zip(points, measurements, strict=True)),
        table_rows=rows,
        identifying=identifying,
    )


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading like "R [mV]", "R (mV)" or "R / mV" into ("R", "mV").

    Return (heading, "") if the heading has no recognised unit.
    """
    match = re.fullmatch(r"([\w. -]+?)\s*(?:\[(.+)\]|\((.+)\)| (?:/|in) (.+))", heading[:300])
    unit = (match[2] or match[3] or match[4]).strip() if match else ""
    return (match[1], unit) if match and (unit == "%" or try_unit(unit)) else (heading, "")


def setting_columns(
    scenario: Scenario, table: Mapping[str, Sequence[str]], labels: Collection[str]
) -> dict[str, tuple[str, str]]:
    """Find the columns of `table` that replace a value or an uncertainty of the scenario.

    Return {heading: (name, unit)}, like {"R [mV]": ("R", "mV")}. The columns in `labels` are
    skipped. Raise InputError if no column replaces anything, if two columns replace the same
    quantity, or if a heading looks like a misspelt name from the scenario.
    """
    for name in (name for name in labels if name not in table):
        raise unknown("column", name, table)
    sources = {
        ".".join(filter(None, (name, source.name))): source.name
        for name, entry in scenario.inputs.items()
        for source in entry.sources
    }
    known = [*scenario.inputs, *sources, DISTRIBUTION]
    spellings = {text.lower(): name for name, text in sources.items() if text}
    spellings |= {name.lower(): name for name in known}

    def is_setting(name: str) -> bool:
        owner, _, key = name.rpartition(".")
        with suppress(InputError):
            is_of_input = key == DISTRIBUTION and canonical(owner) in scenario.inputs
            if canonical(name) not in known and not is_of_input:
                scenario.find_source(owner if key in _KEYS else name)
            return True
        return False

    split = {x: (x, "") if is_setting(x) else _name_and_unit(x) for x in table if x not in labels}
    names = {heading: parts for heading, parts in split.items() if is_setting(parts[0])}
    counts = Counter(name for name, _ in names.values())
    for name in (name for name, count in counts.items() if count > 1):
        raise InputError(f"two columns of the table both set {name}. Remove one of them")
    for name in (name for name in split if name not in names):
        bare = re.sub(r"\s*[(\[].*", "", name).lower()  # without a unit
        similar = (text for text in spellings if abs(len(text) - len(bare)) <= 2)
        close = difflib.get_close_matches(bare, similar, n=1, cutoff=0.85)
        close += [
            x
            for x in (bare.partition(".")[0], *re.findall(r"^u[ _(]+(\w+)", name.lower()))
            if x in spellings
        ]
        if close:
            like = [x for x in known if x.partition(".")[0] == spellings[close[0]]]
            # If a misspelt column of numbers were taken as a label, every row would silently keep
            # the scenario's value.
            has_numbers = any(re.fullmatch(r"[-+]?[0-9.,eE]+ ?%?", cell) for cell in table[name])
            remedy = (
                "Correct the heading, so that the column's numbers are used. If the column holds "
                "something else, give the column a clearly different heading"
                if has_numbers and spellings[close[0]] not in counts
                else "Correct the heading. If the column is only a label, name it with --label (in "
                "Python, labels=)"
            )
            meant = listed(map(quoted, dict.fromkeys([spellings[close[0]], *like])), "or")
            problem = (
                f"the column {quoted(name)} matches no input or source of the scenario, but its "
                f"heading resembles {meant}."
            )
            message = Remark(f"{problem} {remedy}")
            if "--label" in remedy:
                as_label = Remedy("if it is only a label, enter it among the labels", "label")
                message.asking(f"{problem} Correct the heading.", as_label)
            raise InputError(message)
    if not names:
        raise InputError(
            "no column of the table sets anything in the scenario, because no heading is the "
            "name of an input or of a source of uncertainty. Use headings like "
            f"{listed(dict.fromkeys(known[:-1]), 'or', most=6)}"
        )
    return names


def _finding(name: str, points: Sequence[Point], results: Sequence[OutputResult | None]) -> str:
    """Return a summary of the validation of the output `name` over all the rows of a table.

    The text says how many rows got each verdict, and in which row the linear budget fails most.
    """
    counts = Counter(x.validation.verdict if x else UNDEFINED for x in results)
    parts = (f"{x} in {counted(counts[x], 'row')}" for x in (*VERDICTS, UNDEFINED) if counts[x])
    criterion = next(x for x in results if x).validation.criterion
    text = f"Judged at {criterion}, the linear budget of {name} is {listed(parts)}"
    return f"{text}.{describe_worst(points, results)}"


def _dataset(columns: Mapping[str, Sequence[Any]], measurements: Sequence[Measurement]) -> Any:
    """Return the results as a Dataset with the dimensions "row" and "output".

    Each of the table's `columns` becomes a coordinate along "row".
    """
    dataset = rows_dataset(measurements, {ROWS: list(columns[ROWS])})
    # These statistics are not computed for rows that are evaluated together as an array.
    dataset = dataset.drop_vars(["median", "skewness", "right_k"])
    outputs = dataset["output"].values.tolist()

    def cause(row: int, output: int) -> str:
        result = measurements[row].outputs.get(outputs[output])
        return result.validation.cause if result else str(measurements[row].refusal)

    about = {"long_name": "why the linear budget is not validated, or the row is undefined"}
    dataset["cause"] = (ROWS, "output"), _on_demand(cause, dataset["value"].shape), about
    for name, cells in list(columns.items())[1:]:
        numbers = [math.nan if cell == "" else cell for cell in cells]
        is_text = any(isinstance(x, str) for x in numbers) or not any(x != "" for x in cells)
        values = list(map(format_value, cells)) if is_text else numbers
        dataset.coords[f"{name}_" if name in dataset.variables else name] = ROWS, values
    return dataset


def _on_demand(text_at: Callable[..., str], shape: tuple[int, ...]) -> Any:
    """Return an xarray array of strings that calls `text_at(i, j)` when element [i, j] is read.

    The strings explain why linear budgets are not validated. They are slow to compute and are
    seldom read, so they are not computed in advance.
    """
    from xarray.backends import BackendArray
    from xarray.core import indexing

    def read(key: tuple[Any, ...]) -> Any:
        return np.asarray(
            np.frompyfunc(text_at, len(shape), 1)(*np.indices(shape)[:, *key]), object
        )

    class Texts(BackendArray):
        def __init__(self) -> None:
            self.shape, self.dtype = shape, np.dtype(object)

        def __getitem__(self, key: Any) -> Any:
            basic = indexing.IndexingSupport.BASIC
            return indexing.explicit_indexing_adapter(key, shape, basic, read)

        def __reduce__(self) -> tuple[Any, ...]:
            return indexing.NumpyIndexingAdapter, (read(()),)

        def __deepcopy__(self, _: object) -> "Texts":
            return self

    return indexing.LazilyIndexedArray(Texts())


def each_panels(dataset: Any) -> Iterator[Panel]:
    """Yield a plot of the coverage interval's half-width against the row number.

    `dataset` is a result of `mcunc.each`. There is one plot for each of the first four outputs.
    """
    for name in dataset["output"].values[:MOST_CURVES]:
        draw = partial(_plot_rows, dataset.sel(output=name))
        yield Panel("rows", f"Half-width of the Monte Carlo interval of {name}", draw)


def _plot_rows(rows: Any, axes: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    half_widths = (rows["high"] - rows["low"]).values / 2
    for verdict, colour, marker in zip(VERDICTS, (BLUE, GREY, RED), "o^x", strict=True):
        if (chosen := rows["verdict"].values == verdict).any():
            style = {"color": colour, "marker": marker, "label": verdict.capitalize()}
            dots(axes, rows[ROWS].values[chosen], half_widths[chosen], **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, "Row", "Half-width", "", str(rows["unit"].values))
    legend(axes, 3)
