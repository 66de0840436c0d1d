"""One output of a series: every record, and the totals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.gum.budget import Gum, combined_uncertainty, contribution
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.scenario.records import Records
from mcunc.scenario.source import Effect
from mcunc.system.system import System
from mcunc.validation.verdict import VERDICTS, Validation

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
    columns: Mapping[str, Floats] = field(repr=False)  # over the valid records, by suffix
    record_verdicts: Values = field(repr=False)
    regenerate: Callable[[], "xr.DataArray"] = field(repr=False)
    system: System = field(repr=False)
    records: Records = field(repr=False)

    @property
    def samples(self) -> "xr.DataArray":
        """The valid records' draws, regenerated when they are computed."""
        return self.regenerate()

    @property
    def summed(self) -> Flags:
        """Which of the valid records the totals hold."""
        skipped = self.records.skipped
        return np.ones(self.system.size, bool) if skipped is None else ~skipped[self.system.rows]

    def content(self) -> dict[str, Any]:
        flagged = self.system.flagged
        counts = {
            "count": len(self.records),
            "valid": self.system.size,
            "flagged": 0 if flagged is None else int(np.sum(flagged & self.summed)),
            "verdicts": self.verdicts,
            "advice": self.advice,
        }
        return {"unit": self.unit, "records": counts, "totals": self.totals}

    def on_all_records(self, values: Values, fill: float = np.nan) -> Values:
        """From the valid records to all of them."""
        if self.system.size == len(self.records):
            return values
        whole = np.full(len(self.records), fill, dtype=values.dtype)
        whole[self.system.rows] = values
        return whole

    def variables(self, name: str) -> Iterator[tuple[str, Values, dict[str, Any]]]:
        for suffix, values in self.columns.items():
            unit = "1" if "conformance" in suffix else self.unit
            attrs = {"long_name": f"{name}: {_LONG_NAMES[suffix]}", "units": unit or "1"}
            yield name + suffix, self.on_all_records(values), attrs
        flags = {
            "long_name": f"{name}: verdict on the linear interval (JCGM 101 clause 8)",
            "flag_values": np.arange(MISSING, len(VERDICTS), dtype=np.int8),
            "flag_meanings": "missing validated undecided not_validated",
        }
        yield f"{name}_verdict", self.on_all_records(self.record_verdicts, MISSING), flags
        if self.system.flagged is not None:
            flagged = self.on_all_records(self.system.flagged.astype(np.int8), 0)
            yield f"{name}_flagged", flagged, {"long_name": f"{name}: 1 where a check fails"}

    def record_shares(self) -> dict[str, float]:
        """Each source's share of a record's variance, over the records that are summed."""
        (target,) = self.system.outputs.values()
        sensitivities = differentiate(self.system, target.node)[1]
        chosen = self.summed if self.summed.any() else ~self.summed
        whole = float(np.sum(self.columns["_u_gum"][chosen] ** 2)) or 1.0
        return {
            variate.label: float(np.sum((contribution(variate, sensitivities) * chosen) ** 2))
            / whole
            for variate in self.system.variates
        }

    def by_effect(self) -> Iterator[tuple[Effect, Floats]]:
        """The linear u of the sources of each effect."""
        system = self.system
        (target,) = system.outputs.values()
        sensitivities = differentiate(system, target.node)[1]
        variates = [
            e for e in system.variates if any(term.leaf in sensitivities for term in e.terms)
        ]
        for effect in dict.fromkeys(variate.effect for variate in variates):
            yield effect, combined_uncertainty(system, sensitivities, effect.__eq__)[0]
