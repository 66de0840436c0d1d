"""The uncertainty of a mean of observations that may not be independent (GUM 4.2.7)."""

import math

import numpy as np
import pytest
from scipy import signal, stats

import mcunc
from mcunc.model.system.sizing import evaluate_type_a
from tests.helpers import refused

GUM_TABLE_1 = [
    *(96.90, 98.18, 98.25, 98.61, 99.03, 99.49, 99.56, 99.74, 99.89, 100.07),
    *(100.33, 100.42, 100.68, 100.95, 101.11, 101.20, 101.57, 101.84, 102.36, 102.72),
]


def autoregression(r, shape, seed=0):
    """Synthetic and stationary, with a standard deviation of 1."""
    steps = np.random.default_rng(seed).normal(size=shape)
    steps[..., 1:] *= math.sqrt(1 - r**2)
    return signal.lfilter([1], [1, -r], steps)


def checked(readings, **keys):
    found = mcunc.check(mcunc.Scenario("y = x", {"x": mcunc.Readings(readings, **keys)}))
    return found.outputs["y"]["u"], " ".join(found.warnings)


def test_the_interval_of_an_autocorrelated_mean_holds_the_true_value():
    sets = autoregression(0.7, (1000, 300))
    means = [evaluate_type_a([mcunc.Source(readings=row)])[0] for row in sets.tolist()]
    expanded = [mean.u * stats.t.ppf(0.975, mean.dof) for mean in means]
    held = np.mean(np.abs(sets.mean(axis=1)) < expanded)
    assert held == pytest.approx(0.95, abs=5 * math.sqrt(0.95 * 0.05 / 1000))
    exact = math.sqrt(1.7 / 0.3 / 300)
    assert np.median([mean.u for mean in means]) == pytest.approx(exact, rel=0.05)


def test_the_setting_gives_the_textbook_result():
    readings = autoregression(0.8, 1000)
    u, said = checked(readings)
    assert u == pytest.approx(3 / math.sqrt(1000), rel=0.3) and "autocorrelated" in said
    assert checked(readings, independent=True) == (pytest.approx(stats.sem(readings)), "")


@pytest.mark.parametrize("count", [5, 8, 12, 100])
def test_independent_readings_rarely_get_more(count):
    sets = np.random.default_rng(count).normal(size=(1000, count)).tolist()
    warned = sum(bool(evaluate_type_a([mcunc.Source(readings=row)])[0].warning) for row in sets)
    assert warned <= stats.binom.ppf(1 - 1e-6, 1000, 0.004)


def test_a_steady_drift_counts_as_one_observation():
    readings = np.linspace(0, 20, 8) + 0.1 * autoregression(0, 8)
    assert checked(readings)[0] == pytest.approx(readings.std(ddof=1))


def test_the_sorted_observations_of_gum_4_4_3():
    u, said = checked(GUM_TABLE_1)
    assert u == pytest.approx(0.333, abs=5e-4) and "sorted" in said
    assert checked(GUM_TABLE_1, independent=False)[0] == pytest.approx(1.489, abs=5e-4)
    with refused("If they were sorted, add independent = true"):
        checked(np.round(GUM_TABLE_1))


def test_a_drift_that_a_group_shares_cancels_in_a_difference():
    drift, (a, b) = 50 * autoregression(0.9, 200), autoregression(0, (2, 200), seed=1)
    inputs = {"a": mcunc.Readings(drift + a), "b": mcunc.Readings(drift + b)}
    groups = [{"members": ["a", "b"]}]
    stated = mcunc.Scenario(["d = a - b", "y = a"], inputs, outputs=["d", "y"], groups=groups)
    found = mcunc.check(stated).outputs
    assert found["d"]["u"] == pytest.approx(stats.sem(a - b), rel=0.15)
    assert found["y"]["u"] == pytest.approx(checked(drift + a)[0], rel=0.02)
