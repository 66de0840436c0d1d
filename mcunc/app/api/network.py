"""Evaluate a network: read its table, and turn each row into the options of a station."""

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
from mcunc.io.paths import EXAMPLE, resolved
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
_ADDED = ("exclude", "missing", "shared")  # lists to which a row adds, where others are replaced


class _Column(NamedTuple):
    """The option that a column states, its type, and its key if that option is a table."""

    option: str
    kind: object = str
    key: str = ""


def _known_columns() -> dict[str, _Column]:
    """Return the columns by heading. An option may be spelt as in Python, or as its flag."""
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
    """Return the columns that state options, by heading. The others are labels."""
    known, columns = _known_columns(), dict[str, _Column]()
    for heading in headings:
        name = re.sub(r"[- .]+", "_", heading.lower()).strip("_")
        if name in declared(RunOptions) or name in ("no_fill", "no_unc_comps"):
            raise InputError(
                f"the column {quoted(heading)} is an option of the whole run; give it as a flag"
            )
        if name in known:
            if known[name] in columns.values():
                raise InputError(f"the column {quoted(heading)} repeats another; keep one")
            columns[heading] = known[name]
        elif close := difflib.get_close_matches(re.sub(r"_?[(\[].*", "", name), known, 1, 0.8):
            raise InputError(
                f"the column {quoted(heading)} sets nothing, but is like {quoted(close[0])}; "
                "correct its heading, or give it a clearly different one if it is only a label"
            )
    if lacking := [name for name in ("station", "files") if known[name] not in columns.values()]:
        raise InputError(
            f"the table needs the column {listed(map(quoted, lacking))}, and has {listed(headings)}"
        )
    return columns


def _items(cell: str, commas: str = ",") -> list[str]:
    """Return the values in a cell, which has semicolons between them, or else `commas`."""
    if cell.startswith(("[", "(")):  # a list in a DataFrame
        with suppress(ValueError, SyntaxError, TypeError):
            return [str(item) for item in ast.literal_eval(cell)]
    return [item.strip() for item in re.split(";" if ";" in cell else commas, cell) if item.strip()]


def _number(cell: str) -> float:
    # None of these numbers has thousands, so a comma is a decimal mark.
    return fields.number("value", cell.replace(",", "."))


def _value(cell: str, column: _Column) -> Any:
    """Return the value of the option that a cell states."""
    if column.kind is bool:
        return _FLAGS[fields.choice("value", cell.removesuffix(".0"), _FLAGS)]
    if column.kind is float:
        return _number(cell)
    if column.kind is Mapping:
        pairs = [item.partition("=") for item in _items(cell, ",(?=[^,]*=)")]
        if not all(map(all, pairs)):
            raise InputError(f"{quoted(cell)} is not of the form NAME=VALUE")
        return {name.strip(): value.strip() for name, _, value in pairs}
    if column.kind is Sequence:
        items = _items(cell, ";" if column.option == "missing" else ",")  # "-99,9" is one mark
        return list(map(_number, items)) if column.option == "site" else items
    return cell.replace(",", ".") if re.fullmatch(r"[0-9]+,[0-9]+ *%", cell) else cell


def _paths(cell: str, folder: Path) -> list[str]:
    """Return the files and globs in a cell as absolute names, for workers in other folders."""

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
    """Return the options of one station: those that are `common` to all, and its row's."""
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
            raise InputError("give either the site, or both the latitude and the longitude")
        options["site"] = list(place.values())
    return options


def _member(
    cells: Mapping[str, str],
    columns: Mapping[str, _Column],
    folder: Path,
    common: Mapping[str, Any],
) -> Member:
    """Return a row's station. If its options are refused, the member holds that refusal."""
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
            raise InputError('its cell in the column "files" is empty')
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
    """Evaluate a network. `options` are those of `network`, with None for one that is not given."""
    own = ["site", "shared", *COMPONENTS, *declared(StationOptions), *declared(MeasuredOptions)]
    common = {k: x for k, x in fields.table("options", options, own).items() if x is not None}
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
                raise InputError('a row has no name in the column "station"; give it one')
            if count > 1:
                raise InputError(
                    f"the station {quoted(name)} has {count} rows; give it one, with all its files"
                )
        if not members:
            raise InputError("the table has no station")
    with running(Settings(), run_options) as settings:
        return evaluate_network(members, settings, None if keep is None else Path(keep))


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
    """Evaluate each station of a network as `station` does, and the mean over the stations.

    Parameters
    ----------
    table : file, DataFrame, or dict of columns
        A row for each station, with the columns "station" and "files", and any option of
        `station`, like "class", "site" or "ghi_calibration". Other columns are labels. Files are
        looked for in the table's folder.
    shared : list of str, optional
        The sources that are one error at all the stations, like "calibration" or
        "GHI.calibration". The others are independent from station to station.
    keep : folder, optional
        Each station's summary is written here. A later run uses that summary, unless the station's
        data or options have changed.
    instrument_class, ghi, dni, dhi, site, by, night, response, learn, **options
        As for `station`. They apply wherever a row does not state its own.

    Returns
    -------
    xarray.Dataset
        The totals in kWh/m², like GHI_all and GHI_day, along `station`; and their means, like
        GHI_all_network. A station that failed has NaN, and its `reason`.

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
