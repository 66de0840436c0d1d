"""Choose the free sources, search for each endpoint, and say what is proven of the result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcunc.analysis.bounds.attaining import Writer
from mcunc.analysis.bounds.result import BOUND, WIDEST_FOUND, Bounds, ErrorPart, Extreme, tabulated
from mcunc.analysis.bounds.search import (
    ANY,
    CORRELATION,
    DEPENDENCE,
    KNOWLEDGE,
    SYMMETRIC,
    TOLERANCE,
    UNIMODAL,
    Found,
    Free,
    Points,
    Search,
    furthest,
)
from mcunc.analysis.study import require_studiable
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.model.distributions import standard
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System, Variate
from mcunc.propagation.measurement import evaluate_measurements
from mcunc.propagation.output import OutputResult
from mcunc.report.document import with_unit
from mcunc.report.tables import level, span, spread

_STATED_TRIALS = 10**6
_MOST_COVERAGE = 0.999  # the search holds its points in memory, and needs more for a smaller tail
_MOST_FREE = 60
# Each of these is symmetric and has one peak.
_UNIMODAL = (standard.Gaussian, standard.Student, standard.Trapezoid, standard.CurvilinearTrapezoid)
_SIDES = {"low": -1, "high": 1}


def _obstacle(system: System, number: int) -> str:
    """Return why a source's distribution cannot be freed, or "" if it can."""
    for block in (block for block in system.blocks if number in block.members):
        others = listed((system.variates[n].label for n in block.members if n != number), most=4)
        return f"it is {'in a group' if block.is_group else 'correlated'} with {others}"
    if system.variates[number].distribution.moments <= 2:
        return "it has neither limits nor a variance to keep"
    return ""


def _names(system: System, variate: Variate) -> set[str]:
    """Return what selects a source: its label, its input, and each input that chains to that."""
    inputs = (system.inputs[term.input_index].name.split(".") for term in variate.terms)
    paths = ([*path, variate.source] if variate.source else path for path in inputs)
    return {".".join(path[: n + 1]) for path in paths for n in range(len(path))} | {variate.label}


def _free_sources(system: System, sources: Sequence[str] | None) -> tuple[list[Free], list[str]]:
    """Return the sources that are named, or else the Type B ones; and notes on those that stay."""
    acting = sorted(system.acting, key=lambda number: system.variates[number].key)
    labels = {number: system.variates[number].label for number in acting}
    obstacles = {number: _obstacle(system, number) for number in acting}
    names = {number: _names(system, variate) for number, variate in enumerate(system.variates)}
    if sources is None:
        asked = [number for number in acting if system.variates[number].type == "B"]
    else:
        wanted = {canonical(name.strip()) for name in sources}
        for name in sorted(wanted - {name for number in acting for name in names[number]}):
            if name in {x.name for x in system.inputs}.union(*names.values()):
                raise InputError(f"{name} cannot be freed: it gives no output any uncertainty")
            raise unknown("source", name, labels.values())
        asked = [number for number in acting if names[number] & wanted]
    refusals = [f"{labels[n]} cannot be freed: {obstacles[n]}." for n in asked if obstacles[n]]
    free = [Free(number, system.variates[number]) for number in asked if not obstacles[number]]
    if refusals and (sources is not None or not free):
        raise InputError(
            f"{' '.join(refusals[:4])} The search needs independent sources with limits or a "
            "variance. Name other sources, or remove what prevents it; mcunc shapes tries other "
            "distributions for correlated sources"
        )
    if not free:
        raise InputError(
            "no source is free; name one (by default the Type B sources are free)"
            if acting
            else "nothing is uncertain, so there is no interval to bound"
        )
    if len(free) > _MOST_FREE:
        raise InputError(f"{_MOST_FREE} sources may be free at most; name the largest ones")
    notes = []
    if bounded := [source.variate.label for source in free if source.is_bounded]:
        notes.append(f"Free within the stated limits: {listed(bounded)}.")
    if others := [source.variate.label for source in free if not source.is_bounded]:
        notes.append(f"Free with the stated mean, and at most the stated u: {listed(others)}.")
    if held := [labels[n] for n in acting if n not in {source.number for source in free}]:
        notes.append(f"As stated, and independent of the free sources: {listed(held)}.")
    return free, [*notes, *refusals]


def _is_linear(system: System, node: int) -> bool:
    """Return whether a node is linear in the uncertain inputs. Exact inputs may be factors."""
    uncertain = {term.input_index for n in system.acting for term in system.variates[n].terms}
    degrees: dict[int, int] = {}
    for number in system.graph.ancestry([node]):
        op, args, payload = system.graph.nodes[number]
        below = [degrees[arg] for arg in args]
        if op == "leaf":
            degrees[number] = int(payload in uncertain)
        elif op in ("add", "sub"):
            degrees[number] = max(below)
        else:
            is_product = op == "mul" or (op == "div" and not below[1])
            degrees[number] = sum(below) if is_product else 2 * any(below)
    return degrees[node] <= 1


class _Output:
    """The searches for both endpoints of one output, and what theory says of them."""

    def __init__(
        self, system: System, name: str, stated: OutputResult, free: Sequence[Free], points: Points
    ) -> None:
        self.name, self.stated, self.tail = name, stated, (1 - stated.settings.coverage) / 2
        node = system.outputs[name].node
        acting = system.with_outputs([node]).acting
        self.free = [source for source in free if source.number in acting]
        held = set(acting) - {source.number for source in free}
        self._held = [system.variates[number].distribution for number in held]
        self._is_linear = _is_linear(system, node)
        self._has_jumps = any(
            system.graph.nodes[number].op in ("where", "less", "equal", "mod", "call")
            for number in system.graph.ancestry([node])
        )
        # A Gaussian copula may join unimodal sources into a sum that has two peaks.
        self._is_held_unimodal = all(isinstance(x, _UNIMODAL) for x in self._held) and all(
            block.is_group or system.is_normal(block)
            for block in system.blocks
            if held.intersection(block.members)
        )
        rows = {row.label: row.contribution or 0.0 for row in stated.gum.budget}
        self._contributions = {source: rows.get(source.variate.label, 0.0) for source in self.free}
        self.searches = {
            end: Search(system, node, self.free, points, side, self.tail)
            for end, side in _SIDES.items()
        }

    def search(self, end: str) -> dict[str, Found]:
        """Return the furthest endpoint that is found for each state of knowledge."""
        search, side = self.searches[end], _SIDES[end]
        stated = Found(side * self.stated.mc.symmetric[side > 0])
        found = dict.fromkeys(KNOWLEDGE, stated)
        if not self.free:
            return found
        searched, last = {}, None
        for knowledge in (UNIMODAL, SYMMETRIC, ANY):
            searched[knowledge] = last = search.distributions(knowledge, last)
        if len(self.free) > 1:
            searched[CORRELATION] = search.correlation()
            searched[DEPENDENCE] = search.dependence(searched[CORRELATION])
        # The stated distributions are a candidate too. They are compared on the search's points.
        to_beat = search.as_stated().level
        to_beat += TOLERANCE * abs(to_beat - search.estimate)
        is_unimodal = all(isinstance(s.variate.distribution, _UNIMODAL) for s in self.free)
        is_symmetric = all(source.variate.distribution.is_symmetric for source in self.free)
        is_member = {UNIMODAL: is_unimodal, SYMMETRIC: is_symmetric}
        for knowledge, candidate in searched.items():
            if candidate.level > to_beat or not is_member.get(knowledge, True):
                found[knowledge] = candidate
        found[SYMMETRIC] = furthest([found[SYMMETRIC], found[UNIMODAL]])
        found[ANY] = furthest([found[ANY], found[SYMMETRIC]])
        return found

    def is_proven(self, knowledge: str) -> bool:
        """Return whether the search gives the true bound, and not only a local optimum."""
        if len(self.free) <= 1:
            # The linear programme is exact, unless its grid steps over a feature of the model.
            turns = sum(self.searches["high"].turns(source) for source in self.free)
            is_plain = not self._has_jumps and turns <= 2
            return is_plain or not self.free or knowledge in (CORRELATION, DEPENDENCE)
        if not self._is_linear:
            return False
        if knowledge == CORRELATION:  # Y is normal, and its u is largest where |r| = 1
            distributions = [*self._held, *(source.variate.distribution for source in self.free)]
            return set(distributions) == {standard.Gaussian()}
        if knowledge == DEPENDENCE:  # for two terms the rearrangement is exact (Makarov 1982)
            is_pair = len(self.free) == 2 and not self._held
            return is_pair and all(source.is_continuous for source in self.free)
        if not all(source.is_bounded for source in self.free):
            return False
        # Each error at its adverse limit; or the full rectangles, by Birnbaum's theorem (1948).
        return knowledge == ANY or (knowledge == UNIMODAL and self._is_held_unimodal)

    def outer(self, knowledge: str, side: int) -> float:
        """Return a limit that the endpoint cannot pass, or NaN. It need not be attained."""
        if not self._is_linear or self._held or len(self.free) < 2 or knowledge == CORRELATION:
            return math.nan
        slopes = {s: c / s.variate.distribution.linear_u for s, c in self._contributions.items()}
        estimate, tail = self.stated.gum.value, self.tail
        if knowledge == DEPENDENCE:
            # A quantile of a sum is at most the sum of its terms' means over their tails.
            scores = -standard.special().ndtri(tail * (np.arange(10**5) + 0.5) / 10**5)
            unbounded = {s.variate.distribution for s in self.free if not s.is_bounded}
            if unbounded - {standard.Gaussian()}:
                return math.nan  # the table of a heavier tail may stop short of its mean
            return float(
                estimate
                + sum(c * s.stated(np.sign(side * c) * scores).mean() for s, c in slopes.items())
            )
        if any(source.is_bounded for source in self.free):
            return math.nan
        factors = {  # the inequalities of Gauss, Chebyshev and Cantelli
            UNIMODAL: math.sqrt(2 / 9 / tail) if tail <= 1 / 6 else math.sqrt(3) * (1 - 2 * tail),
            SYMMETRIC: math.sqrt(1 / 2 / tail),
            ANY: math.sqrt((1 - tail) / tail),
        }
        u = math.hypot(*(slope * source.size for source, slope in slopes.items()))
        mean = estimate + sum(slope * source.centre for source, slope in slopes.items())
        return float(mean + side * factors[knowledge] * u)

    def notes(self) -> list[str]:
        """Return what else is known of this output's bounds."""
        notes, name, grids = [], self.name, self.searches["high"].grids
        if cut := [source.variate.label for source, grid in grids.items() if grid.is_cut]:
            notes.append(
                f"The search keeps {listed(cut)} where {name} is defined and each divisor has at "
                "least 1 % of its estimate."
            )
        is_rectangle = [s.variate.distribution == standard.Trapezoid(1.0) for s in self.free]
        if self.free and all(is_rectangle) and self._is_linear and self._is_held_unimodal:
            notes.append(
                f"Of all symmetric distributions with one peak, the stated rectangles already give "
                f"{name} the widest interval."
            )
        sizes = np.abs(list(self._contributions.values()))
        if len(sizes) > 1 and sizes.any():
            of_held = math.sqrt(max(self.stated.gum.u**2 - sizes @ sizes, 0))
            ends = np.hypot(of_held, [max(2 * sizes.max() - sizes.sum(), 0), sizes.sum()])
            text = with_unit(span((ends[0], ends[1]), self.stated.gum.u, 2), self.stated.unit)
            notes.append(f"With any correlation, the linear u of {name} lies from {text}.")
        return notes


def _parts(system: System, found: Found) -> list[ErrorPart]:
    """Return the attaining distributions of the errors, in the units of their inputs."""
    parts = []
    for source, mixture in found.mixtures.items():
        term = source.variate.terms[0]
        for probability, *ends in source.placed(mixture).tolist():
            low, high = sorted(end * term.scale + 0.0 for end in ends)
            unit = system.inputs[term.input_index].unit
            parts.append(ErrorPart(source.variate.label, probability, low, high, unit))
    return parts


def _finding(name: str, stated: OutputResult, extremes: Mapping[str, Extreme], count: int) -> str:
    def interval(low: float, high: float) -> str:
        return with_unit(span((low, high), spread(stated), stated.settings.digits), stated.unit)

    def reach(knowledge: str) -> str:
        extreme = extremes[knowledge]
        status = "a bound" if extreme.status == BOUND else "the widest found"
        return f"{interval(extreme.low, extreme.high)} ({status})"

    text = f"As stated, the {level(stated.settings)} interval of {name} is "
    text += f"{interval(*stated.mc.symmetric)}."
    if not count:
        return f"{text} No free source acts on {name}."
    text += (
        f" Its endpoints reach {reach(UNIMODAL)} if the free sources are symmetric with one peak, "
        f"and {reach(ANY)} with any distributions."
    )
    if count > 1:
        text += f" With the stated distributions and any dependence they reach {reach(DEPENDENCE)}."
    return text


def find_bounds(
    scenario: Scenario,
    settings: Settings,
    as_text: Callable[[Scenario], str],
    sources: Sequence[str] | None = None,
) -> Bounds:
    """Return how far each endpoint of each output's symmetric interval can move.

    `sources` names the sources or inputs that are free; by default the Type B ones are.
    `as_text` writes a scenario as TOML.
    """
    require_studiable(scenario, "bounds")
    if settings.coverage > _MOST_COVERAGE:
        raise InputError(f"bounds takes a coverage probability of {_MOST_COVERAGE:g} at most")
    warnings = []
    if settings.interval == "shortest":
        warnings.append("The bounds are those of the symmetric interval, and not of the shortest.")
    settings, system = replace(settings, interval="symmetric"), assemble(scenario)
    with located(scenario.file):
        free, notes = _free_sources(system, sources)
        fixed = replace(settings, trials=settings.trials or _STATED_TRIALS)
        (measurement,), run = evaluate_measurements([system], fixed)
        stated = measurement.required()
    warnings += measurement.warnings
    points = Points.draw(system, free, settings)
    confirming = {"coverage": settings.coverage, "trials": 4 * points.count, "sampler": "sobol"}
    writer = Writer(scenario, system, confirming | {"estimator": "plain", "invalid": "drop"})

    def written(output: _Output, knowledge: str, end: str, found: Found) -> str:
        title = f'The {end} endpoint of {output.name} for the knowledge "{knowledge}"'
        try:
            return as_text(writer.scenario(knowledge, output.searches[end], found, title))
        except InputError as error:
            notes.append(f"The attaining scenarios cannot all be written: {error}.")
            return ""

    extremes, findings = list[Extreme](), []
    for number, (name, result) in enumerate(stated.items()):
        output, found = _Output(system, name, result, free, points), {}
        for end in _SIDES:
            found[end] = output.search(end)
            if settings.progress:
                settings.progress((2 * number + len(found)) / (2 * len(stated)))
        own, at_edge = {}, dict[str, list[str]]()
        for knowledge in KNOWLEDGE:
            low, high = found["low"][knowledge], found["high"][knowledge]
            outer = output.outer(knowledge, -1), output.outer(knowledge, 1)
            gap = max(abs(outer[0] + low.level), abs(outer[1] - high.level))
            is_bound = output.is_proven(knowledge) or gap <= TOLERANCE * (high.level + low.level)
            for end in _SIDES:
                if output.searches[end].is_at_edge(found[end][knowledge]):
                    at_edge.setdefault(end, []).append(knowledge)
                    is_bound = False
            own[knowledge] = Extreme(
                name,
                knowledge,
                -low.level,
                high.level,
                BOUND if is_bound else WIDEST_FOUND,
                *((math.nan, math.nan) if is_bound else outer),
                _parts(system, low),
                _parts(system, high),
                written(output, knowledge, "low", low),
                written(output, knowledge, "high", high),
            )
        warnings += [
            f"For {listed(map(quoted, classes))}, the search for the {end} endpoint of {name} "
            "stops at the edge of the model's domain. If a divisor is zero there, the endpoint may "
            "have no bound. State limits that keep the inputs away from that edge."
            for end, classes in at_edge.items()
        ]
        extremes += own.values()
        notes += output.notes()
        findings.append(_finding(name, result, own, len(output.free)))
    notes.append(
        "The free sources are independent in the first three cases, and have their stated "
        "distributions in the last two. Each endpoint is moved on its own. "
        '"Widest found" is attained, but the true bound may lie further out. The search takes '
        f"{points.count:,} Sobol' points; the trials below are those of the stated interval."
    )
    dataset, rows = tabulated(stated, extremes)
    return Bounds(
        title=scenario.title,
        trials=run.trials,
        warnings=tuple(dict.fromkeys(warnings)),
        finding=" ".join(findings),
        outputs=stated,
        notes=list(dict.fromkeys(notes)),
        scenario=scenario,
        settings=settings.portable,
        options={"sources": sources},
        dataset=dataset.assign_attrs(notes="\n".join(dict.fromkeys(notes))),
        rows=rows,
        free=[source.variate.label for source in free],
        bounds=extremes,
    )
