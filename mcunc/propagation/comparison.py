"""Both evaluations of one quantity with the verdict, and many such as a Dataset."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.gum.budget import Gum, conformance
from mcunc.montecarlo.summary import CoverageQuery, MonteCarlo
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.validation.verdict import VERDICTS, Validation, validate

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class Conformance:
    """The probability of lying within the limits (JCGM 106 clause 7)."""

    limits: tuple[float, float]
    gum: float
    mc: float
    error: float


@dataclass(frozen=True)
class Comparison:
    """Both evaluations of one quantity, and the verdict."""

    unit: str
    gum: Gum
    mc: MonteCarlo
    validation: Validation
    conformance: Conformance | None = None


_LONG_NAMES = {
    **{"value": "estimate", "u_gum": "standard uncertainty, linear", "k": "coverage factor"},
    **{"dof": "effective degrees of freedom", "U": "expanded uncertainty, linear"},
    **{"u": "standard uncertainty, Monte Carlo", "delta": "numerical tolerance of the verdict"},
    **{f"{end}_gum": f"{end} end of the coverage interval, linear" for end in ("low", "high")},
    **{end: f"{end} end of the coverage interval, Monte Carlo" for end in ("low", "high")},
    **{f"{end}_error": f"standard error of the {end} end" for end in ("low", "high")},
    **{f"d_{end}": f"distance between the two {end} ends" for end in ("low", "high")},
    "true_coverage": "probability that the linear interval really holds",
    "right_k": "factor that would give the linear u the coverage probability",
    "share": "share of the variance",
    "departure": "how the linear interval is off, where it is not validated",
    "estimator": "how the two ends were estimated",
    "fallback": "why an end is a plain order statistic",
}
_WORDS: dict[str, Callable[[Comparison], str]] = {
    "departure": lambda cell: cell.validation.departure,
    "estimator": lambda cell: cell.mc.estimator.forms,
    "fallback": lambda cell: cell.mc.estimator.fallback,
}


def _figures(c: Comparison) -> dict[str, float]:
    gum, mc, validation = c.gum, c.mc, c.validation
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
    }


def summary_dataset(cells: Sequence[Comparison | None], coords: Mapping[str, Any]) -> "xr.Dataset":
    """Comparisons laid out on these coordinates, the last varying fastest. None is undefined."""
    import xarray as xr

    dims, shape = list(coords), [len(values) for values in coords.values()]
    figures = [_figures(cell) if cell else {} for cell in cells]
    variables = {
        name: (dims, np.reshape([row.get(name, np.nan) for row in figures], shape))
        for name in max(figures, key=len)
    }
    verdicts = [cell.validation.verdict if cell else "undefined" for cell in cells]
    variables["verdict"] = (dims, np.reshape(verdicts, shape))
    for name, word in _WORDS.items():
        variables[name] = (dims, np.reshape([word(cell) if cell else "" for cell in cells], shape))
    rows = [{row.label: row for row in cell.gum.budget} if cell else {} for cell in cells]
    sources = list(dict.fromkeys(label for budget in rows for label in budget))
    for name in ("contribution", "share", "share_of_sum"):
        table = [[getattr(budget.get(label), name, None) for label in sources] for budget in rows]
        variables[name] = ([*dims, "source"], np.array(table, float).reshape(*shape, len(sources)))
    dataset = xr.Dataset(variables, coords={**coords, "source": np.array(sources, dtype=str)})
    for name in _LONG_NAMES.keys() & variables.keys():
        dataset[name].attrs["long_name"] = _LONG_NAMES[name]
    return dataset


def without_budget(dataset: "xr.Dataset") -> "pd.DataFrame":
    frame = dataset.drop_dims("source").to_dataframe().reset_index()
    return frame[sorted(frame, key=_WORDS.__contains__)]  # programs count the columns before them


def count_verdicts(verdicts: Iterable[str]) -> dict[str, int]:
    given = list(verdicts)
    return {verdict: given.count(verdict) for verdict in VERDICTS}


def coverage_query(
    system: System, gum: Gum, limits: tuple[float, float] | None = None
) -> CoverageQuery:
    felt = {row.label for row in gum.budget if row.contribution}
    moments = min((e.shape.moments for e in system.variates if e.label in felt), default=math.inf)
    return CoverageQuery(gum.value, (gum.coverage_interval, *([limits] if limits else [])), moments)


def unsettled_warning(name: str) -> str:
    return (
        f"The mean and u of {name} do not settle, because its tails are too heavy (a divisor that "
        "can come near zero, few degrees of freedom, or a strong skew). The interval does: "
        "quote that."
    )


def compare(
    unit: str,
    gum: Gum,
    mc: MonteCarlo,
    settings: Settings,
    why: Callable[[], str],
    limits: tuple[float, float] | None = None,
) -> Comparison:
    within = None
    if limits is not None:
        linear, p = float(conformance(gum.value, gum.u, gum.dof, limits)), mc.probabilities[1]
        within = Conformance(limits, linear, p, mc.probability_errors[1])
    return Comparison(unit, gum, mc, validate(gum, mc, settings, why), within)


def by_output(outputs: Mapping[str, Comparison]) -> "xr.Dataset":
    dataset = summary_dataset(list(outputs.values()), {"output": list(outputs)})
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    return dataset
