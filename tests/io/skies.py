"""A synthetic clear sky that closes exactly, and files of it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

from mcunc.io.records.files import Request
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.records import Data, Site, Totals

SITE = Site(40, -105)
ZONE = "UTC-07:00"
LOCAL = {"timezone": ZONE, "stamp": "end"}


@cache
def minutes(first="2023-06-10", days=1):
    """By the end of each minute, on a clock at UTC-07:00."""
    ends = pd.date_range(first, periods=1440 * days + 1, freq="min")[1:]
    middle = (ends + pd.Timedelta("7h") - pd.Timedelta("30s")).tz_localize("UTC")
    sun = get_solarposition(middle, 40, -105, 0)
    zenith, azimuth = (np.radians(sun[key].to_numpy()) for key in ("apparent_zenith", "azimuth"))
    cosine = np.cos(zenith).clip(0)
    dni = np.where(cosine > 0, 1000 * np.exp(-0.14 / cosine.clip(0.01)), 0)
    dhi = 100 * np.sqrt(cosine)
    facing = 0.766 * np.cos(zenith) - 0.643 * np.sin(zenith) * np.cos(azimuth)  # 40° south
    columns = {"ghi": dni * cosine + dhi, "dni": dni, "dhi": dhi, "level_beam": dni * cosine}
    return pd.DataFrame({**columns, "tilted": dni * facing.clip(0) + 0.9 * dhi}, index=ends)


def sky(step="30min", first="2023-06-10", days=1):
    return minutes(first, days).resample(step, closed="right", label="right").mean().round(3)


def rows(form, table=None, **scales):
    """A line for each record: `t` is its end, `s` its start, and `u` and `v` those in UTC."""
    table = sky() if table is None else table
    step, to_utc = table.index[1] - table.index[0], pd.Timedelta("7h")
    return "".join(
        form.format(
            t=end,
            s=end - step,
            u=end + to_utc,
            v=end + to_utc - step,
            **values,
            **{name: values["ghi"] * scale for name, scale in scales.items()},
        )
        + "\n"
        for end, values in zip(table.index, table.to_dict("records"), strict=True)
    )


def read(*files, site=None, frame=None, by=("all",), **data):
    """As a station does."""
    request = Request(
        Data([str(file) for file in files], **data),
        optional=["ghi", "dni", "dhi", "zenith", "azimuth"],
        site=site,
        totals=Totals(by),
        in_memory=frame,
        needs_light=True,
    )
    return read_records(request)


def energy(records, name="ghi"):
    return np.nansum(records.columns[name] * records.weights)


def assert_is_the_sky(records, names=("ghi",), table=None):
    """The right values, at the right times, and with no warning."""
    table = sky() if table is None else table
    ends = (table.index + pd.Timedelta("7h")).to_numpy()
    np.testing.assert_array_equal(records.bounds[:, 1], ends)
    assert records.weights == pytest.approx((ends[1] - ends[0]) / np.timedelta64(1, "h"))
    assert {"ghi", "dni", "dhi"} & records.columns.keys() == set(names)
    for name in names:
        np.testing.assert_allclose(records.columns[name], table[name], atol=0.01)
    assert records.warnings == ()
