"""Which column becomes which component, in which unit, and what is left out."""

import numpy as np
import pytest

import mcunc
from tests.helpers import refused
from tests.io.skies import LOCAL, SITE, assert_is_the_sky, energy, read, rows, sky

ALL = ("ghi", "dni", "dhi")


@pytest.mark.parametrize(
    "names",
    [
        "Global CMP22 (vent/cor) [W/m^2],Direct CHP1-1 [W/m^2],Diffuse 8-48 (vent) [W/m^2]",
        "SW_IN,SW_DIR,SW_DIF",
        "G(h),Gb(n),Gd(h)",
        "shortwave_radiation,direct_normal_irradiance,diffuse_radiation",
        "gloRadMean,dirRadMean,difRadMean",
        "Globalstrahlung,Direktstrahlung,Diffusstrahlung",
        "SWD [W/m**2],DIR [W/m**2],DIF [W/m**2]",
        "GlobHor,BeamNor,DiffHor",
        "ALLSKY_SFC_SW_DWN,ALLSKY_SFC_SW_DNI,ALLSKY_SFC_SW_DIFF",
        "GHI_1min_Avg,DNI_1min_Avg,DHI_1min_Avg",
    ],
)
def test_names_that_are_certain(names, write):
    write("a.csv", f"time,{names}\n" + rows("{t},{ghi},{dni},{dhi}"))
    assert_is_the_sky(read("a.csv", site=SITE, **LOCAL), ALL)


@pytest.mark.parametrize(
    "other",
    [
        "Global 40-South CMP22 [W/m^2]",
        "Global 90-North PSP",
        "Global_30deg",
        "Diffuse/Global",
        "Global/Diffuse",
        "global_tilted_irradiance",
        "GlobInc",
        "Global Normal",
        "POA global",
        "Global (inclined)",
        "Clearsky GHI",
        "GHI_Std",
        "GHI_Max",
        "SW_OUT",
        "Global UV-B",
        "Global PAR",
    ],
)
def test_another_plane_or_quantity_is_never_the_global(other, write):
    write("a.csv", f"time,{other},Global\n" + rows("{t},{tilted},{ghi}"))
    assert_is_the_sky(read("a.csv", site=SITE, **LOCAL))
    write("b.csv", f"time,{other}\n" + rows("{t},{tilted}"))
    with refused("--ghi"):
        read("b.csv", site=SITE, **LOCAL)


@pytest.mark.parametrize(
    "other", ["Wind Dir", "wind_direction", "BHI", "Direct horizontal", "Dir [deg]", "BeamHor"]
)
def test_what_is_not_the_direct_normal_is_left_out(other, write):
    write("a.csv", f"time,GHI,{other}\n" + rows("{t},{ghi},{level_beam}"))
    records = read("a.csv", site=SITE, **LOCAL)
    assert_is_the_sky(records)
    assert [entry.use for entry in records.ledger if other in entry.name] == ["left out"]


@pytest.mark.parametrize(
    "name",
    [
        "Global S45",
        "Global south mast",
        "Solar radiation",
        "Global 52°N",
        "Global_10S",
        "Global Albedo Up",
    ],
)
def test_a_name_that_is_only_probable_is_taken_with_a_warning(name, write):
    write("a.csv", f"time,{name}\n" + rows("{t},{ghi}"))
    assert "confirm the column with --ghi" in read("a.csv", **LOCAL).warnings[0]
    assert_is_the_sky(read("a.csv", columns={"ghi": name}, **LOCAL))


def test_a_further_column_that_cannot_be_read_stops_nothing(write):
    write("a.csv", "time,GHI,Direkt\n" + rows("{t},{ghi},off"))
    assert '"off" is not a number' in read("a.csv", **LOCAL).warnings[0]


@pytest.mark.parametrize("site", [SITE, None])
def test_a_wind_direction_is_told_by_the_night(site, write):
    write("a.csv", "time,GHI,Dir\n" + rows("{t},{ghi},2{t:%H}"))
    records = read("a.csv", site=site, **LOCAL)
    assert "dni" not in records.columns and "not dark at night" in records.warnings[0]


def test_a_direct_that_adds_up_with_no_cosine_is_on_the_horizontal(write):
    table = sky("5min")
    write("a.csv", "time,global,direct,diffuse\n" + rows("{t},{ghi},{level_beam},{dhi}", table))
    records = read("a.csv", site=SITE, **LOCAL)
    high = records.columns["zenith"] < 80
    np.testing.assert_allclose(records.columns["dni"][high], table.dni[high], rtol=2e-3)
    assert "on the horizontal" in records.warnings[0]
    assert "dni" not in read("a.csv", **LOCAL).columns
    write("b.csv", "time,direct\n" + rows("{t},{level_beam}", table))
    with refused("small when the sun is low.*--dni"):
        read("b.csv", site=SITE, **LOCAL)
    write("c.csv", "time,GHI,DNI,DHI\n" + rows("{t},{ghi},{level_beam},{dhi}", table))
    with refused("on the horizontal.*--dni"):
        read("c.csv", site=SITE, **LOCAL)
    stated = read("c.csv", site=SITE, columns={"dni": "DNI"}, **LOCAL)
    np.testing.assert_allclose(stated.columns["dni"], table.level_beam)


def test_a_direct_beside_the_global_alone_or_beside_the_normal(write):
    write("a.csv", "time,global,direct\n" + rows("{t},{ghi},{level_beam}"))
    with refused("small when the sun is low"):
        read("a.csv", **LOCAL)
    write("b.csv", "time,global,direct\n" + rows("{t},{ghi},{dni}"))
    assert_is_the_sky(read("b.csv", **LOCAL), ("ghi", "dni"))
    write(
        "c.csv", "time,direct_radiation,direct_normal_irradiance\n" + rows("{t},{level_beam},{dni}")
    )
    assert_is_the_sky(read("c.csv", **LOCAL), ("dni",))


@pytest.mark.parametrize(
    "headings", ["GHI_mV,GHI", "GHI [mV],Other", "Global_mV_Avg,Global_Wm2_Avg"]
)
def test_a_responsivity_takes_the_signal(headings, write):
    write("a.csv", f"time,{headings}\n" + rows("{t},{x},{tilted}", x=8.5e-3))
    found = mcunc.station("a.csv", "A", ghi={"responsivity": 8.5}, trials=100, **LOCAL)
    assert found["GHI"].totals["all"][0].gum.value == pytest.approx(sky().ghi.sum() / 2000)


@pytest.mark.parametrize(
    ("heading", "form", "evidence"),
    [
        ("time,GHI,DNI,DHI", "{t},{tilted},{dni},{dhi}", "towards the azimuth 180°"),
        ("time,GHI", "{t},{tilted}", "above the atmosphere"),
    ],
)
def test_a_tilted_plane_is_refused_as_the_global_unless_it_is_named(heading, form, evidence, write):
    table = sky(first="2023-11-10")
    write("a.csv", f"{heading}\n" + rows(form, table))
    with refused(f"{evidence}.*--ghi"):
        read("a.csv", site=SITE, **LOCAL)
    named = read("a.csv", site=SITE, columns={"ghi": "GHI"}, **LOCAL)
    np.testing.assert_allclose(named.columns["ghi"], table.tilted)
    assert evidence in named.warnings[0]


def test_a_poor_cosine_response_is_no_tilt(shared):
    assert read(shared / "stations" / "sgpbrsC1.b1.20190705.000000.cdf").warnings == ()


@pytest.mark.parametrize(
    ("above", "heading", "scale"),
    [
        ("", "GHI [J/cm2]", 0.18),
        ("", "GHI (Wh m-2)", 0.5),
        ("", "GHI_kWh_m2", 5e-4),
        ("", "GHI MJ/m²", 1.8e-3),
        ("", "GHI (0.1 J/cm2)", 1.8),
        ("", "GHI [mW/cm2]", 0.1),
        ("", "GHI (langley)", 1800 / 41840),
        ("", "GHI [cal/cm2/min]", 60 / 41840),
        ("# GHI: global radiation in kJ/m2\n", "GHI", 1.8),
        ("# GHI in Wh/m2\n", "ghi", 0.5),
        ("Details,Values\n", "GHI (Wh/m2)", 0.5),
        ("# Units: Wh/m2\n", "GHI", 0.5),
        ("# All irradiances are in kW/m2\n", "GHI", 1e-3),
        ("Site,GHI Units,Elevation,Version\nhere,kW/m2,1600,3\n", "GHI", 1e-3),
        ("# RAD = Global radiation (J/cm2)\n", "RAD", 0.18),
    ],
)
def test_units_wherever_they_are_stated(above, heading, scale, write):
    write("a.csv", f"{above}time,{heading}\n" + rows("{t},{x}", x=scale))
    assert_is_the_sky(read("a.csv", **LOCAL))


def test_a_word_in_the_first_record_makes_it_no_heading(write):
    write("a.csv", "year;doy;hour;GHI\n2023;1;1;N/S\n2023;1;2;5\n2023;1;3;6\n2023;1;4;7\n")
    with refused('line 2, column "GHI"'):
        read("a.csv", **LOCAL)
    np.testing.assert_array_equal(
        read("a.csv", missing=["N/S"], **LOCAL).columns["ghi"], [np.nan, 5, 6, 7]
    )


@pytest.mark.parametrize("options", [{"ghi": 3}, {"ghi": "3"}, {"ghi": "b"}])
def test_a_column_by_its_number_or_name(options, write):
    write("a.csv", "time,a,b\n" + rows("{t},{tilted},{ghi}"))
    assert_is_the_sky(read("a.csv", columns=options, **LOCAL))


@pytest.mark.parametrize(
    ("good", "bad", "flags"),
    [("0", "2", "q"), ("11", "99", "q:11,12"), ("G", "B", "q:G"), ("", "M", "q:")],
)
def test_flags_of_any_scheme(good, bad, flags, write):
    lines = rows("{t},{ghi}," + good).splitlines()
    lines[20] = lines[20].rpartition(",")[0] + "," + bad
    write("a.csv", "\n".join(["time,GHI,q", *lines, ""]))
    records = read("a.csv", flags={"GHI": flags}, **LOCAL)
    assert np.flatnonzero(np.isnan(records.columns["ghi"])).tolist() == [20]
    assert records.ledger[-1].place == "1 value"


@pytest.mark.parametrize(
    ("above", "mark", "missing"),
    [
        ("", "N/S", ["N/S"]),
        ("", "***", ["***"]),
        ("", "-1", [-1]),
        ("# missing value: -99\n", "-99", None),
        ("# Missing data are marked 999.9\n", "999.9", None),
        ("# Fehlwert: 8888\n", "8888", None),
    ],
)
def test_marks_for_gaps(above, mark, missing, write):
    lines = rows("{t},{ghi}").splitlines()
    lines[20] = lines[20].rpartition(",")[0] + "," + mark
    write("a.csv", "\n".join([f"{above}time,GHI", *lines, ""]))
    ghi = read("a.csv", missing=missing, **LOCAL).columns["ghi"]
    assert np.flatnonzero(np.isnan(ghi)).tolist() == [20]


@pytest.mark.parametrize("heading", ["station", "plot"])
def test_one_of_several_stations_is_selected(heading, write):
    write("a.csv", f"{heading},time,GHI\n" + rows("007,{t},{tilted}") + rows("012,{t},{ghi}"))
    with refused(f'--select "{heading}='):
        read("a.csv", **LOCAL)
    assert_is_the_sky(read("a.csv", select={heading: "012"}, **LOCAL))
    with refused(f"unknown {heading}"):
        read("a.csv", select={heading: "5"}, **LOCAL)


def test_all_that_is_missing_is_asked_at_once(write):
    write("a.csv", "time,GHI [mV],DNI 1,DNI 2\n3/4/2023 10:00,1,2,3\n3/4/2023 11:00,1,2,3\n")
    with pytest.raises(mcunc.InputError) as caught:
        mcunc.station("a.csv", night="skip")
    for flag in ("class", "ghi-responsivity", "dni", "date-order", "timezone", "stamp", "site"):
        assert f"--{flag}" in str(caught.value)


@pytest.mark.parametrize(("cell", "cause"), [("", "empty"), ("-9999", "-9999 marks a gap")])
def test_a_column_with_no_value_is_refused_as_such(cell, cause, write):
    write("a.csv", "time,GHI\n" + rows("{t}," + cell))
    with refused(f"no valid value.*{cause}"):
        read("a.csv", **LOCAL)


@pytest.mark.parametrize(
    "name",
    [
        "GHI upward-facing",
        "Global Horizontal Upward Pyranometer",
        "SW facing up",
        "Global MS-80S",
        "Global MS-40S (W/m2)",
        "GHI_CS320",
        "GHI_temp_corrected",
        "GHI_Model_CMP11",
    ],
)
def test_names_that_only_resemble_something_else(name, write):
    write("a.csv", f"time,{name}\n" + rows("{t},{ghi}"))
    assert_is_the_sky(read("a.csv", **LOCAL))


@pytest.mark.parametrize(
    "other",
    [
        "GHI downward facing",
        "GHI (down-looking)",
        "Radiazione globale riflessa",
        "GHI (max)",
        "Radiação global máxima",
        "Globalstrahlung Modulebene",
        "Radiación global inclinada",
        "Rayonnement global incliné",
        "GHI_cs",
        "Expected GHI",
        "Global_30S",
        "Globalstrahlung Modul",
        "GHI (satellite)",
        "GHI_rear",
    ],
)
def test_the_measured_global_wins_under_a_lesser_name(other, write):
    for name in ("SW upward facing", "Einstrahlung horizontal"):
        write("a.csv", f"time,{other},{name}\n" + rows("{t},{tilted},{ghi}"))
        assert_is_the_sky(read("a.csv", **LOCAL))


@pytest.mark.parametrize(
    "name",
    ["Hi Solar Rad.", "Solar Radiation Peak", "Theoretical solar radiation", "GHI_down_facing"],
)
def test_what_is_no_global_is_not_taken_for_want_of_one(name, write):
    with refused("--ghi"):
        read(write("a.csv", f"time,{name}\n" + rows("{t},{tilted}")), **LOCAL)


@pytest.mark.parametrize(
    "name", ["GHI_satellite", "GHI forecast", "Globalstrahlung Soll", "GHI_cs", "GHI upward"]
)
def test_a_last_resort_is_taken_only_when_it_is_confirmed(name, write):
    write("a.csv", f"time,{name}\n" + rows("{t},{ghi}"))
    with refused("confirm it with --ghi"):
        read("a.csv", **LOCAL)
    assert_is_the_sky(read("a.csv", columns={"ghi": name}, **LOCAL))
    assert "seems to be" in read("a.csv", quality="warn", **LOCAL).warnings[0]


def test_columns_beside_the_global_that_are_not_what_they_seem(write):
    def beside(other):
        return read(write("a.csv", f"time,GHI,{other}\n" + rows("{t},{ghi},{level_beam}")), **LOCAL)

    assert "dni" not in beside("DNI_cs").columns
    assert_is_the_sky(beside("Direct horizontal irradiance (DHI)"))
    assert '"GHI_corrected" is not used' in beside("GHI_corrected").warnings[0]


def test_the_brighter_of_an_albedometers_sensors_is_not_passed_over_in_silence(write):
    lines = rows("{t},{ghi},{x}", x=0.2)
    write("a.csv", "time,SWUp_Avg,SWDn_Avg\n" + lines)
    with refused("5.0 times.*--ghi"):
        read("a.csv", **LOCAL)
    assert_is_the_sky(read("a.csv", columns={"ghi": "SWUp_Avg"}, **LOCAL))
    assert_is_the_sky(read(write("b.csv", "time,SWDn_Avg,SWUp_Avg\n" + lines), **LOCAL))
    with refused("5.0 times.*--ghi"):
        read(write("c.csv", "time,SW_OUT,GHI\n" + lines), **LOCAL)


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("SlrkJ_Tot", 1.8),
        ("SlrMJ_Tot", 1.8e-3),
        ("SlrkW_Avg", 1e-3),
        ("GHI_Wh", 0.5),
        ("GHI (MJ/m*m)", 1.8e-3),
    ],
)
def test_units_as_loggers_abridge_them(heading, scale, write):
    assert_is_the_sky(read(write("a.csv", f"time,{heading}\n" + rows("{t},{x}", x=scale)), **LOCAL))


@pytest.mark.parametrize(("heading", "days"), [("Mean daily GHI", 90), ("Sum of daily GHI", 3)])
def test_a_months_mean_daily_energy(heading, days, write):
    write("a.csv", f"month,{heading} (kWh/m2)\n2023-01,2\n2023-02,2\n2023-03,2\n")
    assert energy(read("a.csv", timezone="UTC")) == pytest.approx(2000 * days)


@pytest.mark.parametrize(("names", "kind"), [("GHI,SW_IN", "Max"), ("GHI,GHI_Avg", "Smp")])
def test_a_loggers_statistic_yields_to_the_mean(names, kind, write):
    above = f"TOA5,s,CR1000\nTIMESTAMP,RECORD,{names}\nTS,RN,W/m^2,W/m^2\n,,{kind},Avg\n"
    assert_is_the_sky(read(write("a.dat", above + rows("{t},1,{tilted},{ghi}")), **LOCAL))
