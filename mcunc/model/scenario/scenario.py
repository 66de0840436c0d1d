"""The `Scenario`: an immutable description of a measurement, as the user states it.

It holds the equations, the input quantities with their sources of uncertainty, and the settings. An
input may be the result of another scenario, such as a calibration. The functions at the end list
what a scenario uses, such as its data columns.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, distinct, located, quoted, unknown
from mcunc.model.distributions.scipy_stats import Unnamed, is_scipy_object
from mcunc.model.equations.expression import canonical, is_name, parse
from mcunc.model.scenario.correlation import (
    ErrorCorrelation,
)
from mcunc.model.scenario.records import Data, Fit, LedgerEntry, Records, Site, Totals
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import REPORT_KEYS, Size, Source, read_size, refuse_plus_minus
from mcunc.model.scenario.unknowns import Equations, Unknown, read_unknowns, sort_equations
from mcunc.model.units.units import parse_unit

Table = Mapping[str, object]  # of a scenario file


def _unit(key: str, given: object) -> str:
    unit = fields.text(key, given)
    if (parsed := parse_unit(unit)).offset and parsed != parsed.without_factors:
        raise InputError(
            "the unit of a temperature cannot have a numerical factor. State it in "
            f"{parsed.without_factors}, with no factor; a data column in {parsed} is then "
            "converted automatically"
        )
    return unit.strip()


@dataclass(frozen=True)
class Chain:
    """States that an input quantity is the result of another `scenario`, such as a calibration.

    The input gets the whole distribution of that result. `output` names the result, if there are
    several. `given` replaces the estimates of some inputs of the other scenario, by numbers or by
    formulas of this scenario's inputs.
    """

    scenario: "Scenario"
    output: str | None = None
    given: Mapping[str, Size] = field(default_factory=dict)


@dataclass(frozen=True)
class Input:
    """An input quantity: its estimate, its unit and its sources of uncertainty.

    The quantity is the estimate plus one error from each of the `sources`. The estimate is `value`
    (a number or a formula), a `column` of the data, the result of another scenario (`chain`), or
    the mean of a source's observations.
    """

    value: Size | None = None
    sources: Sequence[Source] = ()
    _: KW_ONLY
    unit: str | None = None
    column: str | None = None
    chain: Chain | None = None
    description: str = ""
    traceability: str = ""  # such as the number of a calibration certificate
    label: str = ""  # what reports show in place of the input's name
    origin: str = ""  # the identity of the included file that it came from

    def __post_init__(self) -> None:
        if is_scipy_object(self.value):  # the distribution of the input itself
            whole = Source(distribution=cast(str, self.value))
            object.__setattr__(self, "sources", (whole, *fields.items("sources", self.sources)))
            object.__setattr__(self, "value", None)
        fields.normalise(
            self,
            value=read_size,
            sources=fields.items,
            unit=_unit,
            **dict.fromkeys(("column", "label", "origin", *REPORT_KEYS), fields.text),
        )
        limits.require_few_sources(len(self.sources))
        object.__setattr__(self, "sources", tuple(x.in_unit(self.unit) for x in self.sources))
        for name, count in Counter(source.name for source in self.sources).items():
            if count > 1:
                raise InputError(f'each source needs its own "name"; {quoted(name)} is used twice')
        stated = {'"value"': self.value, '"column"': self.column, '"from"': self.chain}
        givers = [key for key, given in stated.items() if given is not None]
        givers += ['"samples"' for source in self.sources if source.samples]
        if not givers:
            givers += ['"readings"' for source in self.sources if source.readings]
        elif any(source.readings for source in self.sources):
            givers += ['"readings"']
        if not (givers or self.whole_distributions):
            raise InputError(
                'this input needs a "value" (or "readings", "column" or "from") to give its '
                "estimate"
            )
        if len(givers) > 1:
            raise InputError(f"{givers[0]} and {givers[1]} both give the value; keep one")

    @cached_property
    def sources_by_name(self) -> dict[str, Source]:
        """Each source of the input, by its name."""
        return {source.name: source for source in self.sources}

    def label_of(self, source: Source) -> str:
        """Return the name that reports show for one of this input's sources of uncertainty.

        If the user labelled the input "Responsivity", the name is like "Responsivity.calibration",
        or just "Responsivity" for a single source. Return "" if the input has no label.
        """
        is_enough = not self.label or len(self.sources) == 1 or not source.name
        return self.label if is_enough else f"{self.label}.{source.name}"

    @property
    def whole_distributions(self) -> list[Source]:
        """The sources whose SciPy distribution gives the input's estimate
        as well as its uncertainty.

        For example, an input that is stated only as scipy.stats.norm(8, 0.1) has the estimate 8.
        The list is empty if the input states its estimate in another way.
        """
        has_series = any(source.readings or source.samples for source in self.sources)
        if has_series or any(given is not None for given in (self.value, self.column, self.chain)):
            return []
        return [source for source in self.sources if source.is_scipy and not source.size_key]

    @property
    def has_only_percentages(self) -> bool:
        """Whether the input has sources of uncertainty, and all are plain percentages such
        as "2%".
        """
        amounts = [getattr(source, source.size_key or "u") for source in self.sources]
        return bool(amounts) and all(
            re.fullmatch(r"[0-9.]*[1-9][0-9.]* *%", str(x)) for x in amounts
        )


@dataclass(frozen=True)
class Output:
    """What the user states about an output quantity: its unit and its tolerance limits.

    `limits` is (low, high) in `unit`. For a one-sided tolerance, the other limit is infinite.
    """

    unit: str | None = None
    limits: Sequence[float] | None = None
    description: str = ""
    # Inputs that another scenario must set with "given" to use this output.
    needs: Sequence[str] = ()

    def __post_init__(self) -> None:
        fields.normalise(
            self, unit=_unit, limits=fields.interval, description=fields.text, needs=fields.texts
        )


class Summand(Output):
    """An output that mcunc adds to a series, so that it can be summed or averaged over records.

    For example, an equation that uses mean(G*T) needs the output G*T for each record.
    """


@dataclass(frozen=True)
class Correlation:
    """The correlation coefficient `r` between two sources of uncertainty (GUM 5.2.2).

    `between` names the sources, like ("V", "R.calibration"). `r` is Pearson's coefficient. With
    `copula`, the Monte Carlo uses `r` directly as the parameter of the Gaussian copula.
    """

    between: Sequence[str]
    r: float
    copula: bool = False

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            between=lambda key, given: fields.pair(key, fields.texts(key, given)),
            r=fields.number,
            copula=fields.flag,
        )
        if not -1 <= self.r <= 1:
            raise InputError(f'"r" must be from -1 to 1, not {self.r:g}')


@dataclass(frozen=True)
class Group:
    """Inputs that come from the same simultaneous observations or the same fit.

    They are drawn together from a multivariate t-distribution (JCGM 102 5.3.2). `dof` gives its
    degrees of freedom, and is needed unless the `members` have observations.
    """

    members: Sequence[str]
    dof: float | None = None
    # A row for each member, such that factor·factorᵀ is their correlation matrix. It holds twice
    # the digits that correlation coefficients would, which the terms of a polynomial may need.
    factor: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        def rows(key: str, given: object) -> tuple[tuple[float, ...], ...]:
            return tuple(fields.numbers(key, row) for row in fields.items(key, given))

        fields.normalise(self, members=fields.texts, dof=fields.positive, factor=rows)
        if self.factor is not None:
            is_square = {len(self.factor), *map(len, self.factor)} == {len(self.members)}
            if not is_square or any(abs(math.hypot(*row) - 1) > 1e-9 for row in self.factor):
                raise InputError(
                    '"factor" must be a square matrix with a row and a column for each member, '
                    "and the squares in each row must sum to 1"
                )
        if not self.members:
            raise InputError(
                '"members" is empty; list the inputs of the group, like members = ["a", "b"]'
            )
        if self.dof is not None and self.dof < 0.5:
            raise InputError(f'"dof" must be 0.5 or more, not {self.dof:g}')


@dataclass(frozen=True)
class Check:
    """A condition that the estimates must meet, such as "Z < 90", with a `message` for a failure.

    If `action` is "refuse", a single measurement that fails raises an error, and a record of a
    series that fails is dropped. If `action` is "flag", the result is still computed, with a
    warning.
    """

    condition: str
    message: str
    action: str = "refuse"

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            condition=fields.text,
            message=fields.text,
            action=lambda key, given: fields.choice(key, given, ("refuse", "flag")),
        )
        parse(self.condition)


@dataclass(frozen=True)
class Scenario:
    """A measurement model with its input quantities, and the settings for evaluating it.

    Parameters
    ----------
    equations : str, list of str, or function
        Equations such as "G = V / R", in the order of evaluation. A Python function takes the
        inputs by name, as arrays in their stated units.
    inputs : dict
        An Input, a distribution of scipy.stats, or an exact value, for each name.
    outputs : dict or list of str, optional
        An Output or a unit for each name. By default, the last equation's result.
    unknowns, correlations, groups, checks, title, notes, fields, run, data, site, totals, fit
        These mean the same as the keys of a scenario file; see docs/scenarios.md.
    convert_units : bool, optional
        If false, the equations use each input's number in its stated unit, with no conversion.
    identity : str, optional
        Names the instrument or the calibration. Chained scenarios with the same identity share
        their errors.

    Examples
    --------
    >>> list(mcunc.Scenario("G = V / R", {"V": 8000, "R": mcunc.Normal(8, u="1%")}).inputs)
    ['V', 'R']
    """

    equations: str | Sequence[str] | Callable[..., object]
    inputs: Mapping[str, Input]
    _: KW_ONLY
    outputs: Mapping[str, Output | str | None] | Sequence[str] = ()
    correlations: Sequence[Correlation] = ()
    groups: Sequence[Group] = ()
    checks: Sequence[Check] = ()
    title: str = ""
    notes: Sequence[str] = ()
    run: Settings = field(default_factory=Settings)
    data: Data | None = None
    site: Site | None = None
    totals: Totals | None = None
    fit: Fit | None = None
    records: Records | None = field(default=None, compare=False, repr=False)
    warnings: Sequence[str] = field(default=(), compare=False)
    file: str = field(default="", compare=False)
    identity: str = field(default="", compare=False)
    path: str = field(default="", compare=False, repr=False)  # the file's, with links resolved
    included: Sequence["Scenario"] = field(default=(), compare=False, repr=False)
    ledger: Sequence[LedgerEntry] = field(default=(), compare=False, repr=False)
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    convert_units: bool = True
    checksums: Mapping[str, str] = field(
        default_factory=dict, compare=False, repr=False
    )  # of its file
    # Of a sheet's percentages, which its reader works out: the label, that number, the percentage.
    shares: Sequence[tuple[str, float, str]] = field(default=(), compare=False, repr=False)
    fields: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    # How the scenario differs from its file, for reports. An entry is like "Z = 80 in place of 30".
    changes: Sequence[str] = field(default=(), compare=False, repr=False)

    if TYPE_CHECKING:  # an input may be given as a bare value, and is read back as an Input

        def __init__(
            self, equations: str | Sequence[str] | Callable[..., object],
            inputs: Mapping[str, Input | Size], *,
            outputs: Mapping[str, Output | str | None] | Sequence[str] = (),
            correlations: Sequence[Correlation | Table] = (), groups: Sequence[Group | Table] = (),
            checks: Sequence[Check | Table] = (), title: str = "", notes: Sequence[str] = (),
            run: Settings | Table = ..., data: Data | Table | None = None,
            site: Site | Table | None = None, totals: Totals | Table | None = None,
            fit: Fit | Table | None = None, records: Records | None = None,
            warnings: Sequence[str] = (), file: str = "", ledger: Sequence[LedgerEntry] = (),
            unknowns: Mapping[str, Unknown | Table] = ..., convert_units: bool = True,
            shares: Sequence[tuple[str, float, str]] = (), identity: str = "", path: str = "",
            included: Sequence["Scenario"] = (), checksums: Mapping[str, str] = ...,
            fields: Mapping[str, str] = ..., changes: Sequence[str] = (),
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            inputs=_inputs,
            outputs=_outputs,
            unknowns=read_unknowns,
            correlations=partial(_each, Correlation),
            groups=partial(_each, Group),
            checks=partial(_each, Check),
            run=partial(fields.built, Settings),
            data=partial(fields.built, Data),
            site=partial(fields.built, Site),
            totals=partial(fields.built, Totals),
            fit=partial(fields.built, Fit),
            title=fields.text,
            identity=fields.text,
            convert_units=fields.flag,
            notes=fields.texts,
            fields=_report_fields,
        )
        if len(self.groups) > limits.SOURCES:
            raise InputError(
                f"the scenario has too many groups; keep {limits.SOURCES} groups at most"
            )
        if len(self.checks) > limits.EQUATIONS:
            raise InputError(
                f"the scenario has too many checks; keep {limits.EQUATIONS} checks at most"
            )
        if not callable(self.equations):
            fields.normalise(self, equations=_equations)
            with located("" if self.unknowns else "equations"):
                _ = self.sorted_equations
        elif self.unknowns:
            raise InputError(
                '"unknowns" need equations, and cannot be used with a Python function. Solve '
                "for the unknown inside the function"
            )
        if self.unknowns and not self.convert_units:
            raise InputError(
                '"unknowns" need equations with units, and cannot be used with convert_units = '
                'false; remove "convert_units"'
            )
        on_totals = self.totals and self.totals.equations
        if not (self.equations or self.outputs or self.fit or on_totals):
            raise InputError(
                '"equations" is missing; write your measurement equation, like equations = ["G = '
                'V / R"], or name a built-in "model"'
            )

    def __reduce__(self) -> tuple[Any, ...]:
        plain = {"inputs": dict(self.inputs), "outputs": dict(self.declared_outputs)}
        return _rebuild, ({**self.__dict__, **plain, "unknowns": dict(self.unknowns)},)

    @property
    def takes_numbers(self) -> bool:
        """Whether the model gets each input's number in its stated unit, with no unit conversion.

        This holds for a Python function, and for equations with convert_units = false.
        """
        return callable(self.equations) or not self.convert_units

    @property
    def sorted_equations(self) -> Equations:
        """The parsed equations. There are none if the model is a Python function."""
        texts = () if callable(self.equations) else self.equations
        return sort_equations(texts, self.inputs, self.unknowns)

    @property
    def declared_outputs(self) -> Mapping[str, Output]:
        """The output quantities that the user listed, by name.

        It is empty if the user listed none.
        """
        return cast(Mapping[str, Output], self.outputs)

    def find_source(self, label: str) -> tuple[str, Source]:
        """Return (input name, source) for a label such as "R.calibration".

        An input's name alone, such as "V", is enough if the input has only one source. Raise an
        InputError if there is no such source.
        """
        name, _, source_name = label.partition(".")
        name = canonical(name.strip())
        if name not in self.inputs:
            raise unknown("input", name, self.inputs)
        sources: Sequence[Source] = self.inputs[name].sources
        if not sources:
            raise InputError(
                f"{name} has no source of uncertainty of its own. Give it one, such as u = 0.1, "
                "or name another input"
            )
        if not source_name and len(sources) == 1:
            return name, sources[0]
        if source := self.inputs[name].sources_by_name.get(source_name.strip()):
            return name, source
        if not source_name:
            raise InputError(f'{name} has several sources; name one, as "{name}.{sources[0].name}"')
        raise unknown("source", label, [f"{name}.{source.name}" for source in sources])

    def with_source(self, label: str, source: Source) -> "Scenario":
        """Return a copy of the scenario in which `source` replaces the source
        `label`, like "R.calibration".
        """
        name, old = self.find_source(label)
        sources = [source if other is old else other for other in self.inputs[name].sources]
        changed = replace(self.inputs[name], sources=sources)
        return replace(self, inputs={**self.inputs, name: changed})

    def with_shares(self, names: Collection[str]) -> "Scenario":
        """Return a copy in which the inputs `names` have their uncertainties as percentages again.

        When a budget spreadsheet is read, an uncertainty such as 2 % is turned into an absolute
        number. Restoring the percentage makes the uncertainty scale with a new value of the input.
        """
        scenario = self
        for label, number, share in self.shares:
            if label.partition(".")[0] in names:
                source = self.find_source(label)[1]
                if (key := source.size_key) and getattr(source, key) == number:
                    changes: dict[str, Any] = {key: share}
                    scenario = scenario.with_source(label, replace(source, **changes))
        return scenario

    def with_values(self, values: Mapping[str, Size]) -> "Scenario":
        """Return a copy of the scenario with some estimates or uncertainties changed.

        A key such as "Z" sets an input's estimate. A key such as "R.calibration" or "V.u" sets the
        uncertainty of a source. Each value is a formula, or a number in the input's unit.
        """
        scenario = self.with_shares([canonical(label) for label in values])
        for label, value in values.items():
            with located(label if "." in label or canonical(label) in self.inputs else ""):
                scenario = Scenario._with_value(scenario, label, value)
        return scenario.with_changes_noted(
            values, {label: self._stated_value(label) for label in values}
        )

    def _stated_value(self, label: str) -> object:
        entry = self.inputs.get(canonical(label))
        return entry and (f"the column {quoted(entry.column)}" if entry.column else entry.value)

    def with_changes_noted(
        self, new: Mapping[str, object], old: Mapping[str, object] | None = None
    ) -> "Scenario":
        """Return a copy with notes on what the user changed after loading the scenario's file.

        For example, `new` = {"Z": 80} and `old` = {"Z": 30} give the note "Z = 80 in place of 30".
        Reports show these notes.
        """
        if not (new and self.checksums):
            return self
        return replace(self, changes=(*self.changes, *changes_in_words(new, old or {})))

    def _with_value(self, label: str, value: Size) -> "Scenario":
        name = canonical(label)
        if "." not in label:
            if name not in self.inputs:
                raise unknown("input", label, self.inputs)
            if self.inputs[name].whole_distributions:
                raise InputError(
                    "this input's value cannot be set, because the value is computed from the "
                    'input\'s distribution. To set the value, first give the input a "value" in '
                    "the scenario, and centre the distribution on zero"
                )
            if value == 0 and self.inputs[name].has_only_percentages:
                value = "0"  # a zero that is set or swept is meant, and is not refused
            changed = replace(self.inputs[name], value=value, column=None)
            return replace(self, inputs={**self.inputs, name: changed})
        owner, _, last = label.rpartition(".")
        key = last if last in ("u", "expanded", "half_width", "dof", "k") else None
        label = owner if key else label
        source = self.find_source(label)[1]
        key = key or source.size_key
        if key in (None, "limits") or (key != "dof" and getattr(source, str(key)) is None):
            stated = f'"{source.size_key}"' if source.size_key else "no uncertainty as a number"
            raise InputError(
                f'this source states {stated}, which cannot be set that way. Only a "u", '
                '"expanded", "half_width" or "k" that the source already states can be '
                'changed, and "dof"'
            )
        changes: dict[str, Any] = {str(key): value}
        estimate = self.inputs[self.find_source(label)[0]].value
        if _looks_like_percentage(getattr(source, str(key)), value, estimate):
            raise InputError(
                f"this uncertainty was a percentage, but the new value {value:g} has no % sign. "
                f"For a percentage, write {value:g}%. For an absolute uncertainty of {value:g} in "
                f'the input\'s unit, write "0% + {value:g}"'
            )
        return self.with_source(label, replace(source, **changes))


def _looks_like_percentage(old: object, new: Size, value: Size | None) -> bool:
    """Return whether the number `new`, which replaces a percentage `old`,
    probably lacks its % sign.

    For example, 3 in place of "2%" on a `value` of 8 is more likely 3 % than an uncertainty of 3.
    """
    if not (isinstance(old, str) and parse(old).has_percent) or isinstance(new, str) or not new:
        return False
    steps = parse(old).steps
    if len(steps) != 2 or not steps[0].number:
        return False
    as_percent = math.log(abs(new) / steps[0].number)
    if not (isinstance(value, float) and value):
        return abs(as_percent) < math.log(10)
    return abs(as_percent) < abs(as_percent - math.log(abs(value) / 100))


def changes_in_words(new: Mapping[str, object], old: Mapping[str, object]) -> Iterator[str]:
    """Yield a text like "Z = 80 in place of 30" for each value in `new` that differs from `old`."""

    def text(value: object) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{key}: {item}" for key, item in value.items())
        if isinstance(value, list | tuple):
            return ", ".join(map(text, value))
        return str(value).removesuffix(".0")

    for key, value in new.items():
        before = "" if old.get(key) is None else text(old[key])
        if text(value) != before:
            sign = ": " if "=" in text(value) else " = "
            yield f"{key}{sign}{text(value)}{before and f' in place of {before}'}"


def _report_fields(key: str, given: object) -> dict[str, str]:
    return {name: fields.text(name, text) for name, text in fields.table(key, given).items()}


def _rebuild(state: dict[str, Any]) -> Scenario:
    return Scenario(**state)


def _each(kind: type, key: str, given: object) -> tuple[object, ...]:
    return tuple(fields.built(kind, key, item) for item in fields.items(key, given))


def _inputs(key: str, given: object) -> Mapping[str, Input]:
    stated = fields.table(key, given)
    limits.require_few_inputs(len(stated))
    inputs = {}
    for name, entry in stated.items():
        spelled = canonical(str(name))
        with located(f"inputs.{name}"):
            if not is_name(spelled):
                raise InputError(
                    "a name must have only letters, digits and _, and must not start with a "
                    "digit; rename this input"
                )
            if spelled in inputs:
                raise InputError(
                    "this input is defined twice; remove or rename one of the definitions"
                )
            inputs[spelled] = entry if isinstance(entry, Input) else Input(entry)
    for label, count in Counter(entry.label or name for name, entry in inputs.items()).items():
        if count > 1:
            raise InputError(f'two inputs are shown as {quoted(label)}; give one another "label"')
    return MappingProxyType(inputs)


def _outputs(key: str, given: object) -> Mapping[str, Output]:
    stated = given if isinstance(given, Mapping) else dict.fromkeys(fields.texts(key, given))
    if len(stated) > limits.OUTPUTS:
        raise InputError(
            f"the scenario has too many outputs; keep {limits.OUTPUTS} outputs at most"
        )
    outputs = {}
    for name, entry in stated.items():
        with located(f"outputs.{name}"):
            outputs[canonical(name)] = entry if isinstance(entry, Output) else Output(entry)
    return MappingProxyType(outputs)


def _equations(key: str, given: object) -> tuple[str, ...]:
    equations = fields.texts(key, given)
    if len(equations) > limits.EQUATIONS:
        raise InputError(
            f"the scenario has too many equations; keep {limits.EQUATIONS} equations at most"
        )
    for text in equations:  # between two names, "+-" is only a careless minus
        if re.search(r"(?<![\w^])[\d.]+\s*\+-\s*[\d.]+", text):
            refuse_plus_minus(text)
    return equations


def _linked(scenario: Scenario) -> list[Scenario]:
    """Return the scenario and every scenario that supplies one of its inputs,
    directly or not, each once.
    """
    linked = [scenario]
    for link in linked:
        chained = (entry.chain.scenario for entry in link.inputs.values() if entry.chain)
        linked += [other for other in chained if not any(other is known for known in linked)]
    return linked


def checksums_of(scenario: Scenario) -> dict[str, str]:
    """Return the SHA-256 checksum of each file that a scenario was read from, by the file's name.

    This includes other scenario files that supply its inputs, but not data files.
    """
    links, files = [scenario], dict[tuple[str, str], None]()
    for link in links:  # the list grows
        files |= dict.fromkeys(link.checksums.items())
        others = (*_linked(link), *link.included)
        links += [other for other in others if not any(other is known for known in links)]
    return dict(zip(distinct(name for name, _ in files), (x for _, x in files), strict=True))


def has_function(scenario: Scenario) -> bool:
    """Return whether the scenario, or one that supplies its inputs,
    has a Python function as its model.
    """
    return any(callable(link.equations) for link in _linked(scenario))


def can_be_written(scenario: Scenario) -> bool:
    """Return whether the scenario can be saved as a file.

    It cannot if it, or a scenario that supplies its inputs, has a Python function as its model or a
    user-defined distribution class.
    """
    entries = (entry for link in _linked(scenario) for entry in link.inputs.values())
    distributions = (source.distribution for entry in entries for source in entry.sources)
    return not (has_function(scenario) or any(isinstance(x, Unnamed) for x in distributions))


def formulas_of(entry: Input) -> Iterator[object]:
    """Yield the input's value, its uncertainties, and every other field that may hold a formula.

    Each is a string if it is a formula, and otherwise a number or None.
    """
    yield entry.value
    yield from entry.chain.given.values() if entry.chain else ()
    for source in entry.sources:
        yield from (source.u, source.expanded, source.half_width, source.d, *(source.limits or ()))


def defined_names(scenario: Scenario) -> list[str]:
    """Return the names of the scenario's inputs, results of equations, and unknowns.

    Raise an InputError if the model is a Python function, or converts no units.
    """
    if scenario.takes_numbers:
        raise InputError(
            "a fit needs equations that convert units, not a Python function. Write the model as "
            "equations, and do not set convert_units = false"
        )
    return [*scenario.inputs, *scenario.sorted_equations.needs]


def effects_used(scenario: Scenario) -> list[ErrorCorrelation]:
    """Return how the errors of each source of uncertainty are correlated between records.

    Examples are systematic and random. Sources in other scenarios that supply an input are
    included.
    """
    entries = (entry for link in _linked(scenario) for entry in link.inputs.values())
    return [source.correlation for entry in entries for source in entry.sources]


def columns_used(scenario: Scenario) -> tuple[list[str], list[str]]:
    """Return two lists of data column names: those that the scenario requires, and optional ones.

    A column is optional if a formula gives a default for it, as "known(tilt, 0)" does. The columns
    of other scenarios that supply an input are included.
    """
    required = [column for effect in effects_used(scenario) for column in effect.columns]
    optional: list[str] = []
    for link in _linked(scenario):
        guesses = (parse(x.near) for x in link.unknowns.values() if isinstance(x.near, str))
        required += [
            n for guess in guesses for n in guess.names if n not in (*link.inputs, "pi", "π")
        ]
        for name, entry in link.inputs.items():
            required += [entry.column] if entry.column is not None else []
            with located(link.file), located(f"inputs.{name}"):
                formulas = [parse(text) for text in formulas_of(entry) if isinstance(text, str)]
            for formula in formulas:
                for used in formula.names:
                    if used not in link.inputs and used not in ("pi", "π"):
                        (optional if used in formula.optional_names else required).append(used)
    return list(dict.fromkeys(required)), list(dict.fromkeys(optional))


def for_records(scenario: Scenario) -> Scenario:
    """Return the scenario with only the outputs that are computed for each record.

    An output that exists only for a whole period, such as a ratio of two daily totals, is removed.
    """
    if scenario.totals is None or not (results := scenario.totals.results):
        return scenario
    outputs = {
        name: output for name, output in scenario.declared_outputs.items() if name not in results
    }
    if not (outputs or scenario.equations or scenario.fit):
        read = [name for name, entry in scenario.inputs.items() if entry.column is not None]
        used = [name for name in read if name in scenario.totals.names]
        outputs = dict.fromkeys(used or read or scenario.inputs, Output())
    return replace(scenario, outputs=outputs)
