"""Correlations and groups, gathered into mutually independent blocks of errors."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed, located
from mcunc.distributions.shapes import Gaussian, Student
from mcunc.scenario.source import Source
from mcunc.system.copula import copula_parameter, is_consistent, lower_factor
from mcunc.system.serial import TypeA
from mcunc.system.system import Block, Variate


class Dependence:
    """Collects what the scenarios of a chain state about their errors, given by number."""

    def __init__(self, variates: list[Variate]) -> None:
        self.variates = variates
        self.pairs: dict[frozenset[int], float] = {}
        self.as_copula: set[frozenset[int]] = set()
        self.groups: dict[frozenset[int], float] = {}
        self.joints: dict[str, set[int]] = {}  # the parts in which a result holds a block
        self.warnings: list[str] = []

    def _names(self, members: Sequence[int]) -> str:
        return listed(self.variates[member].label for member in members)

    def correlate(self, a: int, b: int, r: float, *, as_copula: bool = False) -> None:
        if a == b:
            raise InputError(f"{self._names([a])} cannot be correlated with itself")
        if self.pairs.setdefault(frozenset((a, b)), r) != r:
            raise InputError(f"{self._names([a, b])} already have another correlation; keep one")
        self.as_copula |= {frozenset((a, b))} if as_copula else set()

    def group(
        self,
        members: Sequence[int],
        sources: Sequence[Source],
        dof: float | None,
        means: Sequence[TypeA],
    ) -> None:
        """Join errors in a multivariate t. `means` are those of the members' readings, if any."""
        key = frozenset(members)
        if len(key) < len(members) or any(key & other for other in self.groups if other != key):
            raise InputError("an input may be listed only once, and in one group")
        if any(source.distribution not in ("normal", "t") for source in sources):
            raise InputError(
                "a group is sampled as a multivariate t, so its members must be normal"
            )
        if any(source.u_is_sd or source.bias for source in sources):
            raise InputError(
                'a group is sampled as a multivariate t; remove its members\' "u_is_sd" and "bias"'
            )
        readings = [source.readings for source in sources if source.readings]
        if readings:
            if len(readings) < len(sources) or len(set(map(len, readings))) > 1:
                raise InputError('every member needs the same number of simultaneous "readings"')
            if dof not in (None, len(readings[0]) - 1):
                raise InputError('the readings already give "dof"; remove it')
            dof = means[0].dof
            for i, j in itertools.combinations(range(len(members)), 2):
                self.correlate(members[i], members[j], float(means[i].correlations[j]))
        if dof is None:
            raise InputError('a group needs "dof", unless its members have "readings"')
        if any(source.dof not in (None, dof) or source.coverage for source in sources):
            raise InputError('the group\'s "dof" holds for all members; give each only "u"')
        self.groups[key] = dof
        for member in members:
            self.variates[member] = replace(self.variates[member], shape=Student(dof), dof=dof)

    def _rejoined(self) -> list[frozenset[int]]:
        """The parts of a group are uncorrelated members of one. Those of any block are one term."""
        joints = [frozenset(parts) for parts in self.joints.values() if len(parts) > 1]
        for parts in joints:
            dof = self.variates[min(parts)].dof
            if all(self.variates[part].shape == Student(dof) for part in parts):
                self.groups[parts] = dof
        return joints

    def blocks(self) -> tuple[Block, ...]:
        def is_fixed(member: int) -> bool:
            return not any(np.any(term.scale) for term in self.variates[member].terms)

        # A source of size zero cannot vary with anything.
        fixed = set(filter(is_fixed, {member for pair in self.pairs for member in pair}))
        links = [*(pair for pair, r in self.pairs.items() if r and not pair & fixed), *self.groups]
        links += self._rejoined()
        joined: dict[int, set[int]] = {}
        for link in links:
            first = joined.setdefault(min(link), {min(link)})
            for member in link:
                if joined.get(member) is not first:
                    first |= joined.get(member, {member})
                    joined.update(dict.fromkeys(first, first))
        components = {frozenset(members) for members in joined.values()}
        return tuple(self._block(members) for members in sorted(components, key=min))

    def _block(self, component: frozenset[int]) -> Block:
        members = sorted(component, key=lambda member: self.variates[member].identity)
        variates = [self.variates[member] for member in members]
        is_group = component in self.groups
        if not is_group and any(group & component for group in self.groups):
            raise InputError(
                f"correlations: {self._names(members)} link a group to inputs outside it, which "
                "leaves the degrees of freedom undefined; put them all in one group"
            )
        if len({variate.effect for variate in variates}) > 1:
            raise InputError(f'correlations: {self._names(members)} need the same "effect"')
        stated, copula = np.eye(len(members)), np.eye(len(members))
        for i, j in itertools.combinations(range(len(members)), 2):
            r = self.pairs.get(both := frozenset((members[i], members[j])), 0.0)
            stated[i, j] = stated[j, i] = r
            as_is = is_group or both in self.as_copula
            pair = (Gaussian(), Gaussian()) if as_is else (variates[i].shape, variates[j].shape)
            with located(f"correlations: {variates[i].label} and {variates[j].label}"):
                copula[i, j] = copula[j, i] = copula_parameter(*pair, r)
        self._require_consistent(stated, members, "contradict each other")
        self._require_consistent(copula, members, "cannot be reached together with their shapes")
        dof = min(variate.dof for variate in variates)
        if not is_group and math.isfinite(dof):
            self.warnings.append(
                f"{self._names(members)} are correlated and have finite degrees of freedom, which "
                f"Welch-Satterthwaite does not cover; they count as one term with {dof:g}. "
                "If they come from the same readings or fit, list them in [[groups]]."
            )
        as_copula = frozenset(both for both in self.as_copula if both <= component)
        return Block(tuple(members), stated, lower_factor(copula), dof, is_group, as_copula)

    def _require_consistent(self, matrix: Floats, members: list[int], fault: str) -> None:
        if is_consistent(matrix):
            return
        culprits = list(range(len(members)))
        for index in culprits[:100]:
            others = [other for other in culprits if other != index]
            if not is_consistent(matrix[np.ix_(others, others)]):
                culprits = others
        raise InputError(
            f"correlations: those among {self._names([members[i] for i in culprits])} {fault} "
            "(the matrix is not positive semi-definite; a pair that is not listed has r = 0)"
        )
