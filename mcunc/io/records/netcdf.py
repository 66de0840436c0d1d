"""Read measured data from a netCDF file or an xarray Dataset.

Each numeric variable along the time dimension becomes a column. Attributes are interpreted by the
Climate and Forecast (CF) conventions, and by those of the Atmospheric Radiation Measurement (ARM)
network.
"""

import math
import re
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Remedy, counted, listed, question, unknown
from mcunc.io.cf import UNIT_ATTRIBUTE, netcdf_library
from mcunc.io.peers.obsarray import component_names, components_of
from mcunc.io.records.components import CLEAR_SKY, SAMPLE, STATISTIC
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.gaps import flags_of, gaps_by_attributes, unwritten, within_valid_range
from mcunc.io.records.header import Header
from mcunc.io.tables.timestamps import ORDERS, Stamps, stamps_of
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE, Data, Site, Totals

_ARM_NAMES = {
    "ghi": "down_short_hemisp",
    "dni": "short_direct_normal",
    "dhi": "down_short_diffuse_hemisp",
}
_CF_NAMES = {
    "surface_downwelling_shortwave_flux": "ghi",
    "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air": "ghi",
    "surface_downwelling_shortwave_flux_in_air": "ghi",
    "surface_direct_along_beam_shortwave_flux_in_air": "dni",
    "surface_diffuse_downwelling_shortwave_flux_in_air": "dhi",
}
_DIRECT_ON_HORIZONTAL = "surface_direct_downwelling_shortwave_flux_in_air"
# Every method of CF's appendix E but the mean, the sum and the point.
_STATISTICS = "max|min|median|mode|range|absolute|decile|square|deviation|variance|anomaly"
# A time of day, and after it an offset from UTC like "-6:00", "+0530" or ARM's "0:00" (CF 4.4).
_TIME_AND_OFFSET = r"(:[0-9.]+)(?: *([-+])| +)([0-9]{1,2})(?::?([0-9]{2}))? *$"
_VALUES_A_BYTE, _ALLOWANCE = 25, 5 * 10**6  # Limits, since a tiny file can declare a huge array.
_UNREAD = "mcunc_unread"  # the attribute that lists the variables too large to read
_DIMENSION_TWICE = "Duplicate dimension names"


def is_netcdf(content: bytes) -> bool:
    """Return whether a file's bytes begin with the signature of netCDF 3 or netCDF 4."""
    return content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def open_netcdf(
    content: bytes, select: Mapping[str, str] | None = None, *, header_only: bool = False
) -> Any:
    """Return the content of a netCDF file as an xarray Dataset, with the times still as numbers.

    `select` chooses a part of the data, such as {"station": "BOU"}. Variables that would need too
    much memory are left out. Pass `header_only=True` if only the names and attributes are needed.
    """
    import netCDF4
    import xarray as xr

    most = _VALUES_A_BYTE * len(content) + _ALLOWANCE
    try:
        with netcdf_library(), netCDF4.Dataset("data.nc", memory=content) as source:
            limits.require_few_records(0 if select else len(source.dimensions.get("time", ())))
            # xarray reads axes and texts on opening, and the library unpacks a chunk whole.
            variables = source.variables.items()
            eager = {
                n: (1, math.prod(v.shape)) for n, v in variables if v.ndim < 2 or v.dtype is str
            }
            unread = _too_large(eager, most) + [
                n
                for n, v in variables
                if isinstance(c := v.chunking(), list) and math.prod(c) > most
            ]
            store = xr.backends.NetCDF4DataStore(source)  # type: ignore[no-untyped-call]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _DIMENSION_TWICE)
                dataset = xr.open_dataset(
                    store, decode_times=False, decode_timedelta=False, drop_variables=unread
                )
            dataset = narrowed(dataset, select)
            large = _too_large({n: (v.ndim, v.size) for n, v in dataset.variables.items()}, most)
            dataset = dataset.drop_vars(large)
            dataset = _outline(dataset) if header_only else dataset.load()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"the file is not a netCDF file that can be read ({error}). The file may be damaged "
            "or incomplete. Get a new copy"
        ) from None
    return dataset.assign_attrs({_UNREAD: [*unread, *large]} if unread or large else {})


def _outline(dataset: Any) -> Any:
    """Return a Dataset with the variables and attributes of `dataset`, but none of its values.

    Every value is zero, and each dimension is cut to a length of 2 at most.
    """
    variables = {}
    for name, variable in dataset.variables.items():
        attrs, shape = dict(variable.attrs), [min(size, 2) for size in variable.shape]
        if " since " in str(attrs.get("units")):  # zero days since the year 1 is no NumPy date
            attrs["units"] = "days since 2000-01-01"
        variables[name] = variable.dims, np.zeros(shape, variable.dtype), attrs
    return type(dataset)(variables, attrs=dataset.attrs)


def decoded(dataset: Any) -> tuple[Any, int]:
    """Convert a Dataset's times from numbers to datetime64, and drop the records that have no time.

    Return (the new Dataset, the number of records dropped).
    """
    import xarray as xr

    blank = 0
    try:
        for name in {"time", "time_offset"} & set(dataset.variables):
            if dataset[name].ndim == 1 and dataset[name].dtype.kind in "fiu":
                values = dataset[name].to_numpy().astype(float)
                kept = ~(unwritten(dataset[name], values) | np.isnan(values))
                blank += int(np.sum(~kept))
                dataset = dataset if kept.all() else dataset.isel({dataset[name].dims[0]: kept})
        return xr.decode_cf(_with_plain_time_units(dataset), decode_timedelta=False).load(), blank
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f'the file\'s times cannot be read ({error}). Give the time variable a "units" '
            'attribute by the CF conventions, such as "seconds since 2024-01-01 00:00"'
        ) from None


def from_netcdf(content: bytes, data: Data) -> DataFile:
    """Parse the bytes of a netCDF file into a DataFile. Records with no time are left out."""
    dataset, blank = decoded(open_netcdf(content, data.select))
    file = from_dataset(dataset, replace(data, select=None))
    if blank:
        file.warnings.append(
            f"the time is missing in {counted(blank, 'record')}. Records with no time are left "
            "out. To use these records, give them a time in the file."
        )
    return file


def from_dataset(dataset: Any, data: Data) -> DataFile:
    """Convert an xarray Dataset to a DataFile, a table of named columns.

    Each numeric 1-D variable along the time dimension becomes a column.
    """
    dataset = narrowed(dataset, data.select)
    dataset = dataset.squeeze([d for d, size in dataset.sizes.items() if size == 1 and d != "time"])
    times = [n for n, v in dataset.variables.items() if v.dtype.kind == "M" and v.ndim == 1]
    time = next(
        (n for n in [*(data.time or ()), "time", "time_offset", *times] if n in times), None
    )
    along = dataset[time].dims if time else (data.axis or next(iter(dataset.dims), ""),)
    limits.require_few_records(dataset.sizes.get(along[0], 0))
    numeric = {n: v for n, v in dataset.variables.items() if v.dtype.kind in "fiub"}
    names = [n for n, v in numeric.items() if v.dims == along]
    others = {str(d) for v in numeric.values() if along[0] in v.dims for d in v.dims} - set(along)
    if others and not set(names) - set(along):
        first = "".join(_selectable(dataset, min(others))[1][:1])
        raise InputError(
            question(
                f"the file's variables depend on {listed(sorted(others))} as well as on "
                f"{along[0]}, but only one series can be read",
                Remedy(f'choose one, for example by giving "{min(others)}={first}"', "select"),
            )
        )
    attributes, hidden = [dataset[name].attrs for name in names], hidden_columns(dataset).values()
    headings = [str(n if n in hidden else dataset[n].attrs.get(COLUMN_ATTRIBUTE, n)) for n in names]
    kinds = {n: kind for n, x in enumerate(attributes) if (kind := _kind(x, str(along[0])))}
    standard: dict[str, list[str]] = {}  # the headings that have each component's standard name
    for column, about in enumerate(attributes):
        if (name := _CF_NAMES.get(str(about.get("standard_name")))) and kinds.get(
            column
        ) != STATISTIC:
            standard.setdefault(name, []).append(headings[column])
    is_arm, (site, site_names) = "base_time" in dataset.variables, _site(dataset)
    aliases = {name: name if name in alike else alike[-1] for name, alike in standard.items()}
    aliases |= {
        name: heading for name, heading in _ARM_NAMES.items() if is_arm and heading in headings
    }
    station = [
        dataset.attrs.get(x) for x in ("station_name", "station_id", "site_id", "facility_id")
    ]
    read = {*names, time, _bounds_name(dataset[time]) if time else None, *site_names}
    file = DataFile(
        "arm" if is_arm else "netcdf",
        headings,
        [str(about.get(UNIT_ATTRIBUTE, about.get("units", ""))) for about in attributes],
        lambda column: _values(file, dataset[names[column]], headings[column]),
        lambda: _stamps(dataset, time, data),
        header=Header(
            site,
            edge="end" if is_arm else None,
            station=" ".join(
                re.split("[: ]", x)[0] if is_arm else x for x in station if isinstance(x, str)
            ).strip(),
            stated_by="the file",
        ),
        descriptions={
            n: "direct horizontal"
            if str(x.get("standard_name")) == _DIRECT_ON_HORIZONTAL
            else str(x.get("long_name", ""))
            for n, x in enumerate(attributes)
        },
        kinds=kinds,
        aliases=aliases,
        declared_flags=lambda column: list(flags_of(dataset, names[column])),
        component_names={n: component_names(dataset, name) for n, name in enumerate(names)},
        components=lambda column: list(components_of(dataset, names[column], file.warnings)),
        other_variables=[str(name) for name in dataset.variables if name not in read],
    )
    file.earlier = _stored_settings(dataset.attrs, file)
    for name, alike in standard.items():
        if len(alike) > 1 and aliases[name] != name and name not in (data.columns or {}):
            file.notes.append(
                f"The variables {listed(alike)} all have a standard_name attribute that means "
                f"{name.upper()}. To choose one, use --{name}."
            )
    if unread := dataset.attrs.get(_UNREAD):
        file.notes.append(
            "These variables are not read, because they would be far larger than the file once "
            f"decompressed: {listed(unread, most=5)}. If you need them, save the file without "
            "compression."
        )
    return file


def hidden_columns(dataset: Any) -> dict[str, str]:
    """Return {original name: stored name} for the data columns that a result file has renamed.

    mcunc's result files store both the input data and the output quantities. If a data column has
    the same name as an output quantity, the column is stored under another name.
    """
    return {
        column: name
        for name, variable in dataset.variables.items()
        if isinstance(column := variable.attrs.get(COLUMN_ATTRIBUTE), str)
        and column in dataset.data_vars
        and column != name
    }


def _too_large(sizes: Mapping[str, tuple[int, int]], most: int) -> list[str]:
    """Return the names of the variables to skip, so that at most `most` values are read in total.

    `sizes` gives (number of dimensions, number of values) for each variable. The variables with the
    fewest dimensions are accepted first, from the smallest to the largest. A variable is skipped if
    it would bring the total above `most`.
    """
    beyond = []
    for name in sorted(sizes, key=sizes.__getitem__):
        if sizes[name][1] > most:
            beyond.append(name)
        else:
            most -= sizes[name][1]
    return beyond


def narrowed(dataset: Any, select: Mapping[str, str] | None) -> Any:
    """Return the part of an xarray Dataset that `select` chooses.

    {"station": "BOU"} keeps the data where the 1-D variable "station" equals "BOU". If "station" is
    only a dimension, {"station": "2"} keeps the second station. {"station": "*"} keeps all
    stations.
    """
    dataset = _with_distinct_dimensions(dataset)
    for name, wanted in (select or {}).items():
        if wanted == "*":  # "*" joins the files of several stations, and selects nothing.
            continue
        along, shown, is_float = _selectable(dataset, name)
        spelled = wanted.rstrip("0").rstrip(".") if is_float and "." in wanted else wanted
        if not (places := [n for n, text in enumerate(shown) if text == spelled]):
            raise unknown(name, wanted, dict.fromkeys(shown))
        dataset = dataset.isel({along: places[0] if len(places) == 1 else places})
    return dataset


def _selectable(dataset: Any, name: str) -> tuple[str, list[str], bool]:
    """Return the dimension of `name`, its values as text, and whether they are floats."""
    if name in dataset.variables and dataset[name].ndim == 1:
        (along,), values = dataset[name].dims, dataset[name][:100_000].to_numpy()
    elif name in dataset.dims:
        along, values = name, np.arange(1, min(dataset.sizes[name], 100_000) + 1)
    else:
        raise unknown("variable to select by", name, map(str, [*dataset.dims, *dataset.variables]))
    is_float = values.dtype.kind == "f"
    values = values.astype(str) if values.dtype.kind == "S" else values
    return along, [f"{x:.7g}" if is_float else str(x).strip() for x in values], is_float


def _with_distinct_dimensions(dataset: Any) -> Any:
    """Return the Dataset, with a new name for any dimension that a matrix has twice.

    For example, (time, time) becomes (other_time, time). The punpy package writes correlation
    matrices with a repeated dimension, which xarray cannot index.
    """
    twice = {n: v for n, v in dataset.variables.items() if v.ndim == 2 and v.dims[0] == v.dims[1]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _DIMENSION_TWICE)
        renamed = {name: variable.copy(deep=False) for name, variable in twice.items()}
    for variable in renamed.values():
        variable.dims = f"other_{variable.dims[0]}", variable.dims[0]
    return dataset.drop_vars(list(twice)).assign(renamed) if twice else dataset


def _with_plain_time_units(dataset: Any) -> Any:
    """Rewrite the time units of a Dataset so that xarray reads them correctly.

    For example, "seconds since 2024-01-01 00:00:00 0:00" ends with an offset from UTC, which is
    rewritten as "+00:00". The Dataset is changed in place, and is also returned.
    """
    for name, variable in dataset.variables.items():
        units = str(variable.attrs.get("units", ""))
        if name == "time_offset" and "base_time" in dataset and not re.search("since [0-9]", units):
            base = np.datetime64(int(dataset["base_time"].to_numpy().flat[0]), "s")
            units = f"{units.partition(' ')[0] or 'seconds'} since {base}"
        if " since " in units:  # xarray would read an offset like "0:00" as a time of day.
            variable.attrs["units"] = re.sub(
                _TIME_AND_OFFSET, lambda m: f"{m[1]}{m[2] or '+'}{m[3]:0>2}:{m[4] or '00'}", units
            )
            bounds = dataset.variables.get(_bounds_name(variable))
            if bounds is not None and " since " not in str(bounds.attrs.get("units")):
                bounds.attrs["units"] = variable.attrs["units"]
    return dataset


def _bounds_name(time: Any) -> str:
    return str(time.attrs.get("bounds") or time.encoding.get("bounds"))


def _stamps(dataset: Any, time: str | None, data: Data) -> Stamps:
    """Return the time stamps in the Dataset's variable `time`.

    If the file also stores the start and end of each record (the attribute "bounds"), the result
    includes these intervals. Raise InputError if `time` is None or there are no records.
    """
    import pandas as pd

    if time is None:
        unread = dataset.attrs.get(_UNREAD)
        raise InputError(
            "the file declares more values than a file of its size can hold, in "
            f"{listed(unread, most=5)}. If the file is not damaged, save it without compression"
            if unread
            else (
                "the file has no time coordinate in the standard calendar. Add a time variable "
                'with units such as "seconds since 2024-01-01 00:00"'
            )
        )
    if not dataset[time].size:
        raise InputError("the file has no records")
    stamps = stamps_of(dataset[time].variable.to_index_variable().to_index())
    # xarray has converted times with an offset to UTC. The user's time zone then only decides where
    # days begin.
    if re.search(r":[0-9.]+ ?[-+](?!00:?00)[0-9:]+$", str(dataset[time].encoding.get("units"))):
        stamps = replace(stamps, local_zone=data.timezone)
    stamps = replace(stamps, zone=stamps.zone or (None if data.timezone else "UTC"))
    bounds = dataset.variables.get(_bounds_name(dataset[time]))
    if bounds is None or bounds.dtype.kind != "M" or bounds.size != 2 * dataset[time].size:
        return stamps
    start, end = (
        stamps_of(pd.DatetimeIndex(moments)).by_order[ORDERS[0]]
        for moments in np.sort(bounds.transpose(*dataset[time].dims, ...).to_numpy()).T
    )
    if not np.all(end > start):
        return stamps
    before, lengths = stamps.by_order[ORDERS[0]] - start, dict.fromkeys(ORDERS, end - start)
    share = np.round(before / (end - start), 2)
    edge = {0.0: "start", 0.5: "middle", 1.0: "end"}.get(share[0]) if np.ptp(share) == 0 else None
    return replace(stamps, edge=edge, lengths=lengths, before=None if edge else before)


def _values(file: DataFile, variable: Any, heading: str) -> Floats:
    """Return a netCDF variable's values, with NaN where they are marked missing or invalid."""
    decoded = variable.to_numpy().astype(float)
    values, is_outside = within_valid_range(variable, decoded)
    gaps = gaps_by_attributes(variable, decoded)
    if file.format != "arm":  # ARM's range is a quality limit, and real night offsets exceed it.
        gaps["outside its valid range"] = is_outside
    for cause, is_gap in gaps.items():
        values = file.drop(values, is_gap, heading, cause)
    return values


def _kind(about: Mapping[str, Any], along: str) -> str | None:
    """Return what a netCDF variable holds if it is not a measured mean, and otherwise None.

    The result is STATISTIC for a maximum or a similar statistic, CLEAR_SKY for a value from a
    clear-sky model, or SAMPLE for an instantaneous value. `about` holds the variable's attributes,
    such as cell_methods (CF conventions 7.3). `along` is the name of the time dimension.
    """
    stated = re.sub(r"\(.*?\)", "", str(about.get("cell_methods", ""))[:300])
    methods = set(re.findall(rf"\b(?:time|{re.escape(along)}): *(?:\w+: *)*(\w+)", stated))
    if re.search(_STATISTICS, " ".join(methods).lower()):
        return STATISTIC
    is_clear = re.match(r"(?i)(?:\w+ ){0,3}clear[- ]?sky", str(about.get("long_name", ""))[:300])
    if is_clear or "assuming_clear_sky" in str(about.get("standard_name")):
        return CLEAR_SKY
    return SAMPLE if methods == {"point"} else None


def _scalar(dataset: Any, *names: str) -> tuple[Any, ...]:
    """Look in a Dataset for a single number that has one of the `names`, and return (value, name).

    The number may be a variable or a global attribute. A variable also matches by its attribute
    standard_name. Codes for a missing value, such as -999, are skipped. Return (None, "") if
    nothing is found.
    """
    standard = [
        n for n, v in dataset.variables.items() if str(v.attrs.get("standard_name")) in names
    ]
    for name in (*names, *standard):
        value = np.ravel(
            dataset[name] if name in dataset.variables else dataset.attrs.get(name, ())
        )
        if (
            value.size == 1
            and value.dtype.kind in "fiu"
            and abs(value[0]) < 9000
            and value[0] != -999
        ):
            return round(float(value[0]), 5), name
    return None, ""


def _site(dataset: Any) -> tuple[Site | None, tuple[str, ...]]:
    """Return the station's location in a Dataset, and the names under which it is stored.

    The names are like ("lat", "lon", "alt"). Return (None, ()) if the latitude or the longitude is
    missing.
    """
    (latitude, longitude, elevation), names = zip(
        _scalar(dataset, "lat", "latitude", "station_latitude"),
        _scalar(dataset, "lon", "longitude", "station_longitude"),
        _scalar(dataset, "alt", "altitude", "elevation"),
        strict=True,
    )
    if latitude is None or longitude is None:
        return None, ()
    return Site(latitude, longitude - 360 * (longitude > 180), elevation or 0.0), names


def _stored_settings(about: Mapping[str, Any], file: DataFile) -> tuple[Site | None, Totals] | None:
    """Return the station's location and the settings for totals that a result file of mcunc stores.

    `about` holds the global attributes of the netCDF file. Two settings are returned: whether
    totals include the night, and the time zone in which days begin. Return None if mcunc did not
    write the file, or if the stored settings cannot be read.
    """
    if not {"kind", "format", "sampler"} <= about.keys():
        return None
    if not str(about.get("scenario", "")):
        file.notes.append(
            "The data come from a result file that carries no scenario (the description of the "
            "measurement), so no site or time zone is taken from that file. If you need a site or "
            "a time zone, state it yourself."
        )
        return None
    try:
        stated = tomllib.loads(str(about["scenario"]))
        totals, site = stated.get("totals", {}), stated.get("site")
        kept = Totals(night=totals.get("night"), timezone=totals.get("timezone"))
        return Site(**site) if site else None, kept
    except (InputError, ValueError, TypeError, AttributeError, RecursionError):
        file.warnings.append(
            "the scenario stored in this result file cannot be read, so the stored site and time "
            "zone are not used. If you need a site or a time zone, state it yourself."
        )
        return None
