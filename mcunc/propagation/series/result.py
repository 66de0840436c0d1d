"""The result of a series."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.display.document import Document
from mcunc.display.style import Panel
from mcunc.propagation.document import level
from mcunc.propagation.evaluation import Evaluation, Outputs
from mcunc.propagation.series import netcdf
from mcunc.propagation.series.document import describe_series
from mcunc.propagation.series.figures import series_panels
from mcunc.propagation.series.output import SeriesOutput
from mcunc.scenario.records import Records
from mcunc.validation.verdict import VERDICTS, worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(Evaluation, Outputs[SeriesOutput]):
    """`result["G"].totals["day"]` is a list of totals; `to_xarray()` has the records."""

    kind: ClassVar[str] = "series"

    outputs: Mapping[str, SeriesOutput]
    records: Records

    @property
    def verdict(self) -> str:
        """The worst of the totals' verdicts, or of the records' where there is no total."""
        outputs = self.outputs.values()
        totals = [t for output in outputs for period in output.totals.values() for t in period]
        records = [verdict for output in outputs for verdict, n in output.verdicts.items() if n]
        return worst([total.validation.verdict for total in totals] or records)

    @property
    def _reported(self) -> Mapping[str, SeriesOutput]:
        """The outputs that get tables and figures."""
        return self.outputs

    def _content(self) -> dict[str, Any]:
        return {
            "notes": [*self.scenario.notes, *self.records.notes],
            "outputs": {name: output.content() for name, output in self.outputs.items()},
        }

    def _dataset(self) -> "xr.Dataset":
        import xarray as xr

        records, axis = self.records, self.records.axis_name
        variables = {
            variable: (axis, values, attrs)
            for name, output in self.outputs.items()
            for variable, values, attrs in output.variables(name)
        }
        dataset = xr.Dataset(variables, coords={axis: records.axis})
        if records.middle is None:
            dataset[axis].attrs["units"] = records.weight_unit or "1"
        return dataset

    def stored_dataset(self) -> "xr.Dataset":
        dataset = self.to_xarray()
        netcdf.add_components(dataset, self.outputs)
        netcdf.add_data(dataset, self.scenario, self.records)
        netcdf.add_totals(dataset, self.outputs)
        return dataset

    def table(self) -> "pd.DataFrame":
        frame = self._dataset().to_dataframe().reset_index()
        words = np.array([*VERDICTS, ""], dtype=object)
        for name in self.outputs:
            frame[f"{name}_verdict"] = words[frame[f"{name}_verdict"].to_numpy()]
        return frame

    def _describe(self, document: Document) -> None:
        describe_series(self._reported, self.records, self.settings, document)

    def panels(self) -> Iterator[Panel]:
        return series_panels(self._reported, self.records, level(self.settings))
