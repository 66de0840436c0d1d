"""A station's three components side by side, in place of three sets of tables."""

from collections.abc import Mapping

from mcunc.base.rounding import percent, rounded
from mcunc.display.document import Blocks, Table, in_unit
from mcunc.propagation.output import OutputResult
from mcunc.propagation.series import SeriesOutput
from mcunc.report.series.tables import INCOMPLETE_NOTE, available, headline, period_label, starred
from mcunc.report.tables import interval_to_quote, level
from mcunc.scenario.settings import Settings

_MOST_PERIODS, _BRIEF_PERIODS = 40, 13
_LEAST_SHARE = 0.03


def _with_half_width(total: OutputResult | None, settings: Settings) -> str:
    if total is None:
        return "-"
    low, high = interval_to_quote(total)
    half = (high - low) / 2
    text = " ± ".join(rounded(x, half, settings.digits) for x in (total.gum.value, half))
    return starred(text, total)


def _periods(outputs: Mapping[str, SeriesOutput], settings: Settings) -> Blocks:
    rows, unit = [], ""
    for kind in reversed([kind for kind in next(iter(outputs.values())).totals if kind != "all"]):
        by_start = [{total.start: total for total in own.totals[kind]} for own in outputs.values()]
        starts = sorted({str(start) for own in by_start for start in own})
        for start in starts if 1 < len(starts) <= _MOST_PERIODS else ():
            totals = [own.get(start) for own in by_start]
            least = min(filter(None, totals), key=lambda total: total.availability)
            cells = [_with_half_width(total, settings) for total in totals]
            rows.append([period_label(kind, least), *cells, available(least)])
            unit = least.unit
    if rows:
        title = in_unit(f"By period, with half the {level(settings)} interval", unit)
        headings = ["Period", *outputs, "Available" if len(outputs) == 1 else "Least available"]
        note = INCOMPLETE_NOTE if any(text.endswith("*") for row in rows for text in row) else ""
        yield Table(title, headings, rows, "r" * len(headings), note, _BRIEF_PERIODS)


def _shares(outputs: Mapping[str, SeriesOutput]) -> Blocks:
    shares: dict[str, dict[str, float]] = {}
    for name, output in outputs.items():
        for row in head[1].gum.budget if (head := headline(output)) else ():
            own = shares.setdefault(row.source or row.label, {})
            own[name] = own.get(name, 0) + row.share
    rows = [
        [source, *(percent(own.get(name), 0) for name in outputs)]
        for source, own in sorted(shares.items(), key=lambda item: -sum(item[1].values()))
        if max(own.values()) >= _LEAST_SHARE
    ]
    if rows:
        title = f"Sources with {percent(_LEAST_SHARE, 0)} or more of a total's variance"
        yield Table(title, ["Source", *outputs], rows, "l" + "r" * len(outputs))


def summary(outputs: Mapping[str, SeriesOutput], settings: Settings) -> Blocks:
    yield from _periods(outputs, settings)
    yield from _shares(outputs)
