"""Angles that pass the end of their turn, against the same angles turned to where they do not."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import mcunc
from tests.helpers import Z95, near, refused

NORTH = np.array([-0.2, 0.1, 0.3, -0.1, 0.2, -0.4])
DEGREES = {"y": {"unit": "deg"}}


def run(equations, outputs=(), trials=20_000, **inputs):
    stated = {"equations": equations, "inputs": inputs, "outputs": outputs or {}}
    result = mcunc.propagate(stated, trials=trials)
    return result["y"], " ".join(result.warnings)


@pytest.mark.parametrize(
    ("readings", "unit", "scale", "mean"),
    [
        (NORTH % 360, "deg", 1, 360 + NORTH.mean()),
        (-NORTH % 360, "°", 1, -NORTH.mean()),
        (NORTH % 360 - 180, "deg", 1, 180 + NORTH.mean()),
        (np.radians(NORTH % 360), "rad", math.pi / 180, 360 + NORTH.mean()),
        (NORTH * 200 % 360, "deg", 1 * 200, 360 / 200 + NORTH.mean()),
    ],
)
def test_readings_are_moved_together(readings, unit, scale, mean):
    y, said = run("y = a", a={"readings": readings.tolist(), "unit": unit})
    u = NORTH.std(ddof=1) / math.sqrt(6)
    assert (y.gum.value, y.gum.u) == pytest.approx((scale * mean, scale * u))
    assert "are unwrapped" in said


@pytest.mark.parametrize(
    ("readings", "unit"),
    [
        (NORTH % 360, "mm"),
        (NORTH % 360, ""),
        (NORTH + 360, "deg"),
        ([1.0, 5.0, 3.0], None),
        ([0, 100, 90, 190], "deg"),
    ],
)
def test_other_readings_stay_as_they_are(readings, unit):
    y, said = run("y = a", a=mcunc.Readings(list(readings), unit=unit))
    assert (y.gum.value, "turn" in said) == (pytest.approx(np.mean(readings)), False)


@pytest.mark.parametrize(
    ("readings", "unit", "message"),
    [
        (NORTH % 360, None, 'give the input unit = "deg"'),
        ([300, 350, 20, 130], "deg", "half a turn"),
    ],
)
def test_readings_whose_mean_depends_on_the_turn_are_refused(readings, unit, message):
    with refused(message):
        run("y = a", a=mcunc.Readings(list(readings), unit=unit))


def test_a_group_is_correlated_as_unwrapped():
    inputs = {
        "a": mcunc.Readings(NORTH % 360, unit="deg"),
        "b": mcunc.Readings(NORTH / 2 + 90, unit="deg"),
    }
    stated = mcunc.Scenario("y = a - b", inputs, groups=[{"members": ["a", "b"]}])
    assert mcunc.check(stated).outputs["y"]["u"] == pytest.approx(
        NORTH.std(ddof=1) / 2 / math.sqrt(6)
    )


@pytest.mark.parametrize(
    ("equations", "outputs", "east", "north", "centre"),
    [
        ("y = atan2(e, n)", DEGREES, 0.05, -5, 180),
        ("y = atan2(e, n)", DEGREES, 0, -5, 180),
        ("y = degrees(atan2(e, n)) + 10", (), -0.3, -5, -170),
        ("y = mod(degrees(atan2(e, n)), 360)", (), -0.05, 5, 360),
        ("y = mod(degrees(atan2(e, n)) + 180, 360)", (), 0.05, -5, 360),
        (["a = degrees(atan2(e, n))", "y = where(a < 0, a + 360, a)"], (), 0.05, 5, 0),
    ],
)
def test_trials_are_unwrapped(equations, outputs, east, north, centre):
    y, said = run(equations, outputs, e={"value": east, "u": 0.1}, n=north)
    ends = sorted(centre + math.degrees(math.atan((east + z * 0.1) / north)) for z in (-Z95, Z95))
    assert y.mc.interval[0] == near(ends[0], y.mc.error.low + 1e-6)
    assert y.mc.interval[1] == near(ends[1], y.mc.error.high + 1e-6)
    assert y.mc.u == pytest.approx(y.gum.u, rel=0.03)
    assert "are unwrapped" in said
    assert "jumps" not in said


@pytest.mark.parametrize(
    ("equation", "east", "warns"),
    [
        ("y = atan2(e, n)", 2, False),
        ("y = cos(atan2(e, n))", 0.05, False),
        ("y = abs(atan2(e, n))", 0.05, False),
        ("y = mod(degrees(atan2(e, n)), 360)", 0.05, False),
        ("y = 0.5*atan2(e, n)", 0.05, True),
        ("y = mod(e, 24)", 23.9, True),
    ],
)
def test_other_outputs_keep_their_draws(equation, east, warns):
    inputs = {"e": {"value": east, "u": 0.1}, "n": -5}
    y, said = run(equation, {"y": {}, "e": {}}, **inputs)
    e = mcunc.propagate({"equations": "y = e", "inputs": inputs}, trials=20_000)["y"].samples.values
    names = {
        "e": e,
        "n": -5,
        "atan2": np.arctan2,
        "cos": np.cos,
        "mod": np.mod,
        "degrees": np.degrees,
    }
    assert y.samples.values == pytest.approx(eval(equation[4:], names))
    assert ("jumps near its estimate" in said, "unwrapped" in said) == (warns, False)


def test_a_python_function_with_a_unit_of_angle():
    inputs = {"e": mcunc.Normal(0.05, u=0.1)}
    stated = mcunc.Scenario(lambda e: np.arctan2(e, -5), inputs, outputs={"y": "rad"})
    assert mcunc.propagate(stated, trials=20_000)["y"].mc.u == near(0.02, 0.02 / 200)


def test_a_series_and_its_mean_direction():
    frame = pd.DataFrame({"wind": [350.0, 359.5, 10, 0.6]})
    stated = {
        "equations": "y = mod(x, 360)",
        "inputs": {"x": {"column": "wind", "unit": "deg", "u": 1}},
        "data": {"time": False},
        "totals": {"equations": ["m = mod(atan2(mean(sin(y)), mean(cos(y))), 2*pi)"]},
        "outputs": {"y": {}, "m": {"unit": "deg"}},
    }
    result = mcunc.propagate(stated, data=frame, trials=20_000)
    table, (mean,) = result.table(), result["m"].totals["all"]
    assert table.y_high.values == near(frame.wind.values + Z95, 0.02)
    assert table.y_low.values == near(frame.wind.values - Z95, 0.02)
    assert mean.mc.interval == near((0.025 - Z95, 0.025 + Z95), 0.02)
    said = " ".join(result.warnings)
    assert "y is an angle that may wrap around in 2 records" in said
    stated["outputs"] = {"y": {}}
    with refused(r"mean\(x\) would sum an angle"):
        mcunc.check(stated | {"totals": {"equations": "m = mean(x)"}}, data=frame)
    stated["inputs"]["one"] = {"value": 1, "unit": "deg"}
    stated["totals"] = {"equations": "m = mean(x/one)"}
    (plain,) = mcunc.propagate(stated, data=frame, trials=200)["m"].totals["all"]
    assert plain.gum.value == pytest.approx(frame.wind.mean())


def half_width_about_a_bearing(length):
    """Of 95 % of the directions of a vector whose parts have u = 1 (the projected normal)."""

    def density(angle):
        along = length * math.cos(angle)
        ratio = stats.norm.cdf(along) / stats.norm.pdf(along)
        return math.exp(-(length**2) / 2) / (2 * math.pi) * (1 + along * ratio)

    return math.degrees(optimize.brentq(lambda a: integrate.quad(density, -a, a)[0] - 0.95, 0, 4))


@pytest.mark.parametrize("bearing", [4, 45, 69, -20, -100, 135, 178])
@pytest.mark.parametrize(
    "model",
    [
        "y = atan2(e, n)",
        "y = mod(atan2(e, n), 360)",
        ["a = degrees(atan2(e, n))", "y = where(a < 0, a + 360, a)"],
        lambda e, n: np.degrees(np.arctan2(e, n)),
    ],
)
def test_a_weak_vectors_interval_is_the_same_wherever_it_points(model, bearing):
    e, n = (mcunc.Normal(1.2 * f(math.radians(bearing)), u=1) for f in (math.sin, math.cos))
    result = mcunc.propagate(
        mcunc.Scenario(model, {"e": e, "n": n}, outputs={"y": "deg"}), trials=40_000
    )
    y, half = result["y"], half_width_about_a_bearing(1.2)
    assert y.gum.value % 360 == pytest.approx(bearing % 360)
    assert y.mc.interval[0] == near(y.gum.value - half, y.mc.error.low)
    assert y.mc.interval[1] == near(y.gum.value + half, y.mc.error.high)
    assert "are unwrapped" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("model", "value", "u"),
    [
        (lambda x: x % 360, 0, 0.05),
        (lambda x: x % 360, 360, 0.05),
        (lambda x: x % 360, -1e-9, 0.05),
        (lambda x: x % 24, 24, 0.05),
        (lambda x: np.degrees(np.arctan2(x, -1)), 0, math.degrees(0.05)),
        (lambda x: np.abs(x), 0, 0),
    ],
)
def test_a_python_functions_slope_on_the_end_of_its_turn(model, value, u):
    stated = mcunc.Scenario(model, {"x": mcunc.Normal(value, u=0.05)})
    assert mcunc.check(stated).outputs["Y"]["u"] == pytest.approx(u, rel=1e-6)


def read(values):
    return {"readings": list(values), "unit": "deg"}


@pytest.mark.parametrize(
    ("equation", "a", "middle", "value"),
    [
        ("y = a", read(NORTH % 360), 0, NORTH.mean()),
        ("y = a", read(-NORTH % 360), 360, 360 - NORTH.mean()),
        ("y = a", read(-NORTH % 360 - 180), 180, 180 - NORTH.mean()),
        ("y = a - 180", read(-NORTH % 360 - 180), 0, -NORTH.mean()),
        ("y = degrees(atan2(a, -50))", {"value": -0.2, "u": 0.01}, 180, 180.2291819),
        ("y = mod(a, 360)", {"value": -0.2, "u": 0.1, "unit": "deg"}, 0, -0.2),
    ],
)
def test_a_direction_is_moved_to_the_turn_of_its_limits(equation, a, middle, value):
    y, said = run(equation, {"y": {"limits": [middle - 1, middle + 1]}}, a=a)
    assert y.gum.value == pytest.approx(value)
    assert min(y.conformance.gum, y.conformance.mc) > 0.99
    assert "shifted by whole turns before" in said


def test_another_angle_is_refused_where_its_turn_decides_conformance():
    limits, a = {"y": {"limits": [-1, 1]}}, {"u": 0.1, "unit": "deg"}
    y, said = run("y = a", limits, a=a | {"value": 300})
    assert (y.gum.value, y.conformance.mc, "turn" in said) == (pytest.approx(300), 0, False)
    with refused(r"turns away from its tolerance limits.* mod\(..., 360\)"):
        run("y = a", limits, a=a | {"value": 359.9})


@pytest.mark.parametrize(
    ("b", "mean"),
    [
        (read(-NORTH % 360), -NORTH.mean()),
        (read([0.2, 0.4]), 0.3),
        ({"value": 0, "unit": "deg"}, 0),
        ({"value": math.radians(359), "unit": "rad"}, -1),
    ],
)
def test_readings_land_on_the_turn_of_the_other_angles(b, mean):
    y, _ = run(
        "y = a + c - b", a=read(NORTH % 360), b=b, c={"value": 0, "unit": "deg"} if mean < 0 else 0
    )
    assert y.gum.value == pytest.approx(NORTH.mean() - mean)


def test_readings_either_side_of_the_end_are_not_subtracted():
    inputs = {"a": read([0.2, 0.4]), "b": read([359.7, 359.9])}
    with refused(r"mod\(a - b \+ 180, 360\) - 180"):
        run("y = a - b", **inputs)
    assert run("y = mod(a - b + 180, 360) - 180", **inputs)[0].gum.value == pytest.approx(0.5)
