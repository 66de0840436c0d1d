"""What a table says of its own values: which are gaps, which are bad, and in what unit they are."""

import numpy as np
import pytest

from tests.helpers import refused
from tests.io.skies import LOCAL, SITE, assert_is_the_sky, read, rows, sky

SPOILT = [20, 21, 30]


def table(heading, usual, spoilt, above=""):
    """A synthetic day, whose cells after the stamp are `spoilt` in the rows SPOILT."""
    forms = (rows("{t}," + form).splitlines() for form in (usual, spoilt))
    lines = [pair[n in SPOILT] for n, pair in enumerate(zip(*forms, strict=True))]
    return "\n".join([f"{above}time,{heading}", *lines, ""])


def gaps(records, name="ghi"):
    return np.flatnonzero(np.isnan(records.columns[name])).tolist()


@pytest.mark.parametrize(
    ("above", "heading", "good", "bad"),
    [
        ("", "GHI_flag", "good", "bad"),
        ("", "GHI quality", "OK", "Invalid"),
        ("", "QC", "pass", "FAIL"),
        ("", "flag", "", "missing"),
        ("", "ghiStatus", "no error", "sensor fault"),
        ("", "Q_GHI", "gut", "ungültig"),
        ("", "GHI_valid", "True", "False"),
        ("", "GHI_ok", "1", "0"),
        ("", "GHI_bad", "0", "1"),
        ("# GHI_flag: 0 = good, 1 = bad\n", "GHI_flag", "0", "1"),
        ("# GHI_flag: 1 = good, 0 = bad\n", "GHI_flag", "1", "0"),
        ("# Flags:\n#   0: valid\n#   9: missing\n", "flag", "0", "9"),
        ("# QC codes\n# 1 - passed all tests\n# 4 - failed\n", "QC", "1", "4"),
        ("# GHI_flag: G=good, B=bad\n", "GHI_flag", "G", "B"),
        ("# status: 0 = ok, 1 = error\n", "status", "0", "1"),
    ],
)
def test_a_flag_that_the_file_calls_bad_makes_a_gap(above, heading, good, bad, write):
    write("a.csv", table(f"GHI,{heading}", "{ghi}," + good, "{ghi}," + bad, above))
    records = read("a.csv", **LOCAL)
    assert (gaps(records), records.warnings) == (SPOILT, ())
    assert_is_the_sky(read("a.csv", flags={"GHI": "none"}, **LOCAL))


@pytest.mark.parametrize(
    ("above", "good", "other"),
    [
        ("", "0", "1"),
        ("", "11", "12"),
        ("", "G", "B"),
        ("", "good", "suspect"),
        ("# GHI_flag: 0 = good, 1 = questionable, 2 = bad\n", "0", "1"),
        ("# Wind flag: 0 = good, 1 = bad\n", "0", "1"),
    ],
)
def test_other_flags_are_kept_and_the_advice_leaves_them_out(above, good, other, write):
    write("a.csv", table("GHI,GHI_flag", "{ghi}," + good, "{ghi}," + other, above))
    records = read("a.csv", **LOCAL)
    assert gaps(records) == [] and f'--flag "GHI=GHI_flag:{good}"' in records.warnings[0]
    assert gaps(read("a.csv", flags={"GHI": f"GHI_flag:{good}"}, **LOCAL)) == SPOILT


@pytest.mark.parametrize(
    ("headings", "good", "spoilt"),
    [
        ("GHI,T,T_flag", "{ghi},9,good", "{ghi},9,bad"),
        ("GHI,GHI_2_flag", "{ghi},good", "{ghi},bad"),
        ("GHI,flag,T,flag", "{ghi},good,9,good", "{ghi},good,9,bad"),
        ("GHI,Status", "{ghi},running", "{ghi},grid fault"),
        ("GHI,Quality", "{ghi},1", "{ghi},1"),
    ],
)
def test_the_flags_of_something_else_cost_no_record(headings, good, spoilt, write):
    assert_is_the_sky(read(write("a.csv", table(headings, good, spoilt)), **LOCAL))


@pytest.mark.parametrize(
    ("above", "heading", "good", "bad"),
    [
        ("# Quality flags: 0 good; 1 suspect; 2 invalid\n", "GHI_qc", "0", "2"),
        ("# flag: good = 1, bad = 0\n", "flag", "1", "0"),
        ("# flag: good 0, bad 1\n", "flag", "0", "1"),
        ("# Quality is good (0) or bad (3)\n", "Quality", "0", "3"),
        ("# flag: 0 = good, >0 = bad\n", "flag", "0", "7"),
        ("# flag: 0 = ok, 1-3 = rejected\n", "flag", "0", "2"),
        ("# flag: 0 or 1 = good, 2 or 3 = bad\n", "flag", "1", "2"),
        ("# flag: 0 = good, otherwise = bad\n", "flag", "0", "5"),
        ("# A flag of 1 marks a bad value\n", "GHI_flag", "0", "1"),
        ("# GHI_flag: bit 0 = failed, bit 1 = failed\n", "GHI_flag", "0", "2"),
        ("# flag: 1 = bad\n# flag: 1 = good\n", "flag", "0", "1"),
    ],
)
def test_a_legend_in_another_form_is_shown_and_asked_about(above, heading, good, bad, write):
    write("a.csv", table(f"GHI,{heading}", "{ghi}," + good, "{ghi}," + bad, above))
    with refused(f'(?s)cannot tell which flags mean good.*"GHI={heading}:10,20".*--flag'):
        read("a.csv", **LOCAL)
    assert gaps(read("a.csv", flags={"GHI": f"{heading}:{good}"}, **LOCAL)) == SPOILT


def test_each_flag_column_follows_its_own_legend(write):
    above = "# GHI_flag: 0 = good, 1 = bad\n# DHI_flag: 1 = good, 0 = bad\n"
    text = table("GHI,GHI_flag,DHI,DHI_flag", "{ghi},0,{dhi},1", "{ghi},1,{dhi},1", above)
    records = read(write("a.csv", text), **LOCAL)
    assert (gaps(records), gaps(records, "dhi")) == (SPOILT, [])


def test_a_bad_status_of_unknown_owner_is_asked_about(write):
    write("a.csv", table("GHI,Status", "{ghi},ok", "{ghi},bad"))
    with refused('--flag "GHI=Status:ok".*--flag "GHI=none"'):
        read("a.csv", **LOCAL)
    assert gaps(read("a.csv", flags={"GHI": "Status:ok"}, **LOCAL)) == SPOILT


def test_a_legends_code_is_no_mark_for_gaps(write):
    above = "# flag: 0 = good, -1 = missing\n"
    assert gaps(read(write("a.csv", table("GHI,flag", "{ghi},0", "-1,0", above)), **LOCAL)) == []


@pytest.mark.parametrize(("line", "mark"), [("Missing: 888", 888), ("missing_value = 99", 99)])
def test_a_number_that_may_count_the_gaps_is_asked_about_if_it_occurs(line, mark, write):
    write("a.csv", table("GHI", "{ghi}", str(mark), f"{line}\n"))
    with refused(f"3 records.*--missing {mark}"):
        read("a.csv", **LOCAL)
    assert gaps(read("a.csv", missing=[mark], **LOCAL)) == SPOILT
    assert gaps(read("a.csv", missing=["none"], **LOCAL)) == []
    assert_is_the_sky(read(write("b.csv", table("GHI", "{ghi}", "{ghi}", f"{line}\n")), **LOCAL))


@pytest.mark.parametrize(
    ("line", "scale"),
    [
        ("Global radiation in J/cm2", 0.18),
        ("Globalstrahlung [kJ/m²]", 1.8),
        ("Half-hourly sums of global radiation (MJ/m2)", 0.0018),
        ("Solar radiation (Wh/m2)", 0.5),
        ("Diffuse in W/m2, global in J/cm2", 0.18),
        ("Sensitivity: 8.5 mV/(kW/m2)", 1),
        ("Annual global irradiation (kWh/m2): 1800", 1),
        ("UV in mW/m2", 1),
        ("Irradiance in W/m2\n# Daily sums of radiation in kWh/m2", 1),
    ],
)
def test_the_headers_unit_is_used_where_it_applies(line, scale, write):
    write("a.csv", f"# {line}\ntime,GHI\n" + rows("{t},{x}", x=scale))
    assert_is_the_sky(read("a.csv", **LOCAL))


@pytest.mark.parametrize(
    "line",
    [
        "Half-hourly sums (J/cm2)",
        "Diffuse radiation in J/cm2",
        "Global in J/cm2\n# Global in kJ/m2",
    ],
)
def test_a_headers_unit_that_may_apply_is_asked_about(line, write):
    write("a.csv", f"# {line}\ntime,GHI\n" + rows("{t},{x}", x=0.18))
    with refused("J/cm2.*--unit ghi="):
        read("a.csv", **LOCAL)
    assert_is_the_sky(read("a.csv", units={"ghi": "J/cm2"}, **LOCAL))


def test_a_unit_is_never_lost_to_a_mistyped_name(write):
    write("a.csv", "time,Global,T\n" + rows("{t},{x},9", x=1e-3))
    for name in ("ghi", "GHI", "Global"):
        assert_is_the_sky(read("a.csv", units={name: "kW/m2"}, **LOCAL))
    for name in ("gih", "global", "irradiance"):
        with refused(f'unit given for "{name}"'):
            read("a.csv", units={name: "kW/m2"}, **LOCAL)
    idle = read("a.csv", units={"ghi": "kW/m2", "T": "degC"}, **LOCAL)
    assert '"T" is not used' in idle.warnings[0]


def test_stations_that_follow_each_other_are_no_series_unless_stated(write):
    def halves(heading):
        first, second = rows("A,{t},{ghi}", sky()[:24]), rows("B,{t},{ghi}", sky()[24:])
        (
            write("a.csv", f"{heading},time,GHI\n{first}"),
            write("b.csv", f"{heading},time,GHI\n{second}"),
        )
        return write("both.csv", f"{heading},time,GHI\n{first}{second}")

    for files in ([halves("station")], ["a.csv", "b.csv"]):
        with refused('2 stations.*--select "station=A"'):
            read(*files, **LOCAL)
        assert_is_the_sky(read(*files, select={"station": "*"}, **LOCAL))
    assert_is_the_sky(read(halves("logger"), **LOCAL))


@pytest.mark.parametrize(("count", "is_gap"), [(11, False), (14, True), (60, True)])
def test_a_straight_line_of_over_two_hours_is_a_gap(count, is_gap):
    frame = sky("10min", days=3)[["ghi"]].round(1)
    frame.iloc[190 : 190 + count] = np.nan
    records = read(frame=frame.interpolate().round(1), site=SITE, fill=False, **LOCAL)
    assert gaps(records) == (list(range(190, 190 + count)) if is_gap else [])


def test_the_suggested_unit_keeps_the_factor_of_the_header(write):
    hours = "".join(f"2024-06-01 {hour}:00,1800\n" for hour in (11, 12, 13))
    write("a.csv", f"# Hourly sums (0.1 J/cm2)\ntime,GHI\n{hours}")
    with refused(r'--unit "ghi=0.1 J/cm\^2"'):
        read("a.csv", **LOCAL)
    records = read("a.csv", units={"ghi": "0.1 J/cm^2"}, **LOCAL)
    np.testing.assert_allclose(records.columns["ghi"], 180e4 / 3600)
