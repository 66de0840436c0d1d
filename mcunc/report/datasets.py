"""Output quantities as an xarray Dataset, and as the rows of a CSV file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.propagation.output import OutputResult
from mcunc.report.tables import quantile_name
from mcunc.validation.verdict import VERDICTS

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_LONG_NAMES = {
    **{"value": "estimate", "u_gum": "standard uncertainty, linear", "k": "coverage factor"},
    **{"dof": "effective degrees of freedom", "U": "expanded uncertainty, linear"},
    **{"u": "standard uncertainty, Monte Carlo", "delta": "numerical tolerance of the verdict"},
    **{f"{end}_gum": f"{end} end of the coverage interval, linear" for end in ("low", "high")},
    **{end: f"{end} end of the coverage interval, Monte Carlo" for end in ("low", "high")},
    **{f"{end}_error": f"standard error of the {end} end" for end in ("low", "high")},
    **{f"d_{end}": f"distance between the two {end} ends" for end in ("low", "high")},
    "true_coverage": "actual coverage probability of the linear interval",
    "right_k": "factor that would give the linear u the coverage probability",
    "conformance_gum": "probability of lying within the limits, linear",
    "conformance": "probability of lying within the limits, Monte Carlo",
    "share": "share of the variance",
    "departure": "how the linear interval is off, where it is not validated",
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
    """Return results as a Dataset with the dimensions of `coords`, and "source" for the budget.

    `results` has one item for each point of `coords`, the last coordinate varying fastest. An item
    is None where the output is undefined. Numbers are in the output's unit.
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
    rows = [{row.label: row for row in result.gum.budget} if result else {} for result in results]
    sources = list(dict.fromkeys(label for budget in rows for label in budget))
    for name in ("contribution", "share", "share_of_sum"):
        table = [[getattr(budget.get(label), name, None) for label in sources] for budget in rows]
        variables[name] = ([*dims, "source"], np.array(table, float).reshape(*shape, len(sources)))
    dataset = xr.Dataset(variables, coords={**coords, "source": np.array(sources, dtype=str)})
    for name in _LONG_NAMES.keys() & variables.keys():
        dataset[name].attrs["long_name"] = _LONG_NAMES[name]
    return dataset


def without_budget(dataset: "xr.Dataset") -> "pd.DataFrame":
    """Return the variables of a summary that do not depend on the source, as a table."""
    return dataset.drop_dims("source").to_dataframe().reset_index()


def count_verdicts(verdicts: Iterable[str]) -> dict[str, int]:
    """Return how often each of the possible verdicts occurs."""
    given = list(verdicts)
    return {verdict: given.count(verdict) for verdict in VERDICTS}


def by_output(outputs: Mapping[str, OutputResult]) -> "xr.Dataset":
    """Return the summary Dataset of `outputs`, along the dimension "output"."""
    dataset = summary_dataset(list(outputs.values()), {"output": list(outputs)})
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    return dataset
