"""Compute the contribution c·u of each row of a budget spreadsheet, and combine them (GUM 5).

c is the sensitivity coefficient, and u is the row's stated uncertainty divided by its divisor. A
row can often be interpreted in several ways: 3 % may be relative or in percentage points, and an
empty sensitivity may mean 1 or "as above". mcunc chooses the way that best reproduces the u and the
contribution written in the row.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted
from mcunc.io.sheets.account import Ambiguity
from mcunc.io.sheets.divisors import (
    StatedUncertainty,
    stated_dof,
    stated_uncertainties,
)
from mcunc.io.sheets.layout import (
    SheetRow,
)
from mcunc.io.sheets.vocabulary import (
    FRACTION,
    RELATIVE,
    UNCERTAINTY_ROLES,
    SheetNumber,
    converted,
    unit_ratio,
)
from mcunc.model.distributions.standard import student_k
from mcunc.model.units.units import try_unit

ROW_TOLERANCE = 0.02  # relative; it lets 1.96 pass for 2, and 1.7 for √3
USUAL_K = (2.0, 1.96)
# Two choices for an empty sensitivity: that of the row above, and contribution / u.
AS_ABOVE, FROM_CONTRIBUTION = "as above", "from the contribution"
_MEASURED_IN_PERCENT = re.compile(r"humid|feuchte|\bRH\b|concentration|CO[2₂]", re.IGNORECASE)


class BoundInput(NamedTuple):
    """The input quantity of the user's equation to which a row of a budget sheet belongs."""

    name: str
    value: float
    unit: str
    sensitivity: float  # from the model


@dataclass(frozen=True)
class Interpretation:
    """One way to read a whole budget spreadsheet, such as with all its uncertainties relative.

    mcunc tries several ways, and keeps the one that best reproduces the results written in the
    spreadsheet.
    """

    unit: str = ""  # of the result, if it is known
    is_relative: bool = False  # Every size is relative, and the sensitivities are exponents.
    inputs: Mapping[SheetRow, BoundInput] = field(default_factory=dict)  # if there is a model
    estimate: float | None = None  # of the result, if there is a model
    output: str = ""  # the name of the result, if the user gave an equation
    choice: str = ""  # an alternative like "full width", preferred in every row that offers it


@dataclass(frozen=True)
class BudgetTerm:
    """One source of uncertainty in a budget sheet, with the contribution `sensitivity` × `u`.

    `size` is the uncertainty as the row states it, such as a half-width, converted to `unit`. The
    standard uncertainty `u` is `size` divided by the row's divisor.
    """

    row: SheetRow
    stated: StatedUncertainty
    size: float  # in `unit`
    unit: str
    value: float  # in `unit`
    dof: float | None
    sensitivity: float  # in the result's unit per `unit`
    contribution_unit: str  # before conversion to the result's unit; "" if the row does not tell
    choices: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()  # for the ledger
    relative_size: str = ""  # as a scenario writes it, like "0.07% + 4", if the size is relative
    other_contributions: tuple[float, ...] = ()  # of the interpretations that were not chosen

    @cached_property
    def u(self) -> float:
        return self.size / self.stated.divisor

    @property
    def u_as_written(self) -> float:
        """The standard uncertainty in the unit that the row itself uses, which may be % or ppm."""
        return abs(self.stated.size.value) / self.stated.divisor

    @cached_property
    def contribution(self) -> float:
        return self.sensitivity * self.u

    @cached_property
    def rounding(self) -> float:
        """The relative error in the contribution c·u that can come
        from the rounding of the row's cells.
        """
        sensitivity, size = self.row.number("sensitivity"), self.stated.size
        # A limit of one or two digits is exact, whereas a computed u has been rounded.
        is_rounded = self.stated.role != "size" or size.digits > 2
        return (size.rounding if is_rounded else 0) + (sensitivity.rounding if sensitivity else 0)

    def forms_of_u(self, unit: str) -> list[float]:
        """Return the numbers that a sheet could correctly show in its column "u" for this source.

        They include u in `unit`, u in the row's own unit, and the contribution c·u, which some
        sheets put in that column.
        """
        written_unit = self.stated.size.unit
        u = converted(self.u_as_written, written_unit, unit)
        forms = [u, converted(self.u, self.unit, unit), self.u_as_written]
        if not unit and written_unit in RELATIVE:
            forms.append(u * RELATIVE[written_unit])
        return [*forms, u * self.row.sensitivity, self.contribution]

    def contribution_in(self, unit: str, interpretation: Interpretation) -> float:
        """Return the contribution c·u in `unit`, or unconverted if the units are not compatible."""
        return converted(self.contribution, interpretation.unit or self.contribution_unit, unit)


class RowCorrelation(NamedTuple):
    first: SheetRow
    second: SheetRow
    r: float


@dataclass(frozen=True)
class SheetBudget:
    """A set of contributions c·u from a budget sheet, combined by the GUM's law of propagation."""

    terms: Sequence[BudgetTerm]
    correlations: Sequence[RowCorrelation] = ()

    @cached_property
    def variances(self) -> dict[SheetRow, float]:
        """The part of the combined variance that belongs to each row of the budget.

        For row i it is (cᵢuᵢ)² + Σ rᵢⱼ·cᵢuᵢ·cⱼuⱼ, summed over the other rows j.
        """
        contributions = {term.row: term.contribution for term in self.terms}
        variances = {row: part * part for row, part in contributions.items()}
        for first, second, r in self.correlations:
            if first in variances and second in variances:
                for row in (first, second):
                    variances[row] += r * contributions[first] * contributions[second]
        return variances

    @cached_property
    def u(self) -> float:
        return math.sqrt(max(sum(self.variances.values()), 0))

    @cached_property
    def sum_of_squares(self) -> float:
        """The sum of (c·u)² over all rows, which is the combined variance
        if correlations are ignored.
        """
        return sum(term.contribution * term.contribution for term in self.terms)

    @cached_property
    def plain_sum(self) -> float:
        return sum(abs(term.contribution) for term in self.terms)

    def share(self, term: BudgetTerm) -> float:
        """Return the share (c·u / u_c)² of the combined variance for the source `term`."""
        ratio = term.contribution / (self.u or math.inf)
        return ratio * ratio

    def is_changed_by(self, term: BudgetTerm, contribution: float) -> bool:
        """Return True if altering one source would change the combined uncertainty by over 1 %.

        The source is `term`, and `contribution` is its new value of c·u.
        """
        change = contribution * contribution - term.contribution * term.contribution
        return abs(change) > 0.02 * self.u * self.u

    @cached_property
    def tolerance(self) -> float:
        """The relative error in the combined uncertainty
        that the sheet's rounded numbers can cause.
        """
        return 0.002 + min(sum(self.share(term) * term.rounding for term in self.terms), 0.05)

    @cached_property
    def dof(self) -> float:
        """The effective degrees of freedom, by Welch and Satterthwaite (GUM G.4.1)."""
        inverse = sum(self.share(term) ** 2 / term.dof for term in self.terms if term.dof)
        return 1 / inverse if inverse else math.inf

    def coverage_factors(self, coverages: Sequence[float] = ()) -> list[float]:
        """Return the coverage factors that a spreadsheet might have used for this budget.

        The list has 2, 1.96 and factors from Student's t distribution. `coverages` are coverage
        probabilities to try in addition to 0.95 and 0.9545.
        """
        dofs = {self.dof, max(math.floor(self.dof), 1) if math.isfinite(self.dof) else self.dof}
        exact = (student_k(p, dof) for p in (*coverages, 0.95, 0.9545) for dof in sorted(dofs))
        return [*USUAL_K, *exact]

    def column(self, column: int) -> list[SheetNumber]:
        """Return the numbers in the spreadsheet's `column` (an index) for this budget's sources."""
        return [term.row.numbers[column] for term in self.terms if column in term.row.numbers]

    def column_total(self, column: int) -> float:
        """Return the root sum of squares of this budget's numbers in the spreadsheet's `column`."""
        return math.hypot(*(number.value for number in self.column(column)))


class _Candidate(NamedTuple):
    """One possible value, with its unit, for a budget row's uncertainty or sensitivity coefficient.

    For example, a sensitivity coefficient written as "50 %" has the two possible values 0.5 and 50.
    """

    value: float
    unit: str  # of the size, or of the contribution that the coefficient gives
    choice: str = ""  # a short name for this possibility, such as "percent"
    assumption: str = ""  # a warning, shown unless the sheet's other numbers confirm the value
    step: str = ""  # describes any conversion, for the report
    relative_size: str = ""


# Sizes


def _converted_size(size: SheetNumber, unit: str) -> _Candidate:
    ratio = unit_ratio(size.unit, unit) or 1
    step = f"the uncertainty is converted to {unit}" if ratio != 1 else ""
    return _Candidate(abs(size.value) * ratio, unit, step=step)


def _share_of_value(size: SheetNumber, value: float, unit: str) -> _Candidate:
    """Convert a relative uncertainty `size`, like "0.07 % + 4 µV", to an absolute uncertainty.

    `value` is the estimate to which the percentage refers. Both `value` and the result are in
    `unit`.
    """
    amount = abs(size.value) * (abs(value) / round(1 / RELATIVE[size.unit]))
    text = f"{abs(size.value) * 100 * RELATIVE[size.unit]:.14g}%"
    if offset := size.offset:
        ratio = unit_ratio(offset.unit or unit, unit or offset.unit)
        if ratio is None:
            raise InputError(
                f"{offset.unit} cannot be added to a value in {unit}. Correct one of the two units"
            )
        amount += abs(offset.value) * ratio
        text += f" + {abs(offset.value) * ratio:.14g}"
    step = f"the uncertainty is relative to {value:g} {unit}".strip()
    return _Candidate(amount, unit, "of the value", step=step, relative_size=text)


def _relative_with_no_value(row: SheetRow, stated: StatedUncertainty, unit: str) -> _Candidate:
    """Interpret a relative uncertainty like "2 %" in a row whose estimate is missing or zero.

    The percentage alone then gives no absolute uncertainty. mcunc looks for help in the row's other
    cells, such as its standard uncertainty, and raises InputError if the row has too little
    information.
    """
    size, u = stated.size, row.number("standard")
    absolute_unit = "" if unit in RELATIVE else unit
    if size.unit == FRACTION or not size.value:
        return _Candidate(abs(size.value), absolute_unit)
    has_absolute_u = u and u.unit not in RELATIVE and stated.role == "size"
    if u and has_absolute_u and not u.agrees_with(size.value / stated.divisor, ROW_TOLERANCE):
        return _Candidate(abs(u.value) * stated.divisor, u.unit, step="the sheet's own u is taken")
    has_coefficient = abs(row.sensitivity) != 1 or (row.text("sensitivity") and size.unit != "%")
    if size.offset is None and has_coefficient:
        assumption = (
            f"{row.title}: the sensitivity is taken to be per {size.unit}. If {size} is instead "
            "relative to a value, give that value in the row"
        )
        return _Candidate(abs(size.value), size.unit, assumption=assumption)
    if row.text("value") and size.offset is None:
        question = (
            f"{row.title}: {size} of a value of 0 is 0, so this row would have no uncertainty. "
            "Give the value that the uncertainty is relative to"
        )
        return _Candidate(0.0, absolute_unit, assumption=Ambiguity(question))
    if row.text("value"):
        return _share_of_value(size, 0.0, unit)
    kind = "a percentage" if size.unit == "%" else "relative"
    column = 'an "Estimate"' if "value" in row.heading("size").lower() else 'a "Value"'
    raise InputError(
        f"{size} is {kind}, but other rows have absolute uncertainties. In {column} column, give "
        f"the value that {size} is relative to"
    )


def _relative_sizes(
    row: SheetRow, stated: StatedUncertainty, value: float, unit: str, *, has_model: bool = False
) -> list[_Candidate]:
    """Return the absolute uncertainties that a cell like "3 %" may mean, the likeliest first.

    For example, 3 % on a humidity of 50 % may be 1.5 or 3 percentage points. `value` is the
    estimate, and `unit` is its unit. `has_model` is True if the user gave a measurement equation.
    """
    size = stated.size
    if not value:
        return [_relative_with_no_value(row, stated, unit)]
    share = _share_of_value(size, value, "" if unit in RELATIVE else unit)
    if size.unit == FRACTION and abs(size.value) > 0.1:
        ambiguity = Ambiguity(
            f"{row.title}: the relative uncertainty {size.value:g} may be "
            f"{100 * abs(size.value):g} % or {abs(size.value):g} %. Write it with a % sign"
        )
        in_percent = _share_of_value(replace(size, unit="%"), value, unit)
        return [share._replace(assumption=ambiguity), in_percent._replace(choice="percent")]
    if unit != size.unit or (unit == "%" and abs(value) > 100):
        return [share]
    points = _Candidate(abs(size.value), unit, "points")
    is_headed_relative = row.headings.units[row.column(stated.role) or 0] in RELATIVE
    words_beside_unit = (row.text("unit") + row.text(stated.role)).replace(unit, "")
    if is_headed_relative or re.search("[a-z]", words_beside_unit):  # as in "% of reading"
        return [share, points]
    is_value_in_percent = row.has_unit_of_value or _MEASURED_IN_PERCENT.search(row.label)
    if is_value_in_percent and (has_model or row.text("sensitivity") or unit != "%"):
        assumption = (
            f"{row.title}: {size} is taken as an absolute uncertainty of the value {value:g} "
            f"{unit}, as percentage points are. If the uncertainty is relative to that value, "
            f'write its unit as "{unit} of reading"'
        )
        return [points._replace(assumption=assumption), share]
    assumption = (
        f"{row.title}: {size} is taken as relative to the value {value:g}. If the uncertainty is "
        f"absolute, as percentage points are, write it without {size.unit}"
    )
    return [share._replace(assumption=assumption), points]


def _size_in_relative_budget(row: SheetRow, stated: StatedUncertainty, unit: str) -> _Candidate:
    """Return a row's uncertainty in `unit`, such as %, for a budget of relative uncertainties.

    Raise InputError if the row states an absolute uncertainty.
    """
    size = stated.size
    is_absolute = size.unit not in RELATIVE and (size.unit or stated.role == "size")
    if size.offset or (size.value and is_absolute):
        raise InputError(
            f"{quoted(row.text(stated.role))} is wholly or partly an absolute uncertainty, but the "
            "other uncertainties are relative. Write this whole uncertainty as one percentage"
        )
    if size.value and not size.unit:
        assumption = (
            f"{row.title}: {size.value:g} has no unit, and is taken to be in {unit} like the "
            "other uncertainties. If that is wrong, write the unit in the cell"
        )
        return _Candidate(abs(size.value), unit, assumption=assumption)
    return _converted_size(size, unit)


def _sizes_of_input(
    row: SheetRow, stated: StatedUncertainty, quantity: BoundInput, result_unit: str
) -> list[_Candidate]:
    """Convert the uncertainty `stated` in a budget's row to the unit of its input `quantity`.

    Return a list of the possible values, the likeliest first, since a cell like "3 %" can be
    ambiguous. Raise InputError if the conversion is impossible.
    """
    size = stated.size
    if stated.role == "contribution":
        if not quantity.sensitivity or size.unit in RELATIVE:
            raise InputError(
                f"the standard uncertainty of {quantity.name} cannot be computed from its "
                f"contribution. Give the uncertainty of {quantity.name} itself"
            )
        u = abs(size.value) * (converted(1, size.unit, result_unit) / abs(quantity.sensitivity))
        return [_Candidate(u, quantity.unit, step="u is from the contribution")]
    if size.unit in RELATIVE:
        if quantity.value or not size.value:
            return _relative_sizes(row, stated, quantity.value, quantity.unit, has_model=True)
        if quantity.unit != size.unit:
            raise InputError(
                f"{size} of a value of 0 is 0, so this row would have no uncertainty. Give the "
                "uncertainty as an absolute number"
            )
        return [_Candidate(abs(size.value), size.unit)]
    if not (quantity.unit and size.unit):
        return [_Candidate(abs(size.value), size.unit or quantity.unit)]
    if unit_ratio(size.unit, quantity.unit):
        return [_converted_size(size, quantity.unit)]
    if (unit := try_unit(size.unit)) and unit.is_ratio:  # such as µV/V
        fraction = SheetNumber(size.value * unit.factor, FRACTION)
        return [_share_of_value(fraction, quantity.value, quantity.unit)]
    raise InputError(
        f"its uncertainty is in {size.unit}, but its value is in {quantity.unit}. Correct one of "
        "the two units"
    )


def _value_of_quantity(row: SheetRow) -> SheetNumber | None:
    """Return the estimate of the input quantity to which a budget's `row` belongs, or None.

    If the row's own cell is empty, the estimate comes from an earlier row of the same quantity,
    such as a row with the same symbol.
    """
    symbol, c = row.text("symbol"), row.text("sensitivity")
    for other in () if row.text("value") else row.rows_above():
        if symbol or not (row.heading("symbol") or abs(row.sensitivity) != 1):
            is_same = bool(symbol) and other.text("symbol") in (symbol, "")
        else:
            is_same = c in ("", other.text("sensitivity"))
        if not is_same or other.text("value") or (other.text("symbol") and not symbol):
            return other.number("value") if is_same else None
    return row.read("value")


def _sizes(
    row: SheetRow, stated: StatedUncertainty, interpretation: Interpretation
) -> list[_Candidate]:
    """Return the values that a budget row's `stated` uncertainty may mean, the likeliest first.

    For example, "3 %" may be relative or in percentage points. The values are not yet divided by
    the row's divisor.
    """
    size = stated.size
    if interpretation.is_relative:
        return [_size_in_relative_budget(row, stated, interpretation.unit)]
    if quantity := interpretation.inputs.get(row):
        return _sizes_of_input(row, stated, quantity, interpretation.unit)
    if size.unit not in RELATIVE or (interpretation.unit in RELATIVE and size.offset is None):
        return [_Candidate(abs(size.value), size.unit)]
    value = (_value_of_quantity(row) if stated.role != "contribution" else None) or SheetNumber(0.0)
    return _relative_sizes(row, stated, value.value, value.unit)


# Sensitivity coefficients


def _coefficient_with_unit(coefficient: SheetNumber, size_unit: str) -> _Candidate | None:
    """Convert a sensitivity coefficient with a unit, to suit an uncertainty in `size_unit`.

    For example, -575 nm/K with an uncertainty in mK gives -0.575 nm per mK. The result holds that
    number, and the unit of the contribution c·u. Return None if either unit is unknown, or is
    relative like %.
    """
    unit, per = try_unit(coefficient.unit), try_unit(size_unit)
    if unit is None or per is None or coefficient.unit in RELATIVE or size_unit in RELATIVE:
        return None
    product = unit * per
    value = coefficient.value * unit.factor * per.factor / product.factor
    is_percent = coefficient.unit.startswith("%")  # as in %/K
    return _Candidate(value * 100, "%") if is_percent else _Candidate(value, str(product))


def _stated_coefficients(row: SheetRow, stated: SheetNumber, unit: str) -> Iterator[_Candidate]:
    """Yield the values that a budget row's sensitivity coefficient, `stated`, may mean.

    For example, "50 %" may mean 0.5 or 50. `unit` is the unit of the row's uncertainty.
    """
    if with_unit := _coefficient_with_unit(stated, unit):
        yield with_unit
        return
    c, contribution, value = stated.value, row.number("contribution"), row.number("value")
    result_unit = contribution.unit if contribution and contribution.unit not in RELATIVE else ""
    if row.text("sensitivity").endswith("%"):
        options = [(c / 100, "weight"), (c, "percent")]
        if unit and unit not in RELATIVE:  # Beside a size in K, "0.2 %" is likely 0.2 % per K.
            options.reverse()
        assumption = (
            f"{row.title}: the sensitivity {stated} is taken as {options[0][0]:g}. To remove any "
            "doubt, write the sensitivity coefficient as a plain number without %"
        )
        yield from (_Candidate(x, result_unit, choice, assumption) for x, choice in options)
        return
    may_be_dimensionless = not result_unit or unit_ratio(unit, result_unit) is not None
    is_unity = abs(c) == 1 and may_be_dimensionless
    to_unit_of_value = converted(1, unit, value.unit) if value and not is_unity else 1
    ambiguity = Ambiguity(
        f"{row.title}: the sensitivity {c:g} may be per {unit} or per the unit of the value. "
        "Give the value and the uncertainty in one unit"
    )
    yield _Candidate(
        c, unit if is_unity else result_unit, assumption=ambiguity if to_unit_of_value != 1 else ""
    )
    if to_unit_of_value != 1:
        yield _Candidate(c * to_unit_of_value, result_unit, "per unit of the value")
    if result_unit and may_be_dimensionless and not is_unity:
        yield _Candidate(c, unit, "dimensionless coefficient")


def _empty_coefficients(row: SheetRow, unit: str, above: BudgetTerm | None) -> list[_Candidate]:
    """Return the possible sensitivity coefficients of a budget row that leaves that cell empty.

    One possibility is 1. Another may be the coefficient of the previous row, `above`.
    """
    if (
        above is None
        or not row.heading("sensitivity")
        or abs(above.sensitivity if AS_ABOVE in above.choices else above.row.sensitivity) == 1
    ):
        return [_Candidate(1.0, unit)]
    assumption = (
        f"{row.title} has no sensitivity, and 1 is taken as its sensitivity coefficient. If 1 is "
        "wrong, fill in the coefficient"
    )
    *_, first = row, *(x for x in row.rows_above() if any(map(x.number, UNCERTAINTY_ROLES)))
    # An empty cell in the first row would show that the sheet leaves a sensitivity of 1 empty.
    if unit == above.unit and first.text("sensitivity"):
        assumption = Ambiguity(
            f"{row.title} has no sensitivity. The empty cell may mean 1, or the same coefficient "
            "as in the row above. Fill in its sensitivity coefficient"
        )
    one = _Candidate(1.0, unit, "one", assumption)
    step = "c is that of the row above"
    as_above = _Candidate(above.sensitivity, above.contribution_unit, AS_ABOVE, step=step)
    is_same_input = row.text("symbol") and row.text("symbol") == above.row.text("symbol")
    return [as_above, one] if is_same_input else [one, as_above]


def _coefficients(
    row: SheetRow,
    stated: StatedUncertainty,
    size: _Candidate,
    interpretation: Interpretation,
    above: BudgetTerm | None,
) -> list[_Candidate]:
    """Return the possible values of a budget row's sensitivity coefficient, the likeliest first.

    There are several if the cell is ambiguous. For example, an empty cell may mean 1 or "as above".
    """
    coefficient, contribution = row.read("sensitivity"), row.number("contribution")
    if quantity := interpretation.inputs.get(row):
        return [_Candidate(quantity.sensitivity, interpretation.unit)]
    if stated.role == "contribution":
        return [_Candidate(math.copysign(1, (coefficient or stated.size).value), size.unit)]
    if coefficient:
        return list(_stated_coefficients(row, coefficient, size.unit))
    options = _empty_coefficients(row, size.unit, above)
    if contribution and size.value and interpretation.choice == FROM_CONTRIBUTION:
        c = contribution.value / (size.value / stated.divisor)
        step = "c is from the sheet's contribution"
        options.append(_Candidate(c, contribution.unit, FROM_CONTRIBUTION, step=step))
    return options


# The choice among a row's interpretations


def _value(row: SheetRow, size_unit: str, interpretation: Interpretation) -> float:
    """Return the estimate in a budget's `row`, in `size_unit`, the unit of its uncertainty.

    Return 0 if the row has no estimate, or if the whole budget is relative.
    """
    if quantity := interpretation.inputs.get(row):
        return quantity.value
    if interpretation.is_relative or (value := row.read("value")) is None:
        return 0.0
    return value.value if size_unit in RELATIVE else converted(value.value, value.unit, size_unit)


def _candidate_terms(
    row: SheetRow, interpretation: Interpretation, above: BudgetTerm | None
) -> Iterator[BudgetTerm]:
    """Yield each possible contribution c·u of a budget's `row`, the likeliest first.

    There are several if the row's divisor, uncertainty or sensitivity coefficient is ambiguous.
    """
    dof = stated_dof(row)
    for stated in stated_uncertainties(row):
        for size in _sizes(row, stated, interpretation):
            value = _value(row, size.unit, interpretation)
            for c in _coefficients(row, stated, size, interpretation, above):
                ratio = converted(1, c.unit, interpretation.unit)
                conversion = f"{c.unit} is turned into {interpretation.unit}" if ratio != 1 else ""
                yield BudgetTerm(
                    row,
                    stated,
                    size.value,
                    size.unit,
                    value,
                    dof,
                    sensitivity=c.value * ratio,
                    contribution_unit=c.unit,
                    choices=tuple(x.choice for x in (stated, size, c) if x.choice),
                    assumptions=tuple(x.assumption for x in (stated, size, c) if x.assumption),
                    steps=tuple(filter(None, (size.step, c.step, conversion))),
                    relative_size=size.relative_size,
                )


def _count_agreements(term: BudgetTerm, interpretation: Interpretation) -> int:
    """Return 0, 1 or 2: how many of a row's cells for u and c·u agree with the computed `term`.

    If a budget row can be read in several ways, the way with the highest count is chosen.
    """
    u, contribution = term.row.number("standard"), term.row.number("contribution")
    tolerance, count = ROW_TOLERANCE + term.rounding, 0
    if u:
        count += any(u.agrees_with(form, tolerance) for form in term.forms_of_u(u.unit))
    if contribution and (interpretation.unit in RELATIVE or contribution.unit not in RELATIVE):
        computed = term.contribution_in(contribution.unit, interpretation)
        count += contribution.agrees_with(computed, tolerance)
    return count


def read_term(
    row: SheetRow, interpretation: Interpretation, above: BudgetTerm | None = None
) -> tuple[BudgetTerm | None, list[str]]:
    """Read one `row` of a budget spreadsheet as a source of uncertainty.

    Return (the source, a list that names other ways to read the row, like ["full width"]). Return
    (None, []) if the row states no uncertainty.
    """
    # `above` is the previous row's source. It is needed because an empty cell may mean "as above".
    candidates = list(_candidate_terms(row, interpretation, above))
    if not candidates:
        return None, []
    if interpretation.choice != FROM_CONTRIBUTION:  # That choice is only for rows that need it.
        candidates.sort(key=lambda term: interpretation.choice not in term.choices)
    scores = [_count_agreements(term, interpretation) for term in candidates]
    best, *rivals = (x for x, score in zip(candidates, scores, strict=True) if score == max(scores))
    if math.isfinite(best.sensitivity) and not abs(best.contribution) <= limits.MAGNITUDE:
        raise InputError(
            "this row's contribution is too large to compute with. Check the row's numbers, or "
            "use a larger unit"
        )
    open_choices = [choice for rival in rivals for choice in rival.choices]
    if row.number("contribution") and not row.text("sensitivity"):
        open_choices.append(FROM_CONTRIBUTION)
    is_unique = all(
        math.isclose(abs(best.contribution), abs(rival.contribution), rel_tol=ROW_TOLERANCE + 0.01)
        for rival in rivals
    )
    is_checked = row.number("contribution") or (len(candidates) > 1 and best.stated.role == "size")
    # A u that was itself taken as the size agrees with the term, but confirms nothing.
    trivial_score = 1 if best.stated.role == "standard" else 0
    if is_unique and is_checked and max(scores) > trivial_score:
        return replace(best, assumptions=()), open_choices
    assumptions = best.assumptions or candidates[0].assumptions
    others = tuple(term.contribution for term in candidates if term is not best)
    return replace(best, assumptions=assumptions, other_contributions=others), open_choices
