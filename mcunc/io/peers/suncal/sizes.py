"""A size as suncal writes it: arithmetic, with %, ppm and ppb of the value or of a range."""

import math
import re
from contextlib import suppress

from mcunc.base.errors import InputError, quoted
from mcunc.io.peers.constants import constant_of
from mcunc.io.peers.syntax import tree_of

_PARTS = {"%": 1e2, "ppm": 1e6, "ppb": 1e9}
_VALUE = "the.value"
_NAMES = {"e": math.e, "E": math.e}
_NAMES |= dict.fromkeys(("inf", ".inf", ".Inf", ".INF", "Inf", "Infinity"), math.inf)


def size_at(key: str, text: str, value: float = math.nan) -> float:
    """For an input that has this value."""
    spelled = re.sub(
        r"(%|ppm|ppb) ?(range)?",
        lambda found: f"/{_PARTS[found[1]]}*" + ("" if found[2] else f"({_VALUE})"),
        text,
    )
    with suppress(InputError):
        size = constant_of(tree_of(spelled), {**_NAMES, _VALUE: value})
        if size is not None and not math.isnan(size):
            return size
    raise InputError(
        f'"{key}" must be a number, or a size like "1% + 0.1%range(10)", not {quoted(text)}'
    )
