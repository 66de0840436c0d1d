"""The result of a single measurement, with its report and its plots."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.base.errors import located
from mcunc.base.rounding import rounded
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.account import described_unit
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.sampling import ControlledSampler
from mcunc.montecarlo.summary import MonteCarlo, Query
from mcunc.propagation.measurement import evaluate_measurements
from mcunc.propagation.output import OutputResult
from mcunc.propagation.regions import Joint, joint_results
from mcunc.report.datasets import all_draws, by_output, without_budget
from mcunc.report.document import Document, Line, Table, with_unit
from mcunc.report.figures import draw_convergence, quantity_panels
from mcunc.report.result import Evaluation, Outputs
from mcunc.report.style import Panel
from mcunc.report.tables import BRIEF_BUDGET, answer, estimate_text, evaluation_blocks, level
from mcunc.validation.verdict import worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_OUTPUTS = 4  # in the figures
_MOST_REDRAWN = 4 * 10**6  # trials, for the figure of convergence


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
    headings = ["Outputs jointly", "Linear GUM", "Monte Carlo"]
    return Table("", headings, regions + rows, "lrr", brief=17)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Evaluation, Outputs[OutputResult]):
    """The result of a single measurement, by the linear GUM method and by Monte Carlo.

    `result["G"]` is the result for the output quantity G. With several outputs, `joint["gum"]` and
    `joint["mc"]` hold the outputs' covariance and coverage region by each method.
    """

    kind: ClassVar[str] = "reading"

    outputs: Mapping[str, OutputResult]
    joint: Mapping[str, Joint]
    system: System

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Result":
        """Evaluate a single measurement by the linear GUM method and by Monte Carlo."""
        system = assemble(scenario)
        with located(scenario.file):
            (measurement,), run = evaluate_measurements([system], settings)
            outputs = measurement.required()
        as_run = replace(settings, trials=run.trials)
        return cls(
            title=scenario.title,
            trials=run.trials,
            warnings=tuple(measurement.warnings),
            outputs=outputs,
            joint={}
            if run.covariance is None
            else joint_results(system, outputs, run.covariance, as_run),
            scenario=scenario,
            settings=settings.portable,
            system=system,
        )

    @property
    def verdict(self) -> str:
        """The worst outcome, over all outputs, of validating the linear result (JCGM 101 clause 8).

        It is "validated", "not validated" or "undecided".
        """
        return worst(output.validation.verdict for output in self.outputs.values())

    def draws(self, n: int | None = None) -> "xr.Dataset":
        """Return the Monte Carlo draws of the outputs, the inputs and the inputs' individual
        errors.

        The result is a dask-backed Dataset of the first `n` trials, or by default of all trials.
        For example, the variable "R.calibration" holds the calibration error of the input R. An
        error of R that has no name is called "R.error".
        """
        return all_draws(self.outputs, self.trials if n is None else n)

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
        return ((name, output.mc) for name, output in self.outputs.items())

    def _estimates(self) -> str:
        """Return a line like "Estimates: V = 8000 µV, R = 8", or "" for no or too many inputs."""
        inputs = self.scenario.inputs
        stated = {n: x.label or n for n, x in inputs.items() if not x.chain}
        rows = (row for output in self.outputs.values() for row in output.gum.budget)
        texts = {
            row.input: with_unit(
                f"{stated[row.input]} = {estimate_text(row.value or 0, row.u)}",
                row.unit or described_unit(inputs[row.input]),
            )
            for row in rows
            if row.input in stated and (row.value or not inputs[row.input].label)
        }
        return f"Estimates: {', '.join(texts.values())}" if 0 < len(texts) <= BRIEF_BUDGET else ""

    def _describe(self, document: Document) -> None:
        document.equations += filter(None, [self._estimates()])
        units = {name: described_unit(entry) for name, entry in self.scenario.inputs.items()}
        for name, output in self.outputs.items():
            document.body += evaluation_blocks(name, output, units)
            estimate, *others = answer(name, output)
            if (stated := self.scenario.declared_outputs.get(name)) and stated.description:
                others.insert(0, Line(f"{name}: {stated.description}", runs_on=True))
            document.conclusions += [estimate, *others]
            is_sum = self.system.graph.is_linear(self.system.outputs[name].node)
            if is_sum and len(output.gum.budget) > 1 and not output.gum.without_variance:
                text = f"{name} is a weighted sum, so only the distributions were tested."
                document.conclusions.append(Line(text))
        if self.joint and not any(output.gum.without_variance for output in self.outputs.values()):
            document.body.append(_joint(list(self.outputs), self.joint, self.settings))

    @cached_property
    def _shorter_runs(self) -> list[list[MonteCarlo]]:
        """Monte Carlo results for 12 smaller numbers of trials, for the convergence plot.

        The nested list is indexed as [run][output].
        """
        least = round(20 / (1 - self.settings.coverage))
        most = min(self.trials // 2, _MOST_REDRAWN)
        queries = [
            Query(o.gum.value, {"linear": o.validation.linear}) for o in self.outputs.values()
        ]
        sampler = ControlledSampler([self.system], queries, self.settings)
        stages = np.geomspace(least, most, 12).astype(int).tolist() if least < most else []
        return [sampler.run(trials).outputs for trials in stages]

    def _earlier(self, output: int) -> list[MonteCarlo]:
        return [run[output] for run in self._shorter_runs]

    def panels(self) -> Iterator[Panel]:
        for n, (name, output) in enumerate(list(self.outputs.items())[:_MOST_OUTPUTS]):
            yield from quantity_panels(name, output)
            draw = partial(draw_convergence, output, partial(self._earlier, n))
            yield Panel("convergence", f"Convergence of the interval of {name}", draw)
