import numpy as np
import pytest
from scipy import stats

import mcunc
from mcunc.model.distributions import standard as shapes
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine import kernels


def test_the_generator_gives_splitmix64s_known_answers():
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    kernels.uniform(out := np.empty(4), np.uint64(1234567), 0)
    assert out.tolist() == [((bits >> 12) + 0.5) / 2**51 - 1 for bits in known]
    kernels.uniform(later := np.empty(2), np.uint64(1234567), 2)
    assert later.tolist() == out[2:].tolist()


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (shapes.Gaussian(), stats.norm()),
        *((shapes.Student(dof), stats.t(dof)) for dof in (1, 2.5, 9, 1000)),
        (shapes.Trapezoid(0), stats.triang(0.5, -1, 2)),
        (shapes.Trapezoid(0.4), stats.trapezoid(0.3, 0.7, -1, 2)),
        (shapes.Arcsine(), stats.arcsine(-1, 2)),
        (shapes.Gamma(0.5), stats.gamma(4, scale=0.25)),
        (shapes.Gamma(1.0), stats.expon()),
        (shapes.Lognormal(1.0), stats.lognorm(np.sqrt(np.log(2)), scale=0.5**0.5)),
        (shapes.TruncatedGaussian(-0.5, 3.0), stats.truncnorm(-0.5, 3)),
    ],
)
def test_inverses_match_scipy_into_the_far_tails(distribution, reference):
    tails = np.concatenate([2.0 ** -np.linspace(1, 53, 2000), np.linspace(1e-4, 0.5, 2000)])
    v = np.random.default_rng(0).permutation(1 - 2 * tails)
    op, data = kernels.inverse_cdf(distribution)
    # For some symmetric distributions SciPy's isf is ppf(1 - p), which loses the far tail.
    upper = (lambda p: -reference.ppf(p)) if distribution.is_symmetric else reference.isf
    for sign, inverse in ((-1, reference.ppf), (1, upper)):
        kernels.transform(op, out := np.empty(len(v)), sign * v, data)
        np.testing.assert_allclose(out, inverse((1 - v) / 2), rtol=1e-9, atol=1e-9)


def test_streams_of_sources_and_of_records_are_independent():
    import pandas as pd

    frame = pd.DataFrame({"x": 0.0}, index=pd.date_range("2024", periods=12, freq="min", tz="UTC"))
    noise = mcunc.Rectangular(column="x", half_width=1, effect="random")
    scenario = mcunc.Scenario((), dict.fromkeys("abc", noise), outputs=list("abc"))
    result = mcunc.propagate(scenario, data=frame, trials=50_000)
    draws = np.concatenate([result[name].samples.values for name in "abc"])
    both = np.concatenate([draws[:, 1:], draws[:, :-1], np.abs(draws[:, 1:])])
    correlations = np.corrcoef(both)[np.triu_indices(len(both), 1)] * np.sqrt(both.shape[1])
    assert np.abs(correlations).max() < 5.5
    assert stats.kstest(correlations, "norm").pvalue > 1e-5
    cells = np.histogramdd(draws[[0, 1, 12]].T, bins=8, range=[(-1, 1)] * 3)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-5


@pytest.mark.parametrize("trials", [100, 1001, 10_000])
def test_records_are_described_exactly_whatever_came_before(trials):
    rng = np.random.default_rng(1)
    block = np.array(
        [
            *rng.normal(1e6, 1, (3, trials)),
            rng.standard_cauchy(trials),
            rng.integers(0, 3, trials),
            np.full(trials, 7.0),
            -rng.exponential(1, trials),
            np.where(rng.random(trials) < 0.2, np.nan, rng.random(trials)),
        ]
    )
    out = np.full((len(block), reductions.STATISTICS), np.nan)
    reductions.describe(block, 0.95, np.zeros(2), np.empty((2, trials + 2)), out)
    for row, values in zip(out, block, strict=True):
        ordered = np.sort(values[np.isfinite(values)])
        q = int(0.95 * len(ordered) + 0.5)
        r = (len(ordered) - q + 1) // 2
        assert (row[reductions.LOW], row[reductions.HIGH]) == (ordered[r - 1], ordered[r + q - 1])
        assert row[:2] == pytest.approx([ordered.mean(), ordered.std(ddof=1)], rel=1e-9)
        assert row[reductions.FAILED] == trials - len(ordered)
