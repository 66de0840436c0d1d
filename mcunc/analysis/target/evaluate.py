"""What each source alone would have to be for an output to reach a target.

The target as it is typed, and the expanded uncertainty that it asks of each output.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mcunc.analysis.study import require_studiable
from mcunc.analysis.target import search as sampled
from mcunc.analysis.target.result import Aim, Requirement, TargetOutput, TargetResult, finding
from mcunc.analysis.target.search import Lever, LinearBudget, Reach, restated
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.gum.derivatives import differentiate
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Size
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System
from mcunc.model.system.values import convert
from mcunc.model.units.units import parse_unit, try_unit
from mcunc.montecarlo.machine.sampler import rounded_trials
from mcunc.propagation.measurement import evaluate_measurements, linear_budget
from mcunc.propagation.output import OutputResult

Goal = Size | Mapping[str, Size]
_SIZE = re.compile(r"\s*±?\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*")
_SHARES = {"%": 1e-2, "ppm": 1e-6}


def goals_by_output(system: System, expanded: Goal) -> dict[str, Size]:
    if not isinstance(expanded, Mapping):
        return dict.fromkeys(system.outputs, expanded)
    goals = {canonical(str(name)): size for name, size in expanded.items()}
    for name in goals:
        if name not in system.outputs:
            raise unknown("output", name, system.outputs)
    if not goals:
        raise InputError('"expanded" names no output')
    return {name: goals[name] for name in system.outputs if name in goals}


def expanded_of(stated: Size, name: str, value: float, unit: str, warnings: list[str]) -> float:
    """In the output's unit. A percentage is a share of the estimate, as in a source's size."""
    if not isinstance(stated, str):
        return fields.positive("expanded", stated)
    match, own = _SIZE.fullmatch(stated), try_unit(unit or None)
    if match is None or match[2].startswith(","):
        raise InputError(f'write the target like 2%, 0.5 or "20 W/m^2", not {quoted(stated)}')
    size, given = fields.positive("expanded", match[1]), match[2]
    if given in _SHARES:
        if own is not None and own.offset:
            raise InputError(f"{name} is in {own}, of which a share has no meaning; give kelvin")
        if not value:
            raise InputError(f"{name} is 0, so a share of it is 0 too; give the target as a number")
        if unit == given:
            warnings.append(
                f"The target of {stated} is a share of {name}; for points of {unit}, "
                "write a number."
            )
        return size * _SHARES[given] * abs(value)
    if not given:
        return size
    with located(f"the target of {name}"):
        if own is None:
            raise InputError(f"{name} has no unit; give a number, or a percentage")
        return float(convert(size, parse_unit(given).difference, own.difference))


_SHARP_TRIALS, _PLAIN_TRIALS = 10**5, 10**6  # for 95 %, with the tangent's curve and without
_DOUBT = 3  # standard errors


def _chosen(system: System, names: Sequence[str] | None) -> list[int]:
    """The sources that some output depends on, those of size zero too."""
    used = {leaf for t in system.outputs.values() for leaf in system.graph.inputs_of(t.node)}
    acting = {
        n: e for n, e in enumerate(system.variates) if used & {t.input_index for t in e.terms}
    }
    known = dict.fromkeys(name for e in acting.values() for name in (e.input, e.label))
    for name in names or ():
        if name not in known:
            raise unknown("source", name, known)
    return [n for n, e in acting.items() if not names or {e.input, e.label} & set(names)]


def _levers(system: System, name: str, chosen: list[int]) -> list[Lever]:
    """Each chosen source of this output, and last all of its sources together."""
    single = replace(system, outputs={name: system.outputs[name]})
    own = _chosen(single, None)
    return [*(Lever.of_source(single, n) for n in own if n in chosen), Lever.of_all(single, own)]


def _remark(linear: Reach, mc: Reach) -> str:
    if mc.is_cut_short:
        return "at a larger u the model is undefined in too many trials, so that sets the limit"
    if mc.size == math.inf:
        return "any size meets the target"
    if linear.size == math.inf:
        return "it has no first-order effect, so the linear budget allows any size"
    if mc.size is None:
        return "it cannot reach the target alone"
    return ""


def _requirement(
    scenario: Scenario, k: float | None, lever: Lever, linear: Reach, mc: Reach
) -> Requirement:
    variate = lever.system.variates[next(iter(lever.weights))]
    return Requirement(
        variate.input,
        variate.source,
        lever.stated,
        linear.size,
        mc.size,
        mc.error if mc.size is not None else None,
        linear.floor,
        mc.floor,
        lever.system.inputs[variate.terms[0].input_index].unit,
        restated(scenario, variate, linear.size if k else mc.size),
        _remark(linear, mc),
    )


def _output(
    scenario: Scenario,
    cell: OutputResult,
    goal: float,
    k: float | None,
    found: Sequence[tuple[Lever, Reach, Reach]],
) -> TargetOutput:
    *singles, (_, linear, mc) = found
    rows = [_requirement(scenario, k, *own) for own in singles]
    rows.sort(key=lambda row: row.floor_linear if k else row.floor_mc)
    width = sampled.Width.of(cell.mc)
    aim = Aim(goal, cell.gum.U, width.expanded, width.error, linear.size, mc.size)
    return TargetOutput(**cell.parts(), target=aim, required=tuple(rows))


def _doubts(name: str, output: TargetOutput) -> Iterator[str]:
    aim = output.target
    close = [
        row.label
        for row in output.required
        if abs(row.floor_mc - aim.expanded) < _DOUBT * aim.U_mc_error
        or (row.u_mc and _DOUBT * (row.u_mc_error or 0) > row.u_mc / 2)
    ]
    if close:
        yield (
            f"For {listed(close, most=5)}, the answer for {name} turns on the Monte Carlo's own "
            "noise; give more trials."
        )


def _dataset(outputs: Mapping[str, TargetOutput]) -> tuple[Any, Any]:
    import pandas as pd
    import xarray as xr

    frame = pd.DataFrame(
        {"output": name, "expanded": output.target.expanded, **asdict(row)}
        for name, output in outputs.items()
        for row in output.required
    )
    words = ("output", "input", "source", "unit", "size", "remark")
    columns = {
        name: ("row", np.array(frame[name], str if name in words else float)) for name in frame
    }
    return xr.Dataset(columns).set_coords(words), frame


def _search_trials(outputs: Mapping[str, OutputResult], settings: Settings) -> int:
    is_sharp = all(cell.mc.estimator.forms == "curve" for cell in outputs.values())
    default = (_SHARP_TRIALS if is_sharp else _PLAIN_TRIALS) * max(
        0.05 / (1 - settings.coverage), 1
    )
    return rounded_trials(settings.trials or min(round(default), settings.max_trials), settings)


def _notes(settings: Settings, trials: int) -> list[str]:
    linear = f"k = {settings.k:g} times u" if settings.k else "k times u"
    return [
        f"U is {linear} in the linear budget, and half of the {100 * settings.coverage:g} % "
        f"interval by Monte Carlo, where each size is tried on the same {trials:,} draws. A source "
        "keeps its distribution, its degrees of freedom and its correlations, and the estimates "
        "stay."
    ]


def required_sizes(
    scenario: Scenario, settings: Settings, expanded: Goal, sources: Sequence[str] | None = None
) -> TargetResult:
    require_studiable(scenario, "target")
    system, warnings = assemble(scenario), list[str]()
    with located(scenario.file):
        stated = goals_by_output(system, expanded)
        system = replace(system, outputs={name: system.outputs[name] for name in stated})
        goals = {
            name: expanded_of(
                stated[name], name, linear_budget(system, name, settings).value, t.unit, warnings
            )
            for name, t in system.outputs.items()
        }
        chosen = _chosen(system, sources)
        levers = {name: _levers(system, name, chosen) for name in goals}
        if bare := [name for name, own in levers.items() if len(own) == 1]:
            which = "none of those sources" if sources else "no source of uncertainty"
            raise InputError(
                f"{listed(bare)} depends on {which}; name the outputs, like --expanded G=2%"
                if len(bare) < len(levers)
                else f"{listed(bare)} depends on {which}, so there is nothing to improve"
            )
        if (count := sum(len(own) - 1 for own in levers.values())) > limits.TARGET_SOURCES:
            raise InputError(
                f"target tries {limits.TARGET_SOURCES} sources at most, over all the outputs, and "
                f"there are {count}; choose some with --source"
            )
        (base,), run = evaluate_measurements([system], settings)
        trials, outputs = _search_trials(base.required(), settings), {}
        for name, own in levers.items():
            slopes = differentiate(system, system.outputs[name].node)[1]
            linear = [LinearBudget(lever, slopes, settings).reach(goals[name]) for lever in own]
            searches = list(map(sampled.search, own, [goals[name]] * len(own), linear))
            mc = sampled.solve(own, searches, replace(settings, trials=trials))
            found = list(zip(own, linear, mc, strict=True))
            outputs[name] = _output(scenario, base.outputs[name], goals[name], settings.k, found)
            warnings += _doubts(name, outputs[name])
    dataset, frame = _dataset(outputs)
    return TargetResult(
        title=scenario.title,
        trials=run.trials,
        warnings=(*base.warnings, *warnings),
        finding=" ".join(finding(name, output, settings) for name, output in outputs.items()),
        outputs=outputs,
        notes=_notes(settings, trials),
        scenario=scenario,
        settings=settings.portable,
        options={"expanded": expanded, "sources": sources},
        dataset=dataset,
        rows=frame,
    )
