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
    """An equation that can be read in two ways is refused. A value, a size or a term of a fit is
    `lenient`, as its numbers often stand for units: there that part is taken as it is declared.
    """

    graph: Graph
    estimate: Callable[[int], Values]
    inputs_of: Callable[[int], str]
    lenient: bool = False
    wanted: Unit | None = None  # of the result
    notes: list[Note] = field(default_factory=list)

    def tell(self, text: str, *, warn: bool = False) -> None:
        if Note(text, warn) not in self.notes:
            self.notes.append(Note(text, warn))

    def shown(self, node: int, unit: Unit = PLAIN) -> str:
        """A node's estimate in this unit; in a series, the largest."""
        values = np.atleast_1d(self.estimate(node)) / unit.factor
        return f"{values[np.argmax(np.abs(np.nan_to_num(values)))]:.6g}"

    def refuse(self, message: str) -> None:
        if not self.lenient:
            raise InputError(message)

    def in_terms_of(self, q: Quantity, declared: Unit, unit: Unit) -> Quantity:
        """The same number, known to be in another unit."""
        node = self.graph.scaled(q.number, declared.factor)
        return replace(q, node=node, declared=declared, unit=unit, factors=NO_FACTORS, mixed=False)

    def as_number(self, q: Quantity) -> Quantity:
        if q.declared.symbols and not math.isclose(q.declared.factor, q.unit.factor):
            self.tell(
                f"a part is taken as its numbers are declared, {self.shown(q.number)}, and not as "
                f"{self.shown(q.node, q.unit)} {q.unit}".rstrip()
                + "; give it an input of its own, with a unit",
                warn=True,
            )
        elif q.declared.symbols:
            self.tell(f"a part in {q.unit} is taken as its number")
        return Quantity(q.number, q.number, factors=q.factors, coefficient=q.coefficient)
