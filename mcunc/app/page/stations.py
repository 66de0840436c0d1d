"""The forms of a station and of a calibration: their fields, their arguments, and their check.

Each field is a flag of `mcunc station` or `mcunc calibrate`, so that a command line can repeat what
the form did. A `subject` has the "kind" of form, the "files", and the "options" as they were typed.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

from mcunc.app.api.evaluating import running
from mcunc.app.api.measured import calibrate, read_radiometers, station
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, listed, quoted
from mcunc.base.fields import declared, flag_of
from mcunc.io import loading
from mcunc.io.records.files import Request, expand, peek
from mcunc.io.tables.text import decode, read_bytes
from mcunc.model.scenario.records import Data, Totals
from mcunc.model.scenario.settings import DataOptions, RunOptions, Settings
from mcunc.procedures.calibration.options import ProcedureOptions
from mcunc.procedures.stations.budget import responsivities, unanswered
from mcunc.procedures.stations.checking import CheckedData, check_data
from mcunc.procedures.stations.options import COMPONENTS, RadiometerOptions, StationOptions
from mcunc.report.document import Document, Line
from mcunc.report.result import Evaluation

Field = dict[str, Any]
Subject = Mapping[str, Any]
COMMANDS = {"station": "station", "calibration": "calibrate"}  # by the kind of form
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
_LAYOUT_KEYS = ("heading", "separator", "decimal", "sheet", "format")
_LINES, _LINE_LENGTH = 12, 300
_NO_SITE = (
    "The files state no site. Without one (--site), most quality tests are not run, gaps are not "
    "filled, and the night is summed too."
)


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
def form_fields(kind: str = "station") -> dict[str, Field]:
    """Return the fields of the form of a "station" or a "calibration", by key."""
    if kind == "station":
        form = fields_of(StationOptions)
        form["class"] = form.pop("instrument_class")
        form["no_fill"] = form.pop("fill")  # a form's box is ticked where its flag is given
        for name in COMPONENTS:
            form |= fields_of(RadiometerOptions, prefix=f"{name}_")
    else:
        form = fields_of(ProcedureOptions)
        form["instruments"] = _field(
            "--instruments", "a dropped .toml file that states the sources"
        )
    form["site"] = _field("--site", "degrees north and east, and metres", form="LAT,LON[,M]")
    for name in COMPONENTS:
        form[name] = _field(f"--{name}", "its heading, or its number", form="COLUMN")
    data_fields = fields_of(DataOptions, declared(DataOptions).keys() - {"axis"})
    return form | data_fields | fields_of(RunOptions, _RUN_KEYS)


def flags_of(typed: Mapping[str, Any], kind: str) -> list[tuple[str, str | None]]:
    """Return (flag, value) for each entry of the filled-in form. A list has an item per line."""
    flags: list[tuple[str, str | None]] = []
    for key, value in _stated(typed, form_fields(kind)).items():
        values = value if isinstance(value, list) else [None if value is True else value]
        flags += [(form_fields(kind)[key]["flag"], item) for item in values]
    return flags


def _stated(typed: Mapping[str, Any], form: Mapping[str, Field]) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for key, value in fields.table("options", typed, form).items():
        if form[key]["kind"] == "flag":
            stated[key] = fields.flag(key, value)
        elif form[key]["kind"] in ("list", "pairs"):
            stated[key] = [*filter(None, map(str.strip, fields.text(key, value).splitlines()))]
        else:
            stated[key] = fields.text(key, value).strip()
    if stated.get("by") and "all" not in stated["by"].lower():
        stated["by"] += ",all"  # or the first table would show only the last period
    return {key: value for key, value in stated.items() if value}


def _pair(field: Field, text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        raise InputError(f"{field['flag']}: {quoted(text)} is not of the form {field['form']}")
    return name, value


def _site(text: str) -> list[float]:
    if decimal_comma := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text):
        raise InputError(
            f"--site: cannot read {quoted(decimal_comma[0])}; write decimals with a point, and a "
            "space after a comma between numbers, like 35.05, -106.54"
        )
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            "--site: write the latitude and the longitude as numbers with a comma between them, "
            "like 35.05, -106.54 (south and west are negative)"
        ) from None


def form_arguments(typed: Mapping[str, Any], kind: str = "station") -> dict[str, Any]:
    """Return the keyword arguments of `mcunc.station` or `mcunc.calibrate` for a filled-in form."""
    form = form_fields(kind)
    stated = _stated(typed, form)
    for key in (key for key in stated if form[key]["kind"] == "pairs"):
        stated[key] = dict(_pair(form[key], text) for text in stated[key])
    stated |= {key: False for key in stated if form[key]["flag"].startswith("--no-")}
    if components := {name: stated.pop(name) for name in COMPONENTS if name in stated}:
        stated["columns"] = stated.get("columns", {}) | components
    if "site" in stated:
        stated["site"] = _site(stated["site"])
    if stated.get("timezone", "").upper() == "CST":
        raise InputError(
            '--timezone: "CST" has two meanings; give --timezone UTC-06:00 for North America, or '
            "--timezone UTC+08:00 for China"
        )
    if kind != "station":
        return stated
    if "no_fill" in stated:
        stated["fill"] = stated.pop("no_fill")
    for name in COMPONENTS:
        stated[name] = {k: stated.pop(f"{name}_{k}", None) for k in declared(RadiometerOptions)}
    if "by" in stated:
        stated["by"] = stated["by"].split(",")
    return {"instrument_class": stated.pop("class", None), **stated}


def evaluate_form(subject: Subject, progress: Callable[[float], None]) -> Evaluation:
    """Return the result of `mcunc.station` or `mcunc.calibrate` for a subject."""
    arguments = form_arguments(subject["options"], subject["kind"])
    if subject["kind"] == "station":
        return station(list(subject["files"]), **arguments, progress=progress)
    return calibrate(list(subject["files"]), **arguments, progress=progress)


class _DrawingBegan(BaseException):
    """Ends an evaluation whose input has passed every check."""


def _stop(share: float) -> None:
    raise _DrawingBegan


def _station_report(files: Sequence[str], stated: Mapping[str, Any]) -> CheckedData:
    radiometers = read_radiometers(stated["instrument_class"], *map(stated.get, COMPONENTS))
    data_options = {key: value for key, value in stated.items() if key in declared(DataOptions)}
    data = Data(list(files), **data_options, responsivities=responsivities(radiometers) or None)
    site, lacking = loading.as_site(stated.get("site")), partial(unanswered, radiometers)
    return check_data(Request(data, site=site, needs_light=True, unanswered=lacking))


def detected(subject: Subject) -> tuple[Document, Sequence[str], list[str]]:
    """Return a report of how the files are read, their headings, and any first lines to show.

    Raise InputError with what Run would refuse. For that, the evaluation itself is started, and is
    ended as soon as it draws. The options are first tried singly, so that all their faults are
    named.
    """
    stated, questions = form_arguments(subject["options"], subject["kind"]), Questions()
    for key in (key for key in _RUN_KEYS if key in stated):
        with questions.about(), running(Settings(), {key: stated[key]}):
            pass
    with questions.about():
        Totals(stated.get("by", "all"))
    checked = None
    if subject["kind"] == "station":
        with questions.about():
            checked = _station_report(subject["files"], stated)
    questions.ask()
    with suppress(_DrawingBegan):
        evaluate_form(subject, _stop)
    if checked is None:
        return first_look(subject)
    document = checked.document()
    if not any(entry.name == "site" and entry.use == "used" for entry in checked.ledger):
        document.warnings = [_NO_SITE, *document.warnings]
    return document, checked.headings, []


def first_look(subject: Subject) -> tuple[Document, Sequence[str], list[str]]:
    """Return a report on the first file, its headings and its first lines.

    They help the user to answer the questions of `detected`.
    """
    document, headings, lines = Document(""), list[str](), list[str]()
    data = Data(list(subject["files"][:1]))
    with suppress(InputError):
        stated = _stated(subject["options"], form_fields(subject["kind"]))
        data = replace(data, **{key: stated[key] for key in _LAYOUT_KEYS if key in stated})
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
