"""Numbers as people write them: decimal commas, grouped thousands, and marks for a gap."""

import math
import re
from collections.abc import Iterable

from mcunc.base.errors import InputError, quoted

GAP_MARKS = (-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99999)
GAP_WORDS = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        "nan",
        "-nan",
        "na",
        "n/a",
        "#n/a",
        "n.a.",
        "null",
        "none",
        "inf",
        "-inf",
    }
    | {"missing", "#value!", "#div/0!", "#num!", "#nv"}
)
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u00a0": " ", "\u202f": " "})
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_SHAPE = re.compile(r"[-+]?(?:[0-9][0-9.,' ’]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """Without padding, typographic signs, or the quoting that a spreadsheet adds."""
    cell = cell.translate(_TIDY).strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if re.match(r"'[-+=0-9]", cell) else cell


def _with_mark(cell: str, mark: str) -> float | None:
    if not _SHAPE.fullmatch(cell):
        return None
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+0-9{mark}]", "", cell)
    elif (",", ".")[mark == ","] in cell:
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return _with_mark(cell, ".") is not None or _with_mark(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells which can only be read one way use."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in votes if _with_mark(cell, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_number(cell: str, mark: str | None, remedy: str) -> float:
    """NaN for a gap. `remedy` says how to state the decimal mark."""
    if cell.lower() in GAP_WORDS:
        return math.nan
    if mark is None and "," in cell and _EITHER_WAY.fullmatch(cell):
        raise InputError(f"{quoted(cell)} may have a decimal comma or a thousands comma; {remedy}")
    value = _with_mark(cell, mark or ".")
    if value is None and not _EITHER_WAY.fullmatch(cell):  # a cell typed the other way
        value = _with_mark(cell, "." if mark == "," else ",")
    if value is None:
        raise InputError(f"{quoted(cell)} is not a number")
    return value


def regrouped(cell: str, value: float) -> float | None:
    """What a cell like 1,250 also could be, where it was read as having a mark of thousands."""
    return value / 1000 if _EITHER_WAY.fullmatch(cell) and abs(value) >= 1000 else None
