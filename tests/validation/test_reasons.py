"""A verdict's reason names what was built into the model, and nothing else."""

import re

import numpy as np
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
        ("y = E/r", {"r": {"value": 1, "u": 0.08}}, "dividing by r", "normal"),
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
    assert ("only the distributions were" in result.document().conclusions[-1].text) == is_sum


def gap(equation, inputs):
    stated = {"equations": equation, "inputs": inputs}
    validation = mcunc.propagate(stated, trials=40_000)["y"].validation
    return max(validation.d_low, validation.d_high), validation


def random_source(rng):
    source = {"value": 1, "u": float(rng.choice([0.002, 0.005, 0.01, 0.03]))}
    kinds = [
        {},
        {"distribution": "rectangular"},
        {"distribution": "arcsine"},
        {"dof": 3},
        {"dof": 6},
    ]
    return source | kinds[rng.integers(len(kinds))]


def test_removing_a_stated_cause_from_the_scenario_closes_what_is_claimed():
    rng, confirmed = np.random.default_rng(0), set()
    for _ in range(40):
        inputs = {name: random_source(rng) for name in "abc"}
        before, validation = gap(equation := "y = a*b/c", inputs)
        claim = re.search(
            r"\(in a test, (.*) closes (?:about (\d+) % of )?the gap\)", validation.reason
        )
        if not claim or "both" in claim[1]:
            continue
        names = re.findall(
            r"\b[abc]\b", claim[1] if "in " in claim[1][:15] else validation.reason[: claim.start()]
        )
        for name in names:
            if claim[1].startswith("linearising"):
                term = f" {'-' if name == 'c' else '+'} ({name} - 1)"
                equation = equation.replace(name, "1", 1) + term
            else:
                inputs[name].pop("dof" if "infinite" in claim[1] else "distribution")
        closed = 1 - gap(equation, inputs)[0] / before
        assert closed == pytest.approx(int(claim[2] or 100) / 100, abs=0.1), validation.reason
        confirmed.add(claim[1].split()[-1])
    assert {"normal", "infinite", "c"} <= confirmed


def test_correlated_sources_keep_their_correlation_when_they_are_made_normal():
    inputs = {"a": rectangular(10.002, 0.003), "b": rectangular(10, 0.003)}
    correlations = [{"between": ["a", "b"], "r": 0.9}]
    stated = {"equations": "y = a - b", "inputs": inputs, "correlations": correlations}
    cause = (given := mcunc.propagate(stated, trials=10**6)["y"].validation).cause
    claim = re.fullmatch(r"(\w) is rectangular .* closes the gap\)", cause)
    assert claim, cause
    inputs[claim[1]] = {"value": 10, "u": 0.003 / np.sqrt(3)}
    normal = mcunc.propagate(stated, trials=10**6)["y"].validation
    assert max(normal.d_low, normal.d_high) < 0.15 * max(given.d_low, given.d_high)


def test_two_causes_are_removed_together():
    # Linearised and made normal, the model of one input has no gap left.
    cause = evaluate("y = log(x)", x=rectangular(1, 0.2)).validation.cause
    assert "; also, " in cause and cause.endswith("removing both causes closes the gap)")


def test_a_product_is_not_called_non_linear_in_one_factor():
    cause = evaluate("y = a*b", a={"value": 1, "u": 0.3}, b={"value": 2, "u": 0.6}).validation.cause
    assert "by an uncertain factor" in cause and "non-linearity in" not in cause


@pytest.mark.parametrize("seed", range(4))
def test_four_observations_have_a_variance_but_no_skewness(seed):
    readings = [10.002, 10.004, 10.001, 10.005]
    stated = {"equations": "y = a", "inputs": {"a": {"readings": readings}}}
    result = mcunc.propagate(stated, seed=seed)
    mc, exact = result["y"].mc, np.sqrt(3) * np.std(readings, ddof=1) / 2  # JCGM 101 6.4.9.4
    assert mc.settled and mc.u == pytest.approx(exact, rel=1e-4) and result.trials < 10**6
    assert np.isnan([mc.skewness, mc.excess_kurtosis]).all()


def test_a_step_in_one_input_is_not_blamed_on_another():
    inputs = {"a": mcunc.Normal(1, u=0.0004), "b": mcunc.Normal(0, u=0.0001)}
    scenario = mcunc.Scenario(lambda a, b: np.round(a, 3) + b, inputs=inputs, outputs=["y"])
    reason = mcunc.propagate(scenario, trials=40_000)["y"].validation.reason
    assert "linearising in a closes" in reason


@pytest.mark.parametrize("trials", [1000, 200_000])
def test_a_smooth_tail_beyond_a_kink_is_no_missed_branch(trials):
    y = evaluate("y = abs(x)", trials, x={"value": 0, "u": 1})
    assert y.u == pytest.approx(np.sqrt(1 - 2 / np.pi), abs=5 * y.mc.error.u)


def test_a_record_that_is_nearly_always_clipped_has_no_heavy_tail():
    times = pd.date_range("2024-06-20 05:00", periods=3, freq="h", tz="UTC")
    inputs = {"x": {"column": "x", "u": "1%"}, "g": {"value": 0, "u": 0.01}}
    scenario = {"equations": "y = max(x*exp(g) - 10, 0)", "inputs": inputs}
    data = pd.DataFrame({"x": [9.65, 500, 800]}, times)
    y = mcunc.propagate(scenario, data=data, trials=10_000)["y"]
    assert y.mc.excess_kurtosis[0] > 30 and np.isfinite(y.u).all()
