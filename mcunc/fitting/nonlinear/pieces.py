"""An equation's right side, cut into the parts that hold no coefficient and what joins them."""

from collections.abc import Collection
from dataclasses import dataclass, field

from mcunc.equations.expression import Expression, Step

Steps = tuple[Step, ...]
_OF_ANGLES = ("sin", "cos", "tan", "sind", "cosd", "tand", "radians", "degrees")


@dataclass
class Pieces:
    """`joined` names each part by its key, which no column or coefficient can have."""

    joined: Steps = ()
    parts: dict[str, Steps] = field(default_factory=dict)
    in_angles: set[str] = field(default_factory=set)  # keys within a sine or the like
    in_ratios: set[str] = field(default_factory=set)  # keys that are a divisor, or a power's base


def cut(expression: Expression, coefficients: Collection[str]) -> Pieces:
    found, stack = Pieces(), list[tuple[Steps, bool]]()

    def as_part(steps: Steps) -> Steps:
        if all(step.name in ("", "pi", "π") for step in steps):
            return steps
        key = f"\0{len(found.parts)}"
        found.parts[key] = steps
        return (Step("name", name=key),)

    for step in expression.steps:
        split = len(stack) - step.arguments
        varies = step.name in coefficients or any(own for _, own in stack[split:])
        args = [steps if own or not varies else as_part(steps) for steps, own in stack[split:]]
        if varies and step.op in _OF_ANGLES:
            found.in_angles |= {own.name for own in args[0]}
        if varies and step.op in ("/", "^") and len(lone := args[step.op == "/"]) == 1:
            found.in_ratios.add(lone[0].name)
        stack[split:] = [((*(own for arg in args for own in arg), step), varies)]
    found.joined = stack[0][0]
    return found
