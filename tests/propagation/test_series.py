"""Records, totals and stations."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from tests.helpers import PLAIN, near, rectangular, refused
from validation import synthetic


def scenario(effect="systematic", **tables):
    inputs = {
        "E": {"column": "ghi"},
        "S": {"value": 1, "u": "1%"},
        "b": rectangular(0, 7, effect=effect),
    }
    return {
        "equations": ["G = E/S + b"],
        "inputs": inputs,
        "data": {},
        "totals": {"night": "keep"},
        **tables,
    }


def hours(values, start="2024-01-01 01:00"):
    return pd.DataFrame(
        {"ghi": values}, index=pd.date_range(start, periods=len(values), freq="h", tz="UTC")
    )


@pytest.mark.parametrize(
    ("effect", "u"), [("systematic", 0.097425), ({"per": "hour"}, 0.036692), ("random", 0.031343)]
)
def test_the_totals_of_a_real_day(shared, effect, u):
    (total,) = mcunc.propagate(scenario(effect), data=shared / "stations" / "dra24048.dat")[
        "G"
    ].totals["all"]
    assert (total.gum.value, total.gum.u) == pytest.approx((3.124342, u), abs=1e-6)
    assert total.mc.u == near(u, total.mc.error.u)
    assert (total.unit, total.valid, total.missing) == ("kWh/m^2", 1370, 70)


@pytest.mark.parametrize(
    ("effect", "draws"),
    [
        ("systematic", 1),
        ("random", 72),
        ({"per": "day"}, 3),
        ({"per": "6 h"}, 12),
        ({"column": "ghi", "step": 100}, 2),
    ],
)
def test_an_error_averages_out_as_its_effect_says(effect, draws):
    stated = scenario(effect, data={"stamp": "end"})
    result = mcunc.propagate(stated, data=hours([50.0, 150.0] * 36), set={"S.u": 0})
    (total,) = result["G"].totals["all"]
    assert total.gum.u == pytest.approx(0.072 * 7 / math.sqrt(3 * draws))
    assert total.mc.u == near(total.gum.u, total.mc.error.u)


def test_records_and_totals_are_those_of_the_same_draws():
    stated = scenario({"per": "day"}, data={"stamp": "end"}, totals={"by": ["day", "all"]})
    result = mcunc.propagate(stated, data=hours(np.linspace(0, 900, 2400)), **PLAIN)
    draws, records = result["G"].samples.values, result.to_xarray()
    assert np.array_equal(records["G_low"], np.sort(draws)[:, 249])
    np.testing.assert_allclose(records["G_u"], draws.std(axis=1, ddof=1), rtol=1e-9)
    by_day = np.sort(draws.reshape(100, 24, -1).sum(axis=1) / 1000)[:, 9749]
    assert [total.mc.symmetric[1] for total in result["G"].totals["day"]] == pytest.approx(by_day)
    assert result["G"].totals["all"][0].mc.mean == pytest.approx(draws.sum(axis=0).mean() / 1000)


def test_a_record_has_the_same_draws_whatever_else_is_read():
    frame = hours(np.arange(48.0))
    whole, part = (
        mcunc.propagate(scenario("random"), data=f).to_xarray()["G_low"]
        for f in (frame, frame[30:])
    )
    assert np.array_equal(whole[30:], part)


def test_a_gain_error_follows_the_sign_of_the_series():
    stated = {"equations": "G = E", "inputs": {"E": {"column": "ghi", "u": "1%"}}}
    result = mcunc.propagate(stated, data=hours([300.0, -40.0]))
    assert result["G"].totals["all"][0].gum.u == pytest.approx(0.0026)


def test_gaps_are_counted_and_never_filled():
    frame = hours([100.0] * 72)
    frame.iloc[3] = np.nan
    result = mcunc.propagate(
        scenario(data={"stamp": "end"}, totals={"by": "day"}), data=frame.drop(frame.index[24:50])
    )
    assert [
        (t.start[:10], t.valid, t.missing, round(t.gum.value, 9)) for t in result["G"].totals["day"]
    ] == [
        ("2024-01-01", 23, 1, 2.3),
        ("2024-01-03", 22, 2, 2.2),
    ]
    assert "1 day with no valid record" in result.warnings[0]


def test_undecided_records_say_what_would_settle_them():
    result = mcunc.propagate("station-series")
    assert result["G"].verdicts["undecided"] > 0
    assert "1e7 trials may decide" in result.to_dict()["outputs"]["G"]["records"]["advice"]


def test_the_horizon_gives_no_infinities_and_few_warnings():
    inputs = {name: {"column": column, "u": 2} for name, column in (("G", "ghi"), ("D", "dhi"))}
    stated = {"model": "beam", "inputs": {**inputs, "Z": {"column": "zenith", "u": 0.1}}}
    result = mcunc.propagate(stated, data="example:station-day")
    assert not np.isinf(result.to_xarray().to_dataarray()).any()
    assert len(result.warnings) <= 4


def test_a_year_of_energy_per_record(shared):
    result = mcunc.station(shared / "stations" / "produkt_zehn_min_sd_*", "B", trials=200)
    assert result["GHI"].totals["all"][0].gum.value == pytest.approx(1211.946, abs=1e-3)
    assert result["GHI"].totals["month"][1].start.startswith("2020-01-01")


def test_a_station_record_by_hand():
    result = mcunc.station(
        "example:station-day", "A", ghi={"calibration": "1%", "calibrated": "2022-06-21"}
    )
    data = pd.read_csv(synthetic.FOLDER / "station-day.csv", comment="#")
    _, ghi, dni, _ = data.iloc[360]
    limits = np.array([10, 2, 10 * dni / 1000, *(ghi * np.array([0.016, 0.005, 0.005, 0.01]))])
    u = math.sqrt((0.005 * ghi) ** 2 + np.sum(limits**2) / 3)
    assert float(result.to_xarray()["GHI_u_gum"][360]) == pytest.approx(u, rel=1e-3)
    assert [result[name].totals["all"][0].filled for name in ("GHI", "DNI")] == [3, 0]
    assert result.closure.failed == 10  # the synthetic tracker's fault


def test_the_scenario_of_a_station_gives_its_results(as_json):
    first = as_json(
        "station",
        "example:station-day",
        "--class",
        "B",
        "--dni-class",
        "AA",
        "--write-scenario",
        "s.toml",
    )
    again = as_json("run", "s.toml")
    for name, output in again["outputs"].items():
        assert output["totals"] == first["outputs"][name]["totals"]


def test_what_a_station_would_gain_if_errors_averaged_out():
    sky = synthetic.clear_sky(days=16, minutes=30)[["ghi"]]
    result = mcunc.station(sky, "A", site=synthetic.SITE, stamp="end", trials=1000)
    (total,), (other,) = result["GHI"].totals["all"], result.alternatives["GHI"]
    parts = {row.source: row.contribution**2 for row in total.gum.budget}
    daily = sum(parts.pop(name) for name in ("zero offset", "temperature", "spectral")) / 16
    directional = parts.pop("directional")
    assert directional / 9 < other.u["all"][0] ** 2 - sum(parts.values()) - daily < directional / 5


def test_closure_fails_on_real_data_where_it_is_known_to(shared):
    path, site = shared / "stations" / "MET_2015_11_11.dat", (35.054, -106.539, 1663)
    at = (
        mcunc.station(path, "A", site=site, timezone="UTC-07:00")
        .to_xarray()
        .sel(time="2015-11-11T18:35")
    )
    assert not at["closure_low"] <= 0 <= at["closure_high"]


def test_a_station_needs_its_class():
    with refused("--class A"):
        mcunc.station("example:station-day")


def test_netcdf_reproduces_itself_and_obsarray_reads_it(write):
    import obsarray  # noqa: F401

    result = mcunc.propagate("station-series", seed=3, trials=2000)
    mcunc.save(result, "a.nc")
    assert mcunc.propagate("a.nc").to_dict()["outputs"] == result.to_dict()["outputs"]
    stored = xr.load_dataset("a.nc")
    assert "err_corr_1_form" not in stored["u_G_per_hour"].attrs
    np.testing.assert_allclose(stored.unc["G"].total_unc(), stored["G_u_gum"])
    part = stored.isel(time=slice(3))
    assert np.array_equal(part.unc["G"]["u_G_random"].err_corr_matrix(), np.eye(3))
    assert np.all(part.unc["G"]["u_G_systematic"].err_corr_matrix() == 1)


def test_records_as_csv(write):
    mcunc.save(mcunc.propagate("station-series", trials=1000), "a.csv")
    table = pd.read_csv("a.csv")
    first = ["time", "G", "G_u_gum", "G_mean", "G_u", "G_low", "G_high", "G_verdict"]
    later = ["G_true_coverage", "G_departure", "G_error", "G_estimator", "G_trials"]
    assert list(table) == first + later
    assert (table["time"][0], len(table), table["G"].isna().sum()) == (
        "2024-06-20T07:02:00Z",
        720,
        3,
    )


def test_netcdf_keeps_each_outputs_own_periods_and_counts(write):
    hours = pd.date_range("2024-06-01 00:30", periods=48, freq="h", tz="UTC")
    data = pd.DataFrame({"a": 100.0, "b": 200.0}, index=hours)
    data.loc[hours[:24], "b"] = data.loc[hours[30:33], "a"] = np.nan
    write(
        "two.toml",
        'equations = ["A = x", "B = y"]\noutputs = ["A", "B"]\n[totals]\nby = ["day"]\n'
        '[data]\nstamp = "middle"\n[inputs]\nx = { column = "a", u = 1 }\n'
        'y = { column = "b", u = 1 }\n',
    )
    mcunc.save(mcunc.propagate("two.toml", data=data, trials=1000, seed=1), "two.nc")
    stored = xr.load_dataset("two.nc")
    assert stored["A_day"].values == pytest.approx([2400, 2100])
    assert stored["A_day_valid"].values.tolist() == [24, 21]
    assert stored["A_day_missing"].values.tolist() == [0, 3]
    assert stored["B_day"].values == pytest.approx([4800])
    assert stored["B_day_valid"].values.tolist() == [24]
    assert stored["B_day_start"].item().startswith("2024-06-02")


@pytest.mark.parametrize("first", [4, 5])
def test_records_centred_on_the_hour_make_up_a_day_of_24(first):
    import pandas as pd

    times = pd.date_range(f"2024-01-01 {first}:00", periods=6, freq="h", tz="UTC")
    day = mcunc.station(
        pd.DataFrame({"ghi": 100.0}, times), "A", stamp="middle", by="day", trials=200
    )
    assert [(total.valid, total.missing) for total in day["GHI"].totals["day"]] == [(6, 18)]
