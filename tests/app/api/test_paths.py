"""What is saved or shown names no folder that it does not need, and still runs again."""

import hashlib
import json
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest

import mcunc
from mcunc.io.paths import shipped
from mcunc.io.scenarios import scenario_text
from tests.helpers import refused

GAIN = 'equations = ["g = x"]\ninputs.x = { value = 2, u = 0.01 }\n'
SERIES = """
equations = ["y = g*a"]
inputs = { g = { from = "gain.toml" }, a = { column = "a", u = 1 } }
data = { files = "rows.csv", time = false }
run = { trials = 200 }
"""


@pytest.fixture
def customer(write):
    """A folder with a confidential name, and a series in it whose total is 2 × (1 + 2)."""
    write("acme/gain.toml", GAIN)
    write("acme/rows.csv", "a\n1\n2\n")
    return write("acme/series.toml", SERIES).parent


def total(result):
    return result["y"].totals["all"][0].gum.value


@pytest.mark.parametrize(
    "line",
    [
        "run {0}/series.toml",
        "station {0}/station-day.csv --class A --dni none --dhi none",
        "fit {0}/thermometer.csv b=y1+y2*t --instruments {0}/instruments.toml",
        "mismatch {0}/photodiode-response.csv direct",
        "calibrate {0}/calibration-day.csv --signal V",
    ],
    ids=lambda line: line.split()[0],
)
def test_nothing_that_is_printed_or_saved_beside_the_data_names_a_folder(line, customer, command):
    for name in ("station-day", "thermometer", "photodiode-response", "calibration-day"):
        shutil.copy(shipped()[name], customer)
    (customer / "instruments.toml").write_text("inputs.t = { u = 0.01 }")
    files = [customer / f"result.{suffix}" for suffix in ("json", "nc", "csv", "toml")]
    words = [word.format(customer) for word in line.split()]
    status, *printed = command(*words, "--trials=200", "--json", *(f"--out={x}" for x in files))
    assert status == 0 and "acme" not in "".join(printed)
    assert [file.name for file in files if b"acme" in file.read_bytes()] == []


def test_a_report_and_a_file_that_holds_its_data_name_no_folder_wherever_they_are(customer):
    result = mcunc.propagate(customer / "series.toml")
    assert "acme" not in f"{result} {result.to_dict()} {result.to_xarray().attrs}"
    for name in ("r.html", "r.nc"):
        mcunc.save(result, name)
        assert b"acme" not in Path(name).read_bytes()


@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_a_saved_file_moves_with_its_data_and_runs_from_any_folder(suffix, customer, tmp_path):
    (tmp_path / "one/results").mkdir(parents=True)
    customer = customer.rename(tmp_path / "one/data")
    mcunc.save(mcunc.propagate(customer / "series.toml"), f"one/results/r.{suffix}")
    assert "../data/rows.csv" in Path(f"one/results/r.{suffix}").read_text()
    Path("one").rename("two")
    with chdir("two"):
        assert total(mcunc.propagate(f"results/r.{suffix}")) == pytest.approx(6)


def test_the_working_folder_may_change_between_running_and_saving(customer):
    shutil.copy(shipped()["station-day"], customer)
    with chdir(customer):
        series = mcunc.propagate("series.toml", data="r*.csv")
        station = mcunc.station("station-day.csv", "A", trials=200)
    for result, name in ((series, "acme/r*.csv"), (station, "acme/station-day.csv")):
        mcunc.save(result, "r.toml")
        assert tomllib.loads(Path("r.toml").read_text("utf-8"))["data"]["files"] == [name]


def test_a_relative_path_is_right_from_a_linked_folder(customer, tmp_path):
    (tmp_path / "far/away").mkdir(parents=True)
    Path("link").symlink_to(tmp_path / "far/away")
    mcunc.save(mcunc.propagate(customer / "series.toml"), "link/r.json")
    assert total(mcunc.propagate("link/r.json")) == pytest.approx(6)


def test_a_path_through_the_root_or_into_the_home_folder_is_dropped(customer, monkeypatch):
    def stored(folder):
        scenario = mcunc.load(customer / "series.toml")
        return tomllib.loads(scenario_text(scenario, folder))["data"]["files"]

    assert stored(customer.parent) == ["acme/rows.csv"]
    assert stored(Path(customer.anchor, "elsewhere")) == ["rows.csv"]
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(customer))
    assert stored(customer.parent) == ["rows.csv"]
    assert stored(customer / "results") == ["../rows.csv"]


def test_a_shipped_file_is_named_as_an_example():
    stored = tomllib.loads(scenario_text(mcunc.load("station-series"), Path()))
    assert stored["data"]["files"] == ["example:station-day"]


def test_the_report_has_the_checksum_of_a_file_of_samples(write):
    samples = write("x.csv", "x\n" + "".join(f"{n / 7}\n" for n in range(200)))
    scenario = write("s.toml", 'equations = ["y = x"]\ninputs.x.samples = "x.csv"\n')
    checksums = mcunc.propagate(scenario, trials=1000).document().checksums
    assert checksums["x.csv"] == hashlib.sha256(samples.read_bytes()).hexdigest()
    assert set(checksums) == {"s.toml", "x.csv"}


def test_two_files_of_one_name_are_never_taken_for_one(customer, write, as_json):
    other = write("other/rows.csv", "a\n5\n")
    printed = as_json("run", customer / "series.toml", "--data", customer / "rows.csv", other)
    assert list(printed["checksums"]) == ["rows.csv", "rows.csv (2)"]
    with refused(r"rows.csv \(2\): no such file.* --data"):
        mcunc.propagate(write("acme/r.json", json.dumps(printed)))


def test_a_result_says_when_it_finds_other_data(customer, write):
    mcunc.save(mcunc.propagate(customer / "series.toml"), "r.json")
    assert mcunc.load("r.json").warnings == ()
    write("acme/rows.csv", "a\n1\n3\n")
    assert "checksums differ" in " ".join(mcunc.propagate("r.json").warnings)


def test_a_stored_result_with_an_absolute_path_still_runs(customer, write, as_json):
    printed = as_json("run", customer / "series.toml")
    absolute = (customer / "rows.csv").as_posix()
    printed["scenario"] = printed["scenario"].replace("rows.csv", absolute)
    printed["checksums"] = {absolute: printed["checksums"]["rows.csv"]}
    result = mcunc.propagate(write("old/r.json", json.dumps(printed)))
    assert total(result) == pytest.approx(6) and "checksums" not in " ".join(result.warnings)
