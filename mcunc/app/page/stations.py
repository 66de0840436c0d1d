"""Define, check and evaluate the web forms for a radiometric station and for a calibration.

Each form field corresponds to a flag of `mcunc station` or `mcunc calibrate`. A filled-in form is
passed around as a dict called `subject`. Its "kind" is "station" or "calibration", "files" lists
the data files, and "options" holds what the user typed.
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
    (
        "The files state no site (latitude and longitude). Without a site, most "
        "quality tests are not run, missing values are not filled, and the totals "
        "include the night"
    ),
    STATE_THE_SITE,
)


def _field(
    flag: str, about: str, choices: Sequence[str] = (), kind: str = "text", form: str = ""
) -> Field:
    """Return a dict that describes the web form's field for the command-line option `flag`.

    `about` is the help text, and `kind` is the type of field, such as "text" or "list". `form`
    shows the expected format, like "LAT,LON".
    """
    kind = "choice" if choices else kind
    return {"flag": flag, "about": about, "kind": kind, "choices": choices, "form": form}


def fields_of(
    table: type, keys: Collection[str] | None = None, prefix: str = ""
) -> dict[str, Field]:
    """Return {option name: description of its web form field} for the options in a TypedDict.

    `table` is the TypedDict. Only options that have a command-line flag are included, and only
    those in `keys` if it is given. `prefix`, like "ghi_", is put before each name.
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
    """Return {option name: field description} for the "station" or "calibration" web form."""
    if kind == "station":
        form = fields_of(StationOptions)
        form["class"] = form.pop("instrument_class")
        form["no_fill"] = form.pop("fill")  # a form's box is ticked where its flag is given
        for name in COMPONENTS:
            form |= fields_of(RadiometerOptions, prefix=f"{name}_")
    else:
        form = fields_of(ProcedureOptions)
        form["instruments"] = _field(
            "--instruments", ("an uploaded .toml file that states the sources of uncertainty")
        )
    form["site"] = _field("--site", "degrees north and east, and metres", form="LAT,LON[,M]")
    for name in COMPONENTS:
        form[name] = _field(f"--{name}", "its heading, or its number", form="COLUMN")
    data_fields = fields_of(DataOptions, declared(DataOptions).keys() - {"axis"})
    return form | data_fields | fields_of(RunOptions, _RUN_KEYS)


def flags_of(typed: Mapping[str, Any], kind: str) -> list[tuple[str, str | None]]:
    """Convert the values `typed` into a web form to command-line (flag, value) pairs.

    `kind` is "station" or "calibration". A field with several lines gives one pair for each line,
    and a ticked checkbox gives (flag, None).
    """
    flags: list[tuple[str, str | None]] = []
    for key, value in _stated(typed, form_fields(kind)).items():
        values = value if isinstance(value, list) else [None if value is True else value]
        if key == "site":  # the command takes only commas between the numbers
            values = [",".join(f"{number:.12g}" for number in read_site(value))]
        flags += [(form_fields(kind)[key]["flag"], item) for item in values]
    return flags


def _stated(typed: Mapping[str, Any], form: Mapping[str, Field]) -> dict[str, Any]:
    """Return {option name: value} for the fields of a web `form` that the user has filled in.

    A value is a text, a list of lines, or True for a ticked checkbox.
    """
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
    """Parse a text like "35.05, -106.54" as [latitude, longitude], with an optional elevation."""
    words = re.split(r"\s*[,;]\s*|\s+", text.replace("\u2212", "-"))
    # "47,8 12,5" has decimal commas, and "47,12" may be one number or two.
    if decimal_comma := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text):
        raise InputError(
            f"cannot read {quoted(decimal_comma[0])}; write decimals with a point. "
            "Separate the latitude and the longitude by a comma and a space, like 35.05, "
            "-106.54"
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
    """Validate the value `given` in the web form's field `key`, and return it as a Python argument.

    `kind` is "station" or "calibration". Raise InputError if the value is invalid. Other fields and
    the data files are not considered.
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
    """Validate each field of the filled-in web form `subject` separately.

    Return ({option name: value} for the valid fields, the names of the invalid fields). The error
    for each invalid field is added to `questions`.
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
    """Convert a web form's values to keyword arguments of `mcunc.station` or `mcunc.calibrate`."""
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
    """Evaluate a radiometric station's data `files`, as `mcunc.station` does.

    Before the evaluation starts, `on_read` is called with a summary of the data.
    """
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
    """An exception that stops an evaluation at the start of the Monte Carlo trials.

    It is used to check the user's input without computing a result.
    """


def _stop_at_first_draw(share: float) -> None:
    raise _DrawingBegan


def evaluate_form(
    subject: Subject, progress: Progress, on_read: OnRead = lambda summary: None
) -> Evaluation:
    """Evaluate the station or calibration that the filled-in web form `subject` describes.

    Raise one InputError that lists all the problems, both in the form and in the data files. For a
    station, `on_read` is called with a summary of the data.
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
    """Check the filled-in web form `subject` and its data files, without computing a result.

    Raise any InputError that the full evaluation would raise before its Monte Carlo trials. Even
    then, call `show` with three arguments: a report of how the files were read, the first file's
    column headings, and that file's first lines.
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
    """Return the first lines of the first file in `subject["files"]`, or [] if unreadable."""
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
    """Return (a short report on the columns, the column headings) of the first uploaded data file.

    `subject` is the filled-in web form, which lists the files.
    """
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
