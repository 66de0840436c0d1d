"""Draw a series for a given number of trials: summarise each record, and sum each period.

The records are split among tasks, and each record is reduced as soon as it is drawn, so the array
of records by trials never exists. A period that spans several tasks is summed when they merge.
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
    """Summarises the records of one task from their draws, which are by record, output and trial.

    `systems` are what must be drawn: the model and, with the control variate, the linearised model.
    `add` takes the trials that went through all of them. `add_uncontrolled` then takes any trials
    that went through the model alone.
    """

    systems: list[System]

    def add(self, block: Floats, records: slice) -> None: ...
    def add_uncontrolled(self, block: Floats, records: slice) -> None: ...
    def finish(self) -> MonteCarlo | None: ...


class WithQuantiles:
    """Wraps a RecordReducer, and adds the quantiles that the settings ask for to each record's
    summary.
    """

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
    """The records of one period, whose outputs are summed in each trial.

    `summarise` turns the sums into the period's summary. It takes the model's sums and the
    linearised model's sums, each by output and trial.
    """

    records: range
    summarise: Callable[[Floats, Floats], MonteCarlo]

    def among(self, rows: Ints) -> "PeriodSum":
        """Return this period with its records renumbered, for a series that holds only the records
        `rows`.
        """
        start, stop = np.searchsorted(rows, [self.records.start, self.records.stop]).tolist()
        return PeriodSum(range(start, stop), self.summarise)


@dataclass(frozen=True, eq=False)
class SeriesDraw:
    """How to draw a series. The first `controlled` trials go through the linearised model too."""

    reducer: ReducerFactory
    trials: int
    controlled: int
    settings: Settings


@dataclass(frozen=True, eq=False)
class _Piece:
    """The records that one task draws, with their weights and the periods that they belong to."""

    system: System
    linear: Linearisations
    records: range
    weights: Floats
    periods: dict[int, PeriodSum]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The results of one or more tasks: their records' summaries, and their periods' sums or
    summaries.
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
    """A range of a task's trials, with the workspace that draws them and the function that takes
    them.
    """

    workspace: Workspace
    trials: range
    reduce: Callable[[Floats, slice], None]

    def draw(self, piece: _Piece, records: range) -> Floats:
        """Draw some records, and return their weighted sums by output and trial."""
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
    """Draw a series. Return the records' summaries (or None if none are wanted), and each period's.

    `weights` is by output and record. A record of weight zero is left out of the sums. `linear` is
    `linearise(system)`, if the caller has computed that already.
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
