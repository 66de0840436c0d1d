"""Read data whose variables have any dimensions, such as time × wavelength, from xarray or netCDF.

The variables are broadcast against each other, and flattened to a table with one row (a record) for
each element. That table is read like any other data file, with the same rules for names, units,
missing values and quality flags.

This module adds what depends on the dimensions: the weight of each element in a sum or integral,
and the correlation of errors along each dimension.
"""

import copy
import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcunc.base import limits
from mcunc.base.arrays import Flags, Floats
from mcunc.base.errors import InputError, distinct, listed, located, quoted, unknown
from mcunc.io.cf import UNIT_ATTRIBUTE
from mcunc.io.paths import checksum_of
from mcunc.io.peers.obsarray import component_names, correlation_along, factor_of
from mcunc.io.records import netcdf
from mcunc.io.records.files import DERIVED, Request, expand
from mcunc.io.records.reading import read_records
from mcunc.io.tables.text import read_bytes
from mcunc.model.scenario.correlation import SYSTEMATIC, ErrorCorrelation, Product, StatedMatrix
from mcunc.model.scenario.records import (
    ROWS,
    Data,
    Lattice,
    LedgerEntry,
    Records,
    Totals,
    trapezoid_widths,
)
from mcunc.model.scenario.source import Component

Window = Mapping[str, range]  # the range of indices along each dimension

# A dimension with such a name holds labels (station 1, 2, 3), which totals must not integrate over.
_LABELS = re.compile(r"(?i)station|site|sensor|instrument|serial|channel|member|(^|_)(id|no)$")
# Totals integrate over whole numbers that have no unit only if the dimension has such a name.
_DISTANCES = re.compile(r"(?i)wave|^wv?l|lambda|^nm$|freq|angle|zenith|azimuth|height|depth")
_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_CORRELATION_ATTRIBUTE = re.compile(r"err_corr_[0-9]+_.*")
_NOT_EXCLUDED = "mcunc_kept"  # a column of ones, which becomes NaN where `exclude` removes a record


def _merged(datasets: Sequence[Any], names: Sequence[str]) -> Any:
    """Combine Datasets that hold different variables, or different times, into one Dataset.

    Raise InputError if their coordinates do not fit together, as with two different wavelength
    grids. `names` identifies the Datasets in that error message.
    """
    if len(datasets) == 1:
        return datasets[0]
    datasets = list(datasets)
    for (m, earlier), (n, later) in itertools.combinations(enumerate(datasets), 2):
        for dim in earlier.indexes.keys() & later.indexes.keys():
            a, b = earlier[dim].to_numpy(), later[dim].to_numpy()
            is_numeric = len(a) == len(b) and {a.dtype.kind, b.dtype.kind} <= set("fiu")
            # The same grid may be stored in another order, or in single precision.
            if is_numeric and np.allclose(np.sort(a), np.sort(b), rtol=2e-7, atol=0):
                datasets[n] = (
                    datasets[n].sortby(dim).reindex({dim: datasets[m][dim]}, method="nearest")
                )
    try:
        return xr.combine_by_coords(
            datasets, data_vars="minimal", coords="minimal", compat="no_conflicts", join="exact",
            combine_attrs="override",
        )  # fmt: skip
    except ValueError as error:
        raise InputError(
            f"the coordinates of {listed(names, most=4)} do not align. Put the data on one grid "
            "first, for example with xarray's interp_like. (xarray says: "
            f"{str(error).splitlines()[0][:200]})"
        ) from None


def _read_netcdf(path: Path, data: Data, *, header_only: bool = False) -> Any:
    """Return the Dataset in a netCDF file, with its times decoded.

    Only the part that the user chose with the option `data.select` is returned. With `header_only`,
    the values are not read: the Dataset holds zeros, and each dimension has a length of 2 at most.
    """
    with located(path):
        content = read_bytes(path, limits.DATA_BYTES)
        return netcdf.decoded(netcdf.open_netcdf(content, data.select, header_only=header_only))[0]


def _flattened(dataset: xr.Dataset, names: Sequence[str], sizes: Mapping[str, int]) -> xr.Dataset:
    """Return the variables `names` as a Dataset with one dimension, like the columns of a table.

    Each variable is broadcast to `sizes` (the length of each dimension) and flattened in C order.
    """
    variables = {}
    for name in names:
        variable = dataset.variables[name]
        values = variable.to_base_variable().set_dims(dict(sizes)).transpose(*sizes).to_numpy()  # type: ignore[no-untyped-call]
        attrs = {
            key: value
            for key, value in variable.attrs.items()
            if not _CORRELATION_ATTRIBUTE.fullmatch(key)
        }
        # This is a placeholder. `GridData._with_correlation` puts in the real correlation.
        attrs |= {"err_corr_1_dim": ROWS, "err_corr_1_form": "systematic"}
        variables[name] = xr.Variable(ROWS, values.ravel(), attrs, variable.encoding)
    return xr.Dataset(variables, attrs=dataset.attrs)


def _variables_for(dataset: xr.Dataset, request: Request) -> dict[str, str]:
    """Return {quantity: name of its variable in `dataset`} for the quantities that `request` wants.

    An example is {"ghi": "global_irradiance"}. A quantity that is not found is omitted.
    """
    numeric = [str(n) for n, v in dataset.variables.items() if v.dtype.kind in "fiub"]
    headings = {name: (ROWS, np.zeros(2), dataset.variables[name].attrs) for name in numeric}
    data = replace(request.data, select=None, axis=ROWS)
    file = netcdf.from_dataset(xr.Dataset(headings, attrs=dataset.attrs), data)
    columns = {name: file.find(name, data) for name in request.wanted}
    return {name: numeric[column] for name, column in columns.items() if column is not None}


def _time_dimension(dataset: xr.Dataset, dims: Sequence[str]) -> tuple[str, str] | None:
    """Return (name of the time dimension, name of the variable with its time stamps).

    Return None if none of the dimensions `dims` has time stamps.
    """
    stamps = {
        str(name): str(variable.dims[0])
        for name, variable in dataset.variables.items()
        if variable.dtype.kind == "M" and variable.ndim == 1 and variable.dims[0] in dims
    }
    name = next((name for name in ("time", *dims, *stamps) if name in stamps), None)
    return (stamps[name], name) if name else None


def _index_of(dataset: xr.Dataset, name: str) -> Any:
    return dataset[name].variable.to_index_variable().to_index()


def _is_array(dataset: xr.Dataset, request: Request) -> bool:
    """Return True if the variables that `request` wants from `dataset` are not a simple series.

    In a simple series, all these variables have the same single dimension. That dimension must be
    time, unless the user has set the option "axis". Dimensions of length 1 are ignored.
    """
    variables = _variables_for(dataset, request).values()
    spans = {tuple(d for d in dataset[name].dims if dataset.sizes[d] > 1) for name in variables}
    dims = sorted({str(dim) for span in spans for dim in span})
    has_axis = request.data.axis or _time_dimension(dataset, dims)
    return bool(dims) and not (len(spans) == len(dims) == 1 and has_axis)


def open_grid(request: Request) -> "GridData | None":
    """Return a reader for the data of `request` if they are multidimensional, and otherwise None.

    An example of such data is a netCDF variable with the dimensions time × wavelength. Data that
    are given as a dict of DataArrays also get this reader.
    """
    given, data = request.in_memory, request.data
    if isinstance(given, xr.Dataset):
        dataset = netcdf.narrowed(given, data.select)
        return GridData(dataset, request, {}) if _is_array(dataset, request) else None
    if isinstance(given, dict):
        parts = [netcdf.narrowed(x.to_dataset(name=name), data.select) for name, x in given.items()]
        return GridData(_merged(parts, list(given)), request, {})
    paths = expand(data.files) if given is None else []
    files = [path for path in paths if path.suffix.lower() in _NETCDF_SUFFIXES and path.is_file()]
    if not files or not _is_array(_read_netcdf(files[0], data, header_only=True), request):
        return None
    if others := [path.name for path in paths if path not in files and not path.is_dir()]:
        raise InputError(
            f"{files[0].name} holds an array, and an array can be joined only with other netCDF "
            f"files, not with {listed(others, most=4)}. Give only netCDF files, with names that "
            f"end in {listed(_NETCDF_SUFFIXES, 'or')}"
        )
    names = distinct(path.name for path in files)
    dataset = _merged([_read_netcdf(path, data) for path in files], names)
    return GridData(dataset, request, dict(zip(names, map(checksum_of, files), strict=True)))


def _require_overlap(name: str, present: Mapping[str, Flags]) -> None:
    """Raise InputError if two variables mostly have their values at different coordinates.

    This happens when xarray joins variables whose coordinates differ, and fills the rest with NaN.
    `name` is the dimension to check. For each variable, `present` is True where the variable has a
    value.
    """
    for (a, in_a), (b, in_b) in itertools.combinations(present.items(), 2):
        only_a, only_b, both = np.sum(in_a & ~in_b), np.sum(in_b & ~in_a), np.sum(in_a & in_b)
        if min(only_a, only_b) > both:
            raise InputError(
                f"the coordinates of {a} and {b} do not align along {name}: {both:,} of the "
                f"{len(in_a):,} points have a value of both variables. Interpolate them to the "
                "same coordinates first, for example with xarray's interp_like"
            )


class GridData:
    """A reader that flattens data with several dimensions to a table with one row for each element.

    It has these attributes:

        axes    For each dimension, its coordinate and the weights for summing or integrating.
        kept    The dimensions that are not summed over, like "station" for a total per station.
        single  The dimensions of length 1, which are dropped.
        time    The name of the time dimension, or "" if there is none.
    """

    def __init__(self, dataset: xr.Dataset, request: Request, checksums: Mapping[str, str]) -> None:
        if request.data.fill or request.data.quality in ("screen", "warn"):
            raise InputError(
                '"fill" and "quality" need a series with time as its only dimension, and these '
                "data are not such a series. Remove these settings, or choose one series with "
                '"select" in [data]'
            )
        self.single = tuple(str(dim) for dim, size in dataset.sizes.items() if size == 1)
        dataset, self.request, self.checksums = dataset.squeeze(self.single), request, checksums
        self.variables = _variables_for(dataset, request)
        used = list(self.variables.values())
        self.components = {n: component_names(dataset, n) for n in used if self._takes_components}
        used += [n for names in self.components.values() for n in names if n in dataset.variables]
        widest_first = sorted((dataset[name].dims for name in used), key=len, reverse=True)
        self.dims = tuple(dict.fromkeys(str(dim) for dims in widest_first for dim in dims))
        if empty := [dim for dim in self.dims if not dataset.sizes[dim]]:
            raise InputError(
                f"the data have no values along {listed(empty)}. Each dimension needs at least "
                "one element"
            )
        self.time, stamps = _time_dimension(dataset, self.dims) or ("", "")
        self.dataset = dataset
        if self.time and not _index_of(dataset, stamps).is_monotonic_increasing:
            self.dataset = dataset.isel({self.time: _index_of(dataset, stamps).argsort()})
        axes = {name: self._axis(name) for name in sorted(self.dims) if name != self.time}
        self.axes = {self.time: self._time_axis(stamps), **axes} if self.time else axes
        if self.time:  # As in a time series, the time stamps are converted to UTC.
            in_utc = self.axes[self.time].axis.astype("datetime64[ns]")
            attrs = self.dataset[stamps].attrs
            self.dataset = self.dataset.assign_coords({stamps: (self.time, in_utc, attrs)})
        self.kept = self._kept_dimensions()
        self.axes = {name: self.axes[name] for name in (*self.kept, *self.axes)}
        known = {*self.variables, *(self.axes[self.time].columns if self.time else ())}
        if lacking := [name for name in request.required if name not in known]:
            raise unknown("variable", lacking[0], map(str, dataset.variables))
        self.warnings: list[str] = []
        self.correlations = {
            (variable, name): self._correlation_of(variable, name)
            for variable, names in self.components.items()
            for name in names
            if name in dataset.variables and "mcunc_effect" not in dataset[name].attrs
        }

    @property
    def _takes_components(self) -> bool:
        return self.request.data.unc_comps is not False

    @property
    def is_lazy(self) -> bool:
        """True if a requested variable is a dask array, whose values are not yet in memory."""
        return any(self.dataset[name].chunks for name in self.variables.values())

    def _columns_along(self, name: str) -> dict[str, Floats]:
        """Return the requested variables that vary only along the dimension `name`.

        The result maps the name of each quantity to its values.
        """
        arrays = {column: self.dataset[variable] for column, variable in self.variables.items()}
        return {key: x.to_numpy().astype(float) for key, x in arrays.items() if x.dims == (name,)}

    def _time_axis(self, stamps: str) -> Records:
        """Read the time coordinate of the data, and return one record for each time stamp.

        `stamps` is the name of the variable that holds the time stamps. Each record has a duration,
        which is its weight in an integral over time.
        """
        # The records also say which times the user excluded, and give the sun's position if needed.
        dataset, request = self.dataset, self.request
        if not _index_of(dataset, stamps).is_unique:
            raise InputError(
                f"the coordinate {stamps} has a value twice. Remove the repeated time stamps"
            )
        bounds = dataset[stamps].attrs.get("bounds") or dataset[stamps].encoding.get("bounds")
        kept = [n for n, v in dataset.variables.items() if not v.ndim or n in (stamps, bounds)]
        ones = (self.time, np.ones(dataset.sizes[self.time]))
        required, optional = (
            [name for name in names if name in DERIVED and name not in self.variables]
            for names in (request.required, request.optional)
        )
        clock = ("timezone", "stamp", "record_length", "exclude")
        data = Data(time=[stamps], quality="off", **{k: getattr(request.data, k) for k in clock})
        axis = read_records(
            replace(
                request,
                data=data,
                required=[_NOT_EXCLUDED, *required],
                optional=optional,
                in_memory=dataset[kept].assign({_NOT_EXCLUDED: ones}),
            )
        )
        if len(axis) != dataset.sizes[self.time]:
            raise InputError(
                " ".join(
                    [
                        f"some time stamps in {stamps} cannot be used. Correct or remove them.",
                        *axis.warnings,
                    ]
                )
            )
        columns = {**axis.columns, **self._columns_along(self.time)}
        return replace(axis, axis_name=self.time, columns=columns)

    def _axis(self, name: str) -> Records:
        """Return the coordinate of the dimension `name`, with the weights for summing along it.

        A physical coordinate, such as wavelength, gets the weights of the trapezoidal rule. A
        coordinate of labels, such as station names, gets weights of 1. This method is not for the
        time dimension.
        """
        coordinate, band = self.dataset[name], (self.request.totals.band or {}).get(name)
        values, attrs = coordinate.to_numpy(), coordinate.attrs
        if coordinate.isnull().any():
            raise InputError(
                f"the coordinate {name} has a missing value. Give every element of {name} a value"
            )
        if len(repeated := values[coordinate.to_index().duplicated()]):
            raise InputError(
                f"the coordinate {name} has a value twice (the value {repeated[0]}). Correct "
                "or remove the repeated value"
            )
        unit = str(attrs.get(UNIT_ATTRIBUTE, attrs.get("units", "")))
        unit = (self.request.data.units or {}).get(name, "" if unit == "1" else unit)
        axis = Records(values, self._columns_along(name), np.ones(len(values)), "", name)
        if values.dtype.kind == "m" or type(values[0]).__module__.startswith("cftime"):
            raise InputError(
                f"the coordinate {name} must hold ordinary dates (datetime64), but it holds "
                + (
                    "durations. Add the start time to them"
                    if values.dtype.kind == "m"
                    else 'cftime dates. Convert them with xarray\'s convert_calendar("standard")'
                )
            )
        if values.dtype.kind not in "fiu" and not band:
            return replace(axis, is_counted=True)
        is_label = _LABELS.search(name) or np.array_equal(
            values, np.arange(len(values)) + (values[0] == 1)
        )
        is_distance = _DISTANCES.search(name) or np.any(values % 1) if not band else True
        if unit or band or (is_distance and not is_label):
            return with_band(replace(axis, weight_unit=unit), band)
        if name in (self.request.totals.over or ()) and not is_label:
            raise InputError(
                f"the coordinate {name} has no unit, so its values may be positions to integrate "
                "over, or labels of items to add up. For an integral, state the unit, like "
                f'units = {{ {name} = "m" }} in [data]. For a plain sum, change the values of this '
                "coordinate to strings in the data"
            )
        return replace(axis, is_counted=True)

    def _kept_dimensions(self) -> tuple[str, ...]:
        """Return the dimensions that remain after the data have been summed to totals.

        For example, if data of time × station are summed over time, the result is ("station",).
        """
        totals = self.request.totals
        require_known_dimensions(totals, self.dims, self.single)
        integrable = [name for name, axis in self.axes.items() if not axis.is_counted]
        summed = totals.over if totals.over is not None else integrable or self.dims
        kept = tuple(name for name in self.axes if name not in summed)
        if self.time in kept and set(totals.by) != {"all"}:
            period = next(x for x in totals.by if x != "all")
            raise InputError(
                f'by = "{period}" in [totals] needs a sum over time, but the key "over" '
                f'lacks the time dimension; add "{self.time}" to that list'
            )
        if unsummed := [name for name in totals.band or () if name in kept]:
            raise InputError(
                f'"band" in [totals] limits an integral over {unsummed[0]}, but the totals do '
                f'not sum over that dimension; add "{unsummed[0]}" to "over"'
            )
        return kept

    def _correlation_of(self, variable: str, name: str) -> Product:
        """Return how the errors of one uncertainty component are correlated between elements.

        `variable` names the measured variable in the file, and `name` names the variable that holds
        the uncertainty. The file states a correlation along each dimension, such as random in time
        and systematic in wavelength. The correlation between two elements is the product of these
        correlations.
        """
        parts: dict[str, ErrorCorrelation] = {}
        for dim in sorted(map(str, self.dataset[variable].dims)):
            with located(f"{variable}: component {quoted(name)}"):
                stated = correlation_along(self.dataset, variable, name, dim, self.warnings)
            parts[dim], columns = stated.component.correlation, dict(self.axes[dim].columns)
            columns |= dict([stated.groups] if stated.groups else [])
            if (matrix := stated.matrix) is not None:
                columns[ROWS] = np.arange(float(len(matrix)))
                digest = hashlib.sha256(matrix.tobytes()).hexdigest()[:6]
                parts[dim] = StatedMatrix(digest, matrix, factor_of(matrix), ROWS)
            self.axes[dim] = replace(self.axes[dim], columns=columns)
        return Product(tuple(item for item in parts.items() if item[1] != SYSTEMATIC))

    def _with_correlation(self, column: str, component: Component) -> Component:
        """Return an uncertainty component together with the error correlation that the file states.

        For example, the errors may be independent in time but fully correlated in wavelength.
        `column` is the name of the measured quantity to which the `component` belongs.
        """
        along = self.correlations.get((self.variables[column], component.restated_by[0]))
        if along is None or not along.parts:
            return component
        if along.factor is not None:  # a matrix can only be drawn as normal
            component = replace(component, distribution="normal", dof=None, u_is_sd=False)
        return replace(component, along=along)

    def _variables_to_read(self, part: xr.Dataset) -> list[str]:
        """Return the names of the variables that must be read from the Dataset `part`.

        These variables hold the measured data, their quality flags and their uncertainties.
        """
        names = [*self.variables.values(), *itertools.chain(*self.components.values())]
        for attrs in [part[name].attrs for name in names if name in part.variables]:
            names += (
                f"{attrs.get('ancillary_variables', '')} {attrs.get('mcunc_groups', '')}".split()
            )
        for name in self.variables.values():
            names += [f"qc_{name}", f"{name}_qc", f"{name}_flag", f"{name}_u_gum"]
        names += (self.request.data.flags or {}).values()
        return [n for n in dict.fromkeys(names) if n in part and set(part[n].dims) <= {*self.dims}]

    def _read_as_table(self, part: xr.Dataset, grid: Lattice) -> Records:
        """Flatten the needed variables of the Dataset `part` to a table with a row per element.

        `grid` gives the order and the lengths of the dimensions.
        """
        limits.require_few_records(math.prod(grid.shape))
        request, names = self.request, self._variables_to_read(part)
        units = {k: v for k, v in (request.data.units or {}).items() if k not in self.dims}
        units |= {n: self.axes[n].weight_unit for n in self.variables if n in self.dims}
        data = replace(request.data, files=(), time=None, select=None, exclude=None, axis=ROWS)
        data = replace(data, units={name: unit for name, unit in units.items() if unit})
        rows = _flattened(part, names, dict(zip(grid.axes, grid.shape, strict=True)))
        wanted = list(self.variables)
        return read_records(
            replace(request, data=data, required=wanted, optional=(), in_memory=rows)
        )

    def _ledger(self) -> Iterator[LedgerEntry]:
        """Yield entries for the report that tell the user how each dimension of the data was used.

        For example, an entry may say that the totals integrate over the dimension "wavelength".
        """
        for name, axis in self.axes.items():
            how = "totals integrate over it" if not axis.is_counted else "totals add its elements"
            how = "each of its values has totals of its own" if name in self.kept else how
            yield LedgerEntry(
                "dimension", name, "used", f"{len(axis):,} values; {how}", axis.weight_unit
            )
        if self.time:
            yield from (e for e in self.axes[self.time].ledger if not e.place.startswith("column"))

    def _with_time_columns(self, records: Records, grid: Lattice) -> Records:
        """Return `records` with added columns that depend only on time, such as the sun's position.

        `records` is a table with one row for each element of a multidimensional array, and `grid`
        gives the time index of each row. Values become NaN in any period that the user has
        excluded.
        """
        axis, index = self.axes[self.time], grid.indices(self.time)
        columns = {name: x[index] for name, x in axis.columns.items() if name in DERIVED}
        kept = axis.columns[_NOT_EXCLUDED][index]
        return replace(
            records,
            columns=columns | {name: values * kept for name, values in records.columns.items()},
            units={**axis.units, **records.units},
            middle=axis.middle[index] if axis.middle is not None else None,
            timezone=axis.timezone,
            site=axis.site,
            skipped=None if axis.skipped is None or self.time in self.kept else axis.skipped[index],
            skip_rule=axis.skip_rule,
            notes=(*axis.notes, *records.notes),
            warnings=(*axis.warnings, *records.warnings),
        )

    def coords(self, part: xr.Dataset) -> dict[str, xr.Variable]:
        """Return the coordinates of `part`, which is a slice of the data, as a dict by name.

        A coordinate is left out if it has a dimension that none of the requested variables has.
        """
        return {
            str(name): coordinate.variable.compute()
            for name, coordinate in part.coords.items()
            if set(coordinate.dims) <= set(self.dims)
        }

    def without_data(self) -> "GridData":
        """Return a copy of this reader without the data, small enough to send to a dask worker.

        Each call of the copy's method `records` must then supply the data to read.
        """
        light = copy.copy(self)
        light.dataset, light.request = xr.Dataset(), replace(self.request, in_memory=None)
        return light

    def part(self, window: Window) -> xr.Dataset:
        """Return the slice of the data that `window`, like {"time": range(0, 100)}, selects.

        Dask arrays are not computed.
        """
        needed = self.dataset[self._variables_to_read(self.dataset)]
        return needed.isel({dim: slice(r.start, r.stop) for dim, r in window.items()})

    def records(self, window: Window | None = None, part: xr.Dataset | None = None) -> Records:
        """Return the data as a table, with one row for each element of the array.

        Each row also has its weight for computing sums and integrals. To read only a slice of the
        data, pass two arguments: the slice's position as `window`, like {"time": range(0, 100)},
        and the slice itself as `part`.
        """
        window = window or {name: range(len(axis)) for name, axis in self.axes.items()}
        part = self.dataset if part is None else part
        grid = Lattice(self.axes, self.kept, window, self.dims, self.coords(part))
        rows, main = self._read_as_table(part, grid), self.time or list(self.axes)[-1]
        for name in self.dims if part is self.dataset else ():
            others = tuple(n for n, dim in enumerate(self.axes) if dim != name)
            columns = ((key, rows.columns[key].reshape(grid.shape)) for key in self.variables)
            _require_overlap(
                name, {key: np.asarray(np.isfinite(x).any(others)) for key, x in columns}
            )
        summed = [name for name in self.axes if name not in self.kept]
        weights = [self.axes[name].weights[grid.indices(name)] for name in summed]
        records = replace(
            rows,
            axis=self.axes[main].axis[grid.indices(main)],
            axis_name=main,
            columns={name: x for name, x in rows.columns.items() if name not in (ROWS, "file")},
            weights=math.prod(weights, start=np.ones(len(rows))),
            weight_unit=" ".join(filter(None, (self.axes[name].weight_unit for name in summed))),
            warnings=(*rows.warnings, *self.warnings),
            checksums=self.checksums,
            ledger=(*rows.ledger, *self._ledger()),
            components={
                column: [self._with_correlation(column, component) for component in components]
                for column, components in rows.components.items()
            },
            grid=grid,
            single_dimensions=self.single,
        )
        return self._with_time_columns(records, grid) if self.time else records


def require_known_dimensions(totals: Totals, dims: Sequence[str], single: Sequence[str]) -> None:
    """Raise InputError if the scenario's [totals] table names a dimension that the data lack.

    `dims` are the dimensions of the data, and `single` are any further dimensions of length 1.
    """
    for name in (*(totals.over or ()), *(totals.band or ())):
        if name not in (*dims, *single):
            raise unknown("dimension in [totals]", name, dims)


def with_band(axis: Records, band: Sequence[float] | None) -> Records:
    """Return the coordinate `axis` with weights for integrating along it by the trapezoidal rule.

    `band` is (lower limit, upper limit) of the integral, in the unit of the coordinate. If `band`
    is None, the integral covers the whole coordinate.
    """
    name, values = axis.axis_name, axis.axis
    if values.dtype.kind not in "fiu":
        raise InputError(
            f'"band" in [totals] needs a numeric coordinate, but {name} does not hold numbers. '
            'Remove "band", or name another coordinate'
        )
    if band and not values.min() <= band[0] < band[1] <= values.max():
        raise InputError(
            f"the band {band[0]:g} to {band[1]:g} reaches beyond {name}, which runs from "
            f"{values.min():g} to {values.max():g}. Choose a band within that range"
        )
    order, weights = np.argsort(values), np.empty(len(values))
    weights[order] = trapezoid_widths(values[order].astype(float), band)
    return replace(axis, weights=weights)
