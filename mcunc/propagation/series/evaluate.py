"""A series: both evaluations and the verdict for each record and each total."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, counted, listed, located
from mcunc.base.rounding import digits_in_words, power_of_ten
from mcunc.equations.units import IRRADIANCE, try_unit
from mcunc.gum.budget import combined_uncertainty, conformance, coverage_factor
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo import reductions as columns
from mcunc.montecarlo.by_record import SeriesRun, run_series
from mcunc.montecarlo.machine.sampler import rounded_trials
from mcunc.montecarlo.samples import lazy_samples
from mcunc.montecarlo.summary import moments_settle
from mcunc.propagation.comparison import unsettled_warning
from mcunc.propagation.failures import failure_warnings, refusal
from mcunc.propagation.series.output import SeriesOutput, Total
from mcunc.propagation.series.result import SeriesResult
from mcunc.propagation.series.totals import LinearTotals, linear_totals
from mcunc.scenario.records import Records, Totals
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.shapes import student_k
from mcunc.system.assembly import assemble_each
from mcunc.system.system import System
from mcunc.validation.diagnosis import Curvature, causes, curvature
from mcunc.validation.tails import has_light_tails, settled_if_light
from mcunc.validation.verdict import VERDICTS, judge, tolerances, trials_to_decide, validate

if TYPE_CHECKING:
    import xarray as xr

RECORD_TRIALS = 10**4


def assemble_series(scenario: Scenario) -> list[System]:
    """Where a scenario states no units, an output that its columns make an irradiance is one."""
    systems, records = assemble_each(scenario), scenario.records
    assert records is not None
    if callable(scenario.equations) or any(t.unit for s in systems for t in s.outputs.values()):
        return systems
    inputs = {
        name: replace(entry, unit=records.units[entry.column])
        if entry.unit is None
        and entry.column
        and try_unit(records.units.get(entry.column)) == IRRADIANCE
        else entry
        for name, entry in scenario.inputs.items()
    }
    if inputs != dict(scenario.inputs):
        with suppress(InputError):
            for n, with_units in enumerate(assemble_each(replace(scenario, inputs=inputs))):
                ((name, target),) = with_units.outputs.items()
                if try_unit(target.unit or target.withheld) == IRRADIANCE:
                    labelled = replace(target, node=systems[n].outputs[name].node)
                    systems[n] = replace(systems[n], outputs={name: labelled})
    return systems


def _totals(
    system: System, linear: LinearTotals, run: SeriesRun, settings: Settings
) -> dict[str, list[Total]]:
    ((name, target),) = system.outputs.items()

    @cache
    def typical_curvature() -> Curvature:
        value = differentiate(system, target.node)[0]
        heaviest = int(np.argmax(np.abs(value * linear.summation.weights)))
        return curvature(system.at(heaviest), name, settings)

    def total(kind: str, n: int) -> Total:
        periods, gum, mc = linear.periods[kind], linear.budgets[kind][n], run.totals[kind, n]
        if mc is None:
            raise InputError(f"a total of {name} is undefined in nearly every trial")
        mc = settled_if_light(mc, system)

        def why() -> str:
            own = slice(*np.searchsorted(periods.of_record, [n, n + 1]))
            found = typical_curvature()
            return causes(system, f"the total of {name}", gum, mc, found, settings, own)

        counts = int(periods.valid[n]), int(periods.missing[n])
        validation = validate(gum, mc, settings, why)
        return Total(periods.starts[n], linear.unit, *counts, gum, mc, validation)

    return {
        kind: [total(kind, int(n)) for n in np.flatnonzero(periods.valid)]
        for kind, periods in linear.periods.items()
    }


def _advice(
    verdicts_at: Callable[[int], Values], error_over_delta: Floats, trials: int, settings: Settings
) -> str:
    undecided = verdicts_at(settings.digits) == 1
    if not undecided.any():
        return ""
    typical = float(np.quantile(error_over_delta[undecided], 0.9))
    needed = trials_to_decide(typical, 1, trials, settings)
    advice = f"--trials {power_of_ten(min(needed, limits.STORED_TRIALS))} would settle "
    advice += "most of them" if needed <= limits.STORED_TRIALS else "some of them"
    if settings.digits > 1:
        settled = np.sum(verdicts_at(settings.digits - 1)[undecided] != 1)
        fewer = settings.digits - 1
        advice += (
            f"; at {digits_in_words(fewer)} (--digits {fewer}), these trials settle {settled:,}"
        )
    return advice


def _records(
    system: System, name: str, statistics: Floats, trials: int, settings: Settings
) -> tuple[dict[str, Floats], Values, str, int]:
    """The columns, the verdicts, the advice, and how many records' moments do not settle."""
    target = system.outputs[name]
    value, sensitivities = differentiate(system, target.node)
    value = np.broadcast_to(value, system.size)
    u_gum, dof = combined_uncertainty(system, sensitivities)
    half_width = coverage_factor(dof, settings) * u_gum
    mean, u, low, high, low_error, high_error, kurtosis, inside, _ = statistics.T
    felt = [e for e in system.variates if any(term.leaf in sensitivities for term in e.terms)]
    settled = moments_settle(kurtosis, trials) & all(error.shape.moments > 2 for error in felt)
    settled |= not settled.all() and has_light_tails(system)
    scale = np.where(settled, u, (high - low) / 2 / student_k(settings.coverage, math.inf))
    of_u = u * np.sqrt(np.fmax(kurtosis - 1, 0) / (4 * trials))
    verdicts_at = partial(
        judge,
        (value - half_width, value + half_width),
        (low, high),
        (low_error, high_error),
        scale,
        np.where(settled, of_u, np.hypot(low_error, high_error) / 4),
    )
    found = {"": value, "_u_gum": u_gum, "_mean": mean, "_u": u, "_low": low, "_high": high}
    if target.limits is not None:
        found["_conformance_gum"] = conformance(value, u_gum, dof, target.limits)
        found["_conformance"] = inside
    with np.errstate(all="ignore"):
        noise = np.fmax(low_error, high_error) / tolerances(scale, settings.digits)
    advice = _advice(verdicts_at, np.nan_to_num(noise, posinf=0), trials, settings)
    compact = {suffix: np.ascontiguousarray(values) for suffix, values in found.items()}
    return compact, verdicts_at(settings.digits), advice, int(np.sum(~settled))


def _failures(
    system: System, records: Records, name: str, statistics: Floats, trials: int, settings: Settings
) -> list[str]:
    assert system.rows is not None
    failed = statistics[:, columns.FAILED]
    worst = int(np.argmax(failed))
    if not failed[worst]:
        return []
    at = records.axis[system.rows[worst]]
    label = f"{np.datetime_as_string(at, 's')}Z" if records.middle is not None else f"{at:g}"
    where = f" of the record at {label} (the worst of {np.count_nonzero(failed):,})"
    if np.isnan(statistics[worst, columns.LOW]):
        raise refusal(system.at(worst), name, failed[worst] / trials, settings, where)
    return failure_warnings(system.at(worst), name, int(failed[worst]), trials, settings, where)


def _gap_warnings(name: str, linear: LinearTotals) -> list[str]:
    warnings = []
    for kind, periods in linear.periods.items():
        empty = np.flatnonzero((periods.valid == 0) & (periods.missing > 0))
        if len(filled := np.flatnonzero(periods.valid)):  # not the night before a file's first day
            empty = empty[(empty > filled[0]) & (empty < filled[-1])]
        if len(empty):
            starts = listed((str(periods.starts[n])[:16] for n in empty), most=3)
            what = f"{name} has" + f" {counted(len(empty), kind)} with" * (kind != "all")
            warnings.append(f"{what} no valid record to sum, and so no total: {starts}.")
    return warnings


def _samples(
    system: System, records: Records, name: str, trials: int, settings: Settings
) -> "xr.DataArray":
    import xarray as xr

    return xr.DataArray(
        lazy_samples(system, name, trials, settings),
        dims=(records.axis_name, "trial"),
        coords={records.axis_name: records.axis[system.rows]},
        name=name,
        attrs={"units": system.outputs[name].unit},
    )


def _total_warnings(name: str, totals: Mapping[str, list[Total]]) -> list[str]:
    sampled = [total.mc for kind in totals.values() for total in kind]
    warnings = [] if all(mc.settled for mc in sampled) else [unsettled_warning(f"{name}'s totals")]
    if failed := max((mc.failed for mc in sampled), default=0):
        warnings.append(f"A total of {name} leaves out {failed:,} trials with an undefined record.")
    return warnings


def _output(
    system: System,
    records: Records,
    linear: LinearTotals,
    run: SeriesRun,
    trials: int,
    settings: Settings,
) -> tuple[SeriesOutput, list[str]]:
    ((name, target),) = system.outputs.items()
    statistics = np.concatenate(run.statistics)
    run.statistics.clear()
    warnings = [*system.warnings, *_gap_warnings(name, linear)]
    if target.withheld:
        warnings.append(
            f"{name} may not be in {target.withheld}, so its totals are plain sums of value times "
            f'{records.weight_unit or "step"}; state its unit, or give its factors unit = "".'
        )
    warnings += _failures(system, records, name, statistics, trials, settings)
    found, verdicts, advice, unsettled = _records(system, name, statistics, trials, settings)
    if unsettled:
        warnings.append(unsettled_warning(f"{name} in {counted(unsettled, 'record')}"))
    totals = _totals(system, linear, run, settings)
    counts = dict(zip(VERDICTS, np.bincount(verdicts, minlength=3).tolist(), strict=True))
    samples = partial(_samples, system, records, name, trials, settings.portable)
    output = SeriesOutput(
        target.unit, totals, counts, advice, found, verdicts, samples, system, records
    )
    return output, warnings + _total_warnings(name, totals)


def propagate_series(scenario: Scenario, settings: Settings) -> SeriesResult:
    systems, records = assemble_series(scenario), scenario.records
    assert records is not None
    with located(scenario.file):
        trials = rounded_trials(settings.stored_trials(RECORD_TRIALS), settings)
        kinds = (scenario.totals or Totals()).by
        linears = [linear_totals(system, records, kinds, settings) for system in systems]
        jobs = [(system, linear.summation) for system, linear in zip(systems, linears, strict=True)]
        outputs, warnings = {}, []
        for system, linear, run in zip(
            systems, linears, run_series(jobs, trials, settings), strict=True
        ):
            (name,) = system.outputs
            outputs[name], own = _output(system, records, linear, run, trials, settings)
            warnings += own
    return SeriesResult(
        title=scenario.title,
        trials=trials,
        warnings=tuple(dict.fromkeys(warnings)),
        outputs=outputs,
        scenario=scenario,
        settings=settings.portable,
        records=records,
    )
