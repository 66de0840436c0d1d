"""The furthest endpoints against closed forms, and the scenarios that attain them."""

import json
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import mcunc
from tests.helpers import rectangular, refused

TAIL = 0.025
NORMAL, RECTANGLE = {"value": 0, "u": 1}, rectangular(0, 1)
FIXED = {**NORMAL, "type": "A"}
CLASSES = ["unimodal", "symmetric", "any"]
# The inequalities of Gauss, Chebyshev and Cantelli.
FACTORS = [math.sqrt(2 / 9 / TAIL), math.sqrt(1 / 2 / TAIL), math.sqrt((1 - TAIL) / TAIL)]
PRECISION = 2e-3  # of an endpoint's distance from the estimate: a tenth of a per cent of the width


def scenario(equation, **inputs):
    return {"equations": [equation], "inputs": inputs}


def of_sum(*terms, **options):
    inputs = {f"x{n}": term for n, term in enumerate(terms)}
    return mcunc.bounds(scenario("y = " + " + ".join(inputs), **inputs), **options).sel(output="y")


def solved(probability, low=0, high=20):
    return optimize.brentq(lambda y: probability(y) - TAIL, low, high)


def assert_endpoints(found, knowledge, expected, status):
    found = found.sel(knowledge=knowledge)
    assert found["high"].values == pytest.approx(expected, rel=PRECISION)
    assert -found["low"].values == pytest.approx(expected, rel=PRECISION)
    assert found["status"].values.tolist() == status


def assert_confirmed(found, knowledge, end, output):
    """Run the attaining scenario. Its margin makes it fall short by up to 0.5 % of the width."""
    found = found.sel(knowledge=knowledge, output=output)
    result = mcunc.propagate(tomllib.loads(found[f"{end}_scenario"].item()))[output]
    width = float(found["high"] - found["low"])
    assert result.mc.symmetric[end == "high"] == pytest.approx(float(found[end]), abs=0.005 * width)
    assert result.gum.value == pytest.approx(float(found["value"]), rel=1e-12)


def test_one_source_with_a_known_u_reaches_the_classical_inequalities():
    found = of_sum(NORMAL)
    assert_endpoints(found, CLASSES, FACTORS, ["bound"] * 3)
    assert float(found["stated_high"]) == pytest.approx(stats.norm.isf(TAIL), rel=PRECISION)
    assert found["high"].sel(knowledge="dependence") == found["stated_high"]


def test_the_coverage_probability_sets_the_tail():
    assert_endpoints(of_sum(NORMAL, coverage=0.8), ["symmetric", "any"], [5**0.5, 3], ["bound"] * 2)


def test_a_bounded_source_keeps_its_limits_whatever_its_stated_distribution():
    triangle = {**RECTANGLE, "distribution": "triangular"}
    assert_endpoints(of_sum(triangle), CLASSES, [0.95, 1, 1], ["bound"] * 3)


def test_a_bounded_source_beside_a_fixed_normal():
    above = stats.norm.sf
    expected = [
        solved(lambda y: integrate.quad(above, y - 1, y + 1)[0] / 2),
        solved(lambda y: (above(y - 1) + above(y + 1)) / 2),
        solved(lambda y: above(y - 1)),
    ]
    assert_endpoints(of_sum(RECTANGLE, FIXED), CLASSES, expected, ["bound"] * 3)


def test_a_source_with_a_known_u_beside_a_fixed_normal_agrees_with_scipys_linear_programme():
    x = np.linspace(-10, 10, 401)

    def largest(gains, variances, means):
        found = optimize.linprog(-gains, [variances], [1], [np.ones(len(x)), means], [1, 0])
        return -found.fun

    def of_rectangles(y):
        return stats.norm.sf(y - np.outer(x, np.linspace(-0.995, 0.995, 200))).mean(axis=1)

    found = of_sum(NORMAL, FIXED)
    for y, knowledge in zip(found["high"].values, CLASSES, strict=False):
        pairs = (stats.norm.sf(y - x) + stats.norm.sf(y + x)) / 2
        programme = {
            "unimodal": (of_rectangles(y), x**2 / 3, 0 * x),
            "symmetric": (pairs, x**2, 0 * x),
            "any": (stats.norm.sf(y - x), x**2, x),
        }
        assert largest(*programme[knowledge]) == pytest.approx(TAIL, rel=0.005)


def test_a_non_linear_model_with_one_named_source():
    beam = scenario("N = G/cosd(Z)", G={"value": 70, "u": 2}, Z=rectangular(85, 1))
    found = mcunc.bounds(beam, ["Z"]).sel(output="N", knowledge=CLASSES)
    for end, tail in (("low", stats.norm.cdf), ("high", stats.norm.sf)):
        expected = [
            solved(lambda n, z=z, f=tail: f(n * np.cos(np.radians(z)), 70, 2).mean(), 500, 1200)
            for z in (np.linspace(84, 86, 4001), np.array([84, 86]), 86 if end == "high" else 84)
        ]
        assert found[end].values == pytest.approx(expected, abs=0.4)
    assert set(found["status"].values) == {"bound"}


def test_four_sources_each_get_a_rare_error_of_their_own():
    found = of_sum(*[NORMAL] * 4)
    # Each source is high with the probability p, and one high source is enough.
    p = 1 - (1 - TAIL) ** 0.25
    by_hand = math.sqrt((1 - p) / p) - 3 * math.sqrt(p / (1 - p))
    assert found["high"].sel(knowledge="any") > by_hand * (1 - 2 * PRECISION)
    of_classes = found.sel(knowledge=CLASSES)
    assert of_classes["outer_high"].values == pytest.approx(2 * np.array(FACTORS))
    assert np.all(of_classes["high"] < of_classes["outer_high"])
    assert np.all(of_classes["high"] > 0.97 * of_classes["outer_high"])
    assert set(of_classes["status"].values) == {"widest found"}
    assert_endpoints(found, ["correlation"], [4 * stats.norm.isf(TAIL)], ["bound"])
    tail_mean = stats.norm.pdf(stats.norm.isf(TAIL)) / TAIL
    assert found["high"].sel(knowledge="dependence") == pytest.approx(4 * tail_mean, rel=PRECISION)


def test_bounded_sources_are_left_without_width_where_that_moves_the_endpoint_further():
    found = of_sum(NORMAL, *[rectangular(0, 0.3)] * 3)
    assert found["high"].sel(knowledge="symmetric") > FACTORS[1] * (1 - PRECISION)


def test_two_errors_that_must_be_large_together_move_outwards_together():
    found = mcunc.bounds(scenario("y = max(a, b)", a=NORMAL, b=NORMAL)).sel(output="y")
    p = math.sqrt(TAIL)  # each source is low with this probability
    expected = [-math.sqrt(1 / 2 / p), -math.sqrt((1 - p) / p)]
    assert found["low"].values[1:3] == pytest.approx(expected, rel=2 * PRECISION)


def test_the_dependence_of_two_normals_is_makarovs_whatever_the_signs():
    found = mcunc.bounds(scenario("y = a - b", a=NORMAL, b=NORMAL)).sel(output="y")
    expected = 2 * stats.norm.isf([TAIL, TAIL / 2])
    assert_endpoints(found, ["correlation", "dependence"], expected, ["bound"] * 2)
    assert "the linear u of y lies from 0.0 to 2.0" in found.attrs["notes"]


def test_three_rectangles():
    found = of_sum(*[RECTANGLE] * 3)
    expected = [3 - (48 * TAIL) ** (1 / 3), 3, 3, 3 * (1 - 2 * TAIL), 3 * (1 - TAIL)]
    status = ["bound", "widest found", "bound", "widest found", "bound"]
    assert_endpoints(found, found["knowledge"].values, expected, status)
    (axes,) = mcunc.plot(found).axes
    assert sorted(axes.lines[1].get_xdata())[3:] == sorted(found["high"].values[::2])
    assert "the stated rectangles already give y the widest interval" in found.attrs["notes"]


def test_the_search_stays_on_this_side_of_a_pole_and_says_where_there_may_be_no_bound():
    with pytest.warns(mcunc.UncertaintyWarning, match='high endpoint of y may be infinite .*"any"'):
        found = mcunc.bounds(scenario("y = 1/x", x={"value": 5, "u": 1})).sel(output="y")
    assert found["high"].values[:2] == pytest.approx(1 / (5 - np.array(FACTORS[:2])), rel=PRECISION)
    assert found["status"].values[:3].tolist() == ["bound", "bound", "widest found"]
    assert 0 < found["high"].sel(knowledge="any") < 100 / 5


def test_a_python_function_that_can_be_traced_gives_a_scenario():
    angle = mcunc.Rectangular(60, half_width=1, unit="deg")
    found = mcunc.bounds(mcunc.Scenario(lambda Z: np.cos(np.radians(Z)), {"Z": angle}))
    assert found["low"].sel(knowledge="any").item() == pytest.approx(math.cos(math.radians(61)))
    assert_confirmed(found, "unimodal", "low", "Y")


def test_any_other_python_function_is_searched_but_proves_nothing_and_gives_no_scenario():
    opaque = mcunc.Scenario(lambda x: np.frombuffer(x.tobytes()) * 2, {"x": mcunc.Normal(0, u=0.5)})
    found = mcunc.bounds(opaque).squeeze()
    assert_endpoints(found, CLASSES, FACTORS, ["widest found"] * 3)
    assert set(found["high_scenario"].values) == {""}
    assert "Python function" in found.attrs["notes"]
    described = found["high_distributions"].sel(knowledge="any").item()
    assert re.fullmatch(r"x: 97\.[45]\d* % at -0\.080\d, 2\.5\d* % at 3\.12", described)


REFERENCE = {"outputs": ["R"], "inputs": {"R": {"value": 8, "unit": "uV/(W/m^2)", "u": "0.5%"}}}
LABORATORY = {
    "equations": ["G = V/R1*(1 + alpha*(T - T0))*a/b*c", "ratio = R1/R2"],
    "outputs": {"G": {"unit": "W/m^2"}, "ratio": {}},
    "correlations": [{"between": ["a", "b"], "r": 0.5}],
    "groups": [{"members": ["V", "c"]}],
    "inputs": {
        "R1": {"from": REFERENCE, "sources": [{"name": "ageing", "u": "0.2%", "type": "A"}]},
        "R2": {"from": REFERENCE},
        "V": {"readings": [8001, 7998, 8003, 7996, 8000, 8002], "unit": "uV"},
        "c": {"readings": [1.001, 0.999, 1.0, 1.002, 0.998, 1.0]},
        "T": {"value": 30, "unit": "degC", "distribution": "rectangular", "limits": [-2, 6]},
        "T0": {"value": 20, "unit": "degC"},
        "alpha": {"value": 0.2, "unit": "%/K"},
        "a": {"value": 1, "u": 0.002},
        "b": {"value": 1, "u": 0.002},
    },
}


def test_the_attaining_scenarios_confirm_the_endpoints_through_chains_groups_and_units():
    found = mcunc.bounds(LABORATORY)
    for knowledge, end in zip(found["knowledge"].values, ["low", "high"] * 3, strict=False):
        assert_confirmed(found, knowledge, end, "G")
    assert np.all(np.diff(found["high"].sel(output="G", knowledge=CLASSES)) > 0)
    assert "a cannot be varied: it is correlated with b" in found.attrs["notes"]
    # The reference's error cancels in the ratio, whatever its distribution.
    ratio = found.sel(output="ratio", knowledge="symmetric")
    assert float(ratio["high"]) == pytest.approx(1 + 0.002 * stats.norm.isf(TAIL), abs=2e-4)
    assert_confirmed(found, "any", "high", "ratio")


def test_a_type_a_source_can_be_named_and_an_implicit_equation_confirmed():
    readings = [3.9, 4.1, 4.0, 4.2, 3.8, 4.0, 4.1, 3.9]
    root = {**scenario("x = y^2", x={"readings": readings}), "unknowns": {"y": {"near": 2}}}
    found = mcunc.bounds(root, "x")
    deviation = stats.sem(readings) * stats.t(7).std()
    expected = np.sqrt(4 + deviation * np.array(FACTORS)) - 2
    assert found["high"].values[0, :3] - 2 == pytest.approx(expected, rel=PRECISION)
    assert_confirmed(found, "any", "high", "y")


def test_the_command_gives_distributions_that_agree_with_what_is_known(write, command):
    write("a.toml", 'equations = ["y = a*b"]\ninputs.a = { value = 10, u = 0.5 }\n'
          'inputs.b = { value = 2, distribution = "arcsine", half_width = 0.1 }')  # fmt: skip
    files = [word for suffix in ("csv", "nc", "html") for word in ("--out", f"b.{suffix}")]
    status, printed, _ = command("bounds", "a.toml", "--json", "--attaining", "worst", *files)
    found = json.loads(printed)
    assert (status, found["kind"], found["free"]) == (0, "bounds", ["a", "b"])
    generator, trials = np.random.default_rng(1), 10**6
    for row in found["bounds"][:3]:
        draws = {}
        for name in "ab":
            parts = pd.DataFrame(row["high_distributions"]).query("source == @name")
            weights, low, high = parts[["probability", "low", "high"]].to_numpy().T
            if name == "a":
                assert weights @ (low + high) == pytest.approx(0, abs=1e-9)
                assert weights @ (low**2 + low * high + high**2) / 3 <= 0.5**2 + 1e-9
            else:
                assert max(-low.min(), high.max()) <= 0.1 + 1e-12
            chosen = generator.choice(len(weights), trials, p=weights)
            draws[name] = generator.uniform(low[chosen], high[chosen])
        beyond = np.mean((10 + draws["a"]) * (2 + draws["b"]) >= row["high"] - 1e-9)
        assert beyond == pytest.approx(TAIL, abs=5 * math.sqrt(TAIL / trials))
    assert pd.read_csv("b.csv")["high"].tolist() == pytest.approx(
        [x["high"] for x in found["bounds"]]
    )
    assert "Distributions of the errors that attain" in Path("b.html").read_text(encoding="utf-8")
    assert len(list(Path("worst").iterdir())) == 10
    high = mcunc.propagate("worst/y-correlation-high.toml")["y"].mc.symmetric[1]
    z = stats.norm.isf(TAIL)
    by_hand = (10 + 0.5 * z) * (2 + 0.1 * math.cos(math.pi * TAIL))
    assert [high, found["bounds"][3]["high"]] == pytest.approx([by_hand] * 2, abs=0.005)
    status, _, message = command("bounds", "a.toml", "--attaining", "worst")
    assert (status, "is not empty" in message) == (2, True)


@pytest.mark.parametrize(
    ("stated", "asked", "message"),
    [
        (LABORATORY, {"sources": ["a"]}, "a cannot be varied: it is correlated with b"),
        (LABORATORY, {"sources": ["V"]}, "V cannot be varied: it is in a group with c"),
        (LABORATORY, {"sources": ["T0"]}, "T0 cannot be varied, because T0 does not contribute"),
        (LABORATORY, {"sources": ["R1.aging"]}, "R1.ageing"),
        (scenario("y = x", x={**NORMAL, "dof": 2}), {}, "neither limits nor a variance"),
        (scenario("y = x", x=FIXED), {}, "no source whose distribution can be varied"),
        (scenario("y = x", x=1), {}, "nothing is uncertain"),
        (scenario("y = x", x=NORMAL), {"coverage": 0.9999}, "limit is 0.999"),
        ("station-series", {}, "bounds. needs a scenario"),
    ],
)
def test_what_cannot_be_bounded_is_refused_with_the_cause(stated, asked, message):
    with refused(message):
        mcunc.bounds(stated, **asked)


def test_the_conclusion_names_the_sources_that_were_not_varied():
    inputs = {name: {"value": 1, "u": 0.1} for name in "abc"}
    correlations = [{"between": ["a", "b"], "r": 0.5}]
    stated = {"equations": "y = a + b + c", "inputs": inputs, "correlations": correlations}
    assert "did not vary a and b" in mcunc.bounds(stated, trials=2000).attrs["finding"]
