import numpy as np
import pandas as pd
import pytest

import mcunc
from tests.helpers import refused
from tests.procedures.stations.skies import DNI, DTU, GHI, clear, sound, station, total
from validation import gaps

NOON = slice("2024-06-03 10:01", "2024-06-03 14:00")


def without(frame, when, columns=slice(None)):
    frame = frame.copy()
    frame.loc[when, columns] = np.nan
    return frame


def of_gaps(found):
    return next(row.contribution for row in found.gum.budget if row.source == "gaps")


def test_under_clear_skies_a_gap_is_filled_closely_and_says_how_closely():
    frame = clear(20)
    truth, result = total(station(frame)), station(without(frame, NOON))
    found = total(result)
    assert (found.filled, found.missing, found.valid) == (24, 0, truth.valid)
    assert found.availability == pytest.approx(1 - 24 / truth.valid)
    assert abs(found.gum.value - truth.gum.value) < 2 * of_gaps(found) < 0.2
    table = result.table()
    assert table.GHI_filled.sum() == (table.GHI_quality == "missing").sum() == 24


def test_only_the_totals_with_a_gap_change():
    frame = without(sound(20), NOON, GHI)
    plain, filled = station(frame, fill=False), station(frame, trials=10_000)
    days = zip(plain["GHI"].totals["day"], filled["GHI"].totals["day"], strict=True)
    changed = [
        b for a, b in days if (a.gum.value, a.gum.u) != pytest.approx((b.gum.value, b.gum.u))
    ]
    assert [day.start[:10] for day in changed] == ["2024-06-03"]
    assert changed[0].mc.u == pytest.approx(changed[0].gum.u, rel=5 / np.sqrt(2 * 10_000))
    assert of_gaps(changed[0]) == pytest.approx(of_gaps(total(filled)))
    assert total(filled, "DNI").gum.u == pytest.approx(total(plain, "DNI").gum.u)
    assert filled.closure.tested == plain.closure.tested
    assert "gaps" not in [row.source for row in total(plain).gum.budget]


@pytest.mark.parametrize("when", [NOON, slice("2024-06-07 00:01", "2024-06-09 00:00")])
def test_absent_rows_empty_cells_and_exclusions_are_filled_alike(when):
    frame = sound(20)
    empty = total(station(without(frame, when), fill=True))
    absent = total(station(frame.drop(frame.loc[when].index), fill=True))
    excluded = total(station(frame, fill=True, exclude=f"{when.start}..{when.stop}"))
    for other in (absent, excluded):
        assert (other.filled, other.missing) == (empty.filled, 0)
        assert (other.gum.value, other.gum.u) == pytest.approx((empty.gum.value, empty.gum.u))


def test_a_night_that_is_summed_is_filled_with_no_light():
    frame = sound(20, offsets=(0, 0, 0), noise=0.01)
    cut = without(frame, slice("2024-06-03 22:00", "2024-06-04 03:00"))
    ours, truth = total(station(cut, fill=True, night="keep")), total(station(frame, night="keep"))
    assert (ours.missing, ours.gum.value) == (0, pytest.approx(truth.gum.value, abs=1e-4))


def test_a_gap_whose_error_cannot_be_measured_stays_a_gap():
    result = station(without(sound(80, 60), slice("2024-06-10", "2024-07-20"), DNI), fill=True)
    assert total(result, "DNI").filled == 0 < total(result, "DNI").missing
    assert any("DNI still has missing values" in text for text in result.warnings)


def test_filling_needs_a_site():
    with refused("--site"):
        station(sound(), fill=True, site=None)
    found = total(station(without(sound(), NOON), site=None))
    assert (found.filled, found.missing) == (0, 24)


def test_a_series_with_no_gap_has_no_error_of_filling():
    result = station(sound())
    assert "gaps" not in [row.source for row in total(result).gum.budget]
    assert "GHI_filled" not in result.table()


def test_the_command_fills_unless_told_not_to_and_its_scenario_does_the_same(as_json, write):
    without(sound(12, 60), NOON, GHI).to_csv("a.csv", index_label="time")
    words = "station", "a.csv", "--class", "A", "--stamp", "end", "--site=39.74,-105.18"

    def filled(*more):
        return as_json(*more, "--trials", "200")["outputs"]["GHI"]["totals"]["all"][0]["filled"]

    assert filled(*words, "--write-scenario", "s.toml") == filled("run", "s.toml") == 4
    assert (filled(*words, "--fill"), filled(*words, "--no-fill")) == (4, 0)


def test_a_real_month_without_one_day_has_an_interval_that_holds_the_whole_month(shared):
    month = shared / "stations" / "qiq0624.dat.gz"
    whole, cut = (
        total(mcunc.station(month, "A", by=["all"], trials=200, **options))
        for options in ({}, {"exclude": "2024-06-14"})
    )
    low, high = cut.validation.linear
    assert cut.missing == 0 and cut.filled > whole.filled + 900 and low < whole.gum.value < high


@pytest.fixture(scope="module")
def year(shared):
    """In means of twenty minutes, which is quicker."""
    frame = pd.read_csv(shared / "stations" / "dtu_2016.csv.gz", index_col=0, parse_dates=True)
    return station(frame.resample("20min").mean(), **DTU, by=["all"], trials=100).records


@pytest.mark.xdist_group("gaps")
@pytest.mark.parametrize("cut", ["1 h", "3 days", "20 gaps of 5 min to 6 h"])
def test_the_interval_holds_what_was_cut_from_a_real_year(year, cut):
    found = gaps.errors(year, "ghi", gaps.CUTS[cut], 150, np.random.default_rng(0))
    assert np.mean(abs(found) < 1.96) > 0.95 - 5 * np.sqrt(0.95 * 0.05 / 150)
    assert 0.7 < np.sqrt(np.mean(found**2)) < 1.4


@pytest.mark.xdist_group("gaps")
def test_a_tracker_that_stops_on_a_real_months_sunniest_day_is_filled_from_the_global(shared):
    frame = pd.read_csv(shared / "stations" / "dtu_2016.csv.gz", index_col=0, parse_dates=True)
    frame = frame.loc["2016-10"].resample("20min").mean()
    day = str(frame.dni.resample("D").sum().idxmax().date())
    broken = frame.copy()
    broken.loc[day, "dni"], broken.loc[day, "dhi"] = 0, frame.loc[day, "ghi"]
    truth, result = station(frame, **DTU), station(broken, **DTU)
    for name in ("DNI", "DHI"):
        found = total(result, name)
        assert abs(found.gum.value - total(truth, name).gum.value) < 1.96 * of_gaps(found)


def test_two_clear_days_do_not_show_that_a_third_was_clear():
    day = slice("2024-06-02 00:01", "2024-06-03 00:00")
    few, many = (of_gaps(total(station(without(clear(days, 60), day)))) for days in (3, 12))
    one_day = total(station(clear(1, 60))).gum.value
    assert few > 0.25 * one_day and many < 0.02 * one_day


def test_a_filled_result_that_is_read_again_keeps_its_error_or_says_that_it_is_lost(write):
    first = station(without(sound(20), NOON), fill=True)
    for name in ("filled.nc", "filled.csv"):
        mcunc.save(first, name)
    again = mcunc.propagate("filled.nc")
    assert (again.warnings, of_gaps(total(again))) == ((), of_gaps(total(first)))
    assert "marks 24 values as filled" in station("filled.csv", fill=False).warnings[0]
    refilled = total(station("filled.csv", fill=True))
    assert (refilled.filled, refilled.gum.u) == (24, pytest.approx(total(first).gum.u, rel=1e-3))
