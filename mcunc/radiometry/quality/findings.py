"""What the quality tests found in a series of irradiances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from mcunc.base.arrays import Values
from mcunc.base.errors import Remark, Remedy

STATE_THE_SITE = Remedy("state the latitude and the longitude", "site")


class Mark(IntEnum):
    """What is known of one value."""

    GOOD = 0
    RARE = 1  # beyond BSRN's "extremely rare" limits, or failing a comparison
    DOUBTFUL = 2  # part of what makes its day suspect
    IMPOSSIBLE = 3
    EXCLUDED = 4
    MISSING = 5
    FAULTY = 6  # measured with the tracker off, or by a dead or stuck channel


class Diagnosis(Remark):
    """A sentence that gives good evidence of a wrong unit, column, clock or site, and the remedy.

    A reader puts it among the warnings. It stops the run unless the quality tests only warn.
    """


@dataclass(frozen=True)
class SuspectDay:
    date: str
    reason: str
    faults: tuple[str, ...]  # a word or two for each, the same on every day that has it
    components: tuple[str, ...]
    left_out: tuple[str, ...] = ()  # the components whose faulty values became gaps


@dataclass(frozen=True)
class Failures:
    tested: int
    failed: int


@dataclass(frozen=True, eq=False)
class Quality:
    suspect_days: Sequence[SuspectDay]
    records: Mapping[str, Mapping[str, int]]  # for each component, how many have each mark
    comparisons: Mapping[str, Failures]
    screened: bool  # whether the impossible and the faulty values were left out
    marks: Mapping[str, Values] = field(repr=False)  # by column, for every record
