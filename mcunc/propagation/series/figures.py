"""Figures of a series: its records with their band, against the zenith, and its totals."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mcunc.display.style import (
    BLUE,
    GREY,
    RED,
    SERIES,
    SKY,
    Axes,
    Panel,
    label,
    legend,
    literal,
    time_axis,
)
from mcunc.propagation import document
from mcunc.propagation.series.carpet import draw_carpet, has_carpet
from mcunc.propagation.series.lead import period_label
from mcunc.propagation.series.output import DerivedOutput, SeriesOutput, Totalled, of_records
from mcunc.propagation.series.zenith import draw_coverage
from mcunc.scenario.periods import wall_clock
from mcunc.scenario.records import Records
from mcunc.scenario.settings import Settings

_DAYS_SHOWN = 5
_MOST_STEPS = 1500
_MOST_OUTPUTS = 4


def _shown_records(output: SeriesOutput) -> slice:
    """A long series is shown by the few days about its highest value."""
    middle = output.records.middle
    if middle is None or middle[-1] - middle[0] <= np.timedelta64(2 * _DAYS_SHOWN, "D"):
        return slice(None)
    if output.records.weights.max() > 3:  # records too long to show the course of a day
        return slice(None)
    peak = middle[np.nanargmax(output.on_all_records(output.columns[""]))]
    reach = np.timedelta64(12 * _DAYS_SHOWN, "h")
    return slice(*np.searchsorted(middle, [peak - reach, peak + reach]))


def _records(name: str, output: SeriesOutput, level: str, axes: Axes) -> None:
    records, part = output.records, _shown_records(output)
    value, low, high = (
        output.on_all_records(output.columns[key])[part] for key in ("", "_low", "_high")
    )
    filled = np.where(output.on_all_records(output.filled, False)[part], value, np.nan)
    x, along = records.axis[part], (records.axis_name, records.weight_unit)
    if records.middle is not None:
        x, lengths = wall_clock(records.middle[part], records.timezone), records.weights[part]
        gaps = np.flatnonzero(np.diff(x) / np.timedelta64(1, "h") > 1.5 * lengths[1:]) + 1
        x, along = np.insert(x, gaps, x[gaps]), (time_axis(axes, x), records.timezone)
        value, low, high, filled = (np.insert(y, gaps, np.nan) for y in (value, low, high, filled))
    dense, text = len(x) > _MOST_STEPS, f"Monte Carlo {level} interval, less the value"
    above, below = (axes.inset_axes((0, y, 1, 0.46), sharex=axes) for y in (0.54, 0))
    above.plot(x, value, color=BLUE, linewidth=0.6, rasterized=dense)
    below.fill_between(x, low - value, high - value, color=SKY, linewidth=0, rasterized=dense)
    below.axhline(0, color=BLUE, linewidth=0.6)
    for half, about in ((above, name), (below, "Difference")):
        half.spines[["top", "right"]].set_visible(False)
        half.tick_params(labelbottom=False)
        half.grid(color="0.9", linewidth=0.6)
        half.set_axisbelow(True)
        label(half, "", about, "", output.unit)
    axes.fill_between(x[:0], [], color=SKY, linewidth=0, label=text)
    if np.isfinite(filled).any():
        above.plot(x, filled, color=RED, linewidth=1.2, rasterized=dense)
        axes.plot(x[:0], [], color=RED, label="Filled")
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)
    label(axes, along[0], "", along[1])
    legend(axes)


def _against_zenith(outputs: dict[str, SeriesOutput], level: str, axes: Axes) -> None:
    for (name, output), style in zip(outputs.items(), SERIES, strict=False):
        zenith, columns = output.records.columns["zenith"][output.system.rows], output.columns
        lit = (zenith >= 0) & (zenith < 90) & (columns[""] > 0) & ~output.filled
        degree = zenith[lit].astype(int)
        at, sums = np.unique(degree), np.bincount(degree, columns[""][lit])
        widths = np.bincount(degree, (columns["_high"] - columns["_low"])[lit] / 2)
        axes.plot(at + 0.5, 100 * widths[at] / sums[at], label=literal(name), **style)
    if axes.get_ylim()[1] > 30:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    label(axes, "Solar zenith", f"Relative {level} half-width", "deg", "%")
    legend(axes, 3)


def _totals(name: str, output: SeriesOutput, kind: str, level: str, axes: Axes) -> None:
    totals = output.totals[kind]
    places, values = np.arange(len(totals)), np.array([total.gum.value for total in totals])
    low, high = np.array([total.mc.interval for total in totals]).T
    lacking = np.array([total.availability < 0.99 for total in totals])
    bars = {"color": SKY, "edgecolor": BLUE, "linewidth": 0}
    for chosen, hatch, text in ((~lacking, "", "Total"), (lacking, "////", "Under 99 % measured")):
        if chosen.any():
            axes.bar(places[chosen], values[chosen], 0.75, hatch=hatch, label=text, **bars)
    whiskers = {"fmt": "none", "color": "black", "capsize": 2 * (len(totals) < 40), "linewidth": 1}
    axes.errorbar(places, (low + high) / 2, (high - low) / 2, label=f"{level} interval", **whiskers)
    ticks = places[:: -(-len(totals) // 4)]
    axes.set_xticks(ticks, [period_label(kind, totals[n]) for n in ticks], fontsize=8)
    axes.grid(axis="x", visible=False)
    label(axes, kind.capitalize(), f"Total {name}", output.records.timezone, totals[0].unit)
    legend(axes, 3)


def _derived(name: str, output: DerivedOutput, kind: str, level: str, axes: Axes) -> None:
    totals = output.totals[kind]
    places, (low, high) = np.arange(len(totals)), np.array([t.mc.interval for t in totals]).T
    width = min(6, 150 / len(totals))
    axes.vlines(places, low, high, color=SKY, linewidth=width, label=f"{level} interval")
    style = {"color": BLUE, "markersize": max(width, 1.5), "label": "Value"}
    axes.plot(places, [total.gum.value for total in totals], "o", **style)
    limits = totals[0].conformance.limits if totals[0].conformance else ()
    for number, limit in enumerate(filter(np.isfinite, limits)):
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=0.8, label="_" * number + "Limit")
    ticks = places[:: -(-len(totals) // 4)]
    axes.set_xticks(ticks, [period_label(kind, totals[n]) for n in ticks], fontsize=8)
    axes.ticklabel_format(axis="y", useOffset=False)
    label(axes, kind.capitalize(), name, output.records.timezone, output.unit)
    legend(axes, 3)


def _kinds_shown(output: Totalled) -> list[str]:
    """The shortest kind of period that is still legible, if any."""
    kinds = [kind for kind, totals in output.totals.items() if 1 < len(totals) <= 400]
    return [kind for kind in kinds if len(output.totals[kind]) <= 62][:1] or kinds[-1:]


def series_panels(
    every: Mapping[str, Totalled], records: Records, settings: Settings
) -> Iterator[Panel]:
    outputs, level = dict(list(of_records(every).items())[:_MOST_OUTPUTS]), document.level(settings)
    derived = [(name, own) for name, own in every.items() if isinstance(own, DerivedOutput)]
    for name, own in derived[:_MOST_OUTPUTS]:
        for kind in _kinds_shown(own):
            yield Panel("totals", f"{name} by {kind}", partial(_derived, name, own, kind, level))
    for name, output in outputs.items() if has_carpet(records) else ():
        yield Panel("days", f"{name} by day and time of day", partial(draw_carpet, name, output))
    for name, output in outputs.items():
        days = f": {_DAYS_SHOWN} days about its peak" * (_shown_records(output) != slice(None))
        yield Panel(
            "records", f"{name} with its interval{days}", partial(_records, name, output, level)
        )
    for name, output in outputs.items():
        for kind in _kinds_shown(output):
            yield Panel(
                "totals", f"Totals of {name} by {kind}", partial(_totals, name, output, kind, level)
            )
    if "zenith" in records.columns:
        yield Panel(
            "zenith", "Uncertainty against the zenith", partial(_against_zenith, outputs, level)
        )
        draw = partial(draw_coverage, outputs, settings.coverage)
        yield Panel("coverage", f"What the linear {level} interval really covers", draw)
