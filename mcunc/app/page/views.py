"""Convert a result to the JSON data that the web page displays, and to files for download."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.analysis.each import Each
from mcunc.app.api import saving
from mcunc.app.api.evaluating import propagate
from mcunc.app.page.opening import as_toml, with_remarks_as_notes
from mcunc.base.errors import InputError, unknown
from mcunc.base.plain import plain
from mcunc.base.rounding import percent, rounded
from mcunc.io import writing
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.times import wall_clock
from mcunc.propagation.output import OutputResult
from mcunc.report.document import pretty, with_unit
from mcunc.report.figures import linear_density
from mcunc.report.measurement import Result
from mcunc.report.result import Evaluation
from mcunc.report.series.result import SeriesResult
from mcunc.report.series.tables import period_label
from mcunc.report.tables import k_to_quote, level, plus_minus, span, spread, statements, verdict
from mcunc.validation.verdict import VALIDATED, VERDICTS

DOWNLOADS = (*saving.SUFFIXES, "-totals.csv", "-reports.zip")
_CURVE_POINTS = 160
MOST_RECORDS = 1500  # the most that are sent singly: the minutes of a 25-hour day
_BINS = 730
_COMPLETENESS = ("valid", "missing", "filled", "availability", "complete", "partial")


def _quote(output: OutputResult, settings: Settings) -> dict[str, str]:
    """Return the text of the result that the user should report, and the name of its method.

    The text is y ± U from the law of propagation if Monte Carlo validates that result. Otherwise
    the text is the Monte Carlo coverage interval.
    """
    if output.validation.verdict == VALIDATED:
        k = k_to_quote(output)
        return {"text": plus_minus(output, k), "basis": f"linear budget, k = {k:.3g}"}
    text = span(output.mc.interval, spread(output), settings.digits)
    basis = f"Monte Carlo, {settings.interval} {level(settings)} interval"
    return {"text": with_unit(text, output.unit), "basis": basis}


def _distributions(output: OutputResult) -> dict[str, Any]:
    (edges, density), gum, linear = output.mc.outline, output.gum, output.validation.linear
    drawn = {"edges": edges, "density": density, "interval": output.mc.interval, "linear": linear}
    if 0 < gum.u < math.inf:
        reach = gum.value + 1.5 * (np.array(linear) - gum.value)
        x = np.linspace(min(edges[0], reach[0]), max(edges[-1], reach[1]), _CURVE_POINTS)
        drawn |= {"x": x, "curve": linear_density(x, gum)}
    return drawn


def _conformance(name: str, output: OutputResult) -> str:
    if not (conformance := output.conformance):
        return ""
    limits = with_unit(f"{conformance.limits[0]:g} to {conformance.limits[1]:g}", output.unit)
    return (
        f"{name} lies within {limits} with a probability of {percent(conformance.mc, 2)} "
        f"({percent(conformance.gum, 2)} by the linear budget)."
    )


def _output_summary(name: str, output: OutputResult, settings: Settings) -> dict[str, Any]:
    sentence = verdict(name, output).text
    finding, *grounds = sentence.splitlines()
    return {
        "name": name,
        "unit": pretty(output.unit),
        "level": level(settings),
        "quote": _quote(output, settings),
        "value": output.gum.value,
        "expanded": output.gum.U,
        "verdict": output.validation.verdict,
        "sentence": sentence,
        "finding": finding.removesuffix("."),
        "reason": " ".join(grounds),
        "conformance": _conformance(name, output),
        "statements": [line.text for line in statements(name, output)],
        "distributions": _distributions(output),
        "shares": [
            {"label": row.label, "share": row.share, "text": percent(row.share)}
            for row in output.gum.budget
        ],
    }


def overview(result: Evaluation) -> Any:
    """Return a result as JSON data for the web page.

    The data always hold the report. For a single measurement they also hold a summary of each
    output quantity, and for a series the names of the outputs that can be plotted.
    """
    shown: dict[str, Any] = {"kind": result.kind, "document": result.document()}
    if isinstance(result, Result):
        shown["outputs"] = [
            _output_summary(n, output, result.settings) for n, output in result.outputs.items()
        ]
    if isinstance(result, SeriesResult) and not result.records.grid:  # an array has its figures
        shown["series"] = list(result.by_record)
        quality = result.records.quality
        shown["suspect_days"] = quality.suspect_days if quality else ()
        if (middles := result.records.middle) is not None:
            shown["days"] = round((middles[-1] - middles[0]) / np.timedelta64(1, "D"))
    shown["has_totals"] = isinstance(result, SeriesResult) and bool(_totals(result, most=1))
    return plain(shown)


def figures(result: Evaluation) -> Iterator[dict[str, str]]:
    """Yield the title and the SVG text of each plot of a result."""
    from mcunc.report.drawing import write_figure

    for panel in result.panels():
        write_figure([panel], svg := io.BytesIO(), "svg")
        yield {"title": panel.title, "svg": svg.getvalue().decode()}


def _places(result: SeriesResult) -> Any:
    """Return the x coordinate at which to plot each record of a series, with the shape (records,).

    For a time series, x is the middle of the record's time interval, in milliseconds since 1970 on
    the local clock.
    """
    records = result.records
    if records.middle is None:
        return np.asarray(records.axis, dtype=float)
    return wall_clock(records.middle, records.timezone).astype(np.int64)


def _binned(x: Any, columns: dict[str, Any], start: float, end: float) -> dict[str, Any]:
    """Reduce a long series for plotting, to its minimum and maximum in equal bins of `x`.

    `columns["value"]` holds the values, and the bins run from `start` to `end`. The returned dict
    has the bins' centres "x", their width "step", and the extremes "least" and "most". Empty bins
    are omitted.
    """
    edges = np.linspace(start, end, _BINS + 1)
    order = np.argsort(x, kind="stable")
    firsts = np.searchsorted(x[order], edges[:-1])
    filled = firsts < np.append(firsts[1:], len(x))
    extremes = {
        "least": np.fmin.reduceat(columns["value"][order], firsts[filled]),
        "most": np.fmax.reduceat(columns["value"][order], firsts[filled]),
    }
    return {"x": ((edges[1:] + edges[:-1]) / 2)[filled], "step": edges[1] - edges[0], **extremes}


def records_between(result: Evaluation, name: str, window: tuple[float, float] | None) -> Any:
    """Return the estimates and coverage intervals of the output `name` of a series, as JSON data.

    `window` is the (start, end) of the x axis to show, in milliseconds for times, or None for the
    whole series. If that range has more than 1500 records, only the minimum and maximum estimate in
    each of many bins are returned.
    """
    if not isinstance(result, SeriesResult) or result.records.grid:
        raise InputError(
            "only a series has records to plot, and this result is not a series along one dimension"
        )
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
        [rounded(value, u, digits), span((low, high), u, digits), VERDICTS[index]]
        for value, low, high, u, index in zip(
            *columns.values(), output.validation.verdict_index[inside], strict=True
        )
    ]
    details = {"x": x[inside], "step": step, "filled": output.is_filled[inside], "rows": rows}
    return plain(shown | {"records": details | columns})


def _totals(result: SeriesResult, most: int | None = None) -> list[dict[str, Any]]:
    """Return a dict with the value and uncertainty of each total of a series, such as a daily sum.

    `most` limits the length of the list: with most=10, each output gives only its first 10 daily
    totals, its first 10 monthly totals, and so on.
    """
    return [
        {
            "output": name,
            "period": kind,
            "start": period_label(kind, total) if total.place else total.start,
            "unit": total.unit,
            "value": total.gum.value,
            "u_gum": total.gum.u,
            "u": total.mc.u,
            "low": total.mc.interval[0],
            "high": total.mc.interval[1],
            "verdict": total.validation.verdict,
            **{key: getattr(total, key) for key in _COMPLETENESS},
        }
        for name, output in result.outputs.items()
        for kind, totals in output.totals.items()
        for total in totals[:most]
    ]


def _write_reports(result: Each, path: Path, progress: Callable[[float], None]) -> None:
    """Write a zip file with an HTML report for each instrument in a result of `mcunc each`.

    An instrument whose budget could not be evaluated is skipped.
    """
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, (row, measurement) in enumerate(result.points):
            progress(number / len(result.points))
            if measurement.outputs:
                label = "-".join(str(row[column]) for column in result.identifying)
                name = re.sub(r"[^\w.+-]", "_", f"{number + 1}-{label}"[:100]) + ".html"
                saving.write(propagate(result.scenario_of(number)), path.with_suffix(".html"), row)
                archive.write(path.with_suffix(".html"), name)
    path.with_suffix(".html").unlink(missing_ok=True)


def write_download(
    result: Evaluation, form: str, path: Path, progress: Callable[[float], None]
) -> None:
    """Write a result to `path`, for the user to download from the web page.

    `form` is a suffix like ".csv" or ".html". It may also be "-totals.csv" for the totals of a
    series, or "-reports.zip" for one report per instrument.
    """
    import pandas as pd

    if form == ".toml":  # which names its data files with no folder
        scenario = result.product if result.kind == "calibration" else result.as_used
        if scenario.file:  # a sheet, or another program's file
            scenario = with_remarks_as_notes(scenario, Path(scenario.file).name)
        path.write_text(as_toml(scenario), "utf-8", "replace")
    elif form == "-reports.zip" and isinstance(result, Each):
        _write_reports(result, path, progress)
    elif form == "-totals.csv" and isinstance(result, SeriesResult):
        writing.write_csv(pd.DataFrame(_totals(result)), path)
    elif form == ".csv" and isinstance(result, SeriesResult) and result.records.sums_time:
        table = result.table()
        for name, output in result.by_record.items():
            if any(output.totals.values()):
                table[f"{name}_summed"] = output.on_all_records(output.is_summed, False)
        writing.write_csv(table, path)
    else:
        saving.save(result, path)
