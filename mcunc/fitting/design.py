"""From the equation of a fit, as it is typed, to its linear terms or to its curve."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, located, quoted, unknown
from mcunc.equations.calculus import extracted
from mcunc.equations.expression import Expression, Step, parse, split_equation
from mcunc.equations.factors import combined, repeating
from mcunc.equations.lowering import Lowering
from mcunc.equations.quantity import Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.results import as_declared, to_unit
from mcunc.equations.units import PLAIN, try_unit
from mcunc.fitting.curve import Curve
from mcunc.fitting.nonlinear.pieces import Steps, cut
from mcunc.fitting.regression import Problem
from mcunc.scenario.records import Fit, Records
from mcunc.scenario.scenario import Output, Scenario
from mcunc.scenario.usage import own_names
from mcunc.system.account import Account
from mcunc.system.assembly import assemble
from mcunc.system.system import Leaf

_REST = ""  # the part of an expression that no coefficient multiplies


def linear_terms(expression: Expression, coefficients: Collection[str]) -> dict[str, Steps]:
    stack: list[dict[str, Steps]] = []
    for step in expression.steps:
        split = len(stack) - step.arguments
        args = stack[split:]
        plain = [set(arg) == {_REST} for arg in args]
        if step.op == "name" and step.name in coefficients:
            terms: dict[str, Steps] = {step.name: (Step("number", number=1.0),)}
        elif all(plain):
            terms = {_REST: (*(s for arg in args for s in arg[_REST]), step)}
        elif step.op in ("+", "-"):
            sign = (Step("negate", 1),) * (step.op == "-")
            terms = {name: steps + sign for name, steps in args[1].items()}
            terms = (
                args[0]
                | terms
                | {n: (*args[0][n], *terms[n], Step("+", 2)) for n in args[0] if n in terms}
            )
        elif step.op == "negate" or (step.op in ("*", "/") and plain[1]):
            factor = args[1][_REST] if args[1:] else ()
            terms = {name: (*steps, *factor, step) for name, steps in args[0].items()}
        elif step.op == "*" and plain[0]:
            terms = {name: (*args[0][_REST], *steps, step) for name, steps in args[1].items()}
        else:
            names = dict.fromkeys(name for arg in args for name in arg if name)
            raise InputError(f"it is not linear in {listed(names)}")
        stack[split:] = [terms]
    return stack[0]


class Design:
    """The scenario's quantities and the data's columns, as numbers in their declared units."""

    def __init__(self, scenario: Scenario, names: Collection[str]) -> None:
        records = scenario.records
        assert records is not None
        self.records: Records = records
        own, declared = (
            [name for name in own_names(scenario) if name in names],
            scenario.declared_outputs,
        )
        outputs = {
            n: declared.get(n) or Output(getattr(scenario.inputs.get(n), "unit", None)) for n in own
        }
        self.system = system = assemble(replace(scenario, outputs=outputs))
        self.account = Account(warnings=list(system.warnings))
        self.warnings, self.units, self.names = (
            self.account.warnings,
            dict[str, str](),
            dict[str, Quantity](),
        )
        for name in names:
            if name in own:
                self._define(name, system.outputs[name].node, system.outputs[name].unit)
            elif name in records.columns:
                self._define(
                    name,
                    self.constant(records.columns[name][system.rows]),
                    records.units.get(name, ""),
                )

    def _define(self, name: str, number: int, text: str) -> None:
        self.units[name], unit = text, try_unit(text)
        node = self.system.graph.scaled(number, (unit or PLAIN).factor, (unit or PLAIN).offset)
        self.names[name] = Quantity.named(
            name, node, number, unit, self.values(number), exact=False
        )

    def constant(self, values: Floats) -> int:
        """A node for an exact value in each valid record."""
        leaves = (*self.system.leaves, Leaf("", "", values.astype(float)))
        self.system = replace(self.system, leaves=leaves)
        return self.system.graph.intern("leaf", payload=len(leaves) - 1)

    def _read(self, steps: Steps) -> tuple[Reader, Quantity]:
        reader = Reader(self.system.graph, self.values, lambda _: "a column", lenient=True)
        return reader, Lowering(reader, self.names).lower(Expression("", steps))

    def node(self, steps: Steps, what: str = "The fit") -> int:
        """Its number as declared, since a coefficient takes whatever unit that leaves."""
        reader, quantity = self._read(steps)
        node = as_declared(reader, quantity)
        self.account.take_notes("fit", what, reader.notes)
        return node

    def _term(self, name: str, steps: Steps, response: Steps, stated: str | None) -> int:
        """Scaled, so that its coefficient comes in the unit that is stated for it."""
        node, unit = self.node(steps, f"The term of {name}"), try_unit(stated)
        if unit is None or unit.offset:
            return node
        (reader, term), (_, left) = self._read(steps), self._read(response)
        own = left.declared.beside(term.declared.raised(-1))
        if left.bare or own.dimension != unit.dimension:
            return node
        ratio, by_hand = own.factor / unit.factor, combined(left.factors, term.factors, -1)
        if math.isclose(ratio, 1) or repeating(by_hand, ratio):
            return node
        reader.notes.clear()
        if len(by_hand) > 1 or term.unknown_in or left.unknown_in:
            text = f"is fitted in {own} and only labelled {unit}, unless your factor converts it"
            reader.tell(text, warn=True)
        else:
            reader.tell(f"converted from {own} to {unit}, by a factor of {ratio:.6g}")
            node = self.system.graph.scaled(node, 1 / ratio)
        self.account.take_notes("fit", name, reader.notes)
        return node

    def values(self, node: int) -> Floats:
        found = self.system.graph.evaluate(self.system.estimates, [node])[node]
        return np.broadcast_to(found, self.system.size)

    def _column(self, key: str, text: str | None) -> Floats:
        with located(key):
            return self.values(self.node(parse(text or "1").steps))

    def _coefficient(self, name: str, value: float, unit: str | None = None) -> Quantity:
        own, number = try_unit(unit), self.constant(np.array(value))
        node = self.system.graph.scaled(number, (own or PLAIN).factor, (own or PLAIN).offset)
        return Quantity.named(name, node, number, own, value, exact=False)

    def _model(self, right: Expression, coefficients: Mapping[str, Quantity]) -> int:
        """Each part with no coefficient is read as a linear fit's term is. They are then joined
        as plain numbers, but for an angle within a sine or the like.
        """
        pieces, names = cut(right, coefficients), dict(coefficients)
        for key, steps in pieces.parts.items():
            names[key] = quantity = self._read(steps)[1]
            if not (key in pieces.in_angles and quantity.unit.is_angle):
                names[key] = Quantity.plain(self.node(steps))
            if key in pieces.in_ratios and quantity.temperatures == 1 and steps[-1].name:
                self.warnings.append(
                    f"{steps[-1].name} is taken as its number in {quantity.unit}; for kelvin write "
                    f"({steps[-1].name} + 273.15), and to say that the number is meant "
                    f"({steps[-1].name} - 0)."
                )
        reader = Reader(self.system.graph, self.values, lambda _: "a column", lenient=True)
        return as_declared(reader, Lowering(reader, names).lower(Expression("", pieces.joined)))

    def _doubt_labels(self, fit: Fit, names: Sequence[str], model: int) -> None:
        """A unit that is stated for a coefficient of a curve converts nothing."""
        left, right = map(parse, split_equation(fit.equation))
        units, starts = fit.units or {}, fit.start or {}
        own = {
            name: self._coefficient(name, starts.get(name, 1), units.get(name)) for name in names
        }
        reader, response = self._read(left.steps)
        with suppress(InputError):
            found = Lowering(reader, self.names | own).lower(right)
            is_alike = not response.bare and found.unit.dimension == response.unit.dimension
            node = to_unit(reader, found, response.unit) if is_alike else as_declared(reader, found)
            if not np.allclose(self.values(node), self.values(model), 1e-9, 0, equal_nan=True):
                self.warnings.append(
                    'The coefficients come in the units that the columns leave, and "units" only '
                    "labels them. Those labels do not fit the columns'; change them, or put the "
                    "factor in the equation."
                )

    def _curve(self, fit: Fit, names: Sequence[str]) -> tuple[Curve, list[int]]:
        """And the nodes of its arguments."""
        if len(names) > limits.CURVE_COEFFICIENTS:
            raise InputError(
                f"a non-linear fit may have {limits.CURVE_COEFFICIENTS} coefficients at most"
            )
        own = {name: self._coefficient(name, (fit.start or {}).get(name, 1)) for name in names}
        model = self._model(parse(split_equation(fit.equation)[1]), own)
        if set(fit.units or ()) & set(names):
            self._doubt_labels(fit, names, model)
        part = extracted(self.system.graph, [model], [q.number for q in own.values()])
        curve = Curve.about(part.graph, part.nodes[0], len(names), len(part.arguments))
        return curve, part.arguments

    def _terms(self, fit: Fit, names: Sequence[str]) -> tuple[Curve | None, list[int]]:
        """A curve if it is not linear, and the nodes of a Problem's outputs."""
        (left, right), starts = map(parse, split_equation(fit.equation)), fit.start or {}
        for name in (name for name in starts if name not in names):
            if name in self.names:
                raise InputError(f"{name} has a start, but is a column; rename the coefficient")
            raise unknown('coefficient in "start"', name, names)
        try:
            linear_terms(right, [name for name in names if name not in starts])
        except InputError as error:
            raise InputError(
                f"{quoted(fit.equation)} needs a start: {error}, so give each a value near its own "
                "with --start NAME=VALUE. Every name that is not a column is a coefficient, and "
                f"the columns are {listed(self.records.headings)}"
            ) from None
        try:
            terms = linear_terms(right, names)
        except InputError:
            curve, arguments = self._curve(fit, names)
            return curve, [*arguments, self.node(left.steps)]
        if starts:
            self.account.leave_out("fit", "start", "is not needed for a linear fit", warn=False)
        response = left.steps + ((*terms[_REST], Step("-", 2)) if _REST in terms else ())
        units = fit.units or {}
        nodes = [self._term(name, terms[name], response, units.get(name)) for name in names]
        return None, [*nodes, self.node(response)]

    def problem(self, stated: Fit) -> Problem:
        equation = stated.equation
        left, right = map(parse, split_equation(equation))
        for name in left.names:
            if name not in self.names:
                raise unknown("column", name, [*self.records.headings, *self.names])
        names = [name for name in right.names if name not in (*self.names, "pi", "π")]
        if not names:
            raise InputError(f"{quoted(equation)} has no coefficient: every name is a column")
        curve, nodes = self._terms(stated, names)
        wanted, weight = (
            self._column("where", stated.where),
            self._column("weights", stated.weights),
        )
        kept = np.isfinite([*map(self.values, nodes), wanted, weight]).all(axis=0) & (wanted != 0)
        if np.any(weight[kept] < 0):
            raise InputError('"weights" cannot be negative')
        if lost := int(np.sum((wanted != 0) & ~kept)) + len(self.records) - self.system.size:
            self.warnings.append(
                f"{counted(lost, 'record')} with a missing or undefined value left out."
            )
        kept &= weight != 0
        if kept.sum() <= len(names):
            raise InputError(
                f"too few records: {counted(len(names), 'coefficient')} and their scatter take at "
                f"least {len(names) + 1}, and {int(kept.sum())} "
                f"of {len(self.records):,} are usable"
            )
        system = self.system.with_outputs(nodes).at(kept)
        return Problem(names, system, weight[kept], equation, curve)


def unit_labels(names: Collection[str], stated: Mapping[str, str] | None) -> dict[str, str]:
    for name in stated or {}:
        if name not in names:
            raise unknown('name in "units"', name, names)
    return {name: (stated or {}).get(name, "") for name in names}
