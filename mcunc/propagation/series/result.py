"""The result of a series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.base.errors import counted
from mcunc.display.document import Document
from mcunc.display.style import Panel
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.evaluation import Evaluation, Outputs
from mcunc.propagation.series import netcdf
from mcunc.propagation.series.components import Components
from mcunc.propagation.series.document import describe_series
from mcunc.propagation.series.figures import series_panels
from mcunc.propagation.series.lead import period_label
from mcunc.propagation.series.output import WORDS, SeriesOutput, Totalled, of_records, total_name
from mcunc.propagation.series.stages import chooses_trials
from mcunc.propagation.series.zenith import coverage_bands
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.records import Records
from mcunc.scenario.scenario import Scenario
from mcunc.validation.verdict import UNDECIDED, worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Evaluation, Outputs[Totalled]):
    """`result["G"].totals["day"]` is a list of totals; `to_xarray()` has the records."""

    kind: ClassVar[str] = "series"

    outputs: Mapping[str, Totalled]
    records: Records
    totals_ledger: Sequence[LedgerEntry] = ()  # how the equations on totals were read

    @property
    def by_record(self) -> Mapping[str, SeriesOutput]:
        """The outputs that have a value for each record."""
        return of_records(self.outputs)

    @property
    def ledger(self) -> list[LedgerEntry]:
        return [*super().ledger, *self.totals_ledger]

    @property
    def verdict(self) -> str:
        """The worst verdict of the totals and the records.

        In a time series that has totals, undecided records do not count: among thousands of
        records, a few always lie at the tolerance itself. Every row of a table counts.
        """
        outputs = self.outputs.values()
        totals = [t for output in outputs for period in output.totals.values() for t in period]
        records = [word for own in self.by_record.values() for word, n in own.verdicts.items() if n]
        if totals and self.records.middle is not None:
            records = [word for word in records if word != UNDECIDED]
        return worst([*(total.validation.verdict for total in totals), *records])

    @property
    def _reported(self) -> Mapping[str, Totalled]:
        """The outputs that get tables and figures."""
        return self.outputs

    @property
    def as_run(self) -> Scenario:
        """A series that chose its own trials will choose the same again."""
        return self._with_site(self.settings) if chooses_trials(self.settings) else super().as_run

    @property
    def most_trials(self) -> int:
        own = (int(output.columns["_trials"].max()) for output in self.by_record.values())
        return max(super().most_trials, *own)

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        for name, output in self.outputs.items():
            for kind, totals in output.totals.items():
                label = total_name(name, output)
                yield from ((f"{label} of {period_label(kind, t)}", t.mc) for t in totals)

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        for name, output in self.by_record.items():
            for form, count in output.forms().items():
                yield f"{counted(count, 'record')} of {name}", form.reason
        yield from super()._fallbacks()

    def _content(self) -> dict[str, Any]:
        outputs = {name: output.content() for name, output in self.outputs.items()}
        for name, output in self.by_record.items():
            outputs[name]["coverage_by_zenith"] = coverage_bands(output)
        return {
            "notes": [*self.scenario.notes, *self.records.notes],
            "quality": self.records.quality,
            "outputs": outputs,
        }

    def _dataset(self) -> "xr.Dataset":
        import xarray as xr

        records, axis = self.records, self.records.axis_name
        variables = {
            variable: (axis, values, attrs)
            for name, output in self.by_record.items()
            for variable, values, attrs in output.variables(name)
        }
        later = [found for n, output in self.by_record.items() for found in output.details(n)]
        later += [found for n, output in self.by_record.items() for found in output.marks(n)]
        for variable, values, attrs in later:  # an output may itself be called G_error
            variables[variable + "_" * (variable in variables)] = axis, values, attrs
        dataset = xr.Dataset(variables, coords={axis: records.axis})
        if records.middle is None:
            dataset[axis].attrs["units"] = records.weight_unit or "1"
        return dataset

    def stored_dataset(self) -> "xr.Dataset":
        dataset = self.to_xarray()
        components = Components(dataset, self.records)
        components.add_outputs(self.by_record, self.scenario)
        netcdf.add_data(dataset, self.scenario, self.records, components)
        netcdf.add_totals(dataset, self.outputs)
        return dataset

    def table(self) -> "pd.DataFrame":
        dataset = self._dataset()
        frame = dataset.to_dataframe().reset_index()
        for name in (name for name in frame if "flag_meanings" in dataset[name].attrs):
            words = WORDS["_" + name.rstrip("_").rpartition("_")[2]]
            frame[name] = np.array([*words, ""], dtype=object)[frame[name].to_numpy()]
        return frame

    def _describe(self, document: Document) -> None:
        describe_series(self._reported, self.records, self.settings, document)

    def panels(self) -> Iterator[Panel]:
        return series_panels(self._reported, self.records, self.settings)
