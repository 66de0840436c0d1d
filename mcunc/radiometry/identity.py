"""Test whether a column of a data file holds the irradiance that its heading names.

GHI, DNI and DHI are the global horizontal, direct normal and diffuse horizontal irradiance, and Z
is the solar zenith angle. The argument `columns` maps some of "ghi", "dni", "dhi", "zenith" and
"azimuth" to arrays with one value for each record. Irradiances are in W/m² and angles in degrees. A
test that lacks the data it needs reports no problem.
"""

from collections.abc import Mapping

import numpy as np

from mcunc.base.arrays import Floats

_BEAM = 100  # W/m²; a weaker beam does not show which plane a sensor is in
_LEAST_TILT = 8  # degrees; a clock that is half an hour out looks like 5
SURE_TILT = 15  # on one day, a poor cosine response looks like a tilt of up to about 10


def is_direct_on_horizontal(columns: Mapping[str, Floats], hours: Floats) -> bool:
    """Return whether the column "dni" holds DNI·cos Z instead of DNI.

    Z is the solar zenith angle, so DNI·cos Z is the direct irradiance on the horizontal plane,
    which equals GHI − DHI. The result is True if the column matches GHI − DHI within 8 % in over 80
    % of the sunny records. `hours` is the length of each record.
    """
    if not {"ghi", "dni", "dhi"} <= columns.keys():
        return False
    direct, rest = columns["dni"], columns["ghi"] - columns["dhi"]
    lit = (direct > np.where(hours > 3, _BEAM / 5, _BEAM)) & np.isfinite(rest)
    if "zenith" in columns:  # under a high sun cos Z is too close to 1 to tell
        lit &= columns["zenith"] > 35
    if lit.sum() < 3 or hours[lit].sum() < (1 if "zenith" in columns else 5):
        return False
    return bool(np.mean(np.abs(rest[lit] / direct[lit] - 1) < 0.08) > 0.8)


def follows_the_cosine(direct: Floats, zenith: Floats) -> bool:
    """Return whether the values `direct` look like DNI·cos Z rather than like DNI.

    `direct` is in W/m², and `zenith` is the solar zenith angle Z in degrees. The test looks at the
    highest values of direct / cos Z. The result is True if these are plausible for the DNI of a
    clear sky, both when the sun is high and when it is low.
    """
    cosine, known = np.cos(np.radians(zenith)), np.isfinite(direct)
    low, high = known & (cosine > 0.1) & (cosine < 0.3), known & (cosine > 0.5)
    if low.sum() < 3 or not high.any():
        return False
    at_low, at_high = (np.quantile(direct[rows] / cosine[rows], 0.98) for rows in (low, high))
    return bool(600 < at_high < 1100 and 250 < at_low < 0.9 * at_high)


def stays_under_the_global(direct: Floats, ghi: Floats) -> bool:
    """Return whether the values `direct` stay below GHI, even in sunshine under a low sun.

    A true direct normal irradiance exceeds GHI under a low sun. So True is evidence that `direct`
    is the direct horizontal irradiance instead. Both arrays are in W/m².
    """
    lit = direct > _BEAM
    is_low = lit & (ghi < 3 * _BEAM) & (direct > 0.6 * ghi)
    return bool(lit.sum() > 5 and is_low.any() and not np.any(direct[lit] > 1.02 * ghi[lit]))


def shines_at_night(name: str, columns: Mapping[str, Floats]) -> bool:
    """Return whether the data column `name` is far above zero both by night and by day.

    Such a column cannot be a solar irradiance. It may hold a wind direction, for example.
    """
    # The threshold of 15 is meant as W/m². A radiometer with a wrong clock gives False, because its
    # values are still near zero for part of the day.
    values, known = columns[name], np.isfinite(columns[name])
    if "zenith" in columns:
        night, day = known & (columns["zenith"] > 100), known & (columns["zenith"] < 80)
    else:
        ghi = columns.get("ghi", values)
        night, day = known & (ghi < 1), known & (ghi > 50)
    if min(night.sum(), day.sum()) < 5:
        return False
    return bool(np.mean(values[night] > 15) > 0.8 and np.mean(values[day] > 15) > 0.8)


def plane_of_global(columns: Mapping[str, Floats]) -> tuple[float, float] | None:
    """Return (tilt, azimuth) in degrees if the column "ghi" seems to come from a tilted sensor.

    The sensor's plane is fitted to (GHI − DHI) / DNI, which is the cosine of the angle of
    incidence. Return None unless a tilted plane fits far better than a horizontal one.
    """
    if not {"ghi", "dni", "dhi", "zenith", "azimuth"} <= columns.keys():
        return None
    rest = columns["ghi"] - columns["dhi"]
    lit = (columns["dni"] > 3 * _BEAM) & (rest > 20) & (columns["zenith"] < 80)
    zenith, azimuth = np.radians(columns["zenith"][lit]), np.radians(columns["azimuth"][lit])
    sun = np.stack(
        [np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)], 1
    )
    if lit.sum() < 8 or np.linalg.cond(sun) > 200:
        return None
    share = rest[lit] / columns["dni"][lit]
    normal = np.linalg.lstsq(sun, share)[0]
    level = sun[:, 2] * np.median(share / sun[:, 2])
    tilt = float(np.degrees(np.arctan2(np.hypot(*normal[:2]), normal[2])))
    if tilt < SURE_TILT:
        level = np.polyval(np.polyfit(sun[:, 2], share, 1), sun[:, 2])
    is_better = np.median(np.abs(share - sun @ normal)) < 0.3 * np.median(np.abs(share - level))
    if tilt < _LEAST_TILT or not is_better or not 0.8 < np.linalg.norm(normal) < 1.25:
        return None
    return tilt, float(np.degrees(np.arctan2(*normal[:2])) % 360)
