"""The survey of an OpenDocument spreadsheet (ODF 1.2 part 1, clause 9)."""

import itertools
import re
from zipfile import ZipFile

from mcunc.base.errors import InputError
from mcunc.io.tables.workbooks.survey import UNCALCULATED, Attributes, Span, Survey, scan

_MOST_COPIES = 10**6  # a few bytes can ask for a cell to be repeated without end
_CELLS = ("table-cell", "covered-table-cell")


class _Content:
    def __init__(self) -> None:
        self.surveys: dict[str, Survey] = {}
        self.survey = Survey()
        self.rows = self.columns = self.declared_columns = range(0)
        self.copies = self.outline_level = 0
        self.style = ""
        self.indents: dict[str, float] = {}

    def closed(self, tag: str) -> None:
        self.outline_level -= tag == "table-row-group"

    def opened(self, tag: str, attributes: Attributes) -> None:
        def following(last: range, kind: str) -> range:
            count = int(attributes.get(f"table:number-{kind}-repeated", 1))
            return range(last.stop, last.stop + count)

        is_hidden = attributes.get("table:visibility", "visible") != "visible"
        if tag in _CELLS:
            self.columns = following(self.columns, "columns")
            self._add_cell(attributes)
        elif tag == "table-row":
            self.rows, self.columns = following(self.rows, "rows"), range(0)
            self.survey.hidden_rows += [self.rows] * is_hidden
            if self.outline_level:
                self.survey.outline_levels[self.rows.start] = self.outline_level
        elif tag == "table-row-group":
            self.outline_level += 1
        elif tag == "style":
            self.style = attributes.get("style:name", "")
        elif tag == "paragraph-properties":
            margin = re.match(r"[0-9]*\.?[0-9]+", attributes.get("fo:margin-left", ""))
            self.indents[self.style] = float(margin[0]) if margin else 0
        elif tag == "table-column":
            self.declared_columns = following(self.declared_columns, "columns")
            self.survey.hidden_columns += [self.declared_columns] * is_hidden
        elif tag == "table":
            self.survey = self.surveys[attributes.get("table:name", "")] = Survey()
            self.rows = self.declared_columns = range(0)

    def _add_cell(self, attributes: Attributes) -> None:
        top, left = self.rows.start, self.columns.start
        height, width = (
            int(attributes.get(f"table:number-{kind}-spanned", 1)) for kind in ("rows", "columns")
        )
        if height * width > 1:
            self.survey.merged.append(Span(range(top, top + height), range(left, left + width)))
        kind = attributes.get("office:value-type")
        has_value = any(key.startswith("office:") and key.endswith("value") for key in attributes)
        if not (kind or has_value or "table:formula" in attributes):
            return
        self.copies += len(self.rows) * len(self.columns) - 1
        if self.copies > _MOST_COPIES:
            raise InputError(f"repeats the cells of row {top + 1} more than a million times")
        for place in itertools.product(self.rows, self.columns):
            self.survey.add(
                *place,
                100 * (kind == "percentage"),
                self.indents.get(attributes.get("table:style-name", ""), 0),
            )
            if attributes.get("calcext:value-type") == "error":
                self.survey.errors[place] = "#VALUE!"
            elif not (kind or has_value):
                self.survey.errors[place] = UNCALCULATED


def survey_ods(archive: ZipFile) -> dict[str, Survey]:
    content = _Content()
    scan(archive.open("content.xml"), content.opened, content.closed)
    return content.surveys
