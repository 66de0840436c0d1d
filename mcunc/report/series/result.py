"""The result of evaluating the uncertainty of a series of measurements, such as a time series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mcunc.base.errors import counted, located
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.series import SeriesOutput, chooses_trials, evaluate_series
from mcunc.report.datasets import all_draws
from mcunc.report.document import Document, Line, Table
from mcunc.report.result import Evaluation, Outputs
from mcunc.report.series import dataset, figures, tables
from mcunc.report.series.components import Components
from mcunc.report.style import Panel
from mcunc.validation.verdict import UNDECIDED, VALIDATED, VERDICTS, worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Evaluation, Outputs[SeriesOutput]):
    """The result for a series of measurements, or for data with several dimensions.

    `result["G"].totals["day"]` lists the daily totals of G, and `to_xarray()` gives the result for
    each data point.
    """

    kind: ClassVar[str] = "series"

    outputs: Mapping[str, SeriesOutput]
    records: Records
    totals_ledger: Sequence[LedgerEntry] = ()  # how the equations on totals were read

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> Self:
        """Evaluate a scenario's data series by the linear GUM method and by Monte Carlo.

        The result covers each record, and totals such as daily sums.
        """
        assert scenario.records is not None
        with located(scenario.file):
            outcome = evaluate_series(scenario, settings)
        return cls(
            title=scenario.title,
            trials=outcome.trials,
            warnings=outcome.warnings,
            outputs=outcome.outputs,
            scenario=scenario,
            settings=settings.portable,
            records=scenario.records,
            totals_ledger=outcome.ledger,
        )

    @property
    def by_record(self) -> dict[str, SeriesOutput]:
        """The outputs that have a value for each record of the series.

        An output that is computed from totals, such as the ratio of two daily sums, is not
        included.
        """
        return {name: output for name, output in self.outputs.items() if not output.equation}

    @property
    def ledger(self) -> list[LedgerEntry]:
        return [*super().ledger, *self.totals_ledger]

    @property
    def verdict(self) -> str:
        """Whether Monte Carlo validates the linear GUM results of this series (JCGM 101 clause 8).

        The value is "validated", "not validated" or "undecided".
        """
        # This is the worst outcome of the records and the totals. Among thousands of records, a few
        # are always undecided, so undecided records are ignored if a time series or a grid has
        # totals.
        totals = [
            t for output in self.outputs.values() for kind in output.totals.values() for t in kind
        ]
        counts = (output.verdicts for output in self.by_record.values())
        records = [word for by_word in counts for word, count in by_word.items() if count]
        records = [VALIDATED if word not in VERDICTS else word for word in records]
        if totals and (self.records.middle is not None or self.records.grid):
            records = [word for word in records if word != UNDECIDED]
        return worst([*(total.validation.verdict for total in totals), *records])

    @property
    def as_run(self) -> Scenario:
        """The scenario that reproduces this result.

        If mcunc chose the number of trials automatically, the scenario does not fix that number.
        """
        return self._with_site(self.settings) if chooses_trials(self.settings) else super().as_run

    @property
    def most_trials(self) -> int:
        return max(super().most_trials, *(int(o.mc.trials.max()) for o in self.by_record.values()))

    def draws(self, n: int | None = None) -> "xr.Dataset":
        """Return the Monte Carlo draws of the outputs, the inputs and the inputs' individual
        errors.

        The result is a dask-backed Dataset of the first `n` trials, or by default of all trials.
        """
        return all_draws(self.outputs, self.trials if n is None else n, self.records)

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        for name, output in self.outputs.items():
            for kind, totals in output.totals.items():
                for total in totals:
                    yield f"{name} ({tables.period_label(kind, total)})", total.mc

    def _unit_of(self, quantity: str) -> str:
        totals = self.outputs[quantity.partition(" (")[0]].totals.values()
        return next(total.unit for kind in totals for total in kind)

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        for name, output in self.by_record.items():
            for method, count in dataset.record_methods(output).items():
                yield f"{counted(count, 'record')} of {name}", method.reason
        yield from super()._fallbacks()

    def _output_content(self, name: str) -> dict[str, Any]:
        output = self.outputs[name]
        records: dict[str, Any] = {"count": len(self.records), "valid": output.system.size}
        if output.equation:
            return {
                "unit": output.unit,
                "equation": output.equation,
                "records": records,
                "totals": output.totals,
            }
        flagged, methods = output.system.flagged, dataset.record_methods(output)
        records |= {
            "flagged": 0 if flagged is None else int(np.sum(flagged & output.is_summed)),
            "verdicts": output.verdicts,
            "advice": tables.advice(output),
            "findings": dataset.record_findings(output),
            "estimators": {method.text: count for method, count in methods.items()},
            "most_trials": output.mc.trials.max(),
        }
        return {"unit": output.unit, "records": records, "totals": output.totals}

    def _content(self) -> dict[str, Any]:
        outputs = {name: self._output_content(name) for name in self.outputs}
        return {"notes": [*self.scenario.notes, *self.records.notes], "outputs": outputs}

    def _variables(self) -> list[dataset.RecordVariable]:
        """Return the variables to save for each record of the series, such as G, G_u and G_low.

        The main results of all outputs come first, and details such as the number of trials follow.
        """
        pairs = [dataset.record_variables(*item) for item in self.by_record.items()]
        return [variable for part in zip(*pairs, strict=True) for each in part for variable in each]

    def _uniquely_named(self) -> dict[str, dataset.RecordVariable]:
        named: dict[str, dataset.RecordVariable] = {}
        for variable in self._variables():  # an output may itself be called G_error
            named[f"{variable.name}_" if variable.name in named else variable.name] = variable
        return named

    def _dataset(self) -> "xr.Dataset":
        import xarray as xr

        records, named = self.records, self._uniquely_named().items()
        variables = {name: (records.dims, records.shaped(v.values), v.attrs) for name, v in named}
        by_record = xr.Dataset(variables, coords=records.coords)
        if records.grid:
            dataset.add_totals(by_record, self.outputs)
        elif records.middle is None:
            by_record[records.axis_name].attrs["units"] = records.weight_unit or "1"
        return by_record

    def stored_dataset(self) -> "xr.Dataset":
        stored = self.to_xarray()
        components = Components(stored, self.records)
        components.add_outputs(self.by_record, self.scenario)
        dataset.add_data(stored, self.scenario, self.records, components)
        if not self.records.grid:  # an array's totals are there already
            dataset.add_totals(stored, self.outputs)
        return stored

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        records = self.records
        columns = {records.axis_name: records.axis}
        if grid := records.grid:
            columns = {name: grid.axes[name].axis[grid.indices(name)] for name in grid.dims}
        columns |= {name: variable.in_words() for name, variable in self._uniquely_named().items()}
        return pd.DataFrame({name: records.shaped(x).ravel() for name, x in columns.items()})

    @property
    def _reported(self) -> Mapping[str, SeriesOutput]:
        """The outputs that the report shows, by name.

        Outputs that are computed from totals, such as the ratio of two daily sums, come first.
        """
        return dict(sorted(self.outputs.items(), key=lambda item: not item[1].equation))

    def _remarks(self) -> list[Table | Line]:
        """Return remarks about the data for the start of the report. By default there are none.

        A subclass may, for example, list the days on which the data look faulty.
        """
        return []

    def _summary(self) -> list[Table | Line]:
        """Return tables that summarise all the outputs together. By default, return []."""
        # If a subclass returns tables, the terminal shows them in place of each output's own
        # tables.
        return []

    def _describe(self, document: Document) -> None:
        document.lead += tables.lead(self._reported, self._remarks())
        document.body += (summary := self._summary())
        for name, output in self._reported.items():
            conclusions = tables.conclusions(name, output)
            if summary:
                document.details += [*conclusions, *tables.output_blocks(name, output)]
            else:
                document.conclusions += conclusions
                document.body += tables.output_blocks(name, output)
        if grid := self.records.grid:
            document.notes.append(tables.dimensions_note(grid))
        if self.records.sums_time:
            document.notes.append(f"Periods are in {self.records.timezone}.")

    def _marks(self, name: str) -> Mapping[str, Any]:
        """Return the records to highlight in the plot of the output `name` by date and hour.

        A subclass may return, for example, {"Suspect": boolean mask}. By default there are none.
        """
        return {}

    def panels(self) -> Iterator[Panel]:
        return figures.series_panels(self._reported, self._marks)
