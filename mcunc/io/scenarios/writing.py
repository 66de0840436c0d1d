"""Write a scenario as TOML that stands alone: presets expanded and chained files inlined."""

import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from mcunc.base.errors import InputError, distinct
from mcunc.base.version import FORMAT
from mcunc.io.examples import EXAMPLE, shipped
from mcunc.scenario.identity import Identities
from mcunc.scenario.scenario import Input, Scenario
from mcunc.scenario.source import Effect


def _stated(value: Any) -> Any:
    """A description as tables and lists, without the fields that have their default."""
    if isinstance(value, Effect):
        return value.stated()
    if is_dataclass(value):
        given = ((entry, getattr(value, entry.name)) for entry in fields(value) if entry.compare)
        return {entry.name: _stated(item) for entry, item in given if item != entry.default}
    if isinstance(value, Mapping):
        return {key: _stated(item) for key, item in value.items()}
    return [_stated(item) for item in value] if isinstance(value, list | tuple) else value


def _input(entry: Input, identities: Identities) -> dict[str, Any]:
    keys = ("description", "value", "column", "unit", "origin")
    table = {key: getattr(entry, key) for key in keys if getattr(entry, key) is not None}
    table = {key: value for key, value in table.items() if value != "" or key == "unit"}
    sources = _stated(entry.sources)
    table |= (
        sources[0] if len(sources) == 1 and sources[0] else {"sources": sources} if sources else {}
    )
    if chain := entry.chain:
        table |= {"output": chain.output} if chain.output else {}
        table |= {"given": dict(chain.given)} if chain.given else {}
        identity = identities.of(chain.scenario).identity
        table["from"] = {"identity": identity, **_document(chain.scenario, identities)}
    return table


def _document(scenario: Scenario, identities: Identities) -> dict[str, Any]:
    if callable(scenario.equations):
        raise InputError("a scenario whose model is a Python function cannot be written to a file")
    keys = ("title", "notes", "equations", "outputs", "correlations", "groups", "checks", "run")
    document = {key: _stated(getattr(scenario, key)) for key in ("identity", *keys, "unknowns")}
    document["inputs"] = {
        name: _input(entry, identities) for name, entry in scenario.inputs.items()
    }
    document = {key: value for key, value in document.items() if value}
    for key in ("data", "site", "totals", "fit"):
        if getattr(scenario, key) is not None:
            document[key] = _stated(getattr(scenario, key))
    return document


def _stored_name(name: str, folder: Path | None) -> str:
    """Return the name by which a file saved in `folder` refers to a data file.

    The name is a relative path. It has no folder at all if `folder` is None, or if the path would
    pass through the root or enter the home folder from outside, as ../../home/alice/data.csv does:
    such a path tells as much as the absolute one.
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
    """Return the scenario as TOML, for a file in `folder`. No absolute path is written."""
    import tomli_w

    if data := scenario.data:
        files = distinct(_stored_name(name, folder) for name in dict.fromkeys(data.files))
        scenario = replace(scenario, data=replace(data, files=files))
    identities = Identities()
    identities.keys_of_draws(scenario)  # two files that it refuses would be written as one
    return tomli_w.dumps({"format": FORMAT, **_document(scenario, identities)})
