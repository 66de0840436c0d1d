"""A series that chooses its own trials, and its true coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from mcunc.montecarlo.control_variate import curve
from tests.helpers import PLAIN, Z95, near

SIZES = np.linspace(0.002, 0.06, 240)


def skewed(model="exp(s*x) + z", **options):
    """Lognormal records from nearly straight to clearly bent, but for a little noise."""
    stamps = pd.date_range("2024-01-01 01:00", periods=len(SIZES), freq="h", tz="UTC")
    inputs = {"s": {"column": "s"}, "x": {"value": 0, "u": 1}}
    inputs["z"] = {"value": 0, "u": "0.2*s", "effect": "random"}
    stated = {"equations": f"y = {model}", "inputs": inputs, "data": {"stamp": "end"}}
    stated["totals"] = {"by": ["day"]}
    return mcunc.propagate(stated, data=pd.DataFrame({"s": SIZES}, stamps), **options)


def below(y):
    """The distribution function of each record, by Gauss and Hermite over its noise."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    shifted = np.asarray(y)[:, None] - 0.2 * SIZES[:, None] * z
    return stats.norm.cdf(np.log(shifted) / SIZES[:, None]) @ weights / weights.sum()


def test_only_open_records_take_more_trials_and_all_are_right():
    first, chosen = (skewed(**o).to_xarray() for o in ({"trials": 1000}, {"max_trials": 10**5}))
    was_open = first.y_verdict.values == 1
    assert 0 < was_open.sum() < 100 and np.sum(chosen.y_verdict.values == 1) < was_open.sum() / 2
    assert np.all(chosen.y_trials[was_open] > 1000) and np.mean(chosen.y_trials == 1000) > 0.4
    density = stats.norm.pdf(Z95) / chosen.y_u_gum.values
    for end, level in ((chosen.y_low, 0.025), (chosen.y_high, 0.975)):
        assert np.all(np.abs(below(end) - level) / density < 5 * chosen.y_error)
    half = Z95 * chosen.y_u_gum.values
    assert chosen.y_true_coverage.values == near(below(1 + half) - below(1 - half), 0.0015)


def test_a_record_with_a_kink_takes_as_many_trials_as_a_plain_one():
    records = skewed("max(s*x, -0.1) + z", max_trials=10**4).table()
    is_reached, is_clear = 0.1 / SIZES < 4.7, 0.1 / SIZES > 4.8
    assert set(records.y_estimator[is_clear]) == {"curve"}
    assert set(records.y_trials[is_reached]) == {10**4}
    at_first = skewed("max(s*x, -0.1) + z", trials=1000).table()
    assert "curve" not in set(at_first.y_estimator[is_reached])


@pytest.mark.parametrize(("jump", "at"), [(0.02, 1.9), (0.05, 1.95), (0.15, 2.0)])
def test_a_jump_beside_an_endpoint_is_within_that_endpoints_error(jump, at):
    noise = {"value": 0, "u": 1, "effect": "random"}
    stated = {"equations": f"y = x + {jump}*(x > {at}) + c", "data": {"time": False}}
    stated["inputs"] = {"x": noise, "c": {"column": "c"}}
    mc = mcunc.propagate(stated, data=pd.DataFrame({"c": np.zeros(100)}), trials=2000)["y"].mc
    assert np.all(np.abs(mc.symmetric[1] - Z95 - jump * (at < Z95)) < 5 * mc.error.high)


@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_a_stored_series_chooses_the_same_trials_on_any_workers(suffix, write):
    result = mcunc.propagate("station-series", workers=1, max_trials=10**5)
    assert result.trials == 1000 < result.most_trials
    mcunc.save(result, f"r{suffix}")
    again = mcunc.propagate(f"r{suffix}", workers=3)
    assert again.to_dict()["outputs"] == result.to_dict()["outputs"]
    assert again.to_xarray().equals(result.to_xarray())


@pytest.mark.parametrize("options", [{"trials": 4000}, PLAIN])
def test_given_trials_and_plain_runs_take_no_more(options):
    assert set(skewed(**options).to_xarray().y_trials.values) == {options.get("trials", 10**4)}


@pytest.mark.parametrize(("options", "error"), [({}, 2e-6), (PLAIN, 0.002)])
def test_true_coverage_against_the_zenith(options, error):
    """A rectangular offset and a normal gain: the lower the sun, the more the rectangle tells."""
    inputs = {"G": {"column": "ghi", "u": "1%"}, "Z": {"column": "zenith"}}
    inputs["b"] = {"value": 0, "distribution": "rectangular", "half_width": 4}
    stated = {"equations": "y = G + b + 0*Z", "inputs": inputs}
    result = mcunc.propagate(stated, data="example:station-day", **options)
    output = result["y"]
    gain, half = np.abs(output.gum.value) / 100, Z95 * output.gum.u

    def area(x):  # under the normal's distribution function, up to x
        with np.errstate(all="ignore"):
            return x * stats.norm.cdf(x / gain) + gain * stats.norm.pdf(x / gain)

    covered = 2 * (area(half + 4) - area(half - 4)) / 8 - 1
    assert output.validation.true_coverage == near(covered, error)
    zenith = result.records.columns["zenith"][output.system.rows]
    bands = result.to_dict()["outputs"]["y"]["coverage_by_zenith"]
    for band in bands:
        inside = (zenith >= band["zenith"][0]) & (zenith < band["zenith"][1])
        assert (band["records"], band["mean"]) == (
            inside.sum(),
            near(covered[inside].mean(), error),
        )
    assert list(bands[-1]["findings"]) == ["too wide"]
    assert "Mean actual coverage" in repr(result) and result.plot("coverage").axes


@pytest.mark.parametrize("budget", ["class A", "a gain and an offset"])
def test_a_real_month_is_decided(shared, budget):
    month = shared / "stations" / "qiq0624.dat.gz"
    if budget == "class A":
        result = mcunc.station(month, "A")
    else:
        inputs = {"E": {"column": "ghi"}, "S": {"value": 1, "u": "1%"}, "Z": {"column": "zenith"}}
        inputs["b"] = {"value": 0, "u": 2}
        stated = {"equations": "G = (E + b)/S + 0*Z", "inputs": inputs}
        result = mcunc.propagate(stated | {"totals": {"by": ["day", "all"]}}, data=month)
    for output in result.outputs.values():
        by_day = result.records.columns["zenith"][output.system.rows] < 90
        assert np.mean(output.validation.verdict[by_day] != "undecided") >= 0.95
        totals = [total.validation.verdict for own in output.totals.values() for total in own]
        assert totals.count("undecided") <= len(totals) / 10


def test_a_share_of_many_trials_is_as_sure_as_all_of_them_plainly():
    shared, plain = (skewed(trials=16_000, **options) for options in ({}, PLAIN))
    records, errors = shared.to_xarray(), plain.to_xarray().y_error.values
    assert set(records.y_trials.values) == {16_000} and np.all(records.y_error < errors)
    density = stats.norm.pdf(Z95) / records.y_u_gum.values
    for end, level in ((records.y_low, 0.025), (records.y_high, 0.975)):
        assert np.all(np.abs(below(end) - level) / density < 5 * records.y_error)
    totals = shared["y"].totals["day"]
    assert min(total.mc.estimator.trials for total in totals) == 2000
    for total, other in zip(totals, plain["y"].totals["day"], strict=True):
        assert total.mc.symmetric == near(other.mc.symmetric, other.mc.error.high)


def test_ends_that_the_other_trials_contradict_are_drawn_again(monkeypatch):
    right, fit = skewed(trials=16_000).to_xarray(), curve.fit_curves

    def biased(block, estimates, scales, *others):
        passed = fit(block, estimates, scales, *others)
        others[-1][:, :, curve.END] += 0.4 * scales[:, None] * (block.shape[2] == 2000)
        return passed

    monkeypatch.setattr(curve, "fit_curves", biased)
    found = skewed(trials=16_000).to_xarray()
    assert np.all(np.abs(found.y_high - right.y_high) < 0.1 * right.y_u)


@pytest.mark.parametrize("step", [-1.9, 1.9])
@pytest.mark.parametrize("threshold", [1.9, 2.1])
def test_a_jump_far_from_an_endpoint_that_carries_trials_across_it_is_seen(threshold, step):
    def model(a, b):
        return np.asarray(a, float) + b + np.where(a > threshold, step, 0)

    def share_below(y):
        a = np.linspace(1, 3, 20_001)
        weights = stats.norm.pdf(a, 2, 0.2)
        return np.average(stats.norm.cdf(y - model(a, 0), 3, 0.1), weights=weights)

    inputs = {"a": mcunc.Normal(2, 0.2), "b": mcunc.Normal(3, 0.1)}
    series = mcunc.Scenario(
        model, inputs | {"a": mcunc.Normal(column="a", u=0.2)}, data={"time": False}
    )
    for result in (
        mcunc.propagate(model, inputs=inputs, trials=10_000),
        mcunc.propagate(series, data=pd.DataFrame({"a": [2.0]}), trials=10_000),
    ):
        (output,) = result.outputs.values()
        shares = [share_below(end) for end in np.ravel(output.interval)]
        assert shares == near([0.025, 0.975], (0.025 * 0.975 / 10_000) ** 0.5)
