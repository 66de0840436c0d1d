"""Jobs of one reading."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np

import mcunc
from benchmarks import peers
from benchmarks.timing import alone, race, require_agreement, show, timed
from mcunc.io.paths import shipped
from mcunc.model.distributions.standard import Gaussian
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.sampler import Sampler, Workspace

TRIALS = 10**7


def ours(trials=TRIALS, **options):
    mc = mcunc.propagate("pyranometer", trials=trials, **options)["G"].mc
    return mc.mean, mc.u, *mc.symmetric


def reading():
    """Equal trials: the pyranometer budget at 1e7"""
    others = {"NumPy": peers.numpy_reading, "suncal": peers.suncal_reading}
    others["metrolopy"] = peers.metrolopy_reading
    jobs = {"mcunc": ours, "mcunc, plain": partial(ours, estimator="plain"), **others}
    times, answers = race(peers.installed({n: partial(job, TRIALS) for n, job in jobs.items()}), 9)
    require_agreement(answers, 0.1)  # five standard errors of the difference of two ends
    show(times)


def reading_accuracy():
    """Equal accuracy: the pyranometer's ends, as sure as 1e7 plain trials give them"""
    plain = mcunc.propagate("pyranometer", trials=TRIALS, estimator="plain")["G"].mc.error
    exact = ours(2 * 10**6, digits=4)[2:]
    for trials in (100 * round(10 * 2 ** (n / 2)) for n in range(20)):
        ends = [ours(trials, seed=seed)[2:] for seed in range(1, 101)]
        real = np.sqrt(np.mean(np.subtract(ends, exact) ** 2, axis=0))
        if np.all(real <= (plain.low, plain.high)):
            break
    target = f"{plain.low:.4f}, {plain.high:.4f}"
    print(f"  at {trials:,} trials they err by {real.round(4)}, against {target}")
    system = assemble(scenario := mcunc.load("pyranometer"))
    jobs = {
        "mcunc": partial(ours, trials),
        "metrolopy": partial(peers.metrolopy_reading, TRIALS),
        "floor: mcunc, plain, 100 trials": partial(ours, 100, estimator="plain"),
        "of which reading the scenario": lambda: assemble(mcunc.load("pyranometer")),
        "mcunc, the scenario loaded": partial(mcunc.propagate, scenario, trials=trials),
        "the draws alone": lambda: Workspace(Sampler([system], Settings()), trials).draw(0, trials),
    }
    # A job of milliseconds is timed warm, as the others are by their length.
    times, answers = race(peers.installed(jobs), 9, repeats=3)
    require_agreement({n: answers[n][2:] for n in ("mcunc", "metrolopy") if n in answers}, 0.1)
    show(times)


def beam():
    """Equal trials: a beam at 85° with a cosine, a power and an exponential, at 1e7"""
    inputs = {name: mcunc.Normal(x, u=u, unit=unit) for name, (x, u, unit) in peers.BEAM.items()}

    def job(model):
        (output,) = mcunc.propagate(mcunc.Scenario(model, inputs), trials=TRIALS).outputs.values()
        return output.mc.mean, output.mc.u, *output.mc.symmetric

    jobs = {
        "mcunc": partial(job, "N = (G - D)/cos(Z) * exp(tau/cos(Z)^0.678)"),
        "mcunc, as a function": partial(job, peers.beam_above_the_atmosphere),
        "NumPy": partial(peers.numpy_beam, TRIALS),
    }
    times, answers = race(jobs, 7)
    require_agreement(answers, 2.0)  # five standard errors of the difference of two upper endpoints
    show(times)


def _draw(system, block=2**17):
    workspace = Workspace(Sampler([system], Settings()), TRIALS)
    for first in range(0, TRIALS, block):
        workspace.draw(first, min(block, TRIALS - first))


def bare_draws(rectangular, normal, strip=2**13):
    (op, table), (v, out) = kernels.inverse_cdf(Gaussian()), np.empty((2, strip))
    for first in range(0, rectangular + normal, strip):
        kernels.uniform(v, np.uint64(1), first)
        if first < normal:
            kernels.transform(op, out, v, table)


def profile():
    """Where one thread's time goes in that job, and the floor"""
    system = assemble(mcunc.load("pyranometer"))
    rng, (a, b, c, d, out) = np.random.default_rng(0), np.ones((5, 2**13))

    def generator():
        for _ in range(4 * TRIALS // len(out)):
            rng.random(out=out)

    def arithmetic():
        for _ in range(TRIALS // len(out)):
            np.divide(np.subtract(a, np.multiply(b, c, out=out), out=out), d, out=out)

    jobs = {
        "mcunc": partial(ours, workers=1),
        "drawing": partial(bare_draws, 2 * TRIALS, 2 * TRIALS),
        "drawing and model": partial(_draw, system),
        "floor: NumPy's uniform generator": generator,
        "floor: NumPy's arithmetic in cache": arithmetic,
    }
    show(race(jobs, 15)[0])


def threads():
    """1e8 trials on two threads and on one"""
    jobs = {"mcunc": partial(ours, 10**8, workers=2), "one thread": partial(ours, 10**8, workers=1)}
    times, answers = race(jobs, 3)
    require_agreement(answers, 0)
    show(times)


def _billion():
    ours(10**5)
    seconds, result = timed(lambda: mcunc.propagate("pyranometer", trials=10**9, estimator="plain"))
    return seconds, [
        result["G"].mc.symmetric,
        [result["G"].mc.error.low, result["G"].mc.error.high],
    ]


def billion():
    """1e9 plain trials, and their interval against the exact order statistics of the same draws"""
    seconds, peak, (ends, errors) = alone("readings", "_billion()")
    workspace = Workspace(Sampler([assemble(mcunc.load("pyranometer"))], Settings()), 10**9)
    below, near = np.zeros(2, dtype=int), [[], []]
    for first in range(0, 10**9, 10**5):
        values = workspace.draw(first, 10**5)[0, 0]
        for n, (end, error) in enumerate(zip(ends, errors, strict=True)):
            below[n] += np.count_nonzero(values < end - error)
            near[n].append(values[(values >= end - error) & (values <= end + error)])
    ranks = np.array([25_000_000, 975_000_000]) - below - 1
    exact = [np.sort(np.concatenate(found))[rank] for found, rank in zip(near, ranks, strict=True)]
    off = np.max(np.abs(np.subtract(ends, exact)) / errors)
    print(f"  {seconds:.1f} s, {peak:.0f} MB; the ends are off by {off:.3f} standard errors")


def startup():
    """A whole process, with warm caches"""

    def python(*words):
        return partial(subprocess.run, [sys.executable, *words], capture_output=True, check=True)

    jobs = {
        "mcunc": python("-m", "mcunc", "run", "pyranometer"),
        "suncal": python("-c", "import suncal"),
    }
    show(race(peers.installed(jobs) | {"mcunc --help": python("-m", "mcunc", "--help")})[0])


def inputs():
    """1e6 trials of a sum of normal inputs, 50 of them correlated"""

    def job(count):
        names = [f"x{n}" for n in range(count)]
        pairs = [
            mcunc.Correlation((a, b), 0.3) for n, a in enumerate(names[:50]) for b in names[:n]
        ]
        given = dict.fromkeys(names, mcunc.Normal(1, u=0.1))
        scenario = mcunc.Scenario(f"y = {' + '.join(names)}", given, correlations=pairs)
        return partial(mcunc.propagate, scenario, trials=10**6)

    show(race({f"{count} inputs": job(count) for count in (50, 200, 350, 650)}, 3)[0], "200 inputs")


def sobol():
    """An adaptive run of the pyranometer to three digits"""

    def job(sampler):
        result = mcunc.propagate("pyranometer", digits=3, sampler=sampler, max_trials=10**9)
        return result.trials, *result["G"].mc.symmetric

    times, answers = race({"mcunc": partial(job, "random"), "sobol": partial(job, "sobol")}, 3)
    require_agreement({name: answer[1:] for name, answer in answers.items()}, 0.03)
    show(times)
    print(f"  trials: {answers['mcunc'][0]:,} and {answers['sobol'][0]:,}")


def sweep():
    """90 points of the beam at 1e6 trials"""

    def singly():
        runs = (mcunc.propagate("beam", set={"Z": z}, trials=10**6) for z in range(90))
        return [run["N"].mc.symmetric[0] for run in runs]

    def together():
        return mcunc.sweep("beam", Z="0:89:1", trials=10**6)["low"].values.ravel()

    times, answers = race({"mcunc": together, "90 single runs": singly}, 3)
    require_agreement(answers, 1e-9)
    show(times)


# It runs in a process of its own, so that it can import another release.
_LOOP = """
import json, sys, time, mcunc
scenario, rows = mcunc.load("habte-field"), json.load(sys.stdin)
mcunc.propagate(scenario)
start = time.perf_counter()
outputs = (mcunc.propagate(scenario, set=row)["G"] for row in rows)
answer = [(*g.mc.symmetric, g.validation.verdict) for g in outputs]
print(json.dumps([time.perf_counter() - start, mcunc.__path__[0], answer]))
"""


def instruments(count=1000):
    """1,000 synthetic pyranometers, each with its verdict; the loop is that of $MCUNC_BASELINE"""
    rng = np.random.default_rng(0)
    table = {"R": rng.uniform(7, 10, count).round(3).tolist()}
    table["V"] = [1200 * responsivity for responsivity in table["R"]]
    # These ranges give both verdicts, and so some rows that lie near the tolerance.
    for name, low, high in (
        ("calibration", 1, 2),
        ("zenith", 0.2, 1),
        ("spectral", 0.2, 1),
        ("temperature", 0.2, 0.7),
        ("ageing", 0.2, 0.7),
    ):
        table[f"R.{name}"] = [f"{x:.2f}%" for x in rng.uniform(low, high, count)]
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    folder = os.environ.get("MCUNC_BASELINE", ".")  # a checkout, which then comes first on the path
    command = [sys.executable, "-c", _LOOP]
    done = subprocess.check_output(command, input=json.dumps(rows), cwd=folder, text=True)
    seconds, package, singly = json.loads(done)
    job = partial(mcunc.each, mcunc.load("habte-field"), table)
    times, answers = race({"mcunc": job, "with every cause": lambda: job().load()}, 3)
    together = answers["mcunc"].sel(output="G")
    ends = np.transpose([together["low"], together["high"]])
    require_agreement({"mcunc": ends, "the loop": [row[:2] for row in singly]}, 0.1)  # δ/5
    verdicts = zip(together["verdict"].values, (row[2] for row in singly), strict=True)
    differing = [pair for pair in verdicts if pair[0] != pair[1]]
    if any("undecided" not in pair for pair in differing):
        raise SystemExit(f"the verdicts contradict each other: {differing}")
    show(times | {"a loop over propagate": seconds})
    print(f"  the loop ran {package}; {together.attrs['finding'].partition(';')[0]}")
    print(f"  {len(differing)} of {count:,} rows are undecided by one and decided by the other")


def examples():
    """The slowest of the shipped scenarios, with its own settings"""
    names = [name for name, path in shipped().items() if path.parent.name != "data"]
    times = race({name: partial(mcunc.propagate, name) for name in names}, 3)[0]
    slowest, median = max(times, key=times.get), np.median([*times.values()])
    print(f"  {slowest}: {times[slowest]:.2f} s; median of {len(times)}: {median:.2f} s")
