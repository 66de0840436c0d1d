"""How many trials an adaptive run takes."""

import math

import numpy as np
import pytest
from scipy import stats

import mcunc
from tests.helpers import PLAIN, Z95, rectangular


def adaptive(x, **options):
    return mcunc.propagate({"equations": "y = x", "inputs": {"x": x}}, **options, **PLAIN)


def trials_of_jcgm_101_7_9_4(draws, size, coverage, tolerance):
    q = round(coverage * size)
    r = (size - q) // 2
    batches = np.sort(draws.reshape(-1, size))
    figures = np.array(
        [batches.mean(axis=1), batches.std(axis=1, ddof=1), *batches.T[[r - 1, r + q - 1]]]
    )
    for h in range(2, len(batches) + 1):
        if np.all(2 * stats.sem(figures[:, :h], axis=1) <= tolerance):
            return h * size
    return None


@pytest.mark.parametrize(("coverage", "size"), [(0.95, 10**4), (0.996, 25_000)])
@pytest.mark.parametrize("seed", range(4))
def test_the_standards_rule_stops_at_the_first_batch_that_allows_it(coverage, size, seed):
    result = adaptive({"value": 0, "u": 1.5}, stopping="jcgm", coverage=coverage, seed=seed)
    draws = result["y"].samples.values
    assert result.trials == trials_of_jcgm_101_7_9_4(draws, size, coverage, 0.05 / 5)


@pytest.mark.parametrize("u", [1.2, 2, 3])
def test_the_default_rule_reaches_a_fifth_of_the_tolerance_without_waste(u):
    result = adaptive({"value": 0, "u": u})
    error = result["y"].mc.error
    assert 2.5 * max(error.mean, error.u, error.low, error.high) <= 0.05 / 5
    needed = 0.025 * 0.975 * (2.5 * u / stats.norm.pdf(Z95) / 0.01) ** 2
    assert needed / 1.5 < result.trials < 3 * needed


def test_the_mean_counts_where_it_is_less_certain_than_the_ends():
    """An arcsine's draws crowd at its limits, so its ends are known almost at once."""
    result = adaptive({"value": 0, "distribution": "arcsine", "u": 4})
    assert 2.5 * 4 / math.sqrt(result.trials) <= 0.05 / 5


def test_a_tie_gets_sixteen_times_the_trials_and_no_more():
    at_the_tolerance = 0.5 / (Z95 / math.sqrt(3) - 0.95)
    clear, tied = (adaptive(rectangular(0, a * at_the_tolerance), digits=1) for a in (1.2, 1))
    assert (clear.verdict, tied.verdict) == ("not validated", "undecided")
    assert 16 <= tied.trials / clear.trials <= 16 * 1.1**2  # each stage is rounded up
