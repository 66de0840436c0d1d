"""An input's readings, and the Type A uncertainty that suncal takes from them."""

import math
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.distributions.shapes import special, student_k
from mcunc.io.peers.suncal.documents import text_of
from mcunc.io.peers.translation import Translation
from mcunc.scenario.source import Source

NAME = "readings"
# suncal allows for autocorrelation in more readings than this, if it raises the variance this far.
_FEWEST_CORRELATED, _LEAST_FACTOR = 50, 1.3


def _autocorrelation_factor(readings: Floats) -> float:
    """Of the variance of the mean, up to the last significant lag (Zhang, Metrologia 43, S276)."""
    count, spectrum = len(readings), np.fft.rfft(readings - readings.mean(), 2 * len(readings))
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:count]
    rho, lags = covariances[1:] / covariances[0], np.arange(1, count)
    band = student_k(0.95, count) * np.sqrt((1 + 2 * np.cumsum(rho**2)) / count)
    last = min(lags[np.abs(rho) > band].max(initial=0), count // 4)
    return float(1 + 2 * np.sum(((count - lags) * rho)[:last]) / count)


def _between_groups(groups: list[Floats]) -> float | None:
    """The deviation of the groups' means, if they differ by an F test at 95 % (GUM H.5)."""
    sizes, means = np.array([len(x) for x in groups]), np.array([x.mean() for x in groups])
    dofs = len(groups) - 1, int(sizes.sum()) - len(groups)
    if min(dofs) < 1 or sizes.min() < 2:
        return None
    between = np.sum(sizes * (means - np.average(means, weights=sizes)) ** 2) / dofs[0]
    within = sum(len(x) * x.var() for x in groups) / dofs[1]
    return float(means.std(ddof=1)) if between > special().fdtri(*dofs, 0.95) * within else None


def _groups(stated: object) -> list[Floats]:
    rows = fields.items("typea", stated if isinstance(stated, list) else [stated])
    is_table = bool(rows) and isinstance(rows[0], list)
    groups = [
        [x for x in fields.items("typea", row) if str(x).lower() not in (".nan", "nan")]
        for row in (rows if is_table else [rows])
    ]
    if not any(groups):
        raise InputError('"typea" holds no reading')
    return [np.array([fields.number("typea", x) for x in group]) for group in groups if group]


def type_a(
    name: str, stated: dict[str, Any], factor: float, translation: Translation
) -> tuple[float, Source | None]:
    """The value and the source, both times `factor`."""
    has_readings = stated.get("typea") not in (None, [])
    key = "typea" if has_readings else "mean"
    if stated.get(key) is None:
        raise InputError('needs a "mean"')
    groups = _groups(stated[key]) if has_readings else [np.array([fields.number(key, stated[key])])]
    readings = np.concatenate(groups) * factor
    value, count = float(readings.mean()), len(readings)
    if count == 1:
        u = factor * fields.number("typea_uncert", stated.get("typea_uncert") or 0)
        return value, Source(NAME, u=u, type="A") if u else None
    label, sd = f"{name}.{NAME}", float(readings.std(ddof=1))
    translation.kept(label, "readings are drawn as a Gaussian, and not as a t")
    averaged = fields.positive("numnewmeas", stated.get("numnewmeas") or count)
    u, dof = sd / math.sqrt(averaged), count - 1
    if averaged != count:
        translation.kept(label, f"u is that of a mean of {averaged:g} new readings")
    if (between := _between_groups(groups)) is not None:
        u = factor * between / math.sqrt(len(groups) if averaged == count else averaged)
        translation.kept(label, "the groups of readings differ, so u comes from their means")
        dof = len(groups) - 1  # GUM H.5.2.6
        translation.warnings.append(
            f"{label} has {dof} degrees of freedom, as its u comes from {len(groups)} means. "
            f"suncal gives it {count - 1}, so its k is smaller."
        )
    is_asked = text_of(stated, "autocorrelate").lower() not in ("false", "no", "off", "0")
    is_list = not isinstance(stated["typea"][0], list)
    if is_asked and is_list and count > _FEWEST_CORRELATED and sd:
        gain = _autocorrelation_factor(readings)
        if gain > _LEAST_FACTOR:
            u *= math.sqrt(gain)
            translation.kept(label, f"autocorrelation multiplies u by {math.sqrt(gain):.3g}")
    if u == sd / math.sqrt(count):
        independent = None if is_asked else True
        return value, Source(
            NAME, readings=readings.tolist(), u_is_sd=True, independent=independent
        )
    return value, Source(NAME, u=u, dof=dof, type="A", u_is_sd=True)
