"""The result of a target, its finding and its tables."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from mcunc.base.errors import listed
from mcunc.base.rounding import significant
from mcunc.display.document import Blocks, Document, Table, in_unit, pretty, with_unit
from mcunc.display.style import Panel
from mcunc.equations.units import try_unit
from mcunc.report.tables import overview, verdict
from mcunc.scenario.settings import Settings
from mcunc.studies.study import Study
from mcunc.studies.target.figures import target_panels
from mcunc.studies.target.rows import Requirement, TargetOutput

_MOST_NAMED = 3


def _step(unit: str) -> str:
    """An uncertainty of a temperature in degC is in K."""
    parsed = try_unit(unit or None)
    return str(parsed.difference) if parsed and parsed.offset else unit


def _size(size: float | None) -> str:
    return "cannot" if size is None else "any" if size == math.inf else significant(size, 3)


def _move(row: Requirement, u: float | None) -> str:
    move = with_unit(f"{row.label} from {_size(row.u)} to {_size(u)}", _step(row.unit))
    is_plain_u = row.size.startswith("u ") and not row.size.endswith("%")
    return move + f" ({row.size})" * bool(row.size and not is_plain_u)


def _advice(name: str, output: TargetOutput, k: float | None) -> str:
    """A prescribed k gives the U that is reported, so then it is by the linear budget."""
    aim, rows, symbol = output.target, output.required, f"U (k = {k:g})" if k else "U"
    stated, factor = (aim.U_linear, aim.factor_linear) if k else (aim.U_mc, aim.factor_mc)
    now, goal = (with_unit(_size(x), _step(output.unit)) for x in (stated, aim.expanded))
    able = [(row, u) for row in rows if (u := row.u_linear if k else row.u_mc) is not None]
    moves = listed([_move(row, u) for row, u in able if u != math.inf][:_MOST_NAMED], "or")
    if stated <= aim.expanded:
        said = f"{name} meets the target of {goal}, with {symbol} = {now}."
        return said + f" One u alone may grow: {moves}." * bool(moves)
    said = f"To bring {symbol} of {name} from {now} to {goal}, "
    if able:
        said += f"change one u: {moves}."
    else:
        said += f"no one source is enough: {rows[0].label} can bring it to "
        said += f"{_size(rows[0].floor_linear if k else rows[0].floor_mc)} at best."
    if factor and len(rows) > 1:
        said += f" {'Or scale' if able else 'Scale'} every source by {_size(factor)}."
    return said


def finding(name: str, output: TargetOutput, settings: Settings) -> str:
    """With a word where the other evaluation would answer otherwise."""
    aim, said = output.target, _advice(name, output, settings.k)
    if settings.k:
        return (
            f"{said} That is by the linear budget; half of the {100 * settings.coverage:g} % "
            f"interval by Monte Carlo is {_size(aim.U_mc)} now, and has its own sizes in the table."
        )
    if aim.U_mc <= aim.expanded:
        misses = f" The linear budget misses it, with U = {_size(aim.U_linear)}."
        return said + misses * (aim.U_linear > aim.expanded)
    differing = [
        row.label for row in output.required if (row.u_mc is None) != (row.u_linear is None)
    ]
    if aim.U_linear <= aim.expanded:
        said += f" The linear budget claims to meet it already, with U = {_size(aim.U_linear)}."
    elif differing:
        said += f" The linear budget is wrong about whether {listed(differing, most=3)} can do it."
    return said


def _required(name: str, output: TargetOutput, k: float | None) -> Table:
    aim = output.target
    rows = [
        [
            in_unit(row.label, _step(row.unit)),
            *map(_size, (row.u, row.u_linear, row.u_mc)),
            significant(row.u_mc_error, 1) if row.u_mc_error else "",
            significant(row.floor_linear if k else row.floor_mc, 3),
        ]
        for row in output.required
    ]
    rows.append(["All, by one factor", "1", _size(aim.factor_linear), _size(aim.factor_mc), "", ""])
    goal = with_unit(significant(aim.expanded, 4), _step(output.unit))
    note = (
        f"As stated, U is {significant(aim.U_linear, 4)} by the linear budget and "
        f"{significant(aim.U_mc, 4)} by Monte Carlo. The least U is what that source alone "
        "can give."
    )
    note += "".join(
        f" {row.label}: {row.remark}."
        for row in output.required
        if row.remark and row.u_mc is not None
    )
    headings = ["Source", "u now", "Linear", "Monte Carlo", "Error", "Least U"]
    title = f"The u that gives {name} a U of {goal}"
    return Table(title, headings, rows, "lrrrrr", pretty(note), brief=31)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TargetResult(Study):
    """`result["G"].required` has a row for each source, beside both evaluations as stated."""

    kind: ClassVar[str] = "target"

    outputs: Mapping[str, TargetOutput]

    def __getitem__(self, name: str) -> TargetOutput:
        super().__getitem__(name)
        return self.outputs[name]

    def _blocks(self) -> Blocks:
        yield overview("As stated", self.outputs)
        yield from (
            _required(name, output, self.settings.k) for name, output in self.outputs.items()
        )

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        document.conclusions += [verdict(name, output) for name, output in self.outputs.items()]

    def panels(self) -> Iterator[Panel]:
        return target_panels(self.outputs)
