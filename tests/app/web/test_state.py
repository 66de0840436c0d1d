"""Nothing that is typed or dropped is lost, and nothing that is shown is stale. In Chromium."""

import json
import math
import os
import random
import re
import tomllib
import zipfile

import pytest
import tomli_w
from playwright.sync_api import expect

import mcunc
from mcunc.app.page import views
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
    press(page, "Yes, use mine instead")
    page.locator(".refusal").get_by_role("button", name="Add an offset to G").click()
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
    press(page, "TOML", "tab")
    page.locator("textarea.toml").fill(toml(page).replace('_on = "offset"', '_on = "W"'))
    expect(page.locator(".answer .refusal")).to_contain_text("do not add W to the irradiance")


def test_a_class_asks_whether_a_source_of_any_name_is_the_calibration(page):
    def u():
        return mcunc.check(scenario(page)).outputs["y"]["u"]

    opened(page, f'equations = ["y = E"]\n{RUN}inputs.E = {{ value = 1000, u = 7 }}')
    field(page, "Name of the source E").fill("Davos")
    expect(field(page, "Uncertainty of E.Davos")).to_have_value("7")
    unfold(page, "Instrument class")
    field(page, "Instrument").select_option("type thermopile pyranometer")
    page.reload()
    expect(page.locator(".refusal")).to_contain_text('Is "Davos" the calibration?')
    expect(page.locator(".quote")).to_have_count(0)
    # Reda (2011), Table 3, in W/m² at k = 1.96. The calibration there is 30, or 20 for a beam.
    others = math.hypot(20, 10, 10, 2, 5, 10, 2) / 1.96
    press(page, "No, count both")
    assert u() == pytest.approx(math.hypot(7, 30 / 1.96, others))
    field(page, "Instrument").select_option("type thermopile pyrheliometer")
    assert u() == pytest.approx(math.hypot(7, math.hypot(20, 5, 15, 5, 10, 1) / 1.96))
    for choice in ("", "type thermopile pyranometer"):
        field(page, "Instrument").select_option(choice)
    press(page, "Yes, use mine instead")
    assert u() == pytest.approx(math.hypot(7, others))
    assert scenario(page)["inputs"]["E"]["traceability"] == "Davos"


def test_a_refusal_speaks_of_the_forms_fields(page):
    opened(page, BUDGET)
    field(page, "How R is stated").select_option("expanded coverage")
    field(page, "Level of R").fill("90")
    press(page, "Use 90%")
    stated = scenario(page)
    assert (stated["inputs"]["R"]["coverage"], stated["run"]) == ("90%", {"trials": 2000})
    field(page, "Limits of H").fill("2, 1")
    expect(page.locator(".refusal").first).to_contain_text('"Limits of H" must be two numbers')


def test_edits_outlive_a_server_that_is_down_and_a_correlation_stays_with_its_source(page):
    opened(page, SUM)
    page.route("**/draft", lambda route: route.abort())
    field(page, "Value of B").fill("21")
    field(page, "Title").fill("Typed offline")
    press(page, "TOML", "tab")
    expect(page.get_by_text("The form has edits that are not in this text yet")).to_be_visible()
    expect(page.locator("textarea.toml")).not_to_be_editable()
    press(page, "Start page", "link")
    expect(page.get_by_role("link", name="Typed offline")).to_be_visible()
    page.unroute("**/draft")
    page.reload()
    press(page, "Typed offline", "link")
    assert scenario(page)["inputs"]["B"]["value"] == 21

    press(page, "Add a source to A")
    page.keyboard.type("cal drift")
    field(page, "Uncertainty of A.cal drift").fill("0.1")
    assert scenario(page)["correlations"][0]["between"] == ["A.cal", "B"]


def test_observations_sizes_and_the_slider_keep_what_was_typed(page):
    opened(page, BUDGET)
    field(page, "How R is stated").select_option("u")
    press(page, "Undo")
    field(page, "Distribution of V").select_option("normal")
    assert "# from the data sheet" in toml(page)
    field(page, "Uncertainty of V").fill("0.02 mV")
    expect(page.locator('[data-source="V"] .figure')).to_have_text("10")  # 20 µV at k = 2
    assert scenario(page)["inputs"]["V"]["expanded"] == "0.02 mV"

    press(page, "Add a source to V")
    field(page, "How V.source 2 is stated").select_option("readings")
    for space in " \u00a0\u202f":
        field(page, "Uncertainty of V.repeatability").fill(
            f"8{space}073.5\n8{space}075.1\n7{space}999.9\n"
        )
        expect(page.locator(".observations")).to_contain_text(
            "3 observations: 8073.5; 8075.1; 7999"
        )
    for unclear in ("1\t8073.5\n2\t8075.1", "1 173.5\n2 175.1\n3 174.0", "8 173.5 8 175.1"):
        field(page, "Uncertainty of V.repeatability").fill(unclear)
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


def stated(state):
    """The scenario that the page should hold in a state of the random sequences."""
    sources = [{"name": "cal", "u": 0.3}, {"name": state["source"], "u": 0.5}]
    instrument = {"instrument": {"class": "A"}} if state["has_class"] else {}
    return {
        "equations": [f"y = A + {state['name']} + C + E"],
        "correlations": [{"between": [f"A.{state['source']}", state["name"]], "r": 0.5}],
        "run": {"trials": 2000},
        "inputs": {
            "A": {"value": 10, "unit": "W/m^2", "sources": sources},
            state["name"]: {"value": state["value"], "unit": "W/m^2", "u": state["u"]},
            "C": {"from": "c.toml"},
            "E": {"value": 100, "unit": "W/m^2", **instrument},
        },
    }


def chained(state):
    return f'equations = ["c = x"]\ninputs.x = {{ value = {state["file"]}, unit = "W/m^2" }}'


def make_edit(page, action, state, number):
    """Make one edit of a kind on the page, and return the state that it should lead to."""
    name = state["name"]
    if action == "value":
        field(page, f"Value of {name}").fill(str(20 + number))
        return state | {"value": 20 + number}
    if action == "size":
        field(page, f"Uncertainty of {name}").fill(str(number))
        return state | {"u": number}
    if action == "source":  # key by key, through the name of the other source
        control = page.locator('[data-input="A"] [aria-label^="Name of"]').last
        control.fill("")
        control.press_sequentially(f"cal {number}")
        return state | {"source": f"cal {number}"}
    if action == "text":
        page.locator("textarea.toml").fill(re.sub(rf"\b{name}\b", f"B{number}", toml(page)))
        return state | {"name": f"B{number}"}
    if action == "slide":
        field(page, f"Slide {name}").press("ArrowRight")
        return state | {"value": float(field(page, f"Slide {name}").input_value())}
    if action == "class":
        card = page.get_by_role("region", name="Input E")
        card.locator("details").evaluate("part => (part.open = true)")
        choice = "" if state["has_class"] else "class A"
        card.get_by_label("Instrument", exact=True).select_option(choice)
        return state | {"has_class": bool(choice)}
    with page.expect_request("**/task"):
        drop(page, "c.toml", chained(state := state | {"file": 100 * number}))
    return state


def test_the_form_the_text_and_the_answer_agree_after_any_sequence(page, write):
    """The oracle is a list of states, and a place in it that Undo and Redo move."""
    first = {"name": "B", "value": 20, "u": 0.4, "source": "drift", "has_class": False, "file": 0}
    page.locator("input[type=file]").set_input_files(
        [write("b.toml", tomli_w.dumps(stated(first))), write("c.toml", chained(first))]
    )
    answered(page)
    field(page, "Slide").select_option("B")
    chance, states, place = random.Random(int(os.environ.get("MCUNC_PAGE_SEED", 1))), [first], 0
    # Each kind of edit comes once, so no two edits can merge into one step of undo.
    edits = ["value", "size", "source", "text", "slide", "class", "drop"]
    moves = ["Undo"] * 4 + ["Redo"] * 2 + ["reload"] * 2
    actions = [*chance.sample(edits + moves, len(edits + moves)), "reload", *["Undo"] * 7]
    for number, action in enumerate(actions, 1):
        page.evaluate("void (performance.now = () => 0)")  # No pause then splits a typed name.
        is_text = action == "text" or (
            action in (*moves, "slide", "drop") and chance.random() < 0.5
        )
        press(page, "TOML" if is_text else "Form", "tab")
        if action in edits:
            states = [*states[: place + 1], make_edit(page, action, states[place], number)]
            place += 1
        elif action == "reload":
            page.reload()
        elif 0 <= (wanted := place + (1 if action == "Redo" else -1)) < len(states):
            press(page, action)
            place = wanted
        else:
            expect(page.get_by_role("button", name=action)).to_be_disabled()
        state = states[place]
        assert scenario(page) == stated(state), actions[:number]
        assert float(field(page, f"Value of {state['name']}").input_value()) == state["value"]
        expect(field(page, f"Uncertainty of {state['name']}")).to_have_value(str(state["u"]))
        expect(field(page, "Slide")).to_have_value(state["name"])
        write("c.toml", chained(state))
        (output,) = views.overview(mcunc.propagate(stated(state)))["outputs"]
        assert answered(page).endswith(output["quote"]["text"]), actions[:number]


def test_a_study_goes_on_through_typing_and_a_reload_and_belongs_to_its_budget(page, served):
    def start_without_reply(route):
        if "run" not in route.request.post_data_json:
            return route.continue_()
        return served.post("task", **route.request.post_data_json).close()

    opened(page, SUM)
    study = page.locator(".study:visible")
    page.route("**/task", start_without_reply)
    with page.expect_request(lambda request: '"run":' in (request.post_data or "")):
        press(page, "Sweep", "tab")
    field(page, "Value of B").fill("21")
    expect(study.locator(".status")).to_contain_text("This run goes on without that change")
    page.unroute("**/task")
    page.reload()
    expect(study.locator(".stale .conclusions")).to_contain_text("A = 2 to 18")
    press(page, "Undo")
    expect(study.locator(".stale")).to_have_count(0)

    field(page, "Input").select_option("B")
    field(page, "Equation").fill("y = A + Q")
    press(page, "Rename B to Q")
    expect(field(page, "Input")).to_have_value("Q")
    page.route("**/runs/*", lambda route: route.fulfill(body=""))  # as after a restart
    page.reload()
    expect(study.locator(".status")).to_contain_text("no longer held")
    expect(field(page, "Input")).to_have_value("Q")
    page.unroute("**/runs/*")


def test_a_sheet_keeps_its_percentages_and_warnings_and_no_drop_loses_it(page, write):
    sheet = "Symbol;Value;Unit;Uncertainty;Distribution;Divisor;Standard uncertainty\n"
    sheet += "R;100;ohm;0,5%;normal;2;0,9"
    drop(page, "s.csv", sheet)
    field(page, "Equation").fill("y = 2*R")
    expect(page.locator(".quote")).to_contain_text("200.0")
    warning = page.locator(".headline .warning li").first.inner_text().split()[-3:]
    press(page, "Download", "tab")
    assert '"0.5%"' in download(page, "Scenario").read_text("utf-8")
    assert '"0.5%"' in json.loads(download(page, "JSON").read_text("utf-8"))["scenario"]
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


def test_a_site_that_is_typed_does_not_merge_the_files_of_two_stations(page, shared):
    paths = [shared / "stations" / name for name in ("dra24048.dat", "tbl17005.dat")]
    page.locator("input[type=file]").set_input_files(paths)
    field(page, "Class of the radiometers").select_option("A")
    field(page, "Site").fill("36.62, -116.02")
    press(page, "Run")
    expect(page.locator(".outcome > .status")).to_contain_text("gave no result")
    expect(page.locator(".refusal")).to_contain_text("different sites")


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
