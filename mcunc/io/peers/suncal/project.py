"""Translate one item of a suncal project into a scenario that gives what suncal gives.

The item's functions, explicit or implicit, become equations. The other items are named as left out.
"""

import graphlib
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, listed, located, quoted
from mcunc.gum.budget import combined_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.io.peers.suncal.expressions import (
    CONSTANTS,
    KELVIN_FACTOR,
    REDUCTION,
    Part,
    Units,
    named,
    number_in,
    part_of,
    size_at,
    unit_of_unknown,
)
from mcunc.io.peers.suncal.inputs import Variable, correlations_of, variable_of
from mcunc.io.peers.suncal.sources import entries_of, parse_yaml, text_of
from mcunc.io.peers.syntax import Node, tree_of
from mcunc.io.peers.translation import Translation
from mcunc.model.scenario.scenario import Input, Output, Scenario
from mcunc.model.scenario.unknowns import Unknown
from mcunc.model.system.assembly import assemble
from mcunc.model.units.conversion import name_of
from mcunc.model.units.units import PLAIN, Unit

Item = dict[str, Any]
_BUDGETS = ("uncertainty", "wizard")
# These hold a budget too, and ask of it what one of our commands does.
_STUDIES = {"sweep": "sweep", "reverse": "target", "reversesweep": "target"}
_KEYS = (
    *("mode", "name", "desc", "description", "functions", "inputs", "correlations"),
    *("samples", "seed", "unitdefs", "sweeps", "reverse"),
)


@dataclass(frozen=True)
class _SuncalOutput:
    name: str
    unit: Unit
    description: str
    limits: tuple[float, float] | None
    written: str  # its equation
    in_numbers: str  # the equation with unit conversions written out, for unitless inputs
    near: float | None = None  # its root, if the equation is implicit


class _Function(NamedTuple):
    stated: dict[str, Any]
    tree: Node
    guess: float | None = None  # near the root, if the function is implicit (tree = 0)


@dataclass
class _SuncalModel:
    variables: dict[str, Variable]  # by their names in the file. Constants in brackets join them
    units: Units
    translation: Translation
    results: list[_SuncalOutput] = field(default_factory=list)

    def _constant(self, match: re.Match[str]) -> str:
        number, unit = self.units.read(match[1])
        name = self.translation.new_name("constant")
        self.variables[f".{name}"] = Variable(name, number, unit, match[0])
        return f" .{name} "

    def _tree(self, text: str) -> Node:
        return tree_of(re.sub(r"\[([^][]{1,200})\]", self._constant, text))

    def _stated(self, number: int, function: dict[str, Any]) -> tuple[str, _Function]:
        """Return the name and the function for "x*y", "f = x*y" or "y^2 - x = 0; y~1.5".

        The last form asks for the root near 1.5.
        """
        text, _, solved = text_of(function, "expr").partition(";")
        left, sign, right = (side.strip() for side in text.rpartition("="))
        if not solved.strip():
            name = left if sign else text_of(function, "name") or f"f_{number}"
            if name not in (tree := self._tree(right)).names:
                return name, _Function(function, tree)
            return name, _Function(
                function, Node("chain", "", (tree, Node("name", name)), ("-",)), 1
            )
        name, _, guess = (part.strip() for part in solved.partition("~"))
        sides = tuple(self._tree(side) for side in (left, right) if side not in ("", "0"))
        if not any(name in side.names for side in sides):
            raise InputError(f"is to be solved for {quoted(name)}, which it does not hold")
        if len(sides) == 2:
            self.translation.warnings.append(
                f"{name} makes the two sides of its equation equal. suncal 1.7.1 drops the right "
                "side unless that is 0, so its result differs."
            )
        tree = Node("chain", "", sides, ("-",)) if len(sides) == 2 else sides[0]
        return name, _Function(function, tree, fields.number("the guess after ~", guess or 1))

    def _unit(self, name: str, text: str, computed: Unit) -> tuple[Unit, float]:
        """Return an output's unit, and the file's unit `text` as a multiple of that unit."""
        if not text:
            return computed, 1.0
        number, unit = self.units.unit(text)
        if number != 1:
            self.translation.warnings.append(
                f"{name} is given in {name_of(unit)}, and not in {text} ({number:g} of that)."
            )
        if all(variable.unit == PLAIN for variable in self.variables.values()):
            if unit != PLAIN:
                self.translation.left_out(name, text, "no input has a unit to convert from")
            return PLAIN, 1.0
        if unit.dimension != computed.dimension or (unit.offset and "delta_" in str(computed)):
            raise InputError(
                f"gives {name_of(computed)}, which cannot be converted to {name_of(unit)}"
            )
        return unit, number

    def _limits(
        self, function: dict[str, Any], unit: Unit, number: float
    ) -> tuple[float, float] | None:
        if function.get("tolerance") is None:
            return None
        stated = fields.table("tolerance", function["tolerance"])
        limits_text = [
            text_of(stated, key) or end for key, end in (("low", "-inf"), ("high", "inf"))
        ]
        number, limits_unit = (
            self.units.unit(x) if (x := text_of(stated, "units")) else (number, unit)
        )
        if limits_unit.dimension != unit.dimension:
            raise InputError(
                f"its tolerance is in {name_of(limits_unit)}, and not in {name_of(unit)}"
            )
        scale, shift = (
            number * limits_unit.factor / unit.factor,
            (limits_unit.offset - unit.offset) / unit.factor,
        )
        return fields.interval(
            "tolerance", [size_at("tolerance", x) * scale + shift for x in limits_text]
        )

    def _result(self, theirs: str, function: _Function, names: dict[str, Part]) -> _SuncalOutput:
        stated, tree, guess = function
        name, text = self.translation.renamed(theirs), text_of(stated, "units")
        computed = (
            part_of(tree, names).unit if guess is None else unit_of_unknown(theirs, tree, names)
        )
        unit, number = self._unit(name, text, computed)
        names[theirs] = named(name, unit)
        written, in_si, _, traps = part_of(tree, names)
        names[theirs] = names[theirs]._replace(traps=traps)
        if REDUCTION in traps and not text:
            self.translation.warnings.append(
                f"{name} states no unit, and turns one like %, deg or min/s into a plain number. "
                "suncal 1.7.1 may leave that factor out of its linear u, though not out of its "
                "Monte Carlo. If so, give the function a unit there, even dimensionless."
            )
        if KELVIN_FACTOR in traps:
            self.translation.warnings.append(
                f"{name} has a factor in degC or degF, which is taken in kelvin. suncal 1.7.1 may "
                "apply a number or a minus sign before it converts, and then its result differs."
            )
        about = name, unit, text_of(stated, "desc"), self._limits(stated, unit, number)
        if guess is None:
            return _SuncalOutput(
                *about, f"{name} = {written.text}", f"{name} = {number_in(in_si, unit).text}"
            )
        near = (guess * computed.factor + computed.offset - unit.offset) / unit.factor
        self.translation.converted(name, f"is the root nearest {near:g}, suncal's first guess")
        return _SuncalOutput(*about, f"0 = {written.text}", f"0 = {in_si.text}", near)

    def add(self, functions: list[dict[str, Any]]) -> None:
        """Translate the functions in order of dependence, since one may use a later one."""
        stated, questions = dict[str, _Function](), Questions()
        for number, given in enumerate(functions):
            with questions.about(f"function {text_of(given, 'name') or number + 1}"):
                name, function = self._stated(number, given)
                if name in stated or name in self.variables:
                    raise InputError(f"{quoted(name)} is defined twice")
                stated[name] = function
        questions.ask()
        names = {name: Part(formula, formula) for name, formula in CONSTANTS.items()}
        names |= {theirs: named(x.name, x.unit) for theirs, x in self.variables.items()}
        uses = {
            name: sorted(entry.tree.names & (stated.keys() - {name}))
            for name, entry in stated.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = listed(dict.fromkeys(error.args[1]))
            raise InputError(
                f"{circle} are defined by each other, which suncal cannot solve either; state them "
                'as "unknowns" in a scenario'
            ) from None
        for theirs in order:
            with located(place := f"function {theirs}"):
                known = ("name", "expr", "desc", "units", "tolerance")
                self.translation.leave_unknown(place, stated[theirs].stated, known)
                self.results.append(self._result(theirs, stated[theirs], names))


def _variables(item: dict[str, Any], units: Units, translation: Translation) -> dict[str, Variable]:
    variables, questions, entries = dict[str, Variable](), Questions(), entries_of(item, "inputs")
    limits.require_few_inputs(len(entries))
    for stated in entries:
        name = text_of(stated, "name")
        with questions.about(f"input {name}"):
            if not name or name in variables:
                raise InputError(f'each input needs its own "name", and this has {quoted(name)}')
            variables[name] = variable_of(translation.renamed(name), stated, units, translation)
        limits.require_few_sources(sum(len(variable.sources) for variable in variables.values()))
    questions.ask()
    return variables


def _scenario(model: _SuncalModel, *, with_units: bool, labels_all: bool = False) -> Scenario:
    """Return the model as a scenario, with units or else with conversions in its equations."""

    def about(description: str, unit: Unit) -> str:
        return (
            f"{description} (in {unit})".strip()
            if unit != PLAIN and not with_units
            else description
        )

    inputs = {
        quantity.name: Input(
            None if any(source.readings for source in quantity.sources) else quantity.value,
            quantity.sources,
            unit=str(quantity.unit) if with_units else None,
            description=about(quantity.description, quantity.unit),
        )
        for quantity in model.variables.values()
    }
    outputs = {}
    for quantity in model.results:
        # On bare numbers a unit is a label, but a ratio like % or an angle may be converted to.
        is_label = quantity.unit != PLAIN and (
            labels_all or not (quantity.unit.is_ratio or quantity.unit.is_angle)
        )
        unit = str(quantity.unit) if with_units or is_label else None
        outputs[quantity.name] = Output(
            unit, quantity.limits, about(quantity.description, PLAIN if unit else quantity.unit)
        )
    equations = [
        quantity.written if with_units else quantity.in_numbers for quantity in model.results
    ]
    unknowns = {
        quantity.name: Unknown(quantity.near, unit=str(quantity.unit) if with_units else None)
        for quantity in model.results
        if quantity.near is not None
    }
    return Scenario(equations, inputs, outputs=outputs, unknowns=unknowns)


@np.errstate(all="ignore")
def _agree(a: Scenario, b: Scenario) -> bool:
    """Return True if two scenarios give every output the same estimate and the same u."""
    numbers = []
    for system in map(assemble, (a, b)):
        derivatives = (differentiate(system, output.node) for output in system.outputs.values())
        numbers.append([(value, combined_uncertainty(system, c)[0][0]) for value, c in derivatives])
    (values, us), (others, other_us) = np.array(numbers).transpose(0, 2, 1)
    slack = 1e-6 * np.nan_to_num(us, posinf=0)
    is_same = np.allclose(us, other_us, rtol=1e-7, atol=0, equal_nan=True)
    return bool(is_same and np.all(np.abs(values - others) <= 1e-12 * np.abs(values) + slack))


def _with_units_if_equivalent(model: _SuncalModel, translation: Translation) -> Scenario:
    """Return the scenario with units if that gives suncal's numbers, and else without units.

    mcunc's rules on units interpret what is meant, as with /100 beside %. suncal's rules do not.
    """
    in_numbers = _scenario(model, with_units=False)
    if all(variable.unit == PLAIN for variable in model.variables.values()):
        return in_numbers
    with_units, why = _scenario(model, with_units=True), "would read it another way"
    try:
        if _agree(with_units, in_numbers):
            return with_units
    except InputError as error:
        why = f"find fault with it ({error})"
    with suppress(InputError):  # a fault of both is told when it is evaluated
        assemble(in_numbers)
        translation.warnings.append(
            f"Units are converted as suncal converts them, by factors written into the equations, "
            f"since mcunc's own rules {why}. Check that no conversion is made twice."
        )
        if _agree(labelled := _scenario(model, with_units=False, labels_all=True), in_numbers):
            return labelled
    return in_numbers


def _budget_of(item: dict[str, Any], translation: Translation) -> Scenario:
    units, functions = Units(text_of(item, "unitdefs")), entries_of(item, "functions")
    if not any(text_of(function, "expr") for function in functions):
        raise InputError('has no "functions"; a model that is a Python function is not in the file')
    if len(functions) > limits.OUTPUTS:
        raise InputError(f"a scenario may have {limits.OUTPUTS} outputs at most")
    variables, questions = _variables(item, units, translation), Questions()
    model = _SuncalModel(dict(variables), units, translation)
    with questions.about("correlations"):
        correlations = correlations_of(item, variables, translation)
    with questions.about():
        model.add(functions)
    questions.ask()
    return replace(
        _with_units_if_equivalent(model, translation),
        correlations=correlations,
        run=translation.settings(item.get("samples"), item.get("seed")),
    )


def _mode(item: Item) -> str:
    return text_of(item, "mode") or "uncertainty"


def _label(number: int, item: Item) -> str:
    name = text_of(item, "name")
    return f"item {number} ({_mode(item)}{f', {quoted(name)}' if name else ''})"


def _chosen(items: dict[int, Item], asked: str | None) -> int:
    """Return the number of the item `asked` for by name or number, or else of the first budget."""
    everything = listed(_label(*pair) for pair in items.items())
    if asked is None:
        if matches := [number for number, item in items.items() if _mode(item) in _BUDGETS]:
            return matches[0]
        remedies = (
            f"; --sheet {number} opens the budget within item {number}, for mcunc {_STUDIES[mode]}"
            for number, item in items.items()
            if (mode := _mode(item)) in _STUDIES
        )
        raise InputError(
            f"holds {everything}, and mcunc takes the modes uncertainty and wizard"
            + next(remedies, "")
        )
    matches = [number for number in items if str(number) == asked.strip()]
    matches = matches or [
        number for number, item in items.items() if text_of(item, "name") == asked
    ]
    if len(matches) != 1:
        raise InputError(f"{quoted(asked)} must be the number or the name of one of {everything}")
    if _mode(items[matches[0]]) not in (*_BUDGETS, *_STUDIES):
        raise InputError(
            f"{_label(matches[0], items[matches[0]])} holds no budget that mcunc takes"
        )
    return matches[0]


def _pass_over(items: dict[int, Item], chosen: int, translation: Translation) -> None:
    """Record the items that are not translated, and what is left out of the chosen item."""
    others = {number: item for number, item in items.items() if number != chosen}
    for number, item in others.items():
        why = f"mcunc does not take the mode {_mode(item)}"
        if _mode(item) in (*_BUDGETS, *_STUDIES):
            why = f"--sheet {number} opens its budget"
        translation.left_out("project", _label(number, item), why)
    if others:
        has_budget = any(_mode(item) in (*_BUDGETS, *_STUDIES) for item in others.values())
        translation.warnings.append(
            f"This is {_label(chosen, items[chosen])}. Passed over: "
            f"{listed(_label(*pair) for pair in others.items())}."
            + (" --sheet NUMBER opens another's budget." if has_budget else "")
        )
    if (mode := _mode(items[chosen])) in _STUDIES:
        why = f"only its budget is taken; mcunc {_STUDIES[mode]} asks such a question of it"
        translation.left_out("project", f"the {mode} calculation", why)
        translation.warnings.append(f"Of the {mode} calculation, {why}.")


def read_project(text: str, stem: str, asked: str | None) -> Scenario:
    """Return the scenario for one item of the project `text`.

    `asked` is the item's name or number, or None for the first budget. `stem` is the default title.
    """
    content = parse_yaml(text)
    items = dict(enumerate(content if isinstance(content, list) else [content], start=1))
    if not items or not all(
        isinstance(x, dict) and {"mode", "functions"} & set(x) for x in items.values()
    ):
        raise InputError('is not a suncal project: each item has a "mode" or "functions"')
    translation, number = Translation("suncal"), _chosen(items, asked)
    item = items[number]
    _pass_over(items, number, translation)
    translation.leave_unknown(f"item {number}", item, _KEYS)
    with located(_label(number, item) if len(items) > 1 else ""):
        scenario = _budget_of(item, translation)
        name, about = text_of(item, "name"), " ".join(text_of(item, "description", "desc").split())
    title = stem if name in ("", "uncertainty") else name
    notes = [*filter(None, [about]), "Read from a suncal project."]
    return translation.finished(replace(scenario, title=title, notes=notes))
