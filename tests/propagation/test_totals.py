"""Totals by hand: their units, their periods, and how long each error lasts."""

import math

import numpy as np
import pandas as pd
import pytest

import mcunc
from tests.helpers import near

TRIALS = 4000


def frame(values, step="h", start="2024-01-01", zone="UTC"):
    times = pd.date_range(start, periods=len(values), freq=step, tz=zone)
    return pd.DataFrame({"x": np.asarray(values, float)}, times)


def totals(data, by="all", stamp="start", zone=None, **x):
    stated = {
        "equations": "y = x",
        "inputs": {"x": {"column": "x", "unit": "W/m^2", "u": 1, **x}},
        "data": {"stamp": stamp},
        "totals": {"by": by, **({"timezone": zone} if zone else {})},
    }
    if "unit" in x:
        stated["outputs"] = {"y": {"unit": x["unit"]}}
    return mcunc.propagate(stated, data=data, trials=TRIALS)["y"].totals[by]


def assert_gaussian(total, value, u):
    assert (total.gum.value, total.gum.u) == pytest.approx((value, u))
    assert total.mc.mean == near(value, u / math.sqrt(TRIALS))
    assert total.mc.u == near(u, u / math.sqrt(2 * TRIALS))


@pytest.mark.parametrize(
    ("unit", "of_total", "each"),
    [
        ("W/m^2", "kWh/m^2", 0.25 / 1000),
        ("kW/m^2", "kWh/m^2", 0.25),
        ("mW/cm^2", "kWh/m^2", 0.25 / 100),
        ("Wh/m^2", "kWh/m^2", 1 / 1000),
        ("MJ/m^2", "kWh/m^2", 1 / 3.6),
        ("kJ", "kJ", 1),
    ],
)
def test_a_rate_counts_by_its_records_length_and_an_amount_does_not(unit, of_total, each):
    (total,) = totals(frame([10, 20, 30, 60], "15min"), unit=unit)
    assert total.unit == of_total
    assert_gaussian(total, 120 * each, 4 * each)


@pytest.mark.parametrize(
    ("effect", "records_by_draw"),
    [
        ("systematic", [48]),
        ("random", [1] * 48),
        ({"per": "30 min"}, [1] * 48),
        ({"per": "hour"}, [2] * 24),
        ({"per": "6 h"}, [12] * 4),
        ({"per": "day"}, [48]),
        ({"per": "month"}, [48]),
        ({"column": "x", "step": 10}, [10, 10, 10, 10, 8]),
    ],
)
@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
def test_records_that_share_a_draw_add_plainly_and_draws_in_squares(effect, records_by_draw, zone):
    days = totals(frame([*range(48)] * 2, "30min", zone=zone), "day", effect=effect)
    assert len(days) == 2
    for day in days:
        assert_gaussian(day, 47 * 48 / 2 / 2000, math.hypot(*records_by_draw) / 2000)


@pytest.mark.parametrize(
    ("period", "records_by_draw"), [("day", [1] * 36), ("month", [2, 31, 3]), ("year", [2, 34])]
)
def test_draws_change_with_the_calendar(period, records_by_draw):
    (total,) = totals(frame([100] * 36, "D", "2023-12-30"), effect={"per": period})
    assert_gaussian(total, 36 * 2.4, math.hypot(*records_by_draw) * 0.024)


def test_a_gain_error_cancels_between_signs_and_an_offset_does_not():
    data = frame([300, -100, 50])
    assert_gaussian(*totals(data, u="2%"), 0.25, 0.005)
    assert_gaussian(*totals(data, u="2% + 1"), 0.25, 0.012)


@pytest.mark.parametrize(("stamp", "sums"), [("start", [3, 12]), ("end", [7, 8])])
def test_a_record_belongs_to_the_period_of_its_middle(stamp, sums):
    days = totals(frame([1000, 2000, 4000, 8000], start="2024-01-01 22:00"), "day", stamp)
    assert [day.gum.value for day in days] == pytest.approx(sums)


def test_periods_follow_the_clock_that_is_asked_for():
    days = totals(frame([1000] * 96, "30min"), "day", zone="UTC-03:30")
    assert [(day.start, day.valid, day.missing) for day in days] == [
        ("2023-12-31T00:00:00-03:30", 7, 41),
        ("2024-01-01T00:00:00-03:30", 48, 0),
        ("2024-01-02T00:00:00-03:30", 41, 7),
    ]


@pytest.mark.parametrize(("start", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_a_day_on_which_the_clocks_change(start, hours):
    data = frame([1000] * (48 + hours), start=start, zone="Europe/Berlin")
    assert [day.gum.value for day in totals(data, "day")] == pytest.approx([24, hours, 24])
    assert [hour.valid for hour in totals(data, "hour")] == [1] * (48 + hours)


def test_the_whole_lacks_only_the_gaps_between_its_records():
    data = frame([1000, 1000, math.nan, 1000, 1000, 1000, 1000], start="2024-01-01 09:00")
    data = data.drop(data.index[4])
    (whole,), (day,) = totals(data), totals(data, "day")
    assert [(total.valid, total.missing) for total in (whole, day)] == [(5, 2), (5, 19)]
    assert_gaussian(whole, 5, 0.005)


def test_a_spectrum_is_integrated_by_the_trapezoid_rule():
    data = pd.DataFrame({"wavelength": [300.0, 310, 330, 380], "x": [2.0, 5, 3, 7]})
    stated = {
        "equations": "y = x",
        "inputs": {"x": {"column": "x", "u": 1, "effect": "random"}},
        "data": {"axis": "wavelength"},
    }
    (total,) = mcunc.propagate(stated, data=data, trials=TRIALS)["y"].totals["all"]
    assert_gaussian(total, np.trapezoid(data["x"], data["wavelength"]), math.hypot(5, 15, 35, 25))


def test_a_contribution_keeps_the_sign_of_its_sensitivity():
    inputs = {"x": {"column": "x", "u": 1}, "b": {"value": 0, "u": 2, "effect": "random"}}
    result = mcunc.propagate(
        {"equations": "y = x - b", "inputs": inputs}, data=frame([5] * 9), trials=TRIALS
    )
    rows = result["y"].totals["all"][0].gum.budget
    assert {row.input: row.contribution for row in rows} == pytest.approx({"x": 9, "b": -6})


@pytest.mark.parametrize(("night", "hours"), [("skip", 13), ("keep", 24)])
def test_the_night_is_left_out_unless_it_is_kept(night, hours):
    """On this day the sun is up from 06:04 to 18:11, and so in part of 13 hours."""
    stated = {
        "equations": "y = x",
        "inputs": {"x": {"column": "x", "unit": "W/m^2", "u": 1}},
        "data": {"stamp": "start"},
        "site": {"latitude": 0, "longitude": 0},
        "totals": {"night": night},
    }
    result = mcunc.propagate(stated, data=frame([100] * 24, start="2024-03-20"), trials=TRIALS)
    assert_gaussian(*result["y"].totals["all"], hours / 10, hours / 1000)
