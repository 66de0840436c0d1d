"""Jobs of many records, on synthetic data except for `real_year`."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mcunc
from benchmarks import peers
from benchmarks.readings import bare_draws
from benchmarks.timing import alone, race, require_agreement, show, timed
from mcunc.io.loading import with_records
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from validation import synthetic

TRIALS = 10**4
_AGREEMENT = [1.2, 1.2, 0.05]  # five standard errors of each difference
REAL_YEAR = Path("../shared/data/stations/dtu_2016.csv.gz")
DTU = {"site": (55.79064, 12.52505, 50), "timezone": "UTC", "stamp": "start"}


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
    """Equal trials: a week of minutes at 1e4, with intervals and the total"""
    frame = minutes(7)
    jobs = {"mcunc": partial(ours, frame, trials=TRIALS)}
    jobs["mcunc, plain"] = partial(ours, frame, estimator="plain")
    for name, job in {"NumPy": peers.numpy_series, "punpy": peers.punpy_series}.items():
        jobs[name] = partial(job, frame["E"].to_numpy(), TRIALS)
    times, answers = race(peers.installed(jobs), 7)
    require_agreement(answers, _AGREEMENT)
    show(times)


def week_accuracy():
    """Equal accuracy: that week, with every end as sure as 1e4 plain trials give it"""
    frame = minutes(7)

    def errors(**options):
        return mcunc.propagate(scenario(), data=frame, **options).to_xarray().G_error.values

    plain = errors(estimator="plain")
    trials = next(n for n in range(500, TRIALS, 100) if np.all(errors(trials=n) <= plain))
    worst = np.max(errors(trials=trials) / plain)
    print(f"  at {trials:,} trials the errors are {worst:.2f} of those, at most")
    jobs = {
        "mcunc": partial(ours, frame, trials=trials),
        "mcunc, choosing its trials": partial(ours, frame),
        "punpy": partial(peers.punpy_series, frame["E"].to_numpy(), TRIALS),
    }
    times, answers = race(peers.installed(jobs), 5, repeats=2)
    require_agreement(answers, _AGREEMENT)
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
        "mcunc": partial(ours, frame, trials=TRIALS, workers=1),
        "drawing": partial(bare_draws, 0, len(frame) * TRIALS),
        "drawing and model": partial(draw, system),
        "floor: NumPy's uniform generator": generator,
        "floor: NumPy's arithmetic in cache": arithmetic,
    }
    show(race(jobs, 10)[0])


def _span(days, trials):
    ours(minutes(1))
    return timed(partial(ours, minutes(days), "day", "month", "year", trials=trials))


def _station(days, estimator):
    from validation.synthetic import SITE, clear_sky

    frame = clear_sky("2024-01-01", days)[["ghi", "dni", "dhi"]]
    job = partial(mcunc.station, instrument_class="A", site=SITE, stamp="end", estimator=estimator)
    job(frame[:1440])
    seconds, result = timed(partial(job, frame))
    outputs = result.outputs.values()
    totals = [t.validation.verdict for o in outputs for own in o.totals.values() for t in own]
    records = sum(o.verdicts["undecided"] for o in outputs) / sum(o.system.size for o in outputs)
    return seconds, [1 - records, 1 - totals.count("undecided") / len(totals)]


def years():
    """That job over longer series, with daily, monthly and yearly totals"""
    for days, trials in ((37, TRIALS), (37, 10 * TRIALS), (366, None), (3653, 1000)):
        seconds, peak, _ = alone("series", f"_span({days}, {trials})")
        cost = f", {1e9 * seconds / (1440 * days * trials):.2f} ns a value" if trials else ""
        job = f"{days:5} days, {trials or 'its own':>7} trials"
        print(f"  {job}: {seconds:6.1f} s, {peak:.0f} MB{cost}")


def _with_effect(frame, effect, shape, **options):
    noise = {"column": "E", "unit": "W/m^2", "u": 3, "distribution": shape, "effect": effect}
    tables = {"data": {"stamp": "end"}, "totals": {"by": ["day", "month", "all"]}}
    stated = {"equations": "G = E", "inputs": {"E": noise}, **tables}
    start = time.process_time()
    mcunc.propagate(stated, data=frame, **options)
    return time.process_time() - start


def decay():
    """A lone source that decays in 30 min against a random one, in CPU time, at 1e3 trials"""
    year, effects = minutes(366), ("random", {"decay": "30 min"})
    frames = {
        "37 days of minutes": year[: 37 * 1440],
        "a year of minutes": year,
        "a year of 10 min": year[9::10],
        "the same, 7 s late": year[9::10].shift(7, "s"),
        "a year of hours": year[59::60],
    }
    for shape in ("normal", "rectangular"):
        _with_effect(year[:1440], effects[1], shape)
        for name, frame in frames.items():
            random, decaying = (_with_effect(frame, e, shape, trials=1000) for e in effects)
            print(f"  {shape:<12}{name:<20}{decaying:6.2f} s{decaying / random:6.2f} x")
        random, decaying = (_with_effect(year, effect, shape) for effect in effects)
        print(f"  {shape:<12}{'at its own trials':<20}{decaying:6.2f} s{decaying / random:6.2f} x")


def station():
    """mcunc.station on a year of minutes: three components and their closure"""
    for estimator in ("tangent", "plain"):
        seconds, peak, decided = alone("series", f"_station(366, {estimator!r})")
        shares = "{:.1%} of the records and {:.1%} of the totals".format(*decided)
        print(f"  {estimator:<8}{seconds:5.1f} s, {peak:.0f} MB; {shares} are decided")


def _real_year():
    job = partial(mcunc.station, instrument_class="A", **DTU)
    job(pd.read_csv(REAL_YEAR, index_col=0, parse_dates=True, nrows=2880))
    seconds, result = timed(partial(job, REAL_YEAR))
    return seconds, result["GHI"].totals["all"][0].mc.u


# It runs in a process of its own, so that it can import another release.
_BASELINE_YEAR = """
import sys, time, pandas, mcunc
file, options = sys.argv[1], {options}
mcunc.station(pandas.read_csv(file, index_col=0, parse_dates=True, nrows=2880), "A", **options)
start = time.perf_counter()
mcunc.station(file, "A", **options)
print(time.perf_counter() - start)
"""


def real_year():
    """mcunc.station on the file of a real year of minutes, against that of $MCUNC_BASELINE"""
    if not REAL_YEAR.exists():
        print(f"  {REAL_YEAR} is missing")
        return
    seconds, peak, u = alone("series", "_real_year()")
    print(f"  {seconds:.1f} s, {peak:.0f} MB; the year's GHI has u = {u:.2f} kWh/m²")
    if folder := os.environ.get("MCUNC_BASELINE"):  # a checkout, which then comes first on the path
        command = [sys.executable, "-c", _BASELINE_YEAR.format(options=DTU), REAL_YEAR.resolve()]
        baseline = float(subprocess.check_output(command, cwd=folder))
        show({"mcunc": seconds, "the baseline": baseline})


def quality():
    """That year with the quality tests off and on, and with errors learned and gaps filled"""
    rng = np.random.default_rng(0)
    frame = synthetic.station_errors(rng, synthetic.cloudy_sky(rng, "2024-01-01", 366, 1))
    for start in rng.integers(0, len(frame), 100):
        frame.iloc[start : start + rng.integers(5, 600)] = np.nan
    run = partial(mcunc.station, frame, "A", site=synthetic.SITE, stamp="end", fill=False)
    jobs = {
        "no tests": partial(run, quality="off"),
        "tests": run,
        "tests, learn": partial(run, learn=True),
        "tests, fill": partial(run, fill=True),
    }
    show(race(jobs, 2)[0], "no tests")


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
