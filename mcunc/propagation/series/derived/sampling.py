"""The Monte Carlo evaluation of an equation on totals: each trial's sums go through it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.by_record import Key, Summariser, Summation
from mcunc.montecarlo.summary import CoverageQuery, MonteCarlo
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


class _SumsAlone:
    """Draws each term and its tangent, and keeps nothing of a record."""

    def __init__(self, system: System, trials: int, settings: Settings) -> None:
        self.systems = [system]
        if not ruled_out(settings):
            slopes = [differentiate(system, target.node)[1] for target in system.outputs.values()]
            self.systems.append(tangent_system(system, slopes))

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

    @np.errstate(all="ignore")
    def __call__(self, sums: Sequence[Floats] | Floats) -> MonteCarlo | None:
        (target,), graph, count = (
            self.function.outputs.values(),
            self.function.graph,
            len(self.terms),
        )
        terms = np.array(sums[:count]) / self.divisors[:, None]
        values = graph.evaluate(list(terms), [target.node])[target.node]
        if turn := _turn(self.function):
            values = values - turn * np.round((values - self.query.centre) / turn)
        is_rounding = np.abs(values - self.query.centre) < 100 * self.rounding
        draws, tangents = [np.where(is_rounding, self.query.centre, values)], self.tangents
        if isinstance(tangents, Tangents):
            draws.append(
                np.einsum("s,st->t", self.gradient / self.divisors, np.array(sums[count:]))
            )
            is_smooth = is_smooth_about(graph, target.node, self.terms, terms)
            tangents = replace(tangents, smooth=tangents.smooth & is_smooth)
        return summarise_draws(draws, tangents, self.query, self.settings)


def _summarisers(
    terms: PeriodTerms, linear: Linearised, settings: Settings
) -> dict[Key, Summariser]:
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
