"""A program that follows a release's manual keeps working, and the files that it stored open."""

import json
import tomllib
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mcunc
from tests.helpers import ROOT
from tests.release import survey

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")]
STORED = ROOT / "tests" / "format-1"
LAST_BITS = 1e-9  # another processor may round them differently


def released(part):
    return [entry for release in RELEASES for entry in release[part].items()]


def test_the_public_names_take_the_documented_arguments():
    now = survey.arguments()
    for name, taken in released("arguments"):
        assert now[name]["positional"][: len(taken["positional"])] == taken["positional"], name
        assert set(taken["keywords"]) - set(now[name]["keywords"]) == set(), name


def test_the_commands_take_the_documented_flags():
    now = survey.flags()
    assert [(c, x) for c, flags in released("flags") for x in flags if x not in now[c]] == []


def lacking(thing, names):
    """Return those of the attributes, written like "mc.error.u", that `thing` does not have."""

    def has(name):
        try:
            attrgetter(name)(thing)
        except AttributeError:
            return False
        return True

    return [name for name in names.split() if not has(name)]


def test_the_results_have_the_documented_attributes():
    result = mcunc.propagate(tomllib.loads(survey.TWO_OUTPUTS), trials=2000)
    fit = mcunc.fit("example:thermometer", "b = y1 + y2*(t - 20)", trials=2000)
    station = mcunc.station("example:station-day", "A", trials=2000)
    target = mcunc.target("calibration-needed", "3.3%", trials=2000)
    output = result["a"]
    documented = [
        *(
            (one, "warnings to_dict to_xarray plot trials")
            for one in (result, fit, station, target)
        ),
        (output, "samples"),
        (output.gum, "value u dof k U low high u_second_order u_type_a u_type_b"),
        (output.gum.budget[0], "input source distribution u sensitivity contribution share"),
        (output.gum.budget[0], "share_of_sum type dof unit value effect"),
        (output.mc, "mean u median skewness excess_kurtosis symmetric shortest interval failed"),
        (output.mc, "trials settled error.mean error.u error.low error.high"),
        (output.mc.estimator, "low high moments trials fallback"),
        (output.validation, "digits delta linear d_low d_high verdict reason true_coverage"),
        (output.validation, "true_coverage_error right_k departure"),
        (fit, "correlation dof residuals"),
        (fit.coefficients["y2"], "u"),
        (station["GHI"], "samples"),
        (station["GHI"].totals["all"][0], "gum.value mc.symmetric missing"),
        (target["G"].required[0], "label input source u u_linear u_mc floor_linear floor_mc"),
        (mcunc.check("budget-sheet").ledger[0], "name u use"),
        (mcunc.check("example:station-day"), "columns"),
    ]
    assert [name for thing, names in documented for name in lacking(thing, names)] == []


@pytest.mark.parametrize(("line", "forms"), released("written"), ids=lambda x: str(x)[:12])
def test_files_keep_their_documented_keys_and_columns(line, forms):
    now = survey.written(line)
    assert [(form, x) for form, names in forms.items() for x in names if x not in now[form]] == []
    if line == "run station-series":  # the one order of columns that the manual states
        endings = ("", "_u_gum", "_mean", "_u", "_low", "_high", "_verdict")
        assert now["csv"][:8] == ["time", *(now["csv"][1] + ending for ending in endings)]


def figures(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from figures(item, f"{path}/{key}")
    elif isinstance(value, float | int):
        yield path, value


def test_a_stored_json_result_repeats_every_figure():
    stored = dict(figures(json.loads((STORED / "reading.json").read_text())["outputs"]))
    now = dict(figures(mcunc.propagate(STORED / "reading.json").to_dict()["outputs"]))
    assert len(stored) > 40
    assert {key: now[key] for key in stored} == pytest.approx(stored, rel=LAST_BITS)


@pytest.mark.parametrize("name", ["reading.nc", "series.nc"])
def test_a_stored_netcdf_result_repeats_every_figure(name, tmp_path):
    mcunc.save(mcunc.propagate(STORED / name), tmp_path / name)
    with xr.open_dataset(STORED / name) as stored, xr.open_dataset(tmp_path / name) as now:
        numbers = [key for key in stored.data_vars if stored[key].dtype.kind in "fi"]
        assert len(numbers) > 10
        for key in numbers:
            np.testing.assert_allclose(now[key], stored[key], rtol=LAST_BITS, err_msg=key)


@pytest.mark.parametrize(
    ("name", "output", "u"), [("scenario.toml", "G", 4.39619), ("fit.toml", "y2", 0.000667939)]
)
def test_a_stored_scenario_opens(name, output, u):
    result = mcunc.propagate(STORED / name, trials=1000)
    assert (result[output].gum.u, result.warnings) == (pytest.approx(u, rel=1e-5), ())


def test_a_stored_calibration_can_be_chained_to():
    r = {"from": str(STORED / "calibration.toml"), "output": "R_z", "given": {"Z": 45, "Az": 100}}
    result = mcunc.propagate(mcunc.builtin("pyranometer", V=8500, R=r), trials=1000)
    assert (result["G"].gum.value, result.warnings) == (pytest.approx(1000, abs=0.5), ())
