"""Jobs of many records, on synthetic data."""

from functools import partial

import numpy as np
import pandas as pd

import mcunc
from benchmarks import peers
from benchmarks.readings import bare_draws
from benchmarks.timing import alone, race, require_agreement, show, timed
from mcunc.io.loading import with_records
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.scenario.settings import Settings
from mcunc.system.assembly import assemble

TRIALS = 10**4


def minutes(days):
    index = pd.date_range("2024-01-01 00:01", periods=1440 * days, freq="min", tz="UTC")
    light = np.maximum(-900 * np.cos(np.arange(len(index)) * 2 * np.pi / 1440), 0)
    return pd.DataFrame({"E": light}, index=index)


def scenario(*periods):
    """Three systematic sources and a random one."""
    inputs = {
        "E": {"column": "E", "unit": "W/m^2", "u": peers.U_NOISE, "effect": "random"},
        "gain": {"value": 1, "u": peers.U_GAIN},
        "spectral": {"value": 1, "u": peers.U_SPECTRAL},
        "offset": {"value": 0, "unit": "W/m^2", "u": peers.U_OFFSET},
    }
    tables = {"inputs": inputs, "data": {"stamp": "end"}, "totals": {"by": [*periods, "all"]}}
    return mcunc.load({"equations": ["G = E / (gain*spectral) + offset"], **tables})


def ours(frame, *periods, **options):
    result = mcunc.propagate(scenario(*periods), data=frame, **options)
    records = result.to_xarray()
    return (
        float(records.G_low.mean()),
        float(records.G_high.mean()),
        result["G"].totals["all"][0].mc.u,
    )


def week():
    """A week of minutes at 1e4 trials, with intervals and the total"""
    frame = minutes(7)
    others = {"NumPy": peers.numpy_series, "punpy": peers.punpy_series}
    jobs = {name: partial(job, frame["E"].to_numpy(), TRIALS) for name, job in others.items()}
    times, answers = race(peers.installed({"mcunc": partial(ours, frame), **jobs}))
    require_agreement(answers, [1.2, 1.2, 0.05])  # five standard errors of each difference
    show(times)


def week_profile():
    """Where one thread's time goes in that job, and the floor"""
    frame = minutes(7)
    system = assemble(with_records(scenario(), frame))
    rng, (a, b, c, out) = np.random.default_rng(0), np.ones((4, TRIALS))

    def draw(chosen):
        workspace = Workspace(Sampler([chosen], Settings()), TRIALS)
        for first in range(0, chosen.size, 13):
            workspace.draw(0, TRIALS, slice(first, first + 13))

    def generator():
        for _ in range(len(frame)):
            rng.random(out=out)

    def arithmetic():
        for _ in range(len(frame)):
            np.add(np.multiply(np.add(a, 1.0, out=out), b, out=out), c, out=out)

    jobs = {
        "mcunc": partial(ours, frame, workers=1),
        "drawing": partial(bare_draws, 0, len(frame) * TRIALS),
        "drawing and model": partial(draw, system),
        "floor: NumPy's uniform generator": generator,
        "floor: NumPy's arithmetic in cache": arithmetic,
    }
    show(race(jobs, 10)[0])


def _span(days, trials):
    ours(minutes(1))
    return timed(partial(ours, minutes(days), "day", "month", "year", trials=trials))


def _station(days):
    from validation.synthetic import SITE, clear_sky

    frame = clear_sky("2024-01-01", days)[["ghi", "dni", "dhi"]]
    mcunc.station(frame[:1440], "A", site=SITE, stamp="end")
    seconds, result = timed(lambda: mcunc.station(frame, "A", site=SITE, stamp="end"))
    return seconds, result.closure.share


def years():
    """That job over longer series, with daily, monthly and yearly totals"""
    for days, trials in ((37, TRIALS), (37, 10 * TRIALS), (366, TRIALS), (3653, TRIALS)):
        seconds, peak, _ = alone("series", f"_span({days}, {trials})")
        cost = 1e9 * seconds / (1440 * days * trials)
        print(
            f"  {days:5} days, {trials:7,} trials: {seconds:6.1f} s, "
            f"{cost:.2f} ns a value, {peak:.0f} MB"
        )


def station():
    """mcunc.station on a year of minutes: three components and their closure"""
    seconds, peak, _ = alone("series", "_station(366)")
    print(f"  {seconds:.1f} s, {peak:.0f} MB")


def fits():
    """A collector's refit and a day's calibration, reading included"""
    jobs = {
        "collector, 1e4 trials": partial(
            mcunc.collector, "example:collector-test", 2, trials=10**4
        ),
        "calibration, 1e5 trials": partial(
            mcunc.calibrate, "example:calibration-day", signal="V", trials=10**5
        ),
    }
    show(race(jobs, 3)[0], "collector, 1e4 trials")
