"""Quantities that are functions of a few statistics of a series: coefficients, or integrals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.base.rounding import percent
from mcunc.gum.budget import Gum, Scatter, budgets
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import Comparison, compare, coverage_query, unsettled_warning
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.system.assembly import assemble
from mcunc.system.system import System
from mcunc.tangent.estimate import Tangents
from mcunc.tangent.forms import Form, ruled_out
from mcunc.tangent.law import tangent_law
from mcunc.tangent.sharpening import summarise_draws
from mcunc.tangent.smoothness import is_smooth_about, smooth_records
from mcunc.validation.diagnosis import causes

_TOLERATED_FAILURES = 1e-3
_NOTABLE = 0.4  # of the gap between the two intervals


@dataclass(frozen=True, eq=False)
class Statistics:
    """Their estimates, what each record's inputs do to them, and their value in each trial."""

    names: Sequence[str]
    values: Floats
    system: System
    sensitivities: Mapping[int, Floats]  # by leaf, then statistic and record
    draws: Floats  # by statistic and trial
    tangents: Floats  # their errors to first order, in the first of those trials
    scatter: Floats | None = None  # times its transpose, the covariance from a fit's residuals
    dof: float = math.inf
    is_curved: bool = False  # they come from non-linear refits, which may fail

    @property
    def failed(self) -> int:
        return int(np.isnan(self.draws).any(axis=0).sum()) if self.is_curved else 0

    def chained(self, gradient: Floats) -> dict[int, Floats]:
        return {
            leaf: np.einsum("s,sr->r", gradient, slope)
            for leaf, slope in self.sensitivities.items()
        }

    def _is_smooth(self, formulas: System, node: int, coverage: float) -> bool:
        """Both in each record's inputs, and as a formula in the statistics."""
        if self.is_curved:
            return False
        nodes = (target.node for target in self.system.outputs.values())
        return is_smooth_about(formulas.graph, node, self.values, self.draws) and all(
            smooth_records(self.system, own, coverage).all() for own in nodes
        )

    def _causes(
        self, name: str, gum: Gum, mc: MonteCarlo, draws: Sequence[Floats], settings: Settings
    ) -> str:
        """A refit's own non-linearity is what parts its draws from their tangents."""
        if self.is_curved and math.isfinite(gum.u):
            defined, tails = (
                np.isfinite(draws[0]),
                [(1 + s * settings.coverage) / 2 for s in (-1, 1)],
            )
            bent, kept = (np.quantile(own[defined], tails) for own in draws)
            low, high = shifts = bent - gum.value - kept
            does = "skews" if low * high > 0 else "widens" if high > low else "narrows"
            dropping = kept - np.quantile(draws[1], tails)
            moves = {
                f"the fit's non-linearity {does} {name}": shifts,
                f"{percent(mc.failed / mc.trials, 2)} of the trials are undefined": dropping,
            }
            gap = np.abs(np.subtract(mc.interval, gum.coverage_interval)).max()
            if found := [
                text for text, move in moves.items() if np.abs(move).max() > _NOTABLE * gap
            ]:
                return ", and ".join(found)
        return causes(self.system, name, gum, mc, None, settings)

    def derive(
        self,
        equations: Sequence[str],
        outputs: Mapping[str, str],
        settings: Settings,
        warnings: list[str],
    ) -> dict[str, Comparison]:
        """Both evaluations of the named statistics or results, given with their units."""
        stated = dict(zip(self.names, self.values.tolist(), strict=True))
        formulas = assemble(Scenario(equations, stated, outputs=list(outputs)))
        found = {}
        for name, target in formulas.outputs.items():
            value, by_statistic = differentiate(formulas, target.node)
            gradient = np.array([by_statistic.get(n, 0.0) for n in range(len(self.names))], float)
            scatter = None
            if self.scatter is not None:
                scatter = Scatter(float(np.linalg.norm(gradient @ self.scatter)), self.dof)
            sensitivities = self.chained(gradient)
            (gum,) = budgets(self.system, [value], sensitivities, settings, scatter=scatter)
            values = formulas.graph.evaluate(list(self.draws), [target.node])[target.node]
            query = coverage_query(self.system, gum)
            query = query._replace(moments=min(query.moments, self.dof))
            tangents: Tangents | Form | None = ruled_out(settings)
            if tangents is None:
                whole = np.zeros(self.system.size, np.int64)
                law = tangent_law(
                    self.system, sensitivities, settings.coverage, period=whole, scatter=scatter
                )
                tangents = Tangents.of(
                    [query], law, self._is_smooth(formulas, target.node, settings.coverage)
                )
            draws = (
                np.broadcast_to(values, self.draws.shape[1]),
                np.einsum("s,st->t", gradient, self.tangents),
            )
            mc = summarise_draws(draws, tangents, query, settings)
            tolerated = 1 if settings.invalid == "drop" else _TOLERATED_FAILURES
            if mc is None and self.failed:
                raise InputError(
                    f"{name} is {gum.value:.6g}, with a linear u of {gum.u:.2g}, but too many "
                    "refits find no best fit; try another start, or else these records do not "
                    "bound it"
                )
            if mc is None or mc.failed - self.failed > tolerated * mc.trials:
                raise InputError(
                    f"{name} is undefined in too many trials; give the inputs distributions that "
                    'stay in range, or set [run] invalid = "drop"'
                )
            warnings += [f"{name} is undefined in {mc.failed:,} trials."] * (
                mc.failed > self.failed
            )
            warnings += [] if mc.settled else [unsettled_warning(name)]
            why = partial(self._causes, name, gum, mc, draws, settings)
            found[name] = compare(outputs[name], gum, mc, settings, why)
        return found
