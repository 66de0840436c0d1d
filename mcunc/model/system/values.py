"""The stated values of a scenario's inputs: numbers, columns, and expressions of each other."""

import graphlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.model.equations.expression import parse
from mcunc.model.equations.graph import Graph
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Input
from mcunc.model.scenario.source import Size
from mcunc.model.units.conversion import as_declared, to_unit
from mcunc.model.units.lowering import Lowering
from mcunc.model.units.quantity import Note, Quantity, Reader, on_its_scale
from mcunc.model.units.units import (
    IRRADIANCE,
    IRRADIATION,
    LEAST_SHARE,
    PLAIN,
    Unit,
    optional_unit,
    repeating,
    try_unit,
)


def convert(values: Values, given: Unit, wanted: Unit) -> Values:
    """Convert a number or an array from the unit `given` to the unit `wanted`, offset included."""
    if given.dimension != wanted.dimension:
        raise InputError(f"{given or 'a plain number'} cannot be converted to {wanted or 'none'}")
    if (given.factor, given.offset) == (wanted.factor, wanted.offset):
        return values
    return values * (given.factor / wanted.factor) + (given.offset - wanted.offset) / wanted.factor


def read_column(records: Records | None, name: str, wanted: Unit | None) -> Floats:
    """Return a column by record, in the unit `wanted`, or as it stands if either unit is unknown.

    Irradiance and irradiation are converted into each other by the duration of each record.
    """
    if records is None:
        raise InputError('"column" needs data: add [data] files = "...", or give --data')
    if name not in records.columns:
        raise unknown("column", name, records.columns)
    values, given = records.columns[name], try_unit(records.units.get(name), wanted)
    if given is None and wanted is not None and (text := records.units.get(name, "").strip("- ")):
        raise InputError(
            f"column {quoted(name)} has {quoted(text)} for its unit, which cannot be read; state "
            f'the unit under units in [data], or like --unit "{name}={wanted or 1}"'
        )
    if given is None or wanted is None:
        return values
    if (given.dimension, wanted.dimension) == (IRRADIATION.dimension, IRRADIANCE.dimension):
        return np.asarray(values * given.factor / (records.hours * 3600) / wanted.factor)
    if (given.dimension, wanted.dimension) == (IRRADIANCE.dimension, IRRADIATION.dimension):
        return np.asarray(values * given.factor * (records.hours * 3600) / wanted.factor)
    with located(f"column {quoted(name)}"):
        return np.asarray(convert(values, given, wanted))


class ValueTable:
    """Evaluates formulas of named values and columns. Each value is in its declared unit."""

    def __init__(self, records: Records | None) -> None:
        self.records = records
        self.values: dict[str, Values] = {}
        self.units: dict[str, Unit | None] = {}
        self.exact: set[str] = set()
        self.notes: list[Note] = []  # since they were last taken
        self._negated: dict[int, tuple[Values, Values]] = {}

    def define(self, name: str, value: Values, unit: Unit | None, *, exact: bool = False) -> None:
        """Give a name its value, a number or an array by record. `exact` means no uncertainty."""
        self.values[name], self.units[name] = value, unit
        self.exact |= {name} if exact else set()

    def warn(self, text: str) -> None:
        """Add a warning to the notes."""
        self.notes.append(Note(text, is_warning=True))

    def negated(self, values: Values) -> Values:
        """Return -values as the same array each time, so that sources can share it."""
        return self._negated.setdefault(id(values), (values, -values))[1]

    def _look_up(self, name: str, optional: bool) -> tuple[Values, Unit | None]:
        if name in self.values:
            return self.values[name], self.units[name]
        columns = self.records.columns if self.records else {}
        if self.records and name in columns:
            return columns[name], try_unit(self.records.units.get(name))
        if optional:
            return np.nan, None
        raise unknown("name", name, [*self.values, *columns])

    def _lower(
        self, stated: str, wanted: Unit | None, percent_of: Values | None
    ) -> tuple[Reader, Quantity]:
        graph, expression, values = Graph(), parse(stated), {}

        def quantity(name: str, value: Values, unit: Unit | None) -> Quantity:
            number, scale = graph.intern("leaf", payload=name), unit or PLAIN
            values[name], node = value, graph.scaled(number, scale.factor, scale.offset)
            return Quantity.named(name, node, number, unit, value, exact=name in self.exact)

        names = {
            name: quantity(name, *self._look_up(name, name in expression.optional_names))
            for name in expression.names
            if name in self.values or name not in ("pi", "π")
        }
        whole = None
        if percent_of is not None:
            has_units = (
                wanted is not None and wanted.dimension and any(not q.bare for q in names.values())
            )
            whole = quantity("%", percent_of, wanted if has_units else None)
            whole = replace(whole, unknown_in=(), kelvins=0)
        reader = Reader(
            graph,
            lambda node: graph.evaluate(values, [node])[node],
            lambda node: listed(graph.inputs_of(node)),
            lenient=True,
            wanted=wanted,
            is_value=True,
        )
        return reader, Lowering(reader, names, is_estimate=True, percent_of=whole).lower(expression)

    @np.errstate(over="ignore")
    def evaluate(
        self,
        stated: Size,
        unit: Unit | None,
        percent_of: Values | None = None,
        *,
        is_size: bool = False,
    ) -> Values:
        """Return a number or a formula as a number, or an array by record, in `unit`.

        A "%" in the formula is a percentage of `percent_of`. With `is_size`, the formula states an
        uncertainty, so a result in degC is a temperature difference.
        """
        if not isinstance(stated, str):
            return stated
        reader, result = self._lower(stated, unit, percent_of)
        if is_size and result.temperatures == 1:  # a size in degC is a difference
            result = on_its_scale(reader, result)
        is_number = result.bare and percent_of is not None
        node = (
            as_declared(reader, result)
            if unit is None or is_number
            else to_unit(reader, result, unit)
        )
        self.notes += reader.notes
        return reader.estimate(node)

    def with_share_as_percentage(self, stated: Size, unit: Unit | None) -> Size:
        """Rewrite an uncertainty in the unit %, such as a column U, as the relative (U) * 1%."""
        if not isinstance(stated, str) or parse(stated).has_percent or (unit and unit.is_ratio):
            return stated
        result = self._lower(stated, unit, None)[1]
        if not result.unit.is_ratio or repeating(result.factors, result.unit.factor):
            return stated
        is_share = all(LEAST_SHARE <= factor <= 1 / LEAST_SHARE for factor in result.factors)
        taken = (
            "a share of the value" if is_share else "its number, and not as a share of the value"
        )
        is_certain = unit is not None and bool(unit.symbols) and len(result.factors) == 1
        self.notes.append(
            Note(f"{quoted(stated)} is in {result.unit}, and is taken as {taken}", not is_certain)
        )
        return f"({stated}) * {100 * result.unit.factor!r}%" if is_share else stated

    def stated_value(self, entry: Input) -> Values:
        """Return an input's estimate in its unit: its column, its value or its mean."""
        unit = optional_unit(entry.unit)
        if entry.column is not None:
            self._note_column(entry.column, unit)
            return read_column(self.records, entry.column, unit)
        if entry.value is None:
            series = next(
                s.readings or s.samples or () for s in entry.sources if s.readings or s.samples
            )
            return series[0] if min(series) == max(series) else float(np.mean(np.asarray(series)))
        value = self.evaluate(entry.value, unit)
        if np.ndim(value) == 0 and not np.isfinite(value):
            raise InputError(f"the value {quoted(entry.value)} comes to {value}")
        return value if np.ndim(value) else float(value)

    def _note_column(self, column: str, unit: Unit | None) -> None:
        text = self.records.units.get(column, "") if self.records else ""
        if (column_unit := try_unit(text, unit)) is not None and unit is None:
            self.notes.append(
                Note(f"it states no unit, so it is the column's number in {text}", False)
            )
        elif column_unit is not None and column_unit != unit:
            self.notes.append(Note(f"its column is converted from {text} to {unit}", False))


def evaluation_order(inputs: Mapping[str, Input]) -> list[str]:
    """Return the inputs' names, each after the inputs that its value's formula uses."""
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
