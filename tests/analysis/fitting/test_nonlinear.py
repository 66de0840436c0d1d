"""Non-linear fits, against NIST's certified values and against closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from tests.helpers import PLAIN, near, refused

RISE = "y = b1*(1 - exp(-b2*x))"
NIST = {
    "Misra1a": RISE,
    "BoxBOD": RISE,
    "Thurber": "y = (b1 + b2*x + b3*x**2 + b4*x**3) / (1 + b5*x + b6*x**2 + b7*x**3)",
}
X = np.linspace(0, 5, 30)
DECAY = pd.DataFrame(
    {"x": X, "y": 2 * np.exp(-0.7 * X) + np.random.default_rng(0).normal(0, 0.01, 30)}
)


@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("name", NIST)
def test_nists_certified_values_from_its_own_file(shared, as_json, name, start):
    path = shared / "peers" / "strd" / f"{name}.dat"
    rows = [line.split() for line in re.findall(r"(?m)^ +b\d =.*", path.read_text())]
    starts = [f"--start={row[0]}={row[1 + start]}" for row in rows]
    found = as_json("fit", path, NIST[name], *starts, "--trials", 500)["coefficients"]
    assert [found[row[0]][key] for row in rows for key in ("value", "u")] == pytest.approx(
        [float(text) for row in rows for text in row[4:]], rel=1e-8
    )


def test_misra1a_with_a_gain_and_an_offset(shared):
    result = mcunc.fit(
        shared / "peers" / "strd" / "Misra1a.dat",
        RISE,
        start={"b2": 1e-4},
        instruments={"inputs": {"x": {"u": "1%"}, "y": {"u": 0.1}}},
        trials=20_000,
    )
    b1 = result["b1"]
    assert b1.gum.u == pytest.approx(4.24937, abs=1e-5)
    assert b1.mc.interval == near((230.63, 248.04), np.hypot(b1.mc.error.high, 0.01))
    assert "the fit's non-linearity skews b1" in result.finding


def test_a_line_in_disguise_has_the_lines_exact_interval():
    frame = pd.DataFrame({"x": X[:8], "y": DECAY.y[:8], "w": np.arange(1.0, 9)})
    (slope, _), covariance = np.polyfit(frame.x, frame.y, 1, w=frame.w**0.5, cov=True)
    ends = np.log(-slope + stats.t(6, scale=covariance[0, 0] ** 0.5).ppf([0.025, 0.975]))
    for options in ({}, PLAIN, {"sampler": "sobol"}):
        b = mcunc.fit(
            frame, "y = a - exp(b)*x", start={"b": 1}, weights="w", trials=20_000, **options
        )["b"]
        assert b.mc.interval == (near(ends[0], b.mc.error.low), near(ends[1], b.mc.error.high))
    assert b.gum.u == pytest.approx(covariance[0, 0] ** 0.5 / -slope)


def test_refits_with_no_best_fit_are_counted():
    y = np.array([0.9, -0.2, 1.4, 0.1, 0.7, 0.3])
    frame, about = pd.DataFrame({"x": X[:6], "y": y}), {"start": {"b": 0}, "trials": 4000}
    with refused("do not bound the coefficients.*--invalid drop"):
        mcunc.fit(frame, "y = exp(b)", **about)
    result = mcunc.fit(frame, "y = exp(b)", invalid="drop", **about)
    share = stats.t(5).cdf(-y.mean() / stats.sem(y))  # of a mean that is not positive
    assert result.failed_refits == near(4000 * share, (4000 * share) ** 0.5)
    assert result["b"].mc.failed == result.failed_refits
    assert f"{result.failed_refits} of 4,000 Monte Carlo trials" in result.warnings[0]
    assert "may set no limit" in result.warnings[0]


def test_the_same_bits_on_any_workers_and_from_a_stored_result(tmp_path):
    one, two = (mcunc.propagate("response-time", trials=30_000, workers=n) for n in (1, 2))
    mcunc.save(one, tmp_path / "r.json")
    assert one["t95"].mc == two["t95"].mc == mcunc.propagate(tmp_path / "r.json")["t95"].mc


def test_a_nearly_linear_fit_is_validated():
    result = mcunc.fit(DECAY, "y = a*exp(-b*x)", start={"b": 1}, digits=1, trials=4000)
    assert "Monte Carlo validates the linear uncertainties" in result.finding
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("equation", "start", "truth"),
    [
        ("cos(Z - b)", 0, 3),
        ("cosd(Z - b)", 0, 3),
        ("cos(Z*pi/180 - b)", 0, np.radians(3)),
        ("cos((Z - b)*pi/180)", 0, 3),
        ("cos(Z - 3)*b^2*(T + 273.15)/(Z + 273.15)", 2, 1),
    ],
)
def test_units_in_a_curve(equation, start, truth):
    z = np.linspace(5, 80, 9)
    frame = pd.DataFrame({"Z [deg]": z, "T [degC]": z, "y": np.cos(np.radians(z - 3))})
    result = mcunc.fit(frame, f"y = {equation}", start={"b": start}, trials=200)
    assert result.coefficients["b"].value == pytest.approx(truth)


def test_doubtful_units_are_refused():
    frame = pd.DataFrame({"t [min]": X + 1, "T [degC]": X + 1, "y": DECAY.y})

    def warnings(equation, **units):
        fit = {"equation": equation, "start": {"b": 1}, "units": units}
        return " ".join(mcunc.propagate({"fit": fit}, data=frame, trials=200).warnings)

    assert warnings("y = a*exp(-t/b)", b="min") == warnings("y = a*exp(-b*T)") == ""
    assert "kelvin" not in warnings("y = a*exp(b/(T - 0))")
    with refused("do not agree with the units of the columns"):
        warnings("y = a*exp(-t/b)", b="s")
    with refused("For kelvin, write"):
        warnings("y = a*exp(b/T)")


@pytest.mark.parametrize(
    ("equation", "start", "message"),
    [
        ("y = a*exp(-b*x)", {"a": 1}, "not linear in b.*--start"),
        ("y = a*exp(-b*x)", {"B": 1}, 'did you mean "b"'),
        ("y = a*exp(-b*x)", {"b": 1, "x": 1}, "is a column"),
        ("y = a*exp(-b*x)", {"b": "one"}, "must be a number"),
        ("y = a*exp(-b*x)", {"a": 1, "b": 1e4}, "b has no effect on the fitted curve"),
        ("y = a*exp(c - b*x)", {"b": 1, "c": 0}, "a and c cannot be told apart"),
        ("y = a*log(x - b)", {"b": 1}, "undefined in 6 records"),
    ],
)
def test_refusals(equation, start, message):
    with refused(message):
        mcunc.fit(DECAY, equation, start=start)


def test_a_label_before_the_headings_is_no_column(write):
    path = write("line.txt", "Data:  y  x\n" + "".join(f"{2 * x}  {x}\n" for x in range(5)))
    assert mcunc.fit(path, "y = b*x", trials=200).coefficients["b"].value == pytest.approx(2)


def test_refits_follow_a_narrow_curved_valley():
    x = np.linspace(7.4, 12.3, 150)
    y = -2500 * (47 + x) ** (-1 / 0.93) + np.random.default_rng(0).normal(0, 0.002, len(x))
    frame, start = pd.DataFrame({"x": x, "y": y}), {"b": 45, "c": 0.85}
    result = mcunc.fit(frame, "y = a*(b + x)^(-1/c)", start=start, trials=500)
    assert (result.failed_refits, result["a"].validation.verdict) == (0, "not validated")


def test_the_figures_show_the_curve_and_the_refits():
    result = mcunc.fit(DECAY[::-1], "y = a*exp(-b*x)", start={"b": 1}, where="x > 1", trials=500)
    assert [panel.name for panel in result.panels()].count("distribution") == 2
    x, y = mcunc.plot(result, "curve").axes[0].lines[1].get_data()
    a, b = (own.value for own in result.coefficients.values())
    assert np.array([x, y]) == pytest.approx(np.array([X[X > 1], a * np.exp(-b * X[X > 1])]))
