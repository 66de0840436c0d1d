"""Data that already are arrays: a DataFrame, a Dataset, or a netCDF file."""

import re
import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.io.cf import UNIT_ATTRIBUTE
from mcunc.io.records.datafile import DataFile
from mcunc.io.tables.table import Table, split_heading
from mcunc.io.tables.timestamps import ORDERS, Stamps, read_stamps
from mcunc.scenario.clock import offset_name
from mcunc.scenario.records import COLUMN_ATTRIBUTE, Data, Site

_ARM_NAMES = {
    "ghi": "down_short_hemisp",
    "dni": "short_direct_normal",
    "dhi": "down_short_diffuse_hemisp",
}
_CF_NAMES = {
    "surface_downwelling_shortwave_flux_in_air": "ghi",
    "surface_direct_along_beam_shortwave_flux_in_air": "dni",
    "surface_diffuse_downwelling_shortwave_flux_in_air": "dhi",
}
# SERI QC: above the maximum, physically impossible, or missing. Codes 9 to 93 only say that the
# components disagree, which the closure test is there to show.
_SERI_BAD = (8, 94, 95, 96, 97, 99)
_netcdf_lock = threading.Lock()  # the C library is not thread-safe


def _stamps_of(index: Any) -> Stamps:
    if index.hasnans:
        raise InputError("a record has no time")
    zone = None
    if index.tz is not None:
        named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
        zone = named or offset_name(index[0].utcoffset().total_seconds() / 3600)
        index = index.tz_convert("UTC").tz_localize(None)
    times = index.round("ms").to_numpy().astype("datetime64[ms]").astype(np.int64)
    return Stamps(dict.fromkeys(ORDERS, times), "UTC" if zone else None, zone)


def from_frame(frame: Any, data: Data) -> DataFile:
    import pandas as pd

    if not len(frame):
        raise InputError("has no records")
    is_timed = isinstance(frame.index, pd.DatetimeIndex)
    frame = frame if is_timed or frame.index.name is None else frame.reset_index()
    headings = [str(name) for name in frame.columns]
    body = frame.set_axis(range(len(headings)), axis=1).set_axis(range(1, len(frame) + 1))
    table = Table(headings, [split_heading(heading)[1] for heading in headings], body)
    stamps = partial(read_stamps, table, data.time)
    if is_timed and (not data.time or list(data.time) == [frame.index.name]):
        stamps = partial(_stamps_of, frame.index)
    return DataFile("frame", headings, table.units, table.numbers, stamps)


def _scalar(dataset: Any, *names: str) -> float | None:
    for name in names:
        value = dataset[name].values if name in dataset.variables else dataset.attrs.get(name)
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "fiu":
            return round(float(np.ravel(value)[0]), 5)
    return None


def _arm_values(dataset: Any, name: str, notes: list[str]) -> Floats:
    values: Floats = dataset[name].to_numpy().astype(float)
    if f"qc_{name}" not in dataset:
        return values
    qc = dataset[f"qc_{name}"]
    codes = np.nan_to_num(qc.to_numpy()).astype(np.int64)
    if dataset.attrs.get("qc_method") == "DQMS":
        bad, low = np.isin(codes, _SERI_BAD), codes == 7
    else:
        about = {
            key.removeprefix("qc_"): str(v) for key, v in {**dataset.attrs, **qc.attrs}.items()
        }
        bad_bits = low_bits = 0
        for bit in range(32):
            if about.get(f"bit_{bit + 1}_assessment", "").lower() == "bad":
                is_low = re.search(r"less than|below", about.get(f"bit_{bit + 1}_description", ""))
                low_bits |= bool(is_low) << bit
                bad_bits |= (not is_low) << bit
        bad, low = codes & bad_bits != 0, codes & low_bits != 0
    if count := int(np.sum(low & ~bad)):
        notes.append(f"{name}: {count:,} values flagged only as below the minimum are kept.")
    return np.where(bad, np.nan, values)


def _with_bounds(file: DataFile, dataset: Any, time: str) -> DataFile:
    name = dataset[time].attrs.get("bounds") or dataset[time].encoding.get("bounds")
    if name not in dataset.variables or dataset[name].dtype.kind != "M":
        return file
    start, end = dataset[name].transpose(time, ...).to_numpy().T
    seconds = np.round((end - start) / np.timedelta64(1, "s"), 3)
    share = np.round((dataset[time].to_numpy() - start) / (end - start), 2)
    edge = {0.0: "start", 0.5: "middle", 1.0: "end"}.get(share[0]) if np.ptp(share) == 0 else None
    return replace(file, edge=edge, length=seconds)


def from_dataset(dataset: Any, data: Data) -> DataFile:
    """By the CF conventions, whose times are in UTC."""
    dataset = dataset.squeeze([d for d, size in dataset.sizes.items() if size == 1 and d != "time"])
    times = [n for n, v in dataset.variables.items() if v.dtype.kind == "M" and v.ndim == 1]
    time = next((name for name in [*(data.time or ()), "time", *times] if name in times), None)
    along = dataset[time].dims if time else (data.axis or next(iter(dataset.dims), ""),)
    names = [n for n, v in dataset.variables.items() if v.dims == along and v.dtype.kind in "fiub"]
    attributes = [dataset[name].attrs for name in names]
    is_arm = "base_time" in dataset.variables
    notes: list[str] = []

    def numbers(column: int) -> Floats:
        return _arm_values(dataset, names[column], notes)

    def stamps() -> Stamps:
        if time is None:
            raise InputError("has no time coordinate")
        found = _stamps_of(dataset[time].variable.to_index_variable().to_index())
        return replace(found, zone=found.zone or (None if data.timezone else "UTC"))

    headings = [
        str(about.get(COLUMN_ATTRIBUTE, name))
        for name, about in zip(names, attributes, strict=True)
    ]
    standard = {
        about.get("standard_name"): n for n, about in zip(headings, attributes, strict=True)
    }
    aliases = {short: standard[name] for name, short in _CF_NAMES.items() if name in standard}
    latitude = _scalar(dataset, "lat", "latitude")
    longitude = _scalar(dataset, "lon", "longitude")
    site = None
    if latitude is not None and longitude is not None:
        elevation = _scalar(dataset, "alt", "altitude", "elevation") or 0.0
        site = Site(latitude, longitude - 360 * (longitude > 180), elevation)
    file = DataFile(
        "arm" if is_arm else "netcdf",
        headings,
        [str(about.get(UNIT_ATTRIBUTE, about.get("units", ""))) for about in attributes],
        numbers,
        stamps,
        edge="end" if is_arm else None,
        site=site,
        aliases=aliases | (_ARM_NAMES if is_arm else {}),
        flags_apply=is_arm,
        notes=notes,
    )
    return _with_bounds(file, dataset, time) if time else file


def open_netcdf(content: bytes) -> Any:
    import netCDF4
    import xarray as xr

    try:
        with _netcdf_lock, netCDF4.Dataset("data.nc", memory=content) as source:
            store = xr.backends.NetCDF4DataStore(source)  # type: ignore[no-untyped-call]
            return xr.open_dataset(store, decode_times=False, decode_timedelta=False).load()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"is not a netCDF file that can be read ({error})") from None


def from_netcdf(content: bytes, data: Data) -> DataFile:
    import xarray as xr

    dataset = open_netcdf(content)
    if {"base_time", "time_offset"} <= set(dataset.variables):
        # ARM's units end in " 0:00", which xarray takes for the time of day.
        seconds = float(dataset["base_time"]) + dataset["time_offset"].to_numpy()
        about = {"units": "seconds since 1970-01-01"}
        if (
            bounds := dataset["time"].attrs.get("bounds") if "time" in dataset else None
        ) in dataset:
            shift = (seconds - dataset["time"].to_numpy())[:, None]
            dataset[bounds] = dataset[bounds].dims, dataset[bounds].to_numpy() + shift, dict(about)
            about["bounds"] = str(bounds)
        dataset = dataset.drop_vars("time_offset").assign_coords(time=("time", seconds, about))
        dataset["base_time"].attrs.clear()
    try:
        return from_dataset(xr.decode_cf(dataset, decode_timedelta=False), data)
    except (ValueError, OverflowError) as error:
        raise InputError(f"its times cannot be read ({error})") from None
