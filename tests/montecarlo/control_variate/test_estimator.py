"""Which form is taken, what it gains, and what a result then says."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import mcunc
from tests.helpers import PLAIN, ROOT, Z95, evaluate, evaluate_plainly, near, rectangular
from validation import estimator, exact

X = {"value": 0, "u": 1}


@pytest.mark.parametrize(
    ("model", "form"),
    [
        *((f"a + 0.01*{part}", "curve") for part in ("a*b", "a^2", "exp(0.2*b)", "sin(0.1*b)")),
        *((f"a + 0.01*{part}", "curve") for part in ("sqrt(9 + b)", "atan2(b, 9)", "tan(0.1*b)")),
        *((f"a + 0.01*{part}", "curve") for part in ("abs(6 + b)", "where(b > 6, log(b), a)")),
        *((f"a + 0.01*{part}", "ranks") for part in ("abs(4.5 + b)", "max(b, -4.5)", "exp(b)")),
        *((f"a + 0.01*{part}", "ranks") for part in ("where(b > 4.5, 9, 0)", "1/(5 + b)")),
        *((f"a + 0.01*{part}", "ranks") for part in ("sqrt(4.6 + b)", "atan(9*b)", "cos(b)")),
        *((f"a + 0.01*{part}", "ranks") for part in ("atan2(b, -9)", "tan(1.2 + 0.1*b)")),
        *((f"a + 0.01*{part}", "ranks") for part in ("asin(0.2*b)", "(5 + b)^-2", "(0.3*b)^16")),
    ],
)
def test_a_curve_is_fitted_only_where_no_input_can_reach_a_kink_or_a_pole(model, form):
    found = evaluate(f"y = {model}", 2000, a=X, b=X).mc.estimator
    assert (found.low, found.high) == (form, form)
    assert found.moments == ("tangent" if form == "curve" else "plain")


@pytest.mark.parametrize(
    ("model", "x", "tables", "reason"),
    [
        ("x^2", X, {}, "linear uncertainty is zero"),
        ("sqrt(abs(x))", X, {}, "not finite"),
        ("x + z", {**X, "dof": 1}, {}, "too heavy"),
        ("x + z", {"value": 1, "u": 2, "distribution": "lognormal"}, {}, "too heavy"),
        ("x + z", {"distribution": "empirical", "samples": [1, 2, 7]}, {}, "no formula"),
        (
            "x + z",
            rectangular(0, 1),
            {"correlations": [{"between": ["x", "z"], "r": 0.5}]},
            "correlated",
        ),
        ("sqrt(2 + x)", X, {"run": {"invalid": "drop"}}, "undefined"),
        ("0.01*x + x*z", X, {}, "have the smaller error"),
        ("x", X, {"run": {"coverage": 0.999}}, "too few trials"),
        ("x", X, {"run": {"interval": "shortest"}}, "shortest"),
        ("x", X, {"run": {"sampler": "sobol"}}, "Sobol'"),
    ],
)
def test_a_fallback_gives_the_plain_figures_and_says_why(model, x, tables, reason):
    inputs = {"x": x} | ({"z": X} if "z" in model else {})
    stated = {"equations": f"y = {model}", "inputs": inputs, **tables}
    result, plain = (mcunc.propagate(stated, trials=8192, **own) for own in ({}, PLAIN))
    ours, theirs = (found.to_dict()["outputs"]["y"]["mc"] for found in (result, plain))
    assert reason in ours.pop("estimator")["fallback"] and reason in " ".join(
        result.document().numerics
    )
    assert theirs.pop("estimator")["fallback"] == ""
    assert ours == theirs


@pytest.mark.parametrize(
    "name",
    [
        "a ratio of 2 % and 1 %",
        "an endpoint at a rectangle's corner",
        "a jump at an endpoint",
        "Student's t on 3, with a gain",
        "a total of 41 records",
        "a fitted mean",
    ],
)
def test_errors_are_honest_and_verdicts_right(name):
    """A short version of validation/estimator.py. A ratio from n seeds scatters by 1/sqrt(2n)."""
    found = estimator.honesty(name, 4000, seeds := 60)
    assert np.nanmax(found.ratios) < 1 + 4 / math.sqrt(2 * seeds)
    assert found.ratios[:2].max() > 0.3
    assert found.wrong <= 2 / seeds
    assert found.forms != "plain"


@pytest.mark.parametrize("name", exact.CASES)
def test_the_ends_are_the_exact_ones(name):
    mc, ends = exact.CASES[name].run(1.0, trials=100_000).mc, exact.CASES[name].exact().ends()
    assert mc.symmetric == (near(ends[0], mc.error.low), near(ends[1], mc.error.high))


def test_the_pyranometer_gains_a_thousandfold():
    sharp, plain = (mcunc.propagate("pyranometer", trials=10**4, **o)["G"] for o in ({}, PLAIN))
    assert (plain.mc.error.high / sharp.mc.error.high) ** 2 > 1000
    assert np.array_equal(sharp.samples, plain.samples)


def test_the_figures_without_a_stated_error_sharpen_too():
    """Each tolerance is a fifth of the plain standard error at these trials, or less."""
    y, law = evaluate("y = exp(0.2*x)", 10**4, x=X), stats.lognorm(0.2)
    start = optimize.minimize_scalar(lambda p: law.ppf(p + 0.95) - law.ppf(p), bounds=(0, 0.05)).x
    k = optimize.brentq(lambda k: law.cdf(1 + 0.2 * k) - law.cdf(1 - 0.2 * k) - 0.95, 1, 3)
    assert y.mc.median == pytest.approx(1, abs=1e-4)
    assert y.mc.shortest == pytest.approx(law.ppf([start, start + 0.95]), abs=0.002)
    assert y.validation.right_k == pytest.approx(k, abs=0.002)


def test_a_probability_of_conformance():
    stated = {"outputs": {"y": {"limits": [0.8, 1.3]}}}
    within = evaluate("y = exp(0.1*x)", 10**4, scenario=stated, x=X).conformance
    assert within.mc == near(np.diff(stats.lognorm(0.1).cdf([0.8, 1.3]))[0], within.error)
    assert within.error < math.sqrt(within.mc * (1 - within.mc) / 10**4) / 2


def test_a_long_run_gives_the_tangent_more_trials_only_for_an_open_verdict():
    def taken(factor):
        return exact.CASES[name].run(factor, trials=10**6).mc.estimator.trials

    name = "a ratio of 2 % and 1 %"
    at_the_tolerance = 0.5 / estimator.truth(name).gap
    assert (taken(at_the_tolerance * 1.5), taken(at_the_tolerance)) == (2**16, 10**6)


@pytest.mark.parametrize(
    ("model", "x", "departure", "covered"),
    [
        ("x", rectangular(0, 1), "too wide", 1),
        ("x + 0.02*x^3", X, "too narrow", 2 * stats.norm.cdf(1.8361531) - 1),
        (
            "exp(0.1*x)",
            X,
            "shifted low",
            np.diff(stats.lognorm(0.1).cdf([1 - Z95 / 10, 1 + Z95 / 10]))[0],
        ),
        (
            "-exp(0.1*x)",
            X,
            "shifted high",
            np.diff(stats.lognorm(0.1).cdf([1 - Z95 / 10, 1 + Z95 / 10]))[0],
        ),
        ("x", X, "", 0.95),
    ],
)
def test_a_result_leads_with_what_to_quote(model, x, departure, covered):
    result = mcunc.propagate({"equations": f"y = {model}", "inputs": {"x": x}})
    found, (_, first, _, second) = result["y"].validation, result.document().conclusions
    assert (found.departure, found.true_coverage) == (
        departure,
        near(covered, found.true_coverage_error),
    )
    assert ("interval to quote" if departure else "result to quote") in first.text
    assert (
        f"{departure.replace('shifted', 'lies too')}, and actually" in second.text or not departure
    )


def test_the_option_reads_the_same_everywhere_and_is_stored(write, as_json):
    write("a.toml", 'equations = "y = x"\ninputs.x = { value = 1, u = 2 }\n')
    write("b.toml", 'include = "a.toml"\nequations = "z = x"\nrun.estimator = "plain"\n')
    plain = evaluate_plainly("y = x", 2000, x={"value": 1, "u": 2}).mc
    assert plain.estimator.low == "plain" and plain.error.low > 0.05
    for words, name in (
        (["a.toml"], "tangent"),
        (["a.toml", "--estimator", "plain"], "plain"),
        (["b.toml"], "plain"),
    ):
        first = as_json("run", *words, "--trials", 2000, "--out", "r.json")
        assert first["estimator"] == name
        assert as_json("run", "r.json")["outputs"] == first["outputs"]


def test_an_older_result_opens_plain_and_an_older_scenario_does_not():
    names = "reading.json", "reading.nc", "series.nc", "scenario.toml"
    found = [mcunc.load(ROOT / "tests" / "format-1" / name).run.estimator for name in names]
    assert found == ["plain", "plain", "plain", "tangent"]


def test_a_mismatch_factor_and_a_refit_agree_with_their_plain_runs():
    def cells(**options):
        errors = {"spectrum": "5%:100"}
        factor = mcunc.mismatch("example:photodiode-response", "direct", errors=errors, **options)
        test = mcunc.collector("example:collector-test", 2, **options)
        return [factor["M"].mc, *(cell.mc for cell in test.outputs.values())]

    for sharp, plain in zip(cells(trials=4000), cells(trials=40_000, seed=1, **PLAIN), strict=True):
        assert sharp.symmetric == near(
            plain.symmetric, math.hypot(plain.error.high, sharp.error.high)
        )
        assert sharp.error.high < plain.error.high * 2


def test_an_end_is_seldom_far_off_where_the_scatter_is_skewed():
    """Errors from the window alone would leave 1.5 % of these ends beyond four of them."""
    assert estimator.honesty("a 5 % normal times a 10 % rectangle", 1000, 400).far < 0.004
