"""Angles that pass the end of their turn, against the same angles turned to where they do not."""

import math

import numpy as np
import pandas as pd
import pytest

import mcunc
from tests.helpers import Z95, near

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
    ("readings", "unit", "warning"),
    [
        (NORTH % 360, None, 'give it unit = "deg"'),
        ([0, 100, 200, 300], "deg", "more than half a turn"),
        (NORTH % 360, "mm", ""),
        (NORTH + 360, "deg", ""),
        ([1.0, 5.0, 3.0], None, ""),
    ],
)
def test_other_readings_stay_as_they_are(readings, unit, warning):
    y, said = run("y = a", a={"readings": list(readings), **({"unit": unit} if unit else {})})
    assert y.gum.value == pytest.approx(np.mean(readings))
    assert warning in said if warning else "turn" not in said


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
        "totals": {
            "equations": ["m = mod(atan2(mean(sin(y)), mean(cos(y))), 2*pi)", "wrong = mean(x)"]
        },
        "outputs": {"y": {}, "m": {"unit": "deg"}},
    }
    result = mcunc.propagate(stated, data=frame, trials=20_000)
    table, (mean,) = result.table(), result["m"].totals["all"]
    assert table.y_high.values == near(frame.wind.values + Z95, 0.02)
    assert table.y_low.values == near(frame.wind.values - Z95, 0.02)
    assert mean.mc.interval == near((0.025 - Z95, 0.025 + Z95), 0.02)
    said = " ".join(result.warnings)
    assert "y is near the end of its turn in 2 records" in said
    assert "mean(x) sums an angle" in said
