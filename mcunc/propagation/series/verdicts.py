"""Each record's linear interval against its Monte Carlo one, and how to settle the undecided."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Flags, Floats, Values
from mcunc.base.rounding import digits_in_words, power_of_ten
from mcunc.distributions.shapes import student_k
from mcunc.gum.budget import combined_uncertainty, coverage_factor
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import moments_settle
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.validation.tails import has_light_tails
from mcunc.validation.verdict import UNDECIDED, VERDICTS, judge, tolerances, trials_to_decide

OPEN = VERDICTS.index(UNDECIDED)


@dataclass(frozen=True, eq=False)
class LinearRecords:
    """The linear evaluation of each record. `found` is their Monte Carlo one, a RECORD each."""

    value: Floats
    u: Floats
    dof: Values
    half_width: Floats
    has_variance: bool
    system: System
    settings: Settings

    @classmethod
    def of(cls, system: System, settings: Settings) -> "LinearRecords":
        (target,) = system.outputs.values()
        value, sensitivities = differentiate(system, target.node)
        u, dof = combined_uncertainty(system, sensitivities)
        felt = [e for e in system.variates if any(term.leaf in sensitivities for term in e.terms)]
        has_variance = all(variate.shape.moments > 2 for variate in felt)
        value = np.broadcast_to(value, system.size)
        return cls(
            value, u, dof, coverage_factor(dof, settings) * u, has_variance, system, settings
        )

    def interval(self, rows: Values = slice(None)) -> tuple[Floats, Floats]:
        return self.value[rows] - self.half_width[rows], self.value[rows] + self.half_width[rows]

    def settled(self, found: Any) -> Flags:
        settled = moments_settle(found["kurtosis"], found["trials"]) & self.has_variance
        return np.asarray(settled | (not settled.all() and has_light_tails(self.system)))

    def _scale(self, found: Any) -> tuple[Floats, Floats]:
        """The u that sets the tolerance, and its standard error."""
        u, error, unsettled = found["u"].copy(), found["u_error"].copy(), ~self.settled(found)
        low, high = found["ends"][unsettled].T
        u[unsettled] = (high - low) / 2 / student_k(self.settings.coverage, math.inf)
        error[unsettled] = np.hypot(*found["errors"][unsettled].T) / 4
        return u, error

    def verdicts(self, found: Any, rows: Values = slice(None), digits: int | None = None) -> Values:
        """As indices into VERDICTS, for the records `rows`, which are those that `found` holds."""
        ends, errors = found["ends"].T, found["errors"].T
        return judge(
            self.interval(rows), ends, errors, *self._scale(found), digits or self.settings.digits
        )

    def advice(self, found: Any, verdicts: Values) -> str:
        rows, settings = np.flatnonzero(verdicts == OPEN), self.settings
        if not len(rows):
            return ""
        undecided, advice = found[rows], "they lie at the tolerance itself"
        if (is_noisy := undecided["improvable"]).mean() >= 0.5:
            with np.errstate(all="ignore"):
                delta = tolerances(self._scale(undecided)[0], settings.digits)
                noise = np.nan_to_num(np.fmax(*undecided["errors"].T) / delta, posinf=0)
            trials = int(undecided["trials"].max())
            noise *= np.sqrt(undecided["trials"] / trials)
            needed = trials_to_decide(float(np.quantile(noise[is_noisy], 0.9)), 1, trials, settings)
            advice = f"--trials {power_of_ten(min(needed, limits.STORED_TRIALS))} would settle "
            is_sure = needed <= limits.STORED_TRIALS and noise.max() > 1 / 6
            advice += "most of them" if is_sure else "some of them"
        if fewer := settings.digits - 1:
            settled = np.sum(self.verdicts(undecided, rows, fewer) != OPEN)
            advice += (
                f"; at {digits_in_words(fewer)} (--digits {fewer}), these trials settle {settled:,}"
            )
        return advice
