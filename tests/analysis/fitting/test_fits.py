"""Least squares, collector tests and spectral mismatch."""

import numpy as np
import pandas as pd
import pytest

import mcunc
from tests.helpers import PLAIN, near, refused
from validation import synthetic

LINE = "b = y1 + y2*(t - 20)"
QUICK = {"trials": 10**4}


def line(count=50):
    x = np.linspace(1, 9, count)
    return pd.DataFrame({"x": x, "y": 2 + 3 * x + np.random.default_rng(0).normal(0, 0.2, count)})


def test_gum_h3_and_its_file_in_another_scenario(as_json, write):
    fit = as_json("fit", "example:thermometer", LINE, "--out", "fit.toml", "--trials", "1e4")
    assert [fit["coefficients"]["y1"][key] for key in ("value", "u")] == pytest.approx(
        [-0.17120379, 0.002877598]
    )
    assert (fit["correlation"][0][1], fit["dof"], fit["residual_sd"]) == pytest.approx(
        (-0.9304296, 9, 0.003497564)
    )
    b = mcunc.propagate(
        write("use.toml", f'include = ["fit.toml"]\nequations = ["{LINE}"]\ninputs.t = 30'),
        trials=10**6,
    )["b"]
    assert (b.gum.value, b.gum.u, b.gum.dof) == pytest.approx((-0.14937681, 0.004138596, 9))
    assert b.mc.symmetric[1] - b.gum.value == near(0.00936215, b.mc.error.high)


def test_bad_scaling():
    x = np.linspace(1e6, 1e6 + 100, 40)
    frame = pd.DataFrame({"x": x, "y": 5 + 1e-3 * (x - 1e6) ** 2})
    result = mcunc.fit(frame, "y = a*1e-12 + b*x + c*x^2*1e9", **QUICK)
    assert [c.value for c in result.coefficients.values()] == pytest.approx(
        [(5 + 1e9) * 1e12, -2e3, 1e-12], rel=1e-6
    )


def test_a_saved_cubic_in_the_year_keeps_its_u(write):
    years = np.arange(2012, 2025, 0.5)
    frame = pd.DataFrame(
        {"t": years, "y": 8 + np.random.default_rng(0).normal(0, 0.01, len(years))}
    )
    mcunc.save(mcunc.fit(frame, "y = a + b*t + c*t^2 + d*t^3", trials=200), "fit.toml")
    stated = {
        "include": "fit.toml",
        "equations": "y = a + b*t + c*t^2 + d*t^3",
        "inputs": {"t": 2020},
    }
    y = mcunc.propagate(stated, trials=20_000, estimator="plain")["y"]
    centred, covariance = np.polyfit(years - 2020, frame.y, 3, cov=True)
    assert (y.value, y.gum.u) == pytest.approx((centred[-1], covariance[-1, -1] ** 0.5), rel=1e-5)
    assert y.mc.interval[1] == near(y.gum.high, y.mc.error.high)


def test_weights_a_filter_and_a_known_term():
    frame = line().assign(s=lambda f: 0.1 * f.x)
    result = mcunc.fit(
        frame, "y = x - (a - 2*x*b)/4", where="x > 2 and x < 8", weights="1/s^2", **QUICK
    )
    used = frame.query("2 < x < 8")
    (slope, intercept), covariance = np.polyfit(used.x, used.y - used.x, 1, w=1 / used.s, cov=True)
    assert [c.value for c in result.coefficients.values()] == pytest.approx(
        [-4 * intercept, 2 * slope]
    )
    assert result.coefficients["b"].u == pytest.approx(2 * covariance[0, 0] ** 0.5)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("count", [20, 2000])
def test_no_number_of_records_averages_out_a_systematic_error(count, sampler, write):
    sources = [{"name": "gain", "u": "2%"}, {"name": "noise", "u": 1e-3, "effect": "random"}]
    instruments = {"inputs": {"x": {"sources": sources}}}
    result = mcunc.fit(
        line(count), "y = a + b*x", instruments=instruments, sampler=sampler, **QUICK, **PLAIN
    )
    b = result.coefficients["b"]
    assert b.u_instruments == pytest.approx(0.02 * b.value)
    assert result["b"].mc.u == near(b.u, result["b"].mc.error.u)
    mcunc.save(result, "fit.toml")
    assert mcunc.propagate("fit.toml", trials=1000).joint["gum"].covariance == pytest.approx(
        result.covariance
    )


def test_the_refit_and_its_derivative_against_plain_numpy():
    frame = line().eval("y = y + sin(x)")  # a poor fit, so that the residuals' term matters
    instruments = {
        "inputs": {"x": {"distribution": "rectangular", "half_width": 0.5}},
    }
    result = mcunc.fit(frame, "y = a + b/x", instruments=instruments, trials=10**5)

    def slope(shift):
        return np.polyfit(1 / (frame.x + shift), frame.y, 1)[0]

    b = result.coefficients["b"]
    assert b.u_instruments == pytest.approx(abs(slope(1e-6) - slope(-1e-6)) / 2e-6 * 0.5 / 3**0.5)
    refits = [slope(shift) for shift in np.linspace(-0.4995, 0.4995, 1000)]
    assert result["b"].mc.mean == near(np.mean(refits), result["b"].mc.error.mean)


def test_an_angle_in_a_fit_is_converted_once():
    z = np.linspace(10, 80, 9)
    frame = pd.DataFrame({"Z [deg]": z, "y": 4 * np.cos(np.radians(2 * z))})
    for text in ("cos(2*Z)", "cosd(2*Z)", "cos(radians(2*Z))", "cos(Z*pi/90)"):
        assert mcunc.fit(frame, f"y = a*{text}", **QUICK).coefficients["a"].value == pytest.approx(
            4
        )


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("y = a + b*x + c*(x - 1)", {}, "a, b and c apart.* collinear"),
        ("y = a*exp(b*x)", {}, "not linear in b"),
        ("y = a + b*X", {}, "have the columns x and y"),
        ("Y = a + b*x", {}, 'unknown column "Y"; did you mean "y"'),
        ("y = a + b*x", {"where": "x < 1.2"}, "too few records"),
        ("y = a + b*x", {"where": "z < 1"}, 'unknown name "z"'),
        ("y = a + b*x", {"weights": "-x"}, "negative"),
        ("y = 2*x", {}, "no coefficient"),
    ],
)
def test_fits_that_are_refused(equation, options, message):
    with refused(message):
        mcunc.fit(line(), equation, **options)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("myers-blackbody", {"Rnet": 2.2}),
        ("myers-in-situ", {"r0": 8.3, "r1": 0.3, "r2": 0.04, "r3": 8e-4}),
        ("myers-zero-offset", {"c0": 1, "c1": 0.002, "c2": -0.35, "c3": 0.6}),
    ],
)
def test_myers_regressions_find_the_synthetic_truth(name, truth):
    for key, found in mcunc.propagate(name, **QUICK).coefficients.items():
        assert found.value == near(truth[key], found.u_scatter)


@pytest.mark.parametrize(
    ("fitted", "values", "errors"),
    [
        (
            "efficiency",
            [0.38347, -0.080775, 0.40614, 13.276, -0.066081, 36414],
            [0.0042, 0.0152, 0.00577, 0.434, 0.0343, 1100],
        ),
        (
            "power",
            [0.38515, -0.068344, 0.41238, 12.860, 0.010388, 37380],
            [0.00313, 0.0133, 0.00641, 0.396, 0.0303, 1160],
        ),
    ],
)
def test_a_real_collector(shared, fitted, values, errors):
    numbers = {
        "time": 1,
        "G": 2,
        "Gd": 3,
        "theta": 5,
        "Ta": 12,
        "Tin": 13,
        "Tout": 15,
        "flow": 17,
        "cp": 18,
    }
    about = {"columns": {name: str(n) for name, n in numbers.items()}, "fit": fitted, **QUICK}
    with refused("probably in kJ"):
        mcunc.collector(shared / "collector" / "*.txt", 1.66, **about)
    result, textbook = (
        mcunc.collector(
            shared / "collector" / "*.txt", 1.66, units={"cp": "kJ/(kg K)"}, independent=x, **about
        )
        for x in (False, True)
    )
    assert len(result.residuals) == 820
    assert [c.value for c in result.coefficients.values()] == pytest.approx(values, rel=1e-4)
    assert [c.u_scatter for c in textbook.coefficients.values()] == pytest.approx(errors, rel=4e-3)
    # The model lacks the wind, which changes slowly, so the residuals are autocorrelated.
    assert result.coefficients["a1"].u_scatter > 2 * errors[0]


def test_the_papers_linear_combination_by_hand():
    result = mcunc.collector("example:collector-test", synthetic.AREA, **QUICK)
    a, point = (
        {name: c.value for name, c in result.coefficients.items()},
        result.to_dict()["curve"][0],
    )
    by_beam = a["a1"] + a["a2"] * (1 / np.cos(np.radians(15)) - 1)
    parts = by_beam * 14.917 / 800, (a["a3"] - by_beam) * 4.883 / 800, result["eta0"].gum.u_type_a
    assert point["paper"]["u"] == pytest.approx(np.linalg.norm(parts), rel=1e-4)
    assert (result["b0"].gum.value, result["Kd"].gum.value) == pytest.approx(
        (a["a2"] / a["a1"], a["a3"] / a["a1"])
    )


def test_the_steady_state_test_with_stamps_and_a_class():
    dt = np.repeat([0.0, 20, 40, 60], 4)
    power = 2 * (0.7 * 900 - 4 * dt - 0.01 * dt**2)
    frame = pd.DataFrame({"G": 900.0, "Ta": 20.0, "Tin": 18 + dt, "Tout": 22 + dt, "power": power})
    result = mcunc.collector(frame, 2, steady=True, instrument_class="A", **QUICK)
    assert {name: c.value for name, c in result.coefficients.items()} == pytest.approx(
        {"a1": 0.7, "a4": 4, "a5": 0.01}
    )
    test = synthetic.collector_test(np.random.default_rng(0))
    stamped = test.set_axis(
        pd.to_datetime(test.pop("time [s]").to_numpy() + 1.7e9, unit="s", utc=True)
    )
    found = mcunc.collector(stamped, 2, instrument_class="B", **QUICK).coefficients["a6"]
    assert found.value == near(7500, found.u_scatter)


@pytest.mark.parametrize(
    ("name", "factor"), [("LI-COR-LI-200.csv", 1.009994), ("KIPP-CM21.csv", 0.999481)]
)
def test_the_mismatch_of_real_responses(shared, name, factor):
    assert mcunc.mismatch(shared / "spectra" / name, "direct", trials=200)[
        "M"
    ].gum.value == pytest.approx(factor, abs=1e-6)


def test_a_curve_that_is_cut_short():
    at = np.arange(300.0, 2001, 5)
    sun, silicon = np.exp(-at / 900), ([300, 950, 1150], [0, 1, 0])
    about = {"reference_spectrum": (at, sun), "trials": 200}
    short = at[at <= 1200], sun[at <= 1200]
    with refused("spectrum covers only 300 to 1200 nm.*--zero-outside"):
        mcunc.mismatch(silicon, short, **about)
    stated = mcunc.mismatch(silicon, short, zero_outside=True, **about)["M"].gum.value
    assert stated == pytest.approx(np.trapezoid(sun) / np.trapezoid(sun * (at <= 1200)))
    lamp = at[at <= 800], np.exp(-(((at[at <= 800] - 550) / 40) ** 2))
    assert mcunc.mismatch(silicon, lamp, **about).warnings == ()  # it has fallen to zero
    with refused("response covers only 300 to 950 nm"):
        mcunc.mismatch(([300, 950], [0, 1]), "extraterrestrial", trials=200)


def test_an_error_common_to_all_wavelengths_cancels():
    errors = {"spectrum": "5%", "response": "3%", "reference_spectrum": "1%"}
    m = mcunc.mismatch("example:photodiode-response", "direct", errors=errors, trials=1000)["M"]
    assert (m.gum.u, m.mc.u) == pytest.approx((0, 0), abs=1e-13)


@pytest.mark.parametrize(("effect", "width"), [("random", 1), ("100", 100)])
def test_spectral_errors_against_plain_numpy(effect, width):
    at = np.arange(300.0, 1101, 20)
    sun, other, response = np.exp(-at / 900), np.exp(-at / 500), at / 1000
    m = mcunc.mismatch(
        (at, response),
        (at, sun),
        reference_spectrum=(at, other),
        errors={"spectrum": f"2%:{effect}"},
    )["M"]
    band = np.unique(at // width, return_inverse=True)[1]
    drawn = sun * np.random.default_rng(0).normal(1, 0.02, (10**5, band.max() + 1))[:, band]
    direct = (
        np.trapezoid(drawn * response)
        / np.trapezoid(drawn)
        * np.trapezoid(other)
        / np.trapezoid(other * response)
    )
    oracles_error = direct.std() / (2 * len(direct)) ** 0.5
    assert (m.gum.u, m.mc.u) == near((direct.std(),) * 2, np.hypot(oracles_error, m.mc.error.u))


def test_a_spectrums_total_is_its_integral():
    result = mcunc.propagate("spectroradiometer", trials=1000)
    records, (total,) = result.to_xarray(), result["E"].totals["all"]
    assert (total.gum.value, total.unit) == (
        pytest.approx(float(records["E"].integrate("wavelength"))),
        "W/m^2",
    )
    at = records.sel(wavelength=900)
    assert 200 * float(at["E_u_gum"] / at["E"]) == pytest.approx(
        2 * np.sqrt(2.07371**2 - 0.91**2 + 0.55**2), abs=1e-3
    )


def test_a_file_of_instruments_needs_only_sources(write):
    path = write("area.toml", 'inputs.A = { u = "5%" }')
    eta0 = mcunc.collector("example:collector-test", 2, instruments=path, **QUICK)["eta0"].gum
    assert next(row.contribution for row in eta0.budget if row.input == "A") == pytest.approx(
        -0.05 * eta0.value
    )
    with refused("area is not an input of this evaluation"):
        mcunc.collector("example:collector-test", 2, instruments={"inputs": {"area": {"u": 1}}})


def test_a_coefficient_of_a_function_of_a_column_is_converted_too():
    t = np.linspace(1, 9, 20)
    frame = pd.DataFrame({"t [s]": t, "V [mV]": 5 + 30 * np.log(t + 1) + 1e-3 * np.sin(9 * t)})
    fit = {"equation": "V = a + b*log(t + 1)", "units": {"a": "V", "b": "V"}}
    with refused("plain numbers, but .* mV if their units are converted"):
        derived = {"derived": ["c = b"], "units": {**fit["units"], "c": "mV"}}
        mcunc.propagate({"fit": fit | derived, "data": {"time": False}}, data=frame, trials=200)
    with refused("coefficient b in mV.* are not this conversion"):
        halved = {"equation": "V = a + 0.5*b*log(t + 1)"}
        mcunc.propagate({"fit": fit | halved, "data": {"time": False}}, data=frame, trials=200)
    result = mcunc.propagate({"fit": fit, "data": {"time": False}}, data=frame, trials=1000)
    assert [result[name].gum.value for name in "ab"] == pytest.approx([0.005, 0.03], rel=1e-3)
