"""The result of `mcunc.bounds`: worst-case coverage intervals, with their tables and plot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.analysis.bounds.search import KNOWLEDGE
from mcunc.analysis.study import MOST_CURVES, Study
from mcunc.base.rounding import percent, significant
from mcunc.propagation.output import OutputResult
from mcunc.report.document import Blocks, Document, Table, in_unit
from mcunc.report.style import BLUE, GREY, RED, Axes, Panel, label, legend, ranked_axis
from mcunc.report.tables import level, overview, span, spread

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

BOUND, WIDEST_FOUND = "bound", "widest found"
MEANINGS = dict(
    zip(
        KNOWLEDGE,
        (
            "Symmetric with one peak",
            "Symmetric",
            "Any distribution",
            "Any correlation",
            "Any dependence",
        ),
        strict=True,
    )
)
_LONG_NAMES = {
    "low": "worst-case low endpoint of the coverage interval",
    "high": "worst-case high endpoint of the coverage interval",
    "status": "whether both endpoints are proven to be the worst case",
    "outer_low": "proven limit to the low endpoint, which need not be attained",
    "outer_high": "proven limit to the high endpoint, which need not be attained",
    "low_scenario": "scenario that attains the low endpoint",
    "high_scenario": "scenario that attains the high endpoint",
}


@dataclass(frozen=True)
class ErrorPart:
    """One rectangle, or one single value, in the worst-case distribution of a source's error.

    With the given `probability`, the error is uniform from `low` to `high`, in `unit`. If `low`
    equals `high`, the error has exactly that value.
    """

    source: str
    probability: float
    low: float
    high: float
    unit: str


@dataclass(frozen=True)
class Extreme:
    """The worst-case endpoints, `low` and `high`, of one output's coverage interval.

    `knowledge` says what is assumed about the sources, such as "symmetric" for any symmetric
    distributions. `status` is "bound" if it is proven that no worse case exists. Otherwise `status`
    is "widest found", and the true worst case lies within `outer_low` and `outer_high` (NaN if
    unknown).
    """

    output: str
    knowledge: str
    low: float
    high: float
    status: str
    outer_low: float  # NaN where none is known
    outer_high: float
    low_distributions: Sequence[ErrorPart]
    high_distributions: Sequence[ErrorPart]
    low_scenario: str  # TOML text, or "" if the worst case cannot be written as a scenario
    high_scenario: str


def _distributions_in_words(parts: Sequence[ErrorPart]) -> dict[str, str]:
    """Return {source: its distribution in words}, like "2.5 % at -0.943, 97.5 % at 0.0242"."""
    # The search represents a value between two grid values by a mix of both. Show them as one.
    merged: list[ErrorPart] = []
    for part in parts:
        last = merged[-1] if merged else None
        if last and last.source == part.source and np.isclose(last.low, part.low, 0.01, 0):
            total = last.probability + part.probability
            merged[-1] = replace(max(last, part, key=lambda x: x.probability), probability=total)
        else:
            merged.append(part)
    words: dict[str, list[str]] = {}
    for part in merged:
        low, high = significant(part.low, 3), significant(part.high, 3)
        place = f"at {low}" if low == high else f"from {low} to {high}"
        text = f"{100 * part.probability:.4g} % {place}"
        words.setdefault(in_unit(part.source, part.unit), []).append(text)
    return {source: ", ".join(texts) for source, texts in words.items()}


def tabulated(
    outputs: Mapping[str, OutputResult], extremes: Sequence[Extreme]
) -> tuple["xr.Dataset", "pd.DataFrame"]:
    """Return the worst-case endpoints as (a Dataset, a DataFrame for a CSV file).

    The Dataset has a value for each output quantity and each assumption, such as any symmetric
    distributions. These dimensions are called "output" and "knowledge". `outputs` holds the results
    with the distributions that the user stated, which are included for comparison.
    """
    import xarray as xr

    dims, coords = ("output", "knowledge"), {"output": list(outputs), "knowledge": list(KNOWLEDGE)}
    dataset = xr.Dataset(coords=coords)
    for key, long_name in _LONG_NAMES.items():
        kind = object if key.endswith("scenario") else None
        values = np.array([getattr(extreme, key) for extreme in extremes], kind)
        dataset[key] = dims, values.reshape(len(outputs), -1), {"long_name": long_name}
    for end in ("low", "high"):
        described = (_distributions_in_words(getattr(x, f"{end}_distributions")) for x in extremes)
        texts = ["; ".join(map(": ".join, by_source.items())) for by_source in described]
        dataset[f"{end}_distributions"] = dims, np.array(texts, object).reshape(len(outputs), -1)
    dataset["value"] = "output", [output.gum.value for output in outputs.values()]
    for n, end in enumerate(("low", "high")):
        dataset[f"stated_{end}"] = "output", [x.mc.symmetric[n] for x in outputs.values()]
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    return dataset, bounds_table(dataset)


def bounds_table(dataset: "xr.Dataset") -> "pd.DataFrame":
    """Convert a Dataset of worst-case coverage intervals, from `mcunc.bounds`, to a DataFrame.

    The Dataset also holds long TOML texts that reproduce each worst case. These are left out.
    """
    numbers = dataset.drop_vars(["low_scenario", "high_scenario"], errors="ignore")
    dims = [name for name in ("output", "knowledge") if name in dataset.dims]
    return numbers.to_dataframe(dims).reset_index()


def _plot_intervals(of_output: Any, axes: Axes) -> None:
    places = ranked_axis(axes, [MEANINGS[name] for name in of_output["knowledge"].values])
    stated = float(of_output["stated_low"]), float(of_output["stated_high"])
    axes.axvspan(*stated, color="0.88", zorder=0, label="As stated")
    axes.axvline(float(of_output["value"]), color=GREY, linewidth=0.8)
    for status, colour, face in ((BOUND, BLUE, BLUE), (WIDEST_FOUND, RED, "white")):
        if (chosen := of_output["status"].values == status).any():
            ends = of_output["low"].values[chosen], of_output["high"].values[chosen]
            axes.hlines(places[chosen], *ends, color=colour)
            style = {"color": colour, "markerfacecolor": face, "label": status.capitalize()}
            axes.plot(np.ravel(ends), np.tile(places[chosen], 2), "o", markersize=5, **style)
    outer = np.append(of_output["outer_low"].values, of_output["outer_high"].values)
    if np.isfinite(outer).any():
        axes.plot(outer, np.tile(places, 2), "|", color=GREY, markersize=12, label="Outer bound")
    axes.locator_params(axis="x", nbins=5)
    label(axes, str(of_output["output"].values), "", str(of_output["unit"].values))
    legend(axes, 3)


def bounds_panels(dataset: Any) -> Iterator[Panel]:
    """Yield a plot of the worst-case intervals for each of the first four outputs.

    `dataset` is a result of `mcunc.bounds`, or a selection from one.
    """
    for dimension in {"output", "knowledge"} - set(dataset.dims):
        dataset = dataset.expand_dims(dimension)
    for name in dataset["output"].values[:MOST_CURVES]:
        of_output = dataset.sel(output=name)
        yield Panel(
            "bounds",
            f"Worst-case endpoints of the interval of {name}",
            partial(_plot_intervals, of_output),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds(Study):
    """The widest coverage intervals found when distributions or correlations are not known.

    `bounds` holds these worst cases. `outputs` holds the results with the stated distributions.
    """

    kind: ClassVar[str] = "bounds"
    json_fields = ("free", "bounds")

    free: Sequence[str]  # the labels of the sources whose distributions were varied
    bounds: Sequence[Extreme]

    def scenario_files(self) -> dict[str, str]:
        """Return {file name: TOML text} of the scenarios that reproduce the worst-case endpoints.

        For example, "G-any-high.toml" reproduces the high endpoint of the output G when the sources
        may have any distributions.
        """
        # Some file systems do not tell the outputs g and G apart.
        folded = [name.lower() for name in self.outputs]
        stems = {
            name: name if folded.count(name.lower()) == 1 else f"{name}-{number}"
            for number, name in enumerate(self.outputs, start=1)
        }
        return {
            f"{stems[extreme.output]}-{extreme.knowledge}-{end}.toml": text
            for extreme in self.bounds
            for end, text in (("low", extreme.low_scenario), ("high", extreme.high_scenario))
            if text
        }

    def _blocks(self) -> Blocks:
        yield overview("As stated", self.outputs)
        for name, output in self.outputs.items():
            u, digits = spread(output), self.settings.digits
            stated = output.mc.symmetric
            rows = [["As stated", "", span(stated, u, digits), "", "", ""]]
            for x in (extreme for extreme in self.bounds if extreme.output == name):
                growth = (x.high - x.low) / np.ptp(stated) - 1 if np.ptp(stated) else 0.0
                outer = (x.outer_low, x.outer_high)
                rows.append(
                    [
                        MEANINGS[x.knowledge],
                        x.knowledge,
                        span((x.low, x.high), u, digits),
                        ("+" if growth >= 0 else "") + percent(growth, 0),
                        x.status,
                        span(outer, u, digits) if np.isfinite(outer).all() else "",
                    ]
                )
            title = f"Worst-case endpoints of the {level(self.settings)} interval of {name}"
            headings = ["What is allowed", "Name", "Endpoints", "Width", "Status", "Outer bound"]
            table = Table(in_unit(title, output.unit), headings, rows, "llrrlr", spare=["Name"])
            yield table.without_empty_columns()

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        for name in self.outputs:
            rows = [
                [x.knowledge, end, source, text]
                for x in self.bounds
                if x.output == name
                for end, parts in (("low", x.low_distributions), ("high", x.high_distributions))
                for source, text in _distributions_in_words(parts).items()
            ]
            if rows:
                title = f"Distributions of the errors that attain the endpoints of {name}"
                headings = ["Allowed", "Endpoint", "Source", "Distribution"]
                document.details.append(Table(title, headings, rows, "llll"))

    def panels(self) -> Iterator[Panel]:
        return bounds_panels(self.to_xarray())
