"""Output quantities as an xarray Dataset, and as the rows of a CSV file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.errors import InputError
from mcunc.model.scenario.correlation import SYSTEMATIC
from mcunc.model.scenario.records import Records
from mcunc.model.system.system import InputQuantity, OutputQuantity, System
from mcunc.model.units.units import try_unit
from mcunc.propagation.output import OutputResult, draws_of
from mcunc.report.tables import quantile_name

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_LONG_NAMES = {
    **{"value": "estimate", "u_gum": "standard uncertainty, linear", "k": "coverage factor"},
    **{"dof": "effective degrees of freedom", "U": "expanded uncertainty, linear"},
    **{"u": "standard uncertainty, Monte Carlo", "delta": "numerical tolerance of the verdict"},
    **{f"{end}_gum": f"{end} endpoint of the coverage interval, linear" for end in ("low", "high")},
    **{end: f"{end} endpoint of the coverage interval, Monte Carlo" for end in ("low", "high")},
    **{f"{end}_error": f"standard error of the {end} endpoint" for end in ("low", "high")},
    **{f"d_{end}": f"distance between the two {end} endpoints" for end in ("low", "high")},
    "true_coverage": "actual coverage probability of the linear interval",
    "right_k": "factor that would give the linear u the coverage probability",
    "conformance_gum": "probability of lying within the limits, linear",
    "conformance": "probability of lying within the limits, Monte Carlo",
    "share": "share of the variance",
    "departure": "how the linear interval differs, where it is not validated",
    "estimator": "how the two endpoints were estimated",
    "fallback": "why an endpoint is an order statistic, with no control variate",
}
_WORDS: dict[str, Callable[[OutputResult], str]] = {
    "departure": lambda result: result.validation.departure,
    "estimator": lambda result: result.mc.estimator.forms,
    "fallback": lambda result: result.mc.estimator.fallback,
}


def _numbers(result: OutputResult) -> dict[str, float]:
    gum, mc, validation = result.gum, result.mc, result.validation
    conformance = result.conformance
    return {
        "value": gum.value,
        "u_gum": gum.u,
        "dof": gum.dof,
        "k": gum.k,
        "U": gum.U,
        "low_gum": validation.linear[0],
        "high_gum": validation.linear[1],
        "mean": mc.mean,
        "u": mc.u,
        "median": mc.median,
        "low": mc.interval[0],
        "high": mc.interval[1],
        "low_error": mc.error.low,
        "high_error": mc.error.high,
        "skewness": mc.skewness,
        "excess_kurtosis": mc.excess_kurtosis,
        "delta": validation.delta,
        "d_low": validation.d_low,
        "d_high": validation.d_high,
        "true_coverage": validation.true_coverage,
        "right_k": validation.right_k,
        **(
            {"conformance_gum": conformance.gum, "conformance": conformance.mc}
            if conformance
            else {}
        ),
        **{quantile_name(p): value for p, value in mc.quantiles.items()},
        **{f"{quantile_name(p)}_error": error for p, error in mc.quantile_errors.items()},
    }


def summary_dataset(
    results: Sequence[OutputResult | None], coords: Mapping[str, Any]
) -> "xr.Dataset":
    """Arrange the `results` of many evaluations in one Dataset, with the coordinates `coords`.

    `results` is a flat list in C order, with one item for each combination of the coordinates'
    values. An item is None where the evaluation failed. The budget's variables, such as "share",
    also have the dimension "source". Numbers are in the output's unit.
    """
    import xarray as xr

    dims, shape = list(coords), [len(values) for values in coords.values()]
    numbers = [_numbers(result) if result else {} for result in results]
    variables = {
        name: (dims, np.reshape([row.get(name, np.nan) for row in numbers], shape))
        for name in max(numbers, key=len)
    }
    verdicts = [result.validation.verdict if result else "undefined" for result in results]
    variables["verdict"] = (dims, np.reshape(verdicts, shape))
    for name, word in _WORDS.items():
        variables[name] = (
            dims,
            np.reshape([word(result) if result else "" for result in results], shape),
        )
    rows = [{row.key: row for row in result.gum.budget} if result else {} for result in results]
    sources = list(dict.fromkeys(label for budget in rows for label in budget))
    for name in ("contribution", "share", "share_of_sum"):
        table = [[getattr(budget.get(label), name, None) for label in sources] for budget in rows]
        variables[name] = ([*dims, "source"], np.array(table, float).reshape(*shape, len(sources)))
    dataset = xr.Dataset(variables, coords={**coords, "source": np.array(sources, dtype=str)})
    for name in _LONG_NAMES.keys() & variables.keys():
        dataset[name].attrs["long_name"] = _LONG_NAMES[name]
    return dataset


def without_budget(dataset: "xr.Dataset") -> "pd.DataFrame":
    """Return a Dataset as a DataFrame, without the variables that have the dimension "source"."""
    return dataset.drop_dims("source").to_dataframe().reset_index()


def by_output(outputs: Mapping[str, OutputResult]) -> "xr.Dataset":
    """Return the results in `outputs` as a Dataset with the dimension "output".

    It holds the estimates, uncertainties and coverage intervals, and the outcome of each
    validation.
    """
    dataset = summary_dataset(list(outputs.values()), {"output": list(outputs)})
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    return dataset


def _quantities_behind(system: System) -> Iterator[tuple[str, System, bool]]:
    """Yield a measurement model for each input quantity, and for each error of an input.

    Each model is a copy of `system` that has this quantity as its only output. Running Monte Carlo
    on the copy gives the quantity's draws. Each item is (name, model, True if the quantity varies
    along a data series).
    """
    graph, count = system.graph, len(system.inputs)
    reached = {n for output in system.outputs.values() for n in graph.inputs_of(output.node)}
    varying = {n for n, quantity in enumerate(system.inputs) if np.ndim(quantity.estimate)}
    errors = []
    for number, variate in enumerate(system.variates):
        terms = [term for term in variate.terms if term.input_index in reached]
        by_record = [t for t in terms if t.basis is not None or variate.effect != SYSTEMATIC]
        varying.update(term.input_index for term in by_record)
        if terms:
            # The error is drawn as one more input, with the estimate 0 and this source alone.
            name = f"{variate.input}.{variate.source or 'error'}"
            unit = system.inputs[terms[0].input_index].unit
            if (parsed := try_unit(unit)) and parsed.offset:
                unit = str(parsed.difference)
            variates = list(system.variates)
            variates[number] = replace(
                variate, terms=(*terms, replace(terms[0], input_index=count))
            )
            alone = replace(
                system,
                inputs=(*system.inputs, InputQuantity(name, unit, 0.0)),
                variates=tuple(variates),
                outputs={name: OutputQuantity(graph.intern("leaf", payload=count), unit)},
            )
            errors.append((name, alone, terms[0] in by_record))
    for name, quantity in system.named.items():
        if reached.issuperset(leaves := graph.inputs_of(quantity.node)):
            yield name, replace(system, outputs={name: quantity}), not varying.isdisjoint(leaves)
    yield from errors


def all_draws(
    outputs: Mapping[str, OutputResult], trials: int, records: Records | None = None
) -> "xr.Dataset":
    """Return the Monte Carlo draws of the outputs, the inputs and the inputs' individual errors.

    The result is a dask-backed Dataset of the first `trials` trials. For a data series, pass the
    series as `records`.
    """
    # Without `records`, the inputs and errors that vary along a series are left out.
    import xarray as xr

    trials = fields.whole("n", trials, 1, limits.TRIALS)
    arrays = {name: replace(o.draws, trials=trials).as_array(o.unit) for name, o in outputs.items()}
    drawn = [(output.draws.system, output) for output in outputs.values()]
    with_systems = [(system, output) for system, output in drawn if system is not None]
    # An input takes its records from the output that has the most.
    for system, output in sorted(with_systems, key=lambda pair: -pair[0].size):
        settings = output.settings
        is_sobol = settings.sampler == "sobol"
        if is_sobol and system.rows is not None and records is None:
            break  # a fit draws its Sobol' points together with those of its scatter
        if is_sobol and records is not None and len(outputs) > 1:
            raise InputError(
                "the Monte Carlo trials of several outputs of a series cannot be returned "
                'together. With sampler = "sobol", each output has its own trials, so the values '
                'do not belong together. Set sampler = "random", and evaluate the series again'
            )
        for name, alone, varies in _quantities_behind(system):
            if name in arrays or (varies and records is None):
                continue
            # Sobol' points depend on all the sources that are drawn together.
            others = system.outputs if is_sobol else {}
            whole = replace(alone, outputs={**others, **alone.outputs})
            draws = draws_of(
                whole, name, output.draws.trials, settings, records if varies else None
            )
            arrays[name] = replace(draws, trials=trials).as_array(alone.outputs[name].unit)
    dimensions = {dimension for array in arrays.values() for dimension in array.dims}
    named = {f"{name}_" if name in dimensions else name: array for name, array in arrays.items()}
    return xr.Dataset(dict(zip(named, xr.align(*named.values(), join="outer"), strict=True)))
