"""Find which standard uncertainty of each source would give an output a target U.

U is the expanded uncertainty. First, one source of uncertainty is changed at a time. Then all the
sources are scaled by a common factor. The equations for this are solved in `search.py`.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mcunc.analysis.study import choose_sources, require_studiable
from mcunc.analysis.target.result import Aim, Requirement, TargetOutput, TargetResult, finding
from mcunc.analysis.target.search import HalfWidth, Lever, LinearBudget, Reach, restated, solve
from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Remark, Remedy, listed, located, quoted, unknown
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

Goal = Size | Mapping[str, Size]  # one target U for all outputs, or one for each
_SIZE = re.compile(r"\s*±?\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*")
_FRACTIONS = {"%": 1e-2, "ppm": 1e-6}
# The trials for each u that is tried at 95 % coverage, with the control variate and without it.
_CONTROLLED_TRIALS, _ORDER_STATISTICS_TRIALS = 10**5, 10**6
_NOISE_MARGIN = 3  # standard errors


def required_sizes(
    scenario: Scenario, settings: Settings, expanded: Goal, sources: Sequence[str] | None = None
) -> TargetResult:
    """Return, for each source, the standard uncertainty at which an output has the target U.

    One source is changed at a time. The target `expanded` is a number in the output's unit, a text
    such as "2%" or "20 W/m^2", or a dict of these by output name. `sources` names the inputs or
    sources to try, and the default is all of them.
    """
    require_studiable(scenario, "target")
    system, warnings = assemble(scenario), list[str]()
    with located(scenario.file):
        stated = _goals_by_output(system, expanded)
        system = replace(system, outputs={name: system.outputs[name] for name in stated})
        for name in stated:
            if lacking := linear_budget(system, name, settings).without_variance:
                raise InputError(
                    "the required uncertainties cannot be computed, because the distribution of "
                    f"{listed(lacking)} has no finite variance. Truncate each such distribution: "
                    "in the scenario, add the input's lowest and highest possible values to the "
                    "source, like bounds = [90, 110]"
                )
        goals = {
            name: _read_goal(
                stated[name], name, linear_budget(system, name, settings).value, t.unit, warnings
            )
            for name, t in system.outputs.items()
        }
        chosen = _selected_sources(system, sources)
        levers = {name: _levers(system, name, chosen) for name in goals}
        if unaffected := [name for name, of_output in levers.items() if len(of_output) == 1]:
            which = "none of the sources that you named" if sources else "no source of uncertainty"
            problem = f"{listed(unaffected)} depends on {which}"
            if len(unaffected) == len(levers):
                raise InputError(
                    f"{problem}, so there is nothing to improve. Check the equations, and the "
                    "uncertainties of their inputs"
                )
            advice = "Give the target only for the other outputs, in the form --expanded OUTPUT=2%"
            remedy = Remedy("report only the other outputs", "outputs")
            raise InputError(Remark(f"{problem}. {advice}").asking(f"{problem}.", remedy))
        if (
            count := sum(len(of_output) - 1 for of_output in levers.values())
        ) > limits.TARGET_SOURCES:
            raise choose_sources(
                f"there are {count} sources of uncertainty to try, counted over all the outputs, "
                f'but "mcunc target" tries {limits.TARGET_SOURCES} sources at most',
                "choose some",
            )
        (base,), run = evaluate_measurements([system], settings)
        trials, outputs = _search_trials(base.required(), settings), {}
        for name, of_output in levers.items():
            sensitivities = differentiate(system, system.outputs[name].node)[1]
            linear = [
                LinearBudget(lever, sensitivities, settings).reach(goals[name])
                for lever in of_output
            ]
            mc = solve(of_output, goals[name], linear, replace(settings, trials=trials))
            answers = list(zip(of_output, linear, mc, strict=True))
            outputs[name] = _target_output(
                scenario, base.outputs[name], goals[name], settings.k, answers
            )
            warnings += _noise_warnings(name, outputs[name])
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


def _goals_by_output(system: System, expanded: Goal) -> dict[str, Size]:
    if not isinstance(expanded, Mapping):
        return dict.fromkeys(system.outputs, expanded)
    goals = {canonical(str(name)): size for name, size in expanded.items()}
    for name in goals:
        if name not in system.outputs:
            raise unknown("output", name, system.outputs)
    if not goals:
        raise InputError(
            '"expanded" names no output. Give a target like "2%", '
            "or a dict from output names to targets"
        )
    return {name: goals[name] for name in system.outputs if name in goals}


def _read_goal(stated: Size, name: str, value: float, unit: str, warnings: list[str]) -> float:
    """Convert the target uncertainty `stated`, like "2%" or "20 W/m^2", to a number in `unit`.

    The target is for the output quantity `name`. A percentage is relative to its estimate, `value`.
    """
    if not isinstance(stated, str):
        return fields.positive("expanded", stated)
    match, output_unit = _SIZE.fullmatch(stated), try_unit(unit or None)
    if match is None or match[2].startswith(","):
        raise InputError(
            f"cannot read the target uncertainty {quoted(stated)}. Write a percentage like 2.5%, "
            'a number like 0.5, or a number with a unit like "20 W/m^2". Use a decimal point, '
            "not a comma"
        )
    number, given = fields.positive("expanded", match[1]), match[2]
    if given in _FRACTIONS:
        if output_unit is not None and output_unit.offset:
            raise InputError(
                f"the target uncertainty is a percentage, but {name} is in {output_unit}, and a "
                "percentage of such a temperature has no meaning. Give the target in kelvin, "
                'like "0.5 K"'
            )
        if not value:
            raise InputError(
                f"the estimate of {name} is 0, so a target uncertainty in percent would be 0 too. "
                "Give the target as an absolute uncertainty, without %"
            )
        if unit == given:
            warnings.append(
                f"{name} is itself in {unit}, and the target {stated} is taken as relative to its "
                f"estimate. For an absolute target, write the number without {unit}."
            )
        return number * _FRACTIONS[given] * abs(value)
    if not given:
        return number
    with located(f"the target of {name}"):
        if output_unit is None:
            raise InputError(
                f"{name} has no unit, so its target cannot have one. "
                "Give a plain number or a percentage"
            )
        return float(convert(number, parse_unit(given).difference, output_unit.difference))


def _selected_sources(system: System, names: Sequence[str] | None) -> list[int]:
    """Return the indices of the sources of uncertainty that `names` selects in the model `system`.

    The name of an input quantity selects all its sources, and None selects every source. Sources
    that no output depends on are left out, but sources with u = 0 are kept.
    """
    used = {index for t in system.outputs.values() for index in system.graph.inputs_of(t.node)}
    acting = {
        n: v for n, v in enumerate(system.variates) if used & {t.input_index for t in v.terms}
    }
    known = dict.fromkeys(name for v in acting.values() for name in (v.input, v.key, v.label))
    for name in names or ():
        if name not in known:
            raise unknown("source", name, known)
    return [n for n, v in acting.items() if not names or {v.input, v.key, v.label} & set(names)]


def _levers(system: System, name: str, chosen: list[int]) -> list[Lever]:
    """Return the ways to adjust the uncertainty of the output `name`, in order to meet a target.

    There is one way for each source of the output whose index is in `chosen`: change the u of that
    source alone. The last way is to multiply the u of all the output's sources by a common factor.
    """
    single = replace(system, outputs={name: system.outputs[name]})
    numbers = _selected_sources(single, None)
    return [
        *(Lever.of_source(single, n) for n in numbers if n in chosen),
        Lever.of_all(single, numbers),
    ]


def _search_trials(outputs: Mapping[str, OutputResult], settings: Settings) -> int:
    is_controlled = all(output.mc.estimator.forms == "curve" for output in outputs.values())
    default = (_CONTROLLED_TRIALS if is_controlled else _ORDER_STATISTICS_TRIALS) * max(
        0.05 / (1 - settings.coverage), 1
    )
    return rounded_trials(settings.trials or min(round(default), settings.max_trials), settings)


def _target_output(
    scenario: Scenario,
    result: OutputResult,
    goal: float,
    k: float | None,
    answers: Sequence[tuple[Lever, Reach, Reach]],
) -> TargetOutput:
    *singles, (_, linear, mc) = answers
    rows = [_requirement(scenario, k, *answer) for answer in singles]
    rows.sort(key=lambda row: row.floor_linear if k else row.floor_mc)
    width = HalfWidth.of(result.mc)
    aim = Aim(goal, result.gum.U, width.expanded, width.error, linear.size, mc.size)
    return TargetOutput(**result.parts(), target=aim, required=tuple(rows))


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
        alias=variate.alias,
    )


def _remark(linear: Reach, mc: Reach) -> str:
    if mc.is_cut_short:
        return "a larger u is not possible, because the model would be undefined in too many trials"
    if mc.size == math.inf:
        return "any u meets the target"
    if linear.size == math.inf:
        return "its sensitivity coefficient is zero, so the linear budget allows any u"
    if mc.size is None:
        return "changing this source alone cannot meet the target"
    return ""


def _noise_warnings(name: str, output: TargetOutput) -> Iterator[str]:
    """Yield a warning if Monte Carlo noise makes the u needed to meet the target unreliable."""
    aim = output.target
    close = [
        row.label
        for row in output.required
        if abs(row.floor_mc - aim.expanded) < _NOISE_MARGIN * aim.U_mc_error
        or (row.u_mc and _NOISE_MARGIN * (row.u_mc_error or 0) > row.u_mc / 2)
    ]
    if close:
        yield (
            f"The u that {listed(close, most=5)} must have for {name} to meet the target is not "
            "reliable, because of Monte Carlo noise. Run again with more trials."
        )


def _notes(settings: Settings, trials: int) -> list[str]:
    k = f"{settings.k:g}" if settings.k else "k"
    return [
        f"In the linear budget, U = {k}·u. By Monte Carlo, U is the half-width of the "
        f"{100 * settings.coverage:g} % coverage interval, and each u is tried on the same "
        f"{trials:,} draws. A source keeps its distribution, degrees of freedom and correlations "
        "when its u changes."
    ]


def _dataset(outputs: Mapping[str, TargetOutput]) -> tuple[Any, Any]:
    import pandas as pd
    import xarray as xr

    frame = pd.DataFrame(
        {"output": name, "expanded": output.target.expanded, **asdict(row)}
        for name, output in outputs.items()
        for row in output.required
    ).drop(columns="alias", errors="ignore")
    words = ("output", "input", "source", "unit", "size", "remark")
    columns = {
        name: ("row", np.array(frame[name], str if name in words else float)) for name in frame
    }
    return xr.Dataset(columns).set_coords(words), frame
