"""Implicit equations, against the same models solved by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import mcunc
from tests.helpers import PLAIN, near, refused

SIGMA = {"value": 5.670374419e-8, "unit": "W/(m^2 K^4)"}


def solve(equations, unknowns, inputs, *, outputs=(), **options):
    stated = {"equations": equations, "unknowns": unknowns, "inputs": inputs}
    stated |= {"outputs": outputs} if outputs else {}
    return mcunc.propagate(stated, **{"trials": 10**4, **options})


@pytest.mark.parametrize("unknown", [{"near": 20}, {"between": [-100, 100]}])
def test_a_root_is_its_explicit_form_in_every_trial(unknown):
    inputs = {"L": {"value": 400, "u": "3%", "unit": "W/m^2"}, "sigma": SIGMA}
    result = solve(
        ["L = sigma*T^4", "gap = T - (L/sigma)^0.25"],
        {"T": {**unknown, "unit": "degC"}},
        inputs,
        outputs={"T": {}, "gap": {"unit": "K"}},
    )
    kelvin = (400 / SIGMA["value"]) ** 0.25
    assert (result["T"].gum.value, result["T"].gum.u) == pytest.approx(
        (kelvin - 273.15, kelvin * 0.03 / 4)
    )
    assert np.abs(result["gap"].mc.interval).max() < 1e-10


def test_the_interval_of_a_root_with_no_elementary_form():
    y = solve(["y*exp(y) = x"], {"y": {"near": 3}}, {"x": {"value": 2, "u": 0.3}})["y"]
    low, high = special.lambertw(stats.norm(2, 0.3).interval(0.95)).real
    assert y.mc.interval == (near(low, y.mc.error.low), near(high, y.mc.error.high))
    assert "non-linearity in x" in y.validation.reason


def test_unknowns_that_are_solved_together():
    inputs = {"s": {"value": 5, "u": 0.01}, "p": {"value": 6, "u": 0.02}}
    result = solve(["a + b = s", "a*b = p"], {"a": {"near": 1}, "b": {"near": 4}}, inputs)
    found = [x for name in "ab" for x in (result[name].gum.value, result[name].gum.u)]
    assert found == pytest.approx([2, np.hypot(0.02, 0.02), 3, np.hypot(0.03, 0.02)])


def test_a_trial_whose_root_has_vanished_does_not_jump_to_another():
    stated = ["y^3 - 3*y = x"], {"y": {"near": -1.3}}, {"x": {"value": 1.5, "u": 0.5}}
    y = solve(*stated, invalid="drop", **PLAIN)["y"]
    lost = stats.norm.sf(1)  # beyond x = 2 only the root above 2 is left
    assert y.mc.failed / 10**4 == near(lost, (lost * (1 - lost) / 10**4) ** 0.5)
    assert y.mc.interval[1] < -1
    with refused(r'"y\^3 - 3\*y = x" has no root in 1\d % of the trials'):
        solve([*stated[0], "z = 2*y"], *stated[1:])


def test_a_choice_between_roots_is_never_silent():
    x = {"x": {"value": 4, "u": 0.1}}
    assert "more than one root" in solve(["y^2 = x"], {"y": {"near": 0.1}}, x).warnings[0]
    assert solve(["y^2 = x"], {"y": {"near": -3}}, x)["y"].gum.value == pytest.approx(-2)
    with refused("more than one root"):
        solve(["y^2 = x"], {"y": {"between": [-5, 5]}}, x)


@pytest.mark.parametrize(
    ("equations", "unknowns", "message"),
    [
        (["y^2 = -x"], {"y": {"near": 1}}, "no root is found"),
        (["1/y = 0*x"], {"y": {"between": [-1, 2]}}, "no root is found"),
        (["y^2 = x"], {}, "unknowns.T"),
        (["y^2 = x"], {"y": {}}, 'needs "near"'),
        (["y + z = x"], {"y": {"near": 1}, "z": {"near": 1}}, "an equation of its own"),
        (["z = x*y"], {"y": {"near": 1}}, "no equation can be solved for y"),
        (["x^2 = 2"], {"x": {"near": 1}}, "both an input and an unknown"),
    ],
)
def test_refusals(equations, unknowns, message):
    with refused(message):
        solve(equations, unknowns, {"x": {"value": 4, "u": 0.1}})


def test_a_series_has_a_root_in_each_record():
    times = pd.date_range("2024-05-01", periods=4, freq="h", tz="UTC")
    stated = {
        "equations": ["y^2 = x"],
        "unknowns": {"y": {"between": [0, 100]}},
        "inputs": {"x": {"column": "x", "u": "2%"}},
    }
    frame = pd.DataFrame({"x": [4.0, 9, -1, 25]}, times)
    (total,) = mcunc.propagate({**stated, "data": {"stamp": "start"}}, data=frame, trials=2000)[
        "y"
    ].totals["all"]
    assert (total.gum.value, total.gum.u) == pytest.approx((10, 0.1))
    assert total.mc.interval[0] == near(
        10 * (1 - 0.02 * 1.959964) ** 0.5, total.mc.error.low + 1e-7
    )


def test_the_pyrgeometer_and_its_stored_result(tmp_path):
    def curve(T):
        return 10 * np.exp(-14.6337 + 4791.842 / T - 115334 / T**2 - 3.730535e6 / T**3) - 15.7

    mcunc.save(mcunc.propagate("pyrgeometer", trials=1000), tmp_path / "r.json")
    again = mcunc.propagate(tmp_path / "r.json")
    kelvin = optimize.brentq(curve, 250, 350)
    assert again["L"].gum.value == pytest.approx(-850 / 11.2 + SIGMA["value"] * kelvin**4)


PAIR, SUMS = ["a = x + y", "b = x*y"], {"a": {"value": 5, "u": 0.02}, "b": {"value": 6, "u": 0.02}}


@pytest.mark.parametrize("high", [9, 10, float("inf")])
def test_two_roots_of_unknowns_together_are_refused(high):
    with refused(r"more than one root .* at \((2, 3\) and \(3, 2|3, 2\) and \(2, 3)\)\. To choose"):
        solve(PAIR, {"x": {"between": [0, 10]}, "y": {"between": [0, high]}}, SUMS)


@pytest.mark.parametrize(
    ("x", "y", "root", "warns"),
    [
        ({"between": [0, 2.5]}, {"between": [0, 9]}, 2, False),
        ({"between": [2.5, 7.5]}, {"between": [0, 10]}, 3, False),  # singular at its middle
        ({"near": 2.9}, {"between": [0, 9]}, 3, False),
        ({"near": 2.4}, {"near": 2.6}, 2, True),
    ],
)
def test_a_root_of_unknowns_together_is_chosen(x, y, root, warns):
    result = solve(PAIR, {"x": x, "y": y}, SUMS)
    assert result["x"].gum.value == pytest.approx(root)
    assert any("more than one root" in warning for warning in result.warnings) == warns


def test_roots_together_in_a_series():
    frame = pd.DataFrame({"b": [np.nan, *np.linspace(4, 6, 40)]})
    stated = {
        "equations": PAIR,
        "inputs": {"a": SUMS["a"], "b": {"column": "b"}},
        "unknowns": {"x": {"between": [2.5, 7.5]}, "y": {"between": [0, 10]}},
        "data": {"time": False},
    }
    found = mcunc.propagate(stated, data=frame, trials=2000)["x"].totals["all"][0]
    assert found.gum.value == pytest.approx((2.5 + np.sqrt(6.25 - frame.b)).sum())
    with refused("more than one root .* in the first of at least"):
        mcunc.check(stated | {"unknowns": {n: {"between": [0, 9]} for n in "xy"}}, data=frame)


@pytest.mark.parametrize("outputs", [(), {"dT": {"unit": "degC"}}])
@pytest.mark.parametrize("where", [{"near": 30}, {"between": [0, 100]}])
def test_an_unknown_difference_in_celsius(where, outputs):
    inputs = {"q": {"value": 200, "unit": "W", "u": 5}, "h": {"value": 4, "unit": "W/K"}}
    with refused("If .* is a temperature difference, give it unit"):
        solve(["q = h*dT"], {"dT": {**where, "unit": "degC"}}, inputs, outputs=outputs)
    assert solve(["q = h*dT"], {"dT": {**where, "unit": "K"}}, inputs)["dT"].gum.value == 50


def test_a_very_cold_unknown_keeps_its_scale():
    inputs = {"L": {"value": 2, "u": "1%", "unit": "W/m^2"}, "sigma": SIGMA}
    found = solve(["L = sigma*T^4"], {"T": {"near": -190, "unit": "degC"}}, inputs)["T"]
    assert found.gum.value == pytest.approx((2 / SIGMA["value"]) ** 0.25 - 273.15)
