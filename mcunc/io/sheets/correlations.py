"""Find the correlation coefficients that a budget sheet states between its rows.

A sheet may state them as a matrix, as a list of pairs, in a line like "r(V, R) = 0.5", or in the
columns "Correlated with" and "r". They may also be on another worksheet.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import product, takewhile
from typing import NamedTuple

from mcunc.base.errors import InputError, listed, quoted
from mcunc.io.sheets.account import Ambiguity, SheetAccount
from mcunc.io.sheets.layout import (
    BudgetTable,
    SheetPage,
    SheetRow,
    find_tables,
    trimmed,
)
from mcunc.io.sheets.terms import (
    RowCorrelation,
)
from mcunc.io.sheets.vocabulary import (
    holds_number,
)
from mcunc.model.scenario.records import Data, LedgerEntry

_MOST_LINES = 2000  # of another worksheet that is searched for correlations
_MENTION = re.compile(r"\b(?i:[ck]orrelat|korreliert|[ck]ovarian)|^(?:r|ρ|rho) ?[(\[].*[,;]")
_NOUN = re.compile(
    r"(?:[ck]orrelations?|[ck]ovarian[cz]\w*)"
    r"(?: ?(?:coeff\w*\.?|koeffizient\w*|matrix|term|\(?r\)?))*\W*",
    re.IGNORECASE,
)
_FUNCTION = re.compile(r"(?:r|ρ|rho) ?[(\[].*[,;]")  # as in "r(V, R)"
_IN_WORDS = re.compile(r"(?:\br|\)|ρ) ?= ?([-+]?[0-9]*[.,]?[0-9]+)")
_REMEDY = (
    'write it like "r(V, R)", with the names of two of your rows in place of V and R, and put the '
    "coefficient in the next cell"
)


class StatedCorrelation(NamedTuple):
    """A correlation coefficient `r` as a sheet states it, with its `place`, such as "line 7"."""

    place: str
    names: tuple[str, ...]  # empty if the line does not say between which rows it holds
    r: float


def _is_title(cells: list[str]) -> bool:
    """Return True if a line's `cells` are a title above a matrix or list of correlations.

    A line of two cells, like ["Correlations", "none"], is a remark and not a title.
    """
    filled = list(filter(None, cells))
    is_list = len(filled) == 3 and filled[-1] in ("r", "ρ")
    return is_list or (len(filled) != 2 and any(map(_NOUN.fullmatch, cells)))


class _CorrelationSearch:
    """A search of one worksheet for correlation coefficients between sources of uncertainty.

    `names` are the names of the sources. After a call of `run`, the attribute `correlations` holds
    what was found, and `questions` holds a message for each correlation that could not be read.
    """

    def __init__(
        self, page: SheetPage, names: Collection[str], heading_lines: Collection[int] = ()
    ) -> None:
        self.heading_lines = heading_lines
        self.page, self.names = page, sorted(names, key=lambda name: (-len(name), name))
        # Case tells short symbols apart, but not words.
        self.spellings = {x.lower(): x for x in names if len(x) > 2} | {x: x for x in names}
        self.correlations: list[StatedCorrelation] = []
        self.questions: list[str] = []
        self.kept: dict[
            int, int
        ] = {}  # of each line with a correlation, how many other cells start it

    def _name(self, cell: str) -> str | None:
        """Return the name of the budget row to which the text `cell` refers, or None."""
        by_word = self.spellings.get(cell.lower()) if len(cell) > 2 else None
        return self.spellings.get(cell) or by_word

    def _numbers(self, line: int) -> dict[int, float]:
        """Return the numbers in a line of the sheet, keyed by column index.

        "50 %" is returned as 0.5.
        """
        cells = [cell for cells in self.page.lines[line : line + 1] for cell in cells]
        numbers = enumerate(map(self.page.notation.try_read, cells))
        return {n: x.value / (100 if x.unit == "%" else 1) for n, x in numbers if x}

    def _ask(self, line: int, question: str) -> None:
        self.questions.append(f"{self.page.place(line)}: {question}")

    def _read_matrix(self, top: int, *, is_announced: bool) -> bool:
        """Read a correlation matrix whose column names are in line `top` of the worksheet.

        Store its coefficients and return True, or return False if there is no matrix.
        `is_announced` is True if a title mentions correlations. Without such a title, a matrix is
        recognised only if it has ones on its diagonal.
        """
        page = self.page
        across = {n: name for n, cell in enumerate(page.lines[top]) if (name := self._name(cell))}
        if len(set(across.values())) < max(len(across), 1 if is_announced else 2) or 0 in across:
            return False
        before = (cells[: min(across)] for cells in page.lines[top + 1 :])
        down = takewhile(bool, (list(filter(None, map(self._name, cells))) for cells in before))
        rows = {line: names[-1] for line, names in enumerate(down, top + 1)}
        cells = {
            (line, n): self._numbers(line).get(n)
            for line, n in product(rows, across)
            if page.cell(line, n) not in ("", "-")
        }
        diagonal = {r for (line, n), r in cells.items() if rows[line] == across[n]}
        if set(cells.values()) <= {None} or not (is_announced or diagonal == {1}):
            return False
        is_beside = top in self.heading_lines  # Then the columns to its left are the budget's.
        below, left = top + len(rows) + 1, min(across) if is_beside else 1
        has_stray = any(n >= left and n not in across for x in rows for n in self._numbers(x))
        if has_stray or (not is_beside and len(self._numbers(below).keys() & across) > 1):
            self._ask(
                top,
                "the correlation matrix has a name that no row of the budget has. Use the names "
                "or symbols of the budget's rows",
            )
        if diagonal - {1} or None in cells.values():
            self._ask(
                top,
                "a correlation matrix must hold only numbers, with ones on its diagonal. "
                "Correct the matrix",
            )
        self.correlations += [
            StatedCorrelation(page.place(line), (rows[line], across[n]), r)
            for (line, n), r in cells.items()
            if r is not None and rows[line] != across[n] and diagonal <= {1}
        ]
        self.kept |= dict.fromkeys((top, *rows), left if is_beside else 0)
        return True

    def _names_in(self, cells: list[str]) -> tuple[str, ...]:
        """Return the names of the sources of uncertainty that a line's `cells` mention.

        For example, both ["V", "R", "0.5"] and ["r(V, R)", "0.5"] mention V and R.
        """
        if len(whole_cells := tuple(filter(None, map(self._name, cells)))) == 2:
            return whole_cells
        text, names = re.sub(r"(?<!\w)r ?(?=[(\[=])", " ", " | ".join(cells)), []
        for name in self.names:
            flags = re.IGNORECASE if len(name) > 2 else 0
            text, count = re.subn(rf"(?<!\w){re.escape(name)}(?!\w)", " ", text, flags=flags)
            if count:
                names.append(name)
        return tuple(names)

    def _read_pair(self, line: int, *, in_list: bool) -> bool:
        """Read a worksheet's `line` that may state one correlation, like ["r(V, R)", "0.5"].

        Return False if the line is not about a correlation. Otherwise store the correlation, or an
        error message if it is unreadable, and return True. `in_list` is True if a title above the
        line mentions correlations.
        """
        cells = self.page.lines[line]
        filled, text = list(filter(None, cells)), " ".join(filter(None, cells))
        numbers = [number for column, number in self._numbers(line).items() if column]
        if not numbers and (in_words := _IN_WORDS.search(text)):
            numbers = [float(in_words[1].replace(",", "."))]
        if not numbers:
            return False
        names, is_noun = self._names_in(cells), _NOUN.fullmatch(filled[0])
        is_coefficient = len(numbers) == 1 and not re.search(r"[ck]ovarian|\bterm\b", text.lower())
        is_pair = len(names) == 2 or (in_list and len(filled) == 3 and all(cells[:3]))
        if not (is_noun or _FUNCTION.match(filled[0]) or (is_coefficient and is_pair)):
            return False
        if is_coefficient and (len(names) == 2 or (is_noun and len(filled) == 2)):
            self.correlations.append(StatedCorrelation(self.page.place(line), names, numbers[0]))
        else:
            self._ask(line, f"the correlation in {quoted(text)} cannot be read; {_REMEDY}")
        self.kept[line] = 0
        return True

    def run(self) -> SheetPage:
        """Find the correlations in the worksheet, and store them in `self.correlations`.

        Return a copy of the worksheet without the cells that state correlations.
        """
        is_page_of_correlations = _MENTION.search(self.page.name) is not None
        in_list = is_page_of_correlations
        title = None  # the line of a title under which nothing has been read yet
        for line, cells in enumerate(self.page.lines):
            if not cells or line in self.kept:
                continue
            is_announced = in_list or any(map(_MENTION.search, cells))
            if self._read_matrix(line, is_announced=is_announced) or line in self.heading_lines:
                in_list, title = is_page_of_correlations, None
            elif is_announced and self._read_pair(line, in_list=in_list):
                title = None
            elif self._numbers(line):
                if title is not None and line - title <= 2:
                    self._ask(title, f"the correlation below this title cannot be read; {_REMEDY}")
                in_list, title = is_page_of_correlations, None
            elif _is_title(cells) or (in_list and len(cells) > 2):
                in_list, title = True, line
                self.kept[line] = 0
        lines = [trimmed(cells[: self.kept.get(n)]) for n, cells in enumerate(self.page.lines)]
        return replace(self.page, lines=lines)


def _on_other_pages(
    pages: Sequence[SheetPage], names: Collection[str], account: SheetAccount
) -> Iterator[StatedCorrelation]:
    """Yield the correlations that a workbook states on worksheets other than the budget's.

    `pages` are those worksheets, and `names` are the names of the budget's sources of uncertainty.
    A worksheet that gives no correlation is noted in `account` as ignored.
    """
    # The stated columns are those of the chosen budget, and would make any matrix look like one.
    budgets = [x for x in pages if any(y.has_sizes for y in find_tables(replace(x, layout=Data())))]
    for page in pages:
        place, search = f"sheet {quoted(page.name)}", _CorrelationSearch(page, names)
        if page not in budgets and len(page.lines) <= _MOST_LINES:
            search.run()
            has_correlations = search.correlations or search.questions
            if has_correlations and budgets:
                account.warnings.append(
                    f"{place} is taken to hold the correlations of this budget. If those "
                    "correlations belong to another budget, remove that worksheet"
                )
            elif not has_correlations and _MENTION.search(page.name):
                message = (
                    f"{place} seems to hold correlations, but names no two rows of the budget. "
                    "Use the names of the budget's rows there, or remove that worksheet"
                )
                has_numbers = any(holds_number(cell) for cells in page.lines for cell in cells)
                account.warnings.append(Ambiguity(message) if has_numbers else message)
        account.questions += [f"{place}, {question}" for question in search.questions]
        yield from (x._replace(place=f"{place}, {x.place}") for x in search.correlations)
        if not search.correlations:
            entry = LedgerEntry(place, page.name, "left out", "another worksheet")
            account.other_entries.append(entry)


def take_correlations(
    table: BudgetTable, pages: Sequence[SheetPage], account: SheetAccount
) -> tuple[BudgetTable, list[StatedCorrelation]]:
    """Find the correlation coefficients that a spreadsheet states for the budget `table`.

    Return (the table without the cells that state correlations, the correlations). `pages` are all
    the worksheets of the file. An unreadable correlation adds an error message to `account`.
    """
    sources = [row for row in table.likely_sources if not _MENTION.search(row.label)]
    names = {name for row in sources for name in row.names}
    search = _CorrelationSearch(table.page, names, table.heading_lines)
    if (page := search.run()).lines != table.page.lines:
        start, tables = table.headings.lines.start, find_tables(page) or [table]
        table = min(tables, key=lambda other: abs(other.headings.lines.start - start))
    account.questions += search.questions
    other_pages = [other for other in pages if other.name != page.name]
    correlations = [*search.correlations, *_on_other_pages(other_pages, names, account)]
    for row in table.likely_sources:  # the columns "Correlated with" and "r"
        with account.asking(row.place):
            if partner := row.text("partner"):
                if (r := row.read("correlation")) is None or not row.names:
                    raise InputError(
                        f"this row's correlation with {quoted(partner)} is incomplete. Put the "
                        'coefficient in a column "r", and make sure that the row has a name'
                    )
                correlations.append(StatedCorrelation(row.place, (row.names[0], partner), r.value))
    account.other_entries += [
        LedgerEntry(place, listed(pair) or "correlation", "used", f"as a correlation, r = {r:g}")
        for place, pair, r in correlations
    ]
    return table, correlations


def _between_rows(stated: StatedCorrelation, rows: Sequence[SheetRow]) -> RowCorrelation | None:
    """Find the two `rows` of a budget that a `stated` correlation like "r(V, R) = 0.5" refers to.

    Return the two rows and the coefficient. If the rows cannot be identified, a coefficient of 0
    gives None, and any other coefficient raises InputError.
    """
    _, names, r = stated
    if not -1 <= r <= 1:
        raise InputError(
            f"a correlation coefficient must be from -1 to 1, not {r:g}. Correct the coefficient"
        )
    # A correlation with no names can only be meant for a budget of two rows.
    matches = [[row for row in rows if name in row.names] for name in names] or [[x] for x in rows]
    if not r and list(map(len, matches)) != [1, 1]:
        return None
    if len(matches) != 2:
        raise InputError(
            f"the correlation of {r:g} does not say between which rows it holds. Label the "
            'coefficient like "r(V, R)", with the names of two of your rows in place of V and R'
        )
    for name, named_rows in zip(names, matches, strict=False):
        if len(named_rows) != 1:
            raise InputError(
                f"the correlation names {quoted(name)}, but "
                + (
                    f"{listed(row.place for row in named_rows)} have this same name. Give these "
                    "rows different names"
                    if named_rows
                    else "no source has this name. Write the name as it is in the source's row"
                )
            )
    if matches[0] == matches[1]:
        raise InputError(
            f"{listed(map(quoted, names))} name the same row. A correlation needs two different "
            "rows"
        )
    return RowCorrelation(matches[0][0], matches[1][0], r)


def correlate_rows(
    correlations: Sequence[StatedCorrelation], rows: Sequence[SheetRow], account: SheetAccount
) -> list[RowCorrelation]:
    """Match the names in each of a sheet's `correlations` to two of the budget's `rows`.

    Return one (row, row, coefficient) for each pair. An error message is added to `account` if a
    name does not identify exactly one row, or if a pair has two different coefficients.
    """
    by_pair: dict[frozenset[SheetRow], RowCorrelation] = {}
    for stated in correlations:
        with account.asking(stated.place):
            if correlation := _between_rows(stated, rows):
                earlier = by_pair.setdefault(frozenset(correlation[:2]), correlation)
                if earlier.r != stated.r:
                    raise InputError(
                        f"the correlation of {listed(stated.names)} is {stated.r:g} here, but "
                        f"{earlier.r:g} above. Keep only one of the two"
                    )
    return list(by_pair.values())
