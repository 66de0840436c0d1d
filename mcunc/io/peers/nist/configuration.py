"""Read the measurement model and its inputs from a file of the NIST Uncertainty Machine.

The file has lines of the form key=value. For example, "variable0=x;7;10;0.5" defines the input
quantity x. The code 7 means a normal distribution, here with the mean 10 and the standard deviation
0.5. The table `_DISTRIBUTIONS` translates each such code.
"""

import html
import inspect
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, counted, listed, located, quoted
from mcunc.io.peers.nist.model import RTranslator
from mcunc.io.peers.translation import COPULA, T_BY_DEVIATION, Translation
from mcunc.model.distributions import named
from mcunc.model.scenario.scenario import Correlation, Input, Scenario
from mcunc.model.scenario.source import Source
from mcunc.model.system.sizing import Sizer
from mcunc.model.system.values import ValueTable

_InputKeys = tuple[float, dict[str, Any]]  # an input's value, and the keys of its source
_SAMPLES_CODE = "24"
# Beyond this skew-normal shape parameter, NIST's program uses an extreme-value distribution.
_MOST_SLANT = 20
_PROGRAM = "the NIST Uncertainty Machine"
_KEYS = (
    *("version", "seed", "nbVar", "nbReal", "expression", "outputFile", "symmetrical"),
    *("correlation", "copula", "copulaValue", "correlationValue"),
)


def _by_mean_and_sd(name: str) -> Callable[[float, float], _InputKeys]:
    """Return a function that describes the distribution `name` by its mean and standard deviation.

    For name = "normal", the function turns (10, 0.5) into the estimate and its uncertainty, as the
    pair (10, {"distribution": "normal", "u": 0.5}).
    """
    return lambda mean, sd: (mean, {"distribution": name, "u": sd})


def _half_width(left: float, right: float) -> float:
    if not left < right:
        raise InputError(
            f"the distribution's left end, {left:g}, must lie below its right end, {right:g}. "
            "Give the lower limit first, and then the upper limit"
        )
    return (right - left) / 2


def _by_limits(name: str, **keys: Any) -> Callable[[float, float], _InputKeys]:
    """Return a function that describes the distribution `name` by its lower and upper limits.

    For name = "rectangular", the function turns (9, 11) into the estimate and its uncertainty, as
    the pair (10, {"distribution": "rectangular", "half_width": 1}). Any further `keys` are added to
    that dict.
    """
    return lambda left, right: (
        (left + right) / 2,
        {"distribution": name, "half_width": _half_width(left, right), **keys},
    )


def _beta(shape1: float, shape2: float, left: float, right: float) -> _InputKeys:
    return _by_limits("beta", shape=(shape1, shape2))(left, right)


def _beta_by_mean_and_sd(mean: float, sd: float, left: float, right: float) -> _InputKeys:
    """Describe the beta distribution on [left, right] that has this mean and standard deviation.

    Return (the interval's midpoint, a dict with the distribution's name and parameters).
    """
    width = 2 * _half_width(left, right)
    share = (mean - left) / width
    total = share * (1 - share) * (width / sd) ** 2 - 1
    if total <= 0:
        raise InputError(
            f"no beta distribution from {left:g} to {right:g} has the mean {mean:g} and the "
            f"standard deviation {sd:g}. Check that the mean lies between these limits. If it "
            "does, reduce the standard deviation or widen the limits"
        )
    return _beta(share * total, (1 - share) * total, left, right)


def _t_by_scale(centre: float, scale: float, dof: float) -> _InputKeys:
    """Describe the distribution of centre + scale × T, where T follows Student's t distribution.

    `dof` is the number of degrees of freedom. Return (centre, a dict with the distribution's name
    and parameters).
    """
    if dof <= 2:  # such a t has no finite standard deviation
        return centre, {"distribution": "t", "u": scale, "dof": dof}
    return centre, {
        "distribution": "scaled_t",
        "u": scale * math.sqrt(dof / (dof - 2)),
        "shape": dof,
    }


def _weibull(shape: float, scale: float) -> _InputKeys:
    mean = scale * math.gamma(1 + 1 / fields.positive("shape", shape))
    return mean, {"distribution": "weibull", "u": mean * named.weibull_deviation(shape)}


def _asymmetric(median: float, left: float, right: float, coverage: float) -> _InputKeys:
    """Fit a skewed distribution to a `median` and to the coverage interval [`left`, `right`].

    The interval is probabilistically symmetric, and has the coverage probability `coverage`. Return
    (median, a dict with the distribution's name and parameters).
    """
    from scipy import stats
    from scipy.optimize import brentq

    if not left < median < right:
        raise InputError(
            f"the median, {median:g}, must lie between the ends of the coverage interval, "
            f"{left:g} and {right:g}. Correct the median or the interval"
        )
    tail = (1 - fields.probability("coverage", coverage)) / 2

    def excess(parameter: float, kind: Callable[[float], Any]) -> float:
        low, middle, high = kind(parameter).ppf([tail, 0.5, 1 - tail])
        return float((high - middle) / (middle - low) - (right - median) / (median - left))

    # The first of these distributions that fits is used.
    families = {
        "skew_normal": (stats.skewnorm, -_MOST_SLANT, _MOST_SLANT),
        "extreme_value": (lambda index: stats.genextreme(-index), -9.9, 0.499),
    }
    for name, (kind, least, most) in families.items():
        if excess(least, kind) < 0 < excess(most, kind):
            distribution = kind(parameter := brentq(excess, least, most, args=(kind,)))
            low, middle, high = distribution.ppf([tail, 0.5, 1 - tail])
            scale = (right - left) / (high - low)
            keys = {"u": scale * distribution.std(), "bias": scale * (distribution.mean() - middle)}
            return median, {"distribution": name, "shape": parameter, **keys}
    raise InputError(
        "this input is so skewed that the extreme-value distribution with this median and "
        "interval has no variance. Describe the model in a scenario file (mcunc's TOML format) "
        "instead, and use the distribution two_piece_normal"
    )


_DISTRIBUTIONS: dict[str, Callable[..., _InputKeys]] = {
    "0": lambda probability: (probability, {"distribution": "binomial", "n": 1}),
    "1": lambda mean, sd: _beta_by_mean_and_sd(mean, sd, 0, 1),
    "2": lambda shape1, shape2: _beta(shape1, shape2, 0, 1),
    "3": lambda dof: _by_mean_and_sd("gamma")(dof, math.sqrt(2 * dof)),
    "4": lambda mean: (mean, {"distribution": "exponential"}),
    "5": _by_mean_and_sd("gamma"),
    "6": lambda shape, scale: _by_mean_and_sd("gamma")(shape * scale, math.sqrt(shape) * scale),
    "7": _by_mean_and_sd("normal"),
    "8": lambda mean, sd, left, right: (
        mean,
        {"distribution": "truncated_normal", "u": sd, "bounds": (left, right)},
    ),
    **dict.fromkeys(("9", "16"), _by_mean_and_sd("rectangular")),
    **dict.fromkeys(("10", "17"), _by_limits("rectangular")),
    "11": lambda mean, sd, dof: (mean, {"distribution": "scaled_t", "u": sd, "shape": dof}),
    "12": _t_by_scale,
    "13": _by_mean_and_sd("triangular"),
    "14": _by_limits("triangular"),
    "15": lambda left, mode, right: (
        mode,
        {"distribution": "asymmetric_triangular", "limits": (left - mode, right - mode)},
    ),
    "18": _by_mean_and_sd("weibull"),
    "19": _weibull,
    "20": lambda value: (value, {}),
    "21": _beta_by_mean_and_sd,
    "22": _beta,
    "23": _by_mean_and_sd("lognormal"),
    "26": _asymmetric,
    "27": lambda size, probability: (size * probability, {"distribution": "binomial", "n": size}),
    "28": lambda mean, dispersion: _by_mean_and_sd("negative_binomial")(
        mean, math.sqrt(mean * (1 + mean / dispersion))
    ),
    "29": lambda mean: (mean, {"distribution": "poisson"}),
}


def _note_differences(
    name: str, code: str, numbers: Sequence[float], translation: Translation
) -> None:
    """Add notes for the user if NIST's program treats an input's distribution in a special way.

    `name` is the input quantity. `code` is the number by which the NIST Uncertainty Machine
    identifies the distribution, and `numbers` are the distribution's parameters. The notes and
    warnings are stored in `translation`.
    """
    if code == "11":
        translation.kept(name, T_BY_DEVIATION)
    elif code == "12" and numbers[2] > 2:
        translation.kept(
            name, "the linear budget uses the standard deviation of a t distribution, not its scale"
        )
    elif code == "21" and numbers[3] - numbers[2] != 1:
        drawn = numbers[1] * math.sqrt(numbers[3] - numbers[2])
        translation.warnings.append(
            f"mcunc samples {name} with its stated standard deviation, {numbers[1]:g}. The NIST "
            "Uncertainty Machine, up to version 1.6, samples this beta distribution with "
            f"{drawn:.3g} instead, so the two programs' coverage intervals differ. Nothing needs "
            "to be done."
        )
    elif code == "26":
        translation.kept(name, "the estimate of an asymmetric input is its median")
        translation.warnings.append(
            f"In the GUM law of propagation, mcunc uses the standard deviation of {name}, but the "
            "NIST Uncertainty Machine uses the scaled median absolute deviation. Their results "
            "therefore differ. If any inputs are correlated, the Monte Carlo results can differ "
            f"too, because NIST's program then gives {name} an extreme-value distribution. "
            "Nothing needs to be done."
        )


def _input(name: str, entries: Sequence[str], translation: Translation) -> Input:
    """Return the input quantity `name`, as a file of the NIST Uncertainty Machine defines it.

    `entries` holds a code for the distribution, followed by its parameters. For example, ["7",
    "10", "0.5"] is a normal distribution with the mean 10 and the standard deviation 0.5.
    """
    code, *texts = entries or [""]
    if code == _SAMPLES_CODE:
        translation.kept(
            name, "the linear budget uses the samples' standard deviation with n - 1 as denominator"
        )
        samples = fields.numbers("samples", texts)
        return Input(sources=[Source(distribution="empirical", samples=samples, u_is_sd=True)])
    if code not in _DISTRIBUTIONS:
        raise InputError(
            f"this variable has the distribution number {quoted(code)}, which mcunc does not "
            "know. Correct the number in the file. For example, 7 is the normal distribution"
        )
    wanted = list(inspect.signature(_DISTRIBUTIONS[code]).parameters)
    if len(texts) != len(wanted):
        raise InputError(
            f"distribution {code} takes {listed(wanted)} as its parameters, but the file gives "
            f"{counted(len(texts), 'value')}. Give one value for each parameter, separated by "
            "semicolons"
        )
    numbers = [
        fields.number(*pair, infinite=code == "8") for pair in zip(wanted, texts, strict=True)
    ]
    try:
        value, keys = _DISTRIBUTIONS[code](*numbers)
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"distribution {code} cannot have "
            f"{listed(f'{key} = {x:g}' for key, x in zip(wanted, numbers, strict=True))}. Correct "
            "these parameters"
        ) from None
    _note_differences(name, code, numbers, translation)
    sources = [Source(**keys)] if keys else []
    for source in sources:  # resolve now, so that an error names the file's variable
        Sizer(source, ValueTable(None), value, None).resolve()
    return Input(value, sources)


def _parse_lines(text: str) -> tuple[dict[str, str], list[str]]:
    """Parse the key=value lines of a NIST Uncertainty Machine file, and return (keys, expressions).

    `expressions` lists the R code of each output quantity. `keys` is a dict of all other lines.
    """
    keys, expressions = dict[str, str](), list[str]()
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if not (match := re.fullmatch(r"(\w+)\s*[=;](.*)", line.strip())):
            raise InputError(
                f"line {number}: {quoted(line)} is not of the form key=value. Correct the line, "
                "or begin it with # to make it a comment"
            )
        key, value = match[1], re.sub(r"&(?:lt|gt|amp);", lambda m: html.unescape(m[0]), match[2])
        if key == "expression":
            expressions.append(value)
        elif keys.setdefault(key, value.strip()) != value.strip():
            raise InputError(
                f'line {number}: "{key}" is given twice, with different values. Keep one'
            )
    return keys, expressions


def _is_set(keys: dict[str, str], key: str) -> bool:
    return fields.choice(key, keys.get(key, "false"), ("true", "false")) == "true"


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.rstrip("; ").split(";")]


def _variables(keys: dict[str, str]) -> dict[str, list[str]]:
    """Return the definitions of the input quantities in a NIST file, and remove them from `keys`.

    `keys` holds the file's key=value lines. For example, {"variable0": "x;7;10;0.5"} gives {"x":
    ["7", "10", "0.5"]}. Here 7 is the code for a normal distribution, and 10 and 0.5 are its
    parameters.
    """
    stated = sorted(
        (key for key in keys if re.fullmatch(r"variable[0-9]{1,6}", key)),
        key=lambda key: int(key[8:]),
    )
    limits.require_few_inputs(len(stated))
    count = fields.whole("nbVar", keys.get("nbVar", ""), 1, limits.INPUTS)
    if count != len(stated):
        raise InputError(
            f'"nbVar" is {count}, but the file has {counted(len(stated), "variable")}. Set '
            '"nbVar" to the number of variables, or add any variable that is missing'
        )
    variables: dict[str, list[str]] = {}
    for name, *entries in (_entries(keys.pop(key)) for key in stated):
        if variables.setdefault(name, entries) is not entries:
            raise InputError(f"two variables are called {quoted(name)}. Rename one of them")
    return variables


def _correlations(
    keys: dict[str, str], inputs: dict[str, Input], translation: Translation
) -> list[Correlation]:
    """Return the non-zero correlations between the `inputs` that a NIST file states.

    `keys` holds the file's key=value lines. The key "correlationValue" lists the coefficients above
    the diagonal of the correlation matrix, row by row.
    """
    if not _is_set(keys, "correlation"):
        return []
    if keys.get("copula", "0") != "0":
        raise InputError(
            "the file asks for a Student copula, but mcunc has only the Gaussian copula. To use "
            "the Gaussian copula, set copula=0 in the file"
        )
    pairs = list(itertools.combinations(inputs, 2))
    stated = list(filter(None, _entries(keys.get("correlationValue", ""))))
    if len(stated) != len(pairs):
        raise InputError(
            f'"correlationValue" needs {counted(len(pairs), "number")}, not {len(stated)}. Give '
            "one for each pair of variables"
        )
    correlations = []
    for pair, text in zip(pairs, stated, strict=True):
        with located(label := " and ".join(pair)):
            correlation = Correlation(pair, fields.number("correlationValue", text))
        if correlation.r and not all(inputs[name].sources for name in pair):
            translation.left_out(
                "correlationValue", label, "one of the two inputs has no uncertainty"
            )
        elif correlation.r:
            distributions = {inputs[name].sources[0].distribution for name in pair}
            correlations.append(
                Correlation(pair, correlation.r, copula=distributions != {"normal"})
            )
            if correlations[-1].copula:
                translation.kept(f"r({', '.join(pair)})", COPULA)
    return correlations


def read_configuration(text: str, title: str) -> Scenario:
    """Convert the `text` of a NIST Uncertainty Machine file to a scenario with the given `title`.

    A scenario is mcunc's description of a measurement model and its input quantities.
    """
    (keys, expressions), questions = _parse_lines(text), Questions()
    translation, variables = Translation(_PROGRAM), _variables(keys)
    translation.leave_unknown("configuration", keys, _KEYS)
    if not 0 < len(expressions) <= limits.OUTPUTS:
        raise InputError(
            f'the file needs 1 to {limits.OUTPUTS} lines that begin with "expression=", one for '
            f"each output, and it has {len(expressions)}"
        )
    names = {name_in_file: translation.renamed(name_in_file) for name_in_file in variables}
    inputs, correlations = dict[str, Input](), list[Correlation]()
    for name_in_file, entries in variables.items():
        with questions.about(f"variable {name_in_file}"):
            inputs[names[name_in_file]] = _input(names[name_in_file], entries, translation)
    if not questions.errors:
        with questions.about():
            correlations = _correlations(keys, inputs, translation)
    numbers = [""] if len(expressions) == 1 else range(1, len(expressions) + 1)
    outputs = [translation.new_name(f"y{number}") for number in numbers]
    model = RTranslator(names, translation)
    for output, expression in zip(outputs, expressions, strict=True):
        with questions.about(f"the expression of {output}"):
            model.add_output(output, expression)
    questions.ask()
    if _is_set(keys, "symmetrical"):
        translation.warnings.append(
            "The file asks for coverage intervals centred on the mean (symmetrical=true). mcunc's "
            "interval has equal probability in both tails instead. The two intervals differ only "
            "if the output's distribution is skewed. Nothing needs to be done."
        )
    scenario = Scenario(
        model.equations,
        inputs,
        outputs=outputs,
        unknowns=model.unknowns,
        correlations=correlations,
        title=title,
        notes=[f"Read from a configuration of {_PROGRAM}."],
        run=translation.settings(keys.get("nbReal"), keys.get("seed")),
    )
    return translation.finished(scenario)
