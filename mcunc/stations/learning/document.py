"""The learned errors in words, tables and a figure."""

from dataclasses import astuple

from mcunc.base.errors import counted
from mcunc.base.rounding import percent, rounded, significant
from mcunc.display.document import Document, Line, Table
from mcunc.display.style import RED, SKY, Axes, dots, label, legend, time_axis
from mcunc.stations.learning.learned import Learned
from mcunc.stations.learning.terms import FLOOR

_BLIND = (
    "Closure cannot see an error that the three instruments share, such as a common calibration, "
    "so the class's other sources stay. It cannot tell whose error it sees: GHI is charged. "
    "The night does not bound the thermal offset by day."
)
_GAIN = "GHI over DNI·cos Z + DHI"


def _signed(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:+.1f} %"


def _terms(learned: Learned) -> Table:
    sizes = learned.record, learned.hour, learned.systematic
    rows = [
        [lasts, f"{significant(100 * size)} %", window, percent(covered)]
        for lasts, size, window, covered in zip(
            ("a record", "an hour", "throughout"),
            sizes,
            ("records", "hours", "days"),
            astuple(learned.coverage),
            strict=True,
        )
    ]
    title = f"Errors learned from closure on {counted(learned.days, 'day')}"
    headings = ["Lasts", f"u, of GHI + {FLOOR:g} W/m²", "Held-out", "Within 95 %"]
    return Table(title, headings, rows, "lrlr", _BLIND)


def _nights(learned: Learned) -> Table:
    rows = [
        [
            name,
            *(rounded(x, night.sd) for x in (night.mean, night.sd)),
            f"u = {significant(night.u)}" if night.u else f"the class's, as {night.unused}",
        ]
        for name, night in learned.night.items()
    ]
    return Table("Night offsets (W/m²)", ["", "Mean", "sd", "Zero offset used"], rows, "lrrl")


def describe_learned(learned: Learned, document: Document) -> None:
    document.body += [_terms(learned), _nights(learned)]
    months = sorted(learned.by_month.items(), key=lambda item: item[1])
    if len(months) > 1:
        (low, least), (high, most) = months[0], months[-1]
        text = f"{_GAIN} runs from {_signed(least)} in {low} to {_signed(most)} in {high}."
        document.body.append(Line(text))
    rows = [[month, _signed(gain)] for month, gain in learned.by_month.items()]
    note = "A step points to a recalibration or a move. Nothing is corrected for."
    document.details.append(Table(f"{_GAIN}, by month", ["Month", "Excess"], rows, "lr", note))
    rows = [
        [band, _signed(gains.get("morning")), _signed(gains.get("afternoon"))]
        for band, gains in learned.by_zenith.items()
    ]
    note = "A difference between the two points to a tilt or a wrong clock."
    headings = ["Zenith", "Morning", "Afternoon"]
    document.details.append(Table(f"{_GAIN}, by zenith", headings, rows, "lrr", note))


def draw_learned(learned: Learned, axes: Axes) -> None:
    daily = learned.daily
    dates, half, sound = daily.dates, 100 * daily.half_width, ~daily.is_fault
    axes.fill_between(dates, -half, half, step="mid", color=SKY, label="Learned 95 % interval")
    dots(axes, dates[sound], 100 * daily.difference[sound], label="Day")
    if daily.is_fault.any():
        edge = 1.5 * max(half.max(), 100 * abs(daily.difference[sound]).max())
        shown = (100 * daily.difference[~sound]).clip(-edge, edge)
        text = "Fault day" + f", drawn within ±{edge:.1f} %" * bool(abs(shown).max() == edge)
        dots(axes, dates[~sound], shown, color=RED, marker="x", markersize=5, label=text)
    label(axes, time_axis(axes, dates), "GHI − DNI·cos Z − DHI", "", "%")
    legend(axes, 3)
