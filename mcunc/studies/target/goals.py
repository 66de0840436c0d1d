"""The target as it is typed, and the expanded uncertainty that it asks of each output."""

import re
from collections.abc import Mapping

from mcunc.base import fields
from mcunc.base.errors import InputError, located, quoted, unknown
from mcunc.equations.expression import canonical
from mcunc.equations.units import parse_unit, try_unit
from mcunc.scenario.source import Size
from mcunc.system.system import System
from mcunc.system.values import convert

Goal = Size | Mapping[str, Size]
_SIZE = re.compile(r"\s*±?\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*")
_SHARES = {"%": 1e-2, "ppm": 1e-6}


def goals_by_output(system: System, expanded: Goal) -> dict[str, Size]:
    if not isinstance(expanded, Mapping):
        return dict.fromkeys(system.outputs, expanded)
    goals = {canonical(str(name)): size for name, size in expanded.items()}
    for name in goals:
        if name not in system.outputs:
            raise unknown("output", name, system.outputs)
    if not goals:
        raise InputError('"expanded" names no output')
    return {name: goals[name] for name in system.outputs if name in goals}


def expanded_of(stated: Size, name: str, value: float, unit: str, warnings: list[str]) -> float:
    """In the output's unit. A percentage is a share of the estimate, as in a source's size."""
    if not isinstance(stated, str):
        return fields.positive("expanded", stated)
    match, own = _SIZE.fullmatch(stated), try_unit(unit or None)
    if match is None or match[2].startswith(","):
        raise InputError(f'write the target like 2%, 0.5 or "20 W/m^2", not {quoted(stated)}')
    size, given = fields.positive("expanded", match[1]), match[2]
    if given in _SHARES:
        if own is not None and own.offset:
            raise InputError(f"{name} is in {own}, of which a share has no meaning; give kelvin")
        if not value:
            raise InputError(f"{name} is 0, so a share of it is 0 too; give the target as a number")
        if unit == given:
            warnings.append(
                f"The target of {stated} is a share of {name}; for points of {unit}, "
                "write a number."
            )
        return size * _SHARES[given] * abs(value)
    if not given:
        return size
    with located(f"the target of {name}"):
        if own is None:
            raise InputError(f"{name} has no unit; give a number, or a percentage")
        return float(convert(size, parse_unit(given).difference, own.difference))
