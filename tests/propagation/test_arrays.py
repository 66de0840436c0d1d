"""Data of several dimensions. The oracle is the dense covariance matrix, a Kronecker product."""

import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from mcunc import InputError
from mcunc.io.records import netcdf

MINUTES = np.array([0, 10, 20, 30, 40.0])
NM = np.array([400, 420, 470, 500, 560, 700.0])
WIDTHS = np.array([10, 35, 40, 45, 100, 70.0])
DECAY_IN_TIME = np.exp(-np.abs(MINUTES[:, None] - MINUTES) / 25)
DECAY_IN_NM = np.exp(-np.abs(NM[:, None] - NM) / 100)
IN_TIME = [
    ("systematic", np.ones((5, 5))),
    ("random", np.eye(5)),
    ({"decay": "25 min"}, DECAY_IN_TIME),
]
IN_NM = [
    ("systematic", np.ones((6, 6))),
    ("random", np.eye(6)),
    ({"decay": 100}, DECAY_IN_NM),
    ({"column": "wavelength", "step": 100}, NM[:, None] // 100 == NM // 100),
]
MIXED = {"time": "random", "wavelength": {"decay": 100}}


def spectra(start="2024-06-01 12:00"):
    times = pd.Timestamp(start) + pd.to_timedelta(MINUTES, "min")
    values = 1 + np.add.outer(MINUTES / 100, NM / 1000)
    return xr.Dataset(
        {
            "signal": (("time", "wavelength"), values, {"units": "W m-2 nm-1"}),
            "gain": ("wavelength", np.linspace(1, 2, 6)),
        },
        {"time": times, "wavelength": ("wavelength", NM, {"units": "nm"})},
    )


def scenario(along=None, totals=None, **source):
    signal = {"column": "signal", "unit": "W/(m^2 nm)", "u": "2%", "along": along, **source}
    inputs = {"signal": signal, "gain": {"column": "gain", "unit": ""}}
    stated = {"equations": ["E = gain*signal"], "inputs": inputs, "totals": totals or {}}
    return stated | {"data": {"stamp": "middle"}}


def sizes(data):
    return 0.02 * (data.signal * data.gain).to_numpy()


@pytest.mark.parametrize(("in_nm", "of_nm"), IN_NM)
@pytest.mark.parametrize(("in_time", "of_time"), IN_TIME)
def test_the_correlation_is_the_product_over_the_dimensions(in_time, of_time, in_nm, of_nm):
    data, trials = spectra(), 20_000
    along = {"time": in_time, "wavelength": in_nm}
    output = mcunc.propagate(scenario(along), data=data, trials=trials)["E"]
    correlation = np.kron(of_time, of_nm)
    drawn = np.corrcoef(output.samples.to_numpy().reshape(30, trials))
    assert np.abs(drawn - correlation).max() < 5 / np.sqrt(trials)
    weights = (sizes(data) * WIDTHS / 6000).ravel()  # ten minutes, and W h to kWh
    (total,) = output.totals["all"]
    assert total.unit == "kWh/m^2"
    assert total.gum.u == pytest.approx(np.sqrt(weights @ correlation @ weights), rel=1e-9)
    assert total.mc.u == pytest.approx(total.gum.u, rel=0.02)


def test_a_decaying_error_that_is_not_normal_keeps_its_distribution():
    stated = scenario(MIXED, distribution="rectangular")
    draws = mcunc.propagate(stated, data=spectra(), trials=20_000)["E"].samples.to_numpy()
    errors = draws.reshape(30, -1) / (50 * sizes(spectra()).reshape(30, 1)) - 1
    assert np.abs(errors).max() == pytest.approx(0.02 * np.sqrt(3), rel=1e-3)
    assert np.abs(np.corrcoef(errors) - np.kron(np.eye(5), DECAY_IN_NM)).max() < 0.04


def test_an_integral_for_each_time_and_a_total_for_each_wavelength():
    data = spectra("2024-06-01 23:45")
    values = 50 * sizes(data)
    by_time = mcunc.propagate(scenario(MIXED, {"over": "wavelength"}), data=data).to_xarray()
    assert (by_time.E_all.dims, by_time.E_all.units) == (("time",), "W/m^2")
    assert by_time.E_all.values == pytest.approx(np.trapezoid(values, NM))
    variances = np.einsum("tw,wv,tv->t", *(w := sizes(data) * WIDTHS, DECAY_IN_NM, w))
    assert by_time.E_all_u_gum.values == pytest.approx(np.sqrt(variances))
    assert set(by_time.E_all_verdict.values) == {"validated"}

    totals = {"over": "time", "by": "day", "equations": ["m = mean(E)"]}
    daily = mcunc.propagate(scenario(MIXED, totals), data=data).to_xarray()
    assert daily.E_day.dims == ("day", "wavelength")
    assert daily.E_day.sel(day="2024-06-02").values == pytest.approx(values[2:].sum(0) / 6)
    expected = np.sqrt((sizes(data)[:2] ** 2).sum(0))
    assert daily.E_day_u_gum[0].values == pytest.approx(expected / 6)
    assert daily.m_day[0].values == pytest.approx(values[:2].mean(0))
    assert daily.m_day_u_gum[0].values == pytest.approx(expected / 2)
    assert not daily.E_day_complete.any()


def test_a_band_is_integrated_between_its_limits_and_ignores_gaps_beyond_them():
    data = spectra()
    values, fine = 50 * sizes(data), np.linspace(410, 490, 81)
    data.signal[:, -1] = np.nan
    totals = {"over": "wavelength", "band": {"wavelength": [410, 490]}}
    result = mcunc.propagate(scenario(totals=totals), data=data).to_xarray()
    expected = [np.trapezoid(np.interp(fine, NM, row), fine) for row in values]
    assert result.E_all.values == pytest.approx(expected)
    assert result.E_all_complete.all()


def test_a_gap_is_counted_in_the_totals_that_lack_it():
    data = spectra()
    data.signal[1, 2] = np.nan
    result = mcunc.propagate(scenario(totals={"over": "time"}), data=data.drop_isel(time=3))
    table = result.to_xarray()
    assert table.E_all_missing.values.tolist() == [1, 1, 2, 1, 1, 1]
    assert table.E_all_availability.values == pytest.approx([0.8, 0.8, 0.6, 0.8, 0.8, 0.8])
    assert np.isnan(result["E"].samples[1, 2]).all()
    assert np.isfinite(result["E"].samples[1, 3]).all()


def test_labelled_dimensions_are_kept_unless_they_are_named():
    data = spectra() * xr.DataArray([1.0, 3.0], {"sensor": ["a", "b"]})
    data["gain"] = data.gain.isel(sensor=0, drop=True)
    stated = scenario({"sensor": "random"})
    each = mcunc.propagate(stated, data=data).to_xarray()
    assert each.E_all.sel(sensor="b") == pytest.approx(3 * each.E_all.sel(sensor="a").item())
    stated["totals"] = {"over": ["time", "wavelength", "sensor"]}
    (total,) = mcunc.propagate(stated, data=data)["E"].totals["all"]
    assert total.value == pytest.approx(each.E_all.sum().item())
    assert total.gum.u == pytest.approx(np.hypot(*each.E_all_u_gum.values))


@pytest.mark.parametrize("along", [MIXED, {"time": {"decay": "1 h"}, "wavelength": {"decay": 80}}])
def test_the_order_of_the_dimensions_and_the_chunks_change_no_draw(along):
    data, stated = spectra(), scenario(along, {"over": "wavelength"})
    whole = mcunc.propagate(stated, data=data, trials=1000)
    turned = mcunc.propagate(
        stated, data=data.transpose()[{"wavelength": slice(None, None, -1)}], trials=1000
    )
    assert turned.to_xarray().E.dims == ("wavelength", "time")
    samples = whole["E"].samples.compute()
    xr.testing.assert_equal(
        turned["E"].samples.sortby("wavelength").transpose(*samples.dims), samples
    )
    lazy = mcunc.propagate(stated, data=data.chunk(time=2, wavelength=3), trials=1000)
    assert dask.is_dask_collection(lazy["E"].samples)
    xr.testing.assert_equal(lazy["E"].samples.compute(), samples)
    xr.testing.assert_equal(lazy.to_xarray().compute(), whole.to_xarray())
    assert lazy["E"].totals["all"][3].interval == whole["E"].totals["all"][3].interval


def test_a_dask_backed_array_is_read_only_where_it_is_asked_for():
    read = []

    def noted(block, block_id=None):
        read.append(block_id)
        return block

    data = spectra().chunk(time=1)
    data.signal[1] = np.nan
    data["signal"] = data.signal.copy(
        data=data.signal.data.map_blocks(noted, meta=np.empty((0, 0)))
    )
    result = mcunc.propagate(scenario(MIXED), data=data)
    assert not read
    table = result.to_xarray()
    assert table.E_u_gum[3].values == pytest.approx(sizes(spectra())[3])
    assert set(read) == {(0, 0), (3, 0)}
    assert table.E[1].isnull().all()
    assert table.E_u_gum[0].values == pytest.approx(sizes(spectra())[0])
    assert read.count((0, 0)) == 1


def test_a_saved_array_runs_again_and_passes_its_errors_on(tmp_path):
    data, path = spectra(), tmp_path / "spectra.nc"
    along = {"time": {"per": "30 min"}, "wavelength": {"decay": 100}}
    first = mcunc.propagate(scenario(along, {"over": "wavelength"}), data=data, trials=1000)
    for suffix in (".nc", ".json", ".csv", ".html"):
        mcunc.save(first, path.with_suffix(suffix))
    xr.testing.assert_equal(mcunc.propagate(path).to_xarray(), first.to_xarray())
    totals = json.loads(path.with_suffix(".json").read_text())["outputs"]["E"]["totals"]["all"]
    assert totals[1]["place"] == "time 2024-06-01T12:10:00Z"
    rows = pd.read_csv(path.with_suffix(".csv"), comment="#")
    assert rows.set_index("wavelength").loc[470, "E"].tolist() == pytest.approx(
        50 * sizes(data)[:, 2]
    )

    inputs = {"E": {"column": "E", "unit": "W/(m^2 nm)"}}
    (total,) = mcunc.propagate({"equations": "y = E", "inputs": inputs}, data=path)["y"].totals[
        "all"
    ]
    weights, half_hour = (sizes(data) * WIDTHS / 6000).ravel(), MINUTES // 30
    correlation = np.kron(half_hour[:, None] == half_hour, DECAY_IN_NM)
    assert total.gum.u == pytest.approx(np.sqrt(weights @ correlation @ weights), rel=1e-6)


def test_components_as_obsarray_states_them():
    data = spectra()
    forms = {"err_corr_1_dim": "wavelength", "err_corr_1_form": "err_corr_matrix"}
    forms |= {"err_corr_1_params": ["r"], "err_corr_2_dim": "time", "err_corr_2_form": "random"}
    data["u_a"] = data.signal.dims, np.full((5, 6), 2.0), {"units": "%", **forms}
    data["r"] = ("other", "wavelength"), DECAY_IN_NM
    forms = {"err_corr_1_dim": ["time", "wavelength"], "err_corr_1_form": "systematic"}
    data["u_b"] = data.signal.dims, np.full((5, 6), 1.0), {"units": "%", **forms}
    data.signal.attrs["unc_comps"] = ["u_a", "u_b"]
    stated = scenario()
    stated["inputs"]["signal"] = {"column": "signal", "unit": "W/(m^2 nm)"}
    (total,) = mcunc.propagate(stated, data=data, trials=20_000)["E"].totals["all"]
    weights, correlation = (sizes(data) * WIDTHS / 6000).ravel(), np.kron(np.eye(5), DECAY_IN_NM)
    assert total.gum.u == pytest.approx(np.sqrt(weights @ (correlation + 0.25) @ weights))
    assert total.mc.u == pytest.approx(total.gum.u, rel=0.02)


def test_along_names_the_single_axis_of_a_series():
    series = spectra().isel(wavelength=0, drop=True).assign(gain=("time", np.ones(5)))
    by_name, by_effect = (
        mcunc.propagate(stated, data=series).to_xarray()
        for stated in (scenario({"time": "random"}), scenario(effect="random"))
    )
    xr.testing.assert_equal(by_name, by_effect)


def test_numbered_things_are_kept_apart_and_a_saved_constant_array_keeps_its_dimensions(tmp_path):
    times = pd.date_range("2024-06-01 00:30", periods=24, freq="h", tz="Europe/Berlin")
    power = (("time", "inverter"), np.full((24, 3), 2.0), {"units": "kW"})
    data = xr.Dataset({"P": power}, {"time": times, "inverter": [11, 12, 13]})
    stated = {"equations": "y = P", "inputs": {"P": {"column": "P", "unit": "kW", "u": "1%"}}}
    mcunc.save(mcunc.propagate(stated, data=data), tmp_path / "a.nc")
    again = mcunc.propagate(tmp_path / "a.nc").to_xarray()
    assert (again.y.dims, again.y_all.values.tolist()) == (("time", "inverter"), [48, 48, 48])
    assert again.time[0] == np.datetime64("2024-05-31T22:30")
    with pytest.raises(InputError, match="positions to integrate over, or labels"):
        mcunc.propagate(stated | {"totals": {"over": "inverter"}}, data=data)


def test_one_grid_in_another_order_and_precision_aligns():
    data = spectra().assign_coords(wavelength=("wavelength", NM + 0.1, {"units": "nm"}))
    gain = data.gain[::-1].assign_coords(wavelength=data.wavelength[::-1].astype("float32"))
    result = mcunc.propagate(scenario(), data={"signal": data.signal, "gain": gain})
    assert result.to_xarray().E_u_gum.values == pytest.approx(sizes(data))


def shifted():
    data = spectra()
    return {"signal": data.signal, "gain": data.gain.assign_coords(wavelength=NM + 1)}


@pytest.mark.parametrize(
    ("stated", "data", "message"),
    [
        (scenario({"wavelenght": "random"}), spectra(), 'dimension "wavelenght".*wavelength'),
        (scenario(totals={"over": "pixel"}), spectra(), '"pixel"'),
        (scenario(effect="random"), spectra(), "ambiguous"),
        (scenario({"time": {"decay": 30}}), spectra(), "needs a unit"),
        (scenario({"wavelength": {"decay": "1 h"}}), spectra(), "needs time"),
        (scenario(MIXED), spectra().assign_coords(wavelength=list("abcdef")), "not numeric"),
        (scenario(), spectra().assign_coords(wavelength=[1, 2, 2, 3, 4, 5]), "a value twice"),
        (scenario(), spectra().assign_coords(time=pd.to_timedelta(MINUTES, "min")), "durations"),
        (scenario(), shifted(), "do not align"),
        (scenario(), xr.merge([x.to_dataset() for x in shifted().values()], join="outer"), "align"),
        (scenario(totals={"band": {"wavelength": [300, 500]}}), spectra(), "reaches beyond"),
        (scenario(totals={"over": "wavelength", "by": "day"}), spectra(), 'add "time"'),
    ],
)
def test_what_cannot_be_meant_is_refused(stated, data, message):
    with pytest.raises(InputError, match=message):
        mcunc.propagate(stated, data=data)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1)])
def test_a_table_among_the_files_of_an_array_is_refused(tmp_path, order):
    paths = [tmp_path / name for name in ("noon.nc", "more.csv", "later.nc")]
    spectra().to_netcdf(paths[0])
    paths[1].write_text("time,signal,gain\n2024-06-01T13:00Z,1,1\n2024-06-01T13:10Z,1,1\n")
    spectra("2024-06-01 12:50").to_netcdf(paths[2])
    with pytest.raises(InputError, match=r"noon\.nc holds an array.*not with more\.csv"):
        mcunc.propagate(scenario(), data=[paths[n] for n in order], trials=200)


def test_files_of_one_name_each_keep_their_checksum(tmp_path):
    for folder, start in (("a", "2024-06-01 12:00"), ("b", "2024-06-01 12:50")):
        (tmp_path / folder).mkdir()
        spectra(start).to_netcdf(tmp_path / folder / "day.nc")
    result = mcunc.propagate(scenario(), data=str(tmp_path / "*" / "day.nc"), trials=200)
    assert len(set(result.scenario.records.checksums.values())) == 2


def test_the_values_of_an_ordinary_series_are_decoded_once(tmp_path, monkeypatch):
    lengths, decoded = [], netcdf.decoded
    monkeypatch.setattr(netcdf, "decoded", lambda x: lengths.append(x.signal.size) or decoded(x))
    series = spectra().isel(wavelength=0).assign(gain=("time", np.ones(5)), label="roof")
    minutes = 739_039 * 1440 + MINUTES  # in June 2024, counted from a date that NumPy lacks
    series["time"] = "time", minutes, {"units": "minutes since 0001-01-01 00:00:00"}
    series.to_netcdf(tmp_path / "one.nc")
    mcunc.propagate(scenario(), data=tmp_path / "one.nc", trials=200)
    assert lengths == [2, 5]
