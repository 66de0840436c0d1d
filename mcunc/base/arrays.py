"""Names for the array types in use, and operations on results that are backed by arrays.

Such a result is a dataclass whose fields hold arrays along one dimension, or tuples, dicts and
further dataclasses of them. A field that holds no array is shared by all the elements. The same
dataclass with plain numbers in its fields is one element.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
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
    """Return `size` indices below `count`, by golden-ratio steps that miss any daily rhythm."""
    return (np.arange(size) * 0.6180339887 % 1 * count).astype(np.int64)


def mixed(first: Values, second: Values) -> Ints:
    """Return a 64-bit hash of each pair of integers, by the mixing function of SplitMix64."""
    bits = np.atleast_1d(first).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = bits + np.asarray(second).astype(np.uint64) + np.uint64(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits.view(np.int64))


def plain_number(values: Values) -> Values:
    """Return an array as it is, and a NumPy scalar as a Python number."""
    is_scalar = isinstance(values, np.generic | np.ndarray) and not values.ndim
    return values.item() if is_scalar else values


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


@cache
def _field_names(kind: type) -> list[str] | None:
    return [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else None


def _parts(tree: Any) -> tuple[list[Any], Callable[..., Any]] | None:
    """Return a container's parts and the function that rebuilds it, or None for any other value."""
    if (names := _field_names(tree.__class__)) is not None:
        return [getattr(tree, name) for name in names], lambda *parts: type(tree)(
            **dict(zip(names, parts, strict=True))
        )
    if isinstance(tree, tuple):
        return list(tree), lambda *parts: parts
    if isinstance(tree, dict):
        return list(tree.values()), lambda *parts: dict(zip(tree, parts, strict=True))
    return None


def _combine(function: Callable[..., Any], *trees: Any) -> Any:
    """Return the tree that holds `function` of the matching fields of `trees`."""
    if (split := _parts(trees[0])) is None:
        return function(*trees)
    if len(trees) == 1:
        return split[1](*[_combine(function, part) for part in split[0]])
    others = [parts[0] for parts in map(_parts, trees[1:]) if parts]
    return split[1](*(_combine(function, *same) for same in zip(split[0], *others, strict=True)))


def take(tree: Tree, index: Values) -> Tree:
    """Return some elements of a result. An integer gives one element, in plain numbers."""
    return cast(Tree, _combine(lambda x: plain_number(x[index]) if _is_array(x) else x, tree))


def put(tree: Tree, index: Values, part: Tree) -> None:
    """Overwrite some elements of a result with those of `part`."""

    def overwrite(whole: Any, new: Any) -> None:
        if _is_array(whole):
            whole[index] = new

    _combine(overwrite, tree, part)


def concatenate(trees: Sequence[Tree]) -> Tree:
    """Join results along their dimension."""
    return cast(Tree, _combine(lambda *x: np.concatenate(x) if _is_array(x[0]) else x[0], *trees))


def stack(elements: Sequence[Tree]) -> Tree:
    """Return the result that has these elements."""
    return cast(Tree, _combine(lambda *x: None if x[0] is None else np.array(x), *elements))


def unstack(tree: Tree, count: int) -> list[Tree]:
    """Return each of a result's `count` elements. This is faster than `take` for each."""
    if split := _parts(tree):
        columns = [unstack(part, count) for part in split[0]]
        return list(map(split[1], *columns)) if columns else [tree] * count
    if isinstance(tree, np.ndarray) and tree.ndim:
        return tree.tolist() if tree.ndim == 1 else list(tree)
    return [plain_number(tree)] * count
