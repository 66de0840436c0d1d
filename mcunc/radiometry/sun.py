"""The sun's position for each record, the night, and a check of the clock against daylight."""

import numpy as np

from mcunc.base.arrays import Flags, Floats, Times, even_sample
from mcunc.scenario.records import Site

_CHUNK = 50_000  # the algorithm holds dozens of arrays of this length
_HOUR = np.timedelta64(3_600_000, "ms")
_LONGEST_NIGHT_RECORD = 3  # hours; a longer one may hold a whole short day
_CHECKED_RECORDS = 4000


def position(times: Times, site: Site) -> tuple[Floats, Floats]:
    """Apparent zenith and azimuth in degrees, by NREL's algorithm as pvlib has it."""
    import pandas as pd
    from pvlib.solarposition import get_solarposition

    angles = np.empty((len(times), 2))
    for start in range(0, len(times), _CHUNK):
        index = pd.DatetimeIndex(times[start : start + _CHUNK].astype("datetime64[ns]"), tz="UTC")
        found = get_solarposition(index, site.latitude, site.longitude, site.elevation)
        angles[start : start + _CHUNK] = found[["apparent_zenith", "azimuth"]].to_numpy()
    return angles[:, 0].copy(), angles[:, 1].copy()


def rough_zenith(times: Times, site: Site, hours_later: Floats | float = 0.0) -> Floats:
    """Good to half a degree, and a hundred times quicker."""
    from pvlib import solarposition

    day = (times - times.astype("datetime64[Y]")) / (24 * _HOUR) + 1
    solar_time = day % 1 * 24 + hours_later + solarposition.equation_of_time_spencer71(day) / 60
    hour_angle = np.radians(15 * (solar_time - 12) + site.longitude)
    latitude, declination = np.radians(site.latitude), solarposition.declination_spencer71(day)
    with np.errstate(invalid="ignore"):
        zenith = solarposition.solar_zenith_analytical(latitude, hour_angle, declination)
    return np.asarray(np.degrees(zenith))


def is_night(middle: Times, hours: Floats, site: Site, zenith: Floats | None = None) -> Flags:
    """Whether the sun is down all through each record, so that a sunrise counts as day."""
    zenith = rough_zenith(middle, site) if zenith is None else zenith
    near = np.flatnonzero(np.abs(zenith - 90) < 2 + 7.5 * hours)
    night = (zenith > 90) & (hours <= _LONGEST_NIGHT_RECORD)
    half = (hours[near] * 1.8e6).astype("timedelta64[ms]")
    ends = position(np.concatenate([middle[near] - half, middle[near] + half]), site)[0]
    night[near] = (ends.reshape(2, -1) > 90).all(axis=0) & (hours[near] <= _LONGEST_NIGHT_RECORD)
    return night


def clock_warning(middle: Times, hours: Floats, signal: Floats, site: Site) -> str | None:
    """Find the shift in time at which the light in the data best matches the sun."""
    known = np.flatnonzero(np.isfinite(signal) & (hours <= 1))
    if len(known) < 20:
        return None
    chosen = np.unique(known[even_sample(len(known), _CHECKED_RECORDS)])
    values, slack = signal[chosen], 7.5 * hours[chosen]
    peak = np.quantile(values, 0.99)
    lit, dark = values > 0.025 * peak, values < 0.003 * peak
    shifts = np.arange(-48, 48) / 4
    zenith = rough_zenith(middle[chosen], site, shifts[:, None])
    lit_at_night = np.sum(lit & (zenith > 91.5 + slack), axis=1)
    mismatches = lit_at_night + np.sum(dark & (zenith < 85 - slack), axis=1)
    now = len(shifts) // 2
    if peak <= 0 or lit_at_night[now] < max(2, 0.005 * len(chosen)):
        return None
    if mismatches.min() > mismatches[now] / 3:  # no shift helps, so this is not sunlight
        return None
    best = np.exp(2j * np.pi * shifts[mismatches == mismatches.min()] / 24).sum()
    offset = round(float(np.angle(best)) / (2 * np.pi) * 48) / 2
    warning = (
        "Daylight in the data does not match the sun at this site: it comes about "
        f"{abs(offset):g} h {'early' if offset > 0 else 'late'}. Check the time zone"
    )
    if abs((offset + 2 * site.longitude / 15 + 12) % 24 - 12) < 1:
        mirrored = f"{-site.longitude:g} would fit (west is negative)"
        return f"{warning}, and the longitude's sign: {mirrored}."
    return f"{warning} and the longitude."
