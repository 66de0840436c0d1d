"""Combine the uncertainty components that several netCDF files state for the same variable.

A component is one source of uncertainty, such as noise or calibration. It has a standard
uncertainty for each record (each row of data), and a correlation between the errors of different
records.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, quoted
from mcunc.io.peers.obsarray import Stated, factor_of
from mcunc.io.records.files import FileColumns
from mcunc.model.scenario.correlation import SYSTEMATIC, ErrorCorrelation, PerBin, StatedMatrix
from mcunc.model.scenario.records import Data, Records
from mcunc.model.scenario.source import Component, rows_column, sizes_column
from mcunc.model.units.units import try_unit

ByFile = Mapping[FileColumns, Stated]  # one component, in each file that has it
Joined = dict[str, list[tuple[Component, str]]]  # by column: (component, column of group numbers)


def join_components(files: Sequence[FileColumns], warnings: list[str]) -> Joined:
    """Combine the uncertainty components that have the same name in several data files.

    For example, if two monthly files each state a component "noise" for GHI, the result has one
    component "noise" that covers both months. The result lists the components by data column.
    """
    # Each component is paired with the name of a column in which records that share an error have
    # equal numbers, or with "". Standard uncertainties and these numbers are added to the files as
    # columns, so that they stay with their records when records are sorted or removed.
    joined: Joined = {}
    for column in dict.fromkeys(column for file in files for column in file.stated):
        by_name: dict[str, dict[FileColumns, Stated]] = {}
        for file, stated in ((f, x) for f in files for x in f.stated.get(column, ())):
            is_taken = file in by_name.get(stated.component.name, ())
            by_name.setdefault(stated.variable if is_taken else stated.component.name, {})[file] = (
                stated
            )
        joined[column] = [_joined(files, column, *pair, warnings) for pair in by_name.items()]
        warnings += _warnings_of_differences(files, column, by_name)
    users = Counter(
        x.variable for each in files[0].stated.values() for x in each if not x.component.key
    )
    if twice := [name for name, count in users.items() if count > 1]:
        warnings.append(
            f"Several variables name {listed(twice)} in their attribute unc_comps. The errors of "
            "these variables are taken as independent, as in the obsarray package. If the "
            "variables share one error, state that in the scenario's [[correlations]]."
        )
    return joined


def with_components(records: Records, joined: Joined, data: Data) -> Records:
    """Return the records together with the uncertainty components that their data files state.

    `joined` lists the components of each data column. Raise InputError if the user has asked to
    replace missing values by estimates, because the files state no uncertainty for such estimates.
    """
    components, warnings = {}, list(records.warnings)
    for column in (column for column in joined if column in records.columns):
        if data.fill:
            raise InputError(
                "gaps cannot be filled, because a value that is estimated for a gap would have "
                f"none of the uncertainty that the data state for {quoted(column)}. Remove "
                '"fill", or set unc_comps = false in [data]'
            )
        components[column] = [_by_groups(*pair, records) for pair in joined[column]]
        has_value = np.isfinite(records.columns[column])
        for component in components[column]:
            if count := int(np.sum(has_value & ~np.isfinite(records.columns[component.sizes]))):
                warnings.append(
                    f"{quoted(column)} has a value but no {component.name} in "
                    f"{counted(count, 'record')}. Without that uncertainty, those records count "
                    "as missing. To use those records, add their uncertainty to the file."
                )
    return replace(records, components=components, warnings=tuple(warnings))


def _add_column(
    files: Sequence[FileColumns], column: str, name: str, values: Mapping[FileColumns, Floats]
) -> None:
    """Add a column `name` to every file, for information on the uncertainty of a data `column`.

    For example, the new column may hold the standard uncertainties of GHI. `values` maps a file to
    the numbers for its new column.
    """
    for file in files:
        lacking = np.full(file.size, 0.0 if column in file.taken else np.nan)
        file.columns[name] = values.get(file, file.columns.get(name, lacking))
        file.units.setdefault(name, "")


def _joined(
    files: Sequence[FileColumns], column: str, name: str, by_file: ByFile, warnings: list[str]
) -> tuple[Component, str]:
    """Combine the uncertainty component `name` of a data column from several files into one.

    Return (component, column name). The named column has equal numbers for records that have the
    same error. The column name is "" if the files have no such column.
    """
    first, sizes = next(iter(by_file.values())), sizes_column(column, name)
    kinds = {
        (replace(x.component, key="", joint="", restated_by=()), x.matrix is None)
        for x in by_file.values()
    }
    if len(kinds) > 1:
        raise InputError(
            f"the files differ in the distribution or the error correlation of {column}.{name} "
            f"(the uncertainty component {name} of {column}). Evaluate each file alone, or give "
            "this component a different name in each file"
        )
    _add_column(files, column, sizes, {file: x.sizes for file, x in by_file.items()})
    if groups := first.groups[0] if first.groups else "":
        _add_column(files, column, groups, {f: x.groups[1] for f, x in by_file.items() if x.groups})
    key = first.component.key or f"{column}/{name}"
    component = replace(first.component, name=name, sizes=sizes, key=key)
    if first.matrix is not None:
        component = replace(component, effect=_matrix(files, column, name, by_file, warnings))
    how = "matrix" if first.matrix is not None else str(component.correlation)
    if len(by_file) > 1 and component.correlation == SYSTEMATIC:
        how += ", and the same error in every file"
    how += "; in % of the value" if first.is_relative else ""
    for file, stated in by_file.items():
        unit = try_unit(file.units[column])
        file.units[sizes] = str(unit.difference) if unit and unit.offset else file.units[column]
        uses = {
            stated.variable: f"an uncertainty of {column}: {how}",
            groups: "which records share an error",
        }
        for place, heading in enumerate(file.source.headings):
            if heading in uses and place not in file.taken.values():
                file.source.claim(place, "used", uses[heading])
    return component, groups


def _matrix(
    files: Sequence[FileColumns], column: str, name: str, by_file: ByFile, warnings: list[str]
) -> ErrorCorrelation:
    """Return the correlation between all records for one uncertainty component of several files.

    Each file states a correlation matrix for its own records. These matrices are combined into one
    block-diagonal matrix, so errors in different files are taken as independent.
    """
    from scipy.linalg import block_diag

    starts = np.cumsum([0, *(len(stated.sizes) for stated in by_file.values())])
    if starts[-1] > limits.MATRIX_RECORDS:
        raise InputError(
            f"{column}.{name}: the limit for a correlation matrix is {limits.MATRIX_RECORDS:,} "
            f"records, but the files' matrices together have {starts[-1]:,} records. Evaluate "
            "fewer files at a time"
        )
    if len(by_file) > 1:
        warnings.append(
            f"Each file has its own correlation matrix for {column}.{name}, so that error is "
            "taken as independent from one file to the next. If the error is correlated between "
            "the files, join them into one file with one matrix."
        )
    rows = {file: np.arange(starts[n], starts[n + 1], 1.0) for n, file in enumerate(by_file)}
    _add_column(files, column, rows_name := rows_column(column, name), rows)
    matrix = block_diag(*(stated.matrix for stated in by_file.values()))
    return StatedMatrix(f"{column}.{name}", matrix, factor_of(matrix), rows_name)


def _warnings_of_differences(
    files: Sequence[FileColumns], column: str, by_name: Mapping[str, ByFile]
) -> Iterator[str]:
    """Yield warnings if the files state different uncertainty components for a data column.

    For example, one file may lack the component "noise" that the other files have. Raise InputError
    if a file has values in `column` but, unlike the other files, states no uncertainty for them.
    """
    for file in (file for file in files if column in file.taken):
        if lacking := [name for name, by_file in by_name.items() if file not in by_file]:
            if len(lacking) == len(by_name) and np.isfinite(file.columns[column]).any():
                raise InputError(
                    f"{file.name} states no uncertainty for {quoted(column)}, though other files "
                    f"do, so a part of the uncertainty is missing. Add that part to {file.name}. "
                    "Or set unc_comps = false in [data] to ignore the uncertainties in all the "
                    "files, and state the uncertainty in the scenario"
                )
            yield (
                f"{file.name} does not state {listed(lacking, most=6)} for {quoted(column)}, "
                "though other files do. That part of the uncertainty is taken as zero for the "
                f"records of {file.name}. If it is not zero, add it to the file."
            )
    if mixed := [
        name for name in by_name if len({x.component.key for x in by_name[name].values()}) > 1
    ]:
        yield (
            f"The files hold results for {quoted(column)} from different scenarios. Sources of "
            f"uncertainty with the same name ({listed(mixed, most=6)}) are taken as one source in "
            "all the files, as if one instrument had measured all the data. If the instruments "
            "differ, give their sources different names and make the files again."
        )


def _by_groups(component: Component, groups: str, records: Records) -> Component:
    """Return the uncertainty component, with its errors grouped as they are in the data file.

    For example, a file may state that all records of a day have the same error. These groups of
    records must stay the same even if the user chooses a time zone in which the days begin at
    another hour. `groups` is the name of the column that holds each record's group number.
    """
    if component.correlation.has_periods and groups:
        known = np.isfinite(written := records.columns[groups])
        if records.middle is None or not np.array_equal(
            component.correlation.groups(records)[0][known], written[known]
        ):
            return replace(component, effect=PerBin(groups, 1))
    return component
