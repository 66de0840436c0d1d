"""What a report must hold to stand by itself."""

import hashlib
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcunc
from mcunc.app.cli.main import read_arguments
from mcunc.io.paths import find_example
from mcunc.report.document import Document, Line, pretty
from mcunc.report.terminal import show
from tests.helpers import ROOT

BUDGET = 'equations = "y = x"\ninputs.x = { value = 10000000.0012, u = 0.0003 }\n'


def test_a_report_names_its_source_its_date_its_method_and_the_labs_fields(write, command):
    write("a.toml", BUDGET)
    assert command("run", "a.toml", "--out", "a.html", "--field", "Serial=<b>7")[0] == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert hashlib.sha256(Path("a.toml").read_bytes()).hexdigest() in page
    assert "<dt>Serial</dt><dd>&lt;b&gt;7</dd>" in page
    assert "2023-11-14 (UTC)" in page  # of SOURCE_DATE_EPOCH in conftest.py
    assert "u is rounded to two significant digits" in page


def test_the_answer_comes_first_and_the_estimator_only_on_request(write, command):
    write("a.toml", BUDGET)
    brief, verbose = (command("run", "a.toml", *flags)[1] for flags in ([], ["--verbose"]))
    assert brief.splitlines()[2] == "y = 10000000.00120, standard uncertainty 0.00030 (linear GUM)"
    assert "Estimator" not in brief and "standard error" not in brief
    assert "Estimator" in verbose and "standard error" in verbose


SHEET = """Northfield Calibration Laboratory
12 Mill Lane
Thermometer 4471 in the water bath

Symbol,Source,Uncertainty,Distribution,Divisor,DoF,Traceability
R,Shunt drift,0.9,rectangular,1.732,,Certificate 77
R,Repeatability,0.1,normal,1,40,
V,Repeatability,0.1,normal,1,,
,Bath uniformity,0.1,normal,2,,
"""
ROWS = ["Shunt drift", "Repeatability (R)", "Repeatability (V)", "Bath uniformity"]


@pytest.mark.parametrize("words", [["run"], ["sensitivity"], ["target", "--expanded", "0.5"]])
def test_the_rows_of_a_sheet_keep_their_names(write, command, words):
    write("a.csv", SHEET)
    text = command(*words, "a.csv", "--trials", "20000")[1]
    assert all(name in text for name in ROWS)
    assert not re.search(r"x\d|R_|[RV]\.[A-Z]", text)


def test_a_sheet_keeps_its_names_and_traceability_when_it_is_saved(write):
    mcunc.save(mcunc.load(write("a.csv", SHEET)), "a.toml")
    result = mcunc.propagate("a.toml", trials=20_000)
    assert result.title == "Thermometer 4471 in the water bath"
    sources = {entry.label: entry for entry in result.ledger if entry.use == "source"}
    assert list(sources) == ROWS
    assert sources["Shunt drift"].traceability == "Certificate 77"
    assert "Shunt drift" in result["Y"].validation.cause
    assert result.to_xarray()["source"].values[0] == "R.Shunt drift"


@pytest.mark.parametrize(
    ("lines", "title"),
    [
        (["Acme Labs Ltd", "Budget 7: mass of 1 kg"], "Budget 7: mass of 1 kg"),
        (["Acme Metrology", "Uncertainty of a gauge block"], "Uncertainty of a gauge block"),
        (["Solar Institute", "Tel. 555 0100", "Pyranometer 12"], "Pyranometer 12"),
        (["Solar Institute", "Page 1 of 2"], "a.csv"),
        (["Pyranometer 12", "All values at 20 degrees"], "Pyranometer 12"),
        (["Pyranometer 12", "Prepared by A. Smith"], "Pyranometer 12"),
    ],
)
def test_a_letterhead_is_not_a_title(write, lines, title):
    sheet = write("a.csv", "\n".join([*lines, "Source,Standard uncertainty", "Drift,1", "Noise,2"]))
    assert mcunc.load(sheet).title == title


DESCRIBED = """equations = "y = a*b + c + d"
groups = [{ members = ["c", "d"], dof = 5 }]
inputs.b = { readings = [1.0, 1.2, 0.9, 1.1] }
inputs.c = { value = 0, u = 0.1 }
inputs.d = { value = 0, u = 0.1 }
[inputs.a]
value = 2
%s
sources = [{ name = "drift", u = 0.1, dof = 4 %s }]
"""


def test_traceability_is_saved_and_shown_and_changes_no_draw(write):
    texts = 'description = "Gain"\ntraceability = "PTB 12"', ', traceability = "Log 3"'
    mcunc.save(mcunc.load(write("a.toml", DESCRIBED % texts)), "saved.toml")
    write("bare.toml", DESCRIBED % ("", ""))
    chained = 'equations = "z = y"\ninputs.y.from = "%s.toml"'
    bare, saved = (
        mcunc.propagate(write("z.toml", chained % name), trials=2000) for name in ("bare", "saved")
    )
    assert np.array_equal(bare["z"].samples, saved["z"].samples)
    rows = {row[0]: row for table in saved.document().appendix for row in table.rows}
    assert {"Gain", "PTB 12"} <= set(rows["y.a"]) and "Log 3" in rows["y.a.drift"]


def test_a_source_has_one_distribution_in_the_budget_and_the_ledger(write):
    result = mcunc.propagate(write("a.toml", DESCRIBED % ("", "")), trials=2000)
    stated = {e.name: e.detail.split(",")[0] for e in result.ledger if e.use == "source"}
    assert stated == dict.fromkeys(["a.drift", "b", "c", "d"], "t")
    assert stated == {row.label: row.distribution for row in result["y"].gum.budget if row.input}


def test_a_report_names_the_chained_files_and_the_instruments_too(write, command):
    write("a.toml", BUDGET)
    write("b.toml", 'equations = "z = y"\ninputs.y.from = "a.toml"')
    write("i.toml", 'inputs.b = { u = 0.001, traceability = "Certificate 9" }')
    command("run", "b.toml", "--trials", "1000", "--out", "b.html")
    fit = "example:thermometer", "b = y1 + y2*t", "--instruments", "i.toml", "--trials", "1000"
    command("fit", *fit, "--out", "fit.html")
    for source, report in (("a.toml", "b.html"), ("b.toml", "b.html"), ("i.toml", "fit.html")):
        page = Path(report).read_text(encoding="utf-8")
        assert hashlib.sha256(Path(source).read_bytes()).hexdigest() in page
    assert '<td class="l">Certificate 9</td>' in page


@pytest.mark.parametrize("width", range(24, 40))
def test_no_line_breaks_between_a_number_and_its_unit(width):
    line = Line("The interval of the sum covers 94.97 % of 702 W/m² at k = 2")
    show(Document("", conclusions=[line]), text := io.StringIO(), width)
    assert all(part in text.getvalue() for part in ("94.97 %", "702 W/m²", "k = 2"))


def test_a_report_shows_every_digit_that_u_needs(write):
    document = mcunc.propagate(write("a.toml", BUDGET), trials=1000).document()
    assert document.equations[-1] == "Estimates: x = 10000000.0012"
    assert document.appendix[0].rows[0][:2] == ["x", "10000000.0012"]


def test_in_a_users_axes_the_legend_lies_above_the_totals():
    from matplotlib.figure import Figure

    times = pd.date_range("2024-01-01", periods=96, freq="h", tz="UTC")
    scenario = {"equations": "y = x", "inputs": {"x": {"column": "x", "u": 0.1}}}
    scenario |= {"totals": {"by": ["day"]}, "data": {"stamp": "start"}}
    result = mcunc.propagate(scenario, data=pd.DataFrame({"x": 1.0}, times), trials=1000)
    result.plot("totals", ax=(axes := Figure(figsize=(5, 3)).subplots()))
    axes.figure.draw_without_rendering()
    top = max(bar.get_window_extent().y1 for bar in axes.patches)
    assert axes.get_legend().get_window_extent().y0 > top


def test_the_reports_of_a_network_and_of_a_studys_dataset_have_method_and_checksums(write, command):
    path = write("a.toml", BUDGET)
    mcunc.save(mcunc.sweep(path, x=[1, 2], trials=1000), "sweep.html")
    command("network", "example:network", "--out", "network.html")
    day = ROOT / "scenarios" / "data" / "station-day.csv"
    table = find_example("network")
    for source, report in ((path, "sweep.html"), (day, "network.html"), (table, "network.html")):
        page = Path(report).read_text(encoding="utf-8")
        assert hashlib.sha256(source.read_bytes()).hexdigest() in page
        assert "u is rounded to two significant digits" in page


def read(name):
    return Path(name).read_text(encoding="utf-8").replace("\N{NO-BREAK SPACE}", " ")


def test_a_written_scenario_gives_the_same_result(write, command):
    write("a.toml", BUDGET + "run.k = 3")
    flags = "--k", "2", "--digits", "1", "--coverage", "0.99", "--seed", "5", "--set", "x=7"
    first = command("run", "a.toml", *flags, "--write-scenario", "b.toml", "--out", "c.toml")[1]
    assert "k = 2" in first
    assert command("run", "b.toml")[1] == command("run", "c.toml")[1] == first


def test_a_report_states_every_change_from_its_file(write, command):
    write("a.toml", BUDGET + "run.k = 3")
    write("a.csv", "Symbol,Value,Standard uncertainty\nV,2,0.1\nR,4,0.1")
    normal = "--set", "x.distribution=arcsine"
    for words, change in (
        (["run", "a.toml", "--set", "x=7"], "x = 7 in place of 10000000.0012"),
        (["run", "a.toml", "--set", "x.u=2", "--k", "2"], "x.u = 2; "),
        (["run", "a.csv", "--equation", "I = V/R"], "equation: I = V/R"),
        (["sweep", "a.toml", "x=1,2", *normal], "x.distribution = arcsine"),
    ):
        result = read_arguments(words[0], words[1:])
        document = result.act(result, {"trials": 1000}).document()
        assert change in "; ".join(document.changes)
    assert mcunc.propagate("a.toml").changes == []
    mcunc.save(mcunc.propagate("a.toml", set={"x": 7}, k=2), "a.html")
    assert "<dd>x = 7 in place of 10000000.0012; k = 2 in place of 3</dd>" in read("a.html")


PT100 = """Northfield Calibration Laboratory Ltd
Accredited laboratory No. 0421
Uncertainty budget UB-17: Pt100 at 100 °C
Prepared by: J. Müller,Date: 2026-11-03
Serial number,S-1041

Source,Description,Uncertainty,Unit,Distribution,Divisor,Sensitivity
Bath,Survey of the zone,0.04,%s,rectangular,√3,1
Bridge,Linearity,0.002,ohm,rectangular,√3,2.6
Combined standard uncertainty,,%s,%s,,,
"""


@pytest.mark.parametrize(
    "cells", [("K", "0.0233", "K"), ("K", "23.3", "mK"), ("°C", "0.0233", "°C")]
)
def test_a_sheets_result_has_the_unit_that_its_total_confirms(write, cells):
    result = mcunc.propagate(write("a.csv", PT100 % cells), trials=1000)
    assert pretty(result["Y"].unit) == cells[0]
    assert result["Y"].value == pytest.approx(0, abs=1e-12)
    assert result["Y"].gum.u == pytest.approx(np.hypot(0.04, 2.6 * 0.002) / 3**0.5)
    assert result.document().body[0].rows[1][3:6] == ["ohm", "2.60", f"{cells[0]}/ohm"]


def test_a_sheets_heading_and_names_reach_the_report_and_the_saved_scenario(write):
    scenario = mcunc.load(write("a.csv", PT100 % ("K", "0.0233", "K")))
    assert [e.name for e in scenario.ledger if e.use == "source"] == ["Bath", "Bridge"]
    assert not [e for e in scenario.ledger if e.use == "left out"]
    mcunc.save(scenario, "a.toml")
    result = mcunc.propagate("a.toml", trials=1000)
    assert [x.sources[0].name for x in result.scenario.inputs.values()] == ["Bath", "Bridge"]
    assert result.document().fields == {
        "Laboratory": "Northfield Calibration Laboratory Ltd; Accredited laboratory No. 0421",
        "Prepared by": "J. Müller",
        "Date": "2026-11-03",
        "Serial number": "S-1041",
    }
    assert "Y: the error of the result" in repr(result)


def test_the_method_gives_the_tolerance_and_the_u_that_it_follows_from(write):
    square = {"equations": "y = x^2", "inputs": {"x": {"value": 0, "u": 10, "unit": "m"}}}
    method = mcunc.propagate(square, trials=100_000).document().method  # u = 100·√2
    assert "For y, the Monte Carlo u is 140 m², so the tolerance is 5 m²." in method
    # The readings have s = 1, and t(2) has no variance. The stand-in is 4.303/√3/1.960 = 1.27.
    few = {"equations": "y = x", "inputs": {"x": {"readings": [1, 2, 3]}}}
    result = mcunc.propagate(few, trials=100_000)
    assert "stand-in is 1.3, so the tolerance is 0.05." in result.document().method[-1]
    assert result.ledger[-1].detail == "t, 3 readings, s = 1"


def test_a_short_series_has_a_table_of_its_records():
    scenario = {"equations": "y = 2*x", "inputs": {"x": {"column": "x", "u": 0.1}}}
    data = pd.DataFrame({"x": [1.0, np.nan, 3.0]})
    result = mcunc.propagate(scenario | {"data": {"time": False}}, data=data, trials=1000)
    (table,) = (x for x in result.document().body if getattr(x, "title", "") == "Records of y")
    assert [row[1:3] for row in table.rows] == [["2.000", "0.200"], ["6.000", "0.200"]]


def test_an_undecided_row_names_what_is_in_doubt(write, command):
    write("a.toml", 'equations = "y = x"\ninputs.x = { value = 1, u = 0.5 }')
    text = command("sweep", "a.toml", "x=1,2", "--trials", "1000", "--estimator", "plain")[1]
    assert re.search(r"noise in [\w ]+ endpoint: x = 1; x = 2", text)
