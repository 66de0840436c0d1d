"""Synthetic workbooks of each kind: what their cells show, and what they may cost."""

import datetime
import io
import zipfile

import openpyxl
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import mcunc
from mcunc.io.tables.cells import read_cells
from tests.helpers import refused
from tests.io.sheets import read

# The sizes are shown as 1.2% and 0.8%, the sensitivity is merged, and the row C is hidden.
ROWS = [["Source", "Standard uncertainty", "Sensitivity"], ["A", 0.012, 2], ["B", 0.008]]
ROWS += [["C", 0.05, 1], ["Combined", 0.0288]]
ODS_PARTS = {
    "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
    "META-INF/manifest.xml": '<manifest:manifest xmlns:manifest="urn:manifest"/>',
}


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def as_xlsx():
    book = workbook(ROWS)
    book.active["B2"].number_format, book.active["B3"].number_format = "0.0%", "0.00%"
    book.active["B4"].number_format = book.active["B5"].number_format = "0.00%"
    book.active.merge_cells("C2:C3")
    book.active.row_dimensions[4].hidden = True
    return saved(book)


def as_xls():
    sheet = (book := xlwt.Workbook()).add_sheet("Budget", cell_overwrite_ok=True)
    for line, row in enumerate(ROWS):
        for column, value in enumerate(row):
            shown = "0.0%" if isinstance(value, float) else "General"
            sheet.write(line, column, value, xlwt.easyxf(num_format_str=shown))
    sheet.write_merge(1, 2, 2, 2, 2)
    sheet.row(3).hidden = True
    return saved(book)


def as_ods(more=""):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        kind = "percentage" if isinstance(value, float) else "float"
        span = 'table:number-rows-spanned="2"' * (value == 2)
        return f'<table:table-cell {span} office:value-type="{kind}" office:value="{value}"/>'

    hidden = ["", "", "", 'table:visibility="collapse"', ""]
    rows = "".join(
        f"<table:table-row {state}>{''.join(map(cell, row))}</table:table-row>"
        for row, state in zip(ROWS, hidden, strict=True)
    )
    return ods(rows + more)


def ods(rows, styles=""):
    prefixes = ("office", "table", "text", "style", "fo")
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in prefixes)
    table = f'<table:table table:name="Budget">{rows}</table:table>'
    content = f"<office:document-content {spaces}>{styles}{table}</office:document-content>"
    return zipped({**ODS_PARTS, "content.xml": content})


def repeated(cell):
    return (
        '<table:table-row table:number-rows-repeated="1000000">'
        f'<table:table-cell table:number-columns-repeated="16000" {cell}/></table:table-row>'
    )


@pytest.mark.parametrize(
    ("name", "make"), [("a.xlsx", as_xlsx), ("a.xls", as_xls), ("a.ods", as_ods)]
)
def test_percent_formats_merged_cells_and_hidden_rows(name, make, write):
    u, warnings = read(write(name, make()))
    assert u == pytest.approx(2 * (1.2**2 + 0.8**2) ** 0.5)
    assert 'Line 4 ("C") is hidden' in warnings
    assert mcunc.load(name).outputs["Y"].unit == "%"


@pytest.mark.parametrize(("total", "u"), [(1.0, 1.0), (1.25, 1.25), (1.6, None), (None, None)])
def test_a_hidden_row_follows_the_sheets_total(total, u, write):
    book = workbook([["Source", "u"], ["A", 0.6], ["Old", 0.75], ["B", 0.8], ["Combined", total]])
    book.active.row_dimensions[3].hidden = True
    path = write("a.xlsx", saved(book))
    if u is None:
        with refused('"Old".* is hidden'):
            mcunc.load(path)
    else:
        assert read(path)[0] == pytest.approx(u)


NESTED = [["Source", "u"], ["Reference", 0.5], ["Cable", 0.3], ["Drift", 0.4], ["Logger", 1.2]]


def nested_xlsx(mark):
    sheet = (book := workbook(NESTED)).active
    for line in (3, 4):
        cell = sheet.cell(line, 1)
        if mark == "indent":
            cell.alignment = openpyxl.styles.Alignment(indent=1)
        elif mark == "spaces":
            cell.value = f"  {cell.value}"
        else:
            sheet.row_dimensions.group(line, hidden=mark == "collapsed")
    return saved(book)


def nested_xls(mark):
    sheet = (book := xlwt.Workbook()).add_sheet("Budget")
    for line, (name, u) in enumerate(NESTED):
        indent = int(mark == "indent" and line in (2, 3))
        sheet.write(line, 0, name, xlwt.easyxf(f"alignment: horizontal left, indent {indent}"))
        sheet.write(line, 1, u)
        sheet.row(line).level = int(mark == "outline" and line in (2, 3))
    return saved(book)


def nested_ods(mark):
    rows = []
    for line, (name, u) in enumerate(NESTED):
        style = 'table:style-name="inset"' if mark == "indent" and line in (2, 3) else ""
        text = (
            '<table:table-cell {} office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        )
        rows.append(
            f"<table:table-row>{text.format(style, name)}{text.format('', u)}</table:table-row>"
        )
    if mark == "outline":
        rows[2:4] = ["<table:table-row-group>", *rows[2:4], "</table:table-row-group>"]
    inset = '<style:paragraph-properties fo:margin-left="0.35cm"/>'
    return ods("".join(rows), f'<style:style style:name="inset">{inset}</style:style>')


@pytest.mark.parametrize(
    ("make", "mark"),
    [
        (make, mark)
        for make in (nested_xlsx, nested_xls, nested_ods)
        for mark in ("indent", "outline")
    ]
    + [(nested_xlsx, "spaces"), (nested_xlsx, "collapsed")],
)
def test_rows_that_a_workbook_sets_in_count_once(make, mark, write):
    assert read(write("a.xlsx", make(mark))) == (pytest.approx(1.3), "")


@pytest.mark.parametrize("shown", ["0.0\\%", '0.0" %"'])
def test_a_percent_sign_that_is_only_text_scales_nothing(shown, write):
    book = workbook([["Source", "u"], ["A", 1.2]])
    book.active["B2"].number_format = shown
    assert read(write("a.xlsx", saved(book))) == (1.2, "")


@pytest.mark.parametrize(
    ("cells", "u"),
    [
        ([(3, '0.0 "mV"'), (4000, '0\\ "µV";-0')], 5),
        ([(3, "[<0.01]0.0%;0.0"), (4, "[<0.01]0.0%;0.0")], 5),
        ([(0.003, "[<0.01]0.0%;0.0"), (0.4, '0.0" %";0.0%')], 0.5),
    ],
)
def test_a_number_format_gives_its_unit_by_the_section_that_applies(cells, u, write):
    book = workbook([["Source", "u"], ["A", cells[0][0]], ["B", cells[1][0]]])
    book.active["B2"].number_format, book.active["B3"].number_format = (x[1] for x in cells)
    assert read(write("a.xlsx", saved(book))) == (pytest.approx(u), "")


def with_part_changed(content, name, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {part: archive.read(part).decode() for part in archive.namelist()}
    assert old in parts[name]
    return zipped(parts | {name: parts[name].replace(old, new)})


def test_a_placeholder_for_a_formula_is_no_zero(write):
    content = saved(workbook([["Source", "u"], ["A", 0], ["B", 4]]))
    content = with_part_changed(content, "xl/worksheets/sheet1.xml", "<v>0", "<f>1+2</f><v>0")
    with refused("line 2: .* holds a formula"):
        mcunc.load(write("a.xlsx", content))
    calculated = with_part_changed(content, "xl/workbook.xml", 'fullCalcOnLoad="1"', "")
    assert read(write("b.xlsx", calculated))[0] == 4


def test_a_superscript_is_a_power(write):
    raised = CellRichText("3×10", TextBlock(InlineFont(vertAlign="superscript"), "-3"))
    book = workbook([["Source", "u", "c"], ["A", raised, 1], ["B", 4e-6, "1000"]])
    book.active["C3"] = CellRichText("10", TextBlock(InlineFont(vertAlign="superscript"), "3"))
    assert read(write("a.xlsx", saved(book))) == (pytest.approx(0.005), "")


def test_what_an_ods_cell_shows_beside_its_number(write):
    def row(name, attributes, shown):
        cell = "<table:table-cell office:value-type={}><text:p>{}</text:p></table:table-cell>"
        cells = cell.format('"string"', name) + cell.format(attributes, shown)
        return f"<table:table-row>{cells}</table:table-row>"

    rows = row("Source", '"string"', "u") + row("A", '"float" office:value="3"', "3,0 mV")
    rows += row("B", '"string"', '4×10<text:span text:style-name="up">3</text:span> µV')
    up = '<style:text-properties style:text-position="super 58%"/>'
    content = ods(rows, f'<style:style style:name="up">{up}</style:style>')
    assert read(write("a.ods", content)) == (pytest.approx(5), "")


def test_an_error_is_no_empty_cell(write):
    with refused('line 2: column "Sensitivity": "#REF!"'):
        mcunc.load(write("a.xlsx", saved(workbook([ROWS[0], ["A", 1, "#REF!"]]))))
    sheet = (book := xlwt.Workbook()).add_sheet("Budget")
    for column, cells in enumerate(zip(ROWS[0], ["A", 1, None], strict=True)):
        for line, value in enumerate(filter(None, cells)):
            sheet.write(line, column, value)
    sheet.row(1).set_cell_error(2, 0x17)
    with refused('line 2: column "Sensitivity": "#REF!"'):
        mcunc.load(write("a.xls", saved(book)))


def test_correlations_on_another_worksheet(write):
    book = workbook([["Source", "u"], ["A", 3], ["B", 4]])
    other = book.create_sheet("Correlations")
    for row in [[None, "A", "B"], ["A", 1, 0.5], ["B", 0.5, 1]]:
        other.append(row)
    assert read(write("a.xlsx", saved(book))) == (pytest.approx(37**0.5), "")
    assert read("a.xlsx", sheet="Sheet", columns={"u": 2}) == (pytest.approx(37**0.5), "")


def test_a_far_empty_cell_costs_nothing(write):
    book = workbook([["Source", "u"], ["A", 1.5]])
    book.active["XFD1048576"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    assert read(write("a.xlsx", saved(book))) == (1.5, "")
    assert read(write("a.ods", as_ods(repeated(""))))[0] == read(write("b.ods", as_ods()))[0]


def test_a_workbook_that_would_fill_the_memory_is_refused(write):
    book = workbook([["Source", "u"], ["A", 1.5]])
    book.active["XFD1048576"] = "x"
    with refused("reaches to row 1,048,576 and column XFD"):
        mcunc.load(write("a.xlsx", saved(book)))
    with refused("repeats the cells of row 6"):
        mcunc.load(write("a.ods", as_ods(repeated('office:value-type="float" office:value="1"'))))
    with refused("unpacks to more than"):
        mcunc.load(write("b.xlsx", zipped({"xl/sharedStrings.xml": " " * 10**7})))


@pytest.mark.parametrize("make", [as_xlsx, as_xls, as_ods])
def test_a_workbook_that_is_cut_short(make, write):
    with refused("workbook"):
        mcunc.load(write("a.xlsx", make()[:600]))


def test_stamps_and_times_of_day_keep_their_columns():
    stamps = [datetime.datetime(2024, 6, 1), datetime.time(7, 30), datetime.timedelta(hours=24)]
    (cells,) = read_cells(saved(workbook([[], [None, *stamps, 5.0]])), 10**6)
    assert cells.head == [[], ["", "2024-06-01 00:00:00", "07:30:00", "24:00:00", "5"]]
