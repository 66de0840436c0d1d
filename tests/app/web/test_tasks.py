"""What dropped files open as, and that the page's figures are the command's."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcunc
from mcunc.app.cli.main import COMMANDS
from mcunc.app.cli.options import Parser
from mcunc.app.page import views
from mcunc.app.page.stations import form_fields
from mcunc.io.paths import shipped
from mcunc.montecarlo.scheduling import RunProgress
from tests.app.web.served import budget, new_draft, of_the_page
from tests.helpers import ROOT

pytestmark = of_the_page
NIST = "version=1.5\nnbVar=1\nvariable0=x;7;3;0.5\nexpression=2*x\n"
SUNCAL = """
- mode: uncertainty
  name: {name}
  functions: [{{name: y, expr: {factor}*x}}]
  inputs:
  - {{name: x, mean: 3, uncerts: [{{name: u(x), dist: normal, std: 0.5}}]}}
"""


def dropped(served, files):
    draft = new_draft()
    for name, content in files.items():
        assert served.upload(draft, name, content).status == 200
    return draft, served.task({"kind": "dropped", "files": list(files)}, "open", draft)["opened"]


def estimate(served, draft, opened):
    said = served.task(budget(opened["text"]), draft=draft)
    assert "answer" in said, said
    return said["answer"]["outputs"][0]["value"]


@pytest.mark.parametrize("name", ["reading.json", "reading.nc"])
def test_a_stored_result_opens_as_its_budget(served, name):
    draft, opened = dropped(served, {name: (ROOT / "tests/format-1" / name).read_bytes()})
    assert estimate(served, draft, opened) == pytest.approx((5083.5 + 0.61 * 174.2) / 7.4)


def test_a_series_saved_elsewhere_opens_with_its_data_or_asks_for_them(served, write):
    table = write("kept/rows.csv", "n,x\n1,2\n2,4\n")
    stated = {"equations": ["y = 3*x"], "inputs": {"x": {"column": "x", "u": 0.1}}}
    result = mcunc.propagate(stated | {"data": {"time": False}}, data=table, trials=200)
    for suffix in ("json", "nc"):
        mcunc.save(result, f"r.{suffix}")
    saved = {path.name: path.read_bytes() for path in (table, Path("r.json"), Path("r.nc"))}
    for names in (["rows.csv", "r.json"], ["r.nc"], ["r.json"]):
        draft, opened = dropped(served, {name: saved[name] for name in names})
        said = served.task(budget(opened["text"]), draft=draft)
        if names == ["r.json"]:
            assert said["problems"][0]["message"] == "rows.csv: no such file"
        else:
            assert float(said["answer"]["document"]["lead"][0]["rows"][0][1]) == 18


def test_a_table_is_a_stations_only_if_it_has_times_or_irradiances(served):
    assert dropped(served, {"a.csv": "Was,Wert\nNetz,1.5\nRest,2"})[1]["kind"] == "file"
    for rows in ("t,ch1\n2024-06-20 12:00,5\n2024-06-20 12:01,6", "n,GHI\n1,5\n2,6"):
        assert dropped(served, {"a.csv": rows})[1]["kind"] == "station"
    served.upload(draft := new_draft(), "a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9)
    said = served.task({"kind": "dropped", "files": ["a.png"]}, "open", draft)
    assert "neither a budget nor" in said["problems"][0]["message"]


def test_other_programs_files_open_by_their_content(served):
    assert estimate(served, *dropped(served, {"config.txt": NIST})) == 6
    project = SUNCAL.format(name="One", factor=2) + SUNCAL.format(name="Two", factor=5)
    draft, opened = dropped(served, {"project.yaml": project})
    assert estimate(served, draft, opened) == 6
    (part,) = opened["origin"]["parts"]
    subject = {"kind": "file", "name": "project.yaml", "sheet": part["sheet"]}
    assert estimate(served, draft, served.task(subject, "open", draft)["opened"]) == 15


def test_a_scenario_is_told_from_the_files_that_it_names_and_follows_them(served):
    link = 'equations = ["R = a"]\ninputs.a = {{ value = {}, u = 0.1 }}'
    own = 'equations = ["y = 2*R"]\ninputs.R.from = "../certificates/R.toml"  # of May'
    draft, opened = dropped(served, {"R.toml": link.format(4), "field.toml": own})
    assert (opened["name"], opened["text"].endswith('"R.toml"  # of May')) == ("field.toml", True)
    assert estimate(served, draft, opened) == 8
    served.upload(draft, "R.toml", link.format(5))
    assert estimate(served, draft, opened) == 10


def test_the_station_form_has_each_flag_of_the_command():
    COMMANDS["station"].build(parser := Parser(add_help=False))
    flags = set(parser._option_string_actions)
    of_the_output = {"--json", "--out", "--write-scenario", "--field", "--verbose"}
    of_the_engine = {"--workers", "--scheduler", "--sampler", "--estimator", "--invalid"}
    offered = {field["flag"] for field in form_fields().values()}
    assert flags - offered == of_the_output | of_the_engine | {"--fill"}  # which is the default


def test_a_stations_command_line_gives_its_result(served, write, as_json):
    name, content = "-roof 1.csv", shipped()["station-month"].read_bytes()
    draft, opened = dropped(served, {name: content})
    options = {"class": "B", "dni_class": "A", "ghi_calibration": "1.5%", "trials": "200"}
    options |= {"exclude": "2024-05-03\n 2024-06-05..2024-06-05\n", "learn": True}
    options |= {"unc_comps": True, "k": "2"}
    subject = opened | {"options": options | {"by": "month, all", "units": "ghi = W/m2"}}
    said = served.task(subject, draft=draft)
    assert "answer" in said, said
    saved = served.task(subject, "save", draft, suffix=".json")["saved"]
    ours = json.load(served.request(f"saved/{saved}"))
    here = write(name, content)
    theirs = as_json(*shlex.split(said["answer"]["command"])[1:])
    assert ours["learned"] and ours["outputs"]["GHI"]["totals"]["all"][0]["filled"]
    assert (ours["outputs"], ours["learned"]) == (theirs["outputs"], theirs["learned"])
    assert mcunc.load(write("ours.json", json.dumps(ours))).data.files == (str(here),)
    assert ours["scenario"] == theirs["scenario"].replace(str(here), name)


def test_an_outline_loses_no_peak_and_a_day_is_the_stations_own():
    ends = pd.date_range("2024-10-25 00:01", periods=4 * 1440, freq="min", tz="Europe/Berlin")
    values = np.full(len(ends), 100.0)
    values[[1234, 4000]] = 900, 3
    stated = {"equations": ["y = x"], "inputs": {"x": {"column": "x", "u": 2}}}
    stated |= {"data": {"stamp": "end"}, "totals": {"timezone": "Europe/Berlin"}}
    result = mcunc.propagate(stated, data=pd.DataFrame({"x": values}, ends))
    outline = views.records_between(result, "y", None)["outline"]
    assert (min(outline["least"]), max(outline["most"])) == (3, 900)
    start = pd.Timestamp("2024-10-27").value / 1e6  # when summer time ends
    day = views.records_between(result, "y", (start, start + 864e5))
    assert day["count"] == len(day["records"]["rows"]) == 25 * 60
    assert day["records"]["rows"][0] == ["100.0", "96.1 to 103.9", "validated"]


def test_a_file_that_cannot_be_used_is_named_and_blocks_no_other(served):
    scenario, readme = (
        'equations = ["y = x"]\ninputs.x = 1',
        "Data of the roof.\nAsk Ann, or Bob.\n",
    )
    day = "time,GHI\n2024-06-20 12:00,5\n2024-06-20 12:01,6"
    opened = dropped(served, {"README.txt": readme, "1.csv": day, "2.csv": day})[1]
    assert (opened["files"], opened["unopened"][0][:10]) == (["1.csv", "2.csv"], "README.txt")
    opened = dropped(served, {"r.html": "<!doctype html>\n<p>A report</p>", "b.toml": scenario})[1]
    assert (opened["name"], opened["unopened"][0][:6]) == ("b.toml", "r.html")
    for content in ("", "[project]\nname = 'x'"):
        served.upload(draft := new_draft(), "p.toml", content)
        said = served.task({"kind": "dropped", "files": ["p.toml"]}, "open", draft)
        assert "is not a scenario" in said["problems"][0]["message"]


def test_a_wrong_contribution_is_named_by_its_line_and_travels_with_the_scenario(served):
    rows = (
        "Source,Uncertainty,Divisor,Sensitivity,Contribution\n"
        "Meter,20,2,0.1,1\nCertificate,0.16,2,-90,-7.2\nTilt,0.1,2,-90,-9\nCombined,,,,11.57"
    )
    draft, opened = dropped(served, {"s.csv": rows})
    warning = 'Line 4 states -9 in the column "Contribution", but the computed contribution is -4.5'
    said = served.task(opened, draft=draft)
    assert said["answer"]["document"]["warnings"][0].startswith(f"{warning}.")
    assert [e["use"] for e in said["ledger"] if e["place"] == "column E"] == ["checked"]
    saved = served.task(opened, "save", draft, suffix=".toml")["saved"]
    notes = tomllib.load(served.request(f"saved/{saved}"))["notes"]
    assert any(warning in note for note in notes)
    assert "--" not in " ".join(notes)


def test_a_calibration_asks_which_column_is_the_signal(served):
    rows = "time,DNI,DHI,Sig_mV\n2024-06-20T12:00Z,900,90,8\n2024-06-20T12:01Z,901,91,8.1"
    draft, opened = dropped(served, {"log.csv": rows})
    subject = opened | {"kind": "calibration", "options": {"site": "40, 0", "stamp": "end"}}
    (problem,) = served.task(subject, "check", draft)["problems"]
    assert "which column holds the signal?" in problem["message"]
    assert problem["question"]["remedies"][0]["answers"] == [[["--signal", "Sig_mV"]]]


def test_two_mistyped_numbers_are_named_at_once(served):
    text = 'equations = ["G = V/R"]\ninputs.V.value = "8073,5"\n'
    text += 'inputs.R = { value = 8, sources = [{ u = 1 }, { u = "2,76 %" }] }'
    paths = [problem["path"] for problem in served.task(budget(text))["problems"]]
    assert paths == [["inputs", "V", "value"], ["inputs", "R", "sources", 1, "u"]]


def test_a_typed_site_does_not_merge_two_stations(served, shared):
    paths = (shared / "stations" / name for name in ("dra24048.dat", "tbl17005.dat"))
    draft, opened = dropped(served, {path.name: path.read_bytes() for path in paths})
    subject = opened | {"options": {"class": "A", "site": "36.62, -116.02"}}
    assert "different sites" in served.task(subject, "check", draft)["problems"][0]["message"]


def test_a_calibration_after_the_records_is_questioned(served):
    subject = {"kind": "station", "files": ["example:station-day"]}
    for date, count in (("2023-06-01", 0), ("2032-06-01", 1)):
        options = {"class": "A", "ghi_calibrated": date, "trials": "200"}
        warnings = served.task(subject | {"options": options})["answer"]["document"]["warnings"]
        assert sum(date in str(warning) for warning in warnings) == count
        assert bool(re.search("ghi.calibrated", str(warnings))) == bool(count)


def test_a_run_outlives_its_request_and_is_gone_once_cancelled(served):
    name = new_draft()
    subject = budget('equations = ["y = 2*x"]\ninputs.x = { value = 3, u = 1 }')
    served.post("task", draft=new_draft(), subject=subject, want="answer", run=name).close()
    for _ in range(2):  # while it runs, and afterwards
        *_, last = map(json.loads, served.request(f"runs/{name}"))
        assert last["answer"]["outputs"][0]["value"] == 6
    assert served.request(f"runs/{name}", "DELETE").status == 200
    assert served.request(f"runs/{name}").read() == b""


def test_the_progress_of_several_outputs_never_goes_back_and_gives_each_its_part():
    stated = {"equations": ["a = x", "b = 2*x"], "outputs": ["a", "b"], "data": {"time": False}}
    stated |= {"inputs": {"x": {"column": "x", "u": 1}}}
    fractions = []
    data = pd.DataFrame({"x": [1.0, 2.0]})
    mcunc.propagate(stated, data=data, trials=200, progress=RunProgress(fractions.append))
    assert fractions == sorted(fractions)
    assert (0.5 in fractions, fractions[0] < 0.5, fractions[-1]) == (True, True, 1)
