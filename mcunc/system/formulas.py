"""A scenario's equations, checks and outputs, as nodes of the graph."""

from dataclasses import dataclass, replace

from mcunc.base.errors import InputError, quoted, unknown
from mcunc.equations.expression import Expression, parse
from mcunc.equations.factors import changing_unit
from mcunc.equations.lowering import Lowering
from mcunc.equations.quantity import Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.results import in_own_unit, to_unit
from mcunc.equations.units import parse_unit
from mcunc.scenario.scenario import Output, Summand
from mcunc.scenario.unknowns import Equations
from mcunc.system.account import Account
from mcunc.system.implicit import Implicit
from mcunc.system.link import Link
from mcunc.system.screening import Condition
from mcunc.system.system import Leaf, Target


def _stating_units(link: Link, equations: Equations) -> set[str]:
    """The names that equations join to a stated unit. To the others, an angle is just a number."""
    found = {name for name, unit in link.table.units.items() if unit is not None}
    found |= {name for name, own in link.scenario.unknowns.items() if own.unit is not None}
    for name, output in link.scenario.declared_outputs.items():
        found |= {name} if output.unit and parse_unit(output.unit).is_angle else set()
    pending = [{name, *needed} for name, needed in equations.needs.items()]
    while joined := [names for names in pending if names & found]:
        pending = [names for names in pending if not names & found]
        found = found.union(*joined)
    return found


def limits_of(output: Output) -> tuple[float, float] | None:
    return None if output.limits is None else (output.limits[0], output.limits[1])


@dataclass
class Formulas:
    link: Link
    reader: Reader
    account: Account
    equations: list[tuple[str, int]]
    conditions: list[Condition]
    leaves: list[Leaf]

    def _lower(self, key: str, text: str, expression: Expression, *, angles: bool) -> Quantity:
        self.reader.notes.clear()
        found = Lowering(self.reader, self.link.names, angles=angles).lower(expression)
        self.account.take_notes(key, quoted(text), self.reader.notes)
        return found

    def _solve(self, equations: Equations, with_units: set[str]) -> set[str]:
        """The names that solving has defined, or has failed to."""
        link = self.link
        needed = equations.behind(link.scenario.unknowns)
        own, is_sound = needed - set(link.scenario.inputs), not link.failed
        link.failed |= own
        if is_sound:
            with link.questions.about():
                implicit = Implicit(
                    link, self.reader, self.account, self.leaves, equations, with_units
                )
                self.equations += implicit.solve()
                link.failed -= own
        return own

    def add(self) -> dict[str, Target]:
        link, scenario = self.link, self.link.scenario
        outputs, equations = dict(scenario.declared_outputs), scenario.sorted_equations
        with_units = _stating_units(link, equations)
        with_unknowns = self._solve(equations, with_units) if equations.sets else set()
        for text, name, expression in equations.definitions:
            if name in with_unknowns:
                continue
            if not link.can_read(expression.text):
                link.failed.add(name)
                continue
            with link.defining(name, f"equation {quoted(text)}"):
                if name in link.names:
                    raise InputError(
                        f"{name} is already defined; give the result another name, or to solve "
                        "this for T add unknowns.T = { near = ... }"
                    )
                stated = outputs.get(name, Output()).unit
                self.reader.wanted = None if stated is None else parse_unit(stated)
                link.names[name] = self._lower(
                    "equations", text, expression, angles=name in with_units
                )
                self.equations.append((text, link.names[name].node))
        for check in (check for check in scenario.checks if link.can_read(check.condition)):
            with link.questions.about(f"check {quoted(check.condition)}"):
                condition = parse(check.condition)
                units = (outputs[name].unit for name in condition.names if name in outputs)
                self.reader.wanted = next(map(parse_unit, filter(None, units)), None)
                node = self._lower(
                    "checks",
                    condition.text,
                    condition,
                    angles=bool(with_units & set(condition.names)),
                ).node
                self.conditions.append(Condition(node, check))
        self.reader.wanted = None
        outputs = outputs or {name: Output() for name in equations.results}
        targets = {}
        for name in (name for name in outputs if name not in link.failed):
            with link.questions.about(f"outputs.{name}" * (name in link.names)):
                if name not in link.names:
                    raise unknown("output", name, link.names)
                output, result = outputs[name], link.names[name]
                if name in scenario.unknowns and result.unit.offset and output.unit is None:
                    output = replace(output, unit=str(result.unit))
                self.reader.is_summand = isinstance(output, Summand)
                targets[name] = self._target(result, output)
                self.account.take_notes(f"outputs.{name}", link.prefix + name, self.reader.notes)
        return targets

    def _target(self, result: Quantity, output: Output) -> Target:
        self.reader.notes.clear()
        if output.unit is not None:
            has_units = any(unit is not None for unit in self.link.table.units.values())
            node = to_unit(
                self.reader, result, parse_unit(output.unit), others_have_units=has_units
            )
            return Target(node, output.unit, limits_of(output))
        node, unit, is_in_doubt = in_own_unit(self.reader, result)
        if is_in_doubt and unit.dimension and (factor := changing_unit(result.factors, unit)):
            said = f'the factor of {factor:g} may take it out of {unit}; state its "unit"'
            if self.link.depth:  # the next scenario converts from that unit
                raise InputError(said)
            self.reader.tell(said, warn=True)
        if is_in_doubt and not self.link.depth:
            return Target(node, "", limits_of(output), withheld=str(unit))
        return Target(node, str(unit), limits_of(output))
