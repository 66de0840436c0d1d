"""A user's Python function as a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, listed, unknown


def parameters(function: Callable[..., Any], inputs: Sequence[str]) -> tuple[str, ...]:
    """The inputs that the function takes."""
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        declared = None
    if declared is None or any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in declared):
        raise InputError("the model must take its inputs by name, like lambda V, R: V / R")
    for parameter in declared:
        if parameter.kind is parameter.VAR_KEYWORD:
            return tuple(inputs)
        if parameter.name not in inputs and parameter.default is parameter.empty:
            raise unknown("input", parameter.name, inputs)
    return tuple(parameter.name for parameter in declared if parameter.name in inputs)


def _unmasked(result: Any) -> Floats:
    """What lies under a mask is no result, so it is undefined."""
    values = np.asarray(result, dtype=float)
    mask = getattr(result, "mask", None) if isinstance(result, np.ndarray) else None
    return values if mask is None else np.where(mask, np.nan, values)


@dataclass(frozen=True, eq=False)
class VectorisedModel:
    """Calls the function with flat arrays of equal length, and checks what comes back."""

    function: Callable[..., Any]
    parameters: tuple[str, ...]
    outputs: tuple[str, ...]

    @classmethod
    def probe(
        cls, function: Callable[..., Any], values: Mapping[str, Values], declared: Sequence[str]
    ) -> "VectorisedModel":
        """Learn the outputs' names from one call."""
        trial = cls(function, tuple(values), ())
        returned = trial.call([np.resize(value, 3).astype(float) for value in values.values()])
        if isinstance(returned, Mapping):
            for name in declared:
                if name not in returned:
                    raise unknown("output", name, returned)
            return cls(function, trial.parameters, tuple(declared or returned)).checked(values)
        count = len(returned) if isinstance(returned, tuple | list) else 1
        if declared and len(declared) != count:
            raise InputError(
                f"the model returns {count} values, but outputs has {listed(declared)}"
            )
        default = ["Y"] if count == 1 else [f"Y{number + 1}" for number in range(count)]
        return cls(function, trial.parameters, tuple(declared or default)).checked(values)

    def checked(self, values: Mapping[str, Values]) -> "VectorisedModel":
        """np.mean([a, b]) runs without complaint, and averages over the trials too."""
        first = [float(np.ravel(value)[np.argmax(np.isfinite(value))]) for value in values.values()]
        beside = alone = np.array(self(*first))
        with suppress(InputError):  # the neighbour may lie outside the function's domain
            beside = np.array(self(*(np.array([x, x * 1.001 + 1e-9]) for x in first)))[:, 0]
        if not np.allclose(alone, beside, rtol=1e-7, atol=0, equal_nan=True):
            raise InputError(
                "the model's result for one element depends on the others; give np.mean, np.sum "
                "and the like axis=0, and draw no random numbers in it"
            )
        return self

    def call(self, arrays: Sequence[Floats]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self.function(**dict(zip(self.parameters, arrays, strict=True)))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the model failed on arrays ({error}); write it with numpy functions, "
                "and np.where in place of if"
            ) from error

    def __call__(self, *values: Values) -> tuple[Floats, ...]:
        shape = np.broadcast_shapes(*map(np.shape, values))
        # Copies, so that a model that works in place cannot spoil the draws.
        returned = self.call([np.broadcast_to(value, shape).flatten() for value in values])
        if isinstance(returned, Mapping):
            returned = [returned[name] for name in self.outputs]
        results = returned if isinstance(returned, tuple | list) else [returned]
        for result in results:
            if np.shape(result) != (int(np.prod(shape)),) or np.iscomplexobj(result):
                raise InputError("the model must return one real number for each input element")
        return tuple(_unmasked(result).reshape(shape) for result in results)
