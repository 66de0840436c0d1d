"""Open whatever holds a scenario, and attach its data."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcunc.io.scenario_file import Loader, parse_toml, require_known_format
from mcunc.io.text import decode, read_bytes
from mcunc.model import limits
from mcunc.model.errors import InputError, located, unknown
from mcunc.model.records import Data, Totals
from mcunc.model.scenario import Scenario
from mcunc.model.usage import columns_used, effects_used

SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".txt", ".tab")


def examples_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    return next(
        path for path in (package / "scenarios", package.parent / "scenarios") if path.is_dir()
    )


def examples() -> dict[str, Path]:
    found = [*examples_folder().glob("*.toml"), *examples_folder().glob("*.csv")]
    return {path.stem: path for path in sorted(found)}


def find_example(name: str) -> Path:
    shipped = examples()
    key = Path(name).stem.replace("_", "-")
    if key not in shipped:
        raise unknown("example", name, shipped)
    return shipped[key]


def locate(name: str | Path) -> Path:
    """A file, or else the shipped example of that name. A mistyped path is never an example."""
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    try:
        return find_example(str(name))
    except InputError as error:
        raise InputError(f"{name}: no such file, and {error}") from None


def _from_result(path: Path) -> Scenario:
    """The scenario that a result file carries."""
    content = read_bytes(path, limits.DATA_BYTES)
    if path.suffix.lower() == ".nc":
        from mcunc.io.arrays import open_netcdf

        about = open_netcdf(content).attrs
    else:
        try:
            about = json.loads(decode(content))
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}") from None
    if not isinstance(about, Mapping) or not about.get("scenario"):
        raise InputError("is not an mcunc result that carries its scenario")
    require_known_format(about.get("format"))
    scenario = Loader().identified(parse_toml(str(about["scenario"])), path.parent)[0]
    if path.suffix.lower() == ".nc" and about.get("kind") in ("series", "station"):
        axis = scenario.data.axis if scenario.data else None
        scenario = replace(scenario, data=Data([str(path)], axis=axis))
    return replace(scenario, file=str(path))


def load(
    source: str | Path | Mapping[str, Any], sheet: str | None = None
) -> tuple[Scenario, list[Path]]:
    """The scenario, and the files that it was read from."""
    loader = Loader()
    if isinstance(source, Mapping):
        return loader.identified(source, Path())[0], list(loader.files)
    path = locate(source)
    if path.suffix.lower() in SHEET_SUFFIXES:
        from mcunc.io.sheets import read_sheet

        return replace(read_sheet(path, sheet), file=str(path)), [path]
    if path.suffix.lower() in (".json", ".nc"):
        with located(path):
            return _from_result(path), [path]
    return loader.file(path)[0], list(loader.files)


def as_data(given: Any, base: Data | None) -> tuple[Data, Any]:
    """Files, or a table in memory, in place of those that `base` names."""
    base = base or Data()
    if given is None:
        return base, None
    if hasattr(given, "columns") or hasattr(given, "data_vars"):
        return replace(base, files=()), given
    names = [given] if isinstance(given, str | Path) else given
    if not isinstance(names, list | tuple):
        raise InputError('"data" must be file names, a pandas DataFrame or an xarray Dataset')
    return replace(base, files=[str(name) for name in names]), None


def with_records(scenario: Scenario, given: Any = None) -> Scenario:
    """Read the scenario's data, if it has any."""
    if given is None and (scenario.data is None or scenario.records is not None):
        return scenario
    from mcunc.io.records import Request, read_records

    data, in_memory = as_data(given, scenario.data)
    required, optional = columns_used(scenario)
    if not required and not optional:
        raise InputError(
            f'{scenario.file or "the scenario"}: no input has a "column" to read from the data'
        )
    totals = scenario.totals or Totals()
    by_period = set(totals.by) - {"all"} or any(e.kind == "per" for e in effects_used(scenario))
    request = Request(data, required, optional, scenario.site, totals, bool(by_period), in_memory)
    return replace(scenario, data=data, records=read_records(request))
