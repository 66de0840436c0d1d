"""The values that a sweep goes through, as they are typed."""

import itertools
import math
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, located, quoted
from mcunc.scenario.source import Size

_FORM = "write start:stop:step, like Z=0:89:1, or a list, like Z=30,60,80"
Point = dict[str, Size]


def _range(text: str) -> list[Size]:
    parts = [part.strip() for part in text.split(":")]
    sign = "%" * text.count("%")
    try:
        start, stop, step = (Decimal(part.rstrip("% ")) for part in parts)
        steps = (stop - start) / step
        if len(sign) not in (0, 3) or not steps >= 0 or not (step + steps).is_finite():
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(f"cannot read the range {quoted(text)}; {_FORM}") from None
    if steps >= limits.SWEEP_POINTS:
        raise InputError(f"a sweep may have {limits.SWEEP_POINTS:,} points at most")
    values = [start + n * step for n in range(int(steps) + 1)]
    values += [stop] * (values[-1] != stop)
    return [f"{float(value):g}%" if sign else float(value) for value in values]


def _item(text: str) -> Size:
    try:
        value = fields.number("value", float(Decimal(text.strip().rstrip("% "))))
    except (InvalidOperation, ValueError):
        raise InputError(f"cannot read the value {quoted(text)}; {_FORM}") from None
    return f"{value:g}%" if "%" in text else value


def axis_values(given: object) -> list[Size]:
    """From "0:89:1", "30,60,80", "1%:3%:0.5%", or a sequence. Both ends of a range are included."""
    parts = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, object))
    values = [
        value
        for text in map(str, parts)
        for value in (_range(text) if ":" in text else [_item(text)])
    ]
    if len({isinstance(value, str) for value in values}) != 1:
        raise InputError(f"give some values, all of them percentages or none; {_FORM}")
    return list(dict.fromkeys(values))


def read_axes(stated: Mapping[str, object]) -> tuple[dict[str, list[Size]], list[Point]]:
    """Each axis's values, and every combination of them."""
    if not stated:
        raise InputError(f"name what to sweep; {_FORM}")
    axes = {}
    for label, given in stated.items():
        with located(label):
            axes[label] = axis_values(given)
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(f"a sweep may have {limits.SWEEP_POINTS:,} points at most")
    return axes, [dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values())]


def point_label(point: Point) -> str:
    return ", ".join(f"{name} = {shown_value(value)}" for name, value in point.items())


def shown_value(value: Size) -> str:
    return value if isinstance(value, str) else f"{value:g}"
