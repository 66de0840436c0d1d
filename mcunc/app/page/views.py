"""A result as the figures and words that a page draws for itself."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcunc.base.errors import InputError, unknown
from mcunc.base.plain import plain
from mcunc.base.rounding import percent, rounded
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.times import wall_clock
from mcunc.propagation.output import OutputResult
from mcunc.report.document import pretty, with_unit
from mcunc.report.figures import linear_density
from mcunc.report.measurement import Result
from mcunc.report.result import Evaluation
from mcunc.report.series.result import SeriesResult
from mcunc.report.tables import k_to_quote, level, plus_minus, span, spread, statements, verdict
from mcunc.validation.verdict import VALIDATED, VERDICTS

_CURVE_POINTS = 160
MOST_RECORDS = 1500  # that are sent one by one: a day of minutes, when summer time ends
_BINS = 730


def _quote(cell: OutputResult, settings: Settings) -> dict[str, str]:
    if cell.validation.verdict == VALIDATED:
        k = k_to_quote(cell)
        return {"text": plus_minus(cell, k), "basis": f"linear budget, k = {k:.3g}"}
    text = span(cell.mc.interval, spread(cell), settings.digits)
    basis = f"Monte Carlo, {settings.interval} {level(settings)} interval"
    return {"text": with_unit(text, cell.unit), "basis": basis}


def _distributions(cell: OutputResult) -> dict[str, Any]:
    (edges, density), gum, linear = cell.mc.outline, cell.gum, cell.validation.linear
    drawn = {"edges": edges, "density": density, "interval": cell.mc.interval, "linear": linear}
    if 0 < gum.u < math.inf:
        reach = gum.value + 1.5 * (np.array(linear) - gum.value)
        x = np.linspace(min(edges[0], reach[0]), max(edges[-1], reach[1]), _CURVE_POINTS)
        drawn |= {"x": x, "curve": linear_density(x, gum)}
    return drawn


def _conformance(name: str, cell: OutputResult) -> str:
    if not (within := cell.conformance):
        return ""
    limits = with_unit(f"{within.limits[0]:g} to {within.limits[1]:g}", cell.unit)
    return (
        f"{name} lies within {limits} with a probability of {percent(within.mc, 2)} "
        f"({percent(within.gum, 2)} by the linear budget)."
    )


def _glance(name: str, cell: OutputResult, settings: Settings) -> dict[str, Any]:
    said = verdict(name, cell).text
    finding, because, _ = said.removesuffix(f"{cell.validation.reason}.").partition(" because ")
    return {
        "name": name,
        "unit": pretty(cell.unit),
        "level": level(settings),
        "quote": _quote(cell, settings),
        "value": cell.gum.value,
        "expanded": cell.gum.U,
        "verdict": cell.validation.verdict,
        "sentence": said,
        "finding": finding.rstrip(",: "),
        "reason": f"{'because ' * bool(because)}{cell.validation.reason}.",
        "conformance": _conformance(name, cell),
        "statements": [line.text for line in statements(name, cell)],
        "distributions": _distributions(cell),
        "shares": [
            {"label": row.label, "share": row.share, "text": percent(row.share)}
            for row in cell.gum.budget
        ],
    }


def overview(result: Evaluation) -> Any:
    """Its document, and what a reading or a series has beyond that."""
    shown: dict[str, Any] = {"kind": result.kind, "document": result.document()}
    if isinstance(result, Result):
        shown["outputs"] = [_glance(n, cell, result.settings) for n, cell in result.outputs.items()]
    if isinstance(result, SeriesResult):
        shown["series"] = list(result.by_record)
        quality = result.records.quality
        shown["suspect_days"] = quality.suspect_days if quality else ()
    return plain(shown)


def figures(result: Evaluation) -> Iterator[dict[str, str]]:
    from mcunc.report.drawing import write_figure

    for panel in result.panels():
        write_figure([panel], svg := io.BytesIO(), "svg")
        yield {"title": panel.title, "svg": svg.getvalue().decode()}


def _places(result: SeriesResult) -> Any:
    """Along the axis. A time is a record's middle, in milliseconds by the clock of the totals."""
    records = result.records
    if records.middle is None:
        return np.asarray(records.axis, dtype=float)
    return wall_clock(records.middle, records.timezone).astype(np.int64)


def _binned(x: Any, columns: dict[str, Any], start: float, end: float) -> dict[str, Any]:
    """Each bin's least and greatest record, so that no peak is lost. An empty bin is left out."""
    edges = np.linspace(start, end, _BINS + 1)
    order = np.argsort(x, kind="stable")
    firsts = np.searchsorted(x[order], edges[:-1])
    filled = firsts < np.append(firsts[1:], len(x))
    ends = {
        "least": np.fmin.reduceat(columns["value"][order], firsts[filled]),
        "most": np.fmax.reduceat(columns["value"][order], firsts[filled]),
    }
    return {"x": ((edges[1:] + edges[:-1]) / 2)[filled], "step": edges[1] - edges[0], **ends}


def records_between(result: Evaluation, name: str, window: tuple[float, float] | None) -> Any:
    """An output's valid records with their intervals, or their outline where they are many."""
    if not isinstance(result, SeriesResult):
        raise InputError("only a series has records")
    if name not in result.by_record:
        raise unknown("output", name, result.by_record)
    output, records, places = result.by_record[name], result.records, _places(result)
    step = float(np.median(np.diff(places))) if len(places) > 1 else 1.0
    whole = float(places.min()) - step / 2, float(places.max()) + step / 2
    start, end = window or whole
    x = places if output.system.rows is None else places[output.system.rows]
    inside = (start <= x) & (x < end)
    low, high = output.mc.interval
    arrays = {"value": output.gum.value, "low": low, "high": high, "u": output.mc.u}
    columns = {key: values[inside] for key, values in arrays.items()}
    shown = {
        "unit": pretty(output.unit),
        "level": level(result.settings),
        "clock": None if records.middle is None else records.timezone,
        "axis": records.axis_name,
        "whole": whole,
        "window": (start, end),
        "count": int(inside.sum()),
    }
    if inside.sum() > MOST_RECORDS:
        return plain(shown | {"outline": _binned(x[inside], columns, start, end)})
    digits = result.settings.digits
    rows = [
        [rounded(value, u, digits), span((low, high), u, digits), VERDICTS[found]]
        for value, low, high, u, found in zip(
            *columns.values(), output.validation.verdict_index[inside], strict=True
        )
    ]
    own = {"x": x[inside], "step": step, "filled": output.is_filled[inside], "rows": rows}
    return plain(shown | {"records": own | columns})
