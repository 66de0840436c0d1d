"""The ledger of a file, the units that it states, the flags that give a way on, and the stamp."""

import shlex

import numpy as np
import pandas as pd
import pytest

import mcunc
from mcunc.io.records.placing import edge_from_the_sun
from mcunc.io.tables.text import decode
from tests.helpers import refused
from tests.io.skies import LOCAL, SITE, ZONE, assert_is_the_sky, minutes, read, rows, sky


def entries(records):
    return {(entry.place, entry.name): (entry.use, entry.detail) for entry in records.ledger}


def test_every_line_and_column_is_in_the_ledger(write):
    lines = rows("{t},{ghi},20,a").splitlines()
    above = ["# Logged by A. N. Other", "# Time zone: UTC-7", "# Missing: -99", "time,GHI,T,Basis"]
    write("a.csv", "\n".join([*above, *lines[:9], "# cleaned", above[-1], *lines[9:], "# end"]))
    ledger = entries(read("a.csv", stamp="end"))
    assert ledger["line 2", "header"] == ("used", "states the time zone")
    assert ledger["line 3", "header"] == ("used", "states a mark for gaps")
    assert ledger["4 other lines", "1, 14, 15 and 55"][0] == "left out"
    assert ledger["2 columns", "T and Basis"][0] == "left out"
    assert entries(read("a.csv", **LOCAL))["line 2", "header"][0] == "left out"


@pytest.mark.parametrize("above", ["TOA5,{},CR1000\n", "# Station name: {}\n"])
def test_files_whose_headers_name_two_stations_are_not_joined(above, write):
    for name, half in (("North", sky()[:24]), ("South", sky()[24:])):
        write(f"{name}.csv", above.format(name) + "time,GHI\n" + rows("{t},{ghi}", half))
    with refused('"North" and "South"'):
        read("*.csv", **LOCAL)
    assert_is_the_sky(read("*.csv", select={"station": "*"}, **LOCAL))


def column_in(unit, text, column, write, **data):
    """Return the value of a table's one row as an input in `unit`."""
    write("a.csv", text)
    scenario = {
        "equations": "y = x",
        "inputs": {"x": {"column": column, "unit": unit, "u": 1}},
        "data": {"files": "a.csv", "time": False, **data},
    }
    return mcunc.propagate(scenario, trials=100).table()["y"].iloc[0]


@pytest.mark.parametrize(
    ("above", "heading", "unit", "value"),
    [
        ("", "T [degrees_C]", "K", 293.15),
        ("", "T (Celsius)", "K", 293.15),
        ("", "Air temp (F)", "degC", -20 / 3),
        ("", "C [F]", "uF", 2e7),
        ("", "T_degC", "K", 293.15),
        ("", "p [mBar]", "Pa", 2000),
        ("", "Lamp uW/cm^2/nm", "W/(m^2 nm)", 0.2),
        ("", "V [Vx10^-5]", "uV", 200),
        ("", "T [0.1 degC]", "degC", 2),
        ("# T : Air temperature (in 0.1 degrees Celsius) at 1.50 m\n", "T", "degC", 2),
        ("", "T_K", "degC", 20),
    ],
)
def test_a_stated_unit_is_read_however_it_is_spelled(above, heading, unit, value, write):
    text = f"{above}n,{heading}\n1,20\n2,20\n"
    assert column_in(unit, text, heading, write) == pytest.approx(value)


def test_a_unit_that_cannot_be_read_is_never_taken_as_absent(write):
    text = "n,p [Hektopascal]\n1,830\n2,830\n"
    with refused("Hektopascal.*--unit"):
        column_in("Pa", text, "p", write)
    assert column_in("Pa", text, "p", write, units={"p": "hPa"}) == pytest.approx(83000)


def test_an_irradiance_in_a_unit_that_cannot_be_read_is_asked_about(write):
    with refused("W per ft2.*--unit ghi="):
        read(write("a.csv", "time,GHI (W per ft2)\n" + rows("{t},{ghi}")), **LOCAL)
    assert_is_the_sky(read("a.csv", units={"ghi": "W/m2"}, **LOCAL))


LAYOUTS = {
    "a row of dashes": ("time,GHI\n-,-\n", "{t},{ghi}", {}),
    "garbled units": ("time,GHI,T,v\n,W/m^2,¡F,mph\n", "{t},{ghi},61,3", {}),
    "an hour with its zone": ("Data;Hora;GHI\n", "{u:%Y/%m/%d;%H%M} UTC;{ghi}", {}),
    "a comma and a tab": ("time,\tGHI\n", "{t},\t{ghi}", {}),
    "a compass": ("time,Dir,Solar Rad. horizontal\n", "{t},N{t:%p},{ghi}", {}),
    "a sunrise": ("date,time,sunrise,GHI\n", "{t:%Y-%m-%d},{t:%H:%M},04:31,{ghi}", {}),
    "names on two lines": (",Global,Peak\ntime,Rad.,Rad.\n", "{t},{ghi},{tilted}", {}),
    "aligned names": (
        "                  Global   Peak\nDate       Time    Rad.    Rad.\n",
        "{t:%Y-%m-%d %H:%M} {ghi} {tilted}",
        {},
    ),
    "a stated heading": ("time,GHI\n-,W/m2\nmast,two\n", "{t},{ghi}", {"heading": 1}),
    "a stated pair": ("x\nat,Global\ntime,kW/m2 mean\n", "{t},{x}", {"heading": "2-3"}),
    "no heading": ("a,b\n", "{t},{ghi}", {"heading": "none", "columns": {"ghi": "column2"}}),
    "a stated separator": ("time~GHI\n", "{t}~{ghi}", {"separator": "~"}),
    "a stated format": (
        "a,b,GHI\n",
        "{t:%j'%y},{t:%H%M},{ghi}",
        {"time": ["a", "b"], "time_format": "%j'%y %H%M"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_that_are_found_or_stated(layout, write):
    above, form, options = LAYOUTS[layout]
    assert_is_the_sky(read(write("a.csv", above + rows(form, x=1e-3)), **LOCAL, **options))


def test_a_refusal_shows_the_rows_and_a_command_that_runs(write, command):
    write("a b.csv", "logged,sent,$7\n" + rows("{t},{u},{ghi}"))
    status, _, message = command("station", "a b.csv", "--site=40,-105", "--trials", "100")
    assert status == 2 and "line 1, heading: logged | sent | $7" in message
    words = shlex.split(message.splitlines()[-1])
    assert words[:3] == ["mcunc", "station", "a b.csv"]
    assert {"--time", "--timezone", "--ghi", "--class"} <= set(words)
    assert command(*words[1:])[0] == 0


def test_a_file_that_cannot_be_split_shows_its_rows(write):
    with refused("(?s)no rows of numbers.*line 2: a~1.*--separator"):
        read(write("a.csv", "x~y\na~1\n"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text", ["T °C\n1\n", "Größe;µV/(W/m²)\n1,5;2\n", 'u = "± 1 %"  # “k” – 2\n']
)
def test_short_texts_are_decoded(text, encoding):
    assert decode(text.encode(encoding)) == text


# The stamp

EDGES = {"start": -1, "middle": -0.5, "end": 0}


def stamped(edge, step, days, columns=("ghi",)):
    table = sky(step, days=days)[list(columns)]
    return table.shift(freq=EDGES[edge] * pd.Timedelta(step))


@pytest.mark.parametrize("edge", EDGES)
def test_the_sun_shows_the_stamp_of_hours(edge):
    records = read(frame=stamped(edge, "1h", 8), site=SITE, timezone=ZONE)
    assert_is_the_sky(records, table=sky("1h", days=8))
    assert "sunrise" in entries(records)["times", "stamp"][1]


def test_under_clouds_the_sun_shows_the_right_stamp_or_none():
    generator, table, shown = np.random.default_rng(0), sky("1h", days=8), []
    stamps = (table.index + pd.Timedelta("7h")).to_numpy().astype("datetime64[ms]").astype(np.int64)
    for _ in range(100):
        cloudy = table.ghi.to_numpy() * generator.uniform(0.2, 1, 32).repeat(6)
        shown.append(edge_from_the_sun(stamps, 3.6e6, cloudy, SITE))
    assert set(shown) <= {"end", None} and shown.count("end") > 50


@pytest.mark.parametrize(
    ("step", "days", "late", "by"),
    [("1h", 1, "0min", "day"), ("1h", 8, "15min", "day"), ("1min", 1, "0min", "hour")],
    ids=["one day", "between two edges", "totals by hour"],
)
def test_a_stamp_that_matters_and_is_not_shown_is_asked_for(step, days, late, by):
    frame = stamped("middle", step, days).shift(freq=late)
    with refused("--stamp end"):
        read(frame=frame, site=SITE, timezone=ZONE, by=[by])


@pytest.mark.parametrize("edge", ["start", "end"])
def test_the_stamp_of_minutes_does_not_matter_to_a_days_total(edge):
    frame = stamped(edge, "1min", 1, ("ghi", "dni", "dhi"))
    result = mcunc.station(frame, "A", site=(40, -105), timezone=ZONE, by=["day"], trials=100)
    (day,) = result["GHI"].totals["day"]
    assert day.gum.value == pytest.approx(minutes().ghi.sum() / 60_000, rel=1e-4)
    assert any("assumed" in entry.detail for entry in result.ledger if entry.name == "stamp")


# Formats


def test_pvgis_epw_is_in_utc_with_its_offset(write):
    above = "LOCATION,x,-,x,x,x,40,-105,-7,0\nCOMMENTS 2,Irradiance Time Offset (h):-0.75\n"
    lines = "".join(f"2023,6,10,{hour},0,?,20,10,50,84000,0,0,300,0,0,0\n" for hour in (7, 8, 9))
    records = read(write("a.epw", above + "DATA PERIODS,1,1,Data\n" + lines))
    assert records.middle[0] == np.datetime64("2023-06-10T06:15")


def test_tmy3_may_have_a_remark(write):
    above = "0,x,NA,-7,40,-105,0,synthetic\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)\n"
    assert_is_the_sky(read(write("a.csv", above + rows("{t:%m/%d/%Y,%H:%M},{ghi}"))))


@pytest.mark.parametrize(
    ("place", "longitude", "case", "unit"),
    [("40 105 0 m version 1", -105, 290, "K"), ("8.7 167.7 10 m", 167.7, 17, "degC")],
)
def test_noaa_fixes_its_units(place, longitude, case, unit, write):
    lines = "".join(f"2024 1 1 1 12 {n} 12.0 120{' 0 0' * 5}{f' {case} 0' * 15}\n" for n in (1, 2))
    write("a.dat", f" Somewhere\n {place}\n{lines}")
    names = {"a": "dw_casetemp", "b": "temp_air", "c": "pressure"}
    checked = mcunc.check("a.dat", columns=names, quality="off")
    assert [column.unit for column in checked.columns[-3:]] == [unit, "degC", "hPa"]
    assert read("a.dat", quality="off").site.longitude == longitude


def test_units_in_the_cells_and_french_times(write):
    lines = [f"21/06/2024;12h{n}0;0,{n}5 kW/m²" for n in range(6)]
    path = write("data.csv", "\n".join(["Date;Heure;G", *lines, ""]))
    scenario = {"equations": "y = G", "inputs": {"G": {"column": "G", "unit": "W/m^2", "u": 1}}}
    scenario["data"] = {"timezone": "UTC", "stamp": "end"}
    records = mcunc.check(scenario, data=path).scenario.records
    assert np.all(np.diff(records.axis) == np.timedelta64(10, "m"))
    values = mcunc.propagate(scenario, data=path, trials=200).to_xarray()["y"].values
    assert values == pytest.approx(50 + 100 * np.arange(6))
