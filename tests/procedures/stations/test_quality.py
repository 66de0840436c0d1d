import numpy as np
import pytest

import mcunc
from tests.helpers import refused
from tests.procedures.stations.skies import (
    DHI,
    DNI,
    GHI,
    clear,
    real_year,
    sound,
    station,
    suspects,
    total,
)

DAY = "2024-06-03"


def hours(frame, first, last):
    return frame.loc[f"{DAY} {first}:01" : f"{DAY} {last}:00"].index


def stopped_tracker(frame):
    at = hours(frame, "09", "15")
    frame.loc[at, DNI], frame.loc[at, DHI] = 0.3, frame.loc[at, GHI]


def snow(frame):
    frame.loc[hours(frame, "04", "20"), GHI] *= 0.3


def dirt(frame):
    frame.loc[hours(frame, "04", "20"), GHI] *= 0.85


def unshaded(frame):
    at = hours(frame, "04", "20")
    frame.loc[at, DHI] = frame.loc[at, GHI]


def stuck(frame):
    frame.loc[hours(frame, "07", "11"), GHI] = 412.5


def zeros(frame):
    frame.loc[hours(frame, "10", "12")] = 0


def swapped(frame):
    at = hours(frame, "01", "23")
    frame.loc[at, [GHI, DHI]] = frame.loc[at, [DHI, GHI]].to_numpy()


def late_clock(frame):
    at = hours(frame, "00", "23")
    frame.loc[at] = frame.shift(freq="1h").loc[at]


def dead_channel(frame):
    frame.loc[hours(frame, "00", "23"), DNI] = 0


@pytest.mark.parametrize("minutes", [2, 30])
@pytest.mark.parametrize(
    ("fault", "word", "columns"),
    [
        (stopped_tracker, "tracker", {"DNI", "DHI"}),
        (dead_channel, "no DNI", {"DNI"}),
        (snow, "snow", {"GHI"}),
        (unshaded, "not shaded", {"DHI"}),
        (stuck, "stuck at 412.5", {"GHI"}),
        (zeros, "zero for 2 h", {"GHI", "DNI", "DHI"}),
    ],
)
def test_values_that_are_known_to_be_bad_are_gaps(fault, word, columns, minutes):
    frame, truth = clear(minutes=minutes), station(clear(minutes=minutes))
    fault(frame)
    result = station(frame)
    assert list(suspects(result)) == [DAY] and word in suspects(result)[DAY]
    for name in ("GHI", "DNI", "DHI"):
        found = total(result, name)
        assert found.gum.value == pytest.approx(total(truth, name).gum.value, rel=0.01)
        assert (found.filled > 0) == (name in columns)
        assert (result.table()[f"{name}_quality"] == "faulty").sum() == found.filled
    kept = station(frame, quality="warn")
    assert all(total(kept, name).availability == 1 for name in columns)


def test_a_scenario_screens_as_a_station_does():
    frame = clear()[[GHI]]
    stuck(frame)
    frame.loc[hours(frame, "13", "14"), GHI] = 6999
    budget = {"equations": ["G = E"], "inputs": {"E": {"column": "ghi", "u": "1%"}}}
    for site in ({}, {"site": {"latitude": 39.74, "longitude": -105.18}}):
        scenario = {**budget, **site, "data": {"stamp": "end"}}
        assert total(mcunc.propagate(scenario, data=frame, trials=200), "G").missing == 24 + 6


@pytest.mark.parametrize("minutes", [2, 30])
@pytest.mark.parametrize(("fault", "word"), [(dirt, "dirt"), (late_clock, "1 h late")])
def test_a_day_with_no_known_culprit_is_suspect_and_stays_in_the_total(fault, word, minutes):
    frame = clear(minutes=minutes)
    fault(frame)
    result = station(frame)
    assert list(suspects(result)) == [DAY]
    assert word in suspects(result)[DAY]
    assert total(result).availability == 1
    assert any(DAY in text for text in result.warnings)
    assert f"={DAY}" in str(result) or f"--exclude {DAY}" in " ".join(str(result).split())


def test_daylight_that_a_wrong_clock_puts_in_the_night_is_not_lost():
    frame = clear()[[GHI]]
    truth = pytest.approx(total(station(frame)).gum.value, rel=0.003)
    assert total(station(frame, site=(39.74, 105.18), quality="warn")).gum.value == truth
    at = hours(frame, "00", "23")
    frame.loc[at, GHI] = np.roll(frame.loc[at, GHI], 18)  # by 3 h
    assert total(station(frame)).gum.value == truth


def test_swapped_columns_are_refused_until_they_are_named_or_left_out():
    frame = clear()
    swapped(frame)
    with refused(
        f"GHI and DHI pass the quality tests only when swapped on {DAY}"
        f".*--ghi .DHI.* --dhi .GHI.*--exclude {DAY}"
    ):
        station(frame)
    assert suspects(station(frame, exclude=DAY)) == {}
    assert list(suspects(station(frame, columns={"ghi": GHI, "dhi": DHI}))) == [DAY]


@pytest.mark.parametrize(
    ("minutes", "start"), [(5, "2024-06-01"), (60, "2024-12-01"), (15, "2024-03-01")]
)
def test_a_sound_station_is_quiet_under_any_clouds(minutes, start):
    result = station(sound(20, minutes, start=start))
    assert (suspects(result), result.warnings) == ({}, ())


@pytest.mark.parametrize("value", [-999, 2600, 6999])
def test_impossible_values_are_left_out_and_counted(value):
    frame, gaps = sound(), sound()
    at = hours(frame, "11", "12")[:3]
    frame.loc[at, GHI], gaps.loc[at, GHI] = value + np.arange(3.0) / 4, np.nan
    result = station(frame)
    assert total(result).gum.value == total(station(gaps)).gum.value
    marks = result.table().GHI_quality.value_counts()
    assert marks.get("impossible", 0) + marks.get("missing", 0) == total(result).filled == 3
    assert total(result, "DNI").filled == 0


def test_the_tests_can_be_told_to_keep_all_or_to_stay_away():
    frame = sound()
    frame.loc[hours(frame, "11", "12")[0], GHI] = 2600
    kept, off = station(frame, quality="warn"), station(frame, quality="off")
    assert total(kept).gum.value == total(off).gum.value > total(station(frame)).gum.value
    assert kept.to_dict()["quality"]["records"]["GHI"]["impossible"] == 1
    assert off.to_dict()["quality"] is None


def test_a_wrong_site_is_named_and_costs_no_record():
    with refused("while the sun is down.*--site"):
        station(clear(), site=(-39.74, -105.18))
    result = station(clear(), site=(-39.74, -105.18), quality="warn")
    assert any("site" in text for text in result.warnings)
    assert result.to_dict()["quality"]["records"]["GHI"]["impossible"] == 0


@pytest.mark.parametrize(
    ("zone", "site", "answer"),
    [
        ("UTC", (39.74, -105.18), "like --timezone UTC-07:00 "),
        ("UTC-03:30", (39.74, -105.18), "like --timezone UTC-07:00 "),
        ("UTC-07:00", (39.74, 105.18), "with --site 39.74,-105.18,0 "),
    ],
)
def test_a_wrong_clock_is_refused_with_the_answer_that_fits(zone, site, answer):
    with refused(answer):
        station(clear().tz_localize(None), timezone=zone, site=site)


@pytest.mark.parametrize(("unit", "joules"), [("kJ/m2", 1e3), ("MJ/m2", 1e6), ("J/m2", 1)])
def test_a_wrong_unit_is_refused_with_the_unit_that_fits(unit, joules):
    hourly = clear()[[GHI]].resample("h", label="right", closed="right").mean()
    with refused(f"like --unit ghi={unit} "):
        station(hourly * 3600 / joules)


def test_ghi_and_dni_are_found_swapped_though_a_high_sun_makes_them_nearly_equal():
    frame = clear(2)
    frame[DNI] *= 0.85  # a hazy sky
    frame[GHI] = frame[DHI] + 0.85 * (frame[GHI] - frame[DHI])
    exchanged = frame.rename(columns={GHI: DNI, DNI: GHI})
    with refused("GHI and DNI pass the quality tests only when swapped.*--ghi .DNI.* --dni .GHI"):
        station(exchanged)
    result = station(exchanged, columns={"ghi": DNI, "dni": GHI})
    assert total(result).gum.value == total(station(frame)).gum.value
    assert suspects(result) == {}


def test_one_answer_gives_the_unit_to_all_the_components_that_share_it():
    frame = clear(1).set_axis(["GHI", "DNI", "DHI"], axis=1)
    with refused(r"DHI is never over 0\.0\d+ %.*ghi=kW/m2 --unit dni=kW/m2 --unit dhi=kW/m2"):
        station(frame / 1000)
    with refused(r"like --unit ghi=kW/m2 \("):
        station(frame / [1000, 1, 1])


@pytest.mark.parametrize("minutes", [10, 20])
def test_two_days_of_watt_hours_are_told_from_overcast_days_by_their_shape(minutes):
    ghi = clear(2, minutes)[[GHI]].set_axis(["GHI"], axis=1) * minutes / 60
    with refused("smooth shape of a clear day.*like --unit ghi=Wh/m2"):
        station(ghi)
    overcast = ghi.mul(1 + 0.2 * np.sin(np.arange(len(ghi)) / 3), axis=0)
    assert station(overcast).warnings == ()


def test_a_stopped_tracker_is_suspect_on_its_dull_days_too():
    frame = clear(8)
    frame.loc["2024-06-04":"2024-06-05", GHI] *= 0.3
    stop = slice("2024-06-03", "2024-06-06")
    frame.loc[stop, DNI], frame.loc[stop, DHI] = 0, frame.loc[stop, GHI]
    result = station(frame)
    assert list(suspects(result)) == [f"2024-06-0{day}" for day in "3456"]
    assert "--exclude DNI=2024-06-04..2024-06-05" in " ".join(str(result).split())
    left = suspects(station(frame, exclude=[DAY, "2024-06-06"]))
    assert list(left) == ["2024-06-04", "2024-06-05"]


@pytest.mark.parametrize(
    ("fault", "columns", "options", "word"),
    [
        (stopped_tracker, [DNI, DHI], {}, "tracker"),
        (stopped_tracker, [GHI, DNI, DHI], {"site": None}, "tracker"),
        (
            lambda frame: frame.update(0 * frame.loc[DAY]),
            [GHI, DNI],
            {"site": None},
            "DNI is zero at",
        ),
        (lambda frame: frame.update(1.25 * frame.loc[DAY]), [GHI], {}, "responsivity"),
    ],
)
def test_what_can_be_seen_with_less_is_seen(fault, columns, options, word):
    frame = clear()
    fault(frame)
    result = station(frame[columns], **options)
    assert list(suspects(result)) == [DAY] and word in suspects(result)[DAY]
    assert ("were not run" in " ".join(str(result).split())) == bool(options)


def test_faults_that_last_throughout_are_named():
    frame = sound(14, 30)
    with refused("--unit ghi=Wh/m2"):
        station(frame / 6)
    assert "sensor may be broken" in suspects(station(0 * frame[[DNI]]))[DAY]
    assert any("Closure fails" in text for text in station(frame * [1, 0.92, 1]).warnings)


def test_a_time_to_exclude_needs_its_zone_where_the_stamps_have_another():
    frame = sound()
    local = total(station(frame, exclude=f"{DAY}T08:00..09:00")).gum.value
    for when in ("15:00Z..16:00Z", "15:00..16:00 UTC", "08:00..09:00-07:00"):
        assert total(station(frame.tz_convert("UTC"), exclude=f"{DAY}T{when}")).gum.value == local
    with refused("stamps are in UTC, but the days of the totals are in UTC-07:00"):
        station(frame.tz_convert("UTC"), exclude=f"{DAY}T15:00..16:00")


def test_a_signal_is_tested_through_its_responsivity():
    frame = clear()
    snow(frame)
    signal = frame.rename(columns={GHI: "GHI [mV]"})
    signal["GHI [mV]"] *= 8.2e-3
    result = station(signal, ghi={"responsivity": 8.2})
    assert total(result).gum.value == pytest.approx(total(station(frame)).gum.value, rel=1e-12)
    assert list(suspects(result)) == [DAY]


@pytest.mark.parametrize(
    ("when", "first", "last"),
    [
        (DAY, f"{DAY} 00:01", "2024-06-04 00:00"),
        ("2024-06-02..2024-06-03", "2024-06-02 00:01", "2024-06-04 00:00"),
        (f"{DAY}T08:00..12:30", f"{DAY} 08:01", f"{DAY} 12:30"),
    ],
)
def test_what_is_excluded_is_a_gap(when, first, last):
    gaps = sound()
    gaps.loc[first:last] = np.nan
    ours, theirs = (
        total(station(sound(), exclude=[when], fill=False)),
        total(station(gaps, fill=False)),
    )
    assert (ours.gum.value, ours.missing) == (theirs.gum.value, theirs.missing)
    assert ours.availability == pytest.approx(ours.valid / (ours.valid + ours.missing))


def test_excluding_a_fault_of_one_component_keeps_the_others():
    frame = clear()
    snow(frame)
    result = station(frame, exclude=f"GHI={DAY}")
    assert suspects(result) == {}
    assert total(result).availability == pytest.approx(0.8, abs=0.005)
    assert total(result, "DNI").availability == 1


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("3/6/2024", "write a date like"),
        ("2024-06-31", "no such date"),
        ("2024-06-04..2024-06-02", "ends before"),
        ("2024", "every record is excluded"),
        ("GTI=2024-06-03", "GTI"),
    ],
)
def test_an_exclusion_that_cannot_be_meant_is_refused(when, message):
    with refused(message):
        station(sound(), exclude=when)


@pytest.mark.parametrize(("days", "is_offered"), [(1, False), (2, True)])
def test_a_suspect_day_is_offered_for_leaving_out_only_if_another_day_remains(days, is_offered):
    frame = clear(days, start=DAY)
    dirt(frame)
    text = " ".join(str(station(frame)).split())
    assert "1 suspect day" in text
    assert (f"--exclude {DAY}" in text) == is_offered


def test_an_exclusion_that_misses_the_series_is_warned_of():
    assert "Nothing is excluded" in station(sound(), exclude="2023-06-03").warnings[0]


def test_a_month_that_is_only_touched_is_partial():
    frame = sound(31, 60).iloc[: 30 * 24 + 9]
    june, july = station(frame, by=["month"])["GHI"].totals["month"]
    assert (june.partial, june.availability, july.partial) == (False, 1, True)


def test_sources_are_shown_by_the_component_and_keep_their_keys():
    result = station(clear(1)[[GHI]])
    labels = {row.key: row.label for row in total(result).gum.budget}
    assert labels["G.zero offset"] == "GHI reading.zero offset"


def test_the_first_screen_answers(command, write):
    status, output, _ = command("station", "example:station-month", "--class", "A")
    screen = output.splitlines()[:22]
    rows = [line.split() for line in screen if line.startswith(("GHI ", "DNI ", "DHI "))]
    assert status == 0 and [row[0] for row in rows[:3]] == ["GHI", "DNI", "DHI"]
    assert all(float(row[3]) < float(row[1]) < float(row[5]) for row in rows[:3])
    text = " ".join(screen)
    assert text.index("Available") < text.index("2024-06-11 ") < text.index("largest source")


@pytest.mark.xdist_group("real year")
def test_a_good_year_has_few_suspect_days_and_closure_finds_fault_with_each(shared):
    records = real_year(shared)
    found = {day.date for day in records.quality.suspect_days}
    faults = ["01-17", "01-18", "01-21", "01-22", "02-16", "02-18", "02-27", "11-12", "12-06"]
    assert len(found) >= 5 and found <= {f"2016-{day}" for day in faults}


@pytest.mark.parametrize(
    "name", ["qiq0624.dat.gz", "dra24048.dat", "DAA_radiation_2020-01_3days.tab"]
)
def test_sound_real_stations_are_quiet(shared, name):
    assert suspects(station(shared / "stations" / name, site=None, stamp=None)) == {}
