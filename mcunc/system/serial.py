"""Whether values in their order look independent, as s/√n and least squares take them to be."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.rounding import significant
from mcunc.distributions.shapes import student_k

_FEWEST = 5
_SURE = 0.997  # that independent readings are not said to drift


class Likeness(NamedTuple):
    r: float  # between neighbours
    factor: float  # by which that raises the u of a mean, if it decays geometrically
    is_notable: bool


def likeness(deviations: Floats) -> Likeness:
    count, squares = len(deviations), float(deviations @ deviations)
    r = float(deviations[1:] @ deviations[:-1]) / (squares or math.inf)
    factor = math.sqrt((1 + r) / max(1 - r, 1 / count))
    return Likeness(r, factor, r > max(0.3, 3 / math.sqrt(count)))


def doubts_of_readings(label: str, readings: Sequence[float], unit: str) -> list[str]:
    """GUM 4.2.7. A drift is judged against the scatter about it, allowing for its likeness."""
    count, deviations = len(readings), np.subtract(readings, np.mean(readings))
    if count < _FEWEST or not np.ptp(readings):
        return []
    scale, place = np.abs(deviations).max(), np.linspace(-0.5, 0.5, count)
    deviations /= scale
    drift = float(place @ deviations / (place @ place))
    left = deviations - drift * place
    about_line, about_mean = likeness(left), likeness(deviations)
    error = math.sqrt(float(left @ left) / (count - 2) / float(place @ place))
    error *= about_line.factor if about_line.is_notable else 1
    u = float(np.std(deviations, ddof=1)) / math.sqrt(count)

    def shown(size: float) -> str:
        return f"{significant(size * scale)} {unit}".strip()

    if abs(drift) > student_k(_SURE, count - 2) * error:
        return [
            f"The readings of {label} drift by {shown(drift)} from first to last, but their u of "
            f"{shown(u)} takes them as independent. Fit the trend, or add a source for it."
        ]
    return [
        f"Neighbouring readings of {label} are alike (r = {about_mean.r:.2f}), but their u of "
        f"{shown(u)} takes them as independent. It may be nearer {shown(u * about_mean.factor)}; "
        "give the means of longer spells as the readings."
    ] * about_mean.is_notable
