"""From the equation of a fit, as it is typed, to the terms that its coefficients multiply."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, located, quoted, unknown
from mcunc.equations.expression import Expression, Step, parse, split_equation
from mcunc.equations.graph import Graph
from mcunc.equations.lowering import Lowering
from mcunc.equations.quantity import Quantity
from mcunc.equations.units import DEGREE, try_unit
from mcunc.fitting.regression import Problem
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Output, Scenario
from mcunc.scenario.usage import own_names
from mcunc.system.assembly import assemble
from mcunc.system.system import Leaf, System

Steps = tuple[Step, ...]
_REST = ""  # the part of an expression that no coefficient multiplies
_LARGEST_MULTIPLE = 50  # of an angle that is still an angle; 180 begins a conversion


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


def _in_degrees(steps: Steps, angles: Collection[str]) -> Expression:
    """A fit takes every value as the number it is stated as, so cos(Z) must become cosd(Z)."""
    stack: list[str] = []
    rewritten = []
    for step in steps:
        split = len(stack) - step.arguments
        args, kind = sorted(stack[split:]), "other"
        if step.op == "name" and step.name in angles:
            kind = "angle"
        elif step.op == "number" and step.number in range(1, _LARGEST_MULTIPLE):
            kind = "multiple"
        elif (step.op in ("+", "-", "negate", "abs", "min", "max") and "angle" in args) or (
            step.op in ("*", "/") and args == ["angle", "multiple"]
        ):
            kind = "angle"
        is_trigonometric = step.op in ("sin", "cos", "tan") and args == ["angle"]
        rewritten.append(replace(step, op=f"{step.op}d") if is_trigonometric else step)
        stack[split:] = [kind]
    return Expression("", tuple(rewritten))


class Design:
    """The scenario's quantities and the data's columns, as numbers in their declared units."""

    def __init__(self, scenario: Scenario, names: Collection[str]) -> None:
        records = scenario.records
        assert records is not None
        self.records: Records = records
        own = [name for name in own_names(scenario) if name in names]
        system = System(Graph(), (), (), (), {}, (), records.warnings, np.arange(len(records)))
        if own:
            declared = scenario.declared_outputs
            outputs = {
                n: declared.get(n) or Output(getattr(scenario.inputs.get(n), "unit", None))
                for n in own
            }
            system = assemble(replace(scenario, outputs=outputs))
        self.units = {name: target.unit for name, target in system.outputs.items()}
        self.names = {name: Quantity(target.node) for name, target in system.outputs.items()}
        self.system, self.warnings = system, list(system.warnings)
        for name in names:
            if name not in own and name in records.columns:
                self.units[name] = records.units.get(name, "")
                self.names[name] = Quantity(self.constant(records.columns[name][system.rows]))

    def constant(self, values: Floats) -> int:
        """A node for an exact value in each valid record."""
        leaves = (*self.system.leaves, Leaf("", "", values.astype(float)))
        self.system = replace(self.system, leaves=leaves)
        return self.system.graph.intern("leaf", payload=len(leaves) - 1)

    def node(self, steps: Steps) -> int:
        lowering = Lowering(self.system.graph, self.names, units=False)
        angles = [name for name, unit in self.units.items() if try_unit(unit) == DEGREE]
        node = lowering.lower(_in_degrees(steps, angles)).node
        for function, argument in lowering.radian_arguments:
            is_column = self.system.graph.nodes[argument].op == "leaf"
            if is_column and np.nanmax(np.abs(self.values(argument))) > 2 * np.pi:
                self.warnings.append(
                    f"The fit takes {function} of radians that look like degrees; if they are, "
                    f"write {function}d."
                )
        return node

    def values(self, node: int) -> Floats:
        found = self.system.graph.evaluate(self.system.estimates, [node])[node]
        return np.broadcast_to(found, self.system.size)

    def _column(self, key: str, text: str | None) -> Floats:
        with located(key):
            return self.values(self.node(parse(text or "1").steps))

    def problem(
        self, equation: str, where: str | None = None, weights: str | None = None
    ) -> Problem:
        left, right = map(parse, split_equation(equation))
        for name in left.names:
            if name not in self.names:
                raise unknown("column", name, [*self.records.headings, *self.names])
        names = [name for name in right.names if name not in (*self.names, "pi", "π")]
        if not names:
            raise InputError(f"{quoted(equation)} has no coefficient: every name is a column")
        try:
            terms = linear_terms(right, names)
        except InputError as error:
            raise InputError(
                f"{quoted(equation)} cannot be fitted: {error}. Every name that is not a column "
                f"is a coefficient, and the columns are {listed(self.records.headings)}"
            ) from None
        response = left.steps + ((*terms[_REST], Step("-", 2)) if _REST in terms else ())
        nodes = [*(self.node(terms[name]) for name in names), self.node(response)]
        wanted, weight = self._column("where", where), self._column("weights", weights)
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
        return Problem(names, self.system.with_outputs(nodes).at(kept), weight[kept], equation)


def unit_labels(names: Collection[str], stated: Mapping[str, str] | None) -> dict[str, str]:
    for name in stated or {}:
        if name not in names:
            raise unknown('name in "units"', name, names)
    return {name: (stated or {}).get(name, "") for name in names}
