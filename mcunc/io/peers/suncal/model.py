"""A budget's functions, explicit or implicit, as our equations."""

import graphlib
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcunc.base import fields
from mcunc.base.errors import InputError, Questions, listed, located, quoted
from mcunc.equations.conversion import name_of
from mcunc.equations.units import PLAIN, Unit
from mcunc.io.peers.suncal.arithmetic import (
    CONSTANTS,
    KELVIN_FACTOR,
    REDUCTION,
    Part,
    named,
    number_in,
    part_of,
    unit_of_unknown,
)
from mcunc.io.peers.suncal.documents import text_of
from mcunc.io.peers.suncal.inputs import Variable
from mcunc.io.peers.suncal.sizes import size_at
from mcunc.io.peers.suncal.units import Units
from mcunc.io.peers.syntax import Node, tree_of
from mcunc.io.peers.translation import Translation


@dataclass(frozen=True)
class Result:
    name: str
    unit: Unit
    description: str
    limits: tuple[float, float] | None
    written: str  # its equation
    in_numbers: str  # and the same for inputs that state no unit
    near: float | None = None  # its root, if the equation is implicit


class _Function(NamedTuple):
    stated: dict[str, Any]
    tree: Node
    guess: float | None = None  # of an implicit one, whose tree comes to zero


@dataclass
class Model:
    variables: dict[str, Variable]  # by their names in the file. Constants in brackets join them
    units: Units
    translation: Translation
    results: list[Result] = field(default_factory=list)

    def _constant(self, match: re.Match[str]) -> str:
        number, unit = self.units.read(match[1])
        name = self.translation.new_name("constant")
        self.variables[f".{name}"] = Variable(name, number, unit, match[0])
        return f" .{name} "

    def _tree(self, text: str) -> Node:
        return tree_of(re.sub(r"\[([^][]{1,200})\]", self._constant, text))

    def _stated(self, number: int, function: dict[str, Any]) -> tuple[str, _Function]:
        """Like "x*y", "f = x*y", or "y^2 - x = 0; y~1.5" for the root near 1.5."""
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

    def _unit(self, name: str, text: str, own: Unit) -> tuple[Unit, float]:
        """That of a result, and how many of it the file's unit is."""
        if not text:
            return own, 1.0
        number, unit = self.units.unit(text)
        if number != 1:
            self.translation.warnings.append(
                f"{name} is given in {name_of(unit)}, and not in {text} ({number:g} of that)."
            )
        if all(variable.unit == PLAIN for variable in self.variables.values()):
            if unit != PLAIN:
                self.translation.left_out(name, text, "no input has a unit to convert from")
            return PLAIN, 1.0
        if unit.dimension != own.dimension or (unit.offset and "delta_" in str(own)):
            raise InputError(f"gives {name_of(own)}, which cannot be converted to {name_of(unit)}")
        return unit, number

    def _limits(
        self, function: dict[str, Any], unit: Unit, number: float
    ) -> tuple[float, float] | None:
        if function.get("tolerance") is None:
            return None
        stated = fields.table("tolerance", function["tolerance"])
        ends = [text_of(stated, key) or end for key, end in (("low", "-inf"), ("high", "inf"))]
        number, own = self.units.unit(x) if (x := text_of(stated, "units")) else (number, unit)
        if own.dimension != unit.dimension:
            raise InputError(f"its tolerance is in {name_of(own)}, and not in {name_of(unit)}")
        scale, shift = number * own.factor / unit.factor, (own.offset - unit.offset) / unit.factor
        return fields.interval("tolerance", [size_at("tolerance", x) * scale + shift for x in ends])

    def _result(self, theirs: str, function: _Function, names: dict[str, Part]) -> Result:
        stated, tree, guess = function
        name, text = self.translation.renamed(theirs), text_of(stated, "units")
        own = part_of(tree, names).unit if guess is None else unit_of_unknown(theirs, tree, names)
        unit, number = self._unit(name, text, own)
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
            return Result(
                *about, f"{name} = {written.text}", f"{name} = {number_in(in_si, unit).text}"
            )
        near = (guess * own.factor + own.offset - unit.offset) / unit.factor
        self.translation.converted(name, f"is the root nearest {near:g}, suncal's first guess")
        return Result(*about, f"0 = {written.text}", f"0 = {in_si.text}", near)

    def add(self, functions: list[dict[str, Any]]) -> None:
        """A function may use one that stands after it."""
        stated, questions = dict[str, _Function](), Questions()
        for number, given in enumerate(functions):
            with questions.about(f"function {text_of(given, 'name') or number + 1}"):
                name, function = self._stated(number, given)
                if name in stated or name in self.variables:
                    raise InputError(f"{quoted(name)} is defined twice")
                stated[name] = function
        questions.ask()
        names = {name: Part(formula, formula) for name, formula in CONSTANTS.items()}
        names |= {theirs: named(own.name, own.unit) for theirs, own in self.variables.items()}
        uses = {
            name: sorted(own.tree.names & (stated.keys() - {name})) for name, own in stated.items()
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
