"""Nothing that is typed or dropped is lost, and nothing that is shown is stale. In Chromium."""

import json
import math
import random
import re
import tomllib
import zipfile

import pytest
from playwright.sync_api import expect

import mcunc
from tests.app.web.served import of_the_page
from tests.app.web.test_browser import answered, download, drop, field, its_command, press, unfold
from validation import synthetic

pytestmark = of_the_page
RUN = "run = { trials = 2000 }\n"
BUDGET = f"""equations = ["G = V/R", "H = 0.5*G"]
{RUN}[inputs.V]
value = 8073.5
unit = "uV"
half_width = 10  # from the data sheet
distribution = "rectangular"
[inputs.R]
value = 8.0735
unit = "uV/(W/m^2)"
expanded = "2.76%"
k = 2
"""
SUM = f"""equations = ["y = A + B"]
correlations = [{{ between = ["A.cal", "B"], r = 0.5 }}]
{RUN}inputs.A = {{ value = 10, sources = [{{ name = "cal", u = 0.3 }}] }}
inputs.B = {{ value = 20, u = 0.4 }}
"""


def opened(page, text):
    drop(page, "b.toml", text)
    answered(page)


def toml(page, state="answered"):
    expect(page.locator(".answer")).to_have_attribute("data-state", state)
    return page.locator("textarea.toml").input_value()


def scenario(page):
    return tomllib.loads(toml(page))


def test_a_class_counts_once_and_leaves_nothing_behind(page):
    opened(page, BUDGET.replace("V/R", "(V - c*W)/R") + '[inputs.W]\nvalue = 0\nunit = "W/m^2"\n'
           '[inputs.c]\nvalue = 0.6\nunit = "uV/(W/m^2)"\n')  # fmt: skip
    before, card = scenario(page), page.get_by_role("region", name="Input R")
    card.locator("summary").click()
    instrument = card.get_by_label("Instrument", exact=True)
    instrument.select_option("class A")
    expect(field(page, "Offsets go on").locator("option")).to_have_text(["this input"])
    press(page, "Add an offset to G")
    expect(page.locator(".answer .refusal")).to_contain_text('name your source "calibration"')
    field(page, "Name of the source R").fill("calibration")
    assert scenario(page)["equations"] == ["G = (V - c*W)/R + offset", "H = 0.5*G"]
    # In W/m², G has 13.8 from the certificate, and the limits 8, 5, 5, 10, 10, 10, 2 and 1.24.
    u = math.sqrt(13.8**2 + sum(x**2 for x in (8, 5, 5, 10, 10, 10, 2, 10 / 8.0735)) / 3)
    assert mcunc.check(scenario(page)).outputs["H"]["u"] == pytest.approx(u / 2)

    unfold(page, "Correlations")
    press(page, "Add a correlation")
    toml(page, "refused")
    field(page, "and").select_option("offset.zero offset")
    field(page, "r, from −1 to 1").fill("0.2")
    press(page, "Leave out R.spectral")
    for choice in ("class B", "type thermopile pyranometer"):
        instrument.select_option(choice)
        assert scenario(page)["inputs"]["R"]["instrument"]["drop"] == ["spectral"]
    instrument.select_option("")
    before["inputs"]["R"]["name"] = "calibration"
    assert scenario(page) == before
    instrument.select_option("class A")
    press(page, "Add an offset to G")
    assert scenario(page)["inputs"]["R"]["instrument"]["offsets_on"] == "offset"


def test_edits_outlive_a_server_that_is_down_and_a_correlation_stays_with_its_source(page):
    opened(page, SUM)
    page.route("**/draft", lambda route: route.abort())
    field(page, "Value of B").fill("21")
    press(page, "TOML", "tab")
    expect(page.get_by_text("The form has edits that are not in this text yet")).to_be_visible()
    expect(page.locator("textarea.toml")).not_to_be_editable()
    page.unroute("**/draft")
    page.reload()
    assert scenario(page)["inputs"]["B"]["value"] == 21

    press(page, "Add a source to A")
    page.keyboard.type("cal drift")
    field(page, "Size of A.source 2").or_(field(page, "Size of A.cal drift")).fill("0.1")
    assert scenario(page)["correlations"][0]["between"] == ["A.cal", "B"]


def test_observations_sizes_and_the_slider_keep_what_was_typed(page):
    opened(page, BUDGET)
    field(page, "How R is stated").select_option("u")
    press(page, "Undo")
    field(page, "Shape of V").select_option("normal")
    assert "# from the data sheet" in toml(page)
    field(page, "Size of V").fill("0.02 mV")
    press(page, "Use 20")
    assert scenario(page)["inputs"]["V"]["expanded"] == 20

    press(page, "Add a source to V")
    field(page, "How V.source 2 is stated").select_option("readings")
    for space in " \u00a0\u202f":
        field(page, "Size of V.repeatability").fill(
            f"8{space}073.5\n8{space}075.1\n7{space}999.9\n"
        )
        expect(page.locator(".observations")).to_contain_text(
            "3 observations: 8073.5; 8075.1; 7999"
        )
    for unclear in ("1\t8073.5\n2\t8075.1", "1 173.5\n2 175.1\n3 174.0", "8 173.5 8 175.1"):
        field(page, "Size of V.repeatability").fill(unclear)
        toml(page, "refused")
        expect(page.locator(".answer .refusal")).to_contain_text("one number on each line")
    press(page, "Remove the source V.repeatability")
    assert scenario(page)["inputs"]["V"]["value"] == 8073.5

    for key in ("ArrowRight", "ArrowLeft"):
        field(page, "Slide V").press(key)
    expect(field(page, "Value of V")).to_have_value("8073.5")
    field(page, "Slide V").press("End")
    page.reload()
    press(page, "Back to 8073.5")
    field(page, "Value of R").fill("8 + 0.0735")
    assert scenario(page)["inputs"]["V"]["value"] == 8073.5
    expect(field(page, "Slide").locator("option")).to_have_text(["V"])


def test_a_draft_of_the_first_release_opens_with_the_edits_of_its_form(page):
    document = tomllib.loads(SUM)
    document["inputs"]["B"]["value"] = 25
    aside = {'["inputs","B"]': {"way": "u", "k": 3}}
    draft = {"id": "0123456789abcdef", "kind": "budget", "name": "budget.toml", "text": SUM}
    draft |= {"document": document, "aside": aside, "isOwn": True, "changed": 1, "title": "Old"}
    page.evaluate(
        "text => localStorage.setItem('mcunc 1 0123456789abcdef', text)", json.dumps(draft)
    )
    page.reload()
    press(page, "Old", "link")
    assert scenario(page) == document
    field(page, "How B is stated").select_option("expanded k")
    expect(field(page, "k of B")).to_have_value("3")


def test_the_form_the_text_and_the_answer_agree_after_any_sequence(page):
    """The oracle is a list of states, each with the value and the u of B, and a place in it."""
    opened(page, SUM)
    chance, states, place = random.Random(1), [(20, 0.4)], 0
    last = None
    for step in range(1, 19):
        value, u = states[place]
        possible = ["value", "size", "text", "reload"]
        possible += ["Undo"] * 2 * (place > 0) + ["Redo"] * 2 * (place < len(states) - 1)
        # Two edits of one field may be one step of undo, depending on the time between them.
        last = action = chance.choice([x for x in possible if x != last or x in ("Undo", "Redo")])
        press(page, "TOML" if action == "text" else "Form", "tab")
        if action == "value":
            field(page, "Value of B").fill(str(value := 20 + step))
        elif action == "size":
            field(page, "Size of B").fill(str(u := step))
        elif action == "text":
            text = toml(page).replace(f"value = {value},", f"value = {(value := 40 + step)},")
            page.locator("textarea.toml").fill(text)
        elif action == "reload":
            page.reload()
        else:
            press(page, action)
            place += 1 if action == "Redo" else -1
        if action in ("value", "size", "text"):
            states, place = [*states[: place + 1], (value, u)], place + 1
        value, u = states[place]
        assert scenario(page)["inputs"]["B"] == {"value": value, "u": u}, (step, action)
        expect(field(page, "Value of B")).to_have_value(str(value))
        expect(field(page, "Size of B")).to_have_value(str(u))
        first, second = map(float, re.findall(r"-?[\d.]+", answered(page).replace("−", "-")))
        if "±" not in answered(page):
            first, second = (first + second) / 2, (second - first) / 2
        expanded = 1.96 * math.sqrt(0.09 + u**2 + 0.3 * u)
        assert first == pytest.approx(10 + value, abs=0.1 * expanded)
        assert second == pytest.approx(expanded, rel=0.1)


def test_a_sheet_keeps_its_percentages_and_warnings_and_no_drop_loses_it(page, write):
    sheet = "Symbol;Value;Unit;Uncertainty;Distribution;Divisor;Standard uncertainty\n"
    sheet += "R;100;ohm;0,5%;normal;2;0,9"
    drop(page, "s.csv", sheet)
    field(page, "Equation").fill("y = 2*R")
    expect(page.locator(".quote")).to_contain_text("200.0")
    warning = page.locator(".headline .warning li").first.inner_text().split()[-3:]
    press(page, "Download", "tab")
    assert '"0.5%"' in download(page, "Scenario").read_text("utf-8")
    with page.expect_file_chooser() as chooser:
        press(page, "Open a corrected file")
    chooser.value.set_files({"name": "s.pdf", "mimeType": "", "buffer": b"%PDF-1.4\n\0\1" * 9})
    expect(page.get_by_role("alert")).to_contain_text("s.pdf")
    press(page, "Edit it as a budget")
    expect(page.get_by_role("tab", name="TOML")).to_be_visible()
    notes = [note for note in scenario(page)["notes"] if note.split()[-3:] == warning]
    assert notes[0].startswith("Of s.csv, before any edit: ")
    drop(page, "s.csv", sheet.replace(";100;", ";300;"))
    expect(page.locator("table.sheet")).to_contain_text("300")


def test_a_station_keeps_each_file_and_a_result_belongs_to_its_form(page):
    def day(date):
        sky = synthetic.clear_sky(date, days=1, minutes=30)[["ghi"]].round(1)
        return sky.tz_localize(None).to_csv(index_label="time")

    def state_is(state):
        expect(page.locator(".station")).to_have_attribute("data-state", state)

    drop(page, "data.csv", day("2024-06-29"))
    press(page, "Class of the radiometers: A")
    drop(page, "data.csv", day("2024-06-30"))
    expect(page.get_by_role("alert")).to_contain_text("data (2).csv")
    field(page, "Moment that a stamp marks").select_option("end")
    field(page, "Time zone of the stamps").fill("CST")
    page.keyboard.press("Tab")
    press(page, "Time zone of the stamps: UTC-06:00")
    expect(page.locator(".detected .warning")).to_contain_text("no site")
    for title in ("Monte Carlo", "Totals, gaps"):
        unfold(page, title)
    for label, wrong in {"Coverage probability": "950", "Totals by": "week"}.items():
        field(page, label).fill(wrong)
    field(page, "Trials").fill("200")
    page.keyboard.press("Tab")
    expect(page.locator('[aria-invalid="true"]')).to_have_count(2)
    field(page, "Coverage probability").fill("")
    field(page, "Totals by").fill("day")

    held = []
    page.keyboard.press("Tab")
    state_is("ready")
    page.route("**/task", lambda route: held.append(route), times=1)
    with page.expect_request("**/task"):
        press(page, "Run")
    page.reload()
    expect(page.locator(".outcome > .status")).to_contain_text("The last run stopped")
    page.unroute("**/task")
    page.route("**/task", lambda route: held.append(route), times=1)
    with page.expect_request("**/task"):
        press(page, "Run")
    field(page, "Trials").fill("300")
    expect(page.locator(".outcome > .status")).to_contain_text("This run goes on")
    held[-1].continue_()
    totals = page.locator(".conclusions tbody tr").first.inner_text()
    assert float(totals.split()[1]) > 12  # both days, where one gives about 8 kWh/m²
    expect(page.locator(".outcome > .stale")).to_be_visible()
    field(page, "Trials").fill("200")
    state_is("answered")
    page.reload()
    state_is("answered")
    assert page.locator(".conclusions tbody tr").first.inner_text() == totals


def test_a_calibration_bounds_and_a_table_of_instruments_need_no_terminal(page, as_json):
    press(page, "A calibration day")
    unfold(page, "Monte Carlo")
    field(page, "Trials").fill("1000")
    press(page, "Run")
    press(page, "Download", "tab")
    file = tomllib.loads(download(page, "Calibration file, for a station").read_text("utf-8"))
    assert "R" in file["outputs"] and len(file["outputs"]) > 1
    ours = json.loads(download(page, "JSON").read_text("utf-8"))
    assert ours["outputs"] == as_json(*its_command(page))["outputs"]

    press(page, "Start page", "link")
    opened(page, f'equations = ["y = x"]\n{RUN}inputs.x = {{ value = 0, u = 1 }}')
    press(page, "Bounds", "tab")
    expect(page.locator(".study:visible")).to_contain_text(re.compile(r"4\.(5|47)"))  # 1/√0.05
    press(page, "Instruments", "tab")
    drop(page, "meters.csv", "serial,x\nA1,7\n../B2,8\n")
    with zipfile.ZipFile(download(page, "A report for each row (zip)")) as reports:
        assert reports.namelist() == ["1-A1.html", "2-.._B2.html"]
