"""Coverage intervals (JCGM 101 7.7) and standard errors, for a reading, a record and a total."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from mcunc.montecarlo.summary import SortedDraws, _outline
from tests.helpers import PLAIN, Z95, evaluate, evaluate_plainly, near, refused

STANDARD = {"value": 0, "u": 1}
# M, p, and the ranks r and r + q of 7.7.2, counted from 1.
RANKS = [
    (100, 0.95, 3, 98),
    (101, 0.95, 3, 99),
    (110, 0.95, 3, 108),
    (1010, 0.95, 25, 985),
    (1019, 0.95, 26, 994),
    (10_000, 0.95, 250, 9750),
    (1050, 0.99, 5, 1045),
    (100_001, 0.6827, 15_865, 84_136),
]


def shortest(ordered, q):
    best = min(range(len(ordered) - q), key=lambda r: ordered[r + q] - ordered[r])
    return ordered[best], ordered[best + q]


def series(trials, **options):
    """Three hours of a skewed output, whose total is the plain sum of its records."""
    times = pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC")
    stated = {
        "equations": "y = x*exp(e)",
        "inputs": {"x": {"column": "x"}, "e": {"value": 0, "u": 0.5, "effect": "random"}},
    }
    frame = pd.DataFrame({"x": [1.0, 2.0, 5.0]}, times)
    return mcunc.propagate(stated, data=frame, trials=trials, **options, **PLAIN)


def assert_summarises(mc, draws, low, high):
    ordered = np.sort(draws)
    assert mc.symmetric == pytest.approx((ordered[low - 1], ordered[high - 1]), rel=1e-12)
    assert mc.shortest == pytest.approx(shortest(ordered, high - low), rel=1e-12)
    expected = ordered.mean(), ordered.std(ddof=1), np.median(ordered)
    assert (mc.mean, mc.u, mc.median) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("trials", "coverage", "low", "high"), RANKS)
def test_the_ranks_of_a_reading(trials, coverage, low, high):
    y = evaluate_plainly("y = exp(x)", trials, run={"coverage": coverage}, x=STANDARD)
    assert_summarises(y.mc, y.samples.values, low, high)


@pytest.mark.parametrize(("trials", "coverage", "low", "high"), RANKS)
def test_the_ranks_of_records_and_of_their_total(trials, coverage, low, high):
    result = series(trials, coverage=coverage)
    draws, records = result["y"].samples.values, result.to_xarray()
    assert np.array_equal(records["y_low"], np.sort(draws)[:, low - 1])
    assert np.array_equal(records["y_high"], np.sort(draws)[:, high - 1])
    assert_summarises(result["y"].totals["all"][0].mc, draws.sum(axis=0), low, high)


def test_records_take_the_shortest_interval_when_asked():
    result = series(1010, interval="shortest")
    records = result.to_xarray()
    expected = [shortest(np.sort(draws), 960) for draws in result["y"].samples.values]
    assert list(zip(records["y_low"].values, records["y_high"].values, strict=True)) == expected


def test_the_intervals_of_an_exponential():
    trials = 10**6
    y = evaluate("y = x", trials, x={"value": 1, "distribution": "exponential"})
    for found, level in zip((*y.mc.symmetric, y.mc.shortest[1]), (0.025, 0.975, 0.95), strict=True):
        assert found == near(-math.log1p(-level), math.sqrt(level / (1 - level) / trials))
    assert 0 <= y.mc.shortest[0] < 1e-3


@pytest.mark.parametrize(
    ("x", "law"),
    [(STANDARD, stats.norm()), ({"value": 4, "distribution": "gamma", "u": 2}, stats.gamma(4))],
)
@pytest.mark.parametrize("coverage", [0.5, 0.95])
def test_the_standard_errors_are_the_large_sample_ones(x, law, coverage):
    trials, tail = 4 * 10**6, (1 - coverage) / 2
    y = evaluate_plainly("y = x", trials, run={"coverage": coverage}, x=x)
    mc, ranks = y.mc, math.sqrt(trials * tail * (1 - tail))
    assert mc.error.mean == pytest.approx(mc.u / math.sqrt(trials))
    assert mc.error.u == pytest.approx(mc.u * math.sqrt((mc.excess_kurtosis + 2) / (4 * trials)))
    expected = ranks / trials / law.pdf(law.ppf([tail, 1 - tail]))
    # Each comes from the sum of the gaps within three deviations of its rank, on either side.
    assert np.divide((mc.error.low, mc.error.high), expected) == near(1, (6 * ranks) ** -0.5)


def test_the_ends_of_a_shortest_interval_are_as_noisy_as_they_claim():
    runs = [
        evaluate_plainly("y = x", 10**4, run={"interval": "shortest", "seed": seed}, x=STANDARD).mc
        for seed in range(100)
    ]
    missed = np.array([mc.shortest for mc in runs]) - (-Z95, Z95)
    claimed = [(mc.error.low, mc.error.high) for mc in runs]
    ratio = math.sqrt(np.mean(np.square(missed)) / np.mean(np.square(claimed)))
    assert ratio == near(1, 1 / math.sqrt(2 * len(runs)))


def test_the_error_of_a_conformance_probability_is_binomial():
    stated = {"outputs": {"y": {"limits": [-1, 1]}}, "run": PLAIN}
    found = evaluate("y = x", 10**4, x=STANDARD, scenario=stated).conformance
    assert found.error == pytest.approx(stats.binom.std(10**4, found.mc) / 10**4)


@pytest.mark.parametrize(("coverage", "least"), [(0.95, 100), (0.99, 500), (0.1, 50)])
def test_an_interval_needs_five_draws_on_each_side_of_its_boundary(coverage, least):
    with refused(f"give at least {least}$"):
        evaluate_plainly("y = x", least - 1, run={"coverage": coverage}, x=STANDARD)


@pytest.mark.parametrize("values", [[0, 1], [0, 1, 10], range(14), range(70), range(300)])
def test_equally_likely_values_get_equal_bars(values):
    draws = SortedDraws(np.repeat(np.array(values, float), 100))
    edges, density = _outline(draws, (min(values), max(values)))
    assert density @ np.diff(edges) == pytest.approx(1)
    assert density[density > 0] == pytest.approx(1 / len(values))
