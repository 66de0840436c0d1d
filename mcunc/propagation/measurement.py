"""Evaluate single measurements by the linear GUM method and by Monte Carlo.

Measurements that are evaluated together, such as the points of a sweep, use the same random
numbers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mcunc.base.arrays import Flags, Ints, Values, take
from mcunc.base.errors import InputError
from mcunc.gum.budget import Gum, budget_by_period
from mcunc.gum.derivatives import differentiate, second_order_u
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.sampling import ControlledSampler
from mcunc.montecarlo.measurements import Run
from mcunc.montecarlo.stopping import Plan, run_in_stages
from mcunc.montecarlo.summary import MonteCarlo, Query
from mcunc.montecarlo.tails import has_light_tails, is_bounded, judge_convergence, probe_branches
from mcunc.propagation.output import (
    OutputResult,
    capped_warning,
    convergence_warnings,
    draws_of,
    undefined_trials_warnings,
)
from mcunc.validation.causes import STRAIGHT, LinearModel, causes, curvature
from mcunc.validation.verdict import Validation


def evaluate_measurements(
    systems: Sequence[System],
    settings: Settings,
    plan: Plan | None = None,
    *,
    wants_batches: bool = False,
) -> tuple[list["Measurement"], Run]:
    """Evaluate each measurement by the law of propagation and by Monte Carlo, and compare the two.

    `systems` has the model and the inputs of each measurement. Return a result for each
    measurement, and the statistics of the last Monte Carlo run. The comments a) to f) in the code
    name the steps of JCGM 101 5.9.6.
    """
    # JCGM 100 5.1 and 5.2: the sensitivities, the combined u, and the interval y ± k·u.
    outputs = [
        [LinearOutput(system, name, settings) for name in system.outputs] for system in systems
    ]

    # a) Select the number of trials: those given, or those of the adaptive procedure (7.9).
    plan = plan or Plan.for_measurement(systems, settings)

    # b) Draw the input quantities, and c) form the model's value in each trial.
    # d) Sort those values; e) give their mean and u, and f) a coverage interval.
    job = _MeasurementJob(outputs, settings, wants_batches)
    has_converged = run_in_stages(job, plan, settings)

    # Clause 8: each result compares the endpoints of its two intervals with the tolerance δ.
    results = [Measurement.of(linear, job.summaries) for linear in outputs]
    if not has_converged:
        for result in results:
            result.warnings.append(capped_warning(plan.most, settings))
    return results, job.run


def linear_budget(system: System, name: str, settings: Settings) -> Gum:
    """Return the GUM result of one output of a single measurement."""
    return LinearOutput(system, name, settings).gum


class LinearOutput:
    """One output quantity of a single measurement, with its linear GUM budget."""

    def __init__(self, system: System, name: str, settings: Settings) -> None:
        self.system, self.name, self.settings = system, name, settings.portable
        self.target = system.outputs[name]
        value, sensitivities = differentiate(system, self.target.node)
        second_order = second_order_u(system, self.target.node)
        budgets = budget_by_period(
            system, [value], sensitivities, settings, u_second_order=second_order
        )
        self.gum: Gum = take(budgets, 0)
        self.query = Query.of(system, sensitivities, self.gum, self.target.limits)
        if self.query.moments <= 4 and is_bounded(system, self.target.node):
            self.query = replace(self.query, moments=math.inf)

    def result(self, mc: MonteCarlo) -> OutputResult:
        system, name, settings = self.system, self.name, self.settings
        draws = draws_of(system, name, mc.trials, settings)
        cause = partial(self._cause, mc)
        return OutputResult(
            self.target.unit, self.gum, mc, settings, draws, self.target.limits, cause
        )

    def _cause(self, mc: MonteCarlo) -> str:
        system, name, settings = self.system, self.name, self.settings
        bending = curvature(system, name, settings) if math.isfinite(self.gum.u) else STRAIGHT
        model = LinearModel(
            system, differentiate(system, self.target.node)[1], node=self.target.node
        )
        return causes(model, name, self.gum, mc, bending, settings)


@dataclass(frozen=True)
class Measurement:
    """The results of a single measurement, keyed by the name of the output quantity.

    If the evaluation failed, there are no results, and `refusal` holds the error.
    """

    outputs: dict[str, OutputResult] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    refusal: InputError | None = None

    @classmethod
    def of(
        cls, outputs: Sequence[LinearOutput], summaries: dict[LinearOutput, MonteCarlo]
    ) -> "Measurement":
        system, settings = outputs[0].system, outputs[0].settings
        warnings = list(system.warnings)
        try:
            for output in outputs:
                warnings += undefined_trials_warnings(
                    system, output.name, summaries[output], settings
                )
                warnings += convergence_warnings(output.name, summaries[output], settings)
        except InputError as error:
            return cls({}, warnings, error)
        return cls({output.name: output.result(summaries[output]) for output in outputs}, warnings)

    def required(self) -> dict[str, OutputResult]:
        """Return the result of each output, or raise the InputError if the evaluation failed."""
        if self.refusal:
            raise self.refusal
        return self.outputs


class _MeasurementJob:
    """Runs the Monte Carlo trials of single measurements, and keeps their latest results.

    If one output of a measurement needs more trials, all the outputs of that measurement get them.
    """

    run: Run

    def __init__(
        self, by_system: Sequence[Sequence[LinearOutput]], settings: Settings, wants_batches: bool
    ) -> None:
        self._by_system, self._settings, self._wants_batches = by_system, settings, wants_batches
        self._outputs = list(itertools.chain(*by_system))
        self._branches = {
            output: take(probe_branches(output.system, output.target.node, settings), 0)
            for output in self._outputs
        }
        self._drawn: list[LinearOutput] = []
        self.summaries: dict[LinearOutput, MonteCarlo] = {}

    def draw(self, chosen: Ints | None, trials: int) -> None:
        wanted = set(self._outputs if chosen is None else (self._outputs[n] for n in chosen))
        groups = [outputs for outputs in self._by_system if wanted.intersection(outputs)]
        if (drawn := list(itertools.chain(*groups))) != self._drawn:
            systems, queries = [group[0].system for group in groups], [out.query for out in drawn]
            self._drawn, self._sampler = (
                drawn,
                ControlledSampler(
                    systems, queries, self._settings, wants_batches=self._wants_batches
                ),
            )
        self._keep(self._sampler.run(trials))

    def _keep(self, run: Run) -> None:
        self.run = run
        for output, mc in zip(self._drawn, run.outputs, strict=True):
            is_light = partial(has_light_tails, output.system, [output.target.node])
            self.summaries[output] = judge_convergence(
                mc, self._branches[output], is_light, self._settings
            )

    def control_all_trials(self, is_undecided: Flags, is_noisy: Flags) -> bool:
        is_wanted = dict(zip(self._outputs, is_undecided | is_noisy, strict=True))
        run = self._sampler.control_more_trials(np.array([is_wanted[out] for out in self._drawn]))
        if run:
            self._keep(run)
        return run is not None

    def progress(self) -> list[tuple[MonteCarlo, Values]]:
        summaries = ((output.gum, self.summaries[output]) for output in self._outputs)
        return [(mc, Validation(gum, mc, self._settings).margin) for gum, mc in summaries]
