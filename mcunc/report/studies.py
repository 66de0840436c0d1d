"""Each kind of study in tables."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mcunc.base.rounding import percent, rounded, significant
from mcunc.display.document import Document, Line, Table, in_unit, pretty, with_unit
from mcunc.propagation.document import budget, level, overview, side_by_side, span, spread, verdict
from mcunc.studies.sensitivity.evaluate import label_of
from mcunc.studies.shapes.evaluate import CORRELATION, EFFECT
from mcunc.studies.study import FitResult, Study
from mcunc.system.variants import SAME_LIMIT, SAME_U

Blocks = Iterator[Table | Line]
QUESTIONS = {
    SAME_U: "Another shape at the same standard uncertainty",
    SAME_LIMIT: "Another shape at the same stated limit",
    CORRELATION: "An unknown correlation",
    EFFECT: "Another effect",
}
_MOST_POINTS = 400


def _signed(text: str) -> str:
    return text if text.startswith("-") else f"+{text}"


def _sweep(result: Study) -> Blocks:
    points, settings = result._details["points"], result._settings
    axes = list(points[0]["at"])
    for name, unit in zip(result._data["output"].values, result._data["unit"].values, strict=True):
        rows = []
        for point in points[:_MOST_POINTS]:
            row = [x if isinstance(x, str) else f"{x:g}" for x in point["at"].values()]
            if cell := point["outputs"].get(name):
                u, digits, found = spread(cell, settings), settings.digits + 1, cell.validation
                row += [rounded(cell.gum.u, u, digits), span(found.linear, u, digits)]
                row += [
                    span(cell.mc.interval, u, digits),
                    percent(found.true_coverage),
                    found.verdict,
                ]
            rows.append(row if cell else [*row, "", "", "", "", "undefined"])
        headings = [*axes, "u", f"Linear {level(settings)}", "Monte Carlo", "Covers", "Linear is"]
        note = f"The first {_MOST_POINTS} of {len(points):,} points." * (len(points) > _MOST_POINTS)
        yield Table(in_unit(name, unit), headings, rows, "r" * len(headings), note, brief=100)


def _shapes(result: Study) -> Blocks:
    yield overview("As stated", result.outputs, result._settings)
    headings = ["Source", "Assumed", "Low end", "High end", "Error", "Width"]
    for name, cell in result.outputs.items():
        u, digits = spread(cell, result._settings), result._settings.digits + 2
        for question, title in QUESTIONS.items():
            rows = [
                [
                    row.source,
                    row.assumption,
                    *(_signed(rounded(move, u, digits)) for move in (row.d_low, row.d_high)),
                    rounded(row.error, u, digits),
                    _signed(percent(row.width_change)),
                ]
                for row in result._details["cases"]
                if (row.output, row.question) == (name, question)
            ]
            if rows:
                skip = int(question == CORRELATION)  # its one pair goes in the title
                title += f" of {rows[0][0]}" * skip + f": moves of {in_unit(name, cell.unit)}"
                rows = [row[skip:] for row in rows]
                yield Table(title, headings[skip:], rows, "llrrrr"[skip:], brief=8)


def _sensitivity(result: Study) -> Blocks:
    for name, found in result._details["outputs"].items():
        levels = {"Source": found["sobol"]}
        if len(found["sobol_by_input"]) < len(found["sobol"]):
            levels["Input"] = found["sobol_by_input"]
        for heading, indices in levels.items():
            rows = [
                [
                    label_of(index),
                    percent(index.share),
                    f"{rounded(100 * index.first, 1)} ± {100 * index.first_error:.1f} %",
                    f"{rounded(100 * index.total, 1)} ± {100 * index.total_error:.1f} %",
                ]
                for index in sorted(indices, key=lambda index: -index.total)
            ]
            title = f"Sobol' indices of {name} by {heading.lower()}, with their standard errors"
            yield Table(
                title, [heading, "Linear share", "First order", "Total"], rows, "lrrr", brief=30
            )


def _fit(result: Study) -> Blocks:
    assert isinstance(result, FitResult)
    yield overview("Coefficients", result.outputs, result._settings)
    if any(cell.gum.u_type_b for cell in result.outputs.values()):
        rows = []
        for name, cell in result.outputs.items():
            scatter = cell.gum.budget[-1].u or 0.0
            parts = map(significant, (scatter, max(cell.gum.u**2 - scatter**2, 0) ** 0.5))
            top = max(cell.gum.budget, key=lambda row: row.share)
            rows.append([name, *parts, f"{top.label}, {percent(top.share, 0)}"])
        note = "More records shrink the scatter's part, and never the instruments'."
        headings = ["", "Scatter", "Instruments", "Largest source"]
        yield Table("Where u comes from", headings, rows, "lrrl", note)
    names = list(result.coefficients)
    rows = [
        [name, *(rounded(r, 0.01) * (j < i) for j, r in enumerate(result.correlation[i, :-1]))]
        for i, name in enumerate(names)
    ]
    if 1 < len(names) <= 12:
        yield Table("Correlations", ["", *names[:-1]], rows[1:], "l" + "r" * (len(names) - 1))


def _collector(result: Study) -> Blocks:
    yield from _fit(result)

    def half(ends: Sequence[float]) -> str:
        return significant((ends[1] - ends[0]) / 2, 3)

    rows = [
        [
            "*" * point["extrapolated"] + str(point["dT"]),
            rounded(point["efficiency"], point["gum"]["u"]),
            *map(half, (point["regression"], point["mc"]["symmetric"], point["paper"]["interval"])),
            point["paper"]["verdict"],
        ]
        for point in result._details["curve"]
        if point["dT"] % 10 == 0
    ]
    headings = ["ΔT (K)", "Efficiency", "Regression", "Monte Carlo", "Paper's", "Paper's is"]
    note = "* Beyond the tested range." * any("*" in row[0] for row in rows)
    title = f"Efficiency curve, with half-widths of its {level(result._settings)} bands"
    yield Table(title, headings, rows, "rrrrrr", note)


def _evaluations(result: Study) -> Blocks:
    name, cell = next(iter(result.outputs.items()))
    if cell.gum.u > 1e-12 * abs(cell.gum.value):
        yield budget(name, cell.unit, cell.gum)
        yield side_by_side(name, cell, result._settings)
        yield verdict(name, cell)


def _bin_row(found: dict[str, Any]) -> list[str]:
    gum, mc, validation = (found["result"][key] for key in ("gum", "mc", "validation"))
    intervals = [span(ends, gum["u"], 2) for ends in (validation["linear"], mc["symmetric"])]
    value = rounded(gum["value"], gum["u"])
    return [
        f"{found['zenith']:g}°",
        str(found["records"]),
        value,
        *intervals,
        validation["verdict"],
    ]


def _calibration(result: Study) -> Blocks:
    details, settings, unit = result._details, result._settings, result.outputs["R"].unit
    yield from _evaluations(result)
    if len(result.outputs) > 1:
        yield overview("R is the mean of", dict(list(result.outputs.items())[1:]), settings)
    headings = ["Zenith", "Records", "R", f"Linear {level(settings)}", "Monte Carlo", "Linear is"]
    for half, ends in details["constant"]["zenith"].items():
        rows = [_bin_row(found) for found in details["bins"] if found["half"] == half]
        note = f"Calibrated from {ends[0]:g}° to {ends[1]:g}°."
        if curve := details["functions"].get(half):
            terms = (
                f"{c:+.7g}" + f"·cos^{n} Z" * bool(n) for n, c in enumerate(curve.coefficients)
            )
            series = pretty(" ".join(terms).lstrip("+").replace("^1", ""))
            type_a = with_unit(significant(curve.u_type_a), unit)
            note += f" R(z) = {series}, with a Type A term of {type_a}."
        yield Table(in_unit(f"R in the {half}", unit), headings, rows, "rrrrrr", note)
    rows = [
        [row["half"], f"{row['zenith']}°", f"{row['R_z']:.5g}"]
        + [percent(row[key], 2) for key in ("U_constant", "U_function")]
        for row in details["field"]
    ]
    if rows:
        bound = percent(details["constant"]["zenith_response"], 2)
        note = (
            f"The constant carries a zenith response of ±{bound}; a lower --max-zenith narrows it."
        )
        headings = ["", "Zenith", "R(z)", "U as a constant", "U as R(z)"]
        yield Table("What R(z) gains in the field", headings, rows, "lrrrr", note)


_KINDS: dict[str, Callable[[Study], Blocks]] = {
    "sweep": _sweep,
    "shapes": _shapes,
    "sensitivity": _sensitivity,
    "fit": _fit,
    "collector": _collector,
    "calibration": _calibration,
    "mismatch": _evaluations,
}


def describe_study(result: Study, document: Document) -> None:
    document.body += _KINDS[result.kind](result)
    document.notes += map(pretty, result.notes)
    document.conclusions.append(Line(pretty(result.finding)))
