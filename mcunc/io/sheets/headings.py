"""Which column of a budget sheet is which, from the headings that laboratories use."""

import re
from dataclasses import dataclass

from mcunc.base.errors import InputError, quoted
from mcunc.io.tables.numerals import is_number
from mcunc.io.tables.table import split_heading

# The first pattern that is found in a heading gives its role.
_ROLES = (
    ("ignored", r"contribution|share|index|percent of|% of|variance|squared|[²]$|\^2$"
     r"|comment|remark"
     r"|^notes?$|^ref|^no\b|^#|^u ?_?i? ?\(y\)|^c_?i? ?[*·×x] ?u|^\|?c_?i?\|? ?u"),
    ("dof", r"degrees? of freedom|freedom|^d\.?o\.?f\.?$|^df$|^[vν] ?_?(i|eff)?( or.*)?$"
     r"|^nu$|freiheit"),
    ("sensitivity", r"sensitiv|^c ?_?i?$|^coefficient$|empfindlich"),
    ("divisor", r"divisor|divider|coverage factor|^k( ?-?factor)?$|^factor$|teiler"),
    ("distribution", r"distribution|^dist|^pdf$|^shape$|verteilung"),
    ("type", r"^(evaluation |uncertainty )?typ(e)?( of evaluation| a/b| a or b)?$"
     r"|^a/b$|^evaluation$"),
    ("unit", r"^units?$|^einheit"),
    ("symbol", r"^symbol"),
    ("source", r"source|component|description|contributor|influence|quantity|^name$|^item$|^input"
     r"|parameter|^effect|quelle|^term$"),
    ("standard", r"(standard|std\.?) ?(unc|dev|uns)|^u ?_?i$|^u ?\(x.*\)$|^sd$"),
    ("size", r"expanded|gross|limit|half|semi|toleran|uncertaint|unsicherheit|±|\+/-"
     r"|^size$|magnitude"
     r"|^u ?95|^a$|^error$|accuracy|specification"),
    ("u", r"^u$"),
    ("value", r"value|estimate|nominal|^x_?i?$|wert|^reading$"),
)  # fmt: skip


@dataclass(frozen=True)
class Headings:
    line: int  # the last one that they take up, from zero
    columns: dict[str, int]
    texts: list[str]

    @property
    def unknown(self) -> list[int]:
        return [n for n, text in enumerate(self.texts) if text and _role(text) is None]


def _role(heading: str) -> str | None:
    name = " ".join(heading.lower().split())
    for candidate in (
        name,
        split_heading(name)[0],
        name.replace("_", " "),
        re.sub("[ _.-]", "", name),
    ):
        candidate = re.sub(r"\s*(\[.*\]|\(?w/m.?2\)?|\(?w/m²\)?|\(%\)|%$)", "", candidate).strip()
        for role, pattern in _ROLES:
            if re.search(pattern, candidate):
                return role
    return None


def _columns(row: list[str]) -> dict[str, int]:
    found: dict[str, list[int]] = {}
    for column, heading in enumerate(row):
        if (role := _role(heading)) not in (None, "ignored"):
            found.setdefault(str(role), []).append(column)
    for column in found.pop("u", []):
        # The letter's case tells U from u, unless the place beside the divisor or a size does.
        before_divisor = column < found.get("divisor", [-1])[0]
        is_size = "size" not in found and (before_divisor or row[column].startswith("U"))
        found.setdefault("size" if is_size else "standard", []).append(column)
    if "size" not in found and "value" in found and ("divisor" in found or "standard" not in found):
        found["size"] = found.pop("value")
    for role in ("size", "sensitivity", "distribution"):
        if len(found.get(role, [])) > 1 and "distribution" in found:
            first, second = (quoted(row[column]) for column in found[role][:2])
            raise InputError(f"both {first} and {second} may be the {role}; rename or remove one")
    columns = {role: places[0] for role, places in found.items()}
    if len(found.get("source", [])) > 1 and "symbol" not in columns:
        names = sorted(
            found["source"], key=lambda n: not re.search("quantity|input", row[n].lower())
        )
        columns |= {"symbol": names[0], "source": names[1]}
    return columns


def _is_usable(columns: dict[str, int]) -> bool:
    return bool(columns.keys() & {"size", "standard"}) and len(columns) > 1


def find_headings(rows: list[list[str]]) -> Headings | None:
    """The row, or the two rows together, that name the most columns."""
    best: Headings | None = None
    for line, row in enumerate(rows[:60]):
        if (
            any(is_number(cell.rstrip("% ")) for cell in row[1:])
            or len(list(filter(None, row))) < 2
        ):
            continue
        options = [(line, row)]
        below = rows[line + 1] if line + 1 < len(rows) else []
        if any(below[1:]) and not any(re.match(r"[-+±]? ?[.,]?[0-9]", cell) for cell in below):
            width = max(len(row), len(below))
            pairs = zip(*([*r, *[""] * width][:width] for r in (row, below)), strict=True)
            options.insert(0, (line + 1, [f"{a} {b}".strip() for a, b in pairs]))
        for last, texts in options:
            columns = _columns(texts)
            if _is_usable(columns) and (best is None or len(columns) > len(best.columns)):
                best = Headings(last, columns, texts)
    return best
