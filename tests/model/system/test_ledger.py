"""All that a scenario states reaches an output with its meaning, or the user is told."""

import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcunc
from tests.helpers import SCENARIOS, WARNED, near, refused

GAIN = 'equations = ["y = x"]\ninputs.x = { value = 1, unit = "uV", u = "1%" }\n'


def said(scenario, **options):
    return " ".join(mcunc.check(scenario, **options).warnings)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_shipped_scenario_gets_no_warning(name):
    assert len(warnings := mcunc.check(name).warnings) == WARNED.get(name, 0), warnings


def test_the_ledger_has_units_conversions_divisors_and_what_is_left_out(write, command, as_json):
    write(
        "a.toml",
        """
        equations = ["G = V/R"]
        outputs.G.unit = "W/m2"
        inputs.V = { value = 6.4, unit = "mV", distribution = "triangular", half_width = "1%" }
        inputs.R = { value = 8, unit = "uV/(W/m2)", expanded = 0.2, coverage = 0.95, dof = 4 }
        inputs.spare = { value = 1, u = 1 }
        """,
    )
    checked, ran = (
        as_json("check", "a.toml"),
        as_json("run", "a.toml", "--trials", "400", "--out", "a.html"),
    )
    entries = {(entry["name"], entry["use"]): entry for entry in checked["ledger"]}
    assert checked["ledger"] == ran["ledger"] and checked["warnings"] == ran["warnings"]
    assert (entries["V", "used"]["value"], entries["V", "used"]["unit"]) == (6.4, "mV")
    figures = [entries[name, "source"][key] for name in "VR" for key in ("divisor", "u")]
    assert figures == pytest.approx([6**0.5, 0.064 / 6**0.5, 2.776445, 0.2 / 2.776445])
    assert "factor of 1000" in entries["G", "converted"]["detail"]
    assert ("spare", "left out") in entries
    for shown in (command("check", "a.toml")[1], Path("a.html").read_text(encoding="utf-8")):
        assert all(text in shown for text in ("Divisor", "2.776", "Conversions", "Left out"))


def test_checking_draws_nothing():
    code = "import sys, mcunc; mcunc.check('habte-chain'); sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("equations", "inputs", "warning"),
    [
        ("y = a", {"b": {"value": 1, "u": 1}}, "b has an uncertainty .* misspelt"),
        ("y = a", {"b": 3}, "b reaches no output"),
        (["z = b", "y = a"], {"b": {"value": 1, "u": 1}}, "no output depends on the equation"),
        (
            "y = a + c",
            {"b": {"value": 1, "u": 1}, "c": {"value": 1, "u": "b"}},
            "only its estimate",
        ),
    ],
)
def test_an_input_that_reaches_no_output(equations, inputs, warning):
    scenario = {"equations": equations, "inputs": {"a": {"value": 1, "u": 1}, **inputs}}
    assert re.search(warning, said(scenario))


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("run pyranometer --site 40,-105", r"\[site\] is for a series"),
        ("run budget-sheet --timezone UTC", "--timezone is for data"),
        ("collector example:collector-test --area 2 --column Tamb=Ta", '"Tamb" is not used'),
    ],
)
def test_a_flag_that_may_not_do_what_was_meant(words, warning, as_json):
    assert re.search(warning, " ".join(as_json(*words.split(), "--trials", "400")["warnings"]))


def test_a_reference_uncertainty_with_no_unit_is_refused(command):
    words = "calibrate example:calibration-day --signal V --reference-uncertainty 0.5"
    status, _, message = command(*words.split())
    assert status == 2 and "--reference-uncertainty 0.5%" in message


def test_a_size_that_is_set_must_not_lose_its_percent_sign():
    def u(size):
        ledger = mcunc.check("habte-field", set={"R.calibration": size}).ledger
        return next(entry.u * entry.divisor for entry in ledger if entry.name == "R.calibration")

    with refused('write 2%. For an absolute .* write "0% . 2"'):
        u(2)
    assert [u(0.15), u("0% + 2")] == pytest.approx([0.15, 2])


@pytest.mark.parametrize("equation", ["y = c", "y = c - b"])
@pytest.mark.parametrize("value", ["2*b", "2*between"])
def test_a_value_that_drops_an_uncertainty_is_refused(value, equation):
    inputs = {"b": {"value": 1, "u": 1}, "between": "b + 1", "c": value}
    with refused("inputs.b: the value of .* drops its uncertainty"):
        mcunc.check({"equations": equation, "inputs": inputs})


@pytest.mark.parametrize(
    "scenario",
    [
        {"model": "pyranometer", "inputs": {"V": 2000, "R": 8, "R_net": 0.6, "W_net": -150}},
        {"model": "shadow_band", "inputs": {"D_measured": 100, "F": 1.1}},
        {"model": "shadow_band", "inputs": {"D_measured": 100, "band": {"value": 1.1, "u": 0.1}}},
        {"equations": "y = x", "inputs": {"x": "known(gain, 1)", "Gain": 2}},
        mcunc.Scenario(lambda V, offset=0: V - offset, {"V": 1, "ofset": 2}),
    ],
)
def test_a_misspelt_optional_input_is_refused(scenario):
    with refused("[Cc]orrect (its|the) name"):
        mcunc.check(scenario)


@pytest.mark.parametrize(
    "text", ["8.00+-0.12", "8 +- 0.12", "8 +/- 2%", "8 ± 0.12", "(8+-0.1)*1e-6", "8 + - 1", "b+-1"]
)
def test_plus_or_minus_is_not_worked_out(text):
    stated = {"equations": "y = a", "inputs": {"a": {"value": 1, "u": 1}, "b": 1}}
    for label in ("a", "a.u"):
        with refused("plus or minus"):
            mcunc.check(stated, set={label: text})
    for entry in (text, {"value": 1, "u": text}, {"from": stated, "given": {"a": text}}):
        with refused("plus or minus"):
            mcunc.check({"equations": "y = x", "inputs": {"x": entry}})


def test_a_sum_with_a_negative_term_is_worked_out():
    inputs = {"a": "8 + -0.5", "b": "1+-2e-1*a"}
    assert mcunc.check({"equations": "y = a+-b", "inputs": inputs}).outputs["y"]["value"] == 8
    with refused("plus or minus"):
        mcunc.check({"equations": "y = a/(8.0+-0.1)", "inputs": inputs})


@pytest.mark.parametrize(
    ("value", "limits", "estimate"),
    [
        (10, [9.9, 10.1], None),
        (-10, [-11, -8], None),
        (5, [0, 10], None),
        (10, [1, 3], 12),
        (0, [-1, 1], 0),
        (1, [-2, 3], 1.5),
    ],
)
def test_limits_about_the_value_are_refused(value, limits, estimate):
    scenario = mcunc.Scenario("y = x", {"x": mcunc.Rectangular(value, limits=limits)})
    if estimate is None:
        with refused("Subtract the value from each"):
            mcunc.check(scenario)
    else:
        assert mcunc.check(scenario).outputs["y"]["value"] == estimate


def test_a_percentage_of_zero_is_refused_unless_the_zero_is_meant():
    def scenario(value):
        return mcunc.Scenario("y = 1 + x", {"x": mcunc.Normal(value, u="0.5%")})

    with refused("Give the uncertainty as a number"):
        mcunc.check(scenario(0))
    for found in (mcunc.check(scenario("0")), mcunc.check(scenario(1), set={"x": 0})):
        assert found.outputs["y"]["u"] == 0


def test_too_many_sources_are_counted_before_any_is_read():
    inputs = {name: {"value": 1, "sources": [{"no key": 1}] * 20_000} for name in "ab"}
    with refused("^the scenario has too many sources of uncertainty: .* 2000 sources at most"):
        mcunc.load({"equations": "y = a + b", "inputs": inputs})


def test_one_message_has_all_the_faults():
    inputs = {"a": {"value": 1, "expanded": 2}, "b": {"vlaue": 1}, "c": {"value": 1, "unit": "Wtt"}}
    with refused(r'(?s)4 things.*inputs.a: "expanded" needs.*"vlaue".*"Wtt".*"sede"'):
        mcunc.load({"equations": "y = a + b + c", "inputs": inputs, "run": {"sede": 1}})
    with refused(r'(?s)2 things.*"expanded" needs.*unknown name "aa"'):
        mcunc.load({"equations": "y = aa", "inputs": {"a": inputs["a"]}})
    inputs = {"a": {"value": 1, "u": -1}, "b": "2*q", "c": "2*b", "V": {"value": 1, "unit": "V"}}
    with refused(r'(?s)3 things.*inputs.b: unknown name "q".*inputs.a: "u" cannot.*log must be'):
        mcunc.check({"equations": ["z = log(V)", "y = a + c + z"], "inputs": inputs})


def test_a_percentage_in_place_of_a_limit_in_watts_stays_one_of_the_reading():
    def u(size):
        own = {"name": "directional", "distribution": "rectangular", "half_width": size}
        scenario = mcunc.builtin(
            "pyranometer", V=4000, R={"value": 8, "instrument": "A", "sources": [own]}
        )
        return mcunc.check(scenario).outputs["G"]["u"]

    assert [u("1% + 0.5"), u("2%")] == pytest.approx([u(5.5), u(10)])


def test_a_class_is_that_of_the_instrument_that_measures_each_component():
    stated = {
        "Z": 0,
        "N": {"value": 1000, "instrument": "A"},
        "D": {"value": 100, "instrument": "A"},
    }
    sources = {
        e.name: e.u for e in mcunc.check(mcunc.builtin("component_sum", **stated)).ledger if e.u
    }
    assert sources["N.calibration"] == pytest.approx(4) and sources[
        "D.calibration"
    ] == pytest.approx(1)
    assert not any("directional" in name for name in sources)


def chained(equation, **given):
    inputs = {name: {"from": "up.toml", "given": {"x": x}} for name, x in given.items()}
    return mcunc.propagate({"equations": equation, "inputs": inputs}, trials=200_000)["y"]


def test_a_chained_gain_follows_the_sign_of_each_value(write):
    write("up.toml", GAIN)
    assert chained("y = a - b", a=100, b=-50).gum.u == pytest.approx(1.5)
    assert chained("y = a + b", a=-100, b=100).mc.u == pytest.approx(0, abs=1e-12)


def test_a_chained_shape_is_that_of_each_value_and_drawn_in_step(write):
    write(
        "up.toml",
        'equations = ["y = x"]\ninputs.x = { value = 2, distribution = "lognormal", u = 1 }',
    )
    covariance = 2 * 20 * math.expm1(math.sqrt(math.log1p(1 / 4) * math.log1p(1 / 400)))
    found = chained("y = a - b", a=2, b=20)
    assert found.gum.u == pytest.approx(math.sqrt(2 - 2 * covariance), rel=1e-6)
    assert found.mc.u == near(found.gum.u, found.mc.error.u)


def test_an_uncertainty_may_be_written_with_its_sign():
    assert mcunc.Normal(8, u="±5").sources[0].u == 5
    assert mcunc.Rectangular(8, half_width="+-1%").sources[0].half_width == "1%"
    with refused("value = 8 and u = 0.1"):
        mcunc.Input("8+-0.1")


def test_terms_that_cancel_beyond_the_digits_of_their_correlations_are_refused():
    years = np.arange(2014, 2024.5, 0.5)
    inverse = np.linalg.pinv(np.vander(years - 2019, 4, increasing=True))
    to_raw = [[math.comb(j, i) * (-2019.0) ** (j - i) for j in range(4)] for i in range(4)]
    rows = np.array(to_raw) @ inverse  # Each raw coefficient's response to each observation.
    u = np.linalg.norm(rows, axis=1)
    r = rows @ rows.T / np.outer(u, u)
    scenario = mcunc.Scenario(
        "y = a + b*2019 + c*2019^2 + d*2019^3",
        {name: mcunc.Normal(1, u=x) for name, x in zip("abcd", u, strict=True)},
        correlations=[
            {"between": ["abcd"[i], "abcd"[j]], "r": r[i, j]} for i in range(4) for j in range(i)
        ],
    )
    with refused("contributions cancel almost completely"):
        mcunc.propagate(scenario, trials=1000)
