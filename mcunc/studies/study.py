"""The result of a study or a fit: a finding, and the figures behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from mcunc.base.arrays import Floats
from mcunc.propagation.comparison import Comparison, without_budget
from mcunc.propagation.evaluation import Evaluation, Outputs
from mcunc.scenario.scenario import Scenario
from mcunc.validation.verdict import worst

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Evaluation, Outputs[Comparison]):
    finding: str
    outputs: Mapping[str, Comparison] = field(default_factory=dict)
    notes: Sequence[str] = ()
    _data: "xr.Dataset"
    _details: Mapping[str, Any] = field(default_factory=dict)  # further keys of the JSON
    _options: Mapping[str, Any] = field(default_factory=dict)  # what was asked beyond the scenario
    _rows: Any = None  # the DataFrame for a CSV file, where the Dataset is not one table
    _product: Scenario | None = None  # what other scenarios can chain to or include

    @property
    def verdict(self) -> str:
        """The worst of the outputs' verdicts."""
        return worst(output.validation.verdict for output in self.outputs.values())

    def _content(self) -> dict[str, Any]:
        records = self._scenario.records
        return {
            "finding": self.finding,
            "notes": [*self._scenario.notes, *self.notes, *(records.notes if records else ())],
            "options": self._options,
            **({"outputs": self.outputs} if self.outputs else {}),
            **self._details,
        }

    def _dataset(self) -> "xr.Dataset":
        return self._data.assign_attrs(finding=self.finding)

    def _table(self) -> Any:
        return without_budget(self._data) if self._rows is None else self._rows.copy()


class Sweep(Study):
    kind: ClassVar[str] = "sweep"


class Shapes(Study):
    kind: ClassVar[str] = "shapes"


class Sensitivity(Study):
    kind: ClassVar[str] = "sensitivity"


class Calibration(Study):
    kind: ClassVar[str] = "calibration"


class Mismatch(Study):
    kind: ClassVar[str] = "mismatch"


@dataclass(frozen=True)
class Coefficient:
    """`u` holds both the scatter about the fit and the instruments' systematic errors."""

    value: float
    u: float
    u_scatter: float
    u_instruments: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(Study):
    """`result["y1"]` has both evaluations of a coefficient, or of what is derived from them."""

    kind: ClassVar[str] = "fit"

    coefficients: Mapping[str, Coefficient]
    covariance: Floats
    correlation: Floats
    dof: int
    residual_sd: float
    residuals: Floats

    def _content(self) -> dict[str, Any]:
        keys = ("coefficients", "correlation", "covariance", "dof", "residual_sd", "residuals")
        return {**super()._content(), **{key: getattr(self, key) for key in keys}}


class CollectorResult(FitResult):
    kind: ClassVar[str] = "collector"
