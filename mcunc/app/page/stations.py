"""The station form: its fields, the arguments that they give, and a preview of the files.

Each field is a flag of `mcunc station`, so that a command line can repeat what the form did.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

from mcunc.app.api.measured import read_radiometers, station
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, listed, quoted
from mcunc.base.fields import declared, flag_of
from mcunc.io import loading
from mcunc.io.records.files import Request, expand, peek
from mcunc.io.tables.text import decode, read_bytes
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.settings import DataOptions, RunOptions
from mcunc.procedures.stations.budget import responsivities, unanswered
from mcunc.procedures.stations.checking import check_data
from mcunc.procedures.stations.options import COMPONENTS, RadiometerOptions, StationOptions
from mcunc.report.document import Document, Line
from mcunc.report.result import Evaluation

Field = dict[str, Any]
_KINDS: dict[object, str] = {bool: "flag", Sequence: "list", Mapping: "pairs"}
_RUN_KEYS = (
    "coverage",
    "digits",
    "tolerance",
    "interval",
    "k",
    "truncate_dof",
    "quantiles",
    "trials",
    "seed",
)
_LINES, _LINE_LENGTH = 12, 300


def _field(
    flag: str, about: str, choices: Sequence[str] = (), kind: str = "text", form: str = ""
) -> Field:
    """Describe one field. The flag of a "list" or of "pairs" is repeated for each item."""
    kind = "choice" if choices else kind
    return {"flag": flag, "about": about, "kind": kind, "choices": choices, "form": form}


def fields_of(
    table: type, keys: Collection[str] | None = None, prefix: str = ""
) -> dict[str, Field]:
    """Return a field for each option of the TypedDict `table` that has a flag.

    `keys` limits the options, and `prefix` goes before each name and flag.
    """
    return {
        prefix + key: _field(
            option.flag or flag_of(prefix + key),
            option.about,
            choices,
            _KINDS.get(kind, "text"),
            option.metavar,
        )
        for key, (option, kind, choices) in declared(table).items()
        if option.flag is not None and (keys is None or key in keys)
    }


@cache
def station_fields() -> dict[str, Field]:
    """Return the fields of the station form, by key."""
    form = fields_of(StationOptions)
    form["class"] = form.pop("instrument_class")
    form["no_fill"] = form.pop("fill")  # a form's box is ticked where its flag is given
    form["site"] = _field("--site", "degrees north and east, and metres", form="LAT,LON[,M]")
    for name in COMPONENTS:
        form[name] = _field(f"--{name}", "its heading, or its number", form="COLUMN")
        form |= fields_of(RadiometerOptions, prefix=f"{name}_")
    data_fields = fields_of(DataOptions, declared(DataOptions).keys() - {"axis"})
    return form | data_fields | fields_of(RunOptions, _RUN_KEYS)


def flags_of(typed: Mapping[str, Any]) -> list[tuple[str, str | None]]:
    """Return (flag, value) for each entry of the filled-in form. A list has an item per line."""
    flags: list[tuple[str, str | None]] = []
    for key, value in _stated(typed).items():
        flag = station_fields()[key]["flag"]
        values = value if isinstance(value, list) else [None if value is True else value]
        flags += [(flag, item) for item in values]
    return flags


def _stated(typed: Mapping[str, Any]) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for key, value in fields.table("options", typed, station_fields()).items():
        kind = station_fields()[key]["kind"]
        if kind == "flag":
            stated[key] = fields.flag(key, value)
        elif kind in ("list", "pairs"):
            stated[key] = [*filter(None, map(str.strip, fields.text(key, value).splitlines()))]
        else:
            stated[key] = fields.text(key, value).strip()
    return {key: value for key, value in stated.items() if value}


def _pair(key: str, text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        field = station_fields()[key]
        raise InputError(f"{field['flag']}: {quoted(text)} is not of the form {field['form']}")
    return name, value


def _site(text: str) -> list[float]:
    if decimal_comma := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text):
        raise InputError(
            f"--site: cannot read {quoted(decimal_comma[0])}; write decimals with a point, and a "
            f"space "
            "after a comma between numbers, like 35.05, -106.54"
        )
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            "--site: write the latitude and the longitude with decimal points, like 35.05, -106.54"
        ) from None


def station_arguments(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of `mcunc.station` for the filled-in form."""
    stated = _stated(typed)
    for key in (key for key in stated if station_fields()[key]["kind"] == "pairs"):
        stated[key] = dict(_pair(key, text) for text in stated[key])
    stated |= {key: False for key in stated if station_fields()[key]["flag"].startswith("--no-")}
    if "no_fill" in stated:
        stated["fill"] = stated.pop("no_fill")
    if components := {name: stated.pop(name) for name in COMPONENTS if name in stated}:
        stated["columns"] = stated.get("columns", {}) | components
    for name in COMPONENTS:
        stated[name] = {k: stated.pop(f"{name}_{k}", None) for k in declared(RadiometerOptions)}
    if "site" in stated:
        stated["site"] = _site(stated["site"])
    if "by" in stated:
        stated["by"] = stated["by"].split(",")
    return {"instrument_class": stated.pop("class", None), **stated}


def evaluate_station(
    files: Sequence[str], typed: Mapping[str, Any], progress: Callable[[float], None]
) -> Evaluation:
    """Return the result of `mcunc.station` for the dropped files and the filled-in form."""
    return station(list(files), **station_arguments(typed), progress=progress)


def detected(files: Sequence[str], typed: Mapping[str, Any]) -> tuple[Document, Sequence[str]]:
    """Return a report of how the files are read, and the headings of their columns.

    Raise InputError with every question that the evaluation would ask.
    """
    stated = station_arguments(typed)
    radiometers = read_radiometers(stated["instrument_class"], *map(stated.get, COMPONENTS))
    data_options = {key: value for key, value in stated.items() if key in declared(DataOptions)}
    data = Data(list(files), **data_options, responsivities=responsivities(radiometers) or None)
    site, lacking = loading.as_site(stated.get("site")), partial(unanswered, radiometers)
    checked = check_data(Request(data, site=site, needs_light=True, unanswered=lacking))
    return checked.document(), checked.headings


def first_look(files: Sequence[str]) -> tuple[Document, Sequence[str], list[str]]:
    """Return a report on the first file, its headings and its first lines.

    They help the user to answer the questions of `detected`.
    """
    document, headings, lines = Document(""), list[str](), list[str]()
    data = Data(list(files[:1]))
    with suppress(InputError):
        text = decode(read_bytes(expand(data.files)[0], limits.DATA_BYTES))
        lines = [line[:_LINE_LENGTH] for line in text[:100_000].splitlines()[:_LINES]]
    with suppress(InputError):
        (_, file, _), _ = peek(data)
        headings = list(file.headings)
        identified = [
            f"{quoted(headings[columns[0]])} is {name.upper()}"
            for name in COMPONENTS
            if len(columns := file.identify(name, data).columns) == 1
        ]
        if identified:
            document.lead.append(Line(f"By the headings, {listed(identified)}."))
        document.notes.append(f"Read as {file.format}. Its columns: {listed(headings)}.")
    return document, headings, lines
