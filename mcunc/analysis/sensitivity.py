"""Sobol' indices: the share of the variance that each source causes, alone and with others.

The model is evaluated on two independent sets of random draws, A and B. For each source, it is
evaluated once more, with that source's draws from B and all other draws from A. The first-order
index uses the estimator of Saltelli (2010), and the total index that of Jansen (1999).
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
from mcunc.report.document import Blocks, Document, Table
from mcunc.report.style import BLUE, MOST_BARS, RED, SKY, Axes, Panel, label, legend, ranked_axis

ERROR = 0.005  # the default target for the standard error of an index
_FIRST_TRIALS = 2**15
_BLOCK_VALUES = 2**19
_VALUE_COST = 8  # adding one value to the sums takes as long as this many draws
_KEYS = ("first", "total", "first_error", "total_error", "share")
_Members = frozenset[int]  # indices in System.variates


@dataclass(frozen=True)
class SobolIndex(Labelled):
    """The Sobol' indices of one source or input quantity, as fractions of the output's variance.

    `first` is the variance that the source causes alone, and `total` includes its interactions with
    other sources. `first_error` and `total_error` are their Monte Carlo standard errors.
    """

    first: float
    total: float
    first_error: float
    total_error: float
    share: float  # the fraction of the variance in the linear budget


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Study):
    """The result of `mcunc.sensitivity`: the Sobol' indices of each output quantity."""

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
                        f"{rounded(100 * index.first, 1)} %",
                        f"{rounded(100 * index.total, 1)} %",
                    ]
                    for index in sorted(indices, key=lambda index: -index.total)
                ]
                title = f"Share of the variance of {name} by {heading.lower()} (Sobol' indices)"
                yield Table(
                    title, [heading, "Linear share", "First order", "Total"], rows, "lrrr", brief=30
                )

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        document.notes.append(
            '"First order" is the share that a source causes alone. "Total" includes its '
            'interactions with other sources. "Linear share" is its share in the linear budget.'
        )
        names = ["first_error", "total_error", "input_first_error", "input_total_error"]
        largest = max(float(self.dataset[name].max()) for name in names)
        document.method.append(
            "The largest standard error of a Sobol' index is "
            f"{percent(largest, 2)} of the variance."
        )

    def panels(self) -> Iterator[Panel]:
        return sensitivity_panels(self.to_xarray())

    def table(self) -> Any:
        return sensitivity_table(self.dataset)


def sobol_indices(scenario: Scenario, settings: Settings, error: float = ERROR) -> Sensitivity:
    """Return the Sobol' indices of a single measurement, for each source and each input quantity.

    Unless `settings` fixes the number of trials, that number grows until the standard error of
    every index is at most `error`. Like the indices, `error` is a fraction of the variance.
    """
    require_studiable(scenario, "sensitivity")
    system, error = assemble(scenario), fields.positive("error", error)
    with located(scenario.file):
        (measurement,), _ = evaluate_measurements([system], settings)
        for name, output in measurement.required().items():
            if not output.mc.settled:
                raise InputError(
                    f"the Monte Carlo variance of {name} does not converge, so Sobol' indices "
                    f'cannot be computed for {name}. Use "mcunc shapes" instead, which shows how '
                    "the coverage interval depends on the assumed distributions"
                )
        by_source, by_input = _independent_groups(system)
        if not by_source:
            raise InputError(
                "no input has an uncertainty, so there is no variance to attribute to sources. "
                "State the uncertainty of at least one input"
            )
    groups = list(dict.fromkeys([*by_source, *by_input]))
    estimates, trials = _sample_indices(
        system, groups, list(measurement.outputs.values()), error, settings
    )
    indices = {
        name: {
            level: [
                _labelled_index(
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
            f"Some Sobol' indices still have a standard error above {error:g}, because the "
            "largest allowed number of trials was reached. Raise max_trials to improve them."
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


def _independent_groups(system: System) -> tuple[list[_Members], list[_Members]]:
    """Divide the sources of uncertainty into independent groups, as Sobol' indices require.

    Return two lists of groups, where a group is a set of source indices. In both lists, correlated
    sources are in the same group. In the second list, the sources of one input quantity are also in
    the same group.
    """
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
    """Estimate the Sobol' indices of each group of sources, and return (estimates, trials used).

    `estimates` has the shape (4, groups, outputs). Its four rows are the first-order index, the
    total index, and the standard error of each. Unless `settings` fixes their number, trials are
    added until no standard error exceeds `error` or `settings.max_trials` is reached.
    """
    systems = [system, _with_new_draws(system, range(len(system.variates)))]
    sampler = Sampler([*systems, *(_with_new_draws(system, group) for group in groups)], settings)
    means, scales = np.array([(output.mc.mean, output.mc.u or 1.0) for output in outputs]).T
    trials = settings.trials or min(_FIRST_TRIALS, settings.max_trials)
    while True:
        batch = sobol_batch(trials) if sampler.is_sobol else max(trials // 128, 1)
        trials = -(-trials // batch) * batch
        (sums,) = map_trials([(_BatchSums(sampler, batch, means, scales), trials)], settings)
        estimates = _indices_from_sums(np.moveaxis(sums, -1, 0))
        excess = estimates[2:].max() / error
        if settings.trials or excess <= 1 or trials >= settings.max_trials:
            return estimates, trials
        growth = 2 if sampler.is_sobol else min(1.3 * excess**2, 64)
        trials = min(math.ceil(trials * growth), settings.max_trials)


def _with_new_draws(system: System, members: Collection[int]) -> System:
    """Return a copy of the model `system` in which some sources get new, independent random draws.

    `members` holds the indices of those sources of uncertainty.
    """
    variates = (
        replace(v, identity=(f"{v.identity[0]}\0B", *v.identity[1:])) if number in members else v
        for number, v in enumerate(system.variates)
    )
    return replace(system, variates=tuple(variates))


@dataclass(frozen=True, eq=False)
class _BatchSums:
    """Computes the sums over each batch of Monte Carlo trials that give the Sobol' indices.

    A batch has `block` trials.
    """

    # The result has the shape (5, groups of sources, outputs, batches). The five sums are the count
    # of trials, Σy, Σy², and the numerators of the first-order and the total index. Here y is
    # (output − means) / scales, which limits rounding errors.

    sampler: Sampler  # draws the outputs on A, on B, and on A with each group taken from B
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


def _indices_from_sums(sums: Floats) -> Floats:
    """Return the Sobol' indices and their jackknife standard errors, from sums over the trials.

    `sums` has the shape (batches, 5, groups of sources, outputs). For an output y, the five sums
    are the count of trials, Σy, Σy², and the numerators of the first-order and the total index.

    The result has the shape (4, groups of sources, outputs). Its four rows are the first-order
    index, the total index, and the standard error of each.
    """

    def indices(pooled: Floats) -> Floats:
        mean, square, *parts = pooled[1:] / pooled[0]
        return np.asarray(np.array(parts) / (square - mean**2))

    whole = sums.sum(axis=0)
    with np.errstate(all="ignore"):
        left_out = np.array([indices(whole - batch) for batch in sums])
        errors = np.std(left_out, axis=0) * math.sqrt(len(sums) - 1)
        return np.asarray(np.nan_to_num(np.concatenate([indices(whole), errors])))


def _labelled_index(
    system: System, group: _Members, output: OutputResult, estimates: Floats, by_input: bool
) -> SobolIndex:
    """Return the Sobol' indices of a group of sources as a SobolIndex, for the report.

    The result also holds the group's name, and its share of the variance in the linear budget.
    `estimates` holds the first-order index, the total index, and their two standard errors. If
    `by_input` is true, the name is that of the input quantity, like "R" instead of "R.calibration".
    """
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
    """Return a summary of the Sobol' indices of the output `name`, as a few sentences.

    The summary names the source of uncertainty with the largest total index. It also says whether
    the law of propagation gives each source the right share of the variance.
    """
    top = max(indices, key=lambda index: index.total)
    text = f"{top.label} accounts for {percent(top.total, 0)} of the variance of {name}"
    worst = max(indices, key=lambda i: abs(i.total - i.share) - 3 * i.total_error)
    if abs(worst.total - worst.share) - 3 * worst.total_error <= 0.01:
        return (
            f"{text}. The linear budget gives every source the right share, to within one "
            "percentage point and the Monte Carlo error."
        )
    text += (
        f". The linear budget gives {worst.label} a share of {percent(worst.share, 0)}, but its "
        f"total Sobol' index is {percent(worst.total, 0)}"
    )
    interactions = 1 - sum(index.first for index in indices)
    if interactions > 0.01 + 3 * math.hypot(*(index.first_error for index in indices)):
        text += f". Interactions between sources cause {percent(interactions, 0)} of the variance"
    return f"{text}."


def _dataset(by_output: dict[str, dict[str, list[SobolIndex]]]) -> Any:
    """Return the Sobol' indices as a Dataset with the dimensions "output", "source" and "input"."""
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
    """Convert a Dataset from `mcunc.sensitivity` to a DataFrame.

    Each output has one row for each source, followed by one row for each input quantity.
    """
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
    """Yield a bar chart of Sobol' indices for each of the first four outputs in `dataset`."""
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
