"""Networks of synthetic stations."""

import hashlib
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from mcunc.model.scenario.settings import Settings
from mcunc.procedures.stations import network as tasks
from mcunc.procedures.stations.mean import network_means
from tests.helpers import ROOT, Z95, near, refused
from tests.procedures.stations.skies import GHI, sound
from validation import synthetic

STATED = {"timezone": "UTC", "stamp": "start", "quality": "off", "trials": 1000}
# A pyrheliometer of class A at 1000 W/m²: the half-widths of its rectangular sources, in W/m².
HALF_WIDTHS = np.array([2, 5, 2, 2, 5, 2, 1])
R = """equations = "R = r"
identity = "{}"
outputs.R.unit = "uV/(W/m^2)"
inputs.r = {{ value = 8, unit = "uV/(W/m^2)", sources = [{}] }}
"""


def constant(write, name, value=1000, heading="DNI [W/m2]", start="2024-06-01", hours=10):
    times = pd.date_range(start, periods=hours, freq="h")
    return write(name, pd.DataFrame({"time": times, heading: value}).to_csv(index=False))


@pytest.fixture
def four(write):
    """Four stations, each with 10 kWh/m² of DNI."""
    return {"station": list("abcd"), "files": [constant(write, f"{x}.csv").name for x in "abcd"]}


def run(table, **options):
    return mcunc.network(table, "A", **{**STATED, **options})


@pytest.mark.parametrize(
    ("shared", "sampling"),
    [
        ([], {}),
        (["calibration"], {}),
        ([], {"estimator": "plain"}),
        (["DNI.calibration"], {"estimator": "plain"}),
        (["calibration"], {"sampler": "sobol"}),
    ],
)
def test_the_mean_has_the_variance_of_the_closed_form(four, shared, sampling):
    trials = 20_000 if sampling else 1000
    network = run(four, dni={"calibration": "4%"}, shared=shared, trials=trials, **sampling)
    calibration, others = 0.2**2, np.sum((HALF_WIDTHS / 100) ** 2) / 3
    u = math.sqrt(calibration / (1 if shared else 4) + others / 4)
    assert network["DNI_all_u_gum"].values == pytest.approx([math.sqrt(calibration + others)] * 4)
    assert (network["DNI_all_network"], network["DNI_all_network_u_gum"]) == pytest.approx((10, u))
    # Sampling gives u to u/√(2M), and an endpoint to 2.7 u/√M. The control variate is exact here,
    # and the rectangles move an endpoint from the normal's by under 1e-4 u.
    errors = (
        (u / math.sqrt(2 * trials), 2.7 * u / math.sqrt(trials)) if sampling else (2e-5 * u,) * 2
    )
    assert float(network["DNI_all_network_u"]) == near(u, errors[0])
    assert float(network["DNI_all_network_low"]) == near(10 - Z95 * u, errors[1])
    assert float(network["DNI_all_network_high"]) == near(10 + Z95 * u, errors[1])
    assert sampling or network["DNI_all_network_verdict"] == "validated"


def calibrated(write, files, sources, **options):
    """Return a network of two stations that each measure 8000 µV for ten hours."""
    for name in set(files):
        write(name, R.format(name, sources))
    signal = constant(write, "signal.csv", 8000, "DNI [uV]").name
    return run({"station": ["a", "b"], "files": [signal] * 2, "dni-calibration": files}, **options)


@pytest.mark.parametrize(
    ("files", "shared", "variance"),
    [
        (["a.toml", "b.toml"], [], (9 + 16) / 2),
        (["a.toml", "b.toml"], ["reference"], 9 + 16 / 2),
        (["a.toml", "a.toml"], [], 9 + 16),
    ],
)
def test_calibrations_share_a_declared_reference_or_their_file(write, files, shared, variance):
    sources = '{ name = "reference", u = "0.3%" }, { name = "scatter", u = "0.4%" }'
    network = calibrated(write, files, sources, shared=shared)
    u = math.sqrt(variance / 1e4 + np.sum((HALF_WIDTHS / 100) ** 2) / 3 / 2)
    assert float(network["DNI_all_network_u_gum"]) == pytest.approx(u)
    assert float(network["DNI_all_network_u"]) == pytest.approx(u, rel=2e-3)


def test_a_mean_that_is_not_linear_is_not_validated(write):
    """With one R, the mean is 10/(1 + e), whose quantiles follow from those of e."""
    source = '{ name = "reference", distribution = "rectangular", half_width = "50%" }'
    network = calibrated(write, ["a.toml", "b.toml"], source, shared=["reference"], trials=10_000)
    # The class's sources, with u = 0.03 kWh/m², blur the endpoints by less than this.
    assert float(network["DNI_all_network_low"]) == pytest.approx(10 / 1.475, abs=0.04)
    assert float(network["DNI_all_network_high"]) == pytest.approx(10 / 0.525, abs=0.04)
    assert network["DNI_all_network_verdict"] == "not validated"


def test_each_station_has_the_totals_that_station_gives(write):
    frames = {"north": sound(3, 30, seed=1), "south": sound(2, 30, seed=5)[[GHI]]}
    frames["north"].iloc[70:74] = np.nan
    for name, frame in frames.items():
        write(f"data/{name}.csv", synthetic.as_text("days", frame))
    write("data/t.csv", "station,files,class,owner\nnorth,nor*.csv,B,us\nsouth,south.csv,,them\n")
    with pytest.warns(mcunc.UncertaintyWarning, match="cover different periods"):
        network = mcunc.network("data/t.csv", "A", trials=1000)
    for name, grade in (("north", "B"), ("south", "A")):
        alone = mcunc.station(f"data/{name}.csv", grade, trials=1000)["GHI"].totals
        ours = network.sel(station=name)
        days = [total.mc.interval[0] for total in alone["day"]]
        assert ours["GHI_day_low"].dropna("day").values.tolist() == days
        assert ours["GHI_all_u"] == alone["all"][0].mc.u
    assert network["owner"].values.tolist() == ["us", "them"]
    assert network["DNI_all"].isnull().values.tolist() == [False, True]
    assert "GHI_all_network" not in network
    # The mean of one station is that station, with the errors of its filled gap.
    north = network.sel(station="north")
    assert north["DNI_all_filled"] == 4 and north["DNI_all_network_stations"] == 1
    assert float(north["DNI_all_network_u_gum"]) == pytest.approx(float(north["DNI_all_u_gum"]))


def test_only_a_month_that_every_station_covers_has_a_mean(write):
    constant(write, "a.csv", 100, hours=61 * 24)
    constant(write, "b.csv", 300, hours=40 * 24)
    with pytest.warns(mcunc.UncertaintyWarning, match="cover different periods"):
        network = run({"station": ["a", "b"], "files": ["a.csv", "b.csv"]}, by=["month"])
    np.testing.assert_allclose(network["DNI_month_network"], [0.2 * 30 * 24, np.nan])


def test_a_percentage_may_have_a_decimal_comma(four):
    network = run(four | {"dni-calibration": ["1,5%", "1,5 %", "1.5%", "1.5 %"]})
    u = math.sqrt(0.075**2 + np.sum((HALF_WIDTHS / 100) ** 2) / 3)
    assert network["DNI_all_u_gum"].values == pytest.approx([u] * 4)


def test_the_order_of_the_rows_changes_no_number(four):
    four["class"] = list("ABCA")
    backwards = run({key: cells[::-1] for key, cells in four.items()})
    xr.testing.assert_equal(backwards.sortby("station"), run(four))


def test_a_failed_station_has_its_reason_and_the_rest_go_on(four, write, command):
    write("b.csv", "nothing\n")
    rows = "a,a.csv,A\nb,b.csv,A\nc,c.csv,Q\nd,d.csv,A\ne,absent.csv,A\nf,,A\n"
    write("t.csv", f"station,files,class\n{rows}")
    flags = [word for key, value in STATED.items() for word in (f"--{key}", value)]
    status, output, messages = command("network", "t.csv", "--out", "n.nc", *flags)
    assert (
        status,
        messages.count(" failed, and is left out of the means"),
        output.count("failed"),
    ) == (
        2,
        4,
        4,
    )
    network = xr.load_dataset("n.nc")
    assert network["DNI_all"].notnull().values.tolist() == [True, False, False, True, False, False]
    assert "no such file" in network["reason"].sel(station="e").item()
    assert str(Path.cwd()) not in f"{messages} {network['reason'].values} {network.attrs}"
    assert network["DNI_all_network_stations"] == 2
    assert len(list(Path("n.stations").iterdir())) == 2


@pytest.fixture
def evaluated(monkeypatch):
    """The names of the stations that are evaluated, and not taken from their files."""
    names, summarise = [], tasks.summarise_station

    def counting(member, *others):
        names.append(member.name)
        return summarise(member, *others)

    monkeypatch.setattr(tasks, "summarise_station", counting)
    return names


def test_an_interrupted_run_goes_on(four, evaluated, monkeypatch):
    whole, summarise = run(four), tasks.summarise_station

    def interrupted(*arguments):
        if len(evaluated) == 6:
            raise KeyboardInterrupt
        return summarise(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tasks, "summarise_station", interrupted)
        run(four, keep="kept", workers=1)
    xr.testing.assert_identical(run(four, keep="kept"), whole)
    assert sorted(evaluated[4:]) == list("abcd")


def test_the_report_has_the_checksum_of_a_calibration_file(write):
    write("r.toml", R.format("r", '{ name = "x", u = "1%" }'))
    constant(write, "a.csv", 8000, "DNI [uV]")
    mcunc.save(run({"station": ["a"], "files": ["a.csv"], "dni_calibration": ["r.toml"]}), "n.html")
    checksum = hashlib.sha256(Path("r.toml").read_bytes()).hexdigest()
    assert checksum in Path("n.html").read_text(encoding="utf-8")


def test_no_stale_or_damaged_summary_is_used(write, evaluated):
    table = {"station": ["../a"], "files": ["*.csv"], "dni_calibration": ["r.toml"]}
    write("r.toml", R.format("r", '{ name = "x", u = "1%" }'))
    constant(write, "a.csv", 8000, "DNI [uV]")

    def is_evaluated(**options):
        evaluated.clear()
        run(table, keep="kept", **options)
        return bool(evaluated)

    assert is_evaluated() and not is_evaluated(workers=1)
    (summary,) = Path("kept").iterdir()
    summary.write_bytes(summary.read_bytes()[:-9])
    assert is_evaluated() and not is_evaluated()
    for change in ({"seed": 1}, {"shared": ["x"]}, {"stamp": "end"}, {"dni": {"class": "B"}}):
        assert is_evaluated(**change), change
    constant(write, "a.csv", 8001, "DNI [uV]")
    assert is_evaluated()
    constant(write, "b.csv", 8000, "DNI [uV]", start="2024-06-01 10:00")
    assert is_evaluated()
    write("r.toml", R.format("r", '{ name = "x", u = "2%" }'))
    assert is_evaluated() and not is_evaluated()


def test_a_stored_summary_opens():
    """The file is of station a in `four`, with a calibration of 4 %."""
    summary = tasks.read_summary(Path(__file__).with_name("network-station-1.json"))
    (mean,) = network_means("DNI", {"a": summary["parts"]["DNI"]}, Settings())
    u = math.sqrt(0.2**2 + np.sum((HALF_WIDTHS / 100) ** 2) / 3)
    assert (mean.gum.value, mean.gum.u, mean.mc.u) == pytest.approx((10, u, u), rel=1e-4)
    assert summary["totals"]["DNI"]["all"]["variables"]["_u_gum"][0] == pytest.approx([u])


@pytest.mark.parametrize("grade", ["A", "no class"])
def test_no_output_replaces_a_stations_data(four, write, command, grade):
    write("t.csv", f"station,files,dni-class,fill\na,a.csv,A,no\nb,b.csv,A,{grade}\n")
    before = Path("b.csv").read_bytes()
    status, _, message = command("network", "t.csv", "--out", "b.csv")
    assert status == 2 and "would be overwritten" in message
    assert Path("b.csv").read_bytes() == before


@pytest.mark.parametrize(
    "columns",
    [
        'site,exclude,unit\n{},"39.74,-105.18,1829","DNI=2024-06-20T10:00..12:00",GHI=W/m2',
        "Lat;Lon;Elevation;exclude\n{};39,74;-105,18;1829;DNI=2024-06-20T10:00..12:00",
    ],
)
def test_cells_state_what_the_flags_do(write, as_json, columns):
    shutil.copy(ROOT / "scenarios" / "data" / "station-day.csv", "day.csv")
    mark = ";" if ";" in columns else ","
    write("t.csv", f"station{mark}files{mark}" + columns.format(f"a{mark}day.csv"))
    common = ["--class", "A", "--trials", "200", "--exclude", "GHI=2024-06-20T13:00..14:00"]
    totals = as_json("network", "t.csv", *common)["stations"]["a"]["totals"]
    own = ["--exclude", "DNI=2024-06-20T10:00..12:00", "--site", "39.74,-105.18,1829"]
    for name, output in as_json("station", "day.csv", *common, *own)["outputs"].items():
        assert totals[f"{name}_all"] == [output["totals"]["all"][0]["gum"]["value"]]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"clas": list("AAAA")}, {}, 'is like "class"'),
        ({"calibration": ["1%"] * 4}, {}, 'is like "..._calibration"'),
        ({"seed": [1, 2, 3, 4]}, {}, "an option of the whole run"),
        ({"station": list("aabc")}, {}, '"a" has 2 rows'),
        ({"latitude": [40] * 4}, {}, "no station can be evaluated.*both the latitude and"),
        ({}, {"shared": ["calibraton"]}, 'did you mean "calibration"'),
        ({}, {"clas": "A"}, 'unknown key "clas"'),
    ],
)
def test_refusals(four, columns, options, message):
    with refused(message):
        run(four | columns, **options)


def test_a_shared_source_that_some_stations_lack_gets_a_warning(four, write):
    write("r.toml", R.format("r", '{ name = "x", u = "1%" }'))
    constant(write, "d.csv", 8000, "DNI [uV]")
    with pytest.warns(mcunc.UncertaintyWarning, match='DNI has no source "calibration" at d,'):
        run(four | {"dni_calibration": ["", "", "", "r.toml"]}, shared=["calibration"])


def test_a_source_with_two_distributions_cannot_be_shared(write):
    write("a.toml", R.format("a", '{ name = "x", u = "1%" }'))
    write("b.toml", R.format("b", '{ name = "x", u = "1%", distribution = "rectangular" }'))
    signal = constant(write, "signal.csv", 8000, "DNI [uV]").name
    table = {"station": ["a", "b"], "files": [signal] * 2, "dni_calibration": ["a.toml", "b.toml"]}
    with refused("one distribution at a and another at b"):
        run(table, shared=["x"])


def test_the_dataset_can_be_plotted_and_saved_without_a_station_that_failed(four, tmp_path):
    four["files"][1] = "absent.csv"
    network = run(four)
    for chosen, names in ((network, ["a", "c", "d"]), (network.sel(station="c"), ["c"])):
        (axes,) = mcunc.plot(chosen).axes
        assert [text.get_text() for text in axes.get_yticklabels()] == names
        assert axes.lines[-1].get_xdata() == pytest.approx([10] * len(names))
    mcunc.save(network, tmp_path / "totals.csv")
    saved = pd.read_csv(tmp_path / "totals.csv")["DNI_all"]
    assert saved.tolist() == pytest.approx([10, math.nan, 10, 10], nan_ok=True)


@pytest.mark.parametrize(
    "place", [{"lat": "39,74", "lon": "-1,829", "elevation": "1,829"}, {"site": "40; -105; 1,829"}]
)
def test_an_elevation_with_an_ambiguous_comma_is_refused(four, place):
    with refused("elevation .1,829. may have a decimal comma .* Write 1829 or 1.829"):
        run(four | place)
