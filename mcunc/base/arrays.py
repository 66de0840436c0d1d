"""Type aliases for NumPy arrays, and functions that index and join whole results.

A result for many records or periods is one dataclass whose fields are arrays of equal length, or
tuples, dicts and dataclasses of such arrays. This module calls such a nested object a tree. A field
that is not an array applies to all elements. One element, such as the result for one record, is the
same dataclass with plain numbers in its fields.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]
Values = Any  # a number, or an array with one for each record, period or trial
Interval = tuple[Values, Values]  # the low and the high endpoint
Tree = TypeVar("Tree")


def even_sample(count: int, size: int) -> Ints:
    """Return `size` indices that are spread evenly over range(count), in no particular order.

    The steps follow the golden ratio, so that the indices do not fall on the same hour of each day.
    """
    return (np.arange(size) * 0.6180339887 % 1 * count).astype(np.int64)


def mixed(first: Values, second: Values) -> Ints:
    """Return a 64-bit hash of each pair of integers (first[i], second[i]), as in SplitMix64."""
    bits = np.atleast_1d(first).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = bits + np.asarray(second).astype(np.uint64) + np.uint64(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits.view(np.int64))


def sums_by_group(groups: Ints, values: Values, count: int) -> Values:
    """Return the sum of the values in each of `count` groups, like np.bincount.

    `groups` has the index of each value's group, or -1 for a value that is left out. If `values` is
    None, return the size of each group.
    """
    # Faster than np.bincount alone where many neighbours share a group, as a day's records do.
    starts = np.flatnonzero(np.append(len(groups) > 0, groups[1:] != groups[:-1]))
    if values is None:
        lengths = np.diff(starts, append=len(groups))
        return np.bincount(groups[starts] + 1, lengths, count + 1)[1:].astype(np.int64)
    by_run = np.add.reduceat(values, starts, dtype=float)
    return np.bincount(groups[starts] + 1, by_run, count + 1)[1:].astype(float)


def plain_number(values: Values) -> Values:
    """Return a NumPy scalar or 0-d array as a Python number, and any other value unchanged."""
    is_scalar = isinstance(values, np.generic | np.ndarray) and not values.ndim
    return values.item() if is_scalar else values


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


@cache
def _field_names(kind: type) -> list[str] | None:
    return [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else None


def _rebuilt(kind: type, names: Sequence[str], *values: Any) -> Any:
    """Return an instance of the dataclass `kind` whose fields `names` have these values."""
    # A frozen dataclass's own __init__ is five times slower, and results need no checks.
    instance: Any = object.__new__(kind)
    instance.__dict__.update(zip(names, values, strict=True))
    return instance


def _parts(tree: Any) -> tuple[list[Any], Callable[..., Any]] | None:
    """Split a dataclass, tuple or dict into a list of its values and a function that rebuilds it.

    Return None for any other type.
    """
    if (names := _field_names(tree.__class__)) is not None:
        return [getattr(tree, name) for name in names], partial(_rebuilt, type(tree), names)
    if isinstance(tree, tuple):
        return list(tree), lambda *parts: parts
    if isinstance(tree, dict):
        return list(tree.values()), lambda *parts: dict(zip(tree, parts, strict=True))
    return None


def _combine(function: Callable[..., Any], *trees: Any) -> Any:
    """Apply `function` field by field to `trees`, which are nested dataclasses, tuples or dicts.

    All trees have the same structure, and so has the result. Each innermost value of the result is
    function(a, b, ...), where a, b, ... are the values at the same position in each tree.
    """
    if (split := _parts(trees[0])) is None:
        return function(*trees)
    others = [parts[0] for parts in map(_parts, trees[1:]) if parts]
    return split[1](*(_combine(function, *same) for same in zip(split[0], *others, strict=True)))


def take(tree: Tree, index: Values) -> Tree:
    """Return a copy of `tree` in which every array x is replaced by x[index].

    `tree` is a dataclass, tuple or dict, and may be nested. An integer index gives Python numbers.
    """
    if isinstance(tree, np.ndarray):
        return cast(Tree, plain_number(tree[index]) if tree.ndim else tree)
    if isinstance(tree, float | str) or (split := _parts(tree)) is None:
        return tree
    return cast(Tree, split[1](*[take(part, index) for part in split[0]]))


def put(tree: Tree, index: Values, part: Tree) -> None:
    """Set x[index] = y for every array x in `tree`, where y is the same field of `part`.

    `tree` and `part` are dataclasses, tuples or dicts of the same structure. `tree` is changed in
    place.
    """

    def overwrite(whole: Any, new: Any) -> None:
        if _is_array(whole):
            whole[index] = new

    _combine(overwrite, tree, part)


def concatenate(trees: Sequence[Tree]) -> Tree:
    """Join dataclasses, tuples or dicts of the same structure by concatenating their arrays.

    A field that is not an array is taken from the first of `trees`.
    """
    return cast(Tree, _combine(lambda *x: np.concatenate(x) if _is_array(x[0]) else x[0], *trees))


def stack(elements: Sequence[Tree]) -> Tree:
    """Combine dataclasses, tuples or dicts of numbers into one whose fields are arrays.

    For example, [(1, 2), (3, 4)] gives (array([1, 3]), array([2, 4])).
    """
    return cast(Tree, _combine(lambda *x: None if x[0] is None else np.array(x), *elements))


def unstack(tree: Tree, count: int) -> list[Tree]:
    """Split a dataclass, tuple or dict of arrays of length `count` into a list of `count` objects.

    Object i has the structure of `tree`, and holds element i of each array.
    """
    if split := _parts(tree):
        columns = [unstack(part, count) for part in split[0]]
        return list(map(split[1], *columns)) if columns else [tree] * count
    if isinstance(tree, np.ndarray) and tree.ndim:
        return tree.tolist() if tree.ndim == 1 else list(tree)
    return [plain_number(tree)] * count
