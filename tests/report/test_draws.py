"""`draws` holds inputs, errors and outputs from the same trials, so the model holds in each."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from tests.helpers import near, refused

R = mcunc.Input(8, [mcunc.Source("calibration", u="1%"), mcunc.Source("ageing", u=0.02)])
NOISE = mcunc.Source("noise", u=0.5, effect="random")


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_single_measurement(sampler):
    upstream = mcunc.Scenario("k = 2*m", {"m": mcunc.Rectangular(0.5, half_width=0.01)})
    inputs = {
        "R": R,
        "T": mcunc.Normal(20, u=0.3, unit="degC"),
        "k": {"from": upstream, "sources": [{"name": "drift", "u": 0.001}]},
    }
    stated = {"equations": ["G = k * (T + 273.15) / R"], "inputs": inputs}
    stated["correlations"] = [{"between": ["T", "R.ageing"], "r": 0.8}]
    result = mcunc.propagate(stated, trials=4096, sampler=sampler)
    lazy = result.draws(3000)
    errors = {"R.calibration", "R.ageing", "T.error", "k.m.error", "k.drift"}
    assert set(lazy) == {"G", "R", "T", "k", "k.m", *errors}
    assert all(array.chunks and array.sizes == {"trial": 3000} for array in lazy.values())
    assert (lazy["T"].units, lazy["T.error"].units) == ("degC", "K")
    draws = lazy.compute()
    np.testing.assert_array_equal(draws.G, result["G"].samples[:3000])
    np.testing.assert_allclose(draws.G, draws.k * (draws["T"] + 273.15) / draws.R)
    np.testing.assert_allclose(draws.R, 8 + draws["R.calibration"] + draws["R.ageing"])
    np.testing.assert_allclose(draws.k, 2 * (0.5 + draws["k.m.error"]) + draws["k.drift"])
    assert float(xr.corr(draws["T.error"], draws["R.ageing"])) == near(0.8, 0.36 / 3000**0.5)
    with refused('"n" must be a whole number'):
        result.draws(0)


@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
def test_a_series_whose_outputs_have_different_gaps():
    times = pd.date_range("2024-06-01", periods=4, freq="h", tz="UTC")
    frame = pd.DataFrame({"V": [10.0, 20, 30, 40], "W": [1, np.nan, 3, 4]}, index=times)
    inputs = {"V": mcunc.Input(column="V", sources=[NOISE]), "W": mcunc.Input(column="W"), "R": R}
    equations = ["a = W * V / R", "b = V / R"]
    scenario = mcunc.Scenario(equations, inputs, outputs=["a", "b"], data={"stamp": "start"})
    result = mcunc.propagate(scenario, data=frame, trials=1000)
    draws = result.draws().compute()
    assert (draws["V.noise"].dims, draws["R.ageing"].dims) == (("time", "trial"), ("trial",))
    np.testing.assert_allclose(draws.V - draws["V.noise"], np.tile(frame.V, (1000, 1)).T)
    np.testing.assert_allclose(draws.b, draws.V / draws.R)
    np.testing.assert_allclose(draws.a, draws.W * draws.b)
    np.testing.assert_allclose(draws.b.sum("time"), result["b"].totals["all"][0].samples)
    with refused('sampler = "random"'):
        mcunc.propagate(scenario, data=frame, trials=1024, sampler="sobol").draws()


def test_an_array():
    data = xr.Dataset({"V": (("x", "y"), [[10.0, 20, 30], [40, 50, 60]])})
    noise = mcunc.Source("noise", u=0.5, along={"x": "random", "y": "systematic"})
    scenario = mcunc.Scenario("G = V / R", {"V": mcunc.Input(column="V", sources=[noise]), "R": R})
    draws = mcunc.propagate(scenario, data=data, trials=1000).draws(50)
    np.testing.assert_allclose(draws.G, (data.V + draws["V.noise"]) / draws.R)


@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
def test_a_fit():
    x = np.arange(1.0, 9)
    frame = pd.DataFrame({"x": x, "V": 3 * x + 1e-9 * (-1) ** x})
    inputs = {"R": R, "V": mcunc.Input(column="V")}
    scenario = mcunc.Scenario("y = V / R", inputs, fit={"equation": "y = slope * x"})
    draws = mcunc.propagate(scenario, data=frame, trials=1000).draws(200)
    assert set(draws) == {"slope", "R", "R.calibration", "R.ageing"}
    np.testing.assert_allclose(draws.slope, 3 / draws.R)
