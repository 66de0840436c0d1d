"""Expressions that units could silently change: each is right, warned of, or refused.

The expected values are worked out by hand from the numbers in STATED.
"""

import math
import re

import numpy as np
import pytest

import mcunc
from mcunc.model.system.values import convert
from mcunc.model.units.units import parse_unit
from tests.helpers import refused

SIGMA = 5.670374419e-8
STATED = {
    **{"cell": (250, "cm2"), "flow": (144, "kg/h"), "cp": (4.18, "kJ/(kg K)")},
    **{"tilt": (2, "mrad"), "sum": (18, "MJ/m2")},
    **{"G": (1000, "W/m2"), "H": (1010, "W/m2"), "Gk": (0.8, "kW/m2"), "A": (2, "m2")},
    **{"Z": (60, "deg"), "Zr": (1, "rad"), "f": (50, "Hz"), "n": (600, "rpm"), "t": (30, "min")},
    **{"T": (30, "degC"), "T2": (20, "degC"), "c": (0.2, "degC"), "zero": (0, "degC")},
    **{"TK": (300, "K"), "TF": (86, "degF"), "dT": (5, "K"), "probe": (10, "degC/mV")},
    **{"V": (8.5, "mV"), "W": (100, "uV"), "R": (8.5, "uV/(W/m2)"), "gain": (3, "dB")},
    **{"d": (2, "%"), "g": (0.4, "%/K"), "per_percent": (0.001, "1/%"), "s": (SIGMA, "W/(m2 K4)")},
    **{"per_deg": (0.002, "1/deg"), "per_c": (0.004, "1/degC"), "per_k": (0.004, "1/K")},
    **{"p": (900, "hPa"), "Rs": (287.05, "J/(kg K)"), "b": (0.004, None), "area": (20, None)},
}
INPUTS = {name: mcunc.Normal(value, u=1e-4, unit=unit) for name, (value, unit) in STATED.items()}
EXACT = {"T0": mcunc.Input(273.15, unit="K"), "kilo": 1000, "d2r": 0.0174533, "two": 2}
EXACT |= {"share": 0.01, "pure": mcunc.Input(1020, unit=""), "room": mcunc.Input(25, unit="degC")}
EXACT |= {"half": mcunc.Input(0.5, unit="1/deg"), "all": mcunc.Input(92, unit="%")}


def used_in(text, inputs):
    return {name: entry for name, entry in inputs.items() if re.search(rf"\b{name}\b", text)}


def as_equation(text, unit):
    found = mcunc.check(
        mcunc.Scenario(f"y = {text}", used_in(text, INPUTS | EXACT), outputs={"y": unit})
    )
    return found.outputs["y"]["value"], " ".join(found.warnings), found.outputs["y"]["unit"]


def as_value(text, unit):
    exact = {name: mcunc.Input(value, unit=own) for name, (value, own) in STATED.items()} | EXACT
    found = mcunc.check(
        mcunc.Scenario("y = x", used_in(text, exact) | {"x": mcunc.Input(text, unit=unit)})
    )
    return found.outputs["y"]["value"], " ".join(found.warnings)


@pytest.mark.parametrize("read", [as_equation, as_value])
@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("G * (1 + per_deg*Z)", "W/m2", 1120),
        ("G * radians(Z)", "W/m2", 1000 * math.pi / 3),
        ("90 - Z/2", "deg", 60),
        ("G*cos(Z*pi/180)", "W/m2", 500),
        ("G*cos(Z*d2r)", "W/m2", 500),
        ("G*cos(Z*pi/360)^2", "W/m2", 750),
        ("Zr*180/pi", "deg", 57.29578),
        ("f", "rad/s", 100 * math.pi),
        ("2*pi*f", "rad/s", 100 * math.pi),
        ("n", "Hz", 10),
        ("n/60", "Hz", 10),
        ("10^(gain/10)", "", 1.995262),
        ("G * (1 + per_c*(T - 0))", "W/m2", 1120),
        ("G * (1 + per_c*T)", "W/m2", 1120),
        ("G * (1 + per_k*(T - 20))", "W/m2", 1040),
        ("G * (1 + 0.004*(T - 25))", "kW/m2", 1.02),
        ("G * (1 + g*(T - 25))", "W/m2", 1020),
        ("G * (1 + g/100*(T - 25))", "W/m2", 1020),
        ("100 - g*dT", "%", 98),
        ("(T + T2)/2", "degC", 25),
        ("T + 5", "degC", 35),
        ("probe*V + zero", "degC", 85),
        ("TK", "degC", 26.85),
        ("TK - 273.15", "degC", 26.85),
        ("TK - T0", "degC", 26.85),
        ("T + 273.15", "K", 303.15),
        ("TF", "degC", 30),
        ("s*T^4", "W/m2", SIGMA * 303.15**4),
        ("s*(T + T0)^4", "W/m2", SIGMA * 303.15**4),
        ("s*((T + T2)/two)^4", "W/m2", SIGMA * 298.15**4),
        ("s*(T^2 + T2^2)*(T + T2)*(T - T2)", "W/m2", SIGMA * (303.15**4 - 293.15**4)),
        ("p/(Rs*T)", "kg/m3", 90000 / 287.05 / 303.15),
        ("(H - G)/G", "%", 1),
        ("100*(H - G)/G", "%", 1),
        ("100*H/G - 100", "%", 1),
        ("G * (1 + d)", "W/m2", 1020),
        ("G * (1 - 5*d/100)", "W/m2", 900),
        ("G * (100 - d)/100", "W/m2", 980),
        ("1 - d", "", 0.98),
        ("100 - d", "%", 98),
        ("where(d > 1.5, G, H)", "W/m2", 1000),
        ("G * (1 + per_percent*(d - 50))", "W/m2", 952),
        ("(V - W)/R", "W/m2", 8400 / 8.5),
        ("2*V/R", "W/m2", 2000),
        ("min(V/R, 900)", "W/m2", 900),
        ("G*A*t", "kWh", 1),
        ("100*Gk/G", "%", 80),
        ("100*(Gk - G)/G", "%", -20),
        ("G*cell*d/100", "W", 0.5),
        ("G*A*d/100", "kW", 0.04),
        ("G * (1 + g*(TF - 77)/100)", "W/m2", 1020),
        ("G*tan(Z)*tilt", "W/m2", 2 * 3**0.5),
        ("G * (1 + tan(Z)*tilt)", "W/m2", 1000 + 2 * 3**0.5),
        ("G*A*t*60", "Wh", 60_000),
        ("(T + TK)/2", "degC", 28.425),
        ("tilt*cos(Z)", "mrad", 1),
    ],
)
def test_what_is_certain_is_right_and_quiet(read, text, unit, value):
    assert read(text, unit)[:2] == (pytest.approx(value, rel=1e-5), "")


@pytest.mark.parametrize("read", [as_equation, as_value])
@pytest.mark.parametrize(
    ("text", "unit", "value", "other"),
    [
        ("1000*V/R", "W/m2", 1000, "1e+06"),
        ("V/R/0.001*1.02", "W/m2", 1020, "1.02e+06"),
        ("10^3*V", "uV", 8500, "8.5e+06"),
        ("(V - W/1000)*1000/R", "W/m2", 8400 / 8.5, "0.0001"),
        ("G + 1000*Gk", "W/m2", 1800, "800000"),
        ("G*A*t/60/1000", "kWh", 1, "1.66667e-05"),
        ("(TF - 32)*5/9", "degC", 30, "16.6667"),
        ("G*A*t/1000", "kWh", 1, "which gives 60;"),
        ("G*A*t/60", "kWh", 1, "which gives 1000;"),
        ("1000*V/R*cell", "W", 25, "which gives 250000;"),
        ("flow/3600*cp*dT", "W", 836, "which gives 0.836;"),
        ("1 + g*((TF - 32)*5/9 - 25)", "", 1.02, "which gives 2;"),
        ("0.01*G*d", "W/m2", 20, "would give 0.2."),
        ("V/R/1000", "kW/m2", 1, "which gives 0.001;"),
    ],
)
def test_a_factor_that_may_convert_is_named_with_both_readings(read, text, unit, value, other):
    found, warning = read(text, unit)[:2]
    assert found == pytest.approx(value) and other in warning


@pytest.mark.parametrize(
    ("text", "unit", "value", "warning"),
    [
        ("T + c", "degC", 30.2, "the others as corrections"),
        ("s*(T + c)^4", "W/m2", SIGMA * 303.35**4, "the others as corrections"),
        ("s*(TK - 20)^4", "W/m2", SIGMA * 280**4, "as a difference"),
    ],
)
def test_a_probable_meaning_of_a_temperature_is_taken(text, unit, value, warning):
    found, said, _ = as_equation(text, unit)
    assert found == pytest.approx(value) and warning in said


@pytest.mark.parametrize("read", [as_equation, as_value])
@pytest.mark.parametrize(
    ("text", "unit", "message", "restated", "value"),
    [
        ("kilo*V/R", "W/m2", "gives 1000 without", "V/R", 1000),
        ("1020*V/R", "W/m2", "gives 1020 without", "pure*V/R", 1.02e6),
        ("share*G*d", "W/m2", "gives 20 without", "G*d", 20),
        ("G*d/196", "W/m2", "gives 10.2041 without", "G*d/1.96", 20 / 1.96),
        ("sum*0.28", "kWh/m2", "gives 5.04 without", "sum", 5),
        ("sum/3.6", "Wh/m2", "gives 5 without", "sum", 5000),
        ("92 - g*dT", None, "in % or a plain number", "(all - g*dT)/all", 90 / 92),
        ("G*(1 + 0.5*tan(Z)*Z)", "W/m2", "radians", "G*(1 + half*tan(Z)*Z)", 52961.52),
        ("s*(T - c)^4", "W/m2", "fourth power", "s*(T - dT)^4", SIGMA * 298.15**4),
        ("(T + T2)^3", "K^3", "raised to a power", "((T + 273.15) + (T2 + 273.15))^3", 596.3**3),
        ("1 + per_k*T", "", "as kelvin", "1 + per_k*(T + 273.15)", 2.2126),
        ("T/G", "K m2/W", "the second gives 0.03", "(T - 0)/G", 0.03),
        ("1 + g*(TK - 25)", "", "25 is subtracted from", "1 + g*(TK - room)", 1.0074),
        ("1 - 0.35*(T - 25)", "", "coefficient is in %", "1 - g*(T - 25)", 0.98),
        ("dT", "degC", "may be a difference", "dT + zero", 5),
        ("G + T", "W/m2", "cannot be added", "G + H", 2010),
        ("G", "uV", "cannot be converted", "G*R", 8500),
        ("cos(area)", None, "looks like degrees", "cosd(area)", 0.9396926),
        ("cos(2*area - 5)", None, "looks like degrees", "cosd(2*area - 5)", 0.8191520),
        ("cos(15*(area - 16))", None, "looks like degrees", "cosd(15*(area - 16))", 0.5),
        ("sin(360*area/240)", None, "looks like degrees", "sind(360*area/240)", 0.5),
    ],
)
def test_an_ambiguous_scale_is_refused_and_can_be_stated(
    read, text, unit, message, restated, value
):
    with refused(message):
        read(text, unit)
    assert read(restated, unit)[0] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "angle"),
    [("0.5236*area", 10.472), ("area*area", 400), ("2*pi*area", 0), ("15*area*2*0.01745", 10.47)],
)
def test_a_phase_of_several_turns_is_not_refused(text, angle):
    assert as_equation(f"cos({text})", None)[0] == pytest.approx(math.cos(angle))


def test_a_chained_output_whose_factor_may_convert_needs_its_unit():
    upstream = {"equations": "k = G/1000", "inputs": {"G": INPUTS["G"]}}
    stated = {"equations": "y = x", "inputs": {"x": {"from": upstream, "unit": "kW/m2"}}}
    with refused("state the output's .unit"):
        mcunc.check(stated)
    upstream["outputs"] = {"k": {"unit": "kW/m2"}}
    assert mcunc.check(stated).outputs["y"]["value"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "unit", "message", "as_declared"),
    [
        ("G * (1 + 0.002*Z)", "W/m2", "degrees is used as a plain number", 1120),
        (
            "1 / (cos(Z) + 0.50572*(96.07995 - Z)^-1.6364)",
            None,
            "degrees is used as a plain",
            1.99429,
        ),
        ("exp(-0.1*(90 - Z))", None, "degrees is used as a plain number", math.exp(-3)),
        ("G * (1 + 0.004*T)", "W/m2", r"write \(T - 0\)", 1120),
        ("b + b*T", None, r"write \(T - 0\)", 0.124),
        ("probe*V - 40", "degC", "add an input of 0 degC", 45),
        ("T - 5", "degC", "add an input of 0 degC", 25),
        ("T + G/800*25", "degC", "cannot be added", 61.25),
        ("d - 0.5", None, "fraction or in %", 1.5),
        ("8.5*G", "uV", "cannot be converted", 8500),
    ],
)
def test_a_guess_is_refused_in_an_equation_and_taken_as_declared_in_a_value(
    text, unit, message, as_declared
):
    with refused(message):
        as_equation(text, unit)
    assert as_value(text, unit) == (pytest.approx(as_declared, rel=1e-5), "")


def test_a_value_whose_units_change_its_number_needs_a_unit():
    with refused("1 without unit conversion, but 1000 W/m"):
        as_value("V/R", None)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("V/R", "W/m^2"),
        ("G*b", "W/m^2"),
        ("G * (1 + b*(T - 25))", "W/m^2"),
        ("G*area", ""),
        ("G/1000", ""),
        ("5.67e-8*T^4", ""),
        ("d/100", ""),
        ("TK - 273.15", "degC"),
        ("(TF - 32)/1.8", ""),
        ("sum/3.6", ""),
        ("G*24", ""),
        ("p/1013.25", ""),
        ("Z*pi/180", "rad"),
    ],
)
def test_only_a_label_that_can_be_derived_is_given(text, label):
    assert as_equation(text, None)[2] == label


@pytest.mark.parametrize("other", [{}, {"z": mcunc.Input("1 + 1", unit="mV")}])
@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("a/b", "%", 102),
        ("100*a/b", "%", 102),
        ("a/b", "W/m2", 1.02),
        ("exp(-degrees(acos(b/200))/60)", None, 1 / math.e),
    ],
)
def test_the_units_of_other_inputs_change_nothing(other, text, unit, value):
    scenario = mcunc.Scenario(
        f"y = {text}", used_in(text, {"a": 102, "b": 100}) | other, outputs={"y": unit}
    )
    assert mcunc.check(scenario).outputs["y"]["value"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("size", "u", "warning"),
    [
        ("0.07% + W", 0.1035, ""),
        ("0.07% + 0.01% * V", 0.00435, ""),
        ("d", 0.1, ""),
        ("d * 1%", 0.1, ""),
        ("d/2", 0.05, "a share of the value"),
        ("0.02*d", 0.04, "not as a share"),
        ("8*d", 16, "not as a share"),
        ("0.15 + 0.002*abs(T)", 0.21, None),
    ],
)
def test_sizes_follow_the_same_rules(size, u, warning):
    exact = {name: mcunc.Input(value, unit=own) for name, (value, own) in STATED.items()}
    own = mcunc.Normal(5, u=size, unit="degC" if warning is None else "mV")
    found = mcunc.check(mcunc.Scenario("y = x", used_in(size, exact) | {"x": own}))
    assert found.outputs["y"]["u"] == pytest.approx(u)
    assert [warning in text for text in found.warnings] == [True] * bool(warning)


def test_doubtful_sizes_are_warned_of():
    for own, warning in (
        (mcunc.Normal(2, u="0.5%", unit="%"), "percentage points"),
        (mcunc.Normal("0", u="0.5%"), "is 0 too"),
        (mcunc.Readings([0.1] * 7), "resolution"),
        (mcunc.Input(1, [mcunc.Source(n, u=1) for n in ("non-linearity", "Nonlinearity")]), "both"),
    ):
        assert warning in mcunc.check(mcunc.Scenario("y = x", {"x": own})).warnings[0]


@pytest.mark.parametrize(
    ("equation", "b"),
    [
        ("y = a + b*cos(0.5*Z)", 2),
        ("y = a + b*cos(Z*pi/360)", 2),
        ("w = a + b*(V + W)", 3),
        ("w = a + b*T", 0.6006),
    ],
)
def test_fits_follow_the_same_rules(equation, b, write):
    rows = [
        (z, 3 + 2 * math.cos(math.radians(z / 2)), z / 10, z / 10, 1 + 3 * 1.001 * z / 10, z / 2)
        for z in range(10, 80, 5)
    ]
    text = "Z [deg],y,V [mV],W [uV],w,T [degC]\n" + "".join(
        ",".join(map(repr, row)) + "\n" for row in rows
    )
    fitted = mcunc.fit(write("a.csv", text), equation, trials=200)
    assert fitted.coefficients["b"].value == pytest.approx(b, rel=1e-9)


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


POWERS = "time,P [kW],Q [W],V [mV],G [W/m2]\n" + "".join(
    f"2024-06-01T{n:02}:00Z,{n},{500 * n},{0.9 * n + 1e-6 * (-1) ** n},{100 * n}\n"
    for n in range(1, 9)
)


@pytest.mark.parametrize(("unit", "value"), [("uV/(W/m2)", 9), ("mV/(W/m2)", 0.009)])
@pytest.mark.parametrize("equation", ["V = R*G", "V = a + R*G"])
def test_a_coefficient_comes_in_the_unit_that_is_stated(equation, unit, value, write):
    fit = {"equation": equation, "units": {"R": unit}}
    found = mcunc.propagate({"fit": fit}, data=write("a.csv", POWERS), trials=200)
    assert (found["R"].gum.value, found["R"].unit) == (pytest.approx(value, rel=1e-5), unit)


def test_a_derived_quantity_whose_units_would_change_it_is_refused(write):
    units = {"a": "mV", "R": "mV/(W/m2)", "z": "kW/m2"}
    fit = {"equation": "V = a + R*(G - 400)", "derived": ["z = a/R"], "units": units}
    with refused("z gives 400.* but 0.4 kW"):
        mcunc.propagate({"fit": fit}, data=write("a.csv", POWERS), trials=200)


def total_of_columns(equation, write, **units):
    inputs = {name: {"column": name, "u": "1%"} for name in "PQ"}
    inputs |= {name: inputs[name] | {"unit": unit} for name, unit in units.items()}
    stated = {"equations": equation, "inputs": used_in(equation, inputs), "data": {"stamp": "end"}}
    result = mcunc.propagate(stated, data=write("a.csv", POWERS), trials=200)
    assert not any("without unit conversion" in warning for warning in result.warnings)
    return result["y"].totals["all"][0]


@pytest.mark.parametrize(
    ("equation", "total", "unit"), [("y = P", 36, "kW h"), ("y = 1000*P + Q", 54_000, "W h")]
)
def test_columns_with_no_stated_unit_take_the_files_label(equation, total, unit, write):
    found = total_of_columns(equation, write)
    assert (found.gum.value, found.unit) == (pytest.approx(total), unit)


def test_columns_whose_units_would_change_the_result_must_state_them(write):
    with refused(r"P \(in kW\) and Q \(in W\) without unit conversion"):
        total_of_columns("y = P + Q", write)
    assert total_of_columns("y = P + Q", write, P="W", Q="W").gum.value == pytest.approx(54_000)


def test_a_factor_that_the_totals_already_hold_is_refused(write):
    inputs = {"P": {"column": "P", "unit": "kW"}, "G": {"column": "G", "unit": "W/m2"}}
    stated = {"inputs": inputs, "data": {"stamp": "end"}}
    stated["totals"] = {"equations": "PR = (P/100)/(G/1000)"}
    with refused("the factor of 1000 may repeat"):
        mcunc.check(stated, data=write("a.csv", POWERS))


def test_a_check_on_an_output_is_in_that_outputs_unit():
    stated = {"equations": "y = V/R", "outputs": {"y": {"unit": "W/m2"}}}
    stated["inputs"] = {name: {"value": STATED[name][0], "unit": STATED[name][1]} for name in "VR"}
    assert not mcunc.check(stated | {"checks": [{"condition": "y > 700", "message": "m"}]}).warnings
    with refused("too dark"):
        mcunc.check(stated | {"checks": [{"condition": "y > 1100", "message": "too dark"}]})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(G, min(1000/max(cosd(Z), 0.02), 1000))", 1000),
        ("max(G, min(1000/max(cosd(Z), 0.02), 1400))", 1400),
        ("G + max(0, 100*cosd(Z))", 1050),
        ("G - (20 + 100*cosd(Z))", 930),
    ],
)
def test_in_a_value_a_sum_or_choice_of_numbers_takes_the_unit_beside_it(text, value):
    assert as_value(text, "W/m2") == (pytest.approx(value), "")
    with refused("cannot be added or compared"):
        as_value("G + max(cosd(Z), 0.02)", "W/m2")


def evaluated(text, unit, **stated):
    inputs = {name: mcunc.Normal(x, u=abs(x) / 1e4, unit=of) for name, (x, of) in stated.items()}
    scenario = mcunc.Scenario(f"y = {text}", inputs, outputs={"y": unit})
    return mcunc.check(scenario).outputs["y"]["value"]


@pytest.mark.parametrize(
    ("text", "unit", "stated", "value"),
    [
        ("s*T^4", None, {"s": STATED["s"], "T": (20, "C")}, SIGMA * 293.15**4),
        ("s*T^4", "W/m2", {"s": STATED["s"], "T": (68, "F")}, SIGMA * 293.15**4),
        ("a - b", None, {"a": (30, "C"), "b": (20, "C")}, 10),
        ("R*C", "s", {"R": (2, "kohm"), "C": (0.5, "F")}, 1000),
        ("R*C", None, {"R": (2000, "ohm"), "C": (1e-6, "F")}, 0.002),
        ("a + b", "F", {"a": (1e-6, "F"), "b": (2e-6, "F")}, 3e-6),
        ("Q/V", "F", {"Q": (6, "C"), "V": (3, "V")}, 2),
        ("p/q", None, {"p": (900, "mb"), "q": (100, "kPa")}, 0.9),
        ("H", "MJ/m2", {"H": (500, "ly")}, 20.92),
        ("v*t", "m", {"v": (3, "ms-1"), "t": (2, "s")}, 6),
        ("f*t", "", {"f": (3, "ms-1"), "t": (2, "s")}, 6000),
        ("k*dT/d", "W/m2", {"k": (0.04, "W/mK"), "dT": (10, "K"), "d": (0.1, "m")}, 4),
        ("1 + c*h", None, {"c": (0.001, "1/%RH"), "h": (40, "% RH")}, 1.04),
        ("1 + c*dT", None, {"c": (2, "%/(50 K)"), "dT": (25, "K")}, 1.01),
        ("V", "uV", {"V": (85, "0.1 mV")}, 8500),
        ("V/R", "W/m2", {"V": (4, "mV"), "R": (8, "mV/(1000 W/m2)")}, 500),
        ("a*dT", "ppm", {"a": (11.5, "10^-6/K"), "dT": (2, "K")}, 23),
    ],
)
def test_ambiguous_symbols_and_factors_in_units(text, unit, stated, value):
    assert evaluated(text, unit, **stated) == pytest.approx(value)


def test_a_symbol_that_the_model_leaves_open_is_asked_about():
    with refused('"C" may mean "degC" or "coulomb"'):
        evaluated("5.67e-8*T^4", None, T=(20, "C"))
    with refused("multiplied as kelvin"):
        evaluated("a*T", None, a=(3, None), T=(20, "C"))


@pytest.mark.parametrize("unit", ["2 m", "10 min", "95 %", "W/m 2", "2024/05/01", "0 V", "V/0"])
def test_an_amount_is_no_unit(unit):
    with refused("unit"):
        mcunc.Input(1, unit=unit)


def test_a_column_in_tenths_of_a_degree_is_a_temperature():
    assert convert(215, parse_unit("0.1 degC"), parse_unit("K")) == pytest.approx(294.65)


@pytest.mark.parametrize(
    ("argument", "words"),
    [("x + w", "different units"), ("w + x", "different units"), ("acos(cos(z))", "in degrees")],
)
def test_interp_refuses_an_argument_whose_unit_the_points_may_not_have(argument, words):
    inputs = {
        "x": mcunc.Normal(500, 1, unit="W"),
        "w": mcunc.Normal(0.1, 0.001, unit="kW"),
        "z": mcunc.Normal(70, 1, unit="deg"),
    }
    with pytest.raises(mcunc.InputError, match=words):
        mcunc.propagate(f"y = interp({argument}, 0, 0, 1000, 1)", inputs=inputs, trials=100)
