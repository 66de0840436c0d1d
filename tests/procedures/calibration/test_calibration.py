import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mcunc
from tests.helpers import ROOT, near, refused
from tests.io.skies import LOCAL, sky
from validation import synthetic

QUICK = {"trials": 2000}
TUCSON = (32.22969, -110.95534, 786)
AT_SITE = {"signal": "V", "site": synthetic.SITE, "stamp": "end", **QUICK}


def clear_day():
    sky = synthetic.clear_sky()
    return sky, synthetic.calibration_day(np.random.default_rng(0), sky)


def test_the_whole_chain_on_a_real_day(shared, write):
    path = shared / "stations" / "midc_raw_20181018.txt"
    result = mcunc.calibrate(path, site=TUCSON, **QUICK)
    bins = result.to_xarray()["value"]
    assert [result[half].gum.value for half in ("morning", "afternoon")] == pytest.approx(
        [1.0004, 0.9946], abs=1e-4
    )
    assert bins.sel(half="morning", zenith=[60, 70, 80]).values == pytest.approx(
        [1.0031, 1.0068, 1.0105], abs=1e-4
    )
    assert bins.sel(half="afternoon", zenith=[60, 70]).values == pytest.approx(
        [0.9780, 0.9679], abs=1e-4
    )
    assert (
        max(found["scatter"] for found in result.to_dict()["bins"]) < 0.01
    )  # the shadow at 80° is gone
    mcunc.save(result, "R.toml")
    plain, corrected = (
        mcunc.station(path, "A", site=TUCSON, ghi=ghi, **QUICK)
        for ghi in ({}, {"calibration": "R.toml"})
    )
    high_sun = corrected.to_xarray()["GHI_flagged"] == 0
    before, after = (
        float(r.to_xarray()["closure"][high_sun].pipe(abs).median()) for r in (plain, corrected)
    )
    assert after < before / 3
    assert (
        corrected["GHI"].totals["all"][0].gum.u < corrected.alternatives["GHI"][1].u["all"][0] / 2
    )
    assert any("outside the calibrated range" in warning for warning in corrected.warnings)


def test_the_whole_chain_on_the_side_by_side_days(shared, write):
    files = shared / "calibration" / "*.csv"
    about = {
        "method": "comparison",
        "signal": "GTI_Avg",
        "logged_with": 5.12,
        "reference": "GHI_Avg",
        **QUICK,
    }
    result = mcunc.calibrate(files, min_irradiance=500, screening=False, **about)
    found = result.to_dict()
    assert (found["records"]["used"], result["R"].gum.value, found["residual_sd"]) == pytest.approx(
        (1323, 8.5328, 0.0336), abs=1e-4
    )
    assert mcunc.calibrate(files, **about)["R"].gum.value == pytest.approx(8.5328, abs=0.0336)
    mcunc.save(result, "R.toml")
    common = {"stamp": "end", "columns": {"ghi": "GHI_Avg"}, **QUICK}
    reference = mcunc.station(files, "A", **common)["GHI"].totals["all"][0].gum
    common["columns"] = {"ghi": "GTI_Avg"}
    with refused("--ghi-logged-with"):
        mcunc.station(files, "A", ghi={"calibration": "R.toml"}, **common)
    tested = mcunc.station(files, "A", ghi={"calibration": "R.toml", "logged_with": 5.12}, **common)
    assert tested["GHI"].totals["all"][0].gum.value == pytest.approx(reference.value, rel=0.01)


def test_the_function_finds_the_truth_and_flags_what_lies_beyond_it(write):
    sky, day = clear_day()
    mcunc.save(mcunc.calibrate(day, max_zenith=70, **AT_SITE), "R.toml")

    def field(output, **given):
        r = {"from": "R.toml", "output": output, "given": given}
        return mcunc.propagate(mcunc.builtin("pyranometer", V=8500, R=r), **QUICK)

    for azimuth in (100, 260):
        truth = synthetic.responsivity(pd.Series({"pm": azimuth > 180, "cosine": 0.5}))
        result = field("R_z", Z=60, Az=azimuth)
        assert (result["G"].gum.value, result.warnings) == (near(8500 / truth, 0.15), ())
        assert result["G"].gum.u_type_a == near(1, 0.05)  # the synthetic noise of 0.1 %
    beyond = field("R_z", Z=80, Az=260)
    assert "outside the calibrated range" in beyond.warnings[0]
    assert beyond["G"].gum.u >= field("R")["G"].gum.u > result["G"].gum.u
    with refused("R_z of another scenario, and that result depends on Z and Az"):
        field("R_z")
    signal = pd.DataFrame({"ghi [uV]": day["V [uV]"]})
    station = mcunc.station(
        signal, "A", site=synthetic.SITE, stamp="end", ghi={"calibration": "R.toml"}, **QUICK
    )
    inside = (sky.zenith < 69).to_numpy()
    np.testing.assert_allclose(station.to_xarray()["GHI"][inside], sky.ghi[inside], rtol=0.005)


def test_screening_drops_clouds_spikes_and_shadows_and_says_so():
    sky, day = clear_day()
    day.iloc[600:610, :2] *= np.random.default_rng(1).uniform(0.6, 0.9, (10, 2))
    day.iloc[800, 0] *= 1.03
    day.loc[sky.pm & (abs(sky.zenith - 70) < 3), "V [uV]"] *= 0.3
    result = mcunc.calibrate(day, **AT_SITE)
    dropped = " ".join(result.notes)
    assert all(words in dropped for words in ("unstable sky", "as outliers", "shadowed")), dropped
    kept = result.to_xarray()["record_R"]
    truth = synthetic.responsivity(sky).tz_convert(None)[kept["record"].values]
    np.testing.assert_allclose(kept, truth, rtol=0.005)


def test_the_records_are_plotted_by_the_local_clock():
    result = mcunc.calibrate("example:calibration-day", signal="V", trials=200)
    (panel,), axes = (x for x in result.panels() if x.name == "records"), Figure().subplots()
    panel.draw(axes)
    assert axes.get_xlabel().endswith("(UTC-07:00)")
    first = result.dataset["record"].values[0] - np.timedelta64(7, "h")
    assert axes.lines[0].get_xdata()[0] == first


def test_a_day_with_no_clear_sky():
    _, day = clear_day()
    day.iloc[:, :2] *= np.random.default_rng(1).uniform(0.5, 1, (len(day), 1))
    with refused("no clear sky.*under an unstable sky"):
        mcunc.calibrate(day, **AT_SITE)
    with refused("which column holds DHI"):
        mcunc.calibrate(day.iloc[:, :2], **AT_SITE)


def test_the_thermal_offset_and_habtes_type_a_term():
    _, day = clear_day()
    cold = day.assign(**{"V [uV]": day["V [uV]"] - 0.4 * 150, "IR": -150.0})
    plain, habte = (
        mcunc.calibrate(day, **AT_SITE),
        mcunc.calibrate(cold, rnet=0.4, net_infrared="IR", type_a="habte", **AT_SITE),
    )
    assert habte["R"].gum.value == pytest.approx(plain["R"].gum.value)
    first, second = (r.to_dict()["functions"]["morning"]["u_type_a"] for r in (plain, habte))
    assert second / first == pytest.approx(2**0.5, rel=0.01)


def test_shade_and_unshade_with_rotations_and_a_control():
    about = {"method": "shade", "signal": "V", "shade": "shade", "rotation": "rotation", **QUICK}
    followed, between = (
        mcunc.calibrate("example:shade-day", control=c, **about) for c in ("control", None)
    )
    assert followed["R"].gum.value == near(8.5, followed["R"].gum.u_type_a)
    assert followed["rotation_1"].gum.value == near(
        8.5 * 1.004, followed["rotation_1"].gum.u_type_a
    )
    assert between["R"].gum.value == near(8.5, between["R"].gum.u_type_a)
    assert followed["R"].gum.u_type_a < between["R"].gum.u_type_a


def test_paired_shade_readings_and_a_pyrheliometer():
    sky, day = clear_day()
    day["dark [mV]"] = synthetic.responsivity(sky) * sky.dhi / 1000
    paired = mcunc.calibrate(day, method="shade", shaded="dark", **AT_SITE)["R"].gum
    assert paired.value == near(8.5, paired.u_type_a)
    day["V [uV]"] = 7.7 * sky.dni
    beam = mcunc.calibrate(
        day, method="comparison", kind="pyrheliometer", reference="dni", **AT_SITE
    )["R"].gum
    assert (beam.value, beam.u) == pytest.approx((7.7, 7.7 * 0.002))


def test_indoor_transfer_rejects_an_unstable_lamp():
    about = {
        "method": "indoor",
        "reference_responsivity": 8.62,
        "reference_uncertainty": "1%",
        **QUICK,
    }
    result = mcunc.calibrate("example:indoor-cycles", **about)
    assert result.to_dict()["records"]["used"] == 5
    assert result["R"].gum.value == near(
        8.62 * (4510 + 4497) / (4305 + 4321), result["R"].gum.u_type_a
    )
    cycle = pd.DataFrame({"V1": [100.0], "V2": [100.0], "V_ref1": [50.0], "V_ref2": [50.0]})
    assert mcunc.calibrate(cycle, **about)["R"].gum.u == pytest.approx(17.24 * 0.005)
    with refused("no cycle has a stable lamp"):
        mcunc.calibrate(cycle * [1.006, 1, 1.006, 1], **about)


@pytest.mark.parametrize(("unit", "scale"), [("uV", 1), ("mV", 1e-3)])
def test_the_loggers_limit_is_in_microvolts_whatever_the_columns_are_in(unit, scale):
    signals = {f"V1 [{unit}]": [100.0], "V2": [100.0], "V_ref1": [50.0], "V_ref2": [50.0]}
    about = {"method": "indoor", "reference_responsivity": 8, "reference_uncertainty": "1%"}
    found = mcunc.calibrate(pd.DataFrame(signals) * scale, logger="1", **about, **QUICK)["R"].gum
    relative_variance = 0.005**2 + (2 / 200**2 + 2 / 100**2) / 3
    assert (found.value, found.u) == pytest.approx((16, 16 * relative_variance**0.5))


def test_a_slow_variation_does_not_average_out(write):
    light = sky("5min").ghi
    wander = 1 + 0.003 * np.sin(np.arange(len(light)) / 5)
    signals = pd.DataFrame({"test [uV]": 9.1 * light * wander, "ref [W/m^2]": light})
    options = {"method": "comparison", "kind": "pyrheliometer", "signal": "test", **LOCAL}
    default, textbook = (
        mcunc.calibrate(signals, reference="ref", independent=x, trials=200, **options)
        for x in (False, True)
    )
    u = textbook.residual_sd / textbook.records.used**0.5
    assert textbook["R"].gum.u_type_a == pytest.approx(u)
    assert default["R"].gum.u_type_a > 3 * u
    mcunc.save(default, "R.toml")
    assert mcunc.propagate("R.toml", trials=200)["R"].gum.u == pytest.approx(default["R"].gum.u)


def test_a_stated_random_error_counts_in_a_single_cycle():
    cycle = pd.DataFrame({"V1": [100.0], "V2": [100.0], "V_ref1": [50.0], "V_ref2": [50.0]})
    about = {"method": "indoor", "reference_responsivity": 8, "reference_uncertainty": "1%"}
    noise = {"inputs": {"V1": {"u": 2, "effect": "random"}}}
    result = mcunc.calibrate(cycle, instruments=noise, **about, **QUICK)
    assert result["R"].gum.u == pytest.approx(16 * np.hypot(0.005, 0.01))


def test_an_uncertainty_in_a_doubtful_unit_is_refused():
    light = sky("5min").ghi
    signals = pd.DataFrame({"test [W/m^2]": light, "ref [W/m^2]": light})
    options = {"method": "comparison", "signal": "test", "reference": "ref", "trials": 100, **LOCAL}
    with refused("has no unit.*percentage.* 2%"):
        mcunc.calibrate(signals, reference_uncertainty="2", **options)
    with refused("limit of error is in uV.*--logged-with"):
        mcunc.calibrate(signals, logger="0.1% + 1", **options)
    result = mcunc.calibrate(signals, reference_uncertainty="0% + 2", screening=False, **options)
    assert result["R"].gum.u == pytest.approx(np.mean(1 / light[light > 100]), rel=1e-3)


def test_a_pyranometers_calibration_is_not_a_pyrheliometers(write):
    with refused("not of a pyrheliometer"):
        mcunc.station(
            "example:station-day",
            "A",
            dni={"calibration": ROOT / "tests" / "format-1" / "calibration.toml"},
        )


def test_a_comparison_with_a_reference_that_is_a_voltage():
    light = sky("5min").ghi
    signals = pd.DataFrame({"test [mV]": 9.1e-3 * light, "ref [mV]": 8.5e-3 * light})
    options = {"method": "comparison", "signal": "test", "reference": "ref", "trials": 100, **LOCAL}
    found = mcunc.calibrate(signals, reference_responsivity=8.5, **options)
    assert found["R"].gum.value == pytest.approx(9.1)
    with refused("is a voltage.*--reference-responsivity"):
        mcunc.calibrate(signals, **options)
