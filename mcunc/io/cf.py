"""Make netCDF output follow the CF (Climate and Forecast) conventions.

The module also keeps two threads from using the netCDF library at the same time.
"""

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mcunc.model.units.units import try_unit

if TYPE_CHECKING:
    import xarray as xr

# This attribute keeps mcunc's spelling of a unit where the "units" attribute needs another.
UNIT_ATTRIBUTE = "mcunc_units"
_UDUNITS = re.compile(
    r"[pnumckMG]?(?:[mgsAKVWJNLST]|Pa|Hz|bar|mol|ohm|eV|lx|lm)|[pnum][FH]|hPa|h|min|day|Julian_year"
    r"|m?rad|sr|cd|degree|arcmin|arcsec|degC|degF|%|ppm|psi|atm|inch|ft|mile|knot|[wW]att|volt"
    r"|(?:kilo|milli|micro|nano)?(?:meter|gram|second|joule|pascal|ampere|kelvin)|hour|minute"
)
_RESPELLED = {
    **{f"{prefix}Wh": (f"{prefix}W", "h") for prefix in ("", "m", "k", "M", "G")},
    **{f"{prefix}Ω": (f"{prefix}ohm",) for prefix in ("", "m", "k", "M")},
    **{"deg": ("degree",), "d": ("day",), "mole": ("mol",), "percent": ("%",), "l": ("L",)},
    **{
        "ml": ("mL",),
        "hr": ("h",),
        "yr": ("Julian_year",),
        "year": ("Julian_year",),
        "volts": ("V",),
        "delta_degC": ("K",),
    },
}
_library_lock = threading.Lock()


@contextmanager
def netcdf_library() -> Iterator[None]:
    """Within this context, let only the current thread use the netCDF library, and postpone Ctrl-C.

    The C library is not thread-safe, even for different files. An interrupt inside xarray can leave
    a lock held, and closing the file would then wait for ever.
    """
    handler, interrupts = signal.getsignal(signal.SIGINT), []
    with _library_lock:
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return
        signal.signal(signal.SIGINT, lambda *arguments: interrupts.append(arguments))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
            if interrupts:
                handler(*interrupts[0])


def udunits(text: str) -> str | None:
    """Return the unit `text` as a netCDF "units" attribute, or None if that is impossible.

    For example, "kWh/m^2" becomes "kW h m-2". The CF conventions (3.1) allow only the symbols of
    the UDUNITS library, with integer powers. So None is returned for decibels, for the langley, and
    for text that is not a unit.
    """
    if text == "1" or (unit := try_unit(text)) is None:
        return "1" if text == "1" else None
    powers = [(part, n) for name, n in unit.symbols for part in _RESPELLED.get(name, (name,))]
    if not unit.dimension and not unit.angle_power and not _are_known(powers):
        return f"{unit.factor:.15g}"
    if not _are_known(powers) and unit.factor == 1 and not unit.offset:  # It is in SI base units.
        powers = [(_RESPELLED.get(name, (name,))[0], n) for name, n in unit.dimension]
    if not _are_known(powers):
        return None
    spelled = " ".join(name if power == 1 else f"{name}{power:g}" for name, power in powers)
    return str(unit) or "1" if tuple(powers) == unit.symbols else spelled


def _are_known(powers: list[tuple[str, float]]) -> bool:
    """Return True if the UDUNITS library can express a unit given as (symbol, power) pairs.

    Each symbol must be known to UDUNITS, and each power must be an integer, as in ("m", -2).
    """
    return all(_UDUNITS.fullmatch(name) and power % 1 == 0 for name, power in powers)


def conforming(dataset: "xr.Dataset") -> "xr.Dataset":
    """Return a copy of `dataset` that follows the CF conventions for netCDF files.

    Floating-point coordinates are made monotonic, times are stored as milliseconds since 1970, and
    units are spelled for UDUNITS. Where that changes a unit's spelling, the attribute "mcunc_units"
    keeps the original.
    """
    disordered = [
        name
        for name, index in dataset.indexes.items()
        if index.dtype.kind == "f"
        and not (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    ]
    dataset = (dataset.sortby(disordered) if disordered else dataset).copy()
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    for name, variable in dataset.variables.items():
        if name in dataset.coords or name in bounds:
            variable.encoding["_FillValue"] = None
        if name in dataset.dims and variable.dtype.kind in "OUT":  # CF 6.1: labels are no axis
            variable.encoding["dtype"] = "S1"
        if variable.dtype.kind == "M":
            variable.encoding |= {
                "units": "milliseconds since 1970-01-01 00:00:00",
                "calendar": "standard",
                "dtype": "float64",
            }
            variable.attrs |= {} if name in bounds else {"standard_name": "time"}
        if name not in bounds:
            variable.attrs.setdefault("long_name", str(name).replace("_", " "))
        if (stated := variable.attrs.pop("units", None)) is not None:
            spelled = udunits(stated)
            variable.attrs |= {"units": spelled} if spelled else {}
            variable.attrs |= {UNIT_ATTRIBUTE: stated} if spelled != stated else {}
    return dataset
