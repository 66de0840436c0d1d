"""The result of `mcunc.target`: how small each source of uncertainty must be to meet a target."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.study import MOST_CURVES, Study
from mcunc.base.errors import listed
from mcunc.base.rounding import significant
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import Labelled
from mcunc.model.units.units import try_unit
from mcunc.propagation.output import OutputResult
from mcunc.report.document import Blocks, Document, Table, in_unit, pretty, with_unit
from mcunc.report.style import BLUE, GREY, MOST_BARS, RED, Axes, Panel, label, legend, ranked_axis
from mcunc.report.tables import overview, verdict

_MOST_NAMED = 3  # the most sources that the conclusion names
_STATED_AS = {
    "u": "standard uncertainty",
    "expanded": "expanded uncertainty",
    "half_width": "half-width",
}


@dataclass(frozen=True)
class Requirement(Labelled):
    """How large one source of uncertainty may be if an output is to meet its target uncertainty.

    `u` is the present standard uncertainty of the source. `u_linear` is the largest allowed value
    according to the law of propagation, and `u_mc` is the largest according to Monte Carlo. Each is
    None if no value meets the target, and infinite if every value does.

    `floor_linear` and `floor_mc` are the smallest expanded uncertainties of the output that can be
    reached by changing only this source.
    """

    u: float
    u_linear: float | None
    u_mc: float | None
    u_mc_error: float | None
    floor_linear: float
    floor_mc: float
    unit: str  # the unit of the source's input quantity
    size: str  # the required u in the scenario's form, like "expanded 1.4%", or ""
    remark: str


@dataclass(frozen=True)
class Aim:
    """The target expanded uncertainty of one output, beside its present expanded uncertainty.

    `expanded` is the target. `U_linear` and `U_mc` are the present values by the linear budget and
    by Monte Carlo, in the output's unit. Multiplying the u of every source by `factor_linear` or
    `factor_mc` meets the target. A factor is None if no factor does so.
    """

    expanded: float
    U_linear: float
    U_mc: float
    U_mc_error: float
    factor_linear: float | None
    factor_mc: float | None


@dataclass(frozen=True, repr=False)
class TargetOutput(OutputResult):
    """The result for one output quantity, with what is needed to meet a target uncertainty.

    `target` holds the target expanded uncertainty. `required` gives, for each source, the largest
    standard uncertainty that meets the target.
    """

    target: Aim = field(kw_only=True)
    required: tuple[Requirement, ...] = field(kw_only=True)  # the source with most effect first


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TargetResult(Study):
    """The result of `mcunc.target`: the u that each source needs to meet a target uncertainty.

    For an output G, `result["G"].required` has one Requirement for each source.
    """

    kind: ClassVar[str] = "target"

    outputs: Mapping[str, TargetOutput]

    def __getitem__(self, name: str) -> TargetOutput:
        super().__getitem__(name)
        return self.outputs[name]

    def _blocks(self) -> Blocks:
        yield overview("As stated", self.outputs)
        yield from (
            _required_table(name, output, self.settings.k) for name, output in self.outputs.items()
        )

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        document.conclusions += [verdict(name, output) for name, output in self.outputs.items()]
        document.method += (
            f"For {name}, the standard error of the required u of {row.label} is "
            f"{significant(row.u_mc_error, 1)}."
            for name, output in self.outputs.items()
            for row in output.required
            if row.u_mc_error
        )

    def panels(self) -> Iterator[Panel]:
        for name, output in itertools.islice(self.outputs.items(), MOST_CURVES):
            yield Panel(
                "required", f"Required u of each source of {name}", partial(_plot_required, output)
            )
            yield Panel(
                "floors",
                f"Smallest U of {name} from changing one source",
                partial(_plot_floors, output),
            )


def finding(name: str, output: TargetOutput, settings: Settings) -> str:
    """Return sentences that say how the output `name` can meet its target uncertainty.

    They also say where the linear budget and the Monte Carlo evaluation disagree.
    """
    aim, text = output.target, _advice(name, output, settings.k)
    if settings.k:
        return (
            f"{text} These numbers come from the linear budget. By Monte Carlo, the half-width of "
            f"the {100 * settings.coverage:g} % interval is now {_format_u(aim.U_mc)}. The table "
            "gives the answers of both methods."
        )
    if aim.U_mc <= aim.expanded:
        misses = (
            " The linear budget does not meet the target, since it gives U = "
            f"{_format_u(aim.U_linear)}."
        )
        return text + misses if aim.U_linear > aim.expanded else text
    differing = [
        row.label for row in output.required if (row.u_mc is None) != (row.u_linear is None)
    ]
    if aim.U_linear <= aim.expanded:
        text += (
            f" The linear budget gives U = {_format_u(aim.U_linear)}, and so wrongly suggests "
            "that the target is already met."
        )
    elif differing:
        text += (
            " The linear budget is wrong about whether changing only "
            f"{listed(differing, 'or', most=3)} can meet the target."
        )
    return text


def _advice(name: str, output: TargetOutput, k: float | None) -> str:
    """Return sentences that say which sources to change, and how far, to meet the target U.

    With a prescribed coverage factor `k`, the numbers are the linear budget's. Otherwise they come
    from the Monte Carlo evaluation.
    """
    aim, rows, symbol = output.target, output.required, f"U (k = {k:g})" if k else "U"
    stated, factor = (aim.U_linear, aim.factor_linear) if k else (aim.U_mc, aim.factor_mc)
    now, goal = (
        with_unit(_format_u(x), _difference_unit(output.unit)) for x in (stated, aim.expanded)
    )
    sufficient = [(row, u) for row in rows if (u := row.u_linear if k else row.u_mc) is not None]
    changes = listed(
        [_describe_change(row, u) for row, u in sufficient if u != math.inf][:_MOST_NAMED], "or"
    )
    if stated <= aim.expanded:
        text = f"{name} meets the target of {goal}, with {symbol} = {now}."
        return f"{text} The u of one source may grow: {changes}." if changes else text
    text = f"To bring {symbol} of {name} from {now} to {goal}, "
    if sufficient:
        text += f"change the u of one source: {changes}."
    else:
        text += f"no one source is enough. Changing only {rows[0].label} gives at best U = "
        text += f"{_format_u(rows[0].floor_linear if k else rows[0].floor_mc)}."
    if factor and len(rows) > 1:
        text += (
            f" {'Or multiply' if sufficient else 'Multiply'} the u of every source by "
            f"{_format_u(factor)}."
        )
    return text


def _describe_change(row: Requirement, u: float | None) -> str:
    """Return a phrase that says how the standard uncertainty of one source must change.

    An example is "R from 0.100 to 0.0669 Ω (half-width 0.115 Ω)".
    """
    unit = _difference_unit(row.unit)
    change = with_unit(f"{row.label} from {_format_u(row.u)} to {_format_u(u)}", unit)
    key, _, amount = row.size.partition(" ")
    is_relative = amount.endswith("%")
    if not key or (key == "u" and not is_relative):
        return change
    return f"{change} ({_STATED_AS[key]} {amount if is_relative else with_unit(amount, unit)})"


def _required_table(name: str, output: TargetOutput, k: float | None) -> Table:
    aim = output.target
    rows = [
        [
            in_unit(row.label, _difference_unit(row.unit)),
            *map(_format_u, (row.u, row.u_linear, row.u_mc)),
            significant(row.floor_linear if k else row.floor_mc, 3),
        ]
        for row in output.required
    ]
    rows.append(["Factor on all", "1", _format_u(aim.factor_linear), _format_u(aim.factor_mc), ""])
    goal = with_unit(significant(aim.expanded, 4), _difference_unit(output.unit))
    note = (
        f"U is now {significant(aim.U_linear, 4)} by the linear budget and "
        f'{significant(aim.U_mc, 4)} by Monte Carlo. "Least U" is the smallest U that changing '
        'only this source can give, and "cannot" means that this misses the target.'
    )
    note += "".join(
        f" {row.label}: {row.remark}."
        for row in output.required
        if row.remark and row.u_mc is not None
    )
    headings = ["Source", "u now", "Linear", "Monte Carlo", "Least U"]
    title = f"The u of each source at which {name} has U = {goal}"
    return Table(title, headings, rows, "lrrrr", pretty(note), brief=31)


def _format_u(u: float | None) -> str:
    return "cannot" if u is None else "any" if u == math.inf else significant(u, 3)


def _difference_unit(unit: str) -> str:
    """Return the unit of an uncertainty: K for a temperature in degC, and otherwise `unit`."""
    parsed = try_unit(unit or None)
    return str(parsed.difference) if parsed and parsed.offset else unit


def _plot_required(output: TargetOutput, axes: Axes) -> None:
    rows, aim = [row for row in output.required if row.u][: MOST_BARS - 5], output.target
    sizes = [(row.u_linear, row.u_mc, row.u) for row in rows]
    linear, sampled, now = np.array([*sizes, (aim.factor_linear, aim.factor_mc, 1)], float).T
    names = [*(row.label for row in rows), "All together"]
    _paired_bars(axes, names, 100 * linear / now, 100 * sampled / now)
    axes.axvline(100, color=GREY, linestyle=":", label="As stated")
    label(axes, "Required u / stated u", "", "%")
    legend(axes, 3)


def _plot_floors(output: TargetOutput, axes: Axes) -> None:
    rows = output.required[: MOST_BARS - 4]
    linear, sampled = np.array([(row.floor_linear, row.floor_mc) for row in rows]).T
    _paired_bars(
        axes,
        [row.label for row in rows],
        *(np.where(np.isfinite(x), x, np.nan) for x in (linear, sampled)),
    )
    axes.axvline(output.target.expanded, color="black", label="Target")
    axes.axvline(output.target.U_mc, color=GREY, linestyle=":", label="As stated")
    label(axes, "Least U by that source alone", "", output.unit)
    legend(axes, 2)


def _paired_bars(axes: Axes, names: list[str], linear: Any, sampled: Any) -> None:
    places = ranked_axis(axes, names)
    hatched = {"color": "white", "edgecolor": RED, "hatch": "////"}
    for shift, values, text, style in (
        (-0.19, linear, "Linear", hatched),
        (0.19, sampled, "Monte Carlo", {"color": BLUE}),
    ):
        lengths = np.where(np.isfinite(values), values, 0)
        axes.barh(places + shift, lengths, 0.35, label=text, **style)
        for place, value in zip(places, values, strict=True):
            if not np.isfinite(value):
                word = " cannot" if np.isnan(value) else " any"
                axes.text(0, place + shift, word, va="center", fontsize=7, color=GREY)
