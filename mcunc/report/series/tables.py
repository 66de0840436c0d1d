"""Tables and sentences for the report on a data series.

They give totals such as daily sums, each source's share of the variance, and the outcome of
validating the linear results by Monte Carlo.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcunc.base import limits
from mcunc.base.errors import counted, listed
from mcunc.base.rounding import percent, power_of_ten, rounded
from mcunc.gum.budget import BudgetRow, contribution
from mcunc.gum.derivatives import differentiate
from mcunc.model.equations.expression import split_equation
from mcunc.model.scenario.records import Lattice
from mcunc.model.scenario.times import wall_clock
from mcunc.propagation.output import OutputResult
from mcunc.propagation.series import RECORD_VERDICTS, SeriesOutput
from mcunc.report.document import Blocks, Line, Table, in_unit
from mcunc.report.series.dataset import record_findings
from mcunc.report.tables import (
    EVALUATIONS,
    VALUE,
    Column,
    answer,
    interval_to_quote,
    level,
    results_table,
    span,
    spread,
    u_to_quote,
)
from mcunc.validation.verdict import (
    DEPARTURES,
    NOT_VALIDATED,
    UNDECIDED,
    VALIDATED,
    VERDICTS,
    significant_digits,
    trials_to_decide,
)

INCOMPLETE_NOTE = "* This covers only the measured records, and not the whole period."
_LABEL_LENGTHS = {"hour": 16, "day": 10, "month": 7, "year": 4}
_BRIEF_TOTALS, _MOST_TOTALS, _MOST_RECORDS = 14, 400, 60
Headlines = Mapping[str, tuple[str, OutputResult]]  # by output: a kind of period, and a total


def period_label(kind: str, total: OutputResult) -> str:
    """Return a label for the period that a total covers, like "2024-06-01" if `kind` is "day".

    The total of the whole series is labelled "all". If there is a separate total for each
    wavelength, for example, the label is like "2024-06-01, wavelength 550".
    """
    period = "" if kind == "all" else str(total.start)[: _LABEL_LENGTHS[kind]].replace("T", " ")
    place = re.sub(r"\S+ ([-\d]+)T(\d\d:\d\d)(?::00|(:[\d.]+))Z", r"\1 \2\3 UTC", total.place)
    return ", ".join(filter(None, (period, place))) or "all"


def dimensions_note(grid: Lattice) -> str:
    """Return a sentence that says which dimensions of the data are summed in the totals.

    An example is "Totals integrate over time and keep station", which means one total for each
    station.
    """
    summed = {name: axis for name, axis in grid.axes.items() if name not in grid.kept}
    actions = {
        "integrate over": [name for name, axis in summed.items() if not axis.is_counted],
        "add the elements of": [name for name, axis in summed.items() if axis.is_counted],
        "keep": list(grid.kept),
    }
    return (
        f"Totals {listed(f'{verb} {listed(names)}' for verb, names in actions.items() if names)}."
    )


def starred(text: str, total: OutputResult) -> str:
    """Return `text`, with "*" appended if `total`, such as a daily sum, lacks too many records."""
    return text if total.complete else f"{text}*"


def headline(output: SeriesOutput) -> tuple[str, OutputResult] | None:
    """Choose the total of a series that the report shows first, such as the last yearly sum.

    Return (kind of period, total), where the kind is a word like "year". Return None if the output
    has no totals.
    """
    # The longest kind of period is used. Of totals for several stations or wavelengths, the largest
    # is chosen. Otherwise the last complete period is preferred.
    for kind, totals in reversed(list(output.totals.items())):
        if totals and totals[0].place:
            return kind, max(totals, key=lambda total: abs(total.gum.value))
        if totals:
            return kind, ([total for total in totals if not total.partial] or totals)[-1]
    return None


def available(total: OutputResult) -> str:
    """Return the percentage of a `total`'s period for which data were measured, like "98.5 %".

    If any record is missing, the text is never rounded up to 100 %.
    """
    share = percent(min(total.availability, 0.999) if total.missing or total.filled else 1)
    return f"partial, {share}" if total.partial else share


def total_name(name: str, output: SeriesOutput, total: OutputResult) -> str:
    """Return the words that a report uses for a `total` of the output `name`, like "total G".

    If the total lacks too many data points, the words say so, as in "the sum of the measured G".
    """
    if output.equation:
        return name if total.complete else f"{name} over the measured records"
    return f"total {name}" if total.complete else f"the sum of the measured {name}"


_AVAILABLE = Column("Available", available)


def _dates(outputs: Sequence[SeriesOutput]) -> str:
    records = outputs[0].records
    if records.middle is None:
        return ""
    summed = [
        o.records.middle[o.system.rows][o.is_summed]
        for o in outputs
        if o.records.middle is not None
    ]
    extremes = np.array(
        [min(times.min() for times in summed), max(times.max() for times in summed)]
    )
    days = np.datetime_as_string(wall_clock(extremes, records.timezone), "D")
    return ", " + " to ".join(dict.fromkeys(days))


def _overview(headlines: Headlines, outputs: Mapping[str, SeriesOutput]) -> Table:
    totals = [total for _, total in headlines.values()]
    units, periods = (
        {total.unit for total in totals},
        {period_label(*head) for head in headlines.values()},
    )
    rows = []
    for name, (kind, total) in headlines.items():
        label = starred(f"{name}, {period_label(kind, total)}" if len(periods) > 1 else name, total)
        rows.append((in_unit(label, total.unit) if len(units) > 1 else label, total))
    is_complete = all(total.complete for total in totals)
    title, heading = ("Totals", "Total") if is_complete else ("Sums of the records", "Sum")
    if any(outputs[name].equation for name in headlines):
        title, heading = "Results", "Value"
    title = in_unit(title, min(units) if len(units) == 1 else "")
    if any(total.place for total in totals):
        title += f": the largest, at {min(periods)}" if len(periods) == 1 else ": the largest"
    elif periods == {"all"}:
        title += _dates([outputs[name] for name in headlines])
    elif len(periods) == 1:
        title += f" {'of' if is_complete else 'in'} {min(periods)}"
    columns = [
        Column(heading, lambda t: rounded(t.gum.value, spread(t), t.settings.digits)),
        Column("u", u_to_quote),
        Column(
            "{level} interval",
            lambda t: span(interval_to_quote(t), spread(t), t.settings.digits),
        ),
        _AVAILABLE,
        Column("Linear budget", lambda total: total.validation.verdict, "l"),
        Column("Its interval", lambda total: total.validation.departure, "l"),
    ]
    notes = [] if is_complete else [INCOMPLETE_NOTE]
    if any(total.validation.verdict != VALIDATED for total in totals):
        notes.append(
            "Unless the linear budget is validated, u and the interval are by Monte Carlo."
        )
    return replace(
        results_table(title, "", rows, columns, "\n".join(notes)), spare=["Its interval"]
    )


def _gaps(headlines: Headlines) -> Blocks:
    def counts(key: str) -> str:
        names: dict[int, list[str]] = {}
        for name, (_, total) in headlines.items():
            names.setdefault(getattr(total, key), []).append(name)
        return listed(
            f"{counted(count, 'record')} of {listed(outputs, most=3)}"
            for count, outputs in names.items()
            if count
        )

    if filled := counts("filled"):
        yield Line(f"Gaps are filled in {filled}; the intervals allow for that.")
    if missing := counts("missing"):
        yield Line(f"The sums lack {missing}; the intervals do not allow for that.", runs_on=True)


def _largest(budget: Sequence[BudgetRow]) -> tuple[str, float]:
    row, has_one_input = max(budget, key=lambda row: row.share), len({r.input for r in budget}) == 1
    is_clear = has_one_input or (row.alias and [r.source for r in budget].count(row.source) == 1)
    is_named = row.source and row.label.endswith(row.source)
    return f'"{row.source}"' if is_clear and is_named else row.label, row.share


def _largest_sources(headlines: Headlines) -> Blocks:
    parts: list[str] = []
    for name, (_, total) in headlines.items():
        if total.gum.budget and 0 < total.gum.u < math.inf:
            label, share = _largest(total.gum.budget)
            parts.append(
                f"{label} for {name} ({percent(share, 0)}{'' if parts else ' of the variance'})"
            )
    if parts:
        yield Line(f"The largest source is {listed(parts, most=6)}.", runs_on=True)


def lead(outputs: Mapping[str, SeriesOutput], remarks: Sequence[Table | Line]) -> Blocks:
    """Yield the opening tables and paragraphs of the report on a data series.

    They give each output's main total, any missing data, the given `remarks`, and the largest
    source of uncertainty.
    """
    headlines = {name: head for name, output in outputs.items() if (head := headline(output))}
    if headlines:
        yield _overview(headlines, outputs)
        yield from _gaps(headlines)
    yield from remarks
    yield from _largest_sources(headlines)


def _totals(name: str, output: SeriesOutput) -> Blocks:
    rows = [
        (starred(period_label(kind, total), total), total)
        for kind, totals in reversed(list(output.totals.items()))
        for total in totals
    ]
    if not rows:
        return
    notes = [f"A .json or .nc file has all {len(rows):,}."] if len(rows) > _MOST_TOTALS else []
    rows = rows[:_MOST_TOTALS]
    is_complete = all(total.complete for _, total in rows)
    word = "Value" if output.equation else "Total" if is_complete else "Sum"
    title = in_unit(f"{word}s of {name}", rows[0][1].unit)
    if output.equation:
        title = f"{in_unit(name, output.unit)} = {split_equation(output.equation)[1]}"
    summed = Column("Records", lambda total: f"{total.valid:,}")
    columns = [VALUE._replace(heading=word), *EVALUATIONS, summed, _AVAILABLE]
    note = "\n".join(notes if is_complete else [INCOMPLETE_NOTE, *notes])
    table = results_table(title, "At" if rows[0][1].place else "Period", rows, columns, note)
    yield replace(table, brief=_BRIEF_TOTALS, spare=["Records", "Coverage"])


def _record_shares(output: SeriesOutput) -> dict[str, float]:
    """Return {source of uncertainty: its share of the variance}, averaged over a data series.

    The share is Σ(c·u)² / Σu_c². Here c·u is the source's contribution at one data point, u_c is
    the combined standard uncertainty at that point, and Σ sums over the points.
    """
    # Only the records that enter the totals are counted, if there are any.
    (target,) = output.system.outputs.values()
    sensitivities = differentiate(output.system, target.node)[1]
    chosen = output.is_summed if output.is_summed.any() else ~output.is_summed
    variance = float(np.sum(output.gum.u[chosen] ** 2)) or 1.0
    return {
        variate.label: float(np.sum((contribution(variate, sensitivities) * chosen) ** 2))
        / variance
        for variate in output.system.variates
    }


def _shares(name: str, output: SeriesOutput) -> Blocks:
    """Yield a table of each source of uncertainty's share of the variance of the output `name`.

    One column is for a single record of the series. Further columns are for a typical daily total,
    monthly total and so on.
    """
    columns = {} if output.equation else {"Record": _record_shares(output)}
    effects = {variate.label: str(variate.effect) for variate in output.system.variates}
    for kind, totals in output.totals.items():
        if totals:
            typical = sorted(totals, key=lambda total: total.gum.value)[len(totals) // 2]
            columns[kind.capitalize()] = {row.label: row.share for row in typical.gum.budget}
    last = next(reversed(columns.values()), {})
    labels = [key for key in last if any(shares.get(key) for shares in columns.values())]
    rows = [
        [key, effects.get(key, ""), *(percent(shares.get(key)) for shares in columns.values())]
        for key in sorted(labels, key=lambda key: -abs(last[key]))
    ]
    if rows and all(map(math.isfinite, last.values())) and np.isfinite(output.gum.u).any():
        title, align = f"Shares of the variance of {name}", "ll" + "r" * len(columns)
        yield Table(title, ["Source", "Error correlation", *columns], rows, align, brief=12)


def _most_trials(output: SeriesOutput) -> float:
    """Return the most Monte Carlo trials to recommend for this series: about a minute's work."""
    affordable = 10 ** math.floor(math.log10(limits.ADVISED_VALUES / output.system.size))
    return float(min(affordable, limits.STORED_TRIALS))


def advice(output: SeriesOutput) -> str:
    """Return advice for the records of a series whose validation (JCGM 101 clause 8) is undecided.

    The advice may be to run more trials, for example. Return "" if there is no such record.
    """
    validation, mc, settings = output.validation, output.mc, output.settings
    if not (is_undecided := validation.verdict_index == VERDICTS.index(UNDECIDED)).any():
        return ""
    text, is_noisy = (
        "In the undecided records, the endpoints differ by almost exactly the tolerance.",
        is_undecided & mc.estimator.is_improvable,
    )
    if 2 * is_noisy.sum() >= is_undecided.sum():
        trials = int(mc.trials[is_undecided].max())
        with np.errstate(all="ignore"):
            noise = np.nan_to_num(np.fmax(mc.error.low, mc.error.high) / validation.delta, posinf=0)
        noise = (noise * np.sqrt(mc.trials / trials))[is_noisy]
        needed = trials_to_decide(float(np.quantile(noise, 0.9)), 1, trials, settings)
        most = _most_trials(output)
        share = "most" if needed <= most and noise.max() > 1 / 6 else "some"
        which = (
            f"{share} of the undecided records"
            if is_undecided.sum() > 1
            else "the undecided record"
        )
        verb = "would" if is_undecided.sum() > 1 else "may"
        text = f"{power_of_ten(min(needed, most))} trials {verb} decide {which}."
        if most <= mc.trials[is_undecided].min():
            text = "To decide the undecided records by more trials would take a long time."
    for fewer in validation.fewer_digits[:1]:
        decided = validation.at_digits(fewer).verdict_index != VERDICTS.index(UNDECIDED)
        count = np.sum(decided & is_undecided)
        if count:
            text += (
                f" Validation to only {significant_digits(fewer)} would decide "
                f"{counted(int(count), 'undecided record')} with no more trials."
            )
    return text


def _record_table(name: str, output: SeriesOutput) -> Blocks:
    """Yield a table of the result of each valid record, if the series is short."""
    records, validation, settings = output.records, output.validation, output.settings
    if output.equation or output.system.size > _MOST_RECORDS:
        return
    axes = {records.axis_name: records.axis}
    if grid := records.grid:
        axes = {dim: grid.axes[dim].axis[grid.indices(dim)] for dim in grid.dims}
    places = [
        np.datetime_as_string(x, "s", "UTC") if x.dtype.kind == "M"
        else [f"{y:.10g}" for y in x] if x.dtype.kind == "f" else x.astype(str)
        for x in (axis[output.system.rows] for axis in axes.values())
    ]  # fmt: skip
    scales, digits = output.mc.scale(settings.coverage)[0], settings.digits + 1
    rows = [
        [
            *(str(place[n]) for place in places),
            *(rounded(x[n], u, digits) for x in (output.gum.value, output.gum.u)),
            span((output.mc.interval[0][n], output.mc.interval[1][n]), u, digits),
            DEPARTURES[validation.departure_index[n]] or RECORD_VERDICTS[output.verdict_indices[n]],
        ]
        for n, u in enumerate(scales)
    ]
    headings = [*axes, "Value", "Linear u", f"Monte Carlo {level(settings)}", "Verdict"]
    title, align = in_unit(f"Records of {name}", output.unit), "l" * len(axes) + "rrrr"
    yield Table(title, headings, rows, align, brief=_BRIEF_TOTALS)


def _records(name: str, output: SeriesOutput) -> Line:
    if output.equation:
        shared = counted(output.system.size, "record")
        return Line(f"{name} depends on the {shared} that all its terms share.")
    departures = {
        word: n for word, n in record_findings(output).items() if word not in RECORD_VERDICTS
    }
    counts = listed(f"{count:,} {word}" for word, count in output.verdicts.items() if count)
    if len(departures) > 1:
        counts += f" ({listed(f'{count:,} {word}' for word, count in departures.items())})"
    elif departures:
        counts += f" ({next(iter(departures))})"
    valid = f"{output.system.size:,} of {counted(len(output.records), 'record')}"
    lines = [f"{name} has a value in {valid}.", f"Verdicts on their linear budgets: {counts}."]
    if remedy := advice(output):
        lines.append(remedy)
    if within := output.conformance:
        conforming, low, high = np.sum(within.mc >= 0.95), *within.limits
        lines.append(
            f"The limits, {low:g} to {high:g}, apply to each record: {conforming:,} are within "
            "them with a probability of 95 % or more. For limits on a total, write an equation on "
            "totals."
        )
    return Line("\n".join(lines))


def conclusions(name: str, output: SeriesOutput) -> list[Line]:
    """Return the report's lines on the main total of a series, such as its yearly sum.

    They give the estimate and the coverage interval, and say whether Monte Carlo validates the
    linear result. Return [] if the output has no total.
    """
    if not (head := headline(output)):
        return []
    kind, total = head
    label = total_name(name, output, total)
    if total.place:
        label += f" at {period_label(kind, total)}"
    elif kind != "all":
        label += f" {'of' if total.complete else 'in'} {period_label(kind, total)}"
    lines = answer(label, total, recommends=total.complete, most_trials=_most_trials(output))
    verdicts = [each.validation.verdict for totals in output.totals.values() for each in totals]
    if NOT_VALIDATED in verdicts and total.validation.verdict != NOT_VALIDATED:
        all_of_them = f"{len(verdicts):,} {'values' if output.equation else 'totals'} of {name}"
        count = verdicts.count(NOT_VALIDATED)
        text = f"The linear budget is not validated for {count:,} of the {all_of_them}."
        lines.append(Line(text, NOT_VALIDATED))
    return lines


def output_blocks(name: str, output: SeriesOutput) -> Blocks:
    """Yield the report's tables and text for one output of a data series.

    They list the totals, each source's share of the variance and, for a short series, each record's
    result. They also count the records whose linear result is validated.
    """
    yield from _totals(name, output)
    yield from _shares(name, output)
    yield from _record_table(name, output)
    yield _records(name, output)
