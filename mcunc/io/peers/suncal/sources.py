"""Parse the YAML of a suncal file, and translate its uncertainty components for mcunc.

The YAML is read only as lists, dicts and text, so nothing in a file is executed. Each of suncal's
distributions has a function here that returns mcunc's name and parameters for that distribution.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, listed, quoted
from mcunc.io.peers.suncal.expressions import size_at
from mcunc.io.peers.translation import T_BY_DEVIATION, Translation, number_text
from mcunc.model.distributions import named, standard
from mcunc.model.scenario.source import Size, Source

_PLAIN_TAGS = ("str", "int", "float", "bool", "null", "seq", "map", "python/tuple")
_PREFIX = "tag:yaml.org,2002:"
_Safe: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
Keys = dict[str, Any]
_IMMATERIAL = 0.01  # a relative change of an uncertainty


class _YamlLoader(_Safe):  # type: ignore[misc]
    """A YAML loader that keeps values as text, so that "no" is not False and "010" is not 8."""


_YamlLoader.yaml_implicit_resolvers = {
    letter: [pair for pair in pairs if pair[0].endswith((":null", ":merge"))]
    for letter, pairs in _Safe.yaml_implicit_resolvers.items()
}
for _tag in ("int", "float", "bool"):
    _YamlLoader.add_constructor(_PREFIX + _tag, _YamlLoader.construct_yaml_str)
_YamlLoader.add_constructor(_PREFIX + "python/tuple", _YamlLoader.construct_yaml_seq)


def _require_safe_yaml(text: str) -> None:
    """Raise InputError if loading the YAML `text` could run code or exhaust the memory.

    The text is refused if it asks for a Python object to be built, has too many entries, or is
    nested too deeply. YAML can repeat a section by referring to it, and each such repetition is
    counted in full.
    """
    entries, sizes, opened = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    events: Iterator[Any] = yaml.parse(text, _YamlLoader)
    for event in events:
        tag, line = getattr(event, "tag", None), event.start_mark.line + 1
        if tag and tag.removeprefix(_PREFIX) not in _PLAIN_TAGS:
            raise InputError(
                f"line {line}: the tag {quoted(tag.replace(_PREFIX, '!!'))} asks for a Python "
                "object to be built, but mcunc never runs code from a YAML file. Replace the tag "
                "and its value by a plain number or text"
            )
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, entries))
            sizes[event.anchor] = limits.YAML_ENTRIES  # an alias within it would never end
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = entries - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
        entries += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if entries > limits.YAML_ENTRIES:
            raise InputError(
                f"line {line}: the file is too large. The limit is {limits.YAML_ENTRIES:,} "
                "entries, including those that YAML aliases repeat. Remove data or calculations "
                "that you do not need"
            )
        if len(opened) > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"line {line}: the file is too deeply nested, with lists or tables more than "
                f"{limits.EXPRESSION_DEPTH} levels deep. Check its brackets and indentation"
            )


def parse_yaml(text: str) -> Any:
    """Return the content of YAML `text`, with every scalar as a string or None."""
    try:
        _require_safe_yaml(text)
        return yaml.load(text, _YamlLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        near = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1]) if mark else ""
        hint = "; use plain spaces, and no tabs" if {"\t", "\xa0"} & set(near) else ""
        raise InputError(
            f"the file is not valid YAML: {problem}"
            + (f" (at line {mark.line + 1}){hint}" if mark else "")
            + ". Correct the file, or save it again from suncal"
        ) from None


def entries_of(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """Return `table[key]`, which must be a list of dicts.

    Return an empty list if the key is absent.
    """
    entries = table.get(key) or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'"{key}" must be a list whose entries each consist of "key: value" lines')
    return entries


def text_of(table: dict[str, Any], *keys: str) -> str:
    """Look up the `keys` in `table` in order, and return the first value found, as text.

    Surrounding spaces are removed. Return "" if none of the keys has a value.
    """
    key = next((key for key in keys if table.get(key) is not None), None)
    if key is not None and not isinstance(table[key], str):
        raise InputError(f'"{key}" must be one value, and not a list or a table')
    return "" if key is None else str(table[key]).strip()


@dataclass
class SuncalComponent:
    """One uncertainty component in a suncal file, with methods that read its parameters.

    `stated` is the component's entry in the file, and `label` names the component in messages.
    `used` collects the names of the parameters that were read, so that the user can be told of any
    that were ignored.
    """

    label: str
    stated: Keys
    value: float  # of the input
    factor: float  # from the component's unit to the input's
    nominal: float  # the input's number, in the unit that the file gives it
    takes_percent: bool  # whether a percentage would mean the same in a scenario
    translation: Translation
    used: set[str] = field(default_factory=lambda: {"name", "desc", "dist", "units", "nominal"})

    def has(self, key: str) -> bool:
        return self.stated.get(key) is not None

    def _text(self, key: str) -> str:
        """Return the text of the component's parameter `key`, and note that it has been read.

        Raise InputError if the suncal file does not give that parameter.
        """
        if not self.has(key):
            others = [
                quoted(name) for name in self.stated if name not in self.used and self.has(name)
            ]
            raise InputError(
                f'the {text_of(self.stated, "dist") or "normal"} distribution needs "{key}"'
                + (f", but the file gives {listed(others)}" if others else "")
                + f'. Add the key "{key}" and its value to this component'
            )
        self.used.add(key)
        return text_of(self.stated, key)

    def number(self, key: str) -> float:
        return size_at(key, self._text(key))

    def positive(self, key: str) -> float:
        return fields.positive(key, self.number(key))

    def _at(self, key: str, value: float) -> float:
        """Return the uncertainty component's parameter `key`, in the unit of the input quantity.

        If the parameter is a percentage such as "1%", the result is 1 % of `value`.
        """
        return self.factor * size_at(key, self._text(key), value / self.factor)

    def _at_value(self, key: str) -> float:
        """Return the uncertainty component's parameter `key`, in the unit of the input quantity.

        A parameter like "1%" gives 1 % of the input's estimate. Warn the user if the program suncal
        would compute a different number.
        """
        size, in_suncal = self._at(key, self.value), self._at(key, self.nominal * self.factor)
        if not math.isclose(size, in_suncal):
            self.translation.warnings.append(
                f"{self.label}: this component includes a percentage, and has a different unit "
                "from its input. mcunc converts the input's value to that unit before taking the "
                "percentage, and suncal 1.7.1 does not. In the input's unit, mcunc gets "
                f"{abs(size):.4g} and suncal gets {abs(in_suncal):.4g}. To make the two programs "
                "agree, convert the component to the unit of its input."
            )
        return size

    def shift(self, *keys: str) -> float:
        """Return by how much the component's distribution is shifted, in the input quantity's unit.

        `keys` are the names that this parameter may have in the suncal file, such as "median" and
        "loc". The first one that is present is used. Return 0 if none is present.
        """
        return next((self._at_value(key) for key in keys if self.has(key)), 0.0)

    def amount(self, key: str) -> float:
        """Return the parameter `key`, such as a half-width, in the input quantity's unit.

        A percentage such as "1%" refers to the estimate of the input quantity.
        """
        # For a negative estimate x, suncal takes the percentage of x, and not of |x|. suncal's
        # number is kept if the difference is below 1 %. Otherwise |x| is used, with a warning.
        in_suncal, size = self._at_value(key), self._at(key, abs(self.value))
        if in_suncal == size or abs(in_suncal - size) < _IMMATERIAL * size:
            if in_suncal != size:
                meaning = (
                    "a percentage of a negative value reduces the uncertainty, here by less "
                    "than 1 %"
                )
                self.translation.kept(self.label, meaning)
            return in_suncal
        self.translation.warnings.append(
            f"{self.label}: mcunc takes the percentage of the input's absolute value, which gives "
            f"{size:.4g}. suncal takes the percentage of the negative value, and gets "
            f"{in_suncal:.4g}. The two programs' results therefore differ. Nothing needs to be "
            "done."
        )
        return size

    def size(self, key: str, times: float = 1.0) -> Size:
        """Return the uncertainty or half-width that is stored under `key`, multiplied by `times`.

        The result is a number in the unit of the input quantity, or a text like "1% + 0.01".
        """
        # A percentage is kept as text, so that the uncertainty follows a change of the estimate.
        amount = times * self.amount(key)
        if amount < 0:
            raise InputError(f'"{key}" cannot be negative. Give a value of zero or more')
        if self.takes_percent and self.value > 0:
            try:
                fixed, double = (times * self._at(key, x) for x in (0.0, 2 * self.value))
            except InputError:
                return amount
            if amount > fixed and math.isclose(double - amount, amount - fixed, rel_tol=1e-9):
                share = f"{100 * (amount - fixed) / self.value:.12g}%"
                return f"{share} + {number_text(fixed)}" if fixed else share
        return float(number_text(amount))

    @property
    def dof(self) -> float:
        key = next((key for key in ("degf", "df") if self.has(key)), None)
        return fields.positive(key, self.number(key), infinite=True) if key else math.inf

    @property
    def coverage(self) -> float:
        return fields.probability("conf", self._text("conf"))


def _gaussian_size(component: SuncalComponent) -> Keys:
    """Return the uncertainty of a normal or Student's t component in a suncal file, as a dict.

    A standard uncertainty gives {"u": ...}. An expanded uncertainty gives {"expanded": ...}
    together with the coverage factor "k" or the coverage probability "coverage".
    """
    if not component.has("unc") and (key := next(filter(component.has, ("std", "scale")), None)):
        return {"u": component.size(key)}
    size = component.size("unc")
    if component.has("conf"):
        return {"expanded": size, "coverage": component.coverage}
    k = component.positive("k") if component.has("k") else 1
    return {"u": size} if k == 1 else {"expanded": size, "k": k}


def _normal(component: SuncalComponent) -> Keys:
    keys = {**_gaussian_size(component), "bias": component.shift("median", "loc")}
    if math.isfinite(component.dof):
        component.translation.kept(
            component.label,
            "a normal component is sampled from a Gaussian, even though it has degrees of freedom",
        )
    return {**keys, "u_is_sd": math.isfinite(component.dof)}


def _t(component: SuncalComponent) -> Keys:
    if (dof := component.dof) > 1e8:
        return _normal(component)
    keys = {**_gaussian_size(component), "bias": component.shift("median", "loc")}
    if "coverage" in keys:
        keys["k"] = standard.student_k(keys.pop("coverage"), max(dof, 2.00001))
    if dof <= 2:
        component.translation.warnings.append(
            f"{component.label}: a t distribution with {dof:g} degrees of freedom has no standard "
            "deviation, so the stated uncertainty is taken as its scale. In suncal's Monte Carlo, "
            "this distribution is about 450 times narrower. Check the degrees of freedom. If they "
            "are right, nothing needs to be done."
        )
        return {**keys, "distribution": "t"}
    if "scale" in component.used:
        keys["u"] = component.size("scale", math.sqrt(dof / (dof - 2)))
    component.translation.kept(component.label, T_BY_DEVIATION)
    return {**keys, "distribution": "scaled_t", "shape": dof}


def _bounded(name: str, times: float = 1.0) -> Callable[[SuncalComponent], Keys]:
    """Return a function that translates a suncal component with the bounded distribution `name`.

    An example of `name` is "rectangular". The function returns a dict of the distribution's
    parameters, in which the half-width is `times` × suncal's parameter "a".
    """
    return lambda component: {
        "distribution": name,
        "half_width": component.size("a", times),
        "bias": component.shift("median", "loc"),
    }


def _curvilinear(component: SuncalComponent) -> Keys:
    component.translation.kept(
        component.label, "the linear budget uses u = √(a²/3 + d²/9) for a curvilinear trapezoid"
    )
    keys = {
        "half_width": component.size("a"),
        "d": component.size("d"),
        "bias": component.shift("median"),
    }
    return {"distribution": "curvilinear_trapezoid", "u_is_sd": True, **keys}


def _count_keys(component: SuncalComponent, name: str, mean: float, **keys: float) -> Keys:
    """Return a dict that describes a Poisson or binomial distribution with the given `mean`.

    `name` is "poisson" or "binomial", and `keys` are further parameters. Raise InputError if the
    suncal `component` would need a unit conversion, because counts cannot be scaled.
    """
    if not math.isclose(component.factor, 1):
        raise InputError(
            f"a {name} distribution gives counts, which cannot be converted to another unit. "
            "Give the component the same unit as its input"
        )
    return {"distribution": name, "mean": mean, **keys}


def _poisson(component: SuncalComponent) -> Keys:
    if (mean := component.amount("v")) % 1:
        component.translation.warnings.append(
            f"{component.label}: the mean of the Poisson distribution, {mean:g}, is not a whole "
            "number. suncal 1.7.1 then truncates the errors to whole numbers, and mcunc does not. "
            "The two programs' Monte Carlo results therefore differ. Nothing needs to be done."
        )
    return _count_keys(component, "poisson", mean)


def _binomial(component: SuncalComponent) -> Keys:
    n = int(component.positive("n"))
    mean = n * fields.probability("p", component.number("p"))
    return _count_keys(component, "binomial", mean, n=n, bias=mean)


def _positive_keys(name: str, mean: float, deviation: float, shift: float = 0.0) -> Keys:
    """Return mcunc's parameters for a distribution of positive values, such as gamma or lognormal.

    `name` is the distribution, and `deviation` is its standard deviation divided by its `mean`. The
    distribution is moved by `shift`, so that its expectation is `mean` + `shift`.
    """
    # suncal does not centre this distribution on zero, so its expectation becomes the "bias".
    return {"distribution": name, "mean": mean, "u": mean * deviation, "bias": mean + shift}


def _gamma(component: SuncalComponent) -> Keys:
    alpha, rate = component.positive("alpha"), component.positive("beta") / component.factor
    return _positive_keys(
        "gamma", alpha / rate, alpha**-0.5, component.shift("median") + component.shift("shift")
    )


def _lognormal(component: SuncalComponent) -> Keys:
    variance = component.positive("std") ** 2
    mean = component.factor * math.exp(component.number("mu") + variance / 2)
    return _positive_keys("lognormal", mean, math.sqrt(math.expm1(variance)))


def _weibull(component: SuncalComponent) -> Keys:
    power = component.positive("c")
    mean = component.amount("scale") * math.gamma(1 + 1 / power)
    return _positive_keys("weibull", mean, named.weibull_deviation(power), component.amount("loc"))


def _beta(component: SuncalComponent) -> Keys:
    a, b = component.positive("a"), component.positive("b")
    width = component.amount("scale") if component.has("scale") else component.factor
    keys = {"u": width * math.sqrt(a * b / (a + b + 1)) / (a + b), "bias": width * a / (a + b)}
    return {"distribution": "beta", "shape": (a, b), **keys}


_DISTRIBUTIONS: dict[str, Callable[[SuncalComponent], Keys]] = {
    **dict.fromkeys(("normal", "norm", "gaussian"), _normal),
    "t": _t,
    "uniform": _bounded("rectangular"),
    "resolution": _bounded("rectangular", 0.5),
    "triangular": _bounded("triangular"),
    "arcsine": _bounded("arcsine"),
    **dict.fromkeys(("curvtrap", "ctrap"), _curvilinear),
    "poisson": _poisson,
    "binom": _binomial,
    "gamma": _gamma,
    "expon": lambda component: _positive_keys(
        "gamma", component.factor / component.positive("lambda"), 1.0
    ),
    "lognorm": _lognormal,
    "weibull_min": _weibull,
    "beta": _beta,
}


def source_of(component: SuncalComponent, name: str) -> Source:
    """Translate a suncal uncertainty component into a source of uncertainty called `name`.

    If the file gives parameters that the distribution does not use, they are listed for the user as
    ignored.
    """
    kind, translation, dof = (
        text_of(component.stated, "dist") or "normal",
        component.translation,
        component.dof,
    )
    if kind not in _DISTRIBUTIONS:
        raise InputError(
            f"this component has the distribution {quoted(kind)}, which mcunc cannot read from a "
            f"suncal file. Use {listed(_DISTRIBUTIONS, 'or')}"
        )
    try:
        source = Source(
            name, dof=dof if math.isfinite(dof) else None, **_DISTRIBUTIONS[kind](component)
        )
    except ArithmeticError:
        raise InputError(
            f"the parameters of this {kind} distribution give numbers too large or too small to "
            "compute. Check the parameters"
        ) from None
    for key in (
        key for key in component.stated if key not in component.used and component.has(key)
    ):
        translation.left_out(
            component.label, key, f"suncal does not use this key for a {kind} distribution either"
        )
    if not source.bias:
        return replace(source, bias=None)
    translation.kept(
        component.label,
        "an error with a non-zero mean shifts the Monte Carlo result but not the linear estimate",
    )
    translation.warnings.append(
        f"The error {component.label} has a mean of {source.bias:.4g}, not zero. As in suncal, "
        "the Monte Carlo result includes this shift of the input, but the result of the GUM law of "
        "propagation does not. "
        "If you do not intend this shift, give the component a distribution that is centred on "
        "zero."
    )
    return source
