"""A netCDF file or an xarray Dataset as a data file, by the CF conventions and ARM's."""

import math
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, unknown
from mcunc.io.cf import UNIT_ATTRIBUTE, netcdf_library
from mcunc.io.peers.obsarray import component_names, components_of
from mcunc.io.records.arrays import stamps_of
from mcunc.io.records.components import STATISTIC, kinds_of
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.gaps import flags_of, marked_missing, outside_valid_range, unwritten
from mcunc.io.tables.timestamps import ORDERS, Stamps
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
_VALUES_A_BYTE, _ALLOWANCE = 25, 5 * 10**6  # a few bytes can declare an array of any size
_UNREAD = "mcunc_unread"  # the attribute that names the variables beyond that
_TWICE = "Duplicate dimension names"


def is_netcdf(content: bytes) -> bool:
    return content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def _beyond(sizes: Mapping[str, tuple[int, int]], most: int) -> list[str]:
    """Of variables with their dimensions and sizes, those left when the smallest have had room."""
    beyond = []
    for name in sorted(sizes, key=sizes.__getitem__):
        if sizes[name][1] > most:
            beyond.append(name)
        else:
            most -= sizes[name][1]
    return beyond


def _selected(dataset: Any, select: Mapping[str, str] | None) -> Any:
    """One station or grid point: by a variable's value, or by its number along a dimension."""
    for name, wanted in (select or {}).items():
        if name in dataset.variables and dataset[name].ndim == 1:
            (along,), values = dataset[name].dims, dataset[name][:100_000].to_numpy()
        elif name in dataset.dims:
            along, values = name, np.arange(1, min(dataset.sizes[name], 100_000) + 1)
        else:
            raise unknown(
                "variable to select by", name, map(str, [*dataset.dims, *dataset.variables])
            )
        shown = [
            f"{x:.7g}" if values.dtype.kind == "f" else str(x).strip()
            for x in values.astype(str if values.dtype.kind == "S" else values.dtype)
        ]
        spelled = (
            wanted.rstrip("0").rstrip(".") if values.dtype.kind == "f" and "." in wanted else wanted
        )
        places = [n for n, text in enumerate(shown) if text == spelled]
        if not places:
            raise unknown(name, wanted, dict.fromkeys(shown))
        dataset = dataset.isel({along: places[0] if len(places) == 1 else places})
    return dataset


def _with_distinct_dimensions(dataset: Any) -> Any:
    """punpy's matrices have one dimension twice, which xarray cannot select along."""
    twice = {n: v for n, v in dataset.variables.items() if v.ndim == 2 and v.dims[0] == v.dims[1]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _TWICE)
        renamed = {name: variable.copy(deep=False) for name, variable in twice.items()}
    for variable in renamed.values():
        variable.dims = f"other_{variable.dims[0]}", variable.dims[0]
    return dataset.drop_vars(list(twice)).assign(renamed) if twice else dataset


def narrowed(dataset: Any, select: Mapping[str, str] | None) -> Any:
    """Return the part of a Dataset that `select` chooses, with no dimension twice in a variable."""
    return _selected(_with_distinct_dimensions(dataset), select)


def open_netcdf(content: bytes, select: Mapping[str, str] | None = None) -> Any:
    """Without the variables that are far larger than the file itself."""
    import netCDF4
    import xarray as xr

    most = _VALUES_A_BYTE * len(content) + _ALLOWANCE
    try:
        with netcdf_library(), netCDF4.Dataset("data.nc", memory=content) as source:
            held = source.variables
            if not select:
                limits.require_few_records(len(source.dimensions.get("time", ())))
            # xarray reads axes and texts on opening, and the library unpacks a chunk whole.
            eager = {
                n: (1, math.prod(v.shape)) for n, v in held.items() if v.ndim < 2 or v.dtype is str
            }
            chunks = {n: v.chunking() for n, v in held.items()}
            unread = _beyond(eager, most)
            unread += [n for n, c in chunks.items() if isinstance(c, list) and math.prod(c) > most]
            store = xr.backends.NetCDF4DataStore(source)  # type: ignore[no-untyped-call]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _TWICE)
                dataset = xr.open_dataset(
                    store, decode_times=False, decode_timedelta=False, drop_variables=unread
                )
            dataset = narrowed(dataset, select)
            large = _beyond({n: (v.ndim, v.size) for n, v in dataset.variables.items()}, most)
            dataset = dataset.drop_vars(large).load()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"is not a netCDF file that can be read ({error})") from None
    return dataset.assign_attrs({_UNREAD: [*unread, *large]} if unread or large else {})


def _scalar(dataset: Any, *names: str) -> float | None:
    standard = [
        n for n, v in dataset.variables.items() if str(v.attrs.get("standard_name")) in names
    ]
    for name in (*names, *standard):
        value = dataset[name].values if name in dataset.variables else dataset.attrs.get(name)
        is_number = np.size(value) == 1 and np.asarray(value).dtype.kind in "fiu"
        if is_number and abs(number := float(np.ravel(value)[0])) < 9000 and number != -999:
            return round(number, 5)
    return None


def _site(dataset: Any) -> Site | None:
    latitude = _scalar(dataset, "lat", "latitude", "station_latitude")
    longitude = _scalar(dataset, "lon", "longitude", "station_longitude")
    if latitude is None or longitude is None:
        return None
    elevation = _scalar(dataset, "alt", "altitude", "elevation") or 0.0
    return Site(latitude, longitude - 360 * (longitude > 180), elevation)


def _earlier(about: Mapping[str, Any], file: DataFile) -> tuple[Site | None, Totals] | None:
    """The site, night rule and time zone of the scenario that a result of ours carries."""
    if not {"kind", "format", "sampler"} <= about.keys():
        return None
    if not str(about.get("scenario", "")):
        file.notes.append("The result carries no scenario to take a site or a time zone from.")
        return None
    try:
        stated = tomllib.loads(str(about["scenario"]))
        totals, site = stated.get("totals", {}), stated.get("site")
        kept = Totals(night=totals.get("night"), timezone=totals.get("timezone"))
        return Site(**site) if site else None, kept
    except (InputError, ValueError, TypeError, AttributeError, RecursionError):
        file.warnings.append(
            "its scenario cannot be read, so its site and time zone are not taken."
        )
        return None


def _values(file: DataFile, dataset: Any, name: str, column: int) -> Floats:
    """Return a variable's values, with NaN where its attributes mark a gap."""
    variable, heading = dataset[name], file.headings[column]
    values: Floats = variable.to_numpy().astype(float)
    values = file.drop(values, unwritten(variable, values), heading, "never written")
    values = file.drop(values, marked_missing(variable, values), heading, "marked as missing")
    if file.format != "arm":  # whose range is a quality limit, which the night's offset passes
        bad = outside_valid_range(variable, values)
        values = file.drop(values, bad, heading, "outside its valid range")
    return values


def _stamps(dataset: Any, time: str | None, data: Data) -> Stamps:
    if time is None:
        unread = dataset.attrs.get(_UNREAD)
        raise InputError(
            f"declares more values than a file of its size can hold, in {listed(unread, most=5)}"
            if unread
            else "has no time coordinate in the standard calendar"
        )
    if not dataset[time].size:
        raise InputError("has no records")
    found = stamps_of(dataset[time].variable.to_index_variable().to_index())
    found = replace(found, zone=found.zone or (None if data.timezone else "UTC"))
    name = dataset[time].attrs.get("bounds") or dataset[time].encoding.get("bounds")
    bounds = dataset.variables.get(str(name))
    if bounds is None or bounds.dtype.kind != "M" or bounds.size != 2 * dataset[time].size:
        return found
    ends = np.sort(bounds.transpose(*dataset[time].dims, ...).to_numpy()).T
    start, end = (
        stamps_of(type(dataset[time].variable.to_index_variable().to_index())(x)).readings[
            ORDERS[0]
        ]
        for x in ends
    )
    if not np.all(end > start):
        return found
    before, lengths = found.readings[ORDERS[0]] - start, dict.fromkeys(ORDERS, end - start)
    share = np.round(before / (end - start), 2)
    edge = {0.0: "start", 0.5: "middle", 1.0: "end"}.get(share[0]) if np.ptp(share) == 0 else None
    return replace(found, edge=edge, lengths=lengths, before=None if edge else before)


def _description(about: Mapping[str, Any]) -> str:
    if str(about.get("standard_name")) == _DIRECT_ON_HORIZONTAL:
        return "direct horizontal"
    return str(about.get("long_name", ""))


def hidden_columns(dataset: Any) -> dict[str, str]:
    """In a result, the variables of the input columns whose names an output has taken."""
    held = ((v.attrs.get(COLUMN_ATTRIBUTE), name) for name, v in dataset.variables.items())
    return {
        column: name
        for column, name in held
        if isinstance(column, str) and column in dataset.data_vars and column != name
    }


def from_dataset(dataset: Any, data: Data) -> DataFile:
    """Times are in UTC."""
    dataset = narrowed(dataset, data.select)
    dataset = dataset.squeeze([d for d, size in dataset.sizes.items() if size == 1 and d != "time"])
    times = [n for n, v in dataset.variables.items() if v.dtype.kind == "M" and v.ndim == 1]
    time = next((name for name in [*(data.time or ()), "time", *times] if name in times), None)
    along = dataset[time].dims if time else (data.axis or next(iter(dataset.dims), ""),)
    limits.require_few_records(dataset.sizes.get(along[0], 0))
    numeric = {n: v for n, v in dataset.variables.items() if v.dtype.kind in "fiub"}
    names = [n for n, v in numeric.items() if v.dims == along]
    others = {str(d) for v in numeric.values() if along[0] in v.dims for d in v.dims} - set(along)
    if others and not set(names) - set(along):
        raise InputError(
            f"its variables lie along {listed(sorted(others))} too; choose one place with "
            f"select = {{ {min(others)} = ... }} in [data], or --select"
        )
    attributes = [dataset[name].attrs for name in names]
    is_arm = "base_time" in dataset.variables
    hidden = hidden_columns(dataset).values()
    headings = [
        str(name if name in hidden else about.get(COLUMN_ATTRIBUTE, name))
        for name, about in zip(names, attributes, strict=True)
    ]
    standard: dict[str, list[str]] = {}
    kinds = kinds_of(attributes, str(along[0]))
    for column, (heading, about) in enumerate(zip(headings, attributes, strict=True)):
        short = _CF_NAMES.get(str(about.get("standard_name")))
        if short and kinds.get(column) != STATISTIC:
            standard.setdefault(short, []).append(heading)
    aliases = {short: name for short, name in _ARM_NAMES.items() if is_arm and name in headings}
    aliases = {
        short: short if short in own else own[-1] for short, own in standard.items()
    } | aliases
    file = DataFile(
        "arm" if is_arm else "netcdf",
        headings,
        [str(about.get(UNIT_ATTRIBUTE, about.get("units", ""))) for about in attributes],
        lambda column: _values(file, dataset, names[column], column),
        lambda: _stamps(dataset, time, data),
        edge="end" if is_arm else None,
        site=_site(dataset),
        aliases=aliases,
        declared_flags=lambda column: list(flags_of(dataset, names[column])),
        descriptions=dict(enumerate(map(_description, attributes))),
        kinds=kinds,
        stated_by="the file",
        component_names={n: component_names(dataset, name) for n, name in enumerate(names)},
        components=lambda column: list(components_of(dataset, names[column], file.warnings)),
    )
    file.earlier = _earlier(dataset.attrs, file)
    for short, own in standard.items():
        if len(own) > 1 and aliases[short] != short and short not in (data.columns or {}):
            file.notes.append(f"{listed(own)} are all {short.upper()}; choose with --{short}.")
    if unread := dataset.attrs.get(_UNREAD):
        file.notes.append(f"Not read, being far larger than the file: {listed(unread, most=5)}.")
    return file


def _arm_times(dataset: Any) -> Any:
    """ARM's units end in " 0:00", which xarray takes for the time of day."""
    seconds = float(dataset["base_time"]) + dataset["time_offset"].to_numpy()
    about = {"units": "seconds since 1970-01-01"}
    if (bounds := dataset["time"].attrs.get("bounds") if "time" in dataset else None) in dataset:
        shift = (seconds - dataset["time"].to_numpy())[:, None]
        dataset[bounds] = dataset[bounds].dims, dataset[bounds].to_numpy() + shift, dict(about)
        about["bounds"] = str(bounds)
    dataset = dataset.drop_vars("time_offset").assign_coords(time=("time", seconds, about))
    dataset["base_time"].attrs.clear()
    return dataset


def decoded(dataset: Any) -> tuple[Any, int]:
    """Return what `open_netcdf` gave with its times decoded, and how many records had no time."""
    import xarray as xr

    blank = 0
    try:
        for name in {"time", "time_offset"} & set(dataset.variables):
            if dataset[name].ndim == 1 and dataset[name].dtype.kind in "fiu":
                values = dataset[name].to_numpy().astype(float)
                kept = ~(unwritten(dataset[name], values) | np.isnan(values))
                blank += int(np.sum(~kept))
                dataset = dataset if kept.all() else dataset.isel({dataset[name].dims[0]: kept})
        if {"base_time", "time_offset"} <= set(dataset.variables):
            dataset = _arm_times(dataset)
        return xr.decode_cf(dataset, decode_timedelta=False).load(), blank
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"its times cannot be read ({error})") from None


def from_netcdf(content: bytes, data: Data) -> DataFile:
    dataset, blank = decoded(open_netcdf(content, data.select))
    file = from_dataset(dataset, replace(data, select=None))
    file.warnings += [f"{counted(blank, 'record')} with no time left out."] * bool(blank)
    return file
