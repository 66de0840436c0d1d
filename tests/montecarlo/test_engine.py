import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mcunc
from mcunc.base import limits
from tests.helpers import PLAIN, Z95, evaluate, evaluate_plainly, near, rectangular, refused

MODELS = {
    "skewed": ("y = exp(x)", {"value": 0, "u": 0.7}),
    "heavy": ("y = 1/x", {"value": 1, "u": 0.5}),
    "flat": ("y = x", rectangular(0, 1)),
    "tied": ("y = max(x, 0)", {"value": 0, "u": 1}),
    "discrete": ("y = x", {"distribution": "empirical", "samples": [1, 2, 2, 7]}),
}


@pytest.mark.parametrize("trials", [1001, 300_000])
@pytest.mark.parametrize("model", MODELS)
def test_summaries_are_those_of_the_pooled_draws(model, trials):
    equation, x = MODELS[model]
    y = evaluate_plainly(equation, trials, x=x)
    ordered, q = np.sort(y.samples.values), int(0.95 * trials + 0.5)
    r, best = (trials - q + 1) // 2, np.argmin(ordered[q:] - ordered[:-q])
    assert y.mc.symmetric == (ordered[r - 1], ordered[r + q - 1])
    assert y.mc.shortest == (ordered[best], ordered[best + q])
    assert y.mc.median == np.median(ordered)
    moments = ordered.mean(), ordered.std(ddof=1), stats.skew(ordered), stats.kurtosis(ordered)
    assert (y.mc.mean, y.mc.u, y.mc.skewness, y.mc.excess_kurtosis) == pytest.approx(
        moments, rel=1e-8
    )


@pytest.mark.parametrize("model", ["skewed", "heavy", "flat"])
def test_the_histogram_of_a_long_run_is_off_by_far_less_than_the_noise(model, monkeypatch):
    equation, x = MODELS[model]
    exact = evaluate_plainly(equation, 3 * 10**6, x=x).mc
    monkeypatch.setattr(limits, "EXACT_TRIALS", 10**5)
    binned = evaluate_plainly(equation, 3 * 10**6, x=x).mc
    off = np.abs(np.subtract(binned.symmetric, exact.symmetric)) / (
        exact.error.low,
        exact.error.high,
    )
    assert 0 < off.max() < 0.2


@pytest.mark.parametrize(
    ("stated", "reference", "linear_u"),
    [
        ({"u": 2}, stats.norm(5, 2), 2),
        ({"u": 2, "dof": 7}, stats.t(7, 5, 2), 2),
        (
            {"distribution": "t", "expanded": 3, "coverage": 0.9, "dof": 6},
            stats.t(6, 5, 3 / 1.943180),
            3 / 1.943180,
        ),
        ({"distribution": "uniform", "limits": [0, "20%"]}, stats.uniform(5, 1), 12**-0.5),
        (
            {"distribution": "triangular", "expanded": 2, "k": 2},
            stats.triang(0.5, 5 - 6**0.5, 2 * 6**0.5),
            1,
        ),
        ({"distribution": "arcsine", "half_width": 1}, stats.arcsine(4, 2), 0.5**0.5),
        (
            {"distribution": "trapezoid", "half_width": 1, "beta": 0.5},
            stats.trapezoid(0.25, 0.75, 4, 2),
            (1.25 / 6) ** 0.5,
        ),
        (
            {"distribution": "lognormal", "u": 5},
            stats.lognorm(math.log(2) ** 0.5, scale=5 / 2**0.5),
            5,
        ),
        ({"distribution": "gamma", "u": 2.5}, stats.gamma(4, scale=1.25), 2.5),
        ({"distribution": "exponential"}, stats.expon(scale=5), 5),
        (
            {"distribution": "truncated_normal", "u": 1, "bounds": [5, math.inf]},
            stats.halfnorm(5),
            stats.halfnorm.std(),
        ),
    ],
)
def test_each_distribution_is_sampled_as_the_manual_says(stated, reference, linear_u):
    y = evaluate("y = x", 50_000, x={"value": 5, **stated})
    assert (y.gum.value, y.gum.u) == pytest.approx((reference.mean(), linear_u), rel=1e-6)
    assert stats.kstest(y.samples.values, reference.cdf).pvalue > 1e-5


def test_a_curvilinear_trapezoid_is_a_rectangle_of_uncertain_width():
    y = evaluate(
        "y = x", x={"value": 0, "distribution": "curvilinear_trapezoid", "half_width": 1, "d": 0.6}
    )
    rng = np.random.default_rng(0)
    direct = rng.uniform(0.4, 1.6, 200_000) * rng.uniform(-1, 1, 200_000)
    assert stats.ks_2samp(y.samples.values, direct).pvalue > 1e-5


@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("name", ["pyranometer", "station-series", "myers-blackbody"])
def test_the_bits_do_not_depend_on_the_workers(name, sampler):
    trials = 2**12 if name == "station-series" else 2**20
    one, three = (mcunc.propagate(name, trials=trials, workers=n, sampler=sampler) for n in (1, 3))
    assert one.to_dict() == three.to_dict()


def test_adding_a_source_leaves_the_others_draws_alone():
    a = {"value": 1, "u": 1}
    alone, beside = evaluate("y = a", 1000, a=a), evaluate(["z = b", "y = a"], 1000, b=a, a=a)
    assert np.array_equal(alone.samples, beside.samples)


def test_samples_are_lazy_and_memory_does_not_grow_with_the_trials():
    mcunc.propagate("pyranometer", trials=1000)["G"].samples[:3].compute()
    tracemalloc.start()
    samples = mcunc.propagate("pyranometer", trials=4 * 10**7, workers=2)["G"].samples
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples.shape == (4 * 10**7,) and samples.chunks is not None
    assert peak < samples.nbytes / 8


@pytest.mark.parametrize("options", [{}, {"interval": "shortest"}, {"sampler": "sobol"}])
def test_standard_errors_match_the_spread_between_seeds(options):
    scenario = mcunc.load("beam")
    runs = [
        mcunc.propagate(scenario, trials=2**15, seed=seed, **options)["N"].mc for seed in range(100)
    ]
    spread = np.std([(mc.mean, mc.u, *mc.interval) for mc in runs], axis=0, ddof=1)
    claimed = np.sqrt(np.mean(np.square([list(vars(mc.error).values()) for mc in runs]), axis=0))
    assert spread / claimed == pytest.approx(1, abs=5 / math.sqrt(200))


@pytest.mark.parametrize("r", [-0.9, 0.3, 0.85])
def test_draws_reach_the_stated_pearson_correlation_whatever_the_shapes(r):
    inputs = {"a": mcunc.Rectangular(-3, half_width="10%"), "b": mcunc.Gamma(4, u=1)}
    scenario = mcunc.Scenario(
        (), inputs, outputs=["a", "b"], correlations=[mcunc.Correlation(("a", "b"), r)]
    )
    joint = mcunc.propagate(scenario, trials=10**6).joint
    assert joint["gum"].correlation[0, 1] == pytest.approx(r)
    assert joint["mc"].correlation[0, 1] == near(r, (1 - r * r) / 1000)


def test_a_correlation_beyond_the_shapes_reach_is_refused():
    with refused("a and b"):
        pair = {"correlations": [{"between": ["a", "b"], "r": 0.99}]}
        evaluate(
            "y = a + b",
            a=rectangular(0, 1),
            b={"value": 1, "distribution": "exponential"},
            scenario=pair,
        )


def test_a_function_gives_what_its_equation_gives():
    inputs = {"V": mcunc.Rectangular(8073.5, half_width=10), "R": mcunc.Normal(8.0735, u="1.38%")}
    models = (lambda V, R: V / np.sqrt(R), "y = V / sqrt(R)")
    by_function, by_equation = (
        next(
            iter(
                mcunc.propagate(
                    mcunc.Scenario(model, inputs), trials=10**5, **PLAIN
                ).outputs.values()
            )
        )
        for model in models
    )
    assert by_function.gum.u == pytest.approx(by_equation.gum.u, rel=1e-8)
    assert by_function.mc.symmetric == pytest.approx(by_equation.mc.symmetric, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        (
            "sqrt(a)*exp(b) - log(a)/log10(b)",
            lambda a, b: np.sqrt(a) * np.exp(b) - np.log(a) / np.log10(b),
        ),
        ("sin(a)^3 + cos(b)*tan(a)", lambda a, b: np.sin(a) ** 3 + np.cos(b) * np.tan(a)),
        (
            "asin(a) - acos(b)*atan(a) + atan2(a, -b)",
            lambda a, b: np.arcsin(a) - np.arccos(b) * np.arctan(a) + np.arctan2(a, -b),
        ),
        ("-a^b + b**-2 + abs(b - 3*a)", lambda a, b: -(a**b) + b**-2 + abs(b - 3 * a)),
        (
            "where(a > b, a, 2*b) + min(a, b, 1)*max(a, b)",
            lambda a, b: np.where(a > b, a, 2 * b) + np.minimum(a, b) * np.maximum(a, b),
        ),
        (
            "sind(90*a) + degrees(b) + radians(a)*pi",
            lambda a, b: np.sin(np.pi * a / 2) + np.degrees(b) + np.radians(a) * np.pi,
        ),
    ],
)
def test_every_function_and_its_derivative(text, function):
    inputs = {
        "a": mcunc.Rectangular(0.4, half_width=0.2),
        "b": mcunc.Rectangular(0.5, half_width=0.2),
    }
    result = mcunc.propagate(
        mcunc.Scenario(f"y = {text}", inputs, outputs=list("aby")), trials=3000
    )
    a, b, y = (result[name].samples.values for name in "aby")
    np.testing.assert_allclose(y, function(a, b), rtol=1e-11, atol=1e-13)
    slopes = [
        (function(0.4 + h, 0.5 + k) - function(0.4 - h, 0.5 - k)) / 2e-6
        for h, k in np.eye(2) * 1e-6
    ]
    assert [row.sensitivity for row in result["y"].gum.budget] == pytest.approx(slopes, rel=1e-7)


def test_the_cap_is_reported():
    result = mcunc.propagate("pyranometer", digits=4, max_trials=200_000)
    assert result.trials == 200_000
    assert "cap of 200,000 trials" in result.warnings[0]


def test_the_standards_rule_runs_in_whole_batches():
    result = mcunc.propagate("pyranometer", stopping="jcgm")
    assert result.trials % 10**4 == 0
    assert result["G"].mc.symmetric[1] == near(730.76, result["G"].mc.error.high)


def test_a_prescribed_k_changes_the_report_and_not_the_verdict():
    g = mcunc.propagate("kratzenberg-global", k=3)["G"]
    assert pytest.approx(3 * g.gum.u) == g.gum.U
    assert g.validation.linear[1] == pytest.approx(800 + Z95 * g.gum.u)
    assert g.validation.verdict == "validated"


def test_true_coverage_and_the_right_k_of_a_rectangle():
    found = evaluate(
        "y = x", 10**6, x=rectangular(0, 1), scenario={"run": {"coverage": 0.8}}
    ).validation
    assert found.true_coverage == near(stats.norm.ppf(0.9) / 3**0.5, 0.00044)
    assert found.right_k == near(0.8 * 3**0.5, 0.0007)


@pytest.mark.parametrize(
    ("equation", "inputs", "words"),
    [
        (
            "y = a / b",
            {"a": {"value": 9, "u": 0.01}, "b": {"value": 1, "u": 0.1}},
            "dividing by b skews y",
        ),
        (
            "y = exp(a) + b",
            {"a": {"value": 0, "u": 0.3}, "b": {"value": 1, "u": 0.1}},
            "non-linearity in a",
        ),
        (
            "y = a + b",
            {"a": {"value": 0, "u": 1}, "b": rectangular(0, 9)},
            "b, which is rectangular",
        ),
        (
            "y = a + b",
            {"a": {"value": 0, "u": 1}, "b": {"value": 0, "u": 1, "dof": 3}},
            "b has few degrees",
        ),
    ],
)
def test_the_reason_names_the_cause(equation, inputs, words):
    found = evaluate(equation, 10**6, **inputs).validation
    assert found.verdict == "not validated"
    assert words in found.reason


def test_too_few_trials_leave_the_verdict_undecided():
    assert mcunc.propagate("kratzenberg-global", trials=2000, **PLAIN).verdict == "undecided"


@pytest.mark.parametrize(
    ("third", "ellipsoid", "rectangle"),
    [
        ({"value": 0, "u": 1}, 2.447747, 2.212128),
        (rectangular(0, 3**0.5), 2.381275, 2.152008),
        (rectangular(0, 27**0.5), 2.282982, 1.869564),
    ],
)
def test_jcgm_102_9_2_coverage_regions(third, ellipsoid, rectangle):
    inputs = {"X1": {"value": 0, "u": 1}, "X2": {"value": 0, "u": 1}, "X3": third}
    stated = {
        "equations": ["Y1 = X1 + X3", "Y2 = X2 + X3"],
        "outputs": ["Y1", "Y2"],
        "inputs": inputs,
    }
    joint = mcunc.propagate(stated, trials=10**6).joint
    assert (joint["gum"].region.k_ellipsoid, joint["gum"].region.k_rectangle) == pytest.approx(
        (2.45, 2.24), abs=0.005
    )
    assert (joint["mc"].region.k_ellipsoid, joint["mc"].region.k_rectangle) == near(
        (ellipsoid, rectangle), 0.0018
    )


def test_jcgm_102_9_3_polar_coordinates():
    stated = {
        "equations": ["R = sqrt(X1^2 + X2^2)", "T = atan2(X2, X1)"],
        "outputs": ["R", "T"],
        "inputs": {"X1": {"value": 0.01, "u": 0.01}, "X2": {"value": 0, "u": 0.01}},
        "correlations": [{"between": ["X1", "X2"], "r": 0.9}],
    }
    result = mcunc.propagate(stated, trials=10**6)
    for name, mean, u in (("R", 0.01528908, 0.00813905), ("T", -0.342927, 0.903080)):
        assert result[name].mc.mean == near(mean, result[name].mc.error.mean)
        assert result[name].mc.u == near(u, result[name].mc.error.u)
    assert result.joint["mc"].correlation[0, 1] == near(0.351877, 0.001)
