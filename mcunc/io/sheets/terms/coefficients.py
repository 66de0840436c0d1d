"""A row's sensitivity coefficient: as it is stated, as the model has it, or as is implied."""

import math
from collections.abc import Iterator

from mcunc.base.errors import quoted
from mcunc.equations.units import try_unit
from mcunc.io.sheets.page.figures import RELATIVE, Ambiguity, Figure, unit_ratio
from mcunc.io.sheets.page.headings import SIZING
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.spreads import Spread
from mcunc.io.sheets.terms.term import AS_ABOVE, IMPLIED, Option, Reading, Term


def _with_unit(stated: Figure, unit: str) -> Option | None:
    """For a coefficient whose cell has a unit, such as nm/K."""
    own, per = try_unit(stated.unit), try_unit(unit)
    if own is None or per is None or stated.unit in RELATIVE or unit in RELATIVE:
        return None
    product = own * per
    if stated.unit.startswith("%"):  # as in %/K
        return Option(stated.value * own.factor * per.factor / product.factor * 100, "%")
    return Option(stated.value * own.factor * per.factor / product.factor, str(product))


def _stated(row: Row, stated: Figure, unit: str) -> Iterator[Option]:
    if with_unit := _with_unit(stated, unit):
        yield with_unit
        return
    own, value = row.readable("contribution"), row.readable("value")
    gives = own.unit if own and own.unit not in RELATIVE else ""
    c = stated.value
    keeps_unit = not gives or unit_ratio(unit, gives) is not None
    is_plain = abs(c) == 1 and keeps_unit
    per_value = unit_ratio(unit, value.unit) if value and not is_plain else None
    doubt = ""
    if row.text("sensitivity").endswith("%"):
        # Beside a size in K it is likely % per K, and otherwise a weight.
        both = [(c, "percent"), (c / 100, "weight")][:: 1 if unit and unit not in RELATIVE else -1]
        doubt = (
            f"{row.title}: the sensitivity {stated} is taken as {both[0][0]:g}; write it without %"
        )
        yield from (Option(x, gives, way, doubt) for x, way in both)
        return
    if stated.regrouped is not None:
        doubt = Ambiguity(
            f"{row.title}: the sensitivity {quoted(row.text('sensitivity'))} may be {c:g} or "
            f"{stated.regrouped:g}; write it with no thousands separator, like the other numbers"
        )
    elif value and per_value not in (None, 1):
        doubt = Ambiguity(
            f"{row.title}: the sensitivity {c:g} may be per {unit} or per "
            f"{value.unit}; give the value and the size in one unit"
        )
    yield Option(c, unit if is_plain else gives, doubt=doubt)
    if stated.regrouped is not None:
        yield Option(stated.regrouped, gives, "mark")
    if per_value and per_value != 1:
        yield Option(c * per_value, gives, "per unit of the value")
    if gives and keeps_unit and not is_plain:
        yield Option(c, unit, "plain coefficient")


def _unstated(row: Row, unit: str, above: Term | None) -> list[Option]:
    """An empty cell is 1, or else was merged with the one above before it was saved as text."""
    is_open = (
        above and abs(above.row.weight if AS_ABOVE not in above.ways else above.sensitivity) != 1
    )
    if above is None or not is_open or not row.heading("sensitivity"):
        return [Option(1.0, unit)]
    doubt = f"{row.title} has no sensitivity, and 1 is taken; fill it in"
    lines = range(row.headings.lines.stop, row.line)
    earlier = (Row(row.page, line, row.headings) for line in lines)
    first = next((other for other in earlier if any(map(other.readable, SIZING))), row)
    # An empty cell in the first row shows that the sheet leaves a sensitivity of 1 empty.
    if unit == above.unit and first.text("sensitivity"):
        doubt = Ambiguity(
            f"{row.title} has no sensitivity, which may mean 1 or that of the row above; fill it in"
        )
    one = Option(1.0, unit, "one", doubt)
    ditto = Option(above.sensitivity, above.gives, AS_ABOVE, step="c is that of the row above")
    is_same_input = row.text("symbol") and row.text("symbol") == above.row.text("symbol")
    return [ditto, one] if is_same_input else [one, ditto]


def coefficients(
    row: Row, spread: Spread, size: Option, reading: Reading, above: Term | None
) -> list[Option]:
    """The likeliest comes first."""
    stated, own = row.figure("sensitivity"), row.readable("contribution")
    if binding := reading.bindings.get(row):
        return [Option(binding.sensitivity, reading.unit)]
    if spread.role == "contribution":
        return [Option(math.copysign(1, stated.value if stated else spread.size.value), size.unit)]
    if stated:
        return list(_stated(row, stated, size.unit))
    found = _unstated(row, size.unit, above)
    if own and size.number and reading.way == IMPLIED:
        c = own.value / (size.number / spread.divisor)
        found.append(Option(c, own.unit, IMPLIED, step="c is from the sheet's contribution"))
    return found
