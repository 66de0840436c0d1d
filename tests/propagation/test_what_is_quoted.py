"""What a result may claim: rare branches, a prescribed k, and totals with gaps."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from tests.helpers import near

NORMAL = {"value": 0, "u": 1}
RARE = {"equations": "y = x + where(z > 4.5, 5000, 0)", "inputs": {"x": NORMAL, "z": NORMAL}}


def u_with_step(threshold, step):
    p = stats.norm.sf(threshold)
    return math.sqrt(1 + step**2 * p * (1 - p))


@pytest.mark.parametrize("seed", [0, 20])
def test_a_branch_that_too_few_trials_took_prevents_convergence(seed):
    result = mcunc.propagate(RARE, trials=10**5, seed=seed)
    y = result["y"]
    assert not y.mc.settled
    assert y.mc.u == near(u_with_step(4.5, 5000), y.mc.error.u)
    assert y.validation.verdict == "not validated"
    assert "rare branch" in result.warnings[0]


def test_an_adaptive_run_goes_on_until_it_has_met_the_branch():
    scenario = RARE | {"equations": "y = x + where(z > 4, 300, 0)"}
    y = mcunc.propagate(scenario, digits=1)["y"]
    assert y.mc.settled
    assert y.mc.u == near(u_with_step(4, 300), y.mc.error.u)
    assert y.mc.error.u < 0.1


@pytest.mark.parametrize(
    ("equation", "probability"),
    [
        ("y = x + where(z + w > 6.5, 5000, 0)", stats.norm.sf(6.5 / math.sqrt(2))),
        ("y = x + w + where(z^2 > 21, 5000, 0)", 2 * stats.norm.sf(math.sqrt(21))),
        ("y = x + where(z < -4.6, 5000*w, 0)", stats.norm.sf(4.6)),
        (lambda x, z, w: x + 5000 * (z - w > 6.5), stats.norm.sf(6.5 / math.sqrt(2))),
    ],
)
def test_the_probe_finds_a_branchs_variance(equation, probability):
    scenario = mcunc.Scenario(equation, {n: mcunc.Normal(0, u=1) for n in "xzw"}, outputs=["y"])
    branch = mcunc.propagate(scenario, trials=2000)["y"].mc.branch
    assert 1 / 2 < branch.variance / (5000**2 * probability) < 2


def test_a_branch_out_of_reach_changes_nothing():
    z = {"value": 0, "distribution": "rectangular", "half_width": 4.4}
    result = mcunc.propagate(RARE | {"inputs": {"x": NORMAL, "z": z}}, trials=10**4)
    assert (result["y"].mc.settled, result.verdict, result.warnings) == (True, "validated", ())


def test_records_and_totals_allow_for_a_rare_branch():
    frame = pd.DataFrame({"a": [0.0, -50.0]}, pd.date_range("2024", periods=2, freq="h", tz="UTC"))
    scenario = RARE | {"inputs": {"x": NORMAL, "z": {"column": "a", "u": 1}}}
    y = mcunc.propagate(scenario, data=frame, trials=10**4)["y"]
    assert y.mc.settled.tolist() == [False, True]
    assert not y.totals["all"][0].mc.settled


def test_a_clipped_value_is_not_exact():
    result = mcunc.propagate(
        {"equations": "y = min(x, 80)", "inputs": {"x": {"value": 86, "u": 2}}}
    )
    y, (density, tail) = result["y"], (stats.norm.pdf(3), stats.norm.sf(3))
    mean, square = density - 3 * tail, 10 * tail - 3 * density  # of the excess over 3 deviations
    assert y.mc.u == near(2 * math.sqrt(square - mean**2), y.mc.error.u)
    assert y.validation.verdict == "not validated"
    assert "to quote: (80 ± 0)" not in repr(result)


def test_no_probability_has_a_standard_error_of_zero():
    scenario = {
        "equations": "y = x",
        "inputs": {"x": NORMAL},
        "outputs": {"y": {"limits": [-9, 9]}},
    }
    conformance = mcunc.propagate(scenario, trials=10**4, estimator="plain")["y"].conformance
    assert (conformance.mc, conformance.error) == (1, pytest.approx(1e-4))


def test_a_prescribed_k_that_falls_short_is_not_recommended():
    scenario = {"equations": "y = x", "inputs": {"x": {"readings": [10.0, 10.1, 9.9, 10.0]}}}
    result = mcunc.propagate(scenario, k=2)
    validation, text = result["y"].validation, " ".join(repr(result).split())
    assert validation.stated_coverage == pytest.approx(1 - 2 * stats.t.sf(2, 3), abs=1e-3)
    assert "to quote: (10.00 ± 0.13), k = 3.18" in text
    assert "(10.000 ± 0.082) covers only 86.0" in text


def test_a_prescribed_k_is_quoted_with_its_own_coverage():
    result = mcunc.propagate({"equations": "y = x", "inputs": {"x": NORMAL}}, k=3)
    text = " ".join(repr(result).split())
    assert "to quote: (0.0 ± 3.0), k = 3" in text
    assert "nominally covers 99.7 %, and actually covers 99.7" in text
    assert result["y"].validation.stated_coverage == pytest.approx(0.9973, abs=1e-4)


@pytest.mark.parametrize(("lost", "is_complete"), [(4, True), (6, False)])
def test_a_sum_with_gaps_that_matter_is_not_called_a_total(lost, is_complete):
    """u is 1 %, so gaps of over half a percent matter."""
    values = np.ones(1000)
    values[10 : 10 + lost] = np.nan
    frame = pd.DataFrame({"a": values}, pd.date_range("2024", periods=1000, freq="min", tz="UTC"))
    scenario = {"equations": "P = x", "inputs": {"x": {"column": "a", "unit": "kW", "u": "1%"}}}
    result = mcunc.propagate(scenario, data=frame)
    assert result.to_dict()["outputs"]["P"]["totals"]["all"][0]["complete"] is is_complete
    text = " ".join(repr(result).split())
    assert ("quote" in text.lower(), "sum of the measured P" in text) == (
        is_complete,
        not is_complete,
    )
    assert result.stored_dataset()["P_all"].long_name.startswith("total") == is_complete
