"""A program written against a release keeps working, and what it stored repeats its figures."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mcunc
from tests.helpers import ROOT
from tests.release import survey

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")]
STORED = ROOT / "tests" / "format-1"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
NAMED = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
LAST_BITS = 1e-9  # another processor may round them differently


def released(part):
    return [entry for release in RELEASES for entry in release[part].items()]


def test_every_released_call_still_binds_to_the_same_arguments():
    for name, parameters in released("signatures"):
        assert name in mcunc.__all__ and getattr(mcunc, name)
        if not parameters:
            continue
        now = inspect.signature(getattr(mcunc, name))
        in_order = [own for own, kind, _ in parameters if kind in POSITIONAL]
        by_name = {
            own: own for own, kind, _ in parameters if "KEYWORD" in kind and "VAR" not in kind
        }
        assert list(now.bind_partial(*in_order).arguments) == in_order, name
        assert now.bind_partial(**by_name).arguments == by_name, name
        needed = {p.name for p in now.parameters.values() if p.default is p.empty}
        assert needed <= {own for own, _, default in parameters if default is None}, name
        for own, _, default in parameters:
            assert default is None or repr(now.parameters[own].default) == default, (name, own)


def test_every_released_option_is_still_taken():
    now = survey.keywords()
    assert {name: set(keys) - set(now[name]) for name, keys in released("keywords")} == {
        name: set() for name, _ in released("keywords")
    }


@pytest.mark.parametrize("part", ["flags", "attributes"])
def test_nothing_released_is_gone(part):
    now = getattr(survey, part)()
    assert [(n, x) for n, names in released(part) for x in names if x not in now[n]] == []


@pytest.mark.parametrize(("line", "forms"), released("written"), ids=lambda x: str(x)[:12])
def test_files_keep_their_keys_and_columns(line, forms):
    now = survey.written(line)
    assert [(form, x) for form, names in forms.items() for x in names if x not in now[form]] == []
    assert now["csv"][: len(forms["csv"])] == forms["csv"]  # programs count columns too


def test_the_random_streams_keep_their_bits():
    now = survey.streams()
    for name, draws in released("streams"):
        assert now[name] == pytest.approx(draws, rel=LAST_BITS), name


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
