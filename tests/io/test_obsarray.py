"""Components of uncertainty in netCDF files, read and written. The data here are synthetic."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from mcunc.base import limits
from tests.helpers import ROOT, near, refused

N = 12
TIMES = pd.date_range("2024-06-01 21:00", periods=N, freq="30min")
VALUES = np.array([500, 550, 620, 700, 680, 400, 350, 300, -20, 0, 100, 900.0])
SIZES = np.linspace(2, 9, N)
LAGS = np.abs(np.arange(N)[:, None] - np.arange(N))
WAVY = np.exp(-LAGS / 5) * np.cos(LAGS / 2)  # with negative entries, and no Markov chain's
FORMS = {"random": np.eye(N), "systematic": np.ones((N, N)), "err_corr_matrix": WAVY}


def component(form, sizes=SIZES, **more):
    stated = {"dim": "time", "form": form, "params": "R" if "matrix" in form else [], "units": []}
    attrs = {f"err_corr_1_{key}": value for key, value in stated.items()}
    return "time", sizes, {"units": "W m-2", "pdf_shape": "gaussian", **attrs, **more}


def dataset(matrix=WAVY, units="W m-2", **components):
    variables = {"E": ("time", VALUES.copy(), {"units": units, "unc_comps": list(components)})}
    variables |= {"R": (("time", "other"), matrix), **components}
    return xr.Dataset(variables, {"time": TIMES})


def run(data, equation="G = x", trials=1000, options=None, more=None, **x):
    stated = {
        "equations": [equation],
        "inputs": {"x": {"column": "E", **x}},
        "data": {"stamp": "start", **(options or {})},
        **(more or {}),
    }
    return mcunc.propagate(stated, data=data, trials=trials)


def total(result, name="G"):
    return result[name].totals["all"][0]


def summed(covariance):
    """In kWh/m², of half-hours in W/m²."""
    return np.sqrt(covariance.sum()) / 2000


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_shared_file(shared):
    right = json.loads((shared / "peers/right.json").read_text())["obsarray"]
    result = run(
        shared / "peers" / right["file"], trials=50_000, options={"stamp": None}, column="ghi"
    )
    found = total(result)
    assert found.gum.u * 1000 == pytest.approx(right["u"], rel=1e-9)
    parts = {row.source: row.contribution * 1000 for row in found.gum.budget}
    assert parts == pytest.approx(right["components"])
    assert result.to_xarray()["G_u_gum"].values == pytest.approx(right["u_of_each_record"])
    assert not result.warnings


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("unit", ["W m-2", "%", "mW m-2"])
def test_each_form_and_unit_gives_the_quadratic_form(form, unit):
    u = SIZES * {"W m-2": 1, "%": VALUES / 100, "mW m-2": 1e-3}[unit]
    found = total(run(dataset(u_a=component(form, units=unit)), unit="kW/m^2"))
    assert found.gum.u == pytest.approx(summed(np.outer(u, u) * FORMS[form]))


def test_draws_have_the_matrix_whatever_else_is_read():
    data, trials = dataset(u_a=component("err_corr_matrix")), 40_000
    result = run(data, trials=trials, more={"run": {"estimator": "plain"}})
    draws = result["G"].samples.transpose("time", ...).values
    assert np.corrcoef(draws) == near(WAVY, trials**-0.5)
    assert draws.std(axis=1) / SIZES == near(1, (2 * trials) ** -0.5)
    u = summed(np.outer(SIZES, SIZES) * WAVY)
    assert total(result).mc.u == near(u, u / np.sqrt(2 * trials))
    data["E"][3:6] = np.nan
    fewer = run(data, trials=333)["G"].samples.transpose("time", ...).values
    assert np.array_equal(fewer, np.delete(draws, [3, 4, 5], axis=0)[:, :333])


def test_a_matrix_follows_its_records_through_sorting_gaps_and_periods():
    data, order = dataset(u_a=component("err_corr_matrix")), np.arange(N)[::-1]
    data["E"].values = np.where(np.arange(N) == 2, np.nan, VALUES)
    result = run(data.isel(time=order, other=order), more={"totals": {"by": ["day"]}})
    covariance = np.outer(SIZES, SIZES) * WAVY
    for found, rows in zip(result["G"].totals["day"], ([0, 1, 3, 4, 5], range(6, N)), strict=True):
        assert found.gum.u == pytest.approx(summed(covariance[np.ix_(rows, rows)]))
        assert found.mc.interval == pytest.approx(
            found.gum.coverage_interval, abs=1e-3 * found.gum.u
        )


def test_a_file_as_punpy_writes_it(write):
    """One dimension twice, single precision, a bare name, and no variance in one record."""
    import netCDF4

    sizes = np.where(np.arange(N) == 4, 0, SIZES)
    dataset(u_a=component("err_corr_matrix", sizes)).drop_vars("R").to_netcdf("a.nc")
    shape = np.cos(np.arange(N)), np.sin(np.arange(N))
    matrix = sum(np.outer(x, x) for x in shape)  # of rank 2
    with netCDF4.Dataset("a.nc", "a") as file:
        file.createVariable("R", "f4", ("time", "time"))[:] = np.where(
            np.outer(sizes, sizes), matrix, np.nan
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = run("a.nc")
    assert total(result).gum.u == pytest.approx(summed(np.outer(sizes, sizes) * matrix), rel=1e-5)
    assert not result.warnings


def test_a_rounded_matrix_is_mended_with_a_word():
    smooth = np.exp(-((LAGS / 6) ** 2))
    result = run(dataset(smooth.round(2), u_a=component("err_corr_matrix")))
    assert total(result).gum.u == pytest.approx(summed(np.outer(SIZES, SIZES) * smooth), rel=3e-3)
    assert said(result, "not quite a correlation matrix")


def test_the_form_along_the_records_is_found_among_several():
    attrs = component("random")[2] | {"err_corr_1_dim": "band"}
    attrs |= {"err_corr_2_dim": ["time"], "err_corr_2_form": "systematic"}
    dims, both = ("band", "time"), np.ones((2, 1))
    variables = {
        "E": (dims, both * VALUES, {"units": "W m-2", "unc_comps": "u_a"}),
        "u_a": (dims, [SIZES, 2 * SIZES], attrs),
    }
    data = xr.Dataset(variables, {"time": TIMES, "band": [400, 500]})
    found = total(run(data, options={"select": {"band": "500"}}))
    assert found.gum.u == pytest.approx(2 * SIZES.sum() / 2000)


def test_conversions_of_the_column_carry_its_components():
    data = dataset(units="Wh m-2", u_a=component("systematic", units="Wh m-2"))
    for column, held in (("E", data), ("ghi", data.rename(E="ghi"))):
        assert total(run(held, column=column, unit="W/m^2")).gum.u == pytest.approx(
            SIZES.sum() / 1e3
        )
    warm = dataset(units="degC", u_a=component("random", units="K"))
    u = run(warm, unit="degF").to_xarray()["G_u_gum"].values
    assert u == pytest.approx(1.8 * SIZES)


def test_a_tophat_has_its_u_and_its_shape():
    result = run(dataset(u_a=component("systematic", pdf_shape="tophat")))
    found = total(result)
    assert found.gum.u == pytest.approx(SIZES.sum() / 2000)
    assert np.ptp(found.mc.interval) / 2 == pytest.approx(0.95 * 3**0.5 * found.gum.u, rel=1e-3)
    assert said(result, "punpy")


def test_two_inputs_of_one_column_share_its_errors():
    inputs = {"inputs": {"x": {"column": "E"}, "y": {"column": "E"}}}
    result = run(dataset(u_a=component("random")), "G = 3*x - y", more=inputs)
    assert result.to_xarray()["G_u_gum"].values == pytest.approx(2 * SIZES)


def test_a_scenarios_own_sources_add_or_replace():
    data, stated = dataset(u_a=component("systematic")), SIZES.sum() / 2000
    both = run(data, u=3)
    assert total(both).gum.u == pytest.approx(np.hypot(stated, 3 * N / 2000))
    assert said(both, "unc_comps = false")
    for result, u in (
        (run(data, name="u_a", u=3), 3 * N / 2000),
        (run(data, u="u_a"), stated),
        (run(data, u=3, options={"unc_comps": False}), 3 * N / 2000),
    ):
        assert (total(result).gum.u, result.warnings) == (pytest.approx(u), ())
        assert any(entry.use == "left out" and "u_a" in entry.name for entry in result.ledger)


def test_components_that_are_not_carried_are_named():
    data = dataset(u_a=component("random"))
    with refused("drops the uncertainty that the data file states"):
        run(data, more={"inputs": {"x": {"value": "2*E", "u": 1}}})
    with refused("u_a.*--no-unc-comps"):
        mcunc.station(data.rename(E="ghi"), "A", stamp="start", trials=1000)
    station = mcunc.station(data.rename(E="ghi"), "A", stamp="start", trials=1000, unc_comps=False)
    assert any(entry.use == "left out" and entry.name == "u_a" for entry in station.ledger)


def test_doubtful_components_are_warned_of():
    assert said(run(dataset(u_a=("time", SIZES, {}))), "taken as random")
    with refused("u_sys.*err_corr_1_form"):
        run(dataset(u_sys=("time", SIZES, {})))
    for mark in (np.nan, -999):
        result = run(dataset(u_a=component("systematic", np.where(VALUES > 600, mark, SIZES))))
        assert said(result, "no u_a in 4 records")
        assert total(result).valid == N - 4


def test_several_files(write):
    data = dataset(u_a=component("systematic"), u_b=component("err_corr_matrix"))
    for name, part in (("a.nc", slice(5)), ("b.nc", slice(5, None))):
        data.isel(time=part, other=part).to_netcdf(name)
    result, first = run(["b.nc", "a.nc"]), np.arange(N) < 5
    matrix = 1 + WAVY * (first[:, None] == first)
    assert total(result).gum.u == pytest.approx(summed(np.outer(SIZES, SIZES) * matrix))
    assert said(result, "independent from one file to the next")
    dataset(u_a=component("systematic")).isel(time=slice(5)).to_netcdf("a.nc")
    assert said(run(["a.nc", "b.nc"]), "a.nc does not state u_b")
    dataset().isel(time=slice(5)).to_netcdf("a.nc")
    with refused("a.nc states no uncertainty"):
        run(["a.nc", "b.nc"])
    dataset(u_a=component("random")).isel(time=slice(5)).to_netcdf("a.nc")
    with refused("differ in the distribution or the error correlation of E.u_a"):
        run(["a.nc", "b.nc"])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (dataset(u_a=component("ensemble")), 'form "ensemble"'),
        (dataset(u_a=component("random", units="V")), 'in "V"'),
        (dataset(u_a=component("random")).drop_vars("u_a"), "not in the file"),
        (dataset(WAVY[:, :5], u_a=component("err_corr_matrix")), "12 by 5"),
        (dataset(4 * WAVY, u_a=component("err_corr_matrix")), "not a correlation matrix"),
        (dataset(np.triu(WAVY), u_a=component("err_corr_matrix")), "not symmetric"),
        (dataset(np.where(LAGS, -0.5, 1), u_a=component("err_corr_matrix")), "contradict"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(data, words):
    with refused(f"u_a.*{words}.*unc_comps = false"):
        run(data)
    assert total(run(data, u=1, options={"unc_comps": False})).gum.u == pytest.approx(N / 2000)


def test_a_matrix_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_RECORDS", N - 1)
    with refused("limited to 11 records"):
        run(dataset(u_a=component("err_corr_matrix")))


EFFECTS = {
    "noise": "random",
    "dew": {"per": "day"},
    "drift": {"decay": "1 h"},
    "range": {"column": "a", "step": 300},
}
TWO_OUTPUTS = {
    "equations": ["G = a*k", "H = a/2"],
    "outputs": ["G", "H"],
    "data": {"stamp": "start"},
    "totals": {"by": ["day", "all"], "timezone": "UTC+01:00"},
    "inputs": {
        "k": {"value": 1.0, "u": 0.02},
        "a": {
            "column": "a",
            "unit": "W/m^2",
            "sources": [
                {"name": "gain", "u": "1%"},
                {"name": "zero", "distribution": "rectangular", "u": 5},
                *({"name": name, "u": 3, "effect": effect} for name, effect in EFFECTS.items()),
            ],
        },
    },
    "correlations": [{"between": ["k", "a.gain"], "r": -0.4}],
}


def covariance_of_g():
    def same(groups):
        return groups[:, None] == groups

    gains = 0.02**2 + 0.01**2 - 2 * 0.4 * 0.02 * 0.01
    between = np.eye(N) + same(np.arange(N) < 4) + np.exp(-LAGS / 2) + same(VALUES // 300)
    return gains * np.outer(VALUES, VALUES) + 25 + 9 * between


def written(path="first.nc"):
    data = pd.DataFrame({"a": VALUES}, TIMES.tz_localize("UTC"))
    mcunc.save(result := mcunc.propagate(TWO_OUTPUTS, data=data, trials=1000), path)
    return result


@pytest.mark.filterwarnings("ignore:Duplicate dimension", "ignore::FutureWarning")
def test_obsarray_finds_our_covariance(write):
    import obsarray  # noqa: F401

    written()
    stored = xr.load_dataset("first.nc")
    assert stored.unc["G"].total_err_cov_matrix().values == pytest.approx(covariance_of_g())
    released = ["systematic", "random", "per_day", "per_300_of_a"]
    merged = sum(stored[f"u_G_{name}"] ** 2 for name in [*released, "decay_1_h"])
    assert merged.values == pytest.approx(np.diag(covariance_of_g()))


@pytest.mark.filterwarnings("ignore:Duplicate dimension", "ignore::FutureWarning")
def test_with_too_many_records_for_a_matrix_obsarray_is_right_or_refuses(write, monkeypatch):
    import obsarray  # noqa: F401

    monkeypatch.setattr(limits, "MATRIX_RECORDS", N - 1)
    written()
    uncertainty = xr.load_dataset("first.nc").unc["G"]
    assert uncertainty.total_unc().values ** 2 == pytest.approx(np.diag(covariance_of_g()))
    with pytest.raises(KeyError, match="too_large_to_store"):
        uncertainty.total_err_cov_matrix()


def test_obsarray_takes_an_output_in_percent_for_percentage_points(write):
    import obsarray  # noqa: F401

    data = pd.DataFrame({"E": VALUES / 10}, TIMES.tz_localize("UTC"))
    mcunc.save(run(data, unit="%", u=2), "a.nc")
    assert xr.load_dataset("a.nc").unc["G"].total_unc().values == pytest.approx(2)
    assert run("a.nc", column="G").to_xarray()["G_u_gum"].values == pytest.approx(2)


@pytest.mark.parametrize("most", [limits.MATRIX_RECORDS, N - 1])
def test_our_result_is_the_input_of_a_further_scenario(write, monkeypatch, most):
    monkeypatch.setattr(limits, "MATRIX_RECORDS", most)
    first = written()
    inputs = {name.lower(): {"column": name, "unit": "W/m^2"} for name in "GH"}
    stated = {"equations": ["A = g", "B = g - 2*h"], "outputs": ["A", "B"], "inputs": inputs}
    stated["totals"] = {"timezone": "UTC"}  # whose days are not those of the dew
    second = mcunc.propagate(stated, data="first.nc", trials=1000)
    assert not second.warnings
    assert total(second, "A").gum.u == pytest.approx(summed(covariance_of_g()))
    assert total(second, "A").gum.u == pytest.approx(total(first).gum.u)
    assert total(second, "B").gum.u == pytest.approx(0.02 * VALUES.sum() / 2000)  # k's alone
    shapes = {row.source: row.distribution for row in total(second, "A").gum.budget}
    assert shapes["a.zero"] == "rectangular"
    mcunc.save(second, "second.nc")
    assert mcunc.propagate("second.nc").to_dict()["outputs"] == second.to_dict()["outputs"]


def two_days(path, totals=None, **more):
    """Of 100 W/m² by night too, in hours from local midnight at 105° W."""
    times = pd.date_range("2024-06-01 07:00", periods=48, freq="h", tz="UTC")
    more = {"totals": {"by": ["day"], **(totals or {})}, **more}
    frame = pd.DataFrame({"E": 100.0}, times)
    result = run(frame, options={"quality": "off"}, more=more, unit="W/m^2", u=2)
    mcunc.save(result, path)
    return result


def days(data, totals=None, **more):
    more = {"totals": {"by": ["day"], **(totals or {})}, **more}
    return run(data, options={"stamp": None, "quality": "off"}, more=more, column="G", unit="W/m^2")


def hours(result):
    return [round(day.gum.value * 10, 6) for day in result["G"].totals["day"]]


GOLDEN = {"latitude": 39.7, "longitude": -105.2}


@pytest.mark.parametrize(
    ("first", "second", "site", "right"),
    [
        ({}, {}, None, [24, 24]),  # these values go on at night
        ({"night": "skip"}, {}, None, [16, 16]),  # the sun is up from 4:35 to 19:20
        ({"night": "keep"}, {}, None, [24, 24]),
        ({"night": "keep"}, {}, GOLDEN, [24, 24]),
        ({"night": "keep", "timezone": "UTC+02:00"}, {}, None, [15, 24, 9]),
        ({"night": "keep"}, {"night": "skip"}, None, [16, 16]),
        ({"night": "keep"}, {"timezone": "UTC"}, None, [17, 24, 7]),
    ],
)
def test_a_further_scenario_inherits_what_it_does_not_state(write, first, second, site, right):
    two_days("a.nc", first, site=GOLDEN)
    result = days("a.nc", second, **({"site": site} if site else {}))
    assert hours(result) == right
    assert any("settings are taken from that file" in note for note in result.records.notes)
    mcunc.save(result, "b.nc")
    again = mcunc.propagate("b.nc")
    assert hours(again) == hours(days("b.nc")) == hours(days(xr.load_dataset("b.nc"))) == right
    assert not any("settings are taken from that file" in note for note in again.records.notes)


def test_a_result_with_no_site_leaves_the_days_to_one_that_is_given(write):
    two_days("a.nc")
    assert hours(days("a.nc")) == [17, 24, 7]
    assert hours(days("a.nc", site=GOLDEN)) == [24, 24]


def test_a_result_that_carries_no_scenario_says_so(write):
    summaries = two_days("a.nc", site=GOLDEN).to_xarray()
    assert any("carries no scenario" in note for note in run(summaries, column="G").records.notes)


def test_results_that_differ_in_their_rules_are_warned_of(write):
    two_days("a.nc", {"night": "keep"}, site=GOLDEN)
    two_days("b.nc", site=GOLDEN)
    assert said(days(["a.nc", "b.nc"]), 'differ in "night"')


@pytest.mark.parametrize("is_group", [True, False])
def test_dependent_errors_stay_one_term_in_the_degrees_of_freedom(write, is_group):
    inputs = {name: {"value": 1, "u": 0.1, "dof": 4} for name in "ab"}
    more = {"inputs": {"x": {"column": "E"}, **inputs}}
    more["correlations"] = [{"between": ["a", "b"], "r": 0.3}]
    more["groups"] = [{"members": ["a", "b"], "dof": 4}] * is_group
    result = run(pd.DataFrame({"E": VALUES}, TIMES.tz_localize("UTC")), "G = x*a*b", more=more)
    first = total(result)
    for path in ("a.nc", "b.nc"):
        mcunc.save(result, path)
        result = run(path, column="G", trials=20_000)
        assert (total(result).gum.u, total(result).gum.dof) == pytest.approx((first.gum.u, 4))
    if is_group:  # a t with 4 degrees of freedom
        low, high = total(result).mc.interval
        assert (high - low) / 2 / first.gum.u == near(2.776, 0.031)
        assert not any("uses a normal distribution" in warning for warning in result.warnings)
    assert mcunc.propagate("b.nc")["G"].totals["all"][0].gum.dof == pytest.approx(4)


def test_identical_duplicates_with_a_matrix_count_once(write):
    data, covariance = dataset(u_a=component("err_corr_matrix")), np.outer(SIZES, SIZES) * WAVY
    rows = [*range(N), 3, 4]
    found = total(result := run(data.isel(time=rows, other=rows)))
    assert (found.gum.value, found.gum.u) == pytest.approx(
        (VALUES.sum() / 2000, summed(covariance))
    )
    assert not said(result, "disagree")
    data.isel(time=slice(5, N), other=slice(5, N)).to_netcdf("b.nc")
    data["E"][7] = np.nan  # so the second file's record stands, with its own row
    data.isel(time=slice(8), other=slice(8)).to_netcdf("a.nc")
    found = total(run(["a.nc", "b.nc"]))
    u = np.hypot(summed(covariance[:7, :7]), summed(covariance[7:, 7:]))
    assert (found.gum.value, found.gum.u) == pytest.approx((VALUES.sum() / 2000, u))
    data["E"][6] += 1
    data.isel(time=slice(8), other=slice(8)).to_netcdf("a.nc")
    assert said(run(["a.nc", "b.nc"]), "repeated rows disagree")


def test_results_share_the_errors_of_a_chained_file_alone(write):
    write("cal.toml", 'equations = ["c = x"]\ninputs.x = { value = 1, u = 0.02 }')
    data = pd.DataFrame({"E": VALUES}, TIMES.tz_localize("UTC"))
    for name in "AB":
        inputs = {"x": {"column": "E", "u": 3}, "c": {"from": "cal.toml"}}
        mcunc.save(run(data, f"{name} = c*x", more={"inputs": inputs}), f"{name}.nc")
    inputs = {"inputs": {"a": {"column": "A"}, "b": {"column": "B"}}}
    result = run(["A.nc", "B.nc"], "G = a - b", more=inputs)
    assert result.to_xarray()["G_u_gum"].values == pytest.approx(3 * 2**0.5)


def test_results_of_an_edited_scenario_still_share_their_systematic_errors(write):
    data = pd.DataFrame({"E": VALUES}, TIMES.tz_localize("UTC"))
    mcunc.save(run(data[:5], unit="W/m^2", u=3), "a.nc")
    mcunc.save(run(data[5:], unit="W/m^2", u=4), "b.nc")
    result = run(["a.nc", "b.nc"], column="G")
    assert total(result).gum.u == pytest.approx((5 * 3 + 7 * 4) / 2000)
    assert said(result, "from different scenarios")


def test_an_equation_on_totals_takes_a_matrix():
    more = {"totals": {"equations": ["level = mean(G)"]}}
    result = run(dataset(u_a=component("err_corr_matrix")), trials=20_000, more=more, unit="W/m^2")
    found, u = total(result, "level"), np.sqrt(SIZES @ WAVY @ SIZES) / N
    assert (found.gum.u, found.mc.u) == (pytest.approx(u), near(u, u / 200))


def test_a_result_keeps_its_datas_components(write):
    parts = {f"u_{form}": component(form, units="%") for form in FORMS}
    dataset(WAVY.round(1) * 0.5 + np.eye(N) * 0.5, **parts).to_netcdf("a.nc")
    result = run("a.nc", "E = 2*x")
    for name in ("r.nc", "r.json"):
        mcunc.save(result, name)
        assert mcunc.propagate(name).to_dict()["outputs"] == result.to_dict()["outputs"]
    further = run("r.nc", options={"stamp": None})
    assert total(further).gum.u == pytest.approx(total(result, "E").gum.u)


def test_a_released_result_is_an_input_too():
    path = ROOT / "tests/format-1/series.nc"
    stored, result = xr.load_dataset(path), run(path, options={"stamp": None}, column="G")
    assert result.to_xarray()["G_u_gum"].values == pytest.approx(
        stored["G_u_gum"].values, nan_ok=True
    )
    assert said(result, "An earlier mcunc merged")


def test_studies_and_fits_take_the_components():
    data = dataset(u_a=component("err_corr_matrix"), u_b=component("systematic", 0 * SIZES + 4))
    scenario = replace(run(data).scenario, title="again")
    study = mcunc.shapes(scenario, trials=2000)
    assert study.sizes["case"] > 1
    data["z"] = "time", VALUES / 2 + 1e-9 * np.cos(np.arange(N))
    fit = mcunc.fit(data, "E = a + b*z", trials=20_000)
    weights = np.linalg.pinv(np.column_stack([np.ones(N), VALUES / 2]))[0]
    u = np.sqrt(weights @ (np.outer(SIZES, SIZES) * WAVY + 16) @ weights)
    assert (fit["a"].gum.u, fit["a"].mc.u) == (pytest.approx(u), near(u, u / 200))
