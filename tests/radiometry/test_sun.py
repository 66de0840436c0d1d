import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

from mcunc.model.scenario.records import Site
from mcunc.radiometry import sun


@pytest.mark.parametrize("start", ["1965-12-31", "2016-03-19", "2016-06-20"])
@pytest.mark.parametrize("place", [(55.8, 12.5, 50), (0, -170, 3000), (-90, 0, 2800)])
def test_the_interpolated_position_is_pvlibs(place, start):
    times = pd.date_range(start, periods=1500, freq="127s", tz="UTC")
    times = times[np.random.default_rng(0).permutation(np.r_[:600, 800:1500])]  # with a gap
    expected = get_solarposition(times, *place)
    zenith, azimuth = sun.position(times.tz_localize(None).to_numpy("M8[ms]"), Site(*place))
    assert np.abs(zenith - expected["apparent_zenith"]).max() < 1e-5
    sideways = ((azimuth - expected["azimuth"] + 180) % 360 - 180) * np.sin(np.radians(zenith))
    assert np.abs(sideways).max() < 1e-5
