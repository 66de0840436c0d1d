"""A Python function as the model: its trace, the fallback, and what is refused."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import special, stats

import mcunc
from mcunc import Normal, Rectangular, Scenario
from mcunc.gum.derivatives import differentiate
from mcunc.model.equations import tracing
from mcunc.model.equations.expression import parse_equation
from mcunc.model.equations.graph import Graph, lowered
from mcunc.model.system.assembly import assemble
from mcunc.montecarlo.summary import Method
from tests.helpers import Z95, near, refused

VALUES = [-7.5, -1.0, -0.3, 0.0, 1e-9, 0.6, 1.0, 2.0, 40.0]
INPUTS = {"a": Normal(1, 0.3), "b": Normal(2, 0.1)}
TIMES = pd.date_range("2024-06-01 06:00", periods=12, freq="h", tz="UTC")


def how_it_ran(result):
    (entry,) = (entry for entry in result.ledger if entry.place == "model")
    return entry.detail


def draws_of(inputs, trials=500, **options):
    result = mcunc.propagate("y = 0", inputs=inputs, outputs=list(inputs), trials=trials, **options)
    return {name: result[name].samples.values for name in inputs}


def require_same_values(function):
    """The trace, and its equations, equal NumPy on a grid that holds ties, NaN and infinities."""

    def call(arrays):
        a, b = arrays
        return [function(np.log(a) if with_nan else a, 1 / b if with_nan else b)]

    for with_nan in (False, True):  # noqa: B007
        grid = np.array(list(itertools.product(VALUES, VALUES))).T
        with np.errstate(all="ignore"):
            (expected,) = call(grid.copy())
            traced = tracing.trace(call, "ab", "y")
        graph = Graph()
        nodes = {name: graph.intern("leaf", payload=n) for n, name in enumerate("ab")}
        for name, expression in map(parse_equation, traced.equations("ab")):
            nodes[name] = lowered(graph, expression, nodes)
        values = traced.graph.evaluate(grid, traced.outputs.values())[traced.outputs["y"]]
        np.testing.assert_array_equal(graph.evaluate(grid, [nodes["y"]])[nodes["y"]], values)
        np.testing.assert_allclose(values, expected * 1.0, rtol=1e-13, atol=1e-16)


@pytest.mark.parametrize("name", sorted({*tracing._ARITHMETIC, *tracing._COMPARISONS} - {"hypot"}))
def test_each_ufunc_is_traced_as_numpy_computes_it(name):
    ufunc = getattr(np, name)
    require_same_values(lambda a, b: ufunc(*(a + 0.0, b)[: ufunc.nin]))


@pytest.mark.parametrize("name", sorted(tracing._LOGIC))
def test_truth_values_follow_numpy(name):
    ufunc = getattr(np, name)
    require_same_values(lambda a, b: 3 * ufunc(*(a > 0, b < 1)[: ufunc.nin]) - 1)


def masked(a, b):
    y, is_high = np.zeros_like(a), a > b
    y[is_high] = np.sqrt(a[is_high]) + b[is_high]
    y[~is_high] -= 2
    is_high &= b > 0
    y[is_high] *= 3
    return y


def aliased(a, b):
    alias, view, copy = a, a[:], a.copy()
    a += b
    view *= 2
    np.clip(alias, -3, None, out=alias)
    return alias - copy


def guarded(a, b):
    return np.divide(a, b, out=np.full_like(a, 7), where=b != 0)


@pytest.mark.parametrize(
    "function",
    [
        *(masked, aliased, guarded),
        lambda a, b: np.where(a, b, -2.5) + np.where(np.isnan(a), 1, 0),
        lambda a, b: np.nan_to_num(a) / 4 + np.nan_to_num(b, nan=3, posinf=4, neginf=5),
        lambda a, b: np.select([a < 0, b < 1], [b, 2], np.nan),
        lambda a, b: np.polyval([2, -1, 0.5], a) + np.polynomial.polynomial.polyval(b, [1, 2, 3]),
        lambda a, b: np.interp(a, [-1, 0, 2], [3, 5, -1], left=9) * a.clip(0, b),
        lambda a, b: (a > 0).astype(int) + (b > 0) + a.astype(bool) - -(2.0**-a) / (a - (b - 1)),
        lambda a, b: sum(np.broadcast_arrays(a, 2, b)),
        lambda a, b: a if isinstance(a, np.ndarray) else b,
    ],
)
def test_array_idioms_are_traced(function):
    require_same_values(function)


def swallows(a, b):
    try:
        return np.where(a > 100, np.floor(a), b)
    except Exception:
        return b


def by_type(a, b):
    return np.where(a > 2.5, 0, b) if type(a) is np.ndarray else b  # at 5 standard deviations


def truncates(a, b):
    whole = np.zeros_like(a, dtype=int)
    whole[a > 0] = b[a > 0]
    return whole + a


def branches(a, b):
    return np.maximum(a, 0) * b if np.any(a < 0) else a * b


def by_mask(a, b):
    y = np.zeros(a.shape)
    y[a > 1] = b[a > 1]
    return y


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (swallows, "calls floor, in swallows"),
        (by_type, "gives other results on arrays than its trace does"),
        (truncates, "converts to int64"),
        (branches, "calls any, in branches"),
        (by_mask, "uses .shape of an input"),
        (lambda a, b: (10 * a).astype(int) + b, "converts to int64"),
        (lambda a, b: a.astype(np.float32) + b, "computes in float32"),
        (lambda a, b: special.erf(a) * b, "calls erf"),
        (lambda a, b: np.asarray(a, float) + b, "converts an input to a plain array"),
        (lambda a, b: pd.DataFrame({"Y": pd.Series(a).clip(lower=1) * b}), "it "),
    ],
)
def test_what_cannot_be_traced_is_called(function, reason):
    result = mcunc.propagate(function, inputs=INPUTS, trials=500)
    assert "is not traced" in how_it_ran(result)
    assert reason in how_it_ran(result)
    assert any(reason in note for note in result.to_dict()["notes"])
    expected = np.ravel(function(**draws_of(INPUTS)))
    np.testing.assert_allclose(result["Y"].samples, expected, rtol=1e-12)


COUNTER, GENERATOR = itertools.count(), np.random.default_rng(0)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: np.cumsum(a) + b,
        lambda a, b: np.sort(a) + b,
        lambda a, b: a - a.mean() + b,
        lambda a, b: a / len(a) + b,
        lambda a, b: a[0] + b,
        lambda a, b: a + b + np.any(a < 0),
        lambda a, b: a + b + next(COUNTER),
        lambda a, b: a + b + GENERATOR.normal(0, 0.1),
        lambda a, b: a + b + np.random.default_rng(1).normal(0, 0.1, a.shape),
    ],
)
def test_a_function_that_mixes_elements_or_calls_is_refused(function):
    with refused("depends on the others, or on earlier calls"):
        mcunc.propagate(function, inputs=INPUTS, trials=500)


@pytest.mark.parametrize("count", [3, 12, 64])
@pytest.mark.parametrize("kind", [np.array, pd.Series])
def test_an_array_with_a_value_for_each_record_must_be_a_column(count, kind):
    index = pd.date_range("2024-06-01", periods=count, freq="h", tz="UTC")
    captured, data = kind(np.arange(count) + 1.0), pd.DataFrame({"x": 2.0}, index=index)
    with refused("must be a column of the data"):
        mcunc.propagate(lambda x: x * captured, inputs={"x": Normal(column="x", u=1)}, data=data)


def test_a_trace_is_checked_in_every_record():
    def model(x):
        return np.where(x == 777, 0, x) if type(x) is np.ndarray else x

    index = pd.date_range("2024-06-01", periods=2000, freq="min", tz="UTC")
    data = pd.DataFrame({"x": np.arange(2000.0)}, index=index)
    checked = mcunc.check(Scenario(model, {"x": mcunc.Input(column="x")}), data=data)
    assert "other results" in how_it_ran(checked)


def test_saved_equations_give_the_numbers_of_the_function(tmp_path):
    def model(T, Z, loss):
        share = np.nan_to_num(np.sqrt(T - 24)) * np.cos(Z) / 100
        return {"share": share, "P": (1 - loss) * np.where(Z >= 60, T, np.nan)}

    inputs = {
        "T": Normal(25, 1, unit="degC"),
        "Z": mcunc.Input(60, unit="deg"),
        "loss": Rectangular(3, half_width=1, unit="%"),
    }
    scenario = Scenario(model, inputs, outputs={"share": "%", "P": "kW"})
    result = mcunc.propagate(scenario, trials=500)
    assert how_it_ran(result).startswith("traced")
    mcunc.save(scenario, tmp_path / "model.toml")
    mcunc.save(result, tmp_path / "result.json")
    assert "traced" in " ".join(json.loads(Path(tmp_path / "result.json").read_bytes())["notes"])
    unitless = {"T": Normal(25, 1), "loss": Rectangular(3, half_width=1)}
    with np.errstate(all="ignore"):
        expected = model(Z=60, **draws_of(unitless))
    for name, file in itertools.product(expected, ("model.toml", "result.json")):
        again = mcunc.propagate(tmp_path / file, trials=500)[name]
        np.testing.assert_allclose(again.samples, expected[name], rtol=1e-10)
        assert (again.unit, again.gum.u) == (result[name].unit, result[name].gum.u)


@pytest.mark.parametrize(
    ("function", "reason"),
    [(lambda a, b: np.floor(a) + b, "calls floor"), (lambda a, b: {"a": a + b}, "also an input")],
)
def test_what_has_no_equations_runs_but_is_not_saved(function, reason, tmp_path):
    scenario = Scenario(function, INPUTS)
    mcunc.save(mcunc.propagate(scenario, trials=500), tmp_path / "result.json")
    with refused(f"cannot be saved as equations.*{reason}"):
        mcunc.save(scenario, tmp_path / "model.toml")


@pytest.mark.parametrize(
    "convert", [lambda x: x, lambda x: np.asarray(x, float)], ids=["traced", "called"]
)
def test_a_function_is_chained_and_its_errors_are_shared(convert):
    gain = Scenario(lambda a, b: convert(a) * b, INPUTS, outputs={"V": "mV"})
    inputs = {"x": {"from": gain, "unit": "V"}, "y": {"from": gain}}
    stated = {"equations": "z = 2*x - y", "inputs": inputs, "outputs": {"z": {"unit": "mV"}}}
    z = mcunc.propagate(stated, trials=2000)["z"]
    assert (z.gum.value, z.gum.u) == pytest.approx((2, math.hypot(0.6, 0.1)))
    assert z.mc.u == near(math.hypot(0.6, 0.1, 0.03), z.mc.error.u)


def test_checks_hold_for_a_function():
    checks = [{"condition": "Y < b", "message": "too high"}]
    with refused("too high"):
        mcunc.propagate(Scenario(lambda a, b: a + b, INPUTS, checks=checks), trials=500)


@pytest.mark.parametrize(("sky", "way"), [("haydavies", "traced"), ("perez", "called")])
def test_pvlib_gives_the_same_draws_in_every_record(sky, way):
    def model(zenith, dni, dhi, tilt):
        ghi = dni * np.cos(np.radians(zenith)) + dhi
        return pvlib.irradiance.get_total_irradiance(
            tilt, 180, zenith, 150, dni, ghi, dhi, 1367, model=sky
        )

    data = pd.DataFrame({"Z": np.linspace(5, 95, 12), "B": 700.0, "D": 90.0}, index=TIMES)
    inputs = {
        "zenith": mcunc.Input(column="Z"),
        "dni": Normal(column="B", u="2%"),
        "dhi": Normal(column="D", u=5, effect="random"),
        "tilt": Normal(30, 2),
    }
    result = mcunc.propagate(model, inputs=inputs, outputs=["poa_global"], data=data, trials=500)
    assert how_it_ran(result).startswith(way)
    draws = np.broadcast_arrays(*draws_of(inputs, data=data).values())
    np.testing.assert_allclose(
        result["poa_global"].samples, model(*draws)["poa_global"], rtol=1e-11
    )


def test_faimans_cell_temperature_is_traced_with_uncertain_coefficients():
    def model(u0, u1):  # pvlib passes both through np.asanyarray
        return pvlib.temperature.faiman(800.0, 20.0, 2.0, u0, u1)

    result = mcunc.propagate(model, inputs={"u0": Normal(25, 2), "u1": Normal(7, 1)}, trials=500)
    assert how_it_ran(result).startswith("traced")
    assert result["Y"].gum.u == pytest.approx(800 / 39**2 * math.hypot(2, 2 * 1), rel=1e-12)


def _changes_an_alias(a, b):
    alias = np.asarray(a)
    alias *= 2
    return a + b


@pytest.mark.parametrize(
    ("model", "way"),
    [
        (lambda a, b: np.exp(np.asarray(a)) / np.array(b) + b, "traced"),
        (lambda a, b: np.mean([a, b], axis=0), "traced"),
        (lambda a, b: a.clip(min=0.9) + b.clip(max=2.1), "traced"),
        (lambda a, b: np.where(np.asarray(a) > 1, a, b), "called"),
        (_changes_an_alias, "called"),
    ],
)
def test_a_function_that_converts_its_inputs_to_arrays_gives_the_same_draws(model, way):
    result = mcunc.propagate(model, inputs=INPUTS, trials=500)
    assert how_it_ran(result).startswith(way)
    np.testing.assert_allclose(result["Y"].samples, model(**draws_of(INPUTS)), rtol=1e-12)


def test_the_fallback_broadcasts_and_is_linearised_once():
    shapes = []

    def model(x, gain, exact):
        shapes.append(np.asarray(x, float).shape + gain.shape + exact.shape)
        return x * gain * exact

    data = pd.DataFrame({"x": np.arange(12.0) + 1}, index=TIMES)
    inputs = {"x": mcunc.Input(column="x"), "gain": Normal(1, 0.1), "exact": 3}
    result = mcunc.propagate(model, inputs=inputs, data=data, trials=500)
    assert (12, 1, 1, 500, 1, 1) in shapes
    assert shapes.count((24, 24, 24)) == 3  # a straight line needs three steps
    np.testing.assert_allclose(result["Y"].gum.u, 0.3 * data["x"])


def test_an_exact_input_of_a_called_function_has_no_derivative():
    system = assemble(
        Scenario(lambda a, b: np.asarray(a, float) ** b, {"a": Normal(2, 0.1), "b": 3})
    )
    assert differentiate(system, system.outputs["Y"].node)[1] == {0: pytest.approx(12)}


@pytest.mark.parametrize(("jump", "form"), [(0, Method.CURVE), (0.05, Method.RANKS)])
def test_the_curve_serves_a_called_function_unless_the_draws_show_a_jump(jump, form):
    def model(x):
        return np.exp(0.05 * np.asarray(x, float)) / 0.05 + jump * (x > 1.95)

    mc = mcunc.propagate(model, inputs={"x": Normal(0, 1)}, trials=20_000)["Y"].mc
    assert mc.estimator.methods[1] == form
    assert mc.interval[1] == near(model(Z95), mc.error.high)


@pytest.mark.parametrize("knots", [5, 300])
def test_a_table_is_looked_up_at_an_uncertain_value(knots):
    places = np.linspace(0, 80, knots)
    values = np.cos(np.radians(places))
    table = ", ".join(map(str, np.column_stack([places, values]).ravel()))
    inputs = {"Z": Normal(70.1, 8, unit="deg")}
    y = mcunc.propagate(f"y = interp(Z, {table})", inputs=inputs, trials=4000)["y"]
    below = np.searchsorted(places, 70.1) - 1
    assert y.gum.u == pytest.approx(-8 * np.diff(values)[below] / places[1])
    expected = np.interp(draws_of(inputs, 4000)["Z"], places, values)
    np.testing.assert_allclose(y.samples, expected, rtol=1e-12)
    high = np.interp(stats.norm(70.1, 8).ppf(0.025), places, values)
    assert y.mc.interval[1] == near(high, y.mc.error.high)


def test_a_model_is_given_with_its_inputs():
    inputs = {"V": Normal(8000, 10), "R": Normal(8, 0.1)}
    u = math.hypot(10 / 8, 8000 * 0.1 / 64)
    assert mcunc.propagate("G = V/R", inputs=inputs, trials=500)["G"].gum.u == pytest.approx(u)
    by_function = mcunc.propagate(lambda V, R: V / R, inputs=inputs, outputs=["G"], trials=500)
    assert by_function["G"].gum.u == pytest.approx(u, rel=1e-15)
    with refused("needs its inputs"):
        mcunc.propagate("G = V/R")
    with refused("give it once"):
        Normal(8, 0.1, u=0.2)
