"""Add a scenario's equations, checks and output quantities to the model's graph of operations.

Start reading at `Formulas.add`. In the names here, to "lower" an equation means to translate its
text into operations, with its units converted. For an implicit model, the graph gets an operation
that solves the equations for their unknowns (JCGM 102 6.3).
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.base.errors import InputError, Remark, counted, listed, located, quoted, unknown
from mcunc.model.equations.expression import Expression, parse
from mcunc.model.equations.graph import extracted, substituted
from mcunc.model.equations.implicit import Branch, Residuals, Roots, distance
from mcunc.model.scenario.records import LedgerEntry
from mcunc.model.scenario.scenario import Output, Summand
from mcunc.model.scenario.unknowns import Balance, Equations, Simultaneous
from mcunc.model.system.account import Account, Link
from mcunc.model.system.screening import Condition
from mcunc.model.system.system import InputQuantity, OutputQuantity
from mcunc.model.units.conversion import alike, in_derived_unit, to_unit
from mcunc.model.units.lowering import Lowering, finished
from mcunc.model.units.quantity import COLDEST, Note, Quantity, Reader
from mcunc.model.units.units import PLAIN, Unit, changing_unit, optional_unit, parse_unit

# Warn unless the chosen root is this many times closer to "near" than any other.
_CLEARLY_NEARER = 2


def _point_between(low: float, high: float) -> float:
    if math.isfinite(high - low):
        return (low + high) / 2
    if math.isfinite(low):
        return low + max(abs(low), 1)
    return high - max(abs(high), 1) if math.isfinite(high) else 0.0


def _format_root(root: Floats) -> str:
    numbers = ", ".join(f"{x:.6g}" for x in root)
    return f"({numbers})" if len(root) > 1 else numbers


@dataclass
class _LoweredEquations:
    """Implicit equations that have been translated into calculation steps, but are not yet solved.

    `units` has the unit of each unknown. For each equation, `residuals` has the index of the step
    that computes its left side minus its right side.
    """

    units: Mapping[str, Unit | None]
    names: dict[str, Quantity]
    residuals: dict[Balance, int]
    notes: dict[str, list[Note]]  # by equation


@dataclass
class _ImplicitModel:
    """Adds the solution of a scenario's implicit equations to the model's graph of operations."""

    # Start reading at `solve`. `with_units` has the names of the quantities that have a stated
    # unit, or are related by equations to such a quantity.

    link: Link
    reader: Reader
    account: Account
    inputs: list[InputQuantity]
    equations: Equations
    with_units: set[str]

    def _add_input(self, name: str, values: Values) -> int:
        unit = self.link.scenario.unknowns[name].unit or ""
        self.inputs.append(InputQuantity(self.link.prefix + name, unit, values))
        return self.reader.graph.intern("leaf", payload=len(self.inputs) - 1)

    def _exact_node(self, name: str, values: Values) -> int:
        """Add `values`, which have no uncertainty, to the model's calculation,
        and return their index there.
        """
        if np.min(values) == np.max(values):
            return self.reader.graph.constant(float(np.min(values)))
        return self._add_input(name, values)

    def _stated_branch(self, name: str, unit: Unit | None) -> Branch:
        unknown = self.link.scenario.unknowns[name]
        low, high = unknown.between or (-math.inf, math.inf)
        if unknown.near is not None:
            with located(f"unknowns.{name}"):
                start = self.link.table.evaluate(unknown.near, unit)
            self.link.table.notes.clear()  # it is only a guess
        else:
            start = _point_between(low, high)
        return Branch(np.clip(start, low, high), low, high, 0.0)

    def _quantity(self, name: str, number: int, unit: Unit | None) -> Quantity:
        node = self.reader.graph.scaled(number, (unit or PLAIN).factor, (unit or PLAIN).offset)
        return Quantity.named(name, node, number, unit, self.reader.estimate(number), exact=False)

    def _residual(self, lowering: Lowering, balance: Balance) -> int:
        """Add an equation's left side minus its right side to the graph, and return the index."""
        sides = finished(self.reader, lowering.lower(balance.left), lowering.lower(balance.right))
        left, right = alike(self.reader, *sides)
        for q, other in ((left, right), (right, left)):
            is_cold = other.temperatures is None and not other.kelvins
            is_step = other.temperatures == 0 or (
                is_cold and np.any(self.reader.estimate(other.node) < COLDEST)
            )
            if q.temperatures == 1 and is_step:
                raise InputError(
                    "one side is a temperature, and the other side looks like a temperature "
                    "difference. To use the temperature's number in degC or degF, write "
                    f"({q.celsius} - 0)"
                )
        return self.reader.graph.apply("sub", left.node, right.node)

    def _lower_with(self, units: Mapping[str, Unit | None]) -> _LoweredEquations:
        """Translate the implicit equations into a graph of operations, without solving them.

        `units` gives the unit of each unknown, by name.
        """
        lowered = _LoweredEquations(units, dict(self.link.names), {}, {})
        for name, unit in units.items():
            placeholder = self._add_input(name, self._stated_branch(name, unit).start)
            lowered.names[name] = self._quantity(name, placeholder, unit)
        needed, outputs = self.equations.behind(units), self.link.scenario.declared_outputs
        for text, name, expression in self.equations.definitions:
            if name in needed:
                self.reader.wanted = optional_unit(outputs.get(name, Output()).unit)
                self.reader.notes = lowered.notes[text] = []
                with located(f"equation {quoted(text)}"):
                    lowering = Lowering(self.reader, lowered.names, angles=name in self.with_units)
                    lowered.names[name] = lowering.lower(expression)
        self.reader.wanted = None
        for coupled in self.equations.sets:
            lowering = Lowering(
                self.reader, lowered.names, angles=coupled.unknowns[0] in self.with_units
            )
            for balance in coupled.balances:
                self.reader.notes = lowered.notes[balance.text] = []
                with located(f"equation {quoted(balance.text)}"):
                    lowered.residuals[balance] = self._residual(lowering, balance)
        self.reader.notes = []
        return lowered

    def _lower_equations(self) -> _LoweredEquations:
        """Choose the units of the unknowns, and turn the equations into a graph of operations."""
        # An unknown with no unit may also be listed as an output with a unit. The output's unit is
        # then tried first, and is kept if it causes no error or warning.
        scenario = self.link.scenario
        units = {name: optional_unit(declared.unit) for name, declared in scenario.unknowns.items()}
        bare = [name for name in units if units[name] is None and name in self.with_units]
        labels = {name: scenario.declared_outputs.get(name, Output()).unit for name in bare}
        if adopted := {name: parse_unit(label) for name, label in labels.items() if label}:
            with suppress(InputError):
                lowered = self._lower_with(units | adopted)
                if not any(note.is_warning for notes in lowered.notes.values() for note in notes):
                    return lowered
        try:
            return self._lower_with(units)
        except InputError as error:
            needs_unit = bare and "argument of" not in str(error)
            hint = f'; or give the unknown {listed(bare)} a "unit"' if needs_unit else ""
            raise InputError(f"{error}{hint}") from None

    def _require_one_root(
        self, coupled: Simultaneous, near: Floats, root: Floats, rival: Floats
    ) -> None:
        """Raise an InputError if the equations have no root, or if the choice of root is unclear.

        `root` is the root nearest to the starting value `near`, and `rival` is the second nearest
        root or NaN. Warn if the two roots are almost equally near.
        """
        # Each array has the shape (unknowns,), or (unknowns, records) in a series.
        unknowns = self.link.scenario.unknowns
        what = f"equation {listed(quoted(balance.text) for balance in coupled.balances)}"
        where = listed(f"{other} {unknowns[other]}" for other in coupled.unknowns)
        if not np.isfinite(root).any():
            remedy = (
                'check the inputs, or give the unknown a better starting value "near" or range '
                '"between"'
            )
            message = f"{what}: no root is found for {where}"
            raise InputError(Remark(f"{message}; {remedy}").about(message))
        guessed, is_open = self._guessed(coupled), np.isfinite(rival[0])
        is_unchosen = is_open & np.isclose(root, rival, rtol=1e-6, atol=0)[guessed].all(axis=0)
        is_close = distance(rival, near, guessed) < _CLEARLY_NEARER * distance(root, near, guessed)
        is_open = is_unchosen if is_unchosen.any() else is_open & is_close
        if is_open.any():
            chosen, other = (
                _format_root(x.reshape(len(x), -1)[:, np.argmax(is_open)]) for x in (root, rival)
            )
            message = f"{what} has more than one root for {where}"
            both = f"{message}, at {chosen} and {other}"
            if root.ndim > 1:
                count = counted(int(is_open.sum()), "record")
                both += f" in the first of {'at least ' if len(root) > 1 else ''}{count}"
            if is_unchosen.any():
                raise InputError(
                    Remark(
                        f'{both}. To choose one root, narrow "between", or add "near" with a value '
                        "close to that root"
                    ).about(message)
                )
            remedy = f'The root {chosen} is used. Set "near" closer to the root that you want.'
            taken = f"{both[0].upper()}{both[1:]}. {remedy}"
            self.account.warnings.append(Remark(taken).about(message))

    def _guessed(self, coupled: Simultaneous) -> Flags:
        """Return, for each unknown of the equations, whether the user gave a starting value."""
        return np.array([self.link.scenario.unknowns[n].near is not None for n in coupled.unknowns])

    def _roots(
        self, coupled: Simultaneous, lowered: _LoweredEquations, solved: Mapping[int, int]
    ) -> list[int]:
        """Add an operation that solves the simultaneous equations `coupled` to the model's graph.

        Return the index of each unknown's solution in the graph.
        """
        # `solved` identifies the solutions of earlier equations, which these equations may use.
        graph = self.reader.graph
        residuals = [substituted(graph, lowered.residuals[b], solved) for b in coupled.balances]
        part = extracted(
            graph, residuals, [lowered.names[name].number for name in coupled.unknowns]
        )
        roots = Roots(Residuals(part))
        stated = [self._stated_branch(name, lowered.units[name]) for name in coupled.unknowns]
        estimates = list(map(self.reader.estimate, part.arguments))
        branches, rival = roots.located(estimates, stated, self._guessed(coupled))
        root = np.array([branch.start for branch in branches])
        near = np.array([np.broadcast_to(branch.start, root.shape[1:]) for branch in stated])
        self._require_one_root(coupled, near, root, rival)
        arguments = list(part.arguments)
        for name, given, branch in zip(coupled.unknowns, stated, branches, strict=True):
            # A record with no root keeps a start, so that it is counted as undefined.
            start = np.where(np.isnan(branch.start), given.start, branch.start)
            arguments += [self._exact_node(name, values) for values in branch._replace(start=start)]
        call = graph.intern("call", tuple(arguments), roots)
        return [graph.intern("item", (call,), n) for n in range(len(coupled.unknowns))]

    def _define_unknown(
        self, name: str, root: int, balances: Sequence[Balance], unit: Unit | None
    ) -> None:
        link, value = self.link, self.reader.estimate(root)
        link.names[name] = self._quantity(name, root, unit)
        detail = f"the root of {listed(quoted(balance.text) for balance in balances)}"
        self.account.entries.append(
            LedgerEntry(
                f"unknowns.{name}",
                link.prefix + name,
                "used",
                f"{detail}, {link.scenario.unknowns[name]}",
                str(unit or ""),
                None if np.ndim(value) else float(value),
            )
        )

    def solve(self) -> list[tuple[str, int]]:
        """Add the solutions of the implicit equations to the model's graph of operations.

        Return (equation text, index in the graph) for each unknown, and for each intermediate
        result that the implicit equations use, in the order of evaluation.
        """
        lowered, graph, solved, nodes = (
            self._lower_equations(),
            self.reader.graph,
            dict[int, int](),
            [],
        )
        for text, notes in lowered.notes.items():
            self.account.take_notes("equations", quoted(text), list(notes))
        for coupled in self.equations.sets:
            for name, root in zip(
                coupled.unknowns, self._roots(coupled, lowered, solved), strict=True
            ):
                solved[lowered.names[name].number] = root
                self._define_unknown(name, root, coupled.balances, lowered.units[name])
                nodes.append((coupled.balances[0].text, root))
        for text, name, _ in self.equations.definitions:
            if q := lowered.names.get(name):
                node, number = (substituted(graph, x, solved) for x in (q.node, q.number))
                self.link.names[name] = replace(q, node=node, number=number)
                nodes.append((text, node))
        return sorted(nodes, key=lambda pair: pair[1])


def _names_with_units(link: Link, equations: Equations) -> set[str]:
    """Return the quantities that have a stated unit, or are related by equations to one that has.

    Units are irrelevant to all other quantities, so in their equations a function such as acos
    gives a plain number instead of an angle in radians.
    """
    with_units = {name for name, unit in link.table.units.items() if unit is not None}
    with_units |= {
        name for name, declared in link.scenario.unknowns.items() if declared.unit is not None
    }
    for name, output in link.scenario.declared_outputs.items():
        with_units |= {name} if output.unit and parse_unit(output.unit).is_angle else set()
    pending = [{name, *needed} for name, needed in equations.needs.items()]
    while joined := [names for names in pending if names & with_units]:
        pending = [names for names in pending if not names & with_units]
        with_units = with_units.union(*joined)
    return with_units


def limits_of(output: Output) -> tuple[float, float] | None:
    """Return an output's tolerance limits as (low, high) in its unit, or None."""
    return None if output.limits is None else (output.limits[0], output.limits[1])


@dataclass
class Formulas:
    """Adds the equations, checks and output quantities of one scenario to the graph of operations.

    The method `add` does the work, and appends to the caller's lists `equations`, `conditions` and
    `inputs`.
    """

    link: Link
    reader: Reader
    account: Account
    equations: list[tuple[str, int]]
    conditions: list[Condition]
    inputs: list[InputQuantity]

    def _lower(self, key: str, text: str, expression: Expression, *, angles: bool) -> Quantity:
        self.reader.notes.clear()
        result = Lowering(self.reader, self.link.names, angles=angles).lower(expression)
        self.account.take_notes(key, quoted(text), self.reader.notes)
        return result

    def _solve(self, equations: Equations, with_units: set[str]) -> set[str]:
        """Add the implicit equations to the model, and return the names
        of the quantities they define.

        An InputError is kept to be reported later, and the names are still returned.
        """
        link = self.link
        needed = equations.behind(link.scenario.unknowns)
        defined, is_sound = needed - set(link.scenario.inputs), not link.failed
        link.failed |= defined
        if is_sound:
            with link.questions.about():
                self.equations += _ImplicitModel(
                    link, self.reader, self.account, self.inputs, equations, with_units
                ).solve()
                link.failed -= defined
        return defined

    def add(self) -> dict[str, OutputQuantity]:
        """Add the scenario's equations and checks to the model, and return its outputs by name.

        An InputError is kept to be reported later, so that the user sees all errors at once.
        """
        link, scenario = self.link, self.link.scenario
        outputs, equations = dict(scenario.declared_outputs), scenario.sorted_equations
        with_units = _names_with_units(link, equations)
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
                        f"{name} is already defined; give the result another name. If the "
                        "equation is to be solved for another quantity, such as T, add "
                        f"unknowns.T = {{ near = ... }}"
                    )
                self.reader.wanted = optional_unit(outputs.get(name, Output()).unit)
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
        quantities = {}
        for name in (name for name in outputs if name not in link.failed):
            with link.questions.about(f"outputs.{name}" if name in link.names else ""):
                if name not in link.names:
                    raise unknown("output", name, link.names)
                output, result = outputs[name], link.names[name]
                if name in scenario.unknowns and result.unit.offset and output.unit is None:
                    output = replace(output, unit=str(result.unit))
                self.reader.is_summand = isinstance(output, Summand)
                quantities[name] = self._output_quantity(result, output)
                self.account.take_notes(f"outputs.{name}", link.prefix + name, self.reader.notes)
        return quantities

    def _output_quantity(self, result: Quantity, output: Output) -> OutputQuantity:
        self.reader.notes.clear()
        if output.unit is not None:
            has_units = any(unit is not None for unit in self.link.table.units.values())
            node = to_unit(
                self.reader, result, parse_unit(output.unit), others_have_units=has_units
            )
            return OutputQuantity(node, output.unit, limits_of(output))
        node, unit, is_unit_uncertain = in_derived_unit(self.reader, result)
        if is_unit_uncertain and unit.dimension and (factor := changing_unit(result.factors, unit)):
            message = (
                f"the factor of {factor:g} in the equation may be a unit conversion, so this "
                f'output may not be in {unit}. To remove the doubt, state the output\'s "unit"'
            )
            if self.link.depth:  # the next scenario converts from that unit
                raise InputError(message)
            self.reader.tell(message, warn=True)
        if is_unit_uncertain and not self.link.depth:
            return OutputQuantity(node, "", limits_of(output), withheld=str(unit))
        return OutputQuantity(node, str(unit), limits_of(output))
