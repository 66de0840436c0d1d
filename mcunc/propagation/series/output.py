"""One output of a series: every record, and the totals."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.gum.budget import Gum, combined_uncertainty, contribution
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import Conformance
from mcunc.propagation.series.totals import filled_records
from mcunc.scenario.quality import Mark
from mcunc.scenario.records import Records
from mcunc.scenario.source import Effect
from mcunc.system.system import System
from mcunc.tangent.forms import Form
from mcunc.validation.verdict import DEPARTURES, VERDICTS, Validation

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
# A file's columns of these come after all the others, as programs count those.
_DETAILS = {
    "_true_coverage": "probability that the linear interval really holds",
    "_departure": "how the linear interval is off, where it is not validated",
    "_error": "standard error of the Monte Carlo interval's ends, the larger of the two",
    "_estimator": "form of the estimator, or why it fell back to order statistics",
    "_trials": "Monte Carlo trials",
}
_WITHOUT_UNIT = ("_conformance_gum", "_conformance", "_true_coverage", "_trials")
Variable = tuple[str, Values, dict[str, Any]]  # its name, values and attributes
WORDS = {  # of the columns that hold an index
    "_verdict": VERDICTS,
    "_departure": DEPARTURES,
    "_estimator": tuple(form.text for form in Form),
    "_quality": tuple(mark.name.lower() for mark in Mark),
}


@dataclass(frozen=True)
class Total:
    """`valid` records were summed, `filled` of them filled, and the period lacks `missing` more."""

    start: str | float
    unit: str
    valid: int
    missing: int
    gum: Gum
    mc: MonteCarlo
    validation: Validation
    availability: float = 1.0  # the share of the time that was measured
    partial: bool = False  # whether the period reaches past an end of the series
    filled: int = 0


@dataclass(frozen=True)
class DerivedValue(Total):
    """What an equation on totals gives for one period."""

    conformance: Conformance | None = None


@dataclass(frozen=True, eq=False)
class DerivedOutput:
    """What an equation on totals gives: a value for each period, and none for a record."""

    unit: str
    totals: Mapping[str, Sequence[DerivedValue]]
    equation: str
    system: System = field(repr=False)  # of the records that its terms share
    records: Records = field(repr=False)

    def content(self) -> dict[str, Any]:
        counts = {"count": len(self.records), "valid": self.system.size}
        return {
            "unit": self.unit,
            "equation": self.equation,
            "records": counts,
            "totals": self.totals,
        }


@dataclass(frozen=True, eq=False)
class SeriesOutput:
    unit: str
    totals: Mapping[str, Sequence[Total]]
    verdicts: Mapping[str, int]  # how many records have each
    advice: str  # how to settle the undecided ones
    columns: Mapping[str, Values] = field(repr=False)  # over the valid records, by suffix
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

    @cached_property
    def filled(self) -> Flags:
        """Which of the valid records rest on a gap that was filled."""
        return filled_records(self.system, self.records)

    def findings(self, chosen: Flags | slice = slice(None)) -> dict[str, int]:
        """How many records have each departure, or else each verdict, the commonest first."""
        departure = self.columns["_departure"][chosen]
        words = [*DEPARTURES, *VERDICTS]
        counts = np.bincount(
            np.where(departure, departure, len(DEPARTURES) + self.record_verdicts[chosen])
        )
        return {words[n]: int(counts[n]) for n in np.argsort(-counts, kind="stable") if counts[n]}

    def forms(self) -> dict[Form, int]:
        """How many records have each as the blunter of their two ends'."""
        counts = np.bincount(self.columns["_estimator"]).tolist()
        return {Form(number): count for number, count in enumerate(counts) if count}

    def content(self) -> dict[str, Any]:
        flagged = self.system.flagged
        counts = {
            "count": len(self.records),
            "valid": self.system.size,
            "flagged": 0 if flagged is None else int(np.sum(flagged & self.summed)),
            "verdicts": self.verdicts,
            "advice": self.advice,
            "findings": self.findings(),
            "estimators": {form.text: count for form, count in self.forms().items()},
            "most_trials": self.columns["_trials"].max(),
        }
        return {"unit": self.unit, "records": counts, "totals": self.totals}

    def on_all_records(self, values: Values, fill: float = np.nan) -> Values:
        """From the valid records to all of them."""
        if self.system.size == len(self.records):
            return values
        whole = np.full(len(self.records), fill, dtype=values.dtype)
        whole[self.system.rows] = values
        return whole

    def _coded(self, name: str, suffix: str, values: Values, long_name: str) -> Variable:
        meanings = ("_".join(re.findall(r"\w+", word)) or "none" for word in WORDS[suffix])
        attrs = {
            "long_name": f"{name}: {long_name}",
            "flag_values": np.arange(MISSING, len(WORDS[suffix]), dtype=np.int8),
            "flag_meanings": " ".join(["missing", *meanings]),
        }
        return name + suffix, self.on_all_records(values, MISSING), attrs

    def _variables(self, name: str, long_names: Mapping[str, str]) -> Iterator[Variable]:
        for suffix in (suffix for suffix in long_names if suffix in self.columns):
            values = self.columns[suffix]
            if suffix in WORDS:
                yield self._coded(name, suffix, values, long_names[suffix])
                continue
            unit = "1" if suffix in _WITHOUT_UNIT else self.unit or "1"
            attrs = {"long_name": f"{name}: {long_names[suffix]}", "units": unit}
            yield (
                name + suffix,
                self.on_all_records(values, 0 if suffix == "_trials" else np.nan),
                attrs,
            )

    def details(self, name: str) -> Iterator[Variable]:
        return self._variables(name, _DETAILS)

    def marks(self, name: str) -> Iterator[Variable]:
        """What the quality tests found in the column of the same name, and what was filled."""
        quality = self.records.quality
        if quality and name.lower() in quality.marks:
            attrs = {
                "long_name": f"{name}: quality of the value as read",
                "flag_values": np.arange(len(Mark), dtype=np.int8),
                "flag_meanings": " ".join(WORDS["_quality"]),
            }
            yield f"{name}_quality", quality.marks[name.lower()], attrs
        if any(variate.source == "gaps" for variate in self.system.variates):
            filled = self.on_all_records(self.filled.astype(np.int8), 0)
            yield f"{name}_filled", filled, {"long_name": f"{name}: 1 where a gap was filled"}

    def variables(self, name: str) -> Iterator[Variable]:
        yield from self._variables(name, _LONG_NAMES)
        about = "verdict on the linear interval (JCGM 101 clause 8)"
        yield self._coded(name, "_verdict", self.record_verdicts, about)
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


Totalled = SeriesOutput | DerivedOutput


def of_records(outputs: Mapping[str, Totalled]) -> dict[str, SeriesOutput]:
    return {name: output for name, output in outputs.items() if isinstance(output, SeriesOutput)}


def total_name(name: str, output: Totalled) -> str:
    return f"total {name}" if isinstance(output, SeriesOutput) else name
