"""Tables and sentences that report one output quantity.

They give its uncertainty budget, its linear GUM and Monte Carlo results, and whether Monte Carlo
validates the linear result.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mcunc.base.arrays import Interval
from mcunc.base.errors import listed
from mcunc.base.rounding import percent, power_of_ten, rounded, significant, tolerance
from mcunc.gum.budget import BudgetRow, Gum, conformance
from mcunc.model.distributions.standard import student_k
from mcunc.model.scenario.settings import Settings
from mcunc.montecarlo.control_variate.estimator import ruled_out
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.output import OutputResult
from mcunc.report.document import Blocks, Line, Table, in_decimals, in_unit, pretty, with_unit
from mcunc.validation.verdict import (
    NOT_VALIDATED,
    UNDECIDED,
    VALIDATED,
    Validation,
    significant_digits,
)

BRIEF_BUDGET = 30  # rows
_LONGEST_SPAN = 23  # characters; two such intervals and their label fill a terminal's line
QUOTE_MONTE_CARLO = "Where the linear interval is not validated, quote the Monte Carlo one."
_DEPARTURES = {
    "too wide": "is too wide",
    "too narrow": "is too narrow",
    "shifted low": "lies too low",
    "shifted high": "lies too high",
}


def level(settings: Settings) -> str:
    """Return the coverage probability, such as "95 %"."""
    return f"{100 * settings.coverage:g} %"


def span(interval: Interval, u: float, digits: int) -> str:
    """Return a coverage interval as text, like "674 to 731".

    The endpoints are rounded to the same decimal place as `u`, when `u` is written with `digits`
    significant digits.
    """
    return " to ".join(rounded(endpoint, u, digits) for endpoint in interval)


def estimate_text(value: float, u: float | None) -> str:
    """Return an estimate to ten significant digits, or to more if its uncertainty u needs them."""
    is_finer = u and math.isfinite(value) and abs(value) > 1e8 * u
    digits = min(math.ceil(math.log10(abs(value) / u)) + 2, 16) if u and is_finer else 10
    return in_decimals(f"{value:.{digits}g}")


def quantile_name(probability: float) -> str:
    """Return a quantile's name in a Dataset: "q10" for 0.1, and "q2_5" for 0.025."""
    return f"q{100 * probability:.10g}".replace(".", "_")


def spread(result: OutputResult) -> float:
    """Return the uncertainty that decides how many decimal places of a result are printed.

    Normally this is the standard deviation of the Monte Carlo draws.
    """
    # If the standard deviation does not converge, the width of the coverage interval gives a
    # substitute.
    return float(result.mc.scale(result.settings.coverage)[0])


def interval_to_quote(result: OutputResult) -> Interval:
    """Return the coverage interval that the user should report.

    This is the interval from the law of propagation if Monte Carlo validates that interval.
    Otherwise it is the Monte Carlo interval.
    """
    validation = result.validation
    return validation.linear if validation.verdict == VALIDATED else result.mc.interval


def _dof(dof: float) -> str:
    """Format degrees of freedom.

    Thousands are set apart by a thin space, as a comma is ambiguous.
    """
    if dof < 1e3 or dof > 1e9:
        return f"{dof:.4g}"
    return f"{dof:,.0f}".replace(",", "\N{NARROW NO-BREAK SPACE}")


def _in_one_notation(numbers: Sequence[float | None], digits: int) -> list[str]:
    """Format numbers to `digits` significant digits. If one needs an exponent, they all get one."""
    texts = [
        "" if x is None else "none" if math.isinf(x) else significant(x, digits) for x in numbers
    ]
    if not any(re.search(r"\de", text) for text in texts):
        return texts
    return [
        re.sub(r"e\+?(-?)0?", r"e\1", f"{x:.{digits - 1}e}") if x and math.isfinite(x) else text
        for x, text in zip(numbers, texts, strict=True)
    ]


def _distribution(row: BudgetRow) -> str:
    dof = f" (ν = {_dof(row.dof)})" if math.isfinite(row.dof) else ""
    return f"{row.distribution_in_words}{dof}{', Type A' if row.type == 'A' else ''}"


def _quotient(above: str, below: str) -> str:
    """Return the quotient of two units, like "(W/m²)/µV", or "" if the units are equal."""
    if above == below or not below:
        return "" if above == below else above
    return "/".join(f"({x})" if re.search("[/*· ]", x) else x or "1" for x in (above, below))


def budget(name: str, unit: str, gum: Gum, units: Mapping[str, str] | None = None) -> Table:
    """Return the linear uncertainty budget of the output `name` as a table.

    A long budget is sorted by share of the variance. `units` is like {"V": "mV"}, and gives the
    unit to show for an input that has none in the model.
    """
    rows, lacking = gum.budget, gum.without_variance
    if is_long := len(rows) > BRIEF_BUDGET:
        rows = tuple(sorted(rows, key=lambda row: -abs(row.share)))
    of_rows = [pretty(row.unit or (units or {}).get(row.input, "")) for row in rows]
    columns = {
        "Source": [row.label for row in rows],
        "Distribution": list(map(_distribution, rows)),
        "u": _in_one_notation([row.u for row in rows], 3),
        "Unit": of_rows,
        "Sensitivity": _in_one_notation([row.sensitivity for row in rows], 3),
        "Unit of c": [_quotient(pretty(unit), x) if x and pretty(unit) else "" for x in of_rows],
        "c·u": _in_one_notation([row.contribution for row in rows], 3),
        "Share": ["" if lacking else percent(row.share) for row in rows],
        "Of sum": [
            "" if lacking or row.share_of_sum is None else percent(row.share_of_sum) for row in rows
        ],
    }
    note = '"Share" is the share of the variance.\n"Of sum" is the share of the sum of all |c·u|.'
    if gum.u_type_a:
        type_a, type_b = (
            with_unit(x, unit) for x in _in_one_notation([gum.u_type_a, gum.u_type_b], 3)
        )
        note += f"\nThe Type A sources combine to {type_a}, and the Type B sources to {type_b}."
    if lacking:
        note = f"No combined u or shares exist: the variance is infinite for {listed(lacking)}."
    cells = list(zip(*columns.values(), strict=True))
    title, brief = in_unit(f"Linear budget of {name}", unit), BRIEF_BUDGET if is_long else None
    table = Table(title, list(columns), cells, "llrlrlrrr", note, brief, ["Unit of c", "Of sum"])
    return table.without_empty_columns()


def covers(validation: Validation, probability: float | None = None) -> str:
    """Return a coverage `probability` that was found by Monte Carlo as text, like "94.97 %".

    The default is the probability that the output lies in the coverage interval from the law of
    propagation.
    """
    # The second decimal is shown only if the Monte Carlo standard error is small enough.
    probability = validation.true_coverage if probability is None else probability
    return percent(probability, 2 if validation.true_coverage_error < 3e-4 else 1)


def side_by_side(name: str, result: OutputResult) -> Table:
    """Return a table that compares the linear GUM result with the Monte Carlo result."""
    # One more digit than usual is shown, because the validation depends on that digit.
    gum, mc, validation, settings = result.gum, result.mc, result.validation, result.settings
    u, digits = spread(result), settings.digits + 1
    other = "shortest" if settings.interval == "symmetric" else "symmetric"

    def if_converged(value: float) -> str:
        return rounded(value, u, digits) if mc.settled else "does not converge"

    rows = [
        ["Estimate, or mean", rounded(gum.value, u, digits), if_converged(mc.mean)],
        ["Standard uncertainty", rounded(gum.u, u, digits), if_converged(mc.u)],
        [
            f"{level(settings)} interval, {settings.interval}",
            span(validation.linear, u, digits),
            span(mc.interval, u, digits),
        ],
        [f"{level(settings)} interval, {other}", "", span(getattr(mc, other), u, digits)],
        ["Median", "", rounded(mc.median, u, digits)],
    ]
    if gum.without_variance:
        rows[1][1] = rows[2][1] = "does not exist"
    if len(rows[2][2]) > _LONGEST_SPAN:  # Each endpoint gets a row of its own.
        rows[2:4] = (
            [label, *(cell.partition(" to ")[part] for cell in cells)]
            for interval, *cells in rows[2:4]
            for label, part in ((f"{interval}, low", 0), (f"{interval}, high", 2))
        )
    for probability, quantile in mc.quantiles.items():
        rows.append([f"{100 * probability:g} % quantile", "", rounded(quantile, u, digits)])
    if mc.settled and mc.u and math.isfinite(mc.excess_kurtosis):
        moments = (rounded(x, 0.1) for x in (mc.skewness, mc.excess_kurtosis))
        rows.append(["Skewness, excess kurtosis", "", ", ".join(moments)])
    if math.isfinite(gum.dof):
        rows.append(["Effective degrees of freedom", _dof(gum.dof), ""])
    if gum.u_second_order is not None and rounded(gum.u_second_order, u, digits) != rows[1][1]:
        rows.append(["u with higher-order terms", rounded(gum.u_second_order, u, digits), ""])
    if within := result.conformance:
        limits = f"Probability of {within.limits[0]:g} to {within.limits[1]:g}"
        rows.append(
            [limits, "" if gum.without_variance else percent(within.gum, 2), percent(within.mc, 2)]
        )
    if math.isfinite(validation.true_coverage) and math.isfinite(validation.right_k):
        factors = (f"{k:.3f}" for k in (gum.coverage_factor, validation.right_k))
        rows.append([f"k for which y ± k·u covers {level(settings)}", *factors])
    return Table("", [in_unit(name, result.unit), "Linear GUM", "Monte Carlo"], rows, "lrr")


def u_to_quote(result: OutputResult) -> str:
    """Return the standard uncertainty that the user should report, as rounded text.

    The value comes from the law of propagation if Monte Carlo validates that method, and otherwise
    from Monte Carlo.
    """
    u = result.gum.u if result.validation.verdict == VALIDATED else result.u
    return rounded(u, spread(result), result.settings.digits)


def plus_minus(result: OutputResult, k: float) -> str:
    """Return y ± k·u with its unit, rounded as GUM 7.2.6 says."""
    expanded, digits = k * result.gum.u, result.settings.digits
    numbers = (rounded(number, expanded, digits) for number in (result.gum.value, expanded))
    return with_unit(f"({' ± '.join(numbers)})", result.unit)


def k_to_quote(result: OutputResult) -> float:
    """Return the coverage factor k to print in the report.

    If the user prescribed a k that gives enough coverage, return the user's k. Otherwise return the
    k that is computed from the coverage probability.
    """
    return float(
        result.gum.coverage_factor if result.validation.stated_falls_short else result.gum.k
    )


def _linear_statement(result: OutputResult, k: float) -> str:
    """Return the result of the law of propagation as text, like "(701 ± 28) W/m², k = 1.96"."""
    # The format is that of GUM 7.2.4. If the user prescribed a coverage factor, a second line gives
    # the coverage probability that Monte Carlo finds for that factor.
    validation, gum = result.validation, result.gum
    text = f"{plus_minus(result, k)}, k = {k:.3g}"
    if gum.k == gum.coverage_factor or not (
        validation.delta and math.isfinite(validation.true_coverage)
    ):
        return text
    text += f"\nThe prescribed k = {gum.k:.3g} "
    actual = covers(validation, validation.stated_coverage)
    if k != gum.k:
        return f"{text}is too small: {plus_minus(result, gum.k)} covers only {actual}."
    nominal = conformance(0.0, 1.0, gum.dof, (-k, k))
    nominal = percent(float(nominal), 1 if nominal < 0.999 else 3)
    return f"{text}nominally covers {nominal}, and actually covers {actual}."


def statements(name: str, result: OutputResult, *, recommends: bool = True) -> list[Line]:
    """Return the report's lines that state an output's estimate, u and coverage intervals.

    The result of the law of propagation comes first if Monte Carlo validates it. Otherwise the
    Monte Carlo result comes first. If `recommends` is True, the words "to quote" mark the first
    coverage interval.
    """
    mc, settings, u = result.mc, result.settings, spread(result)

    def number(value: float) -> str:
        return with_unit(rounded(value, u, settings.digits), result.unit)

    name = name[0].upper() + name[1:] if " " in name else name
    quote = " to quote" if recommends else ""
    kind = f"{level(settings)} coverage interval"
    kind = f"Shortest {kind}" if settings.interval == "shortest" else kind
    interval = (
        f"{with_unit(span(mc.interval, u, settings.digits), result.unit)} (Monte Carlo, JCGM 101)"
    )
    if result.validation.verdict == VALIDATED:
        linear = _linear_statement(result, k_to_quote(result))
        return [
            Line(
                f"{name} = {number(result.gum.value)}, standard uncertainty {number(result.gum.u)} "
                "(linear GUM)"
            ),
            Line(f"Linear GUM result{quote}: {linear}", runs_on=True),
            Line(f"{kind}: {interval}", runs_on=True),
        ]
    mean = number(mc.mean)
    if result.period is not None and mean != number(result.gum.value):
        mean += " (Monte Carlo mean)"  # the tables of a series give the total of the estimates
    estimate = f"{name} = {mean}, standard uncertainty {number(u)} (Monte Carlo)"
    if not mc.settled:
        estimate = f"{name} has the median {number(mc.median)}; its mean and u do not converge"
    lines = [Line(estimate), Line(f"{kind}{quote}: {interval}", runs_on=True)]
    if not result.gum.without_variance:
        lines.append(Line(f"Linear GUM result: {_linear_statement(result, result.gum.k)}"))
    return lines


def _grounds(name: str, result: OutputResult, most_trials: float) -> Iterator[str]:
    """Yield the sentences that explain the outcome of validating a linear result by Monte Carlo.

    They compare the two coverage intervals. They also give the cause if the validation failed, or
    advice if it is undecided.
    """
    validation = result.validation
    if not validation.delta and validation.verdict == VALIDATED:
        yield "Nothing is uncertain."
        return
    if validation.verdict != VALIDATED and (digits := validation.validated_digits):
        yield f"It is validated to {significant_digits(digits)}."
    if math.isfinite(result.gum.u):
        interval = f"Its {level(result.settings)} interval"
        if (k := result.gum.coverage_factor) != result.gum.k:
            tested = f"{plus_minus(result, k)} with k = {k:.3g}"
            yield f"The test uses its {level(result.settings)} interval, which is {tested}."
            interval = "That interval"
        if departure := validation.departure:
            interval += f" {_DEPARTURES[departure]}, and"
        if math.isfinite(validation.true_coverage):
            yield f"{interval} actually covers {covers(validation)}."
        comparison = validation.comparison(with_unit("1", result.unit)[1:])
        yield f"{comparison[0].upper()}{comparison[1:]}."
    if validation.verdict == NOT_VALIDATED:
        yield f"Cause: {validation.cause}."
    elif doubt := validation.in_doubt:
        yield f"Monte Carlo noise in {doubt} of {name} could change the verdict."
        if doubt == "u":
            yield "The tolerance follows from u. More trials would make u more certain."
        elif (needed := validation.trials_needed) <= most_trials:
            yield f"{power_of_ten(needed)} trials or more may decide the verdict."
        else:
            yield "More trials would not decide the verdict in a reasonable time."


def verdict(name: str, result: OutputResult, most_trials: float = math.inf) -> Line:
    """Return a paragraph on whether Monte Carlo validates the linear result for `name`, and why.

    If that is undecided, the paragraph advises more trials, unless more than `most_trials` would be
    needed.
    """
    validation = result.validation
    if result.gum.without_variance:
        text = f"The linear budget of {name} does not exist.\nCause: {validation.cause}."
        return Line(text, validation.verdict)
    is_to_digits = validation.verdict != UNDECIDED and result.settings.share_of_u is None
    criterion = f"{'to' if is_to_digits else 'at'} {validation.criterion}"
    text = f"The linear budget of {name} is {validation.verdict} {criterion}."
    return Line("\n".join([text, *_grounds(name, result, most_trials)]), validation.verdict)


def answer(
    name: str, result: OutputResult, *, recommends: bool = True, most_trials: float = math.inf
) -> list[Line]:
    """Return the opening lines of the report on the output quantity `name`.

    They give the estimate, its u and the coverage intervals, and say whether Monte Carlo validates
    the linear result.
    """
    lines = statements(name, result, recommends=recommends)
    return [*lines, replace(verdict(name, result, most_trials), runs_on=not lines[-1].runs_on)]


class Column(NamedTuple):
    """A column in a table of results. The function `cell(result)` gives the text for one row.

    "{level}" in the `heading` is replaced by the coverage probability, like "95 %".
    """

    heading: str
    cell: Callable[[OutputResult], str]
    align: str = "r"


def _with_extra_digit(number: float, result: OutputResult) -> str:
    return rounded(number, spread(result), result.settings.digits + 1)


def _quantile(probability: float, result: OutputResult) -> str:
    return _with_extra_digit(result.mc.quantiles[probability], result)


def _conformance(result: OutputResult) -> str:
    return percent(result.conformance.mc) if result.conformance else ""


VALUE = Column("Value", lambda result: _with_extra_digit(result.gum.value, result))
EVALUATIONS = (
    Column(
        "Linear u", lambda r: "none" if r.gum.without_variance else _with_extra_digit(r.gum.u, r)
    ),
    Column("Monte Carlo {level}", lambda r: span(r.mc.interval, spread(r), r.settings.digits + 1)),
    Column("Verdict", lambda result: result.validation.finding),
    Column("Coverage", lambda result: percent(result.validation.true_coverage)),
)


def undecided_notes(rows: Iterable[tuple[str, OutputResult]]) -> list[str]:
    """Return sentences that list the results which Monte Carlo could neither validate nor reject.

    `rows` holds (name, result) pairs. An example of a sentence is "Undecided, because of Monte
    Carlo noise in u: G."
    """
    names: dict[str, list[str]] = {}
    for name, result in rows:
        if doubt := result.validation.in_doubt:
            names.setdefault(doubt, []).append(name)
    return [
        f"Undecided, because of Monte Carlo noise in {doubt}: {'; '.join(names[doubt])}."
        for doubt in names
    ]


def results_table(
    title: str,
    label: str,
    rows: Sequence[tuple[str, OutputResult]],
    columns: Sequence[Column],
    note: str = "",
) -> Table:
    """Return a report's table with one row for each (name, result) in `rows`.

    The first column holds the names, under the heading `label`, and the given `columns` follow.
    Further columns show any quantiles that the user asked for, and the probability of conformance
    to any tolerance limits.
    """
    limits = {result.limits for _, result in rows if result.limits}
    within = "Within {:g} to {:g}".format(*min(limits)) if len(limits) == 1 else "Within limits"
    quantiles = (
        Column(f"{100 * p:g} % quantile", partial(_quantile, p)) for p in rows[0][1].mc.quantiles
    )
    columns = [*columns, *quantiles, Column(within, _conformance)]
    headings = [column.heading.format(level=level(rows[0][1].settings)) for column in columns]
    cells = [[name, *(column.cell(result) for column in columns)] for name, result in rows]
    align = "l" + "".join(column.align for column in columns)
    notes = [note] if note else []
    if "Coverage" in headings:
        notes.append('"Coverage" is the actual coverage probability of the linear interval.')
    notes += undecided_notes(rows)
    return Table(title, [label, *headings], cells, align, "\n".join(notes)).without_empty_columns()


def overview(title: str, results: Mapping[str, OutputResult]) -> Table:
    """Return a table of each output's estimate, u, coverage interval and outcome of validation."""
    rows = [(in_unit(name, result.unit), result) for name, result in results.items()]
    any_not_validated = any(result.validation.verdict != VALIDATED for result in results.values())
    return results_table(
        title, "", rows, [VALUE, *EVALUATIONS], QUOTE_MONTE_CARLO if any_not_validated else ""
    )


def standard_errors(name: str, mc: MonteCarlo, unit: str) -> str:
    """Return a sentence with the standard errors of a Monte Carlo result."""
    errors = _in_one_notation([mc.error.low, mc.error.high, mc.error.u if mc.settled else None], 2)
    low, high, of_u = (with_unit(error, unit) for error in errors)
    and_u = f", and {of_u} for u" if mc.settled else ""
    return f"For {name}, the standard errors are {low} and {high} for the endpoints{and_u}."


def tolerance_note(name: str, mc: MonteCarlo, settings: Settings, unit: str) -> str:
    """Return a sentence that gives an output's u and its numerical tolerance (JCGM 101 7.9.2)."""
    u, share = float(mc.scale(settings.coverage)[0]), settings.share_of_u
    delta = significant(tolerance(u, settings.digits, share), 1 if share is None else 2)
    stated = with_unit(significant(u, settings.digits if share is None else 3), unit)
    origin = (
        "the Monte Carlo u is"
        if mc.settled
        else "the Monte Carlo u does not converge. Its stand-in is"
    )
    return f"For {name}, {origin} {stated}, so the tolerance is {with_unit(delta, unit)}."


def method_notes(settings: Settings) -> list[str]:
    """Return three paragraphs for a report: on the linear method, Monte Carlo and validation."""
    rule = (
        "The Monte Carlo standard uncertainty u is rounded to "
        f"{significant_digits(settings.digits)}, and the tolerance is half a unit in its last "
        "place (7.9.2)."
        if settings.share_of_u is None
        else f"The tolerance is {100 * settings.share_of_u:g} % of the Monte Carlo standard "
        "uncertainty u, in place of that of 7.9.2."
    )
    rule += (
        " Where that u does not converge, its stand-in is the half-width of the Monte Carlo "
        f"interval divided by {student_k(settings.coverage, math.inf):.3g}."
    )
    return [
        "The linear GUM result follows the law of propagation of uncertainty (JCGM 100, 5.1.2 and "
        "5.2.2). Its coverage factor is Student's t for the effective degrees of freedom (G.4.1 "
        "and G.6.4), unless a factor is prescribed.",
        "The Monte Carlo result follows the propagation of distributions (JCGM 101, 5.9 and "
        f"clause 7). Its coverage interval is the {settings.interval} one for {level(settings)} "
        "(7.7).",
        "The linear budget is validated if both endpoints of its interval lie within the tolerance "
        f"of the Monte Carlo endpoints (JCGM 101, clause 8). {rule} The verdict is undecided "
        "if Monte Carlo noise of three standard errors could change it.",
    ]


def estimator_note(settings: Settings, fallbacks: Iterable[tuple[str, str]]) -> str:
    """Return a paragraph on how the coverage interval was estimated from the Monte Carlo trials.

    Normally the linearised model is used as a control variate, to reduce the Monte Carlo noise. The
    paragraph names any output quantities for which this was not done.
    """
    # `fallbacks` holds (name, reason) pairs. The reason is "" if the control variate was used.
    if method := ruled_out(settings):
        because = f", because {method.reason}" if method.reason else ""
        return f"Estimator: order statistics (JCGM 101, 7.7){because}."
    by_reason: dict[str, list[str]] = {}
    for name, reason in fallbacks:
        by_reason.setdefault(reason, []).append(name)
    return (
        "Estimator: the linearised model as a control variate. Each trial also evaluates the "
        "linearised model, whose distribution can be computed without sampling. Its sampling error "
        "is then taken out of the Monte Carlo result, which reduces the noise for a given number "
        "of trials."
    ) + "".join(
        f" Order statistics give one or both endpoints of {listed(names, most=3)}, because "
        f"{reason}."
        for reason, names in by_reason.items()
        if reason
    )


def evaluation_blocks(
    name: str, result: OutputResult, units: Mapping[str, str] | None = None
) -> Blocks:
    """Yield an output's tables: its budget, if any, and its linear and Monte Carlo results."""
    if result.gum.budget:
        yield budget(name, result.unit, result.gum, units)
    yield side_by_side(name, result)


def is_uncertain(result: OutputResult) -> bool:
    """Return True if the linear standard uncertainty exceeds 1e-12 of the estimate's magnitude."""
    return bool(result.gum.u > 1e-12 * abs(result.gum.value))
