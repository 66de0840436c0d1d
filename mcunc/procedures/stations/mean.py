"""The mean of an irradiation total over the stations of a network, and its uncertainty.

Each station has its own instruments, so errors are independent between stations. There are two
exceptions: a source that the user declares shared, and a calibration file that several stations
use.

For each total, every station supplies its sources' contributions to u, and Monte Carlo draws. The
contributions give the linear budget of the mean. Averaging the stations' draws trial by trial gives
the Monte Carlo result.
"""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any, TypedDict, cast

import numpy as np

from mcunc.base.arrays import Floats, unstack
from mcunc.base.errors import InputError, listed, quoted
from mcunc.gum.budget import budget_by_period, contribution, independent_terms, period_terms
from mcunc.model.distributions import standard
from mcunc.model.equations.graph import Graph
from mcunc.model.scenario.correlation import SYSTEMATIC
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import loosely
from mcunc.model.system.system import Block, InputQuantity, System, Term, Variate
from mcunc.model.totals.formulas import Formula
from mcunc.montecarlo.control_variate.distribution import linearised_distribution
from mcunc.montecarlo.control_variate.estimator import ControlVariate, ruled_out, summarise_draws
from mcunc.montecarlo.control_variate.sampling import SumsAlone
from mcunc.montecarlo.series import PeriodSum, SeriesDraw, draw_series
from mcunc.montecarlo.summary import Method, MonteCarlo, Query
from mcunc.propagation.output import Draws, OutputResult
from mcunc.propagation.series import SeriesOutput, functions_of
from mcunc.propagation.sums import FunctionOfSums
from mcunc.report.series.tables import period_label
from mcunc.validation.causes import STRAIGHT, Curvature, LinearModel, causes

MEAN_PERIODS = ("month", "year", "all")  # the draws of daily totals would be too large to return
SHARED = "shared"  # in place of a station's name, in the mean's budget
# The distributions that can be stored by name. If a source has any other, the mean is estimated
# without the control variate.
_DISTRIBUTIONS = {
    "normal": standard.Gaussian,
    "t": standard.Student,
    "trapezoid": standard.Trapezoid,
    "arcsine": standard.Arcsine,
    "curvilinear trapezoid": standard.CurvilinearTrapezoid,
    "lognormal": standard.Lognormal,
    "gamma": standard.Gamma,
    "truncated normal": standard.TruncatedGaussian,
}
_NAMES = {kind: name for name, kind in _DISTRIBUTIONS.items()}


class SourcePart(TypedDict):
    """One source of uncertainty at a station, with its contribution c·u to each period's total."""

    key: list[str]  # the key of its random stream; sources with equal keys are one error
    input: str
    source: str
    type: str
    dof: float
    distribution: str  # as the budget calls it
    form: list[Any] | None  # a key of _DISTRIBUTIONS, and the parameters
    contributions: list[float]  # c·u, by period


class SetPart(TypedDict):
    """One or more sources of uncertainty at a station, with their correlation matrix.

    These sources are independent of all the station's other sources of uncertainty.
    """

    sources: list[SourcePart]
    correlation: list[list[float]]
    factor: list[list[float]]
    dof: float
    is_group: bool


class PeriodPart(TypedDict):
    """One total of a station, such as that of June 2024, with its Monte Carlo draws."""

    kind: str
    label: str  # like "2024-06", or "all"
    value: float
    complete: bool
    partial: bool
    is_smooth: bool
    # Base64 of little-endian float64: the total in each trial, then its linearised error in each
    # trial.
    draws: str


class StoredPart(TypedDict):
    """One station's totals of GHI, DNI or DHI, in the form needed to average several stations.

    The totals come with their Monte Carlo draws and their sources of uncertainty. All the values
    can be stored as JSON.
    """

    unit: str
    trials: int
    is_linear: bool  # whether the component is a linear function of its errors
    periods: list[PeriodPart]
    sets: list[SetPart]


def _for_the_mean(settings: Settings) -> Settings:
    """Return a copy of `settings` that uses pseudo-random numbers instead of Sobol' points.

    A mean over stations needs this. Sobol' points would be the same at every station, which would
    make the stations' errors correlated.
    """
    return replace(settings.portable, sampler="random")


def is_named(name: str, component: str, label: str) -> bool:
    """Return whether the `name` that the user typed refers to the source of uncertainty `label`.

    `component` is "GHI", "DNI" or "DHI". For example, the names "calibration", "G.calibration" and
    "GHI.calibration" all refer to the source "G.calibration" of GHI.
    """
    return f".{loosely(label)}".endswith(f".{_unqualified(name, component)}")


def _unqualified(name: str, component: str) -> str:
    shown = (component, f"{component} reading", f"{component} offset", f"{component} responsivity")
    first, dot, rest = loosely(name).partition(".")
    return rest if dot and first in map(loosely, shown) else loosely(name)


def _with_network_keys(system: System, station: str, shared: Sequence[str]) -> System:
    """Return a copy of a station's model, prepared for a Monte Carlo evaluation of a network.

    A source of uncertainty that several stations share gets the same random numbers at each of
    these stations. Every other source gets independent random numbers. `shared` names the sources
    that the user has declared as shared.
    """
    # The systematic errors of a common calibration file are shared too.
    (component,), variates = system.outputs, list(system.variates)
    for number, variate in enumerate(variates):
        key = "file"
        if not variate.origin or variate.effect != SYSTEMATIC:
            key = f"station {station}"
        # Null characters in the key distinguish the distributions of one error; see `_add_source`.
        within = variate.origin, variate.identity[0].count("\0"), *variate.identity[1:]
        variates[number] = replace(variate, identity=(key, repr(within), ""))
    correlated, acting = {n for block in system.blocks for n in block.members}, system.acting
    for name in shared:
        matches = [n for n in acting if is_named(name, component, variates[n].key)]
        if len(matches) > 1:
            labels = listed((quoted(variates[n].key) for n in matches), "or")
            raise InputError(
                f"shared: {quoted(name)} could be {labels}. Write the full name of the source "
                "that you mean"
            )
        for number in matches:
            variate = variates[number]
            if variate.effect != SYSTEMATIC or number in correlated:
                raise InputError(
                    f"shared: the error of {variate.label} changes from record to record, or is "
                    "correlated with another source, so the stations cannot share it. Remove it "
                    'from "shared"'
                )
            key = _unqualified(name, component)
            variates[number] = replace(variate, identity=(SHARED, key, ""))
    return replace(system, variates=tuple(variates))


def _distribution_as_list(distribution: standard.Distribution) -> list[Any] | None:
    name = _NAMES.get(type(distribution))
    return None if name is None else [name, *map(float, astuple(distribution))]


def _correlated_sets(system: System, functions: Sequence[FunctionOfSums]) -> Iterator[SetPart]:
    """Yield a station's sources of uncertainty, in groups that are independent of each other.

    `functions` holds the station's totals, such as the monthly and the yearly totals. Each source
    comes with its contribution c·u to the uncertainty of every total.
    """
    by_kind = [
        (
            function.statistics.chained(function.gradient),
            period_terms(system, function.statistics.period_of_record, len(function)),
        )
        for function in functions
    ]
    for block in system.independent_sets:
        variates, parts = [system.variates[member] for member in block.members], []
        is_systematic = variates[0].effect == SYSTEMATIC
        for sensitivities, terms_of in by_kind:
            terms = terms_of[variates[0].effect]
            sums = [terms.sums(contribution(variate, sensitivities)) for variate in variates]
            if not is_systematic:  # in a total, the many independent errors act as one source
                variance = sum(term**2 for term in independent_terms(block, sums))
                sums = [np.sqrt(terms.by_period(variance))]
            parts.append(sums)
        contributions = np.hstack(parts)
        if not contributions.any():
            continue
        size = len(contributions)
        sources = [
            SourcePart(
                key=list(variate.identity),
                input=variate.input,
                source=variate.source,
                type=variate.type,
                dof=variate.dof,
                distribution=variate.distribution_name,
                form=_distribution_as_list(variate.distribution)
                if is_systematic or system.is_normal(block)
                else None,
                contributions=by_period,
            )
            for variate, by_period in zip(variates, contributions.tolist(), strict=False)
        ]
        yield SetPart(
            sources=sources,
            correlation=block.correlation[:size, :size].tolist(),
            factor=block.factor.tolist() if is_systematic else [[1.0]],
            dof=block.dof,
            is_group=block.is_group and is_systematic,
        )


def _as_drawn(model: Floats, linearised: Floats) -> Any:
    return model, linearised


def part_of_mean(
    output: SeriesOutput, station: str, shared: Sequence[str], trials: int
) -> StoredPart:
    """Return the totals of one station in the form needed to average them over a network.

    `output` is the station's result for GHI, DNI or DHI. Each monthly, yearly and overall total is
    returned with `trials` Monte Carlo draws, and with each source's contribution to its u. `shared`
    names the sources of uncertainty whose error is the same at all stations.
    """
    settings = _for_the_mean(output.settings)
    system = _with_network_keys(output.system, station, shared)
    formula = Formula.total(system, output.records)
    kinds = [kind for kind in MEAN_PERIODS if output.totals.get(kind)]
    functions = functions_of(formula, kinds, settings)
    sums = [
        PeriodSum(records, _as_drawn)
        for function in functions
        if function.statistics.periods
        for records in function.statistics.periods.records
    ]
    how = SeriesDraw(SumsAlone, trials, trials, settings)
    drawn = iter(cast(Any, draw_series(system, formula.weights, sums, how, settings)[1]))
    periods = []
    for kind, function in zip(kinds, functions, strict=True):
        for n, total in enumerate(output.totals[kind]):
            (model, linearised), of_sums = next(drawn), function.summarisers[n]
            draws = [of_sums.values(model), *(linearised * of_sums.gradient / of_sums.divisors)]
            periods.append(
                PeriodPart(
                    kind=kind,
                    label=period_label(kind, total),
                    value=total.gum.value,
                    complete=total.complete,
                    partial=total.partial,
                    is_smooth=bool(function.statistics.is_smooth[n]),
                    draws=base64.b64encode(np.array(draws, "<f8").tobytes()).decode(),
                )
            )
    return StoredPart(
        unit=functions[0].target.unit,
        trials=trials,
        is_linear=all(system.graph.is_linear(x.node) for x in system.outputs.values()),
        periods=periods,
        sets=list(_correlated_sets(system, functions)),
    )


@dataclass(frozen=True, repr=False)
class NetworkMean(OutputResult):
    """An irradiation total averaged over the stations of a network, with its uncertainty.

    `kind` is "month", "year" or "all" (the whole series). `label` names the period, like "2024-06".
    """

    kind: str = ""
    label: str = ""
    stations: int = 0  # how many are in the mean
    is_complete: bool = True  # whether every station's total stands for the whole period


def _description(part: SetPart) -> object:
    """Return the distributions, degrees of freedom and correlations of some sources of uncertainty.

    If the user declares that two stations share a source of uncertainty, this description of the
    source must be equal at both stations.
    """
    return [(x["form"], x["dof"], x["distribution"]) for x in part["sources"]], part["correlation"]


def _linearised_mean(parts: Mapping[str, StoredPart], columns: Mapping[str, list[int]]) -> System:
    """Return a linear measurement model for the error of a total that is averaged over stations.

    The model has one input quantity for each source of uncertainty. `parts` holds each station's
    totals and uncertainty budgets. `columns` holds, for each station, the indices of the totals to
    average.
    """
    merged: dict[str, tuple[list[str], SetPart, Floats]] = {}
    for station, part in parts.items():
        for one in part["sets"]:
            by_period = np.array([x["contributions"] for x in one["sources"]])[:, columns[station]]
            key = repr([source["key"] for source in one["sources"]])
            users, first, total = merged.setdefault(key, ([], one, np.zeros_like(by_period)))
            if _description(one) != _description(first):
                raise InputError(
                    f"shared: {quoted(one['sources'][0]['source'])} has one distribution at "
                    f"{users[0]} and another at {station}, so it cannot be the same error at "
                    'both. Add a column "shared" to the table, and name the source only for the '
                    "stations that share it"
                )
            users.append(station)
            total += by_period / len(parts)
    inputs, variates, blocks = list[InputQuantity](), list[Variate](), list[Block]()
    for users, one, total in merged.values():
        members = tuple(range(len(variates), len(variates) + len(total)))
        if len(members) > 1 or one["is_group"]:
            matrices = np.array(one["correlation"]), np.array(one["factor"])
            blocks.append(Block(members, *matrices, one["dof"], one["is_group"]))
        for number, source, by_period in zip(members, one["sources"], total, strict=True):
            form, *parameters = source["form"] or ["normal"]
            distribution = _DISTRIBUTIONS[form](*parameters)
            name = f"{users[0] if len(users) == 1 else SHARED}: {source['input']}"
            inputs.append(InputQuantity(name, "", 0.0))
            variates.append(
                Variate(
                    name,
                    source["source"],
                    (str(number), "", ""),
                    source["distribution"],
                    distribution,
                    source["dof"],
                    source["type"],
                    SYSTEMATIC,
                    (Term(number, 1 / distribution.linear_u, by_period),),
                )
            )
    rows = np.arange(len(next(iter(columns.values()))))
    return System(Graph(), tuple(inputs), tuple(variates), tuple(blocks), {}, rows=rows)


def _some_trials(draws: Floats, _: slice, trials: range) -> Floats:
    return draws[None, trials.start : trials.stop]


def network_means(
    component: str, parts: Mapping[str, StoredPart], settings: Settings, *, of_all: bool = True
) -> list[NetworkMean]:
    """Return the unweighted mean over the stations of each monthly, yearly and overall total.

    `parts` maps each station to its totals of `component`, such as "GHI". A month or a year is left
    out unless every station's series spans that period. Pass `of_all=False` to leave out the
    overall total.
    """
    settings, first = _for_the_mean(settings), next(iter(parts.values()))
    positions = {
        station: {x["label"]: n for n, x in enumerate(part["periods"]) if not x["partial"]}
        for station, part in parts.items()
    }
    labels = [
        x["label"]
        for x in first["periods"]
        if all(x["label"] in known for known in positions.values())
        and (of_all or x["kind"] != "all")
    ]
    if not labels:
        return []
    columns = {station: [known[x] for x in labels] for station, known in positions.items()}
    totals = [[parts[x]["periods"][columns[x][n]] for x in parts] for n in range(len(labels))]

    system = _linearised_mean(parts, columns)
    slopes, period = dict.fromkeys(range(len(system.inputs)), 1.0), np.arange(len(labels))
    values = np.mean([[x["value"] for x in of_period] for of_period in totals], axis=1)
    gum = budget_by_period(system, values, slopes, settings, period=period)
    query = Query.of(system, slopes, gum)
    sources = (x for part in parts.values() for one in part["sets"] for x in one["sources"])
    obstacle = ruled_out(settings) or (
        None if all(x["form"] for x in sources) else Method.NO_FORMULA
    )
    if obstacle is None:
        law = linearised_distribution(
            system, slopes, settings.coverage, period=period, periods=len(period)
        )
        is_smooth = np.all([[x["is_smooth"] for x in of_period] for of_period in totals], axis=1)
        control = ControlVariate(query, law, is_smooth)

    means, name, trials = [], f"the mean {component}", first["trials"]
    budgets, queries = unstack(gum, len(period)), unstack(query, len(period))
    bending = STRAIGHT if all(part["is_linear"] for part in parts.values()) else Curvature()

    def cause(n: int, mc: MonteCarlo) -> str:
        return causes(LinearModel(system.at(n), slopes), name, budgets[n], mc, bending, settings)

    for n, of_period in enumerate(totals):
        draws = np.mean([np.frombuffer(base64.b64decode(x["draws"]), "<f8") for x in of_period], 0)
        model, errors = draws[:trials], draws[trials:]
        mc = summarise_draws(model, errors, obstacle or control.at(n), queries[n], settings)
        means.append(
            NetworkMean(
                first["unit"],
                budgets[n],
                mc,
                settings,
                Draws(name, partial(_some_trials, model), trials),
                find_cause=partial(cause, n, mc),
                kind=of_period[0]["kind"],
                label=labels[n],
                stations=len(parts),
                is_complete=all(x["complete"] for x in of_period),
            )
        )
    return means
