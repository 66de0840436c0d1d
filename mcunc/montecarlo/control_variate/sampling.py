"""Draw the linearised model beside the model, for single measurements and for records.

Every trial goes through the model. Of many trials the linearised model takes only a share, since
that already gives less error than order statistics of them all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Flags, Floats, put, take
from mcunc.gum.budget import uncertainty_by_record
from mcunc.gum.derivatives import differentiate, linearised_system
from mcunc.model.equations.callables import VectorisedModel
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.curve import count_beyond
from mcunc.montecarlo.control_variate.distribution import (
    lacks_table,
    linearised_distribution,
    smooth_records,
)
from mcunc.montecarlo.control_variate.estimator import (
    DISAGREEMENT,
    ControlledEstimator,
    ControlVariate,
    best_of,
    controlled_summary,
    ruled_out,
    summarise_draws,
    without_control,
)
from mcunc.montecarlo.control_variate.inversion import DENSITY
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.measurements import MeasurementSampler, Run
from mcunc.montecarlo.scheduling import Reduction, compute, portion
from mcunc.montecarlo.series import Linearisations
from mcunc.montecarlo.summary import Method, MonteCarlo, Query, RecordSummariser

_MOST_HELD = 2**21  # trials of a single measurement, whose draws of Y and L are held whole
_ALL_CONTROLLED = 2**17  # trials, up to which a run of a single measurement is short
_LEAST_BEYOND = 25  # controlled trials that are expected beyond an endpoint of a record


def _share_of(trials: int, divisor: int, all_up_to: int) -> int:
    return min(trials, max(all_up_to, -(-trials // divisor)))


def controlled_trials_of_measurement(trials: int) -> int:
    return trials if trials <= _ALL_CONTROLLED else min(_share_of(trials, 64, 2**16), _MOST_HELD)


def controlled_trials_of_sums(trials: int, settings: Settings) -> int:
    return 0 if ruled_out(settings) else _share_of(trials, 8, 2**14)


def controlled_trials_of_records(system: System, trials: int, settings: Settings) -> int:
    """Return an eighth of many trials, if a curve can be expected to fit every record."""
    (target,), share = system.outputs.values(), trials // 8
    if ruled_out(settings) or target.limits or share * (1 - settings.coverage) / 2 < _LEAST_BEYOND:
        return trials
    shapes = {variate.distribution for variate in system.variates}
    is_tame = not any(lacks_table(shape) or math.isinf(shape.cumulants[2]) for shape in shapes)
    is_smooth = is_tame and smooth_records(system, target.node, settings.coverage).all()
    return share if is_smooth else trials


def _calls_function(system: System, node: int) -> bool:
    """Return whether a node needs a function that is not traced. Only draws can test that one."""
    steps = (system.graph.nodes[number] for number in system.graph.ancestry([node]))
    return any(isinstance(step.payload, VectorisedModel) for step in steps)


@dataclass(frozen=True, eq=False)
class _Pair:
    """One output of a single measurement, and its linearised model."""

    sampler: Sampler
    control: ControlVariate
    settings: Settings


def _pair(system: System, node: int, query: Query, settings: Settings) -> _Pair | Method:
    """Return the output with its linearised model, or why that cannot serve."""
    sensitivities = differentiate(system, node)[1]
    law = linearised_distribution(system, sensitivities, settings.coverage)
    if law.form[0] != Method.CURVE:
        return Method(law.form[0])
    systems = [system.with_outputs([node]), linearised_system(system, [sensitivities])]
    is_smooth = smooth_records(system, node, settings.coverage)
    return _Pair(
        Sampler(systems, settings),
        ControlVariate(query, law, is_smooth, _calls_function(system, node)),
        settings.portable,
    )


def _draw_pair(pair: _Pair, counts: tuple[int, int]) -> MonteCarlo:
    """Draw Y and L in the first of some trials, and return a summary of Y.

    `counts` is the number of those first trials, and the number of all. The summary of a short run
    is complete. That of a long run holds only the numbers that the control variate gives.
    """
    controlled, trials = counts
    (draws,) = Workspace(pair.sampler, trials).draw(0, controlled)
    if trials > _ALL_CONTROLLED:
        return controlled_summary(draws, pair.control, trials)
    return summarise_draws(draws[0], draws[1], pair.control, pair.control.query, pair.settings)


def _only(_: _Pair, parts: list[MonteCarlo]) -> MonteCarlo:
    return parts[0]


class ControlledSampler:
    """Samples single measurements as MeasurementSampler does, and applies the control variate."""

    def __init__(
        self,
        systems: Sequence[System],
        queries: Sequence[Query],
        settings: Settings,
        *,
        wants_batches: bool = False,
    ) -> None:
        self._systems, self._queries = systems, queries
        self._settings, self._wants_batches = settings, wants_batches
        outputs = [(s, target.node) for s in systems for target in s.outputs.values()]
        self._pairs = [
            ruled_out(settings) or _pair(system, node, query, settings)
            for (system, node), query in zip(outputs, queries, strict=True)
        ]
        self._controlled: dict[int, MonteCarlo] = {}

    def _control(self, chosen: Sequence[int], controlled: int, trials: int) -> None:
        work = [
            Reduction(_draw_pair, self._pairs[n], [(controlled, trials)], _only) for n in chosen
        ]
        with portion(self._settings, controlled / (controlled + trials)):
            summaries = compute(work, self._settings) if work else ()
        self._controlled |= zip(chosen, summaries, strict=True)

    @cached_property
    def _plain(self) -> MeasurementSampler:
        return MeasurementSampler(
            self._systems, self._queries, self._settings, wants_batches=self._wants_batches
        )

    def _combined(self) -> Run:
        """Return the last run, with each number that the control variate improves."""
        outputs = []
        for n, (plain, pair) in enumerate(zip(self._run.outputs, self._pairs, strict=True)):
            if isinstance(pair, Method):
                outputs.append(without_control(plain, pair))
            elif self._run.trials <= _ALL_CONTROLLED:
                outputs.append(self._controlled[n])
            else:
                outputs.append(best_of(plain, self._controlled[n]))
        return replace(self._run, outputs=outputs)

    def run(self, trials: int) -> Run:
        """Draw the first so many trials, and summarise each output."""
        paired = [n for n, pair in enumerate(self._pairs) if isinstance(pair, _Pair)]
        self._control(paired, controlled_trials_of_measurement(trials), trials)
        wants_covariance = len(self._systems) == 1 and len(self._pairs) > 1
        is_complete = trials <= _ALL_CONTROLLED and len(paired) == len(self._pairs)
        if is_complete and not (self._wants_batches or wants_covariance):
            self._run = Run([self._controlled[n] for n in paired], trials)
            return self._run
        fitted = sum(mc.estimator.worst == Method.CURVE for mc in self._controlled.values())
        is_exact = self._wants_batches or fitted < len(self._pairs)
        self._run = self._plain.run(trials, exact=is_exact)
        return self._combined()

    def control_more_trials(self, is_wanted: Flags) -> Run | None:
        """Return the last run with more of its trials controlled, or None if that cannot help."""
        if self._run.trials <= _ALL_CONTROLLED:
            return None
        most = min(self._run.trials, _MOST_HELD)
        chosen = [
            n
            for n, mc in self._controlled.items()
            if is_wanted[n]
            and mc.trials < most
            and mc.estimator.is_improvable
            and not self._run.outputs[n].failed
            and mc.estimator.worst <= Method.TOO_FEW_TRIALS
            and min(mc.estimator.methods) != Method.NO_GAIN
        ]
        self._control(chosen, most, self._run.trials)
        return self._combined() if chosen else None


class RecordEstimator:
    """Summarises one task's records: with the control variate where it passes its tests."""

    def __init__(
        self, system: System, linear: Linearisations, trials: int, settings: Settings
    ) -> None:
        (target,), ((value, sensitivities),) = system.outputs.values(), linear
        gum = uncertainty_by_record(system, value, sensitivities, replace(settings, k=None))
        query = Query.of(system, sensitivities, gum, target.limits)
        self.systems, self._ruled_out = [system], ruled_out(settings)
        self._plain = RecordSummariser(query, system.size, trials, settings)
        self._uncontrolled, self._beyond = 0, np.empty((system.size, 3))
        if self._ruled_out is None:
            self.systems.append(linearised_system(system, [sensitivities]))
            law = linearised_distribution(system, sensitivities, settings.coverage)
            is_smooth = smooth_records(system, target.node, settings.coverage)
            control = ControlVariate(query, law, is_smooth, tests_draws=True)
            self._controlled = ControlledEstimator(control, trials)

    def add(self, block: Floats, records: slice) -> None:
        if self._ruled_out is not None:
            self._plain.add(block[:, 0], records)
        elif len(rows := self._controlled.add(block, records)):
            self._plain.add(block[rows, 0], records.start + rows)

    def add_uncontrolled(self, block: Floats, records: slice) -> None:
        self._uncontrolled = block.shape[2]
        count_beyond(block, self._controlled.endpoints[records], self._beyond[records])

    @np.errstate(all="ignore")
    def _test_on_uncontrolled(self, mc: MonteCarlo) -> None:
        """Mark the records that are less sure than order statistics of all the trials would be.

        Mark those too whose endpoints the further trials contradict. Both are drawn again.
        """
        further, tail = self._uncontrolled, self._controlled.tail
        trials = self._controlled.trials + further
        plain_error = math.sqrt(tail * (1 - tail) / trials)  # of the probability beyond an endpoint
        densities = self._controlled.exact[:, :, DENSITY].T
        is_sure = (
            mc.estimator.controls_moments
            & np.all(densities * (mc.error.low, mc.error.high) < plain_error, axis=0)
            & (mc.error.mean < mc.u / math.sqrt(trials))
            & (mc.error.u < mc.u * np.sqrt((mc.excess_kurtosis + 2) / (4 * trials)))
            & (mc.probability_errors["linear"] < math.sqrt(2) * plain_error)
        )
        excess = np.abs(self._beyond[:, :2] - further * tail).max(axis=1)
        disagrees = excess > DISAGREEMENT * math.sqrt(further * tail * (1 - tail))
        for methods in mc.estimator.methods:
            methods[~is_sure] = Method.NO_GAIN
            methods[disagrees | (self._beyond[:, 2] > 0)] = Method.DRAWS_DISAGREE
        mc.trials[:] = trials

    def finish(self) -> MonteCarlo:
        if self._ruled_out is not None:
            return self._plain.finish(slice(None), self._ruled_out)
        mc = self._controlled.finish()
        if len(rows := np.flatnonzero(mc.estimator.worst >= Method.PLAIN)):
            controlled, plain = take(mc, rows), self._plain.finish(rows)
            for n, name in enumerate(("low", "high")):  # one endpoint may still be controlled
                method = plain.estimator.methods[n][:] = controlled.estimator.methods[n]
                kept = method < Method.PLAIN
                plain.symmetric[n][kept] = controlled.symmetric[n][kept]
                getattr(plain.error, name)[kept] = getattr(controlled.error, name)[kept]
            put(mc, rows, plain)
        if self._uncontrolled:
            self._test_on_uncontrolled(mc)
        return mc


class SumsAlone:
    """Draws a series and its linearised model for their sums, and keeps nothing of a record."""

    def __init__(
        self, system: System, linear: Linearisations, trials: int, settings: Settings
    ) -> None:
        self.systems = [system]
        if not ruled_out(settings):
            self.systems.append(linearised_system(system, [slopes for _, slopes in linear]))

    def add(self, block: Floats, records: slice) -> None:
        pass

    add_uncontrolled = add

    def finish(self) -> None:
        return None
