"""Bind a sheet's rows to the inputs of an equation, or of a product that its values show."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mcunc.base.errors import InputError, listed, quoted
from mcunc.equations.expression import canonical, parse_equation
from mcunc.equations.units import try_unit
from mcunc.gum.derivatives import differentiate
from mcunc.io.sheets.account import Account
from mcunc.io.sheets.page.figures import RELATIVE, Figure, unit_ratio
from mcunc.io.sheets.page.layout import Table
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.term import Binding, Reading
from mcunc.scenario.scenario import Input, Output, Scenario
from mcunc.system.assembly import assemble

_MOST_FACTORS = 8


@dataclass(frozen=True)
class Model:
    scenario: Scenario  # as yet with no sources
    reading: Reading


def _input_of(row: Row, wanted: Sequence[str]) -> str | None:
    names = [canonical(re.sub(r"^[uU] ?\((.+)\)$", r"\1", name)) for name in row.names]
    if exact := [name for name in names if name in wanted]:
        return exact[-1]
    if row.naming or re.fullmatch(r"\w+", row.text("symbol")):
        return None
    # As in "Responsivity R", but not the A of "Type A".
    words = re.findall(r"\w+", re.sub(r"(?i)\btype? [ab]\b|\[.*\]", "", " ".join(names)))
    found = set(words) & set(wanted)
    return found.pop() if len(found) == 1 else None


def _rows_by_input(table: Table, wanted: Sequence[str]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {name: [] for name in wanted}
    above, sized = None, set(table.sized)
    for row in table.rows:
        name = _input_of(row, wanted)
        has_symbols = row.headings.columns.keys() & {"symbol", "label"}
        is_continued = has_symbols and not (row.text("symbol") or row.text("label") or row.naming)
        if name is None and is_continued and row in sized:
            name = above
        if name is not None:
            found[name].append(row)
        above = name
    return found


def _stated_value(row: Row) -> Figure | None:
    """A constant may stand above the table."""
    return next(iter(row.figures.values()), None) if row.is_apart else row.figure("value")


def _value(name: str, rows: Sequence[Row], account: Account) -> Figure:
    values = [(row, figure) for row in rows if (figure := _stated_value(row))]
    for row in rows if not values else ():
        row.figure("size")  # refuses a value that is written with its uncertainty
    if not values:
        raise InputError(f'{name} has no value; give it in a column headed "Estimate"')
    # Further rows of an input are often corrections, with a value of zero.
    values = [(row, x) for row, x in values if x.value] or values
    first_row, first = max(values, key=lambda pair: pair[1].unit not in ("", *RELATIVE))
    for row, other in values:
        ratio = None if other.unit in RELATIVE else unit_ratio(first.unit, other.unit)
        if not math.isclose(other.value, first.value * (ratio or 1), rel_tol=1e-3):
            raise InputError(
                f"{name} is {first.value:g} here but {other.value:g} in {row.place}; give one "
                "value, and 0 or none in its other rows"
            )
    may_be_own = first.unit != "%" or abs(first.value) <= 100
    if first.unit in RELATIVE and not (may_be_own and first_row.has_unit_of_value):
        if may_be_own:
            account.warnings.append(
                f"{first_row.place}: the {first.unit} is taken to be of the size alone, so {name} "
                f"is {first.value:g}; if it is {first}, write that in its cell"
            )
        return Figure(first.value)
    if first.unit and not try_unit(first.unit):
        account.warnings.append(
            f"{first_row.place}: the unit {quoted(first.unit)} is unknown, so {name} is taken as "
            "a plain number"
        )
        return Figure(first.value)
    return first


def result_units(table: Table) -> list[str]:
    """The units in which the sheet gives its contributions and totals."""
    own = (row.readable("contribution") for row in table.rows)
    return list(dict.fromkeys(x.unit for x in own if x and x.unit and x.unit not in RELATIVE))


def _linearised(scenario: Scenario, output: str) -> tuple[float, str, Mapping[str, float]]:
    system = assemble(scenario)
    target = system.outputs[output]
    value, slopes = differentiate(system, target.node)
    return float(value), target.unit, {system.leaves[n].name: float(x) for n, x in slopes.items()}


def bind_equations(table: Table, equations: Sequence[str], account: Account) -> Model | None:
    """None if a question is in the way."""
    parsed = [parse_equation(text) for text in equations]
    defined, output = {name for name, _ in parsed}, parsed[-1][0]
    used = dict.fromkeys(name for _, expression in parsed for name in expression.names)
    rows = _rows_by_input(table, [name for name in used if name not in defined])
    values, asked = {}, len(account.questions)
    for name, own in rows.items():
        if own:
            with account.asking(own[0].place):
                values[name] = _value(name, own, account)
        elif name not in ("pi", "π"):
            known = listed((quoted(row.names[-1]) for row in table.sized if row.names), most=8)
            account.questions.append(
                f"the equation needs {name}, but the rows are {known or 'unnamed'}; add its row, "
                f'or put {name} in a column headed "Symbol"'
            )
    if len(account.questions) > asked:
        return None
    inputs = {name: Input(x.value, unit=x.unit or None) for name, x in values.items()}
    scenario = Scenario(equations, inputs)
    estimate, unit, slopes = _linearised(scenario, output)
    stated = [x.unit for row in table.rows if output in row.names and (x := row.readable("value"))]
    wanted = next((x for x in [*stated, *result_units(table)] if x and unit_ratio(unit, x)), None)
    if wanted:
        scenario = Scenario(equations, inputs, outputs={output: Output(wanted)})
        estimate, unit, slopes = _linearised(scenario, output)
    bindings = {
        row: Binding(name, figure.value, figure.unit, slopes.get(name, 0.0))
        for name, figure in values.items()
        for row in rows[name]
    }
    return Model(scenario, Reading(unit, bindings=bindings, estimate=estimate, output=output))


def as_product(table: Table) -> Reading | None:
    """Where there are no sensitivities, but the last value is the others' product or quotient."""
    valued = [(row, x) for row in table.rows if not row.is_apart and (x := row.readable("value"))]
    if len(valued) < 3 or any(row.text("sensitivity") for row in table.rows):
        return None
    *inputs, (last, result) = valued
    factors = list(dict.fromkeys(x.value for _, x in inputs))
    is_covered = all(
        row is last or row.line > last.line or row.readable("value") for row in table.sized
    )
    if (
        not all(factors)
        or not 1 < len(factors) <= _MOST_FACTORS
        or not is_covered
        or result.is_close_to(sum(factors))
    ):
        return None
    for signs in itertools.product((1, -1), repeat=len(factors)):
        powers = dict(zip(factors, signs, strict=True))
        product = math.prod(x**power for x, power in powers.items())
        if (
            result.value not in factors and result.digits > 1 and result.is_close_to(product, 1e-3)
        ) or (result.value == product and 1 not in factors):
            bindings = {
                row: Binding("", x.value, x.unit, powers[x.value] * product / x.value)
                for row, x in inputs
            }
            return Reading(
                result.unit if result.unit not in RELATIVE else "",
                bindings=bindings,
                estimate=product,
                result_row=last,
            )
    return None
