"""BSRN's limits and comparisons (Long and Dutton 2002; Long and Shi 2008), in W/m²."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.quality.sky import Sky, cosine_of
from mcunc.radiometry.sun import LONG_RECORD

Light = Mapping[str, Floats]  # by component

# BSRN's own lower limit of -4 would remove the night offsets of a sound thermopile.
LEAST_POSSIBLE, LEAST_USUAL = -50.0, -4.0
_COMPARED_ABOVE = 50.0


class Limit(NamedTuple):
    """factor · E · (cos Z)^power + offset"""

    factor: float
    power: float
    offset: float

    def at(self, extraterrestrial: Values, cosine: Values) -> Values:
        return self.factor * extraterrestrial * cosine**self.power + self.offset

    def of(self, sky: Sky) -> Floats:
        """At a short record's highest sun, and the mean over a long one."""
        highest = cosine_of(np.nan_to_num(sky.highest))
        mean = sky.mean_of(lambda cosine: cosine**self.power, highest)
        return self.factor * sky.extraterrestrial * mean + self.offset


POSSIBLE = {"ghi": Limit(1.5, 1.2, 100), "dni": Limit(1, 0, 0), "dhi": Limit(0.95, 1.2, 50)}
USUAL = {"ghi": Limit(1.2, 1.2, 50), "dni": Limit(0.95, 0.2, 10), "dhi": Limit(0.75, 1.2, 30)}


class Compared(NamedTuple):
    tested: Flags
    fails: Flags
    excess: Floats  # of GHI over what the others make it, where it fails


def _compared(tested: Flags, fails: Flags, excess: Floats) -> Compared:
    return Compared(tested, tested & fails, np.where(tested & fails, excess, 0.0))


def comparisons(light: Light, zenith: Floats, cosine: Floats, hours: Floats) -> dict[str, Compared]:
    """Those that the components allow. "beam_ratio" is closure with the diffuse unknown."""
    found: dict[str, Compared] = {}
    if "ghi" not in light:
        return found
    ghi, is_high = light["ghi"], zenith < 75
    if "dhi" in light:
        dhi = light["dhi"]
        tested = (np.maximum(ghi, dhi) > _COMPARED_ABOVE) & ~(zenith > 93 + 7.5 * hours)
        found["diffuse_ratio"] = _compared(
            tested, dhi > ghi * np.where(is_high, 1.05, 1.10), ghi - dhi
        )
    if "dni" in light:
        beam, allowed = light["dni"] * cosine, np.where(is_high, 0.08, 0.15)
        others = beam + light.get("dhi", 0)
        tested = (
            (np.maximum(ghi, others) > _COMPARED_ABOVE) & (zenith < 93) & (hours <= LONG_RECORD)
        )
        excess = ghi - others
        if "dhi" in light:
            found["closure"] = _compared(tested, np.abs(excess) > allowed * others, excess)
        else:
            found["beam_ratio"] = _compared(tested, -excess > allowed * others, excess)
    return found
