"""Each radiometer's zero offset, from what it reads in the dark."""

from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats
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


def _doubt(sky: Sky, values: Floats, dark: Floats) -> str | None:
    is_dark, known = sky.zenith > _DARK, np.isfinite(values)
    if len(np.unique(sky.day[is_dark & known])) < _FEWEST_NIGHTS:
        return f"fewer than {_FEWEST_NIGHTS} nights were recorded"
    if np.ptp(dark) == 0:
        return f"it reads {dark[0]:.3g} all night"
    if np.mean(dark == 0) > 0.3 and np.mean(dark < 0) < 0.01 * np.mean(dark == 0):
        return "its negative values seem to have been set to 0"
    if known[is_dark].mean() < 0.8 * known[sky.zenith < 90].mean():
        return "many of its night values are missing, perhaps for being negative"
    return None


def night_offset(sky: Sky, values: Floats) -> Night:
    """The offset is not corrected for, so its mean counts in u (GUM F.2.4.5)."""
    dark = values[(sky.zenith > _DARK) & np.isfinite(values)]
    unused = _doubt(sky, values, dark)
    if len(dark) < 2:
        return Night(len(dark), None, None, None, unused)
    mean, sd = float(dark.mean()), float(dark.std(ddof=1))
    return Night(len(dark), mean, sd, None if unused else float(np.hypot(mean, sd)), unused)
