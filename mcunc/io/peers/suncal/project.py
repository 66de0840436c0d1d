"""Translate a project file of the program suncal into mcunc's description of a measurement.

A suncal project is a list of calculations, called items. Only one item is translated, and its
"functions" become the equations of the measurement model. The user is told which items were not
read.
"""

import graphlib
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, Remedy, listed, located, question, quoted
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
# These modes of suncal hold a budget too. Each is mapped to the mcunc command for its calculation.
_STUDIES = {"sweep": "sweep", "reverse": "target", "reversesweep": "target"}
_KEYS = (
    *("mode", "name", "desc", "description", "functions", "inputs", "correlations"),
    *("samples", "seed", "unitdefs", "sweeps", "reverse"),
)


@dataclass(frozen=True)
class _SuncalOutput:
    """An output quantity of a suncal budget, with its equation, unit and any tolerance limits.

    `written` is the equation for inputs that have units. `in_numbers` is the same equation for
    inputs that are plain numbers, with the unit conversions written out as factors.
    """

    name: str
    unit: Unit
    description: str
    limits: tuple[float, float] | None
    written: str  # its equation
    in_numbers: str  # the equation with unit conversions written out, for unitless inputs
    near: float | None = None  # the first guess of its value, if the equation is implicit


class _Function(NamedTuple):
    """One equation of a suncal model: its entry in the file (`stated`) and its syntax tree."""

    stated: dict[str, Any]
    tree: Node
    guess: float | None = None  # a first guess, if the equation is implicit (tree = 0)


@dataclass
class _SuncalModel:
    """The measurement model of a suncal budget, while it is being translated for mcunc.

    `variables` holds the input quantities, and `results` the output quantities translated so far.
    """

    # Keyed by the names in the file. A constant like [3 mm] is added as a variable too.
    variables: dict[str, Variable]
    units: Units
    translation: Translation
    results: list[_SuncalOutput] = field(default_factory=list)

    def _constant(self, match: re.Match[str]) -> str:
        """Turn a constant in a suncal equation, like [3 mm], into an input with no uncertainty.

        Return the name that replaces the constant in the equation.
        """
        number, unit = self.units.read(match[1])
        name = self.translation.new_name("constant")
        self.variables[f".{name}"] = Variable(name, number, unit, match[0])
        return f" .{name} "

    def _tree(self, text: str) -> Node:
        return tree_of(re.sub(r"\[([^][]{1,200})\]", self._constant, text))

    def _parse_function(self, number: int, function: dict[str, Any]) -> tuple[str, _Function]:
        """Parse one equation of a suncal model, and return (output name, parsed equation).

        `function` is the equation's entry in the file, with a text like "f = x*y". An output that
        has no name is called "f_" followed by `number`.
        """
        # The text may also be like "y^2 - x = 0; y~1.5", which means the solution y near 1.5.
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
            raise InputError(
                f"the file asks to solve this equation for {quoted(name)}, but the equation does "
                "not contain that name. Correct the equation, or the name after the semicolon"
            )
        if len(sides) == 2:
            self.translation.warnings.append(
                f"mcunc finds {name} by making the two sides of the equation equal. suncal 1.7.1 "
                "ignores the right side and solves left side = 0, so suncal's result differs. If "
                "the equation is right as written, nothing needs to be done."
            )
        tree = Node("chain", "", sides, ("-",)) if len(sides) == 2 else sides[0]
        return name, _Function(function, tree, fields.number("the guess after ~", guess or 1))

    def _unit(self, name: str, text: str, computed: Unit) -> tuple[Unit, float]:
        """Return (a unit that mcunc knows, a factor) for the output quantity `name`.

        `text` is the output's unit in the suncal file. For example, "stadia" gives (m, 185) if the
        file defines 1 stadia as 185 m. If `text` is empty, the unit `computed` from the equation is
        used.
        """
        if not text:
            return computed, 1.0
        number, unit = self.units.unit(text)
        if number != 1:
            self.translation.warnings.append(
                f"The file asks for {name} in {text}, but mcunc gives it in {name_of(unit)}. One "
                f"{text} is {number:g} {name_of(unit)}. Remember this when you compare the result "
                "with suncal's."
            )
        if all(variable.unit == PLAIN for variable in self.variables.values()):
            if unit != PLAIN:
                self.translation.left_out(name, text, "no input has a unit to convert from")
            return PLAIN, 1.0
        if unit.dimension != computed.dimension or (unit.offset and "delta_" in str(computed)):
            raise InputError(
                f"the expression gives {name_of(computed)}, which cannot be converted to "
                f'{name_of(unit)}. Correct the function\'s "units", or the units of its inputs'
            )
        return unit, number

    def _limits(
        self, function: dict[str, Any], unit: Unit, number: float
    ) -> tuple[float, float] | None:
        """Return an output's (lower, upper) tolerance limits in `unit`, or None if it has none.

        `function` is the output's entry in the suncal file. `number` is the factor that converts
        from the output's unit in the file to `unit`.
        """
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
                f"the tolerance is in {name_of(limits_unit)}, which cannot be converted to the "
                f"function's unit, {name_of(unit)}. Correct one of the two units"
            )
        scale, shift = (
            number * limits_unit.factor / unit.factor,
            (limits_unit.offset - unit.offset) / unit.factor,
        )
        return fields.interval(
            "tolerance", [size_at("tolerance", x) * scale + shift for x in limits_text]
        )

    def _output(
        self, name_in_file: str, function: _Function, names: dict[str, Part]
    ) -> _SuncalOutput:
        """Translate one equation of a suncal model, `function`, into an output quantity.

        `name_in_file` is the output's name. `names` holds the variables that the equation may use.
        The new output is added to `names`, so that later equations can use it too.
        """
        stated, tree, guess = function
        name, text = self.translation.renamed(name_in_file), text_of(stated, "units")
        computed = (
            part_of(tree, names).unit
            if guess is None
            else unit_of_unknown(name_in_file, tree, names)
        )
        unit, number = self._unit(name, text, computed)
        names[name_in_file] = named(name, unit)
        written, in_si, _, traps = part_of(tree, names)
        names[name_in_file] = names[name_in_file]._replace(traps=traps)
        if REDUCTION in traps and not text:
            self.translation.warnings.append(
                f"{name} has no stated unit, and its expression turns a unit like %, deg or min/s "
                "into a plain number. suncal 1.7.1 may omit that conversion factor from its "
                "linear (GUM) uncertainty. mcunc includes the factor. If the two programs' "
                f"results differ, give {name} a unit in suncal, even if that unit is "
                '"dimensionless".'
            )
        if KELVIN_FACTOR in traps:
            self.translation.warnings.append(
                f"The equation of {name} multiplies or divides a temperature in degC or degF. "
                "mcunc converts the temperature to kelvin first. suncal 1.7.1 may apply a "
                "constant factor or a minus sign first and convert afterwards, which gives a "
                "different result. To avoid the difference, state the temperature in kelvin."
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
        """Translate the equations of a suncal model, and append the output quantities to `results`.

        `functions` holds the equations' entries in the file. They are sorted so that each output is
        defined before another equation uses it.
        """
        stated, questions = dict[str, _Function](), Questions()
        for number, given in enumerate(functions):
            with questions.about(f"function {text_of(given, 'name') or number + 1}"):
                name, function = self._parse_function(number, given)
                if name in stated or name in self.variables:
                    raise InputError(
                        f"{quoted(name)} is defined twice. Give each input and each function its "
                        "own name"
                    )
                stated[name] = function
        questions.ask()
        names = {name: Part(formula, formula) for name, formula in CONSTANTS.items()}
        names |= {name_in_file: named(x.name, x.unit) for name_in_file, x in self.variables.items()}
        uses = {
            name: sorted(entry.tree.names & (stated.keys() - {name}))
            for name, entry in stated.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = listed(dict.fromkeys(error.args[1]))
            raise InputError(
                f"{circle} are defined by each other, which suncal cannot solve either. To solve "
                'them together, list them under "unknowns" in a scenario file (mcunc\'s TOML '
                "format)"
            ) from None
        for name_in_file in order:
            with located(place := f"function {name_in_file}"):
                known = ("name", "expr", "desc", "units", "tolerance")
                self.translation.leave_unknown(place, stated[name_in_file].stated, known)
                self.results.append(self._output(name_in_file, stated[name_in_file], names))


def _variables(item: dict[str, Any], units: Units, translation: Translation) -> dict[str, Variable]:
    """Return the input quantities of the suncal budget `item`, keyed by their names in the file."""
    variables, questions, entries = dict[str, Variable](), Questions(), entries_of(item, "inputs")
    limits.require_few_inputs(len(entries))
    for stated in entries:
        name = text_of(stated, "name")
        with questions.about(f"input {name}"):
            if not name or name in variables:
                raise InputError(
                    'each input needs its own "name", but '
                    + (f"{quoted(name)} is used twice" if name else "this input has none")
                    + ". Give this input a name that no other input has"
                )
            variables[name] = variable_of(translation.renamed(name), stated, units, translation)
        limits.require_few_sources(sum(len(variable.sources) for variable in variables.values()))
    questions.ask()
    return variables


def _scenario(model: _SuncalModel, *, with_units: bool, labels_all: bool = False) -> Scenario:
    """Return the equations, inputs and outputs of a suncal `model`, ready for mcunc to evaluate.

    If `with_units` is True, the inputs keep their units. Otherwise the inputs are plain numbers,
    and the equations contain the conversion factors.
    """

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
        # If the inputs have no units, an output's unit is only a label. But mcunc would convert the
        # number to a unit like % or deg, so these units are given only with `labels_all`.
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
    """Return whether two budgets give the same estimates and linear standard uncertainties."""
    numbers = []
    for system in map(assemble, (a, b)):
        derivatives = (differentiate(system, output.node) for output in system.outputs.values())
        numbers.append([(value, combined_uncertainty(system, c)[0][0]) for value, c in derivatives])
    (values, us), (others, other_us) = np.array(numbers).transpose(0, 2, 1)
    slack = 1e-6 * np.nan_to_num(us, posinf=0)
    is_same = np.allclose(us, other_us, rtol=1e-7, atol=0, equal_nan=True)
    return bool(is_same and np.all(np.abs(values - others) <= 1e-12 * np.abs(values) + slack))


def _with_units_if_equivalent(model: _SuncalModel, translation: Translation) -> Scenario:
    """Translate a suncal `model` so that its units are converted as suncal converts them.

    The inputs keep their units if mcunc then gets the same result as suncal. Otherwise the inputs
    become plain numbers, and suncal's conversion factors are written into the equations.
    """
    # The programs differ, for example, for y = x/100 with x = 50 %: mcunc's own rules give 0.5, and
    # suncal gives 0.005.
    in_numbers = _scenario(model, with_units=False)
    if all(variable.unit == PLAIN for variable in model.variables.values()):
        return in_numbers
    with_units, why = _scenario(model, with_units=True), "would give a different result"
    try:
        if _agree(with_units, in_numbers):
            return with_units
    except InputError as error:
        why = f"refuse this model ({error})"
    with suppress(InputError):  # if both forms are faulty, the evaluation will say so
        assemble(in_numbers)
        translation.warnings.append(
            "mcunc has written suncal's unit conversion factors into the equations, because "
            f"mcunc's own rules for units {why}. Check that your equations do not already contain "
            "such a factor, like /100 for a value in %. The conversion would then be made twice."
        )
        if _agree(labelled := _scenario(model, with_units=False, labels_all=True), in_numbers):
            return labelled
    return in_numbers


def _budget_of(item: dict[str, Any], translation: Translation) -> Scenario:
    """Translate one calculation of a suncal project, `item`, into a budget that mcunc can evaluate.

    The result holds the input quantities, equations, correlations and Monte Carlo settings.
    """
    units, functions = Units(text_of(item, "unitdefs")), entries_of(item, "functions")
    if not any(text_of(function, "expr") for function in functions):
        raise InputError(
            'this calculation has no "functions", so there is no measurement model. If the model '
            "is a Python function, suncal did not save it. In suncal, enter the model as an "
            "expression, and save the file again"
        )
    if len(functions) > limits.OUTPUTS:
        raise InputError(
            f"the file has too many functions. mcunc is limited to {limits.OUTPUTS} outputs, so "
            "remove some functions"
        )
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
    """Return the number of the calculation in a suncal project that is to be translated.

    `items` holds the project's calculations, numbered from 1. `asked` is the name or number that
    the user gave. If it is None, the first uncertainty budget is chosen.
    """
    everything = listed(_label(*pair) for pair in items.items())
    if asked is None:
        if matches := [number for number, item in items.items() if _mode(item) in _BUDGETS]:
            return matches[0]
        problem = (
            f"this suncal project holds only {everything}, and has no uncertainty budget. In "
            "suncal, add an uncertainty calculation to the project, and save the file again"
        )
        remedies = [
            Remedy(
                f"for mcunc {_STUDIES[mode]}, open the budget within item {number}",
                "sheet",
                value=str(number),
            )
            for number, item in items.items()
            if (mode := _mode(item)) in _STUDIES
        ]
        raise InputError(question(problem, *remedies[:1]))
    matches = [number for number in items if str(number) == asked.strip()]
    matches = matches or [
        number for number, item in items.items() if text_of(item, "name") == asked
    ]
    if len(matches) != 1:
        raise InputError(
            f"{quoted(asked)} does not choose exactly one item of the project. Give the number "
            f"or the name of one of {everything}"
        )
    if _mode(items[matches[0]]) not in (*_BUDGETS, *_STUDIES):
        raise InputError(
            f"{_label(matches[0], items[matches[0]])} holds no uncertainty budget that mcunc can "
            "read. Choose an item of the mode uncertainty or wizard"
        )
    return matches[0]


def _report_unread_items(items: dict[int, Item], chosen: int, translation: Translation) -> None:
    """Tell the user which calculations of a suncal project are not translated.

    `items` holds the calculations by number, and only number `chosen` is translated. If that
    calculation is more than an uncertainty budget, such as a sweep over input values, the user is
    also told that only its budget is read.
    """
    others = {number: item for number, item in items.items() if number != chosen}
    for number, item in others.items():
        why = f"mcunc does not read the mode {_mode(item)}"
        if _mode(item) in (*_BUDGETS, *_STUDIES):
            why = f"--sheet {number} opens its budget"
        translation.left_out("project", _label(number, item), why)
    if others:
        has_budget = any(_mode(item) in (*_BUDGETS, *_STUDIES) for item in others.values())
        text = (
            f"Only {_label(chosen, items[chosen])} of the suncal project is read. Left out: "
            f"{listed(_label(*pair) for pair in others.items())}."
        )
        remedy = Remedy("to open the budget of another item, give its number", "sheet")
        translation.warnings.append(question(text, remedy) if has_budget else text)
    if (mode := _mode(items[chosen])) in _STUDIES:
        why = f"only the budget is read. To repeat the calculation, use mcunc {_STUDIES[mode]}"
        translation.left_out("project", f"the {mode} calculation", why)
        translation.warnings.append(f"This suncal item is a {mode} calculation, but {why}.")


def read_project(text: str, stem: str, asked: str | None) -> Scenario:
    """Return the measurement model and inputs of one calculation in a suncal project.

    `text` is the project's YAML. `asked` is the calculation's name or number, or None for the first
    uncertainty budget. `stem` is the title to use if the calculation has no name.
    """
    content = parse_yaml(text)
    items = dict(enumerate(content if isinstance(content, list) else [content], start=1))
    if not items or not all(
        isinstance(x, dict) and {"mode", "functions"} & set(x) for x in items.values()
    ):
        raise InputError(
            'this file is not a suncal project, because it lacks the key "mode" or "functions" '
            "that every suncal item has. Check that you chose a file that suncal saved"
        )
    translation, number = Translation("suncal"), _chosen(items, asked)
    item = items[number]
    _report_unread_items(items, number, translation)
    translation.leave_unknown(f"item {number}", item, _KEYS)
    with located(_label(number, item) if len(items) > 1 else ""):
        scenario = _budget_of(item, translation)
        name, about = text_of(item, "name"), " ".join(text_of(item, "description", "desc").split())
    title = stem if name in ("", "uncertainty") else name
    notes = [*filter(None, [about]), "Read from a suncal project."]
    return translation.finished(replace(scenario, title=title, notes=notes))
