"""Do the 95 % intervals of calibrations, collector tests and fits hold the truth 95 % of the time?
`python -m validation.coverage [RUNS]`

Each run is a fresh synthetic measurement, with its instruments' errors drawn by NumPy.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np

import mcunc
from validation import synthetic

OPTIONS = {"trials": 4000, "workers": 1}


@cache
def _sky():
    sky = synthetic.clear_sky(minutes=2)
    return sky[(sky.zenith > 40) & (sky.zenith < 64)]


def _holds(ends, truth):
    return ends[0] <= truth <= ends[1]


def calibration(seed):
    rng, sky = np.random.default_rng(seed), _sky()
    day = synthetic.calibration_day(rng, sky, beam_error=rng.normal(), diffuse_error=rng.normal())
    about = {"signal": "V", "site": synthetic.SITE, "stamp": "end"}
    result = mcunc.calibrate(day, seed=seed, **about, **OPTIONS)
    at_60 = result.to_xarray().sel(half="afternoon", zenith=60)
    truth = synthetic.responsivity(sky)[sky.pm & (abs(sky.zenith - 60) < 1)].mean()
    return {
        "R at 45°": _holds(result["R"].mc.symmetric, 8.5),
        "R in the afternoon's 60° bin": _holds((float(at_60.low), float(at_60.high)), truth),
    }


def _pyranometer(rng, calibration, percents, watts):
    gain = rng.normal(0, calibration / 200) + (rng.uniform(-1, 1, len(percents)) @ percents) / 100
    offset = rng.uniform(-1, 1, len(watts)) @ watts
    return lambda irradiance: gain * irradiance + offset


def collector(seed):
    """The pyranometers err as Kratzenberg's Tables 1 and 2 say."""
    rng, true = np.random.default_rng(seed), synthetic.COLLECTOR
    whole = _pyranometer(rng, 2.79, [0.5, 1, 0.8125, 0.5, 0.2], [10, 7, 2, 0.32])
    diffuse = _pyranometer(rng, 3.04, [0.5, 1, 0.6, 0.5, 0.2], [2.4, 7, 2, 0.21])
    test = synthetic.collector_test(rng, whole, diffuse)
    result = mcunc.collector(test, synthetic.AREA, seed=seed, **OPTIONS)
    beam = true["a1"] + true["a2"] * (1 / math.cos(math.radians(15)) - 1)
    eta0 = (beam * 680 + true["a3"] * 120) / 800
    at_50, eta50 = result.to_xarray().sel(dT=50), eta0 - (50 * true["a4"] + 2500 * true["a5"]) / 800
    return {
        "η0": _holds(result["eta0"].mc.symmetric, eta0),
        **{name: _holds(result[name].mc.symmetric, value) for name, value in true.items()},
        "η at 50 K": _holds((float(at_50.mc_low), float(at_50.mc_high)), eta50),
        "η at 50 K, regression alone": _holds(
            (float(at_50.regression_low), float(at_50.regression_high)), eta50
        ),
    }


def fits(seed):
    rng, options = np.random.default_rng(seed), {"seed": seed, **OPTIONS, "trials": 1000}
    step = synthetic.step_response(rng, late=rng.uniform(-0.05, 0.05))
    pair = synthetic.side_by_side(rng, gain=rng.normal(1, 0.008))
    stated = mcunc.load("noisy-reference")
    alone = replace(stated, fit=replace(stated.fit, errors="scatter"))
    return {
        name: _holds(mcunc.propagate(scenario, data=data, **options)[key].mc.symmetric, truth)
        for name, (scenario, data, key, truth) in {
            "a time constant": ("response-time", step, "tau", 4),
            "R against a noisy reference": (stated, pair, "R", 8),
            "R against a noisy reference, regression alone": (alone, pair, "R", 8),
        }.items()
    }


def shares(simulation, runs, mapper=map):
    outcomes = list(mapper(simulation, range(runs)))
    return {name: np.mean([outcome[name] for outcome in outcomes]) for name in outcomes[0]}


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    with ProcessPoolExecutor() as pool:
        for simulation in (calibration, collector, fits):
            for name, share in shares(simulation, runs, pool.map).items():
                print(f"{simulation.__name__}: {name}: {100 * share:.1f} %")
