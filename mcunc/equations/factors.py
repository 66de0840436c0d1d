"""The user's own factors in a term, and whether one of them repeats a conversion of units."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping

from mcunc.equations.units import Unit

# Every product of some of the numbers that multiply a term, so that 5*L/100 holds 0.01 however it
# is spelled. Each says whether a named constant is part of it.
Factors = Mapping[float, bool]
NO_FACTORS: Factors = {1.0: False}
LEAST_SHARE = 0.25  # on a percentage: U/2 is still one, and 0.02*humidity has a coefficient
_MOST = 256
_SAME = 3e-3  # 57.3 is 180/pi
_DIVISORS = (2, 1.96, 3, 2**0.5, 3**0.5, 6**0.5, 12**0.5)  # of a size
_PREFIXES = (1e3, 1e6, 1e9)
_OF_TIME = (24, 60, 3600, 86400, 3.6e6)
_OF_KIND = (
    (r"J|Wh", (3.6, 1 / 0.278, 1 / 0.28)),
    (r"W/m\^2", (24, 3600, 86400, 1 / 0.0864)),
    ("degF", (1.8,)),
    ("Pa|bar", (1013.25, 1013, 101325)),
)


def of_number(value: float, *, named: bool = False) -> Factors:
    return {abs(value): named, **NO_FACTORS} if 1e-30 < abs(value) < 1e30 else NO_FACTORS


def combined(a: Factors, b: Factors, power: float = 1) -> Factors:
    """Of a times b to this power."""
    found: dict[float, bool] = {}
    for (x, is_named), (y, also) in itertools.product(a.items(), b.items()):
        if len(found) < _MOST and abs(math.log10(x) + power * math.log10(y)) < 30:
            product = float(f"{x * y**power:.12g}")
            found[product] = found.get(product, True) and (is_named or also)
    return found


def shared(a: Factors, b: Factors) -> Factors:
    """Of a sum: those that multiply both terms."""
    return {x: a[x] or b[x] for x in a if x in b}


def without(factors: Factors, factor: float) -> Factors:
    """What is left once that one has served."""
    left = {x: named for x, named in factors.items() if repeating(factors, x * factor)}
    return {**left, **NO_FACTORS}


def is_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SAME)


def is_decimal(ratio: float) -> bool:
    return math.isclose(ratio, 10.0 ** round(math.log10(ratio)))


def repeating(factors: Factors, ratio: float) -> float | None:
    """The factor that is this conversion."""
    found = [x for x in factors if x != 1 and is_close(x, ratio)]
    return min(found, key=factors.__getitem__, default=None)


def resembling(factors: Factors, ratio: float) -> float | None:
    """A factor that may hold this conversion, as 1020 or 2000 hold 1000, or may be a part of it."""
    steps = _PREFIXES if is_decimal(ratio) else (*_PREFIXES, *_OF_TIME)
    for x, is_named in factors.items():
        holds = 0.9 < x / ratio < 1.1 or any(is_close(x, k * ratio) for k in (2, ratio))
        holds = holds or any(is_close(k * x, ratio) for k in _DIVISORS)
        is_rounded = x != 1 and not is_decimal(ratio) and math.isclose(x, ratio, rel_tol=0.02)
        is_part = 0 < math.log(x) / math.log(ratio) < 1 and _is_among(x, steps)
        is_part |= x != 1 and not is_decimal(ratio) and _is_among(x / ratio, _PREFIXES)
        if is_part or is_rounded or (holds and not is_named and abs(math.log10(ratio)) > 1.7):
            return x
    return None


def changing_unit(factors: Factors, unit: Unit) -> float | None:
    """A factor such as 1000, which most often takes a result in this unit to another."""
    steps = [*_PREFIXES, *_OF_TIME[1:] * unit.has_time]
    steps += [x for kind, own in _OF_KIND for x in own if re.search(kind, str(unit))]
    return next((x for x in factors if _is_among(x, steps)), None)


def _is_among(factor: float, steps: Iterable[float]) -> bool:
    return any(math.isclose(max(factor, 1 / factor), step, rel_tol=1e-4) for step in steps)
