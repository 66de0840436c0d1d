"""The records of a series, each with its tangent."""

from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.gum.budget import combined_uncertainty, coverage_factor
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.records import PlainRecords
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.estimate import TangentEstimator, Tangents
from mcunc.tangent.forms import Form, ruled_out
from mcunc.tangent.law import tangent_law
from mcunc.tangent.model import tangent_system
from mcunc.tangent.smoothness import smooth_records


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
        return found
