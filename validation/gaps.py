"""How often the 95 % interval of filled gaps holds the truth, on gaps cut from measured data.

python -m validation.gaps FILE LATITUDE LONGITUDE, for a file in UTC that is stamped at the start.
"""

import sys
from dataclasses import replace

import numpy as np

from mcunc.io.records.files import Request
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.records import Data, Site
from mcunc.radiometry.quality.filling import GAP_COLUMNS, fill

MONTH, SERIES = 30, 90  # days in which gaps are cut, and days that the filling sees


def _spell(rng, hours, lit, length):
    start = rng.choice(hours[lit])
    return (hours >= start) & (hours < start + length)


def _minutes(length):
    return lambda rng, hours, lit: _spell(rng, hours, lit, length / 60)


def _days(count):
    def cut(rng, hours, lit):
        first = rng.choice(hours[lit]) // 24
        return (hours // 24 >= first) & (hours // 24 < first + count)

    return cut


def _many(rng, hours, lit):
    lengths = np.exp(rng.uniform(np.log(5 / 60), np.log(6), 20))
    return np.any([_spell(rng, hours, lit, length) for length in lengths], axis=0)


def _scattered_days(rng, hours, lit):
    return np.isin(hours // 24, rng.choice(np.unique(hours[lit] // 24), 5, replace=False))


def _same_hour(rng, hours, lit):
    days = np.unique(hours[lit] // 24)
    chosen = np.isin(hours // 24, rng.choice(days, 20, replace=False))
    return chosen & ((hours - rng.choice(hours[lit])) % 24 < 1)


CUTS = {
    "10 min": _minutes(10),
    "1 h": _minutes(60),
    "3 h": _minutes(180),
    "a day": _days(1),
    "3 days": _days(3),
    "a week": _days(7),
    "20 gaps of 5 min to 6 h": _many,
    "5 separate days": _scattered_days,
    "the same hour on 20 days": _same_hour,
}


def _part(records, rows):
    arrays = {key: getattr(records, key)[rows] for key in ("axis", "weights", "middle", "skipped")}
    columns = {name: values[rows] for name, values in records.columns.items()}
    return replace(records, columns=columns, quality=None, **arrays)


def errors(records, name, cut, count, rng):
    """The error of each trial's total, over the u that the filling claims for it."""
    hours = (records.middle - records.middle[0].astype("M8[D]")) / np.timedelta64(1, "h")
    hours += records.site.longitude / 15
    days, found = int(hours[-1] // 24), []
    span = min(SERIES, days)
    while len(found) < count:
        first = 24 * rng.integers(0, days - span + 1)
        rows = slice(*np.searchsorted(hours, [first, first + 24 * span]))
        own, truth = _part(records, rows), records.columns[name][rows]
        lit = ~own.skipped & (abs(hours[rows] - first - 12 * span) < 12 * MONTH)
        gone = cut(rng, hours[rows], lit) & ~own.skipped & np.isfinite(truth)
        own = replace(own, columns={**own.columns, name: np.where(gone, np.nan, truth)})
        filled = fill(own, {name: 1.0}, [c for c in GAP_COLUMNS if c.startswith(name)]).columns
        if gone.any() and np.isfinite(filled[name][gone]).all():
            u = np.bincount(filled[f"{name}_gap"][gone].astype(int), filled[f"{name}_gap_u"][gone])
            found.append(np.sum((filled[name] - truth)[gone]) / np.linalg.norm(u))
    return np.array(found)


def read(file, site, **options):
    wanted = ["ghi", "dni", "dhi", "zenith"]
    return read_records(Request(Data([str(file)], **options), site=Site(*site), optional=wanted))


if __name__ == "__main__":
    site = [float(text) for text in sys.argv[2:]]
    records, rng = read(sys.argv[1], site, timezone="UTC", stamp="start"), np.random.default_rng(0)
    for title, cut in CUTS.items():
        held = {
            name.upper(): np.mean(abs(errors(records, name, cut, 400, rng)) < 1.96)
            for name in ("ghi", "dni", "dhi")
            if name in records.columns
        }
        print(f"{title:<26}", *(f"{name} {share:.1%}" for name, share in held.items()), flush=True)
