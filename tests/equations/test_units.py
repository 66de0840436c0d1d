"""Equations that units could silently change: each is right, or refused with a remedy."""

import math

import numpy as np
import pytest

import mcunc
from tests.helpers import refused

UNITS = {
    **{
        "G": (1000, "W/m2"),
        "H": (1010, "W/m2"),
        "Z": (60, "deg"),
        "T": (30, "degC"),
        "c": (0.2, "degC"),
    },
    **{
        "V": (8.5, "mV"),
        "W": (100, "uV"),
        "R": (8.5, "uV/(W/m2)"),
        "d": (2, "%"),
        "b": (0.004, None),
    },
    **{"per_deg": (0.002, "1/deg"), "per_c": (0.004, "1/degC"), "per_k": (0.004, "1/K")},
}
UNITS |= {
    "TK": (300, "K"),
    "probe": (10, "degC/mV"),
    "zero": (0, "degC"),
    "per_percent": (0.001, "1/%"),
}
INPUTS = {name: mcunc.Normal(value, u=1e-4, unit=unit) for name, (value, unit) in UNITS.items()}


def result(text, unit=None, **more):
    return mcunc.propagate(
        mcunc.Scenario(f"y = {text}", INPUTS | more, outputs={"y": unit}), trials=200
    )


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("G * (1 + 0.002*Z)", "W/m2", "degrees is used as a plain number"),
        ("G / (1 + 0.002*Z)", "W/m2", "degrees is used as a plain number"),
        (
            "1 / (cos(Z) + 0.50572*(96.07995 - Z)^-1.6364)",
            None,
            "degrees is used as a plain number",
        ),
        ("exp(-0.1*(90 - Z))", None, "degrees is used as a plain number"),
        ("cos(Z*pi/180)", None, "convert it twice"),
        ("G * (1 + per_c*T)", None, r"write \(T - 0\)"),
        ("G * (1 + 0.004*T)", None, r"write \(T - 0\)"),
        ("b + b*T", None, r"write \(T - 0\)"),
        ("T + 273.15", None, "remove the conversion"),
        ("TK - 273.15", "degC", "subtract no 273.15"),
        ("probe*V - 40", "degC", "add an input of 0 degC"),
        ("(H/G - 1)/per_c", "degC", "add an input of 0 degC"),
        ("90 - acos(G/H)", "deg", r"in degrees\("),
        ("d - 0.5", None, "fraction or in %"),
        ("T + c", None, "correction in K"),
        ("100*(H - G)/G", "%", "factor of 100"),
        ("G * (1 + d/100)", None, "factor of 0.01"),
        ("G*d/100", None, "factor of 0.01"),
        ("V*1000", "uV", "factor of 1000"),
        ("1000*V/R", "W/m2", "factor of 1000"),
        ("(1000*V - W)/R", None, "factor of 1000"),
    ],
)
def test_refused(text, unit, message):
    with refused(message):
        result(text, unit)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("G * (1 + per_deg*Z)", "W/m2", 1120),
        ("G * radians(Z)", "W/m2", 1000 * math.pi / 3),
        ("90 - Z/2", None, 60),
        ("G * (1 + per_c*(T - 0))", None, 1120),
        ("G * (1 + per_k*(T - 20))", None, 1040),
        ("(T + c)/2", None, 15.1),
        ("(H - G)/G", "%", 1),
        ("100*(H - G)/G", None, 1),
        ("G * (1 + d)", None, 1020),
        ("(V - W)/R", "W/m2", 8400 / 8.5),
        ("probe*V + zero", "degC", 85),
        ("TK", "degC", 26.85),
        ("100 - d", "%", 98),
        ("G * (1 - d)", None, 980),
        ("where(d > 1.5, G, H)", None, 1000),
        ("G * (1 + per_percent*(d - 50))", None, 952),
        ("2*V/R", None, 2000),
    ],
)
def test_accepted(text, unit, value):
    found = result(text, unit)
    assert (found["y"].gum.value, found.warnings) == (pytest.approx(value), ())


@pytest.mark.parametrize(
    ("formula", "value"), [("G * (1 + 0.002*Z)", 1120), ("1000*V/R", 1000), ("V/R", 1000)]
)
def test_a_value_is_converted_once_or_taken_as_numbers(formula, value):
    assert result("x", x=mcunc.Input(formula, unit="W/m2"))["y"].gum.value == pytest.approx(value)


def test_doubts_are_warned_of():
    assert "multiplied as kelvin" in result("1 + per_k*T").warnings[0]
    assert "percentage points" in result("x", x=mcunc.Normal(2, u="0.5%", unit="%")).warnings[0]
    assert "is 0 too" in result("x", x=mcunc.Normal(0, u="0.5%")).warnings[0]


def test_a_function_that_mixes_its_trials_is_refused():
    with refused("axis=0"):
        mcunc.propagate(mcunc.Scenario(lambda G, H: G / np.mean([G, H]), INPUTS))
    fixed = mcunc.Scenario(lambda G, H: G / np.mean([G, H], axis=0), INPUTS)
    assert mcunc.propagate(fixed, trials=200)["Y"].gum.value == pytest.approx(1000 / 1005)


@pytest.mark.parametrize(
    ("text", "value"),
    [("acos(c)", 60), ("pi/2 - acos(c)", 30), ("90 - degrees(acos(c))", 30), ("90*c", 45)],
)
def test_an_angle_from_inputs_without_units(text, value):
    scenario = mcunc.Scenario(f"y = {text}", {"c": 0.5}, outputs={"y": "deg"})
    assert mcunc.propagate(scenario, trials=200)["y"].gum.value == pytest.approx(value)
