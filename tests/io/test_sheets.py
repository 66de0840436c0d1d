import math

import openpyxl
import pytest

import mcunc
from mcunc.io.paths import text_of
from tests.helpers import refused

SHEET = text_of("budget-sheet")


def evaluate(path):
    result = mcunc.propagate(path, trials=1000)
    return result["Y"].gum, result


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.csv", SHEET, "utf-8-sig"),
        ("a.csv", SHEET.replace(",", ";").replace(".", ",").replace("m2", "m²"), "cp1252"),
        ("a.tsv", SHEET.replace(",", "\t").replace("1.73", "√3").upper(), "utf-16"),
        ("a.csv", SHEET.replace("1.73", "").replace("\n", "\r\n,,,\r\n"), "utf-8"),
        (
            "a.csv",
            SHEET.replace("Source", "Component")
            .replace("Gross value", "Limit")
            .replace("rectangular", ""),
            "utf-8",
        ),
    ],
)
def test_kratzenbergs_table_however_it_is_saved(name, text, encoding, write):
    gum, result = evaluate(write(name, text, encoding))
    assert gum.u == pytest.approx(14.91699, abs=1e-5)
    assert result.warnings == ()
    assert "distribution assumptions only" in repr(result).replace("\n", " ")


def test_the_table_as_the_paper_lays_it_out(write):
    rows = [line.split(",") for line in SHEET.splitlines()[2:-1]]
    text = "symbol;description of the uncertainty;gross value;distribution;divisor;u;v\n"
    text += ";;[W/m2];form;;[W/m2];\n"
    text += "".join(
        f"u{n};{a};{b};{c.replace('rectangular', 'uniforme')};{d};{float(b) / float(d):.2f};∞\n"
        for n, (a, b, c, d) in enumerate(rows)
    )
    gum, result = evaluate(
        write(
            "a.csv",
            text
            + "uc;Combined standard uncertainty;;normal;;14.92;∞\n"
            + "U;Expanded standard uncertainty;;normal;2;29.83;\n",
        )
    )
    assert (gum.u, result["Y"].unit, result.warnings) == (
        pytest.approx(14.91699, abs=1e-5),
        "W/m2",
        (),
    )


def test_a_workbook_with_percentages_sensitivities_and_degrees_of_freedom(write):
    book = openpyxl.Workbook()
    book.active.append(
        [
            "Source",
            "Value",
            "Expanded uncertainty",
            "Distribution",
            "k",
            "Sensitivity",
            "DoF",
            "Type",
        ]
    )
    book.active.append(["=1+1 is text", 200, 0.02, "Normal", 2, 3, "∞", "B"])
    book.active.append(["Repeats", 0, 8, "t", 1, -1, 4, "A"])
    book.active["C2"].number_format, book.active["A2"].data_type = "0%", "s"
    book.save("a.xlsx")
    gum, _ = evaluate("a.xlsx")
    assert (gum.u, gum.u_type_a, gum.dof) == pytest.approx((10, 8, 4 * (10 / 8) ** 4))


def test_a_wrong_total_is_pointed_out(write):
    assert (
        "15.3 differs from the computed 14.917"
        in evaluate(write("a.csv", SHEET.replace("14.92", "15.3")))[1].warnings[0]
    )


def test_the_scenario_that_a_sheet_stands_for(command, as_json):
    assert command("run", "budget-sheet", "--write-scenario", "mine.toml")[0] == 0
    assert as_json("run", "mine.toml")["outputs"] == as_json("run", "budget-sheet")["outputs"]


def test_a_size_without_a_divisor(write):
    gum, _ = evaluate(
        write("a.csv", "Source,Uncertainty,Distribution\na,3,triangular\nb,2,U-shaped")
    )
    assert gum.u == pytest.approx(math.sqrt(9 / 6 + 4 / 2))
    with refused("line 2: a normal source needs its divisor"):
        mcunc.load(write("b.csv", "Source,Uncertainty,Distribution\na,3,normal"))


def test_no_column_of_numbers_is_passed_over_in_silence(write):
    text = "Source,Uncertainty,Divisor,{}\na,6,２,4\n"
    assert evaluate(write("a.csv", text.format("Do F")))[0].dof == 4
    with refused('"Cost" holds numbers'):
        mcunc.load(write("b.csv", text.format("Cost")))


def test_a_subtotal_is_no_source_and_a_rows_own_u_is_checked(write):
    text = "Source,Uncertainty,Distribution,Divisor,Standard uncertainty\nCal,2,normal,2,1\n"
    text += "Temp,1,rectangular,1.73,0.9\nSub-total,,,,1.3\nTotal of the logger,,,,1.1\n"
    gum, result = evaluate(write("a.csv", text))
    assert gum.u == pytest.approx(math.sqrt(4 / 3))
    assert result.warnings[0] == (
        "Line 3 states u = 0.9, but its uncertainty and divisor give 0.577. mcunc uses the "
        "computed value. Check the numbers and formulas in this row."
    )
    assert '"Total of the logger" of 1.1 differs' in result.warnings[1]
    assert '"Sub-total" of 1.3 differs' in result.warnings[2]


def test_a_formula_that_was_never_worked_out_is_no_blank(write):
    book = openpyxl.Workbook()
    book.active.append(["Source", "Limit", "Distribution", "Sensitivity"])
    book.active.append(["a", 1, "rectangular", "=1/2"])
    book.save("a.xlsx")
    with refused('line 2: column "Sensitivity": the cell holds a formula'):
        mcunc.load("a.xlsx")
