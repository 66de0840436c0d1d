"""The linear evaluation of an equation on totals: the chain rule, through each term's sum."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.gum.budget import Gum, Sensitivities, budgets
from mcunc.gum.derivatives import differentiate
from mcunc.propagation.series.derived.formulas import Formula, divisors
from mcunc.propagation.series.totals import Periods, find_periods
from mcunc.scenario.records import Records
from mcunc.scenario.settings import Settings

_CANCELLED = 1e-11  # of the terms' own size: what rounding leaves of errors that cancel


@dataclass(frozen=True, eq=False)
class Linearised:
    """A function of the terms, in each period of one kind."""

    budgets: list[Gum]
    gradient: Floats  # by term and period
    sensitivities: Sensitivities  # of its period's value, to each record's leaves
    rounding: Floats  # where every error cancels, what rounding may leave; else zero


class PeriodTerms:
    """An equation's terms in each period of one kind."""

    def __init__(self, formula: Formula, records: Records, kind: str) -> None:
        system, graph = formula.summands, formula.summands.graph.copy()
        nodes = [target.node for target in system.outputs.values()]
        together = reduce(lambda a, b: graph.apply("add", a, b), nodes)
        self.formula, self.kind = formula, kind
        self.periods: Periods = find_periods(system.with_outputs([together], graph), records, kind)
        values, self.slopes = zip(*(differentiate(system, node) for node in nodes), strict=True)
        self.divisors = divisors(formula, self._sums(records.weights[system.rows]))
        self.values = np.array([self._sums(own) for own in values]) / self.divisors

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.periods.of_record, values, len(self.periods.starts)).astype(float)

    def _chained(self, gradient: Floats) -> Sensitivities:
        found: dict[int, Floats] = {}
        for slopes, by_sum in zip(self.slopes, gradient / self.divisors, strict=True):
            outer = by_sum[self.periods.of_record]
            for leaf, slope in slopes.items():
                if self.formula.summands.leaves[leaf].name:  # the others are the weights
                    found[leaf] = found.get(leaf, 0.0) + np.where(outer != 0, outer * slope, 0)
        return found

    @np.errstate(all="ignore")
    def linearise(self, node: int, settings: Settings) -> Linearised:
        value, by_term = differentiate(self.formula.function, node, list(self.values))
        value = np.where(self.periods.valid > 0, value, np.nan)
        slopes = [by_term.get(n, 0.0) for n in range(len(self.values))]
        gradient = np.array([np.where(np.isfinite(value), slope, 0.0) for slope in slopes])

        def with_gradient(own: Floats, rounding: Floats) -> Linearised:
            chained, period = self._chained(own), self.periods.of_record
            found = budgets(self.formula.summands, value.tolist(), chained, settings, period=period)
            return Linearised(found, own, chained, rounding)

        found = with_gradient(gradient, np.zeros(len(value)))
        rounding = _CANCELLED * np.abs(gradient * self.values).sum(axis=0)
        cancels = np.array([gum.u for gum in found.budgets]) < np.nan_to_num(rounding, posinf=0)
        if not cancels.any():
            return found
        return with_gradient(np.where(cancels, 0.0, gradient), np.where(cancels, rounding, 0))


def defined(linear: Linearised) -> Flags:
    return np.array([math.isfinite(gum.value) for gum in linear.budgets])
