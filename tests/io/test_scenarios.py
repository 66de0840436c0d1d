"""Scenario files, chains, built-in models and instruments."""

import pytest

import mcunc
from mcunc.io.paths import find_example, text_of
from mcunc.radiometry.models import MODELS
from tests.helpers import SCENARIOS, WARNED, Z95, near, refused

GOOD = 'equations = ["y = 2*x"]\n[inputs.x]\nvalue = 1\nu = 0.1\n'


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_example_runs_and_its_printed_and_saved_copies_give_the_same(name, write):
    def outputs(scenario):
        found = mcunc.propagate(scenario, trials=2048)
        assert len(found.warnings) == WARNED.get(name, 0), found.warnings
        return found.to_dict()["outputs"]

    mcunc.save(mcunc.load(name), "saved.toml")
    printed = write(f"printed{find_example(name).suffix}", text_of(name))
    first = outputs(name)
    assert outputs("saved.toml") == first
    for output, figures in outputs(printed).items():
        assert figures.get("gum") == first[output].get("gum")


def test_every_model_has_an_example():
    texts = "".join(map(text_of, SCENARIOS))
    assert [name for name in MODELS if f'model = "{name}"' not in texts] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding, write):
    text = text_of("pyranometer").replace("uV", "µV").replace("^2", "²")
    assert mcunc.load(write("a.toml", text.replace("\n", "\r\n"), encoding)) == mcunc.load(
        write("b.toml", text)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("u = 0.1", "expanded = 0.1", 'inputs.x: "expanded" needs "k" or "coverage"'),
        ("u = 0.1", "half_width = 0.1", 'set distribution = "rectangular"'),
        ("u = 0.1", "u = -0.1", "cannot be negative"),
        ("u = 0.1", "u = 2%", "go in quotes"),
        ("u = 0.1", "u = 0,1", "decimals with a point"),
        ("value", "valeu", 'did you mean "value"'),
        ("u = 0.1", 'u = 1\ndistribution = "rectangle"', 'did you mean "rectangular"'),
        ("u = 0.1", 'u = 1\nunit = "furlongz"', "unknown unit"),
        ("2*x", "2*X", 'did you mean "x"'),
        ("2*x", "__import__('os')", "cannot read"),
        ("2*x", "x.real", "cannot read"),
        ("2*x", "9^9^9^9*x", "exponent"),
        ("2*x", "(" * 500 + "x" + ")" * 500, "deep"),
        ("2*x", "2/(x - 1)", "divides by zero at x = 1"),
        ("value = 1", 'from = "bad.toml"', "refers back to itself"),
        ("value = 1", 'value = "x"', "circle"),
        ("[inputs", "format = 2\n[inputs", "upgrade"),
        ("[inputs", "#" * 2_000_001 + "\n[inputs", "limit of 2 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_gets_one_message_that_names_the_file(old, new, message, write, command):
    status, output, messages = command("run", write("bad.toml", GOOD.replace(old, new)).name)
    assert (status, output) == (2, "")
    assert messages.startswith("mcunc: bad.toml: ") and messages.count("\n") == 1
    assert message in messages


def test_a_chain_carries_the_whole_distribution(write):
    write("first.toml", 'equations = "y = exp(x)"\ninputs.x = { value = 0, u = 0.5 }')
    z = mcunc.propagate(
        write("second.toml", 'equations = "z = log(y)"\ninputs.y.from = "first.toml"'), trials=10**5
    )["z"]
    assert z.gum.u == pytest.approx(0.5)
    assert z.mc.symmetric == near((-0.5 * Z95, 0.5 * Z95), z.mc.error.low)


@pytest.mark.parametrize(
    ("model", "grade", "percent"),
    [
        *(("pyranometer", *pair) for pair in zip("ABC", (2.4, 5.2, 11.9), strict=True)),
        *(("pyrheliometer", *pair) for pair in zip("ABC", (0.9, 2.2, 7.4), strict=True)),
    ],
)
def test_classes_give_the_defaults_of_nrels_suni(model, grade, percent):
    instrument = {"class": grade, "drop": ["calibration"], "tilted": True, "beam": 1000}
    scenario = mcunc.builtin(model, V=8000, R={"value": 8, "instrument": instrument})
    assert (
        pytest.approx(percent, abs=0.05) == mcunc.propagate(scenario, trials=1000)["G"].gum.U / 10
    )


def test_the_directional_error_follows_the_beam_and_ageing_the_date():
    def rows(zenith, **options):
        r = {"value": 8, "instrument": {"class": "A", **options}}
        scenario = mcunc.builtin(
            "pyranometer", V="8 * 800*cosd(Z)", R=r, Z={"value": zenith, "unit": "deg"}
        )
        gum = mcunc.propagate(scenario, trials=1000)["G"].gum
        return {row.source: abs(row.contribution) / gum.value * 3**0.5 for row in gum.budget}

    assert (
        rows(60)["directional"] == pytest.approx(2 * rows(0)["directional"]) == pytest.approx(0.02)
    )
    assert rows(0, calibrated="2020-07-01", date="2023-07-01")["ageing"] == pytest.approx(
        0.024, rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("pyranometer", {"R": 0}, "R = 0"),
        ("habte-field", {"R": -1}, "R = -1"),
        ("beam", {"Z": 95}, "Z = 95 deg: the sun"),
    ],
)
def test_an_impossible_estimate_is_named(name, change, message):
    with refused(message):
        mcunc.propagate(name, set=change)


def test_a_number_in_quotes_is_a_number(write):
    text = text_of("pyranometer")
    assert mcunc.load(write("a.toml", text.replace("1.96", '"1.96"'))) == mcunc.load("pyranometer")
