"""Fits whose residuals are autocorrelated, on synthetic first-order autoregressions."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats

import mcunc
from mcunc.analysis.fitting.scatter import estimate_scatter
from tests.helpers import PLAIN, near


def autoregression(rng, count, rho):
    """Return a stationary series with unit variance."""
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=count + 300))[300:]


def line_basis(count):
    return np.linalg.qr(np.vander(np.linspace(-1, 1, count), 2))[0]


@pytest.mark.parametrize(("rho", "share"), [(0.6, 1), (0.9, 1), (0.9, 0.5)])
def test_the_intervals_cover_95_percent(rho, share):
    rng, basis, runs, covered = np.random.default_rng(0), line_basis(300), 150, np.zeros(2)
    for _ in range(runs):
        errors = share**0.5 * autoregression(rng, 300, rho) + rng.normal(0, (1 - share) ** 0.5, 300)
        fitted = basis.T @ errors
        scatter = estimate_scatter(basis, errors - basis @ fitted)
        u = np.linalg.norm(scatter.root, axis=1)
        covered += np.abs(fitted) < stats.t.ppf(0.975, scatter.dof) * u
    assert covered / runs == near(0.95, (0.95 * 0.05 / runs) ** 0.5)


@pytest.mark.parametrize("count", [15, 200])
def test_independent_residuals_are_inflated_in_one_fit_of_100(count):
    basis, errors = line_basis(count), np.random.default_rng(0).normal(size=(2000, count))
    residuals = errors - errors @ basis @ basis.T
    inflated = sum(bool(estimate_scatter(basis, r).autocorrelation) for r in residuals)
    assert inflated == near(20, 20**0.5)


@pytest.mark.parametrize(
    ("equation", "start"), [("y = a + b*x", None), ("y = exp(a) + b*x", {"a": 5})]
)
def test_both_evaluations_and_the_file_have_the_larger_u(write, equation, start):
    x = np.linspace(0, 1, 1000)
    frame = pd.DataFrame({"x": x, "y": 200 + autoregression(np.random.default_rng(0), 1000, 0.7)})
    result = mcunc.fit(frame, equation, start=start, trials=2000, **PLAIN)
    b, gains = result["b"], (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    exact = (gains @ linalg.toeplitz(0.7 ** np.arange(1000)) @ gains) ** 0.5
    assert b.gum.u == near(exact, exact / (2 * b.gum.dof) ** 0.5)
    assert b.mc.symmetric[1] == near(b.gum.coverage_interval[1], b.mc.error.high)
    mcunc.save(result, "fit.toml")
    saved = mcunc.propagate("fit.toml", trials=200)["b"].gum
    assert (saved.u, saved.dof) == pytest.approx((b.gum.u, b.gum.dof))
    textbook = mcunc.fit(frame, equation, start=start, independent=True, trials=200)["b"].gum
    assert textbook.u == pytest.approx(np.polyfit(x, frame.y, 1, cov=True)[1][0, 0] ** 0.5)


def test_the_flag_and_stated_errors(as_json):
    errors = autoregression(np.random.default_rng(0), 200, 0.8)
    frame = pd.DataFrame({"x": np.arange(200.0), "y": errors})
    frame.to_csv("line.csv", index=False)
    textbook = as_json("fit", "line.csv", "y = a", "--independent", "--trials", 200)
    assert textbook["coefficients"]["a"]["u"] == pytest.approx(stats.sem(errors))
    about = {"instruments": {"inputs": {"y": {"u": 1.2, "effect": "random"}}}, "trials": 200}
    assert mcunc.fit(frame, "y = a", **about)["a"].gum.u > 2 * stats.sem(errors)
    stated = mcunc.fit(frame, "y = a", errors="stated", **about)
    assert stated["a"].gum.u == pytest.approx(1.2 / 200**0.5)
    assert any("autocorrelated" in warning for warning in stated.warnings)
