"""SciPy's distributions, truncation and joint samples as inputs, against closed forms."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mcunc
from mcunc.io.paths import confined
from tests.helpers import evaluate, near, rectangular, refused

TRIALS = 20_000
EULER = 0.5772156649015329
GAMMA = stats.make_distribution(stats.gamma)
TWO_PEAKS = stats.Mixture(
    [stats.Uniform(a=0, b=1), stats.Uniform(a=9, b=10)], weights=[1 / 3, 2 / 3]
)
# Each with its mean and its variance.
KNOWN = {
    "frozen": (stats.gumbel_l(8, scale=0.1), 8 - 0.1 * EULER, (0.1 * math.pi) ** 2 / 6),
    "no formulas in SciPy": (stats.exponweib(1, 2), math.pi**0.5 / 2, 1 - math.pi / 4),
    "no quantiles in SciPy": (stats.exponnorm(2), 2, 5),
    "heavy tail": (stats.pareto(2.2), 2.2 / 1.2, 2.2 / 1.2**2 / 0.2),
    "narrow": (stats.truncnorm(3, 3.00001), 3.000005 - 2.5e-11, 1e-10 / 12),
    "count": (stats.skellam(3, 5), -2, 8),
    "shifted count": (stats.geom(0.25, loc=0.1), 4.1, 12),
    "values": (stats.rv_discrete(values=([0.5, 2.25], [0.2, 0.8])), 1.9, 0.16 * 1.75**2),
    "histogram": (stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False), 1.5, 13 / 12),
    "class": (stats.Normal(mu=1, sigma=2), 1, 4),
    "made": (1 - 2 * GAMMA(a=3), -5, 12),
    "truncated": (stats.truncate(stats.Normal(), lb=0), (2 / math.pi) ** 0.5, 1 - 2 / math.pi),
    "transformed": (1 / stats.Uniform(a=1, b=2), math.log(2), 0.5 - math.log(2) ** 2),
    "mixture": (TWO_PEAKS, 6.5, 18 + 1 / 12),
}


def run(equations, inputs, trials=TRIALS, **scenario):
    return mcunc.propagate(mcunc.Scenario(equations, inputs, **scenario), trials=trials)


@pytest.mark.parametrize("name", KNOWN)
def test_a_distribution_is_an_input_and_its_result_runs_again(name, tmp_path):
    distribution, mean, variance = KNOWN[name]
    result = run("y = x", {"x": distribution})
    assert (result["y"].gum.value, result["y"].gum.u ** 2) == pytest.approx(
        (mean, variance), rel=1e-6
    )
    draws = result["y"].samples.values
    for point in np.quantile(draws, [0.025, 0.3, 0.975]) + 1e-9 * variance**0.5:
        below = float(distribution.cdf(point))
        assert np.mean(draws <= point) == near(
            below, math.sqrt(below * (1 - below) / TRIALS) + 1e-12
        )
    mcunc.save(result, tmp_path / "r.json")
    assert mcunc.propagate(tmp_path / "r.json").to_dict()["outputs"] == result.to_dict()["outputs"]


def test_no_draw_falls_in_a_gap_of_the_density():
    draws = run("y = x", {"x": TWO_PEAKS})["y"].samples.values
    assert not np.any((draws > 1) & (draws < 9))


def test_a_class_of_ones_own_runs_but_is_not_saved(tmp_path):
    class Ramp(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

    scenario = mcunc.Scenario("y = x", {"x": Ramp(a=0, b=1, name="norm")()})
    result = mcunc.propagate(pickle.loads(pickle.dumps(scenario)), trials=1000)
    assert (result["y"].gum.value, result["y"].gum.u ** 2) == pytest.approx((2 / 3, 1 / 18))
    mcunc.save(result, tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["scenario"] is None
    with refused("your own class"):
        mcunc.save(scenario, tmp_path / "s.toml")


def test_a_source_is_an_error_or_a_form_of_a_stated_size():
    sources = [
        mcunc.Source("loss", stats.expon(scale=3)),
        mcunc.Source("gain", stats.laplace(7, 9), u="4%"),
        mcunc.Source("noise", stats.laplace(), expanded=math.log(20), coverage=0.95),
    ]
    inputs = {
        "x": mcunc.Input(100, sources, unit="mV"),
        "z": mcunc.Input(stats.norm(1, 0.003), unit="V"),
    }
    y = run("y = x + z", inputs, outputs={"y": "mV"})["y"]
    assert [y.gum.value, *(row.u for row in y.gum.budget)] == pytest.approx(
        [1103, 3, 4, 2**0.5, 0.003]
    )
    assert y.mc.mean == near(1103, 6 / math.sqrt(TRIALS))


def test_a_source_can_be_set_to_one_of_scipys_distributions_at_the_same_u():
    scenario = mcunc.Scenario("y = x", {"x": mcunc.Normal(5, u=2**0.5)})
    y = mcunc.propagate(scenario, set={"x.distribution": "scipy.stats.laplace()"}, trials=TRIALS)[
        "y"
    ]
    levels = stats.laplace(5).cdf(np.quantile(y.samples, [0.025, 0.25]))
    assert levels == near([0.025, 0.25], math.sqrt(0.25 * 0.75 / TRIALS))


def test_the_draws_reach_a_stated_correlation():
    linked = [mcunc.Correlation(["a", "b"], 0.6)]
    y = run("y = a - b", {"a": stats.expon(), "b": stats.poisson(1)}, 10**5, correlations=linked)[
        "y"
    ]
    assert (y.gum.u, y.mc.u) == (pytest.approx(0.8**0.5), near(0.8**0.5, y.mc.error.u))


def hourly(*sources, **options):
    times = pd.date_range("2024-06-01", periods=4, freq="h", tz="UTC")
    inputs = {"x": mcunc.Input(column="x", sources=sources)}
    scenario = mcunc.Scenario("y = x", inputs, data={"stamp": "start"})
    frame = pd.DataFrame({"x": [1.0, 2, 3, 4]}, index=times)
    return mcunc.propagate(scenario, data=frame, trials=TRIALS, **options)


def test_random_exponential_errors_sum_to_a_gamma():
    (total,) = hourly(mcunc.Source("e", stats.expon(-1), effect="random"))["y"].totals["all"]
    assert (total.gum.value, total.gum.u) == pytest.approx((10, 2))
    levels = stats.gamma(4, 6).cdf(total.mc.symmetric)
    assert levels == near([0.025, 0.975], math.sqrt(0.025 / TRIALS))


@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
def test_with_no_variance_there_is_an_interval_and_no_linear_budget():
    result = run("y = a + 2*b", {"a": stats.cauchy(8, 0.1), "b": stats.cauchy(1, 0.2)})
    series = hourly(mcunc.Source("e", stats.cauchy(0, 0.125), effect="random"))
    for whole, y in ((result, result["y"]), (series, series["y"].totals["all"][0])):
        levels = stats.cauchy(10, 0.5).cdf(y.mc.symmetric)
        assert levels == near([0.025, 0.975], math.sqrt(0.025 / TRIALS))
        assert (y.gum.value, y.mc.settled, whole.verdict) == (10, False, "not validated")
        assert "does not exist.\nCause:" in repr(whole) and "does not exist" in repr(y)
        assert not {"nan", "inf", "±"} & set(repr(whole).split())
    scaled = mcunc.Scenario("y = g*a", {"a": stats.cauchy(), "g": 1})
    assert "does not exist at g = 1" in mcunc.sweep(scaled, g=[1, 2], trials=1000).attrs["finding"]
    with refused("a and b has no finite variance"):
        mcunc.target(result.scenario, expanded=1)
    inputs = {"g": stats.cauchy(1, 0.01), "v": mcunc.Input(column="v")}
    line = mcunc.Scenario("y = g*v", inputs, fit={"equation": "y = slope*x"})
    with refused("covariance .* of g has no finite variance"):
        mcunc.propagate(line, data=pd.DataFrame({"x": [1, 2, 3], "v": [2, 4, 6.1]}), trials=1000)


@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
def test_a_bounded_function_of_a_cauchy_has_a_standard_deviation():
    y = run("y = atan(x)", {"x": stats.cauchy()})["y"]  # which is rectangular
    assert y.u == near(math.pi / 12**0.5, y.mc.error.u)


@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
@pytest.mark.parametrize(
    ("distribution", "has_variance"),
    [
        (stats.t(2), False),
        (stats.t(2.0001), True),
        (stats.lognorm(2), True),
        (stats.zipf(3), False),
    ],
)
def test_which_tails_leave_a_variance(distribution, has_variance):
    u = mcunc.check(mcunc.Scenario("y = x", {"x": distribution})).outputs["y"]["u"]
    assert u == pytest.approx(distribution.std() if has_variance else math.inf)


TRUNCATED = [
    (rectangular(5, 2), [4, 9], 5.5, 9 / 12),
    ({"value": 0, "u": 1}, [0, math.inf], (2 / math.pi) ** 0.5, 1 - 2 / math.pi),
    ({"value": 2, "distribution": "exponential"}, [10, math.inf], 12, 4),
    ({"value": 0, "distribution": "triangular", "half_width": 3}, [0, 5], 1, 0.5),
    ({"value": 0, "u": 1, "dof": 3}, [0, math.inf], 12**0.5 / math.pi, 3 - 12 / math.pi**2),
    ({"distribution": "scipy.stats.cauchy()"}, [-1, 1], 0, 4 / math.pi - 1),
    ({"value": 1, "distribution": "poisson"}, [1, 2], 4 / 3, 2 / 9),
    ({"distribution": "empirical", "samples": [0.1, 0.3, 0.7, 9]}, [0.3, 0.7], 0.5, 0.04),
]


@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
@pytest.mark.parametrize(("stated", "bounds", "mean", "variance"), TRUNCATED)
def test_bounds_truncate_any_distribution(stated, bounds, mean, variance):
    y = evaluate("y = x", TRIALS, x={**stated, "bounds": bounds})
    assert (y.gum.value, y.gum.u**2) == pytest.approx((mean, variance), rel=1e-6, abs=1e-9)
    draws = y.samples.values
    assert bounds[0] - 1e-12 <= draws.min() and draws.max() <= bounds[1] + 1e-12
    assert draws.mean() == near(mean, math.sqrt(variance / TRIALS))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (stats.multivariate_normal([0, 0]), "multivariate"),
        (stats.norm, "give its parameters"),
        (stats.Normal, "give its parameters"),
        (stats.norm([0, 1]), "arrays"),
        (stats.norm(0, -1), "does not allow these parameters"),
        ({"distribution": "scipy.stats.gamma()"}, "missing 1 required"),
        ({"distribution": "scipy.stats.gumble_l()"}, 'did you mean "gumbel_l"'),
        ({"distribution": "gumbel_l"}, "scipy.stats.gumbel_l"),
        ({"distribution": "scipy.stats.ttest_1samp([1, 2], 0)"}, "unknown univariate"),
        ({"distribution": "scipy.stats.norm().dist"}, "neither a number nor a distribution"),
        ({"distribution": "scipy.stats.rv_discrete(shapes='a')"}, "neither a number nor"),
        ({"distribution": "scipy.stats.norm(9**9**9)"}, "cannot evaluate"),
        ({"distribution": "scipy.stats.norm(8, 1"}, "cannot be read"),
        ({"distribution": "scipy.stats.norm(8, 0.1)", "value": 8}, "count the value twice"),
        ({"distribution": "scipy.stats.norm()", "u": 1}, 'needs a "value"'),
        (
            {"distribution": "scipy.stats.cauchy()", "value": 1, "u": 1},
            "no finite, positive standard deviation",
        ),
        ({"distribution": "scipy.stats.norm(8, 0.1)", "bounds": [-1, 1]}, "input itself"),
    ],
)
def test_what_is_no_distribution_of_one_input_is_refused(x, message):
    with refused(message):
        evaluate("y = x", 1000, x=x)


def test_a_value_is_not_added_to_the_distribution_of_the_input_itself():
    with refused("computed from the input's distribution"):
        mcunc.propagate(mcunc.Scenario("y = x", {"x": stats.norm(8)}), set={"x": 20})


ANGLES = 2 * np.pi * np.arange(12) / 12
RING = pd.DataFrame({"a": np.cos(ANGLES), "b": np.sin(ANGLES), "c": 3 + 2 * np.cos(ANGLES)})


def test_joint_samples_keep_their_dependence_and_give_their_covariance(tmp_path):
    inputs = {**mcunc.joint(RING), "z": mcunc.Normal(0, u=1)}
    result = run(["r = a^2 + b^2 + 0*z", "y = a + b + c + z"], inputs, outputs=["r", "y"])
    np.testing.assert_allclose(result["r"].samples, 1)
    u = math.sqrt(9 / 2 + 1 / 2 + 1)  # y = 3 + 3 cos + sin + z
    assert (result["y"].gum.value, result["y"].gum.u) == pytest.approx((3, u))
    assert result["y"].mc.u == near(u, result["y"].mc.error.u)
    for name in ("r.json", "s.toml"):
        mcunc.save(result, tmp_path / name)
        again = mcunc.propagate(tmp_path / name, trials=TRIALS)
        np.testing.assert_array_equal(again["y"].samples, result["y"].samples)


def test_a_posterior_may_be_a_dataset_of_chains():
    a = xr.DataArray([[1.0, 2], [3, 4]], dims=("chain", "draw"), attrs={"units": "V"})
    posterior = xr.Dataset({"a": a, "b": (1000 * a).T.assign_attrs(units="mV")})
    assert np.abs(run("y = a - b", mcunc.joint(posterior))["y"].samples).max() < 1e-12


def test_a_scenario_file_names_a_table_within_reach(write, tmp_path):
    write("p.csv", "# a posterior\nchain,a,slope [mV]\nx,1,2000\nx,2,4000\ny,6,12000\n")
    text = """equations = ["y = b - 2*a"]
inputs.a = { samples = "p.csv", unit = "V" }
inputs.b = { samples = "p.csv", column = "slope", unit = "V" }"""
    y = mcunc.propagate(write("s.toml", text), trials=1000)["y"]
    assert [row.u for row in y.gum.budget[:2]] == pytest.approx(np.sqrt([14 / 3, 56 / 3]))
    assert np.abs(y.samples).max() < 1e-12
    (tmp_path / "in").mkdir()
    with confined(tmp_path / "in"), refused("out of reach"):
        mcunc.load(write("in/s.toml", text.replace("p.csv", "../p.csv")))
    write("p.csv", "a,slope\n1,2\n2,\n3,4\n5,-9999\n")
    with refused('column "slope": this column has 2 missing values, the first in row 2'):
        mcunc.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (RING[:1], "at least two"),
        (RING.mask(RING > 4.9), "1 missing value, the first in row 1"),
        (RING.assign(d="x"), "one number in each row"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "same number of rows"),
        (RING.to_numpy(), "named columns"),
    ],
)
def test_a_table_that_is_no_joint_sample_is_refused(samples, message):
    with refused(message):
        mcunc.joint(samples)


@pytest.mark.parametrize(("other", "message"), [("z", "outside the table"), ("b", "rows of a")])
def test_joint_samples_take_no_other_correlation(other, message):
    inputs = {**mcunc.joint(RING), "z": mcunc.Normal(0, u=1)}
    with refused(message):
        run("y = a + b + c + z", inputs, correlations=[mcunc.Correlation(["a", other], 0.5)])


def test_other_ways_to_name_a_distribution():
    scenario = mcunc.Scenario("y = x", {"x": mcunc.Normal(0, u=1)})
    names = [stats.laplace(), "stats.laplace()", "t(3)"]
    swept = mcunc.sweep(scenario, {"x.distribution": names}, trials=10_000).sel(output="y")
    ends = [np.log(20) / 2**0.5] * 2 + [3.182446 / 3**0.5]
    assert np.all(abs(swept["high"] - ends) <= 5 * swept["high_error"] + 1e-3)
    assert mcunc.joint({"b [mV]": [1.0, 2.0, 4.0]})["b"].unit == "mV"
