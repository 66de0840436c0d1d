"""How one source's errors in the records of a period add up: as terms that are independent."""

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.scenario.source import SYSTEMATIC, Effect
from mcunc.system.system import System


class Cells:
    """The records of one period that share one draw add up plainly; such cells add in squares."""

    def __init__(self, system: System, effect: Effect, period: Ints, periods: int) -> None:
        self.periods, self.size = periods, system.size
        self.cell, self.period = period, np.arange(periods)
        if effect != SYSTEMATIC and system.rows is not None:
            draws, draw = np.unique(system.draw_groups[effect], return_inverse=True)
            cells, self.cell = np.unique(period * len(draws) + draw, return_inverse=True)
            self.period = cells // len(draws)

    def sums(self, values: Values) -> Floats:
        weights = np.broadcast_to(values, self.size)
        return np.bincount(self.cell, weights, len(self.period)).astype(float)

    def by_period(self, values: Values) -> Floats:
        return np.bincount(self.period, values, self.periods).astype(float)


class DecayingCells(Cells):
    """A record's error is `kept` times the last one's, plus a part that is new. A cell is that
    part, with all that it leaves in the period's later records.
    """

    def __init__(self, system: System, effect: Effect, period: Ints, periods: int) -> None:
        super().__init__(system, effect, period, periods)
        times = np.empty(len(self.period), np.int64)
        times[self.cell] = system.draw_groups[effect]
        steps = np.diff(times, prepend=times[0]) / effect.milliseconds
        steps[np.diff(self.period, prepend=-1) != 0] = np.inf
        self.kept, self._new = np.exp(-steps), np.sqrt(-np.expm1(-2 * steps))

    def plain_sums(self, values: Values) -> Floats:
        return super().sums(values)

    def carried(self, added: Floats, *, backwards: bool = False) -> Floats:
        """x[i] = kept[i]·x[i-1] + added[i], or its transpose: a bidiagonal system."""
        from scipy.linalg.lapack import dtbtrs

        bands = np.stack([np.ones(len(added)), np.append(-self.kept[1:], 0)])
        is_finite = np.isfinite(added)  # what is not must spoil no other period
        found = dtbtrs(bands, np.where(is_finite, added, 0), "L", "NT"[backwards], "U")[0]
        return np.where(is_finite, found, added)

    def sums(self, values: Values) -> Floats:
        return self._new * self.carried(self.plain_sums(values), backwards=True)


class MatrixCells(Cells):
    """A cell is one column of the matrix's factor, within one period."""

    def __init__(self, system: System, effect: Effect, period: Ints, periods: int) -> None:
        assert effect.matrix is not None
        self.periods, self.size = periods, system.size
        self._factor = effect.matrix.factor[system.draw_groups[effect]]
        present, self._of_record = np.unique(period, return_inverse=True)
        self.period = np.repeat(present, self._factor.shape[1])

    def sums(self, values: Values) -> Floats:
        sums = np.zeros(len(self.period)).reshape(-1, self._factor.shape[1])
        weights = np.broadcast_to(values, self.size)
        for place, weight, row in zip(self._of_record, weights, self._factor, strict=True):
            sums[place] += weight * row
        return sums.ravel()


def cells_by_effect(system: System, period: Ints, periods: int) -> dict[Effect, Cells]:
    def cells(effect: Effect) -> Cells:
        kind = MatrixCells if effect.matrix else DecayingCells if effect.decays else Cells
        return (Cells if system.rows is None else kind)(system, effect, period, periods)

    return {effect: cells(effect) for effect in {variate.effect for variate in system.variates}}
