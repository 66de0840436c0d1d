"""netCDF as data: CF's fill values, valid ranges and flags, and files that declare too much."""

import netCDF4
import numpy as np
import pytest

from tests.helpers import refused
from tests.io.skies import assert_is_the_sky, read, sky

GHI = sky().ghi.to_numpy()


@pytest.fixture
def dataset(write):
    """Half-hours with their bounds, in a.nc, which is read once it is closed."""
    with netCDF4.Dataset("a.nc", "w") as held:
        held.createDimension("time", 48), held.createDimension("ends", 2)
        time = held.createVariable("time", "f8", "time")
        time.setncatts({"units": "minutes since 2023-06-10 00:00 -07:00", "bounds": "limits"})
        time[:] = np.arange(30, 1441, 30)
        held.createVariable("limits", "f8", ("time", "ends"))[:] = time[:][:, None] - [30, 0]
    return netCDF4.Dataset("a.nc", "a")


def add(dataset, name, kind, values, fill=None, along=("time",), **about):
    variable = dataset.createVariable(name, kind, along, fill_value=fill)
    variable.set_auto_maskandscale(False)
    variable.setncatts(about)
    variable[:] = values


def gaps(dataset, **options):
    dataset.close()
    found = read("a.nc", **options).columns["ghi"]
    np.testing.assert_allclose(found[np.isfinite(found)], GHI[np.isfinite(found)], atol=0.06)
    return np.flatnonzero(np.isnan(found)).tolist()


PACKED = {"scale_factor": 0.1, "add_offset": 100.0}


@pytest.mark.parametrize(
    ("kind", "mark", "about"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("f8", 9.969209968386869e36, {}),
        ("f4", 9.969209968386869e36, {"missing_value": np.float32(-1)}),
        ("f4", 1e20, {"fill": 1e20}),
        ("f4", -88, {"missing_value": np.float32([-77, -88])}),
        ("f4", -88, {"missing_value": "-88"}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("f4", 2000, {"valid_max": 1500}),
        ("f4", -30, {"valid_min": -10}),
        ("f4", 2000, {"valid_range": [0, 1500]}),
        ("i2", -32767, PACKED),
        ("i2", 15000, {**PACKED, "valid_range": np.int16([-1000, 14000])}),
        ("i2", 15000, {**PACKED, "valid_range": [0.0, 1500.0]}),
    ],
)
def test_fill_values_and_valid_ranges(kind, mark, about, dataset):
    stored = np.round((GHI - 100) * 10) if kind == "i2" else GHI.copy()
    stored[20:22] = mark
    add(dataset, "ghi", kind, stored, units="W m-2", **about)
    assert gaps(dataset) == [20, 21]


@pytest.mark.parametrize(
    ("name", "codes", "about"),
    [
        (
            "qc_ghi",
            (0, 4),
            {
                "flag_masks": [1, 2, 4],
                "flag_meanings": "a b c",
                "flag_assessments": "Bad Indeterminate Bad",
            },
        ),
        ("qc_ghi", (0, 2), {"bit_2_description": "Too large", "bit_2_assessment": "Bad"}),
        ("state", (1, 4), {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}),
        ("state", (0, 3), {"flag_masks": [1, 2], "flag_meanings": "cleaned sensor_failure"}),
        (
            "state",
            (1, 9),
            {
                "flag_masks": [1, 12, 12],
                "flag_values": [1, 4, 8],
                "flag_meanings": "ok heated invalid",
            },
        ),
    ],
)
def test_flags_that_say_what_they_mean(name, codes, about, dataset):
    add(dataset, "ghi", "f4", GHI, ancillary_variables=name)
    add(dataset, name, "i4", np.where(np.arange(48) == 20, codes[1], codes[0]), **about)
    assert gaps(dataset) == [20]


def test_a_doubtful_flag_is_kept_and_told(dataset):
    add(dataset, "ghi", "f4", GHI, ancillary_variables="q")
    add(dataset, "q", "i1", np.arange(48) == 20, flag_values=[0, 1], flag_meanings="good suspect")
    assert gaps(dataset) == []
    assert 'flagged "suspect"' in read("a.nc").warnings[0]
    assert np.isnan(read("a.nc", flags={"ghi": "q:0"}).columns["ghi"][20])


def test_one_place_of_several_is_selected(dataset):
    dataset.createDimension("station", 2)
    add(dataset, "lat", "f4", [10, 40], along=("station",))
    add(dataset, "lon", "f4", [20, 255], along=("station",))
    about = {"standard_name": "surface_downwelling_shortwave_flux_in_air"}
    add(dataset, "x", "f4", np.stack([0 * GHI, GHI], 1), along=("time", "station"), **about)
    dataset.close()
    with refused("--select"):
        read("a.nc")
    for select in ({"station": 2}, {"lat": 40}):
        assert_is_the_sky(records := read("a.nc", select=select))
        assert records.site.longitude == -105


def test_an_array_that_is_only_declared_is_not_read(dataset):
    add(dataset, "ghi", "f4", GHI)
    for name in "xy":
        dataset.createDimension(name, 10**5)
    dataset.createVariable("grid", "f8", ("time", "x", "y"), zlib=True, chunksizes=(1, 100, 100))
    assert gaps(dataset) == []
    assert any("grid" in note for note in read("a.nc").notes)


@pytest.mark.parametrize("bad", ["bad_data", "did_not_pass", "do_not_use", "not_valid"])
def test_flags_that_were_judged_need_no_warning(bad, dataset):
    add(dataset, "ghi", "f4", GHI, ancillary_variables="qc")
    add(
        dataset,
        "qc",
        "i1",
        1 + (np.arange(48) == 20),
        flag_values=[1, 2],
        flag_meanings=f"ok {bad}",
    )
    assert gaps(dataset) == [20]
    assert not any("kept" in warning for warning in read("a.nc").warnings)


def test_a_flag_that_is_not_explained_is_told(dataset):
    add(dataset, "ghi", "f4", GHI, ancillary_variables="qc")
    add(dataset, "qc", "i1", 5 * (np.arange(48) == 20), flag_values=[0, 1], flag_meanings="ok bad")
    assert gaps(dataset) == []
    assert "no stated meaning" in read("a.nc").warnings[0]


@pytest.mark.parametrize(
    "about",
    [
        {"cell_methods": "area: mean time: maximum"},
        {"cell_methods": "time: mean_of_upper_decile"},
        {"standard_name": "surface_downwelling_shortwave_flux_in_air_assuming_clear_sky"},
    ],
)
def test_a_maximum_or_a_clear_sky_yields_to_the_measured_mean(about, dataset):
    add(dataset, "ghi", "f4", 1.1 * GHI, **about)
    add(dataset, "rsds", "f4", GHI, cell_methods="time: mean")
    assert gaps(dataset) == []


def test_a_valid_range_beyond_127_makes_bytes_unsigned(dataset):
    stored = np.round(GHI / 5).astype(np.uint8).view(np.int8)
    add(dataset, "ghi", "i1", stored, scale_factor=5.0, valid_range=np.int16([0, 254]))
    dataset.close()
    np.testing.assert_allclose(read("a.nc").columns["ghi"], GHI, atol=2.5)


def test_the_valid_range_of_unsigned_values_is_unsigned(dataset):
    stored = np.where(np.arange(48) == 20, 61000, np.round(GHI * 40)).astype(np.uint16)
    about = {"_Unsigned": "true", "valid_range": np.uint16([0, 60000]).view(np.int16)}
    add(dataset, "ghi", "i2", stored.view(np.int16), scale_factor=0.025, **about)
    assert gaps(dataset) == [20]


@pytest.mark.parametrize(
    ("since", "zone"),
    [
        ("07:00:00 0:00", None),
        ("00:00:00 -7:00", None),
        ("00:00-07:00", "UTC-07:00"),
        ("12:30 +0530", None),
    ],
)
def test_time_units_may_carry_an_offset(since, zone, dataset):
    dataset["time"].units = f"minutes since 2023-06-10 {since}"
    add(dataset, "ghi", "f4", GHI)
    dataset.close()
    assert_is_the_sky(read("a.nc", timezone=zone))


@pytest.mark.parametrize("along", [(), ("time",)])
@pytest.mark.parametrize(
    ("units", "step"), [("seconds", 1800), ("minutes since 2023-06-10 7:00", 30)]
)
def test_arms_time_is_its_base_time_and_its_offset(units, step, along, write):
    with netCDF4.Dataset("a.nc", "w") as arm:
        arm.createDimension("time", 48)
        add(
            arm,
            "base_time",
            "i4",
            1686380400,
            along=along,
            units="seconds since 1970-1-1 0:00:00 0:00",
        )
        add(arm, "time_offset", "f8", step * np.arange(1, 49), units=units)
        add(arm, "down_short_hemisp", "f4", GHI)
    assert_is_the_sky(read("a.nc"))
