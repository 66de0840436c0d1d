"""A calibration as a scenario that others chain to: a constant R, and R against the zenith."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mcunc.gum.budget import Gum
from mcunc.scenario.scenario import Check, Input, Output, Scenario
from mcunc.scenario.source import Source

CONSTANT, FUNCTION = "R", "R_z"
HALVES = ("morning", "afternoon")
_SIMPLE_DISTRIBUTIONS = ("normal", "rectangular", "triangular", "arcsine")


@dataclass(frozen=True)
class Curve:
    """R as a series in cos Z for half of the day, from the constant term up."""

    coefficients: Sequence[float]
    u_type_a: float
    dof: int
    zenith: tuple[float, float]


def _parts(gum: Gum, *, scatter: bool) -> dict[str, tuple[str, float, float]]:
    """Return each source's distribution, dof and u in percent. Correlated sources become one."""
    rows = [row for row in gum.budget if row.contribution and (scatter or row.input)]
    parts = {
        row.label.replace(".", " "): (
            row.distribution if row.distribution in _SIMPLE_DISTRIBUTIONS else "normal",
            row.dof,
            abs(100 * (row.contribution or 0) / gum.value),
        )
        for row in rows
    }
    if any(row.source == "correlation" for row in gum.budget):
        of_scatter = sum((row.contribution or 0) ** 2 for row in gum.budget if not row.input)
        joined = (
            "normal",
            math.inf,
            100 * math.sqrt(max(gum.u**2 - of_scatter, 0)) / abs(gum.value),
        )
        return {"references": joined, **{k: v for k, v in parts.items() if k == "scatter"}}
    return parts


def _source(name: str, distribution: str, dof: float, u: str) -> Source:
    kind = "A" if name == "scatter" else None
    return Source(name, distribution, u=u, dof=dof if math.isfinite(dof) else None, type=kind)


def _by_half(texts: Mapping[str, str]) -> str:
    """Return an expression that selects by azimuth. A half that is missing takes the other's."""
    morning, afternoon = (texts.get(half) or next(iter(texts.values())) for half in HALVES)
    return morning if morning == afternoon else f"where(Az > 180, {afternoon}, {morning})"


def _function_inputs(
    curves: Mapping[str, Curve], bins: Mapping[float, Gum], unit: str, spread: float
) -> dict[str, Input]:
    """Return the inputs of R(z), whose sources are interpolated between the bins' budgets."""

    def series(curve: Curve) -> str:
        return " + ".join(
            f"{c!r}*x^{n}" if n else repr(c) for n, c in enumerate(curve.coefficients)
        )

    held = {h: f"min(max(Z, {c.zenith[0]:g}), {c.zenith[1]:g})" for h, c in curves.items()}
    by_zenith = {zenith: _parts(gum, scatter=False) for zenith, gum in sorted(bins.items())}
    sources = []
    for name, (distribution, dof, _) in {
        k: v for parts in by_zenith.values() for k, v in parts.items()
    }.items():
        knots = [
            f"{z:g}, {parts[name][2] if name in parts else 0:.5g}" for z, parts in by_zenith.items()
        ]
        sources.append(_source(name, distribution, dof, f"1% * interp(Z, {', '.join(knots)})"))
    scatter = _by_half({half: f"{curve.u_type_a:.6g}" for half, curve in curves.items()})
    sources.append(_source("scatter", "normal", min(c.dof for c in curves.values()), scatter))
    sources.append(
        Source("out of range", "rectangular", half_width=f"{100 * spread:.5g}% * outside")
    )
    value = _by_half({half: series(curve) for half, curve in curves.items()})
    return {
        "x": Input(f"cosd({_by_half(held)})", description="held at the ends of the range"),
        "curve": Input(value, sources, unit=unit),
    }


def calibration_file(
    title: str,
    unit: str,
    constant: Gum,
    spread: float,
    ranges: Mapping[str, tuple[float, float]],
    curves: Mapping[str, Curve],
    bins: Mapping[float, Gum],
) -> Scenario:
    """Return the scenario with the outputs R and R_z.

    `spread` is the largest relative difference between a bin and the constant, within the ranges.
    """
    sources = [
        _source(name, distribution, dof, f"{u:.6g}%")
        for name, (distribution, dof, u) in _parts(constant, scatter=True).items()
    ]
    if ranges:
        sources.append(Source("zenith response", "rectangular", half_width=f"{100 * spread:.5g}%"))
    inputs = {"constant": Input(constant.value, sources, unit=unit)}
    equations, outputs, checks = [f"{CONSTANT} = constant"], {CONSTANT: Output(unit)}, []
    if ranges:
        half, (low, high) = next(iter(ranges.items()))
        usual = 45 if low < 45 < high else (low + high) / 2
        inputs["Z"] = Input(f"known(zenith, {usual:g})", unit="deg")
        inputs["Az"] = Input(f"known(azimuth, {90 if half == HALVES[0] else 270})", unit="deg")
        beyond = {h: f"Z < {low:g} or Z > {high:g}" for h, (low, high) in ranges.items()}
        inputs["outside"] = Input(_by_half(dict.fromkeys(HALVES, "1") | beyond))
        spans = ", ".join(f"{low:g}° to {high:g}° in the {h}" for h, (low, high) in ranges.items())
        message = f"the zenith is outside the calibrated range ({spans})"
        checks.append(Check("outside == 0", message, "flag"))
    if curves:
        inputs |= _function_inputs(curves, bins, unit, spread)
        equations.append(f"{FUNCTION} = curve")
        outputs[FUNCTION] = Output(unit, needs=("Z", "Az"))
    return Scenario(equations, inputs, outputs=outputs, checks=checks, title=title)
