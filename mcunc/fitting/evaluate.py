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
from mcunc.equations.expression import parse_equation, split_equation
from mcunc.fitting.design import Design, unit_labels
from mcunc.fitting.regression import Regression, regress
from mcunc.fitting.result import Coefficient, FitResult
from mcunc.gum.budget import correlation_of, output_covariance
from mcunc.gum.derivatives import differentiate
from mcunc.propagation.comparison import Comparison, by_output, without_budget
from mcunc.scenario.scenario import Correlation, Group, Input, Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import RANDOM, Source
from mcunc.system.assembly import assemble

_WRITABLE = 1e-12  # the least eigenvalue of a correlation matrix that survives being written


def _product(
    title: str, regression: Regression, covariances: Mapping[str, Floats], units: Mapping[str, str]
) -> Scenario:
    """The scatter is one group; the instruments' part is normal, with its own correlations."""
    names, values = regression.statistics.names, regression.statistics.values
    sources: dict[str, list[Source]] = {name: [] for name in names}
    correlations = []
    for part, covariance in covariances.items():
        if part == "scatter" or covariance.any():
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
        groups=[Group([f"{name}.scatter" for name in names], regression.dof)],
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


def _finding(
    outputs: Mapping[str, Comparison], names: Sequence[str], regression: Regression
) -> str:
    shown = (f"{n} = {concise(outputs[n].gum.value, outputs[n].gum.u)}" for n in names)
    return (
        f"From {counted(len(regression.residuals), 'record')}, {listed(shown)}, with a residual "
        f"standard deviation of {significant(regression.residual_sd)} on {regression.dof:,} "
        "degrees of freedom."
    )


def evaluate_fit(scenario: Scenario, settings: Settings) -> tuple[FitResult, Regression]:
    stated, records = scenario.fit, scenario.records
    assert stated is not None and records is not None
    with located(scenario.file):
        design = Design(scenario, stated.names)
        problem = design.problem(stated)
        (regression,), trials = regress([problem], settings)
        statistics, warnings = regression.statistics, design.warnings
        derived = [parse_equation(text)[0] for text in stated.derived]
        units = unit_labels([*problem.names, *derived], stated.units)
        outputs = statistics.derive(stated.derived, units, settings, warnings)
        warnings += _doubts_of_units(stated.derived, outputs, problem.names)
    assert statistics.scatter is not None
    sensitivities = [statistics.chained(row) for row in np.eye(len(problem.names))]
    parts = {
        "scatter": statistics.scatter @ statistics.scatter.T,
        "instruments": output_covariance(statistics.system, sensitivities),
    }
    covariance = parts["scatter"] + parts["instruments"]
    if (
        np.linalg.eigvalsh(np.nan_to_num(correlation_of(parts["scatter"])))[0]
        < _WRITABLE
        < regression.residual_sd
    ):
        warnings.append(
            "The coefficients are so strongly correlated that a file of them loses accuracy; "
            "centre the variables, as in (t - 20)."
        )
    variates = [problem.system.variates[n] for n in problem.system.acting]
    random = listed(variate.label for variate in variates if variate.effect == RANDOM)
    notes = [f"The residuals already hold the random errors ({random})."] * bool(random)
    if not variates:
        notes.append("No input has an uncertainty, so these are the scatter's alone.")
    dataset = by_output(outputs)
    rows, left = without_budget(dataset), split_equation(stated.equation)[0]
    about = {"long_name": left, "units": design.units.get(left) or "1"}
    dataset["response"] = "record", regression.response, about
    dataset["residual"] = "record", regression.residuals, about
    dataset.coords["record"] = records.axis[problem.system.rows]
    dataset["covariance"] = ("coefficient", "other"), covariance
    dataset.coords.update({"coefficient": list(problem.names), "other": list(problem.names)})
    spreads = np.sqrt([np.diag(matrix) for matrix in (covariance, *parts.values())]).T
    return FitResult(
        title=scenario.title or stated.equation,
        trials=trials,
        warnings=tuple(dict.fromkeys([*warnings, *regression.serial_warning()])),
        finding=_finding(outputs, problem.names, regression),
        outputs=outputs,
        notes=notes,
        coefficients={
            name: Coefficient(float(value), *spread.tolist())
            for name, value, spread in zip(problem.names, statistics.values, spreads, strict=True)
        },
        covariance=covariance,
        correlation=correlation_of(covariance),
        dof=regression.dof,
        residual_sd=regression.residual_sd,
        residuals=regression.residuals,
        scenario=replace(scenario, ledger=(*scenario.ledger, *design.account.entries)),
        settings=settings.portable,
        dataset=dataset,
        rows=rows,
        coefficient_file=_product(f"Fitted: {stated.equation}", regression, parts, units),
    ), regression
