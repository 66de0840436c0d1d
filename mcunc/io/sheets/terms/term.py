"""A term of a budget, and the reading of the whole sheet that it is part of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mcunc.io.sheets.page.figures import RELATIVE, unit_ratio
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.spreads import Spread

ROW_SLACK = 0.02  # as between 1.96 and 2, or 1.7 and √3
# Ways to read a row that the rest of the reader must know of.
AS_ABOVE, IMPLIED = "as above", "implied"


class Binding(NamedTuple):
    """The input of a model that a row belongs to."""

    name: str
    value: float
    unit: str
    sensitivity: float


@dataclass(frozen=True)
class Reading:
    """One way to read a whole sheet."""

    unit: str = ""  # of the result, where it is known
    is_relative: bool = False  # then the sensitivities are exponents
    bindings: Mapping[Row, Binding] = field(default_factory=dict)
    estimate: float | None = None  # of the result, where a model gives it
    output: str = ""  # of the equation, if there is one
    result_row: Row | None = None  # whose value the model was found from
    way: str = ""  # which is preferred wherever it is open


class Option(NamedTuple):
    """One way to read a size or a coefficient."""

    number: float
    unit: str  # of the size, or of the contribution that the coefficient gives
    way: str = ""
    doubt: str = ""
    step: str = ""  # for the ledger
    share: str = ""  # as a scenario states it, if it is a share of the value


@dataclass(frozen=True)
class Term:
    row: Row
    spread: Spread
    size: float  # in `unit`, as `value` is
    unit: str
    value: float
    dof: float | None
    sensitivity: float
    gives: str  # the unit of its contribution before any conversion, where the row tells it
    ways: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()
    share: str = ""
    alternatives: tuple[float, ...] = ()  # the contributions that the row's cells also allow

    @cached_property
    def u(self) -> float:
        return self.size / self.spread.divisor

    @property
    def stated_u(self) -> float:
        """In the unit of the size as it is written."""
        return abs(self.spread.size.value) / self.spread.divisor

    @cached_property
    def contribution(self) -> float:
        return self.sensitivity * self.u

    @cached_property
    def slack(self) -> float:
        """The share of its contribution that may be the rounding of the cells it comes from."""
        stated, size = self.row.readable("sensitivity"), self.spread.size
        is_rounded = self.spread.role != "size" or size.digits > 2
        return size.slack * is_rounded + (stated.slack if stated else 0.0)

    def standard_forms(self, unit: str) -> list[float]:
        """What a column of standard uncertainties in that unit may hold: u, or c times u."""
        written = self.spread.size.unit
        stated = self.stated_u * (unit_ratio(written, unit) or 1)
        forms = [stated, self.u * (unit_ratio(self.unit, unit) or 1), self.stated_u]
        if not unit and written in RELATIVE:
            forms.append(stated * RELATIVE[written])
        return [*forms, stated * self.row.weight, self.contribution]

    def contribution_in(self, unit: str, reading: Reading) -> float:
        return self.contribution * (unit_ratio(reading.unit or self.gives, unit) or 1)
