"""Station files: the real ones, and the forms in which people have them."""

import re

import numpy as np
import pandas as pd
import pytest

from mcunc.io.records.files import Request
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.records import Data, Site
from tests.helpers import refused

LOCAL = {"timezone": "UTC-07:00"}
REAL = [
    ("surfrad-slv16001.dat", {}, 1440, 1440, "2016-01-01T00:00", "19:10", 202130.70),
    ("dra24048.dat", {}, 1440, 1370, "2024-02-17T00:00", "20:33", 187460.50),
    ("tbl17005.dat", {}, 1440, 1440, "2017-01-05T00:00", "18:34", 94001.30),
    ("abq19056.dat", {}, 4, 4, "2019-02-25T00:00", "00:00", 411.80),
    ("midc_raw_20181018.txt", {}, 1440, 1440, "2018-10-18T07:00", "19:04", 329420.14),
    ("midc_20181014.txt", {}, 1440, 1440, "2018-10-14T07:00", "20:27", 180271.24),
    ("20120517_1min.csv", {}, 1440, 1440, "2012-05-17T07:01", "18:19", 398200.94),
    ("MET_2015_11_11.dat", LOCAL, 1351, 1351, "2015-11-11T07:00", "17:50", 247403.15),
    ("sgpsirsC1.b1.20040101.000000.cdf", {}, 1440, 1440, "2004-01-01T00:00", "20:40", 84808.27),
    ("sgpbrsC1.b1.20190705.000000.cdf", {}, 1440, 1440, "2019-07-05T00:00", "19:46", 447038.95),
    ("irradiance_RMIS_NREL.csv", LOCAL, 1440, 1027, "2019-02-01T07:05", "19:00", 179159.63),
    ("produkt_zehn_min_sd_*", {}, 52704, 52671, "2020-01-01T00:00", "11:40", 436300.5 * 1e4 / 600),
    ("qiq0624.dat.gz", {}, 43200, 42061, "2024-06-01T00:00", "03:28", 9861833),
    ("DAA_radiation_2020-01_3days.tab", {}, 4320, 4302, "2020-01-01T00:00", "10:36", 1668433),
    ("solarun_test.xlsx", {}, 562, 562, "2018-12-08T14:12", "18:39", 169862.28),
]


def read(*files, site=None, frame=None, **data):
    request = Request(
        Data([str(f) for f in files], **data), ["ghi"], site=site, needs_edge=False, in_memory=frame
    )
    return read_records(request)


@pytest.mark.parametrize(("name", "data", "count", "valid", "first", "peak", "total"), REAL)
def test_real_files(shared, name, data, count, valid, first, peak, total):
    records = read(shared / "stations" / name, **data)
    ghi = records.columns["ghi"]
    assert (len(records), np.isfinite(ghi).sum(), records.axis[0]) == (
        count,
        valid,
        np.datetime64(first),
    )
    assert str(records.axis[np.nanargmax(ghi)])[11:16] == peak
    assert np.nansum(ghi) == pytest.approx(total, abs=0.02)
    assert not [warning for warning in records.warnings if "Daylight" in warning]


@pytest.mark.parametrize(
    "text",
    [
        "time (UTC+1),GHI\n2024-03-14 23:00,1.5\n2024-03-15 00:00,2.5\n2024-03-15 01:00,-999",
        "t,GHI\n2024-03-14T22:00Z,1.5\n2024-03-15T00:00+01:00,2.5\n2024-03-14T19:00-05:00,NAN",
        "Station 7\nTime zone: UTC+01:00\n\nDatum;Zeit;Globalstrahlung\n;;W/m²\n"
        "14.03.2024;23:00;1,5\n14.03.2024;24:00;2,5\n15.03.2024;01:00;",
        "Year\tDOY\tCET\tGHI\n2024\t74\t2300\t1.5\n2024\t74\t2400\t2.5\n2024\t75\t100\t-7999",
        "date UTC,GHI\n45365.9166667,1.5\n45365.9583333,2.5\n45366,-9999.9",
        "timestamp,GHI [kW/m2]\n1710453600,0.0015\n1710457200,0.0025\n1710460800,",
        "time UTC,GHI [kJ/m2]\n3/15/2024 12:00 AM,\n3/14/2024 11:00 PM,9\n3/14/2024 10:00 PM,5.4",
        "stamp UTC,GHI\n202403142200,1.5,7\n202403142300,2.5,7\n202403150000,NaN,7",
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_ways_to_write_the_same_three_records(text, encoding, write):
    records = read(write("a.csv", text + "\n", encoding))
    assert np.array_equal(
        records.axis, np.arange("2024-03-14T22", "2024-03-15T01", dtype="datetime64[h]")
    )
    np.testing.assert_allclose(records.columns["ghi"], [1.5, 2.5, np.nan])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,GHI\n2024-03-01 10:00,1\n2024-03-01 11:00,2", {}, "no time zone.*timezone ="),
        (
            "time UTC,GHI\n3/1/2024 10:00,1\n3/1/2024 11:00,2",
            {},
            "which number is the day.*date_order =",
        ),
        (
            "time UTC,GHI\n2024-03-01 10:00,1\n2024-03-01 11:00,2",
            {"site": Site(0, 0)},
            "which moment.*stamp =",
        ),
        (
            "time UTC,GHI 1,GHI 2\n2024-03-01 10:00,1,1\n2024-03-01 11:00,2,2",
            {},
            'like --ghi "GHI 1" or --ghi "GHI 2"',
        ),
        (
            "time UTC,GHI\n2024-03-01 10:00,1\n2024-03-01 11:00,oops\n2024-03-01 12:00,2",
            {},
            'line 3, column "GHI"',
        ),
    ],
)
def test_what_cannot_be_told_is_asked_for(text, options, message, write):
    with refused(message):
        read(write("a.csv", text), **options)


def test_overlapping_files_are_counted_once(write):
    rows = [f"2024-03-01 {hour}:00,{hour}" for hour in range(10, 16)]
    write("a.csv", "\n".join(["time UTC,GHI", *rows[:4]]))
    write("b.csv", "\n".join(["time UTC,GHI", rows[2], rows[3] + ".5", *rows[4:]]))
    records = read("*.csv")
    np.testing.assert_array_equal(records.columns["ghi"], [10, 11, 12, np.nan, 14, 15])
    assert "2 duplicate stamps" in records.warnings[0] and "disagree" in records.warnings[1]


def test_flags_apply_on_request_and_are_otherwise_pointed_out(write):
    write("a.csv", "time UTC,GHI,GHI flag\n2024-03-01 10:00,1,0\n2024-03-01 11:00,2,1\n")
    assert "--flag" in read("a.csv").warnings[0]
    np.testing.assert_array_equal(
        read("a.csv", flags={"GHI": "GHI flag"}).columns["ghi"], [1, np.nan]
    )


def day(start, periods=24, **index):
    return pd.DataFrame(
        {"ghi": 100.0}, index=pd.date_range(start, periods=periods, freq="h", **index)
    )


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_the_sun_is_taken_at_mid_interval_in_any_resolution(unit):
    from pvlib.solarposition import get_solarposition

    frame = day("2024-03-20 01:00", tz="UTC", unit=unit)
    for table in (frame, frame.tz_localize(None).rename_axis("time").to_xarray()):
        records = read(frame=table, site=Site(0, -10), stamp="end", quality="off")
        middle = pd.date_range("2024-03-20 00:30", periods=24, freq="h", tz="UTC")
        np.testing.assert_allclose(
            records.columns["zenith"], get_solarposition(middle, 0, -10, 0)["apparent_zenith"]
        )
    # The sun rises at 06:44, after that record's middle and before its end.
    assert records.columns["zenith"][6] > 90
    assert records.skipped[5:7].tolist() == [True, False]


@pytest.mark.parametrize("start", ["2024-03-30 20:00", "2024-10-26 20:00"])
@pytest.mark.parametrize("zone", ["Etc/GMT-1", "Europe/Berlin"])
def test_no_hour_is_shifted_lost_or_doubled_by_summer_time(start, zone, write):
    frame = day(start, tz="UTC")
    frame.tz_convert(zone).tz_localize(None).to_csv("a.csv", index_label="time")
    records = read("a.csv", timezone="UTC+01:00" if "GMT" in zone else zone)
    assert np.array_equal(records.axis, frame.index.tz_localize(None).to_numpy())
    assert records.warnings == ()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"timezone": "UTC-04:00"}, "3 h early"),
        ({"site": Site(39.74, 105.18)}, "longitude's sign.*-105.18 would fit"),
    ],
)
def test_a_wrong_clock_or_longitude_is_refused(options, words):
    with refused(words):
        read("example:station-day", **options)
    warnings = read("example:station-day", quality="warn", **options).warnings
    assert re.search(words, " ".join(warnings))


@pytest.mark.parametrize("count", [2, 10])
def test_joined_files_must_repeat_the_same_heading(count, write):
    def joined(second):
        rows = [f"2024-03-01 10:{minute:02},900,100" for minute in range(2 * count)]
        return write("a.csv", "\n".join(["time UTC,ghi,dhi", *rows[:count], second, *rows[count:]]))

    assert len(read(joined("time UTC,ghi,dhi"))) == 2 * count
    with refused(f"line {count + 2} starts a table with other columns"):
        read(joined("time UTC,dhi,ghi"))


def test_a_wrong_latitude_is_refused():
    south = Site(-39.74, -105.18)
    with refused("while the sun is down"):
        read("example:station-day", site=south)
    warnings = " ".join(read("example:station-day", site=south, quality="warn").warnings)
    assert "while the sun is down" in warnings and "states the site 39.74" in warnings


def test_an_exact_heading_wins_over_another_letter_case(write):
    write("a.csv", "t,GHI,T\n2024-06-01 12:00,800,20.5\n2024-06-01 12:01,810,20.6\n")
    assert len(read("a.csv", time="t", timezone="UTC")) == 2
