"""Read a table in the way that leaves no question, and that its own figures bear out best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mcunc.base.errors import InputError, listed, quoted
from mcunc.io.sheets.account import Account
from mcunc.io.sheets.checks.budget import Budget, Link
from mcunc.io.sheets.checks.columns import check_columns
from mcunc.io.sheets.checks.results import sort_rows, without_double_counts
from mcunc.io.sheets.checks.showing import Showing
from mcunc.io.sheets.checks.totals import check_results
from mcunc.io.sheets.choosing import question_reading
from mcunc.io.sheets.entries import ask_about, enter_empty, enter_source, is_negligible
from mcunc.io.sheets.page.correlations import Pair
from mcunc.io.sheets.page.layout import Table
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.term import Reading

_MOST_WAYS = 12


@dataclass(frozen=True)
class Interpretation:
    reading: Reading
    budget: Budget
    account: Account

    @property
    def faults(self) -> float:
        return math.inf if self.account.questions else len(self.account.disagreements)


def _link(pair: Pair, rows: Sequence[Row]) -> Link | None:
    names, r = pair.names, pair.r
    if not -1 <= r <= 1:
        raise InputError(f"a correlation coefficient is from -1 to 1, not {r:g}")
    ends = [[row for row in rows if name in row.names] for name in names] or [[x] for x in rows]
    if not r and (len(ends) != 2 or any(len(end) != 1 for end in ends)):
        return None
    if len(ends) != 2:
        raise InputError(
            f'the correlation of {r:g} does not say between which rows; write it like "r(V, R)"'
        )
    for name, end in zip(names, ends, strict=False):
        if len(end) != 1:
            raise InputError(
                f"a correlation is between two sources, but {quoted(name)} names "
                f"{listed(row.place for row in end) or 'none'}; use the name of one"
            )
    if ends[0] == ends[1]:
        raise InputError(f"{listed(map(quoted, names))} name the same row; name two")
    return Link(ends[0][0], ends[1][0], r)


def _links(pairs: Sequence[Pair], rows: Sequence[Row], account: Account) -> list[Link]:
    links: dict[frozenset[Row], Link] = {}
    for pair in pairs:
        with account.asking(pair.place):
            if link := _link(pair, rows):
                earlier = links.setdefault(frozenset((link.first, link.second)), link)
                if earlier.r != link.r:
                    raise InputError(
                        f"the correlation of {listed(pair.names)} is {link.r:g} here, but "
                        f"{earlier.r:g} above; keep one"
                    )
    return list(links.values())


def _interpret(table: Table, pairs: Sequence[Pair], reading: Reading) -> Interpretation:
    account = Account()
    rows = sorted(table.rows, key=lambda row: row.line)
    links = _links(pairs, table.sized, Account())
    found = sort_rows(without_double_counts(rows, reading, links, account), reading, links, account)
    for row in found.unread:
        if is_negligible(row):
            found.empty.append(row)
        else:
            ask_about(row, reading, account)
    unlinked = Budget(found.sources)
    for term in found.sources:
        enter_source(term, unlinked, reading, account)
    for row in found.empty:
        enter_empty(row, found, reading, account)
    links = _links(pairs, [*(term.row for term in found.sources), *found.unread], account)
    budget = Budget(found.sources, links)
    if not found.sources and not account.questions:
        account.questions.append("has headings, but no row with a size under them")
    elif found.sources and math.isfinite(budget.squares):  # or else the evaluation says why not
        scales = check_columns(budget, reading, account)
        check_results(Showing(budget, found.results, reading, scales, found.empty), account)
        if not reading.output:
            question_reading(found.sources, reading, account)
    return Interpretation(reading, budget, account)


def interpret(table: Table, pairs: Sequence[Pair], readings: Sequence[Reading]) -> Interpretation:
    """Another reading than the first is taken only if it does better."""
    best = _interpret(table, pairs, readings[0])
    for reading in readings[1:]:
        if best.faults:
            best = min(best, _interpret(table, pairs, reading), key=lambda x: x.faults)
    plain, places = best, {row.place for row in table.rows}
    for way in list(dict.fromkeys(plain.account.other_ways))[:_MOST_WAYS]:
        if best.faults:
            other = _interpret(table, pairs, replace(plain.reading, way=way))
            # Only a total can turn a source into a result, or a result into a source.
            if other.faults < best.faults and (other.account.is_confirmed or way not in places):
                best = other
    return best
