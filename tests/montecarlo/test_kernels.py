import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcunc
from mcunc.io.loading import with_records
from mcunc.model.distributions import standard as shapes
from mcunc.model.equations.operations import OPERATIONS
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.sampler import Sampler, Workspace


def test_the_generator_gives_splitmix64s_known_answers():
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    kernels.uniform(out := np.empty(4), np.uint64(1234567), 0)
    assert out.tolist() == [((bits >> 12) + 0.5) / 2**51 - 1 for bits in known]
    kernels.uniform(later := np.empty(2), np.uint64(1234567), 2)
    assert later.tolist() == out[2:].tolist()


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (shapes.Gaussian(), stats.norm()),
        *((shapes.Student(dof), stats.t(dof)) for dof in (1, 2.5, 9, 1000)),
        (shapes.Trapezoid(0), stats.triang(0.5, -1, 2)),
        (shapes.Trapezoid(0.4), stats.trapezoid(0.3, 0.7, -1, 2)),
        (shapes.Arcsine(), stats.arcsine(-1, 2)),
        (shapes.Gamma(0.5), stats.gamma(4, scale=0.25)),
        (shapes.Gamma(1.0), stats.expon()),
        (shapes.Lognormal(1.0), stats.lognorm(np.sqrt(np.log(2)), scale=0.5**0.5)),
        (shapes.TruncatedGaussian(-0.5, 3.0), stats.truncnorm(-0.5, 3)),
    ],
)
def test_inverses_match_scipy_into_the_far_tails(distribution, reference):
    tails = np.concatenate([2.0 ** -np.linspace(1, 53, 2000), np.linspace(1e-4, 0.5, 2000)])
    v = np.random.default_rng(0).permutation(1 - 2 * tails)
    op, data = kernels.inverse_cdf(distribution)
    # For some symmetric distributions SciPy's isf is ppf(1 - p), which loses the far tail.
    upper = (lambda p: -reference.ppf(p)) if distribution.is_symmetric else reference.isf
    for sign, inverse in ((-1, reference.ppf), (1, upper)):
        kernels.transform(op, out := np.empty(len(v)), sign * v, data)
        np.testing.assert_allclose(out, inverse((1 - v) / 2), rtol=1e-9, atol=1e-9)


def test_streams_of_sources_and_of_records_are_independent():
    frame = pd.DataFrame({"x": 0.0}, index=pd.date_range("2024", periods=12, freq="min", tz="UTC"))
    noise = mcunc.Rectangular(column="x", half_width=1, effect="random")
    scenario = mcunc.Scenario((), dict.fromkeys("abc", noise), outputs=list("abc"))
    result = mcunc.propagate(scenario, data=frame, trials=50_000)
    draws = np.concatenate([result[name].samples.values for name in "abc"])
    both = np.concatenate([draws[:, 1:], draws[:, :-1], np.abs(draws[:, 1:])])
    correlations = np.corrcoef(both)[np.triu_indices(len(both), 1)] * np.sqrt(both.shape[1])
    assert np.abs(correlations).max() < 5.5
    assert stats.kstest(correlations, "norm").pvalue > 1e-5
    cells = np.histogramdd(draws[[0, 1, 12]].T, bins=8, range=[(-1, 1)] * 3)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-5


@pytest.mark.parametrize("trials", [100, 1001, 10_000])
def test_records_are_described_exactly_whatever_came_before(trials):
    rng = np.random.default_rng(1)
    block = np.array(
        [
            *rng.normal(1e6, 1, (3, trials)),
            rng.standard_cauchy(trials),
            rng.integers(0, 3, trials),
            np.full(trials, 7.0),
            -rng.exponential(1, trials),
            np.where(rng.random(trials) < 0.2, np.nan, rng.random(trials)),
        ]
    )
    out = np.full((len(block), reductions.STATISTICS), np.nan)
    reductions.describe(block, 0.95, np.zeros(2), np.empty((2, trials + 2)), out)
    for row, values in zip(out, block, strict=True):
        ordered = np.sort(values[np.isfinite(values)])
        q = int(0.95 * len(ordered) + 0.5)
        r = (len(ordered) - q + 1) // 2
        assert (row[reductions.LOW], row[reductions.HIGH]) == (ordered[r - 1], ordered[r + q - 1])
        assert row[:2] == pytest.approx([ordered.mean(), ordered.std(ddof=1)], rel=1e-9)
        assert row[reductions.FAILED] == trials - len(ordered)


ULPS = 4  # the kernels err by up to 3 units in the last place, and NumPy by up to 1
OF_ONE = ["sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"]
OF_ONE += ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]
OF_TWO = ["pow", "atan2", "min", "max", "less", "equal", "mod"]


def machine(op, *arguments):
    """Return an operation's values, as the kernel for its opcode computes them."""
    opcode, out = getattr(kernels, OPERATIONS[op].opcode), np.empty(len(arguments[0]))
    if op in ("sin", "cos", "tan"):
        kernels._trigonometric(opcode, out, *arguments, 0.0, 1.0)
    elif op in OF_ONE:
        kernels._of_one(opcode, out, *arguments, 0.0, 1.0)
    else:
        a, b, c, *_ = *arguments, np.empty(len(out))
        kernels._of_several(opcode, out, a, b, c, np.tile([0.0, 1.0], 3))
    return out


def assert_as_numpy(op, *arguments):
    ours = machine(op, *arguments)
    with np.errstate(all="ignore"):
        theirs = OPERATIONS[op].value(*arguments)
        if op == "pow":  # NumPy defines NaN^0 and 1^NaN, which would hide an undefined trial
            theirs[np.isnan(arguments[0]) | np.isnan(arguments[1])] = np.nan
        is_close = np.abs(ours - theirs) <= ULPS * np.spacing(np.abs(theirs))
    is_wrong = ~(is_close | (ours == theirs) | (np.isnan(ours) & np.isnan(theirs)))
    assert np.array([*arguments, ours, theirs]).T[is_wrong][:5].tolist() == []


def edges():
    """Return the numbers at which a function or a kernel changes its rule, and their neighbours."""
    limits = [5e-324, 2.0**-1022, 709.782712893384, 745.1332191019411, 746, 2.0**30, 2.0**53, 1e308]
    values = np.array([0, 0.5, 1, 2, 3, 31, 32, 33, 0.5**0.5, 2**0.5 - 1, 2**0.5 + 1, *limits])
    values = np.concatenate([values, np.nextafter(values, 0), np.nextafter(values, np.inf)])
    values = np.append(values, [np.finfo(float).max, np.inf, np.nan])
    return np.concatenate([values, -values]) + 0.0


def numbers(seed, count=20_000):
    """Return floats of every magnitude, and many in the ranges in which the functions vary."""
    rng = np.random.default_rng(seed)
    anything = rng.choice([-1, 1], count) * 2 ** rng.uniform(-1074, 1024, count)
    near_one = rng.choice([-1, 1], count) + rng.normal(size=count) * 2 ** rng.uniform(-53, 0, count)
    ordinary = [rng.uniform(-limit, limit, count) for limit in (1, 4, 40, 750, 2**31)]
    whole = rng.integers(-40, 40, count)
    return rng.permutation(np.concatenate([anything, near_one, *ordinary, whole]))


@pytest.mark.parametrize("op", OF_ONE)
def test_a_function_matches_numpy_over_all_floats(op):
    assert_as_numpy(op, np.concatenate([numbers(0), edges()]))


@pytest.mark.parametrize("op", OF_TWO)
def test_a_function_of_two_arguments_matches_numpy_over_all_floats(op):
    assert_as_numpy(op, numbers(0), numbers(1))
    assert_as_numpy(op, *map(np.ravel, np.meshgrid(edges(), edges())))


def test_where_ignores_the_branch_that_is_not_taken():
    values = [0, 1, -2, np.inf, np.nan]
    assert_as_numpy("where", *map(np.ravel, np.meshgrid(values, values, values)))


@pytest.mark.parametrize("op", ["sin", "cos", "tan"])
def test_angles_near_right_angles_keep_their_relative_accuracy(op):
    rng = np.random.default_rng(0)
    multiples = np.concatenate([np.arange(-20_000, 20_000), rng.integers(2**29, size=20_000)])
    offsets = rng.normal(size=20_000) * 2 ** rng.uniform(-53, 0, 20_000)
    assert_as_numpy(op, np.concatenate([multiples * (np.pi / 2), np.pi / 2 + offsets]))


def test_results_that_are_whole_numbers_are_exact():
    bases, exponents = map(np.ravel, np.meshgrid(np.arange(-20.0, 21), np.arange(13.0)))
    powers = [int(base) ** int(exponent) for base, exponent in zip(bases, exponents, strict=True)]
    assert machine("pow", bases, exponents).tolist() == powers
    for op, x, y in [("cos", 0, 1), ("sin", np.pi / 2, 1), ("exp", 0, 1), ("log", 1, 0)]:
        assert machine(op, np.full(9, float(x))).tolist() == [y] * 9


def sampler_of(formulas, records):
    """Return a Sampler of x and the formulas. x is a record's value with a shared error of ±1."""
    index = pd.date_range("2024", periods=len(records), freq="min", tz="UTC")
    inputs = {
        "x": mcunc.Rectangular(column="x", half_width=1, effect="systematic"),
        **dict.fromkeys("abcde", mcunc.Normal(1, u=0.3, effect="random")),
    }
    equations = {f"y{n}": formula for n, formula in enumerate(formulas)}
    scenario = mcunc.Scenario(
        [f"{name} = {formula}" for name, formula in equations.items()],
        {name: inputs[name] for name in inputs if name == "x" or "e*" in "".join(formulas)},
        outputs=["x", *equations],
    )
    system = assemble(with_records(scenario, pd.DataFrame({"x": records}, index=index)))
    return Sampler([system], Settings())


@pytest.mark.parametrize(
    ("formula", "function", "absent"),
    [
        ("cos(acos(x))", lambda x: np.cos(np.arccos(x)), "ACOS"),
        ("sin(acos(x))", lambda x: np.sin(np.arccos(x)), "ACOS"),
        ("cos(asin(x))", lambda x: np.cos(np.arcsin(x)), "ASIN"),
        ("sin(asin(x)*180/pi*pi/180)", lambda x: np.sin(np.arcsin(x)), "ASIN"),
        ("cos(1.001*acos(x))", lambda x: np.cos(1.001 * np.arccos(x)), "WITHIN_ONE"),
        ("cos(acos(x) + 1)", lambda x: np.cos(np.arccos(x) + 1), "WITHIN_ONE"),
        ("cos(x)", np.cos, "POW"),
        ("sin(1 - 2*x)", lambda x: np.sin(1 - 2 * x), "POW"),
        *((f"x^({y})", lambda x, y=y: x**y, "POW") for y in (0.5, -0.5, 1.5, -3.5, 3, -2)),
        ("x^0.678", lambda x: x**0.678, "SQRT"),
    ],
)
def test_a_simplified_formula_keeps_its_values_and_its_undefined_trials(formula, function, absent):
    sampler = sampler_of([formula], [0, 0.5, -1, np.pi / 2, 3])
    assert getattr(kernels, absent) not in sampler.program.code[:, 0]
    x, y = Workspace(sampler, 2000).draw(0, 2000).swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(y, function(x), rtol=2e-15, atol=2e-15)


def test_the_cosine_of_a_shared_error_is_computed_once_and_never_exceeds_one():
    sampler = sampler_of(["cos(x)"], [0.0, 0.0])
    errors = Workspace(sampler, 500).draw(0, 500)[0, 0]
    sampler = sampler_of(["cos(x)"], -errors)  # each record has one trial at an angle of zero
    program = sampler.program
    assert kernels.COS not in program.code[program.segments[-2] :, 0]
    x, cosines = Workspace(sampler, 500).draw(0, 500).swapaxes(0, 1)
    assert not x.diagonal().any()
    assert cosines.max() == 1


def test_a_trial_has_the_same_bits_in_a_block_of_any_size():
    angle = "(x + a/3 - b/7 + c/9 + d/11 + e*0.3)"
    formulas = [f"{op}({angle}/3)" for op in OF_ONE[:10]] + ["cos(x)", "a*b/c + d/3", "1/a"]
    formulas += [f"a^{angle}", "a^(30*b)", "sin(1e9*a)", f"atan2({angle}, a)", "max(a/3 + 1, b)"]
    workspace = Workspace(sampler_of(formulas, [0.3, 1.2]), 1100)
    whole = workspace.draw(0, 1100).copy()
    for size in (1, 7, 37):
        blocks = [workspace.draw(first, size).copy() for first in range(0, 1036, size)]
        np.testing.assert_array_equal(np.concatenate(blocks, axis=2), whole[:, :, :1036])


@pytest.mark.parametrize("effect", ["systematic", "random"])
def test_equal_records_share_their_work_and_not_their_random_errors(effect):
    inputs = {
        "E": mcunc.Rectangular(column="E", half_width=0.5, effect=effect),
        "R": mcunc.Rectangular(1, half_width=0.05),
    }

    def summaries(values):
        index = pd.date_range("2024", periods=len(values), freq="min", tz="UTC")
        frame = pd.DataFrame({"E": values}, index=index)
        mc = mcunc.propagate(mcunc.Scenario("G = E/R", inputs), data=frame, trials=1000)["G"].mc
        return np.array([mc.mean, mc.u, *mc.symmetric, mc.probabilities["linear"]]).T

    repeated = summaries([10.0, 10, 10, 20, 10, 20])
    for row, value in enumerate([10.0, 10, 10, 20, 10, 20]):
        among_others = summaries(np.where(np.arange(6) == row, value, 30 + np.arange(6)))
        assert repeated[row].tolist() == among_others[row].tolist()
