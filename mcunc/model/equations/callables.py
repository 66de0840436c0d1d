"""A user's Python function as a model: what it takes and returns, and how it may be called.

The function is tried on a sample of its inputs. Calls with flat arrays of equal length are the
reference. A trace, or a call with arrays that only broadcast together, is faster, and serves only
if it gives the same results on that sample.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, listed, unknown
from mcunc.model.equations.expression import canonical
from mcunc.model.equations.tracing import Trace, TraceStoppedError, trace

CENTRAL_TRIALS = 16  # the first trials of a sample, which stay near the estimates
# Two results are the same if they differ by less than this share of the output's typical error.
_ROUNDING = 1e-7
_SOLVER_NOISE = 1e-3  # an iterative solver stops when all of its elements have converged
_RECORDS_AT_ONCE = 2**14


def without_vectorize(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return np.vectorize(f) as a function with the signature of f, and any other as it is.

    np.vectorize takes the type of all its results from the first, so after a `return 0` it would
    round the others to integers. The function that replaces it always returns floats.
    """
    if not isinstance(function, np.vectorize):
        return function
    by_element = np.vectorize(function.pyfunc, otypes=[object], excluded=function.excluded)

    @wraps(function.pyfunc)
    def on_arrays(**arrays: Any) -> Any:
        if function.otypes or function.signature:
            return function(**arrays)
        returned = by_element(**arrays)
        results = np.array(returned.tolist(), dtype=float)
        return results if results.ndim == returned.ndim else tuple(np.moveaxis(results, -1, 0))

    return on_arrays


def parameters(function: Callable[..., Any], inputs: Sequence[str]) -> tuple[str, ...]:
    """Return the names of the inputs that the function takes."""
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
    """Return a result as an array, with NaN for each element that is masked."""
    values = np.asarray(result, dtype=float)
    mask = getattr(result, "mask", None) if isinstance(result, np.ndarray) else None
    return values if mask is None else np.where(mask, np.nan, values)


def _by_name(returned: Any) -> dict[str, Any] | None:
    """Return the results in a mapping or a DataFrame, or None if they have no names."""
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        return {canonical(str(name)): result for name, result in returned.items()}
    return None


def _output_names(returned: Any, declared: Sequence[str]) -> tuple[str, ...]:
    if (named := _by_name(returned)) is not None:
        for name in declared:
            if name not in named:
                raise unknown("output", name, named)
        return tuple(declared or named)
    count = len(returned) if isinstance(returned, tuple | list) else 1
    if declared and len(declared) != count:
        raise InputError(f"the model returns {count} values, but outputs has {listed(declared)}")
    return tuple(declared or (["Y"] if count == 1 else [f"Y{n + 1}" for n in range(count)]))


@dataclass(frozen=True, eq=False)
class VectorisedModel:
    """Calls the function on arrays, and checks what comes back.

    `axes` says whether each argument varies by record, and whether it varies by trial, if the
    function is known to broadcast arrays of those shapes.
    """

    function: Callable[..., Any]
    parameters: tuple[str, ...]
    outputs: tuple[str, ...] = ()
    axes: tuple[tuple[bool, ...], ...] | None = None

    def call(self, arrays: Sequence[Any]) -> Any:
        """Return whatever the function returns."""
        try:
            with np.errstate(all="ignore"):
                return self.function(**dict(zip(self.parameters, arrays, strict=True)))
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(
                f"the model failed on arrays ({error}); write it with numpy functions, and "
                "np.where in place of if. Whatever has one value for each record must be a column "
                "of the data and an input"
            ) from error

    def results(self, arrays: Sequence[Any]) -> Sequence[Any]:
        """Return the function's result for each output."""
        returned = self.call(arrays)
        if (named := _by_name(returned)) is not None:
            return [named[name] for name in self.outputs]
        return returned if isinstance(returned, tuple | list) else [returned]

    def flat(self, *values: Values) -> tuple[Floats, ...]:
        """Return the outputs, from a call with flat arrays of equal length."""
        shape = np.broadcast_shapes(*map(np.shape, values))
        # Copies, so that a model that works in place cannot spoil the draws.
        results = self.results([np.broadcast_to(value, shape).flatten() for value in values])
        for result in results:
            if np.shape(result) != (int(np.prod(shape)),) or np.iscomplexobj(result):
                raise InputError(
                    "the model must return one real number for each input element. Whatever has "
                    "one value for each record must be a column of the data and an input"
                )
        return tuple(_unmasked(result).reshape(shape) for result in results)

    def broadcast(self, *values: Values) -> tuple[Floats, ...]:
        """Return the outputs, from a call with arrays by record and trial that have `axes`."""
        assert self.axes is not None
        shape = np.broadcast_shapes(*map(np.shape, values))
        arrays = []
        for value, (by_record, by_trial) in zip(values, self.axes, strict=True):
            arrays.append(np.empty((shape[0] if by_record else 1, shape[1] if by_trial else 1)))
            arrays[-1][:] = value
        return tuple(np.broadcast_to(_unmasked(y), shape) for y in self.results(arrays))

    def __call__(self, *values: Values) -> tuple[Floats, ...]:
        if self.axes and any(np.ndim(value) == 2 for value in values):
            with suppress(Exception):  # the arguments have other axes, or the flat call will tell
                return self.broadcast(*values)
        return self.flat(*values)


class _Reference:
    """The results of flat calls on a sample, against which other results are judged."""

    @np.errstate(all="ignore")
    def __init__(self, model: VectorisedModel, sample: Sequence[Floats]) -> None:
        self.central_sample = [values[:, :CENTRAL_TRIALS] for values in sample]
        self.central = np.array(model.flat(*self.central_sample))
        self.whole: Floats | None = None
        with suppress(Exception):  # the tails may lie outside the function's domain
            self.whole = np.array(model.flat(*sample))
        errors = (np.abs(y - y[:, :1]) for y in self.central)
        errors = (error[np.isfinite(error) & (error > 0)] for error in errors)
        typical = [np.median(error) if error.size else 0.0 for error in errors]
        self._typical_errors = np.reshape(typical, (-1, 1, 1))

    def agree(self, results: Iterable[Values], expected: Floats, share: float) -> bool:
        """Return whether results are as expected, which is by output, record and trial."""
        return all(
            np.allclose(y, wanted, 1e-12 if error else 1e-7, share * error, equal_nan=True)
            for y, wanted, error in zip(results, expected, self._typical_errors, strict=True)
        )


def _require_elementwise(model: VectorisedModel, reference: _Reference) -> None:
    """Refuse a function whose results depend on the order or the company of the elements.

    np.mean([a, b]) runs without complaint, but averages over the trials too.
    """
    central, sample = reference.central, reference.central_sample
    pairs = [
        (model.flat(*(values[::-1, ::-1] for values in sample)), central[:, ::-1, ::-1]),
        (model.flat(*(values[-1:, -1:] for values in sample)), central[:, -1:, -1:]),
    ]
    if reference.whole is not None:
        pairs.append((tuple(reference.whole[:, :, :CENTRAL_TRIALS]), central))
    if not all(reference.agree(*pair, _SOLVER_NOISE) for pair in pairs):
        raise InputError(
            "the model's result for one element depends on the others, or on earlier calls; give "
            "np.mean, np.sum and the like axis=0, and draw no random numbers in it. For a sum or a "
            "mean over the records, use totals"
        )


def _checked_trace(
    model: VectorisedModel,
    reference: _Reference,
    sample: Sequence[Floats],
    estimates: Sequence[Values],
) -> Trace:
    traced = trace(model.results, model.parameters, model.outputs)
    if reference.whole is None:
        raise TraceStoppedError(
            "raises an exception for inputs in the tails of their distributions"
        )

    def compare(inputs: Sequence[Values], expected: Floats) -> None:
        values = traced.graph.evaluate(inputs, traced.outputs.values())
        if not reference.agree(map(values.get, traced.outputs.values()), expected, _ROUNDING):
            raise TraceStoppedError("gives other results on arrays than its trace does")

    compare(sample, reference.whole)
    records = np.array(np.broadcast_arrays(*estimates), ndmin=2).reshape(len(estimates), -1, 1)
    records = records[:, np.isfinite(records).all(axis=(0, 2))]
    for first in range(0, records.shape[1], _RECORDS_AT_ONCE):
        inputs = list(records[:, first : first + _RECORDS_AT_ONCE])
        compare(inputs, np.array(model.flat(*inputs)))
    return traced


def _with_axes(
    model: VectorisedModel, reference: _Reference, sample: Sequence[Floats]
) -> VectorisedModel:
    """Return the model with the axes of the sample, if the function broadcasts them rightly."""
    faster = replace(model, axes=tuple(tuple(n > 1 for n in values.shape) for values in sample))
    expected = reference.whole
    if expected is None:
        sample, expected = reference.central_sample, reference.central
    with suppress(Exception):
        # A square block shows whether records and trials are confused. A block may have one record.
        square = min(expected.shape[1:])
        for part in (np.s_[:, :], np.s_[:square, :square], np.s_[:1, :]):
            results = faster.broadcast(*(values[part] for values in sample))
            if not reference.agree(results, expected[:, *part], _SOLVER_NOISE):
                return model
        return faster
    return model


def examined(
    function: Callable[..., Any],
    sample: Mapping[str, Floats],
    estimates: Sequence[Values],
    declared: Sequence[str],
) -> tuple[VectorisedModel, Trace | str]:
    """Return the function as a model, and its trace or else what stopped the trace.

    `sample` has values of each parameter by record and trial, with a length of one along an axis on
    which they do not vary. Its first trial is at the estimates, and the trials after the
    `CENTRAL_TRIALS` reach the tails. `estimates` are those of all the records. `declared` are the
    names of the outputs, if the scenario states them.
    """
    model, values = VectorisedModel(function, tuple(sample)), list(sample.values())
    if not values:
        raise InputError("the model takes none of the inputs; name its parameters like them")
    first = model.call([np.resize(value[:, 0], 3) for value in values])
    model = replace(model, outputs=_output_names(first, declared))
    reference = _Reference(model, values)
    _require_elementwise(model, reference)
    try:
        return model, _checked_trace(model, reference, values, estimates)
    except TraceStoppedError as stopped:
        return _with_axes(model, reference, values), str(stopped)
