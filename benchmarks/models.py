"""A user's own pvlib model on a typical year, against the same job in careful NumPy."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import mcunc
from benchmarks.timing import race, require_agreement, show

RECORDS, TRIALS = 2500, 4000
# Each uncertain input's estimate and standard uncertainty.
UNCERTAIN = {
    **{"ghi_gain": (1, 0.02), "dni_gain": (1, 0.01), "dhi_gain": (1, 0.03)},
    **{"tilt": (30, 1), "azimuth": (180, 2), "albedo": (0.2, 0.03)},
}
_DATA = {"stamp": "end", "record_length": "1h"}
_CHUNK = 32  # records, which was quicker than 4 or 8
_AGREEMENT = 0.05  # of u; the mean and u may differ by 2 of these, and an endpoint by 5


@cache
def daytime(records):
    """The first hours of pvlib's typical year for Greensboro in which the sun is up."""
    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    year, site = pvlib.iotools.read_tmy3(file, coerce_year=2023)
    middles = year.index - pd.Timedelta("30min")
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    columns = {name: year[name].to_numpy(float) for name in ("ghi", "dni", "dhi")}
    columns |= {"sun_zenith": sun["zenith"].to_numpy(), "sun_azimuth": sun["azimuth"].to_numpy()}
    columns["extra"] = pvlib.irradiance.get_extra_radiation(middles).to_numpy()
    frame = pd.DataFrame(columns, index=year.index)
    return frame[(frame["sun_zenith"] < 87) & (frame["dhi"] > 0)][:records]


def plane_of_array(sky, ghi, dni, dhi, sun_zenith, sun_azimuth, extra, **uncertain):
    return pvlib.irradiance.get_total_irradiance(
        uncertain["tilt"],
        uncertain["azimuth"],
        sun_zenith,
        sun_azimuth,
        dni * uncertain["dni_gain"],
        ghi * uncertain["ghi_gain"],
        dhi * uncertain["dhi_gain"],
        dni_extra=extra,
        albedo=uncertain["albedo"],
        model=sky,
    )["poa_global"]


def ours(sky, frame, **options):
    inputs = {name: mcunc.Input(column=name) for name in frame}
    inputs |= {name: mcunc.Normal(*stated) for name, stated in UNCERTAIN.items()}
    model, outputs = partial(plane_of_array, sky), {"poa": "W/m^2"}
    scenario = mcunc.Scenario(model, inputs, outputs=outputs, data=_DATA)
    poa = mcunc.propagate(scenario, data=frame, **options)["poa"]
    low, high = poa.mc.symmetric
    return poa.mc.mean.mean(), poa.mc.u.mean(), low.mean(), high.mean()


def by_hand(sky, frame, trials):
    """Broadcast and chunked, with each record's mean, u and interval, and the total."""
    generator = np.random.default_rng(0)
    draws = {name: generator.normal(*stated, trials) for name, stated in UNCERTAIN.items()}
    columns = {name: frame[name].to_numpy()[:, None] for name in frame}
    ranks = [round(0.025 * trials) - 1, round(0.975 * trials) - 1]
    total, parts = np.zeros(trials), []
    for first in range(0, len(frame), _CHUNK):
        chunk = {name: column[first : first + _CHUNK] for name, column in columns.items()}
        poa = plane_of_array(sky, **chunk, **draws)
        total += poa.sum(axis=0)
        poa.sort(axis=1)  # quicker here than np.quantile
        parts.append([poa.mean(axis=1), poa.std(axis=1), *poa[:, ranks].T])
    return np.hstack(parts).mean(axis=1)


def _compare(sky, jobs):
    times, answers = race({**jobs, "NumPy": partial(by_hand, sky, daytime(RECORDS), TRIALS)})
    u = answers["NumPy"][1]
    require_agreement(answers, _AGREEMENT * u * np.array([2, 2, 5, 5]))
    show(times, "NumPy")
    for name in jobs:
        print(f"  {name} is {times['NumPy'] / times[name]:.2f} times as fast as NumPy")


def hay_davies():
    """pvlib's Hay-Davies model, which is traced: 2,500 records at 4,000 and at default trials"""
    job = partial(ours, "haydavies", daytime(RECORDS))
    _compare("haydavies", {"mcunc": partial(job, trials=TRIALS), "mcunc, default trials": job})


def perez():
    """pvlib's Perez model, which is called on arrays: 2,500 records at 4,000 trials"""
    _compare("perez", {"mcunc": partial(ours, "perez", daytime(RECORDS), trials=TRIALS)})
