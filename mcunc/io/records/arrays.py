"""A pandas DataFrame as a data file.

A table that holds the rows of several stations or sensors, and the choice among them.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import InputError, listed, quoted, unknown
from mcunc.io.records.datafile import DataFile
from mcunc.io.tables.table import Table, split_heading
from mcunc.io.tables.timestamps import ORDERS, Stamps, read_stamps
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.times import offset_name

_STATION = re.compile(
    r"(?:stations?|site|stn|location|plant|logger|device|sensor|estacion|poste|wmo|wban)"
    r"[-_ ]?(?:id|name|no|nr|number|code)?",
    re.IGNORECASE,
)
_EQUIPMENT = re.compile(r"logger|device|sensor", re.IGNORECASE)
ALL_ROWS = "*"  # as a value of `select`
_MOST_TRIED = 40  # columns, for the one that tells repeated stamps apart


def selected(table: Table, data: Data) -> Table:
    for name, value in (data.select or {}).items():
        if value == ALL_ROWS:
            continue
        lower = [heading.lower() for heading in table.headings]
        spelled = name.lower() if name.lower() in lower else f"column{name}"
        if spelled not in lower:
            raise unknown("column to select by", name, table.headings)
        cells = table.texts(lower.index(spelled))
        kept = cells == value
        if not kept.any() and value.isdigit():  # 03987 is read as a number
            kept = cells == value.lstrip("0")
        if not kept.any():
            raise unknown(name, value, dict.fromkeys(cells[:100_000]))
        table = replace(table, body=table.body[kept])
    return table


def stations_in(file: DataFile, used: Collection[int]) -> dict[str, list[str]]:
    """Return the names in each column that identifies the station, by that column's heading.

    `used` are the columns that are read as data. A logger or a sensor that takes over from another
    continues the same series, so only those that alternate count as stations.
    """
    stations = {}
    for column, heading in enumerate(file.headings):
        if file.texts and _STATION.fullmatch(heading) and column not in used:
            cells = file.texts(column)
            names = [name for name in dict.fromkeys(cells) if name]
            named = cells[cells != ""]
            is_succession = np.count_nonzero(named[1:] != named[:-1]) < len(names)
            are_values = len(names) > max(len(cells) / 2, 2) or any(
                re.fullmatch(r"-?[0-9]*[.,][0-9]+", name) for name in names
            )
            if not are_values and not (_EQUIPMENT.match(heading) and is_succession):
                stations[heading] = names
    return stations


def require_one_station(files: Sequence[Mapping[str, list[str]]], data: Data) -> None:
    """Refuse the rows of several stations, unless `select` has chosen among them or joined them.

    `files` holds what `stations_in` returned for each file.
    """
    chosen = {name.lower() for name in data.select or ()}
    for heading in dict.fromkeys(heading for file in files for heading in file):
        names = list(dict.fromkeys(name for file in files for name in file.get(heading, ())))
        if len(names) > 1 and heading.lower() not in chosen:
            raise InputError(
                f"the rows come from {len(names):,} stations ({quoted(heading)} is "
                f"{listed(map(quoted, names), most=6)}); {_remedy(heading, names)}. If they are "
                f'one series, give --select "{heading}={ALL_ROWS}"'
            )


def _remedy(heading: str, names: list[str]) -> str:
    return (
        f"choose one with select = {{ {quoted(heading)} = {quoted(names[0])} }} in [data], or "
        f'--select "{heading}={names[0][:70]}"'
    )


def require_one_series(file: DataFile, stamps: Ints, columns: dict[str, Floats]) -> None:
    """Refuse where stamps repeat with other values, and some column tells the rows apart."""
    import pandas as pd

    distinct = len(np.unique(stamps))
    if file.texts is None or distinct > 0.8 * len(stamps):
        return
    if len(pd.DataFrame({**columns, "": stamps}).drop_duplicates()) < 1.1 * distinct:
        return
    order = sorted(
        range(len(file.headings)), key=lambda n: not _STATION.fullmatch(file.headings[n])
    )
    for column in order[:_MOST_TRIED]:
        codes, names = pd.factorize(file.texts(column))
        if 1 < len(names) <= 4 * len(stamps) / distinct:
            pairs = pd.DataFrame({"stamp": stamps, "code": codes}).drop_duplicates()
            if len(pairs) > 0.98 * len(stamps):
                heading = file.headings[column]
                raise InputError(
                    f"holds several series, told apart by {quoted(heading)} "
                    f"({listed(map(quoted, names), most=6)}); {_remedy(heading, list(names))}"
                )


def stamps_of(index: Any) -> Stamps:
    def milliseconds(moments: Any) -> Any:
        return moments.round("ms").to_numpy().astype("datetime64[ms]").astype(np.int64)

    if index.hasnans:
        raise InputError("a record has no time")
    if index.tz is None:
        return Stamps(dict.fromkeys(ORDERS, milliseconds(index)))
    named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    zone = named or offset_name(index[0].utcoffset().total_seconds() / 3600)
    times = milliseconds(index.tz_convert("UTC").tz_localize(None))
    offsets = milliseconds(index.tz_localize(None)) - times
    return Stamps(dict.fromkeys(ORDERS, times), "UTC", zone, offsets=offsets)


def from_frame(frame: Any, data: Data) -> DataFile:
    import pandas as pd

    if not len(frame):
        raise InputError("has no records")
    limits.require_few_records(0 if data.select else len(frame))
    is_timed = isinstance(frame.index, pd.DatetimeIndex)
    frame = frame if is_timed or not any(frame.index.names) else frame.reset_index()
    headings = [str(name) for name in frame.columns]
    body = frame.set_axis(range(len(headings)), axis=1).set_axis(range(1, len(frame) + 1))
    table = Table(headings, [split_heading(heading)[1] for heading in headings], body)
    table = selected(replace(table, gap_words=data.missing or ()), data)
    stamps = partial(read_stamps, table, data.time)
    if is_timed and (not data.time or list(data.time) == [frame.index.name]):
        stamps = partial(stamps_of, frame.index[table.body.index - 1])
    return DataFile("frame", headings, table.units, table.numbers, stamps, texts=table.texts)
