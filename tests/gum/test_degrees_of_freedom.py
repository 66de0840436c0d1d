"""Degrees of freedom and coverage factors (GUM annex G), wherever they enter."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from tests.helpers import evaluate


def normal(u, dof=math.inf, value=0):
    return {"value": value, "u": u, "dof": dof}


@pytest.mark.parametrize(
    ("dof", "coverage", "k"),  # GUM Table G.2
    [
        (1, 0.95, 12.71),
        (2, 0.9, 2.92),
        (4, 0.99, 4.60),
        (9, 0.6827, 1.06),
        (20, 0.9545, 2.13),
        (math.inf, 0.9973, 3.00),
    ],
)
def test_the_coverage_factor_is_students(dof, coverage, k):
    y = evaluate("y = x", 4000, x=normal(2, dof), scenario={"run": {"coverage": coverage}})
    assert (y.gum.k, y.gum.U / 2) == pytest.approx((k, k), abs=0.005)


@pytest.mark.parametrize(("truncate", "used"), [(False, 18.99874), (True, 18)])
def test_gum_g_4_1(truncate, used):
    inputs = {"a": normal("0.25%", 9, 2), "b": normal("0.57%", 4, 3), "c": normal("0.82%", 14, 5)}
    y = evaluate("y = a*b*c", 1000, scenario={"run": {"truncate_dof": truncate}}, **inputs)
    assert (y.gum.u / 30, y.gum.dof) == pytest.approx((0.01029466, 18.99874), rel=1e-6)
    assert y.gum.k == pytest.approx(stats.t.ppf(0.975, used))


@pytest.mark.parametrize("dof", [49, 93, 99])
def test_truncation_leaves_a_whole_number_alone(dof):
    """1/(1/93) and 1/(1/99) are just below the whole number in floating point."""
    y = evaluate("y = x", 1000, x=normal(1, dof), scenario={"run": {"truncate_dof": True}})
    assert y.gum.k == pytest.approx(stats.t.ppf(0.975, dof), rel=1e-10)


def test_truncation_stops_at_one():
    y = evaluate("y = x", 1000, x=normal(1, 0.7), scenario={"run": {"truncate_dof": True}})
    assert y.gum.k == pytest.approx(math.tan(0.475 * math.pi))


@pytest.mark.parametrize(
    ("count", "factors"),  # JCGM 102 Tables 1 and 2, to more digits
    [(2, (2.447747, 2.241403)), (3, (2.795483, 2.393980)), (5, (3.327236, 2.575829))],
)
def test_the_coverage_factors_of_several_outputs(count, factors):
    names = list("abcde"[:count])
    scenario = mcunc.Scenario((), dict.fromkeys(names, mcunc.Normal(0, u=1)), outputs=names)
    region = mcunc.propagate(scenario, trials=1000).joint["gum"].region
    assert (region.k_ellipsoid, region.k_rectangle) == pytest.approx(factors, abs=1e-6)


def test_exact_sources_dilute_the_others_and_types_add_apart():
    y = evaluate("y = 2*a + b", 1000, a={"readings": [1, 2, 3, 6]}, b=normal(3))
    type_a = 4 * (14 / 3) / 4
    assert (y.gum.u_type_a**2, y.gum.u_type_b) == pytest.approx((type_a, 3))
    assert y.gum.dof == pytest.approx(3 * ((type_a + 9) / type_a) ** 2)


def test_simultaneous_readings_are_one_term():
    a, b = np.array([1.0, 4, 2, 6, 3]), np.array([2.0, 3, 3, 7, 1])
    inputs = {"a": {"readings": a.tolist()}, "b": {"readings": b.tolist()}, "c": normal(1, 7)}
    y = evaluate("y = a - 2*b + c", 1000, scenario={"groups": [{"members": ["a", "b"]}]}, **inputs)
    group = stats.sem(a - 2 * b) ** 2
    assert y.gum.u**2 == pytest.approx(group + 1)
    assert y.gum.dof == pytest.approx((group + 1) ** 2 / (group**2 / 4 + 1 / 7))


def test_a_group_is_drawn_as_a_multivariate_t():
    """Any linear combination of its members is then a t with the group's degrees of freedom."""
    linked = {
        "groups": [{"members": ["a", "b"], "dof": 4}],
        "correlations": [{"between": ["a", "b"], "r": 0.5}],
    }
    inputs = {"a": {"value": 0, "u": 1}, "b": {"value": 0, "u": 2}}
    y = evaluate("y = a + b", scenario=linked, **inputs)
    assert stats.kstest(y.samples.values, stats.t(4, 0, math.sqrt(7)).cdf).pvalue > 1e-5


def test_correlated_sources_count_as_one_term_with_the_fewer():
    linked = {"correlations": [{"between": ["a", "b"], "r": 0.5}]}
    y = evaluate("y = a + b", 1000, a=normal(1, 5), b=normal(1, 30), scenario=linked)
    assert y.gum.dof == pytest.approx(5)


@pytest.mark.parametrize(("dof", "settled"), [(2, False), (3, True)])
def test_u_does_not_settle_where_a_source_has_no_variance(dof, settled):
    y = evaluate("y = a + b", 2000, a=normal(1), b=normal(1e-4, dof))
    assert y.mc.settled == settled


@pytest.mark.parametrize(
    ("x", "limits", "probability"),
    [
        (normal(0.05, value=-5.47), [-math.inf, -5.40], 0.9192433),  # JCGM 106 7.3.3
        (normal(1.8, value=13.6), [12.5, 16.3], 0.6626298),  # JCGM 106 7.4
        (normal(2, 1, value=3), [1, 5], 0.5),  # the quartiles of a Cauchy distribution
    ],
)
def test_the_linear_conformance_probability(x, limits, probability):
    y = evaluate("y = x", 1000, x=x, scenario={"outputs": {"y": {"limits": limits}}})
    assert y.conformance.gum == pytest.approx(probability, abs=1e-7)


def test_each_record_and_the_total_have_their_own():
    values = np.array([50.0, 100.0, 400.0])
    times = pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC")
    stated = {
        "equations": "y = x + offset",
        "inputs": {"x": {"column": "x", "u": "1%", "dof": 3}, "offset": normal(1)},
        "outputs": {"y": {"limits": [0, 101]}},
    }
    result = mcunc.propagate(stated, data=pd.DataFrame({"x": values}, times), trials=1000)
    gain = values / 100
    each = stats.t(3 * (1 + gain**-2) ** 2, values, np.hypot(gain, 1))
    found = result.to_xarray()["y_conformance_gum"]
    np.testing.assert_allclose(found, each.cdf(101) - each.cdf(0), atol=1e-12)
    assert result["y"].totals["all"][0].gum.dof == pytest.approx(3 * (1 + (3 / 5.5) ** 2) ** 2)


def test_a_fit_loses_one_for_each_coefficient():
    x, y = np.arange(6.0), np.array([0.1, 1.3, 1.8, 3.4, 3.9, 5.2])
    fit = mcunc.fit(pd.DataFrame({"x": x, "y": y}), "y = a + b*x", trials=1000)
    slope = fit["b"].gum
    assert (slope.u, slope.dof) == pytest.approx((stats.linregress(x, y).stderr, 4))
    assert slope.k == pytest.approx(2.776445)
