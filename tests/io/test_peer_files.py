"""Public files of suncal and the NIST Uncertainty Machine, against independent NumPy runs."""

import json
import math

import pytest

import mcunc
from tests.helpers import near, refused

BUDGETS = [
    *(f"nist/config-{name}.txt" for name in ("ABC", "Allende", "Gauge", "Resistance", "Voltage")),
    "nist/config.um",
    *(f"suncal/ex_{name}.yaml" for name in ("XRF", "electricalcircuitproblem", "magphase")),
    *(f"suncal/ex_{name}.yaml" for name in ("endgauge", "endgauge_units", "neutrons")),
    "suncal/project.yaml#0",
]
TRIALS = 200_000


@pytest.mark.parametrize("name", BUDGETS)
def test_a_file_gives_its_owners_figures(shared, write, name):
    right = json.loads((shared / "peers/right.json").read_text())["files"][name]
    scenario = mcunc.load(shared / "peers" / name.partition("#")[0])
    result = mcunc.propagate(scenario, trials=TRIALS, estimator="plain")
    assert list(result) == list(right["outputs"])
    wider = math.sqrt(1 + right["trials"] / TRIALS)
    for output, figures in right["outputs"].items():
        found, errors = result[output], figures["standard_error"]
        assert found.gum.value == pytest.approx(figures["value"], rel=1e-12)
        assert found.gum.u == pytest.approx(figures["u"] or math.nan, rel=1e-8, nan_ok=True)
        assert found.unit == (figures.get("unit") or "")
        if "dof" in figures:
            assert found.gum.dof == pytest.approx(float(figures["dof"]))
        assert found.mc.u == near(figures["sd"], wider * errors["sd"])
        for end, expected, key in zip(
            found.mc.symmetric, figures["interval"], ("low", "high"), strict=True
        ):
            assert end == near(expected, wider * errors[key])
    mcunc.save(scenario, "ours.toml")
    again = mcunc.propagate("ours.toml", trials=TRIALS, estimator="plain")
    assert again.to_dict()["outputs"] == result.to_dict()["outputs"]


def test_the_others_are_refused_by_what_they_need(shared):
    with refused("reverse.*--sheet 1"):
        mcunc.load(shared / "peers/suncal/ex_pipeorgan.yaml")
    with refused('gamma distribution needs "alpha"'):
        mcunc.load(shared / "peers/suncal/test1.yaml")


def test_target_answers_a_reverse_calculation(shared):
    right = json.loads((shared / "peers/right.json").read_text())["files"]
    right = right["suncal/ex_pipeorgan.yaml"]
    scenario = mcunc.load(shared / "peers/suncal/ex_pipeorgan.yaml", sheet="1")
    scenario = scenario.with_values({"L": right["value"], "L.u(L)": 0.01})
    found = mcunc.target(scenario, expanded=1.3 * 1.959963984540054, trials=2000)
    (row,) = (row for row in found["f"].required if row.input == "L")
    assert row.u_linear == pytest.approx(right["u"])
