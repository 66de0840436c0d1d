"""The stated values of a scenario's inputs: numbers, columns, and expressions of each other."""

import graphlib
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.equations import pitfalls
from mcunc.equations.expression import Expression, parse
from mcunc.equations.graph import Graph
from mcunc.equations.lowering import Lowering
from mcunc.equations.quantity import Quantity
from mcunc.equations.units import IRRADIANCE, IRRADIATION, Unit, parse_unit, try_unit
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Input
from mcunc.scenario.source import Size


def convert(values: Values, given: Unit, wanted: Unit) -> Values:
    if given.dimension != wanted.dimension:
        raise InputError(f"{given or 'a plain number'} cannot be converted to {wanted or 'none'}")
    if (given.factor, given.offset) == (wanted.factor, wanted.offset):
        return values
    return values * (given.factor / wanted.factor) + (given.offset - wanted.offset) / wanted.factor


def read_column(records: Records | None, name: str, wanted: Unit | None) -> Floats:
    if records is None:
        raise InputError('"column" needs data: add [data] files = "...", or give --data')
    if name not in records.columns:
        raise unknown("column", name, records.columns)
    values, given = records.columns[name], try_unit(records.units.get(name))
    if given is None or wanted is None:
        return values
    if (given.dimension, wanted.dimension) == (IRRADIATION.dimension, IRRADIANCE.dimension):
        return np.asarray(values * given.factor / (records.weights * 3600) / wanted.factor)
    if (given.dimension, wanted.dimension) == (IRRADIANCE.dimension, IRRADIATION.dimension):
        return np.asarray(values * given.factor * (records.weights * 3600) / wanted.factor)
    with located(f"column {quoted(name)}"):
        return np.asarray(convert(values, given, wanted))


class ValueTable:
    """Values by name, in their declared units. Columns of the data may be named too."""

    def __init__(self, records: Records | None) -> None:
        self.records = records
        self.values: dict[str, Values] = {}
        self.units: dict[str, Unit | None] = {}

    def define(self, name: str, value: Values, unit: Unit | None) -> None:
        self.values[name], self.units[name] = value, unit

    def _look_up(self, name: str, optional: bool) -> tuple[Values, Unit | None]:
        if name in self.values:
            return self.values[name], self.units[name]
        columns = self.records.columns if self.records else {}
        if self.records and name in columns:
            return columns[name], try_unit(self.records.units.get(name))
        if optional:
            return np.nan, None
        raise unknown("name", name, [*self.values, *columns])

    def _evaluate(
        self, expression: Expression, percent_of: Values | None, *, units: bool
    ) -> tuple[Values, Quantity]:
        graph, leaves, names = Graph(), [percent_of], {}
        for name in expression.names:
            if name in ("pi", "π") and name not in self.values:
                continue
            value, unit = self._look_up(name, name in expression.optional_names)
            node = graph.intern("leaf", payload=len(leaves))
            if unit is not None and (units or unit.is_angle):
                if unit.offset:
                    raise InputError("temperatures are taken as the numbers stated")
                value, names[name] = value * unit.factor, Quantity(node, unit, bare=False)
            else:
                names[name] = Quantity(node)
            leaves.append(value)
        lowering = Lowering(graph, names, units=True)
        lowering.for_values = True
        lowering.percent_of = None if percent_of is None else graph.intern("leaf", payload=0)
        result = lowering.lower(expression)
        return graph.evaluate(leaves, [result.node])[result.node], result

    @np.errstate(over="ignore")
    def evaluate(self, stated: Size, unit: Unit | None, percent_of: Values | None = None) -> Values:
        """An expression of the right dimension is converted to `unit`. Any other, such as
        "800*cos(Z)" or "7.4*G", is arithmetic on the numbers as they are declared.
        """
        if not isinstance(stated, str):
            return stated
        expression = parse(stated)
        if unit is not None and unit.dimension and not (unit.offset or expression.has_percent):
            with suppress(InputError):
                value, result = self._evaluate(expression, percent_of, units=True)
                pitfalls.refuse_degrees_as_number(result.unit, unit)
                pitfalls.refuse_second_conversion(result, unit)
                if result.unit.dimension == unit.dimension:
                    return value / unit.factor
        value, result = self._evaluate(expression, percent_of, units=False)
        wanted = (
            unit if unit is not None and unit.is_angle and result.unit.is_angle else result.unit
        )
        return value if wanted.factor == 1 else value / wanted.factor

    def stated_value(self, entry: Input) -> Values:
        unit = None if entry.unit is None else parse_unit(entry.unit)
        if entry.column is not None:
            return read_column(self.records, entry.column, unit)
        if entry.value is None:
            series = next(s.readings or s.samples for s in entry.sources if s.readings or s.samples)
            return float(np.mean(np.asarray(series)))
        value = self.evaluate(entry.value, unit)
        if np.ndim(value) == 0 and not np.isfinite(value):
            raise InputError(f"the value {quoted(entry.value)} comes to {value}")
        return value if np.ndim(value) else float(value)


def evaluation_order(inputs: Mapping[str, Input]) -> list[str]:
    """Each input after those that its value is an expression of."""
    needs = {}
    for name, entry in inputs.items():
        formulas = entry.chain.given.values() if entry.chain else [entry.value]
        with located(f"inputs.{name}"):
            used = [n for text in formulas if isinstance(text, str) for n in parse(text).names]
        needs[name] = [other for other in used if other in inputs]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = listed(dict.fromkeys(error.args[1]))
        raise InputError(f"the values of {circle} are defined by each other in a circle") from None
