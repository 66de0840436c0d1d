"""The distributions that a configuration names by number, as our keys."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, listed, quoted
from mcunc.distributions import shapes, skewed
from mcunc.io.peers.translation import T_BY_DEVIATION, Translation
from mcunc.scenario.scenario import Input
from mcunc.scenario.source import Source
from mcunc.system.sizing import Sizer
from mcunc.system.values import ValueTable

Law = tuple[float, dict[str, Any]]  # an input's value, and the keys of its source
_SAMPLES = "24"
_MOST_SLANT = 20  # past which the program takes an extreme-value distribution


def _by_deviation(name: str) -> Callable[[float, float], Law]:
    return lambda mean, sd: (mean, {"distribution": name, "u": sd})


def _half_width(left: float, right: float) -> float:
    if not left < right:
        raise InputError(f"its left end, {left:g}, must lie below its right end, {right:g}")
    return (right - left) / 2


def _by_ends(name: str, **keys: Any) -> Callable[[float, float], Law]:
    return lambda left, right: (
        (left + right) / 2,
        {"distribution": name, "half_width": _half_width(left, right), **keys},
    )


def _beta(shape1: float, shape2: float, left: float, right: float) -> Law:
    return _by_ends("beta", shape=(shape1, shape2))(left, right)


def _beta_by_deviation(mean: float, sd: float, left: float, right: float) -> Law:
    width = 2 * _half_width(left, right)
    share = (mean - left) / width
    total = share * (1 - share) * (width / sd) ** 2 - 1
    if total <= 0:
        raise InputError(f"no beta from {left:g} to {right:g} has that mean and deviation")
    return _beta(share * total, (1 - share) * total, left, right)


def _t_by_scale(centre: float, scale: float, dof: float) -> Law:
    if dof <= 2:  # it has no deviation
        return centre, {"distribution": "t", "u": scale, "dof": dof}
    return centre, {
        "distribution": "scaled_t",
        "u": scale * math.sqrt(dof / (dof - 2)),
        "shape": dof,
    }


def _weibull(shape: float, scale: float) -> Law:
    mean = scale * math.gamma(1 + 1 / fields.positive("shape", shape))
    return mean, {"distribution": "weibull", "u": mean * skewed.weibull_deviation(shape)}


def _asymmetric(median: float, left: float, right: float, coverage: float) -> Law:
    """The curve through three quantiles. The estimate stays at the median."""
    from scipy.optimize import brentq

    if not left < median < right:
        raise InputError("its median must lie between its left and right ends")
    tails = np.array([(1 - fields.probability("coverage", coverage)) / 2, 0.5])

    def quantiles(shape: shapes.Distribution) -> tuple[float, float, float]:
        low, middle = shape.lower(tails)
        return float(low), float(middle), float(shape.upper(tails)[0])

    def excess(parameter: float, kind: Callable[[float], shapes.Distribution]) -> float:
        low, middle, high = quantiles(kind(parameter))
        return (high - middle) / (middle - low) - (right - median) / (median - left)

    families = {
        "skew_normal": (skewed.SkewNormal, -_MOST_SLANT, _MOST_SLANT),
        "extreme_value": (skewed.ExtremeValue, -9.9, 0.499),
    }
    for name, (kind, least, most) in families.items():
        if excess(least, kind) < 0 < excess(most, kind):
            shape = kind(parameter := brentq(excess, least, most, args=(kind,)))
            low, middle, high = quantiles(shape)
            scale = (right - left) / (high - low)
            keys = {"u": scale * shape.linear_u, "bias": scale * (shape.mean - middle)}
            return median, {"distribution": name, "shape": parameter, **keys}
    raise InputError(
        "is so skewed that the extreme-value distribution through it has no variance; state it in "
        "a scenario as a two_piece_normal"
    )


_LAWS: dict[str, Callable[..., Law]] = {
    "0": lambda probability: (probability, {"distribution": "binomial", "n": 1}),
    "1": lambda mean, sd: _beta_by_deviation(mean, sd, 0, 1),
    "2": lambda shape1, shape2: _beta(shape1, shape2, 0, 1),
    "3": lambda dof: _by_deviation("gamma")(dof, math.sqrt(2 * dof)),
    "4": lambda mean: (mean, {"distribution": "exponential"}),
    "5": _by_deviation("gamma"),
    "6": lambda shape, scale: _by_deviation("gamma")(shape * scale, math.sqrt(shape) * scale),
    "7": _by_deviation("normal"),
    "8": lambda mean, sd, left, right: (
        mean,
        {"distribution": "truncated_normal", "u": sd, "bounds": (left, right)},
    ),
    **dict.fromkeys(("9", "16"), _by_deviation("rectangular")),
    **dict.fromkeys(("10", "17"), _by_ends("rectangular")),
    "11": lambda mean, sd, dof: (mean, {"distribution": "scaled_t", "u": sd, "shape": dof}),
    "12": _t_by_scale,
    "13": _by_deviation("triangular"),
    "14": _by_ends("triangular"),
    "15": lambda left, mode, right: (
        mode,
        {"distribution": "asymmetric_triangular", "limits": (left - mode, right - mode)},
    ),
    "18": _by_deviation("weibull"),
    "19": _weibull,
    "20": lambda value: (value, {}),
    "21": _beta_by_deviation,
    "22": _beta,
    "23": _by_deviation("lognormal"),
    "26": _asymmetric,
    "27": lambda size, probability: (size * probability, {"distribution": "binomial", "n": size}),
    "28": lambda mean, dispersion: _by_deviation("negative_binomial")(
        mean, math.sqrt(mean * (1 + mean / dispersion))
    ),
    "29": lambda mean: (mean, {"distribution": "poisson"}),
}


def _tell(name: str, code: str, numbers: Sequence[float], translation: Translation) -> None:
    if code == "11":
        translation.kept(name, T_BY_DEVIATION)
    elif code == "12" and numbers[2] > 2:
        translation.kept(name, "the linear u of a t is its standard deviation, and not its scale")
    elif code == "21" and numbers[3] - numbers[2] != 1:
        drawn = numbers[1] * math.sqrt(numbers[3] - numbers[2])
        translation.warnings.append(
            f"{name} is drawn with its stated deviation, {numbers[1]:g}. The NIST Uncertainty "
            f"Machine up to 1.6 draws this beta with {drawn:.3g}, so its interval differs."
        )
    elif code == "26":
        translation.kept(name, "the estimate of an asymmetric input is its median")
        translation.warnings.append(
            f"The linear u of {name} is its standard deviation. The NIST Uncertainty Machine takes "
            "the scaled median absolute deviation of its draws, so its linear result differs; with "
            "correlations, it always draws an extreme-value distribution."
        )


def input_of(name: str, entries: Sequence[str], translation: Translation) -> Input:
    code, *texts = entries or [""]
    if code == _SAMPLES:
        translation.kept(name, "the linear u of samples is taken over n - 1")
        samples = fields.numbers("samples", texts)
        return Input(sources=[Source(distribution="empirical", samples=samples, u_is_sd=True)])
    if code not in _LAWS:
        raise InputError(f"has the distribution number {quoted(code)}, which mcunc does not know")
    wanted = list(inspect.signature(_LAWS[code]).parameters)
    if len(texts) != len(wanted):
        raise InputError(f"distribution {code} takes {listed(wanted)}, but {len(texts)} are given")
    numbers = [
        fields.number(*pair, infinite=code == "8") for pair in zip(wanted, texts, strict=True)
    ]
    try:
        value, keys = _LAWS[code](*numbers)
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"distribution {code} cannot have that {listed(wanted)}") from None
    _tell(name, code, numbers, translation)
    sources = [Source(**keys)] if keys else []
    for source in sources:  # so that a fault is told in the file's own terms
        Sizer(source, ValueTable(None), value, None).resolve()
    return Input(value, sources)
