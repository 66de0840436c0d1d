"""Make copies of a measurement in which a distribution or a correlation is changed.

Some functions here change a Scenario, which is the user's description of a measurement. Others
change a System, which is the measurement model made from that description.
"""

import inspect
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, Remark, counted, located, quoted
from mcunc.model.distributions import standard
from mcunc.model.distributions.named import DISTRIBUTIONS, SIZE_KEYS, Sized
from mcunc.model.distributions.scipy_stats import Unnamed, as_text, is_scipy_object, is_scipy_text
from mcunc.model.equations.expression import canonical
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    ErrorCorrelation,
)
from mcunc.model.scenario.identity import Identities
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.source import Size, Source, distribution_name
from mcunc.model.system.dependence import Dependence
from mcunc.model.system.sizing import Sizer, divisor, stated_limit
from mcunc.model.system.system import System, Variate
from mcunc.model.system.values import ValueTable

SAME_U, SAME_LIMIT = "same u", "same limit"
DISTRIBUTION, AS_STATED = "distribution", "stated"  # a key of --set, and its value for no change
UNBOUNDED_DIVISOR = 2.0  # the limit of an unbounded distribution is taken as U with k = 2


def _source_keys(name: str, numbers: list[float], relative_u: float) -> dict[str, Any] | None:
    """Return the keyword arguments that define a source of uncertainty with distribution `name`.

    `numbers` are the distribution's parameters, like [0.5] for "trapezoid(0.5)". `relative_u` is u
    / estimate, which sets the skewness of a distribution such as the lognormal. Return None if
    `relative_u` is needed and is outside the range 0 < `relative_u` ≤ 10.
    """
    entry = DISTRIBUTIONS[name]
    wanted = list(inspect.signature(entry.named).parameters) if entry.named else list(entry.needs)
    if wanted in (["bounds"], ["samples"]):
        raise InputError(
            f"a {name} distribution is not defined by an uncertainty alone, so it cannot replace "
            "another distribution automatically. To use this distribution, write it with its "
            "parameters in the scenario file"
        )
    if len(numbers) != len(wanted):
        form = f"{name}({', '.join(wanted)})" if wanted else name
        raise InputError(
            f"the {name} distribution takes {counted(len(wanted), 'parameter')} here. Write {form}"
        )
    if entry.named:
        return entry.named(*numbers)
    # The skewness of a positive distribution, such as the lognormal, follows from u / mean.
    u = relative_u if entry.sizes and "mean" in entry.may_have else 1.0
    stated = dict(zip(wanted, numbers, strict=True)) | dict.fromkeys(entry.sizes[:1], u)
    return stated if 0 < u <= 10 else None


def _named_source(text: str, relative_u: float) -> Source | None:
    """Return a Source with the distribution that a text such as "triangular" or "t(5)" names.

    `relative_u` = u / estimate sets the skewness of a positive distribution, such as the lognormal.
    Return None if that distribution cannot have this relative uncertainty.
    """
    if is_scipy_text(text):
        return Source(distribution=text if isinstance(text, Unnamed) else text.strip(), u=1.0)
    match = re.fullmatch(r"\s*([^()]*?)\s*(?:\(([^()]*)\))?\s*", text)
    name = distribution_name("distribution", match[1] if match else text)
    words = (match[2] or "").replace(",", " ").split() if match else []
    numbers = [fields.number(text, word) for word in words]
    if name == "t" and len(numbers) == 1:
        # The t distribution of JCGM 101 6.4.9 has u as its scale parameter, so its standard
        # deviation exceeds u. Use a t distribution that is scaled to keep u.
        if numbers[0] <= 2:
            raise InputError(
                f"{quoted(text)} has no finite standard deviation, so it cannot keep the source's "
                'u. If u has so few degrees of freedom, set "dof" for the source instead'
            )
        name = "scaled_t"
    stated = _source_keys(name, numbers, relative_u)
    with located(text):
        return None if stated is None else Source(distribution=name, **stated)


def _resolve_source(source: Source) -> Sized:
    return Sizer(source, ValueTable(None), 1.0, None).resolve()


def named_distribution(text: str, relative_u: float = 0.1) -> standard.Distribution | None:
    """Return the distribution that a text such as "triangular" or "t(5)" names.

    `relative_u` is u / value, which sets the form of a positive distribution such as the lognormal.
    Return None if such a distribution cannot have this relative uncertainty.
    """
    source = _named_source(text, relative_u)
    with located(text):
        return None if source is None else _resolve_source(source).shape


def distribution_text(given: object) -> str:
    """Return the name of a distribution as text. `given` is a name or a SciPy distribution."""
    if isinstance(given, str):
        return given
    return as_text(given) if is_scipy_object(given) else str(given)


def names_distribution(scenario: Scenario, label: str) -> bool:
    """Return whether a name like "Z.distribution" asks to change a distribution, and not a value.

    The answer is False if the user has an input or a source that is itself called "distribution",
    and `label` refers to that input or source.
    """
    owner, _, key = label.rpartition(".")
    entry = scenario.inputs.get(canonical(owner))
    return key == DISTRIBUTION and key not in (
        entry.sources_by_name if entry else () if owner else scenario.inputs
    )


def with_settings(scenario: Scenario, values: Mapping[str, Size]) -> Scenario:
    """Return a copy of the scenario with some estimates, uncertainties or distributions changed.

    In `values`, {"Z": 80} changes an estimate, and {"R.calibration": "2%"} an uncertainty.

    {"R.zenith.distribution": "normal"} changes the distribution of one source, and keeps its
    standard uncertainty. The value "normal:limit" keeps its half-width or expanded uncertainty
    instead. The key "R.distribution" applies to the Type B sources of R, and "distribution" to all
    Type B sources. The most specific key wins.
    """
    chosen = {
        label: distribution_text(x)
        for label, x in values.items()
        if names_distribution(scenario, label)
    }
    scenario = scenario.with_values({k: x for k, x in values.items() if k not in chosen})
    if not chosen:
        return scenario
    by_input, by_source = {}, {}
    for label, text in chosen.items():
        with located(label):
            read_assumption(text)
            owner = label.rpartition(".")[0]
            entry = scenario.inputs.get(canonical(owner))
            if not owner or (entry and (len(entry.sources) > 1 or entry.chain)):
                by_input[canonical(owner)] = text
            else:
                name, source = scenario.find_source(owner)
                by_source[name, source.name] = text
    unchanged: list[str] = []
    scenario = _with_distributions(scenario, by_input, by_source, "", unchanged)
    scenario = scenario.with_changes_noted(chosen)
    note = Remark(
        f"These sources keep their stated distribution: {'; '.join(unchanged)}. To change the "
        "distribution of such a source, edit the scenario file."
    )
    return replace(scenario, warnings=(*scenario.warnings, note)) if unchanged else scenario


def read_assumption(text: str) -> tuple[Source, bool] | None:
    """Parse the name of a distribution that is to replace another, like "t(5)" or "normal:limit".

    Return (a source with that distribution, whether `text` ends in ":limit"). That ending asks to
    keep the old half-width or expanded uncertainty, instead of the old u. The text "stated" means
    no change, and gives None.
    """
    name, _, kept = (part.strip() for part in text.partition(":"))
    if kept not in ("", "u", "limit"):
        raise InputError(
            f'cannot read the distribution {quoted(text)}. Write "{name}" to keep the standard '
            f'uncertainty, or "{name}:limit" to keep the half-width or expanded uncertainty'
        )
    if name.lower() == AS_STATED:
        return None
    source = _named_source(text if isinstance(text, Unnamed) else name, 0.1)
    if source is None or source.u is None or source.mean is not None:
        raise InputError(
            f"the distribution {quoted(name)} is not defined by a standard uncertainty alone, so "
            "it cannot replace another distribution automatically. To use this distribution, "
            "write it with its parameters in the scenario file"
        )
    with located(name):
        _resolve_source(source)
    return source, kept == "limit"


def _with_distributions(
    scenario: Scenario,
    by_input: Mapping[str, str],
    by_source: Mapping[tuple[str, str], str],
    prefix: str,
    unchanged: list[str],
) -> Scenario:
    """Return a copy of `scenario` in which some sources of uncertainty have other distributions.

    `by_source` changes single sources, like {("R", "drift"): "normal"}. `by_input` changes all the
    Type B sources of an input, like {"R": "normal"}.
    """
    # The key "" of `by_input` means every input. An impossible change is an InputError if
    # `by_source` asks for it, and otherwise is only reported in `unchanged`. `prefix` is put before
    # each source's name in messages.
    grouped = {
        (name, source.name)
        for group in scenario.groups
        for name, source in map(scenario.find_source, group.members)
    }
    inputs = {}
    for name, entry in scenario.inputs.items():
        general, sources, chain = by_input.get(name, by_input.get("")), [], entry.chain
        for source in entry.sources:
            key = name, source.name
            label = prefix + (entry.label_of(source) or ".".join(filter(None, key)))
            text = by_source.get(key, general if source.evaluation_type == "B" else None)
            changed = source
            if text and (assumption := read_assumption(text)):
                try:
                    if key in grouped:
                        raise InputError("is a member of a group of correlated inputs")
                    changed = _with_distribution_of(source, *assumption)
                except InputError as error:
                    if key in by_source:
                        raise InputError(
                            f"{label} cannot be given the distribution {text}, because this "
                            f"source {error}. To change its distribution, edit the scenario file"
                        ) from None
                    unchanged.append(f"{label}, which {error}")
            sources.append(changed)
        if chain and general:
            other = _with_distributions(
                chain.scenario, {"": general}, {}, f"{prefix}{name}.", unchanged
            )
            # Keep the identity, so that the changed scenario gets the same random numbers.
            identity = Identities().of(chain.scenario).identity
            chain = replace(chain, scenario=replace(other, identity=identity))
        inputs[name] = replace(entry, sources=sources, chain=chain)
    return replace(scenario, inputs=inputs)


def _with_distribution_of(source: Source, model: Source, keeps_limit: bool) -> Source:
    """Return a copy of the source of uncertainty `source` with the distribution of `model`.

    If `keeps_limit` is true, the copy keeps its half-width or expanded uncertainty. Otherwise the
    copy keeps its standard uncertainty. Raise InputError if the change is impossible.
    """
    # The caller puts the source in front of each error text, to make a sentence.
    form = ("distribution", "shape", "beta")
    if all(getattr(source, key) == getattr(model, key) for key in form):
        return source
    key = source.size_key
    if key in (None, "limits") or source.bounds or source.d is not None:
        raise InputError('is not stated by "u", "expanded" or "half_width" alone')
    sized = _resolve_source(replace(source, bias=None, mean=None, **{str(key): 0.1}))  # type: ignore[arg-type]
    if np.isinf(sized.shape.linear_u):
        raise InputError("has no standard uncertainty to keep")
    if sized.shift:
        raise InputError("shifts the estimate to the mean of its distribution")
    factor = 1 / (divisor(source, sized) or 1.0)  # u divided by the stated number
    if keeps_limit:
        if (limit := stated_limit(source, sized.shape)) is None:
            raise InputError('states no half-width or expanded uncertainty for ":limit" to keep')
        factor *= limit / sized.shape.linear_u
        distribution = _resolve_source(model).shape
        factor *= distribution.linear_u if distribution.has_half_width else 1 / UNBOUNDED_DIVISOR
    changes: dict[str, Any] = dict.fromkeys((*SIZE_KEYS, "k", "coverage", "mean")) | {
        k: getattr(model, k) for k in form
    }
    changes |= {"u": _scaled(getattr(source, str(key)), factor)}
    return replace(
        source, u_is_sd=model.distribution == "normal" and source.dof is not None, **changes
    )


def _scaled(size: Size, factor: float) -> Size:
    """Multiply a stated uncertainty by `factor`, and keep its form: "2%" times 0.5 is "1%".

    `size` is a number, a percentage or the text of a formula.
    """
    if not isinstance(size, str):
        return size * factor
    if share := re.fullmatch(r"([0-9]+\.?[0-9]*) *%", size):
        return f"{np.format_float_positional(float(share[1]) * factor, trim='-')}%"
    return size if factor == 1 else f"({size}) * {factor!r}"


def with_distribution(system: System, variate: Variate, name: str, held: str) -> Variate | None:
    """Return a copy of the source of uncertainty `variate` with the distribution `name`.

    If `held` is "same u", the copy keeps the standard uncertainty. If `held` is "same limit", it
    keeps the stated half-width or expanded uncertainty. Return None if the source already has that
    distribution, or cannot be given it.
    """
    if np.isinf(variate.distribution.linear_u):  # there is no standard uncertainty to keep
        return None
    term = variate.terms[0]
    with np.errstate(all="ignore"):
        relative_u = (
            np.abs(term.scale)
            * variate.distribution.linear_u
            / system.inputs[term.input_index].estimate
        )
    distribution = named_distribution(
        name, float(np.nanmedian(relative_u)) if np.isfinite(relative_u).any() else 0.0
    )
    is_normal = standard.is_students(variate.distribution) and distribution == standard.Gaussian()
    if (
        distribution is None
        or distribution == variate.distribution
        or is_normal
        or variate.effect.factor is not None
    ):
        return None
    u = variate.distribution.linear_u
    if held == SAME_LIMIT:
        if variate.limit is None:
            return None
        u = variate.limit * (
            distribution.linear_u if distribution.has_half_width else 1 / UNBOUNDED_DIVISOR
        )
    terms = (
        replace(t, coefficient=t.coefficient * u / distribution.linear_u) for t in variate.terms
    )
    if bias := variate.distribution.bias:
        distribution = standard.Biased(distribution, bias * distribution.linear_u / u)
    return replace(variate, distribution=distribution, distribution_name=name, terms=tuple(terms))


def with_variates(
    system: System,
    variates: Mapping[int, Variate],
    pairs: Iterable[tuple[int, int, float]] = (),
) -> System:
    """Return a copy of the model `system` with some sources replaced, and with new correlations.

    `variates` maps the index of a source of uncertainty to its replacement. Each item of `pairs` is
    (index of a source, index of another source, correlation coefficient). All other correlations
    are kept. Raise InputError if the distributions cannot have these correlations.
    """
    dependence = Dependence([variates.get(n, variate) for n, variate in enumerate(system.variates)])
    for block in system.blocks:
        for (i, a), (j, b) in itertools.combinations(enumerate(block.members), 2):
            dependence.correlate(a, b, float(block.correlation[i, j]))
        dependence.as_copula |= block.as_copula
        if block.is_factored:
            dependence.factor_rows |= dict(zip(block.members, block.factor, strict=True))
        if block.is_group:
            dependence.groups[frozenset(block.members)] = block.dof
    dependence.pairs |= {frozenset((a, b)): r for a, b, r in pairs}
    return replace(system, variates=tuple(dependence.variates), blocks=dependence.blocks())


def with_effects(
    system: System, records: Records, effects: Mapping[int, ErrorCorrelation]
) -> System:
    """Return a copy of the model `system` in which errors correlate differently between records.

    `effects` maps the index of a source of uncertainty to its new behaviour, such as random (a new
    error in each record) or systematic (one error for all records). Any source that is correlated
    with a changed source gets the same behaviour.
    """
    effects = {
        n: effect if effect == RANDOM else effect.resolved(records) for n, effect in effects.items()
    }
    chosen = dict(effects)
    for block in system.blocks:
        if stated := [effects[member] for member in block.members if member in effects]:
            chosen |= dict.fromkeys(block.members, stated[0])
    variates = (
        replace(variate, effect=chosen.get(n, variate.effect))
        for n, variate in enumerate(system.variates)
    )
    added = set(chosen.values()) - {SYSTEMATIC, *system.draw_groups}
    groups = {effect: effect.groups(records)[0][system.rows] for effect in added}
    return replace(system, variates=tuple(variates), draw_groups={**system.draw_groups, **groups})
