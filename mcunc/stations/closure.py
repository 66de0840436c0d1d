"""Whether the three components agree: GHI = DNI cos Z + DHI, within their own interval."""

from dataclasses import dataclass

from mcunc.base.arrays import Flags
from mcunc.base.rounding import percent
from mcunc.display.style import GREY, RED, Axes, dots, label, legend
from mcunc.propagation.series import SeriesOutput

CLOSURE = "closure"  # the output G - (N cos Z + D)
_MANY_FAILING = 0.25


def fails_closure(output: SeriesOutput) -> Flags:
    fails: Flags = (output.mc.interval[0] > 0) | (output.mc.interval[1] < 0)
    return fails


@dataclass(frozen=True)
class Closure:
    """Of the records with the sun up, those whose own interval does not hold zero."""

    tested: int
    failed: int
    share: float

    def warnings(self) -> list[str]:
        text = (
            f"Closure fails in {percent(self.share, 0)} of the daytime records, and at a sound "
            "station in under 5 %. So some component is further off than its interval allows: "
            "check the calibrations, the levelling, the tracker and the clock."
        )
        return [text] * (self.failed > max(_MANY_FAILING * self.tested, 5))


def _tested(output: SeriesOutput) -> Flags:
    by_day: Flags = output.records.columns["zenith"][output.system.rows] < 90
    return by_day & ~output.is_filled


def count_closure(output: SeriesOutput) -> Closure | None:
    by_day = _tested(output)
    tested, failed = int(by_day.sum()), int(fails_closure(output)[by_day].sum())
    return Closure(tested, failed, failed / tested) if tested else None


def draw_closure(output: SeriesOutput, level: str, axes: Axes) -> None:
    zenith, fails = output.records.columns["zenith"][output.system.rows], fails_closure(output)
    axes.axhline(0, color=GREY, linewidth=0.8)
    for chosen, text, style in (
        (~fails, f"Closes within its {level} interval", {}),
        (fails, "Fails", {"color": RED, "marker": "x", "markersize": 3}),
    ):
        chosen = chosen & _tested(output)
        text = f"{text} ({int(chosen.sum()):,})"
        dots(axes, zenith[chosen], output.gum.value[chosen], label=text, **style)
    label(axes, "Solar zenith", "GHI − DNI·cos Z − DHI", "deg", output.unit)
    legend(axes)
