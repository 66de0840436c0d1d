"""Read numbers from table cells, with decimal points or commas and with thousands separators.

The decimal mark is "." or ",". A gap is a missing value, written as a word like "n/a" or a number
like -9999.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable

from mcunc.base.errors import InputError, quoted

GAP_MARKS = (-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -99999)
GAP_WORDS = frozenset(
    {"", "-", "--", "---", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "inf"}
    | {"-inf", "missing", "#value!", "#div/0!", "#num!", "#nv"}
)
_PLAIN_SIGNS = {
    **str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u00a0": " ", "\u202f": " "}),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width forms
}
_NUMERAL = re.compile(r"[-+]?(?:[0-9][0-9.,' ’]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # like 1,250
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """Return a cell's text without surrounding spaces, and with special characters simplified.

    Typographic dashes become "-", and the wide digits and letters of East Asian fonts become ASCII.
    The quotes that spreadsheets add are removed, so the cells ="12" and '12 both give 12.
    """
    cell = cell.translate(_PLAIN_SIGNS).strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if re.match(r"'[-+=0-9]", cell) else cell


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with a decimal point or with a decimal comma."""
    return _with_mark(cell, ".") is not None or _with_mark(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most of the cells use, "." or ",", or None if no cell shows it.

    A cell like "1,250" is not counted, because its comma may also separate thousands.
    """
    fitting = (
        [mark for mark in ".," if _with_mark(cell, mark) is not None]
        for cell in cells
        if "." in cell or "," in cell
    )
    votes = Counter(marks[0] for marks in fitting if len(marks) == 1)
    return max(".,", key=votes.__getitem__) if votes else None


def to_number(cell: str, mark: str | None, remedy: str) -> float:
    """Return the number in a cell, or NaN if the cell is empty or has a word like "n/a".

    `mark` is the decimal mark, or None if it is unknown. Raise InputError if the cell is not a
    number. Also raise it if the mark is unknown and the cell is ambiguous, like "1,250". That
    message ends with the text `remedy`, which tells the user how to state the decimal mark.
    """
    if cell.lower() in GAP_WORDS:
        return math.nan
    if mark is None and "," in cell and _EITHER_WAY.fullmatch(cell):
        problem = f"{quoted(cell)} may have a decimal comma or a thousands comma"
        raise InputError(f"{problem}; {remedy}" if remedy else problem)
    value = _with_mark(cell, mark or ".")
    if value is None and not _EITHER_WAY.fullmatch(cell):  # It was typed with the other mark.
        value = _with_mark(cell, "." if mark == "," else ",")
    if value is None:
        raise InputError(f"{quoted(cell)} is not a number")
    return value


def regrouped(cell: str, value: float) -> float | None:
    """Return the value that a cell like "1,250" would have if its separator were a decimal mark.

    `value` is the number that was read from the cell. For "1,250" and the value 1250, the result is
    1.25. Return None if the cell is not ambiguous, or if its separator was already read as a
    decimal mark.
    """
    return value / 1000 if _EITHER_WAY.fullmatch(cell) and abs(value) >= 1000 else None


def _with_mark(cell: str, mark: str) -> float | None:
    """Return the number in a cell, read with the decimal mark "." or ",", or None if that fails."""
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+0-9{mark}]", "", cell)
    elif not _NUMERAL.fullmatch(cell) or ("." if mark == "," else ",") in cell:
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
