"""Find the worst-case endpoints of a coverage interval, for the command `mcunc bounds`.

The worst case is found under five assumptions about the sources of uncertainty. In the code, the
variable `knowledge` holds the name of the assumption:

- "unimodal": any symmetric distributions with one peak.
- "symmetric": any symmetric distributions.
- "any": any distributions.
- "correlation": the user's distributions, with any correlation coefficients.
- "dependence": the user's distributions, with any joint distribution.

Under the first three assumptions, an error stays within the limits that the user gave. An error
without limits keeps its mean, and its standard deviation does not increase.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcunc.analysis.bounds.attaining import Writer
from mcunc.analysis.bounds.result import (
    BOUND,
    MEANINGS,
    WIDEST_FOUND,
    Bounds,
    ErrorPart,
    Extreme,
    tabulated,
)
from mcunc.analysis.bounds.search import (
    ANY,
    CORRELATION,
    DEPENDENCE,
    KNOWLEDGE,
    SYMMETRIC,
    TOLERANCE,
    UNIMODAL,
    Candidate,
    Free,
    Points,
    Search,
    furthest,
)
from mcunc.analysis.study import choose_sources, require_studiable
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.model.distributions import standard
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System, Variate
from mcunc.montecarlo.scheduling import portion
from mcunc.propagation.measurement import evaluate_measurements
from mcunc.propagation.output import OutputResult
from mcunc.report.document import with_unit
from mcunc.report.tables import level, span, spread

_STATED_TRIALS = 10**6
_MOST_COVERAGE = 0.999  # a smaller tail would need more points than the memory holds
_MOST_FREE = 60
# Each of these is symmetric and has one peak.
_UNIMODAL = (standard.Gaussian, standard.Student, standard.Trapezoid, standard.CurvilinearTrapezoid)
_SIDES = {"low": -1, "high": 1}


def _why_not_free(system: System, number: int) -> str:
    """Return why the worst-case search cannot vary the distribution of a source, or "" if it can.

    `number` is the index of the source of uncertainty. An example is "it is correlated with b".
    """
    for block in (block for block in system.blocks if number in block.members):
        others = listed((system.variates[n].label for n in block.members if n != number), most=4)
        return f"it is {'in a group' if block.is_group else 'correlated'} with {others}"
    if system.variates[number].distribution.moments <= 2:
        return "it has neither limits nor a variance"
    return ""


def _selecting_names(system: System, variate: Variate) -> set[str]:
    """Return all the names by which a user can select the source of uncertainty `variate`.

    For the source "calibration" of an input "R.N", they are "R", "R.N" and "R.N.calibration".
    """
    inputs = (system.inputs[term.input_index].name.split(".") for term in variate.terms)
    paths = ([*path, variate.source] if variate.source else path for path in inputs)
    return {".".join(path[: n + 1]) for path in paths for n in range(len(path))} | {variate.label}


def _free_sources(system: System, sources: Sequence[str] | None) -> tuple[list[Free], list[str]]:
    """Choose the sources of uncertainty whose distributions are treated as unknown.

    `sources` holds the names that the user gave, or None for the default of Type B sources. Return
    (the chosen sources, notes that tell the user what is assumed about them).
    """
    # A source is suitable only if it is independent of the others, and has limits or a finite
    # variance. It is an InputError if a named source is not suitable, or if no source is.
    acting = sorted(system.acting, key=lambda number: system.variates[number].key)
    labels = {number: system.variates[number].label for number in acting}
    obstacles = {number: _why_not_free(system, number) for number in acting}
    names = {
        number: _selecting_names(system, variate) for number, variate in enumerate(system.variates)
    }
    if sources is None:
        asked = [number for number in acting if system.variates[number].type == "B"]
    else:
        wanted = {canonical(name.strip()) for name in sources}
        for name in sorted(wanted - {name for number in acting for name in names[number]}):
            if name in {x.name for x in system.inputs}.union(*names.values()):
                raise InputError(
                    f"the distribution of {name} cannot be varied, because {name} does not "
                    "contribute to the uncertainty of any output. Name another source with "
                    "--source"
                )
            raise unknown("source", name, labels.values())
        asked = [number for number in acting if names[number] & wanted]
    refusals = [
        f"The distribution of {labels[n]} cannot be varied: {obstacles[n]}."
        for n in asked
        if obstacles[n]
    ]
    free = [Free(number, system.variates[number]) for number in asked if not obstacles[number]]
    if refusals and (sources is not None or not free):
        raise choose_sources(
            f"{' '.join(refusals[:4])} The search for the worst case needs independent sources "
            "that have limits or a finite variance. To try other distributions for correlated "
            'sources, use "mcunc shapes"',
            "name other sources",
        )
    if not (free or acting):
        raise InputError(
            "nothing is uncertain in this scenario, so there is no coverage interval to "
            "bound. State the uncertainty of at least one input"
        )
    if not free:
        raise choose_sources(
            "there is no source whose distribution can be varied. By default only Type B sources "
            "are varied, and no output depends on such a source",
            "name a Type A source",
        )
    if len(free) > _MOST_FREE:
        raise choose_sources(
            f"the search can vary {_MOST_FREE} sources at most, but {len(free)} are selected",
            "name the largest ones",
        )
    notes = []
    if bounded := [source.variate.label for source in free if source.is_bounded]:
        notes.append(
            "These sources may take other distributions within their stated limits: "
            f"{listed(bounded)}."
        )
    if others := [source.variate.label for source in free if not source.is_bounded]:
        notes.append(
            "These sources may take other distributions with the stated mean and at most the "
            f"stated u: {listed(others)}."
        )
    if held := [labels[n] for n in acting if n not in {source.number for source in free}]:
        notes.append(
            "These sources keep their stated distributions, and stay independent of the varied "
            f"sources: {listed(held)}."
        )
    return free, [*notes, *refusals]


def _is_linear(system: System, node: int) -> bool:
    """Return whether a quantity of the measurement model is linear in the uncertain inputs.

    `node` is the quantity's index in the model `system`. An input with no uncertainty counts as a
    constant, so a·x is linear if a is exact.
    """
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


class _OutputSearch:
    """Finds how far out the endpoints of one output's coverage interval can lie.

    `free` lists the sources of uncertainty whose distributions are treated as unknown. `stated` is
    the output's result with the distributions that the user stated. `points` holds the fixed Monte
    Carlo trials on which different distributions are compared.
    """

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

    def search(self, end: str) -> dict[str, Candidate]:
        """Return the worst case of the "low" or "high" endpoint under each of five assumptions.

        The keys "unimodal", "symmetric" and "any" say which distributions the sources may have.
        Under the keys "correlation" and "dependence", the sources keep their stated distributions,
        but may have any correlation or any joint distribution.
        """
        search, side = self.searches[end], _SIDES[end]
        stated = Candidate(side * self.stated.mc.symmetric[side > 0])
        worst = dict.fromkeys(KNOWLEDGE, stated)
        if not self.free:
            return worst
        searched, last = {}, None
        for knowledge in (UNIMODAL, SYMMETRIC, ANY):
            searched[knowledge] = last = search.distributions(knowledge, last)
        if len(self.free) > 1:
            searched[CORRELATION] = search.correlation()
            searched[DEPENDENCE] = search.dependence(searched[CORRELATION])
        # The stated distributions are a candidate too. For a fair comparison, they are evaluated on
        # the same points as the other candidates.
        to_beat = search.as_stated().level
        to_beat += TOLERANCE * abs(to_beat - search.estimate)
        is_unimodal = all(isinstance(s.variate.distribution, _UNIMODAL) for s in self.free)
        is_symmetric = all(source.variate.distribution.is_symmetric for source in self.free)
        is_member = {UNIMODAL: is_unimodal, SYMMETRIC: is_symmetric}
        for knowledge, candidate in searched.items():
            if candidate.level > to_beat or not is_member.get(knowledge, True):
                worst[knowledge] = candidate
        worst[SYMMETRIC] = furthest([worst[SYMMETRIC], worst[UNIMODAL]])
        worst[ANY] = furthest([worst[ANY], worst[SYMMETRIC]])
        return worst

    def is_proven(self, knowledge: str) -> bool:
        """Return whether theory guarantees that the worst case found is the true worst case.

        `knowledge` names the assumption, such as "symmetric" for any symmetric distributions. If
        the answer is False, the search may have found only a local optimum.
        """
        if len(self.free) <= 1:
            # The linear programme is exact, unless its grid steps over a feature of the model.
            turns = sum(self.searches["high"].turns(source) for source in self.free)
            is_smooth = not self._has_jumps and turns <= 2
            return is_smooth or not self.free or knowledge in (CORRELATION, DEPENDENCE)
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
        # For "any", the worst case has each error at one of its limits. For "unimodal", it has
        # rectangles of full width, by Birnbaum's theorem (1948).
        return knowledge == ANY or (knowledge == UNIMODAL and self._is_held_unimodal)

    def outer(self, knowledge: str, side: int) -> float:
        """Return a value that an endpoint of the coverage interval cannot pass, or NaN if unknown.

        The value comes from an inequality such as Chebyshev's, so the true worst case may be less
        extreme. `side` is -1 for the low endpoint and 1 for the high one. `knowledge` names the
        assumption, such as "symmetric" for any symmetric distributions.
        """
        if not self._is_linear or self._held or len(self.free) < 2 or knowledge == CORRELATION:
            return math.nan
        slopes = {s: c / s.variate.distribution.linear_u for s, c in self._contributions.items()}
        estimate, tail = self.stated.gum.value, self.tail
        if knowledge == DEPENDENCE:
            # A quantile of a sum is at most the sum of its terms' means over their tails.
            scores = -standard.special().ndtri(tail * (np.arange(10**5) + 0.5) / 10**5)
            unbounded = {s.variate.distribution for s in self.free if not s.is_bounded}
            if unbounded - {standard.Gaussian()}:
                return math.nan  # the tabulated quantiles may underestimate a heavier tail's mean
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
        """Return remarks for the report on one output's worst-case coverage intervals.

        For example, one remark gives the smallest and largest u that correlations could cause.
        """
        notes, name, grids = [], self.name, self.searches["high"].grids
        if cut := [source.variate.label for source, grid in grids.items() if grid.is_cut]:
            notes.append(
                f"The errors of {listed(cut)} are limited to the range in which {name} is defined "
                "and no divisor falls below 1 % of its estimate."
            )
        is_rectangle = [s.variate.distribution == standard.Trapezoid(1.0) for s in self.free]
        if self.free and all(is_rectangle) and self._is_linear and self._is_held_unimodal:
            notes.append(
                "Of all symmetric distributions with one peak, the stated rectangles already give "
                f"{name} the widest interval."
            )
        sizes = np.abs(list(self._contributions.values()))
        if len(sizes) > 1 and sizes.any():
            of_held = math.sqrt(max(self.stated.gum.u**2 - sizes @ sizes, 0))
            ends = np.hypot(of_held, [max(2 * sizes.max() - sizes.sum(), 0), sizes.sum()])
            text = with_unit(span((ends[0], ends[1]), self.stated.gum.u, 2), self.stated.unit)
            notes.append(f"With any correlation, the linear u of {name} lies from {text}.")
        return notes


def _error_parts(system: System, candidate: Candidate) -> list[ErrorPart]:
    """Convert the worst-case distributions in `candidate` to a list for the report.

    Each distribution is a weighted sum of rectangular distributions and single values. Each item of
    the list is one rectangle or one value, in the unit of its input quantity.
    """
    parts = []
    for source, mixture in candidate.mixtures.items():
        term = source.variate.terms[0]
        for probability, *ends in source.placed(mixture).tolist():
            low, high = sorted(end * term.scale + 0.0 for end in ends)
            unit = system.inputs[term.input_index].unit
            parts.append(ErrorPart(source.variate.label, probability, low, high, unit))
    return parts


def _finding(
    name: str,
    stated: OutputResult,
    extremes: Mapping[str, Extreme],
    count: int,
    held: Sequence[str],
) -> str:
    """Return sentences that give the worst-case coverage intervals of the output `name`.

    `count` is the number of sources of uncertainty whose distributions were varied. `held` names
    the sources whose distributions were not varied.
    """

    def interval(low: float, high: float) -> str:
        return with_unit(span((low, high), spread(stated), stated.settings.digits), stated.unit)

    def reach(knowledge: str) -> str:
        extreme = extremes[knowledge]
        status = "a proven bound" if extreme.status == BOUND else "the widest found"
        return f"{interval(extreme.low, extreme.high)} ({status})"

    text = f"With the stated distributions, the {level(stated.settings)} interval of {name} is "
    text += f"{interval(*stated.mc.symmetric)}."
    if not count:
        return f"{text} None of the varied sources affects {name}."
    text += (
        " With other symmetric distributions that have one peak, its endpoints can reach "
        f"{reach(UNIMODAL)}. With any distributions, they can reach {reach(ANY)}."
    )
    if count > 1:
        text += (
            " With the stated distributions and any dependence between the varied sources, they "
            f"can reach {reach(DEPENDENCE)}."
        )
    if held:
        text += f" The search did not vary {listed(held, most=4)}, so wider cases may exist."
    return text


def find_bounds(
    scenario: Scenario,
    settings: Settings,
    as_text: Callable[[Scenario], str],
    sources: Sequence[str] | None = None,
) -> Bounds:
    """Return the worst-case endpoints of each output's probabilistically symmetric interval.

    `sources` names the sources or inputs whose distributions are treated as unknown. The default is
    all the Type B sources. `as_text` converts a scenario to TOML, so that the result can include a
    scenario that reproduces each worst case.
    """
    require_studiable(scenario, "bounds")
    if settings.coverage > _MOST_COVERAGE:
        raise InputError(
            f'the coverage probability {settings.coverage:g} is too high for "mcunc bounds", '
            f"whose limit is {_MOST_COVERAGE:g}. Choose a lower probability, such as 0.99"
        )
    warnings = []
    if settings.interval == "shortest":
        warnings.append(
            "The shortest coverage interval was asked for, but the bounds are those of the "
            "probabilistically symmetric interval. Report them as bounds of the symmetric "
            "interval."
        )
    settings, system = replace(settings, interval="symmetric"), assemble(scenario)
    with located(scenario.file):
        free, notes = _free_sources(system, sources)
        fixed = replace(settings, trials=settings.trials or _STATED_TRIALS)
        with portion(settings, 0.02):  # The searches take nearly all the time.
            (measurement,), run = evaluate_measurements([system], fixed)
        stated = measurement.required()
    warnings += measurement.warnings
    points = Points.draw(system, free, settings)
    confirming = {"coverage": settings.coverage, "trials": 4 * points.count, "sampler": "sobol"}
    writer = Writer(scenario, system, confirming | {"estimator": "plain", "invalid": "drop"})

    def written(output: _OutputSearch, knowledge: str, end: str, candidate: Candidate) -> str:
        title = (
            f"Worst case for the {end} endpoint of {output.name} ({MEANINGS[knowledge].lower()})"
        )
        try:
            return as_text(writer.scenario(knowledge, output.searches[end], candidate, title))
        except InputError as error:
            notes.append(f"Some worst cases cannot be written as scenarios, because {error}.")
            return ""

    extremes, findings, varied = list[Extreme](), [], {source.variate.label for source in free}
    for number, (name, result) in enumerate(stated.items()):
        output, by_endpoint = _OutputSearch(system, name, result, free, points), {}
        for end in _SIDES:
            by_endpoint[end] = output.search(end)
            if settings.progress:
                settings.progress((2 * number + len(by_endpoint)) / (2 * len(stated)))
        by_knowledge, at_edge = {}, dict[str, list[str]]()
        for knowledge in KNOWLEDGE:
            low, high = by_endpoint["low"][knowledge], by_endpoint["high"][knowledge]
            outer = output.outer(knowledge, -1), output.outer(knowledge, 1)
            gap = max(abs(outer[0] + low.level), abs(outer[1] - high.level))
            is_bound = output.is_proven(knowledge) or gap <= TOLERANCE * (high.level + low.level)
            for end in _SIDES:
                if output.searches[end].is_at_edge(by_endpoint[end][knowledge]):
                    at_edge.setdefault(end, []).append(knowledge)
                    is_bound = False
            by_knowledge[knowledge] = Extreme(
                name,
                knowledge,
                -low.level,
                high.level,
                BOUND if is_bound else WIDEST_FOUND,
                *((math.nan, math.nan) if is_bound else outer),
                _error_parts(system, low),
                _error_parts(system, high),
                written(output, knowledge, "low", low),
                written(output, knowledge, "high", high),
            )
        warnings += [
            f"The worst case of the {end} endpoint of {name} may be infinite (see "
            f"{listed(map(quoted, classes))} in the results). The search stops at the edge of the "
            "range where the model is defined, for example where a divisor comes near zero. "
            "State limits for the inputs that keep them away from that edge."
            for end, classes in at_edge.items()
        ]
        extremes += by_knowledge.values()
        notes += output.notes()
        acting = system.with_outputs([system.outputs[name].node]).acting
        held = [label for n in acting if (label := system.variates[n].label) not in varied]
        findings.append(_finding(name, result, by_knowledge, len(output.free), held))
    notes.append(
        "In the rows on distributions, the varied sources are independent. In the rows on "
        "correlation and dependence, they keep their stated distributions. The two endpoints of a "
        'row may come from different assumptions. "Widest found" means that a still wider case '
        f"may exist. The search uses {points.count:,} Sobol' points; the trials below are for the "
        "stated interval."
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
