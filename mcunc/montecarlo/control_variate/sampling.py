"""Draw the model and its control variate, the linearised model, in the same trials.

A trial is called "controlled" if the linearised model is evaluated in it too. To save time, only
the first trials of a long run are controlled.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
    without_control,
)
from mcunc.montecarlo.control_variate.inversion import DENSITY
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.measurements import MeasurementSampler, Run
from mcunc.montecarlo.scheduling import Reduction, compute, portion
from mcunc.montecarlo.series import Linearisations
from mcunc.montecarlo.summary import Method, MonteCarlo, Query, RecordSummariser, summarise_values

_MOST_HELD = 2**21  # trials of a single measurement, whose draws of Y and L are held whole
_SHORT_RUN = 2**17  # trials, up to which all draws of a single measurement are held and controlled
_LEAST_BEYOND = 25  # controlled trials that are expected beyond an endpoint of a record


def _share_of(trials: int, divisor: int, all_up_to: int) -> int:
    return min(trials, max(all_up_to, -(-trials // divisor)))


def controlled_trials_of_sums(trials: int, settings: Settings) -> int:
    return 0 if ruled_out(settings) else _share_of(trials, 8, 2**14)


def controlled_trials_of_records(system: System, trials: int, settings: Settings) -> int:
    """Return the number of trials in which the linearised model should be
    evaluated as a control variate.

    To save time, that is only an eighth of `trials` if the run is long and the model is smooth in
    every record of the series. Otherwise it is all the trials.
    """
    (target,), share = system.outputs.values(), trials // 8
    if ruled_out(settings) or target.limits or share * (1 - settings.coverage) / 2 < _LEAST_BEYOND:
        return trials
    shapes = {variate.distribution for variate in system.variates}
    is_tame = not any(lacks_table(shape) or math.isinf(shape.cumulants[2]) for shape in shapes)
    is_smooth = is_tame and smooth_records(system, target.node, settings.coverage).all()
    return share if is_smooth else trials


def _calls_function(system: System, node: int) -> bool:
    """Return whether the model computes a quantity by calling a Python function of the user.

    mcunc cannot see the formula inside such a function. `node` is the number that identifies the
    quantity in the model `system`.
    """
    steps = (system.graph.nodes[number] for number in system.graph.ancestry([node]))
    return any(isinstance(step.payload, VectorisedModel) for step in steps)


@dataclass(frozen=True, eq=False)
class _Output:
    """One output quantity of a single measurement, prepared for Monte Carlo sampling.

    `systems` holds the model and the linearised model, which is the control variate. If no control
    variate can be used, `systems` holds only the model, and `control` gives the reason.
    """

    systems: list[System]
    control: ControlVariate | Method
    settings: Settings

    @classmethod
    def of(cls, system: System, node: int, query: Query, settings: Settings) -> "_Output":
        model = system.with_outputs([node])
        if reason := ruled_out(settings):
            return cls([model], reason, settings)
        sensitivities = differentiate(system, node)[1]
        law = linearised_distribution(system, sensitivities, settings.coverage)
        if law.form[0] != Method.CURVE:
            return cls([model], Method(law.form[0]), settings)
        is_smooth = smooth_records(system, node, settings.coverage)
        control = ControlVariate(query, law, is_smooth, _calls_function(system, node))
        return cls([model, linearised_system(system, [sensitivities])], control, settings)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.systems, self.settings)

    def draw(self, counts: tuple[int, int]) -> tuple[MonteCarlo, MonteCarlo | None]:
        """Draw Monte Carlo trials of this output, and compute results with the control variate.

        `counts` is (trials to draw now, trials in the whole run). Return (the results from the
        control variate, the final results). The final results are None if the caller must still
        compute order statistics.
        """
        # A short run is complete here, provided that the control variate gives both endpoints.
        assert isinstance(self.control, ControlVariate)
        (draws,) = Workspace(self._sampler, counts[1]).draw(0, counts[0])
        controlled = controlled_summary(draws, self.control, counts[1])
        if counts[1] > _SHORT_RUN or controlled.estimator.worst >= Method.PLAIN:
            return controlled, None
        plain = summarise_values(draws[0], self.control.query, self.settings)
        return controlled, best_of(plain, controlled)


def _only(_: _Output, parts: list[Any]) -> Any:
    return parts[0]


class ControlledSampler:
    """Runs the Monte Carlo trials of single measurements, with a control variate to reduce noise.

    The control variate is the linearised model. In a long run it is evaluated only in the first
    trials, and the model's draws are counted in histograms instead of being stored.
    """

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
        nodes = [(system, target.node) for system in systems for target in system.outputs.values()]
        self._outputs = [
            _Output.of(system, node, query, settings.portable)
            for (system, node), query in zip(nodes, queries, strict=True)
        ]
        self._controlled: dict[int, MonteCarlo] = {}  # by the number of the output
        self._complete: dict[int, MonteCarlo | None] = {}

    @cached_property
    def _counter(self) -> MeasurementSampler:
        return MeasurementSampler(
            self._systems, self._queries, self._settings, wants_batches=self._wants_batches
        )

    def run(self, trials: int) -> Run:
        """Draw `trials` trials, and return each output's mean, u and coverage intervals."""
        usable = [n for n, out in enumerate(self._outputs) if not isinstance(out.control, Method)]
        share = min(_share_of(trials, 64, 2**16), _MOST_HELD)
        self._control(usable, trials if trials <= _SHORT_RUN else share, trials)
        # The batches, and the covariance of several outputs, need all outputs drawn together.
        is_joint = self._wants_batches or (len(self._systems) == 1 and len(self._outputs) > 1)
        complete = [mc for mc in self._complete.values() if mc]
        if len(complete) == len(self._outputs) and not is_joint:
            self._run = Run(complete, trials)
            return self._run
        fitted = sum(mc.estimator.worst == Method.CURVE for mc in self._controlled.values())
        is_exact = self._wants_batches or fitted < len(self._outputs)
        self._run = self._counter.run(trials, exact=is_exact)
        return self._combined()

    def _control(self, chosen: Sequence[int], controlled: int, trials: int) -> None:
        """Improve the results of the `chosen` outputs by using the linearised
        model as a control variate.

        The linearised model is evaluated in the first `controlled` trials of a run of `trials`
        trials.
        """
        counts = controlled, trials
        work = [Reduction(_Output.draw, self._outputs[n], [counts], _only) for n in chosen]
        with portion(self._settings, controlled / (controlled + trials)):
            summaries = compute(work, self._settings) if work else ()
        for n, summary in zip(chosen, summaries, strict=True):
            self._controlled[n], self._complete[n] = summary

    def _combined(self) -> Run:
        """Return the results of the latest Monte Carlo run.

        Where the linearised model, as a control variate, gave a more precise value, that value is
        used.
        """
        summaries = [
            without_control(plain, output.control)
            if isinstance(output.control, Method)
            else self._complete[n] or best_of(plain, self._controlled[n])
            for n, (plain, output) in enumerate(zip(self._run.outputs, self._outputs, strict=True))
        ]
        return replace(self._run, outputs=summaries)

    def control_more_trials(self, is_wanted: Flags) -> Run | None:
        """Evaluate the control variate in more of the latest run's trials, to reduce the noise.

        `is_wanted` says for which outputs. Return the new results, or None if none can be improved.
        """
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
    """Computes the mean, u and coverage interval of each record of a series from its draws.

    The linearised model serves as a control variate in the records where that is reliable. The
    other records use order statistics (JCGM 101 7.7).
    """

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
        """Check each record's control variate results against the later trials of the run.

        To save time, the control variate was evaluated only in the first trials. A record that
        fails the check gets a code for the reason in `mc.estimator.methods`.
        """
        # A record fails if ordinary Monte Carlo on all the trials would be more precise, or if the
        # later trials contradict its coverage interval.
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
    """A placeholder for the object that computes the Monte Carlo results
    of each record of a series.

    Its methods do nothing. It saves time when only totals, such as daily sums, are wanted.
    """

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
