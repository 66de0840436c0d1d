"""The unknowns of an implicit model, and which equations are solved for which unknowns.

A definition is an equation with a new name on its left, such as "G = V / R". A balance is an
implicit equation, such as "R = R0*(1 + A*t)" with the unknown t.
"""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, counted, listed, located, quoted, unknown
from mcunc.model.equations.expression import (
    Expression,
    canonical,
    is_name,
    parse,
    parse_equation,
    split_equation,
)
from mcunc.model.scenario.source import Size
from mcunc.model.units.units import parse_unit


@dataclass(frozen=True)
class Unknown:
    """A quantity that is found by solving an implicit equation (JCGM 102 6.3).

    `near` is a starting value, and the nearest root is chosen. `between` is (low, high), and limits
    the search. At least one of the two is needed.
    """

    near: Size | None = None
    between: Sequence[float] | None = None
    unit: str | None = None
    description: str = ""

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            near=fields.formula,
            between=fields.interval,
            unit=fields.text,
            description=fields.text,
        )
        if self.unit is not None:
            parse_unit(self.unit)
        if self.near is None and self.between is None:
            raise InputError(
                'this unknown needs "near", a value close to the root of its equation, or '
                '"between" = [low, high], a range that contains the root'
            )
        if isinstance(self.near, str):
            parse(self.near)
        elif self.near is not None:
            low, high = self.between or (self.near, self.near)
            if not low <= self.near <= high:
                raise InputError('"near" must lie within "between"')

    def __str__(self) -> str:
        near = f"near {self.near if isinstance(self.near, str) else format(self.near or 0, 'g')}"
        between = "between {:g} and {:g}".format(*self.between) if self.between else ""
        return " ".join(filter(None, ("" if self.near is None else near, between, self.unit)))


def read_unknowns(key: str, given: object) -> Mapping[str, Unknown]:
    """Return a scenario's table of unknowns, `given`, as an Unknown for each name.

    An error message begins with `key`.
    """
    unknowns = {}
    for name, entry in fields.table(key, given).items():
        if not is_name(canonical(str(name))):
            raise InputError(
                f"{key}.{name}: a name must have only letters, digits and _; rename this unknown"
            )
        unknowns[canonical(name)] = fields.built(Unknown, f"{key}.{name}", entry)
    return MappingProxyType(unknowns)


class Definition(NamedTuple):
    """An explicit equation such as "G = V / R", which defines the `name` on its left side."""

    text: str
    name: str
    expression: Expression


class Balance(NamedTuple):
    """An implicit equation, such as "R = R0*(1 + A*t)", which is solved for an unknown."""

    text: str
    left: Expression
    right: Expression

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the two sides of the equation use, each once."""
        return tuple(dict.fromkeys((*self.left.names, *self.right.names)))


class Simultaneous(NamedTuple):
    """A smallest set of implicit equations that must be solved together, with one unknown
    for each.
    """

    unknowns: list[str]
    balances: list[Balance]


@dataclass(frozen=True)
class Equations:
    """A scenario's equations, sorted into explicit ones like "G = V / R" and implicit ones.

    `definitions` has the explicit equations. `sets` has the implicit equations, in groups that must
    be solved together.
    """

    definitions: Sequence[Definition]
    sets: Sequence[Simultaneous] = ()  # in the order of solving
    results: Sequence[str] = ()  # of the last equation

    @property
    def needs(self) -> dict[str, set[str]]:
        """The names that each computed quantity directly depends on.

        For example, G = V/R gives {"G": {"V", "R"}}.
        """
        needs = {name: set(expression.names) for _, name, expression in self.definitions}
        for unknowns, balances in self.sets:
            used = {name for balance in balances for name in balance.names}
            needs |= dict.fromkeys(unknowns, used)
        return needs

    def behind(self, names: Collection[str]) -> set[str]:
        """Return `names` together with every name that they depend on through the equations."""
        needs, reached = self.needs, set(names)
        pending = list(reached)
        while pending:
            fresh = needs.get(pending.pop(), set()) - reached
            reached |= fresh
            pending += fresh
        return reached


def _simultaneous_sets(
    balances: Sequence[Balance], held: Sequence[set[str]], names: list[str]
) -> list[Simultaneous]:
    """Divide the implicit equations `balances` into the smallest sets that can be solved in turn.

    Return the sets in the order of solving. `names` are all the unknowns, and `held` has the
    unknowns that each equation depends on.
    """
    from scipy.sparse import csgraph, csr_array

    holds = csr_array([[int(name in subset) for name in names] for subset in held])
    rows = csgraph.maximum_bipartite_matching(holds, perm_type="row")
    if len(balances) != len(names) or rows.min() < 0:
        raise InputError(
            f"each unknown needs an equation of its own, but {listed(names)} "
            f"{'has' if len(names) == 1 else 'have'} {counted(len(balances), 'equation')}: "
            + listed(
                f"{quoted(b.text)} (which contains {listed(sorted(subset))})"
                for b, subset in zip(balances, held, strict=True)
            )
            + ". Add or remove equations until there is one for each unknown"
        )
    parts = csgraph.connected_components(holds[rows], connection="strong")[1].tolist()
    part_of, before = dict(zip(names, parts, strict=True)), dict[int, set[int]]()
    for row, part in zip(rows, parts, strict=True):
        before.setdefault(part, set()).update({part_of[name] for name in held[row]} - {part})
    sets = []
    for part in graphlib.TopologicalSorter(before).static_order():
        subset = [n for n, name in enumerate(names) if part_of[name] == part]
        if len(subset) > limits.UNKNOWNS_TOGETHER:
            raise InputError(
                f"too many unknowns depend on each other; {limits.UNKNOWNS_TOGETHER} unknowns at "
                "most can be solved together. Eliminate some unknowns from the equations"
            )
        sets.append(
            Simultaneous([names[n] for n in subset], [balances[n] for n in sorted(rows[subset])])
        )
    return sets


def sort_equations(
    texts: Sequence[str], inputs: Collection[str], unknowns: Collection[str]
) -> Equations:
    """Parse the equations `texts`, and divide them into definitions and sets of implicit equations.

    `inputs` and `unknowns` are names. An equation with a new name on its left defines that name.
    Any other equation is implicit, and is solved for an unknown.
    """
    if not unknowns:
        definitions = [Definition(text, *parse_equation(text)) for text in texts]
        return Equations(definitions, (), [last.name for last in definitions[-1:]])
    if twice := [name for name in unknowns if name in inputs]:
        raise InputError(
            f"{listed(twice)} is both an input and an unknown; remove it from either the inputs "
            "or the unknowns"
        )
    holds = {name: set[str]() for name in ("pi", "π", *inputs)} | {n: {n} for n in unknowns}
    definitions, balances, held, results = [], [], [], []
    for text in texts:
        left, right = split_equation(text)
        name, balance = canonical(left), Balance(text, parse(left), parse(right))
        is_new = is_name(name) and (
            name not in holds or (name in ("pi", "π") and name not in inputs)
        )
        with located(f"equation {quoted(text)}"):
            for used in (names := balance.right.names if is_new else balance.names):
                if used not in holds:
                    raise unknown("name", used, holds.keys() - {"pi", "π"})
            its_unknowns = {other for used in names for other in holds[used]}
            if not (is_new or its_unknowns):
                raise InputError(
                    "this equation holds no unknown, and has no new name on its left, so it "
                    "computes nothing. Give its result a new name, or list the quantity to "
                    'solve for under "unknowns"'
                )
        if is_new:
            holds[name], results = its_unknowns, [name]
            definitions.append(Definition(text, name, balance.right))
        else:
            balances.append(balance)
            held.append(its_unknowns)
            results = []
    if loose := [
        name for name in unknowns if not any(name in its_unknowns for its_unknowns in held)
    ]:
        raise InputError(
            f"no equation can be solved for {listed(loose)}. An unknown needs an equation whose "
            'left side is an input or an expression, like "R = R0*(1 + A*t)" for the unknown t'
        )
    sets = _simultaneous_sets(balances, held, list(unknowns))
    last = next(coupled.unknowns for coupled in sets if balances[-1] in coupled.balances)
    return Equations(definitions, sets, results or last)
