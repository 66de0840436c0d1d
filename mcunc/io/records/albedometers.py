"""An albedometer's two sensors, whose names "up" and "down" are used both ways round."""

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, quoted
from mcunc.io.records.components import may_be_reflected
from mcunc.io.records.datafile import DataFile
from mcunc.scenario.quality import Diagnosis

_TOO_BRIGHT = 1.1  # for the ground, as a multiple of the sky
_NIGHT = 20  # W/m², up to which a ratio may be one of offsets


def _ratio(file: DataFile, column: int, values: Floats) -> float:
    """The column's median multiple of the values, over their brighter records."""
    try:
        other = file.numbers(column)
    except InputError:
        return 0.0
    both = (values > 0) & np.isfinite(other)
    if not both.any():
        return 0.0
    bright = both & (values >= 0.3 * np.percentile(values[both], 95))
    is_energy = any(sign in file.units[column] for sign in ("J", "Wh", "kW"))
    if not is_energy and np.median(other[bright]) < _NIGHT:
        return 0.0
    return float(np.median(other[bright] / values[bright]))


def require_the_sky(file: DataFile, column: int, values: Floats) -> None:
    """The ground gives back less than it gets, unless snow covers the upper dome."""
    heading, told = file.headings[column], len(file.warnings)
    others = [
        n
        for n, other in enumerate(file.headings)
        if n != column and file.units[n] == file.units[column] and may_be_reflected(other)
    ]
    ratio, brightest = max(((_ratio(file, n, values), n) for n in others[:8]), default=(0.0, 0))
    del file.warnings[told:]  # of columns that are only compared
    if ratio > _TOO_BRIGHT:
        text = (
            f"{quoted(file.headings[brightest])}, by its name the light from the ground, is "
            f"{ratio:.1f} times {quoted(heading)}; name the column that sees the sky with --ghi."
        )
        file.warnings.append(Diagnosis(text))
