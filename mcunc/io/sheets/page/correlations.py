"""Correlations as sheets state them: in a matrix, in a list of pairs, or in a line of text."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from mcunc.base.errors import quoted
from mcunc.io.sheets.page.figures import Figure
from mcunc.io.sheets.page.rows import Page, trimmed

MENTION = re.compile(r"\b(?i:[ck]orrelat|korreliert|[ck]ovarian)|^(?:r|ρ|rho) ?[(\[].*[,;]")
_NOUN = re.compile(
    r"(?:[ck]orrelations?|[ck]ovarian[cz]\w*)"
    r"(?: ?(?:coeff\w*\.?|koeffizient\w*|matrix|term|\(?r\)?))*\W*",
    re.IGNORECASE,
)
_FUNCTION = re.compile(r"(?:r|ρ|rho) ?[(\[].*[,;]")
_IN_WORDS = re.compile(r"(?:\br|\)|ρ) ?= ?([-+]?[0-9]*[.,]?[0-9]+)")
_REMEDY = 'write it like "r(V, R)", with the names of two rows and the coefficient beside it'


class Pair(NamedTuple):
    place: str
    names: tuple[str, ...]  # none, if the line does not say between which rows
    r: float


class Correlations(NamedTuple):
    page: Page  # without them
    pairs: list[Pair]
    questions: list[str]


def _coefficient(figure: Figure) -> float:
    return figure.value / 100 if figure.unit == "%" else figure.value


class _Finder:
    def __init__(self, page: Page, names: Collection[str]) -> None:
        self.page, self.names = page, sorted(names, key=lambda name: (-len(name), name))
        # Case tells symbols apart, but not words.
        self.spellings = {x.lower(): x for x in names if len(x) > 2} | {x: x for x in names}
        self.pairs: list[Pair] = []
        self.questions: list[str] = []
        self.taken: defaultdict[int, set[int]] = defaultdict(set)  # columns, by line

    def _name(self, cell: str) -> str | None:
        return self.spellings.get(cell) or self.spellings.get(cell.lower() * (len(cell) > 2))

    def _figures(self, line: int) -> dict[int, Figure]:
        cells = enumerate(map(self.page.notation.try_read, self.page.lines[line]))
        return {n: figure for n, figure in cells if figure and n not in self.taken[line]}

    def _ask(self, line: int, question: str) -> None:
        self.questions.append(f"{self.page.place(line)}: {question}")

    def _take_line(self, line: int) -> None:
        self.taken[line] |= set(range(len(self.page.lines[line])))

    def _matrix_rows(self, top: int, first: int) -> Iterator[tuple[int, int, str]]:
        """The line, the column of the name, and the name."""
        for line in range(top + 1, len(self.page.lines)):
            named = [(n, self._name(x)) for n, x in enumerate(self.page.lines[line][:first])]
            if not (found := [(line, n, name) for n, name in named if name]):
                return
            yield found[-1]

    def _matrix(self, top: int, *, is_announced: bool) -> bool:
        """Whether this line heads one. It may stand beside the budget, and be a triangle."""
        page = self.page
        across = {n: name for n, x in enumerate(page.lines[top]) if (name := self._name(x))}
        if len(set(across.values())) < max(len(across), 2 - is_announced) or 0 in across:
            return False
        rows = list(self._matrix_rows(top, min(across)))
        cells = {
            (line, name, n): page.notation.try_read(page.cell(line, n))
            for line, _, name in rows
            for n in across
            if page.cell(line, n) not in ("", "-")
        }
        diagonal = [figure for (_, name, n), figure in cells.items() if name == across[n]]
        has_ones = all(figure and _coefficient(figure) == 1 for figure in diagonal)
        if not any(cells.values()) or not (is_announced or (diagonal and has_ones)):
            return False
        if not has_ones:
            self._ask(top, "the diagonal is not all ones; give correlations, and not covariances")
        for (line, name, n), figure in cells.items() if has_ones else ():
            if figure is None:
                self._ask(line, f"{quoted(page.cell(line, n))} is no correlation; write a number")
            elif name != across[n]:
                self.pairs.append(Pair(page.place(line), (name, across[n]), _coefficient(figure)))
        self._take_matrix(top, rows, set(across))
        return True

    def _take_matrix(self, top: int, rows: list[tuple[int, int, str]], columns: set[int]) -> None:
        unknown = "the correlation matrix has a name that no row of the budget has; use the rows'"
        self.taken[top] |= columns
        for line, column, _ in rows:
            self.taken[line] |= columns
            if any(n > min(columns) for n in self._figures(line)):
                self._ask(top, unknown)
            if not self._figures(line) or any(map(self._name, self.page.lines[line][:column])):
                self.taken[line].add(column)
        if min(columns) - rows[0][1] > 1 and not self._figures(rows[0][0]).keys() - {0}:
            self._ask(top, unknown)
        if self.taken[rows[0][0]] >= set(range(rows[0][1], min(columns))) and rows[0][1] < 2:
            self._take_line(top)
            after = rows[-1][0] + 1
            if after < len(self.page.lines) and len(self._figures(after).keys() & columns) > 1:
                self._ask(after, unknown)

    def _names_in(self, cells: list[str]) -> tuple[str, ...]:
        if len(whole := tuple(filter(None, map(self._name, cells)))) == 2:
            return whole
        text, found = re.sub(r"(?<!\w)r ?(?=[(\[=])", " ", " | ".join(cells)), []
        for name in self.names:
            flags = re.IGNORECASE if len(name) > 2 else 0
            text, count = re.subn(rf"(?<!\w){re.escape(name)}(?!\w)", " ", text, flags=flags)
            found += [name] * bool(count)
        return tuple(found)

    def _pair(self, line: int, *, is_listed: bool) -> bool:
        """Whether this line states one, be it readable or not."""
        cells = self.page.lines[line]
        filled, text = list(filter(None, cells)), " ".join(filter(None, cells))
        figures = [figure for n, figure in self._figures(line).items() if n]
        if not figures and (said := _IN_WORDS.search(text)):
            figures = [Figure(float(said[1].replace(",", ".")))]
        if not figures:
            return False
        names, is_noun = self._names_in(cells), _NOUN.fullmatch(filled[0]) is not None
        is_plain = len(figures) == 1 and not re.search(r"[ck]ovarian|\bterm\b", text.lower())
        is_in_list = is_listed and len(filled) == 3 and all(cells[:3])
        if not (
            is_noun or _FUNCTION.match(filled[0]) or (is_plain and (len(names) == 2 or is_in_list))
        ):
            return False
        if is_plain and (len(names) == 2 or (is_noun and len(filled) == 2)):
            self.pairs.append(Pair(self.page.place(line), names, _coefficient(figures[0])))
        else:
            self._ask(line, f"the correlation in {quoted(text)} cannot be read; {_REMEDY}")
        self._take_line(line)
        return True

    def search(self, headings: Collection[int]) -> None:
        is_own_page = MENTION.search(self.page.name) is not None
        is_listed, title = is_own_page, None  # a title that nothing has been read under yet
        for line, cells in enumerate(self.page.lines):
            if not cells or self.taken[line]:
                continue
            is_announced = is_listed or any(map(MENTION.search, cells))
            if self._matrix(line, is_announced=is_announced) or line in headings:
                is_listed, title = is_own_page, None
            elif is_announced and self._pair(line, is_listed=is_listed):
                title = None
            elif self._figures(line):
                if title is not None and line - title <= 2:
                    self._ask(title, f"the correlation below it cannot be read; {_REMEDY}")
                is_listed, title = is_own_page, None
            elif _is_title(cells) or (is_listed and len(cells) > 2):
                is_listed, title = True, line
                self._take_line(line)


def _is_title(cells: list[str]) -> bool:
    """Of a matrix or a list. "Correlations: none" is a remark."""
    filled = list(filter(None, cells))
    is_list = len(filled) == 3 and filled[-1] in ("r", "ρ")
    return is_list or (len(filled) != 2 and any(map(_NOUN.fullmatch, cells)))


def take_correlations(
    page: Page, names: Collection[str], headings: Collection[int]
) -> Correlations:
    """`names` are those of the budget's rows, and `headings` the lines of its headings."""
    finder = _Finder(page, names)
    finder.search(headings)
    lines = list(page.lines)
    for line, columns in finder.taken.items():
        lines[line] = trimmed(["" if n in columns else x for n, x in enumerate(lines[line])])
    return Correlations(replace(page, lines=lines), finder.pairs, finder.questions)
