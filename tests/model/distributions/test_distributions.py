"""One contract for every distribution, against SciPy's and the formulas of JCGM 101 6.4."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import mcunc
from tests.helpers import ROOT, Z95, evaluate, near, rectangular, refused

TRIALS = 50_000
READINGS = [5.2, 4.7, 5.1, 4.9, 5.6, 4.4, 5.0, 5.3, 4.8, 5.1, 4.6, 5.3]


class CurvilinearTrapezoid(stats.rv_continuous):
    """JCGM 101 6.4.3, for a half-width of 1 that is inexact by d."""

    def _get_support(self, d):
        return -1 - d, 1 + d

    def _pdf(self, x, d):
        return np.log((1 + d) / np.maximum(np.abs(x), 1 - d)) / (4 * d)

    def _cdf(self, x, d):
        s = np.abs(x)
        return 0.5 + np.sign(x) * (np.maximum(s - (1 - d), 0) / (4 * d) + s * self._pdf(x, d))

    def _stats(self, d):
        variance = 1 / 3 + d**2 / 9
        return 0, variance, 0, (1 + 2 * d**2 + d**4 / 5) / 5 / variance**2 - 3


class TwoPieceNormal(stats.rv_continuous):
    """With the deviations b below its mode and a above."""

    def _pdf(self, x, b, a):
        return 2 / (a + b) * stats.norm.pdf(x / np.where(x < 0, b, a))

    def _cdf(self, x, b, a):
        side = np.where(x < 0, b, a)
        return (b + 2 * side * (stats.norm.cdf(x / side) - 0.5)) / (a + b)

    def _munp(self, n, b, a):
        return stats.halfnorm.moment(n) * (a ** (n + 1) - (-b) ** (n + 1)) / (a + b)


class Case(NamedTuple):
    stated: dict
    law: object
    linear_u: float | None = None  # where it is not the standard deviation
    dof: float = math.inf


def case(distribution, law, linear_u=None, **keys):
    stated = {"value": 5, "distribution": distribution, **keys}
    return Case(stated, law, linear_u, keys.get("dof", math.inf))


def triangle(half_width):
    return stats.triang(0.5, 5 - half_width, 2 * half_width)


def trapezoid(half_width, beta):
    return stats.trapezoid((1 - beta) / 2, (1 + beta) / 2, 5 - half_width, 2 * half_width)


def truncated(low, high):
    law = stats.truncnorm((low - 5) / 2, (high - 5) / 2, 5, 2)
    return case("truncated_normal", law, u=2, bounds=[low, high])


def half_width_holding(expanded, coverage, law_of):
    """The shape of that half-width whose central interval is 5 ± `expanded`."""
    return law_of(expanded / (law_of(1).ppf((1 + coverage) / 2) - 5))


def weibull(power):
    law = stats.weibull_min(power, scale=5 / math.gamma(1 + 1 / power))
    return case("weibull", law, u=law.std())


def with_u(distribution, family, parameters, shape):
    """Of mean 5 and deviation 2."""
    mean, scale = family(*parameters).mean(), 2 / family(*parameters).std()
    return case(distribution, family(*parameters, 5 - mean * scale, scale), u=2, shape=shape)


def levels_at(law, x):
    """The probabilities below x and up to it, which differ for a count."""
    if not hasattr(law, "pmf"):
        return law.cdf(x), law.cdf(x)
    return law.cdf(np.ceil(x - 1e-9) - 1), law.cdf(x + 1e-9)


T_SCALE = 3 / stats.t.ppf(0.95, 9)
CASES = {
    "normal": case("normal", stats.norm(5, 2), u=2),
    "normal, k": case("normal", stats.norm(5, 0.1), expanded="6%", k=3),
    "normal, coverage": case("normal", stats.norm(5, 2 / 2.5758293035), expanded=2, coverage=0.99),
    "normal, dof": case("normal", stats.t(10, 5, 2), 2, u=2, dof=10),
    "t": case("t", stats.t(12, 5, 2), 2, u=2, dof=12),
    "t, coverage": case("t", stats.t(9, 5, T_SCALE), T_SCALE, expanded=3, coverage=0.9, dof=9),
    "readings": Case(
        {"readings": READINGS}, stats.t(11, 5, stats.sem(READINGS)), stats.sem(READINGS), 11
    ),
    "rectangular": case("rectangular", stats.uniform(3, 4), half_width=2),
    "rectangular, u": case("rectangular", stats.uniform(5 - 12**0.5, 2 * 12**0.5), u=2),
    "rectangular, limits": case("rectangular", stats.uniform(4, 4), limits=[-1, 3]),
    "rectangular, dof": case("rectangular", stats.uniform(3, 4), half_width=2, dof=4),
    "rectangular, coverage": case("rectangular", stats.uniform(3, 4), expanded=1.9, coverage=0.95),
    "triangular": case("triangular", triangle(2), half_width=2),
    "triangular, k": case("triangular", triangle(6**0.5), expanded=2, k=2),
    "triangular, coverage": case(
        "triangular", half_width_holding(2, 0.9, triangle), expanded=2, coverage=0.9
    ),
    "arcsine": case("arcsine", stats.arcsine(3, 4), half_width=2),
    "arcsine, u": case("arcsine", stats.arcsine(5 - 2**0.5, 2 * 2**0.5), u=1),
    "trapezoid": case("trapezoid", trapezoid(2, 0.3), half_width=2, beta=0.3),
    **{
        f"trapezoid, coverage {p}": case(
            "trapezoid",
            half_width_holding(2, p, lambda half_width: trapezoid(half_width, 0.3)),
            expanded=2,
            coverage=p,
            beta=0.3,
        )
        for p in (0.4, 0.55, 0.95)  # on the top, just past its edge, and far down the slope
    },
    "curvilinear_trapezoid": case(
        "curvilinear_trapezoid", CurvilinearTrapezoid()(0.6, 5, 2), 2 / 3**0.5, half_width=2, d=1.2
    ),
    "curvilinear_trapezoid, nearly rectangular": case(
        "curvilinear_trapezoid",
        CurvilinearTrapezoid()(0.01, 5, 2),
        2 / 3**0.5,
        half_width=2,
        d=0.02,
    ),
    "lognormal": case("lognormal", stats.lognorm(math.log(1.16) ** 0.5, 0, 5 / 1.16**0.5), u=2),
    "gamma": case("gamma", stats.gamma(6.25, scale=0.8), u=2),
    "gamma, nearly normal": case("gamma", stats.gamma(40_000, scale=5 / 40_000), u="0.5%"),
    "exponential": case("exponential", stats.expon(scale=5)),
    "truncated_normal": truncated(4, 9),
    "truncated_normal, one bound": truncated(3, math.inf),
    "truncated_normal, above the value": truncated(7, 9),
    "truncated_normal, below the value": truncated(-1, 2),
    "normal, u is sd": case("normal", stats.norm(5, 2), u=2, dof=10, u_is_sd=True),
    "readings, u is sd": Case(
        {"readings": READINGS, "u_is_sd": True}, stats.norm(5, stats.sem(READINGS)), None, 11
    ),
    "curvilinear_trapezoid, u is sd": case(
        "curvilinear_trapezoid",
        CurvilinearTrapezoid()(0.6, 5, 2),
        half_width=2,
        d=1.2,
        u_is_sd=True,
    ),
    "scaled_t": with_u("scaled_t", stats.t, [9], 9),
    "gamma, a term": case("gamma", stats.gamma(4, -95, 25), u=50, mean=100),
    "weibull": weibull(1.7),
    "weibull, narrow": weibull(1500),
    "beta": case("beta", stats.beta(2, 5, 4, 4), limits=[-1, 3], shape=[2, 5]),
    "beta, half_width": case("beta", stats.beta(0.7, 1.5, 3, 4), half_width=2, shape=[0.7, 1.5]),
    "beta, u": with_u("beta", stats.beta, [40, 3], [40, 3]),
    "asymmetric_triangular": case("asymmetric_triangular", stats.triang(0.2, 4, 5), limits=[-1, 4]),
    "asymmetric_triangular, one side": case(
        "asymmetric_triangular", stats.triang(1, 4, 1), limits=["-20%", 0]
    ),
    "two_piece_normal": case("two_piece_normal", TwoPieceNormal()(0.5, 2, 5), limits=[-1, 4], k=2),
    "two_piece_normal, coverage": case(
        "two_piece_normal", TwoPieceNormal()(3 / Z95, 1 / Z95, 5), limits=[-3, 1], coverage=0.95
    ),
    "skew_normal": with_u("skew_normal", stats.skewnorm, [4], 4),
    "extreme_value": with_u("extreme_value", stats.genextreme, [-0.08], 0.08),
    "extreme_value, bounded": with_u("extreme_value", stats.genextreme, [0.4], -0.4),
    "extreme_value, Gumbel's": with_u("extreme_value", stats.gumbel_r, [], 0),
    "poisson": case("poisson", stats.poisson(5)),
    "poisson, a term": case("poisson", stats.poisson(9700, 5 - 9700), mean=9700),
    "binomial": case("binomial", stats.binom(12, 5 / 12), n=12),
    "negative_binomial": case("negative_binomial", stats.nbinom(6.25, 5 / 9), u=3),
}


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    """What is expected of y = x, and what is found. Its limits are the law's quartiles."""
    expected = CASES[request.param]
    outputs = {"y": {"limits": np.add(expected.law.ppf([0.25, 0.75]), [-1e-9, 1e-9]).tolist()}}
    return expected, evaluate("y = x", TRIALS, x=expected.stated, scenario={"outputs": outputs})


@pytest.fixture(scope="module")
def levels():
    """A source has the same uniform draws whatever its shape; these are they."""
    return evaluate("y = x", TRIALS, x=rectangular(0.5, 0.5)).samples.values


def test_every_distribution_in_the_manual_is_under_contract():
    manual = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    rows = manual.partition("| `distribution` |")[2].partition("\n\n")[0].splitlines()[2:]
    offered = {name for row in rows for name in row.split("|")[1].split("`")[1::2]}
    tested = {expected.stated.get("distribution") for expected in CASES.values()}
    assert offered - tested == {"empirical", "uniform"}  # which have their own tests below


def test_the_linear_evaluation(pair):
    expected, y = pair
    u, k = expected.linear_u or expected.law.std(), stats.t.ppf(0.975, expected.dof)
    assert (y.gum.value, y.gum.u) == pytest.approx((expected.law.mean(), u), rel=1e-9)
    assert (y.gum.dof, y.gum.k) == pytest.approx((expected.dof, k), rel=1e-9)
    assert (y.gum.low, y.gum.high) == pytest.approx(expected.law.mean() + np.array([-k, k]) * u)


def test_the_mean_and_u(pair):
    (_, law, *_), y = pair
    assert y.mc.settled
    assert y.mc.mean == near(law.mean(), law.std() / math.sqrt(TRIALS))
    assert y.mc.u == near(law.std(), law.std() * math.sqrt((law.stats("k") + 2) / (4 * TRIALS)))


def test_the_quantiles(pair):
    (_, law, *_), y = pair
    for level, found in zip((0.025, 0.975, 0.5), (*y.mc.symmetric, y.mc.median), strict=True):
        nearest = np.clip(level, *levels_at(law, found))
        assert nearest == near(level, math.sqrt(level * (1 - level) / TRIALS))
    (below, up_to), (under, through) = (levels_at(law, end) for end in y.mc.shortest)
    held = np.clip(0.95, under - up_to, through - below)
    assert held == near(0.95, math.sqrt(0.95 * 0.05 / TRIALS))


def test_the_limits(pair):
    (_, law, *_), y = pair
    (least, most), draws = law.support(), y.samples.values
    assert least <= draws.min() and draws.max() <= most
    held = law.cdf(law.ppf(0.75)) - levels_at(law, law.ppf(0.25))[0]
    assert y.conformance.mc == near(held, 0.5 / math.sqrt(TRIALS))


def test_how_far_the_two_evaluations_agree(pair):
    expected, y = pair
    law, u = expected.law, expected.linear_u or expected.law.std()
    linear = law.mean() + stats.t.ppf([0.025, 0.975], expected.dof) * u
    ends, found = law.ppf([0.025, 0.975]), y.validation
    noise = math.sqrt(0.025 * 0.975 / TRIALS)
    if hasattr(law, "pmf"):  # an end is exact, or else a whole step off
        below, above = (law.ppf(np.add([0.025, 0.975], n * noise)) for n in (-5, 5))
        errors = (above - below) / 5 + 1e-9
    else:
        errors = noise / law.pdf(ends)
    assert found.d_low == near(abs(linear[0] - ends[0]), errors[0])
    assert found.d_high == near(abs(linear[1] - ends[1]), errors[1])
    held = np.diff(law.cdf(linear)).item()
    assert found.true_coverage == near(held, math.sqrt(held * (1 - held) / TRIALS) + 1e-12)


def test_each_draw_is_the_quantile_of_its_uniform(pair, levels):
    (stated, law, *_), y = pair
    off = np.abs(np.clip(levels, *levels_at(law, y.samples.values)) - levels)
    # Inverses are tabulated as polynomials, and one piece straddles the corner of a density.
    corner = law.cdf(law.mean() - stated["half_width"] + stated["d"]) if "d" in stated else np.nan
    if stated.get("distribution") in ("asymmetric_triangular", "two_piece_normal"):
        corner = min(law.cdf(5), law.sf(5))
    at_corner = np.abs(np.minimum(levels, 1 - levels) - corner) < corner / 32
    assert np.all(off < np.where(at_corner, 1e-6, 1e-8))


def test_the_uniform_draws_are_uniform(levels):
    assert stats.kstest(levels, "uniform").pvalue > 1e-5


def test_an_empirical_input_takes_each_sample_equally_often(levels):
    samples = [7, 1, 2, 2, 13]
    y = evaluate("y = x", TRIALS, x={"distribution": "empirical", "samples": samples})
    assert (y.gum.value, y.gum.u, y.gum.k) == pytest.approx((5, math.sqrt(102 / 5), Z95))
    assert y.mc.symmetric == pytest.approx((1, 13))
    np.testing.assert_allclose(y.samples, np.sort(samples)[(5 * levels).astype(int)])


@pytest.mark.parametrize(
    ("synonym", "divisor", "size"),
    [("uniform", 3**0.5, "half_width"), ("u-shaped", 2**0.5, "half_width"), ("gaussian", 1, "u")],
)
def test_the_other_names(synonym, divisor, size):
    y = evaluate("y = x", 1000, x={"value": 0, "distribution": synonym, size: 1})
    assert y.gum.u == pytest.approx(1 / divisor)


@pytest.mark.parametrize(
    "name", ["triangular", "trapezoid", "arcsine", "lognormal", "gamma", "beta"]
)
def test_a_correlated_source_keeps_its_shape(name):
    inputs = {"x": CASES[name].stated, "z": {"value": 0, "u": 1}}
    linked = {"correlations": [{"between": ["x", "z"], "r": 0.5}]}
    y = evaluate(["w = z", "y = x"], 50_000, scenario=linked, **inputs)
    assert stats.kstest(y.samples.values, CASES[name].law.cdf).pvalue > 1e-5


def test_the_curvilinear_trapezoid_of_this_file_is_that_of_the_standard():
    law = CurvilinearTrapezoid()(0.5, 10, 0.1)  # the example of JCGM 101 6.4.3
    assert law.std() == pytest.approx(0.0600925, abs=1e-7)
    assert law.expect(lambda x: (x - 10) ** 2) == pytest.approx(law.var())
    assert law.expect(lambda x: 1, ub=10.08) == pytest.approx(law.cdf(10.08))


def test_a_two_piece_normal_holds_the_stated_coverage_between_its_limits():
    x = {"value": 5, "distribution": "two_piece_normal", "limits": [-1, 4], "coverage": 0.9}
    y = evaluate("y = x", TRIALS, x=x, scenario={"outputs": {"y": {"limits": [4, 9]}}})
    assert y.conformance.mc == near(0.9, 0.3 / math.sqrt(TRIALS))


@pytest.mark.parametrize("name", ["normal", "rectangular", "gamma", "poisson"])
def test_a_bias_moves_the_draws_and_not_the_estimate(name):
    stated, law, *_ = CASES[name]
    y = evaluate("y = x", TRIALS, x={**stated, "bias": 3})
    assert (y.gum.value, y.gum.u) == pytest.approx((5, law.std()))
    assert y.mc.mean == near(8, law.std() / math.sqrt(TRIALS))
    assert y.validation.verdict == "not validated"


def test_counts_are_whole_numbers():
    y = evaluate("y = x", 2000, x={"value": 2.7, "distribution": "poisson"})
    assert np.array_equal(y.samples, np.round(y.samples))


def test_a_count_too_large_to_tabulate_is_normal():
    y = evaluate("y = x", TRIALS, x={"value": 1e14, "distribution": "poisson"})
    assert (y.gum.u, y.mc.u) == (pytest.approx(1e7), near(1e7, 1e7 / math.sqrt(2 * TRIALS)))


def test_the_u_of_samples_may_be_their_sample_deviation():
    x = {"distribution": "empirical", "samples": [1, 2, 6], "u_is_sd": True}
    y = evaluate("y = x", 1000, x=x)
    assert (y.gum.u, *y.mc.symmetric) == pytest.approx((7**0.5, 1, 6))


def test_r_may_be_the_parameter_of_the_copula():
    linked = {"correlations": [{"between": ["a", "b"], "r": 0.6, "copula": True}]}
    y = evaluate("y = a - b", 10**6, scenario=linked, a=rectangular(0, 1), b=rectangular(0, 1))
    reached = 6 / math.pi * math.asin(0.6 / 2)  # Pearson (1907)
    assert y.gum.u == pytest.approx(math.sqrt(2 * (1 - 0.6) / 3))
    assert y.mc.u == near(math.sqrt(2 * (1 - reached) / 3), y.mc.error.u)


NAMED = {
    "beta(2,5)": stats.beta(2, 5),
    "weibull": CASES["weibull"].law,
    "asymmetric_triangular(0.2)": stats.triang(0.2),
    "two_piece_normal(4)": TwoPieceNormal()(1, 4),
    "poisson(5)": stats.poisson(5),
    "binomial(12, 0.4)": stats.binom(12, 0.4),
    "negative_binomial(5,3)": stats.nbinom(6.25, 5 / 9),
    "scaled_t(5)": stats.t(5),
    "scipy.stats.gumbel_l(3, 7)": stats.gumbel_l(),
    "skew_normal(-3)": stats.skewnorm(-3),
    "extreme_value(0.1)": stats.genextreme(-0.1),
}


def test_the_shapes_can_be_named_in_a_study(write, as_json):
    u, trials = float(CASES["weibull"].law.std()), 100_000
    path = write("x.toml", f'equations = ["y = x"]\ninputs.x = {{ value = 5, u = {u!r} }}')
    cases = as_json("shapes", path, "--shapes", ",".join(NAMED), "--trials", trials)["cases"]
    cases = [found for found in cases if found["assumption"] != "as stated"]
    assert {found["assumption"] for found in cases} == set(NAMED)
    for found in cases:
        law = NAMED[found["assumption"]]
        for level, end in ((0.025, found["low"]), (0.975, found["high"])):
            nearest = np.clip(level, *levels_at(law, law.mean() + (end - 5) / u * law.std()))
            assert nearest == near(level, math.sqrt(0.025 * 0.975 / trials))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"distribution": "beta", "u": 1, "shape": 2}, "two numbers"),
        ({"distribution": "scaled_t", "u": 1, "shape": 2}, "between 2 and"),
        ({"distribution": "t", "u": 1, "dof": 4, "u_is_sd": True}, "scaled_t"),
        ({"distribution": "rectangular", "u": 1, "u_is_sd": True}, "does not apply"),
        ({"distribution": "two_piece_normal", "limits": [-1, 2]}, 'needs "k" or "coverage"'),
        ({"distribution": "asymmetric_triangular", "limits": [1, 2]}, "distances from the"),
        ({"distribution": "binomial", "n": 4}, 'below "n"'),
        ({"distribution": "negative_binomial", "u": 2}, "larger than the mean count"),
        ({"distribution": "poisson", "u": 2}, "takes no stated uncertainty"),
        ({"u": 0, "bias": 1}, "zero uncertainty"),
    ],
)
def test_a_shape_that_cannot_be_is_refused(stated, message):
    with refused(message):
        evaluate("y = x", 1000, x={"value": 5, **stated})


def test_chained_scenarios_that_differ_only_in_a_shape_do_not_share_their_errors():
    def beta(*shape):
        source = mcunc.Source(distribution="beta", u=1, shape=shape)
        return {"from": mcunc.Scenario("y = x", {"x": mcunc.Input(0, [source])})}

    assert evaluate("d = a - b", 1000, a=beta(2, 5), b=beta(2, 6)).gum.u == pytest.approx(2**0.5)
