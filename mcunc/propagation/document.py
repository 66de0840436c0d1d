"""One quantity in words and tables: its budget, its two evaluations, and the verdict."""

import math
from collections.abc import Iterable, Mapping
from typing import Protocol

from mcunc.base.errors import listed
from mcunc.base.rounding import digits_in_words, percent, rounded, significant
from mcunc.display.document import Blocks, Line, Table, in_unit, with_unit
from mcunc.gum.budget import BudgetRow, Gum
from mcunc.montecarlo.stopping import scale_of
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import Comparison
from mcunc.scenario.settings import Settings
from mcunc.tangent.forms import ruled_out
from mcunc.validation.verdict import VALIDATED, Validation

BRIEF_BUDGET = 30
FINDINGS = ("Linear is", "Covers")
QUOTE_MONTE_CARLO = "Where the linear interval is not validated, quote the Monte Carlo one."


class Evaluated(Protocol):
    """An output, or a total."""

    @property
    def unit(self) -> str: ...
    @property
    def gum(self) -> Gum: ...
    @property
    def mc(self) -> MonteCarlo: ...
    @property
    def validation(self) -> Validation: ...


def level(settings: Settings) -> str:
    return f"{100 * settings.coverage:g} %"


def span(ends: tuple[float, float], u: float, digits: int) -> str:
    return " to ".join(rounded(end, u, digits) for end in ends)


def spread(cell: Evaluated, settings: Settings) -> float:
    """The u that decides how many places are worth showing."""
    return scale_of(cell.mc, settings.coverage)


def _budget_row(row: BudgetRow) -> list[str]:
    shape = row.distribution.replace("_", " ") + f" ({row.dof:.4g})" * math.isfinite(row.dof)
    figures = (row.u, row.sensitivity, row.contribution)
    return [
        row.label,
        shape + ", A" * (row.type == "A"),
        *("" if figure is None else significant(figure, 3) for figure in figures),
        percent(row.share),
        "" if row.share_of_sum is None else percent(row.share_of_sum),
    ]


def budget(name: str, unit: str, gum: Gum) -> Table:
    rows = gum.budget
    if is_long := len(rows) > BRIEF_BUDGET:
        rows = tuple(sorted(rows, key=lambda row: -abs(row.share)))
    cells = [_budget_row(row) for row in rows]
    headings = ["Source", "Distribution", "u", "Sensitivity", "c·u", "Share", "Of sum"]
    note = 'Shares are of the variance; "of sum" is of the plain sum of the contributions.'
    if gum.u_type_a:
        type_a, type_b = significant(gum.u_type_a, 3), significant(gum.u_type_b, 3)
        note += f" Type A gives {type_a} and Type B {type_b}."
    kept = [n for n in range(len(headings)) if any(row[n] for row in cells)]
    return Table(
        in_unit(f"Linear budget of {name}", unit),
        [headings[n] for n in kept],
        [[row[n] for n in kept] for row in cells],
        "".join("llrrrrr"[n] for n in kept),
        note,
        BRIEF_BUDGET if is_long else None,
    )


def side_by_side(name: str, cell: Comparison, settings: Settings) -> Table:
    """One digit more than the statement, as the verdict turns on that digit."""
    gum, mc, validation = cell.gum, cell.mc, cell.validation
    u, digits = spread(cell, settings), settings.digits + 1
    other = "shortest" if settings.interval == "symmetric" else "symmetric"

    def settled(value: float) -> str:
        return rounded(value, u, digits) if mc.settled else "does not settle"

    rows = [
        ["Estimate, or mean", rounded(gum.value, u, digits), settled(mc.mean)],
        ["Standard uncertainty", rounded(gum.u, u, digits), settled(mc.u)],
        [
            f"{level(settings)} interval, {settings.interval}",
            span(validation.linear, u, digits),
            span(mc.interval, u, digits),
        ],
        [
            "Standard error of its ends",
            "",
            f"{significant(mc.error.low)}, {significant(mc.error.high)}",
        ],
        [f"{level(settings)} interval, {other}", "", span(getattr(mc, other), u, digits)],
        ["Median", "", rounded(mc.median, u, digits)],
    ]
    if mc.settled and mc.u:
        shape = (rounded(x, 0.1) for x in (mc.skewness, mc.excess_kurtosis))
        rows.append(["Skewness, excess kurtosis", "", ", ".join(shape)])
    if math.isfinite(gum.dof):
        rows.append(["Effective degrees of freedom", f"{gum.dof:.4g}", ""])
    if gum.u_second_order is not None and rounded(gum.u_second_order, u, digits) != rows[1][1]:
        rows.append(["u with higher-order terms", rounded(gum.u_second_order, u, digits), ""])
    if within := cell.conformance:
        limits = f"Within {within.limits[0]:g} to {within.limits[1]:g}"
        rows.append([limits, percent(within.gum, 2), percent(within.mc, 2)])
    note = f"The linear interval really covers {covers(validation)}"
    if math.isfinite(validation.right_k):
        note += f"; k = {validation.right_k:.3f} would cover {level(settings)}"
    note = f"{note}." * math.isfinite(validation.true_coverage)
    return Table("", [in_unit(name, cell.unit), "Linear GUM", "Monte Carlo"], rows, "lrr", note)


def covers(validation: Validation) -> str:
    """With a second decimal where its standard error allows one."""
    return percent(validation.true_coverage, 1 + (validation.true_coverage_error < 3e-4))


def statements(name: str, cell: Evaluated, settings: Settings) -> list[Line]:
    """The one to quote comes first. GUM 7.2.4 and JCGM 101 5.5, rounded as GUM 7.2.6 says."""
    gum, mc, digits, u = cell.gum, cell.mc, settings.digits, spread(cell, settings)
    found, stated = (
        cell.validation,
        f"({rounded(gum.value, gum.U, digits)} ± {rounded(gum.U, gum.U, digits)})",
    )
    linear = f"{name} = {with_unit(stated, cell.unit)} by the linear budget, with k = {gum.k:.3g}."
    if found.delta and math.isfinite(found.true_coverage):
        departure = f"is {found.departure}, and " * bool(found.departure)
        linear += f" Its {level(settings)} interval {departure}really covers {covers(found)}."
    moments = f"mean {rounded(mc.mean, u, digits)}, u = {rounded(u, u, digits)}" * mc.settled
    ends = with_unit(span(mc.interval, u, digits), cell.unit)
    interval = f"{settings.interval} {level(settings)} interval {ends}"
    if found.verdict == VALIDATED:
        return [
            Line(f"Quote {linear}"),
            Line(f"Monte Carlo: {', '.join(filter(None, (moments, interval)))}."),
        ]
    quoted = f"Quote for {name} the Monte Carlo's {interval}" + f" ({moments})" * mc.settled
    return [Line(f"{quoted}."), Line(linear[0].upper() + linear[1:] if " " in name else linear)]


def verdict(name: str, cell: Evaluated) -> Line:
    found = cell.validation
    joint = ", because " if found.verdict == "not validated" else ": "
    text = f"The linear budget of {name} is {found.verdict} at {digits_in_words(found.digits)}"
    return Line(f"{text}{joint}{found.reason}.", found.verdict)


def findings(validation: Validation) -> list[str]:
    """The cells under FINDINGS."""
    return [validation.finding, percent(validation.true_coverage)]


def estimator_note(settings: Settings, fallbacks: Iterable[tuple[str, str]]) -> str:
    """`fallbacks` names things, each with the reason why it is plain or with none."""
    if form := ruled_out(settings):
        return (
            "Estimator: plain order statistics"
            + f", because {form.reason}" * bool(form.reason)
            + "."
        )
    by_reason: dict[str, list[str]] = {}
    for name, reason in fallbacks:
        by_reason.setdefault(reason, []).append(name)
    return "Estimator: the tangent model as a control variate." + "".join(
        f" It is plain at one or both ends of {listed(names, most=3)}, because {reason}."
        for reason, names in by_reason.items()
        if reason
    )


def overview(title: str, cells: Mapping[str, Comparison], settings: Settings) -> Table:
    """Several quantities, one on each row."""
    rows = []
    for name, cell in cells.items():
        u, digits = spread(cell, settings), settings.digits + 1
        figures = [rounded(x, u, digits) for x in (cell.gum.value, cell.gum.u)]
        interval = span(cell.mc.interval, u, digits)
        rows.append([in_unit(name, cell.unit), *figures, interval, *findings(cell.validation)])
    headings = ["", "Value", "u", f"Monte Carlo {level(settings)}", *FINDINGS]
    is_doubted = any(cell.validation.verdict != VALIDATED for cell in cells.values())
    return Table(title, headings, rows, "lrrrrr", QUOTE_MONTE_CARLO * is_doubted)


def evaluation_blocks(name: str, cell: Comparison, settings: Settings) -> Blocks:
    if cell.gum.u > 1e-12 * abs(cell.gum.value):
        yield budget(name, cell.unit, cell.gum)
        yield side_by_side(name, cell, settings)
        yield from statements(name, cell, settings)
        yield verdict(name, cell)
