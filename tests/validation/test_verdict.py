"""The verdict of JCGM 101 clause 8, on outputs whose true intervals are known."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcunc
from mcunc.report.tables import verdict as verdict_line
from tests.helpers import PLAIN, Z95, evaluate, evaluate_plainly, near, rectangular

STANDARD = {"value": 0, "u": 1}
# JCGM 101 9.2.3, scaled so that u(y) = s. Each end of the linear interval is 0.0203 s too far out.
SUM = "y = s*(a + b + c + d)"
TERMS = dict.fromkeys("abcd", rectangular(0, math.sqrt(3) / 2))
TRUE_END = math.sqrt(3) * (2 - 0.6**0.25)


@pytest.mark.parametrize(
    ("u", "digits", "delta"),
    [
        (0.00035, 2, 0.000005),  # the examples of 7.9.2
        (0.00035, 1, 0.00005),
        (2, 1, 0.5),
        (10.1, 2, 0.5),
        (0.0754, 1, 0.005),
        (123.4, 3, 0.5),
        (0.0998, 2, 0.005),  # these round up to the next power of ten
        (0.096, 1, 0.05),
    ],
)
def test_the_numerical_tolerance(u, digits, delta):
    y = evaluate("y = x", 10**6, x=rectangular(0, u * 3**0.5), scenario={"run": {"digits": digits}})
    assert (y.validation.digits, y.validation.delta) == (digits, pytest.approx(delta))


def test_a_verdict_needs_three_standard_errors_to_spare():
    stated = {"equations": SUM, "inputs": {"s": 1, **TERMS}}
    found = mcunc.sweep(stated, s="1.1:9:0.2", trials=10**6, **PLAIN).squeeze()
    linear = Z95 * found["s"].values
    gaps = np.abs([found["low"] + linear, found["high"] - linear])
    spare = np.min((0.05 - gaps) / [found["low_error"], found["high_error"]], axis=0)
    expected = np.select([spare >= 3, spare < -3], ["validated", "not validated"], "undecided")
    assert found["verdict"].values.tolist() == expected.tolist()
    assert np.histogram(spare, [-np.inf, -4, -3, -2, 2, np.inf])[0].all()


@pytest.mark.parametrize(
    ("u", "verdict"), [(0.98, "not validated"), (0.995, "undecided"), (0.999, "validated")]
)
def test_the_verdict_is_undecided_where_noise_in_u_decides_the_tolerance(u, verdict):
    """From u = 0.995 on, two digits are 1.0 and the tolerance is 0.05 in place of 0.005."""
    y = evaluate_plainly(SUM, 4 * 10**6, s=u, **TERMS)
    assert y.validation.verdict == verdict
    assert (y.validation.d_low, y.validation.d_high) == near(
        ((Z95 - TRUE_END) * u,) * 2, 0.0012 * u
    )


@pytest.mark.parametrize(
    ("equation", "gaps"), [("y = 2*max(x, -1.5)", (0.92, 0)), ("y = 2*min(x, 1.5)", (0, 0.92))]
)
def test_one_wrong_end_is_enough(equation, gaps):
    found = evaluate(equation, 10**6, x=STANDARD).validation
    assert found.verdict == "not validated"
    assert (found.d_low, found.d_high) == near(gaps, 0.0053)


@pytest.mark.parametrize(
    ("interval", "ends"), [("symmetric", (0.025, 0.975)), ("shortest", (0, 0.95))]
)
def test_the_chosen_interval_is_the_one_compared(interval, ends):
    x = {"value": 1, "distribution": "exponential"}
    found = evaluate("y = x", 10**6, x=x, scenario={"run": {"interval": interval}}).validation
    gaps = np.abs(1 + np.array([-Z95, Z95]) + np.log1p(-np.array(ends)))
    assert found.d_low == near(gaps[0], 0.00016)
    assert found.d_high == near(gaps[1], 0.0063)


def test_a_prescribed_k_stays_out_of_it():
    y = evaluate("y = 2*x", 10**6, x=STANDARD, scenario={"run": {"k": 3}})
    assert (y.gum.low, y.gum.high) == (-6, 6)
    assert y.validation.linear == pytest.approx((-2 * Z95, 2 * Z95))
    assert y.validation.verdict == "validated"


@pytest.mark.parametrize(("implied_u", "delta"), [(8.5, 0.05), (11.5, 0.5)])
def test_without_a_variance_the_interval_sets_the_tolerance(implied_u, delta):
    scale = implied_u * Z95 / math.tan(0.475 * math.pi)  # of a Cauchy distribution
    y = evaluate("y = x", x={"value": 0, "u": scale, "dof": 1})
    assert (y.mc.settled, y.validation.delta) == (False, delta)


def test_the_right_k_multiplies_the_linear_u():
    y = evaluate("y = x", 10**6, x={"value": 3, "u": 2, "dof": 5})
    assert y.validation.right_k == near(2.570582, 0.0036)


def test_the_reason_says_at_how_many_digits_the_budget_holds():
    found = evaluate(SUM, 10**6, s=1.2, **TERMS, scenario={"run": {"digits": 4}}).validation
    assert found.verdict == "not validated"
    assert found.reason.endswith("it is validated to two significant digits")


def test_a_result_has_the_worst_verdict_of_its_outputs():
    def verdict(*outputs):
        equations = ["good = 1.2*x", "close = 9*x", "bad = exp(x)"]
        stated = {"equations": equations, "inputs": {"x": STANDARD}, "outputs": outputs}
        return mcunc.propagate(stated, trials=10**6, **PLAIN).verdict

    assert verdict("good") == "validated"
    assert verdict("good", "close") == "undecided"
    assert verdict("good", "bad", "close") == "not validated"


def test_each_record_gets_its_own_verdict():
    """The output is a t, and so is linear, but for the last record, where it is cut off."""
    times = pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC")
    data = pd.DataFrame({"s": [1.2, 8, 1.2], "cut": [1e3, 1e3, 1]}, times)
    inputs = {"s": {"column": "s"}, "cut": {"column": "cut"}, "x": {**STANDARD, "dof": 10}}
    stated = {"equations": "y = s*min(x, cut)", "inputs": inputs}
    result = mcunc.propagate(stated, data=data, trials=500_000, **PLAIN)
    assert result.to_xarray()["y_verdict"].values.tolist() == [0, 1, 2]
    assert result["y"].verdicts == {"validated": 1, "undecided": 1, "not validated": 1}


def hourly(scales, trials, effect="systematic"):
    times = pd.date_range("2024-01-01", periods=len(scales), freq="h", tz="UTC")
    inputs = {"s": {"column": "s"}, "x": {**STANDARD, "effect": effect}}
    stated, data = {"equations": "y = s*x", "inputs": inputs}, pd.DataFrame({"s": scales}, times)
    return mcunc.propagate(stated, data=data, trials=trials, **PLAIN)


def test_a_record_is_not_validated_on_ends_that_are_too_noisy():
    """Three standard errors of an end are 0.08 u at these trials, against a tolerance of 0.05."""
    assert hourly([1.1] * 50, 10**4, "random")["y"].verdicts["undecided"] == 50


def test_a_series_has_the_verdict_of_its_totals():
    result = hourly([9, 3], 10**6)  # their sum has ten times their tolerance
    assert result["y"].verdicts["undecided"] > 0
    assert result.verdict == "validated"


def test_an_undecided_verdict_says_how_many_trials_would_settle_it():
    """Three standard errors of an end, 2.67 u/√M, are half the tolerance at M = 4 × 10⁵."""
    found = evaluate_plainly("y = 2*x", 10**4, x=STANDARD).validation
    assert found.verdict == "undecided"
    assert "1e6 trials or more" in found.reason


@pytest.mark.parametrize(
    ("gaps", "u", "doubt"),
    [
        ((0.05, 0), 2, "the lower endpoint"),
        ((0, 0.05), 2, "the upper endpoint"),
        ((0.05, 0.05), 2, "each endpoint"),
        ((0.2, 0.2), 9.95, "u"),  # 9.9 has a tolerance of 0.05, and 10 has one of 0.5
        ((0, 0), 2, ""),
    ],
)
def test_an_undecided_verdict_names_what_is_in_doubt(gaps, u, doubt):
    y = evaluate_plainly(f"y = {u}*x", 10**4, x=STANDARD)
    interval = tuple(np.add(y.validation.linear, gaps).tolist())
    error = replace(y.mc.error, low=0.005, high=0.005, u=0.005)
    y = replace(y, mc=replace(y.mc, u=float(u), symmetric=interval, error=error))
    assert y.validation.in_doubt == doubt
    assert (f"noise in {doubt} of y" in verdict_line("y", y).text) == bool(doubt)


@pytest.mark.parametrize("half_width", [0.17, 1.0, 16.0, 18.0])
def test_a_tolerance_that_is_a_share_of_u_does_not_depend_on_the_scale(half_width):
    # The endpoints of a rectangle lie (1.96 - 0.95 √3) u = 0.3145 u inside the linear ones.
    scenario = mcunc.Scenario("y = x", {"x": mcunc.Rectangular(0, half_width=half_width)})
    for share, expected in ((30, "not validated"), (33, "validated")):
        result = mcunc.propagate(scenario, tolerance=f"{share}%", trials=10**5)
        validation = result["y"].validation
        assert validation.delta == pytest.approx(share / 100 * half_width / 3**0.5, rel=0.01)
        assert validation.verdict == expected and "digit" not in validation.reason
        assert f"{expected} at a tolerance of {share} % of u" in " ".join(repr(result).split())


def test_the_tolerance_reaches_records_totals_fits_and_saved_files(command, as_json):
    series = mcunc.propagate("station-series", tolerance="7%", trials=1000)["G"]
    fit = mcunc.fit("example:thermometer", "b = y1 + y2*(t - 20)", tolerance="7%", trials=2000)
    for result in (series, series.totals["all"][0], fit["y2"]):
        assert result.validation.delta == pytest.approx(0.07 * result.mc.u)
    assert command("validate", "pyranometer", "--tolerance", "10%", "--out", "r.json")[0] == 0
    assert as_json("run", "r.json")["outputs"]["G"]["validation"]["tolerance"] == "10%"
    assert command("validate", "r.json", "--tolerance", "digits")[0] == 1
    status, _, message = command("run", "pyranometer", "--tolerance", "0.05")
    assert status == 2 and 'like "5%"' in message
