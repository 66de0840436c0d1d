"""The reverse question, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import mcunc
from mcunc import Correlation, Normal, Rectangular, Scenario
from tests.helpers import Z95, near, refused


def required(scenario, expanded, trials=20_000, **options):
    output = list(mcunc.target(scenario, expanded, trials=trials, **options).outputs.values())[-1]
    return {row.label: row for row in output.required}


def quotient_half_width(u):
    """Of V/R in calibration-needed: given R's rectangular part, V - g*R is normal."""
    r = 10 + 0.3 * np.linspace(-1, 1, 4001)[1::2]

    def end(level):
        def below(g):
            return special.ndtr((g * r - 7000) / math.hypot(10, g * u)).mean() - level

        return optimize.brentq(below, 500, 900)

    return (end(0.975) - end(0.025)) / 2


@pytest.mark.parametrize("estimator", ["tangent", "plain"])
@pytest.mark.parametrize(("goal", "linear"), [(28, pytest.approx(0.106990, abs=1e-6)), (22, None)])
def test_a_quotient_against_quadrature(goal, linear, estimator):
    row = required("calibration-needed", goal, 10**5, estimator=estimator)["R.calibration"]
    exact = optimize.brentq(lambda u: quotient_half_width(u) - goal, 0, 1)
    assert (row.u, row.u_linear) == (pytest.approx(0.1), linear)
    assert row.u_mc == near(exact, row.u_mc_error)
    assert row.u_mc_error < 0.02 * exact


def test_a_sum_of_normals_has_one_answer():
    inputs = {"a": Normal(100, u=3), "b": Normal(0, u=4), "c": Normal(0, u=0.1)}
    output = mcunc.target(Scenario("y = a - 2*b + c", inputs), "10%", trials=20_000)["y"]
    b, a, c = output.required
    assert b.u_linear == pytest.approx(math.sqrt((10 / Z95) ** 2 - 9.01) / 2)
    assert b.u_mc == pytest.approx(b.u_linear, rel=1e-3)
    assert [a.u_linear, a.u_mc, c.u_linear, c.u_mc] == [None] * 4
    assert a.floor_linear == pytest.approx(Z95 * math.hypot(8, 0.1))
    assert output.target.factor_linear == pytest.approx(10 / Z95 / math.sqrt(73.01))
    assert output.target.factor_mc == pytest.approx(output.target.factor_linear, rel=1e-3)


def test_a_correlated_source_may_have_to_grow():
    """u² = 16 - 6.4 s + s², which is least at s = 3.2, and is 9 at 1.4 and 5."""
    inputs = {"a": Normal(0, u=4), "b": Normal(0, u=0.5)}
    scenario = Scenario("y = a - b", inputs, correlations=[Correlation(("a", "b"), 0.8)])
    row = required(scenario, 3 * Z95)["b"]
    assert (row.u_linear, row.floor_linear) == pytest.approx((5, 2.4 * Z95))
    assert row.u_mc == pytest.approx(5, rel=1e-3)
    assert required(scenario, 2.3 * Z95)["b"].u_linear is None


def test_k_moves_with_the_degrees_of_freedom():
    def expanded(u):
        dof = (1 + u**2) ** 2 / (u**4 / 3)
        return stats.t.ppf(0.975, dof) * math.hypot(1, u)

    scenario = Scenario("y = a + b", {"a": Normal(0, u=1), "b": Normal(0, u=3, dof=3)})
    assert expanded(required(scenario, 4)["b"].u_linear) == pytest.approx(4)
    assert required(scenario, 4, k=2)["b"].u_linear == pytest.approx(math.sqrt(3))


def test_a_source_with_no_slope_is_bounded_by_monte_carlo_alone():
    row = required(Scenario("y = x^2", {"x": Normal(0, u=1)}), 1, 10**5)["x"]
    assert row.u_linear == math.inf
    assert row.u_mc == near((2 / np.ptp(stats.chi2.ppf([0.025, 0.975], 1))) ** 0.5, row.u_mc_error)


def test_a_source_that_cannot_spoil_the_target():
    scenario = Scenario("y = a + sin(b)", {"a": Normal(0, u=1), "b": Normal(0, u=0.1)})
    row = required(scenario, 10, 2000)["b"]
    assert (row.u_mc, row.remark) == (math.inf, "any u meets the target")


def test_where_the_model_ends_before_the_target():
    row = required(Scenario("y = sqrt(x)", {"x": Rectangular(1, half_width=0.1)}), 5)["x"]
    assert row.u_mc == pytest.approx(1 / math.sqrt(3), rel=0.005)
    assert "undefined" in row.remark


def test_a_lognormal_takes_its_skew_from_its_size():
    row = required(Scenario("y = x", {"x": mcunc.Lognormal(2, u=0.1)}), 1.5, 10**5)["x"]

    def half_width(u):
        s = math.sqrt(math.log(1 + (u / 2) ** 2))
        return 2 * math.exp(-s * s / 2) * math.sinh(Z95 * s)

    exact = optimize.brentq(lambda u: half_width(u) - 1.5, 0.1, 1)
    assert row.u_mc == near(exact, row.u_mc_error + 1e-6)


def test_a_source_of_size_zero_is_sought_too():
    inputs = {"a": Normal(0, u=3), "b": Normal(0, u=0)}
    assert required(Scenario("y = a + b", inputs), 5 * Z95)["b"].u_linear == pytest.approx(4)


def test_the_size_that_is_given_meets_the_target_in_a_run():
    row = required("pyranometer", "3%")["R"]
    key, size = row.size.split()
    g = mcunc.propagate("pyranometer", set={f"R.{key}": size}, trials=10**5)["G"]
    assert 0.0299 < np.ptp(g.mc.interval) / 2 / g.gum.value <= 0.03


def test_a_chained_source_and_a_python_function():
    assert any(label.count(".") for label in required("habte-chain", "4%", 2000))
    model = Scenario(lambda a, b: a + b, {"a": Normal(0, u=3), "b": Normal(0, u=1)})
    assert required(model, 5 * Z95)["b"].u_linear == pytest.approx(4)


def test_the_command(as_json, write):
    inputs = (f'inputs.{n} = {{ value = 1, u = {u}, unit = "mV" }}' for n, u in ("a3", "b9"))
    model = ['equations = ["p = 2*a", "q = a + b"]', 'outputs = ["p", "q"]']
    write("two.toml", "\n".join([*model, *inputs]))
    report = as_json("target", "two.toml", "--expanded", "q=0.01 V", "--k", "2", "--trials", "2000")
    (name, output), (b, a) = *report["outputs"].items(), report["outputs"]["q"]["required"]
    assert (name, output["target"]["expanded"]) == ("q", pytest.approx(10))
    assert (b["input"], b["source"], b["u"], b["u_linear"]) == ("b", "", 9, pytest.approx(4))
    assert (a["u_linear"], a["u_mc"], output["validation"]["verdict"]) == (None, None, "validated")


@pytest.mark.parametrize(
    ("scenario", "expanded", "options", "message"),
    [
        ("pyranometer", 0, {}, "above zero"),
        ("pyranometer", "-2%", {}, "above zero"),
        ("pyranometer", "2,5%", {}, "cannot read the target uncertainty"),
        ("pyranometer", "2 kg", {}, "cannot be converted"),
        ("pyranometer", {"H": 2}, {}, "unknown output"),
        ("pyranometer", 2, {"sources": "Q"}, "unknown source"),
        ("station-series", 2, {}, "single measurement"),
        (Scenario("y = x", {"x": Normal(0, u=1)}), "2%", {}, "y is 0"),
        (Scenario("y = x", {"x": Normal(9, u=1, unit="degC")}), "2%", {}, "no meaning"),
        (Scenario("y = x", {"x": 1}), 2, {}, "nothing to improve"),
    ],
)
def test_refusals(scenario, expanded, options, message):
    with refused(message):
        mcunc.target(scenario, expanded, **options)


def test_the_advice_says_in_words_and_with_its_unit_what_to_state():
    angle = {"value": 1, "unit": "rad", "distribution": "rectangular", "half_width": "0.3°"}
    scenario = {"equations": "y = x", "inputs": {"x": angle}}
    # U = 2a/√3 = 0.004 gives a = 0.003464.
    assert "(half-width 0.00346 rad)" in mcunc.target(scenario, 0.004, k=2, trials=4000).finding


def test_a_prescribed_k_gives_the_advice():
    inputs = {"a": Normal(5, expanded=2, k=2), "b": Normal(-40, u=1)}
    scenario = Scenario("y = a + b", inputs)
    grown, shrunk = (mcunc.target(scenario, U, k=3, trials=4000).finding for U in (4.5, 3.5))
    assert (
        "with U (k = 3) = 4.24. The u of one source may grow: a from 1.00 to 1.12 "
        "(expanded uncertainty 2.23)" in grown
    )
    assert (
        "To bring U (k = 3) of y from 4.24 to 3.50, change the u of one source: a from 1.00 to "
        "0.601" in shrunk
    )


def test_a_weibull_changes_its_skewness_with_its_size():
    exact = stats.weibull_min(1.5, scale=10 / math.gamma(1 + 1 / 1.5))
    x = mcunc.Input(10, [mcunc.Source(distribution="weibull", u=0.5)])
    row = required(Scenario("y = x^2", {"x": x}), np.ptp(np.square(exact.interval(0.95))) / 2)["x"]
    assert row.u_mc == near(exact.std(), row.u_mc_error + 1e-3)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("normal", stats.norm(10, 2)),
        ("gamma", stats.gamma(25, scale=0.4)),
        ("lognormal", stats.lognorm(math.sqrt(math.log(1.04)), scale=10 / math.sqrt(1.04))),
    ],
)
def test_a_resized_source_keeps_its_bias(name, exact):
    low, high = (np.array(exact.interval(0.95)) + 3) ** 2
    x = mcunc.Input(10, [mcunc.Source(distribution=name, u=0.5, bias=3)])
    row = required(Scenario("y = x^2", {"x": x}), (high - low) / 2)["x"]
    assert row.u_mc == near(2, row.u_mc_error + 1e-3)
