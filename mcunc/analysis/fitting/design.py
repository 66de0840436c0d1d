"""Turn the text of a fit's equation, like "y = a + b*x", into a least-squares problem.

Every name that is not a data column or a quantity of the scenario is a coefficient to fit.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcunc.analysis.fitting.curve import Curve
from mcunc.analysis.fitting.regression import Problem
from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import (
    InputError,
    Remedy,
    counted,
    listed,
    located,
    question,
    quoted,
    unknown,
)
from mcunc.model.equations.expression import Expression, Step, parse, split_equation
from mcunc.model.equations.graph import extracted
from mcunc.model.scenario.records import Fit, Records
from mcunc.model.scenario.scenario import Output, Scenario, defined_names
from mcunc.model.system.account import Account
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import InputQuantity
from mcunc.model.units.conversion import as_declared, to_unit
from mcunc.model.units.lowering import Lowering
from mcunc.model.units.quantity import Quantity, Reader
from mcunc.model.units.units import PLAIN, combined, repeating, try_unit

Steps = tuple[Step, ...]  # an expression in postfix order
_REST = ""  # the key of the part of an expression that no coefficient multiplies
_ANGLE_FUNCTIONS = ("sin", "cos", "tan", "sind", "cosd", "tand", "radians", "degrees")


def _linear_terms(expression: Expression, coefficients: Collection[str]) -> dict[str, Steps]:
    """Split an expression that is linear in its coefficients into what each of them multiplies.

    For example, a + b*x - 2 gives {"a": 1, "b": x, "": -2}, where the key "" holds the part with no
    coefficient. Each value is a parsed expression. Raise InputError if the expression is not
    linear.
    """
    stack: list[dict[str, Steps]] = []
    for step in expression.steps:
        split = len(stack) - step.arguments
        args = stack[split:]
        is_known = [set(arg) == {_REST} for arg in args]
        if step.op == "name" and step.name in coefficients:
            terms: dict[str, Steps] = {step.name: (Step("number", number=1.0),)}
        elif all(is_known):
            terms = {_REST: (*(s for arg in args for s in arg[_REST]), step)}
        elif step.op in ("+", "-"):
            sign = (Step("negate", 1),) if step.op == "-" else ()
            left, right = args[0], {name: steps + sign for name, steps in args[1].items()}
            shared = {n: (*left[n], *right[n], Step("+", 2)) for n in left if n in right}
            terms = left | right | shared
        elif step.op == "negate" or (step.op in ("*", "/") and is_known[1]):
            factor = args[1][_REST] if args[1:] else ()
            terms = {name: (*steps, *factor, step) for name, steps in args[0].items()}
        elif step.op == "*" and is_known[0]:
            terms = {name: (*args[0][_REST], *steps, step) for name, steps in args[1].items()}
        else:
            names = dict.fromkeys(name for arg in args for name in arg if name)
            raise InputError(f"the equation is not linear in {listed(names)}")
        stack[split:] = [terms]
    return stack[0]


@dataclass
class _Pieces:
    """A non-linear fit's expression, split so that the parts without coefficients are separate.

    Those parts depend only on the data. For a*exp(b*(T - 20)), `parts` is like {"p": T - 20}, and
    `joined` is then a*exp(b*p).
    """

    joined: Steps = ()
    parts: dict[str, Steps] = field(default_factory=dict)
    in_angles: set[str] = field(default_factory=set)  # keys inside a trigonometric function
    in_ratios: set[str] = field(default_factory=set)  # keys that are a divisor, or a power's base


def _split_at_coefficients(expression: Expression, coefficients: Collection[str]) -> _Pieces:
    pieces = _Pieces()
    stack: list[tuple[Steps, bool]] = []  # each operand, and whether it contains a coefficient

    def as_part(steps: Steps) -> Steps:
        if all(step.name in ("", "pi", "π") for step in steps):
            return steps
        key = f"\0{len(pieces.parts)}"
        pieces.parts[key] = steps
        return (Step("name", name=key),)

    for step in expression.steps:
        split = len(stack) - step.arguments
        operands = stack[split:]
        varies = step.name in coefficients or any(is_fitted for _, is_fitted in operands)
        args = [as_part(s) if varies and not is_fitted else s for s, is_fitted in operands]
        if varies and step.op in _ANGLE_FUNCTIONS:
            pieces.in_angles |= {inner.name for inner in args[0]}
        if varies and step.op in ("/", "^"):
            divisor_or_base = args[1] if step.op == "/" else args[0]
            if len(divisor_or_base) == 1:
                pieces.in_ratios.add(divisor_or_base[0].name)
        stack[split:] = [((*(inner for arg in args for inner in arg), step), varies)]
    pieces.joined = stack[0][0]
    return pieces


class Design:
    """Builds a least-squares problem from the user's equation, like "y = a + b*x", and the data.

    `names` are the names that occur in the fit's expressions. Data are used in their stated units
    and are not converted to SI, so a column in mV enters the fit as a number of millivolts.
    """

    def __init__(self, scenario: Scenario, names: Collection[str]) -> None:
        records = scenario.records
        assert records is not None
        self.records: Records = records
        quantities = [name for name in defined_names(scenario) if name in names]
        outputs = {
            name: scenario.declared_outputs.get(name)
            or Output(getattr(scenario.inputs.get(name), "unit", None))
            for name in quantities
        }
        self.system = system = assemble(replace(scenario, outputs=outputs))
        self.account = Account(warnings=list(system.warnings))
        self.warnings = self.account.warnings
        self.units: dict[str, str] = {}
        self.names: dict[str, Quantity] = {}
        for name in names:
            if name in quantities:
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
        """Add exactly known `values` to the measurement model, as an input with no uncertainty.

        `values` has one number for each valid record, or one number for all records. Return the
        index by which other methods refer to the new input.
        """
        inputs = (*self.system.inputs, InputQuantity("", "", values.astype(float)))
        self.system = replace(self.system, inputs=inputs)
        return self.system.graph.intern("leaf", payload=len(inputs) - 1)

    def _read(self, steps: Steps) -> tuple[Reader, Quantity]:
        reader = Reader(self.system.graph, self.values, lambda _: "a column", lenient=True)
        return reader, Lowering(reader, self.names).lower(Expression("", steps))

    def node(self, steps: Steps, what: str = "The fit") -> int:
        """Add an expression of the data, such as T - 20, to the measurement model.

        `steps` is the parsed expression, which is computed in the units of the data columns. `what`
        names the expression in messages. Return the index by which other methods refer to the
        expression.
        """
        reader, quantity = self._read(steps)
        node = as_declared(reader, quantity)
        self.account.take_notes("fit", what, reader.notes)
        return node

    def _term(self, name: str, steps: Steps, response: Steps, stated: str | None) -> int:
        """Add to the model the expression that the coefficient `name` multiplies in a linear fit.

        For b in "y = a + b*x", the expression `steps` is x, and `response` is y. If the user has
        `stated` a unit for b, x is scaled so that b comes out in that unit. Return the index of the
        expression in the model.
        """
        node, unit = self.node(steps, f"The term of {name}"), try_unit(stated)
        if unit is None or unit.offset:
            return node
        (reader, term), (_, left) = self._read(steps), self._read(response)
        fitted = left.declared.beside(term.declared.raised(-1))
        if left.bare or fitted.dimension != unit.dimension:
            return node
        ratio, typed_factors = fitted.factor / unit.factor, combined(left.factors, term.factors, -1)
        if math.isclose(ratio, 1) or repeating(typed_factors, ratio):
            return node
        reader.notes.clear()
        if term.unknown_in or left.unknown_in:
            text = (
                f"is labelled {unit} without any conversion, because the fit uses a column that "
                "has no known unit. State the unit of that column"
            )
            reader.tell(text, warn=True)
        elif len(typed_factors) > 1:
            raise InputError(
                f'the units of the columns give the coefficient {name} in {fitted}, but "units" '
                f"asks for {unit}. The numbers that multiply {name} in the equation are not this "
                f"conversion. Write the conversion ({1 / ratio:.6g}) as a separate factor in the "
                f'equation, or remove {name} from "units"'
            )
        else:
            reader.tell(f"converted from {fitted} to {unit}, by a factor of {ratio:.6g}")
            node = self.system.graph.scaled(node, 1 / ratio)
        self.account.take_notes("fit", name, reader.notes)
        return node

    def values(self, node: int) -> Floats:
        """Return the value of an expression of the data, such as T - 20, for each valid record.

        `node` is the expression's index in the measurement model.
        """
        estimates = self.system.graph.evaluate(self.system.estimates, [node])[node]
        return np.broadcast_to(estimates, self.system.size)

    def _column(self, key: str, text: str | None) -> Floats:
        with located(key):
            return self.values(self.node(parse(text or "1").steps))

    def _coefficient(self, name: str, value: float, unit: str | None = None) -> Quantity:
        parsed, number = try_unit(unit), self.constant(np.array(value))
        node = self.system.graph.scaled(number, (parsed or PLAIN).factor, (parsed or PLAIN).offset)
        return Quantity.named(name, node, number, parsed, value, exact=False)

    def _model(self, right: Expression, coefficients: Mapping[str, Quantity]) -> int:
        """Add the right side of a non-linear equation to the model, and return its index.

        The data enter as numbers without units. For example, in a*exp(b*(T - 20)) with T in degC, a
        temperature of 25 °C gives T - 20 = 5.
        """
        pieces, names = _split_at_coefficients(right, coefficients), dict(coefficients)
        for key, steps in pieces.parts.items():
            names[key] = quantity = self._read(steps)[1]
            if not (key in pieces.in_angles and quantity.unit.is_angle):
                names[key] = Quantity.plain(self.node(steps))
            if key in pieces.in_ratios and quantity.temperatures == 1 and (name := steps[-1].name):
                raise InputError(
                    f"{name} is in {quantity.unit}, but the equation uses {name} in a ratio or a "
                    "power, which usually needs an absolute temperature. For kelvin, write "
                    f"({name} + 273.15) in the equation. If you do mean the number in "
                    f"{quantity.unit}, confirm this by writing ({name} - 0)"
                )
        reader = Reader(self.system.graph, self.values, lambda _: "a column", lenient=True)
        return as_declared(reader, Lowering(reader, names).lower(Expression("", pieces.joined)))

    def _check_labels(self, fit: Fit, names: Sequence[str], model: int) -> None:
        """Raise InputError if the units of a non-linear fit's coefficients do not suit the data.

        The fit converts no units. For example, with x in ms, the coefficient b in exp(b*x) must be
        in 1/ms and not in 1/s.
        """
        # `model` is the index, in the measurement model, of the equation's right side without
        # units. The equation must give the same values with the stated units.
        left, right = map(parse, split_equation(fit.equation))
        units, starts = fit.units or {}, fit.start or {}
        labelled = {n: self._coefficient(n, starts.get(n, 1), units.get(n)) for n in names}
        reader, response = self._read(left.steps)
        try:
            result = Lowering(reader, self.names | labelled).lower(right)
            if not response.bare and result.unit.dimension == response.unit.dimension:
                node = to_unit(reader, result, response.unit)
            else:
                node = as_declared(reader, result)
        except InputError:  # some coefficients have no label, so the units cannot be checked
            return
        if not np.allclose(self.values(node), self.values(model), 1e-9, 0, equal_nan=True):
            raise InputError(
                "the units given for the coefficients do not agree with the units of the columns. "
                'In a non-linear fit, "units" only labels the coefficients and converts nothing. '
                "Change those units, or put the conversion factor in the equation"
            )

    def _curve(self, fit: Fit, names: Sequence[str]) -> tuple[Curve, list[int]]:
        """Prepare the non-linear equation of `fit`, whose coefficients are `names`, for solving.

        Return (the residual function, the indices of the independent variables in the measurement
        model). For y = a*exp(b*x), the only independent variable is x.
        """
        if len(names) > limits.CURVE_COEFFICIENTS:
            raise InputError(
                f"this non-linear fit has {len(names)} coefficients, but the limit is "
                f"{limits.CURVE_COEFFICIENTS} coefficients. Check the equation for misspelt "
                "column names, because every name that is not a column counts as a coefficient"
            )
        coefficients = {n: self._coefficient(n, (fit.start or {}).get(n, 1)) for n in names}
        model = self._model(parse(split_equation(fit.equation)[1]), coefficients)
        if set(fit.units or ()) & set(names):
            self._check_labels(fit, names, model)
        part = extracted(self.system.graph, [model], [q.number for q in coefficients.values()])
        curve = Curve.about(part.graph, part.nodes[0], len(names), len(part.arguments))
        return curve, part.arguments

    def _terms(self, fit: Fit, names: Sequence[str]) -> tuple[Curve | None, list[int]]:
        """Return (residual function, data columns) for a fit with the coefficients `names`.

        The linear "y = a + b*x" needs no function, and gives (None, [1, x, y]). The non-linear "y =
        a*exp(b*x)" gives (function, [x, y]). Here 1, x and y stand for the indices of those
        expressions in the measurement model.
        """
        (left, right), starts = map(parse, split_equation(fit.equation)), fit.start or {}
        for name in (name for name in starts if name not in names):
            if name in self.names:
                raise InputError(
                    f"a starting value is given for {name}, but {name} is a column of the data "
                    "and not a coefficient. Remove that starting value. If you mean a "
                    "coefficient, give the coefficient a name that no column has"
                )
            raise unknown('coefficient in "start"', name, names)
        try:
            _linear_terms(right, [name for name in names if name not in starts])
        except InputError as error:
            raise InputError(
                question(
                    f"{quoted(fit.equation)} needs starting values for its coefficients, because "
                    f"{error}. The data have the columns {listed(self.records.headings)}, and "
                    "every other name counts as a coefficient",
                    Remedy(
                        "give an approximate value of each coefficient (such as b=0.5 for a "
                        "coefficient named b)",
                        "start",
                    ),
                )
            ) from None
        try:
            terms = _linear_terms(right, names)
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
        """Return the least-squares problem for the fit that the user has `stated`.

        A record is left out if it fails the user's condition `stated.where`, has zero weight, or
        lacks a value.
        """
        equation = stated.equation
        left, right = map(parse, split_equation(equation))
        for name in left.names:
            if name not in self.names:
                raise unknown("column", name, [*self.records.headings, *self.names])
        names = [name for name in right.names if name not in (*self.names, "pi", "π")]
        if not names:
            raise InputError(
                f"{quoted(equation)} has no coefficient to fit, because every name in it is a "
                'column. Write an equation like "y = a + b*x"'
            )
        curve, nodes = self._terms(stated, names)
        wanted, weight = (
            self._column("where", stated.where),
            self._column("weights", stated.weights),
        )
        kept = np.isfinite([*map(self.values, nodes), wanted, weight]).all(axis=0) & (wanted != 0)
        if np.any(weight[kept] < 0):
            raise InputError(
                'the formula in "weights" gives a negative weight for some records, and weights '
                'cannot be negative. Use a formula like "1/s^2", where s stands for your column '
                "of standard uncertainties"
            )
        if lost := int(np.sum((wanted != 0) & ~kept)) + len(self.records) - self.system.size:
            self.warnings.append(
                f"The fit leaves out {counted(lost, 'record')} with a missing or undefined value. "
                "If you expect such records, nothing needs to be done."
            )
        kept &= weight != 0
        if kept.sum() <= len(names):
            raise InputError(
                "there are too few records for the fit. A fit of "
                f"{counted(len(names), 'coefficient')} needs at least {len(names) + 1} records, "
                f"but only {int(kept.sum())} of the {len(self.records):,} records can be used. Add "
                "records, or check for missing values, weights of zero, and a condition in "
                '"where" that leaves out too many records'
            )
        system = self.system.with_outputs(nodes).at(kept)
        return Problem(names, system, weight[kept], equation, curve)


def unit_labels(names: Collection[str], stated: Mapping[str, str] | None) -> dict[str, str]:
    """Return {name: unit} for all the `names`, with "" for a name that has no unit in `stated`.

    Raise InputError if `stated` has a name that is not among `names`.
    """
    for name in stated or {}:
        if name not in names:
            raise unknown('name in "units"', name, names)
    return {name: (stated or {}).get(name, "") for name in names}
