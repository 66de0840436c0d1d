"""Evaluate the estimates and uncertainties that a scenario states, with their units.

Each may be a number, a column of the data, or a formula that uses other inputs and columns. A
formula here uses only estimates, and propagates no uncertainty.
"""

import graphlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, Remedy, listed, located, question, quoted, unknown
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
        raise InputError(
            f"{given or 'a plain number'} cannot be converted to {wanted or 'a plain number'}, "
            "because their dimensions differ. Correct one of the two units"
        )
    if (given.factor, given.offset) == (wanted.factor, wanted.offset):
        return values
    return values * (given.factor / wanted.factor) + (given.offset - wanted.offset) / wanted.factor


def read_column(records: Records | None, name: str, wanted: Unit | None) -> Floats:
    """Return the data column `name` in the unit `wanted`, with one value for each record.

    The numbers are not converted if `wanted` is None or the column has no unit. Irradiance and
    irradiation are converted into each other with the duration of each record.
    """
    if records is None:
        raise InputError(question('"column" needs data', Remedy("name the files", "data")))
    if name not in records.columns:
        raise unknown("column", name, records.columns)
    values, given = records.columns[name], try_unit(records.units.get(name), wanted)
    if given is None and wanted is not None and (text := records.units.get(name, "").strip("- ")):
        problem = f"column {quoted(name)} has {quoted(text)} for its unit, which cannot be read"
        remedy = Remedy("state the unit", "units", like=[f"{name}={wanted or 1}"])
        raise InputError(question(problem, remedy))
    if given is None or wanted is None:
        return values
    if (given.dimension, wanted.dimension) == (IRRADIATION.dimension, IRRADIANCE.dimension):
        return np.asarray(values * given.factor / (records.hours * 3600) / wanted.factor)
    if (given.dimension, wanted.dimension) == (IRRADIANCE.dimension, IRRADIATION.dimension):
        return np.asarray(values * given.factor * (records.hours * 3600) / wanted.factor)
    with located(f"column {quoted(name)}"):
        return np.asarray(convert(values, given, wanted))


class ValueTable:
    """Holds the estimates of a scenario's inputs, and evaluates formulas that use them.

    A formula may also use the columns of `records`. Each estimate is in the unit that its input
    states. `notes` collects remarks and warnings for the user.
    """

    def __init__(self, records: Records | None) -> None:
        self.records = records
        self.values: dict[str, Values] = {}
        self.units: dict[str, Unit | None] = {}
        self.exact: set[str] = set()
        self.notes: list[Note] = []  # the caller empties this list when it reports them
        self._negated: dict[int, tuple[Values, Values]] = {}

    def define(self, name: str, value: Values, unit: Unit | None, *, exact: bool = False) -> None:
        """Store the estimate of the input `name`: a number,
        or an array with one value for each record.

        `exact` says that the input has no uncertainty.
        """
        self.values[name], self.units[name] = value, unit
        self.exact |= {name} if exact else set()

    def warn(self, text: str) -> None:
        """Append a warning for the user to `notes`."""
        self.notes.append(Note(text, is_warning=True))

    def negated(self, values: Values) -> Values:
        """Return -values, and cache the result, so that many callers share one array in memory."""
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
        """Return the value of `stated`, a number or a formula such as "0.5% + 2", in `unit`.

        The result is a number, or an array with one value for each record. A "%" in the formula is
        a percentage of `percent_of`. With `is_size`, the formula states an uncertainty, so a result
        in degC is a temperature difference.
        """
        if not isinstance(stated, str):
            return stated
        reader, result = self._lower(stated, unit, percent_of)
        if is_size and result.temperatures == 1:  # an uncertainty in degC is a difference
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
        """Treat an uncertainty as relative to the input's value, if its formula gives % or ppm.

        For example, u = "U" with a data column U in % means U percent of the input's value. The
        formula becomes "(U) * 1.0%".
        """
        # If the input's own `unit` is a ratio such as %, the uncertainty is absolute.
        if not isinstance(stated, str) or parse(stated).has_percent or (unit and unit.is_ratio):
            return stated
        result = self._lower(stated, unit, None)[1]
        if not result.unit.is_ratio or repeating(result.factors, result.unit.factor):
            return stated
        is_share = all(LEAST_SHARE <= factor <= 1 / LEAST_SHARE for factor in result.factors)
        taken = (
            "a share of the value (a relative uncertainty). If you mean an absolute uncertainty, "
            "state it in the input's unit"
            if is_share
            else (
                "an absolute uncertainty in the input's unit, not as a share of the value. "
                "If you mean a relative uncertainty, "
                'write a percentage, like "2%"'
            )
        )
        is_certain = unit is not None and bool(unit.symbols) and len(result.factors) == 1
        self.notes.append(
            Note(f"{quoted(stated)} is in {result.unit}, and is taken as {taken}", not is_certain)
        )
        return f"({stated}) * {100 * result.unit.factor!r}%" if is_share else stated

    def stated_value(self, entry: Input) -> Values:
        """Return an input's estimate in its unit, as a number or an array of shape (records,).

        The estimate is the input's data column, its stated value, or the mean of its observations
        or samples.
        """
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
            raise InputError(
                f"the value {quoted(entry.value)} comes to {value}, but it must be a finite number"
            )
        return value if np.ndim(value) else float(value)

    def _note_column(self, column: str, unit: Unit | None) -> None:
        text = self.records.units.get(column, "") if self.records else ""
        if (column_unit := try_unit(text, unit)) is not None and unit is None:
            self.notes.append(
                Note(
                    "this input states no unit, so it takes the column's numbers unconverted, "
                    f"in {text}",
                    False,
                )
            )
        elif column_unit is not None and column_unit != unit:
            self.notes.append(Note(f"its column is converted from {text} to {unit}", False))


def evaluation_order(inputs: Mapping[str, Input]) -> list[str]:
    """Return the names of the inputs, ordered so that each follows the inputs that its value uses.

    Raise an InputError if the formulas of the values depend on each other in a circle.
    """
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
        raise InputError(
            f"the formulas for the value of {circle} refer back to themselves in a circle, so "
            "they cannot be evaluated. Replace one such formula by a number"
        ) from None
