"""The Monte Carlo evaluation of an equation on totals: each trial's sums go through it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.by_record import Key, Summariser, Summation
from mcunc.montecarlo.summary import CoverageQuery, MonteCarlo
from mcunc.montecarlo.sums import Sum, sums_by_trial
from mcunc.propagation.comparison import coverage_query
from mcunc.propagation.series.derived.formulas import Formula
from mcunc.propagation.series.derived.linear import Linearised, PeriodTerms, defined
from mcunc.propagation.series.stages import sample_totals
from mcunc.scenario.settings import Settings
from mcunc.system.angles.turns import whole_turn
from mcunc.system.system import System
from mcunc.tangent.estimate import Tangents
from mcunc.tangent.forms import Form, ruled_out
from mcunc.tangent.law import tangent_law
from mcunc.tangent.model import tangent_system
from mcunc.tangent.sharpening import summarise_draws
from mcunc.tangent.smoothness import is_smooth_about, smooth_records
from mcunc.tangent.sums import tangent_trials


def _tangents(system: System) -> System:
    slopes = [differentiate(system, target.node)[1] for target in system.outputs.values()]
    return tangent_system(system, slopes)


class _SumsAlone:
    """Draws each term and its tangent, and keeps nothing of a record."""

    def __init__(self, system: System, trials: int, settings: Settings) -> None:
        self.systems = [system]
        if not ruled_out(settings):
            self.systems.append(_tangents(system))

    def add(self, block: Floats, part: slice) -> None:
        pass

    add_unpaired = add

    def finish(self) -> Any:
        return np.empty(0)


def _turn(function: System) -> float | None:
    """Of a direction, whose trials are taken within half a turn of its estimate."""
    (target,), ops = function.outputs.values(), {node.op for node in function.graph.nodes}
    return whole_turn(target.unit) if ops & {"atan2", "mod"} else None


@dataclass(frozen=True, eq=False)
class _Summary:
    """Of one period."""

    function: System
    terms: Floats
    divisors: Floats
    gradient: Floats
    rounding: float
    tangents: Tangents | Form
    query: CoverageQuery
    settings: Settings

    def _terms(self, sums: Sequence[Floats] | Floats) -> Floats:
        return np.array(sums[: len(self.terms)]) / self.divisors[:, None]

    @np.errstate(all="ignore")
    def values(self, sums: Sequence[Floats] | Floats) -> Floats:
        (target,), centre = self.function.outputs.values(), self.query.centre
        values = self.function.graph.evaluate(list(self._terms(sums)), [target.node])[target.node]
        if turn := _turn(self.function):
            values = values - turn * np.round((values - centre) / turn)
        return np.where(np.abs(values - centre) < 100 * self.rounding, centre, values)

    @np.errstate(all="ignore")
    def __call__(self, sums: Sequence[Floats] | Floats) -> MonteCarlo | None:
        """From each term's sums by trial, and then those of their tangents."""
        (target,), count = self.function.outputs.values(), len(self.terms)
        draws, tangents = [self.values(sums)], self.tangents
        if isinstance(tangents, Tangents):
            draws.append(
                np.einsum("s,st->t", self.gradient / self.divisors, np.array(sums[count:]))
            )
            is_smooth = is_smooth_about(
                self.function.graph, target.node, self.terms, self._terms(sums)
            )
            tangents = replace(tangents, smooth=tangents.smooth & is_smooth)
        return summarise_draws(draws, tangents, self.query, self.settings)


def _summarisers(terms: PeriodTerms, linear: Linearised, settings: Settings) -> dict[Key, _Summary]:
    formula, form = terms.formula, ruled_out(settings)
    system, period, count = formula.summands, terms.periods.of_record, len(linear.budgets)
    queries = [coverage_query(system, gum, formula.target.limits) for gum in linear.budgets]
    if form is None:
        nodes = (target.node for target in system.outputs.values())
        smooth = np.all([smooth_records(system, node, settings.coverage) for node in nodes], axis=0)
        law = tangent_law(
            system, linear.sensitivities, settings.coverage, period=period, periods=count
        )
        tangents = Tangents.of(queries, law, np.bincount(period, ~smooth, count) == 0)
    return {
        (terms.kind, n): _Summary(
            formula.function,
            terms.values[:, n],
            terms.divisors[:, n],
            linear.gradient[:, n],
            float(linear.rounding[n]),
            form or tangents.at(slice(n, n + 1)),
            queries[n],
            settings.portable,
        )
        for n in np.flatnonzero(defined(linear)).tolist()
    }


def sample_formula(
    formula: Formula,
    terms: Mapping[str, PeriodTerms],
    linear: Mapping[str, Linearised],
    trials: int,
    settings: Settings,
) -> dict[Key, MonteCarlo | None]:
    """`terms` and `linear` are by kind of period."""
    summarisers: dict[Key, Summariser] = {}
    for kind, own in terms.items():
        summarisers |= _summarisers(own, linear[kind], settings)
    ends = {kind: own.periods.ends for kind, own in terms.items()}
    sums = Summation(np.ones(formula.summands.size), ends, summarisers)
    budgets = {kind: own.budgets for kind, own in linear.items()}
    return sample_totals(formula.summands, sums, budgets, _SumsAlone, trials, settings)


def sample_whole(
    terms: PeriodTerms, linear: Linearised, trials: int, settings: Settings
) -> tuple[MonteCarlo | None, Floats]:
    """Over all the records as one period, with the value in each trial."""
    system, summary = terms.formula.summands, _summarisers(terms, linear, settings)["all", 0]
    ones, paired = np.ones(system.size), tangent_trials(trials, settings)
    (sums,) = sums_by_trial([Sum(system, ones)], trials, settings)
    (tangents,) = sums_by_trial([Sum(_tangents(system), ones)], paired, settings)
    return summary([*sums, *tangents]), summary.values(sums)
