"""Errors whose correlation is exp(-|Δt|/τ), against the double sum over pairs of records."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mcunc
from mcunc.io.loading import with_records
from mcunc.model.distributions.standard import Gamma
from mcunc.model.system.assembly import assemble
from mcunc.montecarlo.control_variate.distribution import beyond_normal
from mcunc.montecarlo.machine import correlated
from tests.helpers import near, refused

MINUTES = np.array([0, 10, 21, 35, 45, 165, 178, 190])
LIGHT = np.array([500.0, 550, 620, 700, 680, 400, 350, 300])
HALF_HOUR = {"decay": "30 min"}


def frame(minutes=MINUTES, values=LIGHT, start="2024-06-01 08:00"):
    times = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(np.round(minutes * 60_000), "ms")
    return pd.DataFrame({"x": values}, times)


def scenario(effect=HALF_HOUR, length="10 min", by="all", **source):
    x = {"column": "x", "unit": "W/m^2", "u": "2%", "effect": effect, **source}
    data = {"stamp": "middle", "record_length": length}
    return {"equations": "y = x", "inputs": {"x": x}, "data": data, "totals": {"by": by}}


def correlation(minutes, tau=30):
    return np.exp(-np.abs(np.subtract.outer(minutes, minutes)) / tau)


def assert_sampled(total, u):
    assert total.gum.u == pytest.approx(u)
    spread = math.sqrt((total.mc.excess_kurtosis + 2) / (4 * total.mc.trials))
    assert total.mc.u == near(u, u * spread)


def draws(stated, data, trials=40_000, **options):
    result = mcunc.propagate(stated, data=data, trials=trials, estimator="plain", **options)
    return result["y"].samples.values


@pytest.mark.parametrize("shape", ["normal", "rectangular", "arcsine", "gamma"])
def test_a_total_across_gaps_and_uneven_steps(shape):
    result = mcunc.propagate(
        scenario(distribution=shape), data=frame(), trials=400_000, estimator="plain"
    )
    scales = 0.02 * LIGHT / 6000
    assert_sampled(result["y"].totals["all"][0], math.sqrt(scales @ correlation(MINUTES) @ scales))
    assert result["y"].totals["all"][0].gum.u == pytest.approx(8.468238e-3)


@pytest.mark.parametrize("shape", ["normal", "rectangular"])
@pytest.mark.parametrize(
    ("tau", "minutes", "start"),
    [
        ("30 min", MINUTES + np.linspace(0, 0.777, 8), "2024-06-01 08:00"),
        ("2 s", np.array([0, 0.3, 0.7, 1.501, 4, 59, 61, 400]) / 60, "1969-12-31 23:59:58"),
        ("400 d", np.array([0, 1, 30, 200, 365, 900, 2000, 9000]) * 1440.0, "1995-03-01"),
    ],
)
def test_draws_have_the_shape_and_the_correlation(shape, tau, minutes, start):
    stated = scenario({"decay": tau}, "0.2 s", u=1, distribution=shape)
    data = frame(minutes, start=start)
    if tau == "400 d":
        stated["data"]["record_length"] = "1 d"
    errors = draws(stated, data) - LIGHT[:, None]
    wanted = correlation(minutes, {"30 min": 30, "2 s": 1 / 30, "400 d": 576_000}[tau])
    assert errors @ errors.T / errors.shape[1] == near(wanted, math.sqrt(2 / errors.shape[1]))
    law = stats.norm() if shape == "normal" else stats.uniform(-math.sqrt(3), math.sqrt(12))
    assert min(stats.kstest(row, law.cdf).pvalue for row in errors) > 1e-7


@pytest.mark.parametrize("shape", ["normal", "triangular"])
def test_a_draw_depends_on_no_other_record_or_chunk(shape, monkeypatch):
    stated = scenario(distribution=shape)
    whole = draws(stated, frame(), 20_000)
    assert np.array_equal(draws(stated, frame()[3::2], 500, workers=1), whole[3::2, :500])
    assert not np.array_equal(draws(stated, frame(), 500, seed=1), whole[:, :500])
    monkeypatch.setattr(correlated, "_HELD_VALUES", 0)
    assert np.array_equal(draws(stated, frame(), 20_000), whole)


def test_a_day_of_minutes_has_the_closed_form_and_each_hour_its_own():
    data = frame(np.arange(1440) + 0.5, np.ones(1440), "2024-06-01")
    totals = mcunc.propagate(scenario(length="1 min", by=["hour", "all"], u=60_000), data=data)
    phi = math.exp(-1 / 30)
    for kind, n in (("all", 1440), ("hour", 60)):
        u = math.sqrt(n * (1 + phi) / (1 - phi) - 2 * phi * (1 - phi**n) / (1 - phi) ** 2)
        for total in totals["y"].totals[kind]:
            assert total.gum.u == pytest.approx(u)
            assert total.mc.estimator.low == "curve"  # so the draws agree with the law
            assert total.validation.verdict == "validated"


@pytest.mark.parametrize("shape", ["normal", "rectangular"])
def test_correlated_sources_decay_together(shape):
    stated = scenario(u=3, distribution=shape)
    stated["inputs"]["z"] = {"value": 0, "unit": "W/m^2", "u": 4, "effect": HALF_HOUR}
    stated |= {"equations": "y = x - z", "correlations": [{"between": ["x", "z"], "r": 0.6}]}
    result = mcunc.propagate(stated, data=frame(), trials=100_000, estimator="plain")
    u = math.sqrt((9 + 16 - 2 * 0.6 * 12) * correlation(MINUTES).sum()) / 6000
    assert_sampled(result["y"].totals["all"][0], u)


def test_cumulants_of_jumps_against_every_pattern_of_them():
    system = assemble(with_records(mcunc.load(scenario()), frame()))
    ((effect, groups),) = system.draw_groups.items()
    cells = effect.terms(groups, np.zeros(8, np.int64), 1)
    scales, shape = np.array([1.0, 2, -1, 0.5, 3, 1, -2, 1]), Gamma(0.5)
    (k2, k3, k4), kept, moments = shape.cumulants, np.exp(-np.diff(MINUTES) / 30), np.zeros(3)
    for jumps in itertools.product((0, 1), repeat=7):
        sums = np.bincount(np.cumsum([0, *jumps]), scales)
        second, third, fourth = (k * np.sum(sums**n) for n, k in enumerate((k2, k3, k4), 2))
        chance = np.where(jumps, 1 - kept, kept).prod()
        moments += chance * np.array([second, third, fourth + 3 * second**2])
    found = beyond_normal(shape, scales, cells).cumulants[:, 0]
    assert found == pytest.approx([moments[1], moments[2] - 3 * moments[0] ** 2])


def end_of_jumps(count, kept):
    """The upper 95 % end of a sum of rectangles that jump, from its characteristic function."""
    x, t = (np.arange(400) - 199.5) / 400 * math.sqrt(12), (np.arange(400) + 0.5) * 0.15
    u = math.sqrt(correlation(np.arange(count), -1 / math.log(kept)).sum())
    turn, held = np.exp(1j * np.outer(t, x) / u), np.ones((len(t), len(x)))
    for _ in range(count):
        held = turn * (kept * held + (1 - kept) * held.mean(axis=1, keepdims=True))
    terms = held.mean(axis=1).real * 0.15 / (math.pi * t)
    return optimize.brentq(lambda end: terms @ np.sin(end * t) - 0.475, 1, 3)


@pytest.mark.parametrize("tau", [2, 10, 40, 300])
def test_a_sum_of_jumps_has_its_end_within_the_stated_error(tau):
    stated = scenario({"decay": f"{tau} min"}, distribution="rectangular")
    data = frame(np.arange(48) * 10.0, np.full(48, 800.0))
    (total,) = mcunc.propagate(stated, data=data, trials=4000)["y"].totals["all"]
    end = total.gum.value + total.gum.u * end_of_jumps(48, math.exp(-10 / tau))
    is_bound = total.mc.estimator.high == "curve"  # then the error holds no noise
    assert abs(total.mc.interval[1] - end) < (1 if is_bound else 5) * total.mc.error.high
    assert is_bound or tau > 2


def test_a_fit_carries_it():
    stated = scenario(u=5) | {"equations": [], "fit": {"equation": "x = level"}}
    del stated["totals"]
    found = mcunc.propagate(stated, data=frame(), trials=2000).coefficients["level"]
    assert found.u_instruments == pytest.approx(5 * math.sqrt(correlation(MINUTES).mean()))


def test_shapes_tries_it_and_other_time_constants():
    scales = 0.02 * LIGHT / 6000
    for effect, tried in (("random", {"30 min": 30}), ({"decay": "2 h"}, {"1 h": 60, "4 h": 240})):
        cases = mcunc.shapes(scenario(effect), data=frame(), trials=4000)
        found = dict(zip(cases.assumption.values, cases.u_gum.values, strict=True))
        for name, tau in tried.items():
            u = math.sqrt(scales @ correlation(MINUTES, tau) @ scales)
            assert found[f"decay {name}"] == pytest.approx(u)


def test_it_is_stored_and_is_a_plain_source_in_one_reading(tmp_path):
    mcunc.save(mcunc.propagate(scenario(), data=frame()), tmp_path / "out.nc")
    again = mcunc.propagate(tmp_path / "out.nc")["y"].totals["all"][0]
    assert (again.gum.u, again.gum.budget[0].effect) == (pytest.approx(8.468238e-3), "decay 30 min")
    one = mcunc.Scenario("y = x", {"x": mcunc.Rectangular(0, half_width=1, effect=HALF_HOUR)})
    assert mcunc.propagate(one, trials=2000)["y"].mc.interval == pytest.approx((-0.95, 0.95), 1e-3)


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ({"decay": "0 s"}, "a length of time"),
        ("decay", "with its time constant"),
        ({"decay": "1 h", "per": "day"}, '"effect" has a combination of keys'),
    ],
)
def test_a_time_constant_is_needed(effect, message):
    with refused(message):
        mcunc.load(scenario(effect))


def test_it_needs_time():
    with refused("needs time"):
        mcunc.propagate(scenario() | {"data": {"time": False}}, data=frame())
