"""Which rows are sources and which are results, from their arithmetic, their cells and their names.

No one sign is enough: a source may be called "Total ozone", or happen to be the root sum of
squares of those above it. The signs are weighed, and a close decision is told to the user.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from mcunc.base.errors import InputError, listed
from mcunc.io.sheets.account import Account
from mcunc.io.sheets.checks.budget import USUAL_K, Budget, Link, Match, find_total, is_derived
from mcunc.io.sheets.page.figures import Ambiguity, Figure, unit_ratio
from mcunc.io.sheets.page.headings import SIZING
from mcunc.io.sheets.page.labels import LIKE_R, Kind, Naming, is_section
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.reading import read_term
from mcunc.io.sheets.terms.spreads import evaluation_type, is_bounded
from mcunc.io.sheets.terms.term import Reading, Term

_DESCRIBING = frozenset({"distribution", "divisor", "sensitivity", "size", "standard", "type"})
_NEAR = 0.15  # so near to our total, a figure may be a wrong total
_LONGEST_GROUP = 20
_LIKELY, _SURE = 4, 5  # the weights of evidence for a result
_SUMS = "has the root sum of squares of other rows"
_CLOSE = "looks like the total of the others"
_LARGE = "has only a figure, which is larger than the total of the others"
_EVERY_ROW = "parents and parts"
_NAMED = "is named like a result"


class Result(NamedTuple):
    row: Row
    kind: Kind | None
    group: Sequence[Term] = ()  # the terms that it was found to sum


@dataclass
class Sorted:
    sources: list[Term] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    empty: list[Row] = field(default_factory=list)
    unread: list[Row] = field(default_factory=list)  # sources, of which something is in question


def _filled(row: Row) -> frozenset[str]:
    return frozenset(filter(row.text, _DESCRIBING))


def _is_described(row: Row) -> bool:
    return bool(row.text("distribution") or row.text("divisor"))


def _is_expansion(row: Row, total: Row) -> bool:
    multiples = [k * x.value for x in total.results.values() for k in USUAL_K]
    return any(x.is_close_to(y, 0.005) for x in row.results.values() for y in multiples)


class _Sorter:
    def __init__(
        self, rows: Sequence[Row], reading: Reading, links: Sequence[Link], account: Account
    ) -> None:
        self.reading, self.links, self.account = reading, links, account
        self.found = Sorted()
        self.terms: dict[Row, Term | None] = {}  # for each row with a size, if it can be read
        self.usual: dict[range, frozenset[str]] = {}  # the cells that the sources of a table have
        self.is_closed = False  # by a total of all the sources so far
        above = None
        for row in rows:
            if not row.is_apart and any(map(row.text, SIZING)):
                try:
                    self.terms[row], ways = read_term(row, reading, above)
                    account.other_ways += ways
                except InputError:
                    self.terms[row] = None
                above = above if row.naming else self.terms[row]
        for row in [row for row in self.terms if not row.naming][:2]:
            self.usual[row.headings.lines] = _filled(row) | self.usual.get(
                row.headings.lines, set()
            )
        self.remaining = list(self.terms)[::-1]

    def _lacking(self, row: Row) -> frozenset[str]:
        return self.usual.get(row.headings.lines, frozenset()) - _filled(row)

    def _is_last(self, row: Row) -> bool:
        """Whether no row follows that is plainly a source."""
        return not any(
            other.label
            and not self._lacking(other)
            and (_is_described(other) or not _is_expansion(other, row))
            for other in reversed(self.remaining)
            if not other.naming
            or (other.naming.is_passing and (_is_described(other) or len(other.label) > 9))
        )

    def _groups(self, *, all_kinds: bool) -> Iterator[Sequence[Term]]:
        """What the next row may be the total of. The first two are the usual ones."""
        sources = self.found.sources
        yield sources
        last = max((result.row.line for result in self.found.results), default=-1)
        yield [term for term in sources if term.row.line > last] if last >= 0 else []
        if all_kinds:
            for kind in "AB":
                yield [term for term in sources if evaluation_type(term.row) == kind]
            yield from (sources[-n:] for n in range(2, min(len(sources), _LONGEST_GROUP)))
            later = [x for row in self.remaining[::-1] if not row.naming and (x := self.terms[row])]
            yield from (later[:n] for n in range(2, min(len(later), _LONGEST_GROUP)))
            yield later

    def _match(self, row: Row) -> Match | None:
        is_expected = bool(self._lacking(row) or self._weight_of_name(row, None))
        for number, group in enumerate(self._groups(all_kinds=is_expected)):
            if match := find_total(row, Budget(group, self.links), self.reading.unit):
                # Among many groups, one is more likely to fit by chance.
                return match._replace(digits=max(match.digits - (number > 1), 0))
        return None

    def _is_near(self, row: Row) -> bool:
        totals = [Budget(group).u for group in self._groups(all_kinds=False) if len(group) > 1]
        figures = [figure.value for figure in row.results.values()]
        return any(math.isclose(x, u, rel_tol=_NEAR) for x in figures for u in totals)

    def _outweighs(self, row: Row) -> str:
        """For a last row with few cells: what is suspect in its size, beside all the others'."""
        budget, term = Budget(self.found.sources, self.links), self.terms[row]
        if term is None or len(budget.terms) < 2 or abs(term.contribution) < budget.u:
            return ""
        multiples = [budget.plain_sum, *(k * budget.u for k in USUAL_K)]
        fits = any(term.spread.size.is_close_to(x, budget.slack) for x in multiples)
        return "is the plain sum of the others, or their U" if fits else _LARGE

    def _may_be_stale_total(self, row: Row) -> bool:
        """Return whether a row is named as nothing but a total, and exceeds each source above."""
        term, sources = self.terms[row], self.found.sources
        if term is None or len(sources) < 2 or not (row.naming and row.naming.is_firm):
            return False
        return all(abs(term.contribution) > abs(other.contribution) for other in sources)

    def _is_derived(self, row: Row) -> bool:
        budget, results = Budget(self.found.sources, self.links), self.found.results
        return is_derived(row, budget, [result.row for result in results], self.reading.estimate)

    def _decide(self, row: Row, *, is_result: bool, doubt: str = "", is_open: bool = False) -> bool:
        """The sheet's total may still show that it is the other."""
        self.account.other_ways.append(row.place)
        if self.reading.way == row.place:
            return not is_result
        if doubt:
            taken = 'a source; if it is a result, call it "Combined" or "Subtotal"'
            if is_result:
                taken = "a result, and not added; if it is a source, give it a distribution"
            elif row.naming:
                taken = "a source; remove it if it is not one"
            self.account.doubtful_rows.add(row)
            question = Ambiguity(
                f'{row.title} {doubt}; if it is a result, call it "Combined" or "Subtotal" and '
                "empty its other cells, and if it is a source, name and describe it as one"
            )
            is_open = is_open or (doubt == _CLOSE and not (is_result and row.naming))
            warning = f"{row.title} {doubt}. It is taken as {taken}"
            self.account.doubts.append(question if is_open else warning)
        return is_result

    def _weight_of_name(self, row: Row, match: Match | None) -> int:
        naming, sources = row.naming, self.found.sources
        if naming is None:
            return 2 * (not row.label and bool(sources) and bool(sources[-1].row.label))
        if naming.is_passing:
            return 1
        if naming.kind == "combined":
            return 4 if naming.is_firm else 3
        return 4 if match else 2

    def _weight_of_cells(self, row: Row) -> int:
        lacking, divisor = self._lacking(row), row.readable("divisor")
        weights = [term.row.weight for term in self.found.sources] if row.naming else []
        if lacking and len(weights) > 1 and math.isclose(row.weight, sum(weights), rel_tol=1e-3):
            return 2  # every column was summed
        if abs(row.weight) != 1 or (is_bounded(row) and not lacking & {"size", "divisor"}):
            return -3
        if lacking & {"size", "divisor"} or (lacking and not _is_described(row)):
            return 2
        if divisor and divisor.value != 1:
            return -2
        return 1 if lacking else -_is_described(row)

    def _is_total(self, row: Row, match: Match | None, is_last: bool) -> bool:
        name, cells = self._weight_of_name(row, match), self._weight_of_cells(row)
        is_near = not match and (name or cells > 1) and self._is_near(row)
        is_symbol = (
            len(row.label) <= 3 and is_last and not LIKE_R.fullmatch(row.label)
        )  # as a measurand's is
        arithmetic = min(match.digits, 4) if match else bool(is_near and (name > 1 or is_symbol))
        arithmetic += bool(match) and any(
            _is_expansion(x, row) for x in self.remaining[-2:] if not _is_described(x)
        )
        is_first = not (self.found.sources or self.found.unread or match)
        weight = name + cells + arithmetic + (is_last and not is_first) - is_first
        if weight >= _LIKELY or (self.is_closed and name >= _LIKELY):
            # A named total that does not fit is warned of when it is checked.
            if name >= _LIKELY or (match and weight >= _SURE):
                return True
            return self._decide(row, is_result=True, doubt=_SUMS if match else _CLOSE * (name < 2))
        if match and (weight == _LIKELY - 1 or (is_last and match.digits and cells >= -1)):
            return self._decide(row, is_result=False, doubt=_SUMS, is_open=match.digits > 2)
        if name > 1 and (weight > 1 or (row.naming and row.naming.is_firm)) and cells > -3:
            doubt = "is named like a total, but is not the total of other rows"
            return self._decide(
                row,
                is_result=False,
                doubt=doubt if row.label else "has no name",
                is_open=self._may_be_stale_total(row),
            )
        if is_near and is_last and cells + (name > 0) > 1 - is_symbol:
            return self._decide(row, is_result=False, doubt=_CLOSE)
        if is_last and cells > 1 and (doubt := self._outweighs(row)):
            return self._decide(row, is_result=doubt != _LARGE, doubt=doubt)
        return bool(match or name) and self._decide(row, is_result=False)

    def _fits_its_name(self, row: Row, kind: Kind) -> bool:
        values = [figure.value for figure in row.results.values()]
        if kind == "k":
            return any(1 <= x < 13 for x in values)
        if kind == "coverage":
            return any(0.68 <= x < 1 or 68 <= x < 100 for x in values)
        if kind == "estimate":
            return any(abs(x) > 10 * Budget(self.found.sources).u for x in values)
        return any(x >= 1 for x in values) if kind == "dof" else self._is_derived(row)

    def _is_other_result(self, row: Row, naming: Naming, is_last: bool) -> bool:
        """For a row that is named like U, k, the degrees of freedom or the result itself."""
        cells, fits = self._weight_of_cells(row), self._fits_its_name(row, naming.kind)
        if not row.results or (self.terms[row] is None and naming.is_firm):
            return naming.is_firm or cells > 1 or self.is_closed
        if naming.kind == "expanded":
            name, cells = (
                1 if naming.is_passing else 3,
                cells if cells < -2 else max(cells, -1),
            )
        else:
            name = 2 * naming.is_firm + (not naming.is_passing)
        has_sources = bool(self.found.sources or self.found.unread)
        weight = name + cells + 2 * fits + is_last + self.is_closed - 2 * (not has_sources)
        if naming.kind != "expanded" and not fits and not self.is_closed:
            weight = min(weight, _LIKELY - 1)
        if weight >= _LIKELY:
            is_sure = weight >= _SURE or naming.kind == "expanded"
            return is_sure or self._decide(row, is_result=True, doubt=_NAMED)
        is_of_another = not (fits or naming.is_firm) and _is_described(row) and " of " in row.label
        is_close = (weight == _LIKELY - 1 and name > 0 and not is_of_another) or (
            naming.is_firm and naming.kind == "expanded"
        )
        return self._decide(
            row,
            is_result=False,
            doubt=_NAMED * is_close,
            is_open=naming.kind == "expanded" and self._may_be_stale_total(row),
        )

    def _is_afterthought(self, row: Row) -> bool:
        """For a row with no result's name that stands below the total."""
        cells = self._weight_of_cells(row)
        if cells > 1 or not row.label or self.terms[row] is None:
            return not _is_described(row) or self._is_derived(row)
        is_totalled = any(x.naming and x.naming.kind == "combined" for x in self.remaining)
        if cells < 0 or is_totalled:
            return False
        if self._is_derived(row) and max(x.digits for x in row.results.values()) > 1:
            return self._decide(row, is_result=True)
        if all(abs(x.value) > 10 * Budget(self.found.sources).u for x in row.results.values()):
            self.account.warnings.append(f"{row.title} stands below the total, and is left out")
            return True
        return self._decide(row, is_result=False, doubt="stands below the total")

    def _is_below_gap(self, row: Row, is_last: bool) -> bool:
        """For a row that cannot be read as a source, such as a date under the table."""
        sources = self.found.sources
        is_unreadable = self.terms[row] is None and bool(sources) and not _is_described(row)
        return (
            is_unreadable and is_last and not all(row.page.lines[sources[-1].row.line : row.line])
        )

    def _as_result(self, row: Row) -> Result | None:
        kind = row.naming.kind if row.naming else None
        match = self._match(row) if kind in (None, "combined", "part", "estimate") else None
        group = list(match.group) if match else []
        if kind == "estimate" and (match or (row.readable("value") and row in self.terms)):
            kind = "combined"
        if row not in self.terms:
            is_named = row.naming is not None and (row.naming.is_firm or bool(row.results))
            is_placed = row.is_apart or (not _is_described(row) and (match or self.is_closed))
            is_result = (is_named and not is_bounded(row)) or (is_placed and row.results)
            return Result(row, kind, group) if is_result else None
        is_last = self._is_last(row)
        if self.reading.output in row.names or row is self.reading.result_row:
            return Result(row, kind if kind == "expanded" else "combined", group)
        if row.naming and kind not in ("combined", "part"):
            return Result(row, kind) if self._is_other_result(row, row.naming, is_last) else None
        if not kind and not match and (self.is_closed or self._is_below_gap(row, is_last)):
            return Result(row, None) if self._is_afterthought(row) else None
        if self._is_total(row, match, is_last):
            is_whole = is_last and len(group) in (0, len(self.found.sources))
            return Result(row, kind or ("combined" if is_whole else "part"), group)
        return None

    def sort(self, row: Row) -> None:
        found = self.found
        if row in self.terms:
            self.remaining.pop()
        if result := self._as_result(row):
            found.results.append(result)
            is_whole = result.kind == "combined" and len(result.group) in (0, len(found.sources))
            self.is_closed |= is_whole and bool(found.sources) and not row.is_apart
        elif row not in self.terms:
            found.empty.append(row)
        else:
            term, table = self.terms[row], row.headings.lines
            self.usual[table] = self.usual.get(table, _DESCRIBING) & _filled(row)
            self.is_closed = False
            found.sources += [term] if term else []
            found.unread += [] if term else [row]


def sort_rows(
    rows: Sequence[Row], reading: Reading, links: Sequence[Link], account: Account
) -> Sorted:
    sorter = _Sorter(rows, reading, links, account)
    for row in rows:
        sorter.sort(row)
    return sorter.found


def _indented_block(parent: Row, neighbours: Iterable[Row]) -> list[Row]:
    """Return the rows next to `parent`, in the order given, that are set in further than it."""
    return list(itertools.takewhile(lambda row: row.is_under(parent), neighbours))


def without_double_counts(
    rows: Sequence[Row], reading: Reading, links: Sequence[Link], account: Account
) -> list[Row]:
    """Return the rows, less either a parent or its indented parts where the parent sums them.

    The parts are kept if they give the parent's contribution, since they tell the distribution
    better. The parent is kept if only it has the sensitivity, the symbol or a correlation.
    """
    terms: dict[Row, Term] = {}
    for row in rows:
        with suppress(InputError):
            is_result = row.is_apart or (row.naming and row.naming.is_firm)
            if not is_result and (term := read_term(row, reading, None)[0]):
                terms[row] = term
    body = [row for row in rows if not row.is_apart]
    blocks = [(row, _indented_block(row, body[n + 1 :]), True) for n, row in enumerate(body)]
    # A workbook's outline has the sum below its parts, unless that is changed.
    blocks += [(row, _indented_block(row, body[:n][::-1]), False) for n, row in enumerate(body)]
    correlated = {row for link in links for row in link[:2]}
    dropped: set[Row] = set()
    claimed: set[Row] = set()
    for parent, block, is_above in sorted(blocks, key=lambda x: (-x[0].depth, not x[2])):
        parts = [terms[row] for row in block if row in terms and row not in dropped]
        if (
            not parts
            or parent in dropped
            or (not is_above and (claimed >= set(block) or len(parts) < 2))
        ):
            continue
        if parent not in terms:
            is_unread = not parent.naming and any(map(parent.readable, SIZING))
            if is_unread and find_total(parent, Budget(parts, links), reading.unit):
                dropped.add(parent)
                account.enter(parent, "checked", "it is the root sum of squares of its parts")
            claimed.update(block if is_above and not parent.naming else ())
            continue
        if not is_above and (parent.naming or parent is body[-1]) and len(parts) + 1 == len(terms):
            continue  # the total of the whole budget
        term, budget = terms[parent], Budget(parts, links)
        places = listed(
            sorted((part.row.place for part in parts), key=lambda x: (len(x), x)), most=6
        )
        size, slack = term.spread.size, budget.slack + 0.005

        def shows(ours: float, theirs: float, size: Figure = size, slack: float = slack) -> bool:
            return bool(theirs) and size.is_close_to(size.value * ours / theirs, slack)

        gives_contribution = shows(budget.u, term.contribution)
        in_its_unit = [x.u * (unit_ratio(x.unit, term.unit) or 1) for x in parts]
        is_sum = gives_contribution or shows(math.hypot(*in_its_unit), term.u)
        if is_sum and (len(parts) > 1 or is_section(parent.label)):
            claimed.update(block)
            account.other_ways.append(_EVERY_ROW)
            if reading.way == _EVERY_ROW:
                account.conflicts.append(
                    f"{parent.title} sums the indented {places}, but the sheet's total counts "
                    "them twice; correct the total, or remove the indent if they are separate"
                )
                continue
            is_bound = parent not in reading.bindings or all(
                x.row in reading.bindings for x in parts
            )
            has_weight = abs(parent.weight) != 1 or any(abs(x.row.weight) != 1 for x in parts)
            if (
                is_bound
                and parent not in correlated
                and not any(part.row.is_hidden for part in parts)
                and (gives_contribution or (has_weight and not parent.text("sensitivity")))
            ):
                dropped.add(parent)
                account.enter(parent, "checked", f"it is the root sum of squares of {places}")
            else:
                for part in parts:
                    dropped.add(part.row)
                    account.enter(part.row, "checked", f"it is counted as a part of {parent.place}")
        elif is_above and not parent.naming:
            sizes = [part.spread.size.value for part in parts]
            may_be_sum = (
                is_sum
                or any(re.match("of which|thereof|davon|dont", x.row.label.lower()) for x in parts)
                or (
                    len(parts) > 1
                    and (
                        math.isclose(abs(term.contribution), budget.u, rel_tol=0.1)
                        or any(
                            shows(total, size.value) for total in (sum(sizes), math.hypot(*sizes))
                        )
                    )
                )
            )
            message = (
                f"{parent.title} may include the indented {places}, which would then count twice; "
                'if it does, call it "Subtotal" or remove its parts, and if not, remove the indent'
            )
            if may_be_sum:
                account.doubts.append(Ambiguity(message))
            elif len(parts) > 1 and abs(term.contribution) > budget.u:
                account.doubts.append(message)
    return [row for row in rows if row not in dropped]
