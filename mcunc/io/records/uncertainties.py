"""The components that the files state for their columns, joined as the columns are.

Their sizes, groups and matrix rows travel as columns, so they follow every sorting and dropping.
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
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
    ErrorCorrelation,
    PerBin,
    StatedMatrix,
)
from mcunc.model.scenario.records import Data, Records
from mcunc.model.scenario.source import Component, rows_column, sizes_column
from mcunc.model.units.units import try_unit

Found = Mapping[FileColumns, Stated]  # one component, in each file that has it
Joined = dict[str, list[tuple[Component, str]]]  # by column, each with the column of its groups


def _spread(
    files: Sequence[FileColumns], column: str, name: str, values: Mapping[FileColumns, Floats]
) -> None:
    """A file that has the column, but not this component, gets zeros."""
    for file in files:
        lacking = np.full(file.size, 0.0 if column in file.taken else np.nan)
        file.columns[name] = values.get(file, file.columns.get(name, lacking))
        file.units.setdefault(name, "")


def _matrix(files: Sequence[FileColumns], column: str, name: str, found: Found) -> ErrorCorrelation:
    from scipy.linalg import block_diag

    starts = np.cumsum([0, *(len(own.sizes) for own in found.values())])
    if starts[-1] > limits.MATRIX_RECORDS:
        raise InputError(
            f"{column}.{name}: a correlation matrix may have {limits.MATRIX_RECORDS:,} records at "
            f"most, and those of the files come to {starts[-1]:,}"
        )
    rows = {file: np.arange(starts[n], starts[n + 1], 1.0) for n, file in enumerate(found)}
    _spread(files, column, rows_name := rows_column(column, name), rows)
    stated = block_diag(*(own.matrix for own in found.values()))
    return StatedMatrix(f"{column}.{name}", stated, factor_of(stated), rows_name)


def _one(
    files: Sequence[FileColumns], column: str, name: str, found: Found, warnings: list[str]
) -> tuple[Component, str]:
    first, sizes = next(iter(found.values())), sizes_column(column, name)
    kinds = {
        (replace(x.component, key="", joint="", restated_by=()), x.matrix is None)
        for x in found.values()
    }
    if len(kinds) > 1:
        raise InputError(
            f"the files differ in the shape or the correlation of {column}.{name}; evaluate each "
            "alone, or give the components different names"
        )
    _spread(files, column, sizes, {file: own.sizes for file, own in found.items()})
    for file in found:
        unit = try_unit(file.units[column])
        file.units[sizes] = str(unit.difference) if unit and unit.offset else file.units[column]
    groups = first.groups[0] if first.groups else ""
    if groups:
        _spread(files, column, groups, {f: own.groups[1] for f, own in found.items() if own.groups})
    key = first.component.key or f"{column}/{name}"
    component = replace(first.component, name=name, sizes=sizes, key=key)
    if first.matrix is not None:
        component = replace(component, effect=_matrix(files, column, name, found))
        warnings += [
            f"Each file has its own matrix for {column}.{name}, so that error is taken as "
            "independent from one file to the next."
        ] * (len(found) > 1)
    how = "matrix" if first.matrix is not None else str(component.correlation)
    how += ", and the same error in every file" * (
        len(found) > 1 and component.correlation == SYSTEMATIC
    )
    how += "; in % of the value" * first.is_relative
    for file, own in found.items():
        file.uses[own.variable] = f"an uncertainty of {column}: {how}"
        file.uses |= {groups: "which records share an error"} if groups else {}
    return component, groups


def _doubts(files: Sequence[FileColumns], column: str, every: Mapping[str, Found]) -> Iterator[str]:
    for file in (file for file in files if column in file.taken):
        if lacking := [name for name, found in every.items() if file not in found]:
            if len(lacking) == len(every) and np.isfinite(file.columns[column]).any():
                raise InputError(
                    f"{file.name} states no uncertainty for {quoted(column)}, though other files "
                    "do, so its records would count as exact; evaluate it alone, or set unc_comps "
                    "= false in [data] and state the uncertainty in the scenario"
                )
            yield (
                f"{file.name} does not state {listed(lacking, most=6)} for {quoted(column)}, so "
                "its records have none of that uncertainty."
            )
    keys = {name: {own.component.key for own in found.values()} for name, found in every.items()}
    if mixed := [name for name in every if len(keys[name]) > 1]:
        yield (
            f"Different scenarios wrote the files' {quoted(column)}. Each of "
            f"{listed(mixed, most=6)} is taken as one error in all of them, as for one instrument."
        )


def join_components(files: Sequence[FileColumns], warnings: list[str]) -> Joined:
    """Adds their columns to the files'."""
    joined: Joined = {}
    users = Counter(
        own.variable for x in files[0].stated.values() for own in x if not own.component.key
    )
    for column in dict.fromkeys(column for file in files for column in file.stated):
        every: dict[str, dict[FileColumns, Stated]] = {}
        for file in files:
            for own in file.stated.get(column, ()):
                is_taken = file in every.get(own.component.name, ())
                every.setdefault(own.variable if is_taken else own.component.name, {})[file] = own
        joined[column] = [_one(files, column, *pair, warnings) for pair in every.items()]
        warnings += _doubts(files, column, every)
    if twice := [name for name, count in users.items() if count > 1]:
        warnings.append(
            f"Several variables name {listed(twice)}. As in obsarray, each has an error of its "
            "own; if they share one, state it in the scenario's [[correlations]]."
        )
    return joined


def _by_groups(component: Component, groups: str, records: Records) -> Component:
    """A period stays one if it parts these records as it did those that were written."""
    if component.correlation.has_periods and groups:
        written = records.columns[groups]
        known = np.isfinite(written)
        if records.middle is None or not np.array_equal(
            component.correlation.groups(records)[0][known], written[known]
        ):
            return replace(component, effect=PerBin(groups, 1))
    return component


def with_components(records: Records, joined: Joined, data: Data) -> Records:
    components, warnings = {}, list(records.warnings)
    for column in (column for column in joined if column in records.columns):
        if data.fill:
            raise InputError(
                f"a filled gap would have none of the uncertainty that the data state for "
                f'{quoted(column)}; remove "fill", or set unc_comps = false in [data]'
            )
        components[column] = [_by_groups(*pair, records) for pair in joined[column]]
        has_value = np.isfinite(records.columns[column])
        for own in components[column]:
            if count := int(np.sum(has_value & ~np.isfinite(records.columns[own.sizes]))):
                warnings.append(
                    f"{quoted(column)} has a value but no {own.name} in "
                    f"{counted(count, 'record')}, which count as missing."
                )
    return replace(records, components=components, warnings=tuple(warnings))
