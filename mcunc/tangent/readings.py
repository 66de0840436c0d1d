"""The Monte Carlo evaluation of single readings, with the tangent beside the first trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mcunc.base.rounding import tolerance
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.engine import Engine, Run
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute
from mcunc.montecarlo.stopping import scale_of
from mcunc.montecarlo.summary import CoverageQuery, MonteCarlo
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.estimate import Tangents
from mcunc.tangent.forms import Form, ruled_out
from mcunc.tangent.law import tangent_law
from mcunc.tangent.model import tangent_system
from mcunc.tangent.sharpening import Sharpened, fallen_back, merged, sharpen
from mcunc.tangent.smoothness import smooth_records

_ALL_UP_TO = 2**17  # trials; of more, the tangent first takes a share
_SHARE = 64
_QUICK_TO_SORT = 2**14
_MOST_HELD = 2**21
_SMALL_ERROR = 1 / 15  # of the tolerance: within what the stopping rule asks


@dataclass(frozen=True, eq=False)
class _Pair:
    """One output and its tangent."""

    sampler: Sampler
    tangents: Tangents


def _pair(system: System, node: int, query: CoverageQuery, settings: Settings) -> _Pair | Form:
    sensitivities = differentiate(system, node)[1]
    law = tangent_law(system, sensitivities, settings.coverage)
    if law.form[0] != Form.CURVE:
        return Form(law.form[0])
    systems = [system.with_outputs([node]), tangent_system(system, [sensitivities])]
    smooth = smooth_records(system, node, settings.coverage)
    return _Pair(Sampler(systems, settings), Tangents.of([query], law, smooth))


def _draw(pair: _Pair, piece: tuple[int, int]) -> Sharpened:
    held, trials = piece
    return sharpen(Workspace(pair.sampler, trials).draw(0, held)[0], pair.tangents, trials)


def _only(_: _Pair, parts: list[Sharpened]) -> Sharpened:
    return parts[0]


class TangentEngine(Engine):
    """Every trial goes through the model and into the histogram, as in a plain run."""

    def __init__(
        self,
        systems: Sequence[System],
        queries: Sequence[CoverageQuery],
        settings: Settings,
        *,
        batch_statistics: bool = False,
        is_undecided: Callable[[int, MonteCarlo], bool] = lambda *_: False,
    ) -> None:
        super().__init__(systems, queries, settings, batch_statistics=batch_statistics)
        outputs = [(s, target.node) for s in systems for target in s.outputs.values()]
        self._is_undecided, self._compares_batches = is_undecided, batch_statistics
        self._pairs = [
            ruled_out(settings) or _pair(system, node, query, settings)
            for (system, node), query in zip(outputs, queries, strict=True)
        ]

    def _sharpened(self, chosen: Sequence[int], held: int, trials: int) -> dict[int, Sharpened]:
        work = [Reduction(_draw, self._pairs[n], [(held, trials)], _only) for n in chosen]
        return dict(zip(chosen, compute(work, self.settings) if work else (), strict=True))

    def _wants_more(self, n: int, result: MonteCarlo, found: Sharpened) -> bool:
        if result.failed or found.form > Form.TOO_FEW_TRIALS or not found.record["improvable"]:
            return False
        if found.record["form"].min() == Form.NO_GAIN:
            return False
        delta = tolerance(scale_of(result, self.settings.coverage), self.settings.digits)
        error = max(result.error.low, result.error.high)
        return error > _SMALL_ERROR * delta or self._is_undecided(n, result)

    def run(self, trials: int) -> Run:
        paired = [n for n, pair in enumerate(self._pairs) if isinstance(pair, _Pair)]
        most = min(trials, _MOST_HELD)
        held = trials if trials <= _ALL_UP_TO else min(max(trials // _SHARE, _ALL_UP_TO // 2), most)
        found = self._sharpened(paired, held, trials)
        all_fit = [own.form for own in found.values()] == [Form.CURVE] * len(self._pairs)
        is_exact = self._compares_batches or not all_fit or trials <= _QUICK_TO_SORT
        run = self.tallied(trials, exact=is_exact)

        def result(n: int) -> MonteCarlo | None:
            plain, pair = run.outputs[n], self._pairs[n]
            return plain and (
                fallen_back(plain, pair) if isinstance(pair, Form) else merged(plain, found[n])
            )

        outputs = [result(n) for n in range(len(self._pairs))]
        again = [
            n
            for n in paired
            if held < most and (own := outputs[n]) and self._wants_more(n, own, found[n])
        ]
        found |= self._sharpened(again, most, trials)
        for n in again:
            outputs[n] = result(n)
        return replace(run, outputs=outputs)
