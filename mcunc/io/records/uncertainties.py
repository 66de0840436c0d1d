"""Join the uncertainty components that netCDF files state for their variables.

A component is one source of uncertainty, such as noise or calibration, listed in a variable's
attribute unc_comps. Each record has a standard uncertainty for it. A record may also have a group
number (records in one group share an error) or a row in a correlation matrix. These numbers are
stored as extra columns, so that they stay with their records through sorting and dropping.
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
    """Match the files' uncertainty components by name, and return the components of each column.

    Each item is (component, name of the column that says which records share an error, or ""). The
    standard uncertainties are added to the `files` as extra columns.
    """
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
            f"Several variables name {listed(twice)} in their attribute unc_comps. As in "
            "obsarray, their errors are taken as independent. If they share one error, state "
            "that in the scenario's [[correlations]]."
        )
    return joined


def with_components(records: Records, joined: Joined, data: Data) -> Records:
    """Return the records with the uncertainty components in `joined` attached to their columns.

    Warn of records that have a value but no uncertainty. Raise InputError if the user has asked to
    fill gaps, since filled values would lack these uncertainties.
    """
    components, warnings = {}, list(records.warnings)
    for column in (column for column in joined if column in records.columns):
        if data.fill:
            raise InputError(
                "gaps cannot be filled, because a filled value would have none of the "
                f'uncertainty that the data state for {quoted(column)}. Remove "fill", or set '
                "unc_comps = false in [data]"
            )
        components[column] = [_by_groups(*pair, records) for pair in joined[column]]
        has_value = np.isfinite(records.columns[column])
        for component in components[column]:
            if count := int(np.sum(has_value & ~np.isfinite(records.columns[component.sizes]))):
                warnings.append(
                    f"{quoted(column)} has a value but no {component.name} in "
                    f"{counted(count, 'record')}. Without that uncertainty, those records count "
                    "as missing."
                )
    return replace(records, components=components, warnings=tuple(warnings))


def _add_column(
    files: Sequence[FileColumns], column: str, name: str, values: Mapping[FileColumns, Floats]
) -> None:
    """Add to every file a column `name`, which describes the uncertainty of the data in `column`.

    A file that is not in `values` keeps any such column that it has. Otherwise it gets zeros if it
    has `column`, and NaN if not.
    """
    for file in files:
        lacking = np.full(file.size, 0.0 if column in file.taken else np.nan)
        file.columns[name] = values.get(file, file.columns.get(name, lacking))
        file.units.setdefault(name, "")


def _joined(
    files: Sequence[FileColumns], column: str, name: str, by_file: ByFile, warnings: list[str]
) -> tuple[Component, str]:
    """Join the uncertainty component `name` of `column` across the files in `by_file`.

    Return (component, name of the column that says which records share an error, or ""). Raise
    InputError if the files differ in the component's distribution or error correlation.
    """
    first, sizes = next(iter(by_file.values())), sizes_column(column, name)
    kinds = {
        (replace(x.component, key="", joint="", restated_by=()), x.matrix is None)
        for x in by_file.values()
    }
    if len(kinds) > 1:
        raise InputError(
            f"the files differ in the distribution or the error correlation of {column}.{name}. "
            "Evaluate each file alone, or give the uncertainty components different names"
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
    """Return the error correlation of one uncertainty component across all the files.

    Its matrix is block diagonal, with one block for each file's correlation matrix. So errors in
    different files are independent.
    """
    from scipy.linalg import block_diag

    starts = np.cumsum([0, *(len(stated.sizes) for stated in by_file.values())])
    if starts[-1] > limits.MATRIX_RECORDS:
        raise InputError(
            f"{column}.{name}: a correlation matrix may have {limits.MATRIX_RECORDS:,} records at "
            f"most, but the files' matrices have {starts[-1]:,} together. Evaluate fewer files at "
            "a time"
        )
    if len(by_file) > 1:
        warnings.append(
            f"Each file has its own correlation matrix for {column}.{name}, so that error is "
            "taken as independent from one file to the next."
        )
    rows = {file: np.arange(starts[n], starts[n + 1], 1.0) for n, file in enumerate(by_file)}
    _add_column(files, column, rows_name := rows_column(column, name), rows)
    matrix = block_diag(*(stated.matrix for stated in by_file.values()))
    return StatedMatrix(f"{column}.{name}", matrix, factor_of(matrix), rows_name)


def _warnings_of_differences(
    files: Sequence[FileColumns], column: str, by_name: Mapping[str, ByFile]
) -> Iterator[str]:
    """Yield warnings where the files disagree about the uncertainty components of `column`.

    A file may lack a component, or different scenarios may have written it. Raise InputError if a
    file has values but none of the components.
    """
    for file in (file for file in files if column in file.taken):
        if lacking := [name for name, by_file in by_name.items() if file not in by_file]:
            if len(lacking) == len(by_name) and np.isfinite(file.columns[column]).any():
                raise InputError(
                    f"{file.name} states no uncertainty for {quoted(column)}, though other files "
                    "do, so its records would count as exact. Evaluate this file alone, or set "
                    "unc_comps = false in [data] and state the uncertainty in the scenario"
                )
            yield (
                f"{file.name} does not state {listed(lacking, most=6)} for {quoted(column)}, so "
                "its records have none of that uncertainty."
            )
    if mixed := [
        name for name in by_name if len({x.component.key for x in by_name[name].values()}) > 1
    ]:
        yield (
            f"Different scenarios wrote the files' {quoted(column)}. Sources with the same name "
            f"({listed(mixed, most=6)}) are taken as one source in all the files, as if one "
            "instrument had measured them all."
        )


def _by_groups(component: Component, groups: str, records: Records) -> Component:
    """Return the component, making sure that the same records share an error as in the file.

    The column `groups` numbers the sets of records that share an error, such as days. If the
    component's periods now give other sets, as after a change of time zone, the numbers in that
    column are used instead.
    """
    if component.correlation.has_periods and groups:
        known = np.isfinite(written := records.columns[groups])
        if records.middle is None or not np.array_equal(
            component.correlation.groups(records)[0][known], written[known]
        ):
            return replace(component, effect=PerBin(groups, 1))
    return component
