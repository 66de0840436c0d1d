"""Which column of a budget sheet is which, from the headings that laboratories use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from mcunc.equations.units import try_unit
from mcunc.io.sheets.page.figures import RELATIVE, is_figure, unit_text
from mcunc.io.tables.table import split_heading

# The first pattern that is found in a heading, and that suits the cells below it, gives its role.
_ROLES = (
    ("partner", r"correlat\w* (with|to)|korreliert mit"),
    ("correlation", r"^correlation( coeff\w*\.?)?( r)?$|^korrelation|^r$|^r ?\(x"),
    ("share", r"share|index|percent of|% of (?!read|rdg|val)|anteil|^percent(age)?$"),
    ("variance", r"variance|varianz|squared|²$|\^2$"),
    ("contribution", r"contribution|beitrag|^u ?_?i? ?\(y\)|^\|?c_?i?\|? ?[*·×x.]? ?u"
     r"|^u ?_?i? ?[*·×x] ?c|^ui ?\((?!x)\w+\)"),
    ("remark", r"comment|remark|^notes?$|^ref|^no\b|^nr\b|^#|^pos\b|^rank|^date$|bemerkung"
     r"|^level$|^confidence( level)?$|^coverage( probability)?$"),
    ("dof", r"degrees? of freedom|freedom|^d\.?o\.?f\.?$|^df$|^[vν] ?_?(i|eff)?( or.*)?$"
     r"|^nu$|freiheit|libert"),
    ("sensitivity", r"sensitiv|^c ?_?i?$|^coefficient$|empfindlich|sensibili|^sens\b|^exponent"),
    ("divisor", r"divisor|divider|coverage factor|^k( ?-?factor)?$|^factor$|teiler|diviseur"
     r"|^div\.?$|erweiterungsfaktor"),
    ("distribution", r"distribution|^dist|^pdf$|^shape$|verteilung|^loi\b|^prob\w*\.? dist"),
    ("type", r"^(evaluation |uncertainty )?typ(e)?( of evaluation| a/b| a or b)?$"
     r"|^a/b$|^evaluation$"),
    ("unit", r"^units?$|^einheit|^unité"),
    ("symbol", r"^symbol"),
    ("source", r"source|component|description|contributor|influence|quantity|^name$|^item$|^input"
     r"|parameter|^effect|quelle|^term$"),
    ("label", r"grö(ß|ss)e|einfluss|beschreibung|bezeichnung|zeichen|komponente|grandeur"
     r"|composante|variable|^x_?i?$"),
    ("standard", r"(standard|std\.?) ?-?(mess)?(unc|dev|uns|abw)|^u ?_?i$|^u ?\(x.*\)(/x\w*)?$|^sd$"
     r"|incertitude.type|^u_?rel$|^(standard|std\.?) u$"),
    ("size", r"expanded|gross|limit|half|semi|toleran|uncertaint|unsicherheit|±|\+/-"
     r"|^size$|magnitude|^u ?95|^a$|^error$|accuracy|specification|full.?(width|range)"
     r"|halb\w*(breite|weite)|grenz|incertitude|^unc\b"),
    ("u", r"^u$"),
    ("value", r"value|estimate|nominal|^x_?i?$|wert|^reading$|valeur"),
)  # fmt: skip
NAMING = ("source", "symbol", "label")
SIZING = ("size", "standard", "contribution")
_MEASURED = (*SIZING, "value", "sensitivity")  # the columns whose figures have units
_COMPLETE = ("unit", "distribution", "divisor", "type", "dof", "sensitivity", "contribution")
_LETTER_UNITS = ("K", "V", "W", "m", "g", "s", "°", "Ω", "N", "J")  # not the a of "Half-width (a)"


@dataclass(frozen=True)
class Headings:
    lines: range  # from zero
    texts: tuple[str, ...]
    roles: tuple[str, ...]  # "" where it is unknown
    columns: dict[str, int]  # the one that is read for each role

    @cached_property
    def units(self) -> list[str]:
        return [unit_in(text) for text in self.texts]

    @cached_property
    def unit_columns(self) -> dict[int, int]:
        """For a column of figures, the column of units that is its own."""
        places = [n for n, role in enumerate(self.roles) if role == "unit"]
        measured = [n for n, role in enumerate(self.roles) if role in _MEASURED]
        owners = {max((n for n in measured if n < place), default=-1): place for place in places}
        return owners if len(places) > 1 else {}

    def title(self, column: int) -> str:
        return self.texts[column] if column < len(self.texts) else ""

    def role(self, column: int) -> str:
        return self.roles[column] if column < len(self.roles) else ""


def is_relative(text: str) -> bool:
    return re.search(r"\brel(?:\b|ativ)|u_?rel|\)/\|?[xy]", text.lower()) is not None


def is_deviation(text: str) -> bool:
    return re.search(r"dev|abw|^sd$", text.lower()) is not None


def unit_in(text: str) -> str:
    """The unit that a heading or a label states."""
    if relative := re.search(
        r"(?<![0-9] )(?<![0-9])(?:%(?! ?r\.? ?[hf]\b)|‰|\bpp[mb]\b)", text, re.I
    ):
        return unit_text(relative[0])
    name, unit = split_heading(text)
    if re.search(r"(?:^|\W)[uUcw]_?[ic]?$", name) and f"{name}({unit})" == text:  # u(V)
        unit = ""
    unit = unit or "".join(re.findall(r"(?<= / )\S+$|[^\s(\[]*W/m[^\s\]]*", text)[:1])
    is_symbol = re.match(r"x|k ?=|[uc]_?[ic]$|.*(σ|sigma)|1 ?s$", unit.lower()) or len(unit) == 1
    is_unit = unit in _LETTER_UNITS or unit in RELATIVE or (not is_symbol and try_unit(unit))
    return unit_text(unit) if is_unit else ""


@lru_cache(maxsize=4096)
def _role(heading: str, holds_figures: bool) -> str:
    name = " ".join(heading[:200].lower().split())
    unsuited = (*NAMING, "distribution") if holds_figures else ()
    spellings = (name, split_heading(name)[0], name.replace("_", " "), re.sub("[ _.-]", "", name))
    for spelling in spellings:
        spelling = re.sub(r"\s*(\[.*\]|\(?\S*w/m.?[2²]\)*|\(%\)|(in |/ )?%$)", "", spelling).strip()
        for role, pattern in _ROLES:
            if role not in unsuited and re.search(pattern, spelling):
                return role
    return _role(heading, False) if holds_figures else ""


def _columns(texts: Sequence[str], roles: list[str]) -> dict[str, int]:
    """Also settles the roles that depend on the other columns."""
    for column in [n for n, role in enumerate(roles) if role == "u"]:
        # The letter's case tells U from u, unless the place beside the divisor or a size does.
        before_divisor = "divisor" in roles[column:]
        is_size = "size" not in roles and (before_divisor or texts[column].startswith("U"))
        roles[column] = "size" if is_size else "standard"
    standard = [n for n, role in enumerate(roles) if role == "standard"]
    if "size" not in roles and len(standard) > 1 and is_deviation(texts[standard[0]]):
        roles[standard[0]] = "size"  # of single readings, beside that of their mean
    if "size" not in roles and "value" in roles and ("divisor" in roles or "standard" not in roles):
        values = [n for n, role in enumerate(roles) if role == "value"]
        sizes = [n for n in values if not re.search("estimate|nominal|schätz", texts[n].lower())]
        for column in sizes or values[:1] * {"standard", "contribution"}.isdisjoint(roles):
            roles[column] = "size"
    columns = {role: roles.index(role) for role in roles if role}
    names = [n for n, role in enumerate(roles) if role == "source"]
    if len(names) > 1 and "symbol" not in columns:
        names.sort(key=lambda n: not re.search("quantity|input", texts[n].lower()))
        columns |= {"symbol": names[0], "source": names[1]}
    return columns


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[tuple[str, str]]:
    """Two lines of headings as one, and the part that tells each column's role."""
    width = max(len(upper), len(lower))
    joined, spanning = [], ""
    for above, below in zip(*([*r, *[""] * width][:width] for r in (upper, lower)), strict=True):
        own = _role(below, False)
        spanning = above or spanning
        if not above and below and own in ("", "value", "share"):  # under a merged heading
            above = spanning
        text = f"{above} {below}".strip()
        is_group = _role(above, False) in NAMING and own not in ("", "size")
        is_complete = own in (*_COMPLETE, "symbol") and _role(above, False) not in _COMPLETE
        joined.append((text, below if is_group or is_complete else text))
    return joined


def _headings(
    lines: range, named: list[tuple[str, str]], body: Sequence[list[str]]
) -> Headings | None:
    def count(column: int) -> tuple[int, int]:
        cells = [row[column] for row in body if column < len(row) and row[column]]
        return sum(map(is_figure, cells)), len(cells)

    counts = [count(column) for column in range(len(named))]
    texts = tuple(text for text, _ in named)
    roles = [_role(part, 2 * a > b) for (_, part), (a, b) in zip(named, counts, strict=True)]
    for column, (figures, cells) in enumerate(counts):
        if roles[column] == "contribution" and cells and not figures and column == 0:
            roles[column] = "label"
    if {"divisor", "distribution"} <= set(roles) and not {*SIZING, "u", "value"} & set(roles):
        for column, (figures, cells) in enumerate(counts):  # as under "Pmax (%)"
            if not roles[column] and unit_in(texts[column]) and 2 * figures > cells:
                roles[column] = "size"
    columns = _columns(texts, roles)
    sizing = [columns[role] for role in SIZING if role in columns]
    has_names = len(columns) > 1 or ("standard" in columns and not roles[0])
    return Headings(lines, texts, tuple(roles), columns) if sizing and has_names else None


def _continues(upper: Headings | None, line: list[str]) -> bool:
    """Whether a line is more of the headings, and not a source whose size is missing."""
    if not any(line[1:]) or any(re.match(r"[-+±]? ?[.,]?[0-9]", cell) for cell in line):
        return False
    if upper is None:
        return True
    naming = [n for n, role in enumerate(upper.roles) if role in NAMING] or [0]
    if not any(line[n] for n in naming if n < len(line)):
        return True
    return any(
        (_role(cell, False) not in ("", "remark") or unit_in(f"x [{cell.strip('[]')}]"))
        and not re.search(r"[0-9][.,][0-9]|\bsee\b|^n/?a", cell.lower())
        for n, cell in enumerate(line)
        if upper.role(n) in (*_MEASURED, "divisor", "dof", "")
    )


def headings_at(line: int, rows: Sequence[list[str]]) -> Headings | None:
    """The headings that this line holds, alone or with the next, whichever names more columns."""
    row = rows[line]
    if len(list(filter(None, row))) < 2 or any(map(is_figure, row[1:])):
        return None
    body = rows[line + 1 : line + 30]
    options = [_headings(range(line, line + 1), [(text, text) for text in row], body)]
    below = body[0] if body else []
    if _continues(options[0], below):
        options.insert(0, _headings(range(line, line + 2), _joined(row, below), body[1:]))
    return max(filter(None, options), key=lambda found: len(found.columns), default=None)
