"""Each radiometer's zero offset, from what it reads in the dark."""

from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.quality.sky import Sky

_DARK = 100.0  # degrees of zenith
_FEWEST_NIGHTS = 10


@dataclass(frozen=True)
class Night:
    """In W/m². `u` stands for the class's zero offset; where it is None, `unused` says why."""

    records: int
    mean: float | None
    sd: float | None
    u: float | None
    unused: str | None


def _clipped(sky: Sky, values: Floats, is_dark: Flags) -> Flags:
    """The days whose night has a floor at zero."""
    zeros, below, hours = (sky.by_day(is_dark & x) for x in (values == 0, values < 0, True))
    return np.asarray((zeros > 0.3 * hours) & (below == 0))


def _doubt(sky: Sky, values: Floats, is_dark: Flags, clipped: Flags) -> str | None:
    nights, known = sky.by_day(is_dark) > 0, np.isfinite(values)
    if nights.sum() < _FEWEST_NIGHTS:
        return f"fewer than {_FEWEST_NIGHTS} nights were recorded"
    if np.ptp(dark := values[is_dark]) == 0:
        return f"it reads {dark[0]:.3g} all night"
    if clipped.sum() > nights.sum() / 10:
        return "its negative values seem to have been set to 0"
    if known[sky.zenith > _DARK].mean() < 0.8 * known[sky.zenith < 90].mean():
        return "many of its night values are missing, perhaps for being negative"
    return None


def night_offset(sky: Sky, values: Floats) -> Night:
    """The offset is not corrected for, so its mean counts in u (GUM F.2.4.5)."""
    is_dark = (sky.zenith > _DARK) & np.isfinite(values)
    dark, unused = values[is_dark], _doubt(sky, values, is_dark, _clipped(sky, values, is_dark))
    if len(dark) < 2:
        return Night(len(dark), None, None, None, unused)
    mean, sd = float(dark.mean()), float(dark.std(ddof=1))
    return Night(len(dark), mean, sd, None if unused else float(np.hypot(mean, sd)), unused)
