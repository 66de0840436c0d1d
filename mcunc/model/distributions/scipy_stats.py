"""Accept any univariate distribution of scipy.stats, as an object or as text.

A scenario stores the text, such as "scipy.stats.gumbel_l(8, 0.1)", so that it can be saved. The
text is parsed, and never executed as Python code. scipy.stats takes a second to import, so it is
imported only when needed.
"""

import ast
import hashlib
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, quoted, unknown
from mcunc.model.distributions.standard import special
from mcunc.model.distributions.tabulated import Quantiles, Tabulated, continuous, discrete

PREFIX = "scipy.stats."
# With the families such as `gumbel_l`, these are all the names that a text may use.
_MAKERS = (
    *("Normal", "Uniform", "Logistic", "Binomial", "Mixture", "make_distribution", "truncate"),
    *("order_statistic", "exp", "log", "abs", "rv_discrete", "rv_histogram"),
)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_MOST_COUNTS = 2**20  # that are tabulated on each side of the centre of a discrete distribution
EXAMPLE = f"{PREFIX}gumbel_l(8, 0.1)"


class Unnamed(str):
    """The label of a user-defined distribution that cannot be written as a scipy.stats expression.

    The label carries the distribution's quantiles in `table`, because they cannot be rebuilt from
    the text.
    """

    table: Tabulated


def is_scipy_object(given: object) -> bool:
    """Return whether `given` is a class of scipy.stats, a subclass of one,
    or an instance of either.
    """
    classes = (given if isinstance(given, type) else type(given)).__mro__
    return any(base.__module__.startswith("scipy.stats") for base in classes)


def is_scipy_text(distribution: str) -> bool:
    """Return whether `distribution` stands for a SciPy distribution,
    as "scipy.stats.norm(0, 1)" does.

    One of mcunc's own names, such as "normal", gives False.
    """
    return "stats." in distribution or isinstance(distribution, Unnamed)


@contextmanager
def _asking_scipy() -> Iterator[None]:
    """Run a `with` block that calls SciPy, and raise any exception from it as an InputError.

    SciPy's warnings are silenced, because mcunc checks the results itself.
    """
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).replace("_parse_args() ", "") or type(error).__name__
        raise InputError(
            f"SciPy cannot evaluate this distribution: {reason}. Check the parameters against "
            "SciPy's documentation"
        ) from None


def _named(name: str) -> Any:
    from scipy import stats

    families = stats.rv_continuous, stats.rv_discrete
    known = {n: x for n, x in vars(stats).items() if n in _MAKERS or isinstance(x, families)}
    if name not in known:
        raise unknown("univariate distribution of scipy.stats", name, known)
    return known[name]


def _evaluated(node: ast.expr) -> Any:
    """Return the value of a parsed Python expression such as gumbel_l(8, 0.1), without using eval.

    Only numbers, lists, arithmetic and the distributions of scipy.stats are allowed.
    """
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id="inf"):
            return math.inf
        case ast.Name(id=name):
            return _named(name)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_evaluated(item) for item in items]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluated(operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            # As floats, 9**9**9 and [0]*10**9 fail at once.
            operands = (
                x if is_scipy_object(x) else float(x) for x in map(_evaluated, (left, right))
            )
            return _OPERATORS[type(op)](*operands)
        case ast.Call(func=function, args=args, keywords=keywords) if all(k.arg for k in keywords):
            named = {str(keyword.arg): _evaluated(keyword.value) for keyword in keywords}
            return _evaluated(function)(*map(_evaluated, args), **named)
    raise InputError(
        f"{quoted(ast.unparse(node))} is neither a number nor a distribution of scipy.stats; "
        f"write a distribution like {EXAMPLE}"
    )


def _from_text(text: str) -> Any:
    try:
        if len(text) > limits.SCENARIO_BYTES:
            raise ValueError
        tree = ast.parse(text.replace(PREFIX, "").strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{quoted(text)} cannot be read; write it like {EXAMPLE}") from None
    return _frozen(_evaluated(tree.body))


def _frozen(given: Any) -> Any:
    """Return `given` as one univariate SciPy distribution with all its parameters fixed.

    Raise an InputError for anything else, such as a family without parameters or a multivariate
    distribution.
    """
    from scipy import stats

    if isinstance(given, stats.rv_histogram) or hasattr(given, "xk"):
        given = given()
    if hasattr(given, "dist") and given.dist.name == "vonmises":
        given = stats.vonmises_line(*given.args, **given.kwds)  # one turn of the periodic density
    if "multivariate" in type(given).__module__:
        raise InputError(
            "this distribution is multivariate, but an input is a single quantity. Define one "
            'input for each variable, and state their "correlations". Alternatively, draw samples '
            "from the distribution, and pass them to mcunc.joint"
        )
    if isinstance(given, stats.gaussian_kde):
        raise InputError(
            "a gaussian_kde cannot be used, because it has no quantile function. Give its "
            'original data as the "samples" of an "empirical" distribution instead'
        )
    if callable(given):
        raise InputError(
            "the SciPy distribution is named without its parameters; give its parameters in "
            f"brackets, like {EXAMPLE}"
        )
    if not hasattr(given, "support"):
        raise InputError(f"this is not a distribution; give one like {EXAMPLE}")
    if np.ndim(given.support()[0]):
        raise InputError(
            "the parameters of this distribution are arrays, but each must be one number. Give "
            "each input a distribution of its own"
        )
    if np.isnan(given.support()).any():
        raise InputError(
            "SciPy does not allow these parameters for this distribution. Look up the allowed "
            "range of each parameter in SciPy's documentation"
        )
    return given


def _call(name: str, *args: Any, **keywords: Any) -> str:
    """Return a function call as text, such as "beta(2, 5, scale=2)".
    Arguments are numbers or lists.
    """

    def number(given: Any) -> str:
        is_list = isinstance(given, list | tuple) or np.ndim(given)
        return f"[{', '.join(map(number, given))}]" if is_list else repr(np.asarray(given).item())

    parts = [*map(number, args), *(f"{key}={number(x)}" for key, x in keywords.items())]
    return f"{name}({', '.join(parts)})"


def _text_of_frozen(frozen: Any) -> str | None:
    """Return an expression such as "scipy.stats.norm(0, 1)"
    that rebuilds a frozen SciPy distribution.

    Return None if the distribution's class is user-defined.
    """
    from scipy import stats

    family = frozen.dist
    if type(family) is stats.rv_histogram:
        edges = np.asarray(family._histogram[1], float)  # noqa: SLF001 (SciPy has no public way)
        name = _call("rv_histogram", (np.diff(family.cdf(edges)), edges), density=False)
    elif hasattr(family, "xk"):
        name = _call("rv_discrete", values=(family.xk, family.pk))
    elif type(family) is type(vars(stats).get(family.name)):
        name = family.name
    else:
        return None
    return _call(PREFIX + name, *frozen.args, **frozen.kwds)


def _text_of_variable(variable: Any) -> str:
    """Return an expression that rebuilds an object of SciPy's newer classes, such as
    stats.Normal.
    """
    if hasattr(variable, "components"):
        components = ", ".join(map(_text_of_variable, variable.components))
        return f"{PREFIX}Mixture([{components}], weights={variable.weights.tolist()})"
    innermost = variable
    while hasattr(innermost, "_dist"):
        innermost = innermost._dist  # noqa: SLF001 (SciPy has no public way)
    name, _, parameters = repr(innermost).partition("(")
    if family := re.match(r"This class represents `([\w.]+)`", type(innermost).__doc__ or ""):
        name = f"make_distribution({family[1]})"
    text = repr(variable).replace(repr(innermost), f"{name.removeprefix('Standard')}({parameters}")
    return re.sub(r"\b(?=\w+\()", PREFIX, re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text))


def as_text(given: object) -> str:
    """Return a SciPy distribution as text to store, such as "scipy.stats.norm(0, 1)".

    `given` is a SciPy object, or such a text already. A user-defined distribution cannot be rebuilt
    from text, so it gives a label that also carries a table of its quantiles. Raise an InputError
    if the distribution cannot be used.
    """
    if isinstance(given, str):
        if not isinstance(given, Unnamed):
            given = re.sub(r"(?<![\w.])stats\.", PREFIX, given)
        tabulate(given)
        return given
    with _asking_scipy():
        given = _frozen(given)
        if hasattr(given, "dist"):
            text = _text_of_frozen(given)
        else:
            text, probabilities = None, np.array([0.1, 0.5, 0.9])
            with suppress(Exception):  # a user's own class has a name that SciPy lacks
                again = _from_text(written := _text_of_variable(given))
                if np.allclose(again.icdf(probabilities), given.icdf(probabilities), 1e-12, 0):
                    text = written
        if text is not None:
            return as_text(text)
        table = _table_of(given, "")
    digest = hashlib.sha256(table.values.tobytes() + table.scores.tobytes()).hexdigest()[:8]
    label = Unnamed(f"user-defined {digest}")
    label.table = replace(table, name=str(label))
    return label


def _mean_and_variance(distribution: Any) -> tuple[float, float]:
    """Return the mean and the variance of a SciPy distribution, as SciPy computes them.

    Both are NaN if SciPy fails. They may also be NaN if SciPy has no formula for them, because its
    numerical integration is slow.
    """
    with suppress(Exception):
        if not hasattr(distribution, "dist"):
            return float(distribution.mean()), float(distribution.variance())
        if _defines(distribution.dist, "_stats") or _defines(distribution.dist, "_munp"):
            mean, variance = distribution.stats("mv")
            return float(mean), float(variance)
    return math.nan, math.nan


def _defines(family: Any, method: str) -> bool:
    """Return whether a SciPy distribution `family` overrides `method`,
    whose generic version is slow.
    """
    owner = next(base for base in type(family).__mro__ if method in vars(base))
    return owner.__name__ not in ("rv_generic", "rv_continuous", "rv_discrete")


def _quantiles(distribution: Any) -> Quantiles:
    """Return a function that gives the quantiles of a continuous SciPy distribution.

    The function takes standard normal values z, and returns the quantiles at the probabilities
    Φ(z).
    """
    from scipy.stats.sampling import NumericalInversePolynomial

    is_frozen = hasattr(distribution, "dist")
    lower, upper = (
        (distribution.ppf, distribution.isf)
        if is_frozen
        else (distribution.icdf, distribution.iccdf)
    )
    if is_frozen and not _defines(distribution.dist, "_ppf"):
        # SciPy would search for each quantile, and perhaps integrate in each step of that search.
        if distribution.dist.name == "levy_stable":
            raise InputError(
                "SciPy's levy_stable is inaccurate far in its tails; draw samples of it, and state "
                'those as an "empirical" distribution'
            )
        with suppress(RuntimeError):
            median, probabilities = float(distribution.median()), np.linspace(0.001, 0.999, 9)
            fast = NumericalInversePolynomial(distribution, center=median, u_resolution=1e-13)
            if np.allclose(distribution.cdf(fast.ppf(probabilities)), probabilities, 0, 1e-7):
                lower, upper = fast.ppf, lambda tail: fast.ppf(1 - tail)

    def quantiles(z: Floats) -> Floats:
        tails, values = special().ndtr(-np.abs(z)), np.empty(len(z))
        values[z < 0], values[z >= 0] = lower(tails[z < 0]), upper(tails[z >= 0])
        return values

    return quantiles


def _tabulate_counts(distribution: Any, name: str) -> Tabulated:
    """Return the table of a discrete SciPy distribution
    whose values are 1 apart, such as a Poisson.

    The range of values is widened until the probability outside it is negligible. Raise an
    InputError if about a million values on each side of the mean are not enough.
    """
    (least, most), formulas = distribution.support(), _mean_and_variance(distribution)
    origin = least if math.isfinite(least) else float(distribution.median())
    centre = origin + (round(formulas[0] - origin) if math.isfinite(formulas[0]) else 0)
    for reach in 2 ** np.arange(6, _MOST_COUNTS.bit_length(), 2):
        values = np.arange(max(centre - reach, least), min(centre + reach, most) + 0.5)
        # A shift by a fraction rounds the values, and SciPy gives a rounded value no probability.
        weights = distribution.pmf(values) if origin % 1 == 0 else _steps(distribution, values)
        edges = weights[[0, -1]] * [values[0] > least + 0.5, values[-1] < most - 0.5]
        if edges.max() * reach < 1e-17 and weights.sum() > 0.999:
            return discrete(name, values, weights, formulas)
    # The probabilities of a heavy tail fall as a power, whose exponent limits the moments.
    order = round(math.log2(weights[len(weights) // 2] / weights[-1]) - 1, 2) if edges[1] else 0
    if not (order > 0 and weights.sum() > 1 - 1e-6):
        raise InputError(
            "this discrete distribution is too wide: it has too many possible values to "
            "sample. State a continuous distribution instead"
        )
    return discrete(name, values, weights, formulas, order)


def _steps(distribution: Any, values: Floats) -> Floats:
    return np.asarray(np.diff(distribution.cdf(np.append(values[0] - 0.5, values + 0.5))))


def _table_of(distribution: Any, name: str) -> Tabulated:
    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        shift = distribution.support()[0] - family.xk[0]
        return discrete(name, family.xk + float(shift), family.pk, _mean_and_variance(distribution))
    if {"rv_discrete", "DiscreteDistribution"} & {base.__name__ for base in type(family).__mro__}:
        return _tabulate_counts(distribution, name)
    formulas = _mean_and_variance(distribution)
    table, variance = continuous(name, _quantiles(distribution), formulas), formulas[1]
    # The quantiles cannot tell a tail like t(2.0001) from t(2), but a family's formula can.
    if table.moments == 2 and hasattr(distribution, "dist") and 0 < variance < math.inf:
        cumulants = variance, math.inf, math.inf
        return replace(table, linear_u=math.sqrt(variance), moments=2.001, cumulants=cumulants)
    return table


def tabulate(text: str) -> Tabulated:
    """Return the quantile table of the distribution in a text such
    as "scipy.stats.gumbel_l(8, 0.1)".
    """
    return text.table if isinstance(text, Unnamed) else _tabulate(text)


@lru_cache(maxsize=128)
def _tabulate(text: str) -> Tabulated:
    with _asking_scipy():
        return _table_of(_from_text(text), text)


def family(name: str, *parameters: float, **keywords: float) -> Tabulated:
    """Return the quantile table of the distribution scipy.stats.`name`(*parameters, **keywords)."""
    return tabulate(_call(PREFIX + name, *parameters, **keywords))
