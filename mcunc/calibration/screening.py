"""Which records a calibration can use, and why it drops the others."""

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import InputError
from mcunc.calibration.options import COMPARISON, INDOOR, INDOOR_COLUMNS, Procedure
from mcunc.equations.units import IRRADIANCE, try_unit
from mcunc.scenario.records import Records
from mcunc.system.values import read_column

BIN_WIDTH = 2  # degrees; bins are centred on even numbers
LEAST_IN_BIN = 3
_LAMP_DRIFT = 0.005  # Myers 2005, 3.5
_UNSTEADY = 0.005  # the reference's relative distance from the line between its neighbours
# An outlier is this many robust standard deviations, and this fraction of R, off a running median.
_OUTLYING, _NEGLIGIBLE = 5, 0.003
_ROUGH_BIN, _SHADOWED_BIN = 0.02, 0.15  # a bin's relative scatter, and its distance from the median


class Screen:
    """The records that are kept, and how many were dropped for each reason."""

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, dtype=bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, bad: Flags) -> None:
        if count := int(np.sum(bad & self.kept)):
            self.dropped[reason] = count
        self.kept &= ~bad

    def require(self, least: int, cause: str) -> None:
        """Refuse, naming the `cause`, if fewer than `least` records are kept."""
        if self.kept.sum() < least:
            message = f"{cause}: {int(self.kept.sum())} of {len(self.kept):,} records are usable"
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            raise InputError(f"{message} (dropped: {reasons})" if reasons else message)


def bin_centres(zenith: Floats) -> Floats:
    return np.asarray(np.floor(zenith / BIN_WIDTH + 0.5) * BIN_WIDTH)


def _unsteady(records: Records, light: Floats) -> Flags:
    """Flag the records where the light is not smooth, and two records on each side of them.

    The neighbours are spoiled too, because the instruments have different response times.
    """
    steps, lengths = np.diff(records.identities) / 3.6e6, records.weights[1:]
    adjacent = (steps < 2.5 * lengths)[1:] & (steps < 2.5 * lengths)[:-1]
    line = (light[:-2] * steps[1:] + light[2:] * steps[:-1]) / (steps[1:] + steps[:-1])
    allowed = _UNSTEADY * np.maximum(1, 30 * lengths[1:])  # a clear sky bends more in a long record
    rough = np.pad(adjacent & (np.abs(light[1:-1] - line) > allowed * light[1:-1]), 1)
    return np.convolve(rough, np.ones(5))[2:-2] > 0


def _running_median(values: Floats, reach: int = 5) -> Floats:
    mirrored = np.pad(values, reach, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(mirrored, 2 * reach + 1)
    return np.asarray(np.median(windows, axis=1))


def _outlying(ratio: Floats, kept: Flags, groups: Ints) -> Flags:
    """Flag the records that are far from the running median of their group."""
    off = np.zeros(len(ratio))
    for group in np.unique(groups[kept]):
        rows = kept & (groups == group)
        off[rows] = np.abs(ratio[rows] / _running_median(ratio[rows]) - 1)
    return np.asarray(off > max(_OUTLYING * 1.4826 * np.median(off[kept]), _NEGLIGIBLE))


def _obstructed(ratio: Floats, kept: Flags, bins: Floats) -> Flags:
    """Flag the records of the zenith bins that look shadowed."""
    bad, typical = np.zeros(len(ratio), dtype=bool), np.median(ratio[kept])
    for centre in np.unique(bins[kept]):
        relative = ratio[kept & (bins == centre)] / typical
        if np.std(relative) > _ROUGH_BIN or abs(relative.mean() - 1) > _SHADOWED_BIN:
            bad |= bins == centre
    return bad


def _screen_lamp(records: Records, screen: Screen) -> None:
    """Drop the cycles in which the lamp drifted.

    The instruments change places, so the product of their signals depends on the lamp alone.
    """
    unit = next(filter(None, (try_unit(records.units[name]) for name in INDOOR_COLUMNS)), None)
    one, two, reference_one, reference_two = (read_column(records, n, unit) for n in INDOOR_COLUMNS)
    with np.errstate(all="ignore"):
        drift = np.sqrt(one * reference_one / (two * reference_two)) - 1
    screen.drop(
        "with the lamp over 0.5 % apart between the positions", ~(np.abs(drift) <= _LAMP_DRIFT)
    )
    screen.require(1, "no cycle has a stable lamp")


def screen_records(records: Records, ratio: Floats, procedure: Procedure) -> Screen:
    """Return the records that can be used, given the responsivity `ratio` in each."""
    screen, columns = Screen(len(records)), records.columns
    if procedure.method == INDOOR:
        screen.drop("with a value missing", np.isnan(ratio))
        _screen_lamp(records, screen)
        return screen
    light = read_column(records, procedure.reference or "dni", IRRADIANCE)
    is_beam = procedure.method != COMPARISON or procedure.kind == "pyrheliometer"
    least = (
        (400 if is_beam else 100) if procedure.min_irradiance is None else procedure.min_irradiance
    )
    if "zenith" in columns:
        low = columns["zenith"] >= procedure.max_zenith
        screen.drop(f"with the sun beyond {procedure.max_zenith:g}° of zenith", low)
    gap = "shaded, settling, or with a value missing" if procedure.shade else "with a value missing"
    screen.drop(gap, np.isnan(ratio))
    screen.drop(
        f"with the {'beam' if is_beam else 'reference'} below {least:g} W/m²", ~(light > least)
    )
    screen.drop("with no signal", ~(ratio > 0))
    if procedure.screening:
        screen.drop("under an unstable sky", _unsteady(records, light))
        screen.require(LEAST_IN_BIN, "no clear sky to calibrate under")
        rotation = columns[procedure.rotation] if procedure.rotation else np.zeros(len(records))
        spells = _spells(records, rotation)
        if "azimuth" in columns and procedure.kind == "pyranometer":
            bins = bin_centres(columns["zenith"]) * np.where(columns["azimuth"] > 180, 1, -1)
            rough = _obstructed(ratio, screen.kept & ~_outlying(ratio, screen.kept, spells), bins)
            screen.drop("in a bin with over 2 % scatter or 15 % off (a shadow?)", rough)
        screen.require(LEAST_IN_BIN, "no clear sky to calibrate under")
        screen.drop("as outliers", _outlying(ratio, screen.kept, spells))
    screen.require(LEAST_IN_BIN, "no clear sky to calibrate under")
    return screen


def _spells(records: Records, rotation: Floats) -> Ints:
    """Number the runs of records that are in one rotation and in one half of the day."""
    changes = np.diff(rotation, prepend=rotation[0]) != 0
    if "azimuth" in records.columns:
        changes |= np.diff(records.columns["azimuth"] > 180, prepend=False)
    return np.cumsum(changes)
