"""The readings that a sheet with no equation is open to, and the unit of its result."""

import re
from collections.abc import Iterator, Sequence

from mcunc.base.errors import listed
from mcunc.equations.units import try_unit
from mcunc.io.sheets.account import Account, sentence
from mcunc.io.sheets.model import as_product, result_units
from mcunc.io.sheets.page.figures import FRACTION, RELATIVE, Ambiguity, Figure, unit_ratio
from mcunc.io.sheets.page.layout import Table
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.term import AS_ABOVE, IMPLIED, Reading, Term

_USE_EQUATION = 'give the equation, like --equation "G = V/R"'

_OF_A_RANGE = re.compile(r"(%|ppm) ?\(?(of\b|v\.|vom\b|f\.?s\b|full|range|span)", re.IGNORECASE)
_CORRECTION = re.compile(
    r"[ck]orre[ck]t|offset|drift|deviation|difference|error|bias|^δ", re.IGNORECASE
)


def _size(row: Row) -> Figure | None:
    return row.readable("size") or row.readable("standard") or row.readable("contribution")


def _weight(row: Row) -> float:
    return abs(row.weight)


def _are_like_exponents(rows: Sequence[Row]) -> bool:
    return all(_weight(row) <= 4 and (2 * _weight(row)).is_integer() for row in rows)


def _values(rows: Sequence[Row]) -> list[Figure]:
    return [value for row in rows if (value := row.readable("value")) and value.value]


def _value_units(rows: Sequence[Row]) -> list[str]:
    return [x.unit for x in _values(rows) if x.unit and x.unit not in RELATIVE]


def _are_of_one_kind(units: Sequence[str]) -> bool:
    return all(unit_ratio(unit, units[0]) for unit in units)


def _is_likely_relative(rows: Sequence[Row]) -> bool:
    """For a sheet whose sizes are all percentages: whether its sensitivities are exponents."""
    values = [abs(x.value) for x in _values(rows)]
    if not values or all(_weight(row) == 1 for row in rows):
        return True
    if not _are_like_exponents(rows):
        return False
    units = _value_units(rows)
    return not _are_of_one_kind(units) if units else max(values) > 10 * min(values)


def _common_unit(table: Table) -> str:
    """That of the contributions, into which rows with a plain coefficient are converted."""
    rows = [row for row in table.sized if _weight(row) == 1]
    units = [size.unit for size in map(_size, rows) if size and size.unit not in ("", *RELATIVE)]
    own = result_units(table)
    relative = [
        x.unit for row in rows if (x := _size(row)) and x.unit in RELATIVE and not row.text("value")
    ]
    if relative and len(relative) == len(rows) < len(table.sized) and not own:
        # The other rows' sensitivities then give percent, as one in %/K does.
        return "%" if "%" in relative else relative[0]
    units = units or _value_units(rows)
    is_sum = len(rows) == len(table.sized) and units and own and unit_ratio(units[0], own[0])
    return next(iter(units if is_sum else [*own, *units]), "")


def readings(table: Table) -> list[Reading]:
    """The likeliest comes first."""
    rows = [row for row in table.sized if not row.naming] or table.sized
    sizes = [size for row in rows if (size := _size(row)) and size.value]
    found = [Reading(_common_unit(table))]
    relative = [size.unit for size in sizes if size.unit in RELATIVE]
    if relative and 2 * len(relative) >= len(sizes):
        is_first = len(relative) == len(sizes) and _is_likely_relative(rows)
        reading = Reading("%" if "%" in relative else relative[0], is_relative=True)
        found.insert(0 if is_first else 1, reading)
    product = as_product(table) if len(relative) < len(sizes) else None
    return [product, *found] if product else found


def result_unit(terms: Sequence[Term], reading: Reading, table: Table) -> str:
    """A unit that the rows do not bear out is not printed."""
    if reading.unit in RELATIVE:
        return "" if reading.unit == FRACTION else reading.unit
    unit = reading.unit or next((term.gives for term in terms if term.gives), "")
    if not unit and all(_weight(term.row) == 1 for term in terms):
        own = {x.unit if (x := term.row.readable("standard")) else "" for term in terms}
        unit = own.pop() if len(own) == 1 and not own & RELATIVE.keys() else ""
    if not try_unit(unit):
        return ""
    if unit in result_units(table) or reading.result_row:
        return unit
    if any(term.gives and not unit_ratio(term.gives, unit) for term in terms):
        return ""
    # A coefficient of 1 beside others may hide a unit, as an empty cell does not.
    is_told = all(term.gives or _weight(term.row) == 1 for term in terms)
    return unit if is_told or any(x.gives and not x.row.text("sensitivity") for x in terms) else ""


def _require_one_kind(terms: Sequence[Term], account: Account) -> None:
    unweighted = [
        x for x in terms if not (x.row.text("sensitivity") or {IMPLIED, AS_ABOVE} & set(x.ways))
    ]
    by_unit = {term.gives: term for term in unweighted if term.gives and term.size}
    if not _are_of_one_kind(list(by_unit)):
        rows = listed(f"{unit} ({term.row.place})" for unit, term in by_unit.items())
        account.questions.append(
            f'the rows are in {rows}, which cannot be added; give them a "Sensitivity" column, '
            f"or {_USE_EQUATION}"
        )


def _doubts_of_sum(terms: Sequence[Term]) -> Iterator[str]:
    by_weight: dict[float, Term] = {}
    for term in terms:
        other = by_weight.setdefault(abs(term.sensitivity), term)
        if unit_ratio(term.unit, other.unit) not in (None, 1) and term.sensitivity:
            yield Ambiguity(
                f"{other.row.place} is in {other.unit} and {term.row.place} in {term.unit}, yet "
                "they have the same sensitivity; state the sizes in one unit"
            )
        if _OF_A_RANGE.match(term.unit) and any(x.unit != term.unit for x in terms):
            message = f"{term.row.title} is in {term.unit}; give the size itself"
            yield Ambiguity(message) if _weight(term.row) == 1 else message
    given = list(dict.fromkeys(term.gives for term in terms if term.size))
    scaled = [x for x in given if any(unit_ratio(x, other) not in (None, 1) for other in given)]
    if scaled and not _are_of_one_kind(given):
        yield Ambiguity(
            f"the rows are in {listed(scaled)}, and it is not plain which of them the other rows' "
            "sensitivities give; state the sizes in one unit"
        )
    for term in terms if len(told := [*filter(None, given)]) == 1 else ():
        if not term.gives and term.contribution and unit_ratio(term.unit, told[0]) not in (None, 1):
            yield Ambiguity(
                f"{term.row.title} is in {term.unit}, so its sensitivity of {term.sensitivity:g} "
                f"may be in {told[0]} per {term.unit}, or a plain number; state the sizes in one "
                "unit"
            )
    is_weighted = any(x.row.text("sensitivity") or x.row.text("contribution") for x in terms)
    estimates = {
        abs(term.value)
        for term in terms
        if abs(term.value) > 10 * term.u > 0 and not _CORRECTION.search(term.row.label)
    }
    if len(estimates) > 1 and not is_weighted and not any(term.unit for term in terms):
        yield Ambiguity(
            "the rows have different values but no sensitivities or units, so the result may not "
            f'be their sum; add a "Sensitivity" column, or {_USE_EQUATION}'
        )


def _doubts_of_percentages(rows: Sequence[Row], reading: Reading) -> Iterator[str]:
    values, units = {abs(x.value) for x in _values(rows)}, _value_units(rows)
    if values and any(_weight(row) != 1 for row in rows) and _are_like_exponents(rows):
        if not units or reading.is_relative == _are_of_one_kind(units):
            taken = "exponents" if reading.is_relative else "derivatives, and not as exponents"
            yield (
                f"the sizes are relative, and the sensitivities are taken as {taken}; to be sure, "
                f"{_USE_EQUATION}"
            )
    elif reading.is_relative and len(values) > 1 and len(units) > 1:
        may_be_sum = _are_of_one_kind(units) and all(row.weight > 0 for row in rows)
        if may_be_sum:
            yield Ambiguity(
                f"the sizes are relative and the values are all in {units[0]}, so the result may "
                f"be their sum or their ratio; {_USE_EQUATION}, or remove the values"
            )


def question_reading(terms: Sequence[Term], reading: Reading, account: Account) -> None:
    """What is doubtful in taking these terms as a weighted sum."""
    if reading.result_row:
        said = (
            f"the value in {reading.result_row.title} is a product or quotient of the others, "
            "which gives the sensitivities"
        )
        account.notes.append(sentence(said))
        account.doubts.append(f"{said}; to be sure, {_USE_EQUATION}")
        return
    if all(term.spread.size.unit in RELATIVE or not term.size for term in terms):
        account.doubts += _doubts_of_percentages([term.row for term in terms], reading)
    is_told = all(term.gives or term.row.heading("contribution") for term in terms)
    if reading.unit in RELATIVE and not reading.is_relative and not is_told:
        account.doubts.append(
            f"the rows with no sensitivity but 1 are in {reading.unit}, so the others' "
            f'sensitivities are taken to give {reading.unit}; if they do not, add a "Value" column'
        )
    if not reading.is_relative:
        _require_one_kind(terms, account)
        account.doubts += _doubts_of_sum(terms)
    # Among rows whose contribution is their u, the odd one may be a slip.
    implied = [term for term in terms if IMPLIED in term.ways]
    for term in implied if 2 * len(implied) < len(terms) else ():
        if not term.gives or term.gives == term.unit:
            account.doubts.append(
                f"{term.row.title}: the contribution is {term.sensitivity:.3g} times u, which is "
                "taken as its sensitivity; if that is a slip, mend it"
            )
