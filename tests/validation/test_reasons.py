"""A verdict's reason names what was built into the model, and nothing else."""

import pandas as pd
import pytest

import mcunc
from tests.helpers import evaluate, rectangular


def total(equation, **inputs):
    times = pd.date_range("2024-06-20 11:00", periods=40, freq="min", tz="UTC")
    scenario = {"equations": equation, "inputs": inputs}
    result = mcunc.propagate(scenario, data=pd.DataFrame({"e": 800.0}, times), trials=400_000)
    return result["y"].totals["all"][0].validation


@pytest.mark.parametrize(
    ("equation", "inputs", "cause", "innocent"),
    [
        (
            "y = E + b",
            {
                "b": rectangular(0, 20),
                "E": {"column": "e", "u": 50, "distribution": "arcsine", "effect": "random"},
            },
            "b, which is rect",
            "E,",
        ),
        (
            "y = E*f/r",
            {"f": {"value": 1, "u": 0.2, "distribution": "gamma"}, "r": {"value": 1, "u": 1e-4}},
            "f, which is gamma",
            "dividing",
        ),
        ("y = E/r", {"r": {"value": 1, "u": 0.08}}, "dividing by r", "which is"),
    ],
)
def test_the_reason_for_a_total(equation, inputs, cause, innocent):
    reason = total(equation, **{"E": {"column": "e"}} | inputs).reason
    assert cause in reason and innocent not in reason


@pytest.mark.parametrize(
    ("equation", "cause", "innocent"),
    [
        ("y = x^3 / (1 + 0.0001*x)", "non-linearity in x", "dividing"),
        ("y = (x + 1) / (x - 4)", "dividing by x", "non-linearity"),
        ("y = 1000 + 1/x - 0.1", "dividing by x", "non-linearity"),
        ("y = where(x > 10.1, 5, 0)", "zero sensitivity to x", "second-order"),
        ("y = (x - 10)^2", "second-order terms raise u to 0.91", "dividing"),
        ("y = x + 0*sqrt(x - 9.5)", "undefined are left out", "non-linearity"),
    ],
)
def test_the_reason_for_a_reading(equation, cause, innocent):
    found = evaluate(equation, scenario={"run": {"invalid": "drop"}}, x={"value": 10, "u": 0.8})
    assert cause in found.validation.reason and innocent not in found.validation.reason


@pytest.mark.parametrize(("equation", "settles"), [("y = 2*x + 0*z", True), ("y = x/z", False)])
def test_an_outlier_among_samples_is_no_heavy_tail(equation, settles):
    samples = {"distribution": "empirical", "samples": [9.9, 10.1] * 400 + [25]}
    assert evaluate(equation, 50_000, x=samples, z={"value": 1, "u": 0.5}).mc.settled == settles


@pytest.mark.parametrize(
    ("model", "is_sum"), [("2*a - (b - 1)/3", True), ("a*b", False), ("a + 1/b", False)]
)
def test_the_conclusions_say_when_only_shapes_were_tested(model, is_sum):
    inputs = dict.fromkeys("ab", mcunc.Normal(1, u=0.01))
    result = mcunc.propagate(mcunc.Scenario(f"y = {model}", inputs), trials=1000)
    assert ("only the distributions' shapes" in result.document().conclusions[-1].text) == is_sum
