"""Compute the sun's position for the records of a time series, and find the night records.

Times are in UTC and angles in degrees. The argument `middle` is the time at the middle of each
record, and `hours` is the length of each record. Arrays have one value for each record, unless a
function says otherwise.
"""

from collections.abc import Iterator

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times
from mcunc.model.scenario.records import Site

_KNOT_SECONDS, _DAY_SECONDS = 1200, 86_400
_CHUNK = 50_000  # records at a time, because the algorithm holds dozens of arrays
_HOUR = np.timedelta64(3_600_000, "ms")
_LONGEST_NIGHT_RECORD = 3  # hours; a longer one may hold a whole short day
LONG_RECORD = 1.1  # hours; in a longer record, the sun moves too far to use its middle position
_MOST_EXACT = 600_000  # records (a year of minutes); for more, `is_night` uses the rough zenith
_MOST_MOMENTS = 997  # in one record; a prime, so that they fall at all times of day


def position(times: Times, site: Site) -> tuple[Floats, Floats]:
    """Return the sun's apparent zenith angle and azimuth in degrees, at the UTC `times`.

    The positions come from NREL's solar position algorithm in pvlib. That algorithm is slow, so for
    closely spaced times it is run every 20 minutes and interpolated. The interpolation adds less
    than 0.00001° to the algorithm's uncertainty of 0.0003°.
    """
    from pvlib.atmosphere import alt2pres

    seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    before = np.unique(np.floor(seconds / _KNOT_SECONDS).astype(np.int64))
    knots = np.union1d(before, before + 1) * float(_KNOT_SECONDS)
    if len(knots) >= len(times):
        zenith, _, azimuth = _by_nrel(times, site)
        return zenith, azimuth
    _, zenith, azimuth = np.radians(_by_nrel(knots.astype("datetime64[s]"), site))
    east, north, up = (
        np.sin(zenith) * np.sin(azimuth),
        np.sin(zenith) * np.cos(azimuth),
        np.cos(zenith),
    )
    # The sun's direction has a part along the Earth's axis, and a part in the equator's plane (a
    # complex number). Both change slowly once the Earth's rotation is taken out.
    sine, cosine = np.sin(np.radians(site.latitude)), np.cos(np.radians(site.latitude))
    axial = np.interp(seconds, knots, cosine * north + sine * up)
    turn = 2j * np.pi / _DAY_SECONDS
    at_rest = (cosine * up - sine * north + 1j * east) * np.exp(turn * (knots % _DAY_SECONDS))
    equatorial = np.interp(seconds, knots, at_rest) * np.exp(-turn * (seconds % _DAY_SECONDS))
    east, outward = equatorial.imag, equatorial.real
    north, up = cosine * axial - sine * outward, sine * axial + cosine * outward
    elevation = np.degrees(np.arctan2(up, np.hypot(east, north)))
    # Refraction while the sun is visible (Reda and Andreas 2008, equation 42), at pvlib's 12 °C.
    density = alt2pres(site.elevation) / 101_000 * 283 / (273 + 12)
    visible = elevation[is_visible := elevation >= -(0.26667 + 0.5667)]
    elevation[is_visible] += (
        density * 1.02 / 60 / np.tan(np.radians(visible + 10.3 / (visible + 5.11)))
    )
    return 90 - elevation, np.degrees(np.arctan2(east, north)) % 360


def _by_nrel(times: Times, site: Site) -> Floats:
    """Return the sun's position by NREL's algorithm, as an array of shape (3, times) in degrees.

    The rows are the apparent zenith angle (with refraction), the true zenith angle and the azimuth.
    """
    import pandas as pd
    from pvlib.solarposition import get_solarposition

    angles = np.empty((3, len(times)))
    for start in range(0, len(times), _CHUNK):
        index = pd.DatetimeIndex(times[start : start + _CHUNK].astype("datetime64[ns]"), tz="UTC")
        table = get_solarposition(index, site.latitude, site.longitude, site.elevation)
        angles[:, start : start + _CHUNK] = table[["apparent_zenith", "zenith", "azimuth"]].values.T
    return angles


def _declination_and_hour_angle(
    times: Times, site: Site, hours_later: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return the sun's declination and hour angle at the UTC `times`, in radians (Spencer 1971).

    The hour angle is computed for `hours_later` hours after each time.
    """
    from pvlib import solarposition

    day = (times - times.astype("datetime64[Y]")) / (24 * _HOUR) + 1
    # Both series change slowly, so a table for every six hours gives them within 0.0001°.
    knots = np.arange(1, 367.25, 0.25)
    minutes_ahead = np.interp(day, knots, solarposition.equation_of_time_spencer71(knots))
    solar_time = (day - np.floor(day)) * 24 + hours_later + minutes_ahead / 60
    hour_angle = np.radians(15 * (solar_time - 12) + site.longitude)
    return np.interp(day, knots, solarposition.declination_spencer71(knots)), hour_angle


def hours_from_noon(times: Times, site: Site) -> Floats:
    """Return the hours since solar noon at the site, from -12 to 12, for the UTC `times`."""
    return np.asarray((np.degrees(_declination_and_hour_angle(times, site)[1]) / 15 + 12) % 24 - 12)


def rough_zenith(times: Times, site: Site, hours_later: Floats | float = 0.0) -> Floats:
    """Return the solar zenith angle in degrees at the UTC `times`, quickly but only to about 0.5°.

    `hours_later` is added to the times. It may be an array that is broadcast against them.
    """
    from pvlib.solarposition import solar_zenith_analytical

    declination, hour_angle = _declination_and_hour_angle(times, site, hours_later)
    with np.errstate(invalid="ignore"):
        zenith = solar_zenith_analytical(np.radians(site.latitude), hour_angle, declination)
    return np.asarray(np.degrees(zenith))


def is_night(middle: Times, hours: Floats, site: Site, zenith: Floats | None = None) -> Flags:
    """Return for each record whether the sun is below the horizon from its start to its end.

    A record that contains a sunrise or a sunset, or lasts over 3 hours, is never night. `middle` is
    each record's middle time in UTC, and `hours` is its length. `zenith` is the solar zenith angle
    at `middle` in degrees, if the caller has already computed it.
    """
    if zenith is None and len(middle) > _MOST_EXACT:  # a gap of years needs no exact sunrise
        parts = np.array_split(np.arange(len(middle), dtype=np.int32), len(middle) // _CHUNK)
        down = [
            np.minimum(
                *(rough_zenith(middle[rows], site, side * hours[rows]) for side in (-0.5, 0.5))
            )
            > 90.6
            for rows in parts
        ]
        return np.concatenate(down) & (hours <= _LONGEST_NIGHT_RECORD)
    zenith = rough_zenith(middle, site) if zenith is None else zenith
    near = np.flatnonzero(np.abs(zenith - 90) < 2 + 7.5 * hours)
    night = (zenith > 90) & (hours <= _LONGEST_NIGHT_RECORD)
    half = (hours[near] * 1.8e6).astype("timedelta64[ms]")
    at_bounds = position(np.concatenate([middle[near] - half, middle[near] + half]), site)[0]
    night[near] = (at_bounds.reshape(2, -1) > 90).all(axis=0) & (
        hours[near] <= _LONGEST_NIGHT_RECORD
    )
    return night


def _sunward(times: Times, site: Site) -> Floats:
    """Return the approximate unit vector towards the sun, with the shape (3, *times.shape).

    The three components are east, north and up.
    """
    declination, hour_angle = _declination_and_hour_angle(times, site)
    latitude, across = np.radians(site.latitude), np.cos(declination) * np.cos(hour_angle)
    north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * across
    up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * across
    return np.stack([-np.cos(declination) * np.sin(hour_angle), north, up])


def clear_beam(cosine: Floats) -> Floats:
    """Return the fraction of the direct beam that passes through a clear atmosphere.

    `cosine` is cos Z, where Z is the solar zenith angle. The fraction is 0.7^(m^0.678) with the air
    mass m = 1 / cos Z (Meinel and Meinel 1976), and is 0 at night.
    """
    return np.where(cosine > 0, 0.7 ** (np.maximum(cosine, 0.02) ** -0.678), 0)


def within_long_records(middle: Times, hours: Floats, site: Site) -> Iterator[tuple[Ints, Floats]]:
    """Yield the sun's direction at evenly spaced moments within each record longer than 1.1 hours.

    `middle` is the middle time of each record in UTC, and `hours` is its length. Each item is a
    pair (indices, directions) for a batch of n long records. `indices` has the shape (n,).
    `directions` holds unit vectors (east, north, up), with the shape (3, n, moments).
    """
    counts = np.where(hours > LONG_RECORD, np.minimum(np.ceil(hours) * 6, _MOST_MOMENTS), 0)
    for count in np.unique(counts[counts > 0]).astype(int):
        same_count, fractions = (
            np.flatnonzero(counts == count),
            (np.arange(count) + 0.5) / count - 0.5,
        )
        for rows in np.array_split(same_count, len(same_count) * count // (4 * _CHUNK) + 1):
            later = (hours[rows, None] * fractions * 3.6e6).astype("timedelta64[ms]")
            yield rows, _sunward(middle[rows, None] + later, site)


def over_records(
    middle: Times, hours: Floats, site: Site, at_middle: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Return one representative solar zenith angle and azimuth for each record, in degrees.

    A record of up to 1.1 hours gets the angles at its middle, which are given in `at_middle`.
    During a longer record, the sun moves too far for that. Such a record gets the sun's mean
    direction, weighted by the DNI of a clear sky.
    """
    zenith, azimuth = (angles.copy() for angles in at_middle)
    for rows, towards in within_long_records(middle, hours, site):
        beam = clear_beam(towards[2])
        lit = beam.any(axis=1)
        east, north, up = (towards * beam).sum(axis=2)[:, lit] / beam.sum(axis=1)[lit]
        zenith[rows[lit]] = np.degrees(np.arccos(up.clip(0, 1)))
        azimuth[rows[lit]] = np.degrees(np.arctan2(east, north)) % 360
    return zenith, azimuth
