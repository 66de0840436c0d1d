import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from mcunc import Normal, Rectangular, Scenario
from tests.helpers import SCENARIOS, Z95, near, refused


def test_the_high_zenith_table():
    found = mcunc.sweep("beam", Z="30,60,80,85,88,89", trials=10**6).sel(output="N")
    assert found["u_gum"].values == pytest.approx(
        [8.930, 11.489, 25.682, 48.839, 119.511, 237.723], abs=1e-3
    )
    for end, known in (
        ("low", [782.54, 777.93, 755.21, 721.20, 631.86, 518.1]),
        ("high", [817.54, 822.51, 848.59, 893.69, 1064.15, 1545.7]),
    ):
        assert np.all(abs(found[end] - known) < 5 * found[f"{end}_error"] + 0.001 * found["u"])


def test_a_sweep_locates_the_breakdown_and_survives_an_undefined_point():
    found = mcunc.sweep("beam", Z="55:95:10")
    assert found["verdict"].values.ravel().tolist() == [
        "validated",
        *["not validated"] * 3,
        "undefined",
    ]
    assert float(found["breakdown"][0]) == 65
    assert "stops holding at Z = 65" in found.attrs["finding"]


def test_a_point_of_a_sweep_is_the_single_run(as_json):
    swept = as_json(
        "sweep", "habte-field", "V=4000,8000", "R.calibration=1%:2%:0.4%", "--trials", "1e4"
    )
    assert [point["at"]["R.calibration"] for point in swept["points"][:4]] == [
        "1%",
        "1.4%",
        "1.8%",
        "2%",
    ]
    single = as_json(
        "run", "habte-field", "--set", "V=8000", "--set", "R.calibration=2%", "--trials", "1e4"
    )
    assert (
        swept["points"][-1]["outputs"]["G"]["mc"]["symmetric"]
        == single["outputs"]["G"]["mc"]["symmetric"]
    )


@pytest.mark.parametrize(
    "axis", ["Z=0:89", "Z=0:89:0", "Z=9:1:1", "Z=a,b", "Z", "Z=", "Z=nan", "Z=0:inf:1"]
)
def test_a_malformed_range_shows_the_form(axis, command):
    status, _, message = command("sweep", "beam", axis)
    assert status == 2 and "Z=0:89:1" in message


def test_sweeps_that_are_refused():
    with refused('did you mean "Z"'):
        mcunc.sweep("beam", z=[1, 2])
    with refused("10,000 points"):
        mcunc.sweep("beam", Z="0:89:1e-9")


def cases(found):
    table = found.to_dataframe()
    return table.set_index(["question", "source", "assumption"]).sort_index()


def test_shapes_against_closed_forms():
    found = cases(
        mcunc.shapes(
            Scenario("y = x", {"x": Rectangular(0, half_width=1)}),
            distributions=["normal", "triangular", "arcsine"],
        )
    )
    triangle = 1 - math.sqrt(0.05)
    for key, end in {
        ("same u", "x", "normal"): Z95 / math.sqrt(3),
        ("same u", "x", "triangular"): triangle * math.sqrt(2),
        ("same limit", "x", "normal"): Z95 / 2,
        ("same limit", "x", "triangular"): triangle,
        ("same limit", "x", "arcsine"): math.sin(0.475 * math.pi),
    }.items():
        assert found.loc[key, "d_high"] == near(end - 0.95, found.loc[key, "d_high_error"])


def test_an_unknown_correlation():
    scenario = Scenario(
        "y = a + b + c", {name: Normal(0, u=u) for name, u in zip("abc", (1, 1, 3), strict=True)}
    )
    found = cases(mcunc.shapes(scenario, between=["a", "b"])).loc["correlation", "a and b"]
    assert found["u_gum"].to_dict() == pytest.approx(
        {f"r = {r:g}": math.sqrt(11 + 2 * r) for r in (-1, -0.5, 0.5, 1)}
    )
    row = found.loc["r = 1"]
    assert row["d_high"] == near(Z95 * (math.sqrt(13) - math.sqrt(11)), row["d_high_error"])


def test_the_error_of_a_move_is_its_spread_between_seeds():
    scenario = mcunc.load("photodiode")
    runs = [
        mcunc.shapes(scenario, distributions="rectangular", trials=2**16, seed=seed)
        for seed in range(50)
    ]
    rows = [cases(run).loc["same u", "all sources", "rectangular"] for run in runs]
    ratio = np.std([row["d_high"] for row in rows], ddof=1) / np.mean(
        [row["d_high_error"] for row in rows]
    )
    assert ratio == near(1, 0.1)


def test_the_effect_of_a_source_in_a_series():
    found = cases(mcunc.shapes("station-series", distributions="normal")).loc["effect"]
    stated = mcunc.propagate("station-series")["G"].totals["all"][0]
    offset = next(row.contribution for row in stated.gum.budget if row.input == "offset")
    lasting = 7 / math.sqrt(3) * stated.valid / 30 / 1000
    row = found.loc["offset", "systematic"]
    assert row["u_gum"] == pytest.approx(math.sqrt(stated.gum.u**2 - offset**2 + lasting**2))
    assert row["u"] == near(row["u_gum"], row["u_gum"] / math.sqrt(2e4))


def assert_indices(found, first, total):
    for key, known in (("first", first), ("total", total)):
        errors = found[f"{key}_error"].values[0]
        assert errors.max() <= 0.005
        assert np.all(np.abs(found[key].values[0] - known) <= 5 * errors + 1e-9)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_ishigami(sampler):
    inputs = dict.fromkeys("abc", Rectangular(0, half_width=math.pi))
    found = mcunc.sensitivity(
        Scenario("y = sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)", inputs), sampler=sampler, digits=1
    )
    a, b, both = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    assert_indices(
        found, np.array([a, b, 0]) / (a + b + both), np.array([a + both, b, both]) / (a + b + both)
    )
    assert "Interactions between sources cause 2" in found.attrs["finding"]


def test_sobols_g_function():
    weights = np.array([0, 1, 4.5, 9, 99])
    equation = "y = " + "*".join(
        f"(abs(4*x{n} - 2) + {a}) / {1 + a}" for n, a in enumerate(weights)
    )
    found = mcunc.sensitivity(
        Scenario(equation, {f"x{n}": Rectangular(0.5, half_width=0.5) for n in range(5)}), digits=1
    )
    parts = 1 / (3 * (1 + weights) ** 2)
    whole = np.prod(1 + parts)
    assert_indices(found, parts / (whole - 1), parts * whole / (1 + parts) / (whole - 1))


def test_correlated_sources_are_one_group_and_inputs_gather_their_sources():
    two = mcunc.Input(0, [mcunc.Source("one", u=1), mcunc.Source("two", u=2)])
    pair = [mcunc.Correlation(("a", "b"), 0.5)]
    found = mcunc.sensitivity(
        Scenario(
            "y = a + b + c", {"a": Normal(0, u=1), "b": Normal(0, u=1), "c": two}, correlations=pair
        )
    )
    assert found["source"].values.tolist() == ["a + b", "c.one", "c.two"]
    assert_indices(found, *[np.array([3, 1, 4]) / 8] * 2)
    assert found["input_share"].values[0] == pytest.approx([3 / 8, 5 / 8])
    assert found["input_total"].values[0] == near([3 / 8, 5 / 8], 0.005)


def test_no_indices_without_a_variance():
    with refused("variance of y does not converge"):
        mcunc.sensitivity(Scenario("y = 1/x", {"x": Normal(1, u=0.5)}), digits=1)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not mcunc.load(name).fit])
def test_every_example_can_be_studied(name):
    moves = mcunc.shapes(name, distributions=["normal", "triangular", "lognormal"], trials=2048)
    assert np.isfinite(moves["move"]).all()
    if mcunc.load(name).data is None:
        assert np.isfinite(mcunc.sensitivity(name, trials=2048)["total"]).all()


def test_a_distribution_is_an_axis():
    names = ["stated", "normal", "arcsine", "t(5)", "normal:limit", "triangular:limit"]
    scenario = Scenario("y = x", {"x": Rectangular(10, half_width="10%")})
    swept = mcunc.sweep(scenario, {"x.distribution": names}, x=[10, 20], trials=10**5)
    u = 1 / math.sqrt(3)
    ends = [
        0.95,
        Z95 * u,
        math.sin(0.475 * math.pi) * math.sqrt(2) * u,
        2.570582 * math.sqrt(3 / 5) * u,
        Z95 / 2,
    ]
    ends = np.outer([1, 2], [*ends, 1 - math.sqrt(0.05)])
    swept = swept.sel(output="y")
    assert swept["u_gum"].values == pytest.approx(np.outer([1, 2], [u, u, u, u, 0.5, 6**-0.5]))
    assert np.all(abs(swept["high"] - swept["x"] - ends) <= 5 * swept["high_error"] + 1e-4)
    assert swept["breakdown"].isnull().values.tolist() == [False, True, False, True, True, False]


def test_one_setting_changes_all_type_b_sources_and_is_saved(as_json):
    def budget(*words):
        outputs = as_json("run", *words, "--trials", "1e3")["outputs"]
        rows = outputs["G"]["gum"]["budget"]
        return {(row["input"], row["source"]): row for row in rows if row["u"]}

    for name in ("habte-chain", "pyranometer"):
        stated = budget(name)
        changed = budget(name, "--set", "distribution=arcsine", "--out", "r.json")
        assert changed == budget("r.json")
        for key, row in stated.items():
            assert changed[key]["u"] == pytest.approx(row["u"])
            expected = "arcsine" if row["type"] == "B" else row["distribution"]
            assert changed[key]["distribution"] == expected
    kept = budget(
        "pyranometer", "--set", "distribution=normal:limit", "--set", "Rnet.distribution=stated"
    )
    assert kept["V", ""]["u"] == pytest.approx((0.0007 * 5083.5 + 4.01) / 2)
    assert kept["Rnet", ""]["u"] == pytest.approx(0.2 * 0.61 / math.sqrt(3))


def test_distributions_that_cannot_be_set():
    for values, message in (
        ({"Z.distribution": ["norml"]}, 'did you mean "normal"'),
        ({"Z.distribution": ["poisson(4)"]}, "not defined by a standard uncertainty alone"),
        ({"G.distribution": ["arcsine:limit"]}, "states no half-width"),
        ({"Z.distribution": ["normal:width"]}, "normal:limit"),
    ):
        with refused(message):
            mcunc.sweep("beam", values)
    with pytest.warns(mcunc.UncertaintyWarning, match="G, which states no half-width"):
        mcunc.sweep("beam", distribution="arcsine:limit", trials=1000)


def test_a_breakdown_at_a_share_of_u_does_not_depend_on_the_scale():
    # The upper endpoint of c/x lies z²u / (1 - z·u) standard uncertainties above the linear one,
    # which is 1 % at u = 0.00259, 0.5 % at u = 0.00130, and 5 % at u = 0.01269.
    def swept(**options):
        scenario = Scenario("y = c / x", {"c": 1, "x": Normal(1, u=0.001)})
        return mcunc.sweep(
            scenario, {"x.u": "0.001:0.02:0.001", "c": [2, 5]}, trials=10**4, **options
        )

    assert swept(tolerance="1%")["breakdown"].values.ravel().tolist() == [0.003, 0.003]
    assert "artefact" not in swept(tolerance="1%").attrs["finding"]
    by_digits = swept()
    assert len(set(by_digits["breakdown"].values.ravel())) == 2
    assert (
        "At 0.5 % of u, the linear budget would stop holding at x.u = 0.002. At 5 % of u, the "
        "linear budget would stop holding at x.u = 0.013" in by_digits.attrs["finding"]
    )


def test_each_case_has_its_actual_coverage():
    moves = mcunc.shapes(Scenario("y = x", {"x": Rectangular(0, half_width=1)}), trials=10**5)
    table, half_width = cases(moves), Z95 / math.sqrt(3)
    triangle = 1 - (1 - half_width / math.sqrt(2)) ** 2
    for key, known in {
        ("as stated", "all sources", "as stated"): (1, 1),
        ("same u", "x", "triangular"): (triangle, triangle),
        ("same limit", "x", "normal"): (0.95, math.erf(half_width * math.sqrt(2))),
    }.items():
        covered = table.loc[key, ["true_coverage", "coverage_of_stated"]].tolist()
        assert covered == near(known, math.sqrt(0.05 / 10**5))
    assert table.loc["as stated", "move"].item() == 0
    assert "at most" not in moves.attrs["finding"].lower()


def test_the_stated_interval_of_a_total_under_other_error_correlations():
    data = pd.DataFrame({"x": 1.0}, pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC"))
    stated = {"equations": "y = x", "data": {"stamp": "start"}}
    stated["inputs"] = {"x": {"column": "x", "u": 0.1, "effect": "random"}}
    table = cases(mcunc.shapes(stated, data=data))
    covered = table.loc[("effect", "x", "systematic"), "coverage_of_stated"]
    assert covered == near(math.erf(Z95 / 2 / math.sqrt(2)), 0.005)


@pytest.mark.parametrize(
    ("words", "study"),
    [
        (
            ("sweep", "beam", "Z=30,80", "distribution=normal,arcsine"),
            partial(mcunc.sweep, "beam", Z=[30, 80], distribution=["normal", "arcsine"]),
        ),
        (("shapes", "pyranometer"), partial(mcunc.shapes, "pyranometer")),
        (("sensitivity", "habte-field"), partial(mcunc.sensitivity, "habte-field")),
    ],
)
def test_a_studys_dataset_is_saved_as_the_command_saves_it(words, study, command):
    assert command(*words, "--trials", "2048", "--out", "command.csv")[0] == 0
    mcunc.save(study(trials=2048), "study.nc")
    mcunc.save(stored := xr.load_dataset("study.nc"), "study.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv("study.csv"), pd.read_csv("command.csv"), check_like=True
    )
    if words[0] == "sensitivity":
        mcunc.save(stored, "study.png")
        mcunc.save(stored, "study.html")
        assert Path("study.png").read_bytes().startswith(b"\x89PNG")
        page = Path("study.html").read_text(encoding="utf-8").replace("\N{NO-BREAK SPACE}", " ")
        assert stored.attrs["finding"][:30] in page and "Python function" not in page


def test_a_plot_in_the_users_axes_has_the_users_style():
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    result = mcunc.propagate("pyranometer", trials=2048)
    swept = mcunc.sweep("beam", {"Z.distribution": "stated,normal"}, trials=2048).sel(output="N")
    with rc_context({"axes.labelsize": 21, "legend.fontsize": 17, "font.family": "serif"}):
        figure = Figure()
        first, second = figure.subplots(2)
        assert result.plot("distribution", ax=first) is figure
        assert mcunc.plot(swept, "bands", ax=second) is figure
    for axes in (first, second):
        assert axes.xaxis.label.get_size() == 21 and axes.spines["top"].get_visible()
        text = axes.get_legend().get_texts()[0]
        assert (text.get_size(), text.get_family()) == (17, ["serif"])
    with refused("choose one plot by name"):
        result.plot(ax=first)


def test_plots_of_differences_on_a_shared_axis_cut_off_no_curve():
    from matplotlib.figure import Figure

    panels = Figure().subplots(1, 2, sharey=True)
    for axes, zenith in zip(panels, ("20,30", "85,88"), strict=True):
        swept = mcunc.sweep("beam", Z=zenith, distribution=["stated", "normal"], trials=10**4)
        mcunc.plot(swept, "differences", ax=axes)
    highest = max(np.max(line.get_ydata()) for axes in panels for line in axes.lines)
    low, high = panels[0].get_ylim()
    assert low <= 0 and highest < high


@pytest.mark.parametrize("values", ["100.001:100.009:0.002", "25000000.001:25000000.009:0.004"])
def test_long_numbers_on_the_axis_do_not_overlap(values):
    scenario = {"equations": "y = x", "inputs": {"x": {"value": 100, "u": 0.001}}}
    figure = mcunc.plot(mcunc.sweep(scenario, x=values, trials=2000), "bands")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 2 and min(np.diff([box.x0 for box in boxes])) > boxes[0].width
