"""Plots of a data series: maps by date and hour, values with coverage intervals, and totals."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times, Values
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.times import wall_clock
from mcunc.propagation.output import OutputResult
from mcunc.propagation.series import SeriesOutput
from mcunc.report.document import in_unit
from mcunc.report.series.tables import headline, period_label
from mcunc.report.style import BLUE, GREY, RED, SKY, Axes, Panel, label, legend, literal, time_axis
from mcunc.report.tables import level

MOST_OUTPUTS = 4  # that get figures
_DAYS_SHOWN = 5
_MOST_STEPS = 1500
_DAY = 86_400_000  # ms
_MOST_ROWS, _MOST_COLUMNS = 240, 400  # of the image by day and hour
_FLAGS = {  # If a pixel has several marks, the last in this list is shown.
    "Missing": "#FFFFFF",
    "Suspect": "#D55E00",
    "Excluded": "#000000",
    "Filled": "#00D9A0",
    "Impossible": "#FF3DDC",
}
_CODES = {word: number for number, word in enumerate(_FLAGS, start=1)}


def _has_days(records: Records) -> bool:
    if records.middle is None or np.median(records.weights) > 3:
        return False
    return bool(records.middle[-1] - records.middle[0] > np.timedelta64(2, "D"))


def _flags(output: SeriesOutput, marks: Mapping[str, Flags]) -> Ints:
    """Return an integer for each record of a series that says how a plot should highlight it.

    0 means an ordinary record, and the other codes mean "Missing", "Suspect" and so on. `marks`
    maps such words to boolean masks with the shape (records,).
    """
    codes = np.zeros(len(output.records), np.int64)
    is_missing = np.isnan(output.on_all_records(output.gum.value))
    marks = {
        "Missing": is_missing,
        "Filled": output.on_all_records(output.is_filled, False),
        **marks,
    }
    for word, code in _CODES.items():
        codes = np.where(marks.get(word, False), code, codes)
    return codes


def _grids(times: Times, hours: Values, values: Values, codes: Ints) -> tuple[Values, Values, int]:
    """Arrange a time series as two images, with a row for each time of day and dates as columns.

    The first image holds the mean of the `values` in each pixel. The second holds the highest of
    the `codes`, which are integer flags for states such as "Missing". Return both images, and the
    number of days that one column covers.
    """
    # All four arguments have the shape (records,). `hours` holds each record's duration.
    rows = int(np.clip(round(24 / hours.min()), 8, _MOST_ROWS))
    cells = np.maximum(np.round(np.minimum(hours, 24) * rows / 24), 1).astype(np.int64)
    record = np.repeat(np.arange(len(times)), cells)
    place = np.arange(len(record)) - np.repeat(np.cumsum(cells) - cells, cells)
    moments = times.astype(np.int64)[record] + (place - (cells[record] - 1) / 2) * _DAY / rows
    first, last = times.astype(np.int64)[[0, -1]] // _DAY
    width = -(-(last - first + 1) // _MOST_COLUMNS)
    columns = (last - first) // width + 1
    column = np.clip((moments // _DAY - first) // width, 0, columns - 1)
    cell = (moments % _DAY * rows // _DAY * columns + column).astype(np.int64)
    values, size = values[record], rows * columns
    counts = np.bincount(cell, np.isfinite(values), size)
    means = np.bincount(cell, np.nan_to_num(values), size) / np.where(counts, counts, np.nan)
    flags = np.where(counts, 0, _CODES["Missing"])
    np.maximum.at(flags, cell, codes[record])
    return means.reshape(rows, -1), flags.reshape(rows, -1), int(width)


def _days(name: str, output: SeriesOutput, marks: Mapping[str, Flags], axes: Axes) -> None:
    """Draw the time series of the output `name` as a colour map, by date and time of day.

    Missing records get a special colour, and so do those in `marks`, which is like {"Suspect":
    boolean mask}.
    """
    from matplotlib import dates
    from matplotlib.colors import ListedColormap

    records = output.records
    assert records.middle is not None
    times, values = wall_clock(records.middle, records.timezone), output.gum.value
    means, flags, width = _grids(
        times, records.weights, output.on_all_records(values), _flags(output, marks)
    )
    start = dates.date2num(times[0].astype("datetime64[D]"))
    place = {"extent": (start, start + width * means.shape[1], 0, 24), "origin": "lower"}
    place |= {"aspect": "auto", "interpolation": "nearest"}
    image = axes.imshow(means, cmap="cividis", **place)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
    bar.set_label(literal(in_unit(name, output.unit), 34))
    colours = ListedColormap(list(_FLAGS.values()))
    axes.imshow(np.ma.masked_equal(flags, 0), cmap=colours, vmin=0.5, vmax=colours.N + 0.5, **place)
    for word in (word for word, code in _CODES.items() if np.any(flags == code)):
        axes.plot([], [], "s", color=_FLAGS[word], markeredgecolor="0.4", label=word)
    axes.set_yticks(range(0, 25, 6))
    axes.grid(visible=False)
    label(axes, time_axis(axes, times), "Hour", "", records.timezone)
    if flags.any():
        legend(axes, len(_FLAGS))


def _shown_records(output: SeriesOutput) -> slice:
    """Return the slice of a data series to plot.

    A long time series with short time steps is cut to the five days around its highest value, so
    that the daily cycle is visible.
    """
    middle = output.records.middle
    if middle is None or middle[-1] - middle[0] <= np.timedelta64(2 * _DAYS_SHOWN, "D"):
        return slice(None)
    if output.records.weights.max() > 3:  # records too long to show the course of a day
        return slice(None)
    peak = middle[np.nanargmax(output.on_all_records(output.gum.value))]
    reach = np.timedelta64(12 * _DAYS_SHOWN, "h")
    return slice(*np.searchsorted(middle, [peak - reach, peak + reach]))


def _records(name: str, output: SeriesOutput, axes: Axes) -> None:
    records, part = output.records, _shown_records(output)
    value, low, high = (
        output.on_all_records(values)[part] for values in (output.gum.value, *output.mc.interval)
    )
    filled = np.where(output.on_all_records(output.is_filled, False)[part], value, np.nan)
    x, along = records.axis[part], (records.axis_name, records.weight_unit)
    if records.middle is not None:
        x, lengths = wall_clock(records.middle[part], records.timezone), records.weights[part]
        gaps = np.flatnonzero(np.diff(x) / np.timedelta64(1, "h") > 1.5 * lengths[1:]) + 1
        x, along = np.insert(x, gaps, x[gaps]), (time_axis(axes, x), records.timezone)
        value, low, high, filled = (np.insert(y, gaps, np.nan) for y in (value, low, high, filled))
    dense, text = (
        len(x) > _MOST_STEPS,
        f"Monte Carlo {level(output.settings)} interval minus the estimate",
    )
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


def _totals(name: str, output: SeriesOutput, kind: str, axes: Axes) -> None:
    totals = output.totals[kind]
    places, values = np.arange(len(totals)), np.array([total.gum.value for total in totals])
    low, high = np.array([total.mc.interval for total in totals]).T
    lacking = np.array([not total.complete for total in totals])
    bars = {"color": SKY, "edgecolor": BLUE, "linewidth": 0}
    for chosen, hatch, text in ((~lacking, "", "Total"), (lacking, "////", "Measured part only")):
        if chosen.any():
            axes.bar(places[chosen], values[chosen], 0.75, hatch=hatch, label=text, **bars)
    whiskers = {"fmt": "none", "color": "black", "capsize": 2 * (len(totals) < 40), "linewidth": 1}
    axes.errorbar(
        places,
        (low + high) / 2,
        (high - low) / 2,
        label=f"{level(output.settings)} interval",
        **whiskers,
    )
    ticks = places[:: -(-len(totals) // 4)]
    axes.set_xticks(ticks, [period_label(kind, totals[n]) for n in ticks], fontsize=8)
    axes.grid(axis="x", visible=False)
    label(axes, kind.capitalize(), f"Total {name}", output.records.timezone, totals[0].unit)
    legend(axes, 3)


def _derived(name: str, output: SeriesOutput, kind: str, axes: Axes) -> None:
    totals = output.totals[kind]
    places, (low, high) = np.arange(len(totals)), np.array([t.mc.interval for t in totals]).T
    width = min(6, 150 / len(totals))
    axes.vlines(
        places, low, high, color=SKY, linewidth=width, label=f"{level(output.settings)} interval"
    )
    style = {"color": BLUE, "markersize": max(width, 1.5), "label": "Value"}
    axes.plot(places, [total.gum.value for total in totals], "o", **style)
    limits = totals[0].conformance.limits if totals[0].conformance else ()
    for number, limit in enumerate(filter(np.isfinite, limits)):
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=0.8, label="_" * number + "Limit")
    ticks = places[:: -(-len(totals) // 4)]
    axes.set_xticks(ticks, [period_label(kind, totals[n]) for n in ticks], fontsize=8)
    label(axes, kind.capitalize(), name, output.records.timezone, output.unit)
    legend(axes, 3)


def _along(axes: Axes, axis: Records, *, is_vertical: bool = False) -> tuple[Values, str, str]:
    """Set up a plot's x or y axis for `axis`, one dimension of the data, such as wavelength.

    Return (the positions at which to plot, the axis title, the unit).
    """
    if axis.middle is not None:
        times = wall_clock(axis.middle, axis.timezone)
        return times, "Time" if is_vertical else time_axis(axes, times), axis.timezone
    if not axis.is_counted:
        return axis.axis, axis.axis_name, axis.weight_unit
    ticks = np.arange(len(axis))[:: -(-len(axis) // 6)]
    side = axes.yaxis if is_vertical else axes.xaxis
    side.set_ticks(ticks, [literal(axis.label(n), 14) for n in ticks])
    return np.arange(len(axis)), axis.axis_name, ""


def _map(records: Records, values: Floats, title: str, axes: Axes) -> None:
    """Draw `values`, one for each element of an array,
    as a colour map over the array's two longest dimensions.
    """
    longest = sorted(records.dims, key=lambda name: -len(records.axes[name]))[:2]
    across, up = sorted(longest, key=lambda name: name != records.axis_name)
    order = [records.dims.index(name) for name in (up, across)]
    plane = np.moveaxis(records.shaped(values), order, (0, 1))
    plane = plane.reshape(*plane.shape[:2], -1)[..., 0]
    x, x_title, x_unit = _along(axes, records.axes[across])
    y, y_title, y_unit = _along(axes, records.axes[up], is_vertical=True)
    columns, rows = np.argsort(x), np.argsort(y)
    finite = plane[np.isfinite(plane)]
    low, high = np.quantile(finite, [0.01, 0.99]) if len(finite) else (0, 1)
    style = {"cmap": "cividis", "vmin": low, "vmax": high, "shading": "nearest", "rasterized": True}
    image = axes.pcolormesh(x[columns], y[rows], plane[np.ix_(rows, columns)], **style)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)), extend="both")
    bar.set_label(literal(title, 34))
    axes.grid(visible=False)
    label(axes, x_title, y_title, x_unit, y_unit)


def _kept_totals(name: str, output: SeriesOutput, totals: list[OutputResult], axes: Axes) -> None:
    """Plot `totals` and their coverage intervals against a coordinate, such as wavelength.

    For example, a time series of spectra that is summed over time has one total for each
    wavelength.
    """
    places = [total.period.at for total in totals if total.period]
    (dim,) = places[0]
    x, title, unit = _along(axes, output.records.axes[dim])
    columns = np.full((3, len(x)), np.nan)
    columns[:, [at[dim] for at in places]] = np.transpose([(t.value, *t.interval) for t in totals])
    x, (value, low, high) = np.sort(x), columns[:, np.argsort(x)]
    text = f"{level(output.settings)} interval"
    if output.records.axes[dim].is_counted:
        axes.vlines(x, low, high, color=SKY, linewidth=min(6, 150 / len(x)), label=text)
        axes.plot(x, value, "o", color=BLUE, markersize=3, label="Value")
    else:
        axes.fill_between(x, low, high, color=SKY, linewidth=0, label=text)
        axes.plot(x, value, color=BLUE, linewidth=0.8, label="Value")
    label(axes, title, name if output.equation else f"Total {name}", unit, totals[0].unit)
    legend(axes)


def _array_panels(name: str, output: SeriesOutput) -> Iterator[Panel]:
    records = output.records
    assert records.grid is not None
    if len(records.dims) > 1 and not output.equation:
        others = sorted(records.dims, key=lambda name: -len(records.axes[name]))[2:]
        at = "".join(f", {dim} {records.axes[dim].label(0)}" for dim in others)
        low, high = output.interval
        with np.errstate(all="ignore"):
            width = output.on_all_records(50 * (high - low) / np.abs(output.value))
        draw = partial(
            _map, records, output.on_all_records(output.value), in_unit(name, output.unit)
        )
        yield Panel("records", f"{name}{at}", draw)
        title = f"Relative {level(output.settings)} half-width"
        yield Panel(
            "records", f"{title} of {name}{at}", partial(_map, records, width, f"{title} (%)")
        )
    if len(records.grid.kept) == 1 and (head := headline(output)):
        kind, largest = head
        totals = [total for total in output.totals[kind] if total.start == largest.start]
        title = f"{name if output.equation else f'Totals of {name}'} by {records.grid.kept[0]}"
        title += "" if kind == "all" else f", {period_label(kind, largest).partition(',')[0]}"
        yield Panel("totals", title, partial(_kept_totals, name, output, totals))


def _kinds_shown(output: SeriesOutput) -> list[str]:
    """Choose whether to plot an output's totals by day, by month or by another period.

    Return a list of one period, like ["day"], or [] if none is suitable. The shortest period that
    gives at most 62 totals is preferred.
    """
    if output.records.grid and output.records.grid.kept:
        return []
    kinds = [kind for kind, totals in output.totals.items() if 1 < len(totals) <= 400]
    return [kind for kind in kinds if len(output.totals[kind]) <= 62][:1] or kinds[-1:]


def series_panels(
    outputs: Mapping[str, SeriesOutput], marks: Callable[[str], Mapping[str, Flags]]
) -> Iterator[Panel]:
    """Yield the plots for the `outputs` of a data series.

    `marks(name)` returns the records to highlight for one output, like {"Suspect": boolean mask}.
    """
    on_totals = [item for item in outputs.items() if item[1].equation][:MOST_OUTPUTS]
    by_record = [item for item in outputs.items() if not item[1].equation][:MOST_OUTPUTS]
    for name, output in on_totals:
        for kind in _kinds_shown(output):
            yield Panel("totals", f"{name} by {kind}", partial(_derived, name, output, kind))
    for name, output in (item for item in (*on_totals, *by_record) if item[1].records.grid):
        yield from _array_panels(name, output)
    of_series = [item for item in by_record if not item[1].records.grid]
    for name, output in of_series:
        if _has_days(output.records):
            draw = partial(_days, name, output, marks(name))
            yield Panel("days", f"{name} by day and time of day", draw)
    for name, output in of_series:
        title = f"{name} with its interval"
        if _shown_records(output) != slice(None):
            title += f": {_DAYS_SHOWN} days about its peak"
        yield Panel("records", title, partial(_records, name, output))
    for name, output in by_record:
        for kind in _kinds_shown(output):
            yield Panel(
                "totals", f"Totals of {name} by {kind}", partial(_totals, name, output, kind)
            )
