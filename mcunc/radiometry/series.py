"""The parts of a time series report that are specific to solar radiation.

They show the uncertainty against the solar zenith angle, how the night is treated in totals, the
site, and the days that the quality tests found suspect.
"""

import datetime
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags
from mcunc.base.errors import Remedy, counted, listed, question
from mcunc.base.rounding import percent
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.times import wall_clock
from mcunc.propagation.series import SeriesOutput
from mcunc.radiometry.quality.findings import Mark, Quality, SuspectDay
from mcunc.report.document import Blocks, Document, Line, Table
from mcunc.report.series.dataset import RecordVariable, record_findings
from mcunc.report.series.figures import MOST_OUTPUTS
from mcunc.report.series.result import SeriesResult
from mcunc.report.style import GREY, SERIES, Axes, Panel, label, legend, literal
from mcunc.report.tables import level

_EDGES = (0, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90)  # degrees of zenith
_DEGREES = 2  # the range of zenith angle that each point of the coverage plot stands for
_BRIEF_SUSPECTS, _MOST_SUSPECTS = 7, 60
_MARKED = {"Suspect": Mark.DOUBTFUL, "Excluded": Mark.EXCLUDED, "Impossible": Mark.IMPOSSIBLE}


@dataclass(frozen=True)
class CoverageBand:
    """The actual coverage probability of the GUM intervals in one range of solar zenith angles.

    Each record has an interval y ± U from the law of propagation of uncertainty, and the Monte
    Carlo method gives the actual coverage probability of that interval. `mean`, `least`, `most` and
    `quartiles` summarise these probabilities over the records. `zenith` is the range in degrees.
    """

    zenith: tuple[float, float]
    records: int
    mean: float
    least: float
    most: float
    quartiles: tuple[float, float]
    findings: Mapping[str, int]  # how many records are validated, too wide and so on


def zenith_bands(
    output: SeriesOutput, edges: tuple[int, ...] = _EDGES
) -> Iterator[tuple[tuple[int, int], Flags]]:
    """Sort the records of `output` into ranges of solar zenith angle, like the bins of a histogram.

    `edges` are the bin edges in degrees. For each bin that is not empty, yield ((low, high), mask).
    The mask has one boolean for each evaluated record, and is True for the records in the bin.
    Records whose values were estimated to fill a gap belong to no bin.
    """
    if "zenith" in output.records.columns:
        zenith = output.records.columns["zenith"][output.system.rows]
        for low, high in itertools.pairwise(edges):
            if (inside := (zenith >= low) & (zenith < high) & ~output.is_filled).any():
                yield (low, high), inside


def _coverage_bands(output: SeriesOutput, edges: tuple[int, ...] = _EDGES) -> list[CoverageBand]:
    """Return statistics of the GUM interval's actual coverage probability, by solar zenith angle.

    The GUM interval is y ± U from the law of propagation of uncertainty. `edges` are the edges of
    the bins of zenith angle, in degrees. The list has one entry for each bin in which the
    probability is known.
    """
    bands, coverages = [], output.validation.true_coverage
    for zenith, inside in zenith_bands(output, edges):
        if len(known := coverages[inside & np.isfinite(coverages)]):
            least, lower, upper, most = np.quantile(known, [0, 0.25, 0.75, 1]).tolist()
            numbers = float(known.mean()), least, most, (lower, upper)
            bands.append(
                CoverageBand(zenith, int(inside.sum()), *numbers, record_findings(output, inside))
            )
    return bands


def _coverage_table(outputs: Mapping[str, SeriesOutput], settings: Settings) -> Blocks:
    """Yield a table of the GUM interval's actual coverage probability, by solar zenith angle.

    The GUM interval is y ± U from the law of propagation of uncertainty. The table has one row for
    each range of the angle. Nothing is yielded if the table would be empty.
    """

    def entries(band: CoverageBand | None) -> list[str]:
        return [percent(band.mean), next(iter(band.findings))] if band else ["", ""]

    by_output = [{band.zenith: band for band in _coverage_bands(o)} for o in outputs.values()]
    rows = [
        [
            f"{low:g}° to {high:g}°",
            *(text for bands in by_output for text in entries(bands.get((low, high)))),
        ]
        for low, high in sorted({edges for bands in by_output for edges in bands})
    ]
    if rows:
        headings = ["Zenith", *(text for name in outputs for text in (name, "Mostly"))]
        title = f"Mean actual coverage of a record's linear {level(settings)} interval"
        yield Table(title, headings, rows, "r" * len(headings))


def _draw_coverage(outputs: Mapping[str, SeriesOutput], coverage: float, axes: Axes) -> None:
    """Plot the actual coverage probability of the GUM interval against the solar zenith angle.

    The GUM interval is y ± U from the law of propagation of uncertainty. `coverage` is the intended
    probability, such as 0.95, which is drawn as a horizontal line.
    """
    axes.axhline(100 * coverage, color=GREY, linewidth=0.8, label="Claimed")
    for (name, output), style in zip(outputs.items(), SERIES, strict=False):
        bands = _coverage_bands(output, tuple(range(0, _EDGES[-1] + 1, _DEGREES)))
        at = [np.mean(band.zenith) for band in bands]
        mean, lower, upper = 100 * np.reshape([(b.mean, *b.quartiles) for b in bands], (-1, 3)).T
        axes.fill_between(at, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
        text = f"{literal(name)}: mean and quartiles"
        axes.plot(at, mean, marker="." if len(at) < 3 else "", label=text, **style)
    axes.ticklabel_format(axis="y", useOffset=False)
    label(axes, "Solar zenith", "Actual coverage", "deg", "%")
    legend(axes)


def _draw_relative_width(outputs: Mapping[str, SeriesOutput], probability: str, axes: Axes) -> None:
    """Plot the Monte Carlo interval's half-width, in % of the estimate, against the zenith angle.

    `probability` is the coverage probability as text for the axis label, such as "95 %".
    """
    for (name, output), style in zip(outputs.items(), SERIES, strict=False):
        zenith, (low, high) = (
            output.records.columns["zenith"][output.system.rows],
            output.mc.interval,
        )
        lit = (zenith >= 0) & (zenith < 90) & (output.gum.value > 0) & ~output.is_filled
        degree = zenith[lit].astype(int)
        at, sums = np.unique(degree), np.bincount(degree, output.gum.value[lit])
        widths = np.bincount(degree, (high - low)[lit] / 2)
        axes.plot(at + 0.5, 100 * widths[at] / sums[at], label=literal(name), **style)
    if axes.get_ylim()[1] > 30:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    label(axes, "Solar zenith", f"Relative {probability} half-width", "deg", "%")
    legend(axes, 3)


def _runs_of_days(days: Sequence[SuspectDay]) -> list[list[SuspectDay]]:
    """Group the days that failed the quality tests into consecutive dates with the same faults."""
    spells: list[list[SuspectDay]] = []
    for day in days:
        before = str(datetime.date.fromisoformat(day.date) - datetime.timedelta(1))
        last = spells[-1][-1] if spells else day
        if (last.date, last.faults, last.left_out) == (before, day.faults, day.left_out):
            spells[-1].append(day)
        else:
            spells.append([day])
    return spells


def _advice_to_exclude(spell: Sequence[SuspectDay], quality: Quality, which: str) -> Remedy:
    """Return advice on how to exclude some consecutive days that failed the quality tests.

    `spell` lists those days. The advice reads "You can leave {which} out with --exclude ...".
    """
    dates = "..".join(dict.fromkeys((spell[0].date, spell[-1].date)))
    names = list(dict.fromkeys(f"{name}=" for day in spell for name in day.components))
    prefixes = names if len(names) < len(quality.records) else [""]
    answer = [("exclude", prefix + dates) for prefix in prefixes]
    return Remedy(f"you can leave {which} out", "exclude", value=answer)


def _reason(day: SuspectDay) -> str:
    """Return a text that says why a day failed the quality tests.

    The text also names the irradiances whose faulty values are treated as missing.
    """
    return (
        f"{day.reason}. Treated as missing in {listed(day.left_out)}"
        if day.left_out
        else day.reason
    )


def _has_other_days(records: Records, spell: Sequence[SuspectDay]) -> bool:
    """Return whether the series has over an hour of usable data outside the days in `spell`.

    `spell` lists consecutive days that failed the quality tests.
    """
    assert records.middle is not None and records.quality is not None
    dates = wall_clock(records.middle, records.timezone).astype("datetime64[D]")
    counts = (dates < np.datetime64(spell[0].date)) | (dates > np.datetime64(spell[-1].date))
    counts &= np.any([marks <= Mark.DOUBTFUL for marks in records.quality.marks.values()], axis=0)
    if records.skipped is not None:
        counts &= ~records.skipped
    return bool(records.weights[counts].sum() > 1)


def _suspects(records: Records, quality: Quality) -> Table | Line:
    """Return a table of the days that failed the quality tests, or a line saying that none did."""
    notes = (
        []
        if records.site
        else ["Most quality tests need the site's latitude and longitude, and were not run."]
    )
    if not quality.suspect_days:
        return Line(" ".join(["The quality tests find no suspect day.", *notes]), runs_on=True)
    spells = _runs_of_days(quality.suspect_days)
    rows = [
        ["..".join(dict.fromkeys((first.date, spell[-1].date))), _reason(first)]
        for spell in spells[:_MOST_SUSPECTS]
        for first in spell[:1]
    ]
    if any(len(spell) > 1 for spell in spells):
        notes.append("For a range of dates, the reason is that of the first day.")
    if len(spells) > len(rows):
        notes.append("The JSON output lists all suspect days.")
    note = " ".join(notes)
    if kept := [spell for spell in spells if not spell[0].left_out]:
        remedy = _advice_to_exclude(
            kept[0], quality, "the earliest of them" if kept[1:] else "them"
        )
        note = (
            f"{note} Suspect values count in the totals unless they are treated as missing.".strip()
        )
        names = {name for day in kept[0] for name in day.components}
        if len(names) < len(quality.records) or _has_other_days(records, kept[0]):
            note = question(note, remedy)
    title = counted(len(quality.suspect_days), "suspect day")
    return Table(title, ["Date", "Why"], rows, "rl", note, _BRIEF_SUSPECTS)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolarSeriesResult(SeriesResult):
    """The result for a time series, extended by findings that are specific to solar radiation.

    Where the data allow, its report also shows the uncertainty against the solar zenith angle, the
    treatment of the night, and the days that failed the quality tests.
    """

    def _output_content(self, name: str) -> dict[str, Any]:
        content, output = super()._output_content(name), self.outputs[name]
        return (
            content
            if output.equation
            else content | {"coverage_by_zenith": _coverage_bands(output)}
        )

    def _content(self) -> dict[str, Any]:
        return {"quality": self.records.quality} | super()._content()

    def _quality_marks(self, name: str) -> Any:
        """Return each record's quality code, such as good or impossible, for the output `name`.

        The codes are integers, and come from the quality tests of the data column with the same
        name, such as "GHI". Return None if no such column was tested.
        """
        return self.records.quality.marks.get(name.lower()) if self.records.quality else None

    def _marks(self, name: str) -> dict[str, Flags]:
        marks = self._quality_marks(name)
        return {} if marks is None else {word: marks == mark for word, mark in _MARKED.items()}

    def _variables(self) -> list[RecordVariable]:
        variables, words = super()._variables(), [mark.name.lower() for mark in Mark]
        for name in self.by_record:
            if (marks := self._quality_marks(name)) is not None:
                meaning = f"{name}: quality of the value as read"
                variables.append(
                    RecordVariable.coded(f"{name}_quality", marks, meaning, words, has_gaps=False)
                )
        return variables

    def _remarks(self) -> list[Table | Line]:
        records, remarks = self.records, super()._remarks()
        if not any(totals for output in self.outputs.values() for totals in output.totals.values()):
            text = question(
                "The sun is down in every record, so there is no total",
                Remedy("to sum the night records anyway, keep the night", "night", value="keep"),
            )
            remarks.append(Line(text))
        if records.quality:
            remarks.append(_suspects(records, records.quality))
        return remarks

    @property
    def _with_records(self) -> dict[str, SeriesOutput]:
        """The output quantities in the report that have a value for each record, by name.

        An output that is computed from totals, such as a ratio of two yearly sums, is not included.
        """
        return {name: output for name, output in self._reported.items() if not output.equation}

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        document.body += _coverage_table(self._with_records, self.settings)
        if not (site := self.records.site):
            return
        by_rule: dict[str, list[str]] = {}
        for name, output in self._reported.items():
            rule = (
                "is summed in the totals"
                if output.records.skipped is None
                else "is left out of the totals"
            )
            if output.counts_skipped_time:
                rule = "counts, with no sunlight, in the means"
            by_rule.setdefault(rule, []).append(name)
        document.notes += [
            f"The night {rule} of {listed(x, most=6)}." for rule, x in by_rule.items()
        ]
        latitude = f"{abs(site.latitude):g}° {'S' if site.latitude < 0 else 'N'}"
        longitude = f"{abs(site.longitude):g}° {'W' if site.longitude < 0 else 'E'}"
        document.notes.append(f"Site: {latitude}, {longitude}, {site.elevation:g} m.")

    def panels(self) -> Iterator[Panel]:
        yield from super().panels()
        if "zenith" in self.records.columns:
            outputs = dict(list(self._with_records.items())[:MOST_OUTPUTS])
            probability = level(self.settings)
            draw = partial(_draw_relative_width, outputs, probability)
            yield Panel("zenith", "Uncertainty against the zenith", draw)
            draw = partial(_draw_coverage, outputs, self.settings.coverage)
            yield Panel("coverage", f"Actual coverage of the linear {probability} interval", draw)
