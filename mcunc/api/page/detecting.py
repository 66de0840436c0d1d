"""What a station's files hold, before they are run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from mcunc.api.measured import read_radiometers
from mcunc.api.page.stations import station_arguments
from mcunc.base import limits
from mcunc.base.errors import InputError, listed, quoted
from mcunc.base.options import declared
from mcunc.display.document import Document, Line
from mcunc.io import loading
from mcunc.io.records.files import Request, expand, peek
from mcunc.io.tables.text import decode, read_bytes
from mcunc.scenario.options import DataOptions
from mcunc.scenario.records import Data
from mcunc.stations.budget import responsivities, unanswered
from mcunc.stations.checking import check_data
from mcunc.stations.options import COMPONENTS

_LINES, _LINE_LENGTH = 12, 300


def detected(files: Sequence[str], typed: Mapping[str, Any]) -> tuple[Document, Sequence[str]]:
    """With the columns' headings. It refuses with all that the run would ask."""
    stated = station_arguments(typed)
    radiometers = read_radiometers(stated["instrument_class"], *map(stated.get, COMPONENTS))
    of_data = {key: value for key, value in stated.items() if key in declared(DataOptions)}
    data = Data(list(files), **of_data, responsivities=responsivities(radiometers) or None)
    site, lacking = loading.as_site(stated.get("site")), partial(unanswered, radiometers)
    checked = check_data(Request(data, site=site, needs_light=True, unanswered=lacking))
    return checked.document(), checked.headings


def first_look(files: Sequence[str]) -> tuple[Document, Sequence[str], list[str]]:
    """For whoever must answer: what the first file tells unaided, its headings, its first lines."""
    document, headings, lines = Document(""), list[str](), list[str]()
    data = Data(list(files[:1]))
    with suppress(InputError):
        text = decode(read_bytes(expand(data.files)[0], limits.DATA_BYTES))
        lines = [line[:_LINE_LENGTH] for line in text[:100_000].splitlines()[:_LINES]]
    with suppress(InputError):
        (_, file, _), _ = peek(data)
        headings = list(file.headings)
        found = [
            f"{quoted(headings[columns[0]])} is {name.upper()}"
            for name in COMPONENTS
            if len(columns := file.identify(name, data).columns) == 1
        ]
        document.lead += [Line(f"By the headings, {listed(found)}.")] * bool(found)
        document.notes.append(f"Read as {file.format}. Its columns: {listed(headings)}.")
    return document, headings, lines
