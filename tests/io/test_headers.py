"""What a file says of itself is used: its site, its zone, its stamp and its network's layout."""

import io
import zipfile

import numpy as np
import pytest

from mcunc.io.records.header import read_header
from tests.helpers import refused
from tests.io.skies import LOCAL, SITE, ZONE, assert_is_the_sky, read, rows, sky


@pytest.mark.parametrize(
    "text",
    [
        "Latitude: -33.5\nLongitude: -70.25",
        "Latitude: 33°30'S\nLongitude: 70°15'W",
        "Lat 33° 30′ 00″ S, Lon 70° 15′ 00″ W",
        "Latitude: 33 30 S\nLongitude: 70 15 W",
        "Latitude: S 33°30'\nLongitude: W 70°15'",
        "latitude = -33°30'; longitude = -70°15'",
        "Latitude: 33.5 South Longitude: 70.25 West",
        "Latitude (deg S): 33.5\nLongitude (positive West): 70.25",
        "Breite: -33,5\nLänge: -70,25",
        "Site at 33.5S, 70.25W",
        "lat/lon: -33.5, -70.25",
        "Latitude: 33.5 (S)\nLongitude: 70.25 (positive west)",
        "Latitude: -33.5 (south negative)\nLongitude: -70.25 (west < 0)",
        "lat=-33.5 lon=289.75",
        "Latitude: 33d30m00s S\nLongitude: 70d15m00s W",
        "Latitude: -33:30:00\nLongitude: -70:15:00",
        "Latitude: 33°30.0'S\nLongitude: 070°15.0'W",
        "Latitud: 33°30' S\nLongitud: 70°15' O",
        "Location: Latitude -33.5 Longitude -70.25",
    ],
)
def test_ways_to_state_a_site(text):
    site = read_header(text.split("\n")).site
    assert (site.latitude, site.longitude) == (-33.5, -70.25)


@pytest.mark.parametrize(
    "text",
    [
        "Latitude: 40\nLongitude: -105\nLatitude: 45\nLongitude: -100",
        "Latitude: 3330.5 S\nLongitude: 7015.0 W",
        "Latitude: 33°75'S\nLongitude: 70°15'W",
        "Latitude: 40",
    ],
)
def test_a_site_in_doubt_is_not_taken(text):
    assert read_header(text.split("\n")).site is None


@pytest.mark.parametrize(
    ("line", "zone"),
    [
        ("Time zone: UTC-7", ZONE),
        ("timezone = America/Denver", "America/Denver"),
        ("Time Zone: -7", ZONE),
        ("All times are in MST", ZONE),
        ("utc_offset_seconds: -25200", ZONE),
        ("Time zone: GMT+5.5", "UTC+05:30"),
        ("Timestamps are local standard time (UTC-07:00)", ZONE),
        ("Time reference: Universal time (UT)", "UTC"),
        ("Time reference: True solar time (TST)", None),
        ("Times are local, not UTC", None),
        ("Times are local (UTC = local - 2 h)", None),
        ("Time zone: CET/CEST", None),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin", None),
        ("Time zone: UTC+1 with daylight saving", None),
        ("Time zone: UTC (local time is UTC+1)", None),
        ("Time zone: CET (no daylight saving)", "UTC+01:00"),
        ("Time zone: Europe/Berlin (CET/CEST)", "Europe/Berlin"),
        ("Created 2024-03-01 12:00 UTC", None),
        ("Download time: 12:00 UTC", None),
    ],
)
def test_ways_to_state_a_zone(line, zone):
    assert read_header([line]).zone == zone


@pytest.mark.parametrize(
    ("line", "edge"),
    [
        ("the stamps mark the end of each period", "end"),
        ("Timestamp refers to the beginning of the averaging interval", "start"),
        ("Data are hour-ending", "end"),
        ("time stamp: centre", "middle"),
        ("Timestamps denote the middle of the interval", "middle"),
        ("Values are averages of the preceding 10 minutes", "end"),
        ("Start of period: 2023-06-10", None),
        ("End time: 2023-06-11", None),
    ],
)
def test_ways_to_state_the_stamp(line, edge):
    assert read_header([line]).edge == edge


HOURS = sky("1h")
FILES = {
    "a header that says all": (
        "# lat 40 lon -105\n# Stamps are in UTC, at the start of the interval\ntime,GHI\n",
        "{v},{ghi}",
        {},
    ),
    "NSRDB": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units\n"
        "NSRDB,1,40,-105,0,1600,-7,w/m2\nYear,Month,Day,Hour,Minute,GHI,Clearsky GHI\n",
        "{u:%Y,%m,%d,%H,%M},{ghi},{tilted}",
        {"stamp": "end"},
    ),
    "Open-Meteo": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "40.0,-105.0,1600.0,-25200,America/Phoenix,MST\n\ntime,shortwave_radiation (W/m²)\n",
        "{t:%Y-%m-%dT%H:%M},{ghi}",
        {"stamp": "end"},
    ),
    "PVGIS": (
        "Latitude (decimal degrees): 40.000\nLongitude (decimal degrees): -105.000\n"
        "Elevation (m): 1600\nmonth,year\n1,2012\n2,2007\ntime(UTC),T2m,G(h),IR(h)\n",
        "{u:%Y%m%d:%H%M},20.0,{ghi},300",
        {"stamp": "end"},
    ),
    "CAMS": (
        "# Latitude (positive North, ISO 19115): 40.0000\n# Longitude (positive East, ISO 19115): "
        "-105.0000\n# Time reference: Universal time (UT)\n# Columns:\n# 2. TOA. Irradiation on "
        "horizontal plane at the top of atmosphere (Wh/m2)\n# 4. GHI. Global irradiation on "
        "horizontal plane at ground level (Wh/m2)\n#\n# Observation period;TOA;Clear sky GHI;GHI\n",
        "{v:%Y-%m-%dT%H:%M:%S}.0/{u:%Y-%m-%dT%H:%M:%S}.0;1;2;{ghi}",
        {},
    ),
    "Solcast": ("ghi,period_end,period\n", "{ghi},{u:%Y-%m-%dT%H:%M:%S}Z,PT60M", {}),
    "AmeriFlux": (
        "# Site: XX-Abc\n# Version: 1-5\nTIMESTAMP_START,TIMESTAMP_END,SW_IN,SW_IN_POT,SW_OUT\n",
        "{s:%Y%m%d%H%M},{t:%Y%m%d%H%M},{ghi},1,2",
        {"timezone": ZONE},
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nDates (month/day/year): 06/10/2023 through 06/11/2023 in UTC\n"
        "Location: Latitude  40.0   Longitude -105.0\nThe value for missing source data: -999\n"
        "Parameter(s):\nALLSKY_SFC_SW_DWN     All Sky Surface Shortwave Downward Irradiance "
        "(Wh/m^2)\n-END HEADER-\nYEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN\n",
        "{v:%Y,%m,%d,%H},{ghi}",
        {"stamp": "start"},
    ),
    "Solargis": (
        "#Latitude: 40.000000\n#Longitude: -105.000000\n#Columns:\n#Date - Date of measurement, "
        "format DD.MM.YYYY\n#Time - Time of measurement, time reference UTC-7, time step 60 min, "
        "time format HH:MM, end of the averaging interval\n#GHI - Global horizontal irradiation "
        "[Wh/m2], no data value -9\n#Data:\nDate;Time;GHI\n",
        "{t:%d.%m.%Y;%H:%M};{ghi}",
        {},
    ),
    "KNMI": (
        "SOURCE: synthetic\n\nYYYYMMDD = date\nHH = time (UT)\nQ = Global radiation (in J/cm2)\n\n"
        "# STN,YYYYMMDD,   HH,    Q\n\n",
        "  999,{v:%Y%m%d},{hour},{joules}",
        {},
    ),
    "TOA5 with a mean and a sum": (
        '"TOA5","s","CR1000"\n"TIMESTAMP","RECORD","SlrW_Avg","SlrMJ_Tot","X"\n'
        '"TS","RN","W/m^2","MJ/m^2","Vx10^-5"\n"","","Avg","Tot","Smp"\n',
        '"{t}",1,{ghi},0.1,2',
        {"timezone": ZONE},
    ),
    "a start and an end by the clock": (
        "Date,Start time,End time,GHI\n",
        "{s:%Y-%m-%d},{s:%H:%M},{t:%H:%M},{ghi}",
        {"timezone": ZONE},
    ),
    "two clocks in a cell": (
        "Date,Hour,GHI\n",
        "{s:%Y-%m-%d},{s:%H:%M}-{t:%H:%M},{ghi}",
        {"timezone": ZONE},
    ),
    "a date with two clocks": ("UTC,GHI\n", "{v:%d.%m.%Y %H:%M} - {u:%H:%M},{ghi}", {}),
    "two moments in a cell": ("UTC,GHI\n", "{v:%d.%m.%Y %H:%M} - {u:%d.%m.%Y %H:%M},{ghi}", {}),
    "a start with a duration": ("time,GHI\n", "{v:%Y-%m-%dT%H:%M}Z/PT1H,{ghi}", {}),
    "an offset": ("time,GHI\n", "{t:%Y-%m-%d %H:%M}-07:00,{ghi}", {"stamp": "end"}),
    "hours by name": (
        "D,HH,GHI\n",
        "{v:%Y%m%d},{hour},{ghi}",
        {"time": ["D", "HH"], "timezone": "UTC", "stamp": "end"},
    ),
    "a decimal day of the year": ("year,doy,GHI\n", "2023,{doy},{ghi}", LOCAL),
    "seconds of the day": ("date,seconds,GHI\n", "{t:%Y-%m-%d},{seconds},{ghi}", LOCAL),
    "minutes of the day": ("year;doy;minute of day;GHI\n", "{t:%Y;%j};{minutes};{ghi}", LOCAL),
    "minutes of the day, unnamed": (
        "",
        "99;{t:%Y;%j};{minutes};{ghi}",
        {**LOCAL, "time": ["2", "3", "4"], "columns": {"ghi": 5}},
    ),
}


@pytest.mark.parametrize("layout", FILES)
def test_layouts_of_networks_and_services(layout, write):
    above, form, options = FILES[layout]
    of_day = HOURS.index.hour
    table = HOURS.assign(
        hour=(of_day + 6) % 24 + 1,
        minutes=60 * of_day,
        seconds=3600 * of_day,
        doy=(HOURS.index.day_of_year + of_day / 24).to_numpy().round(4),
    )
    records = read(write("a.csv", above + rows(form, table, joules=0.36)), **options)
    assert_is_the_sky(records, table=HOURS)
    assert (records.site and records.site.longitude) == (-105 if "105" in above else None)


def test_energyplus_weather(write):
    above = (
        "LOCATION,Nowhere,-,USA,synthetic,0,40,-105,-7,1600\nDATA PERIODS,1,1,Data,Sunday,1/1,1/1\n"
    )
    form = "{s:%Y,%m,%d},{hour},0,?9,20,10,50,84000,0,0,300,{ghi},{dni},9999,0,0"
    records = read(write("a.epw", above + rows(form, HOURS.assign(hour=range(1, 25)))))
    assert np.isnan(records.columns.pop("dhi")).all()
    assert_is_the_sky(records, ("ghi", "dni"), HOURS)


def test_oregon_archive_files(write):
    table = HOURS.assign(clock=range(100, 2500, 100))
    text = "94255\t2023\t1000\t0\t2010\t0\n" + rows("161\t{clock}\t{ghi}\t11\t{dni}\t12", table)
    assert_is_the_sky(read(write("a.txt", text), timezone=ZONE), ("ghi", "dni"), HOURS)


def test_the_stamps_of_dwd_change_their_zone_in_2000(write):
    stamps = ["199912312340", "199912312350", "200001010000", "200001010010"]
    lines = "".join(f"1;{stamp};3;6.0;eor\n" for stamp in stamps)
    records = read(write("a.txt", "STATIONS_ID;MESS_DATUM;QN;GS_10;eor\n" + lines))
    assert [str(stamp)[11:16] for stamp in records.axis] == ["22:40", "22:50", "00:00", "00:10"]
    assert records.columns["ghi"] == pytest.approx(100)


def test_a_zip_is_read_without_its_papers(write):
    packed, lines = io.BytesIO(), rows("{t},{ghi}").splitlines(keepends=True)
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/b.csv", "time,GHI\n" + "".join(lines[20:]))
        archive.writestr("data/a.csv", "time,GHI\n" + "".join(lines[:20]))
        archive.writestr("stations.csv", "id,name,lat,lon\n1,A,40,-105\n")
        archive.writestr("README.txt", "About these data")
        archive.writestr("__MACOSX/data/._a.csv", b"\0\5")
    records = read(write("a.zip", packed.getvalue()), site=SITE, **LOCAL)
    assert_is_the_sky(records)
    assert any("README.txt" in note for note in records.notes)


def test_what_is_asked_wins_over_the_header_with_a_word(write):
    write("a.csv", "# Time zone: UTC\ntime,GHI\n" + rows("{t},{ghi}"))
    assert "but they are read in UTC-07:00" in read("a.csv", **LOCAL).warnings[0]
    write("b.csv", "# Time zone: UTC\n# Time zone: CET\ntime,GHI\n" + rows("{t},{ghi}"))
    with refused("no time zone"):
        read("b.csv", stamp="end")


@pytest.mark.parametrize(
    ("line", "certain", "doubtful"),
    [
        ("Missing values: 999.9", (999.9,), ()),
        ("missing_value = 888", (888,), ()),
        ("Missing values: -99, 6999", (-99,), (6999,)),
        ("999.9 = missing", (999.9,), ()),
        ("Fehlwert: -99,9", (-99.9,), ()),
        ("Missing: 888", (), (888,)),
        ("Missing values: 0", (), ()),
        ("Missing data: 99.9 %", (), ()),
        ("Missing data: 120 records", (), ()),
        ("Values below -4 are invalid", (), ()),
        ("No data 2023-06-10", (), ()),
        ("Wind direction, missing value: 999", (), ()),
    ],
)
def test_ways_to_state_a_mark_for_gaps(line, certain, doubtful):
    header = read_header([line])
    assert (header.gap_marks, header.possible_marks) == (certain, doubtful)


@pytest.mark.parametrize(("month", "first"), [("01", "11:00"), ("06", "10:00")])
def test_a_heading_with_both_zones_follows_summer_time(month, first, write):
    write("a.csv", f"Time (CET/CEST),GHI\n2024-{month}-20 12:00,300\n2024-{month}-20 13:00,200")
    assert read("a.csv", stamp="end").axis[0] == np.datetime64(f"2024-{month}-20T{first}")
