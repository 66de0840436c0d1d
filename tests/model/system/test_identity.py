"""Which chained files share their errors, and what their draws depend on."""

import math

import numpy as np
import pytest

import mcunc
from tests.helpers import near, refused

CALIBRATION = 'equations = "R = r"\ninputs.r = { value = 8, u = "1%" }\n'
APART = 0.01 * math.sqrt(2)


def ratio(a, b):
    return {"equations": "y = A/B", "inputs": {"A": {"from": a}, "B": {"from": b}}}


def assert_u(scenario, u):
    y = mcunc.propagate(scenario, trials=4000, estimator="plain")["y"]
    assert y.gum.u == pytest.approx(u, abs=1e-12)
    assert y.mc.u == near(u, y.mc.error.u + 1e-12)


def draws(upstream):
    stated = {"equations": "y = R", "inputs": {"R": {"from": upstream}}}
    return mcunc.propagate(stated, trials=200)["y"].samples.values


@pytest.mark.parametrize(
    ("first", "second", "u"),
    [
        ('identity = "1041"', 'identity = "1041"\ntitle = "A copy"', 0),
        ('identity = "1041"', 'identity = "2277"', APART),
        ('title = "No. 1041"', 'title = "No. 2277"', APART),
    ],
)
def test_what_two_files_state_decides_also_once_they_are_saved(first, second, u, write):
    write("a.toml", f"{first}\n{CALIBRATION}")
    write("b.toml", f"{second}\n{CALIBRATION}")
    assert_u(ratio("a.toml", "b.toml"), u)
    mcunc.save(mcunc.load(ratio("a.toml", "b.toml")), "both.toml")
    assert_u("both.toml", u)
    mcunc.save(mcunc.load("a.toml"), "a.toml")
    assert_u(ratio("a.toml", "b.toml"), u)


@pytest.mark.parametrize("name", ["b.toml", "other/a.toml"])
@pytest.mark.parametrize("extra", ["# No. 2277", "run.seed = 3", 'identity = "2277"'])
def test_two_files_that_say_the_same_are_asked_about(name, extra, write):
    write("a.toml", CALIBRATION)
    write(name, f"{extra}\n{CALIBRATION}")
    with refused("state the same measurement.* identity"):
        mcunc.check(ratio("a.toml", name))
    with refused("state the same measurement"):
        mcunc.save(mcunc.load(ratio("a.toml", name)), "both.toml")


@pytest.mark.parametrize("link", ['inputs.r.from = "{}.toml"', 'include = "{}.toml"'])
@pytest.mark.parametrize("is_saved", [False, True])
def test_files_further_up_the_chain(link, is_saved, write):
    for name, upstream, factor in (("x", "a", 2), ("y", "a", 2.0), ("z", "b", 2.00001)):
        write(f"{upstream}.toml", CALIBRATION)
        path = write(f"{name}.toml", f'equations = "G = {factor}*r"\n{link.format(upstream)}')
        if is_saved:
            mcunc.save(mcunc.load(path), path)
    assert_u(ratio("x.toml", "y.toml"), 0)
    if is_saved and "include" in link:  # the included inputs keep only their file's identity
        assert mcunc.check(ratio("x.toml", "z.toml")).outputs["y"]["u"] > 0.01
    else:
        with refused("state the same measurement"):
            mcunc.check(ratio("x.toml", "z.toml"))


def test_one_file_is_shared_however_it_is_reached(write):
    write("folder/a.toml", CALIBRATION)
    assert_u(ratio("folder/../folder/a.toml", mcunc.load("folder/a.toml")), 0)


def test_scenarios_in_python():
    def calibration(**keys):
        return mcunc.Scenario("R = r", {"r": mcunc.Normal(8, u="1%")}, **keys)

    assert_u(ratio(*[calibration()] * 2), 0)
    assert_u(ratio(calibration(identity="1"), calibration(identity="2")), APART)
    with refused("state the same measurement"):
        mcunc.check(ratio(calibration(), calibration()))


def test_draws_depend_on_the_measurement_alone(write):
    sources = [{"name": "a", "u": "1%"}, {"name": "b", "u": 0.1}]
    inputs = {"r": {"value": 8, "sources": sources}, "f": {"value": 1, "u": 0.01}}
    plain = {"equations": "R = r*f", "inputs": inputs}
    reworded = {
        "title": "Another title",
        "inputs": {
            "f": {"u": 0.01, "value": 1.0, "description": "a factor"},
            "r": {"sources": sources[::-1], "value": 8},
        },
        "equations": ["R = r * f"],
    }
    on_workers = mcunc.Scenario("R = r*f", mcunc.load(plain).inputs, run={"workers": 2})
    mcunc.save(mcunc.load(plain), write("a.toml", ""))
    for upstream in (reworded, on_workers, "a.toml"):
        np.testing.assert_allclose(draws(upstream), draws(plain), rtol=1e-13)
    assert abs(np.corrcoef(draws(plain), draws(plain | {"identity": "1"}))[0, 1]) < 5 / 200**0.5


def test_one_identity_cannot_have_two_values(write):
    write("a.toml", f'identity = "CMP22"\n{CALIBRATION}')
    write("b.toml", f'identity = "CMP22"\n{CALIBRATION.replace("8", "9")}')
    with refused('identity "CMP22".*differ in r'):
        mcunc.propagate(ratio("a.toml", "b.toml"))
