"""Load a scenario from any kind of file, and read the measured data that the scenario needs.

A scenario can come from a TOML file, a budget sheet (an uncertainty budget in a spreadsheet),
another program's file or a saved result. This module also decides whether a file holds a budget or
measured data.
"""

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
    Remedy,
    distinct,
    listed,
    located,
    topic_of,
)
from mcunc.io import migrations
from mcunc.io.paths import (
    EXAMPLE,
    checksum_by_name,
    checksum_of,
    dropped_folder,
    find_example,
    resolved,
)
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
    """Return the path of the file `name`, which may be one of the examples that come with mcunc.

    The examples are searched if no such file exists and `name` has neither a folder nor a suffix.
    """
    path = resolved(str(name))
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    try:
        return find_example(str(name))
    except InputError as error:
        raise InputError(f"{name}: no such file, and {error}") from None


def _parse_stored_scenario(text: str) -> dict[str, Any]:
    """Parse the TOML text of the scenario that is stored in a result file, and return it as a dict.

    If the result was uploaded to the web page, a data file's name like "data/x.csv" becomes
    "x.csv", because all uploaded files lie in one folder.
    """
    document = parse_toml(text)
    if dropped_folder() and isinstance(data := document.get("data"), dict) and "files" in data:
        names = fields.texts("files", data["files"])
        data["files"] = distinct(name.rpartition("/")[2] for name in names)
    return document


def _have_changed(files: Sequence[str], checksums: object) -> bool:
    """Return True if the data `files` differ from the files whose `checksums` a result recorded.

    Return False if the files cannot be found, or if no checksum was recorded.
    """
    from mcunc.io.records.files import expand

    with suppress(InputError, OSError):
        present = set(map(checksum_of, filter(Path.is_file, expand(files))))
        # JSON holds the checksums as a table, and netCDF as the text of that table.
        recorded = set(re.findall("[0-9a-f]{64}", str(checksums)))
        return bool(recorded and present) and present != recorded
    return False


def _from_result(path: Path) -> Scenario:
    """Return the scenario that is stored in a result file (JSON or netCDF).

    If a netCDF result also holds the input data, the scenario reads its data from that file.
    """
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
            raise InputError(
                f"is not valid JSON: {error}. Give a result file as mcunc wrote it, or a scenario "
                "file"
            ) from None
    if not isinstance(about, Mapping) or not about.get("scenario"):
        raise InputError(
            Remark(
                "is not an mcunc result with a stored scenario (the description of the "
                "measurement). Give a scenario file, or a JSON or netCDF result that mcunc wrote"
            ).about(NO_BUDGET)
        )
    require_known_format(about.get("format"))
    scenario = Loader().document(_parse_stored_scenario(str(about["scenario"])), path.parent)
    # The command that wrote this result computed the columns itself, so no file holds them.
    if scenario.data is None and columns_used(scenario)[0]:
        how = "run that command with --out NAME.toml"
        how = "download it as a .toml file" if dropped_folder() else how
        raise InputError(
            f"is the report of a {about.get('kind')}, not a scenario. To use its result in other "
            f"scenarios, {how}, and give that file"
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
            f"differ. A new run may give other numbers. To reproduce {path.name}, use the "
            "original data."
        )
        scenario = replace(scenario, warnings=(*scenario.warnings, warning))
    return replace(scenario, file=str(path))


def _program_that_saved(path: Path) -> str | None:
    """Return "suncal" or "nist" if that uncertainty program saved the file, and otherwise None.

    A pipe is not examined, because it can be read only once.
    """
    with suppress(InputError):
        if path.is_file() and path.stat().st_size <= limits.SCENARIO_BYTES:
            return program_of(decode(read_bytes(path, limits.SCENARIO_BYTES)), path)
    return None


def is_sheet(path: Path) -> bool:
    """Return whether `path` names a table or workbook, such as a .csv or .xlsx file.

    A file that suncal or the NIST Uncertainty Machine saved does not count, whatever its suffix.
    """
    return path.suffix.lower() in SHEET_SUFFIXES and not _program_that_saved(path)


def has_parts(path: Path) -> bool:
    """Return True if the file can hold several budgets: a table, a workbook or a suncal project."""
    return is_sheet(path) or _program_that_saved(path) == SUNCAL


def load(
    source: str | Path | Mapping[str, Any],
    sheet: str | None = None,
    equation: Sequence[str] = (),
    **layout: Any,
) -> Scenario:
    """Return the scenario in `source`, which is a file, the name of an example, or a dict.

    A scenario describes a measurement and its uncertainties. Any data files that it names are not
    read yet.

    For an uncertainty budget in a spreadsheet, `sheet` chooses the worksheet, `equation` gives the
    measurement model, and `layout` holds reading options such as `separator`. For a project file of
    the program suncal, `sheet` chooses the calculation.
    """
    if equation and (isinstance(source, Mapping) or not is_sheet(locate(source))):
        problem = (
            "gives a budget sheet its model, but this is not a budget sheet. In a scenario, write "
            'the model under "equations"'
        )
        remedy = Remedy("remove the equation", "equation")
        raise InputError(Remark(f"--equation {problem}").asking(f"an equation {problem}.", remedy))
    if layout and (isinstance(source, Mapping) or not is_sheet(locate(source))):
        raise InputError(
            f"only a budget sheet takes {listed(layout)} when it is loaded. In a scenario, say "
            "how to read the data in the [data] table"
        )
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
        return replace(Loader().file(path, sheet), file=str(source))
    given = {"equation": equation, "sheet": sheet, **layout}
    return replace(scenario, checksums=checksum_by_name(path)).with_changes_noted(
        {key: value for key, value in given.items() if value}
    )


def as_data(given: Any, base: Data | None) -> tuple[Data, Any]:
    """Return (settings for reading data, data in memory) for a caller's argument `given`.

    `base` holds the scenario's settings, which include the names of its data files. There are three
    cases:

    - `given` is None: return (`base`, None).
    - `given` is one or more file names: return (`base` with these file names, None).
    - `given` is a DataFrame or xarray data: return (`base` without file names, these data).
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
    """Return the settings `data` with each file name changed to an absolute path.

    The files can then still be found after the working folder has changed.
    """
    if dropped_folder():  # the page's messages would name its temporary folder
        return data

    def absolute(name: str) -> str:
        if name.startswith(EXAMPLE):
            return name
        path = Path(name).absolute()
        return str(path if path.exists() else Path(glob.escape(str(Path.cwd())), name))

    return replace(data, files=[absolute(name) for name in data.files])


def as_site(given: Any) -> Site | None:
    """Return a Site made from (latitude, longitude) or (latitude, longitude, elevation).

    Angles are in degrees and the elevation is in metres. A Site or None is returned unchanged.
    """
    if given is None or isinstance(given, Site):
        return given
    if len(place := fields.items("site", given)) not in (2, 3):
        raise InputError(
            '"site" is the latitude, the longitude (west is negative) and optionally the '
            "elevation in metres, like [39.74, -105.18, 1829]"
        )
    return Site(*place)


def _fit_columns(scenario: Scenario, data: Data, name: str, file: "DataFile") -> list[str]:
    """Return the symbols in a least-squares fit that name columns of the data `file`.

    For y = a + b*x and a file with the columns x and y, these are "x" and "y". The comparison is
    case-sensitive, so the coefficient b is not confused with a column B. `name` is the file's name,
    for error messages.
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
    """Return a description of the data to read for a scenario: the files, columns and options.

    `given` holds data that replace the scenario's data files, or is None.
    """
    from mcunc.io.records.files import DERIVED, ROWS, Request, expand, peek

    data, in_memory = as_data(given, scenario.data)
    if given is None and data.files and not dropped_folder():
        try:
            expand(data.files)
        except InputError as error:  # a saved file may hold only the bare names of its data
            raise InputError(
                f"{error}. The scenario reads its data from this path. Put the data file there, "
                "or give the correct path with --data"
            ) from None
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
        message = (
            f'{scenario.file or "the scenario"}: no input has a "column" key, so the data would '
            "not be used. In each input that takes its values from the data, name the column, like "
            'column = "GHI"'
        )
        raise InputError(Remark(message).about("no input has a column"))
    request = Request(data, required, optional, scenario.site, totals, bool(by_period), in_memory)
    return replace(request, peeked=files, takes_components=True)


def _grid(scenario: Scenario, request: "Request") -> "GridData | None":
    """Return a reader for multidimensional data, such as time × wavelength.

    Return None if the data are a simple table or time series, or if the scenario is a least-squares
    fit.
    """
    if scenario.fit is not None or hasattr(type(request.in_memory), "columns"):
        return None
    from mcunc.io.grids import open_grid

    return open_grid(request)


def lazy_grid(scenario: Scenario, given: Any) -> "GridData | None":
    """Return a reader for the data `given` if they are multidimensional dask arrays, else None.

    Such data may be too large for memory, and the reader can load them one slice at a time.
    """
    arrays = given.values() if isinstance(given, dict) else [given]
    if not any(hasattr(x, "__dask_graph__") and x.__dask_graph__() for x in arrays):
        return None
    grid = _grid(scenario, _request(scenario, given))
    return grid if grid and grid.is_lazy else None


def _read_series(request: "Request") -> Records:
    """Read the time series or table that `request` describes.

    For a spectrum, the user may have limited the totals to a band, such as 400 to 700 nm. The rows
    then get the weights for integrating over that band only.
    """
    from mcunc.io.grids import require_known_dimensions, with_band
    from mcunc.io.records.reading import read_records

    records, totals = read_records(request), request.totals
    single = [str(d) for d, n in getattr(request.in_memory, "sizes", {}).items() if n == 1]
    require_known_dimensions(totals, records.dims, single)
    band = (totals.band or {}).get(records.axis_name)
    return replace(with_band(records, band) if band else records, single_dimensions=tuple(single))


def with_records(scenario: Scenario, given: Any = None) -> Scenario:
    """Read the scenario's measured data, and return the scenario with those records attached.

    `given` (file names, a DataFrame or xarray data) replaces the scenario's data files. Without
    `given`, a scenario that has no data, or already has its records, is returned unchanged.
    """
    has_no_data = scenario.data is None and scenario.fit is None
    if given is None and (has_no_data or scenario.records is not None):
        return scenario
    request = _request(scenario, given)
    grid = _grid(scenario, request)
    if given is not None and scenario.data and scenario.data.files:
        new, old = ([Path(x).name for x in data.files] for data in (request.data, scenario.data))
        scenario = scenario.with_changes_noted(
            {"data": new or "an object in Python"}, {"data": old}
        )
    return attach(scenario, grid.records() if grid else _read_series(request), request.data)


def attach(scenario: Scenario, records: Records, data: Data) -> Scenario:
    """Return the scenario with `records` as its measured data, and `data` as its [data] settings.

    If a least-squares fit uses a data column that is not one of the scenario's inputs, that column
    is added as an input with no uncertainty.
    """
    if records.site and records.skipped is not None and records.skip_rule is None:
        # The data are a result that left out the night.
        totals = replace(scenario.totals or Totals(), night="skip")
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
    """Return True if the table at `path` has time stamps and a column of solar irradiance."""
    from mcunc.io.records.components import COMPONENTS
    from mcunc.io.records.files import opened

    with suppress(InputError):
        _, file, _ = next(opened(Data([str(path)])))
        has_irradiance = any(file.identify(name, Data()).columns for name in COMPONENTS)
        return has_irradiance and file.stamps() is not None
    return False


def holds_data(name: str | Path, options: Mapping[str, Any] | None = None) -> bool:
    """Return whether a file holds measured data, and not an uncertainty budget.

    `name` is a file name or a glob pattern. `options` are the user's options for reading the file,
    such as the separator between cells.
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
    if not (is_sheet(path) or _program_that_saved(path) or path.suffix.lower() == ".nc"):
        with suppress(InputError):
            return not parse_toml(decode(read_bytes(path, limits.SCENARIO_BYTES)))
        return True
    try:
        separator = options.get("separator") if is_sheet(path) else None
        load(path, **({"separator": separator} if separator else {}))
    except InputError as error:
        return topic_of(error) == NO_BUDGET
    return False
