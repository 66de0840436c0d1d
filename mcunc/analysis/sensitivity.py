"""Sobol' indices: the share of the variance that each source causes, alone and with others.

Two independent sets of draws, A and B, and for each group of sources A with that group's draws
taken from B. First order is Saltelli's (2010) estimator, and the total is Jansen's (1999).

The figure of Sobol' indices, from the study's Dataset.

The result of a sensitivity study, and its tables.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mcunc.analysis.study import MOST_CURVES, Study, require_studiable
from mcunc.base import fields
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, located
from mcunc.base.plain import plain
from mcunc.base.rounding import percent, rounded
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import Labelled, System
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, sobol_batch
from mcunc.montecarlo.trials import DrawBlock, map_trials
from mcunc.propagation.measurement import evaluate_measurements
from mcunc.propagation.output import OutputResult
from mcunc.report.document import Blocks, Table
from mcunc.report.style import BLUE, MOST_BARS, RED, SKY, Axes, Panel, label, legend, ranked_axis


def _indices(found: Any, axes: Axes) -> None:
    found = found.isel(source=np.argsort(-found["total"].values)[: MOST_BARS - 4])
    places = ranked_axis(axes, found["source"].values)
    for shift, key, text, style in (
        (-0.27, "share", "Linear share", {"color": "white", "edgecolor": RED, "hatch": "////"}),
        (0, "first", "First order", {"color": SKY}),
        (0.27, "total", "Total", {"color": BLUE}),
    ):
        errors = None if key == "share" else 200 * found[f"{key}_error"].values
        axes.barh(places + shift, 100 * found[key].values, 0.25, xerr=errors, label=text, **style)
    label(axes, "Share of the variance, ± 2 standard errors", "", "%")
    legend(axes, 3)


def sensitivity_panels(dataset: Any) -> Iterator[Panel]:
    for name in dataset["output"].values[:MOST_CURVES]:
        yield Panel(
            "sobol", f"Sobol' indices of {name}", partial(_indices, dataset.sel(output=name))
        )


@dataclass(frozen=True)
class Index(Labelled):
    first: float
    total: float
    first_error: float
    total_error: float
    share: float  # of the variance, by the linear budget


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Study):
    kind: ClassVar[str] = "sensitivity"

    indices: Mapping[str, Mapping[str, Sequence[Index]]]  # by output, then "source" or "input"

    def _content(self) -> dict[str, Any]:
        outputs = {
            name: plain(self[name]) | {"sobol": by["source"], "sobol_by_input": by["input"]}
            for name, by in self.indices.items()
        }
        return {**super()._content(), "outputs": outputs}

    def _blocks(self) -> Blocks:
        for name, found in self.indices.items():
            levels = {"Source": found["source"]}
            if len(found["input"]) < len(found["source"]):
                levels["Input"] = found["input"]
            for heading, indices in levels.items():
                rows = [
                    [
                        index.label,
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

    def panels(self) -> Iterator[Panel]:
        return sensitivity_panels(self.to_xarray())


ERROR = 0.005
_FIRST_TRIALS = 2**15
_BLOCK_VALUES = 2**19
_VALUE_COST = 8  # draws that take as long as the sums of one value
Members = frozenset[int]


def _redrawn(system: System, members: Collection[int]) -> System:
    variates = (
        replace(v, identity=(f"{v.identity[0]}\0B", *v.identity[1:])) if number in members else v
        for number, v in enumerate(system.variates)
    )
    return replace(system, variates=tuple(variates))


@dataclass(frozen=True, eq=False)
class _BatchSums:
    """For each batch of `block` trials: the count, and the sums for the mean, variance and indices.

    The array is by sum, group of sources, output and batch.
    """

    sampler: Sampler  # of the outputs on A, on B, and on A with each group taken from B
    block: int
    means: Floats
    scales: Floats

    @property
    def cost(self) -> float:
        return _VALUE_COST * self.sampler.outputs

    def start(self, trials: int) -> DrawBlock:
        workspace, outputs = Workspace(self.sampler, trials), len(self.means)
        step = max(256, _BLOCK_VALUES // self.sampler.outputs)

        def draw(start: int, size: int) -> Floats:
            sums = np.zeros((5, self.sampler.outputs // outputs - 2, outputs))
            for first in range(start, start + size, step):
                count = min(step, start + size - first)
                values = workspace.draw(first, count).reshape(-1, outputs, count)
                values = (values - self.means[:, None]) / self.scales[:, None]
                defined = np.isfinite(values).all(axis=0)
                a, b, *_ = values = values if defined.all() else np.where(defined, values, 0.0)
                steps = values[2:] - a
                sums[0] += defined.sum(axis=1)
                sums[1] += (a + b).sum(axis=1) / 2
                sums[2] += (a * a + b * b).sum(axis=1) / 2
                sums[3] += np.einsum("ot,got->go", b, steps)
                sums[4] += np.einsum("got,got->go", steps, steps) / 2
            return sums[..., None]

        return draw


def _estimates(sums: Floats) -> Floats:
    """First, total and their errors, by group and output. The errors are a jackknife's."""

    def indices(pooled: Floats) -> Floats:
        mean, square, *parts = pooled[1:] / pooled[0]
        return np.asarray(np.array(parts) / (square - mean**2))

    whole = sums.sum(axis=0)
    with np.errstate(all="ignore"):
        left_out = np.array([indices(whole - batch) for batch in sums])
        errors = np.std(left_out, axis=0) * math.sqrt(len(sums) - 1)
        return np.asarray(np.nan_to_num(np.concatenate([indices(whole), errors])))


def _run(
    system: System,
    groups: Sequence[Members],
    cells: Sequence[OutputResult],
    error: float,
    settings: Settings,
) -> tuple[Floats, int]:
    systems = [system, _redrawn(system, range(len(system.variates)))]
    sampler = Sampler([*systems, *(_redrawn(system, group) for group in groups)], settings)
    means, scales = np.array([(cell.mc.mean, cell.mc.u or 1.0) for cell in cells]).T
    trials = settings.trials or min(_FIRST_TRIALS, settings.max_trials)
    while True:
        batch = sobol_batch(trials) if sampler.is_sobol else max(trials // 128, 1)
        trials = -(-trials // batch) * batch
        (sums,) = map_trials([(_BatchSums(sampler, batch, means, scales), trials)], settings)
        found = _estimates(np.moveaxis(sums, -1, 0))
        excess = found[2:].max() / error
        if settings.trials or excess <= 1 or trials >= settings.max_trials:
            return found, trials
        growth = 2 if sampler.is_sobol else min(1.3 * excess**2, 64)
        trials = min(math.ceil(trials * growth), settings.max_trials)


def _groups(system: System) -> tuple[list[Members], list[Members]]:
    """By source and by input. Whatever is correlated stays together."""
    felt = set(system.acting)
    sets = (frozenset(block.members) for block in system.independent_sets)
    by_source = sorted((members for members in sets if members & felt), key=min)
    by_input: list[Members] = []
    for members in by_source:
        inputs = {system.variates[n].input for n in members}
        linked = [g for g in by_input if any(system.variates[n].input in inputs for n in g)]
        by_input = [g for g in by_input if g not in linked] + [members.union(*linked)]
    return by_source, sorted(by_input, key=min)


def _index(
    system: System, group: Members, cell: OutputResult, figures: Floats, by_input: bool
) -> Index:
    errors = [system.variates[n] for n in sorted(group)]
    parts = {row.label: row.contribution or 0.0 for row in cell.gum.budget}
    variance = 0.0
    for block in system.independent_sets:
        if block.members[0] in group:
            own = np.array([parts.get(system.variates[n].label, 0.0) for n in block.members])
            variance += float(own @ block.correlation @ own)
    source = "" if by_input else " + ".join(dict.fromkeys(e.source for e in errors if e.source))
    share = variance / cell.gum.u**2 if cell.gum.u else 0.0
    return Index(
        " + ".join(dict.fromkeys(e.input for e in errors)), source, *figures.tolist(), share
    )  # type: ignore[call-arg]


def _finding(name: str, indices: list[Index]) -> str:
    top = max(indices, key=lambda index: index.total)
    text = f"{top.label} accounts for {percent(top.total, 0)} of the variance of {name}"
    odd = max(indices, key=lambda i: abs(i.total - i.share) - 3 * i.total_error)
    if abs(odd.total - odd.share) - 3 * odd.total_error <= 0.01:
        return f"{text}, and every total index agrees with its linear share."
    text += (
        f"; the linear budget gives {odd.label} {percent(odd.share, 0)} where its total index "
        f"is {percent(odd.total, 0)}"
    )
    joint = 1 - sum(index.first for index in indices)
    interacts = joint > 0.01 + 3 * math.hypot(*(index.first_error for index in indices))
    return text + f", and interactions hold {percent(joint, 0)}" * interacts + "."


def _dataset(found: dict[str, dict[str, list[Index]]]) -> tuple[Any, Any]:
    import pandas as pd
    import xarray as xr

    variables, coords = {}, {"output": list(found)}
    for level, prefix in (("source", ""), ("input", "input_")):
        table = [levels[level] for levels in found.values()]
        coords[level] = [index.label for index in table[0]]
        for key in ("first", "total", "first_error", "total_error", "share"):
            values = [[getattr(index, key) for index in row] for row in table]
            variables[prefix + key] = ("output", level), values
    rows = [
        {"output": name, "by": level, **vars(index)}
        for name, levels in found.items()
        for level, indices in levels.items()
        for index in indices
    ]
    return xr.Dataset(variables, coords), pd.DataFrame(rows)


def sobol_indices(scenario: Scenario, settings: Settings, error: float = ERROR) -> Sensitivity:
    require_studiable(scenario, "sensitivity")
    system, error = assemble(scenario), fields.positive("error", error)
    with located(scenario.file):
        (reading,), _ = evaluate_measurements([system], settings)
        for name, cell in reading.required().items():
            if not cell.mc.settled:
                raise InputError(
                    f"the variance of {name} does not settle, so it cannot be shared out; "
                    "mcunc shapes shows what moves its interval"
                )
        by_source, by_input = _groups(system)
        if not by_source:
            raise InputError("nothing is uncertain, so there is no variance to share out")
    groups = list(dict.fromkeys([*by_source, *by_input]))
    figures, trials = _run(system, groups, list(reading.outputs.values()), error, settings)
    found = {
        name: {
            level: [
                _index(system, group, cell, figures[:, groups.index(group), n], level == "input")
                for group in chosen
            ]
            for level, chosen in (("source", by_source), ("input", by_input))
        }
        for n, (name, cell) in enumerate(reading.outputs.items())
    }
    if not settings.trials and figures[2:].max() > error:
        reading.warnings.append(
            f"The cap on trials was reached before the errors fell to {error:g}."
        )
    dataset, frame = _dataset(found)
    return Sensitivity(
        title=scenario.title,
        trials=trials,
        warnings=tuple(reading.warnings),
        finding=" ".join(_finding(name, levels["source"]) for name, levels in found.items()),
        outputs=reading.outputs,
        scenario=scenario,
        settings=settings.portable,
        options={"error": error},
        dataset=dataset,
        rows=frame,
        indices=found,
    )
