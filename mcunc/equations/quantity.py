"""A node of the graph, with what is known of its unit."""

from dataclasses import dataclass

from mcunc.equations.units import PLAIN, Unit


@dataclass(frozen=True)
class Quantity:
    node: int
    unit: Unit = PLAIN
    bare: bool = True  # made only of numbers and of inputs that state no unit
    has_pi: bool = False
    multiplier: float = 1.0  # the constants it has been multiplied by, to spot a hand conversion
    mixed: bool = False  # its parts have different scales, so no unit is the obvious one
    temperatures: float | None = None  # how many temperatures it sums: 1 for a mean, 0 for a step
    converted: float = 1.0  # what merging its units has multiplied it by
