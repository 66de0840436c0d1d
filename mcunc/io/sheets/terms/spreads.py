"""A row's size, shape and divisor, in each of the ways that its cells can be read."""

import math
import re
from dataclasses import dataclass, replace

from mcunc.base import fields
from mcunc.base.errors import InputError, located, quoted
from mcunc.distributions.shapes import student_k
from mcunc.io.sheets.page.figures import STATED_K, Ambiguity, Figure, Notation, stated_k, unit_ratio
from mcunc.io.sheets.page.headings import is_deviation
from mcunc.io.sheets.page.rows import Row

_SHAPES = {
    "trapezoid": r"trapez",
    "lognormal": r"log.?norm",
    "rectangular": r"rect|unif|rechteck|gleich|^r$",
    "triangular": r"^tri|dreieck",
    "arcsine": r"arc ?sin|^u([- ]?(shape|dist|form|förm|vert).*)?$",
    "t": r"student|^t[- ](dist|vert)|^t ?\(",
    "normal": r"^norm|gau[sß]|^n\b|^type? ?a$|^a$|^k ?=",
    "exponential": r"^exp(onential\w*)?\.?$",
    "gamma": r"^gamma",
}
ROOTS = {"arcsine": math.sqrt(2), "rectangular": math.sqrt(3), "triangular": math.sqrt(6)}
_BY_DIVISOR = {root: shape for shape, root in ROOTS.items()} | {math.sqrt(12): "rectangular"}
BY_WORDS = "divisor of the words"
_ROOT = re.compile(r"(?:([0-9])[ *×·]*)?(?:√|sqrt|root|wurzel) ?\(?([0-9]{1,4})\)?")
_FULL_WIDTH = re.compile(r"full.?width|peak.to.peak|\b2 ?a\b|spannweite", re.IGNORECASE)
_HALF_WIDTH = re.compile(r"half|semi-?(range|width)|halb\w*(breite|weite)", re.IGNORECASE)
_EXPANDED = re.compile(r"expanded|erweitert|\b95(?:[.,]45)? ?%|\bU ?95", re.IGNORECASE)
_OF_READINGS = re.compile(r"repeat|reprod|scatter|noise|random|mean|deviation|wiederhol|\bn ?=")


@dataclass(frozen=True)
class Spread:
    size: Figure
    role: str  # of the column that the size is in
    divisor: float
    shape: str
    way: str = ""  # names a reading that is not the plain one
    doubt: str = ""


def stated_divisor(row: Row) -> float | None:
    cell = re.sub(r"^k ?= ?", "", row.text("divisor").lower())
    if not cell:
        return None
    with located(f"column {quoted(row.heading('divisor'))}"):
        # As in "√3 = 1.732" and "1.732 (√3)". A divisor has no thousands.
        forms = [part.strip() for part in re.split(r"[=≈]| \((?=.*\)$)", cell) if part.strip()]
        values = [_divisor(form.removesuffix(")") if "(" not in form else form) for form in forms]
        if not values or max(values) > 1.02 * min(values):
            raise InputError(f"{quoted(cell)} is no one divisor; write a number, or a root like √3")
    return values[0]


def _divisor(text: str) -> float:
    if root := _ROOT.fullmatch(text):
        return fields.positive("divisor", math.sqrt(int(root[1] or 1) ** 2 * int(root[2])))
    stated = Notation(".").read(text.upper() if text.startswith("#") else text.replace(",", "."))
    for root_of in _BY_DIVISOR:
        missing = root_of - stated.value  # rounded, or else cut off
        if (
            stated.half_digit < 0.1
            and -stated.half_digit <= missing < 2 * stated.half_digit + 1e-14
        ):
            return root_of
    return fields.positive("divisor", stated.value)


def stated_shape(row: Row) -> str:
    """Empty if the row names none."""
    text = row.text("distribution").lower()
    for name, pattern in _SHAPES.items():
        if re.search(pattern, text):
            return name
    if text == "t":  # in a sheet, T is as often triangular
        is_triangular = stated_divisor(row) == ROOTS["triangular"] or (
            not row.text("dof") and stated_divisor(row) in (None, 1, 2 * ROOTS["triangular"])
        )
        return "triangular" if is_triangular else "t"
    if re.fullmatch(r"(type? ?)?b|const\w*|konstante?|exact|", text):
        return ""
    return fields.choice("distribution", text, _SHAPES)


def is_bounded(row: Row) -> bool:
    return any(re.search(_SHAPES[name], row.text("distribution").lower()) for name in ROOTS)


def evaluation_type(row: Row) -> str | None:
    stated = re.fullmatch(r"(?:type? ?)?([ab])", row.text("type").lower())
    stated = stated or re.fullmatch(r"type? ?([ab])", row.text("distribution").lower())
    return stated[1].upper() if stated else None


def stated_dof(row: Row) -> float | None:
    text = row.text("dof").lower()
    if re.fullmatch(r"∞|inf\w*\.?|oo|unendlich|large|> ?[0-9]{3,}|", text):
        return None
    if text == "?":
        raise InputError('"?" stands where a sign like ∞ was lost in saving; write "inf"')
    figure = row.page.notation.try_read(text.lstrip("> ")) or row.figure("dof")
    if figure and figure.value < 0.5:
        raise InputError(f"the degrees of freedom must be 0.5 or more, not {figure.value:g}")
    return figure.value if figure else None


def _implied_divisor(size: Figure, standard: Figure, options: list[float]) -> float | None:
    """The one of them that turns the size into the sheet's own u."""
    converted = size.value * (unit_ratio(size.unit, standard.unit) or 1)
    fitting = [x for x in options if standard.value and standard.is_close_to(converted / x)]
    return fitting[0] if len(fitting) == 1 else None


def _own_words(row: Row) -> list[str]:
    remarks = (cell for n, cell in enumerate(row.cells) if row.headings.role(n) in ("remark", ""))
    return [row.text("distribution"), row.label, *remarks]


def _stated_width(row: Row) -> tuple[int, str]:
    """How many half-widths the size is said to be, and the words. A row's own come first."""
    heading = row.heading("size")
    for text in (*_own_words(row), heading):
        is_full = _FULL_WIDTH.search(text) or (
            text is heading and re.search(r"full.?range|\bspan\b", text.lower())
        )
        if bool(is_full) != bool(_HALF_WIDTH.search(text)):
            return 1 + bool(is_full), text
    return 0, ""


def _stated_level(row: Row) -> float | None:
    """From a column of confidence levels."""
    for column, figure in row.figures.items():
        is_level = re.match("confidence|coverage( prob|$)", row.headings.title(column).lower())
        if is_level and 0.5 < (level := figure.value / (100 if figure.value > 1 else 1)) < 1:
            return level
    return None


def _of_bounded(row: Row, size: Figure, shape: str) -> list[Spread]:
    """With no divisor, a size is a half-width unless something says otherwise."""
    heading, natural = row.heading("size"), ROOTS[shape]
    plain = Spread(size, "size", natural, shape)
    full = replace(plain, divisor=2 * natural, way="full width")
    k = stated_k(heading)
    if _stated_width(row)[0] == 2:
        return [replace(full, way="")]
    if k == 1:
        return [replace(plain, divisor=1.0)]
    columns = row.headings.columns
    if (standard := row.readable("standard")) and columns["standard"] < columns["size"]:
        return [plain, Spread(standard, "standard", 1.0, shape, "own u")]  # the size is derived
    if k:
        doubt = (
            f"the {shape} sizes under {quoted(heading)} are taken as half-widths, and not divided "
            f'by {k:g}; add a "Divisor" column to say which is meant'
        )
        return [replace(plain, doubt=doubt), replace(plain, divisor=k, way="k of the heading")]
    return [plain] if re.search(r"half|semi|halb|±|\+/-", heading.lower()) else [plain, full]


def _of_unbounded(row: Row, size: Figure, shape: str) -> list[Spread]:
    texts = [row.text("distribution"), row.text("size"), row.heading("size")]
    if k := next(filter(None, map(stated_k, texts)), None):
        return [Spread(size, "size", k, shape or "normal")]
    if standard := row.figure("standard"):
        root = None if shape else _implied_divisor(size, standard, [1, 2, 3, *_BY_DIVISOR])
        if root in _BY_DIVISOR:
            return [Spread(size, "size", root, _BY_DIVISOR[root])]
        return [Spread(standard, "standard", 1.0, shape or "normal")]
    if not size.value:
        return [Spread(size, "size", 1.0, shape or "normal")]
    if shape == "normal" and re.search(r"\b95(?![.,]?[0-9])", texts[0]):
        doubt = f"{row.title} is at 95 %, and is divided by 1.96; give its divisor if that is 2"
        at_95 = Spread(size, "size", 1.96, shape, doubt=doubt)
        return [at_95, Spread(size, "size", 2.0, shape, "k = 2")]
    if shape == "normal" and (level := _stated_level(row)):
        exact = Spread(size, "size", student_k(level, stated_dof(row) or math.inf), shape)
        return [exact, *[replace(exact, divisor=2.0, way="k = 2")] * (level == 0.95)]
    raise InputError(
        f"a {shape or 'normal'} source needs its divisor or k (1 for a standard uncertainty, "
        f'usually 2 for an expanded one) to go with {quoted(row.text("size"))}; add a "Divisor" '
        "column" + (', or "(k = 2)" to the heading' if shape else ", or name the distribution")
    )


def _of_standard(row: Row, plain: Spread, divisor: float | None) -> list[Spread]:
    """Its divisor has been applied, unless it is the deviation of single readings."""
    is_open = plain.shape not in ROOTS and is_deviation(row.heading(plain.role))
    if divisor is None or divisor == 1:
        return [plain]
    divided = replace(plain, divisor=divisor, way="divided")
    if not is_open:
        columns = row.headings.columns
        if (
            "size" in columns
            or plain.role != "standard"
            or columns["divisor"] < columns["standard"]
        ):
            return [plain]
        warning = (
            f"the sizes under {quoted(row.heading('standard'))} are not divided by their "
            'divisors; if they should be, head the column "Uncertainty"'
        )
        return [replace(plain, doubt=warning), divided]
    doubt = Ambiguity(
        f"{row.title}: {plain.size} may be u, or may have to be divided by {divisor:.4g}; head its "
        'column "Standard uncertainty" if it is u, and "Uncertainty" if it is to be divided'
    )
    return [replace(plain, doubt=doubt), divided]


def _spreads(row: Row) -> list[Spread]:
    size, divisor, shape = row.figure("size"), stated_divisor(row), stated_shape(row)
    if size is None:
        role = "standard" if row.text("standard") else "contribution"
        standard = row.figure(role)
        shape = shape or _BY_DIVISOR.get(divisor or 1, "normal")
        return _of_standard(row, Spread(standard, role, 1.0, shape), divisor) if standard else []
    if divisor is not None:
        return [Spread(size, "size", divisor, shape or _BY_DIVISOR.get(divisor, "normal"))]
    return _of_bounded(row, size, shape) if shape in ROOTS else _of_unbounded(row, size, shape)


def spreads(row: Row) -> list[Spread]:
    """The likeliest comes first. There is none for a row with no size."""
    found = _spreads(row)
    if found and (other := found[0].size.regrouped) is not None:
        first = found[0]
        doubt = Ambiguity(
            f"{row.title}: {quoted(row.text(first.role))} may be {first.size.value:g} or "
            f"{other:g}; write it with no thousands separator, like the other numbers"
        )
        smaller = replace(first.size, value=other, half_digit=5e-4)
        return [replace(first, doubt=doubt), *found[1:], replace(first, size=smaller, way="mark")]
    if found and found[0].role == "size" and (asked := contradiction(row, found[0])):
        doubt = Ambiguity(divisor_question(row, found[0], *asked))
        found.append(replace(found[0], divisor=asked[0], way=BY_WORDS, doubt=doubt))
    return found


def divisor_question(row: Row, spread: Spread, asked: float, words: str) -> str:
    said = f"but {quoted(words, 50)} asks for {asked:.4g}"
    if (
        words in ("", row.text("distribution"))
        and spread.shape not in ROOTS
        and not stated_k(words)
    ):
        said = f"which is no coverage factor of a {spread.shape} source"
    return (
        f"{row.title}: its size is divided by {spread.divisor:.4g}, {said}; correct the divisor "
        "or the words"
    )


def _is_of_readings(row: Row) -> bool:
    """Such a row may have any root as its divisor, whatever its column is headed."""
    has_few = row.readable("dof") is not None
    return has_few or evaluation_type(row) == "A" or bool(_OF_READINGS.search(row.label.lower()))


def _divisor_by_words(row: Row, spread: Spread) -> tuple[float | None, str]:
    """Return the divisor that the row's words or its heading ask for, and those words."""
    if spread.role != "size":
        is_expanded = re.search("expanded|erweitert", row.label.lower()) and not row.text("divisor")
        return stated_k(row.label) or 2 if is_expanded else None, row.label
    if root := ROOTS.get(spread.shape):
        widths, words = _stated_width(row)
        is_step = re.search("resol|digit|quanti[sz]|round|auflös", row.label.lower())
        if spread.divisor > root and (is_step or _is_of_readings(row)):
            return None, ""
        if widths or spread.divisor == 1 or math.isclose(spread.divisor, 2 * root, rel_tol=0.05):
            return widths * root, words
        return root, row.text("distribution")
    for words in (*_own_words(row), row.text("size")):
        # In a name, "2 s" is a time and "k = 0.6" is no coverage factor.
        k = stated_k(re.sub(r"[0-9] s\b", "", words))
        if k and 1 <= k < 5:
            return None if spread.divisor > k and _is_of_readings(row) else k, words
    if spread.divisor == 1:
        for words in _own_words(row):
            if _EXPANDED.search(words) and not re.search("time|zeit|humid|feuchte", words.lower()):
                return 2, words
        if (level := _stated_level(row)) and level > 0.8:
            return student_k(level, math.inf), f"{100 * level:g} %"
    if _is_of_readings(row) and spread.divisor >= 1:
        return None, ""
    if k := stated_k(row.heading("size")):
        return k, row.heading("size")
    if spread.divisor == 1 and re.search(r"(?<![0-9])95(?![0-9])", row.heading("size")):
        return 2, row.heading("size")
    if spread.divisor < 1 or (spread.shape == "normal" and spread.divisor in _BY_DIVISOR):
        return 1 if spread.divisor > 1 else 1 / spread.divisor, row.text("distribution")
    return None, ""


def contradiction(row: Row, spread: Spread) -> tuple[float, str] | None:
    """Return the divisor that words ask for, and those words, if the spread has another divisor."""
    asked, words = _divisor_by_words(row, spread)
    if not asked or not spread.size.value or math.isclose(asked, spread.divisor, rel_tol=0.05):
        return None
    # In "Certificate: 2.4 % at k = 2" with a size of 1.2, the size is already divided.
    numbers = re.findall(r"[0-9]*[.,]?[0-9]+", STATED_K.sub("", words.lower()))
    u = spread.size.value / spread.divisor
    is_divided = any(
        math.isclose(float(x.replace(",", ".")) / asked, u, rel_tol=0.02) for x in numbers
    )
    return None if is_divided else (asked, words)
