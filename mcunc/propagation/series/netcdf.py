"""What a series adds to its netCDF file: its data and its totals."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from mcunc.propagation.series.components import Components
from mcunc.propagation.series.output import DerivedOutput, Totalled
from mcunc.scenario.records import COLUMN_ATTRIBUTE, Records
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.usage import columns_used

if TYPE_CHECKING:
    import xarray as xr


def add_data(
    dataset: "xr.Dataset", scenario: Scenario, records: Records, components: Components
) -> None:
    """The columns that the scenario read, so that the file needs no other to be run again."""
    axis = records.axis_name
    required, optional = columns_used(scenario)
    for name in dict.fromkeys([*required, *optional]):
        if name in records.columns and name != axis:
            attrs = {"long_name": f"input data: {name}", COLUMN_ATTRIBUTE: name}
            attrs |= {"units": records.units[name]} if records.units.get(name) else {}
            variable = "data_" + re.sub(r"[^0-9A-Za-z]+", "_", name).strip("_")
            while variable in dataset:
                variable += "_"
            dataset[variable] = axis, records.columns[name], attrs
            if name in records.components:
                components.add_stated(variable, name, records.components[name])
    if records.middle is not None:
        dataset["time_bounds"] = ("time", "nv"), records.bounds
        dataset["time"].attrs |= {"axis": "T", "bounds": "time_bounds"}


def add_totals(dataset: "xr.Dataset", outputs: Mapping[str, Totalled]) -> None:
    """Each output has its own periods and counts, since each has its own valid records."""
    for name, output in outputs.items():
        of = "" if isinstance(output, DerivedOutput) else "total of "
        for kind, totals in output.totals.items():
            if not totals:
                continue
            axis = f"{name}_{kind}_period"
            dataset.coords[f"{name}_{kind}_start"] = axis, [total.start for total in totals]
            figures = {
                "": [total.gum.value for total in totals],
                "_u_gum": [total.gum.u for total in totals],
                "_u": [total.mc.u for total in totals],
                "_low": [total.mc.interval[0] for total in totals],
                "_high": [total.mc.interval[1] for total in totals],
            }
            for suffix, values in figures.items():
                about = {
                    "long_name": f"{of}{name}{suffix} by {kind}",
                    "units": totals[0].unit or "1",
                }
                dataset[f"{name}_{kind}{suffix}"] = axis, values, about
            covered = [total.validation.true_coverage for total in totals]
            about = {
                "long_name": f"true coverage of the linear {of}{name} by {kind}",
                "units": "1",
            }
            dataset[f"{name}_{kind}_true_coverage"] = axis, covered, about
            forms = [total.mc.estimator.forms for total in totals]
            about = {"long_name": f"estimator of the {of}{name} by {kind}"}
            dataset[f"{name}_{kind}_estimator"] = axis, forms, about
            dataset[f"{name}_{kind}_valid"] = axis, [total.valid for total in totals]
            dataset[f"{name}_{kind}_missing"] = axis, [total.missing for total in totals]
            dataset[f"{name}_{kind}_availability"] = axis, [total.availability for total in totals]
            if any(filled := [total.filled for total in totals]):
                dataset[f"{name}_{kind}_filled"] = axis, filled
