"""A series in tables: totals, what limits them, and the records by verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mcunc.base import limits
from mcunc.base.errors import counted, listed
from mcunc.base.rounding import percent, power_of_ten, rounded
from mcunc.display.document import Document, Line, Table, in_unit
from mcunc.equations.expression import split_equation
from mcunc.propagation.document import FINDINGS, findings, level, span, spread, statements, verdict
from mcunc.propagation.series.lead import available, headline, lead, period_label
from mcunc.propagation.series.output import (
    DerivedOutput,
    DerivedValue,
    SeriesOutput,
    Totalled,
    of_records,
    total_name,
)
from mcunc.propagation.series.zenith import coverage_table
from mcunc.scenario.records import Records
from mcunc.scenario.settings import Settings
from mcunc.validation.verdict import UNDECIDED, VERDICTS

_BRIEF_TOTALS = 14
_MOST_TOTALS = 400


def _totals(name: str, output: Totalled, settings: Settings) -> list[Table]:
    totals = [(kind, t) for kind in reversed(list(output.totals)) for t in output.totals[kind]]
    if not totals:
        return []
    rows = []
    for kind, total in totals[:_MOST_TOTALS]:
        u, digits, gum = spread(total, settings), settings.digits + 1, total.gum
        rows.append(
            [
                period_label(kind, total),
                *(rounded(x, u, digits) for x in (gum.value, gum.u)),
                span(total.mc.interval, u, digits),
                *findings(total.validation),
                f"{total.valid:,}",
                available(total),
            ]
        )
    headings = [
        "Period",
        "Value" if isinstance(output, DerivedOutput) else "Total",
        "u",
        f"Monte Carlo {level(settings)}",
        *FINDINGS,
        "Summed",
        "Available",
    ]
    note = f"A .json or .nc file has all {len(totals):,}." * (len(totals) > len(rows))
    title = in_unit(f"Totals of {name}", totals[0][1].unit)
    if isinstance(output, DerivedOutput):
        title = f"{in_unit(name, output.unit)} = {split_equation(output.equation)[1]}"
    for row, (_, total) in zip(rows, totals, strict=False):
        if isinstance(total, DerivedValue) and (within := total.conformance):
            headings[8:] = ["Within {:g} to {:g}".format(*within.limits)]
            row.append(percent(within.mc))
    align = "l" + "r" * (len(headings) - 1)
    return [Table(title, headings, rows, align, note, _BRIEF_TOTALS, ["Summed", "Covers"])]


def _shares(name: str, output: Totalled) -> list[Table]:
    """Each kind of period is shown by its median total."""
    columns = {"Record": output.record_shares()} if isinstance(output, SeriesOutput) else {}
    effects = {error.label: str(error.effect) for error in output.system.variates}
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
    title, align = f"What limits {name}: shares of the variance", "ll" + "r" * len(columns)
    return [Table(title, ["Source", "Effect", *columns], rows, align, brief=12)] * bool(rows)


def _records(name: str, output: Totalled) -> Line:
    if isinstance(output, DerivedOutput):
        shared = counted(output.system.size, "record") + " by day" * (
            output.records.skipped is not None
        )
        return Line(f"{name} rests on the {shared} that all its terms share.")
    found = output.findings()
    ways = {word: count for word, count in found.items() if word not in VERDICTS}
    counts = listed(f"{count:,} {word}" for word, count in output.verdicts.items() if count)
    if len(ways) > 1:
        counts += f" ({listed(f'{count:,} {word}' for word, count in ways.items())})"
    elif ways:
        counts += f" ({next(iter(ways))})"
    valid = f"{output.system.size:,} valid of {counted(len(output.records), 'record')}"
    advice = f" Of the undecided: {output.advice}." * bool(output.advice)
    return Line(f"{name} has {valid}: {counts}.{advice}")


def _conclusions(name: str, output: Totalled, settings: Settings) -> list[Line]:
    every = [(kind, total) for kind, totals in output.totals.items() for total in totals]
    if not (head := headline(output)):
        return []
    kind, total = head
    label = total_name(name, output) + f" of {period_label(kind, total)}" * (kind != "all")
    lines = statements(label, total, settings)
    if total.validation.verdict == UNDECIDED:
        needed = total.validation.trials_needed
        remedy = "fewer digits (--digits) may settle it"
        if needed <= limits.STORED_TRIALS:
            remedy = f"{power_of_ten(needed)} trials or more may settle it"
        lines.append(Line(f"Its linear budget is undecided; {remedy}.", UNDECIDED))
    else:
        lines.append(verdict("that total" if isinstance(output, SeriesOutput) else name, total))
    failing = sum(other.validation.verdict == "not validated" for _, other in every)
    if failing and total.validation.verdict != "not validated":
        all_of_them = f"{len(every):,} {'totals' if isinstance(output, SeriesOutput) else 'values'}"
        text = f"It is not validated for {failing:,} of the {all_of_them} of {name}."
        lines.append(Line(text, "not validated"))
    return [lines[0], *(replace(line, runs_on=True) for line in lines[1:])]


def describe_series(
    outputs: Mapping[str, Totalled],
    records: Records,
    settings: Settings,
    document: Document,
    summary: Sequence[Table | Line] = (),
) -> None:
    """With a summary of all the outputs, each one's own tables are left to the page."""
    outputs = dict(sorted(outputs.items(), key=lambda item: isinstance(item[1], SeriesOutput)))
    document.lead += lead(outputs, records, settings)
    document.body += summary
    for name, output in outputs.items():
        own = document.details if summary else document.body
        own += [*_totals(name, output, settings), *_shares(name, output), _records(name, output)]
        own += _conclusions(name, output, settings)
    document.body += coverage_table(of_records(outputs), settings)
    if records.middle is not None:
        night = "left out of" if records.skipped is not None else "summed in"
        document.notes.append(
            f"Periods are in {records.timezone}; the night is {night} the totals."
        )
    if site := records.site:
        place = f"{abs(site.latitude):g}° {'NS'[site.latitude < 0]}, "
        place += f"{abs(site.longitude):g}° {'EW'[site.longitude < 0]}, {site.elevation:g} m"
        document.notes.append(f"Site: {place}.")
