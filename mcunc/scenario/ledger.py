"""An account of what was given: each thing is used, checked against what is used, or left out."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class LedgerEntry:
    place: str  # like "line 7", or "inputs.R"
    name: str  # as the user wrote it
    use: Literal["source", "used", "converted", "checked", "left out"]
    detail: str = ""
    unit: str = ""  # of the figures below, which are None where they do not apply or they vary
    value: float | None = None
    divisor: float | None = None
    u: float | None = None
