"""A row's size in the unit of its input: converted, or taken as a share of its value."""

import re
from dataclasses import replace

from mcunc.base.errors import InputError, quoted
from mcunc.equations.units import try_unit
from mcunc.io.sheets.page.figures import FRACTION, RELATIVE, Ambiguity, Figure, unit_ratio
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.spreads import Spread
from mcunc.io.sheets.terms.term import ROW_SLACK, Binding, Option, Reading

_FRACTION_OF_A_WHOLE = re.compile(r"humid|feuchte|\bRH\b|concentration|CO[2₂]", re.IGNORECASE)


def value_in(row: Row, unit: str) -> float:
    """In the unit of its size, if that is another of the same kind."""
    if (figure := row.figure("value")) is None:
        return 0.0
    return figure.value * (1 if unit in RELATIVE else unit_ratio(figure.unit, unit) or 1)


def _converted(size: Figure, unit: str, ratio: float) -> Option:
    return Option(abs(size.value) * ratio, unit, step=f"the size is put in {unit}" * (ratio != 1))


def _of_value(size: Figure, value: float, unit: str) -> Option:
    amount = abs(size.value) * (abs(value) / round(1 / RELATIVE[size.unit]))
    share = f"{abs(size.value) * 100 * RELATIVE[size.unit]:.14g}%"
    if offset := size.offset:
        ratio = unit_ratio(offset.unit or unit, unit or offset.unit)
        if ratio is None:
            raise InputError(f"{offset.unit} cannot be added to a value in {unit}; mend one")
        amount += abs(offset.value) * ratio
        share += f" + {abs(offset.value) * ratio:.14g}"
    step = f"the size is a share of {value:g} {unit}".strip()
    return Option(amount, unit, "of the value", step=step, share=share)


def _with_no_value(row: Row, spread: Spread, unit: str) -> Option:
    size, own = spread.size, row.readable("standard")
    if size.unit == FRACTION or not size.value:
        return Option(abs(size.value), unit if unit not in RELATIVE else "")
    is_absolute = own and own.unit not in RELATIVE and spread.role == "size"
    if own and is_absolute and not own.shows(size.value / spread.divisor, ROW_SLACK):
        return Option(abs(own.value) * spread.divisor, own.unit, step="the sheet's own u is taken")
    if size.offset is None and (
        abs(row.weight) != 1 or (row.text("sensitivity") and size.unit != "%")
    ):
        doubt = (
            f"{row.title}: the sensitivity is taken to be per {size.unit}; if {size} is a share "
            "of a value, give that"
        )
        return Option(abs(size.value), size.unit, doubt=doubt)
    if row.text("value") and size.offset is None:
        doubt = Ambiguity(
            f"{row.title}: {size} of a value of 0 is 0; give the value that it is a share of"
        )
        return Option(0.0, "" if unit in RELATIVE else unit, doubt=doubt)
    if row.text("value"):
        return _of_value(size, 0.0, unit)
    kind = "a percentage" if size.unit == "%" else "relative"
    column = 'an "Estimate"' if "value" in row.heading("size").lower() else 'a "Value"'
    raise InputError(f"{size} is {kind}, and other rows are not; say of what in {column} column")


def _relative(
    row: Row, spread: Spread, value: float, unit: str, *, is_modelled: bool = False
) -> list[Option]:
    """A percentage may be of the value, or be in the quantity's own unit, as for humidity."""
    size = spread.size
    if not value:
        return [_with_no_value(row, spread, unit)]
    may_be_own = unit == size.unit and (unit != "%" or abs(value) <= 100)
    share = _of_value(size, value, "" if unit in RELATIVE else unit)
    if size.unit == FRACTION and abs(size.value) > 0.1:
        doubt: str = Ambiguity(
            f"{row.title}: the relative {size.value:g} may be {100 * abs(size.value):g} % or "
            f"{abs(size.value):g} %; write it with a % sign"
        )
        in_percent = _of_value(replace(size, unit="%"), value, unit)
        return [share._replace(doubt=doubt), in_percent._replace(way="percent")]
    if not may_be_own:
        return [share]
    points = Option(abs(size.value), unit, "points")
    is_headed = row.headings.units[row.column(spread.role) or 0] in RELATIVE
    if is_headed or re.search(
        "[a-z]", (row.text("unit") + row.text(spread.role)).replace(unit, "")
    ):
        return [share, points]  # as in "% of reading"
    is_fraction = row.has_unit_of_value or _FRACTION_OF_A_WHOLE.search(row.label)
    if is_fraction and (is_modelled or row.text("sensitivity") or unit != "%"):
        doubt = (
            f"{row.title}: {size} is taken as points on {value:g} {unit}; write "
            f'"{unit} of reading" if it is a share of that'
        )
        return [points._replace(doubt=doubt), share]
    doubt = (
        f"{row.title}: {size} is taken as a share of {value:g}; remove the unit if it is in points"
    )
    return [share._replace(doubt=doubt), points]


def _in_relative_sheet(row: Row, spread: Spread, unit: str) -> Option:
    size = spread.size
    is_absolute = size.unit not in RELATIVE and (size.unit or spread.role == "size")
    if size.offset or (size.value and is_absolute):
        raise InputError(f"{quoted(row.text(spread.role))} is not relative, as the other sizes are")
    if size.value and not size.unit:
        doubt = f"{row.title}: {size.value:g} is taken to be in {unit}, as the other sizes are"
        return Option(abs(size.value), unit, doubt=doubt)
    return _converted(size, unit, unit_ratio(size.unit, unit) or 1)


def _of_input(row: Row, spread: Spread, binding: Binding, reading: Reading) -> list[Option]:
    size = spread.size
    if spread.role == "contribution":
        if not binding.sensitivity or size.unit in RELATIVE:
            raise InputError(
                f"its contribution does not tell the u of {binding.name}; give its size"
            )
        ratio = (unit_ratio(size.unit, reading.unit) or 1) / abs(binding.sensitivity)
        return [Option(abs(size.value) * ratio, binding.unit, step="u is from the contribution")]
    if size.unit in RELATIVE:
        if not binding.value and size.value:
            if binding.unit != size.unit:
                raise InputError(f"{size} of a value of 0 is nothing; give the size itself")
            return [Option(abs(size.value), size.unit)]
        return _relative(row, spread, binding.value, binding.unit, is_modelled=True)
    if not (binding.unit and size.unit):
        return [Option(abs(size.value), size.unit or binding.unit)]
    if ratio_of_units := unit_ratio(size.unit, binding.unit):
        return [_converted(size, binding.unit, ratio_of_units)]
    if (unit := try_unit(size.unit)) and unit.is_ratio:  # such as µV/V
        fraction = Figure(size.value * unit.factor, FRACTION)
        return [_of_value(fraction, binding.value, binding.unit)]
    raise InputError(f"its size is in {size.unit}, but its value is in {binding.unit}; mend one")


def sizes(row: Row, spread: Spread, reading: Reading) -> list[Option]:
    """The likeliest comes first."""
    size = spread.size
    if reading.is_relative:
        return [_in_relative_sheet(row, spread, reading.unit)]
    if binding := reading.bindings.get(row):
        return _of_input(row, spread, binding, reading)
    if size.unit in RELATIVE and reading.unit in RELATIVE and size.offset is None:
        return [Option(abs(size.value), size.unit)]
    if size.unit in RELATIVE:
        value = row.figure("value") if spread.role != "contribution" else None
        return _relative(row, spread, value.value if value else 0.0, value.unit if value else "")
    return [Option(abs(size.value), size.unit)]
