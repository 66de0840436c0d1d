"""The records of a series, each with its tangent."""

import math
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.gum.budget import combined_uncertainty, coverage_factor
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.records import PlainRecords
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.characteristic import cumulants, lacks_table
from mcunc.tangent.curve import count_beyond
from mcunc.tangent.estimate import DISAGREEMENT, TangentEstimator, Tangents
from mcunc.tangent.forms import Form, ruled_out
from mcunc.tangent.inversion import DENSITY
from mcunc.tangent.law import tangent_law
from mcunc.tangent.model import tangent_system
from mcunc.tangent.smoothness import smooth_records

_SHARE = 8
_LEAST_BEYOND = 25  # paired trials expected beyond an end


def paired_trials(system: System, trials: int, settings: Settings) -> int:
    """Of many trials the tangent takes a share, if its curve can be expected to fit each record."""
    (target,), share = system.outputs.values(), trials // _SHARE
    if ruled_out(settings) or target.limits or share * (1 - settings.coverage) / 2 < _LEAST_BEYOND:
        return trials
    shapes = {variate.shape for variate in system.variates}
    is_tame = not any(lacks_table(shape) or math.isinf(cumulants(shape)[2]) for shape in shapes)
    is_smooth = is_tame and smooth_records(system, target.node, settings.coverage).all()
    return share if is_smooth else trials


class RecordEstimator:
    """One task's records: by the tangent where that passes its tests, and else plainly."""

    def __init__(self, system: System, trials: int, settings: Settings) -> None:
        (target,) = system.outputs.values()
        value, sensitivities = differentiate(system, target.node)
        u, dof = combined_uncertainty(system, sensitivities)
        intervals = np.empty((system.size, 1 + bool(target.limits), 2))
        half_width = coverage_factor(dof, settings) * u
        intervals[:, 0, 0], intervals[:, 0, 1] = value - half_width, value + half_width
        intervals[:, 1:] = target.limits or 0
        self.systems, self._form = [system], ruled_out(settings)
        self._plain = PlainRecords(intervals, trials, settings)
        self._unpaired, self._beyond = 0, np.empty((system.size, 3))
        if self._form is None:
            self.systems.append(tangent_system(system, [sensitivities]))
            law = tangent_law(system, sensitivities, settings.coverage)
            smooth = smooth_records(system, target.node, settings.coverage)
            tangents = Tangents(np.full(system.size, value, float), law, smooth, intervals)
            self._tangent = TangentEstimator(tangents, trials)

    def add(self, block: Floats, part: slice) -> None:
        if self._form is not None:
            self._plain.add(block[:, 0], part)
        elif len(rows := self._tangent.add(block, part)):
            self._plain.add(block[rows, 0], part.start + rows)

    def add_unpaired(self, block: Floats, part: slice) -> None:
        self._unpaired = block.shape[2]
        count_beyond(block, self._tangent.ends[part], self._beyond[part])

    @np.errstate(all="ignore")
    def _test_on_unpaired(self, found: Any) -> None:
        """Marks the records that must be drawn again, with the tangent beside every trial."""
        tangent, more = self._tangent, self._unpaired
        tail, trials = tangent.tail, tangent.trials + more
        share_error = math.sqrt(tail * (1 - tail) / trials)
        is_sure = (
            found["sharp_moments"]
            & np.all(found["errors"] * tangent.known[:, :, DENSITY] < share_error, axis=1)
            & (found["mean_error"] < found["u"] / math.sqrt(trials))
            & (found["u_error"] < found["u"] * np.sqrt((found["kurtosis"] - 1) / (4 * trials)))
            & (found["inside_errors"][:, 0] < math.sqrt(2) * share_error)
        )
        found["form"][~is_sure] = Form.NO_GAIN
        off = np.abs(self._beyond[:, :2] - more * tail).max(axis=1)
        is_off = off > DISAGREEMENT * math.sqrt(more * tail * (1 - tail))
        found["form"][is_off | (self._beyond[:, 2] > 0)] = Form.DRAWS_DISAGREE
        found["trials"] = trials

    def finish(self) -> Any:
        if self._form is not None:
            found = self._plain.finish(slice(None))
            found["form"] = self._form
            return found
        found = self._tangent.finish()
        is_plain = found["form"] >= Form.PLAIN
        rows = np.flatnonzero(is_plain.any(axis=1))
        mixed, plain = found[rows], self._plain.finish(rows)
        plain["form"] = mixed["form"]
        for name in ("ends", "errors"):
            plain[name] = np.where(is_plain[rows], plain[name], mixed[name])
        found[rows] = plain
        if self._unpaired:
            self._test_on_unpaired(found)
        return found
