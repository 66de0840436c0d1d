"""Estimate an output's mean, u and coverage interval with a control variate, to reduce the noise.

The control variate is the linearised model, whose distribution is known exactly. The draws then
need to give only the small difference between the model and the linearised model. docs/methods.md
describes the method.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values, take
from mcunc.model.scenario.settings import Settings
from mcunc.montecarlo.control_variate import curve, inversion
from mcunc.montecarlo.control_variate.distribution import LinearisedDistribution
from mcunc.montecarlo.summary import (
    Estimator,
    Method,
    Moments,
    MonteCarlo,
    Query,
    StandardErrors,
    by_interval,
    covering_half_width,
    moments_converge,
    shortest_of,
    summarise_values,
)

DISAGREEMENT = 6  # standard deviations of the count of draws beyond an endpoint
_LEAST_BEYOND = 10  # trials that are expected beyond an endpoint
_LEAST_TO_TEST = 50  # such trials, from which a jump or a kink shows as lack of fit
_WIDEST_WINDOW = 25  # trials beyond an endpoint, from which the window narrows, as its bias must
_MOMENT_FLOOR = 2e-5  # of u, for what lies outside the range in which the model is smooth
_UNPROVED_FLOOR = 2e-3  # of u; the probe for rare branches reports whatever adds more
_STRAIGHT = 1e-4  # of u; a model that stays this near to the linearised model has its variance
_UNSEEN = 2  # trials added to those on different sides, because a count of none proves little
_LEAST_GAIN = 1.5  # in variance
_KNOTS = (1 - np.cos(np.linspace(0, math.pi, 512))) / 2  # probabilities, closer in the tails
_STARTS = 256


def ruled_out(settings: Settings) -> Method | None:
    """Return the reason why these settings allow no control variate, or None if they allow it."""
    if settings.estimator == "plain":
        return Method.PLAIN
    if settings.sampler == "sobol":
        return Method.SOBOL
    return Method.SHORTEST if settings.interval == "shortest" else None


@dataclass(frozen=True, eq=False)
class ControlVariate:
    """The data that are needed to use the linearised model as a control variate.

    `law` is the exact distribution of the linearised model's error, for each output quantity.
    """

    # `is_smooth` says for each quantity whether the model is proved to have no discontinuity or
    # kink. If `tests_draws` is true, a model without that proof is tested on its draws.
    query: Query
    law: LinearisedDistribution
    is_smooth: Flags
    tests_draws: bool = False

    def at(self, row: int) -> "ControlVariate":
        rows = slice(row, row + 1)
        query, law = take(self.query, rows), self.law.at(rows)
        return replace(self, query=query, law=law, is_smooth=self.is_smooth[rows])


class _RankedEndpoints(NamedTuple):
    """Estimated endpoints of coverage intervals and their standard errors,
    each with the shape (quantities, 2).

    The estimates use the linearised model, whose quantiles are known exactly. If n draws of the
    linearised model lie below such a quantile, the n-th smallest draw of the full model estimates
    the endpoint.
    """

    endpoints: Floats
    errors: Floats
    beyond: Floats  # the draws of L past its quantile
    gains: Flags  # whether this is clearly better than an order statistic


def _at_ranks(ordered: Floats, ranks: Values) -> Floats:
    places = np.minimum(np.maximum(np.rint(ranks), 1), ordered.shape[1]).astype(np.int64) - 1
    return np.asarray(ordered[np.arange(len(ordered))[:, None], places])


def _sort_tails(block: Floats, count: int) -> None:
    """Put the `count` least and the `count` greatest values of each row in order, in place."""
    if 8 * count > block.shape[-1]:
        block.sort()
        return
    block.partition(count)
    block[..., count:].partition(-count)
    block[..., :count].sort()
    block[..., -count:].sort()


@np.errstate(all="ignore")
def _endpoints_by_ranks(
    block: Floats, rows: Ints, quantiles: Floats, tail: float
) -> _RankedEndpoints:
    """Estimate coverage intervals by matching ranks between the model and the linearised model.

    The linearised model's quantiles are known exactly. If n of its draws lie below such a quantile,
    the n-th smallest draw of the full model estimates the full model's quantile.
    """
    # This works even if the model is discontinuous. `block` has the shape (quantities, 2, trials),
    # with the model first, and `rows` chooses the quantities. `quantiles` has the shape (rows, 2).
    # `tail` is the probability beyond one endpoint.
    trials, model = block.shape[2], block[rows, 0]
    rank, under, over, crossed = places = np.empty((4, len(rows), 2))
    curve.place_quantiles(block, rows, quantiles, places)
    beyond = np.column_stack([rank[:, 0], trials - rank[:, 1]])
    # No rank below is further from an endpoint's rank than three of the larger deviation.
    most = max(beyond.max(), trials * tail)
    _sort_tails(model, int(most + 3 * math.sqrt(2 * most + _UNSEEN + 2)) + 4)
    share = np.fmin(np.fmax((quantiles - under) / (over - under), 0), 1)

    def near(offset: Values) -> Floats:
        return _at_ranks(model, rank + offset)

    endpoints = near(0) + share * (near(1) - near(0))
    curve.count_crossed(block, rows, quantiles, endpoints, crossed)
    deviation, plain = np.sqrt(crossed + _UNSEEN), np.sqrt(trials * tail * (1 - tail))
    spacing = (near(3 * plain) - near(-3 * plain)) / (6 * plain)
    # A gap in the model's values close by is wider than the mean spacing says.
    nearby = np.maximum(near(1 + 3 * deviation) - endpoints, endpoints - near(-3 * deviation))
    errors = np.maximum(spacing * deviation, nearby / 3)
    return _RankedEndpoints(endpoints, errors, beyond, _LEAST_GAIN * deviation**2 < plain**2)


class ControlledEstimator:
    """Estimates means, uncertainties and coverage intervals with a control variate.

    The control variate is the linearised model. Pass the draws to `add`, a few quantities at a
    time, and then call `finish`. Where the method fails for an endpoint, the reason is recorded,
    and the caller must use an order statistic instead.
    """

    def __init__(self, control: ControlVariate, trials: int) -> None:
        self.control, self.trials, law = control, trials, control.law
        rows, self.tail = len(law.scale), (1 - law.coverage) / 2
        self.estimates = np.full(rows, control.query.estimate, float)
        self.intervals = control.query.interval_array(rows)
        self.exact = law.ends()  # of L
        self.quantiles = self.exact[:, :, inversion.QUANTILE].copy()
        beyond = trials * self.tail
        narrowing = min(_WIDEST_WINDOW / beyond, 1) ** (1 / 3)
        self.windows = self.exact[:, :, inversion.WINDOW] * narrowing
        deviation = math.sqrt(beyond * (1 - self.tail))
        self._expected = beyond - DISAGREEMENT * deviation, beyond + DISAGREEMENT * deviation
        method = law.form.astype(np.int8)
        if beyond < _LEAST_BEYOND:
            method[method == Method.CURVE] = Method.TOO_FEW_TRIALS
        # An inversion whose error bound is over that of plain sampling is of no use.
        is_vague = ~np.all(self.exact[:, :, inversion.ERROR_BOUND] < deviation / trials / 2, axis=1)
        method[(method == Method.CURVE) & is_vague] = Method.NO_GAIN
        self.methods = np.repeat(method[:, None], 2, axis=1)
        self.is_proved = np.array(control.is_smooth)
        self.is_smooth = self.is_proved | (control.tests_draws and beyond >= _LEAST_TO_TEST)
        self.is_smooth &= method == Method.CURVE
        self.means = np.empty((rows, curve.MEANS))
        self.endpoints = np.full((rows, 2, curve.END_FIGURES), np.nan)
        self.counts = np.empty((rows, self.intervals.shape[1], curve.COUNT_FIGURES))
        self._kept = np.empty((2, trials + 24))

    def add(self, block: Floats, part: slice) -> Ints:
        """Estimate Monte Carlo results for some quantities,
        with the linearised model as a control variate.

        The slice `part` selects the quantities. `block` has the shape (quantities, 2, trials), and
        holds the draws of the model and of the linearised model. Return the indices in `block` for
        which the control variate fails, so that the caller can use order statistics instead.
        """
        quantiles, endpoints = self.quantiles[part], self.endpoints[part]
        all_fit = curve.fit_curves(
            block,
            self.estimates[part],
            self.control.law.scale[part],
            quantiles,
            self.windows[part],
            self.is_smooth[part],
            self.is_proved[part],
            self._expected,
            self._kept,
            self.means[part],
            endpoints,
        )
        if not all_fit:
            self._use_ranks(block, part)
        curve.count_inside(block, quantiles, endpoints, self.intervals[part], self.counts[part])
        if all_fit:
            return np.empty(0, np.int64)
        return np.flatnonzero(self.methods[part].max(axis=1) >= Method.PLAIN)

    def _use_ranks(self, block: Floats, part: slice) -> None:
        endpoints, methods = self.endpoints[part], self.methods[part]
        is_undefined = ~np.isfinite(self.means[part, curve.D1])
        methods[is_undefined & (methods[:, 0] == Method.CURVE)] = Method.UNDEFINED_TRIALS
        is_open = np.isnan(endpoints[:, :, curve.END]) & (methods == Method.CURVE)
        if len(rows := np.flatnonzero(is_open.any(axis=1))):
            ranked = _endpoints_by_ranks(block, rows, self.quantiles[part][rows], self.tail)
            endpoints[is_open] = np.stack(ranked[:3], axis=2)[is_open[rows]]
            methods[is_open] = np.where(ranked.gains, Method.RANKS, Method.NO_GAIN)[is_open[rows]]
        beyond, (least, most) = endpoints[:, :, curve.BEYOND], self._expected
        methods[np.any((beyond < least) | (beyond > most), axis=1)] = Method.DRAWS_DISAGREE

    @np.errstate(all="ignore")
    def finish(self) -> MonteCarlo:
        """Return the Monte Carlo results, as arrays with one element for each quantity."""
        endpoints, noise = self.endpoints[:, :, curve.END], self.endpoints[:, :, curve.ERROR]
        stretch = np.diff(endpoints) / np.diff(self.quantiles)
        # Without a proof, a branch that no trial took may move an endpoint as it may move a rank.
        unseen = math.sqrt(_UNSEEN) / self.trials / self.exact[:, :, inversion.DENSITY] * stretch
        is_unproved = ~self.is_proved[:, None] & (self.methods == Method.CURVE)
        noise = np.where(is_unproved, np.hypot(noise, unseen), noise)
        bounds = self.exact[:, :, inversion.ERROR_BOUND] / self.exact[:, :, inversion.DENSITY]
        bounds = bounds * np.maximum(stretch, 1) + 4 * np.spacing(np.abs(endpoints))
        is_plain = self.methods.max(axis=1) >= Method.PLAIN
        (mean, u, *errors), kurtosis, controls_moments = self._moments()
        probabilities, probability_errors = self._probabilities(is_plain)
        (low, high), query = map(np.array, endpoints.T), self.control.query
        trials = np.full(len(u), self.trials, np.int32)
        return MonteCarlo(
            mean=self.estimates + mean,
            u=u,
            excess_kurtosis=kurtosis - 3,
            error=StandardErrors(*errors, *map(np.array, np.hypot(noise, bounds).T)),
            trials=trials,
            failed=np.zeros_like(trials),
            settled=moments_converge(u, kurtosis, self.trials, query)
            | (controls_moments & (query.moments <= 4)),
            probabilities=by_interval(query, probabilities),
            probability_errors=by_interval(query, probability_errors),
            symmetric=(low, high),
            estimator=Estimator(
                (self.methods[:, 0].copy(), self.methods[:, 1].copy()),
                controls_moments,
                trials.copy(),
                (noise > bounds).any(axis=1) | is_plain,
            ),
        )

    def _moments(self) -> tuple[list[Floats], Floats, Flags]:
        """Return each quantity's moments, using the control variate where it reduces the noise.

        The first result is a list of four arrays: the mean minus the estimate, u, and the standard
        errors of both. The second result is the kurtosis. The third says for which quantities the
        control variate was used.
        """
        d1, d2, d3, d4, r1, r2, _, s1, s2 = self.means.T
        law, trials = self.control.law, self.trials
        variance = np.maximum(d2 - d1 * d1, 0)
        kurtosis = (d4 - d1 * (4 * d3 - d1 * (6 * d2 - 3 * d1 * d1))) / variance**2
        u = np.sqrt(variance * trials / (trials - 1))
        plain = (
            d1,
            u,
            u / math.sqrt(trials),
            u * np.sqrt(np.maximum(kurtosis - 1, 0) / (4 * trials)),
        )
        u = np.sqrt(law.cumulants[:, 0] + s1 - r1 * r1)
        floor = np.where(self.is_proved, _MOMENT_FLOOR, _UNPROVED_FLOOR + 2 * _UNSEEN / trials)
        controlled = (
            r1,
            u,
            np.sqrt(np.maximum(r2 - r1 * r1, 0) / trials + floor**2),
            np.sqrt(np.maximum(s2 - s1 * s1, 0) / trials / (4 * u * u) + floor**2),
        )
        gains = self.is_smooth & (self.methods.max(axis=1) <= Method.NO_GAIN)
        # Without a fourth moment the standard error of u is unknown, unless Y is almost exactly L.
        is_straight = (r2 < _STRAIGHT**2) & (self.control.query.moments >= 3)
        gains &= np.isfinite(law.cumulants[:, 2]) | is_straight
        gains &= (2 * controlled[2] < plain[2]) & (2 * controlled[3] < plain[3])
        chosen = [
            np.where(gains, *pair) * law.scale for pair in zip(controlled, plain, strict=True)
        ]
        return chosen, kurtosis, gains

    def _probabilities(self, is_plain: Flags) -> tuple[Floats, Floats]:
        """Return the probability of lying in each requested interval, and its standard error.

        Both results have the shape (quantities, intervals). The control variate is used where it
        reduces the noise, except for the quantities that are marked in `is_plain`.
        """
        trials, count = self.trials, self.intervals.shape[1]
        of_model, of_linear, crossed, *matching = np.moveaxis(self.counts, 2, 0)
        below, bound = self.control.law.below(np.hstack(matching))
        controlled = np.clip(
            below[:, count:] - below[:, :count] + (of_model - of_linear) / trials, 0, 1
        )
        errors = np.sqrt((crossed + 1) / trials**2 + (2 * bound[:, None]) ** 2)
        plain_errors = np.sqrt((controlled * (1 - controlled) + 2 / trials) / trials)
        gains = (errors < plain_errors) & ~is_plain[:, None]
        return np.where(gains, controlled, of_model / trials), np.where(gains, errors, plain_errors)


@dataclass(frozen=True, eq=False)
class _MatchedRanks:
    """An estimate of an output's distribution function, with the linearised model's help.

    The model's n-th smallest draw gets the same cumulative probability as the linearised model's
    n-th smallest draw. That probability is known exactly.
    """

    values: Floats
    probabilities: Floats
    count: int = 10**9  # so that it reads like a histogram of that many draws

    @classmethod
    def of(cls, draws: Floats, law: LinearisedDistribution) -> "_MatchedRanks":
        ranks = (_KNOTS * (draws.shape[1] - 1)).astype(int)
        model, linear = np.sort(draws)[:, ranks[np.append(True, ranks[1:] > ranks[:-1])]]
        return cls(model, np.maximum.accumulate(law.below(linear[None])[0][0]))

    def at(self, rank: Values) -> Values:
        return np.interp(rank / self.count, self.probabilities, self.values)

    def below(self, value: Values) -> Values:
        return np.interp(value, self.values, self.probabilities) * self.count


def controlled_summary(draws: Floats, control: ControlVariate, trials: int) -> MonteCarlo:
    """Return one output's Monte Carlo results, with the linearised model as a control variate.

    draws[0] holds the model's values, and draws[1] holds the linearised model's errors.
    """
    # The draws may be only the first part of a run of `trials` trials. Results that this method
    # cannot give are NaN.
    estimator, law = ControlledEstimator(control, draws.shape[1]), control.law
    estimator.add(draws[None], slice(None))
    mc, estimate = take(estimator.finish(), 0), float(estimator.estimates[0])
    if mc.estimator.controls_moments:
        # The same draws get L's known skewness and kurtosis wrong by about as much as Y's.
        model = Moments.of(draws[0], estimate, float(law.scale[0]))
        linear = Moments.of(draws[1], 0.0, float(law.scale[0]))
        variance, third, fourth = law.cumulants[0].tolist()
        skewness, excess_kurtosis = control.query.existing(
            model.skewness - linear.skewness + third / variance**1.5,
            model.kurtosis - linear.kurtosis + fourth / variance**2,
        )
        mc = replace(mc, skewness=skewness, excess_kurtosis=excess_kurtosis)
    if mc.estimator.worst < Method.PLAIN and 8 * draws.shape[1] >= trials:
        ranked = _MatchedRanks.of(draws, law)
        span = law.coverage * ranked.count
        starts = np.linspace(0, ranked.count - span, _STARTS + 1)
        mc = replace(
            mc,
            median=float(ranked.at(ranked.count / 2)),
            shortest=shortest_of(ranked.at(starts), ranked.at(starts + span)),
            covering_half_width=covering_half_width(ranked, estimate, law.coverage),
        )
    return mc


def without_control(plain: MonteCarlo, reason: Method) -> MonteCarlo:
    """Return the Monte Carlo results `plain`, labelled
    with the `reason` why no control variate was used.
    """
    return replace(plain, estimator=Estimator((reason, reason))) if plain.is_defined else plain


def best_of(plain: MonteCarlo, controlled: MonteCarlo) -> MonteCarlo:
    """Combine two Monte Carlo results for one quantity, preferring the more precise numbers.

    `plain` was computed without the control variate, and `controlled` with it.
    """
    if plain.failed:
        return without_control(plain, Method.UNDEFINED_TRIALS)
    endpoints, errors = list(plain.symmetric), [plain.error.low, plain.error.high]
    methods, took_a_share = list(controlled.estimator.methods), controlled.trials < plain.trials
    for n, error in enumerate((controlled.error.low, controlled.error.high)):
        if methods[n] >= Method.PLAIN:
            continue
        if (took_a_share or not errors[n]) and not error < errors[n]:
            methods[n] = Method.NO_GAIN
        else:
            endpoints[n], errors[n] = controlled.symmetric[n], error
    controls_moments = bool(
        controlled.estimator.controls_moments
        and controlled.error.u < plain.error.u
        and (plain.settled or math.isnan(plain.excess_kurtosis))
    )
    if min(methods) >= Method.PLAIN and not controls_moments:
        return without_control(plain, max(methods))
    moments = controlled if controls_moments else plain
    points = plain if math.isnan(controlled.median) else controlled
    changes: dict[str, Any] = {
        name: getattr(moments, name) for name in ("mean", "u", "skewness", "excess_kurtosis")
    }
    surer = {
        key: controlled if controlled.probability_errors[key] < error else plain
        for key, error in plain.probability_errors.items()
    }
    symmetric = endpoints[0], endpoints[1]
    return replace(
        plain,
        **changes,
        settled=plain.settled or controls_moments,
        median=points.median,
        covering_half_width=points.covering_half_width,
        symmetric=symmetric,
        # No interval that holds the probability is shorter than the shortest.
        shortest=min(symmetric, points.shortest, key=lambda interval: interval[1] - interval[0]),
        error=StandardErrors(moments.error.mean, moments.error.u, *errors),
        probabilities={key: mc.probabilities[key] for key, mc in surer.items()},
        probability_errors={key: mc.probability_errors[key] for key, mc in surer.items()},
        estimator=Estimator(
            (methods[0], methods[1]),
            controls_moments,
            controlled.trials,
            controlled.estimator.is_improvable or max(methods) >= Method.PLAIN,
        ),
    )


def summarise_draws(
    model: Floats,
    linear: Floats,
    control: ControlVariate | Method,
    query: Query,
    settings: Settings,
) -> MonteCarlo:
    """Return the mean, u and coverage intervals of one output quantity from its draws, `model`.

    `linear` has the linearised model's errors in the first len(linear) trials, for use as a control
    variate. If no control variate can be used, `control` is a Method that gives the reason.
    """
    plain = summarise_values(model, query, settings)
    method = control if isinstance(control, Method) else Method(control.law.form[0])
    if isinstance(control, Method) or method != Method.CURVE or not plain.is_defined:
        return without_control(plain, method)
    paired = np.array([model[: len(linear)], linear])
    return best_of(plain, controlled_summary(paired, control, plain.trials))
