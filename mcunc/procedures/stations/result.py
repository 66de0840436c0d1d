"""The result of a station: the totals of GHI, DNI and DHI, and their closure.

The closure test checks that GHI − (DNI·cos Z + DHI) is zero within its coverage interval.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from mcunc.base.arrays import Flags
from mcunc.base.errors import counted
from mcunc.base.rounding import percent, rounded, significant
from mcunc.model.scenario.settings import Settings
from mcunc.procedures.stations.learning import Learned, describe_learned, draw_learned
from mcunc.propagation.output import OutputResult
from mcunc.propagation.series import SeriesOutput
from mcunc.radiometry.series import SolarSeriesResult
from mcunc.report.document import Blocks, Document, Line, Table, in_unit
from mcunc.report.series.tables import INCOMPLETE_NOTE, available, headline, period_label, starred
from mcunc.report.style import GREY, RED, Axes, Panel, dots, label, legend
from mcunc.report.tables import interval_to_quote, level

CLOSURE = "closure"  # the output G - (N cos Z + D)
_MANY_FAILING = 0.25  # a warning is given above this fraction of the daytime records
_MOST_PERIODS, _BRIEF_PERIODS = 40, 13
_LEAST_SHARE = 0.03


@dataclass(frozen=True)
class Closure:
    """How many daytime records were tested for GHI = DNI·cos Z + DHI, and how many failed."""

    tested: int
    failed: int
    share: float

    def warnings(self) -> list[str]:
        """Return a warning if too many daytime records fail the test GHI = DNI·cos Z + DHI.

        Too many means over 25 % of the tested records, and more than five.
        """
        text = (
            f"Closure fails in {percent(self.share, 0)} of the daytime records: GHI differs from "
            "DNI·cos Z + DHI by more than the uncertainties can explain. At a good station, "
            "under 5 % of the records fail. Check the calibrations, the levelling, the sun "
            "tracker and the clock."
        )
        return [text] if self.failed > max(_MANY_FAILING * self.tested, 5) else []


@dataclass(frozen=True)
class Band:
    """A summary of the records in one range of solar zenith angle.

    `value` is the mean of their estimates, and `half_width` is the mean half-width of their
    coverage intervals.
    """

    zenith: tuple[float, float]
    records: int
    value: float
    half_width: float  # of the Monte Carlo interval
    relative: float | None
    closure_failing: float | None


@dataclass(frozen=True)
class Alternative:
    """The linear (GUM) standard uncertainties of a station's totals under a changed assumption.

    `assumption` describes the change in words, such as errors that are new each day instead of
    systematic. `u` maps a kind of period, like "month", to the u of each period's total.
    """

    assumption: str
    u: Mapping[str, Sequence[float]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationResult(SolarSeriesResult):
    """The result for a station's GHI, DNI and DHI, for each record and for the totals.

    `closure` counts the records that fail the test GHI = DNI·cos Z + DHI. `learned` holds any
    errors that were estimated from the station's own data.
    """

    kind: ClassVar[str] = "station"

    bands: Mapping[str, Sequence[Band]]
    alternatives: Mapping[str, Sequence[Alternative]]
    closure: Closure | None
    learned: Learned | None = None

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        for name, output in content["outputs"].items():
            output["zenith_bands"] = self.bands[name]
            output["alternatives"] = self.alternatives.get(name, [])
        return {**content, "closure": self.closure, "learned": self.learned}

    @property
    def _reported(self) -> Mapping[str, SeriesOutput]:
        return {name: output for name, output in self.outputs.items() if name != CLOSURE}

    def _summary(self) -> list[Table | Line]:
        return [*_periods_table(self._reported, self.settings), *_shares_table(self._reported)]

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        if self.learned:
            describe_learned(self.learned, document)
        heads = [head[1] for output in self._reported.values() if (head := headline(output))]
        if not self.records.site and any(total.missing and not total.partial for total in heads):
            document.notes.append(
                "To have the missing values estimated, state the site's latitude and longitude."
            )
        document.details += _bands_table(self.bands, self.settings)
        document.body += _alternative_lines(self.alternatives, self.outputs)
        if closure := self.closure:
            text = (
                f"Closure: in {closure.failed:,} of {counted(closure.tested, 'daytime record')} "
                f"({percent(closure.share)}), GHI and DNI·cos Z + DHI differ by more than their "
                f"{level(self.settings)} interval allows."
            )
            document.lead.append(Line(text, runs_on=True))

    def panels(self) -> Iterator[Panel]:
        yield from super().panels()
        if CLOSURE in self.outputs:
            draw = partial(_draw_closure, self.outputs[CLOSURE], level(self.settings))
            yield Panel("closure", "Closure of the three components", draw)
        if self.learned:
            draw = partial(draw_learned, self.learned)
            yield Panel("learned", "Each day's closure, against the learned errors", draw)


def fails_closure(output: SeriesOutput) -> Flags:
    """Return a boolean array that is true for the valid records that fail the closure test.

    A record fails if the coverage interval of `output`, GHI − (DNI·cos Z + DHI), excludes zero.
    """
    fails: Flags = (output.mc.interval[0] > 0) | (output.mc.interval[1] < 0)
    return fails


def count_closure(output: SeriesOutput) -> Closure | None:
    """Count the daytime records that were tested for GHI = DNI·cos Z + DHI, and that failed.

    `output` is the difference of the two sides. Return None if no daytime record was measured.
    """
    by_day = _tested(output)
    tested, failed = int(by_day.sum()), int(fails_closure(output)[by_day].sum())
    return Closure(tested, failed, failed / tested) if tested else None


def _tested(output: SeriesOutput) -> Flags:
    by_day: Flags = output.records.columns["zenith"][output.system.rows] < 90
    return by_day & ~output.is_filled


def _periods_table(outputs: Mapping[str, SeriesOutput], settings: Settings) -> Blocks:
    rows, unit = [], ""
    for kind in reversed([kind for kind in next(iter(outputs.values())).totals if kind != "all"]):
        by_start = [
            {total.start: total for total in each.totals[kind]} for each in outputs.values()
        ]
        starts = sorted({str(start) for each in by_start for start in each})
        for start in starts if 1 < len(starts) <= _MOST_PERIODS else ():
            totals = [each.get(start) for each in by_start]
            least = min(filter(None, totals), key=lambda total: total.availability)
            entries = [_with_half_width(total, settings) for total in totals]
            rows.append([period_label(kind, least), *entries, available(least)])
            unit = least.unit
    if rows:
        title = in_unit(f"By period, with half the {level(settings)} interval", unit)
        headings = ["Period", *outputs, "Available" if len(outputs) == 1 else "Least available"]
        note = INCOMPLETE_NOTE if any(text.endswith("*") for row in rows for text in row) else ""
        yield Table(title, headings, rows, "r" * len(headings), note, _BRIEF_PERIODS)


def _with_half_width(total: OutputResult | None, settings: Settings) -> str:
    if total is None:
        return "-"
    low, high = interval_to_quote(total)
    half = (high - low) / 2
    text = " ± ".join(rounded(x, half, settings.digits) for x in (total.gum.value, half))
    return starred(text, total)


def _shares_table(outputs: Mapping[str, SeriesOutput]) -> Blocks:
    shares: dict[str, dict[str, float]] = {}
    for name, output in outputs.items():
        for row in head[1].gum.budget if (head := headline(output)) else ():
            by_output = shares.setdefault(row.source or row.label, {})
            by_output[name] = by_output.get(name, 0) + row.share
    rows = [
        [source, *(percent(by_output.get(name), 0) for name in outputs)]
        for source, by_output in sorted(shares.items(), key=lambda item: -sum(item[1].values()))
        if max(by_output.values()) >= _LEAST_SHARE
    ]
    if rows:
        title = f"Sources with {percent(_LEAST_SHARE, 0)} or more of a total's variance"
        yield Table(title, ["Source", *outputs], rows, "l" + "r" * len(outputs))


def _bands_table(bands_of: Mapping[str, Sequence[Band]], settings: Settings) -> list[Table]:
    rows = []
    for edge in sorted({band.zenith for bands in bands_of.values() for band in bands}):
        row = [f"{edge[0]:g}° to {edge[1]:g}°"]
        for name, bands in bands_of.items():
            band = next((band for band in bands if band.zenith == edge), None)
            if band is None or name == CLOSURE:
                row.append(percent(band.closure_failing if band else None))
            else:
                text = significant(band.half_width)
                is_telling = band.relative is not None and band.relative < 10
                row.append(f"{text} ({percent(band.relative)})" if is_telling else text)
        rows.append(row)
    headings = ["Zenith", *("Fails closure" if name == CLOSURE else name for name in bands_of)]
    title = f"Mean half-width of a record's {level(settings)} interval (W/m²)"
    return [Table(title, headings, rows, "r" * len(headings))] if rows else []


def _alternative_lines(
    alternatives_of: Mapping[str, Sequence[Alternative]], outputs: Mapping[str, SeriesOutput]
) -> list[Line]:
    lines: dict[str, list[str]] = {}
    for name, alternatives in alternatives_of.items():
        for kind, totals in list(outputs[name].totals.items())[-1:]:
            for other in alternatives if totals else ():
                if significant(other.u[kind][0]) == significant(totals[0].gum.u):
                    continue
                change = (
                    f"{name} {significant(other.u[kind][0])} (now {significant(totals[0].gum.u)})"
                )
                where = "the whole total" if kind == "all" else period_label(kind, totals[0])
                lines.setdefault(f"With {other.assumption}, the u of {where}", []).append(change)
    return [
        Line(f"{start} would be, in kWh/m²: {', '.join(changes)}.")
        for start, changes in lines.items()
    ]


def _draw_closure(output: SeriesOutput, level: str, axes: Axes) -> None:
    zenith, fails = output.records.columns["zenith"][output.system.rows], fails_closure(output)
    axes.axhline(0, color=GREY, linewidth=0.8)
    for chosen, text, style in (
        (~fails, f"Closes within its {level} interval", {}),
        (fails, "Fails", {"color": RED, "marker": "x", "markersize": 3}),
    ):
        chosen = chosen & _tested(output)
        text = f"{text} ({int(chosen.sum()):,})"
        dots(axes, zenith[chosen], output.gum.value[chosen], label=text, **style)
    label(axes, "Solar zenith", "GHI − DNI·cos Z − DHI", "deg", output.unit)
    legend(axes)
