"""The options of a run: the [run] table of a scenario, and where the work is done."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from dataclasses import fields as dataclass_fields
from typing import Unpack

from mcunc.base import limits
from mcunc.base.errors import InputError
from mcunc.base.options import check_options, sort_options
from mcunc.scenario.options import RunOptions


@dataclass(frozen=True, kw_only=True)
class Settings:
    coverage: float = 0.95
    digits: int = 2
    seed: int = 0
    interval: str = "symmetric"
    trials: int | None = None
    max_trials: int = 10**8
    stopping: str = "assured"
    sampler: str = "random"
    k: float | None = None
    truncate_dof: bool = False
    invalid: str = "refuse"
    estimator: str = "tangent"
    # These change where and how fast the work is done and never its result, so no file has them.
    workers: int | None = field(default=None, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    progress: Callable[[float], None] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_options(self, RunOptions)
        if not 0.01 <= self.coverage <= 0.999999:
            raise InputError(f'"coverage" must be from 0.01 to 0.999999, not {self.coverage:g}')

    def updated(self, **options: Unpack[RunOptions]) -> "Settings":
        """A copy with every option that is not None changed."""
        return replace(self, **sort_options(options, RunOptions)[0])

    @property
    def portable(self) -> "Settings":
        """Without what belongs to this process, and so fit to send to a worker or to store."""
        return replace(self, workers=None, scheduler=None, progress=None)

    def require_enough(self, trials: int) -> int:
        """An interval needs draws beyond both of its ends (JCGM 101 7.7.2)."""
        least = round(5 / min(1 - self.coverage, self.coverage))
        if trials < least:
            raise InputError(
                f"{trials:,} trials are too few for a {100 * self.coverage:g} % interval; "
                f"give at least {least:,}"
            )
        return trials

    def stored_trials(self, default: int) -> int:
        """The trials of a job that holds one value for each, and so is never adaptive."""
        trials = self.trials or default
        if trials > limits.STORED_TRIALS:
            raise InputError(f"a series or a fit takes {limits.STORED_TRIALS:,} trials at most")
        return self.require_enough(trials)


STORED_KEYS = tuple(entry.name for entry in dataclass_fields(Settings) if entry.compare)
