"""Open whatever holds a scenario, attach its data, and tell data files from budgets."""

import glob
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcunc.base import fields, limits
from mcunc.base.errors import (
    NO_BUDGET,
    InputError,
    Remark,
    distinct,
    listed,
    located,
    topic_of,
)
from mcunc.io import migrations
from mcunc.io.paths import EXAMPLE, checksum_of, dropped_folder, find_example, resolved
from mcunc.io.scenarios import SUNCAL, Loader, parse_toml, program_of, require_known_format
from mcunc.io.tables.text import decode, read_bytes
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE, Data, Records, Site, Totals
from mcunc.model.scenario.scenario import Input, Scenario, columns_used, defined_names, effects_used
from mcunc.model.units.units import try_unit

if TYPE_CHECKING:
    from mcunc.io.grids import GridData
    from mcunc.io.records.datafile import DataFile
    from mcunc.io.records.files import Request

SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".txt", ".tab")
_BUDGET_SUFFIXES = (".toml", ".json", ".yaml", ".yml", ".um")


def locate(name: str | Path) -> Path:
    """Return the path of the file `name`, or else of the shipped example of that name.

    A name with a folder or a suffix is never taken for an example.
    """
    path = resolved(str(name))
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    try:
        return find_example(str(name))
    except InputError as error:
        raise InputError(f"{name}: no such file, and {error}") from None


def _stored(text: str) -> dict[str, Any]:
    """Parse a result's scenario. On the page its data have no folder, as they were dropped too."""
    document = parse_toml(text)
    if dropped_folder() and isinstance(data := document.get("data"), dict) and "files" in data:
        names = fields.texts("files", data["files"])
        data["files"] = distinct(name.rpartition("/")[2] for name in names)
    return document


def _have_changed(files: Sequence[str], checksums: object) -> bool:
    """Return True if the data files can be found, and differ from those that a result records."""
    from mcunc.io.records.files import expand

    with suppress(InputError, OSError):
        present = set(map(checksum_of, filter(Path.is_file, expand(files))))
        # JSON holds the checksums as a table, and netCDF as the text of that table.
        recorded = set(re.findall("[0-9a-f]{64}", str(checksums)))
        return bool(recorded and present) and present != recorded
    return False


def _from_result(path: Path) -> Scenario:
    """Return the scenario that a result in JSON or netCDF carries."""
    content, has_data, hidden = read_bytes(path, limits.DATA_BYTES), False, {}
    if path.suffix.lower() == ".nc":
        from mcunc.io.records.netcdf import hidden_columns, open_netcdf

        dataset = open_netcdf(content)
        about, hidden = dataset.attrs, hidden_columns(dataset)
        has_data = any(
            COLUMN_ATTRIBUTE in variable.attrs for variable in dataset.variables.values()
        )
    else:
        try:
            about = json.loads(decode(content))
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}") from None
    if not isinstance(about, Mapping) or not about.get("scenario"):
        raise InputError(
            Remark("is not an mcunc result that carries its scenario").about(NO_BUDGET)
        )
    require_known_format(about.get("format"))
    scenario = Loader().document(_stored(str(about["scenario"])), path.parent)
    if scenario.data is None and columns_used(scenario)[0]:  # its command prepared the columns
        raise InputError(
            f"is the report of a {about.get('kind')}, not a scenario; the file to use in other "
            "scenarios is the one that --out NAME.toml writes"
        )
    scenario = migrations.scenario_of_result(scenario, about)
    if has_data:
        stated = scenario.data or Data()
        data = Data([str(path)], axis=stated.axis, columns=hidden or None, quality=stated.quality)
        scenario = replace(scenario, data=data)
    elif scenario.data and _have_changed(scenario.data.files, about.get("checksums")):
        names = listed((Path(name).name for name in scenario.data.files), most=3)
        warning = (
            f"The data in {names} are not those from which {path.name} was made: the checksums "
            "differ. A new run will not repeat its numbers."
        )
        scenario = replace(scenario, warnings=(*scenario.warnings, warning))
    return replace(scenario, file=str(path))


def _peer_of(path: Path) -> str | None:
    """Return the name of the other program that saved the file, or None.

    A pipe is not examined, because it can be read only once.
    """
    with suppress(InputError):
        if path.is_file() and path.stat().st_size <= limits.SCENARIO_BYTES:
            return program_of(decode(read_bytes(path, limits.SCENARIO_BYTES)), path)
    return None


def is_sheet(path: Path) -> bool:
    """Return True if `path` names a table or a workbook, and not another program's file."""
    return path.suffix.lower() in SHEET_SUFFIXES and not _peer_of(path)


def has_parts(path: Path) -> bool:
    """Return True if `sheet` chooses among the file's budgets, not among its data's sheets."""
    return is_sheet(path) or _peer_of(path) == SUNCAL


def load(
    source: str | Path | Mapping[str, Any],
    sheet: str | None = None,
    equation: Sequence[str] = (),
    **layout: Any,
) -> Scenario:
    """Return the scenario in a file, an example or a dict. The arguments are as in `mcunc.load`."""
    if equation and (isinstance(source, Mapping) or not is_sheet(locate(source))):
        raise InputError('--equation gives a budget sheet its model; a scenario has "equations"')
    if layout and (isinstance(source, Mapping) or not is_sheet(locate(source))):
        raise InputError(f"only a budget sheet takes {listed(layout)}; a scenario has [data]")
    if isinstance(source, Mapping):
        return Loader().document(source, Path())
    path = locate(source)
    if is_sheet(path):
        from mcunc.io.sheets.reading import read_sheet

        scenario = replace(read_sheet(path, equation, Data(sheet=sheet, **layout)), file=str(path))
    elif path.suffix.lower() in (".json", ".nc"):
        with located(path):
            scenario = _from_result(path)
    else:
        scenario = replace(Loader().file(path, sheet), file=str(source))
    return replace(scenario, checksums={path.name: checksum_of(path)} if path.is_file() else {})


def as_data(given: Any, base: Data | None) -> tuple[Data, Any]:
    """Return `base` with its files replaced by `given`, and the table in memory, if any.

    `given` is a file name, a list of names, a DataFrame, a Dataset, DataArrays by name, or None to
    change nothing.
    """
    base = base or Data()
    if given is None:
        return base, None
    if hasattr(given, "to_dataset") and not hasattr(given, "data_vars"):  # a DataArray
        if given.name is None:
            raise InputError('give the DataArray a name, as in data={"V": array}')
        given = given.to_dataset()
    are_arrays = isinstance(given, dict) and all(hasattr(x, "to_dataset") for x in given.values())
    if hasattr(given, "columns") or hasattr(given, "data_vars") or (given and are_arrays):
        return replace(base, files=()), given
    names = [given] if isinstance(given, str | Path) else given
    if not isinstance(names, list | tuple):
        raise InputError('"data" must be file names, a pandas DataFrame or an xarray Dataset')
    return replace(base, files=[str(name) for name in names]), None


def anchored(data: Data) -> Data:
    """Return `data` with absolute file names, which stay right if the working folder changes."""
    if dropped_folder():  # the page's messages would name its temporary folder
        return data

    def absolute(name: str) -> str:
        if name.startswith(EXAMPLE):
            return name
        path = Path(name).absolute()
        return str(path if path.exists() else Path(glob.escape(str(Path.cwd())), name))

    return replace(data, files=[absolute(name) for name in data.files])


def as_site(given: Any) -> Site | None:
    """Return the Site for (latitude, longitude[, elevation]), in degrees and metres."""
    if given is None or isinstance(given, Site):
        return given
    if len(place := fields.items("site", given)) not in (2, 3):
        raise InputError(
            '"site" is the latitude, the longitude (west is negative) and the elevation'
        )
    return Site(*place)


def _fit_columns(scenario: Scenario, data: Data, name: str, file: "DataFile") -> list[str]:
    """Return the names in the fit's equations that are columns of `file`.

    Only an exact match counts, since a coefficient b may stand beside a column B.
    """
    from mcunc.io.records.components import COMPONENTS
    from mcunc.io.records.files import DERIVED
    from mcunc.io.tables.table import split_heading

    assert scenario.fit is not None
    known = {*file.headings, *(split_heading(heading)[0] for heading in file.headings)}
    known |= {*DERIVED, *file.aliases, *(data.columns or {})}
    with located(name):
        defined = defined_names(scenario)
        wanted = [name for name in scenario.fit.names if name not in defined]
        return [
            n for n in wanted if n in known or (n in COMPONENTS and file.find(n, data) is not None)
        ]


def _request(scenario: Scenario, given: Any) -> "Request":
    """Return what the scenario asks of its data, or of the `given` data in their place."""
    from mcunc.io.records.files import DERIVED, ROWS, Request, expand, peek

    data, in_memory = as_data(given, scenario.data)
    if given is None and data.files and not dropped_folder():
        try:
            expand(data.files)
        except InputError as error:  # a saved file may hold only the bare names of its data
            raise InputError(f"{error}; put the data there, or name them with --data") from None
    required, optional = columns_used(scenario)
    totals = scenario.totals or Totals()
    by_period = set(totals.by) - {"all"} or any(e.has_periods for e in effects_used(scenario))
    files = None
    if scenario.fit is not None:
        (name, first, _), files = peek(data, in_memory)
        required += _fit_columns(scenario, data, name, first)
        in_time = by_period or any(effect.needs_time for effect in effects_used(scenario))
        needs_time = in_time or data.time or data.exclude or data.quality in ("screen", "warn")
        if not (needs_time or data.axis or set(required) & set(DERIVED)):
            data = replace(data, axis=ROWS)
    elif not required and not optional:
        raise InputError(f'{scenario.file or "the scenario"}: no input has a "column" for the data')
    request = Request(data, required, optional, scenario.site, totals, bool(by_period), in_memory)
    return replace(request, peeked=files, takes_components=True)


def _grid(scenario: Scenario, request: "Request") -> "GridData | None":
    """Return the data as an array of any dimensions, unless they are a table or a time series."""
    if scenario.fit is not None or hasattr(type(request.in_memory), "columns"):
        return None
    from mcunc.io.grids import open_grid

    return open_grid(request)


def lazy_grid(scenario: Scenario, given: Any) -> "GridData | None":
    """Return the `given` data as an array, if they are an array that dask holds."""
    arrays = given.values() if isinstance(given, dict) else [given]
    if not any(hasattr(x, "__dask_graph__") and x.__dask_graph__() for x in arrays):
        return None
    grid = _grid(scenario, _request(scenario, given))
    return grid if grid and grid.is_lazy else None


def _along_one_axis(request: "Request") -> Records:
    from mcunc.io.grids import require_known_dimensions, with_band
    from mcunc.io.records.reading import read_records

    records, totals = read_records(request), request.totals
    single = [str(d) for d, n in getattr(request.in_memory, "sizes", {}).items() if n == 1]
    require_known_dimensions(totals, records.dims, single)
    band = (totals.band or {}).get(records.axis_name)
    return replace(with_band(records, band) if band else records, single_dimensions=tuple(single))


def with_records(scenario: Scenario, given: Any = None) -> Scenario:
    """Return the scenario with its records read, from `given` or else from its data files.

    `given` is as in `as_data`. A scenario that has no data is returned unchanged.
    """
    has_no_data = scenario.data is None and scenario.fit is None
    if given is None and (has_no_data or scenario.records is not None):
        return scenario
    request = _request(scenario, given)
    grid = _grid(scenario, request)
    return attach(scenario, grid.records() if grid else _along_one_axis(request), request.data)


def attach(scenario: Scenario, records: Records, data: Data) -> Scenario:
    """Return the scenario with `records`, which were read as `data` says."""
    if records.site and records.skipped is not None and records.skip_rule is None:
        totals = replace(scenario.totals or Totals(), night="skip")  # as the data had it
        scenario = replace(scenario, totals=totals)
    exact_inputs = {  # a fit takes a column that no input describes as exact
        name: Input(
            column=name, unit=records.units[name] if try_unit(records.units[name]) else None
        )
        for name in (scenario.fit.names if scenario.fit else ())
        if name in records.components and name not in defined_names(scenario)
    }
    return replace(
        scenario, inputs={**scenario.inputs, **exact_inputs}, data=anchored(data), records=records
    )


def _is_station(path: Path) -> bool:
    from mcunc.io.records.components import COMPONENTS
    from mcunc.io.records.files import opened

    with suppress(InputError):
        _, file, _ = next(opened(Data([str(path)])))
        has_irradiance = any(file.identify(name, Data()).columns for name in COMPONENTS)
        return has_irradiance and file.stamps() is not None
    return False


def holds_data(name: str | Path, options: Mapping[str, Any] | None = None) -> bool:
    """Return True if the file or glob `name` holds measured data, and False for a budget.

    A table is a budget sheet if it has a budget's headings, and no times with irradiances. It is
    one too if the `options`, which are keys of [data], give a column a use such as "divisor".
    """
    from mcunc.io.sheets.vocabulary import STATED_HEADINGS

    options = options or {}
    is_pattern = not Path(name).exists() and bool(set("*?[") & set(str(name)))
    path = Path(name) if is_pattern else locate(name)
    if path.suffix.lower() in _BUDGET_SUFFIXES or not (is_pattern or path.is_file()):
        return False
    if is_pattern or (is_sheet(path) and path.stat().st_size > limits.SHEET_BYTES):
        return True
    if is_sheet(path) and _is_station(path):
        return True
    if is_sheet(path) and STATED_HEADINGS.keys() & dict(options.get("columns") or {}):
        return False
    if not (is_sheet(path) or _peer_of(path) or path.suffix.lower() == ".nc"):
        with suppress(InputError):
            return not parse_toml(decode(read_bytes(path, limits.SCENARIO_BYTES)))
        return True
    try:
        separator = options.get("separator") if is_sheet(path) else None
        load(path, **({"separator": separator} if separator else {}))
    except InputError as error:
        return topic_of(error) == NO_BUDGET
    return False
