"""A confined scenario reads its own folder and the shipped examples, and nothing else."""

from contextlib import chdir

import pytest

import mcunc
from mcunc.io.paths import confined, examples_folder
from tests.helpers import refused

LINKED = 'equations = ["R = x"]\noutputs.R = {}\ninputs.x = { value = 7, u = 1 }\n'
ROWS = "time,x\n2024-01-01T00:00Z,1\n2024-01-01T00:01Z,2\n"


def naming(key, name):
    if key == "from":
        return {"equations": "y = a", "inputs": {"a": {"from": name}}}
    if key == "include":
        return {"equations": "y = x", "include": [name]}
    data = {"files": name, "stamp": "end"}
    return {"equations": "y = a", "inputs": {"a": {"column": "x", "u": 1}}, "data": data}


@pytest.fixture
def inside(write, tmp_path):
    for folder in ("in", "in-2"):
        write(f"{folder}/a.toml", LINKED)
        write(f"{folder}/a.csv", ROWS)
    with chdir(tmp_path / "in"):
        yield confined(tmp_path / "in", examples_folder())


@pytest.mark.parametrize("key", ["from", "include", "files"])
@pytest.mark.parametrize("folder", ["../in-2", "{}/in-2", "{}/in/../in-2", "./../in-2"])
def test_another_folder_is_refused_whether_or_not_the_file_is_there(key, folder, inside, tmp_path):
    suffix, folder = ".csv" if key == "files" else ".toml", folder.format(tmp_path.as_posix())
    assert mcunc.check(naming(key, f"{folder}/a{suffix}")).outputs
    with inside:
        assert mcunc.check(naming(key, f"a{suffix}")).outputs
        for name in ("a", "absent"):
            with refused("out of reach"):
                mcunc.check(naming(key, f"{folder}/{name}{suffix}"))


@pytest.mark.parametrize("pattern", ["../*/a.csv", "**/../in-2/a.csv", "{}/*-2/a.csv"])
def test_a_glob_stays_inside(pattern, inside, tmp_path):
    with inside, refused("out of reach"):
        mcunc.check(naming("files", pattern.format(tmp_path.as_posix())))


def test_a_linked_file_and_a_stations_calibration_are_held_too(inside, write):
    write("in/b.toml", 'equations = ["y = a"]\ninputs.a.from = "../in-2/a.toml"')
    with inside:
        assert mcunc.check("habte-chain").outputs
        with refused("out of reach"):
            mcunc.check(naming("from", "b.toml"))
        with refused("out of reach"):
            mcunc.station("example:station-day", "A", ghi={"calibration": "../in-2/a.toml"})
