"""What must hold for any input."""

import io
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcunc
from mcunc import InputError
from mcunc.io.paths import text_of
from mcunc.io.records.files import Request
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.records import Data
from mcunc.model.units.units import parse_unit
from mcunc.report.terminal import show
from tests.helpers import near


def soup(tokens, most=12):
    """Mostly near misses, which get further into a parser than plain noise does."""
    pieces = st.sampled_from(tokens.split("|")) | st.text(max_size=2)
    return st.lists(st.one_of(pieces, pieces, pieces), max_size=most).map("".join)


def combined(parts):
    signs = st.sampled_from(["+", "-", "*", "/", "^", "<", "=="])
    of_one = st.sampled_from(["sqrt", "cos", "exp", "log", "abs", "asin", "tand", "degrees"])
    return (
        st.builds("({} {} {})".format, parts, signs, parts)
        | st.builds("{}({})".format, of_one, parts)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "atan2", "known"]), parts, parts)
    )


ATOMS = st.sampled_from(["x", "x", "T", "Z", "0", "1", "2.5", "-1", "1e308", "1e-320", "2%", "pi"])
EXPRESSIONS = st.recursive(ATOMS, combined, max_leaves=5) | soup(
    "x|x|T|Z|0|1|2.5|1e308|1e-320|+|-|*|/|^|(|)|,|%| |"
    "sqrt(|cos(|min(|where(|interp(|known(|<|==| and |pi|`"
)
CELLS = soup(
    "1|-2,5|3.5|1e400|%|√3|∞|nan|2024-03-14|14.3.24| 10:00|24:00|Z|+01:00|"
    '"|,|;|\t|\n|#|normal|rect|0| ',
    3,
)
INPUTS = {
    "x": {"value": 2, "u": 0.1},
    "T": {"value": 20, "u": 1, "unit": "degC"},
    "Z": {"value": 9, "unit": "deg"},
}


def result_or_our_error(scenario, **options):
    with suppress(InputError):
        result = mcunc.propagate(scenario, trials=200, workers=1, **options)
        show(result.document(), text := io.StringIO(), 80)
        assert result.to_dict()["outputs"] and text.getvalue()


@settings(max_examples=400)
@given(EXPRESSIONS)
def test_any_equation(text):
    result_or_our_error({"equations": [f"y = {text}"], "inputs": INPUTS})


@settings(max_examples=300)
@given(EXPRESSIONS, st.sampled_from(["normal", "gamma", "lognormal", "triangular"]))
def test_any_size(text, shape):
    y = {"value": 3, "u": text, "distribution": shape}
    result_or_our_error({"equations": ["z = y"], "inputs": {**INPUTS, "y": y}})


@settings(max_examples=400)
@given(soup("W|m|µV|K|degC|°|%|/|*|^|(|)|2|-2|999|0|.| |²|dB|1"))
def test_any_unit(text):
    with suppress(InputError):
        assert parse_unit(text).factor > 0


def damaged(text):
    """The text with a few of its cells replaced."""
    rows = [line.split(",") for line in text.splitlines()]
    edit = st.tuples(st.integers(0, len(rows) - 1), st.integers(0, 3), CELLS)

    def apply(edits):
        copy = [list(row) for row in rows]
        for row, column, cell in edits:
            copy[row][column % len(copy[row])] = cell
        return "\n".join(map(",".join, copy)).encode(errors="replace")

    return st.lists(edit, max_size=4).map(apply) | st.binary(max_size=40)


@settings(max_examples=300)
@given(content=damaged(text_of("budget-sheet")))
def test_any_sheet(content, write):
    result_or_our_error(write("a.csv", content))


@settings(max_examples=400)
@given(
    content=damaged(
        "time UTC,GHI,DNI\n" + "".join(f"2024-03-14 1{n}:00,{n}.5,7\n" for n in range(4))
    )
)
def test_any_table(content, write):
    with suppress(InputError):
        assert len(
            read_records(Request(Data([str(write("a.csv", content))], stamp="end"), ["ghi"]))
        )


KEYS = "value u unit k expanded limits distribution dof effect sources readings from"
KEYS += " instrument logger given column"
VALUES = st.recursive(
    st.sampled_from([0, -1, 2, 0.5, 1e308, True, "", "A", "2%", "x", "t", "W/m2"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from([*KEYS.split(), "class", "per", "name"]), inner, max_size=3
        )
    ),
    max_leaves=5,
)


@settings(max_examples=500)
@given(
    st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=2),
    st.dictionaries(
        st.sampled_from(
            [
                "outputs",
                "run",
                "groups",
                "correlations",
                "checks",
                "include",
                "title",
                "notes",
                "model",
                "site",
                "totals",
                "data",
                "fit",
            ]
        ),
        VALUES,
        max_size=1,
    ),
)
def test_any_keys(entry, tables):
    result_or_our_error(
        {"equations": "y = x", "inputs": {"x": {"value": 1, "u": 1, **entry}}, **tables}
    )


SIZES = st.floats(1e-3, 1e3)
SOURCES = st.one_of(
    st.builds(dict, u=SIZES, dof=st.floats(3, 50)),
    st.builds(dict, expanded=st.integers(1, 9).map("{}%".format), k=st.floats(1, 3)),
    st.builds(
        dict,
        distribution=st.sampled_from(["rectangular", "arcsine"]),
        limits=st.tuples(st.just(0), SIZES),
    ),
    st.builds(
        dict,
        distribution=st.just("trapezoid"),
        half_width=SIZES,
        beta=st.floats(0, 1),
        effect=st.just({"per": "day"}),
    ),
)
NAMED = st.dictionaries(
    st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=5), SOURCES, max_size=3
)
BUDGETS = st.lists(st.tuples(SIZES, NAMED), min_size=2, max_size=4).map(
    lambda entries: {
        f"x{n}": mcunc.Input(
            value, [mcunc.Source(name, **keys) for name, keys in sources.items()], unit="mV"
        )
        for n, (value, sources) in enumerate(entries)
    }
)


@settings(max_examples=60)
@given(inputs=BUDGETS, title=st.text(st.characters(exclude_categories=["Cs"])))
def test_a_scenario_survives_saving_and_loading(inputs, title, write):
    scenario = mcunc.Scenario("y = x0 * x1", inputs, title=title)
    mcunc.save(scenario, "a.toml")
    assert mcunc.load("a.toml") == scenario


@settings(max_examples=30)
@given(BUDGETS)
def test_the_order_of_the_inputs_changes_nothing(inputs):
    equation = f"y = {' * '.join(inputs)}"
    one, other = (
        mcunc.propagate(mcunc.Scenario(equation, dict(order)), trials=2000)["y"]
        for order in (inputs.items(), reversed(inputs.items()))
    )
    assert one.mc.symmetric == other.mc.symmetric
    assert one.gum.u == pytest.approx(other.gum.u, rel=1e-12)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(-9, 9), SIZES), min_size=2, max_size=5), st.floats(-0.9, 0.9))
def test_both_evaluations_agree_on_a_linear_model_of_normal_inputs(terms, r):
    inputs = {f"x{n}": mcunc.Normal(1, u=u) for n, (_, u) in enumerate(terms)}
    equation = "y = x0 + " + " + ".join(
        f"{c!r}*x{n}" for n, (c, _) in enumerate(terms[1:], start=1)
    )
    scenario = mcunc.Scenario(equation, inputs, correlations=[mcunc.Correlation(("x0", "x1"), r)])
    y = mcunc.propagate(scenario, trials=50_000)["y"]
    assert y.mc.u == near(y.gum.u, y.mc.error.u)
    assert y.mc.symmetric == near(y.validation.linear, max(y.mc.error.low, y.mc.error.high))


@settings(max_examples=20)
@given(
    st.sampled_from([("V", 1e-6), ("mV", 1e-3), ("nV", 1e3)]),
    st.sampled_from([("rad", 0.017453292519943295), ("arcmin", 60)]),
    SIZES,
)
def test_a_change_of_units_changes_nothing(voltage, angle, size):
    def result(voltage, angle):
        inputs = {
            "V": mcunc.Rectangular(
                5000 * voltage[1], half_width=size * voltage[1], unit=voltage[0]
            ),
            "R": mcunc.Normal(8, u="1%", unit="uV/(W/m^2)"),
            "Z": mcunc.Normal(70 * angle[1], u=0.2 * angle[1], unit=angle[0]),
        }
        n = mcunc.propagate(
            mcunc.Scenario("N = V/R/cos(Z)", inputs, outputs={"N": "W/m^2"}), trials=2000
        )["N"]
        return n.gum.value, n.gum.u, *n.mc.symmetric

    assert result(voltage, angle) == pytest.approx(result(("uV", 1), ("deg", 1)), rel=1e-10)
