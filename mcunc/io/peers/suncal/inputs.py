"""Translate the input quantities in a suncal file, with their observations and correlations."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Questions, listed, located, quoted, unknown
from mcunc.io.peers.suncal.expressions import Units
from mcunc.io.peers.suncal.sources import SuncalComponent, entries_of, source_of, text_of
from mcunc.io.peers.translation import COPULA, Translation
from mcunc.model.distributions.standard import special, student_k
from mcunc.model.scenario.scenario import Correlation
from mcunc.model.scenario.source import Source
from mcunc.model.system.sizing import Sizer
from mcunc.model.system.values import ValueTable
from mcunc.model.units.conversion import name_of
from mcunc.model.units.units import Unit

_TYPE_A_NAME = "readings"
# suncal allows for autocorrelation only with more than 50 observations, and only if it multiplies
# the variance of the mean by more than 1.3.
_FEWEST_CORRELATED, _LEAST_FACTOR = 50, 1.3
_KEYS = (
    *("name", "mean", "units", "desc", "uncerts"),
    *("typea", "typea_uncert", "numnewmeas", "autocorrelate"),
)


def _autocorrelation_factor(readings: Floats) -> float:
    """Return the factor by which autocorrelation multiplies the variance of the mean of `readings`.

    The factor is 1 + (2/n) Σ (n - i) ρᵢ. The sum runs to the last lag i at which the
    autocorrelation ρᵢ is significant, and to n/4 at most (Zhang, Metrologia 43, S276).
    """
    count, spectrum = len(readings), np.fft.rfft(readings - readings.mean(), 2 * len(readings))
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:count]
    rho, lags = covariances[1:] / covariances[0], np.arange(1, count)
    band = student_k(0.95, count) * np.sqrt((1 + 2 * np.cumsum(rho**2)) / count)
    last = min(lags[np.abs(rho) > band].max(initial=0), count // 4)
    return float(1 + 2 * np.sum(((count - lags) * rho)[:last]) / count)


def _sd_between_groups(groups: list[Floats]) -> float | None:
    """Return the standard deviation of the means of several groups of observations, or None.

    The result is None unless the means differ significantly, by an F test at 95 % (GUM H.5).
    """
    sizes, means = np.array([len(x) for x in groups]), np.array([x.mean() for x in groups])
    dofs = len(groups) - 1, int(sizes.sum()) - len(groups)
    if min(dofs) < 1 or sizes.min() < 2:
        return None
    between = np.sum(sizes * (means - np.average(means, weights=sizes)) ** 2) / dofs[0]
    within = sum(len(x) * x.var() for x in groups) / dofs[1]
    return float(means.std(ddof=1)) if between > special().fdtri(*dofs, 0.95) * within else None


def _groups(stated: object) -> list[Floats]:
    """Return a suncal input's repeated observations, as one array for each group of observations.

    `stated` is the value of the key "typea" in the file: a list of numbers, or a list of such
    lists. NaN values are removed.
    """
    rows = fields.items("typea", stated if isinstance(stated, list) else [stated])
    is_table = bool(rows) and isinstance(rows[0], list)
    groups = [
        [x for x in fields.items("typea", row) if str(x).lower() not in (".nan", "nan")]
        for row in (rows if is_table else [rows])
    ]
    if not any(groups):
        raise InputError('"typea" holds no observation. Give it a list of numbers, or remove it')
    return [np.array([fields.number("typea", x) for x in group]) for group in groups if group]


def _type_a(
    name: str, stated: dict[str, Any], factor: float, translation: Translation
) -> tuple[float, Source | None]:
    """Return (estimate, Type A source of uncertainty) for the input `name` in a suncal file.

    The source is None if the input has no Type A uncertainty. `stated` is the input's entry in the
    file, and `factor` converts its numbers to mcunc's unit.
    """
    has_readings = stated.get("typea") not in (None, [])
    key = "typea" if has_readings else "mean"
    if stated.get(key) is None:
        raise InputError('this input needs a "mean" (its estimate), or observations under "typea"')
    groups = _groups(stated[key]) if has_readings else [np.array([fields.number(key, stated[key])])]
    readings = np.concatenate(groups) * factor
    value, count = float(readings.mean()), len(readings)
    if count == 1:
        u = factor * fields.number("typea_uncert", stated.get("typea_uncert") or 0)
        return value, Source(_TYPE_A_NAME, u=u, type="A") if u else None
    label, sd = f"{name}.{_TYPE_A_NAME}", float(readings.std(ddof=1))
    translation.kept(
        label, "the mean of the observations is sampled from a Gaussian, not from a t distribution"
    )
    averaged = fields.positive("numnewmeas", stated.get("numnewmeas") or count)
    u, dof = sd / math.sqrt(averaged), count - 1
    if averaged != count:
        translation.kept(
            label, f"u is the standard uncertainty of a mean of {averaged:g} new observations"
        )
    if (between := _sd_between_groups(groups)) is not None:
        u = factor * between / math.sqrt(len(groups) if averaged == count else averaged)
        translation.kept(
            label, "the groups of observations differ significantly, so u comes from their means"
        )
        dof = len(groups) - 1  # GUM H.5.2.6
        translation.warnings.append(
            f"{label} has {dof} degrees of freedom, because its uncertainty comes from the means "
            f"of {len(groups)} groups. suncal uses {count - 1} degrees of freedom, so suncal's "
            "coverage factor is smaller. mcunc follows GUM H.5.2.6, and nothing needs to be done."
        )
    is_asked = text_of(stated, "autocorrelate").lower() not in ("false", "no", "off", "0")
    is_list = not isinstance(stated["typea"][0], list)
    if is_asked and is_list and count > _FEWEST_CORRELATED and sd:
        gain = _autocorrelation_factor(readings)
        if gain > _LEAST_FACTOR:
            u *= math.sqrt(gain)
            translation.kept(label, f"autocorrelation multiplies u by {math.sqrt(gain):.3g}")
    if u == sd / math.sqrt(count):
        independent = None if is_asked else True
        return value, Source(
            _TYPE_A_NAME, readings=readings.tolist(), u_is_sd=True, independent=independent
        )
    return value, Source(_TYPE_A_NAME, u=u, dof=dof, type="A", u_is_sd=True)


@dataclass(frozen=True)
class Variable:
    """An input quantity of a suncal budget.

    Its `value` and standard `uncertainties` are in `unit`.
    """

    name: str  # in the scenario
    value: float
    unit: Unit
    description: str = ""
    sources: tuple[Source, ...] = ()
    uncertainties: tuple[float, ...] = ()  # of each source


def _source_name(stated: dict[str, Any], taken: set[str]) -> str:
    """Return a unique name for the uncertainty component that a suncal file describes in `stated`.

    If the component's name is already in `taken`, a number is appended, as in "drift 2".
    """
    stem = " ".join((text_of(stated, "name") or "Type B").split())
    names = itertools.chain([stem], (f"{stem} {number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


@np.errstate(over="ignore")
def variable_of(
    name: str, stated: dict[str, Any], units: Units, translation: Translation
) -> Variable:
    """Translate `stated`, an input's entry in a suncal file, into the input quantity `name`."""
    translation.leave_unknown(f"input {name}", stated, _KEYS)
    number, unit = units.unit(text := text_of(stated, "units"))
    if number != 1:
        translation.converted(name, f"from {text} to {name_of(unit)}, by a factor of {number:g}")
    value, repeated = _type_a(name, stated, number, translation)
    sources, questions = [repeated] if repeated else [], Questions()
    components = entries_of(stated, "uncerts")
    limits.require_few_sources(len(components))
    for component in components:
        source_name = _source_name(component, {source.name for source in sources})
        with questions.about(f"component {quoted(source_name)}"):
            measure = units.unit(text_of(component, "units") or text)
            if measure.unit.dimension != unit.dimension:
                raise InputError(
                    f"this uncertainty component is in {name_of(measure.unit)}, but its input is "
                    f"in {name_of(unit)}. Correct one of the two units, so that they have the "
                    "same dimension"
                )
            factor, label = (
                measure.number * measure.unit.factor / unit.factor,
                f"{name}.{source_name}",
            )
            if not math.isclose(factor, 1):
                translation.converted(label, f"to {name_of(unit)}, by a factor of {factor:.6g}")
            takes_percent = not (unit.offset or unit.is_ratio)
            read = SuncalComponent(
                label, component, value, factor, value / number, takes_percent, translation
            )
            source = source_of(read, source_name)
            sources.append(replace(source, description=text_of(component, "desc")))
    questions.ask()
    if repeated and components:
        translation.warnings.append(
            f"{name} has both observations and Type B components. suncal 1.7.1 counts those "
            "components twice in its Monte Carlo, and mcunc counts them once. mcunc's coverage "
            "interval may therefore be narrower. Nothing needs to be done."
        )
    sized = [Sizer(source, ValueTable(None), value, None).resolve() for source in sources]
    uncertainties = tuple(abs(resolved.coefficient) * resolved.shape.linear_u for resolved in sized)
    return Variable(name, value, unit, text_of(stated, "desc"), tuple(sources), uncertainties)


def _shares(variable: Variable) -> list[tuple[str, Source, float]]:
    """Return (name, source, ratio) for each non-zero source of uncertainty of an input quantity.

    The ratio is the source's standard uncertainty divided by the input's combined standard
    uncertainty.
    """
    whole, is_alone = math.hypot(*variable.uncertainties), len(variable.sources) == 1
    return [
        (variable.name if is_alone else f"{variable.name}.{source.name}", source, u / whole)
        for source, u in zip(variable.sources, variable.uncertainties, strict=True)
        if u
    ]


def _source_correlations(
    a: Variable, b: Variable, r: float, translation: Translation
) -> list[Correlation]:
    """Split the correlation `r` of two input quantities among their sources of uncertainty.

    Source i of input `a` and source j of input `b` get the correlation coefficient r·uᵢ·uⱼ /
    (u(a)·u(b)). The two inputs as a whole then have the correlation coefficient r.
    """
    label, correlations = f"r({a.name}, {b.name})", []
    for (first, one, x), (second, other, y) in itertools.product(_shares(a), _shares(b)):
        copula = {one.distribution, other.distribution} != {"normal"}
        correlations.append(Correlation((first, second), r * x * y, copula))
    if len(correlations) > 1:
        translation.kept(
            label,
            "r is the correlation between two whole inputs, so it is divided among their "
            "sources of uncertainty",
        )
    if any(correlation.copula for correlation in correlations):
        translation.kept(label, COPULA)
    if correlations and any(math.isfinite(s.degrees_of_freedom) for s in (*a.sources, *b.sources)):
        translation.warnings.append(
            "suncal ignores correlations when it computes the effective degrees of freedom, and "
            "mcunc does not. The two coverage factors may therefore differ. Nothing needs to be "
            "done."
        )
    if not correlations:
        translation.left_out("correlations", label, "one of the two inputs has no uncertainty")
    return correlations


def correlations_of(
    item: dict[str, Any], variables: dict[str, Variable], translation: Translation
) -> list[Correlation]:
    """Return the correlations that the suncal budget `item` states between its input quantities.

    suncal gives one coefficient for a pair of inputs. The result has one for each pair of their
    sources of uncertainty, chosen so that the two inputs keep suncal's coefficient. `variables`
    holds the inputs by name.
    """
    pairs: dict[tuple[str, ...], float] = {}
    for stated in entries_of(item, "correlations"):
        names = tuple(sorted(text_of(stated, key) for key in ("var1", "var2")))
        for name in (name for name in names if name not in variables):
            raise unknown("input", name, variables)
        with located(" and ".join(names)):
            r = Correlation(names, fields.number("cor", stated.get("cor"))).r
            if pairs.setdefault(names, r) != r or names[0] == names[1]:
                raise InputError(
                    "this pair has two different correlations, or names one input twice. Give "
                    "one coefficient for each pair of different inputs"
                )
    correlations = []
    for (a, b), r in pairs.items():
        correlations += (
            _source_correlations(variables[a], variables[b], r, translation) if r else []
        )
        if len(correlations) > 10 * limits.SOURCES:
            raise InputError(
                f"the correlated inputs have more than {10 * limits.SOURCES:,} pairs of sources "
                "of uncertainty, which is too many. Combine some of their components"
            )
    several = [variable.name for variable in variables.values() if len(_shares(variable)) > 1]
    if several and any(pairs.values()):
        translation.warnings.append(
            f"mcunc samples the sources of uncertainty of {listed(several)} independently. In a "
            "file that states any correlation, suncal 1.7.1 samples all the sources of one input "
            "as fully correlated. mcunc's coverage interval may therefore be narrower. If the "
            "sources are independent, nothing needs to be done."
        )
    return correlations
