"""An account of what was given: each thing is used, checked against what is used, or left out."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class LedgerEntry:
    place: str  # like "line 7", or "inputs.R"
    name: str  # as the user wrote it
    use: Literal["source", "used", "checked", "left out"]
    detail: str = ""
