"""Whether an equation on totals grows with its period as a total does, or not at all.

Any other holds the total of a factor, such as a loss or a rating, where its value was meant.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mcunc.base.errors import InputError, listed
from mcunc.equations.expression import COMPARISONS, Expression, Step
from mcunc.equations.units import Unit
from mcunc.system.totals.terms import Term

_ALIKE = ("+", "-", "min", "max", "where", "mod", "atan2", *COMPARISONS)
_KEEPING = ("+", "-", "min", "max", "where", "mod", "abs", "negate")


@dataclass(frozen=True)
class Extent:
    """Of a part of an equation."""

    power: float = 0  # of the period's length, by which it grows
    totals: tuple[str, ...] = ()  # that it grows by
    levels: float = 0  # how much of that power is from totals of factors or temperatures
    is_product: bool = False  # totals multiply or divide each other in it
    is_mixed: bool = False  # one of those is of a level, and another is not
    has_unit: bool = False
    number: float | None = None


class Extents:
    def __init__(self, terms: Mapping[str, Term]) -> None:
        self.terms = terms
        self.names = {
            name: Extent(1, (name,), term.is_level, has_unit=True)
            if term.is_total
            else Extent(has_unit=bool(term.unit and term.unit.dimension and not term.unit.offset))
            for name, term in terms.items()
        }

    def _refusal(self, totals: Sequence[str], fault: str) -> InputError:
        own = {name: self.terms[name] for name in totals}
        likely = [name for name, term in own.items() if term.is_level or term.is_uniform]
        meant = listed((f"mean({name})" for name in likely or list(own)[-1:]), "or")
        sums = listed(f"{name} in {term.label}".removesuffix(" in ") for name, term in own.items())
        unit = "; or state a unit, if it has one" * any(
            not own[name].target.unit for name in likely
        )
        return InputError(
            f"{fault}. Here a name stands for its total ({sums}); for its value write {meant}, or "
            f'work this out for each record under "equations" and total the result{unit}'
        )

    def _product(self, a: Extent, b: Extent, sign: int) -> Extent:
        are_totals = bool(a.power and b.power)
        return Extent(
            a.power + sign * b.power,
            tuple(dict.fromkeys(a.totals + b.totals)),
            a.levels + sign * b.levels,
            a.is_product or b.is_product or are_totals,
            a.is_mixed or b.is_mixed or (are_totals and bool(a.levels) != bool(b.levels)),
            a.has_unit or b.has_unit,
            None if a.number is None or not b.number else a.number * b.number**sign,
        )

    def _step(self, step: Step, args: list[Extent]) -> Extent:
        if step.op in ("name", "number"):
            return self.names.get(step.name, Extent(number=step.number or None))
        if step.op in ("*", "/"):
            return self._product(args[0], args[1], 1 if step.op == "*" else -1)
        if step.op in ("^", "sqrt"):
            base, by = args[0], 0.5 if step.op == "sqrt" else args[1].number or 0
            return replace(base, power=base.power * by, levels=base.levels * by, number=None)
        args = args[step.op == "where" :]
        lead = max(args, key=lambda own: (abs(own.power), own.is_mixed))
        is_added = step.op in ("+", "-") and any(not (x.power or x.has_unit) for x in args)
        if lead.power and lead.levels and (is_added or step.op not in (*_ALIKE, *_KEEPING)):
            raise self._refusal(lead.totals, "a total is used as if it were one record's value")
        if step.op == "negate":
            return replace(lead, number=lead.number and -lead.number)
        return replace(lead, number=None) if step.op in _KEEPING else Extent()

    def of(self, expression: Expression) -> Extent:
        stack: list[Extent] = []
        for step in expression.steps:
            split = len(stack) - step.arguments
            stack[split:] = [self._step(step, stack[split:])]
        (found,) = stack
        if found.is_product and not any(math.isclose(found.power, n) for n in (0, 1)):
            raise self._refusal(found.totals, "its totals give neither a total nor a ratio")
        return found

    def define(self, name: str, found: Extent, unit: Unit) -> None:
        """A level's total may stand with others where it is a yield, in hours, in a pure ratio."""
        if found.is_mixed and found.levels and (found.power or unit.dimension):
            raise self._refusal(
                found.totals, "a factor's total multiplies or divides another total"
            )
        self.names[name] = (
            replace(found, is_mixed=False) if found.power else Extent(has_unit=bool(unit.dimension))
        )
