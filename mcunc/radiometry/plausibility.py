"""Irradiances that no sky gives: a mark for a gap, a wrong unit, or a wrong site."""

from collections.abc import Collection, Iterator

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import Remark, counted
from mcunc.base.rounding import percent
from mcunc.equations.units import W_PER_M2
from mcunc.scenario.records import Records

KEPT_IMPOSSIBLE = "kept impossible"  # the topic of a warning that the quality tests replace
_LEAST, _MOST = -60, 2500  # W/m^2
_DAYLIGHT = 20  # W/m^2, which the dullest noon exceeds and no night reaches


def _of_component(name: str, values: Floats, records: Records) -> Iterator[str]:
    if len(odd := values[(values < _LEAST) | (values > _MOST)]):
        yield Remark(
            f"{name} has {counted(len(odd), 'value')} that no sky gives, such as {odd[0]:g} W/m², "
            f"and they are kept. If they mark gaps, set missing = [{odd[0]:g}] in [data], or give "
            "--missing."
        ).about(f"{KEPT_IMPOSSIBLE}: {name}")
    if name == "dni" or records.middle is None:
        return
    zenith, known = records.columns.get("zenith"), np.isfinite(values)
    has_day = records.weights[known].sum() > 16 if zenith is None else np.any(zenith[known] < 70)
    if has_day and (peak := np.nanmax(values)) < _DAYLIGHT:
        yield (
            f"{name} never exceeds {peak:.3g} W/m². If it is in kW/m² or mV, state that with "
            f"--unit {name}=kW/m2, or under units in [data]."
        )
    if name == "ghi" and zenith is not None:
        light = np.where(values > _DAYLIGHT, values * records.weights, 0)
        at_night = light[zenith > 91 + 7.5 * records.weights].sum()
        if at_night > 0.002 * light.sum():
            yield (
                f"{percent(at_night / light.sum())} of ghi comes while the sun is down at this "
                "site. Check the latitude, the longitude and the time zone."
            )


def sky_warnings(records: Records, wanted: Collection[str]) -> Iterator[str]:
    for name in ("ghi", "dni", "dhi"):
        if name in wanted and name in records.columns and records.units[name] == W_PER_M2:
            yield from _of_component(name, records.columns[name], records)
