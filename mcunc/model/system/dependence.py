"""Gather correlated sources of uncertainty into mutually independent groups.

Correlated sources are drawn through a Gaussian copula, whose parameter is chosen to give the stated
Pearson correlation. Sources from the same observations or fit are a multivariate t. The columns
of a table of joint samples are drawn a whole row at a time.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed, located
from mcunc.model.distributions.standard import Distribution, Empirical, Gaussian, Student
from mcunc.model.scenario.source import Source
from mcunc.model.system.sizing import TypeA
from mcunc.model.system.system import Block, Variate

_GRID = np.linspace(-12, 12, 12001)
_ROOT_WEIGHTS = np.exp(-(_GRID**2) / 4) / math.sqrt(np.exp(-(_GRID**2) / 2).sum())
_HERMITE_TERMS = 200
_ROUNDING = 1e-10
# A correlation coefficient is stored to 16 digits. If large correlated variances cancel to less
# than this fraction of their sum, rounding puts the remainder over 1 % in error.
RESOLVED_VARIANCE = 1e-14


@lru_cache(maxsize=256)
def _hermite_expansion(distribution: Distribution) -> tuple[Floats, Floats]:
    """Expand a distribution's quantile function in Hermite polynomials, to fit a Gaussian copula.

    The expanded function g(z) is the quantile at the normal probability Φ(z), standardised to mean
    0 and variance 1. Return (weighted values of g on a grid, coefficients of the expansion).
    """
    # Each value of g is multiplied by the square root of its grid point's probability.
    values = distribution.from_normal(_GRID)
    values = (values - np.sum(values * _ROOT_WEIGHTS**2)) * _ROOT_WEIGHTS
    values /= math.sqrt(np.sum(values**2))
    before, hermite = np.zeros_like(_GRID), _ROOT_WEIGHTS
    coefficients = np.empty(_HERMITE_TERMS)
    for order in range(_HERMITE_TERMS):
        coefficients[order] = np.sum(values * hermite)
        following = (_GRID * hermite - math.sqrt(order) * before) / math.sqrt(order + 1)
        before, hermite = hermite, following
    return values, coefficients


def strongest_correlation(a: Distribution, b: Distribution) -> float:
    """Return the largest Pearson correlation that variables
    with distributions `a` and `b` can have.

    It is reached when both variables take the same quantile in every trial.
    """
    return min(1.0, float(np.sum(_hermite_expansion(a)[0] * _hermite_expansion(b)[0])))


@lru_cache(maxsize=4096)
def _copula_parameter(a: Distribution, b: Distribution, r: float) -> float:
    """Return the Gaussian copula's parameter that gives two distributions the
    Pearson correlation `r`.

    By Mehler's formula, r is an increasing power series in the parameter, so bisection finds the
    parameter. Raise an InputError if the distributions `a` and `b` cannot have this correlation.
    """
    if r == 0 or (a == b == Gaussian()) or (a == b and r == 1):
        return r
    if min(a.moments, b.moments) <= 2:
        raise InputError(
            "a correlation coefficient is not defined for a distribution with an infinite "
            "variance, such as a t-distribution with 2 degrees of freedom or fewer. If the inputs "
            "come from the same readings or fit, list them in [[groups]]. Otherwise set copula = "
            "true in this correlation, which makes r the parameter of a Gaussian copula"
        )
    (values_a, series_a), (values_b, series_b) = _hermite_expansion(a), _hermite_expansion(b)
    least, most = float(np.sum(values_a * values_b[::-1])), float(np.sum(values_a * values_b))
    if not least - _ROUNDING <= r <= most + _ROUNDING:
        raise InputError(
            f"two quantities with these distributions can only reach r from {least:.4f} to "
            f"{most:.4f}, not {r:g}. State a correlation coefficient r in that range, or change "
            "the distributions"
        )
    if r >= most - _ROUNDING or r <= least + _ROUNDING:
        return math.copysign(1.0, r)
    products, orders = series_a * series_b, np.arange(_HERMITE_TERMS)
    low, high = -1.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if np.sum(products * middle**orders) < r else (low, middle)
    return (low + high) / 2


def _is_positive_semidefinite(correlation: Floats) -> bool:
    return bool(np.linalg.eigvalsh(correlation)[0] >= -1e-12 * len(correlation))


def lower_factor(correlation: Floats) -> Floats:
    """Return L with L Lᵀ = `correlation`, both of shape (n, n).

    This is Cholesky's method with pivoting, which also accepts a singular matrix such as r = 1.
    """
    rest = correlation.copy()
    factor = np.zeros_like(rest)
    for column in range(len(rest)):
        pivot = int(np.argmax(np.round(np.diag(rest), 14)))
        if rest[pivot, pivot] < RESOLVED_VARIANCE:
            break
        factor[:, column] = rest[:, pivot] / math.sqrt(rest[pivot, pivot])
        rest -= np.outer(factor[:, column], factor[:, column])
        rest[pivot, :] = rest[:, pivot] = 0
    return factor


def with_copula_refitted(block: Block, variates: Sequence[Variate]) -> Block:
    """Recompute the Gaussian copula of correlated sources of uncertainty, for new distributions.

    This is needed because the copula that gives a stated Pearson correlation depends on the
    distributions. `block` is the group of correlated sources, and `variates` has the new
    distributions.
    """
    # The group stays unchanged if its copula was not derived from Pearson correlations, or if the
    # new distributions cannot have those correlations.
    if block.is_group or block.is_table or block.is_factored or block.as_copula:
        return block
    copula, distributions = (
        block.correlation.copy(),
        [variates[n].distribution for n in block.members],
    )
    try:
        for i, j in itertools.combinations(range(len(copula)), 2):
            parameter = _copula_parameter(distributions[i], distributions[j], copula[i, j])
            copula[i, j] = copula[j, i] = parameter
    except InputError:
        return block
    return (
        replace(block, factor=lower_factor(copula)) if _is_positive_semidefinite(copula) else block
    )


class Dependence:
    """Collects the correlations between sources of uncertainty, and forms independent groups.

    The methods identify a source by its index in the list `variates`. After all correlations are
    added, the method `blocks` returns the groups.
    """

    def __init__(self, variates: list[Variate]) -> None:
        self.variates = variates
        self.pairs: dict[frozenset[int], float] = {}
        self.as_copula: set[frozenset[int]] = set()
        self.groups: dict[frozenset[int], float] = {}
        # Sources that a result file stored for one correlated group.
        self.joints: dict[str, set[int]] = {}
        self.factor_rows: dict[int, Floats] = {}  # each member's row of a stated matrix factor
        self.warnings: list[str] = []

    def _names(self, members: Sequence[int]) -> str:
        return listed(self.variates[member].label for member in members)

    def correlate(self, a: int, b: int, r: float, *, as_copula: bool = False) -> None:
        """Record the correlation coefficient `r` between the sources with the indices `a` and `b`.

        With `as_copula`, `r` is the parameter of the Gaussian copula instead of Pearson's
        coefficient.
        """
        if a == b:
            raise InputError(f"{self._names([a])} cannot be correlated with itself")
        if self.pairs.setdefault(frozenset((a, b)), r) != r:
            raise InputError(
                f"{self._names([a, b])} already have another correlation coefficient, which "
                "differs from this one. State only one coefficient for this pair"
            )
        self.as_copula |= {frozenset((a, b))} if as_copula else set()

    def correlate_by_factor(self, members: Sequence[int], factor: Floats) -> None:
        """Store L·Lᵀ, with L = `factor`, as the correlation matrix of some sources of uncertainty.

        `members` has the indices of those sources, one for each row of L.
        """
        self.factor_rows |= dict(zip(members, factor, strict=True))
        for a, b in itertools.combinations(members, 2):
            self.correlate(a, b, float(np.clip(self.factor_rows[a] @ self.factor_rows[b], -1, 1)))

    def group(
        self,
        members: Sequence[int],
        sources: Sequence[Source],
        dof: float | None,
        means: Sequence[TypeA],
    ) -> None:
        """Give the sources with the indices `members` a joint multivariate t-distribution.

        `sources` has each member as the user stated it. If the members have observations, `means`
        has their Type A evaluations, which give the correlations and the degrees of freedom.
        Otherwise `dof` must give the degrees of freedom.
        """
        key = frozenset(members)
        if len(key) < len(members) or any(key & other for other in self.groups if other != key):
            raise InputError(
                "an input may be listed only once, and in one group. Remove the repeated name, "
                "or join the groups that share it"
            )
        if any(source.distribution not in ("normal", "t") or source.bounds for source in sources):
            raise InputError(
                "a group is sampled as a multivariate t-distribution, so its members must be "
                "normal or t, with no bounds. To correlate other distributions, use "
                "[[correlations]]"
            )
        if any(source.u_is_sd or source.bias for source in sources):
            raise InputError(
                "a group is sampled as a multivariate t-distribution, which does not allow "
                '"u_is_sd" or "bias". Remove these keys from the group\'s members'
            )
        readings = [source.readings for source in sources if source.readings]
        if readings:
            if len(readings) < len(sources) or len(set(map(len, readings))) > 1:
                raise InputError('every member needs the same number of simultaneous "readings"')
            if dof not in (None, len(readings[0]) - 1):
                raise InputError(
                    'the readings already give "dof", the degrees of freedom. Remove "dof" '
                    "from the group"
                )
            dof = means[0].dof
            for i, j in itertools.combinations(range(len(members)), 2):
                self.correlate(members[i], members[j], float(means[i].correlations[j]))
        if dof is None:
            raise InputError(
                'a group needs "dof", its degrees of freedom (such as dof = 9), unless its '
                'members have "readings"'
            )
        if any(source.dof not in (None, dof) or source.coverage for source in sources):
            raise InputError(
                'the group\'s "dof" holds for all members, so a member cannot state its own '
                "degrees of freedom or coverage probability. Give each member only its "
                'standard uncertainty "u"'
            )
        self.groups[key] = dof
        for member in members:
            self.variates[member] = replace(
                self.variates[member], distribution=Student(dof), dof=dof
            )

    def _rejoin_parts(self) -> list[frozenset[int]]:
        """Find the sources of uncertainty that formed one correlated group in a saved mcunc result.

        This is needed when the saved result is read back as data, because the file stores these
        sources separately. Return a set of source indices for each group.
        """
        # If all sources of a group have the same t-distribution, they are drawn as a multivariate
        # t.
        joints = [frozenset(parts) for parts in self.joints.values() if len(parts) > 1]
        for parts in joints:
            dof = self.variates[min(parts)].dof
            if all(self.variates[part].distribution == Student(dof) for part in parts):
                self.groups[parts] = dof
        return joints

    def _join_tables(self) -> list[frozenset[int]]:
        """Return the sets of sources of uncertainty that are drawn from one table of joint samples.

        The user may give such a table, with a column for each source and a row for each sample.
        Each set has the indices of one table's sources. The sample correlation of each pair of
        columns is stored too.
        """
        tables: dict[tuple[str, str], dict[int, Empirical]] = {}
        for member, variate in enumerate(self.variates):
            if isinstance(column := variate.distribution, Empirical) and column.table:
                tables.setdefault((variate.origin, column.table), {})[member] = column
        joint = [columns for columns in tables.values() if len(columns) > 1]
        for columns in joint:
            if len({len(column.by_row) for column in columns.values()}) > 1:
                raise InputError(
                    f'{self._names(list(columns))} name one "table", so they need the same number '
                    'of "samples"'
                )
            varying = [member for member, column in columns.items() if column.linear_u]
            rows = [columns[member].by_row for member in varying]
            matrix = np.atleast_2d(np.corrcoef(rows)) if rows else np.eye(0)
            for (i, a), (j, b) in itertools.combinations(enumerate(varying), 2):
                with located('correlations: the rows of a "table" give its correlations'):
                    self.correlate(a, b, float(matrix[i, j]))
        return [frozenset(columns) for columns in joint]

    def blocks(self) -> tuple[Block, ...]:
        """Return the groups of sources of uncertainty that are correlated, even indirectly."""

        tables = self._join_tables()
        # A source with no uncertainty is correlated with nothing.
        fixed = {
            member
            for member in set[int]().union(*self.pairs)
            if not any(np.any(term.scale) for term in self.variates[member].terms)
        }
        links = [*(pair for pair, r in self.pairs.items() if r and not pair & fixed), *self.groups]
        links += [*self._rejoin_parts(), *tables]
        joined: dict[int, set[int]] = {}
        for link in links:
            first = joined.setdefault(min(link), {min(link)})
            for member in link:
                if joined.get(member) is not first:
                    first |= joined.get(member, {member})
                    joined.update(dict.fromkeys(first, first))
        components = {frozenset(members) for members in joined.values()}
        return tuple(self._block(members, tables) for members in sorted(components, key=min))

    def _block(self, component: frozenset[int], tables: Sequence[frozenset[int]]) -> Block:
        members = sorted(component, key=lambda member: self.variates[member].identity)
        variates = [self.variates[member] for member in members]
        is_group, is_table = component in self.groups, component in tables
        if not is_table and any(table & component for table in tables):
            raise InputError(
                f"correlations: {self._names(members)} are correlated, but only some of them are "
                "columns of one table of joint samples. An input outside the table cannot be "
                "correlated with a column. Add that input to the table as a column, or remove the "
                "correlation"
            )
        if not is_group and any(group & component for group in self.groups):
            raise InputError(
                f"correlations: {self._names(members)} are correlated, but only some of them "
                "belong to one group in [[groups]]. The effective degrees of freedom are then "
                "undefined. Put all these inputs in one group"
            )
        if len({variate.effect for variate in variates}) > 1:
            raise InputError(
                f"correlations: {self._names(members)} are correlated with each other, so they "
                'need the same "effect" (the correlation of their errors between records)'
            )
        stated, copula = np.eye(len(members)), np.eye(len(members))
        for i, j in itertools.combinations(range(len(members)), 2):
            r = self.pairs.get(both := frozenset((members[i], members[j])), 0.0)
            stated[i, j] = stated[j, i] = r
            as_is = is_group or is_table or both in self.as_copula
            pair = (
                (Gaussian(), Gaussian())
                if as_is
                else (variates[i].distribution, variates[j].distribution)
            )
            with located(f"correlations: {variates[i].label} and {variates[j].label}"):
                copula[i, j] = copula[j, i] = _copula_parameter(*pair, r)
        self._require_consistent(stated, members, "contradict each other")
        self._require_consistent(
            copula, members, "are not all possible with the distributions of these inputs"
        )
        dof = min(variate.dof for variate in variates)
        if not is_group and math.isfinite(dof):
            self.warnings.append(
                f"{self._names(members)} are correlated and have finite degrees of freedom, which "
                "the Welch-Satterthwaite formula does not cover. In that formula, their combined "
                f"contribution is given {dof:g} degrees of freedom. If they come from the same "
                "readings or fit, list them in [[groups]]. Otherwise you need not change anything."
            )
        as_copula = frozenset(both for both in self.as_copula if both <= component)
        is_factored = component <= self.factor_rows.keys()
        rows = [self.factor_rows[m] for m in members] if is_factored else lower_factor(copula)
        return Block(
            tuple(members), stated, np.array(rows), dof, is_group, as_copula, is_table, is_factored
        )

    def _require_consistent(self, matrix: Floats, members: list[int], fault: str) -> None:
        if _is_positive_semidefinite(matrix):
            return
        culprits = list(range(len(members)))
        for index in culprits[:100]:
            others = [other for other in culprits if other != index]
            if not _is_positive_semidefinite(matrix[np.ix_(others, others)]):
                culprits = others
        raise InputError(
            "correlations: the coefficients among "
            f"{self._names([members[i] for i in culprits])} {fault} (the matrix is not positive "
            "semi-definite). Check the coefficients, and note that a pair that is not listed "
            "has r = 0"
        )
