"""A table that holds the rows of several stations or sensors, and the choice among them."""

import re
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import InputError, listed, quoted, unknown
from mcunc.io.records.datafile import DataFile
from mcunc.io.tables.table import Table
from mcunc.scenario.records import Data

_STATION = re.compile(
    r"(?:stations?|site|stn|location|plant|logger|device|sensor|estacion|poste|wmo|wban)"
    r"[-_ ]?(?:id|name|no|nr|number|code)?",
    re.IGNORECASE,
)
_MOST_TRIED = 40  # columns, for the one that tells repeated stamps apart


def selected(table: Table, data: Data) -> Table:
    for name, value in (data.select or {}).items():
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


def stations_in(file: DataFile) -> tuple[str, list[str]]:
    """The heading of a column that names the station, and the names in it."""
    for column, heading in enumerate(file.headings if file.texts else ()):
        if _STATION.fullmatch(heading) and file.texts:
            return heading, [name for name in dict.fromkeys(file.texts(column)) if name]
    return "", []


def remedy(heading: str, names: list[str]) -> str:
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
                    f"({listed(map(quoted, names), most=6)}); {remedy(heading, list(names))}"
                )
