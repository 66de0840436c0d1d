"""The picture of a long series: day against time of day, with its gaps and flags."""

import numpy as np

from mcunc.base.arrays import Ints, Times, Values
from mcunc.display.document import in_unit
from mcunc.display.style import Axes, label, legend, literal, time_axis
from mcunc.propagation.series.output import SeriesOutput
from mcunc.scenario.periods import wall_clock
from mcunc.scenario.quality import Mark
from mcunc.scenario.records import Records

_DAY = 86_400_000  # ms
_MOST_ROWS, _MOST_COLUMNS = 240, 400  # so that a cell is a pixel or more
_FLAGS = {  # a cell that has several shows the last
    "Missing": "#FFFFFF",
    "Suspect": "#D55E00",
    "Excluded": "#000000",
    "Filled": "#00D9A0",
    "Impossible": "#FF3DDC",
}
_CODES = {word: number for number, word in enumerate(_FLAGS, start=1)}


def has_carpet(records: Records) -> bool:
    if records.middle is None or np.median(records.weights) > 3:
        return False
    return bool(records.middle[-1] - records.middle[0] > np.timedelta64(2, "D"))


def _flags(name: str, output: SeriesOutput) -> Ints:
    records, codes = output.records, np.zeros(len(output.records), np.int64)
    filled = output.on_all_records(output.filled, False)
    marks = records.quality.marks.get(name.lower(), codes) if records.quality else codes.copy()
    for word, chosen in (
        ("Missing", np.isnan(output.on_all_records(output.columns[""]))),
        ("Suspect", marks == Mark.DOUBTFUL),
        ("Excluded", marks == Mark.EXCLUDED),
        ("Filled", filled),
        ("Impossible", marks == Mark.IMPOSSIBLE),
    ):
        codes = np.where(chosen, _CODES[word], codes)
    return codes


def _grids(times: Times, hours: Values, values: Values, codes: Ints) -> tuple[Values, Values, int]:
    """The mean value and the flag of each cell, and the days to a column."""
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


def draw_carpet(name: str, output: SeriesOutput, axes: Axes) -> None:
    from matplotlib import dates
    from matplotlib.colors import ListedColormap

    records = output.records
    assert records.middle is not None
    times, values = wall_clock(records.middle, records.timezone), output.columns[""]
    means, flags, width = _grids(
        times, records.weights, output.on_all_records(values), _flags(name, output)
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
