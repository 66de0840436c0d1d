"""The gaps of one component, and the clearness that the records about them suggest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.quality.sky import Sky
from mcunc.radiometry.sun import clear_beam

_SEASON = 15 * 24  # hours on each side, whose mean clearness a long gap falls back on
_WIDEST_EDGE = 0.5  # hours on each side, whose clearness a gap begins and ends with
_DIM = 15.0  # W/m² of clear sky, at which an edge tells as much as the season does
_LOW_SUN = (0.02, 0.07, 0.14, 0.25, 0.45)  # edges of bands of cos Z


def clear_sky(sky: Sky, name: str) -> Floats:
    """Only its course through the day matters. The floor stands for twilight."""

    def transmitted(cosine: Floats) -> Floats:
        if name == "dni":
            return clear_beam(cosine)
        return 0.8 * cosine**1.15 if name == "ghi" else 0.25 * cosine**0.9

    return sky.extraterrestrial * sky.mean_of(transmitted, sky.cosine) + 3


def from_global(sky: Sky, name: str, ghi: Floats) -> Floats:
    """Return the DNI or DHI that usually goes with a GHI, in W/m² (Erbs, Klein and Duffie 1982).

    The floor keeps the ratio of the measured value to this one steady under cloud.
    """
    from pvlib.irradiance import erbs

    day = (sky.middle - sky.middle.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 1
    return np.asarray(erbs(ghi.clip(0), sky.zenith, day)[name] + (30 if name == "dni" else 3))


def own_course(sky: Sky, clear: Floats, values: Floats, trusted: Flags) -> Floats:
    """The clear sky, bent to how this station's light falls off as the sun gets low."""
    light, known = np.where(trusted, values, 0), clear * trusted
    expected = known * (sky.by_day(light) / np.maximum(sky.by_day(known), 1e-9))[sky.day]
    band = np.searchsorted(_LOW_SUN, sky.cosine)
    found, due, at = (np.bincount(band, x) for x in (light, expected, expected * sky.cosine))
    if not (seen := due > 0).any():
        return clear
    factors = np.clip(found[seen] / due[seen], 0.2, 5)
    return np.asarray(clear * np.interp(sky.cosine, at[seen] / due[seen], factors))


def _memory(hours: Floats) -> Floats:
    """Roughly how alike the clearness is after this long. The errors are measured, not assumed."""
    return np.asarray(0.7 * np.exp(-hours / 4) + 0.3 * np.exp(-hours / 40))


class Window(NamedTuple):
    """Sums over a span of time, in Wh/m²."""

    light: Floats  # of the trusted records
    clear: Floats  # of the same records
    whole: Floats  # the clear sky of all the records


@dataclass(frozen=True, eq=False)
class Running:
    """Running sums, from which any span's can be had at once."""

    hours: Floats
    sums: Window

    @classmethod
    def of(
        cls, edges: Floats, hours: Floats, values: Floats, clear: Floats, trusted: Flags
    ) -> "Running":
        parts = np.where(trusted & (clear > 0), values, 0), clear * trusted, clear
        return cls(edges, Window(*(np.append(0, np.cumsum(part * hours)) for part in parts)))

    def between(self, start: Floats, end: Floats) -> Window:
        return Window(
            *(np.interp(end, self.hours, s) - np.interp(start, self.hours, s) for s in self.sums)
        )


class Surroundings(NamedTuple):
    """The clearness of the season and at both edges, and how far each edge can be relied on."""

    season: Floats
    edges: Floats  # before and after
    reliance: Floats

    def clearness(self, pull: Floats) -> Floats:
        return np.asarray(self.season + np.sum(pull * (self.edges - self.season), axis=0))


@dataclass(frozen=True, eq=False)
class Gaps:
    """A run of missing daylight is one gap for each day that it touches. Times are in hours."""

    rows: Ints  # the missing records
    of_row: Ints  # the gap of each
    start: Floats
    end: Floats
    run: Ints
    run_start: Floats
    run_end: Floats
    edge: Floats  # how much is looked at, on each side of the run

    @classmethod
    def find(cls, sky: Sky, edges: Floats, missing: Flags, daylight: Flags) -> "Gaps":
        lit = np.flatnonzero(daylight)
        places = np.flatnonzero(missing[lit])
        rows = lit[places]
        new_run = np.diff(places, prepend=-2) > 1
        new_gap = new_run | (np.diff(sky.day[rows], prepend=-1) > 0)

        def extent(begins: Flags) -> tuple[Floats, Floats]:
            return edges[rows[begins]], edges[rows[np.roll(begins, -1)] + 1]

        run = np.cumsum(new_run)[new_gap] - 1
        run_start, run_end = (times[run] for times in extent(new_run))
        edge = np.maximum(np.minimum(run_end - run_start, _WIDEST_EDGE), sky.hours[rows[new_gap]])
        return cls(rows, np.cumsum(new_gap) - 1, *extent(new_gap), run, run_start, run_end, edge)

    def surroundings(self, running: Running, later: float = 0.0) -> Surroundings:
        start, end = self.run_start + later, self.run_end + later
        before, after = running.between(start - _SEASON, start), running.between(end, end + _SEASON)
        measured = before.clear + after.clear  # which is only a rounding error if nothing was
        season = (before.light + after.light) / np.where(measured > 1e-3, measured, np.nan)
        sides = running.between(start - self.edge, start), running.between(end, end + self.edge)
        light, clear = np.array([side[:2] for side in sides]).transpose(1, 0, 2)
        doubt = _DIM * self.edge
        edges = (light + doubt * season) / (clear + doubt)
        return Surroundings(season, edges, clear / (clear + doubt))

    def pull(self, middle: Floats, reliance: Floats) -> Floats:
        """How much each edge counts for each missing record: by nearness, and less with time."""
        half, own = self.edge / 2, self.of_row
        away = np.abs(middle - np.array([self.run_start - half, self.run_end + half])[:, own])
        nearness = (reliance[:, own] + 1e-9) / away
        return np.asarray(nearness / nearness.sum(axis=0) * _memory(away))
