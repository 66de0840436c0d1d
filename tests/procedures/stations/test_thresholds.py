"""Each threshold of the quality tests and diagnoses, tried on both of its sides.

The skies are synthetic, at 40° N. Each function takes the quantity that the threshold is set on.
"""

import numpy as np
import pandas as pd
import pytest
from pvlib.irradiance import beam_component, get_extra_radiation

from mcunc import InputError
from mcunc.model.scenario.records import Site
from tests.io.skies import LOCAL, SITE, minutes, read, sky

ALL = ["ghi", "dni", "dhi"]
DAY = "2023-06-11"


def outcome(frame, site=SITE, **options):
    """Return the refusal, or the warnings, as one text."""
    try:
        return " ".join(read(frame=frame, site=site, **LOCAL, **options).warnings)
    except InputError as error:
        return f"refused: {error}"


def three_days(columns=ALL):
    return sky("5min", days=3)[columns].copy()


def spell(start, length):
    first = pd.Timestamp(f"{DAY} {start}")
    return slice(first + pd.Timedelta("1s"), first + pd.Timedelta(minutes=length))


def with_clearness(share, first="2023-06-10", days=3, step="30min"):
    """A GHI that is this share of the extraterrestrial irradiance on the horizontal."""
    table = minutes(first, days)
    cosine = (table.dhi / 100) ** 2
    ghi = share * cosine * get_extra_radiation(table.index, solar_constant=1361)
    return ghi.resample(step, closed="right", label="right").mean().to_frame("ghi")


def one_value(name, time):
    def tried(value):
        frame = three_days([name])
        frame.loc[f"{DAY} {time}", name] = value
        return outcome(frame)

    return tried


def tracker_off(length, brightness):
    frame, when = three_days(), spell("10:30", length)
    frame.loc[when, "ghi"] *= brightness
    frame.loc[when, "dni"], frame.loc[when, "dhi"] = 0, frame.loc[when, "ghi"]
    return outcome(frame)


def held(value, length, site=SITE):
    frame = three_days(["ghi"])
    frame.loc[spell("08:00", length)] = value
    return outcome(frame, site)


def one_day_with_clearness(share):
    frame = with_clearness(0.7)
    frame.loc[DAY] *= share / 0.7
    return outcome(frame)


def bright_days_of_32(count):
    frame = with_clearness(0.7, days=32, step="1h")
    frame.iloc[: 24 * count] *= 2
    return outcome(frame)


def night_offset(size, length):
    frame = three_days(["ghi"])
    frame.loc[spell("00:00", length)] -= size
    return outcome(frame)


def ghi_off(share, length):
    frame = three_days()
    frame.loc[spell("12:00" if length < 300 else "05:00", length), "ghi"] *= 1 - share
    return outcome(frame)


def clock_late(length):
    return outcome(sky("5min", days=6)[["ghi"]].shift(length, freq="min"))


def days_with_a_late_clock(count):
    frame = sky("5min", days=5)[["ghi"]].copy()
    frame.iloc[: 288 * count] = frame.shift(12, fill_value=0).iloc[: 288 * count]
    return outcome(frame)


def tilted_by(degrees, days):
    table = sky(days=days)
    sun = read(frame=table[ALL], site=SITE, **LOCAL).columns
    beam = beam_component(degrees, 90, sun["zenith"], sun["azimuth"], table.dni)  # to the east
    return outcome(table[ALL].assign(ghi=beam + table.dhi))


def dim(days, first="2023-06-10", step="1h"):
    return lambda share: outcome(with_clearness(share, first, days, step))


def peak_with_no_site(peak, first="2023-06-10"):
    frame = sky(first=first)[["ghi"]]
    return outcome(frame * peak / frame.ghi.max(), None)


def reflected(ratio):
    return outcome(sky()[["ghi"]].assign(SW_OUT=sky().ghi * ratio))


THRESHOLDS = {  # what is tried, a value that passes, one that does not, and what is then said
    "least possible": (one_value("ghi", "01:00"), -49, -51, "physically impossible"),
    "most GHI at night": (one_value("ghi", "01:00"), 99, 101, "physically impossible"),
    "most DHI at night": (one_value("dhi", "01:00"), 49, 51, "physically impossible"),
    "most GHI at noon": (one_value("ghi", "12:00"), 1950, 2010, "physically impossible"),
    "most DNI": (one_value("dni", "12:00"), 1310, 1330, "physically impossible"),
    "minutes of a glaring sky": (lambda x: tracker_off(x, 1), 25, 30, "is not pointing"),
    "minutes of a bright sky": (lambda x: tracker_off(x, 0.85), 120, 125, "is not pointing"),
    "brightness with no beam": (lambda x: tracker_off(180, x), 0.70, 0.76, "is not pointing"),
    "minutes stuck": (lambda x: held(612.3, x), 25, 30, "stuck"),
    "minutes stuck with no site": (lambda x: held(612.3, x, None), 115, 120, "stuck"),
    "minutes of zeros": (lambda x: held(0, x), 15, 20, "is zero"),
    "covered dome": (one_day_with_clearness, 0.016, 0.014, "may be covered"),
    "a day's clearness": (one_day_with_clearness, 0.91, 0.93, "check its responsivity"),
    "size of an offset": (lambda x: night_offset(x, 150), 29, 31, "an offset"),
    "minutes of an offset": (lambda x: night_offset(40, x), 115, 120, "an offset"),
    "closure": (lambda x: ghi_off(x, 840), 0.07, 0.09, "GHI is below"),
    "closure's share of the day": (lambda x: ghi_off(x, 120), 0.19, 0.25, "GHI is below"),
    "minutes of a late clock": (clock_late, 20, 30, "refused: Daylight"),
    "days of a late clock": (days_with_a_late_clock, 2, 3, "refused"),
    "latitude": (lambda x: outcome(three_days(), Site(x, -105)), 35, -10, "refused"),
    "above the atmosphere": (lambda x: outcome(with_clearness(x)), 0.98, 1.02, "refused: GHI ex"),
    "days above the atmosphere": (bright_days_of_32, 3, 4, "refused: GHI exceeds"),
    "tilt on one day": (lambda x: tilted_by(x, 1), 13, 17, "refused: Compared"),
    "tilt on five days": (lambda x: tilted_by(x, 5), 7, 9, "refused: Compared"),
    "dim day": (dim(1), 0.027, 0.023, "refused: GHI is never"),
    "three dim days": (dim(3), 0.085, 0.075, "refused: GHI is never"),
    "dim week": (dim(7), 0.26, 0.24, "refused: GHI is never"),
    "dim fortnight": (dim(14), 0.37, 0.33, "refused: GHI is never"),
    "dim winter fortnight": (dim(14, "2023-12-10"), 0.16, 0.14, "refused: GHI is never"),
    "dim month": (dim(28), 0.47, 0.43, "refused: GHI is never"),
    "dim winter week": (dim(7, "2023-12-10"), 0.11, 0.09, "refused: GHI is never"),
    "dim winter month": (dim(28, "2023-12-10"), 0.32, 0.28, "refused: GHI is never"),
    "peak with no site": (peak_with_no_site, 16, 14, "refused: GHI never exceeds"),
    "peak of a short day": (lambda x: peak_with_no_site(x, "2023-12-10"), 2.1, 1.9, "refused"),
    "reflected light": (reflected, 1.05, 1.15, "sees the sky"),
}


@pytest.mark.parametrize("name", THRESHOLDS)
def test_both_sides(name):
    tried, passing, failing, words = THRESHOLDS[name]
    assert words not in tried(passing)
    assert words in tried(failing)


@pytest.mark.parametrize("scale", [1e-3, 3.6])
def test_a_unit_that_the_user_states_is_obeyed(scale):
    frame = sky("1h", days=3)[["ghi"]] * scale
    assert "--unit ghi=" in outcome(frame) and outcome(frame).startswith("refused")
    assert outcome(frame, columns={"ghi": "ghi"}).startswith("refused")
    for options in ({"units": {"ghi": "W/m2"}}, {"quality": "warn"}):
        records = read(frame=frame, site=SITE, **LOCAL, **options)
        kept = frame.ghi < 2000
        np.testing.assert_allclose(records.columns["ghi"][kept], frame.ghi[kept])


def test_a_mark_for_a_gap_is_one_under_a_high_sun_too():
    frame = sky(days=3)[["ghi"]].copy()
    marked = [f"{DAY} {time}" for time in ("04:30", "05:00", "12:00")]
    frame.loc[marked] = 999.9
    ghi = read(frame=frame, site=SITE, **LOCAL).columns["ghi"]
    np.testing.assert_array_equal(np.isnan(ghi), frame.ghi == 999.9)


def test_values_that_are_held_for_an_hour_are_not_lost():
    frame = sky("1h", days=2)[["ghi"]].resample("10min").bfill()
    assert np.isfinite(read(frame=frame, site=SITE, **LOCAL).columns["ghi"]).all()
