"""Every output has samples, limits and a verdict: a record, a total, a ratio or a coefficient."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from tests.helpers import near

TIMES = pd.date_range("2024-01-01 00:30", periods=48, freq="h", tz="UTC")
LINE = pd.DataFrame(
    {"x": np.arange(8.0), "y": 1 + 2 * np.arange(8.0) + np.tile([0.1, -0.1, -0.1, 0.1], 2)}
)


def test_a_totals_samples_are_the_sums_of_its_records_samples():
    inputs = {
        "a": {"column": "a", "unit": "kW", "u": "2%"},
        "e": {"value": 0, "unit": "kW", "u": 0.3, "effect": "random"},
    }
    totals = {"by": "day", "equations": ["r = P/a"]}
    scenario = {
        "equations": "P = a + e",
        "inputs": inputs,
        "data": {"stamp": "middle"},
        "totals": totals,
    }
    result = mcunc.propagate(
        scenario, data=pd.DataFrame({"a": 1 + np.arange(48.0)}, TIMES), trials=500
    )
    second_day = result["P"].samples[24:].sum("time").values
    assert result["P"].totals["day"][1].samples.values == pytest.approx(second_day)
    ratios = result["r"].samples
    assert ratios.dims == ("period", "trial")
    assert result["r"].totals["day"][1].samples.values == pytest.approx(ratios[1].values)
    assert float(ratios[1].std()) == pytest.approx(0.3 * math.sqrt(24) / 876, rel=0.16)
    assert result["P"].validation.verdict.shape == (48,)


def fitted(derived=(), inputs=None, **outputs):
    scenario = {
        "data": {"time": False},
        "fit": {"equation": "y = a + b*x", "derived": list(derived)},
        "inputs": inputs or {},
        "outputs": outputs,
    }
    return mcunc.propagate(scenario, data=LINE, trials=20_000)


def test_a_coefficient_has_limits_and_samples():
    b = fitted(b={"limits": [1.98, math.inf]})["b"]
    u = math.sqrt(0.08 / 6 / 42)
    assert b.conformance.gum == pytest.approx(stats.t.cdf(0.02 / u, 6))
    assert b.conformance.mc == near(b.conformance.gum, b.conformance.error)
    assert float((b.samples > 1.98).mean()) == near(b.conformance.gum, 0.5 / math.sqrt(20_000))


def test_an_output_that_a_fit_does_not_give_is_refused():
    with pytest.raises(mcunc.InputError, match='unknown output "c"'):
        fitted(c={"limits": [0, 1]})


def test_a_derived_quantity_may_use_an_input_that_is_not_in_the_fit():
    result = fitted(["ratio = b/rated"], {"rated": {"value": 2.5, "u": 0.025}})
    ratio, relative = result["ratio"], math.hypot(math.sqrt(0.08 / 6 / 42) / 2, 0.01)
    assert (ratio.gum.value, ratio.gum.u) == pytest.approx((0.8, 0.8 * relative))
    assert float((result["b"].samples / ratio.samples).std()) == pytest.approx(0.025, rel=0.03)
    assert result.warnings == ()


def test_an_error_that_a_derived_quantity_shares_with_the_fit_cancels():
    inputs = {"raw": {"column": "y"}, "gain": {"value": 1, "u": 0.05}}
    fit = {"equation": "z = a + b*x", "derived": ["c = b/gain"]}
    scenario = {"equations": "z = raw*gain", "inputs": inputs, "data": {"time": False}, "fit": fit}
    c = mcunc.propagate(scenario, data=LINE, trials=20_000)["c"]
    assert c.gum.u == pytest.approx(math.sqrt(0.08 / 6 / 42))
    assert c.mc.symmetric == pytest.approx(c.validation.linear, abs=0.1 * c.gum.u)


def test_an_output_has_a_value_a_u_an_interval_and_a_short_repr():
    G = mcunc.propagate("pyranometer", trials=10**4)["G"]
    assert (G.value, G.u, G.interval) == (G.gum.value, G.mc.u, G.mc.interval)
    assert repr(G).splitlines()[0] == "G = 701 W/m^2, u = 14 W/m^2"
    assert len(repr(G).splitlines()) == 3


def test_quantiles_of_a_measurement(as_json):
    mc = as_json("run", "pyranometer", "--quantiles", "0.5,0.1", "--trials", 2000)["outputs"]["G"][
        "mc"
    ]
    assert list(mc["quantiles"]) == list(mc["quantile_errors"]) == ["0.1", "0.5"]
    scenario = {"equations": "y = exp(x)", "inputs": {"x": {"value": 0, "u": 0.5}}}
    result = mcunc.propagate(scenario, quantiles=[0.1, 0.999], trials=10**5)
    mc, exact = result["y"].mc, stats.lognorm(0.5)
    for p, quantile in mc.quantiles.items():
        error = math.sqrt(p * (1 - p) / 10**5) / exact.pdf(exact.ppf(p))
        assert quantile == near(exact.ppf(p), error)
        assert mc.quantile_errors[p] == pytest.approx(error, rel=0.5)


def test_quantiles_of_records_and_totals():
    scenario = {"equations": "P = a", "inputs": {"a": {"column": "a", "unit": "kW", "u": "10%"}}}
    frame = pd.DataFrame({"a": np.arange(48.0)}, TIMES)
    result = mcunc.propagate(scenario, data=frame, quantiles=0.1, trials=16_000)
    P, share = result["P"], 1 + 0.1 * stats.norm.ppf(0.1)
    assert np.all(np.abs(P.mc.quantiles[0.1] - share * frame["a"]) <= 5 * P.mc.quantile_errors[0.1])
    total = P.totals["all"][0].mc
    assert total.quantiles[0.1] == near(share * 1128, total.quantile_errors[0.1])
    assert result.to_xarray()["P_q10"].values.tolist() == P.mc.quantiles[0.1].tolist()
    assert P.verdicts == {"validated": 47, "undecided": 0, "not validated": 0, "exact": 1}
