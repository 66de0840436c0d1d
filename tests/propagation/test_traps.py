"""Inputs that have tripped other uncertainty tools."""

import math

import pytest
from scipy import stats

import mcunc
from mcunc.base.rounding import concise, tolerance
from mcunc.model.units.units import EVERYDAY, parse_unit, symbol_from_pint
from tests.helpers import evaluate, near, rectangular, refused

UNIT = {"value": 0, "u": 1}


def correlated(*triples):
    return {"correlations": [{"between": [a, b], "r": r} for a, b, r in triples]}


def assert_u(y, u):
    assert y.gum.u == pytest.approx(u, rel=1e-9)
    assert y.mc.u == near(u, y.mc.error.u)


def test_any_identifier_names_an_input():
    names = ["E", "S", "N", "I", "beta", "lambda", "θ", "gamma", "e"]
    assert_u(evaluate(f"y = {' + '.join(names)}", **dict.fromkeys(names, UNIT)), 3)


@pytest.mark.parametrize("others", [{}, correlated(("b", "c", 0.5))])
def test_type_a_and_type_b_on_one_input(others):
    a = {
        "value": 0,
        "sources": [{"name": "repeat", "u": 1, "type": "A"}, {"name": "scale", "u": 1}],
    }
    y = evaluate("y = a + 0*b*c", a=a, b=UNIT, c=UNIT, scenario=others)
    assert_u(y, 2**0.5)
    assert (y.gum.u_type_a, y.gum.u_type_b) == (1, 1)


def test_u_of_a_rectangle_is_its_standard_deviation():
    y = evaluate("y = x", x={"value": 0, "distribution": "rectangular", "u": 1})
    assert_u(y, 1)
    assert float(y.samples.max()) == pytest.approx(3**0.5, abs=1e-3)


def test_integers_are_floats():
    assert_u(evaluate("y = x * 299792458^6", x={"value": 1, "u": 2}), 2 * 299792458.0**6)


def test_a_percentage_follows_a_swept_value():
    scenario = mcunc.Scenario("y = x", {"x": mcunc.Normal(1, u="1%")})
    found = mcunc.sweep(scenario, x=[1, 10, 100], trials=1000)
    assert found["u_gum"].values.ravel() == pytest.approx([0.01, 0.1, 1])


@pytest.mark.parametrize("text", ["cos(Z)", "cosd(Z)", "cos(radians(Z))"])
def test_degrees_are_converted_once(text):
    y = evaluate(f"y = {text}", Z={"value": 10, "u": 1, "unit": "deg"})
    assert y.gum.value == pytest.approx(math.cos(math.radians(10)))
    assert y.gum.budget[0].sensitivity == pytest.approx(-math.sin(math.radians(10)) * math.pi / 180)


def test_degrees_without_a_unit_are_refused_and_stated_radians_are_obeyed():
    with pytest.raises(mcunc.InputError, match="looks like degrees"):
        mcunc.check(mcunc.Scenario("y = cos(Z)", {"Z": mcunc.Normal(60, u=0.01)}))
    stated = mcunc.Scenario("y = cos(Z)", {"Z": mcunc.Normal(60, u=0.01, unit="rad")})
    assert mcunc.check(stated).outputs["y"]["value"] == pytest.approx(math.cos(60))


def test_celsius_shifts_the_value_and_not_the_uncertainty():
    warm, cold = {"value": 20, "u": 5, "unit": "degC"}, {"value": 283.15, "unit": "K"}
    fourth, step = (
        evaluate("y = T^4", T=warm),
        evaluate("y = T1 - T2", T1=warm, T2={"value": 10, "unit": "degC"}),
    )
    assert (fourth.gum.value, fourth.gum.u) == pytest.approx((293.15**4, 20 * 293.15**3))
    assert (step.gum.value, step.gum.u) == pytest.approx((10, 5))
    in_kelvin = {"outputs": {"y": {"unit": "K"}}}
    assert evaluate("y = T1 - T2", T1=warm, T2=cold, scenario=in_kelvin).gum.value == pytest.approx(
        10
    )
    unlabelled = evaluate("y = T1 - T2", T1=warm, T2=cold)
    assert (unlabelled.gum.value, unlabelled.unit) == (pytest.approx(10), "K")
    with refused("percentage of a temperature"):
        evaluate("y = T", T={**warm, "u": "1%"})


def test_a_repeated_input_is_one_input():
    twice, double = (
        evaluate(text, x={"readings": [1, 2, 4, 7]}) for text in ("y = x + x", "y = 2*x")
    )
    assert (twice.gum.u, twice.gum.dof, twice.mc.symmetric) == (
        double.gum.u,
        3,
        double.mc.symmetric,
    )


def test_zero_uncertainty():
    y = evaluate(
        "y = 3*a + b", a={"value": 1, "u": 0}, b=UNIT, scenario=correlated(("a", "b", 0.5))
    )
    assert_u(y, 1)
    assert y.gum.budget[0].sensitivity == 3
    fixed = evaluate("y = a*b", None, a=2, b=3)
    assert (fixed.gum.u, fixed.mc.u, fixed.mc.symmetric) == (0, 0, (6, 6))
    assert [row.sensitivity for row in fixed.gum.budget] == [3, 2]


@pytest.mark.parametrize(("r", "u"), [(1, 2), (-1, 0)])
def test_full_correlation(r, u):
    y = evaluate("y = a + b", a=UNIT, b=UNIT, scenario=correlated(("a", "b", r)))
    assert_u(y, u)
    assert sum(row.share for row in y.gum.budget) == pytest.approx(u / 2)


def test_a_matrix_that_is_semi_definite_but_for_rounding():
    edge = correlated(("a", "b", -0.5), ("a", "c", -0.5), ("b", "c", -0.5 - 2e-16))
    assert_u(evaluate("y = a - b", a=UNIT, b=UNIT, c=UNIT, scenario=edge), 3**0.5)


def test_contradictory_correlations_are_named():
    with refused("among a, b and c contradict"):
        three = correlated(("a", "b", 0.9), ("a", "c", 0.9), ("b", "c", -0.9))
        evaluate("y = a + b + c", a=UNIT, b=UNIT, c=UNIT, scenario=three)


def test_a_huge_input_leaves_a_tiny_pair_alone():
    tiny, huge = {"value": 1.7e-27, "u": 1e-35}, {"value": 6e10, "u": 1e9}
    y = evaluate(
        ["z = h", "y = a - b"], h=huge, a=tiny, b=tiny, scenario=correlated(("a", "b", 0.5))
    )
    assert (y.gum.u / 1e-35, y.mc.u / 1e-35) == near((1, 1), 0.0016)


@pytest.mark.parametrize(("value", "u"), [(5e7, 25), (1, 1e-9)])
def test_no_variance_by_mean_of_squares(value, u):
    assert_u(evaluate("y = x", x={"value": value, "u": u}), u)


@pytest.mark.parametrize("text", ["y = h*sin(b)", "y = b**2"])
def test_zero_sensitivity_is_diagnosed(text):
    found = evaluate(text, h={"value": 1, "u": 0.5}, b={"value": 0, "u": 0.1}).validation
    assert found.verdict == "not validated"
    assert "zero sensitivity" in found.reason


def test_undefined_trials():
    with refused(r'"y = sqrt\(x\)" is undefined in 46 %'):
        evaluate("y = sqrt(x)", x={"value": 0.1, "u": 1})
    dropped = evaluate(
        "y = sqrt(x)", x={"value": 0.1, "u": 1}, scenario={"run": {"invalid": "drop"}}
    )
    assert dropped.mc.failed / 200_000 == near(stats.norm.cdf(-0.1), 0.0012)
    rare = mcunc.propagate(
        mcunc.Scenario("y = sqrt(x)", {"x": mcunc.Normal(3.5, u=1)}), trials=10**5
    )
    assert f"undefined in {rare['y'].mc.failed} of 100,000" in rare.warnings[0]


def test_a_ratio_without_moments_converges_on_its_interval():
    result = mcunc.propagate(mcunc.Scenario("y = 1/x", {"x": mcunc.Normal(1, u=0.5)}))
    x, mc = stats.norm(1, 0.5), result["y"].mc
    assert mc.symmetric[0] == near(1 / x.ppf(0.975 + x.cdf(0)), mc.error.low)
    assert mc.symmetric[1] == near(1 / x.ppf(0.025 + x.cdf(0)), mc.error.high)
    assert "do not converge" in result.warnings[0]


def test_rounding():
    assert tolerance(0.0996, 2) == 0.005
    assert [concise(*pair) for pair in ((0.99925, 0.00022), (0.99627, 0.1), (123, 0))] == [
        "0.99925(22)",
        "1.00(10)",
        "123",
    ]


def test_seed_zero_is_a_seed():
    scenario = mcunc.load({"equations": "y = x", "inputs": {"x": UNIT}, "run": {"seed": 5}})
    zero, again, five = (
        mcunc.propagate(scenario, trials=1000, seed=s)["y"].samples.values[0] for s in (0, 0, None)
    )
    assert zero == again != five


def test_a_one_sided_limit():
    within = evaluate(
        "y = x", x=rectangular(0, 1), scenario={"outputs": {"y": {"limits": [-math.inf, 0.5]}}}
    ).conformance
    assert within.gum == pytest.approx(stats.norm.cdf(0.5 * 3**0.5))
    assert within.mc == near(0.75, within.error)


@pytest.mark.parametrize("name", EVERYDAY)
def test_everyday_units_are_pints(name):
    ours, theirs = EVERYDAY[name], symbol_from_pint(name)
    assert ours.dimension == theirs.dimension
    assert (ours.factor, ours.offset) == pytest.approx((theirs.factor, theirs.offset), rel=1e-14)


def test_units_as_the_field_writes_them():
    assert {parse_unit(text) for text in ("W/m2", "W m-2", "W/m²", "W/m^2")} == {
        parse_unit("W/m**2")
    }
    g = evaluate("G = V / R", V={"value": 7.4, "unit": "mV"}, R={"value": 7.4, "unit": "µV/W/m2"})
    assert (g.gum.value, g.unit) == (pytest.approx(1000), "W/m^2")
    with refused("cannot be added"):
        evaluate("y = V + G", V={"value": 1, "unit": "mV"}, G={"value": 1, "unit": "W/m2"})


@pytest.mark.parametrize("u", [1e-200, 1e200])
def test_a_size_whose_square_is_lost_is_refused(u):
    with refused("outside 1e-100 to 1e100"):
        evaluate("y = x", x={"value": 0, "u": u})
