"""Write a scenario that the user can run to confirm a worst-case coverage interval.

A scenario is the description of a measurement. In the new scenario, an input X with an unknown
distribution is replaced by X + X_error. The new input X_error has the distribution that moves an
endpoint of the coverage interval furthest out. The sources of uncertainty that X_error replaces are
set to zero.
"""

import itertools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.analysis.bounds.search import ANY, Candidate, ErrorCurve, Free, Mixture, Search
from mcunc.base.errors import InputError
from mcunc.model.distributions.standard import special
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.identity import Identities
from mcunc.model.scenario.scenario import Chain, Correlation, Input, Scenario, has_function
from mcunc.model.scenario.source import Source
from mcunc.model.system.assembly import assemble, ledger_of, with_functions_traced
from mcunc.model.system.sizing import Sizer, gain_sign
from mcunc.model.system.system import System
from mcunc.model.system.values import ValueTable
from mcunc.model.units.units import parse_unit

# A worst-case distribution has a gap at the endpoint, with exactly the tail probability beyond the
# gap. A run would land on either side of the gap by chance, so the written scenario raises that
# probability by this fraction. One source needs less, because Sobol' points are then more precise.
_MARGIN, _MARGIN_OF_ONE = 0.01, 0.002
_CELLS = 64  # the number of steps into which a rearranged tail is cut
_SCORES = np.linspace(-4, 4, 21)  # normal scores at which a stated distribution is tabulated
_UNIFORM = Input(0.5, [Source(distribution="rectangular", half_width=0.5)], origin="bounds")


def _with_margin(knowledge: str, source: Free, mixture: Mixture, margin: float) -> Mixture:
    """Return a worst-case distribution with its rare, large errors made slightly more probable.

    Their probability is multiplied by 1 + `margin`. This helps a later Monte Carlo evaluation to
    reproduce the worst-case coverage interval in spite of sampling noise.
    """
    # Each row of `mixture` is a rectangular distribution: (probability, low end, high end). A
    # source with stated limits needs no margin.
    is_rare = mixture[:, 0] < mixture[:, 0].max()
    if source.is_bounded or not is_rare.any():
        return mixture
    weights = mixture[:, 0] * np.where(is_rare, 1 + margin, 1)
    weights[~is_rare] *= (1 - weights[is_rare].sum()) / weights[~is_rare].sum()
    ends = mixture[:, 1:] - (weights @ mixture[:, 1:].mean(axis=1) if knowledge == ANY else 0)
    variance = weights @ (np.sum(ends**2, axis=1) + ends.prod(axis=1)) / 3
    return np.column_stack([weights, ends / math.sqrt(max(variance, 1))])


def _formula(curve: ErrorCurve, scale: float, p: str) -> str:
    """Return the piecewise linear function `curve`, multiplied by `scale`, as a formula in text.

    `p` is the name of the function's variable. For example, a step from -1 to 1 at p = 0.5 gives
    "where(p < 0.5, -1, 1)".
    """
    pieces = [
        (start, first * scale, (last - first) * scale / (end - start))
        for (start, first), (end, last) in itertools.pairwise(zip(*curve, strict=True))
        if end - start > 1e-12
    ]

    def tree(part: list[tuple[float, float, float]]) -> str:
        if len(part) == 1:
            ((start, first, slope),) = part
            along = f"({p} - {start:.9g})" if start else p
            sloped = f" {'-' if slope < 0 else '+'} {abs(slope):.7g}*{along}" if slope else ""
            return f"{first:.7g}{sloped}"
        half = len(part) // 2
        return f"where({p} < {part[half][0]:.9g}, {tree(part[:half])}, {tree(part[half:])})"

    return tree(pieces)


def _unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


class Writer:
    """Writes scenarios that let the user confirm the worst-case endpoints of a coverage interval.

    Each new scenario is a copy of `scenario` with the worst-case distributions or correlations.
    `system` is the measurement model of `scenario`. `run` holds the Monte Carlo settings to write
    into the new scenarios.
    """

    def __init__(self, scenario: Scenario, system: System, run: Mapping[str, Any]) -> None:
        scenario = with_functions_traced(scenario)
        self._scenario, self._system = replace(scenario, run=run), system  # type: ignore[arg-type]
        entries = (entry for entry in ledger_of(scenario) if entry.place.startswith("inputs."))
        self._inputs = {entry.name: entry for entry in entries if entry.use == "used"}
        self._is_checked = False

    def scenario(
        self, knowledge: str, search: Search, candidate: Candidate, title: str
    ) -> Scenario:
        """Return a scenario that reproduces a worst-case endpoint in a Monte Carlo evaluation.

        `candidate` holds the distributions or correlations that give the endpoint, as found by
        `search`. `knowledge` names the assumption under which they were found, such as "symmetric"
        for any symmetric distributions. Raise InputError if they cannot be written as equations.
        """
        stated, signs = self._scenario, candidate.signs
        if has_function(stated):
            raise InputError("the model is a Python function that cannot be converted to equations")
        margin = _MARGIN if len(candidate.mixtures) > 1 else _MARGIN_OF_ONE
        note = (
            "In this scenario, the probability beyond the endpoint is multiplied by up to "
            f"{1 + margin:g}, so that a run reaches the endpoint despite Monte Carlo noise. Use "
            "only the Monte Carlo interval of this scenario. The linear budget leaves out the "
            "worst-case errors."
        )
        if candidate.mixtures:
            curves = {
                source: ErrorCurve.of(
                    source.placed(_with_margin(knowledge, source, mixture, margin))
                )
                for source, mixture in candidate.mixtures.items()
            }
            scenario = self._with_curves(curves, {s: f"p{n}" for n, s in enumerate(curves, 1)})
        elif candidate.rearranged or any(s.variate.input not in stated.inputs for s in signs):
            scores = np.append(_SCORES, -special().ndtri(search.tail))
            cells = (np.arange(_CELLS) + 0.5) / _CELLS
            curves = search.joint_curves(signs, candidate.rearranged * (1 + margin), scores, cells)
            scenario = self._with_curves(curves, dict.fromkeys(curves, "p"))
            note = (
                "Each error has its stated distribution, written as a function of one shared "
                f"uniform variable p. {note}"
            )
        else:
            pairs = [
                Correlation((a.variate.key, b.variate.key), signs[a] * signs[b], copula=True)
                for a, b in itertools.combinations(signs, 2)
            ]
            labels = {source.variate.key for source in signs}
            kept = [c for c in stated.correlations if c.r or not self._is_among(c, labels)]
            scenario = replace(stated, correlations=[*kept, *pairs])
            note = (
                "The distributions are those of the original scenario. "
                "Only correlations are changed."
            )
        return replace(scenario, title=title, notes=[note], identity="")

    def _is_among(self, correlation: Correlation, labels: Collection[str]) -> bool:
        sources = map(self._scenario.find_source, correlation.between)
        return all(f"{name}.{source.name}".rstrip(".") in labels for name, source in sources)

    def _with_curves(
        self, curves: Mapping[Free, ErrorCurve], uniforms: Mapping[Free, str]
    ) -> Scenario:
        terms: dict[str, dict[str, tuple[str, str]]] = {}  # by input and source: p, and a formula
        for source, curve in curves.items():
            for term in source.variate.terms:
                p, name = uniforms[source], self._system.inputs[term.input_index].name
                formula = f"where({p} == 0.5, 0, {_formula(curve, term.scale, p)})"
                terms.setdefault(name, {})[source.variate.source] = p, formula
        scenario = self._rewritten(self._scenario, "", terms)[0]
        if not self._is_checked:
            self._require_same_estimates(assemble(scenario))
            self._is_checked = True
        return scenario

    def _require_same_estimates(self, other: System) -> None:
        """Raise InputError if the model `other` gives different estimates from the original model.

        `other` is a copy of the measurement model in which some inputs X are replaced by X +
        X_error.
        """
        # That replacement should change only the uncertainties, but it can also change how units
        # are converted.
        estimates = [
            [x.graph.evaluate(x.estimates, [y.node])[y.node] for y in x.outputs.values()]
            for x in (self._system, other)
        ]
        if not np.allclose(estimates[0], estimates[1], rtol=1e-9, atol=1e-12):
            raise InputError(
                "adding the worst-case errors to the equations would change the estimates"
            )

    def _rewritten(
        self, scenario: Scenario, prefix: str, terms: Mapping[str, Mapping[str, tuple[str, str]]]
    ) -> tuple[Scenario, dict[str, str]]:
        """Add worst-case errors to a measurement, by replacing some inputs X with X + X_error.

        Return (the changed copy of `scenario`, {old name: new name} for any renamed outputs).
        """
        # `terms` defines each error as a function of a variable that is uniform from 0 to 1, like
        # {"X": {"drift": ("p1", "2*p1 - 1")}}. In a linked scenario that computes X, the names in
        # `terms` start with the `prefix` "X.".
        inputs, equations = dict(scenario.inputs), list(scenario.equations)  # type: ignore[arg-type]
        taken = {*inputs, *scenario.unknowns, *re.findall(r"\w+", canonical(" ".join(equations)))}
        renamed = {}
        for name, entry in scenario.inputs.items():
            if chain := entry.chain:
                linked, outputs = self._rewritten(chain.scenario, f"{prefix}{name}.", terms)
                output = chain.output and outputs.get(chain.output, chain.output)
                inputs[name] = replace(entry, chain=Chain(linked, output, chain.given))
            if not (errors := terms.get(prefix + name)):
                continue
            added = _unused_name(f"{name}_error", taken)
            inputs[name] = self._with_zero_sources(inputs[name], errors, scenario, prefix, name)
            inputs[added] = self._error_input(errors, entry.unit, self._inputs[prefix + name].unit)
            use = rf"`{name}`|(?<![\w.]){name}(?![^\W²³⁴]|\s*\()"
            equations = [re.sub(use, f"({name} + {added})", canonical(x)) for x in equations]
            if name in scenario.declared_outputs:
                renamed[name] = _unused_name(f"{name}_drawn", taken)
                equations.append(f"{renamed[name]} = {name} + {added}")
        # Keep the identity, which tells mcunc that two inputs from one file share their errors.
        identity = Identities().of(scenario).identity
        declared = {renamed.get(name, name): x for name, x in scenario.declared_outputs.items()}
        changes = {"equations": equations, "inputs": inputs, "outputs": declared, "shares": ()}
        return replace(scenario, identity=identity, **changes), renamed  # type: ignore[arg-type]

    def _with_zero_sources(
        self, entry: Input, sources: Collection[str], scenario: Scenario, prefix: str, name: str
    ) -> Input:
        """Return a copy of the input quantity `entry` in which the named `sources` have u = 0.

        The caller adds worst-case errors in place of these sources. The input's estimate does not
        change.
        """
        table = ValueTable(None)
        for other in scenario.inputs:
            read = self._inputs[prefix + other]
            table.define(other, read.value, parse_unit(read.unit) if read.unit else None)
        value, kept = table.values[name], []
        for source in entry.sources:
            if source.name not in sources:
                kept.append(source)
            elif (
                shift := Sizer(source, table, value, table.units[name], gain_sign(value))
                .resolve()
                .shift
            ):
                kept.append(Source(source.name, "rectangular", limits=(float(shift),) * 2))
            else:
                kept.append(Source(source.name, u=0))
        gave_value = any(x.readings or x.samples for x in entry.sources if x.name in sources)
        return replace(entry, value=value if gave_value else entry.value, sources=kept)

    @staticmethod
    def _error_input(errors: Mapping[str, tuple[str, str]], stated: str | None, unit: str) -> Input:
        """Return a new input quantity that is the sum of the given `errors`.

        Each error is a pair (variable, formula), where the variable is uniform from 0 to 1. For
        example, {"drift": ("p1", "2*p1 - 1")} gives a drift that is uniform from -1 to 1.
        """
        names = [
            _unused_name(re.sub(r"\W+", "_", f"error {source}".strip()), ()) for source in errors
        ]
        names = [f"{name}_{n}" if names.count(name) > 1 else name for n, name in enumerate(names)]
        equations = [f"{name} = {x}" for name, (_, x) in zip(names, errors.values(), strict=True)]
        if len(names) > 1:
            equations.append(f"total = {' + '.join(names)}")
        if unit and parse_unit(unit).offset:
            unit = str(parse_unit(unit).difference)
        uniforms = {p: _UNIFORM for p, _ in errors.values()}
        return Input(chain=Chain(Scenario(equations, uniforms)), unit=unit or stated)
