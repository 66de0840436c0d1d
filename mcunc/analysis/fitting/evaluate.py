"""Evaluate the [fit] table of a scenario, and assemble the result that the user gets.

The result includes a scenario that states the fitted coefficients with their covariance. Saved as a
file, it lets other scenarios use the coefficients as inputs.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcunc.analysis.fitting.derived import Estimates
from mcunc.analysis.fitting.design import Design, unit_labels
from mcunc.analysis.fitting.regression import Problem, Regression, keeping_errors
from mcunc.analysis.fitting.result import (
    Coefficient,
    FitResult,
    on_autocorrelation,
    on_bias,
    on_birge_ratio,
)
from mcunc.analysis.fitting.solving import solve
from mcunc.analysis.fitting.stated import RandomErrors
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed, located, unknown
from mcunc.base.rounding import concise, significant
from mcunc.gum.budget import correlation_of, output_covariance
from mcunc.gum.derivatives import differentiate
from mcunc.model.equations.expression import parse, parse_equation, split_equation
from mcunc.model.scenario.correlation import (
    RANDOM,
)
from mcunc.model.scenario.scenario import Correlation, Group, Input, Scenario, defined_names
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Source
from mcunc.model.system.assembly import assemble
from mcunc.model.system.dependence import RESOLVED_VARIANCE
from mcunc.model.system.formulas import limits_of
from mcunc.propagation.output import OutputResult
from mcunc.report.datasets import by_output, without_budget
from mcunc.validation.verdict import NOT_VALIDATED, VALIDATED


def evaluate_fit(scenario: Scenario, settings: Settings) -> tuple[FitResult, Regression]:
    """Solve a scenario's fit, and evaluate its uncertainty by the GUM and by Monte Carlo.

    The scenario's data files must already have been read. Return (the result for the user, the
    solved fit from which further quantities can be derived).
    """
    stated, records = scenario.fit, scenario.records
    assert stated is not None and records is not None
    with located(scenario.file):
        design = Design(scenario, stated.names)
        problem, warnings = design.problem(stated), design.warnings
        problem, regression = solve(problem, stated, settings, warnings)
        estimates, errors = regression.estimates, RandomErrors(problem)
        outputs = _output_results(scenario, design, estimates, settings)
        if lacking := {x for name in problem.names for x in outputs[name].gum.without_variance}:
            raise InputError(
                "the covariance of the coefficients cannot be computed, because the distribution "
                f"of {listed(sorted(lacking))} has no finite variance. Truncate each such "
                "distribution: in the scenario, add the input's lowest and highest possible "
                "values to the source, like bounds = [90, 110]"
            )
    parts, values, first = _covariances(estimates), estimates.values, outputs[problem.names[0]].mc
    units = {name: output.unit for name, output in outputs.items()}
    random, others = parts.values()
    covariance = random + others
    # Correlation coefficients are too imprecise to store a nearly singular covariance matrix, so
    # its factor is stored instead.
    has_resolved_correlations = not np.diag(random).all() or (
        np.linalg.eigvalsh(correlation_of(random))[0] > RESOLVED_VARIANCE
    )
    factor = None if has_resolved_correlations else estimates.statistics.scatter
    is_writable = has_resolved_correlations or ("scatter" in parts and factor is not None)
    uncertainties = np.sqrt([np.diag(matrix) for matrix in (covariance, random, others)])
    numbers = np.array([values, *uncertainties, _bias(errors, values)]).T.tolist()
    coefficients = {n: Coefficient(*row) for n, row in zip(problem.names, numbers, strict=True)}
    chi_squared, dof = errors.chi_squared(values, refit=not problem.allows_for_x)
    birge_ratio = math.sqrt(chi_squared / dof) if dof else None
    remarks = [on_birge_ratio(errors, chi_squared, dof, stated.errors)]
    remarks.append(on_autocorrelation(regression))
    finding = _finding(outputs, problem, regression, birge_ratio)
    if of_bias := on_bias(errors, coefficients):
        finding += f" The random errors in {listed(errors.of_x)} bias these numbers."
    warnings += [*of_bias, *(text for remark in remarks for text in remark.warnings)]
    dataset = by_output(outputs)
    rows, left = without_budget(dataset), split_equation(stated.equation)[0]
    about = {"long_name": left, "units": design.units.get(left) or "1"}
    dataset["response"] = "record", regression.response, about
    dataset["residual"] = "record", regression.residuals, about
    if estimates.is_refitted:
        dataset.update(_independent_variable(design, problem))
    dataset.coords["record"] = records.axis[problem.system.rows]
    dataset["covariance"] = ("coefficient", "other"), covariance
    dataset.coords.update({"coefficient": list(problem.names), "other": list(problem.names)})
    # The finding is stored in the file, because it says whether the covariance was validated.
    product = replace(
        _coefficient_file(f"Fitted: {stated.equation}", regression, parts, units, factor),
        notes=[finding],
    )
    return FitResult(
        title=scenario.title or stated.equation,
        trials=first.trials,
        warnings=tuple(dict.fromkeys(warnings)),
        finding=finding,
        outputs=outputs,
        notes=[
            *_notes(problem, estimates),
            *(text for remark in remarks for text in remark.notes),
        ],
        coefficients=coefficients,
        covariance=covariance,
        correlation=correlation_of(covariance),
        dof=regression.dof,
        residual_sd=regression.residual_sd,
        residuals=regression.residuals,
        birge_ratio=birge_ratio,
        failed_refits=first.failed if estimates.is_refitted else 0,
        is_nonlinear=estimates.is_refitted,
        uses_stated_errors=problem.is_stated,
        scenario=replace(scenario, ledger=(*scenario.ledger, *design.account.entries)),
        settings=settings.portable,
        dataset=dataset,
        rows=rows,
        coefficient_file=product if is_writable else None,
    ), regression


def _output_results(
    scenario: Scenario, design: Design, estimates: Estimates, settings: Settings
) -> dict[str, OutputResult]:
    """Return {name: result} for the fit's coefficients and for the quantities derived from them."""
    fit, declared = scenario.fit, scenario.declared_outputs
    assert fit is not None
    equations = dict(map(parse_equation, fit.derived))
    names = [*estimates.names, *equations]
    for name in declared.keys() - {*names, *defined_names(scenario)}:
        raise unknown("output", name, names)
    stated_units = {n: output.unit for n, output in declared.items() if n in names and output.unit}
    units = unit_labels(names, {**stated_units, **(fit.units or {})})
    limits = {name: bounds for name, output in declared.items() if (bounds := limits_of(output))}
    others = {
        name: design.names[name].number
        for expression in equations.values()
        for name in expression.names
        if name in design.names and name not in names
    }
    for name in (name for name, node in others.items() if np.ptp(design.values(node))):
        raise InputError(
            f"derived: {name} changes from record to record, so a derived quantity cannot use it. "
            "Define an input with the one value that you mean, and use that input instead"
        )
    estimates = estimates.with_quantities(others, settings)
    outputs = estimates.derive(fit.derived, units, settings, design.warnings, limits)
    labels = design.units | units
    pairs = zip(estimates.names, estimates.values.tolist(), strict=True)
    _check_units(
        fit.derived, outputs, {name: Input(x, unit=labels[name] or None) for name, x in pairs}
    )
    return outputs


def _check_units(
    derived: Sequence[str], outputs: Mapping[str, OutputResult], inputs: Mapping[str, Input]
) -> None:
    """Check the units of quantities that are computed from a fit's coefficients, like z = a + 10*b.

    The results `outputs` were computed by the equations `derived` from plain numbers, with no unit
    conversion. The check repeats the computation on `inputs`, which have units. Raise InputError if
    the two results differ.
    """
    for name, result in outputs.items():
        if name in inputs or not (result.unit or all(entry.unit for entry in inputs.values())):
            continue
        try:
            system = assemble(Scenario(derived, inputs, outputs={name: result.unit}))
        except InputError:  # the units are labels that cannot be checked
            continue
        converted = float(differentiate(system, system.outputs[name].node)[0])
        if not math.isclose(converted, result.gum.value, rel_tol=1e-6):
            with_units = f"{converted:.6g} {result.unit}".strip()
            raise InputError(
                f"the equation of {name} gives {result.gum.value:.6g} if the coefficients are "
                f"plain numbers, but {with_units} if their units are converted. A fit does not "
                "convert units in such an equation. Put the conversion factor in the equation of "
                f'{name}, or remove the units from "units"'
            )


def _covariances(estimates: Estimates) -> dict[str, Floats]:
    """Split the covariance matrix of a fit's coefficients into a random part and the rest.

    The random part has the key "scatter" if it comes from the residuals, or "random" if it comes
    from the random errors that the user stated. The rest has the key "instruments".
    """
    statistics, sensitivities = estimates.statistics, estimates.statistics.sensitivities
    random, others = (
        output_covariance(keeping_errors(statistics.system, random=is_random), sensitivities)
        for is_random in (True, False)
    )
    if statistics.scatter is None:
        return {"random": random, "instruments": others}
    return {"scatter": statistics.scatter @ statistics.scatter.T, "instruments": others}


def _bias(errors: RandomErrors, values: Floats) -> Floats:
    """Return the bias of the fitted coefficients `values` from random errors in the regressors x.

    The bias is zero if x has no random errors or the fit already corrects for them. It is NaN if it
    cannot be estimated.
    """
    if errors.problem.allows_for_x or not errors.of_x:
        return np.zeros(len(values))
    unbiased = errors.unbiased(values)
    return np.full(len(values), np.nan) if unbiased is None else values - unbiased.values


def _finding(
    outputs: Mapping[str, OutputResult],
    problem: Problem,
    regression: Regression,
    birge: float | None,
) -> str:
    """Return the conclusion of a fit, as a few sentences.

    They give the coefficients, and the residual standard deviation or the Birge ratio `birge`. For
    a non-linear fit they also say whether Monte Carlo validates the linear uncertainties.
    """
    shown = listed(
        f"{n} = {concise(outputs[n].gum.value, outputs[n].gum.u)}" for n in problem.names
    )
    records = counted(len(regression.residuals), "record")
    if problem.is_stated and birge is not None:
        finding = f"From {records} and their stated errors, {shown}, with a Birge ratio of "
        finding += significant(birge)
    else:
        finding = f"From {records}, {shown}, with a residual standard deviation of "
        finding += significant(regression.residual_sd)
    finding += f" on {regression.dof:,} degrees of freedom."
    if regression.scatter.autocorrelation and not problem.is_stated:
        finding += " The uncertainties include the effect of the residuals' autocorrelation."
    if not regression.estimates.is_refitted:
        return finding
    verdicts = {name: outputs[name].validation for name in problem.names}
    if unconfirmed := [name for name, v in verdicts.items() if v.verdict == NOT_VALIDATED]:
        return (
            f"{finding} Monte Carlo does not validate the linear uncertainty of "
            f"{listed(unconfirmed)}, so quote the Monte Carlo intervals. For {unconfirmed[0]}, "
            f"{verdicts[unconfirmed[0]].reason}."
        )
    if unconfirmed := [name for name, v in verdicts.items() if v.verdict != VALIDATED]:
        return (
            f"{finding} For {listed(unconfirmed)}, the Monte Carlo trials cannot decide whether "
            "the linear uncertainty is valid."
        )
    return f"{finding} Monte Carlo validates the linear uncertainties of the coefficients."


def _notes(problem: Problem, estimates: Estimates) -> list[str]:
    """Return sentences for the report on how the fit treats the random errors of the data."""
    variates = [problem.system.variates[n] for n in problem.system.acting]
    random = listed(variate.label for variate in variates if variate.effect == RANDOM)
    notes = []
    if random and problem.is_stated:
        notes.append(
            f"The stated random errors ({random}) are used in place of the "
            "scatter of the residuals."
        )
    elif random:
        notes.append(
            f"The stated random errors ({random}) are not added to the scatter, because the "
            "residuals already contain them."
        )
    if problem.allows_for_x:
        inputs = listed(RandomErrors(problem).of_x)
        notes.append(f"The fit is corrected for the bias from the random errors in {inputs}.")
    if not variates:
        notes.append(
            "No input has a stated uncertainty, so the uncertainties come only from the scatter "
            "of the residuals."
        )
    if estimates.is_refitted:
        notes.append(
            "If you save the coefficients as a .toml file, that file holds their linear "
            "covariance, and not their Monte Carlo distribution."
        )
    return notes


def _independent_variable(
    design: Design, problem: Problem
) -> dict[str, tuple[str, Floats, dict[str, str]]]:
    """Return the values of a fit's x variable, for plotting the fitted curve.

    The result is {"variable": ("record", values, attributes)}, ready for an xarray Dataset. It is
    empty unless exactly one quantity on the right side of the equation varies between records.
    """
    right, varying = parse(split_equation(problem.label)[1]), []
    assert design.system.rows is not None and problem.system.rows is not None
    kept = np.isin(design.system.rows, problem.system.rows)
    for name in (name for name in right.names if name in design.names):
        if np.ptp(values := design.values(design.names[name].number)[kept]):
            varying.append(
                ("record", values, {"long_name": name, "units": design.units[name] or "1"})
            )
    return {"variable": varying[0]} if len(varying) == 1 else {}


def _coefficient_file(
    title: str,
    regression: Regression,
    covariances: Mapping[str, Floats],
    units: Mapping[str, str],
    factor: Floats | None,
) -> Scenario:
    """Return a Scenario that stores a fit's coefficients, so that later budgets can use them.

    `covariances` holds the parts of the coefficients' covariance matrix, such as "scatter" (Type A)
    and "instruments" (Type B).
    """
    # `factor` is None, or a matrix F such that F·Fᵀ is the part "scatter". Storing F is more
    # precise than storing correlation coefficients.
    names, values = regression.estimates.names, regression.estimates.values
    dof = regression.estimates.statistics.dof
    sources: dict[str, list[Source]] = {name: [] for name in names}
    correlations, is_group = [], "scatter" in covariances
    for part, covariance in covariances.items():
        if part != "instruments" or covariance.any():
            for name, variance in zip(names, np.diag(covariance), strict=True):
                sources[name].append(
                    Source(part, u=variance**0.5, type="A" if part == "scatter" else "B")
                )
            if part == "scatter" and factor is not None:
                continue
            r = np.nan_to_num(correlation_of(covariance))
            correlations += [
                Correlation((f"{a}.{part}", f"{b}.{part}"), r[i, j])
                for (i, a), (j, b) in itertools.combinations(enumerate(names), 2)
            ]
    rows = None if factor is None else (factor / np.linalg.norm(factor, axis=1)[:, None]).tolist()
    return Scenario(
        (),
        {
            n: Input(v, sources[n], unit=units[n] or None)
            for n, v in zip(names, values, strict=True)
        },
        outputs=names,
        correlations=correlations,
        groups=[Group([f"{name}.scatter" for name in names], dof, rows)] if is_group else [],
        title=title,
    )
