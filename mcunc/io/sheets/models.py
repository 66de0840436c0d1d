"""Find the measurement model of a budget spreadsheet, and define its input quantities.

If the user gives an equation, each row is assigned to one of the equation's input quantities.
Otherwise the model is the sum of the rows' errors, each multiplied by the sensitivity coefficient
that the row states.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mcunc.base.errors import InputError, Remark, Remedy, listed, quoted
from mcunc.gum.derivatives import differentiate
from mcunc.io.sheets.account import Ambiguity, SheetAccount
from mcunc.io.sheets.divisors import (
    ROOTS,
    evaluation_type,
)
from mcunc.io.sheets.layout import (
    BudgetTable,
    SheetRow,
)
from mcunc.io.sheets.terms import (
    AS_ABOVE,
    FROM_CONTRIBUTION,
    BoundInput,
    BudgetTerm,
    Interpretation,
    SheetBudget,
)
from mcunc.io.sheets.vocabulary import (
    FRACTION,
    RELATIVE,
    UNCERTAINTY_ROLES,
    SheetNumber,
    advised,
    converted,
    unit_ratio,
)
from mcunc.model.equations.expression import canonical, is_name, parse_equation
from mcunc.model.scenario.scenario import Correlation, Input, Output, Scenario
from mcunc.model.scenario.source import Source
from mcunc.model.system.assembly import assemble
from mcunc.model.units.units import try_unit

_PERCENT_OF_RANGE = re.compile(
    r"(%|ppm) ?\(?(of\b|v\.|vom\b|f\.?s\b|full|range|span)", re.IGNORECASE
)
_CORRECTION = re.compile(
    r"[ck]orre[ck]t|offset|drift|deviation|difference|error|bias|^δ", re.IGNORECASE
)
_MEANING_OF_SUM = "the error of the result, so its estimate is 0; it is not the measured value"


def needs_equation(statement: str, lead: str) -> Remark:
    """Return a message that states a problem with a spreadsheet, and asks for the model equation.

    `statement` describes the problem. `lead` holds any words to put before "give the equation",
    such as "to be sure, ".
    """
    action = f"{lead}give the equation"
    return advised(statement, f'{action}, like --equation "G = V/R"', Remedy(action, "equation"))


def _absolute_units(numbers: Sequence[SheetNumber | None]) -> list[str]:
    return [number.unit for number in numbers if number and number.unit not in ("", *RELATIVE)]


def _contribution_units(table: BudgetTable) -> list[str]:
    """Return the units in a budget's column of contributions, except relative units such as %."""
    return _absolute_units([row.number("contribution") for row in table.rows])


# A sheet with an equation


class SheetModel(NamedTuple):
    """The measurement model that the user gave for a budget spreadsheet.

    `scenario` holds the equations and the inputs' estimates. `interpretation` says to which input
    each row of the sheet belongs.
    """

    scenario: Scenario  # Its inputs have values, but no sources yet.
    interpretation: Interpretation


def _input_named_by(row: SheetRow, inputs: Sequence[str]) -> str | None:
    """Return which of the equation's `inputs` the row belongs to, or None.

    For example, rows named "R", "u(R)" and "Responsivity R" all belong to the input R.
    """
    names = [canonical(re.sub(r"^[uU] ?\((.+)\)$", r"\1", name)) for name in row.names]
    if exact := [name for name in names if name in inputs]:
        return exact[-1]
    if row.result_name or re.fullmatch(r"\w+", row.text("symbol")):
        return None
    # The A of "Type A" and a unit in brackets are no symbols.
    words = re.findall(r"\w+", re.sub(r"(?i)\btype? [ab]\b|\[.*\]", "", " ".join(names)))
    symbols = set(words) & set(inputs)
    return symbols.pop() if len(symbols) == 1 else None


def _rows_by_input(table: BudgetTable, inputs: Sequence[str]) -> dict[str, list[SheetRow]]:
    """Return {input name: its rows in the budget `table`} for the equation's `inputs`.

    A source of uncertainty with an empty cell in the column of symbols may belong to the same input
    as the row above.
    """
    rows: dict[str, list[SheetRow]] = {name: [] for name in inputs}
    above, sources = None, set(table.likely_sources)
    for row in table.rows:
        name = _input_named_by(row, inputs)
        has_symbol_column = row.headings.columns.keys() & {"symbol", "label"}
        is_unnamed = not (row.text("symbol") or row.text("label") or row.result_name)
        if name is None and has_symbol_column and is_unnamed and row in sources:
            name = above
        if name is not None:
            rows[name].append(row)
        above = name
    return rows


def _estimate_of_input(name: str, rows: Sequence[SheetRow], account: SheetAccount) -> SheetNumber:
    """Return the estimate, with its unit, that a budget's `rows` state for the input `name`.

    Raise InputError if the rows give no estimate, or two different non-zero estimates.
    """
    stated = [
        next(iter(x.numbers.values()), None) if x.is_outside else x.read("value") for x in rows
    ]
    values = [(row, value) for row, value in zip(rows, stated, strict=True) if value]
    if not values:
        for row in rows:
            row.read("size")  # This refuses "8.00 ± 0.12" with a better message.
        raise InputError(f'{name} has no value. Give its estimate in a column headed "Estimate"')
    # The further rows of an input are often corrections, with a value of zero.
    values = [(row, value) for row, value in values if value.value] or values
    main_row, estimate = max(values, key=lambda pair: pair[1].unit not in ("", *RELATIVE))
    for row, other in values:
        unit = estimate.unit if other.unit in RELATIVE else other.unit
        if not math.isclose(
            other.value, converted(estimate.value, estimate.unit, unit), rel_tol=1e-3
        ):
            raise InputError(
                f"{name} is {estimate.value:g} here but {other.value:g} in {row.place}. An input "
                "can have only one estimate. Give the estimate in one row, and write 0 or nothing "
                f"in the other rows of {name}"
            )
    may_have_this_unit = estimate.unit != "%" or abs(estimate.value) <= 100
    if estimate.unit in RELATIVE and not (may_have_this_unit and main_row.has_unit_of_value):
        if may_have_this_unit:
            account.warnings.append(
                f"{main_row.place}: the unit {estimate.unit} is taken to apply only to the "
                f"uncertainty, so {name} is {estimate.value:g}. If {name} is {estimate}, write "
                f'"{estimate}" in the cell of its value'
            )
        return SheetNumber(estimate.value)
    if estimate.unit and not try_unit(estimate.unit):
        account.warnings.append(
            f"{main_row.place}: the unit {quoted(estimate.unit)} is unknown, so {name} is taken "
            f"as a plain number. If {name} needs a unit conversion, correct the spelling of the "
            "unit"
        )
        return SheetNumber(estimate.value)
    return estimate


def _linearise(scenario: Scenario, output: str) -> tuple[float, str, Mapping[str, float]]:
    """Return (estimate, unit, {input name: sensitivity coefficient}) for the quantity `output`."""
    system = assemble(scenario)
    target = system.outputs[output]
    value, slopes = differentiate(system, target.node)
    return float(value), target.unit, {system.inputs[n].name: float(c) for n, c in slopes.items()}


def bind_equations(
    table: BudgetTable, equations: Sequence[str], account: SheetAccount
) -> SheetModel | None:
    """Assign the rows of a budget `table` to the inputs of the `equations`, and return the model.

    The last equation defines the output quantity. If an input has no row or no estimate, add an
    error message to `account` and return None.
    """
    parsed = [parse_equation(text) for text in equations]
    defined, output = {name for name, _ in parsed}, parsed[-1][0]
    used = dict.fromkeys(name for _, expression in parsed for name in expression.names)
    rows_by_input = _rows_by_input(table, [name for name in used if name not in defined])
    values, earlier_questions = {}, len(account.questions)
    for name, rows in rows_by_input.items():
        if rows:
            with account.asking(rows[0].place):
                values[name] = _estimate_of_input(name, rows, account)
        elif name not in ("pi", "π"):
            known = listed((quoted(x.names[-1]) for x in table.likely_sources if x.names), most=8)
            account.questions.append(
                f"the equation needs {name}, but the rows are {known or 'unnamed'}. Add a row "
                f'for {name}, or put {name} in a column headed "Symbol" beside the row that it '
                "belongs to"
            )
    if len(account.questions) > earlier_questions:
        return None
    inputs = {name: Input(value.value, unit=value.unit or None) for name, value in values.items()}
    scenario = Scenario(equations, inputs)
    estimate, unit, sensitivities = _linearise(scenario, output)
    results = [x for row in table.rows if output in row.names and (x := row.number("value"))]
    sheet_units = [*(result.unit for result in results), *_contribution_units(table)]
    if sheet_unit := next((x for x in sheet_units if x and unit_ratio(unit, x)), None):
        scenario = Scenario(equations, inputs, outputs={output: Output(sheet_unit)})
        estimate, unit, sensitivities = _linearise(scenario, output)
    bound = {
        row: BoundInput(name, value.value, value.unit, sensitivities.get(name, 0.0))
        for name, value in values.items()
        for row in rows_by_input[name]
    }
    return SheetModel(
        scenario, Interpretation(unit, inputs=bound, estimate=estimate, output=output)
    )


# A sheet with no equation


def _size(row: SheetRow) -> SheetNumber | None:
    return next(filter(None, map(row.number, UNCERTAINTY_ROLES)), None)


def _values(rows: Sequence[SheetRow]) -> list[SheetNumber]:
    return [value for row in rows if (value := row.number("value")) and value.value]


def _is_unweighted(row: SheetRow) -> bool:
    return abs(row.sensitivity) == 1


def _may_be_exponents(rows: Sequence[SheetRow]) -> bool:
    """Return True if the rows' sensitivity coefficients could be exponents, as in y = a²/b.

    That is so if all are multiples of 0.5 from -4 to 4.
    """
    return all(abs(row.sensitivity) <= 4 and (2 * row.sensitivity).is_integer() for row in rows)


def _are_convertible(units: Sequence[str]) -> bool:
    return all(unit_ratio(unit, units[0]) for unit in units)


def _is_likely_relative(rows: Sequence[SheetRow]) -> bool:
    """Return True if the model behind a budget's `rows` is probably a product, and not a sum.

    The rows give their uncertainties in % or ppm. For a product, such relative uncertainties can be
    combined directly (GUM 5.1.6).
    """
    values = [abs(value.value) for value in _values(rows)]
    if not values or all(map(_is_unweighted, rows)):
        return True
    units = _absolute_units(_values(rows))
    are_unlike = not _are_convertible(units) if units else max(values) > 10 * min(values)
    return _may_be_exponents(rows) and are_unlike


def _common_unit(table: BudgetTable) -> str:
    """Return the unit in which to combine a budget's contributions c·u, or "" if none is stated."""
    sources, of_contributions = table.likely_sources, _contribution_units(table)
    rows = list(filter(_is_unweighted, sources))
    relative = [
        x.unit for row in rows if (x := _size(row)) and x.unit in RELATIVE and not row.text("value")
    ]
    if relative and len(relative) == len(rows) < len(sources) and not of_contributions:
        # The other rows' sensitivities then give percent, as a coefficient in %/K does.
        return "%" if "%" in relative else relative[0]
    units = _absolute_units(list(map(_size, rows))) or _absolute_units(_values(rows))
    is_plain_sum = len(rows) == len(sources) and units and of_contributions
    if is_plain_sum and unit_ratio(units[0], of_contributions[0]):
        return units[0]
    return next(iter([*of_contributions, *units]), "")


def interpretations_as_sum(table: BudgetTable) -> list[Interpretation]:
    """Return the ways to combine the rows of a budget that has no equation, the likeliest first.

    One way is to combine absolute uncertainties. If at least half of the rows are relative, such as
    in %, a second way is to combine relative uncertainties.
    """
    rows = [row for row in table.likely_sources if not row.result_name] or table.likely_sources
    sizes = [size for row in rows if (size := _size(row)) and size.value]
    relative = [size.unit for size in sizes if size.unit in RELATIVE]
    options = [Interpretation(_common_unit(table))]
    if relative and 2 * len(relative) >= len(sizes):
        is_likeliest = len(relative) == len(sizes) and _is_likely_relative(rows)
        unit = "%" if "%" in relative else relative[0]
        options.insert(0 if is_likeliest else 1, Interpretation(unit, is_relative=True))
    return options


def _assumptions_about_units(terms: Sequence[BudgetTerm], account: SheetAccount) -> Iterator[str]:
    """Yield a message for each doubt about combining rows whose units differ or are not stated."""
    by_sensitivity: dict[float, BudgetTerm] = {}
    for term in terms:
        other = by_sensitivity.setdefault(abs(term.sensitivity), term)
        if term.sensitivity and converted(1, term.unit, other.unit) != 1:
            yield Ambiguity(
                f"{other.row.place} is in {other.unit} and {term.row.place} in {term.unit}, yet "
                "they have the same sensitivity coefficient. State both uncertainties in one "
                "unit"
            )
        if _PERCENT_OF_RANGE.match(term.unit) and any(x.unit != term.unit for x in terms):
            message = (
                f"{term.row.title} is in {term.unit}, and mcunc does not know the value or range "
                "to which that unit refers. Give the uncertainty as an absolute number"
            )
            yield Ambiguity(message) if _is_unweighted(term.row) else message
    units = list(dict.fromkeys(term.contribution_unit for term in terms if term.size))
    scaled = [unit for unit in units if any(converted(1, unit, other) != 1 for other in units)]
    if scaled and not _are_convertible(units):
        yield Ambiguity(
            f"some rows are in {listed(scaled)}. mcunc cannot tell which of these units the "
            "remaining rows have after multiplication by their sensitivity coefficients. State "
            "the uncertainties in one unit"
        )
    known = list(filter(None, units))
    for term in terms if len(known) == 1 else ():
        if (
            term.contribution
            and not term.contribution_unit
            and converted(1, term.unit, known[0]) != 1
        ):
            yield Ambiguity(
                f"{term.row.title} is in {term.unit}, so its sensitivity of {term.sensitivity:g} "
                f"may be in {known[0]} per {term.unit}, or a plain number. State the "
                "uncertainties in one unit"
            )
    is_weighted = any(x.row.text("sensitivity") or x.row.text("contribution") for x in terms)
    quantities = [term for term in terms if not _CORRECTION.search(term.row.label)]
    estimates = {abs(term.value) for term in quantities if abs(term.value) > 10 * term.u > 0}
    is_like_sum = all(term.unit for term in quantities) and not account.disagreements
    if len(estimates) > 1 and not (is_weighted or is_like_sum):
        yield Ambiguity(
            needs_equation(
                "the rows have different values but no sensitivities, so the result may not be "
                "their sum, and mcunc cannot tell how to combine them",
                'add a "Sensitivity" column, or ',
            )
        )


def _assumptions_about_percentages(rows: Sequence[SheetRow], *, is_relative: bool) -> Iterator[str]:
    """Yield messages that ask for the model equation of a budget of relative uncertainties.

    Without the equation, mcunc must guess whether the model is a product or a sum. `is_relative` is
    True if mcunc has assumed a product.
    """
    values, units = {abs(x.value) for x in _values(rows)}, _absolute_units(_values(rows))
    if values and not all(map(_is_unweighted, rows)) and _may_be_exponents(rows):
        if not units or is_relative == _are_convertible(units):
            taken = "exponents" if is_relative else "derivatives, and not as exponents"
            yield needs_equation(
                f"the uncertainties are relative, and the sensitivities are taken as {taken} (in "
                "a product like y = a²/b, the exponents are 2 and -1)",
                "to be sure, ",
            )
    elif is_relative and len(values) > 1 and len(units) > 1:
        may_be_sum = _are_convertible(units) and all(row.sensitivity > 0 for row in rows)
        if may_be_sum:
            yield Ambiguity(
                needs_equation(
                    f"the uncertainties are relative and the values are all in {units[0]}, so "
                    "the result may be their sum or their ratio",
                    "remove the values if it is a ratio, or ",
                )
            )


def question_sum(
    terms: Sequence[BudgetTerm], interpretation: Interpretation, account: SheetAccount
) -> None:
    """Check that the contributions in a budget sheet with no equation can be combined.

    `terms` are the sources of uncertainty. Any assumption about their units is noted in `account`.
    Incompatible units add an error message there.
    """
    unit, is_relative = interpretation.unit, interpretation.is_relative
    if all(term.stated.size.unit in RELATIVE or not term.size for term in terms):
        rows = [term.row for term in terms]
        account.assumptions += _assumptions_about_percentages(rows, is_relative=is_relative)
    are_units_known = all(x.contribution_unit or x.row.heading("contribution") for x in terms)
    if unit in RELATIVE and not is_relative and not are_units_known:
        account.assumptions.append(
            f"the rows whose sensitivity is 1 are in {unit}, so the contributions c·u of the "
            f'other rows are taken to be in {unit} too. If that is wrong, add a "Value" column '
            "with each row's estimate"
        )
    if not is_relative:
        unweighted = {
            term.contribution_unit: term.row.place
            for term in terms
            if term.contribution_unit and term.size and not term.row.text("sensitivity")
            if {FROM_CONTRIBUTION, AS_ABOVE}.isdisjoint(term.choices)
        }
        if not _are_convertible(list(unweighted)):
            account.questions.append(
                needs_equation(
                    "the rows are in "
                    f"{listed(f'{x} ({place})' for x, place in unweighted.items())}, which "
                    "cannot be added",
                    'give them a "Sensitivity" column, or ',
                )
            )
        account.assumptions += _assumptions_about_units(terms, account)
    # If most rows have their u as their contribution, one that has not may hold a slip.
    implied = [term for term in terms if FROM_CONTRIBUTION in term.choices]
    account.assumptions += [
        f"{term.row.title}: the contribution is {term.sensitivity:.3g} times u, and this factor "
        "is taken as the row's sensitivity coefficient. If the contribution is a mistake, "
        "correct it"
        for term in implied
        if 2 * len(implied) < len(terms) and term.contribution_unit in ("", term.unit)
    ]


def _unit_of_totals(table: BudgetTable, u: float, unit: str) -> str:
    """Return the unit of the totals written in a budget `table`, or "" if that unit is unclear.

    `u` is the computed combined uncertainty, in `unit`. Totals that are far from both u and the
    expanded uncertainty are ignored.
    """
    units = {
        unit if unit and unit_ratio(total.unit, unit) else total.unit
        for row in table.rows
        if row.result_name and row.is_explicit_result
        if row.result_name.kind in ("combined", "expanded")
        for total in row.result_numbers.values()
        if _absolute_units([total]) and try_unit(total.unit)
        if 0.9 * u < converted(total.value, total.unit, unit) < 4.5 * u
    }
    return units.pop() if len(units) == 1 else ""


def _unit_of_sum(budget: SheetBudget, interpretation: Interpretation, table: BudgetTable) -> str:
    """Return the unit of the combined uncertainty, for a budget spreadsheet that has no equation.

    Return "" if the spreadsheet does not show this unit clearly.
    """
    terms = budget.terms
    if interpretation.unit in RELATIVE:
        return "" if interpretation.unit == FRACTION else interpretation.unit
    with_units = [term for term in terms if term.contribution_unit]
    unit = interpretation.unit or next((term.contribution_unit for term in with_units), "")
    if not unit and all(_is_unweighted(term.row) for term in terms):
        units_of_u = {u.unit if (u := term.row.number("standard")) else "" for term in terms}
        unit = units_of_u.pop() if len(units_of_u) == 1 and not units_of_u & RELATIVE.keys() else ""
    # Among other coefficients, a stated 1 may have a unit. An empty cell has none.
    are_all_known = all(term.contribution_unit or _is_unweighted(term.row) for term in terms)
    is_shown = are_all_known or any(not term.row.text("sensitivity") for term in with_units)
    is_common = is_shown and all(unit_ratio(term.contribution_unit, unit) for term in with_units)
    if unit and try_unit(unit) and (is_common or unit in _contribution_units(table)):
        return unit
    return _unit_of_totals(table, budget.u, unit)


# The scenario


def as_source(term: BudgetTerm) -> Source:
    """Return the source of uncertainty that `term`, one row of a budget spreadsheet, describes.

    Raise InputError if the row lacks a parameter that its distribution needs.
    """
    row, distribution, divisor = term.row, term.stated.distribution, term.stated.divisor
    parameters: dict[str, Any] = {"u": term.u}
    if divisor == ROOTS.get(distribution):
        parameters = {"half_width": term.size}
    elif distribution in ("normal", "t") and divisor != 1:
        parameters = {"expanded": term.size, "k": divisor}
    elif distribution == "exponential":
        parameters = {}  # Its u is the value of its input.
    elif distribution == "trapezoid":  # JCGM 101 6.4.4.3
        if not ROOTS["rectangular"] <= divisor <= ROOTS["triangular"]:
            raise InputError(
                "a trapezoid needs its half-width, and a divisor from √3 to √6. Give the "
                "half-width as the row's uncertainty, and correct the divisor"
            )
        beta = math.sqrt(max(min(6 / divisor**2 - 1, 1), 0))
        parameters = {"half_width": term.size, "beta": beta}
    elif distribution in ("lognormal", "gamma") and term.value <= 0:
        raise InputError(
            f'a {distribution} source needs a "Value" above zero. Give the row\'s estimate in a '
            "column with that heading"
        )
    if distribution == "t" and term.dof is None:
        if not row.text("dof"):
            raise InputError(
                'a t source needs its degrees of freedom. Give them in a column headed "DoF"'
            )
        distribution = "normal"
    for key, cells in (("description", row.descriptions), ("traceability", row.traceability)):
        parameters[key] = "; ".join(filter(None, cells.values()))
    name = row.shown_name if row.name in row.descriptions.values() else row.name
    return Source(name, distribution, dof=term.dof, type=evaluation_type(row), **parameters)


def _input_name(row: SheetRow, taken: Collection[str]) -> str:
    """Return a variable name for the input quantity in a budget's `row`.

    The name is the row's symbol if possible, and otherwise like "x3". It differs from all the names
    in `taken`.
    """
    # The input's random numbers are derived from its name, so another rule would change results.
    symbol = canonical(row.text("symbol"))
    name = symbol if is_name(symbol) and symbol.isidentifier() else f"x{len(taken) + 1}"
    while name in taken or name in ("Y", "and", "or"):
        name += "_"
    return name


def _labels(rows: Sequence[SheetRow]) -> dict[SheetRow, str]:
    """Return the name that reports show for each row.

    Rows of the same name are told apart by their symbols, or else by their places in the sheet.
    """
    labels = {row: row.shown_name or row.place for row in rows}
    for marks in ({row: row.text("symbol") for row in rows}, {row: row.place for row in rows}):
        counts = Counter(labels.values())
        for row, label in labels.items():
            if counts[label] > 1 and marks[row] not in ("", label):
                labels[row] = f"{row.shown_name} ({marks[row]})"
    return labels


def _correlations(budget: SheetBudget, names: Mapping[SheetRow, str]) -> list[Correlation]:
    return [Correlation((names[a], names[b]), r) for a, b, r in budget.correlations if r]


def scenario_of_sum(
    budget: SheetBudget, interpretation: Interpretation, table: BudgetTable
) -> Scenario:
    """Return the model Y = Σ cᵢ (Xᵢ - xᵢ) and its inputs, for a budget sheet that has no equation.

    Each row gives one input Xᵢ, with the estimate xᵢ and the sensitivity coefficient cᵢ.
    """
    inputs: dict[str, Input] = {}
    summands, names, labels = [], {}, _labels([term.row for term in budget.terms])
    for term in budget.terms:
        name = names[term.row] = _input_name(term.row, inputs)
        is_exponential = term.stated.distribution == "exponential"
        value = term.u if is_exponential else term.value  # An exponential's mean is its u.
        source = Source(term.row.name, u=0) if is_exponential and not term.u else as_source(term)
        label, unit = labels[term.row], "" if term.unit == FRACTION else term.unit
        inputs[name] = Input(value, [source], description=unit and f"in {unit}", label=label)
        error = f"({name} {'-' if value > 0 else '+'} {abs(value)!r})" if value else name
        summands.append(error if term.sensitivity == 1 else f"{term.sensitivity!r}*{error}")
    unit = _unit_of_sum(budget, interpretation, table)
    return Scenario(
        f"Y = {' + '.join(summands)}",
        inputs,
        outputs={"Y": Output(unit or None, description=_MEANING_OF_SUM)},
        correlations=_correlations(budget, names),
    )


def scenario_of_model(budget: SheetBudget, model: SheetModel) -> Scenario:
    """Return the user's measurement `model`, completed with the uncertainties from a budget sheet.

    Each row of `budget` becomes a source of uncertainty of one of the model's input quantities.
    """
    inputs = dict(model.scenario.inputs)
    names: dict[SheetRow, str] = {}
    for name, quantity in model.scenario.inputs.items():
        terms = [x for x in budget.terms if model.interpretation.inputs[x.row].name == name]
        labels = [term.row.label for term in terms]
        for n, row in enumerate(term.row for term in terms):
            if row.label in row.descriptions.values():
                labels[n] = row.name_other_than(name)
        label_counts, sources = Counter(labels), []
        for term, given in zip(terms, labels, strict=True):
            label = given if label_counts[given] == 1 else f"{given} ({term.row.place})".strip()
            sources.append(replace(as_source(term), name=label))
            names[term.row] = f"{name}.{sources[-1].name}"
        is_named_twice = [source.name for source in sources] == [name]  # which would show as "R.R"
        inputs[name] = replace(quantity, sources=sources, label=name if is_named_twice else "")
    # A relative size follows its value in a sweep, where that means the same in a scenario. A
    # scenario refuses a percentage of a Celsius value, and gives a percentage of a negative value
    # its sign, which would reverse a correlation.
    correlated = {row for first, second, r in budget.correlations if r for row in (first, second)}
    shares = [
        (names[term.row], term.size, term.relative_size)
        for term in budget.terms
        if term.relative_size
        and not ((unit := try_unit(term.unit)) and unit.offset)
        and not (term.value < 0 and term.row in correlated)
    ]
    correlations = _correlations(budget, names)
    return replace(model.scenario, inputs=inputs, correlations=correlations, shares=shares)
