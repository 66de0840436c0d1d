"""One quantity's plain summary, with each figure replaced that the tangent gives more surely."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.montecarlo import intervals, reductions
from mcunc.montecarlo.histogram import Grid
from mcunc.montecarlo.summary import (
    CoverageQuery,
    Estimator,
    Moments,
    MonteCarlo,
    StandardErrors,
    shortest_of,
    summarise_values,
)
from mcunc.scenario.settings import Settings
from mcunc.tangent.estimate import TangentEstimator, Tangents
from mcunc.tangent.forms import Form
from mcunc.tangent.law import Law

_KNOTS = 512
_STARTS = 256


@dataclass(frozen=True, eq=False)
class _Paired:
    """The model's sorted draws, each at the exact probability of the tangent's of the same rank."""

    values: Floats
    probabilities: Floats
    count: int = 10**9  # so that it reads like a Histogram

    @classmethod
    def of(cls, draws: Floats, law: Law) -> "_Paired":
        shares = (1 - np.cos(np.linspace(0, math.pi, _KNOTS))) / 2  # closer in the tails
        model, tangent = np.sort(draws)[:, np.unique((shares * (draws.shape[1] - 1)).astype(int))]
        return cls(model, np.maximum.accumulate(law.below(tangent[None])[0][0]))

    def at(self, rank: Values) -> Values:
        return np.interp(rank / self.count, self.probabilities, self.values)

    def below(self, value: Values) -> Values:
        return np.interp(value, self.values, self.probabilities) * self.count


@dataclass(frozen=True, eq=False)
class Sharpened:
    record: Any  # a RECORD
    others: dict[str, Any]  # fields of MonteCarlo that have no standard error

    @property
    def form(self) -> Form:
        return Form(self.record["form"].max())


def _shape(draws: Floats, tangents: Tangents) -> dict[str, Any]:
    """The skewness and kurtosis, less what the same draws get wrong of the tangent's."""
    grids = (Grid(centre, float(tangents.law.scale[0])) for centre in (tangents.estimates[0], 0.0))
    model, tangent = (
        Moments.from_sums(reductions.power_sums(row, grid.centre, grid.scale), len(row), grid)
        for row, grid in zip(draws, grids, strict=True)
    )
    variance, third, fourth = tangents.law.cumulants[0].tolist()
    return {
        "skewness": model.skewness - tangent.skewness + third / variance**1.5,
        "excess_kurtosis": model.kurtosis - tangent.kurtosis + fourth / variance**2,
    }


def _points(draws: Floats, tangents: Tangents) -> dict[str, Any]:
    paired, coverage = _Paired.of(draws, tangents.law), tangents.law.coverage
    span = coverage * paired.count
    starts = np.linspace(0, paired.count - span, _STARTS + 1)
    return {
        "median": float(paired.at(paired.count / 2)),
        "shortest": shortest_of(paired.at(starts), paired.at(starts + span)),
        "covering_half_width": intervals.covering_radius(paired, tangents.estimates[0], coverage),
    }


def sharpen(draws: Floats, tangents: Tangents, trials: int) -> Sharpened:
    """From the model's and the tangent's draws in the first so many of `trials`."""
    estimator = TangentEstimator(tangents, draws.shape[1])
    estimator.add(draws[None], slice(None))
    found = Sharpened(estimator.finish()[0], {})
    if found.record["sharp_moments"]:
        found.others.update(_shape(draws, tangents))
    if found.form < Form.PLAIN and 8 * draws.shape[1] >= trials:
        found.others.update(_points(draws, tangents))
    return found


def fallen_back(plain: MonteCarlo, form: Form) -> MonteCarlo:
    return replace(plain, estimator=Estimator(fallback=form.reason))


def merged(plain: MonteCarlo, found: Sharpened) -> MonteCarlo:
    if plain.failed:
        return fallen_back(plain, Form.UNDEFINED_TRIALS)
    record, others = found.record, dict(found.others)
    ends, errors = list(plain.symmetric), [plain.error.low, plain.error.high]
    forms = [Form(form) for form in record["form"]]
    is_part = record["trials"] < plain.trials
    for n, (end, error) in enumerate(
        zip(record["ends"].tolist(), record["errors"].tolist(), strict=True)
    ):
        if forms[n] < Form.PLAIN and (is_part or not errors[n]) and not error < errors[n]:
            forms[n] = Form.NO_GAIN
        elif forms[n] < Form.PLAIN:
            ends[n], errors[n] = end, error
    has_moments = record["sharp_moments"] and record["u_error"] < plain.error.u and plain.settled
    if has_moments:
        others |= {"mean": float(record["mean"]), "u": float(record["u"])}
        of_moments = float(record["mean_error"]), float(record["u_error"])
    else:
        others = {k: v for k, v in others.items() if k not in ("skewness", "excess_kurtosis")}
        of_moments = plain.error.mean, plain.error.u
    if min(forms) >= Form.PLAIN and not has_moments:
        return fallen_back(plain, max(forms))
    # No interval that holds the probability is shorter than the shortest.
    symmetric = ends[0], ends[1]
    others["shortest"] = min(symmetric, others.get("shortest", plain.shortest), key=np.ptp)
    probabilities = [
        (float(p), float(error))
        if error < math.hypot(own_error, 1 / plain.trials)
        else (own, own_error)
        for p, error, own, own_error in zip(
            record["inside"],
            record["inside_errors"],
            plain.probabilities,
            plain.probability_errors,
            strict=False,
        )
    ]
    estimator = Estimator(
        forms[0].label,
        forms[1].label,
        "tangent" if has_moments else "plain",
        int(record["trials"]),
        max(forms).reason,
        bool(record["improvable"]) or max(forms) >= Form.PLAIN,
    )
    return replace(
        plain,
        **others,
        symmetric=symmetric,
        interval=symmetric,
        error=StandardErrors(*of_moments, *errors),
        probabilities=tuple(p for p, _ in probabilities),
        probability_errors=tuple(error for _, error in probabilities),
        estimator=estimator,
    )


def summarise_draws(
    draws: Sequence[Floats] | Floats,
    tangents: Tangents | Form,
    query: CoverageQuery,
    settings: Settings,
) -> MonteCarlo | None:
    """For draws that are held whole: the model's and, unless a Form says why not, the tangent's
    in the first of those trials.
    """
    plain = summarise_values(draws[0], query, settings)
    if plain is None:
        return None
    form = tangents if isinstance(tangents, Form) else Form(tangents.law.form[0])
    if isinstance(tangents, Form) or form != Form.CURVE:
        return fallen_back(plain, form)
    paired = np.array([draws[0][: len(draws[1])], draws[1]])
    return merged(plain, sharpen(paired, tangents, plain.trials))
