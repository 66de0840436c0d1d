"""What a series' study varies: an output's total over all records, or an equation on those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.gum.budget import Gum
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.montecarlo.sums import Sum, sums_by_trial
from mcunc.propagation.failures import failure_warnings, is_tolerated
from mcunc.propagation.series.columns import assemble_series
from mcunc.propagation.series.derived.formulas import Formula, resolve_formulas
from mcunc.propagation.series.derived.linear import PeriodTerms
from mcunc.propagation.series.derived.sampling import sample_whole
from mcunc.propagation.series.totals import linear_totals, summation, total_unit
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.sums import tangent_sum, tangent_trials

Evaluated = tuple[Gum, MonteCarlo, Floats]  # with the value in each trial


@dataclass(frozen=True, eq=False)
class OfTotal:
    name: str
    unit: str
    system: System
    records: Records

    def linear(self, settings: Settings) -> Gum:
        return linear_totals(self.system, self.records, ["all"], settings).budgets["all"][0]

    def evaluate(
        self, systems: Sequence[System], trials: int, settings: Settings, warnings: list[str]
    ) -> Iterator[Evaluated]:
        weights = linear_totals(self.system, self.records, ["all"], settings).weights
        if not weights.any():
            raise InputError(f"{self.name} has no valid record to sum")
        kept = slice(None) if weights.all() else weights != 0
        sums = sums_by_trial([Sum(s.at(kept), weights[kept]) for s in systems], trials, settings)
        for system, (values,) in zip(systems, sums, strict=True):
            linear = linear_totals(system, self.records, ["all"], settings)
            slopes = {leaf: own[None, kept] for leaf, own in linear.sensitivities.items()}
            (tangents,) = sums_by_trial(
                [tangent_sum(system.at(kept), slopes, 1)],
                tangent_trials(trials, settings),
                settings,
            )
            mc = summation(system, linear, settings).summarisers["all", 0]((values, tangents[0]))
            if mc is None:
                raise InputError(f"the total of {self.name} is undefined in nearly every trial")
            warnings += failure_warnings(system.at(0), self.name, mc.failed, trials, settings)
            yield linear.budgets["all"][0], mc, values


@dataclass(frozen=True, eq=False)
class OfFormula(OfTotal):
    formula: Formula

    def linear(self, settings: Settings) -> Gum:
        terms = PeriodTerms(self.formula, self.records, "all")
        return terms.linearise(self.formula.target.node, settings).budgets[0]

    def evaluate(
        self, systems: Sequence[System], trials: int, settings: Settings, warnings: list[str]
    ) -> Iterator[Evaluated]:
        for system in systems:
            terms = PeriodTerms(replace(self.formula, summands=system), self.records, "all")
            linear = terms.linearise(self.formula.target.node, settings)
            if not np.isfinite(linear.budgets[0].value):
                raise InputError(f"{self.name} is undefined over all the records")
            mc, values = sample_whole(terms, linear, trials, settings)
            if mc is None or not is_tolerated(mc.failed, trials, settings):
                raise InputError(f"{self.name} is undefined in too many trials; see mcunc run")
            warnings += [f"{self.name} is undefined in some trials."] * bool(mc.failed)
            yield linear.budgets[0], mc, values


def totals_of(scenario: Scenario, records: Records, warnings: list[str]) -> list[OfTotal]:
    totals = [
        OfTotal(name, total_unit(target.unit, records)[0], system, records)
        for system in assemble_series(scenario)
        for name, target in system.outputs.items()
    ]
    on_totals = resolve_formulas(scenario, [total.name for total in totals])
    warnings += on_totals.warnings
    derived = (OfFormula(f.name, f.target.unit, f.summands, records, f) for f in on_totals.formulas)
    return [*totals, *derived]
