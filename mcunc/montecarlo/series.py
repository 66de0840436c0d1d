"""Run the Monte Carlo trials of a series, for each record and for totals over periods such as days.

The records are split among parallel tasks. To save memory, each record's draws are discarded as
soon as its statistics are computed and the draws are added to the totals.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values, concatenate, take
from mcunc.gum.derivatives import differentiate
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces
from mcunc.montecarlo.summary import MonteCarlo, quantiles_of_rows

_BLOCK_VALUES, _TASK_VALUES, _MOST_TASKS = 2**17, 2**23, 1024
# Each output's estimates and sensitivity coefficients by record, as `differentiate` returns them.
Linearisations = tuple[tuple[Values, dict[int, Values]], ...]


def linearise(system: System) -> Linearisations:
    """Return the estimates and the sensitivity coefficients of each output of a series."""
    return tuple(differentiate(system, output.node) for output in system.outputs.values())


class RecordReducer(Protocol):
    """Computes the Monte Carlo results of each record of a series from its draws.

    The attribute `systems` lists the models to draw: the full model, and possibly the linearised
    model as a control variate. Pass their draws to `add`. Pass trials in which only the full model
    was drawn to `add_uncontrolled`. Then call `finish` to get the results.
    """

    systems: list[System]

    def add(self, block: Floats, records: slice) -> None: ...
    def add_uncontrolled(self, block: Floats, records: slice) -> None: ...
    def finish(self) -> MonteCarlo | None: ...


class WithQuantiles:
    """Adds the quantiles that the settings ask for to each record's Monte Carlo results."""

    def __init__(
        self,
        reducer: "ReducerFactory",
        system: System,
        linear: Linearisations,
        trials: int,
        settings: Settings,
    ) -> None:
        self._reducer = reducer(system, linear, trials, settings)
        self._probabilities = settings.quantiles
        self.systems = self._reducer.systems
        self._quantiles = np.empty((2, system.size, len(settings.quantiles)))

    def add(self, block: Floats, records: slice) -> None:
        self._quantiles[:, records] = quantiles_of_rows(block[:, 0], self._probabilities)
        self._reducer.add(block, records)

    def add_uncontrolled(self, block: Floats, records: slice) -> None:
        raise AssertionError("quantiles need all the trials together")

    def finish(self) -> MonteCarlo | None:
        mc = self._reducer.finish()
        values, errors = (dict(zip(self._probabilities, x.T, strict=True)) for x in self._quantiles)
        return mc and replace(mc, quantiles=values, quantile_errors=errors)


ReducerFactory = Callable[[System, Linearisations, int, Settings], RecordReducer]


@dataclass(frozen=True, eq=False)
class PeriodSum:
    """One period of a series, such as a day, over whose `records` the outputs are summed.

    `summarise` computes the period's Monte Carlo results from two arrays of the shape (outputs,
    trials): the sums of the model, and those of the linearised model.
    """

    records: range
    summarise: Callable[[Floats, Floats], MonteCarlo]

    def among(self, rows: Ints) -> "PeriodSum":
        """Return a copy of this period whose record indices refer to positions in `rows`.

        This is needed when only some records of a series are drawn. `rows` lists the indices of
        those records, in increasing order.
        """
        start, stop = np.searchsorted(rows, [self.records.start, self.records.stop]).tolist()
        return PeriodSum(range(start, stop), self.summarise)


@dataclass(frozen=True, eq=False)
class SeriesDraw:
    """The settings for one Monte Carlo run of a series of measurements.

    `trials` is the number of trials. In the first `controlled` trials, the linearised model is
    evaluated too, as a control variate that reduces the Monte Carlo noise.
    """

    reducer: ReducerFactory
    trials: int
    controlled: int
    settings: Settings


@dataclass(frozen=True, eq=False)
class _Piece:
    """The part of a series that one parallel task draws.

    It includes the records' weights in the totals, and the periods (such as days) that overlap
    these records.
    """

    system: System
    linear: Linearisations
    records: range
    weights: Floats
    periods: dict[int, PeriodSum]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The Monte Carlo results for a range of records, and for periods such as days.

    A period that extends beyond these records has no result yet. Its partial sums are in
    `unfinished`.
    """

    records: range
    outputs: int
    summaries: list[MonteCarlo | None]  # of the records, in parts
    periods: dict[int, MonteCarlo]
    unfinished: dict[int, tuple[PeriodSum, Floats]]  # each trial's sums so far

    def add(self, number: int, period: PeriodSum, sums: Floats) -> None:
        earlier = self.unfinished.get(number)
        with np.errstate(all="ignore"):
            self.unfinished[number] = period, sums if earlier is None else earlier[1] + sums

    def finish_periods(self, up_to: int, controlled: int) -> None:
        for number, (period, sums) in list(self.unfinished.items()):
            if self.records.start <= period.records.start and period.records.stop <= up_to:
                del self.unfinished[number]
                model, linearised = sums[: self.outputs], sums[self.outputs :, :controlled]
                self.periods[number] = period.summarise(model, linearised)


@dataclass(frozen=True, eq=False)
class _Pass:
    """One pass over the records of a series, for a range of Monte Carlo trials.

    `workspace` draws the `trials`, and the function `reduce` computes statistics from those draws.
    """

    workspace: Workspace
    trials: range
    reduce: Callable[[Floats, slice], None]

    def draw(self, piece: _Piece, records: range) -> Floats:
        """Draw some records, and pass their draws to `self.reduce`.

        Return the weighted sums over those records, with the shape (outputs, trials).
        """
        count = len(self.trials)
        sums = np.zeros((self.workspace.sampler.outputs, count))
        step = max(1, _BLOCK_VALUES // count)
        for first in records[::step]:
            part = slice(first, min(first + step, records.stop))
            values = self.workspace.draw(self.trials.start, count, part)
            if piece.periods:
                reductions.accumulate(values, piece.weights[part], sums)
            self.reduce(values, part)
        return sums


def _draw_piece(how: SeriesDraw, piece: _Piece) -> _Outcome:
    offset = piece.records.start
    reducer = how.reducer(piece.system, piece.linear, how.controlled, how.settings)
    passes = [
        _Pass(Workspace(Sampler(systems, how.settings), how.trials), trials, reduce)
        for systems, trials, reduce in (
            (reducer.systems, range(how.controlled), reducer.add),
            (reducer.systems[:1], range(how.controlled, how.trials), reducer.add_uncontrolled),
        )
        if trials
    ]
    outcome = _Outcome(piece.records, len(piece.system.outputs), [], {}, {})
    beginning: dict[int, list[int]] = {offset: []}
    for number, period in piece.periods.items():
        beginning.setdefault(max(period.records.start, offset), []).append(number)
    cuts = {min(period.records.stop, piece.records.stop) for period in piece.periods.values()}
    current: list[int] = []
    for start, stop in itertools.pairwise(sorted({*beginning, *cuts, piece.records.stop})):
        sums = np.zeros((passes[0].workspace.sampler.outputs, how.trials))
        for each in passes:
            drawn = each.draw(piece, range(start - offset, stop - offset))
            sums[: len(drawn), each.trials.start : each.trials.stop] = drawn
        current = [number for number in current if piece.periods[number].records.stop > start]
        current += beginning.get(start, [])
        for number in current:
            outcome.add(number, piece.periods[number], sums)
        outcome.finish_periods(stop, how.controlled)
    outcome.summaries.append(reducer.finish())
    return outcome


def _merge(how: SeriesDraw, parts: list[_Outcome]) -> _Outcome:
    records = range(parts[0].records.start, parts[-1].records.stop)
    outcome = _Outcome(records, parts[0].outputs, [], {}, {})
    for part in parts:
        outcome.summaries.extend(part.summaries)
        outcome.periods.update(part.periods)
        for number, (period, sums) in part.unfinished.items():
            outcome.add(number, period, sums)
    outcome.finish_periods(records.stop, how.controlled)
    return outcome


def draw_series(
    system: System,
    weights: Floats,
    periods: Sequence[PeriodSum],
    how: SeriesDraw,
    settings: Settings,
    linear: Linearisations = (),
) -> tuple[MonteCarlo | None, list[MonteCarlo]]:
    """Run the trials of a series, and return the results for its records and for each period.

    The first result is None if only the totals over periods are wanted. `weights` has each record's
    weight in the totals, with the shape (outputs, records). `linear` may give the estimates and
    sensitivity coefficients, if they are already known.
    """
    linear, values = linear or linearise(system), system.size * how.trials
    # Tasks come in fours, to keep the workers evenly busy, and each costs some setting up.
    tasks = 1 if values < _TASK_VALUES else min(4 * -(-values // (8 * _TASK_VALUES)), _MOST_TASKS)
    starts, stops = np.reshape([(p.records.start, p.records.stop) for p in periods], (-1, 2)).T
    pieces = []
    for records in even_pieces(system.size, tasks):
        part = slice(records.start, records.stop)
        touched = np.flatnonzero((starts < records.stop) & (stops > records.start)).tolist()
        within = {number: periods[number] for number in touched}
        pieces.append(
            _Piece(system.at(part), take(linear, part), records, weights[:, part].T.copy(), within)
        )
    (outcome,) = compute([Reduction(_draw_piece, how, pieces, _merge)], settings)
    of_records = concatenate(outcome.summaries) if outcome.summaries[0] else None
    return of_records, [outcome.periods[number] for number in range(len(periods))]
