"""What a series adds to its netCDF file: components for obsarray, its data, and its totals."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mcunc.propagation.series.output import SeriesOutput
from mcunc.scenario.records import COLUMN_ATTRIBUTE, Records
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.source import RANDOM, SYSTEMATIC
from mcunc.scenario.usage import columns_used

if TYPE_CHECKING:
    import xarray as xr


def add_components(dataset: "xr.Dataset", outputs: Mapping[str, SeriesOutput]) -> None:
    """The uncertainties as obsarray reads them. It knows only the two extreme forms."""
    for name, output in outputs.items():
        axis, listed, others = output.records.axis_name, [], []
        for effect, u in output.by_effect():
            component = f"u_{name}_" + re.sub(r"\W+", "_", str(effect))
            attrs: dict[str, Any] = {
                "long_name": f"{name}: linear standard uncertainty from the {effect} errors",
                "units": output.unit or "1",
            }
            if effect in (SYSTEMATIC, RANDOM):
                attrs |= {"pdf_shape": "gaussian", "err_corr_1_dim": axis}
                attrs |= {
                    "err_corr_1_form": effect.kind,
                    "err_corr_1_params": [],
                    "err_corr_1_units": [],
                }
                listed.append(component)
            else:
                attrs["mcunc_effect"] = str(effect)
                attrs["comment"] = (
                    f"The correlation between records is exp(-|dt| / {effect.step:g} s)."
                    if effect.decays
                    else "Errors are equal within one such group and independent between."
                )
                others.append(component)
            dataset[component] = axis, output.on_all_records(u), attrs
        dataset[name].attrs["unc_comps"] = listed
        if others:
            dataset[name].attrs["mcunc_other_unc_comps"] = " ".join(others)
            dataset[name].attrs["comment"] = (
                "unc_comps is incomplete without mcunc_other_unc_comps."
            )
        dataset[name].attrs["ancillary_variables"] = " ".join([f"{name}_u", *listed, *others])


def add_data(dataset: "xr.Dataset", scenario: Scenario, records: Records) -> None:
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
    if records.middle is not None:
        dataset["time_bounds"] = ("time", "nv"), records.bounds
        dataset["time"].attrs |= {"axis": "T", "bounds": "time_bounds"}


def add_totals(dataset: "xr.Dataset", outputs: Mapping[str, SeriesOutput]) -> None:
    """Each output has its own periods and counts, since each has its own valid records."""
    for name, output in outputs.items():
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
                    "long_name": f"total of {name}{suffix} by {kind}",
                    "units": totals[0].unit or "1",
                }
                dataset[f"{name}_{kind}{suffix}"] = axis, values, about
            covered = [total.validation.true_coverage for total in totals]
            about = {
                "long_name": f"true coverage of the linear total of {name} by {kind}",
                "units": "1",
            }
            dataset[f"{name}_{kind}_true_coverage"] = axis, covered, about
            forms = [total.mc.estimator.forms for total in totals]
            about = {"long_name": f"estimator of the total of {name} by {kind}"}
            dataset[f"{name}_{kind}_estimator"] = axis, forms, about
            dataset[f"{name}_{kind}_valid"] = axis, [total.valid for total in totals]
            dataset[f"{name}_{kind}_missing"] = axis, [total.missing for total in totals]
            dataset[f"{name}_{kind}_availability"] = axis, [total.availability for total in totals]
