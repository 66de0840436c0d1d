"""A series: both evaluations and the verdict for each record and each total."""

from collections.abc import Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, counted, located
from mcunc.gum.budget import conformance
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.samples import lazy_samples
from mcunc.propagation.comparison import unsettled_warning
from mcunc.propagation.failures import failure_warnings, refusal
from mcunc.propagation.series.columns import assemble_series, ratio_warnings
from mcunc.propagation.series.derived.evaluate import evaluate_formula
from mcunc.propagation.series.derived.formulas import resolve_formulas
from mcunc.propagation.series.output import DerivedOutput, SeriesOutput, Total
from mcunc.propagation.series.result import SeriesResult
from mcunc.propagation.series.stages import Sampled, first_trials, sample_series
from mcunc.propagation.series.totals import LinearTotals, gap_warnings, linear_totals
from mcunc.propagation.series.verdicts import LinearRecords
from mcunc.scenario.records import Records, Skipped, Totals
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.validation.diagnosis import Curvature, causes, curvature
from mcunc.validation.tails import settled_if_light
from mcunc.validation.verdict import VERDICTS, departures, validate

if TYPE_CHECKING:
    import xarray as xr


def _totals(
    system: System, linear: LinearTotals, run: Sampled, settings: Settings
) -> dict[str, list[Total]]:
    ((name, target),) = system.outputs.items()

    @cache
    def typical_curvature() -> Curvature:
        value = differentiate(system, target.node)[0]
        heaviest = int(np.argmax(np.abs(value * linear.weights)))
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

        validation = validate(gum, mc, settings, why)
        return Total(unit=linear.unit, gum=gum, mc=mc, validation=validation, **periods.extent(n))

    return {
        kind: [total(kind, int(n)) for n in np.flatnonzero(periods.valid)]
        for kind, periods in linear.periods.items()
    }


def _columns(system: System, linear: LinearRecords, sampled: Sampled) -> dict[str, Values]:
    (target,), found = system.outputs.values(), sampled.records
    low, high = found["ends"].T
    columns = {"": linear.value, "_u_gum": linear.u, "_mean": found["mean"], "_u": found["u"]}
    columns |= {"_low": low, "_high": high}
    if target.limits is not None:
        columns["_conformance_gum"] = conformance(linear.value, linear.u, linear.dof, target.limits)
        columns["_conformance"] = found["inside"][:, 1]
    # Where nothing is uncertain the draws may miss the estimate by a rounding.
    covered = np.where((linear.u == 0) & (low == high), 1, found["inside"][:, 0])
    columns["_true_coverage"] = np.where(np.isfinite(linear.u), covered, np.nan)
    columns["_error"] = np.maximum(*found["errors"].T).astype(np.float32)
    columns["_departure"] = departures(linear.interval(), (low, high), sampled.verdicts)
    columns |= {"_estimator": np.maximum(*found["form"].T), "_trials": found["trials"]}
    return {suffix: np.ascontiguousarray(values) for suffix, values in columns.items()}


def _failures(
    system: System, records: Records, name: str, found: Any, settings: Settings
) -> list[str]:
    assert system.rows is not None
    worst = int(np.argmax(found["failed"] / found["trials"]))
    failed, trials = int(found["failed"][worst]), int(found["trials"][worst])
    if not failed:
        return []
    at = records.axis[system.rows[worst]]
    label = f"{np.datetime_as_string(at, 's')}Z" if records.middle is not None else f"{at:g}"
    where = f" of the record at {label} (the worst of {np.count_nonzero(found['failed']):,})"
    if np.isnan(found["ends"][worst, 0]):
        raise refusal(system.at(worst), name, failed / trials, settings, where)
    return failure_warnings(system.at(worst), name, failed, trials, settings, where)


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
    system: System, records: Records, linear: LinearTotals, trials: int, settings: Settings
) -> tuple[SeriesOutput, list[str]]:
    ((name, target),) = system.outputs.items()
    of_records = LinearRecords.of(system, settings)
    sampled = sample_series(system, of_records, linear, trials, settings)
    warnings = [*system.warnings, *gap_warnings(name, linear.periods)]
    if target.withheld:
        warnings.append(
            f"{name} may not be in {target.withheld}, so its totals are plain sums of value times "
            f'{records.weight_unit or "step"}; state its unit, or give its factors unit = "".'
        )
    warnings += _failures(system, records, name, sampled.records, settings)
    if unsettled := int(np.sum(~of_records.settled(sampled.records))):
        warnings.append(unsettled_warning(f"{name} in {counted(unsettled, 'record')}"))
    totals, verdicts = _totals(system, linear, sampled, settings), sampled.verdicts
    output = SeriesOutput(
        target.unit,
        totals,
        dict(zip(VERDICTS, np.bincount(verdicts, minlength=3).tolist(), strict=True)),
        of_records.advice(sampled.records, verdicts),
        _columns(system, of_records, sampled),
        verdicts,
        partial(_samples, system, records, name, trials, settings.portable),
        system,
        records,
    )
    return output, warnings + _total_warnings(name, totals)


def propagate_series(scenario: Scenario, settings: Settings) -> SeriesResult:
    systems, records = assemble_series(scenario), scenario.records
    assert records is not None
    with located(scenario.file):
        trials, kinds = first_trials(systems, settings), (scenario.totals or Totals()).by
        on_totals = resolve_formulas(scenario, [name for own in systems for name in own.outputs])
        outputs: dict[str, SeriesOutput | DerivedOutput] = {}
        warnings = [*on_totals.warnings]
        for system in systems:
            is_counted = records.while_skipped(system, scenario) == Skipped.COUNTED
            summed = records.without_skipping() if is_counted else records
            (name,), linear = system.outputs, linear_totals(system, summed, kinds, settings)
            outputs[name], own = _output(system, summed, linear, trials, settings)
            warnings += own + ([] if on_totals.formulas else ratio_warnings(system, scenario))
        for formula in on_totals.formulas:
            least = max(trials, first_trials([formula.function], settings))
            outputs[formula.name], own = evaluate_formula(formula, records, kinds, least, settings)
            warnings += own
    return SeriesResult(
        title=scenario.title,
        trials=trials,
        warnings=tuple(dict.fromkeys(warnings)),
        outputs=outputs,
        scenario=scenario,
        settings=settings.portable,
        records=records,
        totals_ledger=on_totals.ledger,
    )
