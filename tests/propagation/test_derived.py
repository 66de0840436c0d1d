"""Equations on totals, against sums made here and the closed forms of ratios."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mcunc
from tests.helpers import Z95, near, refused

DOWN = np.array([100.0, 500, 800, 300, 200, 600, 900, 400])
UP = np.array([30.0, 120, np.nan, 80, 60, 140, 200, 100])
WARMTH = np.arange(8.0) + 10
TIMES = pd.date_range("2024-06-01 03:00", periods=8, freq="6h", tz="UTC")
FRAME = pd.DataFrame({"a": UP, "b": DOWN, "t": WARMTH, "p": 4.1 * DOWN}, TIMES)
SHARED = ~np.isnan(UP)
RATIO = UP[SHARED].sum() / DOWN[SHARED].sum()


def scenario(*equations, by="all", up=None, down=None, **more):
    inputs = {
        "up": {"column": "a", "unit": "W/m^2", **(up or {"u": "2%"})},
        "down": {"column": "b", "unit": "W/m^2", **(down or {"u": "5%"})},
        **more.pop("inputs", {}),
    }
    totals = {"by": by, "equations": list(equations)}
    return {"inputs": inputs, "totals": totals, "data": {"stamp": "middle"}, **more}


def run(*equations, data=FRAME, options=None, **more):
    return mcunc.propagate(
        scenario(*equations, **more), data=data, **{"trials": 4000, **(options or {})}
    )


def whole(result, name="y"):
    return result[name].totals["all"][0]


@pytest.mark.parametrize("options", [{}, {"estimator": "plain"}, {"sampler": "sobol"}])
def test_a_ratio_has_fiellers_ends_over_the_shared_records(options):
    result = run("y = up/down", by=["day", "all"], options={"trials": 40_000, **options})
    ends = [
        optimize.brentq(lambda r, z=z: (r - 1) / math.hypot(0.02, 0.05 * r) - z, 0.5, 2)
        for z in (-Z95, Z95)
    ]
    totals = [*result["y"].totals["day"], whole(result)]
    for total, ratio in zip(totals, [230 / 900, 500 / 2100, RATIO], strict=True):
        assert (total.gum.value, total.gum.u) == pytest.approx(
            (ratio, ratio * math.hypot(0.02, 0.05))
        )
        assert total.mc.interval[0] == near(ratio * ends[0], total.mc.error.low)
        assert total.mc.interval[1] == near(ratio * ends[1], total.mc.error.high)
    assert [(t.valid, t.missing, t.unit) for t in totals] == [(3, 1, ""), (4, 0, ""), (7, 1, "")]
    assert options or "dividing by down skews y" in whole(result).validation.reason


@pytest.mark.parametrize("effect", ["random", {"per": "day"}, {"decay": "9 h"}])
def test_each_effect_goes_through_both_terms(effect):
    noisy = {"u": 3, "effect": effect, "distribution": "rectangular"}
    total = whole(run("y = (down - up)/down", up={"u": 0}, down=noisy, options={"trials": 40_000}))
    hours = np.flatnonzero(SHARED) * 6
    correlation = np.exp(-np.abs(hours[:, None] - hours) / 9)
    if "decay" not in effect:
        group = hours if effect == "random" else hours // 24
        correlation = group[:, None] == group
    u = RATIO / DOWN[SHARED].sum() * 3 * math.sqrt(correlation.sum())
    assert total.gum.u == pytest.approx(u)
    assert total.mc.u == near(u, u / math.sqrt(80_000))


def test_a_shared_gain_cancels_to_nothing():
    gain = {"k": {"value": 1, "u": "10%"}}
    exact = {"up": {"u": 0}, "down": {"u": 0}}
    result = mcunc.propagate(
        scenario("y = A/B", inputs=gain, **exact) | {"equations": ["A = k*up", "B = k*down"]},
        data=FRAME,
    )
    total = whole(result)
    assert (total.gum.u, total.mc.u, total.validation.verdict) == (0, 0, "validated")
    assert total.mc.interval == pytest.approx((RATIO, RATIO))
    assert not result.warnings


@pytest.mark.parametrize(
    ("equations", "value", "unit"),
    [
        (["y = mean(down)"], DOWN.mean(), "W/m^2"),
        (["y = down - up"], 6e-3 * (DOWN - UP)[SHARED].sum(), "kWh/m^2"),
        (["y = mean(up/down)"], (UP / DOWN)[SHARED].mean(), ""),
        (["y = mean(T)"], WARMTH.mean(), "degC"),
        (["y = mean(down*(T - 0))/mean(down)"], np.average(WARMTH, weights=DOWN), "K"),
        (["y = mean(down > 350)"], 5 / 8, ""),
        (["y = P/(area*down)"], 4.1 / 20, ""),
        (["y = P/P0"], 4.1e-3 * 6 * DOWN.sum() / 5, "h"),
        (["y = 0.9*P"], 0.9 * 4.1 * 6 * DOWN.sum(), "Wh"),
        (["level = mean(down)", "y = mean(up)/level"], RATIO, ""),
    ],
)
def test_what_the_names_stand_for(equations, value, unit):
    inputs = {
        "T": {"column": "t", "unit": "degC", "u": 0.5},
        "P": {"column": "p", "unit": "W"},
        "P0": {"value": 5, "unit": "kW", "u": 0.1},
        "area": {"value": 20, "unit": "m^2"},
    }
    total = whole(run(*equations, inputs=inputs))
    assert (total.gum.value, total.unit) == (pytest.approx(value), unit)
    assert total.mc.median == pytest.approx(value, abs=0.3 * total.mc.u + 1e-12)


def test_limits_and_a_unit():
    result = run(
        "y = up/down", down={"u": 0}, outputs={"y": {"unit": "%", "limits": [100 * RATIO, 99]}}
    )
    total = whole(result)
    assert (total.gum.value, total.conformance.gum) == pytest.approx((100 * RATIO, 0.5))
    assert total.conformance.mc == near(0.5, 0.5 / math.sqrt(4000))


def test_rows_and_a_python_function():
    inputs = {"x": mcunc.Input(column="b"), "k": mcunc.Normal(1, u=0.1)}
    stated = mcunc.Scenario(
        lambda x, k: {"A": k * x, "B": x},
        inputs,
        data={"time": False},
        totals={"equations": ["y = A/B", "m = mean(A)"]},
    )
    result = mcunc.propagate(stated, data=FRAME, trials=4000)
    assert (whole(result).gum.value, whole(result).gum.u) == pytest.approx((1, 0.1))
    assert whole(result, "m").mc.u == near(0.1 * DOWN.mean(), 0.1 * DOWN.mean() / math.sqrt(8000))


def test_a_period_without_a_value_is_named():
    dark = FRAME.assign(a=[0] * 4 + [1] * 4, b=[0] * 4 + [4] * 4)
    result = run("y = up/down", by="day", data=dark)
    assert [total.gum.value for total in result["y"].totals["day"]] == [0.25]
    start = "y is undefined in 1 day (2024-06-01T00:00), and has no value there."
    assert any(warning.startswith(start) for warning in result.warnings)


def test_undefined_trials_are_refused_unless_dropped():
    with refused("undefined in 4.* of the Monte Carlo trials for the result over all the records"):
        run("y = sqrt(up/down - 0.2425)")
    result = run("y = sqrt(up/down - 0.2425)", run={"invalid": "drop"})
    assert 1500 < whole(result).mc.failed < 2100


def test_it_is_stored_shown_and_checked(tmp_path):
    result = run("y = up/down", by=["day", "all"])
    for suffix in ("nc", "json", "csv", "html"):
        mcunc.save(result, tmp_path / f"out.{suffix}")
    assert whole(mcunc.propagate(tmp_path / "out.nc")).mc.interval == whole(result).mc.interval
    assert pickle.loads(pickle.dumps(result.scenario)).totals == result.scenario.totals
    assert result.stored_dataset()["y_all"].item() == pytest.approx(RATIO)
    assert result.to_dict()["outputs"]["y"]["totals"]["all"][0]["gum"]["value"] == pytest.approx(
        RATIO
    )
    assert "y depends on the 7 records that all its terms share" in str(result)
    checked = mcunc.check(scenario("y = up/down"), data=FRAME)
    assert ("up", "it stands for its total") in [(e.name, e.detail) for e in checked.ledger]


@pytest.mark.parametrize("unit", ["W/m^2", None])
def test_the_total_of_a_ratio_is_warned_of(unit):
    inputs = {"up": mcunc.Input(column="a", unit=unit), "down": mcunc.Input(column="b", unit=unit)}
    stated = mcunc.Scenario("y = up/down", inputs, data={"stamp": "middle"})
    result = mcunc.propagate(stated, data=FRAME.add_suffix(" [W/m2]"), trials=2000)
    assert any("its total is in hours" in warning for warning in result.warnings)


@pytest.mark.parametrize("equation", ["y = (P/P0)/down", "y = P/(5000*down)"])
def test_a_rating_without_a_unit_is_refused(equation):
    inputs = {"P": {"column": "p", "unit": "W"}, "P0": 5000}
    with refused("gives 0.00082 for the whole series. Without unit conversion, it would give 0.82"):
        mcunc.check(scenario(equation, inputs=inputs), data=FRAME)


def test_shapes_varies_it():
    cases = mcunc.shapes(scenario("y = up/down"), data=FRAME, trials=4000).to_dataframe()
    own = cases[(cases.output == "y") & (cases.assumption == "random") & (cases.source == "down")]
    share = 0.05 * np.linalg.norm(DOWN[SHARED]) / DOWN[SHARED].sum()
    u = RATIO * math.hypot(0.02, share)
    assert own.u_gum.item() == pytest.approx(u)
    assert own.u.item() == near(u, u / math.sqrt(8000))


def test_a_mean_has_the_cause_that_its_records_have():
    stated = scenario("y = mean(down/k)", inputs={"k": {"value": 1, "u": 0.08}})
    total = whole(mcunc.propagate(stated, data=FRAME, trials=4000))
    assert "dividing by k skews y" in total.validation.reason


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["y = up/dwn"], 'unknown name "dwn"; did you mean "down"'),
        (["up = up/down"], "up is already defined"),
        (["y = 2*z", "z = up"], "z must be worked out before"),
        (["z = up/down", "y = mean(z)"], "z has one value for each period"),
        (["y = mean(mean(up))"], "mean takes one expression"),
        (["y = mean(up, down)"], "mean takes one expression"),
        (["y = mean(up"], "closing bracket"),
        (["y = 2"], "names no output"),
        (["y = up - mean(up)"], "totals: equation"),
        (["y = up/(down - down)"], "undefined in every period"),
    ],
)
def test_faults_are_named(equations, message):
    with refused(message):
        run(*equations)


def test_mean_belongs_to_the_totals():
    with refused(r"under .equations. in \[totals\]"):
        mcunc.load(scenario() | {"equations": "y = mean(up)"})


PLANT = {
    "T": {"column": "t", "unit": "degC", "u": 0.5},
    "F": {"column": "t", "unit": "degF"},
    "P": {"column": "p", "unit": "W"},
    "loss": {"column": "t", "unit": "%", "u": 0.5},
    "f": {"value": "1 - t/1000", "u": 0.01},
    "rating": {"value": "5000 + 0*t", "unit": "W"},
    "P0": {"value": 5, "unit": "kW"},
    "G0": {"value": 1000, "unit": "W/m^2"},
    "gamma": {"value": -0.4, "unit": "%/K"},
}
WEIGHTED = np.average(WARMTH, weights=DOWN)


def plant(*equations, **more):
    records = ["sunny = down > 350", "share = P/P0"]
    stated = scenario(*equations, inputs=PLANT, **more) | {"equations": records}
    return mcunc.propagate(stated, data=FRAME, trials=2000)


@pytest.mark.parametrize(
    ("equation", "meant"),
    [
        ("y = down*(1 - loss)", "loss"),
        ("y = 1 - loss", "loss"),
        ("y = down*f", "f"),
        ("y = down/f", "f"),
        ("y = down*exp(-f)", "f"),
        ("y = up*f/down", "f"),
        ("y = down*(1 - sunny)", "sunny"),
        ("y = down*(1 + gamma*(T - 25))", "T"),
        ("y = (P/rating)/(down/G0)", "rating"),
    ],
)
def test_the_total_of_a_factor_is_refused(equation, meant):
    with refused(rf"average over the period, write mean\({meant}\)"):
        plant(equation)


@pytest.mark.parametrize(
    ("equations", "value", "unit"),
    [
        (["y = down*(1 - mean(loss))"], 6e-3 * DOWN.sum() * (1 - WARMTH.mean() / 100), "kWh/m^2"),
        (["y = (P/mean(rating))/(down/G0)"], 0.82, ""),
        (["y = 1 - share/(down/G0)"], 0.18, ""),
        (["r = share/(down/G0)", "y = r*down"], 0.82 * 6e-3 * DOWN.sum(), "kWh/m^2"),
        (["y = down/G0 - share"], 0.18 * 6e-3 * DOWN.sum(), "h"),
        (["y = sunny - 2"], 28, "h"),
        (["y = sqrt(down*down)"], 6e-3 * DOWN.sum(), "kWh/m^2"),
        (["y = mean(down*T)/mean(down)"], WEIGHTED, "degC"),
        (["y = mean(down*F)/mean(down)"], WEIGHTED, "degF"),
        (["y = mean(up*T)/mean(up)"], np.average(WARMTH[SHARED], weights=UP[SHARED]), "degC"),
        (["w = mean(down*T)/mean(down)", "y = w - 25"], WEIGHTED - 25, "K"),
        (["y = 1/mean(down)*mean(T*down) - mean(T)"], WEIGHTED - WARMTH.mean(), "K"),
        (["y = 1 + gamma*(mean(down*T)/mean(down) - 25)"], 1 - 0.004 * (WEIGHTED - 25), ""),
    ],
)
def test_factors_and_temperatures_as_they_are_meant(equations, value, unit):
    result = plant(*equations)
    assert (whole(result).gum.value, whole(result).unit) == (pytest.approx(value), unit)
    assert [warning for warning in result.warnings if "reaches no" not in warning] == []


@pytest.mark.parametrize(
    ("equation", "unit", "message"),
    [
        ("y = down/1000", "kWh/m^2", "the factor of 0.001 may repeat"),
        ("y = down/60", "kWh/m^2", "may repeat"),
        ("y = up/(down/1000)", "", "may repeat"),
        ("y = mean(down*T)/G0", "K", "may be multiplied as kelvin"),
    ],
)
def test_ambiguous_totals_are_refused(equation, unit, message):
    with refused(message):
        plant(equation, outputs={"y": {"unit": unit}})


def test_a_column_that_is_the_same_in_each_record_is_warned_of():
    said = " ".join(plant("y = P/rating", outputs={"y": {"unit": ""}}).warnings)
    assert "rating is the same in each record, but under [totals]" in said


def test_a_constants_random_error_is_averaged():
    inputs = {"k": {"value": 1, "u": 0.02, "effect": "random"}}
    total = whole(run("y = down*k", down={"u": 0}, inputs=inputs))
    assert total.gum.u == pytest.approx(total.gum.value * 0.02 / math.sqrt(8))


def test_rows_are_numbered():
    stated = scenario("y = mean(down*row)/mean(row)") | {"data": {"time": False}}
    total = whole(mcunc.propagate(stated, data=FRAME, trials=2000))
    assert total.gum.value == pytest.approx(np.average(DOWN, weights=np.arange(1, 9)))
    assert total.unit == "W/m^2"


def test_a_mean_direction_is_on_the_turn_of_its_limits():
    inputs = {"x": {"value": "t - 15.5", "unit": "deg", "u": 1}}
    outputs = {"y": {"unit": "deg", "limits": [350, 370]}}
    total = whole(run("y = atan2(mean(sin(x)), mean(cos(x)))", inputs=inputs, outputs=outputs))
    assert (total.gum.value, total.conformance.mc) == pytest.approx((358, 1))


@pytest.mark.parametrize(
    ("stated", "days"), [("1 year", 365.25), ("2 months", 60.875), ("1 week", 7)]
)
def test_a_decay_may_last_months(stated, days):
    total = whole(run("y = mean(down)", down={"u": 1, "effect": {"decay": stated}}))
    apart = np.abs(np.arange(8)[:, None] - np.arange(8)) / 4
    assert total.gum.u == pytest.approx(math.sqrt(np.exp(-apart / days).mean()), rel=1e-9)
