"""The classes that hold the results of the quality tests on a series of irradiances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from mcunc.base.arrays import Values
from mcunc.base.errors import Remark, Remedy

STATE_THE_SITE = Remedy("state the latitude and the longitude", "site")


class Mark(IntEnum):
    """The quality code of one measured irradiance value, such as good, impossible or missing."""

    GOOD = 0
    RARE = 1  # beyond BSRN's "extremely rare" limits, or failing a comparison
    DOUBTFUL = 2  # shows a fault that makes its day suspect
    IMPOSSIBLE = 3
    EXCLUDED = 4
    MISSING = 5
    FAULTY = 6  # measured with the tracker off, or by a dead or stuck channel


class Diagnosis(Remark):
    """A warning text that reports strong evidence of a wrong unit, column, clock or site.

    The text also tells the user how to correct the mistake. The quality tests turn a warning of
    this class into an error, unless the user has set the option `quality` to "warn" or "off".
    """


@dataclass(frozen=True)
class SuspectDay:
    """A local date on which the quality tests found a fault.

    `reason` describes the faults for the user, and `components` names the irradiances that they
    affect, such as ("DNI", "DHI").
    """

    date: str
    reason: str
    faults: tuple[str, ...]  # a short label for each kind of fault, such as "stuck"
    components: tuple[str, ...]
    left_out: tuple[str, ...] = ()  # the components whose faulty values became gaps


@dataclass(frozen=True)
class Failures:
    """The number of records to which a consistency test was applied, and the number that failed."""

    tested: int
    failed: int


@dataclass(frozen=True, eq=False)
class Quality:
    """The results of the quality tests on a series of irradiances.

    `suspect_days` lists the days on which a fault was found. `marks` gives each measured value a
    code, such as good or impossible. `comparisons` counts the records that failed each test between
    GHI, DNI and DHI, such as DHI ≤ GHI.
    """

    suspect_days: Sequence[SuspectDay]
    records: Mapping[str, Mapping[str, int]]  # for each component, how many have each mark
    comparisons: Mapping[str, Failures]
    screened: bool  # whether the impossible and the faulty values were left out
    marks: Mapping[str, Values] = field(repr=False)  # by column, for every record
