"""A scenario's [fit]: the coefficients, and the file that carries them to other scenarios."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, located
from mcunc.base.rounding import concise, significant
from mcunc.equations.expression import parse, parse_equation, split_equation
from mcunc.fitting.derived import Statistics
from mcunc.fitting.design import Design, unit_labels
from mcunc.fitting.regression import Problem, Regression, keeping_errors
from mcunc.fitting.remarks import on_bias, on_failures, on_scatter
from mcunc.fitting.result import Coefficient, FitResult
from mcunc.fitting.solving import as_stated, solve
from mcunc.fitting.stated import RandomErrors
from mcunc.gum.budget import correlation_of, output_covariance
from mcunc.gum.derivatives import differentiate
from mcunc.propagation.comparison import Comparison, by_output, without_budget
from mcunc.scenario.scenario import Correlation, Group, Input, Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import RANDOM, Source
from mcunc.system.assembly import assemble
from mcunc.validation.verdict import NOT_VALIDATED, VALIDATED

_WRITABLE = 1e-12  # the least eigenvalue of a correlation matrix that survives being written


def _product(
    title: str, regression: Regression, covariances: Mapping[str, Floats], units: Mapping[str, str]
) -> Scenario:
    """The scatter is one group; the instruments' part is normal, with its own correlations."""
    names, values = regression.statistics.names, regression.statistics.values
    sources: dict[str, list[Source]] = {name: [] for name in names}
    correlations, is_group = [], "scatter" in covariances
    for part, covariance in covariances.items():
        if part != "instruments" or covariance.any():
            for name, variance in zip(names, np.diag(covariance), strict=True):
                sources[name].append(Source(part, u=variance**0.5, type="AB"[part != "scatter"]))
            r = np.nan_to_num(correlation_of(covariance))
            correlations += [
                Correlation((f"{a}.{part}", f"{b}.{part}"), r[i, j])
                for (i, a), (j, b) in itertools.combinations(enumerate(names), 2)
            ]
    return Scenario(
        (),
        {
            n: Input(v, sources[n], unit=units[n] or None)
            for n, v in zip(names, values, strict=True)
        },
        outputs=names,
        correlations=correlations,
        groups=[Group([f"{name}.scatter" for name in names], regression.dof)] if is_group else [],
        title=title,
    )


def _doubts_of_units(
    derived: Sequence[str], outputs: Mapping[str, Comparison], names: Sequence[str]
) -> Iterator[str]:
    """Derived quantities are worked out from the coefficients' numbers, whatever their units."""
    inputs = {n: Input(outputs[n].gum.value, unit=outputs[n].unit or None) for n in names}
    for name in (name for name, cell in outputs.items() if cell.unit and name not in names):
        cell = outputs[name]
        with suppress(InputError):
            system = assemble(Scenario(derived, inputs, outputs={name: cell.unit}))
            converted = float(differentiate(system, system.outputs[name].node)[0])
            if not math.isclose(converted, cell.gum.value, rel_tol=1e-6):
                yield (
                    f"{name} is {cell.gum.value:.6g} from the coefficients' numbers, but their "
                    f"units make it {converted:.6g} {cell.unit}; put that factor in its equation."
                )


def _finding(outputs: Mapping[str, Comparison], problem: Problem, regression: Regression) -> str:
    shown = listed(
        f"{n} = {concise(outputs[n].gum.value, outputs[n].gum.u)}" for n in problem.names
    )
    records, deviation = counted(len(regression.residuals), "record"), regression.residual_sd
    finding = (
        f"From {records} and their stated errors, {shown}, with a Birge ratio of "
        if problem.is_stated
        else f"From {records}, {shown}, with a residual standard deviation of "
    ) + f"{significant(deviation)} on {regression.dof:,} degrees of freedom."
    if not regression.statistics.is_curved:
        return finding
    verdicts = {name: outputs[name].validation for name in problem.names}
    if doubted := [name for name, own in verdicts.items() if own.verdict == NOT_VALIDATED]:
        return (
            f"{finding} The refits do not validate the usual covariance for {listed(doubted)}, so "
            f"quote the Monte Carlo's intervals: {verdicts[doubted[0]].reason}."
        )
    if doubted := [name for name, own in verdicts.items() if own.verdict != VALIDATED]:
        return f"{finding} For {listed(doubted)} the refits leave the usual covariance undecided."
    return f"{finding} The refits validate the usual covariance."


def _covariances(statistics: Statistics) -> dict[str, Floats]:
    """The random part, and then the instruments'."""
    sensitivities = [statistics.chained(row) for row in np.eye(len(statistics.names))]
    random, others = (
        output_covariance(keeping_errors(statistics.system, random=own), sensitivities)
        for own in (True, False)
    )
    if statistics.scatter is None:
        return {"random": random, "instruments": others}
    return {"scatter": statistics.scatter @ statistics.scatter.T, "instruments": others}


def _notes(problem: Problem, statistics: Statistics) -> list[str]:
    variates = [problem.system.variates[n] for n in problem.system.acting]
    random = listed(variate.label for variate in variates if variate.effect == RANDOM)
    notes = [
        f"The random errors ({random}) give the weights, and are drawn in place of the scatter."
        if problem.is_stated
        else f"The random errors ({random}) are not drawn, as the residuals hold their scatter."
    ] * bool(random)
    notes += ["No input has an uncertainty, so these are the scatter's alone."] * (not variates)
    return notes + ["A file of the coefficients holds the usual covariance."] * statistics.is_curved


def _variable(design: Design, problem: Problem) -> dict[str, tuple[str, Floats, dict[str, str]]]:
    """The one quantity on the right side that changes from record to record, if there is one."""
    right, found = parse(split_equation(problem.label)[1]), []
    assert design.system.rows is not None and problem.system.rows is not None
    kept = np.isin(design.system.rows, problem.system.rows)
    for name in (name for name in right.names if name in design.names):
        if np.ptp(values := design.values(design.names[name].number)[kept]):
            found.append(
                ("record", values, {"long_name": name, "units": design.units[name] or "1"})
            )
    return {"variable": found[0]} if len(found) == 1 else {}


def evaluate_fit(
    scenario: Scenario, settings: Settings, *, offers: bool = True
) -> tuple[FitResult, Regression]:
    """It `offers` to use the stated errors, where the command can."""
    stated, records = scenario.fit, scenario.records
    assert stated is not None and records is not None
    with located(scenario.file):
        design = Design(scenario, stated.names)
        problem, warnings = as_stated(design.problem(stated), stated), design.warnings
        derived = [parse_equation(text)[0] for text in stated.derived]
        units = unit_labels([*problem.names, *derived], stated.units)
        regression, trials = solve(problem, stated, settings, warnings)
        statistics, errors = regression.statistics, RandomErrors(problem)
        warnings += on_failures(statistics.failed, trials, settings.coverage)
        outputs = statistics.derive(stated.derived, units, settings, warnings)
        warnings += _doubts_of_units(stated.derived, outputs, problem.names)
    parts, values = _covariances(statistics), statistics.values
    random, others = parts.values()
    covariance = random + others
    if (
        np.linalg.eigvalsh(np.nan_to_num(correlation_of(random)))[0]
        < _WRITABLE
        < regression.residual_sd
    ):
        warnings.append(
            "The coefficients are so strongly correlated that a file of them loses accuracy; "
            "centre the variables, as in (t - 20)."
        )
    spreads = np.sqrt([np.diag(matrix) for matrix in (covariance, random, others)])
    bias = np.zeros(len(values)) if problem.is_stated else errors.bias(values)
    figures = np.array([values, *spreads, bias]).T.tolist()
    coefficients = {n: Coefficient(*own) for n, own in zip(problem.names, figures, strict=True)}
    chi_squared, dof = errors.chi_squared(values) if errors.moves else (math.nan, 0)
    if problem.is_stated:
        chi_squared = regression.residual_sd**2 * dof
    remarks = on_scatter(errors, chi_squared, dof, offers=offers)
    of_bias = on_bias(errors, coefficients, offers=offers)
    warnings += [*of_bias, *remarks.warnings]
    dataset = by_output(outputs)
    rows, left = without_budget(dataset), split_equation(stated.equation)[0]
    about = {"long_name": left, "units": design.units.get(left) or "1"}
    dataset["response"] = "record", regression.response, about
    dataset["residual"] = "record", regression.residuals, about
    if statistics.is_curved:
        dataset.update(_variable(design, problem))
    dataset.coords["record"] = records.axis[problem.system.rows]
    dataset["covariance"] = ("coefficient", "other"), covariance
    dataset.coords.update({"coefficient": list(problem.names), "other": list(problem.names)})
    return FitResult(
        title=scenario.title or stated.equation,
        trials=trials,
        warnings=tuple(dict.fromkeys([*warnings, *regression.serial_warning()])),
        finding=_finding(outputs, problem, regression)
        + f" The random errors in {listed(errors.of_x)} bias these figures." * bool(of_bias),
        outputs=outputs,
        notes=[*_notes(problem, statistics), *remarks.notes],
        coefficients=coefficients,
        covariance=covariance,
        correlation=correlation_of(covariance),
        dof=regression.dof,
        residual_sd=regression.residual_sd,
        residuals=regression.residuals,
        birge_ratio=math.sqrt(chi_squared / dof) if dof else None,
        failed_refits=statistics.failed,
        is_nonlinear=statistics.is_curved,
        scenario=replace(scenario, ledger=(*scenario.ledger, *design.account.entries)),
        settings=settings.portable,
        dataset=dataset,
        rows=rows,
        coefficient_file=_product(f"Fitted: {stated.equation}", regression, parts, units),
    ), regression
