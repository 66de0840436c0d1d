"""A pandas DataFrame as a data file."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.errors import InputError
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.rows import selected
from mcunc.io.tables.table import Table, split_heading
from mcunc.io.tables.timestamps import ORDERS, Stamps, read_stamps
from mcunc.scenario.clock import offset_name
from mcunc.scenario.records import Data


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
