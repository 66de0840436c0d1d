"""A series or a station in tables: totals, what limits them, and the records by verdict."""

from mcunc.base import limits
from mcunc.base.errors import counted, listed
from mcunc.base.rounding import percent, rounded, significant
from mcunc.display.document import Document, Line, Table, in_unit
from mcunc.propagation.document import level, span, spread, statements, verdict
from mcunc.propagation.series.output import SeriesOutput, SeriesResult, Total
from mcunc.scenario.settings import Settings
from mcunc.stations.result import CLOSURE, StationResult
from mcunc.validation.verdict import UNDECIDED

_LABEL_LENGTHS = {"hour": 16, "day": 10, "month": 7, "year": 4}
_BRIEF_TOTALS = 14
_MOST_TOTALS = 400


def period_label(kind: str, total: Total) -> str:
    return str(total.start)[: _LABEL_LENGTHS[kind]].replace("T", " ") if kind != "all" else "all"


def _totals(name: str, output: SeriesOutput, settings: Settings) -> list[Table]:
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
                total.validation.verdict,
                f"{total.valid:,}",
                f"{total.missing:,}",
            ]
        )
    headings = [
        "Period",
        "Total",
        "u",
        f"Monte Carlo {level(settings)}",
        "Linear is",
        "Summed",
        "Missing",
    ]
    note = f"A .json or .nc file has all {len(totals):,}." * (len(totals) > len(rows))
    title = in_unit(f"Totals of {name}", totals[0][1].unit)
    return [Table(title, headings, rows, "lrrrrrr", note, _BRIEF_TOTALS)]


def _shares(name: str, output: SeriesOutput) -> list[Table]:
    """Each kind of period is shown by its median total."""
    columns = {"Record": output._record_shares()}
    effects = {error.label: str(error.effect) for error in output._system.errors}
    for kind, totals in output.totals.items():
        if totals:
            typical = sorted(totals, key=lambda total: total.gum.value)[len(totals) // 2]
            columns[kind.capitalize()] = {row.label: row.share for row in typical.gum.budget}
    last = columns[list(columns)[-1]]
    labels = [key for key in last if any(shares.get(key) for shares in columns.values())]
    rows = [
        [key, effects.get(key, ""), *(percent(shares.get(key)) for shares in columns.values())]
        for key in sorted(labels, key=lambda key: -abs(last[key]))
    ]
    title, align = f"What limits {name}: shares of the variance", "ll" + "r" * len(columns)
    return [Table(title, ["Source", "Effect", *columns], rows, align, brief=12)] * bool(rows)


def _records(name: str, output: SeriesOutput) -> Line:
    counts = listed(f"{count:,} {word}" for word, count in output.verdicts.items() if count)
    valid = f"{output._system.size:,} valid of {counted(len(output._records), 'record')}"
    advice = f" Of the undecided: {output.advice}." * bool(output.advice)
    return Line(f"{name} has {valid}: {counts}.{advice}")


def _bands(result: StationResult) -> list[Table]:
    rows = []
    for edge in sorted({band.zenith for bands in result.bands.values() for band in bands}):
        row = [f"{edge[0]:g}° to {edge[1]:g}°"]
        for name, bands in result.bands.items():
            band = next((band for band in bands if band.zenith == edge), None)
            if band is None or name == CLOSURE:
                row.append(percent(band.closure_failing if band else None))
            else:
                is_telling = band.relative is not None and band.relative < 10
                row.append(
                    significant(band.half_width) + f" ({percent(band.relative)})" * is_telling
                )
        rows.append(row)
    headings = ["Zenith", *("Fails closure" if name == CLOSURE else name for name in result.bands)]
    title = f"Mean half-width of a record's {level(result._settings)} interval (W/m²)"
    return [Table(title, headings, rows, "r" * len(headings))] * bool(rows)


def _alternatives(result: StationResult) -> list[Line]:
    lines: dict[str, list[str]] = {}
    for name, alternatives in result.alternatives.items():
        for kind, totals in list(result.outputs[name].totals.items())[-1:]:
            for other in alternatives if totals else ():
                if significant(other.u[kind][0]) == significant(totals[0].gum.u):
                    continue
                change = (
                    f"{name} {significant(other.u[kind][0])} (now {significant(totals[0].gum.u)})"
                )
                where = "the whole total" if kind == "all" else period_label(kind, totals[0])
                lines.setdefault(f"With {other.assumption}, the u of {where}", []).append(change)
    return [
        Line(f"{start} would be, in kWh/m²: {', '.join(found)}.") for start, found in lines.items()
    ]


def _conclusions(name: str, output: SeriesOutput, settings: Settings) -> list[Line]:
    every = [(kind, total) for kind, totals in output.totals.items() for total in totals]
    if not every:
        return []
    kind, total = every[-1]
    label = f"Total {name}" + f" of {period_label(kind, total)}" * (kind != "all")
    lines = statements(label, total, settings)
    if total.missing:
        lines.append(
            Line(f"That total lacks {counted(total.missing, 'record')}; no gap is filled.")
        )
    if total.validation.verdict == UNDECIDED:  # usual at a series' few trials, so said briefly
        remedy = total.validation.reason.rpartition("; ")[2]
        if float(remedy.split()[0]) > limits.STORED_TRIALS:
            remedy = "fewer digits (--digits) may settle it"
        lines.append(Line(f"Its linear budget is undecided; {remedy}.", UNDECIDED))
    else:
        lines.append(verdict("that total", total))
    failing = sum(other.validation.verdict == "not validated" for _, other in every)
    if failing and total.validation.verdict != "not validated":
        text = f"It is not validated for {failing:,} of the {len(every):,} totals of {name}."
        lines.append(Line(text, "not validated"))
    return lines


def describe_series(result: SeriesResult, document: Document) -> None:
    is_station, records = isinstance(result, StationResult), result._records
    shown = {n: o for n, o in result.outputs.items() if not (is_station and n == CLOSURE)}
    for name, output in shown.items():
        document.body += [*_totals(name, output, result._settings), *_shares(name, output)]
        document.body.append(_records(name, output))
        document.conclusions += _conclusions(name, output, result._settings)
    if records.middle is not None:
        night = "left out of" if records.skipped is not None else "summed in"
        document.notes.append(
            f"Periods are in {records.timezone}; the night is {night} the totals."
        )
    if site := records.site:
        place = f"{abs(site.latitude):g}° {'NS'[site.latitude < 0]}, "
        place += f"{abs(site.longitude):g}° {'EW'[site.longitude < 0]}, {site.elevation:g} m"
        document.notes.append(f"Site: {place}.")
    if isinstance(result, StationResult):
        document.body += [*_bands(result), *_alternatives(result)]
        if closure := result.closure:
            document.conclusions.append(
                Line(
                    f"Closure: in {closure.failed:,} of "
                    f"{counted(closure.tested, 'daytime record')} ({percent(closure.share)}), GHI "
                    f"and DNI·cos Z + DHI differ by more than their own {level(result._settings)} "
                    "interval allows."
                )
            )
