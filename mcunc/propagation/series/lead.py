"""The first screen of a series: what to quote, which days are in doubt, and what limits it."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from mcunc.base.errors import counted, listed
from mcunc.base.rounding import percent, rounded
from mcunc.display.document import Blocks, Line, Table, in_unit
from mcunc.gum.budget import BudgetRow
from mcunc.propagation.document import level, span, spread
from mcunc.propagation.series.output import DerivedValue, Total, Totalled
from mcunc.scenario.periods import wall_clock
from mcunc.scenario.quality import Quality, SuspectDay
from mcunc.scenario.records import Records
from mcunc.scenario.settings import Settings
from mcunc.validation.verdict import VALIDATED

_LABEL_LENGTHS = {"hour": 16, "day": 10, "month": 7, "year": 4}
_BRIEF_SUSPECTS, _MOST_SUSPECTS = 7, 60


def period_label(kind: str, total: Total) -> str:
    return str(total.start)[: _LABEL_LENGTHS[kind]].replace("T", " ") if kind != "all" else "all"


def headline(output: Totalled) -> tuple[str, Total] | None:
    """The total over the longest kind of period: the last that the series spans, if any."""
    for kind, totals in reversed(list(output.totals.items())):
        if totals:
            return kind, ([total for total in totals if not total.partial] or totals)[-1]
    return None


def available(total: Total) -> str:
    """Never rounded up to all of it."""
    share = percent(min(total.availability, 0.999) if total.missing or total.filled else 1)
    return f"partial, {share}" if total.partial else share


def to_quote(total: Total) -> tuple[float, float]:
    found = total.validation
    return found.linear if found.verdict == VALIDATED else total.mc.interval


def _extent(records: Records) -> str:
    if records.middle is None:
        return ""
    summed = records.middle if records.skipped is None else records.middle[~records.skipped]
    ends = np.datetime_as_string(wall_clock(summed[[0, -1]], records.timezone), "D")
    return ", " + " to ".join(dict.fromkeys(ends))


def _overview(
    heads: Mapping[str, tuple[str, Total]], records: Records, settings: Settings
) -> Table:
    units = {total.unit for _, total in heads.values()}
    periods = {period_label(*head) for head in heads.values()}
    rows = []
    for name, (kind, total) in heads.items():
        u, found = spread(total, settings), total.validation
        name += f", {period_label(kind, total)}" * (len(periods) > 1)
        rows.append(
            [
                in_unit(name, total.unit) if len(units) > 1 else name,
                rounded(total.gum.value, u, settings.digits),
                span(to_quote(total), u, settings.digits),
                available(total),
                found.verdict,
                found.departure,
            ]
        )
    when = _extent(records) if periods == {"all"} else f" of {min(periods)}" * (len(periods) == 1)
    has_derived = any(isinstance(total, DerivedValue) for _, total in heads.values())
    title, heading = ("Results", "Value") if has_derived else ("Totals", "Total")
    title = in_unit(title, min(units) if len(units) == 1 else "") + when
    headings = ["", heading, f"Quote ({level(settings)})", "Available", "Linear budget", "It is"]
    kept = 5 + any(row[5] for row in rows)
    is_doubted = any(total.validation.verdict != VALIDATED for _, total in heads.values())
    note = (
        "Where the linear budget is not validated, the interval is the Monte Carlo's." * is_doubted
    )
    shown = [row[:kept] for row in rows]
    return Table(title, headings[:kept], shown, "lrrrll"[:kept], note, spare=["It is"])


def _gaps(heads: Mapping[str, tuple[str, Total]]) -> Blocks:
    def counts(key: str) -> str:
        names: dict[int, list[str]] = {}
        for name, (_, total) in heads.items():
            names.setdefault(getattr(total, key), []).append(name)
        return listed(
            f"{counted(count, 'record')} of {listed(own, most=3)}"
            for count, own in names.items()
            if count
        )

    if filled := counts("filled"):
        yield Line(f"Gaps are filled in {filled}; the intervals allow for that.")
    if missing := counts("missing"):
        yield Line(f"The totals lack {missing}; the intervals do not allow for that.", runs_on=True)


def _spells(days: Sequence[SuspectDay]) -> list[list[SuspectDay]]:
    """Days in a row with the same faults."""
    spells: list[list[SuspectDay]] = []
    for day in days:
        before = str(datetime.date.fromisoformat(day.date) - datetime.timedelta(1))
        last = spells[-1][-1] if spells else day
        if (last.date, last.faults, last.left_out) == (before, day.faults, day.left_out):
            spells[-1].append(day)
        else:
            spells.append([day])
    return spells


def _flags(spell: Sequence[SuspectDay], quality: Quality) -> str:
    """Those that leave the spell out, and keep the components that are sound."""
    dates = "..".join(dict.fromkeys((spell[0].date, spell[-1].date)))
    names = list(dict.fromkeys(f"{name}=" for day in spell for name in day.components))
    return " ".join(
        f"--exclude {n}{dates}" for n in ([""], names)[len(names) < len(quality.records)]
    )


def _fate(day: SuspectDay) -> str:
    return f". Treated as gaps in {listed(day.left_out)}" if day.left_out else ""


def _suspects(quality: Quality, has_site: bool) -> Table | Line:
    untested = " Most tests need a site (--site), and were not run." * (not has_site)
    if not quality.suspect_days:
        return Line(f"The quality tests find no suspect day.{untested}", runs_on=True)
    spells = _spells(quality.suspect_days)
    rows = [
        ["..".join(dict.fromkeys((first.date, spell[-1].date))), first.reason + _fate(first)]
        for spell in spells[:_MOST_SUSPECTS]
        for first in spell[:1]
    ]
    notes = [untested.strip()] if untested else []
    if any(len(spell) > 1 for spell in spells):
        notes.append("A range has its first day's reason.")
    if len(spells) > len(rows):
        notes.append("The JSON has them all.")
    if kept := [spell for spell in spells if not spell[0].left_out]:
        notes.append(
            f"What is no gap is in the totals. To leave {'the first' if kept[1:] else 'it'} out: "
            f"{_flags(kept[0], quality)}"
        )
    note = " ".join(notes)
    title = counted(len(quality.suspect_days), "suspect day")
    return Table(title, ["Date", "Why"], rows, "rl", note, _BRIEF_SUSPECTS)


def _largest(budget: Sequence[BudgetRow]) -> tuple[str, float]:
    row, has_one_input = max(budget, key=lambda row: row.share), len({r.input for r in budget}) == 1
    return f'"{row.source}"' if has_one_input and row.source else row.label, row.share


def _largest_sources(heads: Mapping[str, tuple[str, Total]]) -> Blocks:
    largest = [
        (name, *_largest(total.gum.budget))
        for name, (_, total) in heads.items()
        if total.gum.budget and total.gum.u
    ]
    found = [
        f"{label} for {name} ({percent(share, 0)}{' of the variance' * (not number)})"
        for number, (name, label, share) in enumerate(largest)
    ]
    if found:
        yield Line(f"The largest source is {listed(found, most=6)}.", runs_on=True)


def lead(outputs: Mapping[str, Totalled], records: Records, settings: Settings) -> Blocks:
    heads = {name: head for name, output in outputs.items() if (head := headline(output))}
    if heads:
        yield _overview(heads, records, settings)
        yield from _gaps(heads)
    elif records.skipped is not None and records.skipped.all():
        yield Line(
            "The sun is down in every record, so there is no total; keep the night to sum them."
        )
    if records.quality:
        yield _suspects(records.quality, records.site is not None)
    yield from _largest_sources(heads)
