"""suncal's files. The budgets here are synthetic, and their oracles are closed forms."""

import math

import numpy as np
import pytest
import yaml
from scipy import stats

import mcunc
from tests.helpers import Z95, near, refused

pytestmark = pytest.mark.usefixtures("write")
TRIALS = 100_000


def variable(name, mean, *components, units=None, **more):
    return {"name": name, "mean": mean, "units": units, "uncerts": list(components), **more}


def item(expr, *inputs, units=None, **more):
    function = {"name": "f", "expr": expr, "units": units}
    return {"mode": "uncertainty", "functions": [function], "inputs": list(inputs), **more}


def saved(*items, name="budget.yaml"):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        yaml.safe_dump(list(items), file)
    return name


def run(*items, trials=1000):
    return mcunc.propagate(saved(*items), trials=trials)


def said(result, words):
    return any(words in text for text in (*result.warnings, *result.scenario.notes))


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"std": "2e-1"}, stats.norm(0, 0.2)),
        ({"unc": 3, "k": "3", "degf": 4}, stats.norm()),
        ({"unc": Z95, "k": 7, "conf": ".95"}, stats.norm()),
        ({"unc": ".1% + 0.5%range(100) + 300ppm", "k": 2}, stats.norm(0, 0.513 / 2)),
        ({"dist": "t", "unc": 2, "degf": 5}, stats.t(5, 0, 2 * math.sqrt(3 / 5))),
        ({"dist": "uniform", "a": "10%", "unc": 9, "k": 2}, stats.uniform(-1, 2)),
        ({"dist": "resolution", "a": 2}, stats.uniform(-1, 2)),
        ({"dist": "triangular", "a": 1}, stats.triang(0.5, -1, 2)),
        ({"dist": "arcsine", "a": 1}, stats.arcsine(-1, 2)),
        ({"dist": "poisson", "v": 9}, stats.poisson(9, -9)),
        ({"dist": "binom", "n": 20, "p": 0.3}, stats.binom(20, 0.3)),
        ({"dist": "gamma", "alpha": 3, "beta": 2}, stats.gamma(3, 0, 0.5)),
        ({"dist": "expon", "lambda": 4}, stats.expon(0, 0.25)),
        ({"dist": "lognorm", "mu": 0.1, "std": 0.3}, stats.lognorm(0.3, 0, math.exp(0.1))),
        ({"dist": "weibull_min", "c": 2, "scale": 3, "loc": 1}, stats.weibull_min(2, 1, 3)),
        ({"dist": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
    ],
    ids=lambda given: "-".join(map(str, given)) if isinstance(given, dict) else "",
)
def test_a_component_keeps_its_meaning(keys, law):
    f = run(item("x", variable("x", 10, keys)), trials=TRIALS)["f"]
    assert (f.gum.value, f.gum.u) == pytest.approx((10, law.std()))
    errors = f.samples.values - 10
    for point in law.ppf([0.025, 0.3, 0.975]) + 1e-9:
        share = law.cdf(point)
        assert np.mean(errors < point) == near(share, math.sqrt(share * (1 - share) / TRIALS))


def test_each_translation_is_noted():
    inputs = [
        variable("a", 1, {"dist": "t", "unc": 1, "degf": 5}),
        variable("b", 1, {"std": 1, "degf": 5}),
        variable("c", 1, {"dist": "curvtrap", "a": 3, "d": 1.5}),
    ]
    result = run(item("a + b + c", *inputs))
    assert result["f"].gum.u == pytest.approx(math.sqrt(2 + 3 + 0.25))
    for words in ("not its scale", "sampled from a Gaussian", "a²/3 + d²/9"):
        assert said(result, words)
        assert any(words in entry.detail for entry in result.ledger)


def test_r_is_the_copulas_parameter():
    inputs = [variable(name, 0, {"dist": "uniform", "a": 3**0.5}) for name in "ab"]
    correlations = [{"var1": "a", "var2": "b", "cor": "-0.7000"}]
    result = run(item("a + b", *inputs, correlations=correlations), trials=4 * TRIALS)
    sd = math.sqrt(2 + 2 * 6 / math.pi * math.asin(-0.35))
    assert result["f"].gum.u == pytest.approx(math.sqrt(0.6))
    assert result["f"].mc.u == near(sd, sd / math.sqrt(8 * TRIALS))
    assert said(result, "copula")


def test_suncals_faults_are_not_copied():
    both = run(item("x", variable("x", 0, {"std": 1}, typea=[4.99, 5, 5.01])), trials=TRIALS)
    assert (both["f"].gum.value, both["f"].mc.u) == (pytest.approx(5), near(1, TRIALS**-0.5))
    assert said(both, "twice")
    inputs = [variable("a", 0, {"std": 1}, {"std": 1}), variable("b", 0, {"std": 1})]
    correlations = [{"var1": "a", "var2": "b", "cor": 0.5}]
    joined = run(item("a + b", *inputs, correlations=correlations), trials=TRIALS)
    u = math.sqrt(3 + math.sqrt(2))
    assert (joined["f"].gum.u, joined["f"].mc.u) == (pytest.approx(u), near(u, u * TRIALS**-0.5))
    assert said(joined, "sources of one input as fully correlated")


def test_groups_that_differ_have_the_degrees_of_freedom_of_their_means():
    result = run(item("x", variable("x", 0, typea=[[0, 1], [10, 11], [20, 21]])))
    assert result["f"].gum.dof == pytest.approx(2) and said(result, "suncal uses 5 degrees")


def test_a_misspelt_key_is_refused_and_a_foreign_one_is_named():
    with refused('"uncert".*did you mean "uncerts"'):
        run(item("x", {"name": "x", "mean": 1, "uncert": [{"std": 1}]}))
    assert said(run(item("x", variable("x", 1, {"std": 1}, owner="A"))), '"owner" is not known')


def test_readings():
    def u_of(typea, **more):
        return run(item("x", variable("x", 0, typea=typea, **more)))["f"].gum.u

    assert u_of([1, 2, 3, 6]) == pytest.approx(math.sqrt(14 / 3 / 4))
    assert u_of([1, 2, 3, 6], numnewmeas=2) == pytest.approx(math.sqrt(14 / 3 / 2))
    assert u_of([[0, 1], [10, 11], [20, 21]]) == pytest.approx(10 / math.sqrt(3))
    slow = np.sin(np.arange(200) / 30).tolist()
    assert u_of(slow, autocorrelate=False) == pytest.approx(stats.sem(slow))
    assert u_of(slow) > 3 * stats.sem(slow)


@pytest.mark.parametrize(
    ("expr", "units", "own", "result_units", "value", "u"),
    [
        ("x", "centimeter", "micrometer", "mm", 20, 1e-3),
        ("x", "degree_Celsius", "delta_degC", "degF", 35.6, 1.8),
        ("1/x", "1 / kiloohms", None, "ohm", 500, 250),
        ("x", "inch_Hg", None, "Pa", 2 * 3386.38864, 3386.38864),
        ("x", "H2O * inch", None, "Pa", 2 * 249.08891, 249.08891),
        ("x/[2 s]", "stadia", None, "m/s", 185, 92.5),
        ("sin(x)", "degree", None, None, math.sin(math.pi / 90), math.cos(math.pi / 90) / 57.29578),
        ("x*pi/180", "degree", None, "radian", 2 / 57.29578**2, 1 / 57.29578**2),
        ("ln(x) + root(4*x, 3) + e", None, None, None, math.log(2) + 2 + math.e, 1 / 2 + 1 / 3),
        ("-x**2", "cm³", None, "cm^6", -4, 4),
    ],
)
def test_units_and_functions(expr, units, own, result_units, value, u):
    x = variable("x", 2, {"dist": "uniform", "a": 3**0.5, "units": own}, units=units)
    f = run(item(expr, x, units=result_units, unitdefs="stadia = 185*meter"))["f"]
    assert (f.gum.value, f.gum.u) == pytest.approx((value, u), rel=1e-6)


def test_functions_chain_in_any_order_and_keep_their_tolerance():
    functions = [
        {"name": "", "expr": "2*g", "tolerance": {"low": "5", "high": "inf"}},
        {"name": "g", "expr": "no + 1"},
    ]
    result = run({"functions": functions, "inputs": [variable("no", 2, {"std": 1})]})
    assert (result["f_0"].gum.value, result["f_0"].gum.u, result["g"].gum.value) == (6, 2, 3)
    assert result.scenario.outputs["f_0"].limits == (5, math.inf)


@pytest.mark.parametrize(
    ("expr", "units", "value", "unit"),
    [
        ("k*f**2 - m = 0; f~1.5", None, 3, "m"),
        ("0 = k*f**2 - m; f~-1.5", "cm", -300, "cm"),
        ("k*f**2 = m; f", None, 3, "m"),
        ("sqrt(m/k)/f - 1 = 0; f", None, 3, "m"),
        ("(f + sqrt(m/k))/2", None, 3, "m"),
    ],
)
def test_an_implicit_function_and_its_unit(expr, units, value, unit):
    inputs = variable("k", 2, units="kg/m^2"), variable("m", 18, {"std": 0.36}, units="kg")
    f = run(item(expr, *inputs, units=units))["f"]
    assert (f.gum.value, f.gum.u, f.unit) == (
        pytest.approx(value),
        pytest.approx(abs(value) / 100),
        unit,
    )


def test_a_project_names_what_it_passes_over(as_json):
    x = variable("x", 2, {"std": 1})
    name = saved(
        {"mode": "risk", "name": "PFA"},
        item("x", x, mode="wizard", name="first"),
        item("3*x", x, name="second"),
        name="project.txt",
    )
    result = as_json("run", name, "--trials", 1000)
    assert result["title"] == "first"
    assert 'item 1 (risk, "PFA") and item 3 (uncertainty, "second")' in result["warnings"][0]
    for asked in ("3", "second"):
        other = as_json("run", name, "--sheet", asked, "--trials", 1000)
        assert other["outputs"]["f"]["gum"]["u"] == 3


def test_it_is_taken_wherever_a_scenario_is(command, as_json, write):
    name = saved(item("x**2", variable("x", 3, {"name": "meter", "unc": "1%"})), name="budget")
    chained = write("b.toml", 'equations = ["g = 2*f"]\ninputs.f = { from = "budget" }')
    assert mcunc.propagate(chained, trials=1000)["g"].gum.u == pytest.approx(0.36)
    moved = as_json("run", name, "--set", "x=30", "--trials", 1000, "--write-scenario", "a.toml")
    assert moved["outputs"]["f"]["gum"]["u"] == pytest.approx(18)  # the percentage follows
    assert as_json("run", "a.toml", "--trials", 1000)["outputs"] == moved["outputs"]
    assert command("check", name)[0] == command("sweep", name, "x=1,2", "--trials", 1000)[0] == 0


X = variable("x", 2, {"std": 1})
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (item("x", variable("x", 1, {"dist": "cauchy"})), 'distribution "cauchy"'),
        (item("x", variable("x", 1, {"dist": "uniform", "unc": 1})), 'needs "a"'),
        (item("x", variable("x", 1, {"std": "1,5"})), '"1,5"'),
        (item("x", variable("x", 1, {"std": 1, "units": "s"}, units="m")), "its input is in m"),
        (item("x", variable("x", 1, units="m"), units="s"), "cannot be converted"),
        (item("x + y", X), 'unknown name "y"'),
        (item("besselj(x)", X), 'unknown function "besselj"'),
        (item("__import__('os').getcwd()", X), "cannot read"),
        (item("x - 1 = 0; y", X), "does not contain that name"),
        (item("x", X, X), 'its own "name"'),
        (item("x", X, correlations=[{"var1": "x", "var2": "z", "cor": 1}]), 'input "z"'),
        (item("", X), "Python function"),
        ({"mode": "mqa", "name": "a"}, "mqa.*no uncertainty budget"),
        ("- functions: !!python/object/apply:math.sqrt [4]", "never runs code"),
        ("- functions: [\n", "not valid YAML"),
        ("- functions:\n\t- expr: x\n", "line 2.*no tabs"),
        (item("x", variable("x", 1, units="ms.")), 'unknown unit "ms."'),
        ("", "is empty"),
        ("colour: blue\n", "not a suncal project"),
        pytest.param(LAUGHS, "YAML aliases repeat", id="aliases"),
        pytest.param("[" * 10_000, "nest(ed|ing)", id="nesting"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(write, stated, words):
    with refused(words):
        mcunc.load(write("a.yaml", stated) if isinstance(stated, str) else saved(stated))


@pytest.mark.parametrize(
    ("mean", "unit", "size", "own", "u", "theirs"),
    [
        (10, "volt", "0.1%", "millivolt", 0.01, "1e-05"),
        (10, "cm", "1%+1", "mm", 0.2, "0.11"),
        (20, "degC", "1%", "delta_degF", 0.2, "0.1111"),
        (10, "cm", "1%range(100)", "mm", 0.1, None),
        (10, "cm", "1%", "cm", 0.1, None),
    ],
)
def test_a_percentage_in_another_unit_is_of_the_value(mean, unit, size, own, u, theirs):
    result = run(
        item("x", variable("x", mean, {"unc": size, "units": own}, units=unit), units=unit)
    )
    assert result["f"].gum.u == pytest.approx(u)
    assert said(result, f"suncal gets {theirs}. ") if theirs else not result.warnings


@pytest.mark.parametrize(
    ("expr", "units", "stated", "u", "words"),
    [
        ("exp(-a/b)", ("min", "s"), None, 0.003 * math.exp(-0.6), "plain number"),
        ("exp(-a/b)", ("min", "s"), "dimensionless", 0.003 * math.exp(-0.6), None),
        ("exp(-a/b)", ("s", "s"), None, 5e-5 * math.exp(-0.01), None),
        ("log(a/b)", ("min", "s"), None, 0.005, None),
        ("a + b", ("percent", None), None, 1e-4, "plain number"),
        ("b^a", ("percent", None), None, 1e-4 * 200**0.02 * math.log(200), "plain number"),
        ("b*sin(a)", ("degree", None), None, math.radians(2) * math.cos(math.radians(2)), "plain"),
        ("1 - a/b", ("degC", "degC"), None, 0.01 / 473.15, "minus sign"),
    ],
)
def test_conversions_that_suncal_misses_are_warned_of(expr, units, stated, u, words):
    inputs = variable("a", 2, {"std": 0.01}, units=units[0]), variable("b", 200, units=units[1])
    result = run(item(expr, *inputs, units=stated))
    assert result["f"].gum.u == pytest.approx(u)
    assert said(result, words) if words else not result.warnings


def test_a_poisson_whose_mean_is_not_whole_is_warned_of():
    for mean in (3.5, 4):
        result = run(item("x", variable("x", 10, {"dist": "poisson", "v": mean})))
        assert result["f"].gum.u == pytest.approx(math.sqrt(mean))
        assert said(result, "not a whole number") == (mean == 3.5)


@pytest.mark.parametrize(
    ("expr", "unit", "ours", "value"),
    [
        ("(a - b)/b*100", "percent", "%", 5000),
        ("(a - b)/b*1e6", "ppm", "ppm", 5e11),
        ("atan(a/b)*180/pi", "degree", "deg", math.degrees(math.degrees(math.atan(1.5)))),
    ],
)
def test_an_output_keeps_its_unit_when_conversions_are_written_out(expr, unit, ours, value):
    inputs = variable("a", 3, {"std": 1e-4}, units="V"), variable("b", 2, units="V")
    result = run(item(expr, *inputs, units=unit))
    assert (result["f"].gum.value, result["f"].unit) == (pytest.approx(value), ours)
    assert said(result, "factors into the equations")
