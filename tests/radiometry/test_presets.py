"""Instrument classes, Reda's types and loggers, against the manual's table and by hand."""

import math

import pandas as pd
import pytest

import mcunc
from tests.helpers import evaluate, refused

G = 800
ROOT_3 = math.sqrt(3)
PERCENTAGES = ("ageing", "non-linearity", "spectral", "temperature", "tilt")
WATTS = ("zero offset", "signal processing", "directional")
# The calibration at k = 2, then the limits in percent, then those in W/m².
CLASSES = {
    ("pyranometer", "A"): (2, (0.8, 0.5, 0.5, 1, 0.5), (10, 2, 10)),
    ("pyranometer", "B"): (3, (1.5, 1, 1, 2, 2), (21, 5, 20)),
    ("pyranometer", "C"): (4, (3, 3, 5, 4, 5), (41, 10, 30)),
    ("pyrheliometer", "AA"): (0.4, (0.01, 0.01, 0.01, 0.01, 0.01), (0.2, 0.1)),
    ("pyrheliometer", "A"): (0.8, (0.5, 0.2, 0.2, 0.5, 0.2), (2, 1)),
    ("pyrheliometer", "B"): (1, (1, 0.5, 1, 1, 0.5), (4, 5)),
    ("pyrheliometer", "C"): (3.5, (2, 2, 2, 5, 2), (7, 10)),
}
REDA_SOURCES = (
    *("calibration", "zenith response", "azimuth response", "spectral", "tilt"),
    *("non-linearity", "temperature", "ageing"),
)
REDA_TYPES = {  # Reda (2011), Table 3: U95 in percent
    "thermopile pyranometer": (3, 2, 1, 1, 0.2, 0.5, 1, 0.2),
    "semiconductor pyranometer": (5, 2, 1, 5, 0.2, 1, 1, 0.5),
    "thermopile pyrheliometer": (2, 0.5, 0, 1.5, 0, 0.5, 1, 0.1),
    "semiconductor pyrheliometer": (3, 1, 0, 8, 0, 1, 1, 0.5),
}


def budget(**keys):
    """By source, the rows of an irradiance of G."""
    y = evaluate("y = E", 1000, E={"value": G, "unit": "W/m^2", **keys})
    return {row.source: row for row in y.gum.budget if row.source}


def uncertainties(instrument):
    return {source: row.u for source, row in budget(instrument=instrument).items()}


@pytest.mark.parametrize(("kind", "grade"), CLASSES)
def test_every_limit_of_every_class(kind, grade):
    calibration, percentages, watts = CLASSES[kind, grade]
    limits = {name: G * x / 100 for name, x in zip(PERCENTAGES, percentages, strict=True)}
    limits |= dict(zip(WATTS, watts, strict=False))
    expected = {name: limit / ROOT_3 for name, limit in limits.items()}
    rows = budget(instrument={"kind": kind, "class": grade, "tilted": True, "beam": 1000})
    assert {source: row.u for source, row in rows.items()} == pytest.approx(
        {"calibration": G * calibration / 100 / 2, **expected}
    )
    assert rows.pop("calibration").distribution == "normal"
    assert {(row.distribution, row.effect) for row in rows.values()} == {
        ("rectangular", "systematic")
    }


@pytest.mark.parametrize("name", REDA_TYPES)
def test_every_row_of_redas_table(name):
    rows = zip(REDA_SOURCES, REDA_TYPES[name], strict=True)
    assert uncertainties(name) == pytest.approx({key: G * x / 100 / 1.96 for key, x in rows if x})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"directional"}),
        ({"shaded": True}, set()),
        ({"tilted": True}, {"directional", "tilt"}),
        ({"drop": ["directional"]}, set()),
        ({"kind": "pyrheliometer"}, {"tilt"}),
        ({"kind": "pyrheliometer", "tilted": False}, set()),
    ],
)
def test_the_mounting_decides_which_sources_apply(keys, expected):
    assert uncertainties({"class": "A", **keys}).keys() & {"directional", "tilt"} == expected


@pytest.mark.parametrize(
    ("keys", "beam"),
    [
        ({"beam": 450}, 450),
        ({"zenith": 0}, G),
        ({"zenith": 30}, 2 * G / ROOT_3),
        ({"zenith": 60}, 1000),
        ({}, 1000),
    ],
)
def test_the_directional_error_scales_with_the_beam(keys, beam):
    found = uncertainties({"class": "B", **keys})["directional"]
    assert found == pytest.approx(20 * beam / 1000 / ROOT_3)


@pytest.mark.parametrize(
    ("keys", "years"),
    [
        ({"age": 2.5}, 2.5),
        ({"calibrated": "2021-03-01", "date": "2023-03-01"}, 2),
        ({"calibrated": "2023-01-01", "date": "2023-03-15"}, 73 / 365),
        ({"calibrated": "2024-01-01", "date": "2024-12-31"}, 365 / 366),
        ({"calibrated": "2023-03-01", "date": "2021-03-01"}, 2),
    ],
)
def test_ageing_grows_with_the_time_from_the_calibration(keys, years):
    of_class = uncertainties({"class": "A", **keys})["ageing"] / (G * 0.008 / ROOT_3)
    of_type = uncertainties({"type": "thermopile pyranometer", **keys})
    assert (of_class, of_type["ageing"] / (G * 0.002 / 1.96)) == pytest.approx(
        (years, years), abs=1e-4
    )
    assert of_type["temperature"] == pytest.approx(G * 0.01 / 1.96)


def test_a_stated_calibration_keeps_the_presets_coverage_factor():
    for preset, k in (({"class": "A"}, 2), ({"type": "thermopile pyranometer"}, 1.96)):
        found = uncertainties({**preset, "calibration": "1.4%"})["calibration"]
        assert found == pytest.approx(G * 0.014 / k)


@pytest.mark.parametrize(
    "name", ["certificate", "Cal. 2024", "Kalibrierung", "WRR traceability", ""]
)
def test_a_certificate_is_not_counted_beside_the_presets_calibration(name):
    sources = [{"name": name, "expanded": "1%", "k": 2}]
    with refused('name = "calibration"'):
        budget(instrument="A", sources=sources)
    for calibration, u in {"2%": 8, "default": 12}.items():
        both = budget(instrument={"class": "B", "calibration": calibration}, sources=sources)
        assert both["calibration"].u == pytest.approx(u)
        assert not name or both[name].u == pytest.approx(4)  # `budget` lists only named sources


def test_a_source_replaces_the_presets_in_any_spelling():
    names = ("Calibration", "aging", "Zero_offset", "calibration drift")
    rows = budget(instrument="A", sources=[{"name": name, "u": 1.5} for name in names])
    assert {name for name, row in rows.items() if row.u == 1.5} == {
        *("calibration", "ageing", "zero offset", "calibration drift")
    }
    assert len(rows) == len(uncertainties("A")) + 1


def test_a_loggers_data_sheet():
    rows = budget(logger={"reading": "0.04%", "offset": 2, "resolution": 0.5, "noise": 0.3})
    assert {source: (row.u, row.effect) for source, row in rows.items()} == {
        "logger": (pytest.approx(2.32 / ROOT_3), "systematic"),
        "resolution": (pytest.approx(0.5 / math.sqrt(12)), "random"),  # GUM F.2.2.1
        "noise": (0.3, "random"),
    }


def test_a_low_sun_allows_a_strong_beam_for_a_weak_reading():
    found = budget(value=50, instrument={"class": "B", "zenith": 85})["directional"].u
    assert found == pytest.approx(20 * 50 / math.cos(math.radians(85)) / 1000 / ROOT_3)


def test_in_a_series_each_record_has_its_own_age():
    """A calibration's date stands for its noon."""
    times = pd.date_range("2023-01-11 12:00", periods=3, freq="D", tz="UTC")
    instrument = {"class": "C", "calibrated": "2023-01-01"}
    stated = {
        "equations": "y = E",
        "inputs": {"E": {"column": "E", "unit": "W/m^2", "instrument": instrument}},
        "data": {"stamp": "middle"},
    }
    result = mcunc.propagate(stated, data=pd.DataFrame({"E": G}, times), trials=1000)
    rows = {row.source: row.contribution for row in result["y"].totals["all"][0].gum.budget}
    per_year = G * 0.024 * 0.03 / ROOT_3
    assert rows["ageing"] / per_year == pytest.approx((10 + 11 + 12) / 365, abs=3e-4)


def _with_offsets_on_x(equations):
    responsivity = {"value": 8, "unit": "uV/(W/m^2)", "instrument": {"class": "A"}}
    responsivity["instrument"] |= {"offsets_on": "x"}
    inputs = {"V": {"value": 8000, "unit": "uV"}, "x": {"value": 0, "unit": "W/m^2"}}
    return {"equations": equations.split(";"), "inputs": inputs | {"R": responsivity}}


@pytest.mark.parametrize(
    "equations",
    ["G = V/R - x", "G = (V + R*x)/R", "E = V/R; G = max(E + x, 0)", "G = (2*V/R + 2*x)/2"],
)
def test_offsets_count_at_their_size_wherever_they_are_added(equations):
    # At 1000 W/m², the certificate gives 10, and the limits are 8, 5, 5, 10, 10, 10 and 2.
    u = (10**2 + sum(limit**2 for limit in (8, 5, 5, 10, 10, 10, 2)) / 3) ** 0.5
    assert mcunc.check(_with_offsets_on_x(equations)).outputs["G"]["u"] == pytest.approx(u)


@pytest.mark.parametrize("equations", ["G = V/R + x/12", "G = V/R", "G = V/R; H = 2*x"])
def test_offsets_may_not_go_where_they_would_be_scaled_or_lost(equations):
    with pytest.raises(mcunc.InputError, match="do not add x to the irradiance"):
        mcunc.check(_with_offsets_on_x(equations))


def test_offsets_may_not_go_on_the_net_infrared_of_a_built_in_model():
    responsivity = {"value": 8, "instrument": {"class": "A", "offsets_on": "Wnet"}}
    inputs = {"V": 8000, "Rnet": 0.6, "Wnet": -100, "R": responsivity}
    with pytest.raises(mcunc.InputError, match="do not add Wnet to the irradiance"):
        mcunc.check({"model": "pyranometer", "inputs": inputs})
