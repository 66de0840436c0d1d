"""The linearised model's distribution, against closed forms and quadrature."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import mcunc
from mcunc.montecarlo.control_variate import distribution as law
from tests.helpers import Z95, evaluate, near, rectangular
from validation import exact

LOGNORMAL = math.sqrt(math.log(1.16))


def assert_exact(mc, ends, most_error=1e-3):
    """A linear model's ends hold no noise, so their stated error is a bound."""
    assert (mc.estimator.low, mc.estimator.high) == ("curve", "curve")
    assert np.all(np.abs(np.subtract(mc.symmetric, ends)) <= [mc.error.low, mc.error.high])
    assert max(mc.error.low, mc.error.high) < most_error * np.ptp(ends) / 4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("stated", "reference"),
    [
        ({"u": 2}, stats.norm(5, 2)),
        *(({"u": 2, "dof": dof}, stats.t(dof, 5, 2)) for dof in (2, 2.5, 4, 9, 40, 5000)),
        (rectangular(5, 3), stats.uniform(2, 6)),
        ({"distribution": "triangular", "half_width": 2}, stats.triang(0.5, 3, 4)),
        (
            {"distribution": "trapezoid", "half_width": 1, "beta": 0.5},
            stats.trapezoid(0.25, 0.75, 4, 2),
        ),
        ({"distribution": "arcsine", "half_width": 1}, stats.arcsine(4, 2)),
        ({"distribution": "lognormal", "u": 2}, stats.lognorm(LOGNORMAL, scale=5 / 1.16**0.5)),
        ({"distribution": "gamma", "u": 2.5}, stats.gamma(4, scale=1.25)),
        ({"distribution": "exponential"}, stats.expon(scale=5)),
        ({"distribution": "truncated_normal", "u": 1, "bounds": [5, math.inf]}, stats.halfnorm(5)),
        (
            {"distribution": "truncated_normal", "u": 1, "bounds": [3, 5.5]},
            stats.truncnorm(-2, 0.5, 5),
        ),
    ],
)
def test_each_distribution_beside_a_normal(stated, reference, sign):
    def below(y):
        def integrand(z):
            x = sign * (y - 0.3 * z)
            return stats.norm.pdf(z) * (reference.cdf(x) if sign > 0 else reference.sf(x))

        return integrate.trapezoid(integrand(z := np.linspace(-7, 7, 20_001)), z)

    y = evaluate(f"y = {sign}*x + z", 2000, x={"value": 5, **stated}, z={"value": 0, "u": 0.3})
    ends = [optimize.brentq(lambda at, p=p: below(at) - p, -50, 50) for p in (0.025, 0.975)]
    assert_exact(y.mc, ends)
    low, high = y.validation.linear
    assert y.validation.true_coverage == pytest.approx(below(high) - below(low), abs=1e-5)
    if y.mc.estimator.moments == "tangent":
        variance, skewness, kurtosis = reference.stats("vsk")
        share = variance / (variance + 0.09)
        assert y.mc.u == pytest.approx(math.sqrt(variance + 0.09), rel=1e-9)
        shape = sign * skewness * share**1.5, kurtosis * share**2
        existing = tuple(x if math.isfinite(x) else math.nan for x in shape)
        moments = y.mc.skewness, y.mc.excess_kurtosis
        assert moments == pytest.approx(existing, abs=1e-3, nan_ok=True)
    else:
        assert stated["dof"] <= 4


def test_a_curvilinear_trapezoid():
    """P(|X| <= s) from JCGM 101 6.4.3, for s beyond w - d."""
    x = {"value": 0, "distribution": "curvilinear_trapezoid", "half_width": 1, "d": 0.6}
    end = optimize.brentq(lambda s: (s - 0.4 + s * math.log(1.6 / s)) / 1.2 - 0.95, 0.4, 1.6)
    mc = evaluate("y = x", 2000, x=x).mc
    assert_exact(mc, (-end, end))
    assert mc.u == pytest.approx(math.sqrt(1 / 3 + 0.04))


@pytest.mark.parametrize("coverage", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("lesser", [0, 1e-4, 0.049, 0.051, 0.3, 1])
def test_two_rectangles_whose_function_dies_away_slowly(lesser, coverage):
    slope = lesser / (1 + lesser)
    ends = stats.trapezoid(slope, 1 - slope, -1 - lesser, 2 + 2 * lesser).interval(coverage)
    run = {"run": {"coverage": coverage}}
    y = evaluate("y = a + b", 60_000, scenario=run, a=rectangular(0, 1), b=rectangular(0, lesser))
    assert_exact(y.mc, ends)


def test_correlated_normals_stay_normal_and_a_group_is_one_t():
    inputs = {"a": {"value": 0, "u": 1}, "b": {"value": 0, "u": 2}}
    pair = {"correlations": [{"between": ["a", "b"], "r": -0.4}]}
    u = math.sqrt(1 + 4 - 1.6)
    assert_exact(evaluate("y = a + b", 2000, scenario=pair, **inputs).mc, (-Z95 * u, Z95 * u))
    a, b = np.array([[1, 2, 4, 8, 3, 2.0], [2, 1, 5, 7, 4, 4]])
    group = {"groups": [{"members": ["a", "b"]}]}
    y = evaluate(
        "y = a - 2*b", 2000, scenario=group, a={"readings": list(a)}, b={"readings": list(b)}
    )
    assert_exact(y.mc, stats.t(5, np.mean(a - 2 * b), stats.sem(a - 2 * b)).interval(0.95))


@pytest.mark.parametrize("records", [3, 40, 2000])
def test_a_total_of_many_small_terms(records):
    """A sum of n equal rectangles (Irwin and Hall). The 256 largest terms are taken exactly."""
    stamps = pd.date_range("2024-01-01 01:00", periods=records, freq="h", tz="UTC")
    source = {"column": "x", "distribution": "rectangular", "half_width": 0.5, "effect": "random"}
    stated = {"equations": "y = x", "inputs": {"x": source}, "data": {"stamp": "end"}}
    result = mcunc.propagate(stated, data=pd.DataFrame({"x": 0.5}, stamps), trials=1000)
    if records < 100:
        ends = stats.irwinhall(records).interval(0.95)
    else:  # Cornish and Fisher, whose next term is of the order of 1/n^2
        z = Z95 - 1.2 / records * (Z95**3 - 3 * Z95) / 24
        ends = records / 2 + np.array([-z, z]) * math.sqrt(records / 12)
    assert_exact(result["y"].totals["all"][0].mc, ends)


def test_draws_that_disagree_with_the_exact_distribution_are_believed(monkeypatch):
    """The draws stay a check: here the control variate takes every u as a third too small."""
    right = law.contribution
    monkeypatch.setattr(law, "contribution", lambda *given: right(*given) * 2 / 3)
    mc = evaluate("y = x", 20_000, x={"value": 0, "u": 1}).mc
    assert "disagree" in mc.estimator.fallback
    assert (mc.symmetric[1], mc.u) == (near(Z95, mc.error.high), near(1, mc.error.u))


def test_a_wrong_slope_costs_only_the_gain(monkeypatch):
    from mcunc.montecarlo.control_variate import sampling

    def bent(system, node):
        value, slopes = right(system, node)
        return value, {leaf: slope * (1.3 + leaf / 5) for leaf, slope in slopes.items()}

    right, case = sampling.differentiate, exact.CASES["a ratio of 2 % and 1 %"]
    monkeypatch.setattr(sampling, "differentiate", bent)
    mc = case.run(1.0, trials=50_000).mc
    assert mc.estimator.high != "plain"
    assert mc.symmetric == near(case.exact().ends(), max(mc.error.low, mc.error.high))
