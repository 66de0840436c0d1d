"""Read and write scenarios as TOML files.

A scenario file may refer to others. The key "include" copies another file's inputs, and the key
"from" makes an input the result of another scenario. When a scenario is written, the scenarios that
it refers to are copied into the one file.

Files of suncal and of the NIST Uncertainty Machine are recognised here, and are converted by the
package `mcunc.io.peers`.
"""

import glob
import hashlib
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, distinct, located, quoted, unknown
from mcunc.base.version import FORMAT
from mcunc.io.paths import EXAMPLE, checksum_of, reachable, resolved, shipped
from mcunc.io.tables.cells import read_cells
from mcunc.io.tables.numerals import GAP_MARKS
from mcunc.io.tables.table import DataTable, read_table, split_heading
from mcunc.io.tables.text import decode, read_bytes
from mcunc.model.distributions.scipy_stats import Unnamed
from mcunc.model.equations.expression import canonical, parse, parse_equation, split_equation
from mcunc.model.scenario.correlation import (
    ErrorCorrelation,
)
from mcunc.model.scenario.identity import Identities
from mcunc.model.scenario.records import Data, Fit, Site, Totals
from mcunc.model.scenario.scenario import Chain, Check, Correlation, Group, Input, Output, Scenario
from mcunc.model.scenario.settings import STORED_KEYS, Settings
from mcunc.model.scenario.shorthand import SOURCE_KEYS, column_of_samples
from mcunc.model.scenario.source import REPORT_KEYS, Size, Source, read_size
from mcunc.model.scenario.unknowns import read_unknowns
from mcunc.model.system.values import convert
from mcunc.model.units.units import W_PER_M2, parse_unit, try_unit
from mcunc.radiometry import instruments, models

NIST, SUNCAL = "nist", "suncal"
_KEYS = (
    *("format", "title", "notes", "equations", "model", "include", "inputs", "outputs"),
    *("correlations", "groups", "checks", "run", "data", "site", "totals", "fit", "identity"),
    *("unknowns", "convert_units", "fields"),
)
_PLAIN_KEYS = ("label", *REPORT_KEYS, "value", "column", "unit", "origin")
_INPUT_KEYS = (*_PLAIN_KEYS, "sources", "from", "output", "given", "instrument", "logger")


def parse_toml(text: str) -> dict[str, Any]:
    """Return TOML `text` as a dict.

    If it is invalid, raise InputError with a hint at the likely mistake.
    """
    try:
        return tomllib.loads(text)
    except (RecursionError, MemoryError):
        raise InputError(
            "has lists or tables that are nested too deeply to be read. Use fewer levels of "
            "brackets"
        ) from None
    except ValueError as error:
        place = re.search(r"line ([0-9]+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = ". Correct the file. A scenario file has lines like: value = 1.5"
        if re.search("[“”„‘’\u00a0]", line):
            hint = "; use straight quotes and plain spaces"
        elif re.search(r"= *-?[0-9]+,[0-9]", line):
            hint = "; write decimals with a point"
        elif re.search(r"= *[^\"'\[{]*[%A-Za-z]", line):
            hint = '; text and percentages go in quotes, like "2%"'
        elif "\\" in line:
            hint = "; write paths with / or in single quotes"
        excerpt = f": {line[:80]}" if line else ""
        raise InputError(f"is not valid TOML: {error}{excerpt}{hint}") from None


def require_known_format(stated: object) -> None:
    """Raise InputError if a file was written in a newer format than this mcunc can read.

    `stated` is the version number under the file's key "format".
    """
    if fields.whole("format", stated, 1, 10**9) > FORMAT:
        raise InputError(
            f"is in format {stated}, which only a newer version of mcunc can read; upgrade mcunc"
        )


def program_of(text: str, path: Path) -> str | None:
    """Return which other uncertainty program saved a file: "suncal", "nist" or None.

    "nist" means the NIST Uncertainty Machine. The file's `text` is examined first. The suffix of
    `path` is used only if the text does not show the program.
    """

    def has(start: str) -> bool:
        return re.search(rf"(?m)^[- \t]{{0,12}}{start}", text) is not None

    if re.search(r"(?m)^[ \t]{0,12}(?:equations *= *[\"'[]|model *= *[\"']|\[inputs)", text):
        return None  # an mcunc scenario, whatever its name and its notes
    if has(r"nbVar *=") and has(r"(?:variable0|expression) *="):
        return NIST
    is_budget = has(r"functions *:") and re.search(r"\bexpr *:", text)
    is_project = re.search(r"(?m)^- \w+:", text) and has(r"mode: \w+ *$") and has(r"name: ")
    if is_budget or is_project:
        return SUNCAL
    return {".um": NIST, ".yaml": SUNCAL, ".yml": SUNCAL}.get(path.suffix.lower())


def _translate(program: str, text: str, path: Path, item: str | None) -> Scenario:
    """Return the scenario for the `text` of a file that `program` ("nist" or "suncal") saved.

    `item` is the name or number of the calculation to read from a suncal project.
    """
    if not text.strip():
        raise InputError("is empty. Check that you gave the right file")
    if program == NIST:
        from mcunc.io.peers.nist.configuration import read_configuration

        return read_configuration(text, path.stem)
    from mcunc.io.peers.suncal.project import read_project

    return read_project(text, path.stem, item)


def _sources(entry: Mapping[str, Any]) -> list[Source]:
    """Return the sources of uncertainty of one input, given its TOML table `entry`.

    The table can state one source directly, with keys like "u". It can also list sources under
    "sources", and describe a data logger's errors under "logger".
    """
    inline = {key: value for key, value in entry.items() if key in SOURCE_KEYS}
    sources = [Source(**inline)] if inline else []
    questions = Questions()
    for number, stated in enumerate(fields.items("sources", entry.get("sources", ())), start=1):
        name = stated.get("name") if isinstance(stated, Mapping) else None
        with questions.about():
            source = fields.built(Source, f"source {quoted(name) if name else number}", stated)
            unnamed = not source.name and (len(entry["sources"]) > 1 or inline)
            sources.append(replace(source, name=f"source {number}") if unnamed else source)
    questions.ask()
    if "logger" in entry:
        with located("logger"):
            sources += instruments.logger_sources(entry["logger"])
    return sources


def _table_of_samples(path: Path) -> tuple[DataTable, str]:
    """Read a file of samples of input quantities, and return (its table, a label for the file).

    The label is made of the file's name and checksum. In each Monte Carlo trial, inputs with the
    same label take their values from the same row of the table, which keeps their correlation.
    """
    content = read_bytes(path, limits.SAMPLES_BYTES)
    cells, *others = read_cells(content, limits.SAMPLES_BYTES)
    if others:
        raise InputError("holds several tables. Save the samples as a file of their own")
    table = read_table(cells, Data())
    if table.warnings:
        raise InputError(f"must hold a table of samples and nothing else. {table.warnings[0]}")
    limits.require_few_samples(table.body.size)
    return table, f"{path.name} {hashlib.sha256(content).hexdigest()[:8]}"


def _as_column(name: str, entry: Any) -> Any:
    """Make the input `name` read the data column of the same name, unless the input has a value.

    `entry` holds the input's settings from the TOML file. For the name "GHI", the entry {"u": "2%"}
    is returned as {"u": "2%", "column": "GHI"}.
    """
    value_keys = {"value", "column", "from", "readings", "samples"}
    return (
        {**entry, "column": name}
        if isinstance(entry, Mapping) and not value_keys & set(entry)
        else entry
    )


class Loader:
    """A reader of scenario files, which describe a measurement and its uncertainties in TOML.

    If a file refers to other files, these are read too, each only once.

    Use `instruments=True` for a file that only lists the uncertainties of the instruments that
    measured some data. Such a file needs no equation. An input with no value takes its values from
    the data column of the same name.
    """

    def __init__(self, *, instruments: bool = False) -> None:
        self._instruments = instruments
        self.files: dict[Path, Scenario] = {}
        self._open: list[Path] = []
        self._samples: dict[Path, tuple[DataTable, str]] = {}
        self._faults: dict[Path, InputError] = {}
        self._tables: dict[int, tuple[object, Scenario]] = {}  # each table is kept, to hold its id

    def file(self, path: Path, item: str | None = None) -> Scenario:
        """Return the Scenario (the description of a measurement) in the file at `path`.

        A project file of the program suncal can hold several calculations. `item` says which to
        read.
        """
        key = reachable(path).resolve()
        with located(path):
            if key in self._open:
                raise InputError(
                    'refers back to itself: the keys "from" or "include" lead from this file back '
                    "to the same file. Remove one of these keys"
                )
            limits.require_short_chain(len(self._open), len(self.files))
            if key not in self.files and key not in self._faults:
                self._open.append(key)
                try:
                    scenario = self._read(path, item)
                    checksums = {
                        x.name: checksum_of(x) for x in (path, *self._samples) if x.is_file()
                    }
                    self.files[key] = replace(
                        scenario, file=str(path), path=str(key), checksums=checksums
                    )
                except InputError as error:
                    self._faults[key] = error
                self._open.pop()
            if key in self._faults:
                raise self._faults[key]
        return self.files[key]

    def _read(self, path: Path, item: str | None) -> Scenario:
        text = decode(read_bytes(path, limits.SCENARIO_BYTES + limits.SAMPLES_BYTES))
        if len(re.sub(r"(?m)^ *[-+.e0-9]+,\n", "", text)) > limits.SCENARIO_BYTES:
            raise InputError(
                f"is larger than the limit of {limits.SCENARIO_BYTES // 10**6} MB for a "
                'scenario file. If this is a data file, name it under "files" in the [data] table '
                "of a scenario"
            )
        if program := program_of(text, path):
            return _translate(program, text, path, item)
        return self.document(parse_toml(text), path.parent)

    def _linked(self, key: str, given: object, folder: Path) -> Scenario:
        """Load a scenario that another scenario uses, and return it.

        `key` is the key that refers to the scenario: "include" copies its inputs, and "from" takes
        its result as an input. `given` is the value of that key: a Scenario, a dict, or a file name
        relative to `folder`.
        """
        if isinstance(given, Scenario):
            return given
        if not isinstance(given, Mapping):
            return self.file(resolved(fields.text(key, given), folder))
        if id(given) not in self._tables:  # one dict that two inputs name is one scenario
            self._tables[id(given)] = given, self.document(given, folder)
        return self._tables[id(given)][1]

    def _with_samples(self, name: str, entry: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Read the samples of the input `name` from a file, and return the input's settings.

        In the settings `entry`, the key "samples" holds the file's name. In the returned settings,
        that key holds the list of numbers from the file.
        """
        path, column = resolved(entry["samples"], folder), entry.pop("column", name)
        with located(path):
            if path not in self._samples:
                self._samples[path] = _table_of_samples(path)
            table, label = self._samples[path]
            names = [split_heading(heading)[0] for heading in table.headings]
            known = table.headings if column in table.headings else names
            if column not in known:
                raise unknown("column", column, table.headings)
            if known.count(column) > 1:
                raise InputError(f"has several columns named {quoted(column)}; rename them")
            numbers = table.numbers(number := known.index(column))
            # A mark such as -9999 is a gap, unless the other numbers come near it.
            is_mark = np.isin(numbers, list(GAP_MARKS))
            is_mark &= np.abs(numbers) > 2 * np.nanmax(np.abs(numbers[~is_mark]), initial=0)
            samples = column_of_samples(column, np.where(is_mark, np.nan, numbers))
        # The 1 of "b[1]" is an index, and no unit.
        if (unit := try_unit(table.units[number])) and not table.units[number].isdigit():
            wanted = parse_unit(fields.text("unit", entry.setdefault("unit", table.units[number])))
            samples = convert(samples, unit, wanted)
        return {"distribution": "empirical", "table": label, **entry, "samples": samples.tolist()}

    def _input(self, name: str, given: object, folder: Path) -> Input:
        if isinstance(given, Input):
            return given
        if not isinstance(given, Mapping):
            return Input(cast(Size, given))
        entry, chain = fields.table("input", given, (*_INPUT_KEYS, *SOURCE_KEYS)), None
        if isinstance(entry.get("samples"), str):
            entry = self._with_samples(name, entry, folder)
        if "from" in entry:
            scenario = self._linked("from", entry["from"], folder)
            if scenario.data is not None:
                raise InputError(
                    '"from" needs a scenario of a single measurement, but the scenario that it '
                    "names has [data]. Name a scenario without [data]"
                )
            values = fields.table("given", entry.get("given", {}))
            chain = Chain(
                scenario,
                fields.text("output", entry["output"]) if "output" in entry else None,
                {name: read_size(name, value) for name, value in values.items()},
            )
        elif stray := [key for key in ("output", "given") if key in entry]:
            raise InputError(
                f'"{stray[0]}" can be used only together with "from", which names the scenario '
                f'that the input comes from. Add "from", or remove "{stray[0]}"'
            )
        plain = {key: entry[key] for key in _PLAIN_KEYS if key in entry}
        return Input(sources=_sources(entry), chain=chain, **plain)

    def _included(self, document: Mapping[str, Any], folder: Path) -> list[Scenario]:
        names = dict.fromkeys(fields.texts("include", document.get("include", ())))
        with located("include"):
            return [self._linked("include", name, folder) for name in names]

    def _inputs(
        self,
        stated: Mapping[str, Any],
        included: list[Scenario],
        folder: Path,
        questions: Questions,
    ) -> dict[str, Input]:
        limits.require_few_inputs(len(stated))
        lists = (entry.get("sources") for entry in stated.values() if isinstance(entry, Mapping))
        limits.require_few_sources(sum(len(x) for x in lists if isinstance(x, list)))
        inputs: dict[str, Input] = {}
        for name, entry in stated.items():
            with questions.about(f"inputs.{name}"):
                inputs[name] = self._input(name, entry, folder)
        stated_names = set(map(canonical, stated))
        for scenario in included:
            identity = Identities().of(scenario).identity
            for name, entry in scenario.inputs.items():
                entry = replace(entry, origin=entry.origin or identity)
                if inputs.setdefault(name, entry) != entry or name in stated_names:
                    raise InputError(
                        f"include: the input {name} is also defined in {scenario.file}. Rename "
                        "one of the two"
                    )
        return inputs

    def document(self, document: Mapping[str, Any], folder: Path) -> Scenario:
        """Return the Scenario that the dict `document` describes, such as a parsed TOML file.

        File names in the dict are relative to `folder`.
        """
        require_known_format(document.get("format", FORMAT))
        questions, is_linked = Questions(), bool(self._open[1:])
        with questions.about():
            fields.table("scenario", document, _KEYS)
        stated = fields.table("inputs", document.get("inputs", {}))
        included = self._included(document, folder)
        if self._instruments and not is_linked:
            stated = {name: _as_column(name, entry) for name, entry in stated.items()}
        inputs = self._inputs(stated, included, folder, questions)
        equations = list(fields.texts("equations", document.get("equations", ())))
        is_implicit = bool(document.get("unknowns"))
        for text in equations[: limits.EQUATIONS]:
            with questions.about("equations"):
                _ = list(map(parse, split_equation(text))) if is_implicit else parse_equation(text)
        tables = _tables(document, included, questions)
        if questions.errors and "model" not in document and not is_implicit:
            _report_unknown_names(equations[: limits.EQUATIONS], [*stated, *inputs], questions)
        questions.ask()
        model = models.find_model(document["model"]) if "model" in document else None
        if model is not None:
            inputs = models.completed_inputs(model, inputs)
        added = _attach_instruments(stated, inputs, model, equations, tables["unknowns"])
        if model is not None:
            equations.insert(0, model.equation + added)
        # A file that only defines inputs needs no equation.
        if not (equations or tables["outputs"]) and (is_linked or self._instruments):
            tables["outputs"] = list(inputs)[:1]
        if data := tables.get("data"):
            tables["data"] = replace(data, files=[_pattern_in(folder, name) for name in data.files])
        scenario = Scenario(
            equations,
            inputs,
            title=document.get("title", ""),
            notes=document.get("notes", ()),
            fields=document.get("fields", {}),
            identity=document.get("identity", ""),
            included=included,
            convert_units=document.get("convert_units", True),
            **tables,
        )
        if model is not None and not scenario.convert_units:
            raise InputError('a built-in "model" always converts units. Remove "convert_units"')
        return scenario if model is None else models.apply_model(model, scenario)


def _report_unknown_names(equations: list[str], inputs: list[str], questions: Questions) -> None:
    """Add an error to `questions` for each name in `equations` that is not defined.

    This lets the user see such names together with a file's other errors, and not only afterwards.
    """
    known = [*dict.fromkeys(map(canonical, inputs))]
    for text in equations:
        with suppress(InputError):
            name, expression = parse_equation(text)
            for used in (used for used in expression.names if used not in (*known, "pi", "π")):
                with questions.about(f"equation {quoted(text)}"):
                    raise unknown("name", used, known)
            known.append(name)


def _tables(
    document: Mapping[str, Any], included: list[Scenario], questions: Questions
) -> dict[str, Any]:
    """Convert the sections of a parsed scenario file, like [run], to arguments of Scenario.

    The correlations stated in the `included` scenarios are added. Errors are collected in
    `questions` instead of being raised.
    """
    tables: dict[str, Any] = {"outputs": document.get("outputs", {})}
    if isinstance(stated := tables["outputs"], Mapping):
        tables["outputs"] = {}
        for name, output in stated.items():
            with questions.about():
                tables["outputs"][name] = fields.built(Output, f"outputs.{name}", output)
    with questions.about():
        tables["unknowns"] = read_unknowns("unknowns", document.get("unknowns", {}))
    for key, kind in {"correlations": Correlation, "groups": Group, "checks": Check}.items():
        tables[key] = [
            item for other in included for item in getattr(other, key) if key != "checks"
        ]
        for item in fields.items(key, document.get(key, ())):
            with questions.about():
                tables[key].append(fields.built(kind, key, item))
    for key, table in {
        "run": Settings,
        "data": Data,
        "site": Site,
        "totals": Totals,
        "fit": Fit,
    }.items():
        if key in document:
            with questions.about():
                keys = STORED_KEYS if key == "run" else ()
                tables[key] = fields.built(table, key, document[key], keys)
    return tables


def _pattern_in(folder: Path, pattern: str) -> str:
    """Return a file name or glob `pattern` with `folder` in front, like "data/*.csv" for "*.csv".

    The name of one of mcunc's examples, written "example:NAME", is returned unchanged.
    """
    if pattern.startswith(EXAMPLE):
        return pattern
    whole = resolved(pattern, folder)
    return str(whole if whole.exists() else Path(glob.escape(str(folder))) / pattern)


def _attach_instruments(
    stated: Mapping[str, Any],
    inputs: dict[str, Input],
    model: models.Model | None,
    equations: list[str],
    unknowns: Mapping[str, Any],
) -> str:
    """Add a radiometer's usual sources of uncertainty to each input that has the key "instrument".

    `stated` holds the inputs as they are written in the TOML file, and `inputs` is changed in
    place. Return the text to append to the model's equation: " + offset" if the radiometer's zero
    offset needs a separate input, and otherwise "".
    """
    # A zero offset is in W/m², so it cannot be added to an input that is a voltage.
    added = ""
    for name, entry in stated.items():
        if not (isinstance(entry, Mapping) and "instrument" in entry):
            continue
        with located(f"inputs.{name}: instrument"):
            quantity, given = inputs[name], entry["instrument"]
            role = (model and model.roles.get(name)) or (model and model.instrument) or ""
            preset = instruments.Instrument.read(name, given, quantity, role)
            needs_offset = preset.absolute and "offsets_on" not in preset.options
            if (
                needs_offset
                and model
                and model.instrument
                and not instruments.is_irradiance(quantity)
            ):
                added = " + offset"
                inputs.setdefault("offset", Input(0.0, unit=W_PER_M2))
                inputs.setdefault("reading", Input("V / R", unit=W_PER_M2))
            instruments.attach(name, preset, inputs, "offset" if added else "")
            if preset.absolute and (receiver := preset.options.get("offsets_on", name)) != name:
                texts = [model.equation + added, *equations] if model else equations
                instruments.require_added_offsets(
                    canonical(name), canonical(receiver), texts[: limits.EQUATIONS], unknowns
                )
    return added


def _as_toml(value: Any) -> Any:
    """Convert a part of a scenario to dicts and lists, which can be written as TOML.

    A field that has its default value is left out.
    """
    if isinstance(value, ErrorCorrelation):
        return value.stated()
    if isinstance(value, Unnamed):
        raise InputError(
            "the scenario has a distribution that you defined as your own class in Python, and "
            "such a distribution cannot be written to a file. To save the scenario, use one of "
            "mcunc's or SciPy's named distributions"
        )
    if is_dataclass(value):
        given = (
            (entry, getattr(value, entry.name))
            for entry in dataclass_fields(value)
            if entry.compare
        )
        return {entry.name: _as_toml(item) for entry, item in given if item != entry.default}
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items()}
    return [_as_toml(item) for item in value] if isinstance(value, list | tuple) else value


def _input_table(entry: Input, identities: Identities) -> dict[str, Any]:
    table = {key: getattr(entry, key) for key in _PLAIN_KEYS if getattr(entry, key) is not None}
    table = {key: value for key, value in table.items() if value != "" or key == "unit"}
    sources = _as_toml(entry.sources)
    if len(sources) == 1 and sources[0] and sources[0].keys().isdisjoint(REPORT_KEYS):
        table |= sources[0]
    elif sources:
        table["sources"] = sources
    if chain := entry.chain:
        table |= {"output": chain.output} if chain.output else {}
        table |= {"given": dict(chain.given)} if chain.given else {}
        identity = identities.of(chain.scenario).identity
        table["from"] = {"identity": identity, **_scenario_table(chain.scenario, identities)}
    return table


def _scenario_table(scenario: Scenario, identities: Identities) -> dict[str, Any]:
    if callable(scenario.equations):
        raise InputError(
            "a scenario whose model is a Python function cannot be written to a file. To save "
            "the scenario, give the model as equations"
        )
    keys = ("title", "notes", "equations", "outputs", "correlations", "groups", "checks", "run")
    document = {
        key: _as_toml(getattr(scenario, key)) for key in ("identity", *keys, "unknowns", "fields")
    }
    document["inputs"] = {
        name: _input_table(entry, identities) for name, entry in scenario.inputs.items()
    }
    document = {key: value for key, value in document.items() if value}
    if not scenario.convert_units:
        document["convert_units"] = False
    for key in ("data", "site", "totals", "fit"):
        if getattr(scenario, key) is not None:
            document[key] = _as_toml(getattr(scenario, key))
    return document


def _stored_name(name: str, folder: Path | None) -> str:
    """Return the path to write for the data file `name`, in a file that is saved in `folder`.

    The path is normally relative to `folder`. Only the file name is returned if `folder` is None,
    or if the path would reveal private folder names, as ../../home/alice/data.csv does.
    """
    if name.startswith(EXAMPLE):
        return name
    file = Path(os.path.abspath(name))  # noqa: PTH100
    if shipped().get(file.stem) == file:
        return EXAMPLE + file.stem
    if folder is None:
        return file.name
    start = Path(os.path.abspath(folder))  # noqa: PTH100
    if ".." in Path(name).parts or not file.is_relative_to(start):  # ".." follows symbolic links
        file, start = Path(name).parent.resolve() / file.name, folder.resolve()
    common = next((parent for parent in file.parents if start.is_relative_to(parent)), None)
    home = Path(os.path.expanduser("~")).resolve()  # noqa: PTH111 (it cannot fail)
    enters_home = home in file.parents and common in home.parents
    if common is None or common == common.parent or enters_home:
        return file.name
    return Path(os.path.relpath(file, start)).as_posix()


def scenario_text(scenario: Scenario, folder: Path | None = None) -> str:
    """Return the scenario as the text of a TOML file.

    `folder` is where the text will be saved. Paths of data files are written relative to that
    folder, and never as absolute paths. If `folder` is None, only the file names are written.
    """
    import tomli_w

    if data := scenario.data:
        files = distinct(_stored_name(name, folder) for name in dict.fromkeys(data.files))
        scenario = replace(scenario, data=replace(data, files=files))
    identities = Identities()
    identities.keys_of_draws(scenario)  # two files that it refuses would be written as one
    return tomli_w.dumps({"format": FORMAT, **_scenario_table(scenario, identities)})
