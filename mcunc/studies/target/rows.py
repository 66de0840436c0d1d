"""What a target asks of one output and of each of its sources."""

from dataclasses import dataclass, field

from mcunc.propagation.output import OutputResult
from mcunc.system.system import Labelled


@dataclass(frozen=True)
class Requirement(Labelled):
    """The largest standard uncertainty of one source that meets the target, all else as stated.

    It is None where no size does, and infinite where any does. A floor is the least U that this
    source alone can bring about.
    """

    u: float
    u_linear: float | None
    u_mc: float | None
    u_mc_error: float | None
    floor_linear: float
    floor_mc: float
    unit: str  # the input's
    size: str  # the advised u as the source states its size, like "expanded 1.4%"; or empty
    remark: str


@dataclass(frozen=True)
class Aim:
    """The target, U as stated, and the factor on all the sources together that would reach it."""

    expanded: float
    U_linear: float
    U_mc: float
    U_mc_error: float
    factor_linear: float | None
    factor_mc: float | None


@dataclass(frozen=True, repr=False)
class TargetOutput(OutputResult):
    target: Aim = field(kw_only=True)
    required: tuple[Requirement, ...] = field(kw_only=True)  # the source with most effect first
