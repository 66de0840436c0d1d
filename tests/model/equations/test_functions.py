"""mod, the hyperbolic functions, and what a Python model masks."""

import math

import numpy as np
import pytest
from scipy import stats

import mcunc
from tests.helpers import Z95, evaluate, near, refused


@pytest.mark.parametrize(
    ("name", "x"),
    [("sinh", -0.7), ("cosh", 1.2), ("tanh", 0.4), ("asinh", -2), ("acosh", 1.5), ("atanh", 0.6)],
)
def test_hyperbolic_functions_carry_quantiles_and_slopes(name, x):
    function, u = getattr(math, name), 0.02
    y = evaluate(f"y = {name}(x)", 20_000, x={"value": x, "u": u})
    assert y.gum.value == pytest.approx(function(x))
    assert y.gum.u == pytest.approx(u * (function(x + 1e-6) - function(x - 1e-6)) / 2e-6)
    assert y.mc.interval[0] == near(function(x - Z95 * u), y.mc.error.low)
    assert y.mc.interval[1] == near(function(x + Z95 * u), y.mc.error.high)
    assert y.mc.estimator.forms == "curve"


@pytest.mark.parametrize(("a", "b"), [(7.5, 2), (-7.5, 2), (7.5, -2)])
def test_mod_has_the_sign_of_its_divisor(a, b):
    y = evaluate("y = mod(a, b)", 20_000, a={"value": a, "u": 0.03}, b={"value": b, "u": 0.01})
    u = math.hypot(0.03, 0.01 * (a // b))
    assert (y.gum.value, y.gum.u) == pytest.approx((a % b, u))
    assert y.mc.interval[1] == near(a % b + Z95 * u, y.mc.error.high)


def test_mod_converts_units_and_refuses_what_has_no_meaning():
    hours = {"value": 50, "u": 0.1, "unit": "h"}
    y = evaluate("y = mod(t, P)", 1000, t=hours, P={"value": 1440, "unit": "min"})
    assert (y.gum.value, y.unit) == (pytest.approx(2), "h")
    assert evaluate("y = mod(t, 24)", 1000, t=hours).gum.value == pytest.approx(2)
    with refused("mod of a temperature is ambiguous"):
        evaluate("y = mod(T, 10)", T={"value": 25, "u": 1, "unit": "degC"})
    with refused("must be a plain number"):
        evaluate("y = sinh(t)", t=hours)
    with refused('did you mean "asinh"'):
        evaluate("y = arcsinh(t)", t=1)


def test_masked_trials_are_undefined():
    def model(x):
        return np.ma.masked_less(x, 0)

    inputs = {"x": mcunc.Normal(1, u=1)}
    with refused(r"undefined in 1[56] % of the trials"):
        mcunc.propagate(mcunc.Scenario(model, inputs), trials=50_000)
    dropping = mcunc.Scenario(model, inputs, run={"invalid": "drop"})
    mc = mcunc.propagate(dropping, trials=50_000)["Y"].mc
    assert mc.mean == near(stats.truncnorm(-1, np.inf, 1).mean(), mc.error.mean)
    with refused("undefined"):
        mcunc.propagate(mcunc.Scenario(lambda x: np.ma.sqrt(x - 2), inputs))


@pytest.mark.parametrize("zero", ["0", "-0", "z", "-z", "z*c", "0*c", "z/c"])
def test_a_zero_has_no_sign_in_atan2(zero):
    inputs = {"c": {"value": -1.3, "u": 0.01}, "z": {"value": 0}}
    stated = {"equations": [f"y = atan2({zero}, c) + z"], "inputs": inputs}
    y = mcunc.propagate(stated, trials=1000)["y"]
    assert {y.gum.value, *y.samples.values} == {math.pi}


def test_a_vectorized_function_keeps_its_fractions():
    model = np.vectorize(lambda x: 0 if x < 0.1 else x)
    scenario = mcunc.Scenario(model, {"x": mcunc.Rectangular(0, half_width=1)})
    mean = mcunc.propagate(scenario, trials=4000)["Y"].mc.mean
    assert mean == pytest.approx(0.99 / 4, abs=5 * 0.33 / 4000**0.5)
