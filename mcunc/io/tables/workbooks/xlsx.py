"""The survey of an Office Open XML workbook (ECMA-376 part 1, clause 18)."""

import posixpath
from functools import lru_cache
from xml.etree import ElementTree
from zipfile import ZipFile

from mcunc.io.tables.workbooks.survey import (
    BUILT_IN_FORMATS,
    UNCALCULATED,
    Attributes,
    Span,
    Survey,
    percent_factor,
    scan,
)

_TRUE = ("1", "true")


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**n for n, letter in enumerate(letters.upper()[:4][::-1])) - 1


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters)


class _Worksheet:
    def __init__(self, factors: list[tuple[int, int]]) -> None:
        self.survey, self.factors = Survey(), dict(enumerate(factors))
        self.row = self.column = -1
        self.cell: Attributes = {}
        self.content, self.has_formula, self.in_value = "", False, False

    def opened(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            self.cell, self.content, self.has_formula = attributes, "", False
            stated = attributes.get("r")
            self.row, self.column = _position(stated) if stated else (self.row, self.column + 1)
        elif tag in ("v", "t"):
            self.in_value = True
        elif tag == "f":
            self.has_formula = True
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
            if level := int(attributes.get("outlineLevel", 0)):
                self.survey.outline_levels[self.row] = level
            if attributes.get("hidden") in _TRUE:
                self.survey.hidden_rows.append(range(self.row, self.row + 1))
        elif tag == "col" and attributes.get("hidden") in _TRUE:
            first, last = int(attributes["min"]), int(attributes["max"])
            self.survey.hidden_columns.append(range(first - 1, last))
        elif tag == "mergeCell" and ":" in attributes["ref"]:
            (top, left), (bottom, right) = map(_position, attributes["ref"].split(":"))
            self.survey.merged.append(Span(range(top, bottom + 1), range(left, right + 1)))

    def text(self, text: str) -> None:
        if self.in_value:
            self.content += text

    def closed(self, tag: str) -> None:
        self.in_value = False
        if tag != "c":
            return
        kind = self.cell.get("t", "n")
        if self.content or self.has_formula or kind in ("inlineStr", "str"):
            factor = self.factors.get(int(self.cell.get("s", 0)), (0, 0))
            self.survey.add(self.row, self.column, *factor)
        if kind == "e" or (self.has_formula and kind == "n" and not self.content):
            self.survey.errors[self.row, self.column] = self.content or UNCALCULATED


def _percent_factors(styles: ElementTree.Element) -> list[tuple[int, int]]:
    formats = BUILT_IN_FORMATS | {
        int(entry.attrib["numFmtId"]): entry.get("formatCode", "")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return [
        (
            percent_factor(formats.get(int(entry.get("numFmtId", 0)), "")),
            sum(int(part.get("indent", 0)) for part in entry.iterfind("{*}alignment")),
        )
        for entry in styles.iterfind("{*}cellXfs/{*}xf")
    ]


def survey_xlsx(archive: ZipFile) -> dict[str, Survey]:
    """Of each visible worksheet, by its name."""
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def tree(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(parts[name]))

    targets = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:].lower()
        for link in tree("xl/_rels/workbook.xml.rels")
    }
    factors = _percent_factors(tree("xl/styles.xml")) if "xl/styles.xml" in parts else []
    surveys = {}
    for entry in tree("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
        if entry.get("state", "visible") == "visible":
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            sheet = _Worksheet(factors)
            scan(archive.open(parts[targets[link]]), sheet.opened, sheet.closed, sheet.text)
            surveys[entry.attrib["name"]] = sheet.survey
    return surveys
