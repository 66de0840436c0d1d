"""Configurations of the NIST Uncertainty Machine. These are synthetic, with SciPy for an oracle."""

import cmath
import math

import numpy as np
import pytest
from scipy import stats

import mcunc
from tests.helpers import near, refused

TRIALS = 100_000


@pytest.fixture
def configuration(write):
    def configuration(expression, *variables, more=(), name="config.um", encoding="utf-8"):
        lines = ["version=1.5", "seed=5", f"nbVar={len(variables)}", "nbReal=1000"]
        lines += [f"variable{n}={text}" for n, text in enumerate(variables)]
        lines += [f"expression={expression}", "outputFile=no-output", *more, ""]
        return write(name, "\r\n".join(lines), encoding)

    return configuration


@pytest.mark.parametrize(
    ("entries", "law"),
    [
        ("0;0.3", stats.bernoulli(0.3)),
        ("1;0.25;0.144337567297406", stats.beta(2, 6)),
        ("2;2;6", stats.beta(2, 6)),
        ("3;5", stats.chi2(5)),
        ("4;2", stats.expon(0, 2)),
        ("5;8;4", stats.gamma(4, 0, 2)),
        ("6;4;2", stats.gamma(4, 0, 2)),
        ("7;1;2", stats.norm(1, 2)),
        ("9;1;0.577350269189626", stats.uniform(0, 2)),
        ("10;-1;3", stats.uniform(-1, 4)),
        ("11;1;2;5", stats.t(5, 1, 2 * math.sqrt(3 / 5))),
        ("12;1;2;5", stats.t(5, 1, 2)),
        ("13;0;0.408248290463863", stats.triang(0.5, -1, 2)),
        ("14;1;5", stats.triang(0.5, 1, 4)),
        ("15;1;2;5", stats.triang(0.25, 1, 4)),
        ("18;0.886226925452758;0.463251375176104", stats.weibull_min(2)),
        ("19;2;3", stats.weibull_min(2, 0, 3)),
        ("22;2;6;1;5", stats.beta(2, 6, 1, 4)),
        ("23;1.133148453066826;0.603900533210881", stats.lognorm(0.5)),
        ("27;12;0.25", stats.binom(12, 0.25)),
        ("28;6;3", stats.nbinom(3, 1 / 3)),
        ("29;4", stats.poisson(4)),
    ],
    ids=lambda given: given.partition(";")[0] if isinstance(given, str) else "",
)
def test_each_numbered_distribution(configuration, entries, law):
    y = mcunc.propagate(configuration("x", f"x;{entries}"), trials=TRIALS)["y"]
    assert (y.gum.value, y.gum.u) == pytest.approx((law.mean(), law.std()))
    for point in law.ppf([0.025, 0.3, 0.975]) + 1e-9:
        share = law.cdf(point)
        error = math.sqrt(share * (1 - share) / TRIALS)
        assert np.mean(y.samples.values < point) == near(share, error)


def test_truncated_asymmetric_and_sampled_inputs(configuration):
    def run(entries):
        return mcunc.propagate(configuration("x", f"x;{entries}"), trials=TRIALS)["y"]

    law = stats.truncnorm(-0.5, math.inf, 1, 2)
    assert run("8;1;2;0;Inf").mc.mean == near(law.mean(), law.std() / math.sqrt(TRIALS))
    for right in (12.5, 16):
        draws = run(f"26;10;8;{right};0.9").samples.values
        shares = [np.mean(draws < point) for point in (8, 10, right)]
        assert shares == near([0.05, 0.5, 0.95], 0.5 / math.sqrt(TRIALS))
    sampled = run("24;1;2;3;6")
    assert (sampled.gum.value, sampled.gum.u) == pytest.approx((3, math.sqrt(14 / 3)))
    assert set(sampled.samples.values.round(9)) == {1, 2, 3, 6}


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("-a.1^2 + 2^-e", lambda a, e: -(a**2) + 2**-e),
        ("e^a.1^2 - a.1/e/2", lambda a, e: e ** (a**2) - a / e / 2),
        ("b &lt;- a.1*e; b = b + 1; a.1 = b^2; a.1;", lambda a, e: (a * e + 1) ** 2),
        ("{ q = log(a.1, base=10);  q*log2(e) }", lambda a, e: math.log10(a) * math.log2(e)),
        ("ifelse(a.1 &gt; 1 &amp; e &lt; 9, a.1*pi, e)", lambda a, e: a * math.pi),
        ("f = function(x, y) { z = x/y; z^2 }; f(y=e, a.1)", lambda a, e: (a / e) ** 2),
        ("pmax(a.1, e) + (a.1*7) %% 4 # a remark", lambda a, e: e + a * 7 % 4),
        (
            "z = complex(real=a.1, imaginary=e); Im(exp(z)/(z + 1i))",
            lambda a, e: (cmath.exp(a + 1j * e) / (a + 1j * e + 1j)).imag,
        ),
        (
            "g = function(x, k) x^3 - k; uniroot(g, c(0, 2*5), k=a.1*e)$root",
            lambda a, e: (a * e) ** (1 / 3),
        ),
        (
            "top = 3^2; sapply(a.1, function(k) { r = uniroot(function(x) exp(x) - k, "
            "lower=-top, upper=top, tol=1e-9); r$root })",
            lambda a, e: math.log(a),
        ),
    ],
    ids=range(10),
)
def test_r_arithmetic(configuration, expression, function):
    y = mcunc.propagate(configuration(expression, "a.1;7;2;0.01", "e;20;3"))["y"]
    slope = (function(2 + 1e-6, 3) - function(2 - 1e-6, 3)) / 2e-6
    assert (y.gum.value, y.gum.u) == pytest.approx((function(2, 3), abs(slope) / 100), rel=1e-6)


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("Im(sqrt(c + 0i))", lambda c: np.sqrt(-c)),
        ("Im(sqrt(complex(real=c)))", lambda c: np.sqrt(-c)),
        ("Im((2 + 0.0i)/(c + 0i))  + Im(sqrt(2/(c + 0i)))", lambda c: np.sqrt(-2 / c)),
        ("Im(sqrt((c*1i)*(c*1i)))", lambda c: -c),
        ("c*Arg(complex(real=c, imaginary=0))", lambda c: c * np.pi),
        ("c*Im(log(c + 0i))", lambda c: c * np.pi),
    ],
)
def test_a_negative_number_has_the_principal_argument(configuration, expression, function):
    y = mcunc.propagate(configuration(expression, "c;7;-1.3;0.01"))["y"]
    u = abs(function(-1.3 + 1e-6) - function(-1.3 - 1e-6)) / 2e-4
    assert (y.gum.value, y.gum.u) == pytest.approx((function(-1.3), u))
    assert y.samples.values == pytest.approx(function(-1.3), abs=6 * u)


def test_correlations_are_by_rows_and_of_the_copula(configuration):
    variables = [f"{name};9;0;1" for name in "abc"]
    more = ["expression=a + c", "correlation=true", "copula=0", "correlationValue;0;-0.7;0.2"]
    result = mcunc.propagate(configuration("b + c", *variables, more=more), trials=4 * TRIALS)
    assert [result[name].gum.u ** 2 for name in result] == pytest.approx([2.4, 0.6])
    sd = math.sqrt(2 + 2 * 6 / math.pi * math.asin(-0.35))
    assert result["y2"].mc.u == near(sd, sd / math.sqrt(8 * TRIALS))
    assert any("copula" in note for note in result.scenario.notes)


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.txt", "utf-8-sig"), ("a.toml", "utf-16"), ("a", "cp1252")]
)
def test_it_is_told_by_its_content(configuration, name, encoding):
    path = configuration("2*x", "x;7;1;3", more=["symmetrical=true"], name=name, encoding=encoding)
    result = mcunc.propagate(path)
    assert (result["y"].gum.u, result.trials, result.settings.seed) == (6, 1000, 5)
    assert "centred on the mean" in result.warnings[0]


@pytest.mark.parametrize(
    ("expression", "variable", "more", "words"),
    [
        ("x", "x;99;1", [], 'number "99"'),
        ("x", "x;7;1", [], "mean and sd"),
        ("x", "x;7;1,5;1", [], '"1,5"'),
        ("x", "x;10;2;1", [], "left end"),
        ("x", "x;7;1;1", ["variable1=z;7;1;1"], '"nbVar" is 1'),
        ("x", "x;7;1;1", ["correlation=true", "copula=1"], "Student copula"),
        ("system(x)", "x;7;1;1", [], 'cannot translate "system"'),
        ("x - mean(x)", "x;7;1;1", [], "all the trials"),
        ("solve(matrix(x))", "x;7;1;1", [], "matrices"),
        ("for (i in 1:3) x = x*2; x", "x;7;1;1", [], '"for"'),
        ("f = function(a) f(a); f(x)", "x;7;1;1", [], "call themselves"),
        ("uniroot(function(a) a - 1, c(0, x))$root", "x;7;1;1", [], "constants"),
        ("x + 1i", "x;7;1;1", [], "complex number"),
        ("b = 1; f = function(a) {b &lt;&lt;- a; a}; f(x) + b", "x;7;1;1", [], '"<<-"'),
        ("f = function(a, b=2) a*b; f(x)", "x;7;1;1", [], "no default"),
        ("pmax(x, 0, na.rm=TRUE)", "x;7;1;1", [], "pmax is called with the wrong"),
        ("x*z", "x;7;1;1", [], 'name "z"'),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(configuration, expression, variable, more, words):
    with refused(words):
        mcunc.load(configuration(expression, variable, more=more))
