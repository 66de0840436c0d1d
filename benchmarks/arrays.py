"""An array of time by wavelength, on synthetic data."""

from functools import partial

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

import mcunc
from benchmarks import peers
from benchmarks.timing import alone, race, require_agreement, show, timed

TRIALS, DECAY = 1000, 100.0
U_NOISE, U_SCALE, U_RESPONSE = 0.015, 0.01, 0.006
SCENARIO = {
    "equations": ["E = signal * scale / response"],
    "inputs": {
        "signal": {
            "column": "signal",
            "u": f"{100 * U_NOISE}%",
            "along": {"time": "random", "wavelength": "random"},
        },
        "scale": {"value": 1, "u": U_SCALE},
        "response": {
            "value": 1,
            "u": U_RESPONSE,
            "along": {"time": "random", "wavelength": {"decay": DECAY}},
        },
    },
    "totals": {"over": ["wavelength"]},
}
_AGREEMENT = [5e-3, 5e-3, 0.8]  # about five standard errors of each difference


def spectra(times, wavelengths, chunk=None):
    """With `chunk`, a dask-backed Dataset that has so many times in a chunk."""
    index = pd.date_range("2024-06-20 06:00", periods=times, freq="min")
    at = np.linspace(300, 1299, wavelengths)
    level = dask.array.linspace(1, 2, times, chunks=chunk) if chunk else np.linspace(1, 2, times)
    signal = level[:, None] * np.exp(-(((at - 600) / 500) ** 2))
    return xr.Dataset(
        {"signal": (("time", "wavelength"), signal)}, {"time": index, "wavelength": at}
    )


def ours(data, **options):
    """The mean of the elements' endpoints, and of the integrals' u."""
    result = mcunc.propagate(SCENARIO, data=data, trials=TRIALS, **options).to_xarray()
    means = result[["E_low", "E_high", "E_all_u"]].mean().compute()
    return [float(mean) for mean in means.values()]


def numpy_array(data):
    """One time after another, with the decay as an autoregression along the wavelength."""
    from scipy.signal import lfilter

    rng, at = np.random.default_rng(0), data.wavelength.to_numpy()
    kept = np.exp(-(at[1] - at[0]) / DECAY)
    scale, ends, integrals = rng.normal(1, U_SCALE, TRIALS), [], []
    for signal in data.signal.to_numpy():
        new = rng.standard_normal((len(at), TRIALS))
        new[1:] *= np.sqrt(1 - kept**2)
        response = 1 + U_RESPONSE * lfilter([1], [1, -kept], new, axis=0)
        e = signal[:, None] * rng.normal(1, U_NOISE, new.shape) * scale / response
        integrals.append(np.trapezoid(e, at, axis=0).std(ddof=1))
        e.mean(axis=1), e.std(axis=1)
        e.sort(axis=1)
        ends.append(e[:, [round(0.025 * TRIALS) - 1, round(0.975 * TRIALS) - 1]].mean(axis=0))
    return [*np.mean(ends, axis=0), np.mean(integrals)]


def punpy_array(data):
    import punpy

    signal, at = data.signal.to_numpy(), data.wavelength.to_numpy()
    ones, decay = np.ones(signal.shape), np.exp(-np.abs(at[:, None] - at) / DECAY)
    _, samples, _ = punpy.MCPropagation(TRIALS, parallel_cores=0).propagate_standard(
        lambda signal, scale, response: signal * scale / response,
        [signal, ones, ones],
        [U_NOISE * signal, U_SCALE * ones, U_RESPONSE * ones],
        ["rand", "syst", {"0": "rand", "1": decay}],
        return_samples=True,
    )
    ends = np.quantile(samples, [0.025, 0.975], axis=0).mean(axis=(1, 2))
    return [*ends, np.trapezoid(samples, at, axis=2).std(axis=0, ddof=1).mean()]


def array():
    """Equal trials: 200 times by 1,000 wavelengths at 1,000, with each time's integral"""
    data = spectra(200, 1000)
    jobs = {"mcunc": partial(ours, data), "mcunc, plain": partial(ours, data, estimator="plain")}
    times, answers = race(jobs | {"NumPy": partial(numpy_array, data)}, 3)
    require_agreement(answers, _AGREEMENT)
    show(times)
    print("  and 50 times by 500 wavelengths:")
    data = spectra(50, 500)
    jobs = {"mcunc": partial(ours, data), "punpy": partial(punpy_array, data)}
    times, answers = race(peers.installed(jobs), 3)
    require_agreement(answers, _AGREEMENT)
    show(times)


def lazily(times):
    return timed(partial(ours, spectra(times, 1000, chunk=50)))


def array_memory():
    """That array and one ten times as large, dask-backed in chunks of 50 times"""
    (_, small, _), (_, large, _) = (alone("arrays", f"lazily({times})") for times in (200, 2000))
    print(f"  peaks of {small:.0f} MB and {large:.0f} MB: {large / small:.2f} x")
