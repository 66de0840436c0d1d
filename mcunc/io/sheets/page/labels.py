"""What a row's label says that it is. The arithmetic has the last word."""

import re
from typing import Literal, NamedTuple

Kind = Literal["combined", "part", "expanded", "k", "dof", "coverage", "estimate"]

# The first that is found gives the kind.
_KINDS: tuple[tuple[Kind, str], ...] = (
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
_SYMBOLS: dict[str, Kind] = {"k": "k", "kp": "k", "U": "expanded", "u": "combined", "p": "coverage"}
LIKE_R = re.compile(r"(r|ρ|rho)(_?(12|xy|ij))?")  # as a correlation coefficient is called
_SECTION = re.compile(
    r"\btype? [ab]\b|:$|^notes?\b|\b(?:components|sources|uncertainties|contributions|effects|terms"
    r"|inputs|quantities|results|summary|budget|continued|systematic|random)\b"
    r"|\b(?:prepared|checked|approved|reviewed|signed|date|version|revision|see|is|are|all)\b|\w{5}\.$"
)


class Naming(NamedTuple):
    kind: Kind
    is_firm: bool  # whether the label says nothing else
    is_passing: bool = False  # whether it has only the word, as "Total ozone" does


def naming(label: str) -> Naming | None:
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|\S*W/m\S*|\bk ?= ?[0-9.,]+", " ", label[:200])
    bare = re.sub(r"(?<=^[uU]) ?= ?[0-9].*", "", bare.replace("_", "").strip(" :="))
    bare = re.sub(r"(?<=^[uU])[ ,]?rel\.?$", "", bare)
    if not bare and re.match(r"k ?=", label):
        return Naming("expanded", False)
    if bare in _SYMBOLS and not re.fullmatch(r"u ?\((?![yY]\)).*", label):
        return Naming(_SYMBOLS[bare], False)
    text = " ".join(re.findall(r"[^\W\d]+|[0-9]+", bare.lower()))
    kinds = [kind for kind, pattern in _KINDS if re.search(rf"\b(?:{pattern})\b", text)]
    if not kinds:
        return None
    rest = re.sub(
        rf"\b(?:{'|'.join(pattern for _, pattern in _KINDS if '.*' not in pattern)})\b", " ", text
    )
    is_of_uncertainty = re.search(r"uncertaint|unsicherheit|incertitude|\bu\b", text) is not None
    is_firm = all(re.fullmatch(f"{_FILLERS}|subtotal|zwischensumme", word) for word in rest.split())
    if kinds[0] == "coverage" and "uncertaint" in text:  # "Uncertainty at 95 % confidence"
        return Naming("expanded", is_firm)
    is_of_a_type = kinds[0] == "combined" and re.search(r"\btype? [ab]\b", label.lower())
    is_passing = not (is_firm or is_of_uncertainty or kinds[0] == "part")
    return Naming("part" if is_of_a_type else kinds[0], is_firm, is_passing)


def is_section(label: str) -> bool:
    """Whether a line with nothing but this text reads as a heading or a remark."""
    return _SECTION.search(label.lower()) is not None or len(label.split()) > 8


def is_part_of_a_budget(title: str) -> bool:
    pattern = r"\btype? [ab]\b|systematic|random|continued|cont'd|fortsetzung|\bpage [0-9]"
    return re.search(pattern, title.lower()) is not None
