"""The result of one reading."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.gum.budget import Gum
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.evaluation import Evaluation, Outputs, plain
from mcunc.system.system import System
from mcunc.validation.verdict import VERDICTS, Validation, worst

if TYPE_CHECKING:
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


@dataclass(frozen=True)
class OutputResult(Comparison):
    _samples: Callable[[], "xr.DataArray"] = field(kw_only=True, repr=False, compare=False)

    @property
    def samples(self) -> "xr.DataArray":
        """The draws that the summaries came from, regenerated when they are computed."""
        return self._samples()


@dataclass(frozen=True)
class Region:
    """Coverage factors of the ellipsoid and the rectangle (JCGM 102 6.5, 7.7)."""

    k_ellipsoid: float | None  # None where the outputs' covariance is singular
    k_rectangle: float
    k_ellipsoid_error: float | None = None
    k_rectangle_error: float | None = None


@dataclass(frozen=True, eq=False)
class Joint:
    """Several outputs together, by one method."""

    covariance: Floats
    correlation: Floats
    region: Region | None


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
    rows = [{row.label: row for row in cell.gum.budget} if cell else {} for cell in cells]
    sources = list(dict.fromkeys(label for budget in rows for label in budget))
    for name in ("contribution", "share", "share_of_sum"):
        table = [[getattr(budget.get(label), name, None) for label in sources] for budget in rows]
        variables[name] = ([*dims, "source"], np.array(table, float).reshape(*shape, len(sources)))
    return xr.Dataset(variables, coords={**coords, "source": np.array(sources, dtype=str)})


def without_budget(dataset: "xr.Dataset") -> Any:
    return dataset.drop_dims("source").to_dataframe().reset_index()


def count_verdicts(verdicts: Iterable[str]) -> dict[str, int]:
    given = list(verdicts)
    return {verdict: given.count(verdict) for verdict in VERDICTS}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Evaluation, Outputs[OutputResult]):
    """`result["G"]` is one output. `joint` has "gum" and "mc" where there are several."""

    kind: ClassVar[str] = "reading"

    outputs: Mapping[str, OutputResult]
    joint: Mapping[str, Joint]
    _system: System

    @property
    def verdict(self) -> str:
        """The worst of the outputs' verdicts."""
        return worst(output.validation.verdict for output in self.outputs.values())

    def _content(self) -> dict[str, Any]:
        joint = (
            {"joint": {"outputs": list(self.outputs), **plain(self.joint)}} if self.joint else {}
        )
        return {"notes": self._scenario.notes, "outputs": self.outputs, **joint}

    def _dataset(self) -> "xr.Dataset":
        dataset = summary_dataset(list(self.outputs.values()), {"output": list(self.outputs)})
        dataset.coords["unit"] = "output", [output.unit for output in self.outputs.values()]
        for method, suffix in (("gum", "_gum"), ("mc", "")) if self.joint else ():
            dataset[f"covariance{suffix}"] = ("output", "other"), self.joint[method].covariance
            dataset.coords["other"] = list(self.outputs)
        return dataset

    def _table(self) -> Any:
        return without_budget(self._dataset().drop_dims("other", errors="ignore"))
