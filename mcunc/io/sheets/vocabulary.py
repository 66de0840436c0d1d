"""Interpret the text in a cell of a budget spreadsheet: a number, a heading or a row's name.

In this module, a `role` is a word for what a column holds, such as "divisor" or "sensitivity". The
role "size" means the uncertainty before it is divided by its divisor, and "standard" means the
standard uncertainty.
"""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Remark, Remedy, quoted
from mcunc.io.tables.numerals import decimal_mark, is_number, regrouped, to_number
from mcunc.io.tables.table import split_heading
from mcunc.io.tables.workbooks.survey import UNCALCULATED
from mcunc.model.scenario.records import Data
from mcunc.model.units.units import try_unit

# Numbers and their units

FRACTION = "1"  # the unit of a relative number that is written with no sign, as 0.02 for 2 %
RELATIVE = {"%": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9, FRACTION: 1.0}
STATED_K = re.compile(r"\bk ?= ?([0-9]+(?:[.,][0-9]+)?)|\b([123]) ?-?(?:σ|sigma|s\b)")
VALUE_WITH_UNCERTAINTY = re.compile(  # as in "8.00 ± 0.12", "8.00+-0.12" and "8.00(12)"
    r"\(?[-+]?[.,]?[0-9][^±+]*(?:±|\+ ?/? ?-) ?[.,]?[0-9]|[-+]?[0-9.,]+\([0-9.,]+\)"
)
_RELATIVE_UNIT = re.compile(
    r"(?:rel\w*\.? ?)?(%|‰|ppm|ppb|per ?cent|prozent) ?\(?"
    r"(?:(?:of|v\.|vom|des) ?(?:the )?)?"
    r"(?:r(?:ea)?d(?:in)?g|(?:measured )?value|rel\w*|mw|messwert\w*|signal)?\.?\)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(  # The groups are the digits, the power of ten and the unit.
    r"(?:(?:±|\+/?-|[≈~<≤]|ca\.) ?)?([-+]?[.,]?[0-9](?:[0-9.,'’]| (?=[0-9]))*)"
    r"(?:(?:[eE]| ?[x×·*] ?10 ?\^?)([-+]?[0-9]{1,3}))? ?(.*)"
)
_ROOTS_WITH_COMMAS = {"1,414", "1,732", "2,449", "3,464"}  # These commas are decimal marks.
_USUAL_ROOT = re.compile(
    r"1\.41(?:4\d*)?|1\.73(?:2\d*)?|2\.45|2\.449\d*|3\.46(?:4\d*)?"
    r"|2? ?(?:√|sqrt) ?\(?(?:[236]|12)\)?"
)
_USUAL_K = re.compile(r"[123](?:\.0+)?|1\.960*|2\.58|2\.576")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


@dataclass(frozen=True)
class SheetNumber:
    """A number as a spreadsheet's cell shows it, with its unit and its precision.

    For example, "1.25 mV" has the value 1.25, the unit mV, and a rounding error of up to 0.005.
    """

    value: float
    unit: str = ""
    half_digit: float = 0.0  # half of the last decimal place: 0.005 for "1.25"
    digits: int = 17  # significant digits, without trailing zeros
    is_grouped: bool = False  # "1,250" was read as 1250, but may be 1.25
    offset: "SheetNumber | None" = None  # the second part of "0.07 % + 4 µV"

    def __str__(self) -> str:
        text = f"{self.value:g} {'' if self.unit == FRACTION else self.unit}".strip()
        return f"({text} + {self.offset})" if self.offset else text

    @property
    def rounding(self) -> float:
        """An estimate of this number's relative rounding error, such as 0.005/1.25 for "1.25"."""
        # A number with one significant digit, such as a divisor of 2, is taken as exact.
        return min(self.half_digit / abs(self.value), 0.05) if self.digits > 1 else 0.0

    def _is_within(self, computed: float, allowance: float, tolerance: float) -> bool:
        # Every comparison with a computed number ignores the signs.
        difference = abs(abs(self.value) - abs(computed))
        return math.isfinite(computed) and difference <= allowance + tolerance * abs(computed)

    def agrees_with(self, computed: float, tolerance: float) -> bool:
        """Return True if this cell could show the number `computed`, rounded up or down.

        `tolerance` is the relative difference that is allowed in addition to the rounding.
        """
        allowance = self.half_digit + min(self.half_digit, 0.1 * abs(computed))
        if self.value and self.half_digit == 0.5:  # A workbook stores 1.00 as 1.
            allowance = min(allowance, 0.25 * abs(self.value))
        return self._is_within(computed, allowance, tolerance)

    def agrees_with_total(self, computed: float, tolerance: float) -> bool:
        """Return True if this cell could show the total uncertainty `computed`.

        The cell may be rounded to the nearest digit or upwards (GUM 7.2.6). `tolerance` is the
        relative difference that is allowed in addition to the rounding.
        """
        is_truncated = abs(self.value) + self.half_digit < computed * (1 - tolerance)
        return self.agrees_with(computed, tolerance) and not is_truncated

    def is_close_to(self, computed: float, tolerance: float = 0.002) -> bool:
        """Return True if this cell's number equals `computed`, apart from rounding and sign.

        `tolerance` is the relative difference that is allowed in addition to the rounding.
        """
        return self._is_within(computed, min(self.half_digit, 0.05 * abs(self.value)), tolerance)


def plain_unit(text: str) -> str:
    """Return a unit's text in a standard form: "[mV]" gives "mV",
    "% rdg" gives "%", and "-" gives "".
    """
    text = text.strip()
    text = text[1:-1] if re.fullmatch(r"\[.*\]|\([^()]*\)", text) else text
    if relative := _RELATIVE_UNIT.fullmatch(text):
        return relative[1].lower() if relative[1].lower() in RELATIVE else "%"
    return "" if text in ("-", "1") else text


def unit_ratio(unit: str, target: str) -> float | None:
    """Return the factor that converts an uncertainty from `unit` to `target`,
    or None if there is none.

    Offsets are ignored, so the factor from degC to K is 1.
    """
    if unit == target or (unit in RELATIVE and target in RELATIVE):
        return RELATIVE.get(unit, 1.0) / RELATIVE.get(target, 1.0)
    given, wanted = try_unit(unit, try_unit(target)), try_unit(target, try_unit(unit))
    if given and wanted and given.dimension == wanted.dimension:
        return given.factor / wanted.factor if given.angle_power == wanted.angle_power else None
    return None


def converted(difference: float, unit: str, target: str) -> float:
    """Convert an uncertainty or other `difference` from `unit` to the unit `target`.

    If the units are unknown or incompatible, return the number unchanged.
    """
    return difference * (unit_ratio(unit, target) or 1)


@lru_cache(maxsize=4096)
def _split_number(cell: str) -> tuple[str, int, str] | None:
    """Split a cell like "1.5e-3 mV" into ("1.5", -3, "mV").

    Return None if the cell is not a number.
    """
    cell = re.sub(r"(?<=10)[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), cell)
    cell = re.sub(r"^([-+]?)10\^", r"\g<1>1e", cell)
    cell = re.sub(r"(?<=.) ?\(k ?= ?[0-9.,]+\)$", "", cell)
    match = _NUMBER.fullmatch(cell) if len(cell) < 100 else None
    if not match or not is_number(match[1]) or VALUE_WITH_UNCERTAINTY.match(cell):
        return None
    unit = re.sub("^/", "1/", plain_unit(match[3]))
    is_relative_or_empty = unit in RELATIVE or re.fullmatch(r"% ?r\.? ?[hf]\.?|", unit.lower())
    # A letter that touches the digits, as in "1a" or "2nd", numbers a row.
    is_ordinal = re.fullmatch(r"[0-9]+(?:[a-f]|st|nd|rd|th)", cell)
    has_second_number = re.match(r"[/*]? ?[0-9¹](?!/)", match[3])  # as in "1/3 mV"
    if is_ordinal or has_second_number or not (is_relative_or_empty or try_unit(unit)):
        return None
    return match[1], int(match[2] or 0), unit


def holds_number(cell: str) -> bool:
    """Return whether a cell holds a number, with a unit or without."""
    return _split_number(cell.partition(" + ")[0]) is not None


@dataclass(frozen=True)
class NumberNotation:
    """The way in which a text file or worksheet writes its numbers:
    with a decimal point or comma.
    """

    decimal_mark: str | None  # None if the page does not show it
    is_workbook: bool = False  # Its numeric cells have a point, even if its text cells have commas.

    @classmethod
    def of(cls, cells: Iterable[str], *, is_workbook: bool) -> "NumberNotation":
        """Return the notation, decimal point or decimal comma,
        that the numbers among `cells` show.
        """
        matches = map(_NUMBER.fullmatch, cells)
        numbers = [match[1] for match in matches if match and _split_number(match[0])]
        if is_workbook:
            return cls(decimal_mark(x for x in numbers if "," in x) or ".", is_workbook=True)
        return cls(decimal_mark(numbers) or ("," if _ROOTS_WITH_COMMAS & set(numbers) else None))

    def read(self, cell: str) -> SheetNumber:
        """Return the number and unit in the text `cell`,
        or raise an InputError that says what is wrong.
        """
        if cell == UNCALCULATED:
            raise InputError(
                "the cell holds a formula that was never calculated. Open the workbook in a "
                "spreadsheet program, recalculate it and save it"
            )
        if VALUE_WITH_UNCERTAINTY.match(cell):
            raise InputError(
                f"{quoted(cell)} holds both a value and its uncertainty. Split it into two "
                'columns, "Value" and "Standard uncertainty" (or "Uncertainty" with a "Divisor")'
            )
        first, _, offset = cell.partition(" + ")
        if (parts := _split_number(first)) is None:
            raise InputError(
                f"{quoted(cell)} is not a number. Write a number, with or without a unit, like "
                "0.5 or 0.5 mV"
            )
        digits, power, unit = parts
        mark = "." if self.is_workbook and "," not in digits else self.decimal_mark
        try:
            mantissa = to_number(digits, mark, "")
        except InputError as error:
            if not is_number(digits):
                raise
            advice = (
                "if the number has a decimal comma, give --decimal , (a comma). If it has a "
                "decimal point, write a point after --decimal instead"
            )
            remedy = Remedy("state the decimal mark", "decimal", like=[",", "."])
            raise InputError(advised(str(error), advice, remedy)) from None
        value = float(Decimal(repr(mantissa)).scaleb(power))  # A product would round twice.
        if value and not 1 / limits.MAGNITUDE <= abs(value) <= limits.MAGNITUDE:
            raise InputError(
                f"{quoted(cell)} is too large or too small to compute with. Check the exponent, "
                "or use another unit"
            )
        if offset and unit not in RELATIVE:
            raise InputError(
                f"{quoted(cell)} is a sum. A cell may hold only a relative part plus an absolute "
                'part, like "0.07 % + 4". Put other parts in separate rows'
            )
        decimals = re.search(r"[.,]([0-9 ]*)$", digits)
        is_grouped = regrouped(digits, mantissa) is not None
        places = len(decimals[1].replace(" ", "")) if decimals and not is_grouped else 0
        return SheetNumber(
            value,
            unit,
            half_digit=0.5 * 10.0 ** min(power - places, 300),
            digits=len(re.sub("[^0-9]", "", digits).strip("0")),
            is_grouped=is_grouped,
            offset=self.read(offset) if offset else None,
        )

    def try_read(self, cell: str) -> SheetNumber | None:
        """Return the number and unit in the text `cell`,
        or None if the cell is empty or is not a number.
        """
        try:
            return self.read(cell) if cell else None
        except InputError:
            return None


def are_divisors(cells: Iterable[str]) -> bool:
    """Return True if a column's `cells` look like a list of divisors, such as 2, 1.96 and √3."""
    # A square root is required, because ones and twos alone could be sensitivity coefficients.
    texts = [cell.lower().replace(",", ".") for cell in cells if cell]
    roots = [text for text in texts if _USUAL_ROOT.fullmatch(text)]
    others = [text for text in texts if _USUAL_K.fullmatch(text)]
    return bool(roots) and len(roots) + len(others) == len(texts) > 1


def stated_k(text: str) -> float | None:
    """Return the coverage factor that a text states anywhere, as "k = 2" or "2σ", or None."""
    match = STATED_K.search(text.lower())
    return (float((match[1] or match[2]).replace(",", ".")) or None) if match else None


# Headings

TRACEABILITY = (
    r"^(source of |metrological )?traceab|^r(ü|ue)ckf(ü|ue)hr|^tra[çc]abilit"
    r"|^(cal\w*\.? )?cert\w*\.? (no\b|nr\b|number|ref|id\b|#)|^kalibrierschein"
)
# A column's role is that of the first pattern that is in its heading and suits the cells below.
_ROLES = (
    ("partner", r"correlat\w* (with|to)|korreliert mit"),
    ("correlation", r"^correlation( coeff\w*\.?)?( r)?$|^korrelation|^r$|^r ?\(x"),
    ("share", r"share|index|percent of|% of (?!read|rdg|val)|anteil|^percent(age)?$"),
    ("variance", r"variance|varianz|squared|²$|\^2$"),
    ("contribution", r"contribution|beitrag|^u ?_?i? ?\(y\)|^\|?c_?i?\|? ?[*·×x.]? ?u"
     r"|^u ?_?i? ?[*·×x] ?c|^ui ?\((?!x)\w+\)"),
    ("remark", r"comment|remark|^notes?$|^ref|^no\b|^nr\b|^#|^pos\b|^rank|^date$|bemerkung"
     r"|^level$|^confidence( level)?$|^coverage( probability)?$|" + TRACEABILITY),
    ("dof", r"degrees? of freedom|freedom|^d\.?o\.?f\.?$|^df$|^[vν] ?_?(i|eff)?( or.*)?$"
     r"|^nu$|freiheit|libert"),
    ("sensitivity", r"sensitiv|^c ?_?i?$|^coefficient$|empfindlich|sensibili|^sens\b|^exponent"),
    ("divisor", r"divisor|divider|coverage factor|^k( ?-?factor)?$|^factor$|teiler|diviseur"
     r"|^div\.?$|erweiterungsfaktor"),
    ("distribution", r"distribution|^dist|^pdf$|^shape$|verteilung|^loi\b|^prob\w*\.? dist"),
    ("type", r"^(evaluation |uncertainty )?typ(e)?( of evaluation| a/b| a or b)?$"
     r"|^a/b$|^evaluation$"),
    ("unit", r"^units?\b|\bunits?$|einheit$|^einheit|^unité"),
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
NAME_ROLES = ("source", "symbol", "label")
UNCERTAINTY_ROLES = ("size", "standard", "contribution")
# The heading that each name of --column stands for.
STATED_HEADINGS = {
    **{name: name.title() for name in ("source", "symbol", "unit", "uncertainty", "distribution")},
    **{name: name.title() for name in ("divisor", "sensitivity", "contribution", "type", "remark")},
    "traceability": "Traceability",
    **{"value": "Estimate", "dof": "DoF", "u": "Standard uncertainty"},
    **{"expanded": "Uncertainty (k = 2)", "rectangular": "Rectangular half-width"},
}
OPEN_USE = "USE"  # stands in a proposed command for a use that only the user can tell
_ROLES_WITH_UNITS = (*UNCERTAINTY_ROLES, "value", "sensitivity")
# A word for one of these roles needs no help from another line of the headings.
_CLEAR_ROLES = ("unit", "distribution", "divisor", "type", "dof", "sensitivity", "contribution")
# Any other single letter in brackets is a symbol, as in "Half-width (a)".
_ONE_LETTER_UNITS = ("K", "V", "W", "m", "g", "s", "°", "Ω", "N", "J")


def advised(statement: str, advice: str, *remedies: Remedy) -> Remark:
    """Return an error message made of `statement`, which says what is wrong, and then `advice`.

    `advice` tells a user of the command line what to do. `remedies` give the same help to a user of
    mcunc's web page.
    """
    return Remark(f"{statement}. {advice[0].upper()}{advice[1:]}").asking(
        f"{statement}.", *remedies
    )


def stating_use(action: str, number: int, *uses: str) -> Remedy:
    """Return advice that asks the user to say what column `number` of a spreadsheet holds.

    `action` is the text of the advice. `uses` are suggestions for what the column holds, such as
    "divisor". Columns are counted from 1.
    """
    return Remedy(action, "columns", like=[f"{use}={number}" for use in uses])


@dataclass(frozen=True)
class SheetHeadings:
    """The column headings of a budget table, with the unit and the meaning of each column.

    `roles` has a word for each column's meaning, such as "divisor". `lines` are the indices of the
    lines that hold the headings. Lines and columns are counted from zero.
    """

    lines: range
    texts: tuple[str, ...]
    roles: tuple[str, ...]  # "" for a column that is not recognised
    columns: dict[str, int]  # the column that is read for each role
    units: tuple[str, ...] = ()

    def with_roles(self, roles: Sequence[str]) -> "SheetHeadings":
        """Return a copy of these headings with a new meaning for each column.

        `roles[n]` says what column n holds, such as "divisor".
        """
        # If two columns now have the same role, mcunc keeps reading the column that it read before.
        unchanged = {role: n for role, n in self.columns.items() if roles[n] == self.roles[n]}
        columns = {role: roles.index(role) for role in roles if role} | unchanged
        return replace(self, roles=tuple(roles), columns=columns)

    @cached_property
    def unit_columns(self) -> dict[int, int]:
        """The columns that give units, as {index of a column of numbers: index of its unit column}.

        It is empty unless the table has several columns of units.
        """
        of_units = [n for n, role in enumerate(self.roles) if role == "unit"]
        of_numbers = [n for n, role in enumerate(self.roles) if role in _ROLES_WITH_UNITS]
        pairs = {max((n for n in of_numbers if n < unit), default=-1): unit for unit in of_units}
        return pairs if len(of_units) > 1 else {}

    def text(self, column: int) -> str:
        return self.texts[column] if column < len(self.texts) else ""

    def role(self, column: int) -> str:
        return self.roles[column] if column < len(self.roles) else ""


def says_relative(text: str) -> bool:
    """Return whether a heading or label names a relative uncertainty, as "u(x)/x" does."""
    return re.search(r"\brel(?:\b|ativ)|u_?rel|\)/\|?[xy]", text.lower()) is not None


def unit_in(text: str) -> str:
    """Return the unit in a heading or label, such as "mV" for "Value [mV]", or "" if there is none.

    The % in "U at 95 %" is not a unit.
    """
    if relative := re.search(
        r"(?i)(?<![0-9] )(?<![0-9])(?:%(?! ?r\.? ?[hf]\b)|‰|\bpp[mb]\b)", text
    ):
        return plain_unit(relative[0])
    name, unit = split_heading(text)
    if re.search(r"(?:^|\W)[uUcw]_?[ic]?$", name) and f"{name}({unit})" == text:
        unit = ""  # The V of "u(V)" is a quantity.
    unit = unit or "".join(re.findall(r"(?<= / )\S+$|[^\s(\[]*W/m[^\s\]]*", text)[:1])
    is_symbol = re.match(r"x|k ?=|[uc]_?[ic]$|.*(σ|sigma)|1 ?s$", unit.lower()) or len(unit) == 1
    is_unit = unit in _ONE_LETTER_UNITS or unit in RELATIVE or (not is_symbol and try_unit(unit))
    return plain_unit(unit) if is_unit else ""


@lru_cache(maxsize=4096)
def _role(heading: str, is_numeric: bool = False) -> str:
    """Return what a budget's column with this `heading` holds, such as "divisor", or "" if unknown.

    `is_numeric` is True if the column's cells are numbers. If the heading has several possible
    meanings, one that suits numbers is then preferred.
    """
    name = " ".join(heading[:200].lower().split())
    unsuited = (*NAME_ROLES, "distribution", "unit") if is_numeric else ()
    spellings = (name, split_heading(name)[0], name.replace("_", " "), re.sub("[ _.-]", "", name))
    for spelling in spellings:
        bare = re.sub(r"\s*(\[.*\]|\(?\S*w/m.?[2²]\)*|\(%\)|(in |/ )?%$)", "", spelling).strip()
        for role, pattern in _ROLES:
            if role not in unsuited and re.search(pattern, bare):
                return role
    return _role(heading) if is_numeric else ""


def _close_to_all(stated: Sequence[SheetNumber], computed: Iterable[float]) -> bool:
    return all(x.is_close_to(y, 0.01) for x, y in zip(stated, computed, strict=True))


def evident_uses(lines: Sequence[list[str]], notation: NumberNotation) -> dict[int, str]:
    """Guess what each column of numbers holds, in a budget whose headings mcunc does not know.

    Return a dict like {2: "uncertainty", 3: "divisor"}, keyed by column index. The guess uses
    typical divisors like √3, and relations such as u = uncertainty / divisor. An unclear column
    gets the placeholder "USE".
    """
    numeric = [n for n, cells in enumerate(lines) if any(map(holds_number, cells[1:]))]
    above = [cells for cells in lines[: numeric[0] if numeric else 0] if len(cells) > 1]
    headings = dict(enumerate(above[-1] if above else ()))
    width = max((len(lines[n]) for n in numeric), default=0)
    most = max((sum(map(bool, lines[n])) for n in numeric), default=0)
    # A row of results fills fewer cells than a source does.
    rows = [lines[n] for n in numeric if 2 * sum(map(bool, lines[n])) > most]
    columns = {n: ["".join(row[n : n + 1]) for row in rows] for n in range(1, width)}
    uses, numbers = {}, {}
    for n, cells in columns.items():
        if are_divisors(cells):
            uses[n] = "divisor"
        elif 2 * sum(map(holds_number, cells)) > sum(map(bool, cells)):
            role = _role(headings.get(n, ""), is_numeric=True)
            uses[n] = role if role in ("divisor", "sensitivity", "dof") else OPEN_USE
        if len(read := [x for x in map(notation.try_read, cells) if x]) == len(cells):
            numbers[n] = read
    divisors = [n for n, use in uses.items() if use == "divisor"]
    if len(divisors) != 1:
        return uses | dict.fromkeys(divisors, OPEN_USE)
    (divisor,), unknown = divisors, [n for n, use in uses.items() if use == OPEN_USE]
    if len(before := [n for n in unknown if n < divisor]) == 1:
        uses[before[0]] = "uncertainty"
    if divisor not in numbers or not all(x.value for x in numbers[divisor]):
        return uses
    for size in (n for n in before if n in numbers):
        u = [x.value / y.value for x, y in zip(numbers[size], numbers[divisor], strict=True)]
        later = [n for n in uses if n > size and n != divisor and n in numbers]
        for n in (n for n in later if n in unknown):
            if _close_to_all(numbers[n], u) and "u" not in uses.values():
                uses |= {size: "uncertainty", n: "u"}
                continue
            for c in (c for c in later if c < n and uses[c] in (OPEN_USE, "sensitivity")):
                products = (x * y.value for x, y in zip(u, numbers[c], strict=True))
                if _close_to_all(numbers[n], products):
                    uses |= {size: "uncertainty", c: "sensitivity", n: "contribution"}
    return uses


def _resolved(lines: range, texts: tuple[str, ...], roles: list[str]) -> SheetHeadings:
    """Return a budget table's headings, with a final decision on what each column holds.

    `texts` are the headings, and `roles` has a first guess for each column, such as "divisor". For
    example, a column headed "Value" is taken to hold the uncertainties if the table has no other
    column of uncertainties.
    """
    # `roles` is corrected in place.

    def having(wanted: str) -> list[int]:
        return [n for n, role in enumerate(roles) if role == wanted]

    for column in having("u"):
        # "U" is expanded and "u" is standard, unless a later divisor or another size says not.
        is_divided = "divisor" in roles[column:]
        is_size = "size" not in roles and (is_divided or texts[column].startswith("U"))
        roles[column] = "size" if is_size else "standard"
    if "size" not in roles and "value" in roles and ("divisor" in roles or "standard" not in roles):
        sizes = [
            n for n in having("value") if not re.search("estimate|nominal|schätz", texts[n].lower())
        ]
        has_other = not {"standard", "contribution"}.isdisjoint(roles)
        for column in sizes or ([] if has_other else having("value")[:1]):
            roles[column] = "size"
    columns = {role: roles.index(role) for role in roles if role}
    names = having("source")
    if len(names) > 1 and "symbol" not in columns:
        names.sort(key=lambda n: not re.search("quantity|input", texts[n].lower()))
        columns |= {"symbol": names[0], "source": names[1]}
    return SheetHeadings(lines, texts, tuple(roles), columns, tuple(map(unit_in, texts)))


def _join_lines(upper: Sequence[str], lower: Sequence[str]) -> list[tuple[str, str]]:
    """Join the two lines of a table's headings, and return a pair of texts for each column.

    For example, "Input" above "Unit" gives ("Input Unit", "Unit"). The first text is the full
    heading. mcunc uses the second text to recognise what the column holds.
    """
    joined, spanning = [], ""
    for above, below in itertools.zip_longest(upper, lower, fillvalue=""):
        lower_role = _role(below)
        spanning = above or spanning
        if not above and below and lower_role in ("", "value", "share"):
            above = spanning  # The upper heading is merged over several columns.
        text = f"{above} {below}".strip()
        is_group = _role(above) in NAME_ROLES and lower_role not in ("", "size")
        is_clear = lower_role in (*_CLEAR_ROLES, "symbol") and _role(above) not in _CLEAR_ROLES
        joined.append((text, below if is_group or is_clear else text))
    return joined


def _as_headings(
    lines: range, cells: list[tuple[str, str]], body: Sequence[list[str]]
) -> SheetHeadings:
    """Recognise what each column of a budget table holds, and return the table's headings.

    `cells` has a pair for each column: (the full heading, the words that identify the column).
    `lines` are the indices of the heading lines, and `body` holds the rows below the headings.
    """
    texts = tuple(text for text, _ in cells)
    below = [[row[n] for row in body if n < len(row) and row[n]] for n in range(len(cells))]
    is_numeric = [2 * sum(map(holds_number, column)) > len(column) for column in below]
    roles = [_role(part, numeric) for (_, part), numeric in zip(cells, is_numeric, strict=True)]
    if roles[0] == "contribution" and below[0] and not any(map(holds_number, below[0])):
        roles[0] = "label"
    if {"divisor", "distribution"} <= set(roles) and not {*UNCERTAINTY_ROLES, "u", "value"} & set(
        roles
    ):
        # The heading of the sizes names the measurand, as "Pmax (%)" does.
        roles = [
            x or ("size" if is_numeric[n] and unit_in(texts[n]) else "")
            for n, x in enumerate(roles)
        ]
    return _resolved(lines, texts, roles)


def _is_of_budget(headings: SheetHeadings) -> bool:
    """Return True if `headings` could be those of an uncertainty budget.

    A budget needs a column of uncertainties and at least one other column.
    """
    columns = headings.columns
    has_names = len(columns) > 1 or ("standard" in columns and not headings.roles[0])
    return has_names and not columns.keys().isdisjoint(UNCERTAINTY_ROLES)


def _continues_headings(upper: SheetHeadings, cells: list[str]) -> bool:
    """Return True if `cells`, the line below the headings `upper`, is a second line of headings.

    Return False if it may be a budget's first row, even one that lacks its uncertainty.
    """
    if not any(cells[1:]) or any(re.match(r"[-+±]? ?[.,]?[0-9]", cell) for cell in cells):
        return False
    name_columns = [n for n, role in enumerate(upper.roles) if role in NAME_ROLES] or [0]
    if not _is_of_budget(upper) or not any(cells[n] for n in name_columns if n < len(cells)):
        return True
    return any(
        (_role(cell) not in ("", "remark") or unit_in(f"x [{cell.strip('[]')}]"))
        and not re.search(r"[0-9][.,][0-9]|\bsee\b|^n/?a", cell.lower())
        for n, cell in enumerate(cells)
        if upper.role(n) in (*_ROLES_WITH_UNITS, "divisor", "dof", "")
    )


def headings_at(line: int, lines: Sequence[list[str]]) -> SheetHeadings | None:
    """Return the column headings of a budget table that starts at
    `lines[line]`, or None if none does.

    The headings take one line or two, whichever lets more columns be recognised.
    """
    cells = lines[line]
    if sum(map(bool, cells)) < 2 or any(map(holds_number, cells[1:])):
        return None
    body = lines[line + 1 : line + 30]
    options = [_as_headings(range(line, line + 1), [(text, text) for text in cells], body)]
    if body and _continues_headings(options[0], body[0]):
        joined = _join_lines(cells, body[0])
        options.insert(0, _as_headings(range(line, line + 2), joined, body[1:]))
    return max(filter(_is_of_budget, options), key=lambda x: len(x.columns), default=None)


def stated_headings(span: range, lines: Sequence[list[str]], layout: Data) -> SheetHeadings | None:
    """Return a table's headings, as changed by the user's --column and --unit options in `layout`.

    `span` holds the indices of the heading lines in `lines`. Return None if an option refers to a
    column that does not exist.
    """
    upper = [
        " ".join(x).strip()
        for x in itertools.zip_longest(*lines[span.start : span.stop][:-1], fillvalue="")
    ]
    cells = _join_lines(upper, [x for row in lines[span.start : span.stop][-1:] for x in row])
    cells += [("", "")] * (max(map(len, lines)) - len(cells))
    index = {str(n + 1): n for n in range(len(cells))} | {
        x.lower(): n for n, (x, _) in enumerate(cells)
    }
    names = {
        index.get(column.strip().lower(), -1): STATED_HEADINGS[
            fields.choice("use of a column", key, STATED_HEADINGS)
        ]
        for key, text in (layout.columns or {}).items()
        for column in ([text] if text.lower() in index else text.split(","))
    }
    units = {index.get(x.lower(), -1): plain_unit(unit) for x, unit in (layout.units or {}).items()}
    if -1 in names or -1 in units:
        return None
    cells = [
        (f"{names[n]}: {text}".removesuffix(": "), names[n]) if n in names else (text, part)
        for n, (text, part) in enumerate(cells)
    ]
    headings = _as_headings(span, cells, lines[span.stop : span.stop + 30])
    roles = {n: _role(name) for n, name in names.items()}
    displaced = {*roles.values(), *(["size"] if "standard" in roles.values() else [])}
    return replace(
        headings.with_roles(
            [roles.get(n, "remark" if x in displaced else x) for n, x in enumerate(headings.roles)]
        ),
        units=tuple(units.get(n, unit) for n, unit in enumerate(headings.units)),
    )


# The labels of rows

# "part" is a subtotal, "coverage" a coverage probability, and "estimate" the result's value.
ResultKind = Literal["combined", "part", "expanded", "k", "dof", "coverage", "estimate"]

# A label's kind is that of the first pattern that it holds.
_KINDS: tuple[tuple[ResultKind, str], ...] = (
    ("dof", r"[vνn]u? ?eff|freedom|freiheitsgrad\w*|effective|dof|welch"),
    ("expanded", r"expanded|erweiterte?|élargie|u ?95|cmc"),
    ("k", r"coverage factor|k factor|erweiterungsfaktor|facteur d élargissement|student s? ?t"),
    ("coverage", r"coverage|confidence|\w*wahrscheinlichkeit|vertrauens\w+"),
    ("part", r"sub ?total|zwischensumme|sous total|(?:total|combined|rss|sum)\b.*\btype? [ab]"
     r"|type? [ab]\b.*\b(?:total|combined|rss|sum|gesamt)"),
    ("combined", r"combined|total|overall|rss|sum|uc|kombinierte?|gesamt\w*|summe|composée"
     r"|quadrature"),
    ("estimate", r"result|(?:mess)?ergebnis|measurand|(?:measured|mean|reported) value|messwert"),
)  # fmt: skip
_FILLERS = (
    r"standard|std|measurement|uncertaint(?:y|ies)|unc|root|of|the|squares?|in|at|type?|factor"
    r"|degrees|level|sub|relative?|rel|variances?|probability|value|\w*unsicherheit|incertitude"
    r"|effektiver?|satterthwaite|[abcekmpuvwy]|[0-9]+"
)
_SYMBOLS: dict[str, ResultKind] = {
    "k": "k",
    "kp": "k",
    "U": "expanded",
    "u": "combined",
    "p": "coverage",
}
CORRELATION_SYMBOL = re.compile(r"(r|ρ|rho)(_?(12|xy|ij))?")
# The title of a table that is only a part of a budget, such as "Type B" or "Page 2".
PART_OF_A_BUDGET = re.compile(
    r"\btype? [ab]\b|systematic|random|continued|cont'd|fortsetzung|\bpage [0-9]", re.IGNORECASE
)
_SECTION = re.compile(
    r"\btype? [ab]\b|:$|^notes?\b|\b(?:components|sources|uncertainties|contributions|effects|terms"
    r"|inputs|quantities|results|summary|budget|continued|systematic|random)\b"
    r"|\b(?:prepared|checked|approved|reviewed|signed|date|version|revision|see|is|are|all)\b|\w{5}\.$"
)


class ResultName(NamedTuple):
    """The kind of result, such as the combined uncertainty,
    that the name of a sheet's row suggests.
    """

    kind: ResultKind
    is_explicit: bool  # The label says nothing else, as "Combined standard uncertainty".
    is_incidental: bool = False  # The label only contains the word, as "Total ozone" does.


def result_name(label: str) -> ResultName | None:
    """Return the kind of result that a row's name `label` suggests, or None if it suggests none.

    For example, "Expanded uncertainty" gives the kind "expanded", and "Drift" gives None.
    """
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|\S*W/m\S*|\bk ?= ?[0-9.,]+", " ", label[:200])
    bare = re.sub(r"(?<=^[uU]) ?= ?[0-9].*", "", bare.replace("_", "").strip(" :="))
    bare = re.sub(r"(?<=^[uU])[ ,]?rel\.?$", "", bare)
    if not bare and re.match(r"k ?=", label):
        return ResultName("expanded", is_explicit=False)
    if bare in _SYMBOLS and not re.fullmatch(r"u ?\((?![yY]\)).*", label):
        return ResultName(_SYMBOLS[bare], is_explicit=False)
    text = " ".join(re.findall(r"[^\W\d]+|[0-9]+", bare.lower()))
    kind = next((kind for kind, words in _KINDS if re.search(rf"\b(?:{words})\b", text)), None)
    if kind is None:
        return None
    result_words = "|".join(words for _, words in _KINDS if ".*" not in words)
    other_words = re.sub(rf"\b(?:{result_words})\b", " ", text).split()
    is_explicit = all(re.fullmatch(f"{_FILLERS}|subtotal|zwischensumme", x) for x in other_words)
    if kind == "coverage" and "uncertaint" in text:  # as in "Uncertainty at 95 % confidence"
        return ResultName("expanded", is_explicit)
    names_uncertainty = re.search(r"uncertaint|unsicherheit|incertitude|\bu\b", text)
    is_incidental = not (is_explicit or names_uncertainty or kind == "part")
    is_of_one_type = kind == "combined" and re.search(r"\btype? [ab]\b", label.lower())
    return ResultName("part" if is_of_one_type else kind, is_explicit, is_incidental)


def is_section_or_remark(label: str) -> bool:
    """Return True if the text `label` reads like a section's title or a
    remark, such as "Type B:".
    """
    return _SECTION.search(label.lower()) is not None or len(label.split()) > 8
