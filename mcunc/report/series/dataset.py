"""Convert the result for a data series to the variables of an xarray Dataset.

The variables hold the result for each record, totals such as daily sums, and the input data.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Values
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE, Records
from mcunc.model.scenario.scenario import Scenario, columns_used
from mcunc.model.scenario.times import local_label, period_starts
from mcunc.montecarlo.summary import Method
from mcunc.propagation.output import OutputResult
from mcunc.propagation.series import RECORD_VERDICTS, SeriesOutput
from mcunc.report.series.components import Components
from mcunc.report.tables import quantile_name
from mcunc.validation.verdict import DEPARTURES

if TYPE_CHECKING:
    import xarray as xr

_MISSING = -1  # in a categorical variable, for a record with no value


class RecordVariable(NamedTuple):
    """A variable of a Dataset or CSV file, with one value for each record of a data series.

    If the variable holds categories, such as "validated", then `words` lists the categories and
    `values` holds indices into that list.
    """

    name: str
    values: Values
    attrs: dict[str, Any]
    words: Sequence[str] = ()

    @classmethod
    def coded(
        cls,
        name: str,
        values: Values,
        long_name: str,
        words: Sequence[str],
        *,
        has_gaps: bool = True,
    ) -> "RecordVariable":
        meanings = ["_".join(re.findall(r"\w+", word)) or "none" for word in words]
        attrs = {
            "long_name": long_name,
            "flag_values": np.arange(_MISSING if has_gaps else 0, len(words), dtype=np.int8),
            "flag_meanings": " ".join(["missing", *meanings] if has_gaps else meanings),
        }
        return cls(name, values, attrs, words)

    def in_words(self) -> Values:
        return np.array([*self.words, ""], dtype=object)[self.values] if self.words else self.values


def record_findings(output: SeriesOutput, chosen: Flags | slice = slice(None)) -> dict[str, int]:
    """Count the records of a series by the outcome of validating their linear coverage interval.

    An example is {"too wide": 599, "validated": 91}, with the commonest first. The boolean mask
    `chosen` selects the records to count.
    """
    validation, words = output.validation, [*DEPARTURES, *RECORD_VERDICTS]
    departure = validation.departure_index[chosen]
    counts = np.bincount(
        np.where(departure, departure, len(DEPARTURES) + output.verdict_indices[chosen])
    )
    return dict(
        Counter({words[n]: int(count) for n, count in enumerate(counts) if count}).most_common()
    )


def record_methods(output: SeriesOutput) -> dict[Method, int]:
    """Count how many points of a data series used each method to estimate the coverage interval.

    One such method takes the endpoints from the sorted Monte Carlo draws (JCGM 101 7.7).
    """
    # A record whose two endpoints used different methods counts under the less precise method.
    counts = np.bincount(output.mc.estimator.worst).tolist()
    return {Method(number): count for number, count in enumerate(counts) if count}


def record_variables(
    name: str, output: SeriesOutput
) -> tuple[list[RecordVariable], list[RecordVariable]]:
    """Return the variables that hold an output's result for each record of a series, in two lists.

    The first list has the main results, such as the estimate, u and coverage interval. The second
    has details, such as the number of trials.
    """
    gum, mc, validation, unit = output.gum, output.mc, output.validation, output.unit or "1"

    def numbers(suffix: str, values: Values, meaning: str, unit: str = unit) -> RecordVariable:
        values = output.on_all_records(values, 0 if values.dtype.kind == "i" else np.nan)
        return RecordVariable(
            name + suffix, values, {"long_name": f"{name}: {meaning}", "units": unit}
        )

    def coded(suffix: str, values: Values, meaning: str, words: Sequence[str]) -> RecordVariable:
        values = output.on_all_records(values, _MISSING)
        return RecordVariable.coded(name + suffix, values, f"{name}: {meaning}", words)

    def marked(suffix: str, values: Flags, meaning: str) -> RecordVariable:
        marks = output.on_all_records(values.astype(np.int8), 0)
        return RecordVariable(name + suffix, marks, {"long_name": f"{name}: 1 where {meaning}"})

    main = [
        numbers("", gum.value, "estimate"),
        numbers("_u_gum", gum.u, "standard uncertainty, linear"),
        numbers("_mean", mc.mean, "mean, Monte Carlo"),
        numbers("_u", mc.u, "standard uncertainty, Monte Carlo"),
        numbers("_low", mc.interval[0], "lower endpoint of the coverage interval, Monte Carlo"),
        numbers("_high", mc.interval[1], "upper endpoint of the coverage interval, Monte Carlo"),
    ]
    if within := output.conformance:
        meaning = "probability of lying within the limits"
        main.append(numbers("_conformance_gum", within.gum, f"{meaning}, linear", "1"))
        main.append(numbers("_conformance", within.mc, f"{meaning}, Monte Carlo", "1"))
    meaning = "verdict on the linear interval (JCGM 101 clause 8)"
    main.append(coded("_verdict", output.verdict_indices, meaning, RECORD_VERDICTS))
    if output.system.flagged is not None:
        main.append(marked("_flagged", output.system.flagged, "a check fails"))
    error, methods = np.maximum(mc.error.low, mc.error.high), [method.text for method in Method]
    details = [
        numbers(
            "_true_coverage",
            validation.true_coverage,
            "actual coverage of the linear interval",
            "1",
        ),
        coded(
            "_departure", validation.departure_index, "how the linear interval differs", DEPARTURES
        ),
        numbers(
            "_error", error.astype(np.float32), "the larger standard error of the two endpoints"
        ),
        coded("_estimator", mc.estimator.worst, "how the endpoints were estimated", methods),
        numbers("_trials", mc.trials, "Monte Carlo trials", "1"),
    ]
    for probability, values in mc.quantiles.items():
        suffix, meaning = f"_{quantile_name(probability)}", f"quantile at {probability:g}"
        details.append(numbers(suffix, values, meaning))
        errors = mc.quantile_errors[probability]
        details.append(numbers(f"{suffix}_error", errors, f"standard error of the {meaning}"))
    if any(variate.source == "gaps" for variate in output.system.variates):
        details.append(marked("_filled", output.is_filled, "a gap was filled"))
    return main, details


def add_data(
    dataset: "xr.Dataset", scenario: Scenario, records: Records, components: Components
) -> None:
    """Add the input data to `dataset`, so that the saved file can be evaluated again without
    the original data files.
    """
    required, optional = columns_used(scenario)
    for name in dict.fromkeys([*required, *optional]):
        if name in records.columns and name not in records.dims:
            attrs = {"long_name": f"input data: {name}", COLUMN_ATTRIBUTE: name}
            attrs |= {"units": records.units[name]} if records.units.get(name) else {}
            variable = "data_" + re.sub(r"[^0-9A-Za-z]+", "_", name).strip("_")
            while variable in dataset:
                variable += "_"
            dataset[variable] = records.dims, records.shaped(records.columns[name]), attrs
            for dim, axis in records.axes.items() if records.grid else ():
                if name in axis.columns and name not in records.components:  # it has one dimension
                    others = tuple(n for n, other in enumerate(records.dims) if other != dim)
                    values = np.fmax.reduce(records.shaped(records.columns[name]), others)
                    dataset[variable] = dim, values, attrs
            if name in records.components:
                components.add_stated(variable, name, records.components[name])
    if records.middle is not None:
        time = records.axis_name
        dataset["time_bounds"] = (time, "nv"), records.axes[time].bounds
        dataset[time].attrs |= {"axis": "T", "bounds": "time_bounds"}


def total_variables(
    output: SeriesOutput, kind: str
) -> Iterator[tuple[str, list[Any], str, str | None]]:
    """Yield the Dataset variables for an output's totals over a `kind` of period, like "day".

    Each item is (suffix for the variable's name, one value per total, description, unit). For
    example, the suffix "_u" goes with the totals' standard uncertainties.
    """
    totals = output.totals[kind]
    unit = totals[0].unit or "1"
    yield "", [total.gum.value for total in totals], "estimate", unit
    yield "_u_gum", [total.gum.u for total in totals], "standard uncertainty, linear", unit
    yield "_u", [total.mc.u for total in totals], "standard uncertainty, Monte Carlo", unit
    for n, end in enumerate(("low", "high")):
        yield f"_{end}", [total.mc.interval[n] for total in totals], f"{end} endpoint", unit
    for p in totals[0].mc.quantiles:
        values = [total.mc.quantiles[p] for total in totals]
        yield f"_{quantile_name(p)}", values, f"quantile at {p:g}", unit
    yield "_verdict", [total.validation.verdict for total in totals], "verdict", None
    covered = [total.validation.true_coverage for total in totals]
    yield "_true_coverage", covered, "actual coverage of the linear interval", "1"
    yield "_estimator", [total.mc.estimator.forms for total in totals], "estimator", None
    yield "_valid", [total.valid for total in totals], "records that were summed", None
    yield "_missing", [total.missing for total in totals], "records that are missing", None
    yield "_availability", [total.availability for total in totals], "share that was measured", None
    complete = [np.int8(total.complete) for total in totals]
    yield "_complete", complete, "1 where the value stands for the whole period", None
    if any(filled := [total.filled for total in totals]):
        yield "_filled", filled, "gaps that were filled", None


def _on_kept_dimensions(
    totals: Sequence[OutputResult], kind: str, records: Records
) -> tuple[dict[str, Any], Callable[[list[Any]], Values]]:
    """Prepare to arrange a flat list of `totals` as an array, such as one of shape (days,
    stations).

    `kind` is the period of each total, like "day". Return the array's coordinates, and a function
    that converts a list with one number for each total into such an array.
    """
    grid = records.grid
    assert grid is not None
    periods = [total.period for total in totals if total.period]
    places = [
        [period.at[name] - grid.window[name].start for period in periods] for name in grid.kept
    ]
    coords: dict[str, Any] = {name: grid.window[name] for name in grid.kept}
    if kind != "all" and records.middle is not None:
        starts = np.unique(period_starts(records.middle, kind, records.timezone))
        labels = {
            local_label(start, records.timezone): n for n, start in enumerate(starts.tolist())
        }
        places, coords = [[labels[p.start] for p in periods], *places], {kind: labels, **coords}

    def placed(values: list[Any]) -> Values:
        given = np.array(values)
        fill = {"f": np.nan, "U": ""}.get(given.dtype.kind, 0)
        array = np.full([*map(len, coords.values())], fill, object if fill == "" else given.dtype)
        array[tuple(places)] = given if places else given[0]
        return array

    return coords, placed


def add_totals(dataset: "xr.Dataset", outputs: Mapping[str, SeriesOutput]) -> None:
    """Add each output's totals, such as its daily sums and their uncertainties, to `dataset`."""
    for name, output in outputs.items():
        for kind, totals in ((kind, totals) for kind, totals in output.totals.items() if totals):
            what = name if output.equation else f"total of {name}"
            if not all(total.complete for total in totals):
                what = f"{name if output.equation else f'sum of {name}'} over the measured records"
            placed: Callable[[list[Any]], Values] = list
            if output.records.grid:
                coords, placed = _on_kept_dimensions(totals, kind, output.records)
                dims = list(coords)
                if kind != "all":  # local times, as the periods are
                    dataset.coords[kind] = np.array([x[:16] for x in coords[kind]], "datetime64[s]")
            else:
                dims = [f"{name}_{kind}_period"]
                dataset.coords[f"{name}_{kind}_start"] = dims, [total.start for total in totals]
            for suffix, values, meaning, unit in total_variables(output, kind):
                attrs = {"long_name": f"{what} by {kind}: {meaning}"}
                attrs |= {"units": unit} if unit else {}
                dataset[f"{name}_{kind}{suffix}"] = dims, placed(values), attrs
