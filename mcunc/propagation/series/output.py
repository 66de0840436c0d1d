"""The result of a series: every record, and the totals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.gum.budget import Gum, contribution, record_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.evaluation import Evaluation, Outputs
from mcunc.scenario.records import Records
from mcunc.scenario.source import Effect
from mcunc.system.system import System
from mcunc.validation.verdict import VERDICTS, Validation, worst

if TYPE_CHECKING:
    import xarray as xr

MISSING = -1  # in place of a verdict
_LONG_NAMES = {
    "": "estimate",
    "_u_gum": "standard uncertainty, linear",
    "_mean": "mean, Monte Carlo",
    "_u": "standard uncertainty, Monte Carlo",
    "_low": "lower end of the coverage interval, Monte Carlo",
    "_high": "upper end of the coverage interval, Monte Carlo",
    "_conformance_gum": "probability of lying within the limits, linear",
    "_conformance": "probability of lying within the limits, Monte Carlo",
}


@dataclass(frozen=True)
class Total:
    """`valid` records were summed, and the period lacks `missing` more."""

    start: str | float
    unit: str
    valid: int
    missing: int
    gum: Gum
    mc: MonteCarlo
    validation: Validation


@dataclass(frozen=True, eq=False)
class SeriesOutput:
    unit: str
    totals: Mapping[str, Sequence[Total]]
    verdicts: Mapping[str, int]  # how many records have each
    advice: str  # how to settle the undecided ones
    _columns: Mapping[str, Floats] = field(repr=False)  # over the valid records, by suffix
    _verdicts: Values = field(repr=False)
    _samples: Callable[[], "xr.DataArray"] = field(repr=False)
    _system: System = field(repr=False)
    _records: Records = field(repr=False)

    @property
    def samples(self) -> "xr.DataArray":
        """The valid records' draws, regenerated when they are computed."""
        return self._samples()

    @property
    def _summed(self) -> Flags:
        """Which of the valid records the totals hold."""
        skipped = self._records.skipped
        return np.ones(self._system.size, bool) if skipped is None else ~skipped[self._system.rows]

    def _content(self) -> dict[str, Any]:
        flagged = self._system.flagged
        counts = {
            "count": len(self._records),
            "valid": self._system.size,
            "flagged": 0 if flagged is None else int(np.sum(flagged & self._summed)),
            "verdicts": self.verdicts,
            "advice": self.advice,
        }
        return {"unit": self.unit, "records": counts, "totals": self.totals}

    def _spread(self, values: Values, fill: float = np.nan) -> Values:
        """From the valid records to all of them."""
        if self._system.size == len(self._records):
            return values
        whole = np.full(len(self._records), fill, dtype=values.dtype)
        whole[self._system.rows] = values
        return whole

    def _variables(self, name: str) -> Iterator[tuple[str, Values, dict[str, Any]]]:
        for suffix, values in self._columns.items():
            unit = "1" if "conformance" in suffix else self.unit
            attrs = {"long_name": f"{name}: {_LONG_NAMES[suffix]}", "units": unit or "1"}
            yield name + suffix, self._spread(values), attrs
        flags = {
            "long_name": f"{name}: verdict on the linear interval (JCGM 101 clause 8)",
            "flag_values": np.arange(MISSING, len(VERDICTS), dtype=np.int8),
            "flag_meanings": "missing validated undecided not_validated",
        }
        yield f"{name}_verdict", self._spread(self._verdicts, MISSING), flags
        if self._system.flagged is not None:
            flagged = self._spread(self._system.flagged.astype(np.int8), 0)
            yield f"{name}_flagged", flagged, {"long_name": f"{name}: 1 where a check fails"}

    def _record_shares(self) -> dict[str, float]:
        """Each source's share of a record's variance, over the records that are summed."""
        (target,) = self._system.outputs.values()
        sensitivities = differentiate(self._system, target.node)[1]
        chosen = self._summed if self._summed.any() else ~self._summed
        whole = float(np.sum(self._columns["_u_gum"][chosen] ** 2)) or 1.0
        return {
            error.label: float(np.sum((contribution(error, sensitivities) * chosen) ** 2)) / whole
            for error in self._system.errors
        }

    def _components(self) -> Iterator[tuple[Effect, Floats]]:
        """The linear u of the sources of each effect."""
        system = self._system
        (target,) = system.outputs.values()
        sensitivities = differentiate(system, target.node)[1]
        errors = [e for e in system.errors if any(term.leaf in sensitivities for term in e.terms)]
        for effect in dict.fromkeys(error.effect for error in errors):
            yield effect, record_uncertainty(system, sensitivities, effect.__eq__)[0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Evaluation, Outputs[SeriesOutput]):
    """`result["G"].totals["day"]` is a list of totals; `to_xarray()` has the records."""

    kind: ClassVar[str] = "series"

    outputs: Mapping[str, SeriesOutput]
    _records: Records

    @property
    def verdict(self) -> str:
        """The worst of the totals' verdicts, or of the records' where there is no total."""
        outputs = self.outputs.values()
        totals = [t for output in outputs for kind in output.totals.values() for t in kind]
        records = [verdict for output in outputs for verdict, n in output.verdicts.items() if n]
        return worst([total.validation.verdict for total in totals] or records)

    def _content(self) -> dict[str, Any]:
        return {
            "notes": [*self._scenario.notes, *self._records.notes],
            "outputs": {name: output._content() for name, output in self.outputs.items()},
        }

    def _dataset(self) -> "xr.Dataset":
        import xarray as xr

        records, axis = self._records, self._records.axis_name
        variables = {
            variable: (axis, values, attrs)
            for name, output in self.outputs.items()
            for variable, values, attrs in output._variables(name)
        }
        dataset = xr.Dataset(variables, coords={axis: records.axis})
        if records.middle is None:
            dataset[axis].attrs["units"] = records.weight_unit or "1"
        return dataset

    def _table(self) -> Any:
        frame = self._dataset().to_dataframe().reset_index()
        for name in self.outputs:
            words = np.array([*VERDICTS, ""], dtype=object)
            frame[f"{name}_verdict"] = words[frame[f"{name}_verdict"].to_numpy()]
        return frame
