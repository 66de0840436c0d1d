"""`mcunc.network`: read a table with one row for each station, and evaluate all the stations.

A column of the table either gives an option of `mcunc.station`, or only describes the station.
"""

import ast
import difflib
import glob
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Unpack

from mcunc.app.api.evaluating import running
from mcunc.app.api.measured import read_station
from mcunc.app.api.studies import TOO_MANY_CELLS, Instruments, read_instruments
from mcunc.base import fields
from mcunc.base.errors import InputError, listed, located, quoted, topic_of
from mcunc.base.fields import declared
from mcunc.io.paths import EXAMPLE, checksum_by_name, resolved
from mcunc.io.records.files import expand
from mcunc.io.tables.text import OVERWRITTEN, refuse_output
from mcunc.model.scenario.settings import DataOptions, MeasuredOptions, RunOptions, Settings
from mcunc.procedures.stations.network import (
    Member,
    NetworkResult,
    evaluate_network,
    without_folders,
)
from mcunc.procedures.stations.options import COMPONENTS, RadiometerOptions, StationOptions

if TYPE_CHECKING:
    import xarray as xr

_PLACE = ("latitude", "longitude", "elevation")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_ADDED = ("exclude", "missing", "shared")  # a row adds to these lists instead of replacing them


class _Column(NamedTuple):
    """The meaning of one column in a table of stations.

    `option` is the argument of `mcunc.station` that the column sets, and `kind` is the type of its
    cells. If that argument is a dict, `key` is the entry that the column sets.
    """

    option: str
    kind: object = str
    key: str = ""


def _known_columns() -> dict[str, _Column]:
    """Return {heading: the option that it sets} for all columns that a table of stations can use.

    A heading is an option's Python name, or its command-line flag without the leading "--".
    """
    known = {}
    for key, (option, kind, _) in (declared(DataOptions) | declared(StationOptions)).items():
        known[key] = _Column(key, Sequence if key == "by" else kind)
        if option.flag and kind is not bool:
            known[option.flag.removeprefix("--")] = known[key]
    for name in COMPONENTS:
        known[name] = _Column("columns", str, name)
        for key, (_, kind, _) in declared(RadiometerOptions).items():
            known[f"{name}_{key}"] = _Column(name, kind, key)
    for name, *others in (("latitude", "lat"), ("longitude", "lon"), ("elevation", "altitude")):
        known |= dict.fromkeys((name, *others), _Column(name, float))
    lists = {name: _Column(name, Sequence) for name in ("site", "shared")}
    return {**known, **lists, "files": _Column("files"), "station": _Column("station")}


def _columns(headings: Sequence[str]) -> dict[str, _Column]:
    """Find which option of `mcunc.station` each column of a table of stations sets.

    Return {heading: option}, without the columns that set no option. Raise InputError if the column
    "station" or "files" is missing, if a heading looks misspelt, if two columns set the same
    option, or if an option cannot differ between stations, like "trials".
    """
    known, columns = _known_columns(), dict[str, _Column]()
    for heading in headings:
        name = re.sub(r"[- .]+", "_", heading.lower()).strip("_")
        if name in declared(RunOptions) or name in ("no_fill", "no_unc_comps"):
            raise InputError(
                f"the column {quoted(heading)} is an option of the whole run, so it cannot differ "
                "between stations. Remove the column, and give the option on the command line or "
                "as a Python argument"
            )
        if name in known:
            if known[name] in columns.values():
                raise InputError(
                    f"the column {quoted(heading)} sets the same option as an earlier column. "
                    "Remove one of them"
                )
            columns[heading] = known[name]
        elif close := difflib.get_close_matches(re.sub(r"_?[(\[].*", "", name), known, 1, 0.8):
            raise InputError(
                f"the column {quoted(heading)} is not a known option, but its heading is like "
                f"{quoted(close[0])}. Correct the heading. If the column is only a label, give it "
                "a clearly different heading"
            )
    if lacking := [name for name in ("station", "files") if known[name] not in columns.values()]:
        raise InputError(
            f"the table of stations needs the column {listed(map(quoted, lacking))}. Its columns "
            f"are {listed(headings)}"
        )
    return columns


def _items(cell: str, commas: str = ",") -> list[str]:
    """Split a cell that lists several values, like "day; month", into a list of texts.

    The separator is a semicolon if the cell has one, and otherwise the regular expression `commas`.
    """
    if cell.startswith(("[", "(")):  # a list in a DataFrame
        with suppress(ValueError, SyntaxError, TypeError):
            return [str(item) for item in ast.literal_eval(cell)]
    return [item.strip() for item in re.split(";" if ";" in cell else commas, cell) if item.strip()]


def _number(cell: str, name: str) -> float:
    """Convert the text of a table's cell to a number for the option `name`. "1,5" is read as 1.5.

    An elevation like "1,829" raises InputError, because its comma could be a thousands separator.
    """
    if name == "elevation" and re.fullmatch(r"[1-9],[0-9]{3}", cell):
        raise InputError(
            f"the elevation {quoted(cell)} may have a decimal comma or a thousands comma. "
            f"Write {cell.replace(',', '')} or {cell.replace(',', '.')}"
        )
    return fields.number("value", cell.replace(",", "."))


def _value(cell: str, column: _Column) -> Any:
    """Convert the text of a cell to the type of its column: bool, number, list, dict or text."""
    if column.kind is bool:
        return _FLAGS[fields.choice("value", cell.removesuffix(".0"), _FLAGS)]
    if column.kind is float:
        return _number(cell, column.option)
    if column.kind is Mapping:
        pairs = [item.partition("=") for item in _items(cell, ",(?=[^,]*=)")]
        if not all(map(all, pairs)):
            raise InputError(f"{quoted(cell)} is not of the form NAME=VALUE")
        return {name.strip(): value.strip() for name, _, value in pairs}
    if column.kind is Sequence:
        items = _items(cell, ";" if column.option == "missing" else ",")  # "-99,9" is one value
        if column.option == "site":
            return [_number(item, _PLACE[min(n, 2)]) for n, item in enumerate(items)]
        return items
    return cell.replace(",", ".") if re.fullmatch(r"[0-9]+,[0-9]+ *%", cell) else cell


def _paths(cell: str, folder: Path) -> list[str]:
    """Return the file names and glob patterns in a table's `cell` as absolute paths.

    Relative names are taken to be relative to `folder`.
    """

    def absolute(name: str) -> str:
        if name.startswith(EXAMPLE):
            return name
        path = resolved(name, folder)
        return str(path if path.exists() else Path(glob.escape(str(folder)), name))

    is_one_file = not cell.startswith(EXAMPLE) and os.path.exists(resolved(cell, folder))  # noqa: PTH110
    return [absolute(name) for name in ([cell] if is_one_file else _items(cell))]


def _row_options(
    cells: Mapping[str, str],
    columns: Mapping[str, _Column],
    folder: Path,
    common: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the arguments of `mcunc.station` for one row of a table of stations.

    `common` holds the options that apply to all stations. The row's `cells` replace those options,
    or extend them where several values are possible, as for "exclude". File names are relative to
    `folder`.
    """
    options = dict(common)
    for heading, column in columns.items():
        if not cells[heading]:
            continue
        with located(f"column {quoted(heading)}"):
            value = _value(cells[heading], column)
        if column.key == "calibration" and value.lower().endswith(".toml"):
            value = resolved(value, folder)
        if column.key or column.kind is Mapping:
            earlier = fields.table(column.option, options.get(column.option) or {})
            value = earlier | ({column.key: value} if column.key else value)
        elif column.option in _ADDED:
            earlier_items = options.get(column.option, ())
            value = [
                *([earlier_items] if isinstance(earlier_items, str) else earlier_items),
                *value,
            ]
        options[column.option] = value
    if place := {key: options.pop(key) for key in _PLACE if key in options}:
        if options.get("site") is not common.get("site") or not place.keys() >= set(_PLACE[:2]):
            raise InputError(
                'give the station\'s position either in the column "site", or in both the '
                "latitude and the longitude columns"
            )
        options["site"] = list(place.values())
    return options


def _member(
    cells: Mapping[str, str],
    columns: Mapping[str, _Column],
    folder: Path,
    common: Mapping[str, Any],
) -> Member:
    """Return the station that one row of a table of stations describes.

    If the row is invalid, the error is stored in the returned object and not raised, so that the
    other stations can still be evaluated.
    """
    stated = {column.option: cells[heading] for heading, column in columns.items()}
    name, labels = stated["station"], {k: x for k, x in cells.items() if k not in columns}
    try:
        files = _paths(stated["files"], folder) if stated["files"] else []
        # A station that fails may never read its files, and then the reader would not guard them.
        for pattern in files:
            paths = []
            with suppress(InputError):
                paths = expand([pattern])
            for path in paths:
                with located(path):
                    refuse_output(path)
        if not files:
            raise InputError(
                'the station\'s cell in the column "files" is empty. '
                "Enter the name of its data file"
            )
        options = _row_options(cells, columns, folder, common)
        station = read_station(files, options)
        shared = fields.texts("shared", options.get("shared", ()))
    except InputError as error:
        if topic_of(error) == OVERWRITTEN:
            raise
        return Member(name, InputError(without_folders(str(error), [folder / "table"])), (), labels)
    totals = replace(station.request.totals, by=[*station.request.totals.by, "all"])
    station = replace(station, request=replace(station.request, totals=totals))
    return Member(name, station, sorted(set(shared)), labels)


def network_result(
    table: Instruments, keep: str | Path | None, options: Mapping[str, Any]
) -> NetworkResult:
    """Evaluate a table of stations as `mcunc.network` does, but return the full NetworkResult.

    `options` holds the other arguments of `mcunc.network`. A value of None means "not given".
    """
    known = ["site", "shared", *COMPONENTS, *declared(StationOptions), *declared(MeasuredOptions)]
    common = {k: x for k, x in fields.table("options", options, known).items() if x is not None}
    run_options = {key: common.pop(key) for key in declared(RunOptions) if key in common}
    is_file = isinstance(table, str | Path)
    folder = (resolved(str(table)).parent if is_file else Path()).absolute()
    texts, _, overlong = read_instruments(table)
    with located(table if is_file else ""):
        if overlong:
            raise InputError(f"row {overlong[0] + 1} {TOO_MANY_CELLS}")
        columns = _columns(list(texts))
        rows = [dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True)]
        members = [_member(row, columns, folder, common) for row in rows if any(row.values())]
        for name, count in Counter(member.name for member in members).items():
            if not name:
                raise InputError(
                    'a row has no name in the column "station". Give every station a name'
                )
            if count > 1:
                raise InputError(
                    f"the station {quoted(name)} has {count} rows. Give it one row, and list all "
                    "its files there, separated by semicolons"
                )
        if not members:
            raise InputError("the table has no station. Add a row with a station's name and files")
    with running(Settings(), run_options) as settings:
        result = evaluate_network(members, settings, None if keep is None else Path(keep))
    return replace(result, table_checksum=checksum_by_name(table))


def network(
    table: Instruments,
    instrument_class: str | None = None,
    *,
    shared: Sequence[str] = (),
    keep: str | Path | None = None,
    ghi: RadiometerOptions | None = None,
    dni: RadiometerOptions | None = None,
    dhi: RadiometerOptions | None = None,
    site: Sequence[float] | None = None,
    by: Sequence[str] | None = None,
    night: Literal["skip", "keep"] | None = None,
    response: Literal["function", "constant"] | None = None,
    learn: bool = False,
    **options: Unpack[MeasuredOptions],
) -> "xr.Dataset":
    """Evaluate the totals of many radiometric stations, and their mean over the stations.

    Each station is evaluated as by `mcunc.station`. A station that fails does not stop the others.

    Parameters
    ----------
    table : file, DataFrame, or dict of columns
        One row for each station. The column "station" holds its name, and "files" its data
        files, relative to the table's folder. Further columns can set the options of
        `mcunc.station`, like "class", "site" or "ghi_calibration". Any other column is a label.
    shared : list of str, optional
        The sources of uncertainty whose error is the same at all the stations, like
        "calibration" or "GHI.calibration". Other errors are independent between stations, unless
        they come from a calibration file that several stations use.
    keep : folder, optional
        A folder in which to store each station's result. A later run reuses that result if the
        station's data and options have not changed.
    instrument_class, ghi, dni, dhi, site, by, night, response, learn, **options
        See `mcunc.station`. These apply to every station whose row gives no other value.

    Returns
    -------
    xarray.Dataset
        Variables like GHI_all (the whole series) and GHI_day hold the totals in kWh/m², along
        `station`. Variables like GHI_all_network hold the means over the stations. A station that
        failed has NaN, and the variable `reason` says why.

    Examples
    --------
    >>> stations = mcunc.network("example:network", trials=1000)
    >>> stations["GHI_all"].dims, int(stations["GHI_all_network_stations"])
    (('station',), 3)
    """
    stated = {"instrument_class": instrument_class, "ghi": ghi, "dni": dni, "dhi": dhi}
    others = {"site": site, "by": by, "night": night, "response": response, "learn": learn}
    return network_result(
        table, keep, {**stated, **others, "shared": shared, **options}
    ).to_xarray()
