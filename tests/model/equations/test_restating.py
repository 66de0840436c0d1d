"""Seeded properties: how a scenario is stated changes nothing but its labels."""

import math
import random
import re

import pytest

import mcunc

# For each quantity: its value, and units as (name, factor, offset) from the first.
VOLTS = [("uV", 1, 0), ("mV", 1e-3, 0), ("V", 1e-6, 0)]
WATTS = [("W/m2", 1, 0), ("kW/m2", 1e-3, 0), ("mW/cm2", 0.1, 0)]
DEGREES = [("degC", 1, 0), ("K", 1, 273.15), ("degF", 1.8, 32)]
RATIOS = [("", 1, 0), ("%", 100, 0), ("ppm", 1e6, 0)]
QUANTITIES = {
    "V": (6400, VOLTS),
    "W": (35, VOLTS),
    "R": (8.2, [("uV/(W/m2)", 1, 0), ("mV/(kW/m2)", 1, 0), ("mV/(W/m2)", 1e-3, 0)]),
    "N": (850, WATTS),
    "D": (110, WATTS),
    "Z": (52, [("deg", 1, 0), ("rad", math.pi / 180, 0), ("arcmin", 60, 0)]),
    "T": (41, DEGREES),
    "Tref": (25, DEGREES),
    "tc": (5e-4, [("1/K", 1, 0), ("%/K", 100, 0), ("ppm/degC", 1e6, 0), ("%/degF", 100 / 1.8, 0)]),
    "loss": (0.03, RATIOS),
    "s": (5.67e-8, [("W/(m2 K4)", 1, 0), ("kW/(m2 K4)", 1e-3, 0)]),
}
# Each as we read it, and in Python with the first units.
IRRADIANCES = {
    "V/R": "V/R",
    "(V - W)/R": "(V - W)/R",
    "N*cos(Z)": "N*cos(radians(Z))",
    "N*cosd(Z) + D": "N*cos(radians(Z)) + D",
    "max(N, D)": "max(N, D)",
    "s*(T^4 - Tref^4)": "s*((T + 273.15)**4 - (Tref + 273.15)**4)",
    "sqrt(N^2 + D^2)": "hypot(N, D)",
}
FACTORS = {
    "(1 - loss)": "(1 - loss)",
    "(1 + tc*(T - Tref))": "(1 + tc*(T - Tref))",
    "exp(-loss/cos(Z))": "exp(-loss/cos(radians(Z)))",
    "(D/N)": "(D/N)",
    "where(T > Tref, 2, 3)": "2",
    "0.7": "0.7",
}


def example(seed):
    """Two terms, and a way to state the inputs in random units."""
    chance, numbers = random.Random(seed), {name: value for name, (value, _) in QUANTITIES.items()}
    pairs = [(chance.choice(list(IRRADIANCES)), chance.choice(list(FACTORS))) for _ in range(2)]
    terms = [f"({a})*{b}" for a, b in pairs]
    python = " + ".join(f"({IRRADIANCES[a]})*{FACTORS[b]}" for a, b in pairs)

    def inputs(*, exact=False):
        found = {}
        for name, (value, units) in QUANTITIES.items():
            unit, factor, offset = chance.choice(units)
            if re.search(rf"\b{name}\b", " ".join(terms)):
                size = {} if exact else {"u": 0.01 * value * factor}
                found[name] = {"value": value * factor + offset, "unit": unit, **size}
        return found

    return (
        terms,
        inputs,
        chance.choice(WATTS),
        lambda **moved: eval(python, vars(math).copy(), numbers | moved),
    )


def read(equations, inputs, unit):
    found = mcunc.check(
        {"equations": equations, "inputs": inputs, "outputs": {"y": {"unit": unit}}}
    )
    assert found.warnings == ()
    return found.outputs["y"]


@pytest.mark.parametrize("seeds", [range(n, n + 40) for n in (0, 40, 80)], ids=str)
def test_other_units_change_only_the_labels(seeds):
    for seed in seeds:
        terms, inputs, (unit, factor, _), model = example(seed)
        slopes = (
            (model(**{n: v * 1.000001}) - model(**{n: v * 0.999999})) / 2e-6
            for n, (v, _) in QUANTITIES.items()
        )
        found = read([f"y = {' + '.join(terms)}"], inputs(), unit)
        assert found["value"] == pytest.approx(model() * factor, rel=1e-9), seed
        assert found["u"] == pytest.approx(0.01 * math.hypot(*slopes) * factor, rel=1e-5), seed


@pytest.mark.parametrize("seeds", [range(n, n + 40) for n in (200, 240)], ids=str)
def test_a_term_may_stand_in_an_equation_of_its_own_or_in_a_value(seeds):
    for seed in seeds:
        (first, second), inputs, (unit, factor, _), model = example(seed)
        part = {"a": {"value": first, "unit": WATTS[seed % 3][0]}}
        found = [
            read([f"a = {first}", f"y = a + {second}"], inputs(), unit),
            read([f"y = a + {second}"], inputs(exact=True) | part, unit),
            read(
                ["y = a"],
                inputs(exact=True) | {"a": part["a"] | {"value": f"{first} + {second}"}},
                unit,
            ),
        ]
        assert [x["value"] for x in found] == pytest.approx([model() * factor] * 3, rel=1e-9), seed
