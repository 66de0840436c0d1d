"""Synthetic measurements with a known truth. `python -m validation.synthetic` writes the shipped
ones to scenarios/data.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pvlib.solarposition import get_solarposition
from pvlib.spectrum import get_reference_spectra
from scipy.signal import lfilter

SITE = (39.74, -105.18, 1829)
STAMP = "Interval end (UTC-07:00)"
COLLECTOR = {"a1": 0.74, "a2": -0.11, "a3": 0.68, "a4": 3.6, "a5": 0.014, "a6": 7500.0}
AREA = 2.0
FOLDER = Path(__file__).resolve().parents[1] / "scenarios" / "data"


def clear_sky(start="2024-06-20", days=1, minutes=1):
    """Indexed by each record's end, in local standard time."""
    step = pd.Timedelta(minutes=minutes)
    ends = pd.date_range(start, periods=days * 1440 // minutes, freq=step, tz="Etc/GMT+7") + step
    sun = get_solarposition(ends - step / 2, *SITE)
    cosine = np.maximum(np.cos(np.radians(sun["apparent_zenith"].to_numpy())), 0)
    beam = 1000 * 0.9 ** (1 / np.maximum(cosine, 1e-3) - 1)
    sky = {"zenith": sun["apparent_zenith"].to_numpy(), "pm": sun["azimuth"].to_numpy() > 180}
    sky |= {"cosine": cosine, "dni": beam, "dhi": 80 * np.sqrt(cosine)}
    return pd.DataFrame(sky, index=ends).assign(ghi=lambda f: f.dni * f.cosine + f.dhi)


def responsivity(sky):
    """The true R of the pyranometer under test, in µV/(W/m²)."""
    return 8.5 * (1 + np.where(sky.pm, 0.03, 0.015) * (sky.cosine - np.cos(np.pi / 4)))


def station_day(rng):
    sky = clear_sky(minutes=2)
    hours = np.arange(len(sky)) / 30
    cloud = np.clip(3 * np.sin(7 * hours) * np.sin(2.3 * hours), 0, 0.95) * (abs(hours - 15) < 1.7)
    dni, dhi = sky.dni * (1 - cloud), sky.dhi * (1 + 2 * cloud)
    true = {"GHI": 1.006 * (dni * sky.cosine + dhi) - 3, "DNI": 0.997 * dni, "DHI": dhi - 1.5}
    frame = pd.DataFrame({f"{k} [W/m2]": v + rng.normal(0, 0.4, len(v)) for k, v in true.items()})
    frame.iloc[255:265, 1] = 5.0  # the tracker loses the sun
    frame.iloc[330:333, 0] = np.nan
    return frame.round(1)


def plant_week(rng):
    """Ground of albedo 0.24, and a level array of 5 kW that loses 14 % and more when it is warm."""
    sky = clear_sky(days=7, minutes=30)
    hours = np.arange(len(sky)) / 2
    cloud = np.clip(0.35 + 0.7 * np.sin(hours / 11) + 0.3 * np.sin(1.3 * hours), 0, 0.97)
    dhi = sky.dhi * (1 + 2 * cloud)
    ghi = sky.dni * (1 - cloud) * sky.cosine + dhi
    module = 20 - 6 * np.cos((hours - 3) * np.pi / 12) + 0.028 * ghi
    light = {"GHI": ghi, "DHI": dhi, "reflected": ghi * (0.24 + 0.04 * (1 - sky.cosine) ** 3)}
    frame = pd.DataFrame({f"{k} [W/m2]": v + rng.normal(0, 0.4, len(v)) for k, v in light.items()})
    frame["power [W]"], frame["module [degC]"] = 4.3 * ghi * (1 - 0.004 * (module - 25)), module
    frame.iloc[117:123, 2] = np.nan  # the lower pyranometer is being cleaned
    return frame.round(1)


def cloudy_sky(rng, start="2024-06-01", days=30, minutes=15):
    """Components that close exactly, under clouds that last from minutes to days."""
    sky = clear_sky(start, days, minutes)
    cover = np.zeros(len(sky))
    for hours, size in ((0.3, 1.0), (4, 1.2), (40, 1.2)):
        kept = np.exp(-minutes / 60 / hours)
        steps = rng.normal(0, size * np.sqrt(1 - kept**2), len(sky))
        cover += lfilter([1], [1, -kept], steps, zi=[rng.normal(0, size * kept)])[0]
    cloud = 0.97 / (1 + np.exp(1 - 1.5 * cover))
    sky = sky.assign(dni=sky.dni * (1 - cloud), dhi=sky.dhi * (1 + 2 * cloud))
    return sky.assign(ghi=sky.dni * sky.cosine + sky.dhi)


def station_errors(rng, sky, terms=(0.005, 0.007, 0.004), offsets=(-2.5, -0.2, -1.5), noise=0.5):
    """GHI errs by the terms for a record, an hour and a day, as shares of itself plus 100 W/m²."""
    middle = sky.index - (sky.index[1] - sky.index[0]) / 2
    error = np.zeros(len(sky))
    for size, keys in zip(terms, (middle, middle.floor("h"), middle.floor("D")), strict=True):
        codes, distinct = pd.factorize(keys)
        error += rng.normal(0, size, len(distinct))[codes]
    by_day, read = sky.zenith < 90, {"GHI": sky.ghi, "DNI": sky.dni, "DHI": sky.dhi}
    read["GHI"] = sky.ghi + by_day * error * (sky.ghi + 100)
    return pd.DataFrame(
        {
            f"{name} [W/m2]": values + ~by_day * rng.normal(offset, noise, len(sky))
            for (name, values), offset in zip(read.items(), offsets, strict=True)
        }
    )


def station_month(rng):
    frame = station_errors(rng, cloudy_sky(rng))
    stopped = frame.loc["2024-06-11 08:00":"2024-06-11 17:00"].index  # the tracker
    clear = clear_sky("2024-06-11", 1, 15).ghi[stopped].to_numpy()
    frame.loc[stopped] = np.stack([clear, 0 * clear, 0.995 * clear], axis=1)
    frame.loc["2024-06-19 09:00":"2024-06-20 14:00"] = np.nan
    return frame.round(1)


def calibration_day(rng, sky, *, beam_error=0.0, diffuse_error=0.0):
    """The references read wrongly by these multiples of their default standard uncertainty."""
    noise = 1 + rng.normal(0, 0.001, len(sky))
    return pd.DataFrame(
        {
            "V [uV]": responsivity(sky) * sky.ghi * noise,
            "DNI [W/m2]": sky.dni * (1 + 0.002 * beam_error),
            "DHI [W/m2]": sky.dhi + (0.015 * sky.dhi + 0.5) * diffuse_error,
            "GHI [W/m2]": sky.ghi,
        }
    )


def shade_day(rng, sky):
    """Six rotations, whose responsivities average 8.5 at 45°, with a shaded control."""
    minute = np.arange(len(sky))
    shade, turn = np.isin(minute % 7, (0, 1, 5, 6)), minute // 7 % 6 * 60
    dhi = sky.dhi * (1 + 0.1 * np.sin(minute / 3))
    factor = 8.5 * (1 + 0.004 * np.cos(np.radians(turn)) - 3e-4 * (sky.zenith - 45))
    signal = factor * (dhi + sky.dni * sky.cosine * ~shade) * (1 + rng.normal(0, 5e-4, len(sky)))
    columns = {"V [uV]": signal, "control [uV]": 9.1 * dhi, "DNI [W/m2]": sky.dni}
    return pd.DataFrame({**columns, "shade": shade * 1, "rotation": turn})[
        abs(sky.zenith - 45) < 16
    ]


def collector_test(rng, global_error=lambda g: 0, diffuse_error=lambda d: 0):
    """Four days at rising temperatures; the functions give each pyranometer's error."""
    phase = np.tile(np.linspace(-1, 1, 90), 4)
    day, count = np.repeat(np.arange(4), 90), 360
    cloud = np.clip(np.sin(17 * phase + day) * np.sin(5 * phase), 0, 0.7) * (day % 2)
    theta = 58 * np.abs(phase)
    beam, diffuse = 900 * np.cos(np.radians(theta)) * (1 - cloud), 110 + 260 * cloud
    mean = 22 + 20 * day + 1.5 * np.sin(9 * phase) - 3 * cloud
    air, seconds = 20 + 2 * phase, 86400 * day + 300 * np.tile(np.arange(90), 4)
    rate = np.concatenate([np.gradient(part, 300) for part in np.split(mean, 4)])
    terms = [beam, (1 / np.cos(np.radians(theta)) - 1) * beam, diffuse]
    terms += [air - mean, -((mean - air) ** 2), -rate]
    gain = np.array(list(COLLECTOR.values())) @ terms + rng.normal(0, 0.008, count) * (
        beam + diffuse
    )
    rise = gain * AREA / (0.04 * 4180)
    return pd.DataFrame(
        {
            "time [s]": seconds,
            "G [W/m2]": beam + diffuse + global_error(beam + diffuse),
            "Gd [W/m2]": diffuse + diffuse_error(diffuse),
            "theta [deg]": theta,
            "Ta [degC]": air,
            "Tin [degC]": mean - rise / 2,
            "Tout [degC]": mean + rise / 2,
            "flow [kg/s]": 0.04,
            "cp [J/(kg K)]": 4180,
        }
    )


def _regressions(rng):
    body, case = np.tile([-35, -20, -5, 10], 4), np.repeat([-5, 5, 15, 25], 4)
    net = 5.670374419e-8 * ((body + 273.15) ** 4 - (case + 273.15) ** 4)
    signal = 2.2 * net + rng.normal(0, 2, 16)
    yield (
        "blackbody",
        "blackbody runs (Rnet = 2.2)",
        {"T_bb [degC]": body, "T_case [degC]": case, "V [uV]": signal},
    )
    day, zenith, infrared = (
        np.arange(1, 366, 3),
        rng.uniform(25, 75, 122),
        rng.uniform(-160, -50, 122),
    )
    light = 1050 * np.cos(np.radians(zenith))
    true = 8.3 + 0.3 * light / 1050 + 0.04 * np.cos(2 * np.pi * day / 365) + 8e-4 * infrared
    signal = light * (true + rng.normal(0, 0.02, 122))
    columns = {"day": day, "Z [deg]": zenith, "Wnet [W/m2]": infrared, "E [W/m2]": light}
    yield "in-situ-year", "clear readings over a year", {**columns, "V [uV]": signal}
    beam, wind, warming = rng.uniform(500, 1000, 80), rng.uniform(0, 9, 80), rng.normal(0, 3, 80)
    reading = beam + 1 + 0.002 * beam - 0.35 * wind + 0.6 * warming + rng.normal(0, 0.5, 80)
    columns = {"N [W/m2]": beam, "wind [m/s]": wind, "warming [K/h]": warming}
    yield "zero-offset", "pyrheliometer beside a cavity", {**columns, "E [W/m2]": reading}


def step_response(rng, late=0.0):
    """Of a pyranometer with a time constant of 4 s, whose shutter opens `late`."""
    t = np.arange(1.0, 13)
    signal = 900 + 6000 * (1 - np.exp((late - t) / 4)) + rng.normal(0, 40, len(t))
    return pd.DataFrame({"t [s]": t, "V [uV]": signal})


def side_by_side(rng, gain=1.0):
    light = rng.uniform(400, 650, 120)
    noise = rng.normal(0, [[25], [60]], (2, len(light)))
    return pd.DataFrame({"E [W/m2]": gain * light + noise[0], "V [uV]": 8 * light + noise[1]})


def _spectra(rng):
    at = np.arange(350, 1160, 10)
    response = at / 950 / (1 + np.exp((400 - at) / 20)) / (1 + np.exp((at - 1040) / 28))
    yield (
        "photodiode-response",
        "response of a silicon photodiode",
        {"wavelength [nm]": at, "response": response},
    )
    at = np.arange(300, 1110, 10)
    lamp = 9e14 / at**5.0 / np.expm1(14_387_769 / (at * 3100)) * 6
    gain, sun = (
        4e4 * np.exp(-(((at - 700) / 400) ** 2)),
        get_reference_spectra(at)["global"].to_numpy(),
    )
    noisy = gain * lamp * (1 + rng.normal(0, 0.015, len(at)))
    columns = {"lamp [W/(m2 nm)]": lamp, "lamp_signal": noisy, "signal": gain * sun}
    yield (
        "spectroradiometer-scan",
        "scans of a lamp and of the ASTM G173 sun",
        {"wavelength [nm]": at, **columns},
    )


def spectroradiometer_day():
    """Scans every 20 minutes of a clear day, by an instrument that was calibrated on a lamp.

    The spectrum is that of ASTM G173, reddened with the air mass and scaled to the day's GHI.
    """
    scan = dict(next(c for name, _, c in _spectra(np.random.default_rng(2026)) if "scan" in name))
    at, sky = scan["wavelength [nm]"], clear_sky(minutes=20)
    sky = sky[sky.zenith < 88]
    depth = 0.009 * (at / 1000) ** -4.08 + 0.05 * (at / 500) ** -1.3
    reddening = np.exp(-0.5 * np.outer(1 / sky.cosine - 1.5, depth))
    signal = scan["signal"] * reddening * sky.ghi.to_numpy()[:, None] / 1000
    ends = sky.index.tz_convert(None).to_numpy()
    variables = {
        "signal": (("time", "wavelength"), signal.astype(np.float32)),
        "lamp": ("wavelength", scan["lamp [W/(m2 nm)]"], {"units": "W m-2 nm-1"}),
        "lamp_signal": ("wavelength", scan["lamp_signal"]),
        "time_bounds": (("time", "nv"), np.stack([ends - np.timedelta64(20, "m"), ends], axis=1)),
    }
    coords = {
        "time": ("time", ends, {"bounds": "time_bounds"}),
        "wavelength": ("wavelength", at.astype(float), {"units": "nm"}),
    }
    day = xr.Dataset(variables, coords, {"title": "Synthetic day of a spectroradiometer"})
    day["time"].encoding["units"] = "minutes since 2024-06-20"
    return day


def shipped():
    """Each file's name, what it holds, and its table."""
    rng, sky = np.random.default_rng(2024), clear_sky(minutes=2)
    yield "station-day", "day at a station, with clouds and a tracker fault", station_day(rng)
    yield (
        "calibration-day",
        "clear day (R = 8.5 at 45°)",
        calibration_day(rng, sky[sky.zenith < 88]),
    )
    yield "shade-day", "shade and unshade cycles in six rotations", shade_day(rng, clear_sky())
    yield "collector-test", "quasi-dynamic test of a 2 m² collector", collector_test(rng)
    cycles = rng.normal(1, 3e-4, (6, 4)) * [4510, 4497, 4305, 4321]
    cycles[3, [0, 2]] *= 1.012  # the lamp flickers
    names = [f"{name} [uV]" for name in ("V1", "V2", "V_ref1", "V_ref2")]
    yield (
        "indoor-cycles",
        "indoor transfer cycles, one with a flicker",
        pd.DataFrame(cycles, columns=names),
    )
    for name, about, columns in [*_regressions(rng), *_spectra(rng)]:
        yield name, about, pd.DataFrame(columns)
    yield "plant-week", "week at a PV plant with an albedometer", plant_week(rng)
    about = "month at a station, with a stopped tracker and an outage"
    yield "station-month", about, station_month(np.random.default_rng(2025))
    rng = np.random.default_rng(2025)
    yield "step-response", "unshading of a pyranometer (tau = 4 s)", step_response(rng)
    yield "side-by-side", "pyranometer (R = 8) beside a noisy reference", side_by_side(rng)


def as_text(about, frame):
    heading = f"# Synthetic {about}\n"
    if timed := isinstance(frame.index, pd.DatetimeIndex):
        heading += "# Latitude {}, longitude {}, elevation {}\n".format(*SITE)
        frame = frame.set_axis(frame.index.strftime("%Y-%m-%d %H:%M")).rename_axis(STAMP)
    return heading + frame.to_csv(index=timed, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    for name, about, frame in shipped():
        (FOLDER / f"{name}.csv").write_text(as_text(about, frame), encoding="utf-8")
    spectroradiometer_day().to_netcdf(FOLDER / "spectroradiometer-day.nc", format="NETCDF3_64BIT")
