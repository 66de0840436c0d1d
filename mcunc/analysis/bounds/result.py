"""The result of a search for bounds: its Dataset, its tables and its figure."""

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
    "low": "lowest low endpoint of the coverage interval",
    "high": "highest high endpoint of the coverage interval",
    "status": "whether both endpoints are proven to be the furthest",
    "outer_low": "proven limit to the low endpoint, which need not be attained",
    "outer_high": "proven limit to the high endpoint, which need not be attained",
    "low_scenario": "scenario that attains the low endpoint",
    "high_scenario": "scenario that attains the high endpoint",
}


@dataclass(frozen=True)
class ErrorPart:
    """A part of a source's distribution: a rectangle of errors, or a point if low = high."""

    source: str
    probability: float
    low: float
    high: float
    unit: str


@dataclass(frozen=True)
class Extreme:
    """The furthest endpoints of one output's interval, for one state of knowledge."""

    output: str
    knowledge: str
    low: float
    high: float
    status: str
    outer_low: float  # NaN where none is known
    outer_high: float
    low_distributions: Sequence[ErrorPart]
    high_distributions: Sequence[ErrorPart]
    low_scenario: str  # as TOML; empty if it cannot be written
    high_scenario: str


def _described(parts: Sequence[ErrorPart]) -> dict[str, str]:
    """Return each source's distribution in words, like "2.5 % at -0.943, 97.5 % at 0.0242"."""
    # The search makes a value between two of its grid's values out of both. Show those as one.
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
    """Return the Dataset, and the rows of a CSV file."""
    import xarray as xr

    dims, coords = ("output", "knowledge"), {"output": list(outputs), "knowledge": list(KNOWLEDGE)}
    dataset = xr.Dataset(coords=coords)
    for key, long_name in _LONG_NAMES.items():
        kind = object if key.endswith("scenario") else None
        values = np.array([getattr(extreme, key) for extreme in extremes], kind)
        dataset[key] = dims, values.reshape(len(outputs), -1), {"long_name": long_name}
    for end in ("low", "high"):
        described = (_described(getattr(x, f"{end}_distributions")) for x in extremes)
        texts = ["; ".join(map(": ".join, by_source.items())) for by_source in described]
        dataset[f"{end}_distributions"] = dims, np.array(texts, object).reshape(len(outputs), -1)
    dataset["value"] = "output", [output.gum.value for output in outputs.values()]
    for n, end in enumerate(("low", "high")):
        dataset[f"stated_{end}"] = "output", [x.mc.symmetric[n] for x in outputs.values()]
    dataset.coords["unit"] = "output", [output.unit for output in outputs.values()]
    return dataset, bounds_table(dataset)


def bounds_table(dataset: "xr.Dataset") -> "pd.DataFrame":
    """Return the study's Dataset as a table, without the scenarios."""
    numbers = dataset.drop_vars(["low_scenario", "high_scenario"], errors="ignore")
    dims = [name for name in ("output", "knowledge") if name in dataset.dims]
    return numbers.to_dataframe(dims).reset_index()


def _intervals(found: Any, axes: Axes) -> None:
    places = ranked_axis(axes, [MEANINGS[name] for name in found["knowledge"].values])
    stated = float(found["stated_low"]), float(found["stated_high"])
    axes.axvspan(*stated, color="0.88", zorder=0, label="As stated")
    axes.axvline(float(found["value"]), color=GREY, linewidth=0.8)
    for status, colour, face in ((BOUND, BLUE, BLUE), (WIDEST_FOUND, RED, "white")):
        if (chosen := found["status"].values == status).any():
            ends = found["low"].values[chosen], found["high"].values[chosen]
            axes.hlines(places[chosen], *ends, color=colour)
            style = {"color": colour, "markerfacecolor": face, "label": status.capitalize()}
            axes.plot(np.ravel(ends), np.tile(places[chosen], 2), "o", markersize=5, **style)
    outer = np.append(found["outer_low"].values, found["outer_high"].values)
    if np.isfinite(outer).any():
        axes.plot(outer, np.tile(places, 2), "|", color=GREY, markersize=12, label="Outer bound")
    axes.locator_params(axis="x", nbins=5)
    label(axes, str(found["output"].values), "", str(found["unit"].values))
    legend(axes, 3)


def bounds_panels(dataset: Any) -> Iterator[Panel]:
    """Yield a figure for each output. The Dataset may be a selection from a study's."""
    for dimension in {"output", "knowledge"} - set(dataset.dims):
        dataset = dataset.expand_dims(dimension)
    for name in dataset["output"].values[:MOST_CURVES]:
        found = dataset.sel(output=name)
        yield Panel(
            "bounds", f"Furthest endpoints of the interval of {name}", partial(_intervals, found)
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds(Study):
    """The furthest endpoints of each output's interval, beside the interval as stated."""

    kind: ClassVar[str] = "bounds"
    json_fields = ("free", "bounds")

    free: Sequence[str]  # the sources' labels
    bounds: Sequence[Extreme]

    def scenario_files(self) -> dict[str, str]:
        """Return the text of each attaining scenario, by a file name like G-any-high.toml."""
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
            title = f"Furthest endpoints of the {level(self.settings)} interval of {name}"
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
                for source, text in _described(parts).items()
            ]
            if rows:
                title = f"Distributions of the errors that attain the endpoints of {name}"
                headings = ["Knowledge", "Endpoint", "Source", "Distribution"]
                document.details.append(Table(title, headings, rows, "llll"))

    def panels(self) -> Iterator[Panel]:
        return bounds_panels(self.to_xarray())
