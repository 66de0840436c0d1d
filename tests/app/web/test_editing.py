"""A scenario between its text and the form, and each error's way to its field."""

import json
import math
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcunc
from mcunc.app.page.opening import ledger_so_far, names_in
from mcunc.app.page.stations import read_site
from mcunc.app.web.problems import problems_of
from mcunc.app.web.tasks import opened
from mcunc.app.web.toml_text import from_json, rewritten, to_json
from mcunc.io.paths import shipped

TEXTS = {
    name: path.read_text("utf-8") for name, path in shipped().items() if path.suffix == ".toml"
}
WORDS = st.text(st.characters(exclude_categories=["Cs"]), max_size=6)
VALUES = st.recursive(
    st.floats(allow_nan=False) | st.integers(-(2**62), 2**62) | st.booleans() | WORDS | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


def through_the_form(document):
    return from_json(json.loads(json.dumps(to_json(document), allow_nan=False)))


def comments(text):
    return [line.partition("  # ")[2] or line for line in text.splitlines() if "# " in line]


def test_an_edit_changes_one_line_of_any_example():
    for name, text in TEXTS.items():
        document = through_the_form(tomllib.loads(text))
        assert rewritten(text, document) == text, name
        edited = rewritten(text, document | {"title": "Mine"})
        assert [line for line in edited.splitlines() if line not in text] == ['title = "Mine"'], (
            name
        )


def test_sources_come_and_go_between_comments():
    text = """equations = ["y = x"]  # the model
[inputs.x]
value = 1
sources = [
  { name = "a", u = 1 },
  # from the certificate
  { name = "b", u = 2 },
]
"""
    wanted = tomllib.loads(text)
    wanted["inputs"]["x"]["sources"] = [{"name": "b", "u": 2}, {"name": "c", "u": "1%"}]
    wanted["correlations"] = [{"between": ["x.b", "x.c"], "r": 0.5}]
    edited = rewritten(text, wanted)
    assert (tomllib.loads(edited), comments(edited)) == (wanted, comments(text))


@settings(max_examples=80)
@given(st.sampled_from(sorted(TEXTS)), st.data())
def test_the_text_says_whatever_the_form_does(name, data):
    held = wanted = tomllib.loads(TEXTS[name])
    while True:
        key = data.draw(st.sampled_from(list(held) if isinstance(held, dict) else range(len(held))))
        if not (isinstance(held[key], dict | list) and held[key] and data.draw(st.booleans())):
            break
        held = held[key]
    if data.draw(st.booleans()):
        del held[key]
    else:
        held[key] = data.draw(VALUES)
    assert tomllib.loads(rewritten(TEXTS[name], through_the_form(wanted))) == wanted


@pytest.mark.parametrize(
    ("text", "inputs", "lacking", "results", "balances"),
    [
        ('equations = ["a = pi*r^2", "V = a*h"]\ninputs.h = 2', "r h", "r", "a V", 0),
        ('model = "pyranometer"', "V Rnet Wnet R", "V R", "G", 0),
        ('equations = ["a*x = b"]', "a x b", "a x b", "", 1),
        ('equations = ["R = 2*t"]\ninputs.R = 1\nunknowns.t.near = 1', "R", "", "t", 1),
        ('equations = ["z = 2*V + w"]\ninclude = ["example:pyranometer"]', "w", "w", "z", 0),
    ],
)
def test_the_inputs_that_an_equation_takes(text, inputs, lacking, results, balances):
    names = {"inputs": inputs.split(), "lacking": lacking.split(), "results": results.split()}
    assert names_in(tomllib.loads(text), Path()) == names | {"balances": balances}


def test_a_sound_input_shows_its_u_while_another_is_wrong():
    inputs = {"a": {"value": 5, "expanded": 1, "k": 2}, "b": {"value": 1, "u": "?"}}
    assert [(e.name, e.divisor, e.u) for e in ledger_so_far({"inputs": inputs}) if e.u] == [
        ("a", 2, 0.5)
    ]


@pytest.mark.parametrize(
    ("stated", "path"),
    [
        ('x = { value = 1, u = "1,5" }', "inputs x u"),
        ("x = { value = 1, u = -1 }", "inputs x u"),
        ('x = { value = 1, u = "2 +" }', "inputs x u"),
        ('x = { value = 1, u = "w" }', "inputs x u"),
        ('x = { value = "1,5", u = 1 }', "inputs x value"),
        ('x = { value = "", u = 1 }', "inputs x value"),
        ("x = { value = 1, expanded = 1, k = 0 }", "inputs x k"),
        ('x = { value = 1, u = 1, dof = "many" }', "inputs x dof"),
        ('x = { value = 1, u = 1, distribution = "t" }', "inputs x dof"),
        ('x = { value = 1, limits = [2, 1], distribution = "rectangular" }', "inputs x limits"),
        ('x = { value = 1, limits = [], distribution = "rectangular" }', "inputs x limits"),
        ("x = { readings = [1] }", "inputs x readings"),
        (
            'x = { value = 1, sources = [{ name = "a", u = 1 }, { name = "b", u = "" }] }',
            "inputs x sources 1 u",
        ),
        ('x = { value = 1, u = 1, effect = { decay = "soon" } }', "inputs x effect decay"),
        (
            'x = { value = 1, unit = "W/m2", instrument = { class = "A", age = "old" } }',
            "inputs x instrument age",
        ),
        ("x = 1\n[run]\ncoverage = 950", "run coverage"),
        ("x = 1\n[run]\ntrials = 1", "run trials"),
        ('x = 1\n[outputs.y]\nlimits = ["a", 2]', "outputs y limits"),
        ('x = { value = 1, unit = "m" }\n[outputs.y]\nunit = "kg"', "outputs y"),
        ('x = 1\n[data]\nfiles = "a.csv"\ntimezone = "Mars"', "data timezone"),
        ('x = 1\n[totals]\nby = ["week"]', "totals by"),
        ('x = 1\n[unknowns.t]\nnear = ""', "unknowns t near"),
        (
            "x = { value = 1, sources = [{ name = 'a', u = 1 }, { name = 'b', u = 1 }] }\n"
            "[[correlations]]\nbetween = ['x.a', 'x.b']\nr = 2",
            "correlations 0 r",
        ),
        ("w = 1", "equations"),
    ],
)
def test_an_error_finds_its_field(stated, path):
    text = f'equations = ["y = 2*x"]\n[inputs]\n{stated}'
    with pytest.raises(mcunc.InputError) as refusal:
        mcunc.check(tomllib.loads(text))
    found = problems_of(refusal.value, text)[0]
    assert list(map(str, found["path"]))[: len(path.split())] == path.split(), found


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ('value = "1,5", u = 1', "decimals with a point"),
        ('value = 1, limits = ["0,2"], distribution = "rectangular"', "decimals with a point"),
        ('readings = [1, "1,5"]', "decimals with a point"),
        ('value = 1, expanded = 1, k = "1,96"', "decimals with a point"),
        ('value = 1, u = "20 mV"', "the number alone, or give the input a unit"),
        ('value = 1, u = "0.5°"', "the number alone, or give the input a unit"),
    ],
)
def test_a_number_as_people_write_it_is_asked_about(stated, words):
    text = f'equations = ["y = 2*x"]\ninputs.x = {{ {stated} }}'
    with pytest.raises(mcunc.InputError) as refusal:
        mcunc.check(tomllib.loads(text))
    found = problems_of(refusal.value, text)[0]
    assert words in found["brief"]
    assert words in found["message"]


def test_a_sites_comma_is_never_guessed_at():
    for site in ("48,1", "48,1, 11,6", "48.1, 11,6"):
        with pytest.raises(mcunc.InputError, match="decimals with a point"):
            read_site(site)
    assert read_site("48.1,11.6,520") == read_site("48.1 11.6 520") == [48.1, 11.6, 520]
    with pytest.raises(mcunc.InputError, match="as decimal degrees"):
        read_site("48 6 11")  # which may be degrees, minutes and seconds


def test_a_renamed_input_keeps_its_comments():
    text = "[inputs.R]\nvalue = 1  # cold\n[inputs.V]\nvalue = 2\n"
    wanted = {"inputs": {"Rs": {"value": 1}, "V": {"value": 2}}}
    assert rewritten(text, wanted) == text.replace("R]", "Rs]")


@pytest.mark.parametrize(
    ("value", "unit", "size", "at_1000", "is_fixed"),
    [
        (100, "ohm", "0,5%", 5, False),
        (-100, "V", "200 ppm", 0.2, False),
        (100, "V", "0,07% + 4 mV", 0.704, False),
        (100, "degC", "1%", 1, True),
    ],
)
def test_a_sheets_percentage_follows_its_value(write, value, unit, size, at_1000, is_fixed):
    write(
        "s.csv",
        f"Symbol;Value;Unit;Uncertainty;Distribution;Divisor\nR;{value};{unit};{size};normal;2",
    )
    subject = {"kind": "file", "name": "s.csv", "equation": ["y = R"]}
    budget = opened(subject)
    edited = tomllib.loads(budget["text"])
    edited["inputs"]["R"]["value"] = 1000
    swept = mcunc.load("s.csv", equation="y = R").with_values({"R": 1000})
    for scenario in (edited, swept):
        assert [e.u for e in mcunc.check(scenario).ledger if e.u][-1] == pytest.approx(at_1000 / 2)
    assert ("numbers are fixed" in " ".join(budget["origin"]["warnings"])) == is_fixed
    assert "are fixed" in opened(subject | {"equation": []})["origin"]["warnings"][-1]


@pytest.mark.parametrize(
    ("size", "unit", "u"),
    [
        ("20 mV", "V", 0.02),
        ("1e+3uV", "V", 0.001),
        ("0.5°", "rad", math.radians(0.5)),
        ("±0.9 °F", "degC", 0.5),
        ("200 ppm", "ohm", 0.02),
        ("2 ppm", "ppm", 2),
        ("0.07% + 4 mV", "V", 0.074),
        ("20 mV", "ohm", None),
        ("0.5°", "%", None),
    ],
)
def test_a_size_may_have_its_own_unit(size, unit, u):
    stated = {"equations": ["y = x"], "inputs": {"x": {"value": 100, "unit": unit, "u": size}}}
    if u is None:
        with pytest.raises(mcunc.InputError, match="cannot be converted to the input's unit"):
            mcunc.check(stated)
    else:
        assert [e.u for e in mcunc.check(stated).ledger if e.u] == [pytest.approx(u)]
