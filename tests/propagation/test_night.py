"""With a site, only an output that vanishes with the sun leaves the night out of its totals."""

import numpy as np
import pandas as pd
import pytest

import mcunc

HOURS = np.arange(48) % 24 + 0.5
SUNLIGHT = np.maximum(900 * np.cos((HOURS - 12) / 14 * np.pi), 0) * (np.abs(HOURS - 12) < 7)
IS_DARK = (HOURS < 4) | (HOURS > 20)  # at 40° N in June, for the whole of each hour
COLUMNS = {
    "poa": SUNLIGHT - 3.0 * IS_DARK,
    "signal": 8 * SUNLIGHT - 20.0 * IS_DARK,
    "reflected": 0.2 * SUNLIGHT,
    "lw_net": np.full(48, -8.0),
    "load": np.where(IS_DARK, 0.2, 9.0),
    "power": SUNLIGHT / 100,
    "efficiency": 0.18 * ~IS_DARK,
    "air": 15 + SUNLIGHT / 90,
}
UNITS = {"efficiency": "", "signal": "uV", "load": "kW", "power": "kW", "air": "degC"}


def total(equation, on_totals=None, rows=slice(None), **totals):
    times = pd.date_range("2023-06-10 01:00", periods=48, freq="h", tz="Etc/GMT+7")
    used = [name for name in COLUMNS if name in f"{equation} {on_totals}"]
    inputs = {n: {"column": n, "unit": UNITS.get(n, "W/m^2"), "u": 0.1} for n in used}
    if "R" in equation:
        inputs["R"] = {"value": 8, "unit": "uV/(W/m^2)"}
    scenario = {
        "equations": [equation],
        "inputs": inputs,
        "data": {"stamp": "end"},
        "site": {"latitude": 40, "longitude": -105},
        "totals": {"equations": [on_totals] if on_totals else [], **totals},
    }
    result = mcunc.propagate(scenario, data=pd.DataFrame(COLUMNS, times)[rows], trials=400)
    return result["z" if on_totals else "y"].totals["all"][0]


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("y = poa", SUNLIGHT.sum() / 1000),
        ("y = signal/R", SUNLIGHT.sum() / 1000),
        ("y = poa - reflected", 0.8 * SUNLIGHT.sum() / 1000),
        ("y = load", COLUMNS["load"].sum()),
        ("y = power - load", (COLUMNS["power"] - COLUMNS["load"]).sum()),
        ("y = lw_net", -8 * 48 / 1000),
        ("y = reflected + lw_net", (0.2 * SUNLIGHT.sum() - 8 * 48) / 1000),
    ],
)
def test_a_total_holds_the_night_unless_the_output_vanishes_then(equation, expected):
    assert total(equation).gum.value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("on_totals", "expected"),
    [
        ("z = mean(air)", COLUMNS["air"].mean()),
        ("z = mean(poa)", SUNLIGHT.mean()),
        ("z = mean(poa*air)/mean(poa)", np.average(COLUMNS["air"], weights=SUNLIGHT)),
        ("z = power/load", COLUMNS["power"].sum() / COLUMNS["load"].sum()),
    ],
)
def test_a_mean_is_over_the_whole_period(on_totals, expected):
    assert total("y = poa", on_totals).gum.value == pytest.approx(expected)


def test_the_mean_of_a_ratio_that_is_logged_as_zero_at_night_is_by_day():
    assert total("y = poa", "z = mean(efficiency)").gum.value == pytest.approx(0.18)


def test_a_sum_of_zeros_does_not_stand_for_a_period_that_is_mostly_missing():
    assert not total("y = load - 9", rows=~IS_DARK, night="keep").complete


def test_a_stated_night_rule_is_obeyed():
    assert total("y = load", night="skip").gum.value == pytest.approx(9 * (~IS_DARK).sum())
    assert total("y = poa", night="keep").gum.value == pytest.approx(COLUMNS["poa"].sum() / 1000)
    by_day = total("y = poa", "z = mean(poa)", night="skip")
    assert by_day.gum.value == pytest.approx(SUNLIGHT[~IS_DARK].mean())


def test_a_file_without_nights_lacks_them_only_for_what_goes_on():
    assert total("y = power", rows=~IS_DARK).complete
    load = total("y = load", rows=~IS_DARK)
    assert (load.complete, load.missing) == (False, 8)
