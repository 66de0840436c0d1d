"""The same jobs in plain NumPy and in the other packages, each used as its manual shows."""

import importlib.util

import numpy as np

V, RNET, WNET, R = 5083.5, 0.61, -174.2, 7.4
LIMIT_V, LIMIT_RNET, U_WNET, U_R = (
    0.0007 * V + 4.01,
    0.2 * RNET,
    0.05 * 174.2 / 1.96,
    0.04 * R / 1.96,
)
U_GAIN, U_SPECTRAL, U_OFFSET, U_NOISE = 0.01, 0.005, 4.0, 2.0
# Each input's value, standard uncertainty and unit.
BEAM = {
    "G": (70, 2, "W/m^2"),
    "D": (50, 1.5, "W/m^2"),
    "Z": (85, 0.2, "deg"),
    "tau": (0.3, 0.02, "1"),
}


def installed(contenders):
    for name in list(contenders):
        if name in ("suncal", "metrolopy", "punpy") and not importlib.util.find_spec(name):
            print(f'  ({name} is not installed; it is in the "peers" extra)')
            del contenders[name]
    return contenders


def _numpy_summary(values):
    """Return the mean, u and symmetric interval. One sort also gives the shortest interval."""
    values.sort()
    trials, q = len(values), round(0.95 * len(values))
    np.argmin(values[q:] - values[:-q])
    return values.mean(), values.std(ddof=1), values[(trials - q) // 2], values[(trials + q) // 2]


def beam_above_the_atmosphere(G, D, Z, tau):
    """Return the beam from global and diffuse, divided by the air's transmittance. Z is in °."""
    cosine = np.cos(np.radians(Z))
    return (G - D) / cosine * np.exp(tau / cosine**0.678)


def numpy_beam(trials, chunk=2**14):
    """Evaluate the beam in chunks that stay in the cache, which is faster than whole arrays."""
    rng, values = np.random.default_rng(0), np.empty(trials)
    for first in range(0, trials, chunk):
        part = values[first : first + chunk]
        draws = {name: rng.normal(x, u, len(part)) for name, (x, u, _) in BEAM.items()}
        part[:] = beam_above_the_atmosphere(**draws)
    return _numpy_summary(values)


def numpy_reading(trials):
    rng = np.random.default_rng(0)
    v = rng.uniform(V - LIMIT_V, V + LIMIT_V, trials)
    rnet = rng.uniform(RNET - LIMIT_RNET, RNET + LIMIT_RNET, trials)
    g = (v - rnet * rng.normal(WNET, U_WNET, trials)) / rng.normal(R, U_R, trials)
    return _numpy_summary(g)


def suncal_reading(trials):
    import suncal

    model = suncal.Model("G = (V - Rnet*Wnet) / R")
    model.var("V").measure(V).typeb(dist="uniform", a=LIMIT_V)
    model.var("Rnet").measure(RNET).typeb(dist="uniform", a=LIMIT_RNET)
    model.var("Wnet").measure(WNET).typeb(std=U_WNET)
    model.var("R").measure(R).typeb(std=U_R)
    result = model.monte_carlo(samples=trials)
    ends = result.expand("G", conf=0.95)
    return [float(x) for x in (result.expected["G"], result.uncertainty["G"], ends.low, ends.high)]


def metrolopy_reading(trials):
    import metrolopy as uc

    v = uc.gummy(uc.UniformDist(center=V, half_width=LIMIT_V))
    rnet = uc.gummy(uc.UniformDist(center=RNET, half_width=LIMIT_RNET))
    g = (v - rnet * uc.gummy(WNET, U_WNET)) / uc.gummy(R, U_R)
    g.p, g.cimethod = 0.95, "symmetric"
    uc.gummy.simulate([g], n=trials)
    return g.xsim, g.usim, *g.cisim


def _series_answer(ends, total):
    """The mean of the records' ends, and the total's u in kWh/m²."""
    return *ends.mean(axis=1), total.std(ddof=1) / 60_000


def numpy_series(light, trials):
    rng = np.random.default_rng(0)
    gain = rng.normal(1, U_GAIN, trials) * rng.normal(1, U_SPECTRAL, trials)
    offset, total, ends = rng.normal(0, U_OFFSET, trials), np.zeros(trials), []
    for chunk in np.array_split(light, -(-len(light) // 16)):
        g = (chunk[:, None] + U_NOISE * rng.standard_normal((len(chunk), trials))) / gain + offset
        total += g.sum(axis=0)
        g.mean(axis=1), g.std(axis=1)
        g.sort(axis=1)  # quicker here than np.quantile
        ends.append(g[:, [round(0.025 * trials) - 1, round(0.975 * trials) - 1]])
    return _series_answer(np.concatenate(ends).T, total)


def punpy_series(light, trials):
    import punpy

    ones = np.ones(len(light))
    _, samples, _ = punpy.MCPropagation(trials, parallel_cores=0).propagate_standard(
        lambda e, gain, spectral, offset: e / (gain * spectral) + offset,
        [light, ones, ones, 0 * ones],
        [U_NOISE * ones, U_GAIN * ones, U_SPECTRAL * ones, U_OFFSET * ones],
        ["rand", "syst", "syst", "syst"],
        return_samples=True,
    )
    return _series_answer(np.quantile(samples, [0.025, 0.975], axis=0), samples.sum(axis=1))
