"""Synthetic stations with a known truth."""

from functools import cache

import numpy as np

import mcunc
from validation import synthetic
from validation.gaps import read

GHI, DNI, DHI = (f"{name} [W/m2]" for name in ("GHI", "DNI", "DHI"))
DTU = {"site": (55.79064, 12.52505, 50), "timezone": "UTC", "stamp": "start"}


@cache
def _sky(days, minutes, seed, start):
    return synthetic.cloudy_sky(np.random.default_rng(seed), start, days, minutes)


def sound(days=5, minutes=10, seed=1, start="2024-06-01", **errors):
    sky = _sky(days, minutes, seed, start)
    return synthetic.station_errors(np.random.default_rng(seed + 1), sky, **errors).round(2)


def clear(days=5, minutes=10, start="2024-06-01"):
    sky = synthetic.clear_sky(start, days, minutes)
    return synthetic.station_errors(np.random.default_rng(0), sky, (0.002, 0, 0)).round(2)


def station(frame, **options):
    usual = {"site": synthetic.SITE, "stamp": "end", "trials": 200}
    return mcunc.station(frame, "A", **{**usual, **options})


def total(result, name="GHI"):
    return result[name].totals["all"][0]


def suspects(result):
    return {day["date"]: day["reason"] for day in result.to_dict()["quality"]["suspect_days"]}


@cache
def real_year(shared):
    return read(shared / "stations" / "dtu_2016.csv.gz", **DTU)
