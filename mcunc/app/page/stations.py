"""The forms of a station and of a calibration: their fields, their arguments, and their check.

Each field is a flag of `mcunc station` or `mcunc calibrate`, so that a command line can repeat what
the form did. A `subject` has the "kind" of form, the "files", and the "options" as they were typed.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from mcunc.app.api.evaluating import running
from mcunc.app.api.measured import calibrate, read_station
from mcunc.base import fields, limits
from mcunc.base.errors import (
    InputError,
    Questions,
    Remedy,
    flag_of,
    listed,
    message_of,
    question,
    quoted,
)
from mcunc.base.fields import declared
from mcunc.io import loading
from mcunc.io.records.files import expand, peek
from mcunc.io.tables.cells import read_cells
from mcunc.io.tables.text import decode, read_bytes
from mcunc.io.tables.workbooks.reading import is_workbook
from mcunc.model.scenario.records import Data, Totals, named
from mcunc.model.scenario.scenario import Input
from mcunc.model.scenario.settings import DataOptions, RunOptions, Settings
from mcunc.model.units.units import W_PER_M2
from mcunc.procedures.calibration.options import ProcedureOptions
from mcunc.procedures.stations.budget import read_radiometer
from mcunc.procedures.stations.checking import CheckedData, summarise_records
from mcunc.procedures.stations.evaluate import (
    evaluate_station,
    later_calibrations,
    read_station_records,
    station_data,
)
from mcunc.procedures.stations.options import COMPONENTS, RadiometerOptions, StationOptions
from mcunc.radiometry.instruments import Instrument
from mcunc.radiometry.quality.findings import STATE_THE_SITE
from mcunc.report.document import Document, Line
from mcunc.report.result import Evaluation

Field = dict[str, Any]
Subject = Mapping[str, Any]
Progress = Callable[[float], None]
OnRead = Callable[[CheckedData], None]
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
_LINES, _LINE_LENGTH = 60, 300  # the part of the first file that is shown
_NO_SITE = question(
    "The files state no site. Without one, most quality tests are not run, gaps are not filled, "
    "and the night is summed too",
    STATE_THE_SITE,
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
        if key == "site":  # the command takes only commas between the numbers
            values = [",".join(f"{number:.12g}" for number in read_site(value))]
        flags += [(form_fields(kind)[key]["flag"], item) for item in values]
    return flags


def _stated(typed: Mapping[str, Any], form: Mapping[str, Field]) -> dict[str, Any]:
    """Return the entries that are filled in, each as a text, a list of lines, or True."""
    stated: dict[str, Any] = {}
    for key, value in fields.table("options", typed, form).items():
        if form[key]["kind"] == "flag":
            stated[key] = fields.flag(key, value)
        elif form[key]["kind"] in ("list", "pairs"):
            stated[key] = [*filter(None, map(str.strip, fields.text(key, value).splitlines()))]
        else:
            stated[key] = fields.text(key, value).strip()
    if stated.get("by") and "all" not in stated["by"].lower():
        stated["by"] += ",all"  # otherwise the first table would show only the last period
    return {key: value for key, value in stated.items() if value}


def _pair(field: Field, text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        raise InputError(f"{quoted(text)} is not of the form {field['form']}")
    return name, value


def read_site(text: str) -> list[float]:
    """Return the numbers of a site, which commas, semicolons or spaces may separate."""
    words = re.split(r"\s*[,;]\s*|\s+", text.replace("\u2212", "-"))
    # "47,8 12,5" has decimal commas, and "47,12" may be one number or two.
    if decimal_comma := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text):
        raise InputError(
            f"cannot read {quoted(decimal_comma[0])}; write decimals with a point, and a "
            "space after a comma between numbers, like 35.05, -106.54"
        )
    # "47 48 12" may be degrees and minutes, so spaces separate only numbers with decimals.
    is_clear = re.search("[,;]", text) or all("." in word for word in words[:2])
    if is_clear and len(words) in (2, 3):
        with suppress(ValueError):
            return [float(word) for word in words]
    raise InputError(
        "write the latitude and the longitude as decimal degrees with a comma between them, "
        "like 35.05, -106.54 (south and west are negative)"
    )


def _entry(key: str, given: Any, kind: str) -> Any:
    """Return one entry of a form as its keyword argument.

    Raise InputError if it is wrong by itself.
    """
    field, (component, _, of_radiometer) = form_fields(kind)[key], key.partition("_")
    if field["kind"] == "pairs":
        given = dict(_pair(field, text) for text in given)
    if field["flag"].startswith("--no-"):
        return False
    if key == "site":
        loading.as_site(given := read_site(given))
    elif key == "by":
        Totals(given := given.split(","))
    elif key == "timezone" and given.upper() == "CST":
        america = Remedy("for North America, use its offset", key, value="UTC-06:00")
        china = Remedy("for China, use its offset", key, value="UTC+08:00")
        raise InputError(question('"CST" is the name of two time zones', america, china))
    elif key in _RUN_KEYS:
        Settings().updated(**{key: given})
    elif key in declared(DataOptions):
        Data(**{key: given})
    elif key in declared(ProcedureOptions) and (
        check := declared(ProcedureOptions)[key].option.check
    ):
        check(key, given)
    elif component in COMPONENTS and of_radiometer in ("responsivity", "logged_with"):
        fields.positive(key, given)
    elif of_radiometer == "calibration" and "%" not in given:
        read_radiometer({"calibration": given})
    elif component in COMPONENTS and of_radiometer:
        Instrument.read("G", {"class": "A", of_radiometer: given}, Input(1, unit=W_PER_M2))
    return given


def _entries(subject: Subject, questions: Questions) -> tuple[dict[str, Any], set[str]]:
    """Return the entries that are right by themselves, and the keys of the others.

    Each wrong entry adds a question to `questions`, with its own field as the remedy.
    """
    stated, entries = _stated(subject["options"], form_fields(subject["kind"])), {}
    for key, given in stated.items():
        with questions.about():
            try:
                entries[key] = _entry(key, given, subject["kind"])
            except InputError as error:
                if message_of(error).remedies:
                    raise
                text = re.sub(rf'^"(?:{key}|{key.partition("_")[2]})"', "this entry", str(error))
                raise InputError(question(text, Remedy("", key))) from None
    return entries, stated.keys() - entries.keys()


def _arguments(entries: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """Return the keyword arguments of `mcunc.station` or `mcunc.calibrate` for a form's entries."""
    arguments = dict(entries)
    if components := {name: arguments.pop(name) for name in COMPONENTS if name in arguments}:
        arguments["columns"] = arguments.get("columns", {}) | components
    if kind != "station":
        return arguments
    if "no_fill" in arguments:
        arguments["fill"] = arguments.pop("no_fill")
    for name in COMPONENTS:
        keys = declared(RadiometerOptions)
        arguments[name] = {key: arguments.pop(f"{name}_{key}", None) for key in keys}
    return {"instrument_class": arguments.pop("class", None), **arguments}


def _evaluate_station(
    files: Sequence[str], arguments: Mapping[str, Any], progress: Progress, on_read: OnRead
) -> Evaluation:
    """Evaluate a station as `mcunc.station` does, and tell `on_read` what the files held."""
    station = read_station(list(files), arguments)
    records = read_station_records(station)
    warnings = [*records.warnings, *later_calibrations(station.radiometers, records)]
    warnings += [] if records.site else [_NO_SITE]
    summary = summarise_records(records, list(COMPONENTS), named(station.request.data))
    on_read(replace(summary, warnings=tuple(warnings)))
    options = {key: arguments[key] for key in _RUN_KEYS if key in arguments}
    with running(Settings(), {**options, "progress": progress}) as settings:
        return evaluate_station(station, settings, records)


class _DrawingBegan(BaseException):
    """Ends an evaluation whose input has passed every check."""


def _stop_at_first_draw(share: float) -> None:
    raise _DrawingBegan


def evaluate_form(
    subject: Subject, progress: Progress, on_read: OnRead = lambda summary: None
) -> Evaluation:
    """Return the result of a form, or raise one InputError with all its questions.

    Run and the form's check both call this. If some entries are wrong, the files are still read
    with the others, so that their questions are asked in the same round.
    """
    questions = Questions()
    entries, wrong = _entries(subject, questions)
    arguments = _arguments(entries, subject["kind"])
    progress = _stop_at_first_draw if wrong else progress
    try:
        if subject["kind"] == "station":
            return _evaluate_station(subject["files"], arguments, progress, on_read)
        return calibrate(list(subject["files"]), **arguments, progress=progress)
    except InputError as error:
        for part in error.parts or [error]:
            keys = {key for remedy in message_of(part).remedies[:1] for key in remedy.all_keys}
            if not keys & wrong:  # otherwise the question comes from leaving a wrong entry out
                questions.errors.setdefault(str(part), part)
    except _DrawingBegan:
        if not wrong:
            raise
    raise questions.whole()


def check_form(
    subject: Subject, show: Callable[[Document, Sequence[str], list[str]], None]
) -> None:
    """Raise the InputError that Run would, by starting the evaluation and ending it as it draws.

    In either case, `show` gets a report of how the files were read, the headings of the first file,
    and its first lines.
    """
    summaries: list[CheckedData] = []
    try:
        with suppress(_DrawingBegan):
            evaluate_form(subject, _stop_at_first_draw, summaries.append)
    finally:
        if summaries:
            document, headings = summaries[0].document(), summaries[0].headings
        else:
            document, headings = _first_look(subject)
        show(document, headings, _first_lines(subject))


def _first_lines(subject: Subject) -> list[str]:
    """Return the first lines of the first file, or none if it is neither a text nor a workbook."""
    with suppress(InputError):
        content = read_bytes(expand(subject["files"][:1])[0], limits.DATA_BYTES)
        if is_workbook(content):
            sheets, chosen = read_cells(content, limits.DATA_BYTES), subject["options"].get("sheet")
            text = max(sheets, key=lambda x: (x.sheet == chosen, x.text.count("\n"))).text
        else:
            text = decode(content)
        return [line[:_LINE_LENGTH] for line in text[:100_000].splitlines()[:_LINES]]
    return []


def _first_look(subject: Subject) -> tuple[Document, Sequence[str]]:
    """Return a report on the columns of the first file, and its headings."""
    document, data = Document(""), Data(list(subject["files"][:1]))
    with suppress(InputError):
        entries = _entries(subject, Questions())[0]
        data = replace(data, **{key: entries[key] for key in _LAYOUT_KEYS if key in entries})
        if subject["kind"] == "station":  # A responsivity makes the reader prefer a raw signal.
            station = read_station(data.files, _arguments(entries, "station"))
            data = replace(data, responsivities=station_data(station).responsivities)
        (_, file, _), _ = peek(data)
        identified = [
            f"{quoted(file.headings[found[0]])} is {name.upper()}"
            for name in COMPONENTS
            if name not in entries and len(found := file.identify(name, data).columns) == 1
        ]
        if identified:
            document.lead.append(Line(f"By the headings, {listed(identified)}."))
        document.notes.append(
            f"The format is {quoted(file.format)}, and the columns are {listed(file.headings)}."
        )
        return document, file.headings
    return document, []
