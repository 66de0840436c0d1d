"""Work out the standard uncertainty of a budget sheet's row: u = size / divisor.

The size is the number that the row states: a standard or expanded uncertainty, a half-width or a
full width. The divisor comes from its own column, from the distribution (√3 for rectangular), or
from words like "k = 2". Where the cells allow several interpretations, all are returned.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from mcunc.base import fields
from mcunc.base.errors import InputError, located, quoted
from mcunc.io.sheets.account import Ambiguity
from mcunc.io.sheets.layout import (
    SheetRow,
)
from mcunc.io.sheets.vocabulary import (
    STATED_K,
    NumberNotation,
    SheetNumber,
    advised,
    converted,
    stated_k,
    stating_use,
)
from mcunc.model.distributions.standard import student_k

# The half-width of each bounded distribution, divided by its standard deviation (GUM 4.3.7, 4.3.9).
ROOTS = {"arcsine": math.sqrt(2), "rectangular": math.sqrt(3), "triangular": math.sqrt(6)}
_DISTRIBUTIONS = {
    "trapezoid": r"trapez",
    "lognormal": r"log.?norm",
    "rectangular": r"rect|unif|rechteck|gleich|^r$",
    "triangular": r"^tri|dreieck",
    "arcsine": r"arc ?sin|^u([- ]?(shape|dist|form|förm|vert).*)?$",
    "t": r"student|^t[- ](dist|vert)|^t ?\(",
    "normal": r"^norm|gau[sß]|^n\b|^type? ?a(?: ?\(.*)?$|^a$|^k ?=",
    "exponential": r"^exp(onential\w*)?\.?$",
    "gamma": r"^gamma",
}
_BY_DIVISOR = {root: name for name, root in ROOTS.items()} | {math.sqrt(12): "rectangular"}
_ROOT = re.compile(r"(?:([0-9])[ *×·]*)?(?:√|sqrt|root|wurzel) ?\(?([0-9]{1,4})\)?")
_FULL_WIDTH = re.compile(r"full.?width|peak.to.peak|\b2 ?a\b|spannweite", re.IGNORECASE)
_HALF_WIDTH = re.compile(r"half|semi-?(range|width)|halb\w*(breite|weite)", re.IGNORECASE)
EXPANDED = re.compile(r"(?i:expanded|erweitert|\b95(?:[.,]45)? ?%|\bU ?_?95|k ?= ?[23])|^U\b(?!-)")
NO_DISTRIBUTION = re.compile(r"(type? ?)?b|const\w*|konstante?|exact|", re.IGNORECASE)
_STATE_DIVISOR = (
    'Add a "Divisor" column to the sheet. Or, if column {0} holds only standard uncertainties, '
    "add the option --column u={0}. Use --column expanded={0} if it holds only expanded "
    "uncertainties with a coverage factor of two, or --column rectangular={0} for half-widths"
)
_OBSERVATIONS = re.compile(r"repeat|reprod|scatter|noise|random|mean|deviation|wiederhol|\bn ?=")


@dataclass(frozen=True)
class StatedUncertainty:
    """One interpretation of the uncertainty in a budget sheet's row: u = size / divisor.

    `size` is the number as the row states it, such as a half-width or an expanded uncertainty. u
    has the unit of `size`.
    """

    size: SheetNumber
    role: str  # of the column that the size is read from
    divisor: float
    distribution: str
    choice: str = ""  # names an interpretation that is not the usual one
    assumption: str = ""  # for the user, if nothing confirms this interpretation


def stated_divisor(row: SheetRow) -> float | None:
    """Return the number in the divisor column of `row`, or None if the cell is empty.

    A rounded root is made exact: "1.73" gives √3. Raise InputError if the cell cannot be read.
    """
    cell = re.sub(r"^k ?= ?", "", row.text("divisor").lower())
    if not cell:
        return None
    with located(f"column {quoted(row.heading('divisor'))}"):
        # A cell may give it twice, as in "√3 = 1.732" and "1.732 (√3)".
        forms = [part.strip() for part in re.split(r"[=≈]| \((?=.*\)$)", cell) if part.strip()]
        values = [_parse_divisor(form if "(" in form else form.removesuffix(")")) for form in forms]
        if not values or max(values) > 1.02 * min(values):
            raise InputError(
                f"{quoted(cell)} does not give one clear divisor. Write a number, or a root like √3"
            )
    return values[0]


def _parse_divisor(text: str) -> float:
    if match := _ROOT.fullmatch(text):
        return fields.positive("divisor", math.sqrt(int(match[1] or 1) ** 2 * int(match[2])))
    # A divisor is below 1000, so a comma in it is a decimal mark.
    text = text.upper() if text.startswith("#") else text.replace(",", ".")
    number = NumberNotation(".").read(text)
    for root in _BY_DIVISOR if number.half_digit < 0.1 else ():
        # The root may be rounded or truncated.
        if -number.half_digit <= root - number.value < 2 * number.half_digit + 1e-14:
            return root
    return fields.positive("divisor", number.value)


def stated_distribution(row: SheetRow) -> str:
    """Return the name of the distribution that `row` states, such as "rectangular", or "" for none.

    Raise InputError if the name is unknown and the row's standard uncertainty depends on the
    distribution.
    """
    is_headed = row.heading("size").lower().startswith("rectangular")
    text = row.text("distribution").lower() or ("rectangular" if is_headed else "")
    for name, pattern in _DISTRIBUTIONS.items():
        if re.search(pattern, text):
            return name
    if text == "t":  # In a sheet, T stands for triangular as often as for Student's t.
        divisor, root = stated_divisor(row), ROOTS["triangular"]
        is_triangular = divisor == root or (not row.text("dof") and divisor in (None, 1, 2 * root))
        return "triangular" if is_triangular else "t"
    if NO_DISTRIBUTION.fullmatch(text) or stated_divisor(row) or row.number("standard"):
        return ""
    return fields.choice("distribution", text, _DISTRIBUTIONS)


def is_bounded(row: SheetRow) -> bool:
    """Return whether the row names a rectangular, triangular or U-shaped distribution."""
    return any(re.search(_DISTRIBUTIONS[name], row.text("distribution").lower()) for name in ROOTS)


def evaluation_type(row: SheetRow) -> str | None:
    """Return "A" or "B" if the row states its type of evaluation, or else None."""
    match = re.fullmatch(r"(?:type? ?)?([ab])", row.text("type").lower())
    match = match or re.fullmatch(r"type? ?([ab])", row.text("distribution").lower())
    return match[1].upper() if match else None


def stated_dof(row: SheetRow) -> float | None:
    """Return the row's degrees of freedom, or None if they are infinite or not stated."""
    text = row.text("dof").lower()
    if re.fullmatch(r"∞|inf\w*\.?|oo|unendlich|large|> ?[0-9]{3,}|", text):
        return None
    if text == "?":
        raise InputError(
            'the degrees of freedom are "?", probably because a sign like ∞ was lost in saving '
            'the file. Write "inf" for infinity'
        )
    dof = row.page.notation.try_read(text.lstrip("> ")) or row.read("dof")
    if dof and dof.value < 0.5:
        raise InputError(
            f"the degrees of freedom must be 0.5 or more, not {dof.value:g}. Correct the cell, or "
            'write "inf" for infinity'
        )
    return dof.value if dof else None


def _words_of(row: SheetRow) -> list[str]:
    """Return the text of a budget row's distribution, name and remarks.

    These texts may say what kind of uncertainty the row states, as "k = 2" does.
    """
    remarks = (cell for n, cell in enumerate(row.cells) if row.headings.role(n) in ("remark", ""))
    return [row.text("distribution"), row.label, *remarks]


def _stated_half_widths(row: SheetRow) -> tuple[int, str]:
    """Find whether a budget's `row` calls its uncertainty a half-width or a full width.

    Return (1, text) for a half-width, (2, text) for a full width, or (0, "") if nothing is said.
    The text is the cell or the column heading that says so. A cell takes precedence over the
    heading.
    """
    heading = row.heading("size")
    for text in (*_words_of(row), heading):
        is_span = text is heading and re.search(r"full.?range|\bspan\b", text.lower())
        is_full = bool(_FULL_WIDTH.search(text) or is_span)
        if is_full != bool(_HALF_WIDTH.search(text)):
            return 2 if is_full else 1, text
    return 0, ""


def _stated_coverage(row: SheetRow) -> float | None:
    """Return the row's coverage probability from a column like "Confidence",
    as a fraction, or None.
    """
    for column, number in row.numbers.items():
        coverage = number.value / 100 if number.value > 1 else number.value
        heading = row.headings.text(column).lower()
        if re.match("confidence|coverage( prob|$)", heading) and 0.5 < coverage < 1:
            return coverage
    return None


def _bounded_with_no_divisor(
    row: SheetRow, size: SheetNumber, name: str
) -> list[StatedUncertainty]:
    """Return the ways to get u for a rectangular, triangular or U-shaped source with no divisor.

    `size` is the uncertainty written in the budget's `row`, and `name` is the distribution. For a
    rectangular source, `size` may be a half-width (divisor √3) or a full width (divisor 2√3). The
    likeliest way comes first.
    """
    heading, columns = row.heading("size"), row.headings.columns
    half_width = StatedUncertainty(size, "size", ROOTS[name], name)
    full_width = replace(half_width, divisor=2 * ROOTS[name])
    k = stated_k(heading)
    if _stated_half_widths(row)[0] == 2:
        return [full_width]
    if k == 1:
        return [replace(half_width, divisor=1.0)]
    if (u := row.number("standard")) and columns["standard"] < columns["size"]:
        # A size to the right of u may have been computed from u.
        return [half_width, StatedUncertainty(u, "standard", 1.0, name, "stated u")]
    if k:
        assumption = (
            f"the {name} uncertainties under {quoted(heading)} are taken as half-widths, and not "
            f'divided by {k:g}. Add a "Divisor" column to say which is meant'
        )
        expanded = replace(half_width, divisor=k, choice="k of the heading")
        return [replace(half_width, assumption=assumption), expanded]
    if re.search(r"half|semi|halb|±|\+/-", heading.lower()):
        return [half_width]
    return [half_width, replace(full_width, choice="full width")]


def _unbounded_with_no_divisor(
    row: SheetRow, size: SheetNumber, name: str
) -> list[StatedUncertainty]:
    """Return the possible standard uncertainties of a budget `row` whose divisor cell is empty.

    `name` is the row's distribution, such as "normal", and `size` is the uncertainty written in the
    row. The divisor is deduced from other cells, such as the text "k = 2". Raise InputError if this
    is impossible.
    """
    undivided = StatedUncertainty(size, "size", 1.0, name or "normal")
    texts = [row.text("distribution"), row.text("size"), row.heading("size")]
    if k := next(filter(None, map(stated_k, texts)), None):
        return [replace(undivided, divisor=k)]
    if u := row.read("standard"):
        amount = converted(size.value, size.unit, u.unit)
        fitting = [x for x in (1, 2, 3, *_BY_DIVISOR) if u.value and u.is_close_to(amount / x)]
        if not name and len(fitting) == 1 and fitting[0] in _BY_DIVISOR:
            return [StatedUncertainty(size, "size", fitting[0], _BY_DIVISOR[fitting[0]])]
        return [replace(undivided, size=u, role="standard")]
    if not size.value:
        return [undivided]
    is_at_95 = re.search(r"\b95(?![.,]?[0-9])", texts[0])
    if name == "normal" and (coverage := 0.95 if is_at_95 else _stated_coverage(row)):
        k = student_k(coverage, stated_dof(row) or math.inf)
        assumption = (
            f"{row.title} is stated at 95 %, so its uncertainty is divided by {k:.3g}. If its "
            "coverage factor is 2, give that as its divisor"
        )
        exact = replace(undivided, divisor=k, assumption=assumption if is_at_95 else "")
        return (
            [exact, replace(undivided, divisor=2.0, choice="k = 2")]
            if coverage == 0.95
            else [exact]
        )
    column = (row.column("size") or 0) + 1
    problem = (
        f"a {name or 'normal'} source needs its divisor or k, because {quoted(row.text('size'))} "
        "may be a standard or an expanded uncertainty"
    )
    if row.heading("divisor"):
        raise InputError(
            f"{problem}. Fill in its divisor: 1 for a standard uncertainty, or the coverage "
            "factor k for an expanded uncertainty"
        )
    action = (
        'add a "Divisor" column, or say whether this column holds expanded uncertainties at '
        "k = 2, standard uncertainties or half-widths"
    )
    remedy = stating_use(action, column, "expanded", "u", "rectangular")
    raise InputError(advised(problem, _STATE_DIVISOR.format(column), remedy))


def _with_no_size(row: SheetRow, divisor: float | None, name: str) -> list[StatedUncertainty]:
    """Return the possible values of u for a row with no half-width or expanded uncertainty.

    They come from the row's cell for the standard uncertainty, or else for the contribution. Return
    [] if both cells are empty. `name` is the row's distribution.
    """
    # If the headings do not show whether the number must still be divided by `divisor`, both
    # possibilities are returned.
    role = "standard" if row.text("standard") else "contribution"
    if (u := row.read(role)) is None:
        return []
    undivided = StatedUncertainty(u, role, 1.0, name or _BY_DIVISOR.get(divisor or 1, "normal"))
    columns = row.headings.columns
    if divisor is None or divisor == 1:
        return [undivided]
    if undivided.distribution not in ROOTS and re.search(
        r"dev|abw|^sd$", row.heading(role).lower()
    ):
        assumption: str = Ambiguity(
            f"{row.title}: {u} may be the standard uncertainty, or may have to be divided by "
            f"{divisor:.4g}. In the first case, change the column's heading to \"Standard "
            'uncertainty". In the second, change it to "Uncertainty"'
        )
    elif role == "standard" and "size" not in columns and columns[role] < columns["divisor"]:
        assumption = (
            f"the numbers under {quoted(row.heading(role))} are taken as standard uncertainties, "
            "and are not divided by their divisors. If they should be divided, change the "
            'heading to "Uncertainty"'
        )
    else:
        return [undivided]
    divided = replace(undivided, divisor=divisor, choice="divided")
    return [replace(undivided, assumption=assumption), divided]


def stated_uncertainties(row: SheetRow) -> list[StatedUncertainty]:
    """Return each way to get a standard uncertainty from the cells of `row`, the likeliest first.

    The list is empty if the row states no uncertainty. Raise InputError if a cell cannot be read.
    """
    u, divisor, name = row.number("standard"), stated_divisor(row), stated_distribution(row)
    # A size in words, as "n = 16; s = 2.4", is not needed if the row states its u.
    size = None if u and u.value and not row.number("size") else row.read("size")
    if size is None:
        return _with_no_size(row, divisor, name)
    if divisor is not None:
        return [
            StatedUncertainty(size, "size", divisor, name or _BY_DIVISOR.get(divisor, "normal"))
        ]
    return (_bounded_with_no_divisor if name in ROOTS else _unbounded_with_no_divisor)(
        row, size, name
    )


def _is_from_observations(row: SheetRow) -> bool:
    """Return True if `row` may describe a mean of n observations,
    so that its divisor may include √n.
    """
    is_named_so = _OBSERVATIONS.search(row.label.lower())
    return bool(row.number("dof") or evaluation_type(row) == "A" or is_named_so)


def _divisor_in_words(row: SheetRow, stated: StatedUncertainty) -> tuple[float, str] | None:
    """Return the divisor that the text in a budget's `row` implies, together with that text.

    Examples are (2, "k = 2") and (√3, "rectangular"). The result is used to check the row's
    divisor, and is None if no check is needed.
    """
    divisor, heading = stated.divisor, row.heading("size")
    if stated.role != "size":
        is_expanded = re.search("expanded|erweitert", row.label.lower()) and not row.text("divisor")
        return (stated_k(row.label) or 2, row.label) if is_expanded else None
    if root := ROOTS.get(stated.distribution):
        half_widths, words = _stated_half_widths(row)
        is_resolution = re.search("resol|digit|quanti[sz]|round|auflös", row.label.lower())
        if divisor > root and (is_resolution or _is_from_observations(row)):
            return None
        if half_widths:
            return half_widths * root, words
        is_usual = divisor == 1 or math.isclose(divisor, 2 * root, rel_tol=0.05)
        return None if is_usual else (root, row.text("distribution"))
    for words in (*_words_of(row), row.text("size")):
        # In a name, "2 s" is a time and "k = 0.6" is no coverage factor.
        k = stated_k(re.sub(r"[0-9] s\b", "", words))
        if k and 1 <= k < 5:
            return None if divisor > k and _is_from_observations(row) else (k, words)
    for words in _words_of(row) if divisor == 1 else ():
        # The 95 % of a response time or of a humidity is no coverage probability.
        if EXPANDED.search(words) and not re.search(r"time|zeit|humid|feuchte|^u\b", words.lower()):
            return 2, words
    if divisor == 1 and (coverage := _stated_coverage(row) or 0) > 0.8:
        return student_k(coverage, math.inf), f"{100 * coverage:g} %"
    if divisor >= 1 and _is_from_observations(row):
        return None
    if stated_k(heading) or (divisor == 1 and re.search(r"(?<![0-9])95(?![0-9])", heading)):
        return stated_k(heading) or 2, heading
    if divisor < 1 or (stated.distribution == "normal" and divisor in _BY_DIVISOR):
        return max(1, 1 / divisor), ""  # No words give the divisor, but this one is not a k.
    return None


class DivisorConflict(NamedTuple):
    """A contradiction in a budget's row, such as a divisor of 1 beside the remark "k = 2".

    `words` is the contradicting text, `divisor` is the divisor that this text implies, and
    `message` explains the problem to the user.
    """

    divisor: float  # the one that the words ask for
    words: str
    message: str


def divisor_conflict(row: SheetRow, stated: StatedUncertainty) -> DivisorConflict | None:
    """Check `stated.divisor` against the text in a budget's `row`, and return any contradiction.

    An example is a divisor of 1 beside the remark "k = 2". Return None if the text implies no
    divisor, or one that agrees within 5 %.
    """
    if not stated.size.value or (asked := _divisor_in_words(row, stated)) is None:
        return None
    divisor, words = asked
    # In "Certificate: 2.4 % at k = 2" with a size of 1.2, the size has been divided already.
    numbers = re.findall(r"[0-9]*[.,]?[0-9]+", STATED_K.sub("", words.lower()))
    expanded = divisor * stated.size.value / stated.divisor
    is_divided = any(
        math.isclose(float(x.replace(",", ".")), expanded, rel_tol=0.02) for x in numbers
    )
    if is_divided or math.isclose(divisor, stated.divisor, rel_tol=0.05):
        return None
    reason = (
        f"but the text {quoted(words, 50)} implies a divisor of {divisor:.4g}"
        if words
        else f"which is not a usual coverage factor for a {stated.distribution} distribution"
    )
    message = (
        f"{row.title}: its uncertainty is divided by {stated.divisor:.4g}, {reason}. Correct the "
        "divisor, or the text that describes the row"
    )
    return DivisorConflict(divisor, words, message)
