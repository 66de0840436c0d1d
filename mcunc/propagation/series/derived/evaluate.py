"""An equation on totals: both evaluations and the verdict for each period."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mcunc.base.errors import InputError, counted, listed, quoted
from mcunc.base.rounding import percent
from mcunc.gum.budget import Gum
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import compare, unsettled_warning
from mcunc.propagation.failures import is_tolerated
from mcunc.propagation.series.derived.formulas import Formula
from mcunc.propagation.series.derived.linear import Linearised, PeriodTerms, defined
from mcunc.propagation.series.derived.sampling import sample_formula
from mcunc.propagation.series.output import DerivedOutput, DerivedValue
from mcunc.propagation.series.totals import gap_warnings
from mcunc.scenario.records import Records
from mcunc.scenario.settings import Settings
from mcunc.validation.diagnosis import Curvature, causes, curvature
from mcunc.validation.tails import settled_if_light

_NOTABLE = 0.4  # of the shift of the interval


class _Causes:
    """Why the linear interval of a period fails."""

    def __init__(self, terms: PeriodTerms, settings: Settings) -> None:
        self.terms, self.formula, self.settings = terms, terms.formula, settings

    def _terms_of(self, node: int) -> list[str]:
        function = self.formula.function
        names = (function.leaves[leaf].name for leaf in function.graph.leaves_of(node))
        return [name for name in names if not self.formula.terms[name].is_exact]

    @cached_property
    def _divisors(self) -> dict[str, list[Gum]]:
        nodes = (args[1] for op, args, _ in self.formula.function.graph.nodes if op == "div")
        return {
            listed(self._terms_of(node)): self.terms.linearise(node, self.settings).budgets
            for node in nodes
            if self._terms_of(node)
        }

    @cached_property
    def _of_records(self) -> Curvature:
        """That of the most bent term, in the record that adds most to it."""
        system, found = self.formula.summands, []
        for name, target in system.outputs.items():
            heaviest = int(np.argmax(np.abs(differentiate(system, target.node)[0])))
            found.append(curvature(system.at(heaviest), name, self.settings))
        return max(found, key=lambda own: np.abs(own.shifts).max() / (own.spread or np.inf))

    def __call__(self, n: int, gum: Gum, mc: MonteCarlo) -> str:
        formula, system = self.formula, self.formula.summands
        shift = abs(np.subtract(mc.symmetric, gum.coverage_interval).mean())
        # Dividing by something with the relative u of r moves both ends by up to k²·r·u.
        moves = {
            name: gum.k**2 * gum.u * own[n].u / (abs(own[n].value) or np.inf)
            for name, own in self._divisors.items()
        }
        notable = [name for name, move in moves.items() if move >= _NOTABLE * shift]
        divisor = max(notable, key=moves.__getitem__, default="")
        inputs, still = self._terms_of(formula.target.node), np.zeros(2)
        found = Curvature(still, inputs, inputs * (gum.u == 0), divisor, False, still, 0.0)
        if formula.function.graph.is_linear(formula.target.node):
            found = self._of_records
        records = slice(*self.terms.periods.ends[n : n + 2])
        return causes(system, formula.name, gum, mc, found, self.settings, records)


def _starts(terms: PeriodTerms, numbers: list[int]) -> str:
    if terms.kind == "all":
        return "over all the records"
    starts = listed((str(terms.periods.starts[n])[:16] for n in numbers), most=3)
    return f"in {counted(len(numbers), terms.kind)} ({starts})"


def _values(
    terms: PeriodTerms, linear: Linearised, sampled: dict[int, MonteCarlo], settings: Settings
) -> Iterator[DerivedValue]:
    target, periods, why = terms.formula.target, terms.periods, _Causes(terms, settings)
    for n, mc in sampled.items():
        gum = linear.budgets[n]
        if not is_tolerated(mc.failed, mc.trials, settings):
            raise InputError(
                f"totals: equation {quoted(terms.formula.text)} is undefined in "
                f"{percent(mc.failed / mc.trials)} of the trials {_starts(terms, [n])}; take "
                'longer periods, or set [run] invalid = "drop" to use the other trials alone'
            )
        cell = compare(target.unit, gum, mc, settings, partial(why, n, gum, mc), target.limits)
        yield DerivedValue(**vars(cell), **periods.extent(n))


def evaluate_formula(
    formula: Formula, records: Records, kinds: Sequence[str], trials: int, settings: Settings
) -> tuple[DerivedOutput, list[str]]:
    name, terms = formula.name, {kind: PeriodTerms(formula, records, kind) for kind in kinds}
    linear = {kind: own.linearise(formula.target.node, settings) for kind, own in terms.items()}
    if not any(defined(own).any() for own in linear.values()):
        raise InputError(f"totals: equation {quoted(formula.text)} is undefined in every period")
    sampled, totals = sample_formula(formula, terms, linear, trials, settings), {}
    warnings = gap_warnings(name, {kind: own.periods for kind, own in terms.items()})
    for kind, own in terms.items():
        summed = np.flatnonzero(own.periods.valid).tolist()
        found = {n: mc for n in summed if (mc := sampled.get((kind, n)))}
        if formula.function.graph.is_linear(formula.target.node):
            found = {n: settled_if_light(mc, formula.summands) for n, mc in found.items()}
        totals[kind] = list(_values(own, linear[kind], found, settings))
        if lost := [n for n in summed if n not in found]:
            warnings.append(f"{name} is undefined {_starts(own, lost)}, and has no value there.")
        if failing := [n for n, mc in found.items() if mc.failed]:
            where = _starts(own, failing)
            warnings.append(f"{name} is undefined in some trials {where}, which are left out.")
        if unsettled := [n for n, mc in found.items() if not mc.settled]:
            warnings.append(unsettled_warning(f"{name} {_starts(own, unsettled)}"))
    system = replace(formula.summands, outputs={})
    return DerivedOutput(formula.target.unit, totals, formula.text, system, records), warnings
