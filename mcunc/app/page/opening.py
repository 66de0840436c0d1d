"""Read what the user types into the web page or uploads to it:
a measurement's description, or data files.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcunc.app.api.evaluating import load
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, located, message_of
from mcunc.io import loading
from mcunc.io.paths import confined, examples_folder, resolved, text_of
from mcunc.io.records.files import peek
from mcunc.io.scenarios import Loader, parse_toml, scenario_text
from mcunc.io.sheets.layout import as_page
from mcunc.io.sheets.vocabulary import STATED_HEADINGS
from mcunc.io.tables.cells import read_cells
from mcunc.io.tables.text import decode, read_bytes
from mcunc.io.tables.timestamps import NoTime
from mcunc.io.tables.workbooks.survey import column_letters
from mcunc.model.equations.expression import canonical, is_name, parse, split_equation
from mcunc.model.scenario.records import Data, LedgerEntry
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.system.assembly import ledger_of
from mcunc.procedures.stations.options import COMPONENTS
from mcunc.radiometry.models import Model, find_model

Draft = Mapping[str, Any]  # the keys of a scenario file, of which any may be wrong
_CONSTANTS = ("pi", "π")
_DOCUMENTS = (
    ".html",
    ".htm",
    ".md",
    ".pdf",
    ".doc",
    ".docx",
    ".rtf",
    ".png",
    ".jpg",
    ".jpeg",
    ".svg",
)
_MOST_OF_A_SERIES = 5  # After so many data files with like names, the rest are taken for data too.
_BEGINS_AS_NUMBER = re.compile(r"[-+±.,\s]*\d")
_MOST_ALONE = 50  # the most inputs that are read one by one
_MOST_LINES, _MOST_COLUMNS = 2500, 60  # the part of a sheet that is shown


def within(folder: Path) -> AbstractContextManager[None]:
    """Return a context manager that lets mcunc read files only in `folder` and in its own examples.

    An uploaded file then cannot make mcunc read other files on the computer.
    """
    return confined(folder, examples_folder())


def require_short(text: str) -> None:
    """Raise InputError if `text` exceeds the size limit for a scenario file."""
    if len(text) > limits.SCENARIO_BYTES:
        raise InputError(
            f"is larger than the limit of {limits.SCENARIO_BYTES // 10**6} MB for a "
            "scenario. Move long lists of values to a data file"
        )


def read_draft(text: str) -> dict[str, Any]:
    """Parse a scenario's TOML `text` into a dict. Only the size and the TOML syntax are checked."""
    require_short(text)
    return parse_toml(text.removeprefix("\ufeff"))


def _model(draft: Draft) -> Model | None:
    return find_model(draft["model"]) if "model" in draft else None


def _included(draft: Draft, folder: Path) -> Iterator[str]:
    for name in fields.texts("include", draft.get("include", ())):
        with within(folder):
            yield from Loader(instruments=True).file(resolved(name, folder)).inputs


def names_in(draft: Draft, folder: Path) -> dict[str, Any] | None:
    """List the quantities in the equations of a measurement that the user is still editing.

    `draft` is the description of the measurement, as a dict. Return None if an equation cannot be
    parsed. Otherwise return a dict with these keys:

        inputs    The input quantities that the equations use, like V and R in "G = V/R".
        lacking   Those input quantities that `draft` does not define yet.
        results   The quantities that the equations compute, like G.
        balances  The number of implicit equations, like "x + exp(x) = a".
    """
    try:
        model = _model(draft)
        texts = [model.equation] if model else []
        texts += fields.texts("equations", draft.get("equations", ()))[: limits.EQUATIONS]
        stated = {canonical(name): name for name in fields.table("inputs", draft.get("inputs", {}))}
        elsewhere = {*_included(draft, folder), *_CONSTANTS} - stated.keys()
        unknowns = list(map(canonical, fields.table("unknowns", draft.get("unknowns", {}))))
        used: dict[str, None] = {}
        results, balances = list(unknowns), 0
        for text in texts:
            left, right = split_equation(text)
            name = canonical(left)
            is_balance = not is_name(name) or bool(unknowns and name in (*stated, *results))
            taken = (*(parse(left).names if is_balance else ()), *parse(right).names)
            used |= {name: None for name in taken if name not in results and name not in elsewhere}
            results += [] if is_balance else [name]
            balances += is_balance
    except InputError:
        return None
    optional = model.defaults if model else {}
    return {
        "inputs": [stated.get(name, name) for name in used],
        "lacking": [name for name in used if name not in stated and name not in optional],
        "results": list(dict.fromkeys(results)),
        "balances": balances,
    }


def ledger_so_far(draft: Draft) -> list[LedgerEntry]:
    """Return a list of how each valid input and its sources of uncertainty were interpreted.

    `draft` is an unfinished scenario, given as a dict. Inputs that have errors are skipped.
    """
    if draft.keys() & {"correlations", "groups"} and "data" not in draft:
        with suppress(InputError):  # a half-typed correlation must still offer every source
            rest = {key: x for key, x in draft.items() if key not in ("correlations", "groups")}
            return list(ledger_of(Loader().document(rest, Path())))
    entries: list[LedgerEntry] = []
    with suppress(InputError):
        units = model.units if (model := _model(draft)) else {}
        for name, entry in [*fields.table("inputs", draft.get("inputs", {})).items()][:_MOST_ALONE]:
            if isinstance(entry, Mapping) and name in units:
                entry = {"unit": units[name], **entry}
            with suppress(InputError):
                alone = {"inputs": {name: entry}, "outputs": [name]}
                entries += ledger_of(Loader().document(alone, Path()))
    return entries


def example_text(name: str) -> str:
    """Return the text of the example `name` that comes with mcunc."""
    return text_of(name)


def file_text(name: str) -> str:
    """Return the text of the uploaded scenario file `name`."""
    with located(name):
        return decode(read_bytes(Path(name), limits.SCENARIO_BYTES))


def load_file(subject: Mapping[str, Any]) -> Scenario:
    """Load the uploaded file `subject["name"]` as a scenario.

    The other keys of `subject` are the user's options for a spreadsheet, such as "sheet" and
    "equation". "columns" is a list of texts like "divisor=4", which says that column 4 holds the
    divisors.
    """
    columns = {
        use: names for use, _, names in (x.partition("=") for x in subject.get("columns", ()))
    }
    layout = {key: subject.get(key) or None for key in ("sheet", "heading", "decimal")}
    equations = subject.get("equation", ())
    return load(subject["name"], equation=equations, columns=columns or None, **layout)


def as_toml(scenario: Scenario) -> str:
    """Return a scenario as TOML, with its data files named relative to the working folder."""
    return scenario_text(scenario, Path())


def with_remarks_as_notes(scenario: Scenario, name: str) -> Scenario:
    """Return a copy of `scenario` in which each warning from reading the file `name` is a note.

    This keeps the warnings when the scenario is written as TOML, which stores only notes. Each new
    note starts like "Of budget.xlsx, before any edit:".
    """
    remarks = [*scenario.warnings, *(scenario.notes if is_translated(name) else ())]
    notes = [f"Of {name}, before any edit: {message_of(x).statement or x}" for x in remarks]
    return replace(scenario, notes=notes + [x for x in scenario.notes if x not in remarks])


def as_editable(scenario: Scenario, *, is_sum: bool) -> tuple[Scenario, list[str]]:
    """Prepare an uncertainty budget that was read from a spreadsheet for editing on the web page.

    Return (the budget, warnings). The warnings tell the user which numbers will not be updated when
    an estimate is edited. `is_sum` is True if the spreadsheet has no measurement equation.
    """
    # Where possible, an uncertainty that the sheet gave in % is written in % again, so that it
    # scales with an edited estimate.
    relative = [e for e in scenario.ledger if e.use == "source" and "is relative to" in e.detail]
    fixed = []
    if is_sum:
        fixed = [
            (
                "The sensitivities and uncertainties are fixed at the sheet's values, even "
                "those that the sheet gave in %. They do not change when you edit an "
                "estimate."
            ),
            ("To change an estimate, open the sheet again and give its equation first."),
        ]
    elif len(relative) > len(scenario.shares):
        fixed = [
            (
                "Some uncertainties that the sheet gave in % were converted to absolute "
                "numbers. Those numbers are fixed, so update them yourself if you edit an "
                "estimate."
            )
        ]
    return scenario.with_shares(scenario.inputs), fixed


def named_files(draft: Draft) -> Iterator[tuple[Any, Any]]:
    """Find the file names in `draft`, a scenario given as nested dicts and lists.

    For each name, yield (container, key) such that `container[key]` is the name. The caller can
    then replace it.
    """
    data, inputs = draft.get("data"), draft.get("inputs")
    entries = inputs.values() if isinstance(inputs, Mapping) else ()
    for holder, key in [(draft, "include"), (data, "files"), *((e, "from") for e in entries)]:
        named = holder.get(key) if isinstance(holder, Mapping) else None
        if isinstance(named, str):
            yield holder, key
        elif isinstance(named, list):
            yield from ((named, n) for n, item in enumerate(named) if isinstance(item, str))


def _is_mostly_digits(line: str) -> bool:
    return 2 * len(re.findall("[0-9]", line)) > len(re.sub(r"\s", "", line))


def _has_records(name: str) -> bool:
    """Return True if the file `name` seems to hold time stamps or solar irradiances.

    Raise InputError if the file cannot be opened.
    """
    (_, file, _), _ = peek(Data([name]))
    try:
        if not any(file.identify(component, Data()).columns for component in COMPONENTS):
            file.stamps()
    except InputError as error:  # Any other question, such as which of two times, is about records.
        return not isinstance(error, NoTime)
    return True


def _kind_of_table(name: str) -> str:
    """Guess what an uploaded file holds, when its headings are not those of an uncertainty budget.

    Return "data" for measured data, "sheet" for a spreadsheet that may still be a budget, or
    "unclear" for any other table of numbers. Raise InputError if the file holds no table of
    numbers.
    """
    path = Path(name)
    if path.suffix.lower() in _DOCUMENTS:
        raise InputError(
            "is a document or a picture, so it is neither a budget nor a station's data"
        )
    if path.stat().st_size > limits.SHEET_BYTES:
        return "data"
    try:
        if _has_records(name):
            return "data"
    except InputError as error:
        if not message_of(error).remedies:
            raise
        if message_of(error).remedies[0].keys == "sheet":
            return "data"  # The form asks which worksheet to read.
    if path.suffix.lower() == ".zip":
        raise InputError(
            "is a zip file, and mcunc reads a zip file only if it holds a station's data. If it "
            "holds a budget, unpack it and drop its files"
        )
    rows = [row for lines in _pages(name).values() for row in lines[:_MOST_LINES]]
    if is_sheet(name) and sum(any(map(_BEGINS_AS_NUMBER.match, row)) for row in rows) > 1:
        return "sheet"
    if sum(_is_mostly_digits("".join(row)) for row in rows) > 2:
        return "unclear"
    raise InputError("has no table of numbers, so it is neither a budget nor a station's data")


def _kind_of(name: str) -> str:
    """Return what the uploaded file `name` holds, or raise InputError if mcunc cannot use it.

    The answer is "scenario", "sheet" (a budget in a spreadsheet), "data" (measured data), "other"
    (a saved result or another program's budget) or "unclear" (some other table of numbers).
    """
    if not Path(name).stat().st_size:
        raise InputError("is empty, so it is not a scenario, a sheet or a station's data")
    if Path(name).suffix.lower() == ".toml":
        try:
            keys = read_draft(file_text(name)).keys()
        except InputError:
            return "scenario"  # the editor shows the mistake
        if not keys & {"equations", "model", "inputs", "outputs", "include", "fit", "data"}:
            raise InputError("has no equations and no inputs, so it is not a scenario")
        return "scenario"
    if loading.holds_data(name):
        return _kind_of_table(name)
    if is_sheet(name):
        read_cells(
            read_bytes(Path(name), limits.SHEET_BYTES), limits.SHEET_BYTES
        )  # or it is damaged
        return "sheet"
    try:
        load(name)
    except InputError as error:
        if not message_of(error).remedies:  # A question is asked in the file's own view.
            raise
    return "other"


def _unreferenced(names: Sequence[str]) -> list[str]:
    """Return the file `names`, except those to which a scenario file in the same list refers."""
    patterns = []
    for name in (name for name in names if Path(name).suffix.lower() == ".toml"):
        with suppress(InputError):
            named = named_files(read_draft(file_text(name)))
            patterns += [re.split(r"[/\\]", holder[key])[-1] or "." for holder, key in named]
    return [
        n for n in names if not any(n == p or (p != "." and Path(n).match(p)) for p in patterns)
    ]


def sort_files(names: Sequence[str]) -> tuple[str, list[str], list[str]]:
    """Choose which of the uploaded files `names` the web page opens.

    Return (their kind, their names, sentences that say why other files are not opened). The kind is
    "scenario", "sheet" (a budget in a spreadsheet), "data" (measured data) or "other" (a saved
    result or another program's budget). Raise InputError if no file can be used.
    """
    by_kind: dict[str, list[str]] = {}
    unopened, data_in_series = [], Counter[str]()
    for name in _unreferenced(names) or names:
        series = re.sub(r"\d+", "0", name)  # the same for all of a year's daily files
        try:
            with located(name):
                kind = "data" if data_in_series[series] >= _MOST_OF_A_SERIES else _kind_of(name)
        except InputError as error:
            unopened.append(f"{str(error).removesuffix('.')}.")
            continue
        by_kind.setdefault(kind, []).append(name)
        data_in_series[series] += kind == "data"
    if not by_kind:
        raise InputError("\n".join(unopened))
    # A result may come with its data, and a station's data with a calibration file.
    has_result = any(Path(name).suffix.lower() == ".json" for name in by_kind.get("other", ()))
    order = ("other",) if has_result else ("data", "scenario", "other", "sheet", "unclear")
    kind = next(kind for kind in order if kind in by_kind)
    is_data = kind in ("data", "unclear")
    chosen = by_kind[kind] if is_data else by_kind[kind][:1]
    companions = by_kind.get("scenario" if is_data else "data", [])
    why = (
        "has no times or irradiances that mcunc recognises, and is left out"
        if is_data
        else ("is not opened, since one budget is opened at a time. Open that file separately")
    )
    left = (name for name in itertools.chain(*by_kind.values()) if name not in chosen + companions)
    return "data" if is_data else kind, chosen, unopened + [f"{name} {why}." for name in left]


def is_translated(name: str) -> bool:
    """Return True if the file `name` is not in one of mcunc's own formats: .toml, .json or .nc."""
    return Path(name).suffix.lower() not in (".json", ".nc", ".toml")


def is_sheet(name: str) -> bool:
    """Return True if the file or example `name` is a table or a workbook."""
    return loading.is_sheet(loading.locate(name))


def _pages(name: str) -> dict[str, list[list[str]]]:
    """Return {worksheet name: rows of cells} for the file `name`, or {} if it is unreadable."""
    with suppress(InputError):
        cells = read_cells(read_bytes(Path(name), limits.SHEET_BYTES), limits.SHEET_BYTES)
        return {page.name: page.lines for page in map(as_page, cells)}
    return {}


def sheet_as_read(name: str, sheet: str | None, ledger: Sequence[LedgerEntry]) -> dict[str, Any]:
    """Return the cells of the spreadsheet `name` as a dict,
    so that the web page can show how its budget was read.

    `sheet` names the worksheet, and `ledger` lists how mcunc used each row and column.
    """
    has_cells = is_sheet(name)
    pages = _pages(str(loading.locate(name))) if has_cells else {}
    others = {match[1] for e in ledger if (match := re.match(r'sheet "(.*?)"(?:,|$)', e.place))}
    chosen = [page for page in pages if page == sheet] or [p for p in pages if p not in others]
    about = {"is_sheet": has_cells, "worksheets": list(pages), "uses": list(STATED_HEADINGS)}
    if len(chosen) != 1:
        return about | {"columns": [], "rows": []}
    lines = pages[chosen[0]][:_MOST_LINES]
    width = max(map(len, lines), default=0)
    down = [f"line {n + 1}" for n in range(len(lines))]
    across = [f"column {column_letters(n)}" for n in range(width)]
    if any(entry.use == "source" and entry.place in across for entry in ledger):
        lines = [list(cells) for cells in itertools.zip_longest(*lines, fillvalue="")]
        down, across = across, down
    rows = zip(down, lines, strict=True)
    return about | {
        "columns": across[:_MOST_COLUMNS],
        "rows": [{"place": at, "cells": cells[:_MOST_COLUMNS]} for at, cells in rows if any(cells)],
    }
