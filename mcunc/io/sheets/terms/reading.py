"""Of the ways to read a row, take the likeliest, unless its own figures agree with another."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mcunc.base import limits
from mcunc.base.errors import InputError
from mcunc.io.sheets.page.figures import RELATIVE, unit_ratio
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.coefficients import coefficients
from mcunc.io.sheets.terms.sizes import sizes, value_in
from mcunc.io.sheets.terms.spreads import spreads, stated_dof
from mcunc.io.sheets.terms.term import IMPLIED, ROW_SLACK, Reading, Term


def _candidates(row: Row, reading: Reading, above: Term | None) -> Iterator[Term]:
    binding, dof = reading.bindings.get(row), stated_dof(row)
    for spread in spreads(row):
        for size in sizes(row, spread, reading):
            value = (
                binding.value
                if binding
                else 0.0
                if reading.is_relative
                else value_in(row, size.unit)
            )
            for c in coefficients(row, spread, size, reading, above):
                ratio = unit_ratio(c.unit, reading.unit) or 1
                converted = f"{c.unit} is turned into {reading.unit}" * (ratio != 1)
                yield Term(
                    *(row, spread, size.number, size.unit, value, dof, c.number * ratio, c.unit),
                    ways=tuple(filter(None, (spread.way, size.way, c.way))),
                    doubts=tuple(filter(None, (spread.doubt, size.doubt, c.doubt))),
                    steps=tuple(filter(None, (size.step, c.step, converted))),
                    share=size.share,
                )


def _agreements(term: Term, reading: Reading) -> int:
    """How many of the row's own u and contribution it gives."""
    standard, own = term.row.readable("standard"), term.row.readable("contribution")
    slack, count = ROW_SLACK + term.slack, 0
    if standard:
        count += any(standard.shows(x, slack) for x in term.standard_forms(standard.unit))
    if own and (reading.unit in RELATIVE or own.unit not in RELATIVE):
        count += own.shows(term.contribution_in(own.unit, reading), slack)
    return count


def read_term(row: Row, reading: Reading, above: Term | None) -> tuple[Term | None, list[str]]:
    """The term, if the row has a size, and the ways to read it that are still open."""
    found = list(_candidates(row, reading, above))
    if not found:
        return None, []
    if reading.way != IMPLIED:  # which is only for the rows whose contributions need it
        found.sort(key=lambda term: reading.way not in term.ways)
    scores = [_agreements(term, reading) for term in found]
    best, *rivals = (x for x, score in zip(found, scores, strict=True) if score == max(scores))
    if math.isfinite(best.sensitivity) and not abs(best.contribution) <= limits.MAGNITUDE:
        raise InputError("its contribution is too large to compute with; use another unit")
    ways = [way for rival in rivals for way in rival.ways]
    ways += [IMPLIED] * bool(row.readable("contribution") and not row.text("sensitivity"))
    own = abs(best.contribution)
    is_alone = all(math.isclose(own, abs(x.contribution), rel_tol=ROW_SLACK + 0.01) for x in rivals)
    is_checked = row.readable("contribution") or (len(found) > 1 and best.spread.role == "size")
    if is_alone and is_checked and max(scores) > (best.spread.role == "standard"):
        return replace(best, doubts=()), ways
    doubts = best.doubts or found[0].doubts
    alternatives = tuple(term.contribution for term in found if term is not best)
    return replace(best, doubts=doubts, alternatives=alternatives), ways
