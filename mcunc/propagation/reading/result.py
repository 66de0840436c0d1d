"""The result of one reading, and its document."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

from mcunc.base.rounding import rounded
from mcunc.display.document import Document, Line, Table, with_unit
from mcunc.display.style import Panel
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import Comparison, by_output, without_budget
from mcunc.propagation.document import (
    BRIEF_BUDGET,
    budget,
    level,
    side_by_side,
    statements,
    verdict,
)
from mcunc.propagation.evaluation import Evaluation, Outputs
from mcunc.propagation.figures import quantity_panels
from mcunc.propagation.reading.figures import draw_convergence, earlier_runs
from mcunc.propagation.reading.regions import Joint
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.validation.verdict import worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_MOST_OUTPUTS = 4  # in the figures


@dataclass(frozen=True)
class OutputResult(Comparison):
    regenerate: Callable[[], "xr.DataArray"] = field(kw_only=True, repr=False, compare=False)

    @property
    def samples(self) -> "xr.DataArray":
        """The draws that the summaries came from, regenerated when they are computed."""
        return self.regenerate()


def _joint(names: list[str], joint: Mapping[str, Joint], settings: Settings) -> Table:
    methods = joint["gum"], joint["mc"]
    rows = [
        [f"r({a}, {b})", *(rounded(method.correlation[i, j], 0.01) for method in methods)]
        for i, a in enumerate(names)
        for j, b in enumerate(names[i + 1 :], start=i + 1)
    ]
    regions = [
        [f"k of the {level(settings)} {shape}"]
        + [rounded(getattr(method.region, f"k_{shape}", None), 0.1) for method in methods]
        for shape in ("ellipsoid", "rectangle")
    ]
    headings = ["Outputs together", "Linear GUM", "Monte Carlo"]
    return Table("", headings, regions + rows, "lrr", brief=17)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Evaluation, Outputs[OutputResult]):
    """`result["G"]` is one output. `joint` has "gum" and "mc" where there are several."""

    kind: ClassVar[str] = "reading"

    outputs: Mapping[str, OutputResult]
    joint: Mapping[str, Joint]
    system: System

    @property
    def verdict(self) -> str:
        """The worst of the outputs' verdicts."""
        return worst(output.validation.verdict for output in self.outputs.values())

    def _content(self) -> dict[str, Any]:
        joint = {"joint": {"outputs": list(self.outputs), **self.joint}} if self.joint else {}
        return {"notes": self.scenario.notes, "outputs": self.outputs, **joint}

    def _dataset(self) -> "xr.Dataset":
        dataset = by_output(self.outputs)
        for method, suffix in (("gum", "_gum"), ("mc", "")) if self.joint else ():
            dataset[f"covariance{suffix}"] = ("output", "other"), self.joint[method].covariance
            dataset.coords["other"] = list(self.outputs)
        return dataset

    def table(self) -> "pd.DataFrame":
        return without_budget(by_output(self.outputs))

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        return ((name, cell.mc) for name, cell in self.outputs.items())

    def _values(self) -> str:
        own = {name for name, entry in self.scenario.inputs.items() if not entry.chain}
        rows = (r for cell in self.outputs.values() for r in cell.gum.budget if r.input in own)
        stated = {row.input: with_unit(f"{row.input} = {row.value:.10g}", row.unit) for row in rows}
        return ", ".join(stated.values()) if len(stated) <= BRIEF_BUDGET else ""

    def _describe(self, document: Document) -> None:
        document.equations += filter(None, [self._values()])
        for name, cell in self.outputs.items():
            document.body += [budget(name, cell.unit, cell.gum)] * bool(cell.gum.budget)
            document.body.append(side_by_side(name, cell, self.settings))
            document.conclusions += [*statements(name, cell, self.settings), verdict(name, cell)]
            if len(cell.gum.budget) > 1 and self.system.graph.is_linear(
                self.system.outputs[name].node
            ):
                said = f"{name} is a weighted sum, so only the distributions' shapes were tested."
                document.conclusions.append(Line(said))
        if self.joint:
            document.body.append(_joint(list(self.outputs), self.joint, self.settings))

    def panels(self) -> Iterator[Panel]:
        runs = cache(
            partial(earlier_runs, self.system, self.outputs.values(), self.trials, self.settings)
        )
        for n, (name, cell) in enumerate(list(self.outputs.items())[:_MOST_OUTPUTS]):
            yield from quantity_panels(name, cell, self.settings.coverage)
            draw = partial(draw_convergence, cell, runs, n)
            yield Panel("convergence", f"Convergence of the interval of {name}", draw)
