"""Find a worksheet's number formats, error cells, indents, and merged and hidden cells.

The library that reads the cells' values, python-calamine, does not report these. So this module
scans the file for them, and returns them as a `Survey`. It reads Office Open XML (.xlsx),
OpenDocument (.ods) and Excel 97-2003 (.xls).
"""

import itertools
import posixpath
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import IO, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from mcunc.base.errors import InputError

# The text given to a cell whose formula has never been calculated, as when a script wrote it.
UNCALCULATED = "#FORMULA"
_BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
_Attributes = dict[str, str]


class MergedCells(NamedTuple):
    rows: range
    columns: range


class _CellStyle(NamedTuple):
    number_format: str = ""
    indent: float = 0


_NO_STYLE = _CellStyle()


@dataclass
class Survey:
    """The extent and the formatting of one worksheet, such as number formats and hidden rows.

    Cells are identified by (row, column), both counted from zero.
    """

    filled: int = 0  # the number of cells that are not empty
    last_row: int = 0
    last_column: int = 0
    # Only the formats that may show a % sign or a unit.
    number_formats: dict[tuple[int, int], str] = field(default_factory=dict)
    # The texts that calamine omits or flattens: errors such as "#DIV/0!", and superscripts.
    texts: dict[tuple[int, int], str] = field(default_factory=dict)
    indents: dict[tuple[int, int], float] = field(default_factory=dict)
    outline_levels: dict[int, int] = field(default_factory=dict)  # by row
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[MergedCells] = field(default_factory=list)
    counts_from_1904: bool = False  # the workbook's date system

    def add_cell(self, row: int, column: int, style: _CellStyle) -> None:
        self.filled += 1
        self.last_row, self.last_column = max(self.last_row, row), max(self.last_column, column)
        if re.search(r'[%"\\]', style.number_format):
            self.number_formats[row, column] = style.number_format
        if style.indent:
            self.indents[row, column] = style.indent

    @property
    def area(self) -> int:
        """The number of cells, filled or empty, from A1 to the last row and column."""
        return (self.last_row + 1) * (self.last_column + 1)


def column_letters(column: int) -> str:
    """Return a spreadsheet's name for a column that is counted from zero: 0 is A, 26 is AA."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def shown_with(number_format: str, value: float) -> tuple[int, str]:
    """Return (factor, unit) such that a spreadsheet cell displays factor × `value` and the unit.

    `number_format` is the cell's format code (ECMA-376 18.8.31). For example:

        0.0%        gives (100, "%")
        0.0 "mV"    gives (1, "mV")

    `value` matters only if the code has separate formats for positive and negative numbers, or for
    other ranges.
    """
    sections = re.findall(r'(?:"[^"]*"|\\.|[^;])+', number_format) or [""]
    defaults = [("<" if n else ">=" if len(sections) < 3 else ">", "0") for n in range(2)]
    for section, default in itertools.zip_longest(sections[:3], defaults[: len(sections) - 1]):
        sign, limit = [
            *re.findall(r"\[([<>=]+)(-?[0-9]*\.?[0-9]+)\]", section or ""),
            default or ("<>=", "0"),
        ][0]
        if ("<" if value < float(limit) else ">" if value > float(limit) else "=") in sign:
            break
    parts = re.findall(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|.', section or "")
    digits = [n for n, part in enumerate(parts) if part in ("0", "#", "?", "General")]
    literals = (
        x.strip('"\\') for x in parts[max(digits, default=len(parts)) + 1 :] if x[0] not in "_*["
    )
    return (100, "%") if "%" in parts else (1, "".join(literals).strip(" )"))


def _as_superscript(text: str) -> str:
    """Convert text that a spreadsheet displays as a superscript, so that 10³ is not read as 103.

    Digits become Unicode superscripts: "3" gives "³". Any other text gets "^" before it.
    """
    raised = text.translate(str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻"))
    return raised if re.fullmatch(r"[-−0-9 ]*", text) else f"^{text}"


def _scan_xml(
    part: IO[bytes],
    on_start: Callable[[str, _Attributes], None],
    on_end: Callable[[str], None],
    on_text: Callable[[str], None] | None = None,
) -> None:
    """Parse an XML file, and call a function for each start tag, end tag and piece of text.

    Tags are passed without their namespace prefix, so "table:table-row" becomes "table-row".
    """
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attrs: on_start(tag.rpartition(":")[2], attrs)
    parser.EndElementHandler = lambda tag: on_end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = on_text
    with part:
        parser.ParseFile(part)


# Office Open XML (ECMA-376 part 1, clause 18)

_XML_TRUE = ("1", "true")


@lru_cache(maxsize=1024)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**n for n, letter in enumerate(letters.upper()[:4][::-1])) - 1


def _row_and_column(reference: str) -> tuple[int, int]:
    """Return (row, column) of a cell reference, counted from zero: "B3" gives (2, 1)."""
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column_number(letters)


class _XlsxScanner:
    """Collects the formatting of one .xlsx worksheet while its XML is parsed.

    The result, such as number formats and hidden rows, is in the attribute `survey`.
    """

    def __init__(
        self, styles: dict[int, _CellStyle], raised_strings: dict[str, str], *, is_calculated: bool
    ) -> None:
        """Prepare to scan one of the XML documents inside an .xlsx file, such as a worksheet."""
        # `styles` holds the cell styles by number. `raised_strings` holds the workbook's shared
        # strings that contain a superscript, by index, like {"7": "m²"}. `is_calculated` is False
        # if the workbook says that its formulas have not been calculated yet.
        self.survey, self.styles, self.is_calculated = Survey(), styles, is_calculated
        self.raised_strings, self.strings = raised_strings, 0
        self.row = self.column = -1
        self.cell: _Attributes = {}
        self.content, self.has_formula, self.in_value = "", False, False
        self.is_raised = self.has_raised = False  # of the current run of text, and of its cell

    def on_start(self, tag: str, attributes: _Attributes) -> None:
        if tag in ("c", "si"):
            self.cell, self.content, self.has_formula, self.has_raised = (
                attributes,
                "",
                False,
                False,
            )
            reference = attributes.get("r")
            next_cell = (self.row, self.column + 1)
            self.row, self.column = _row_and_column(reference) if reference else next_cell
        elif tag in ("v", "t"):
            self.in_value = True
        elif tag == "vertAlign" and attributes.get("val") == "superscript":
            self.is_raised = self.has_raised = True
        elif tag == "f":
            self.has_formula = True
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
            if level := int(attributes.get("outlineLevel", 0)):
                self.survey.outline_levels[self.row] = level
            if attributes.get("hidden") in _XML_TRUE:
                self.survey.hidden_rows.append(range(self.row, self.row + 1))
        elif tag == "col" and attributes.get("hidden") in _XML_TRUE:
            first, last = int(attributes["min"]), int(attributes["max"])
            self.survey.hidden_columns.append(range(first - 1, last))
        elif tag == "mergeCell" and ":" in attributes["ref"]:
            (top, left), (bottom, right) = map(_row_and_column, attributes["ref"].split(":"))
            self.survey.merged.append(MergedCells(range(top, bottom + 1), range(left, right + 1)))

    def on_text(self, text: str) -> None:
        if self.in_value:
            self.content += _as_superscript(text) if self.is_raised else text

    def on_end(self, tag: str) -> None:
        self.in_value, self.is_raised = False, self.is_raised and tag != "r"
        if tag == "si":  # an entry of the shared strings
            self.raised_strings |= {str(self.strings): self.content} if self.has_raised else {}
            self.strings += 1
        if tag != "c":
            return
        kind = self.cell.get("t", "n")
        if self.content or self.has_formula or kind in ("inlineStr", "str"):
            style = self.styles.get(int(self.cell.get("s", 0)), _NO_STYLE)
            self.survey.add_cell(self.row, self.column, style)
        # A program that cannot calculate a formula stores no value, or 0 as a placeholder.
        is_placeholder = not self.content or (self.content == "0" and not self.is_calculated)
        if self.has_formula and kind == "n" and is_placeholder:
            self.survey.texts[self.row, self.column] = UNCALCULATED
        elif kind == "e" or self.has_raised:
            self.survey.texts[self.row, self.column] = self.content or "#VALUE!"
        elif kind == "s" and self.content in self.raised_strings:
            self.survey.texts[self.row, self.column] = self.raised_strings[self.content]


def _xlsx_styles(styles: ElementTree.Element) -> dict[int, _CellStyle]:
    formats = _BUILT_IN_FORMATS | {
        int(entry.attrib["numFmtId"]): entry.get("formatCode", "")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return {
        number: _CellStyle(
            formats.get(int(entry.get("numFmtId", 0)), ""),
            sum(int(alignment.get("indent", 0)) for alignment in entry.iterfind("{*}alignment")),
        )
        for number, entry in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    }


def survey_xlsx(archive: ZipFile) -> dict[str, Survey]:
    """Return the extent and formatting of each visible worksheet of an .xlsx file, by name."""
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def tree(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(parts[name]))

    targets = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:].lower()
        for link in tree("xl/_rels/workbook.xml.rels")
    }
    styles = _xlsx_styles(tree("xl/styles.xml")) if "xl/styles.xml" in parts else {}
    surveys, properties = {}, tree("xl/workbook.xml").find("{*}workbookPr[@date1904]")
    is_1904 = properties is not None and properties.get("date1904") in ("1", "true")
    calculation = tree("xl/workbook.xml").iterfind("{*}calcPr")
    is_calculated = not any(x.get("fullCalcOnLoad") in _XML_TRUE for x in calculation)
    strings = _XlsxScanner(styles, {}, is_calculated=is_calculated)
    if name := parts.get("xl/sharedstrings.xml"):
        _scan_xml(archive.open(name), strings.on_start, strings.on_end, strings.on_text)
    for entry in tree("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
        if entry.get("state", "visible") == "visible":
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            scanner = _XlsxScanner(styles, strings.raised_strings, is_calculated=is_calculated)
            part = archive.open(parts[targets[link]])
            _scan_xml(part, scanner.on_start, scanner.on_end, scanner.on_text)
            surveys[entry.attrib["name"]] = replace(scanner.survey, counts_from_1904=is_1904)
    return surveys


# OpenDocument (ODF 1.2 part 1, clause 9)

_MOST_COPIES = 10**6  # A few bytes can ask for a cell to be repeated without end.


class _OdsScanner:
    """Collects the formatting of every worksheet in an .ods file while its XML is parsed.

    The results, such as number formats and hidden rows, are in `surveys`, by worksheet name.
    """

    def __init__(self) -> None:
        self.surveys: dict[str, Survey] = {}
        self.survey = Survey()
        # One element stands for a range of rows or columns, if it is repeated.
        self.rows = self.columns = self.declared_columns = range(0)
        self.copies = self.outline_level = 0
        self.style_name = ""
        self.indents: dict[str, float] = {}  # by the name of the style
        self.raised_styles: set[str] = set()
        self.cell: _Attributes = {}
        self.text, self.is_raised, self.has_raised = "", False, False  # as the cell shows it

    def on_start(self, tag: str, attributes: _Attributes) -> None:
        def following(previous: range, kind: str) -> range:
            count = int(attributes.get(f"table:number-{kind}-repeated", 1))
            return range(previous.stop, previous.stop + count)

        is_hidden = attributes.get("table:visibility", "visible") != "visible"
        if tag in ("table-cell", "covered-table-cell"):
            self.columns = following(self.columns, "columns")
            self.cell, self.text, self.has_raised = attributes, "", False
        elif tag == "span" and attributes.get("text:style-name") in self.raised_styles:
            self.is_raised = self.has_raised = True
        elif re.match("super|[1-9]", attributes.get("style:text-position", "")):
            self.raised_styles.add(self.style_name)
        elif tag == "table-row":
            self.rows, self.columns = following(self.rows, "rows"), range(0)
            if is_hidden:
                self.survey.hidden_rows.append(self.rows)
            if self.outline_level:
                self.survey.outline_levels[self.rows.start] = self.outline_level
        elif tag == "table-column":
            self.declared_columns = following(self.declared_columns, "columns")
            if is_hidden:
                self.survey.hidden_columns.append(self.declared_columns)
        elif tag == "table-row-group":
            self.outline_level += 1
        elif tag == "table":
            self.survey = self.surveys[attributes.get("table:name", "")] = Survey()
            self.rows = self.declared_columns = range(0)
        elif tag == "style":
            self.style_name = attributes.get("style:name", "")
        elif tag == "paragraph-properties":
            margin = re.match(r"[0-9]*\.?[0-9]+", attributes.get("fo:margin-left", ""))
            self.indents[self.style_name] = float(margin[0]) if margin else 0

    def on_end(self, tag: str) -> None:
        self.is_raised = False
        if tag in ("table-cell", "covered-table-cell"):
            self._add_cell(self.cell)
        elif tag == "annotation":
            self.text = ""
        elif tag == "table-row-group":
            self.outline_level -= 1

    def on_text(self, text: str) -> None:
        self.text += _as_superscript(text) if self.is_raised else text

    def _add_cell(self, attributes: _Attributes) -> None:
        top, left = self.rows.start, self.columns.start
        height, width = (
            int(attributes.get(f"table:number-{kind}-spanned", 1)) for kind in ("rows", "columns")
        )
        if height * width > 1:
            merged = MergedCells(range(top, top + height), range(left, left + width))
            self.survey.merged.append(merged)
        kind = attributes.get("office:value-type")
        has_value = any(key.startswith("office:") and key.endswith("value") for key in attributes)
        if not (kind or has_value or "table:formula" in attributes):
            return
        self.copies += len(self.rows) * len(self.columns) - 1
        if self.copies > _MOST_COPIES:
            raise InputError(
                f"the workbook repeats the cells of row {top + 1} more than a million times. "
                "Delete the rows and columns that are not needed"
            )
        indent = self.indents.get(attributes.get("table:style-name", ""), 0)
        shown = re.fullmatch(
            r"\W*[0-9][0-9.,\s]*(?:E[-+]?[0-9]+)?+([^0-9.,\s\"][^\"]*)", self.text.strip()
        )
        literal = f'0"{shown[1]}"' if shown and kind == "float" else ""
        style = _CellStyle("0%" if kind == "percentage" else literal, indent)
        for place in itertools.product(self.rows, self.columns):
            self.survey.add_cell(*place, style)
            if attributes.get("calcext:value-type") == "error":
                self.survey.texts[place] = "#VALUE!"
            elif not (kind or has_value):
                self.survey.texts[place] = UNCALCULATED
            elif self.has_raised:
                self.survey.texts[place] = self.text


def survey_ods(archive: ZipFile) -> dict[str, Survey]:
    """Return the extent and formatting of each worksheet of an .ods file, by sheet name."""
    scanner = _OdsScanner()
    _scan_xml(archive.open("content.xml"), scanner.on_start, scanner.on_end, scanner.on_text)
    return scanner.surveys


# Excel 97-2003: BIFF8 records [MS-XLS] in a compound file [MS-CFB]

_FORMULA, _END, _PASSWORD, _COLUMNS, _SHEET, _NUMBERS = 0x06, 0x0A, 0x2F, 0x7D, 0x85, 0xBD
_STYLE, _MERGED, _FLAG_OR_ERROR, _ROW, _FORMAT, _BEGIN = 0xE0, 0xE5, 0x205, 0x208, 0x41E, 0x809
_SINGLE_CELLS = (_FORMULA, _FLAG_OR_ERROR, 0xD6, 0xFD, 0x203, 0x204, 0x27E)
_ERRORS = {0x07: "#DIV/0!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}
_NO_SECTOR = 0xFFFFFFFA  # This number, or any larger one, ends a chain of sectors.
_PROTECTED = "the workbook is protected by a password. Save a copy without one"


def _integers(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)


def _read_chain(sectors: bytes, size: int, next_sector: Sequence[int], sector: int) -> bytes:
    """Return the bytes of one part of an .xls file, which is stored in scattered blocks.

    `sectors` holds all blocks of the file, and each block has `size` bytes. The part starts in
    block number `sector`, and block n is followed by block `next_sector[n]`. If a damaged file
    makes this sequence endless, it is cut off.
    """
    parts: list[bytes] = []
    while sector < _NO_SECTOR and len(parts) * size <= len(sectors):
        parts.append(sectors[sector * size : (sector + 1) * size])
        sector = next_sector[sector]
    return b"".join(parts)


def _workbook_stream(content: bytes) -> bytes:
    """Return the bytes of the part of an .xls file that holds the worksheets.

    An .xls file contains several named parts, like a small file system (Microsoft's specification
    MS-CFB, 2.2 to 2.6). The part that is returned has the name "Workbook".
    """
    size = 1 << content[30]
    sectors = content[size:]
    directory, _, cutoff, mini_table, _, more, _, *table_sectors = _integers(content[48:512])
    while more < _NO_SECTOR and len(table_sectors) * size <= len(content):
        *further, more = _integers(sectors[more * size : (more + 1) * size])
        table_sectors += further
    table = _integers(b"".join(sectors[n * size : (n + 1) * size] for n in table_sectors))
    entries = _read_chain(sectors, size, table, directory)
    streams = {
        name.decode("utf-16-le", "replace").partition("\0")[0].lower(): (start, length)
        for name, start, length in struct.iter_unpack("<64s52xII4x", entries)
    }
    if "encryptedpackage" in streams:
        raise InputError(_PROTECTED)
    if "workbook" not in streams:
        raise InputError(
            "the file is not a workbook of Excel 97 or later. Save it as .xlsx or .csv"
        )
    start, length = streams["workbook"]
    if length >= cutoff:
        return _read_chain(sectors, size, table, start)
    # A short stream is stored in sectors of 64 bytes, inside the root entry's stream.
    mini_sectors = _read_chain(sectors, size, table, _integers(entries[116:120])[0])
    next_mini_sector = _integers(_read_chain(sectors, size, table, mini_table))
    return _read_chain(mini_sectors, 64, next_mini_sector, start)


def _biff_records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """Yield (type number, bytes) for each data item in one section of an .xls workbook.

    `stream` holds the workbook's bytes, and the section begins at byte `position`. A section is a
    worksheet or the workbook's global settings. Charts inside the section are skipped.
    """
    depth = 0
    while True:
        kind, length = struct.unpack_from("<HH", stream, position)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[position + 4 : position + 4 + length]
        position += 4 + length


def _biff_text(flagged: bytes) -> str:
    """Decode the bytes of a text in an .xls file.

    The first byte says whether the remaining bytes are UTF-16 or Latin-1.
    """
    return flagged[1:].decode("utf-16-le" if flagged[0] & 1 else "latin-1", "replace")


def _xls_worksheet(records: Iterator[tuple[int, bytes]], styles: dict[int, _CellStyle]) -> Survey:
    survey = Survey()
    for kind, body in records:
        if kind in _SINGLE_CELLS:
            row, column, style = struct.unpack_from("<3H", body)
            survey.add_cell(row, column, styles.get(style, _NO_STYLE))
            if kind == _FLAG_OR_ERROR and body[7]:
                survey.texts[row, column] = _ERRORS.get(body[6], "#VALUE!")
            elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
                survey.texts[row, column] = _ERRORS.get(body[8], "#VALUE!")
        elif kind == _NUMBERS:
            row, first = struct.unpack_from("<2H", body)
            for column, (style,) in enumerate(struct.iter_unpack("<H4x", body[4:-2]), first):
                survey.add_cell(row, column, styles.get(style, _NO_STYLE))
        elif kind == _ROW:
            (row,) = struct.unpack_from("<H", body)
            survey.outline_levels[row] = body[12] & 0x07
            if body[12] & 0x20:
                survey.hidden_rows.append(range(row, row + 1))
        elif kind == _COLUMNS and body[8] & 1:
            first, last = struct.unpack_from("<2H", body)
            survey.hidden_columns.append(range(first, last + 1))
        elif kind == _MERGED:
            for top, bottom, left, right in struct.iter_unpack("<4H", body[2:]):
                survey.merged.append(MergedCells(range(top, bottom + 1), range(left, right + 1)))
    return survey


def survey_xls(content: bytes) -> dict[str, Survey]:
    """Return the extent and formatting of each worksheet of an .xls file, by sheet name."""
    stream = _workbook_stream(content)
    formats, style_records, starts = dict(_BUILT_IN_FORMATS), [], {}
    for kind, body in _biff_records(stream, 0):
        if kind == _PASSWORD:
            raise InputError(_PROTECTED)
        if kind == _FORMAT:
            formats[int.from_bytes(body[:2], "little")] = _biff_text(body[4:])
        elif kind == _STYLE:
            style_records.append((int.from_bytes(body[2:4], "little"), body[8] & 0x0F))
        elif kind == _SHEET:
            starts[_biff_text(body[7:])] = _integers(body[:4])[0]
    styles = {
        number: _CellStyle(formats.get(format_number, ""), indent)
        for number, (format_number, indent) in enumerate(style_records)
    }
    return {name: _xls_worksheet(_biff_records(stream, at), styles) for name, at in starts.items()}
