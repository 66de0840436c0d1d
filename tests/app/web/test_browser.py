"""The main paths, in Chromium, by the names that a reader or a screen reader sees."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect

from tests.app.web.served import of_the_page
from validation import synthetic

pytestmark = of_the_page
NASTY = '<img src=x onerror="document.title=1"><b>A&B</b>'
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
}"""
UNLABELLED = """[...document.querySelectorAll("input, select, textarea, button")]
  .filter((own) => own.checkVisibility() && !own.labels?.length && !own.ariaLabel)
  .filter((own) => !(own.matches("button") && own.textContent)).map((own) => own.outerHTML)"""
POWER = """equations = ["P = V^2/R"]
inputs.V = { value = 10, unit = "V" }
inputs.R = { value = 100, unit = "ohm", sources = [{ name = "drift", u = 0.3 }] }
outputs.P = { unit = "W", limits = [0.99, 1.01] }
correlations = [{ between = ["V", "R.drift"], r = 1 }]
"""
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


def field(page, label):
    return page.get_by_label(label, exact=True)


def press(page, name, role="button"):
    page.get_by_role(role, name=name).first.click()


def unfold(page, title):
    page.locator("summary", has_text=title).click()


def drop(page, name, text):
    page.get_by_role("heading", level=1).wait_for(state="attached")
    page.evaluate(DROP, [name, text])


def answered(page):
    """What is to be quoted."""
    expect(page.locator(".answer")).to_have_attribute("data-state", "answered")
    return page.locator(".quote").inner_text()


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("button", name=name, exact=True).click()
    started.value.save_as(started.value.suggested_filename)
    return Path(started.value.suggested_filename)


def its_command(page):
    program, *words = shlex.split(page.locator(".command code:visible").inner_text())
    assert program == "mcunc"
    return words


def is_pleasant(page):
    assert page.evaluate(UNLABELLED) == []
    for width in (768, 1024, 1366):
        page.set_viewport_size({"width": width, "height": 768})
        assert page.evaluate(OVERFLOW) == 0, width


def test_an_example_is_edited_until_its_verdict_changes_and_taken_away(page, command):
    press(page, "A pyranometer's reading")
    assert answered(page) == "G: 674 to 731 W/m²"
    expect(page.locator(".verdict")).to_contain_text("dividing by R skews G")
    field(page, "Uncertainty of R").fill("1%")
    # By hand: the contributions are 0.59, 1.66, 0.37 and 3.58 W/m², so U = 1.96 × 4.005.
    expect(page.locator(".quote")).to_have_text(re.compile(r"693\.\d to 709\.\d"))
    field(page, "Uncertainty of Rnet").fill("2%")
    expect(page.locator(".quote")).to_have_text(re.compile(r"694\.\d to 708\.\d"))
    unfold(page, "Settings")
    field(page, "Significant digits of u").fill("1")
    expect(page.locator(".verdict")).to_contain_text("G is validated to one significant digit")
    assert answered(page) == "G = (701 ± 7) W/m²"
    expect(page.locator('[data-source="R"] .figure')).to_have_text(f"{0.074 / 1.96:.4g}")
    is_pleasant(page)

    press(page, "Download", "tab")
    assert "# the responsivity" in download(page, "Scenario").read_text(encoding="utf-8")
    ours = {name: download(page, name) for name in ("JSON", "CSV", "netCDF", "Report")}
    outs = [f"--out=theirs{path.suffix}" for path in ours.values()]
    assert command(*its_command(page), *outs)[0] == 0
    # Only the command has read a file, and its report names that file.
    of_the_file = r"(?s)<dt>(Evaluated from|pyranometer.toml)</dt>.*?</dd>|\s"
    reports = (path.read_text("utf-8") for path in (ours["Report"], Path("theirs.html")))
    assert len({re.sub(of_the_file, "", report) for report in reports}) == 1
    for name in ("JSON", "CSV"):
        assert ours[name].read_bytes() == Path(f"theirs{ours[name].suffix}").read_bytes(), name
    xr.testing.assert_equal(xr.load_dataset(ours["netCDF"]), xr.load_dataset("theirs.nc"))


def test_a_budget_is_typed_by_keyboard_and_nothing_is_lost(page):
    page.get_by_role("button", name="New budget").press("Enter")
    expect(field(page, "Equation")).to_be_focused()
    page.keyboard.type("P = V^2/R")
    expect(field(page, "Value of R")).to_be_visible()
    for keys in ("10", "V", "", "meter", "", "", "0.01"):
        page.keyboard.press("Tab")
        page.keyboard.type(keys)
    field(page, "Value of R").fill("5 0")
    expect(field(page, "Value of R")).to_have_attribute("aria-invalid", "true")
    page.reload()
    expect(field(page, "Value of R")).to_have_value("5 0")
    field(page, "Value of R").fill("50")
    field(page, "Unit of R").fill("ohm")
    field(page, "Unit of the result P").fill("W")
    expect(page.locator(".quote")).to_have_text("P = (2.0000 ± 0.0078) W")  # 1.96 × 2 × 0.1 % × 2

    press(page, "TOML", "tab")
    toml = page.locator("textarea.toml")
    text = toml.input_value().replace("value = 50", "value = 25  # cold")
    toml.fill(text + "[broken")
    expect(page.locator(".answer .refusal")).to_contain_text("TOML")
    page.reload()
    press(page, "TOML", "tab")
    expect(toml).to_have_value(text + "[broken")
    toml.fill(text)
    press(page, "Form", "tab")
    expect(field(page, "Value of R")).to_have_value("25")
    field(page, "Title").fill(NASTY)
    field(page, "Name of the source V.meter").fill(NASTY)
    expect(page.locator(".shares")).to_contain_text(NASTY)
    assert answered(page) == "P = (4.000 ± 0.016) W"
    assert "value = 25  # cold" in toml.input_value()
    press(page, "Start page", "link")
    expect(page.get_by_role("link", name=NASTY)).to_be_visible()
    assert page.locator("main img, main b").count() == 0


def test_a_second_tab_follows_the_first(page):
    press(page, "A pyranometer's reading")
    answered(page)
    other = page.context.new_page()
    other.goto(page.url)
    field(other, "Value of R").fill("8.8")
    page.bring_to_front()
    expect(field(page, "Value of R")).to_have_value("8.8")
    other.close()


def test_a_late_answer_never_replaces_a_newer_one(page):
    press(page, "A pyranometer's reading")
    answered(page)
    held = []
    page.route("**/task", lambda route: held.append(route), times=1)
    with page.expect_request("**/task") as older:
        field(page, "Value of V").fill("1000")
    # The page hangs up on the older task, so its answer can never arrive.
    with page.expect_event("requestfailed", lambda request: request == older.value):
        field(page, "Value of V").fill("9000")
    expect(page.locator(".quote")).to_have_text(re.compile(r"G: 118\d to 128\d"))
    assert len(held) == 1


def test_the_zenith_slides_and_each_study_is_a_click(page, as_json):
    press(page, "The beam at low sun")
    unfold(page, "Settings")
    field(page, "Trials").fill("2e4")
    before = answered(page)
    field(page, "Slide Z").press("Home")
    expect(field(page, "Value of Z")).to_have_value("0")
    press(page, "Back to 80")
    expect(field(page, "Value of Z")).to_have_value("80")
    assert answered(page) == before
    for tab, words in (("Sweep", "Z = "), ("Shapes", "distribution"), ("Target", "Z")):
        press(page, tab, "tab")
        expect(page.locator(".study:visible .conclusions")).to_contain_text(words)
    expect(page.locator(".study:visible img").first).to_be_visible()
    download(page, "Scenario")
    assert json.loads(download(page, "JSON").read_text("utf-8")) == as_json(*its_command(page))
    field(page, "Expanded uncertainty to reach").fill("0,5")
    expect(page.locator(".study:visible .stale")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator(".study:visible .problem")).to_contain_text("write decimals with a point")


def test_a_dropped_sheet_is_shown_row_by_row(page):
    rows = [
        "Our reference cell;;;;",
        "Source;Limit;Distribution;Divisor;Standard uncertainty",
        "Calibration;6;normal;2;3",
        "<b>Drift</b>;6,928;rectangular;1,732;2",
    ]
    drop(page, "lab budget.csv", "\r\n".join(rows))
    answered(page)
    lines = page.locator("table.sheet tbody")
    expect(lines.nth(0)).to_contain_text("only in the report's heading")
    expect(lines.nth(2)).to_contain_text("u = 3")
    expect(lines.nth(3)).to_contain_text("<b>Drift</b>")
    expect(page.locator("tbody.doubted")).to_have_text(re.compile("^4<b>Drift"))
    is_pleasant(page)
    drop(page, "lab budget.csv", "\n".join(rows).removesuffix("2") + "4")
    expect(page.locator("table.sheet")).to_be_visible()
    expect(page.locator("tbody.doubted")).to_have_count(0)
    quoted = answered(page)
    press(page, "Edit it as a budget")
    expect(page.get_by_role("tab", name="TOML")).to_be_visible()
    assert answered(page) == quoted


def test_a_stations_file_is_asked_about_run_and_zoomed_to_a_day(page, command, write):
    sky = synthetic.clear_sky("2024-06-29", days=4, minutes=2)[["ghi", "dni", "dhi"]].round(1)
    text = sky.tz_localize(None).to_csv(index_label="time")
    drop(page, "roof.csv", text)
    expect(page.locator(".refusal")).to_contain_text("time zone")
    field(page, "Class of the radiometers").select_option("A")
    field(page, "Site").fill("39.74, -105.18, 1829")
    field(page, "Moment that a stamp marks").select_option("end")
    field(page, "Time zone of the stamps").fill("UTC-07:00")
    field(page, "Time zone of the stamps").press("Tab")
    expect(page.locator(".detected")).to_contain_text("UTC-07:00")

    unfold(page, "Monte Carlo")
    field(page, "Trials").fill("1e6")
    press(page, "Run")
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Cancel")
    expect(page.locator(".outcome > .status")).to_contain_text("Cancelled.")
    field(page, "Trials").fill("1000")
    press(page, "Run")
    total = page.locator(".conclusions tbody tr").first.locator("td").nth(1).inner_text()
    assert float(total) == pytest.approx(sky.ghi.sum() / 30_000, abs=0.06)

    expect(page.locator(".records figcaption")).to_contain_text("2,880 records")
    chart = page.locator(".records svg")
    chart.click(position={"x": 0.65 * chart.bounding_box()["width"], "y": 50})
    expect(page.locator(".records figcaption").first).to_contain_text("2024-07-01 (UTC-07:00): 720")
    unfold(page, "These records as a table")
    press(page, "Show all 720 rows")
    noon = page.locator(".records tr", has_text="11:59:00").locator("td").all_inner_texts()
    low, high = map(float, noon[2].split(" to "))
    assert low < float(noon[1]) == pytest.approx(sky.ghi["2024-07-01 12:00"], abs=0.5)
    assert float(noon[1]) < high < 1.05 * float(noon[1])
    is_pleasant(page)

    press(page, "Download", "tab")
    write("roof.csv", text)
    assert command(*its_command(page), "--out", "theirs.csv")[0] == 0
    records, theirs = pd.read_csv(download(page, "CSV")), pd.read_csv("theirs.csv")
    pd.testing.assert_frame_equal(records[theirs.columns], theirs)
    totals = pd.read_csv(download(page, "CSV of the totals"))
    summed = records.GHI[records.GHI_summed].sum() / 30_000
    assert totals.query("output == 'GHI' and period == 'all'").value.item() == pytest.approx(
        summed, rel=1e-12
    )
    assert not records.GHI_summed.all()


def test_the_form_states_a_class_an_unknown_and_data_as_a_file_would(page, write):
    def scenario():
        expect(page.locator(".answer")).to_have_attribute("data-state", "answered")
        return tomllib.loads(page.locator("textarea.toml").input_value())

    press(page, "New budget")
    field(page, "Equation").fill("V = S*G + c*G^2")
    for name, value in {"S": 8, "c": 0.001, "G": 400}.items():
        field(page, f"Value of {name}").fill(str(value))
    unfold(page, "Unknowns")
    field(page, "Input to solve for").select_option("G")
    press(page, "Solve for it")
    field(page, "Value of V").fill("4250")  # 8 × 500 + 250, where the slope is 9
    field(page, "Uncertainty of V").fill("27")
    press(page, "Add a source to V")
    field(page, "Distribution of V.source 2").select_option("rectangular")
    field(page, "Uncertainty of V.source 2").fill(str(36 * 3**0.5))
    expect(page.locator(".answer")).to_contain_text("(500.0 ± 9.8)")  # u = 45/9
    unfold(page, "Correlations")
    press(page, "Add a correlation")
    field(page, "Between").select_option("V")
    field(page, "and").select_option("V.source 2")
    field(page, "r, from −1 to 1").fill("-0.5")
    expect(page.locator(".answer")).to_contain_text("(500.0 ± 7.1)")  # u = √(9 + 16 − 12)
    assert scenario()["unknowns"] == {"G": {"near": 400}}

    press(page, "Start page", "link")
    press(page, "New budget")
    field(page, "Equation").fill("G = E")
    field(page, "Unit of E").fill("W/m^2")
    unfold(page, "Data and totals")
    rows = "time,GHI\n2024-06-20 12:00,600\n2024-06-20 13:00,400\n2024-06-20 14:00,200"
    with page.expect_file_chooser() as chooser:
        press(page, "Choose data files")
    chooser.value.set_files(write("noon.csv", rows))
    field(page, "Column of E").fill("GHI")
    expect(field(page, "Time zone of the stamps")).to_have_attribute("aria-invalid", "true")
    field(page, "Time zone of the stamps").fill("UTC")
    field(page, "Uncertainty of E").fill("5")
    press(page, "More of E")
    field(page, "One error lasts").select_option("decay")
    field(page, "Its time constant").fill("2 h")
    unfold(page, "Instrument class")
    field(page, "Instrument").select_option("class B")
    press(page, "No, count both")
    field(page, "Equations on totals").fill("level = mean(G)")
    expect(page.locator(".conclusions tr", has_text="level")).to_contain_text("400")
    expect(page.locator(".preset", has_text="calibration")).to_be_visible()
    assert scenario()["inputs"]["E"] == {
        **{"unit": "W/m^2", "column": "GHI", "u": 5},
        **{"effect": {"decay": "2 h"}, "instrument": {"class": "B", "calibration": "default"}},
    }
    is_pleasant(page)


def test_a_row_means_what_was_chosen_and_forgets_nothing(page):
    def row():
        return [
            field(page, label).input_value() for label in ("How V is stated", "Uncertainty of V")
        ]

    def choose(label, *options):
        for option in options:
            field(page, label).select_option(option)

    drop(page, "p.toml", POWER)
    field(page, "Uncertainty of V").fill("±0.2")
    field(page, "Distribution of V").press_sequentially("tri")
    expect(field(page, "Distribution of V")).to_have_value("triangular")
    choose("Distribution of V", "normal", "lognormal", "exponential", "rectangular")
    assert row() == ["half_width", "0.2"]
    choose("How V is stated", "limits")
    field(page, "Uncertainty of V").fill("0,2")
    expect(page.locator('[data-source="V"]')).to_contain_text("write decimals with a point")
    choose("Distribution of V", "normal")
    choose("How V is stated", "expanded k")
    field(page, "k of V").fill("4")
    choose("How V is stated", "u", "readings", "expanded k")
    assert row() == ["expanded k", "0.2"]

    field(page, "Equation").fill("P = V^2/Rs")
    press(page, "Rename R to Rs")
    # With r = 1 the relative u is 2 × 0.5 % − 0.3 %. With no drift it is 1 %.
    expect(page.locator(".quote")).to_have_text(re.compile(r"1.000 ± 0.014|0.986 to 1.014"))
    press(page, "Remove the source Rs.drift")
    expect(page.locator(".quote")).to_have_text(re.compile(r"1.000 ± 0.020|0.98\d to 1.02\d"))
    expect(page.locator(".conformance")).to_contain_text("0.99 to 1.01 W with a probability of 68")
    expect(page.locator(".headline")).to_contain_text("No uncertainty is given for Rs")


def test_a_suspect_day_is_looked_at_left_out_and_filled(page):
    press(page, "A station's month")
    press(page, "Run")
    field(page, "Go to a suspect day").select_option(index=1)
    expect(page.locator(".records .warning")).to_contain_text("tracker")
    date = field(page, "Go to a day").input_value()
    again = page.get_by_role("button", name="Run again without the suspect")
    expect(again).to_have_count(0)  # the faulty values are gaps already
    unfold(page, "Totals, gaps")
    page.locator('select:has(option[value="warn"])').select_option("warn")
    press(page, "Run")
    again.click()
    expect(page.locator(".conclusions")).to_contain_text("no suspect day")
    assert field(page, "Dates to leave out").input_value().split() == [f"DNI={date}", f"DHI={date}"]
    field(page, "Records of").select_option("DNI")
    field(page, "Go to a day").fill(date)
    expect(page.locator(".records .legend")).to_contain_text("Filled")


def logger_file(frame):
    return frame.tz_localize(None).to_csv(index_label="time")


def form_is(page, state):
    expect(page.locator(".station")).to_have_attribute("data-state", state)


def enter(page, label, text):
    field(page, label).fill(text)
    field(page, label).blur()


def test_a_wrong_clock_unit_and_column_are_each_corrected_by_a_button(page):
    sky = synthetic.clear_sky("2024-06-29", days=1, minutes=20)[["ghi", "dni", "dhi"]]
    sky = sky.rename(columns={"ghi": "dhi", "dhi": "ghi"})
    drop(page, "roof.csv", logger_file(sky))
    enter(page, "Site", "39.74 -105.18")
    unfold(page, "Monte Carlo")
    enter(page, "Coverage probability", "950")
    # A wrong entry does not keep the questions about the file for a second round.
    expect(page.locator(".refusal li")).to_have_count(4)
    for label in ("Class of the radiometers", "Time zone of the stamps", "Coverage probability"):
        expect(field(page, label)).to_have_attribute("aria-invalid", re.compile("true|false"))
    enter(page, "Coverage probability", "")
    field(page, "Moment that a stamp marks").select_option("end")
    press(page, "Class of the radiometers: B")
    enter(page, "Time zone of the stamps", "UTC")
    expect(page.locator(".refusal")).to_contain_text("about 7 h early")
    assert "--" not in page.locator("main").inner_text()
    press(page, "Time zone of the stamps: UTC-07:00")
    press(page, "GHI column: dhi, DHI column: ghi")
    form_is(page, "ready")
    press(page, "Undo")
    for label in ("GHI column", "DHI column"):
        expect(field(page, label)).to_have_value("")

    drop(page, "kilo.csv", logger_file(sky[["dhi"]].rename(columns={"dhi": "ghi"}) / 1000))
    press(page, "Remove roof.csv")
    press(page, "Units of columns: ghi=kW/m2")
    form_is(page, "ready")
    expect(page.locator(".detected")).to_contain_text(f"{sky.dhi.max():.6g}")


def test_a_file_is_known_by_its_content_and_undo_brings_it_back(page):
    sky = synthetic.clear_sky("2024-06-29", days=2, minutes=60)[["ghi"]].round(1)
    first, second, names = logger_file(sky[:24]), logger_file(sky[24:]), page.locator(".files code")
    drop(page, "a.csv", first)
    expect(names).to_have_text(["a.csv"])
    for name, text, words in [
        ("copy.csv", first, "same content as a.csv"),
        (
            "README.txt",
            "From 2024-06-29 to 2024-06-30.\nAnn, phone 555 1234",
            "no table of numbers",
        ),
        ("b.csv", "", "b.csv: is empty"),
    ]:
        drop(page, name, text)
        expect(page.get_by_role("alert")).to_contain_text(words)
        expect(names).to_have_text(["a.csv"])
    drop(page, "a.csv", second)
    press(page, "Remove a.csv")
    expect(page).to_have_title("a (2).csv – mcunc")
    page.reload()
    for expected in (["a.csv", "a (2).csv"], ["a.csv"]):
        press(page, "Undo")
        expect(names).to_have_text(expected)
    expect(page.locator(".layout pre")).to_contain_text("2024-06-29 01:00")


def test_the_heading_and_the_columns_of_a_table_are_pointed_at(page):
    drop(page, "s.csv", "Posten;Zahl;Faktor\nNetz;1,5;2\nRest;2,0;2")
    field(page, "Use of column B").select_option("u")
    press(page, "Column C: sensitivity")
    expect(page.locator(".quote")).to_contain_text("± 9.8")  # 1.96 × √(3² + 4²)

    rows = "".join(f"2024-06-20T{hour}:00Z;{hour};500\n" for hour in range(10, 14))
    drop(page, "log.dat", f"Zeit;K1;K2\nchecked;by;Ann\n{rows}")
    form_is(page, "asking")  # until then, the sheet and its buttons are still shown
    press(page, "Line 1 is the heading")
    field(page, "Column 3: K2").select_option("GHI")
    expect(field(page, "GHI column")).to_have_value("K2")
    expect(page.locator(".refusal")).not_to_contain_text("no irradiance")


def test_a_corrected_sheet_keeps_the_equation_and_undo_brings_the_earlier_file_back(page):
    def sheet(u):
        heading = "Budget of the current\nSymbol,Value,Standard uncertainty,Contribution"
        return f"{heading}\nV,10,{u},0.15\nR,2,0.08,0.2"

    def quote_is(text):
        expect(page.locator(".quote")).to_have_text(re.compile(text))

    drop(page, "s.csv", sheet(0.3))
    field(page, "Equation").fill("I = V/2 + 2.5*(R - 2)")
    quote_is("± 0.49")  # 1.96 × √(0.15² + 0.2²)
    press(page, "Edit it as a budget")
    expect(page.get_by_role("tab", name="TOML")).to_be_visible()
    drop(page, "s.csv", sheet(0.42))
    quote_is("± 0.57")  # 1.96 × √(0.21² + 0.2²)
    expect(page.locator("tbody.doubted")).to_contain_text("0.21")
    press(page, "Undo")
    quote_is("± 0.49")
    for _ in range(2):
        press(page, "Start page", "link")
        expect(page.get_by_role("heading", name="Go on with")).to_be_visible()
        drop(page, "other.csv", sheet(0.3).replace("current", "shunt"))
        expect(field(page, "Equation")).to_have_value("")
        expect(page.locator(".answer")).to_have_attribute("data-state", re.compile("answered"))
    press(page, "Start page", "link")
    expect(page.get_by_role("link", name="Budget of the shunt")).to_have_count(1)


def test_a_warning_about_the_form_is_in_view_after_a_run(page):
    press(page, "A station's month")
    unfold(page, "Monte Carlo")
    enter(page, "Trials", "200")
    press(page, "Run")
    form_is(page, "answered")
    unfold(page, "The GHI radiometer")
    enter(page, "GHI date of calibration", "2032-01-01")
    expect(page.locator(".detected .warning", has_text="2032")).to_be_visible()
