"""Records of any length, clocks that jump, and the sun over a long record."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import mcunc
from mcunc.io.records.light import increments_of_running_total
from tests.helpers import refused
from tests.io.skies import LOCAL, SITE, ZONE, energy, minutes, read, rows, sky

TRUE = minutes(days=3).ghi.sum() / 60


def means_between(cuts, edge="end"):
    """Of the sky of three days, between these minutes."""
    cuts, whole = np.asarray(cuts), minutes(days=3)
    sums = np.append(0, whole.ghi.cumsum())
    at = {"start": cuts[:-1], "end": cuts[1:], "middle": (cuts[1:] + cuts[:-1]) / 2}[edge]
    index = pd.Timestamp("2023-06-10") + pd.to_timedelta(at, "min")
    return pd.DataFrame({"ghi": np.diff(sums[cuts]) / np.diff(cuts)}, index=index)


def steps(*choices, seed=0):
    cuts = np.append(0, np.cumsum(np.random.default_rng(seed).choice(choices, 4320)))
    return cuts[cuts <= 4320]


CUTS = {
    "longer": [*range(0, 2100, 10), *range(2100, 4321, 60)],
    "shorter": [*range(0, 2160, 60), *range(2160, 4321, 1)],
    "there and back": [*range(0, 2000, 5), *range(2000, 2450, 15), *range(2450, 4321, 5)],
    "a little longer": [*range(0, 2100, 10), *range(2100, 4321, 15)],
    "late now and then": steps(*[10] * 9, 13),
    "uneven": steps(*range(3, 9)),
    "very uneven": steps(*range(1, 20)),
}


@pytest.mark.parametrize("edge", ["start", "end"])
@pytest.mark.parametrize("kind", CUTS)
def test_no_energy_is_lost_or_doubled_as_the_step_changes(kind, edge):
    records = read(frame=means_between(CUTS[kind], edge), timezone=ZONE, stamp=edge)
    assert energy(records) == pytest.approx(TRUE, rel=1e-9)
    assert not len(records.absent)


@pytest.mark.parametrize("edge", ["start", "middle", "end"])
@pytest.mark.parametrize("lost", [[70], range(60, 80), range(60, 70, 2), "a third"])
def test_a_gap_is_no_long_record(lost, edge):
    whole = means_between(range(0, 4321, 10), edge)
    if lost == "a third":
        lost = np.random.default_rng(1).choice(range(1, 431), 144, replace=False)
    kept = whole.drop(whole.index[list(lost)])
    records = read(frame=kept, timezone=ZONE, stamp=edge)
    assert energy(records) == pytest.approx(kept.ghi.sum() / 6)
    assert len(records.absent) == len(lost)


def test_a_short_run_of_longer_steps_is_taken_with_a_warning():
    cuts = [*range(0, 1200, 10), *range(1200, 1680, 60), *range(1680, 4321, 10)]
    records = read(frame=means_between(cuts), **LOCAL)
    assert (
        energy(records) == pytest.approx(TRUE)
        and "If records are missing there" in records.warnings[0]
    )
    assert len(read(frame=means_between(cuts), record_length="10 min", **LOCAL).absent) == 40


@pytest.mark.parametrize("edge", ["start", "end"])
def test_steps_that_could_be_gaps_are_gaps_unless_stated(edge):
    frame = means_between(steps(5, 10, 15), edge)
    records = read(frame=frame, timezone=ZONE, stamp=edge)
    assert energy(records) == pytest.approx(frame.ghi.sum() / 12)
    assert "--record-length steps" in records.warnings[0]
    records = read(frame=frame, timezone=ZONE, stamp=edge, record_length="steps")
    assert energy(records) == pytest.approx(TRUE) and records.warnings == ()


def test_true_records_in_the_wrong_order_are_kept():
    frame = pd.concat([sky(first=day) for day in ("2023-06-10", "2023-12-10", "2023-06-20")])
    assert len(read(frame=frame[["ghi"]], **LOCAL)) == 3 * 48


def test_a_column_of_minima_is_no_minute(write):
    write("a.csv", "year,month,day,min,GHI\n2024,1,1,-3.5,50\n2024,1,2,7,60\n")
    assert energy(read("a.csv", timezone="UTC")) == 24 * 110


def test_files_may_differ_in_their_step(write):
    write("a.csv", "time,GHI\n" + rows("{t},{ghi}", sky("1h")))
    write("b.csv", "time,GHI\n" + rows("{t},{ghi}", sky("5min", "2023-06-11", 2)))
    assert energy(read("*.csv", **LOCAL)) == pytest.approx(TRUE, rel=1e-5)


DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
FIRSTS = pd.date_range("2024-01-01", periods=13, freq="MS")


@pytest.mark.parametrize(
    ("heading", "stamps", "edge"),
    [
        ("date", FIRSTS[:-1].strftime("%Y-%m-%d"), None),
        ("date", FIRSTS[1:].strftime("%Y-%m-%d"), "end"),
        ("date", (FIRSTS[1:] - pd.Timedelta("1D")).strftime("%Y-%m-%d"), "end"),
        ("date", (FIRSTS[:-1] + pd.Timedelta("14D")).strftime("%Y-%m-%d"), "middle"),
        ("month", FIRSTS[:-1].strftime("%Y-%m"), None),
        ("month", FIRSTS[:-1].strftime("%Y-%m"), "end"),
        ("month", FIRSTS[:-1].strftime("%Y%m"), None),
        ("month", FIRSTS[:-1].strftime("%b %Y"), None),
        ("month", FIRSTS[:-1].strftime("%m/%Y"), None),
        ("year,month", FIRSTS[:-1].strftime("%Y,%m"), None),
        ("year,month", FIRSTS[:-1].strftime("%Y,%b"), "end"),
    ],
)
def test_a_record_may_be_a_calendar_month(heading, stamps, edge, write):
    write("a.csv", f"{heading},GHI [kWh/m2]\n" + "".join(f"{stamp},100\n" for stamp in stamps))
    records = read("a.csv", timezone="UTC", stamp=edge, by=["month", "year"])
    np.testing.assert_array_equal(records.bounds[:, 0], FIRSTS[:-1].to_numpy())
    np.testing.assert_allclose(records.weights, 24 * DAYS)
    assert energy(records) == pytest.approx(1.2e6)
    assert not len(records.absent) and records.warnings == ()


def test_one_month_alone_and_a_month_that_is_missing(write):
    write("a.csv", "date,GHI (W/m2)\n2024-02-01,100\n")
    assert energy(read("a.csv", timezone="UTC", record_length="1 month")) == 100 * 29 * 24
    write(
        "b.csv", "date,GHI (W/m2)\n" + "".join(f"2024-0{month}-01,100\n" for month in (1, 2, 4, 5))
    )
    records = read("b.csv", timezone="UTC")
    assert (records.weights / 24).tolist() == [31, 29, 30, 31] and len(records.absent) == 1


@pytest.mark.parametrize(
    ("zone", "first"), [("America/Santiago", "2024-09-07"), ("America/Havana", "2024-03-09")]
)
def test_a_day_that_begins_in_a_skipped_hour_keeps_its_date(zone, first):
    dates = pd.date_range(first, periods=3)
    hours = pd.date_range(first, periods=71, freq="h", tz=zone)
    for frame in (pd.DataFrame({"ghi": 100.0}, index=index) for index in (hours, dates)):
        found = mcunc.station(frame, "A", timezone=zone, stamp="start", by=["day"], trials=100)
        days = found.to_dict()["outputs"]["GHI"]["totals"]["day"]
        assert [day["start"][:10] for day in days] == list(dates.strftime("%Y-%m-%d"))
        assert [day["gum"]["value"] for day in days] == pytest.approx([2.4, 2.3, 2.4])


def test_a_typical_year_is_one_year(write):
    days = pd.date_range("2023-01-01", "2023-12-31")
    lines = (f"{2000 + 7 * day.month % 12}-{day:%m-%d},100\n" for day in days)
    records = read(write("a.csv", "date,GHI\n" + "".join(lines)), timezone="UTC")
    assert (len(records), len(records.absent)) == (365, 0)


@pytest.mark.parametrize("year", ["2000-01-01", "1970-01-01", "2035-06-10"])
@pytest.mark.parametrize("rows_hit", [range(20, 24), range(44, 47), range(4)])
def test_a_clock_that_jumps_by_years_is_told(year, rows_hit, write):
    lines = rows("{t},{ghi}").splitlines()[:47]
    for n in rows_hit:
        lines[n] = year + lines[n][10:]
    records = read(write("a.csv", "\n".join(["time,GHI", *lines, ""])), **LOCAL)
    assert "clock" in records.warnings[0] and year in records.warnings[0]


@pytest.mark.parametrize(("step", "hours"), [("1min", 1), ("10min", -1), ("1h", 1), ("1h", -1)])
def test_a_clock_that_is_an_hour_out_is_told(step, hours):
    frame = sky(step, days=2)[["ghi"]].shift(hours, freq="h")
    with refused(f"1 h {'late' if hours > 0 else 'early'}"):
        read(frame=frame, site=SITE, **LOCAL)


@pytest.mark.parametrize("first", ["2023-03-10", "2023-06-10", "2023-12-10"])
@pytest.mark.parametrize("step", ["3h", "6h", "1D"])
def test_the_sun_is_integrated_over_a_long_record(step, first):
    table = sky(step, first, 2)
    records = read(frame=table[["ghi", "dni", "dhi"]], site=SITE, **LOCAL)
    beam = records.columns["dni"] * np.cos(np.radians(records.columns["zenith"]))
    assert beam.sum() == pytest.approx(table.level_beam.sum(), rel=0.04)
    assert len(records.warnings) == 1 and "too far" in records.warnings[0]


def test_readings_on_odd_days_need_a_length(write):
    write("a.csv", "date,GHI\n2024-01-03,1\n2024-01-20,2\n2024-01-24,2\n2024-03-09,2\n")
    with refused("record_length"):
        read("a.csv", timezone="UTC")


def test_rows_from_a_clock_that_was_never_set_are_left_out():
    frame = pd.concat([sky()[:4].shift(-8561, freq="D"), sky()[4:]])[["ghi"]]
    assert str(frame.index[0]) == "2000-01-01 00:30:00"
    assert len(read(frame=frame, **LOCAL)) == 44


def running_total(step, days=3, resets=True, offset=0.0):
    """Return the synthetic sky's energy so far in Wh/m², and its mean irradiances."""
    means = sky(step, days=days).ghi + offset
    energies = means * (pd.Timedelta(step) / pd.Timedelta("1h"))
    day = (means.index - pd.Timedelta("1s")).date
    totals = energies.groupby(day).cumsum() if resets else 50_000 + energies.cumsum()
    return totals.to_frame("GHI (Wh/m2)"), means.to_numpy()


@pytest.mark.parametrize("offset", [0, -3])
@pytest.mark.parametrize("resets", [True, False])
@pytest.mark.parametrize(("step", "days"), [("1min", 1), ("10min", 3), ("1h", 3)])
def test_a_running_total_gives_its_increments(step, days, resets, offset):
    frame, means = running_total(step, days, resets, offset)
    for rows_in_order in (frame, frame[::-1]):
        records = read(frame=rows_in_order, **LOCAL)
        np.testing.assert_allclose(records.columns["ghi"][1:], means[1:], atol=1e-5)
        assert any("running total" in note for note in records.notes)


def test_what_a_running_total_gains_across_a_gap_belongs_to_no_record():
    frame, means = running_total("1h")
    ghi = read(frame=frame.drop(frame.index[10:12]), **LOCAL).columns["ghi"]
    assert np.isnan(ghi[10]) and ghi[11] == pytest.approx(means[13])


@pytest.mark.parametrize("mark", [1500, 9999])
@pytest.mark.parametrize("hours", [("10:00", "14:00"), ("20:00", "23:00"), ("14:00", "21:00")])
def test_hours_of_a_loggers_mark_are_no_running_total(hours, mark):
    frame = sky("10min", days=3)[["ghi"]]
    frame.iloc[frame.index.indexer_between_time(*hours)] = mark
    stamps = frame.index.to_numpy().astype("datetime64[ms]").astype(np.int64)
    assert increments_of_running_total(stamps, frame.ghi.to_numpy(), 1) is None


def test_a_running_total_without_its_unit_is_asked_about():
    frame, means = running_total("1h")
    with refused("running total.*--unit ghi="):
        read(frame=frame.set_axis(["GHI"], axis=1), **LOCAL)
    records = read(frame=frame.set_axis(["GHI"], axis=1), units={"ghi": "Wh/m2"}, **LOCAL)
    assert energy(records) == pytest.approx(means.sum())


@pytest.mark.parametrize("first", ["2023-06-10", "2023-12-10"])
@pytest.mark.parametrize("step", ["1min", "1h", "3h"])
@pytest.mark.parametrize("hours", [("00:00", "23:59"), ("04:00", "12:00")])
def test_the_energies_of_single_records_are_no_running_total(hours, step, first):
    means = sky(step, first, 3).ghi.between_time(*hours)
    frame = (means * (pd.Timedelta(step) / pd.Timedelta("1h"))).to_frame("GHI (Wh/m2)")
    records = read(frame=frame, record_length=step.replace("h", " h").replace("m", " m"), **LOCAL)
    np.testing.assert_allclose(records.columns["ghi"], means)


@pytest.mark.parametrize(("unit", "scale"), [("kWh/m2", 0.024), ("MJ/m2", 0.0864), ("J/cm2", 8.64)])
def test_daily_sums_need_their_unit(unit, scale):
    frame = sky("1D", days=3)[["ghi", "dhi"]] * scale
    with refused("GHI and DHI.*--unit ghi="):
        read(frame=frame, **LOCAL)
    with refused("--unit dhi="):
        read(frame=frame, units={"ghi": unit}, **LOCAL)
    records = read(frame=frame, units={"ghi": unit, "dhi": unit}, **LOCAL)
    assert energy(records) == pytest.approx(TRUE, rel=1e-5)


@pytest.mark.parametrize(
    ("value", "step", "is_asked"),
    [(44, "D", True), (46, "D", False), (550, "D", False), (570, "D", True), (150, "MS", True)],
)
def test_long_means_need_a_unit_only_where_they_may_be_sums(value, step, is_asked):
    frame = pd.DataFrame({"ghi": float(value)}, pd.date_range("2024-01-01", periods=4, freq=step))
    with refused("may be sums") if is_asked else nullcontext():
        read(frame=frame, timezone="UTC")
    assert read(frame=frame, timezone="UTC", units={"ghi": "W/m2"}).columns["ghi"][0] == value


def test_a_mean_beside_the_days_length_is_asked_about(write):
    write("a.csv", "year,yday,dayl (s),srad (W/m^2)\n2023,1,36000,120\n2023,2,36000,240\n")
    with refused("over daylight.*day_length=dayl.*--unit ghi="):
        read("a.csv", timezone="UTC")
    assert energy(read("a.csv", timezone="UTC", columns={"day_length": "dayl"})) == 10 * 360
    assert energy(read("a.csv", timezone="UTC", units={"ghi": "W/m2"})) == 24 * 360


def test_a_short_file_may_have_a_very_long_gap(write):
    days = "1810-01-01,1\n1810-01-02,1\n1810-01-03,1\n2220-01-01,1\n"
    assert len(read(write("a.csv", "date,GHI [W/m2]\n" + days), by=["day"], **LOCAL)) == 4
