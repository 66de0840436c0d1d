"""Each row of the table of operations, against differences, sampled values and NumPy."""

import itertools

import numpy as np
import pytest

import mcunc
from mcunc.gum.derivatives import differentiate
from mcunc.model.equations.graph import Graph, derivative, partial_derivative, value_ranges
from mcunc.model.equations.operations import OPERATIONS
from mcunc.model.system.system import InputQuantity, System
from tests.helpers import PLAIN, evaluate, rectangular

IN_EQUATIONS = sorted(op for op, operation in OPERATIONS.items() if operation.partials)
NUMPY = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power},
    **{"min": np.minimum, "max": np.maximum, "atan2": np.arctan2},
    **{f"a{f}": getattr(np, f"arc{f}") for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


def graph_of(op):
    graph = Graph()
    inputs = [graph.intern("leaf", payload=n) for n in range(len(OPERATIONS[op].partials))]
    return graph, inputs, graph.apply(op, *inputs)


def both_derivatives(graph, inputs, node, at):
    """By each input quantity: as the budget takes them, and as a solver or a fit takes them."""
    system = System(graph, tuple(InputQuantity("", "", x) for x in at), (), (), {})
    as_numbers = differentiate(system, node)[1]
    nodes = [derivative(graph, node, by) for by in inputs]
    as_nodes = graph.evaluate(at, nodes)
    return [as_numbers[n] for n in range(len(inputs))], [as_nodes[n] for n in nodes]


@pytest.mark.parametrize("op", IN_EQUATIONS)
@np.errstate(all="ignore")
def test_partial_derivatives_match_finite_differences(op):
    graph, inputs, node = graph_of(op)
    at = np.array(list(itertools.product([-2.3, -0.6, 0.4, 1.7], [-1.1, 0.35, 2.9], [0.9]))).T
    at = at[:, np.isfinite(graph.evaluate(at, [node])[node])]
    assert at.size
    for n, derivatives in enumerate(zip(*both_derivatives(graph, inputs, node, at), strict=True)):
        step = 1e-6 * np.eye(3)[n, :, None]
        above, below = (graph.evaluate(at + s, [node])[node] for s in (step, -step))
        for computed in derivatives:
            np.testing.assert_allclose(computed, (above - below) / 2e-6, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("op", "at", "expected"),
    [
        ("min", [2.0, 2.0], [0.5, 0.5]),
        ("max", [2.0, 2.0], [0.5, 0.5]),
        ("abs", [0.0], [0]),
        ("where", [0.0, 5.0, 7.0], [0, 0, 1]),
        ("pow", [0.0, 2.0], [0, 0]),
    ],
)
def test_both_derivatives_agree_at_ties(op, at, expected):
    assert both_derivatives(*graph_of(op), at) == (expected, expected)


def test_the_power_zero_has_no_slope_at_zero():
    with np.errstate(all="ignore"):
        assert partial_derivative("pow", 0)([1.0, 0.0, 0.0]) == 0


def test_a_branch_that_is_not_taken_spoils_no_derivative():
    graph = Graph()
    x, zero = graph.intern("leaf", payload=0), graph.constant(0)
    guarded = graph.apply("where", graph.apply("less", zero, x), graph.apply("sqrt", x), x)
    clipped = graph.apply("sqrt", graph.apply("max", x, zero))
    assert both_derivatives(graph, [x], guarded, [-1.0]) == ([1], [1])
    assert both_derivatives(graph, [x], clipped, [-1.0]) == ([0], [0])


def random_intervals(rng, count):
    """Wide and narrow ones. Many end on a whole number, and many are a single point."""
    low = rng.normal(0, 3, count)
    high = low + 10 ** rng.uniform(-3, 1.3, count)
    low, high = (np.where(rng.random(count) < 0.3, np.round(x), x) for x in (low, high))
    return low, np.where(rng.random(count) < 0.25, low, np.maximum(low, high))


@pytest.mark.parametrize("op", IN_EQUATIONS)
@np.errstate(all="ignore")
def test_a_range_encloses_sampled_values(op):
    rng, (graph, inputs, node) = np.random.default_rng(0), graph_of(op)
    intervals = [random_intervals(rng, 3000) for _ in inputs]
    points = []
    for low, high in intervals:
        inside = low + (high - low) * rng.uniform(-0.2, 1.2, (100, 1))
        inside[::4] = np.round(inside[::4])
        points.append(np.clip(inside, low, high) + 0.0)
    values = graph.evaluate(points, [node])[node]
    low, high, smooth = value_ranges(graph, intervals)[node]
    slack = 1e-9 * (1 + np.abs(np.where(np.isfinite(values), values, 0)))
    assert np.all((low - slack <= values) & (values <= high + slack) | np.isnan(values))
    smooth = np.broadcast_to(smooth, 3000)
    assert smooth.sum() > 100
    assert np.isfinite(values[:, smooth]).all()
    # Where the operation is smooth, the range is not much wider than the values.
    spread = np.ptp(values[:, smooth], axis=0)
    assert np.quantile((high - low)[smooth] / (spread + 1e-9), 0.8) < 1.5


@pytest.mark.parametrize(
    ("op", "intervals", "expected"),
    [
        ("less", [(0, 1), (2, 3)], (1, 1, True)),
        ("less", [(0, 2.5), (2, 3)], (0, 1, False)),
        ("equal", [(0, 5), (2, 2)], (0, 1, False)),
        ("where", [(0, 1), (2, 3), (-5, -4)], (-5, 3, False)),
        ("where", [(0, 0), (2, np.inf), (-5, -4)], (-5, -4, True)),
        ("max", [(-1, 2), (0, 0)], (0, 2, False)),
        ("abs", [(-3, 2)], (0, 3, False)),
        ("mod", [(350, 370), (360, 360)], (0, 360, False)),
        ("mod", [(365, 370), (360, 360)], (5, 10, True)),
        ("div", [(1, 1), (-1, 1)], (-np.inf, np.inf, False)),
        ("div", [(1, 1), (1, 4)], (0.25, 1, True)),
        ("div", [(1, 1), (1, 5)], (0.2, 1, False)),
        ("sqrt", [(-1, 4)], (0, 2, False)),
        ("pow", [(-1, 2), (2, 2)], (0, 4, True)),
    ],
)
def test_ranges_at_jumps_kinks_and_poles(op, intervals, expected):
    graph, _, node = graph_of(op)
    assert value_ranges(graph, intervals)[node] == expected


def test_a_python_function_has_no_range():
    graph = Graph()
    call = graph.intern("call", (graph.intern("leaf", payload=0),), lambda x: (x,))
    node = graph.apply("pow", graph.constant(2), graph.intern("item", (call,), 0))
    assert value_ranges(graph, [(0, 1)])[node] == (0, np.inf, False)


@pytest.mark.parametrize("op", IN_EQUATIONS)
def test_the_sampling_machine_computes_what_numpy_does(op):
    names, sign = "abc"[: len(OPERATIONS[op].partials)], OPERATIONS[op].sign
    text = f"a {sign} b" if sign else f"{op}({', '.join(names)})"
    inputs = {name: rectangular(0.5, 2) for name in names}
    if op in ("equal", "where"):  # these need ties and zeros
        inputs = {name: {"value": 1, "distribution": "poisson"} for name in names}
    centres = {"acosh": 1.5, "atan2": 2.1}  # an output's angles are unwrapped across the cut
    inputs["a"]["value"] = centres.get(op, inputs["a"]["value"])
    stated = {"equations": f"y = {text}", "inputs": inputs, "outputs": [*names, "y"]}
    result = mcunc.propagate(stated, trials=3000, invalid="drop", **PLAIN)
    *arguments, y = (np.asarray(result[name].samples) for name in [*names, "y"])
    with np.errstate(all="ignore"):
        expected = (NUMPY.get(op) or getattr(np, op))(*arguments) * 1.0
    np.testing.assert_allclose(y[np.isfinite(y)], expected[np.isfinite(expected)], 1e-11, 1e-14)


def test_an_equation_and_its_implicit_form_agree_at_a_tie():
    inputs = {"a": {"value": 2, "u": 0.3}, "b": {"value": 2, "u": 0.4}}
    implicit = {"unknowns": {"y": {"near": 1}}}
    assert evaluate("y = max(a, b)", 2000, **inputs).gum.u == pytest.approx(0.25)
    solved = evaluate("y - max(a*y/2, b*y/2) = 2 - y", 2000, scenario=implicit, **inputs)
    assert solved.gum.u == pytest.approx(0.25)


@pytest.mark.parametrize("equation", ["min(x, c)/c >= 1", "sqrt(1 - min(x, c)/c) == 0"])
def test_a_clipped_trial_is_rounded_as_the_equation_is_written(equation):
    assert 49 * (1 / 49) < 1
    y = evaluate(f"y = x + 1000*({equation})", 1000, x=rectangular(60, 1), c=49)
    assert y.samples.min() > 1000


def test_a_quotient_by_an_exact_zero_is_infinite_in_every_trial():
    y = evaluate("y = min(x/z, 2)*min(x*(1/z), x)", 1000, x=rectangular(5, 1), z=0)
    assert 8 <= y.samples.min() < y.samples.max() <= 12


def test_a_table_has_its_slopes_and_its_range():
    graph = Graph()
    x = graph.intern("leaf", payload=0)
    node = graph.apply("interp", x, *map(graph.constant, (0, 1, 1, 5, 3, -1, 4, 0)))
    for (slopes,) in both_derivatives(graph, [x], node, [np.array([-1, 0.5, 1, 2, 4, 9])]):
        assert slopes.tolist() == [0, 4, 0.5, -3, 0.5, 0]
    intervals = np.array([[0.25, 0.5], [0.5, 2], [2, 3.5], [-np.inf, np.inf], [5, 6]]).T
    low, high, smooth = value_ranges(graph, [tuple(intervals)])[node]
    assert (low.tolist(), high.tolist()) == ([2, 2, -1, -1, 0], [3, 5, 2, 5, 0])
    assert smooth.tolist() == [True, False, False, False, True]
