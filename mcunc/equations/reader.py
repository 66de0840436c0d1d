"""What reading an expression needs to know, and what it has to tell the user."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError
from mcunc.equations.factors import NO_FACTORS
from mcunc.equations.graph import Graph
from mcunc.equations.quantity import Quantity
from mcunc.equations.units import PLAIN, Unit


class Note(NamedTuple):
    text: str
    is_warning: bool


@dataclass
class Reader:
    """The context in which one expression is read, and the notes on how it was read.

    In a value, a size or a term of a fit, a number often stands for a coefficient with a unit, as
    in "0.15 + 0.002*T". Those expressions are `lenient`: such a part keeps its declared numbers,
    where an equation is refused.
    """

    graph: Graph
    estimate: Callable[[int], Values]
    inputs_of: Callable[[int], str]
    lenient: bool = False
    wanted: Unit | None = None  # of the result
    notes: list[Note] = field(default_factory=list)
    is_value: bool = False  # a value or a size, and not a term of a fit
    is_summand: bool = False  # only equations on totals use the result

    def tell(self, text: str, *, warn: bool = False) -> None:
        if Note(text, warn) not in self.notes:
            self.notes.append(Note(text, warn))

    def shown(self, node: int, unit: Unit = PLAIN) -> str:
        """A node's estimate in this unit; in a series, the largest."""
        values = np.atleast_1d(self.estimate(node)) / unit.factor
        return f"{values[np.argmax(np.abs(np.nan_to_num(values)))]:.6g}"

    def typical(self, node: int) -> float:
        """Return a node's estimate. In a series return the median, which ignores bad records."""
        values = np.atleast_1d(self.estimate(node))
        finite = values[np.isfinite(values)]
        return float(np.median(finite)) if finite.size else math.nan

    def refuse(self, message: str) -> None:
        if not self.lenient:
            raise InputError(message)

    def refuse_unless_fitted(self, message: str) -> None:
        """Refuse a part whose scale is ambiguous. In a fit only warn: a coefficient absorbs it."""
        if self.is_value or not self.lenient:
            raise InputError(message)
        self.tell(message, warn=True)

    def in_terms_of(self, q: Quantity, declared: Unit, unit: Unit) -> Quantity:
        """The same number, known to be in another unit."""
        node = self.graph.scaled(q.number, declared.factor)
        return replace(q, node=node, declared=declared, unit=unit, factors=NO_FACTORS, mixed=False)

    def as_number(self, q: Quantity) -> Quantity:
        if q.declared.symbols and not math.isclose(q.declared.factor, q.unit.factor):
            converted = f"{self.shown(q.node, q.unit)} {q.unit}".rstrip()
            self.refuse_unless_fitted(
                f"a part is {self.shown(q.number)} as its numbers are declared, but {converted} "
                "with its units converted; make that part an input, and state its unit"
            )
        elif q.declared.symbols:
            self.tell(f"a part in {q.unit} is taken as its number")
        return Quantity(q.number, q.number, factors=q.factors, coefficient=q.coefficient)
