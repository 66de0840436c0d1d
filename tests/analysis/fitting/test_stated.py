"""Fits that compare or use the stated random errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mcunc
from tests.helpers import PLAIN, near, refused

LINE = "y = a + b*x"
QUICK = {"trials": 2000}


def random(**sizes):
    return {"inputs": {name: {"u": u, "effect": "random"} for name, u in sizes.items()}}


def noisy(count, u_x, u_y, model=lambda x: 8 * x):
    rng = np.random.default_rng(1)
    x = rng.uniform(400, 600, count)
    return pd.DataFrame({"x": rng.normal(x, u_x), "y": rng.normal(model(x), u_y)})


def test_errors_in_x_do_not_flatten_the_slope(write):
    frame = noisy(400, 25, 200)
    variance, covariance = np.cov(frame.x, frame.y, ddof=0)[0]
    instruments = random(x=25)
    instruments["inputs"]["y"] = {"u": "1%"}
    result = mcunc.fit(frame, LINE, instruments=instruments, **QUICK, **PLAIN)
    b = result.coefficients["b"]
    assert (b.value, b.bias) == pytest.approx((covariance / (variance - 25**2), 0))
    assert b.u_instruments == pytest.approx(0.01 * b.value)
    assert result["b"].mc.u == near(b.u, result["b"].mc.error.u)
    # Fuller (1987), Measurement Error Models, 1.2.6.
    squares = np.var(frame.y - b.value * frame.x)
    fuller = (variance * squares + b.value**2 * 25**4) ** 0.5 / (variance - 25**2) / 400**0.5
    assert b.u_scatter == pytest.approx(fuller, rel=0.1)
    mcunc.save(result, "fit.toml")
    saved = mcunc.propagate("fit.toml", **QUICK).joint["gum"].covariance
    assert saved == pytest.approx(result.covariance)


def test_a_slope_that_is_left_flattened_is_warned_of():
    frame = noisy(400, 25, 200)
    result = mcunc.fit(frame, LINE, instruments=random(x=25), errors="scatter", **QUICK)
    b, (variance, covariance) = result.coefficients["b"], np.cov(frame.x, frame.y, ddof=0)[0]
    assert (b.value, b.value - b.bias) == pytest.approx(
        (covariance / variance, covariance / (variance - 25**2))
    )
    (warning,) = result.warnings
    assert f"b would be {b.value - b.bias:.2f}" in warning
    with refused("too large for the spread"):
        mcunc.fit(frame, LINE, instruments=random(x=70), **QUICK)


def test_records_on_a_line_are_not_corrected_off_it():
    result = mcunc.fit(noisy(50, 0, 0), LINE, instruments=random(x=25), **QUICK)
    x = noisy(50, 0, 0).x
    b = result.coefficients["b"]
    assert (b.value, b.u) == pytest.approx((8, 8 * 25 / np.linalg.norm(x - x.mean())))


@pytest.mark.parametrize("scale", [0.2, 5])
def test_the_larger_of_the_scatter_and_the_stated_errors_gives_u(scale):
    frame = noisy(12, 0, 5).assign(s=scale * np.linspace(4, 7, 12))
    result = mcunc.fit(
        frame, LINE, weights="1/s^2", instruments=random(y="s"), trials=20_000, **PLAIN
    )
    covariance = np.polyfit(frame.x, frame.y, 1, w=1 / frame.s, cov=scale < 1 or "unscaled")[1]
    b, dof = result["b"], 10 if scale < 1 else np.inf
    assert (b.gum.u, b.gum.dof) == pytest.approx((covariance[0, 0] ** 0.5, dof))
    assert b.mc.symmetric[1] == near(b.gum.coverage_interval[1], b.mc.error.high)


@pytest.mark.parametrize(
    ("equation", "start", "model", "truth"),
    [
        ("y = a + b*(x - 500)^2", None, lambda x: 3 * (x - 500) ** 2, 3),
        ("y = a*exp(b*x)", {"b": 0.01}, lambda x: np.exp(x / 200), 0.005),
    ],
)
def test_the_bias_of_a_curve(equation, start, model, truth):
    frame = noisy(20_000, 12, 0.1, model)
    flattened, corrected = (
        mcunc.fit(frame, equation, start=start, instruments=random(x=12), errors=errors, trials=200)
        for errors in ("scatter", None)
    )
    assert flattened["b"].gum.value != near(truth, 3 * flattened["b"].gum.u)
    assert corrected["b"].gum.value == near(truth, corrected["b"].gum.u)


@pytest.mark.parametrize(("errors", "scale"), [("stated", 1), (None, 1.2)])
def test_errors_in_both_give_demings_line_and_a_file_that_keeps_it(write, errors, scale):
    frame = noisy(100, 25, 100)
    instruments = random(x=25 * scale, y=100 * scale)
    result = mcunc.fit(frame, LINE, instruments=instruments, errors=errors, **QUICK)
    ((xx, xy), (_, yy)), ratio = np.cov(frame.x, frame.y), 16
    slope = (yy - ratio * xx + np.hypot(yy - ratio * xx, 2 * ratio**0.5 * xy)) / (2 * xy)
    assert result["b"].gum.value == pytest.approx(slope)
    assert result["b"].mc.median == near(slope, 1.26 * result["b"].gum.u / 2000**0.5)
    mcunc.save(result, "fit.toml")
    assert mcunc.propagate("fit.toml", **QUICK).joint["gum"].covariance == pytest.approx(
        result.covariance
    )


def test_correlated_errors_of_x_and_y():
    frame = noisy(50, 5, 40)
    instruments = {**random(x=5, y=40), "correlations": [{"between": ["x", "y"], "r": 0.5}]}
    result = mcunc.fit(frame, "y = b*x", instruments=instruments, errors="stated", **QUICK)
    best = optimize.minimize_scalar(
        lambda b: np.sum((frame.y - b * frame.x) ** 2) / (1600 + 25 * b**2 - 200 * b), (7, 9)
    )
    assert (result["b"].gum.value, result.birge_ratio**2 * 49) == pytest.approx((best.x, best.fun))


@pytest.mark.parametrize(
    "stated",
    [
        {"weights": "1/s^2"},
        {"instruments": random(y="s")},
        {"weights": "3/s^2", "instruments": random(y="s")},
    ],
)
def test_errors_of_y_give_the_covariance(stated):
    frame = noisy(12, 0, 5).assign(s=np.linspace(4, 7, 12))
    result = mcunc.fit(frame, LINE, errors="stated", trials=20_000, **stated, **PLAIN)
    values, covariance = np.polyfit(frame.x, frame.y, 1, w=1 / frame.s, cov="unscaled")
    b = result["b"]
    assert (b.gum.value, b.gum.u, b.gum.dof) == pytest.approx(
        (values[0], covariance[0, 0] ** 0.5, np.inf)
    )
    assert b.mc.u == near(b.gum.u, b.mc.error.u)
    assert "is not used" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("scale", "errors", "warning"),
    [
        (1, "scatter", None),
        (4, "scatter", 'too small, because the option errors = "scatter"'),
        (0.25, "scatter", "understated"),
        (4, "stated", None),
        (0.25, "stated", "add the missing sources"),
    ],
)
def test_the_birge_ratio_is_that_of_the_weighted_fit(scale, errors, warning):
    frame = noisy(40, 0, 5).assign(s=scale * np.linspace(4, 6, 40))
    result = mcunc.fit(frame, LINE, instruments=random(y="s"), errors=errors, **QUICK)
    chi_squared = np.polyfit(frame.x, frame.y, 1, w=1 / frame.s, full=True)[1][0]
    assert result.birge_ratio == pytest.approx((chi_squared / 38) ** 0.5)
    assert [warning in text for text in result.warnings] == [True] * bool(warning)


def test_what_stated_errors_cannot_use():
    frame = noisy(10, 0, 5).assign(s=np.arange(10.0))
    with refused("no random error is stated"):
        mcunc.fit(frame, LINE, instruments={"inputs": {"y": {"u": 1}}}, errors="stated")
    with refused("zero or undefined in 1 record"):
        mcunc.fit(frame, LINE, instruments=random(y="s"), errors="stated")
    result = mcunc.fit(frame, LINE, weights="x", instruments=random(y=5), errors="stated", **QUICK)
    assert '"x" is not used' in result.warnings[0]
