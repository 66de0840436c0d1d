"""Sobol' indices: the share of the variance that each source causes, alone and with others.

The model is evaluated on two independent sets of draws, A and B, and for each group of sources on A
with that group's draws taken from B. The first-order index uses the estimator of Saltelli (2010),
and the total index that of Jansen (1999).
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
from mcunc.gum.budget import independent_terms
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

ERROR = 0.005  # the default target for the standard error of an index
_FIRST_TRIALS = 2**15
_BLOCK_VALUES = 2**19
_VALUE_COST = 8  # adding one value to the sums takes as long as this many draws
_KEYS = ("first", "total", "first_error", "total_error", "share")
_Members = frozenset[int]  # indices in System.variates


@dataclass(frozen=True)
class SobolIndex(Labelled):
    """The first-order and total index of a source or input, with their standard errors."""

    first: float
    total: float
    first_error: float
    total_error: float
    share: float  # of the variance, by the linear budget


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Study):
    """The result of a sensitivity study: the Sobol' indices of each output."""

    kind: ClassVar[str] = "sensitivity"

    indices: Mapping[str, Mapping[str, Sequence[SobolIndex]]]  # by output, then "source" or "input"

    def _content(self) -> dict[str, Any]:
        outputs = {
            name: plain(self[name]) | {"sobol": by["source"], "sobol_by_input": by["input"]}
            for name, by in self.indices.items()
        }
        return {**super()._content(), "outputs": outputs}

    def _blocks(self) -> Blocks:
        for name, by_level in self.indices.items():
            levels = {"Source": by_level["source"]}
            if len(by_level["input"]) < len(by_level["source"]):
                levels["Input"] = by_level["input"]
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

    def table(self) -> Any:
        return sensitivity_table(self.dataset)


def sobol_indices(scenario: Scenario, settings: Settings, error: float = ERROR) -> Sensitivity:
    """Return the Sobol' indices of a single measurement, by source and by input.

    Unless `settings` fixes the trials, they are increased until the standard error of every index
    is at most `error`, which is a fraction of the variance.
    """
    require_studiable(scenario, "sensitivity")
    system, error = assemble(scenario), fields.positive("error", error)
    with located(scenario.file):
        (measurement,), _ = evaluate_measurements([system], settings)
        for name, output in measurement.required().items():
            if not output.mc.settled:
                raise InputError(
                    f"the variance of {name} does not settle, so it cannot be shared out; "
                    "mcunc shapes shows what moves its interval"
                )
        by_source, by_input = _groups(system)
        if not by_source:
            raise InputError("nothing is uncertain, so there is no variance to share out")
    groups = list(dict.fromkeys([*by_source, *by_input]))
    estimates, trials = _sample_indices(
        system, groups, list(measurement.outputs.values()), error, settings
    )
    indices = {
        name: {
            level: [
                _index(
                    system, group, output, estimates[:, groups.index(group), n], level == "input"
                )
                for group in chosen
            ]
            for level, chosen in (("source", by_source), ("input", by_input))
        }
        for n, (name, output) in enumerate(measurement.outputs.items())
    }
    if not settings.trials and estimates[2:].max() > error:
        measurement.warnings.append(
            f"The cap on trials was reached before the errors fell to {error:g}."
        )
    return Sensitivity(
        title=scenario.title,
        trials=trials,
        warnings=tuple(measurement.warnings),
        finding=" ".join(_finding(name, levels["source"]) for name, levels in indices.items()),
        outputs=measurement.outputs,
        scenario=scenario,
        settings=settings.portable,
        options={"error": error},
        dataset=_dataset(indices),
        indices=indices,
    )


def _groups(system: System) -> tuple[list[_Members], list[_Members]]:
    """Return the groups of variates by source and by input. Correlated ones share a group."""
    acting = set(system.acting)
    sets = (frozenset(block.members) for block in system.independent_sets)
    by_source = sorted((members for members in sets if members & acting), key=min)
    by_input: list[_Members] = []
    for members in by_source:
        inputs = {system.variates[n].input for n in members}
        linked = [g for g in by_input if any(system.variates[n].input in inputs for n in g)]
        by_input = [g for g in by_input if g not in linked] + [members.union(*linked)]
    return by_source, sorted(by_input, key=min)


def _sample_indices(
    system: System,
    groups: Sequence[_Members],
    outputs: Sequence[OutputResult],
    error: float,
    settings: Settings,
) -> tuple[Floats, int]:
    """Add trials until every standard error is below `error`. Return the estimates and trials."""
    systems = [system, _redrawn(system, range(len(system.variates)))]
    sampler = Sampler([*systems, *(_redrawn(system, group) for group in groups)], settings)
    means, scales = np.array([(output.mc.mean, output.mc.u or 1.0) for output in outputs]).T
    trials = settings.trials or min(_FIRST_TRIALS, settings.max_trials)
    while True:
        batch = sobol_batch(trials) if sampler.is_sobol else max(trials // 128, 1)
        trials = -(-trials // batch) * batch
        (sums,) = map_trials([(_BatchSums(sampler, batch, means, scales), trials)], settings)
        estimates = _estimates(np.moveaxis(sums, -1, 0))
        excess = estimates[2:].max() / error
        if settings.trials or excess <= 1 or trials >= settings.max_trials:
            return estimates, trials
        growth = 2 if sampler.is_sobol else min(1.3 * excess**2, 64)
        trials = min(math.ceil(trials * growth), settings.max_trials)


def _redrawn(system: System, members: Collection[int]) -> System:
    """Return `system` with independent draws (set B) for the variates in `members`."""
    variates = (
        replace(v, identity=(f"{v.identity[0]}\0B", *v.identity[1:])) if number in members else v
        for number, v in enumerate(system.variates)
    )
    return replace(system, variates=tuple(variates))


@dataclass(frozen=True, eq=False)
class _BatchSums:
    """A job that sums, over each batch of `block` trials, the terms of the estimators.

    The result has the shape (5, groups, outputs, batches). The five sums give the count, the mean,
    the mean square, the first-order index and the total index.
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
    """Return the first-order and total indices and their jackknife standard errors.

    `sums` has the shape (batches, 5, groups, outputs), and the result (4, groups, outputs).
    """

    def indices(pooled: Floats) -> Floats:
        mean, square, *parts = pooled[1:] / pooled[0]
        return np.asarray(np.array(parts) / (square - mean**2))

    whole = sums.sum(axis=0)
    with np.errstate(all="ignore"):
        left_out = np.array([indices(whole - batch) for batch in sums])
        errors = np.std(left_out, axis=0) * math.sqrt(len(sums) - 1)
        return np.asarray(np.nan_to_num(np.concatenate([indices(whole), errors])))


def _index(
    system: System, group: _Members, output: OutputResult, estimates: Floats, by_input: bool
) -> SobolIndex:
    """Label the four `estimates` of a group, and add the group's share in the linear budget."""
    variates = [system.variates[n] for n in sorted(group)]
    by_label = {row.label: row.contribution or 0.0 for row in output.gum.budget}
    variance = 0.0
    for block in system.independent_sets:
        if block.members[0] in group:
            contributions = np.array(
                [by_label.get(system.variates[n].label, 0.0) for n in block.members]
            )
            variance += float(
                sum(term**2 for term in independent_terms(block, list(contributions)))
            )
    source = "" if by_input else " + ".join(dict.fromkeys(v.source for v in variates if v.source))
    share = variance / output.gum.u**2 if output.gum.u else 0.0
    inputs = " + ".join(dict.fromkeys(v.input for v in variates))
    labels = (v.label.removesuffix(f".{v.source}") if by_input else v.label for v in variates)
    alias = " + ".join(dict.fromkeys(labels)) if any(v.alias for v in variates) else ""
    first, total, first_error, total_error = estimates.tolist()
    return SobolIndex(inputs, source, first, total, first_error, total_error, share, alias=alias)


def _finding(name: str, indices: list[SobolIndex]) -> str:
    """Name the largest source, and the source that the linear budget misjudges most."""
    top = max(indices, key=lambda index: index.total)
    text = f"{top.label} accounts for {percent(top.total, 0)} of the variance of {name}"
    worst = max(indices, key=lambda i: abs(i.total - i.share) - 3 * i.total_error)
    if abs(worst.total - worst.share) - 3 * worst.total_error <= 0.01:
        return f"{text}, and every total index agrees with its linear share."
    text += (
        f"; the linear budget gives {worst.label} {percent(worst.share, 0)} where its total index "
        f"is {percent(worst.total, 0)}"
    )
    interactions = 1 - sum(index.first for index in indices)
    if interactions > 0.01 + 3 * math.hypot(*(index.first_error for index in indices)):
        text += f", and interactions hold {percent(interactions, 0)}"
    return f"{text}."


def _dataset(by_output: dict[str, dict[str, list[SobolIndex]]]) -> Any:
    """Return the indices as a Dataset."""
    import xarray as xr

    variables, coords = {}, dict[str, Any](output=list(by_output))
    for level, prefix in (("source", ""), ("input", "input_")):
        table = [levels[level] for levels in by_output.values()]
        coords[level] = [index.key for index in table[0]]
        for key in _KEYS:
            values = [[getattr(index, key) for index in row] for row in table]
            variables[prefix + key] = ("output", level), values
    coords["of_input"] = (
        "source",
        [index.input for index in next(iter(by_output.values()))["source"]],
    )
    return xr.Dataset(variables, coords)


def sensitivity_table(dataset: Any) -> Any:
    """Return the study's Dataset as a DataFrame, with each output's sources and then its inputs."""
    import pandas as pd

    rows = []
    for name in dataset["output"].values:
        indices = dataset.sel(output=name)
        for level, prefix, owners in (("source", "", "of_input"), ("input", "input_", "input")):
            for n, (text, owner) in enumerate(
                zip(indices[level].values, indices[owners].values, strict=True)
            ):
                row = {
                    "output": name,
                    "by": level,
                    "input": owner,
                    "source": text[len(owner) + 1 :],
                }
                rows.append(row | {key: indices[prefix + key].values[n] for key in _KEYS})
    return pd.DataFrame(rows)


def sensitivity_panels(dataset: Any) -> Iterator[Panel]:
    """Yield a bar chart for each of the first outputs in the study's Dataset."""
    for name in dataset["output"].values[:MOST_CURVES]:
        yield Panel(
            "sobol", f"Sobol' indices of {name}", partial(_plot_indices, dataset.sel(output=name))
        )


def _plot_indices(indices: Any, axes: Axes) -> None:
    indices = indices.isel(source=np.argsort(-indices["total"].values)[: MOST_BARS - 4])
    places = ranked_axis(axes, indices["source"].values)
    for shift, key, text, style in (
        (-0.27, "share", "Linear share", {"color": "white", "edgecolor": RED, "hatch": "////"}),
        (0, "first", "First order", {"color": SKY}),
        (0.27, "total", "Total", {"color": BLUE}),
    ):
        errors = None if key == "share" else 200 * indices[f"{key}_error"].values
        axes.barh(places + shift, 100 * indices[key].values, 0.25, xerr=errors, label=text, **style)
    label(axes, "Share of the variance, ± 2 standard errors", "", "%")
    legend(axes, 3)
