"""Single readings: one scenario, or the many of a study on common random numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mcunc.base.errors import InputError, located
from mcunc.gum.budget import Gum, budgets, output_covariance
from mcunc.gum.derivatives import differentiate
from mcunc.gum.second_order import second_order_u
from mcunc.montecarlo.engine import Run
from mcunc.montecarlo.samples import lazy_samples
from mcunc.montecarlo.stopping import run_until_done
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import (
    Comparison,
    compare,
    coverage_query,
    unsettled_warning,
)
from mcunc.propagation.failures import failure_warnings, refusal
from mcunc.propagation.reading.regions import joint_results
from mcunc.propagation.reading.result import OutputResult, Result
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.system.assembly import assemble
from mcunc.system.system import System
from mcunc.tangent.forms import ruled_out
from mcunc.tangent.readings import TangentEngine
from mcunc.validation.diagnosis import causes, curvature
from mcunc.validation.tails import settled_if_light
from mcunc.validation.verdict import UNDECIDED, verdict_of

if TYPE_CHECKING:
    import xarray as xr

# Stopping as soon as a close case is decided would keep just the runs that are furthest off.
_MARGIN = 1.5


@dataclass(frozen=True)
class Reading:
    """A system's outputs, or why it has none."""

    outputs: dict[str, Comparison]
    warnings: list[str]
    refusal: InputError | None = None


def linear_budget(system: System, output: str, settings: Settings) -> Gum:
    node = system.outputs[output].node
    value, sensitivities = differentiate(system, node)
    second = second_order_u(system, node)
    return budgets(system, [value], sensitivities, settings, u_second_order=second)[0]


def _why(system: System, name: str, gum: Gum, mc: MonteCarlo, settings: Settings) -> str:
    found = curvature(system, name, settings) if math.isfinite(gum.u) else None
    return causes(system, name, gum, mc, found, settings)


def _reading(
    system: System,
    pairs: Sequence[tuple[Gum, MonteCarlo | None]],
    settings: Settings,
) -> Reading:
    outputs, warnings = {}, list(system.warnings)
    try:
        for (name, target), (gum, mc) in zip(system.outputs.items(), pairs, strict=True):
            if mc is None:
                raise refusal(system, name, 1.0, settings)
            mc = settled_if_light(mc, system)
            warnings += failure_warnings(system, name, mc.failed, mc.trials, settings)
            warnings += [] if mc.settled else [unsettled_warning(name)]
            why = partial(_why, system, name, gum, mc, settings)
            outputs[name] = compare(target.unit, gum, mc, settings, why, target.limits)
    except InputError as error:
        return Reading({}, warnings, error)
    return Reading(outputs, warnings)


def evaluate_readings(
    systems: Sequence[System],
    settings: Settings,
    *,
    batch_statistics: bool = False,
    break_ties: bool = True,
) -> tuple[list[Reading], Run, Sequence[str]]:
    linear = [(s, name, linear_budget(s, name, settings)) for s in systems for name in s.outputs]
    queries = [
        coverage_query(system, gum, system.outputs[name].limits) for system, name, gum in linear
    ]
    gums = [gum for *_, gum in linear]

    def is_undecided(n: int, mc: MonteCarlo) -> bool:
        margin = 1 if ruled_out(settings) else _MARGIN
        error = replace(mc.error, low=margin * mc.error.low, high=margin * mc.error.high)
        return verdict_of(gums[n], replace(mc, error=error), settings) == UNDECIDED

    def undecided(run: Run) -> bool:
        return break_ties and any(
            mc and mc.estimator.improvable and is_undecided(n, mc)
            for n, mc in enumerate(run.outputs)
        )

    engine = TangentEngine(
        systems, queries, settings, batch_statistics=batch_statistics, is_undecided=is_undecided
    )
    run, warnings = run_until_done(engine, undecided)
    pairs = iter(zip(gums, run.outputs, strict=True))
    readings = [_reading(s, [next(pairs) for _ in s.outputs], settings) for s in systems]
    return readings, run, warnings


def _samples(system: System, name: str, trials: int, settings: Settings) -> "xr.DataArray":
    import xarray as xr

    draws = lazy_samples(system, name, trials, settings)[0]
    return xr.DataArray(draws, dims="trial", name=name, attrs={"units": system.outputs[name].unit})


def propagate_reading(scenario: Scenario, settings: Settings) -> Result:
    system = assemble(scenario)
    with located(scenario.file):
        (reading,), run, warnings = evaluate_readings([system], settings)
        if reading.refusal:
            raise reading.refusal
    joint = {}
    if run.covariance is not None:
        sensitivities = [
            differentiate(system, target.node)[1] for target in system.outputs.values()
        ]
        means = np.array([output.mc.mean for output in reading.outputs.values()])
        settled = all(output.mc.settled for output in reading.outputs.values())
        joint = joint_results(
            system,
            output_covariance(system, sensitivities),
            means if settled else None,
            run.covariance,
            replace(settings, trials=run.trials),
        )
    portable = settings.portable
    return Result(
        title=scenario.title,
        trials=run.trials,
        warnings=(*reading.warnings, *warnings),
        outputs={
            name: OutputResult(
                **vars(output), regenerate=partial(_samples, system, name, run.trials, portable)
            )
            for name, output in reading.outputs.items()
        },
        joint=joint,
        scenario=scenario,
        settings=portable,
        system=system,
    )
