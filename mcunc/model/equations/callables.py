"""Use a Python function as the measurement model.

The function is first tried on a sample of input values. Calls with one-dimensional arrays of equal
length give the reference results. Two faster methods are used only if they reproduce those results:
a trace, which is a recording of the function's NumPy operations, and calls with arrays of shape
(records, trials) that broadcast together. Start reading at `examined`.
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
# Two results agree if they differ by less than this fraction of the output's typical deviation from
# its estimate.
_ROUNDING = 1e-7
_SOLVER_NOISE = 1e-3  # an iterative solver stops when all of its elements have converged
_RECORDS_AT_ONCE = 2**14


def without_vectorize(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a replacement for np.vectorize(f) that has the signature of f and returns floats.

    np.vectorize takes the type of all results from the first result, so after a `return 0` it would
    truncate the others to integers. Any other function is returned unchanged.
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
    """Return the names among `inputs` that `function` takes as keyword arguments.

    Raise an InputError if the function takes arguments only by position, or requires an argument
    that is not an input.
    """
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


def _masked_as_nan(result: Any) -> Floats:
    """Return `result` as an array of floats, in which the masked elements
    of a masked array are NaN.
    """
    values = np.asarray(result, dtype=float)
    mask = getattr(result, "mask", None) if isinstance(result, np.ndarray) else None
    return values if mask is None else np.where(mask, np.nan, values)


def _by_name(returned: Any) -> dict[str, Any] | None:
    """Return a function's results as a dict by name if `returned` is a mapping or a DataFrame.

    Return None for any other type.
    """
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
        raise InputError(
            f"the model returns {count} values, but outputs has {listed(declared)}. Name one "
            "output for each value that the function returns"
        )
    return tuple(declared or (["Y"] if count == 1 else [f"Y{n + 1}" for n in range(count)]))


@dataclass(frozen=True, eq=False)
class VectorisedModel:
    """A user's Python function, wrapped so that it takes arrays and returns one array per output.

    `parameters` has the names of the function's arguments, and `outputs` has the names of its
    results.
    """

    # `axes` is set if the function broadcasts arrays of shape (records, trials) correctly. It has
    # two flags for each argument: whether it varies between records, and between trials.

    function: Callable[..., Any]
    parameters: tuple[str, ...]
    outputs: tuple[str, ...] = ()
    axes: tuple[tuple[bool, ...], ...] | None = None
    has_run: bool = False  # whether the function has been seen to work on arrays of draws

    def call(self, arrays: Sequence[Any]) -> Any:
        """Call the function with one array for each of `parameters`,
        and return its result unchanged.

        A typical failure on arrays, such as a TypeError, is raised as an InputError with advice.
        """
        try:
            with np.errstate(all="ignore"):
                return self.function(**dict(zip(self.parameters, arrays, strict=True)))
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            remedy = (
                "The Python function is called with arrays, so write it with NumPy functions, and "
                "with np.where in place of if. Any array with one value for each record must be a "
                "column of the data, passed to the function as an input"
            )
            if self.has_run:  # so the values are at fault, and not the arrays
                remedy = (
                    "The Python function works near the estimates, but fails for some input "
                    "values that were sampled farther away. Give the inputs bounds that exclude "
                    "such values, or make the function return NaN for them"
                )
            raise InputError(f"the model failed on arrays ({error}). {remedy}") from error

    def results(self, arrays: Sequence[Any]) -> Sequence[Any]:
        """Call the user's function with `arrays` as arguments, and return each output's array."""
        returned = self.call(arrays)
        if (named := _by_name(returned)) is not None:
            return [named[name] for name in self.outputs]
        return returned if isinstance(returned, tuple | list) else [returned]

    def flat(self, *values: Values) -> tuple[Floats, ...]:
        """Return one array for each output, in the shape to which the arguments `values` broadcast.

        The function itself is called with flattened copies of equal length, so it need not
        broadcast.
        """
        shape = np.broadcast_shapes(*map(np.shape, values))
        # Copies, so that a model that works in place cannot spoil the draws.
        results = self.results([np.broadcast_to(value, shape).flatten() for value in values])
        for name, result in zip(self.outputs, results, strict=False):
            if np.shape(result) != (int(np.prod(shape)),) or np.iscomplexobj(result):
                raise InputError(
                    "the model must return one real number for each element of its input arrays, "
                    f"but its output {name} does not. To return a constant, add 0 times an input. "
                    "Any array with one value for each record must be a column of the data, "
                    "passed to the function as an input"
                )
        return tuple(_masked_as_nan(result).reshape(shape) for result in results)

    def broadcast(self, *values: Values) -> tuple[Floats, ...]:
        """Call the user's function, and return an array of shape (records, trials) for each output.

        An argument that is the same in all records is passed with the shape (1, trials), and one
        that is the same in all trials with the shape (records, 1). This saves work in the function.
        """
        assert self.axes is not None
        shape = np.broadcast_shapes(*map(np.shape, values))
        arrays = []
        for value, (by_record, by_trial) in zip(values, self.axes, strict=True):
            arrays.append(np.empty((shape[0] if by_record else 1, shape[1] if by_trial else 1)))
            arrays[-1][:] = value
        return tuple(np.broadcast_to(_masked_as_nan(y), shape) for y in self.results(arrays))

    def __call__(self, *values: Values) -> tuple[Floats, ...]:
        if self.axes and any(np.ndim(value) == 2 for value in values):
            with suppress(Exception):  # the call below either works or raises a clear error
                return self.broadcast(*values)
        return self.flat(*values)


class _Reference:
    """The results of a user's Python function on test values.

    A faster way to evaluate the function is accepted only if it reproduces these results.
    """

    # `central` has the results near the estimates, with the shape (outputs, records, trials).
    # `whole` also has those far in the tails, and is None if the function raises an exception
    # there.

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
        """Return whether `results` equal `expected`, of shape
        (outputs, records, trials), within a tolerance.

        The tolerance is `share` times the typical distance between an output's test results and its
        estimate.
        """
        return all(
            np.allclose(y, wanted, 1e-12 if error else 1e-7, share * error, equal_nan=True)
            for y, wanted, error in zip(results, expected, self._typical_errors, strict=True)
        )


def _require_elementwise(model: VectorisedModel, reference: _Reference) -> None:
    """Raise an InputError if the function's result for one array element depends on other elements.

    For example, np.mean([a, b]) raises no error, but wrongly averages over all Monte Carlo trials.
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
            "the model's result for one array element depends on the others, or on earlier calls. "
            "This is not allowed, because each element is a separate Monte Carlo trial. In the "
            "Python function, write np.mean([a, b], axis=0) and not np.mean([a, b]), and use no "
            "random numbers. To sum or average the records of a series, use [totals] instead"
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
    """Return a faster version of `model`, if the user's function broadcasts
    its arguments correctly.

    The faster version passes arrays of shape (records, 1) or (1, trials), instead of full copies.
    It is tested on the values `sample` against the right results in `reference`. If the test fails,
    `model` is returned unchanged.
    """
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
    """Test a user's Python function as a measurement model, and try to record its NumPy operations.

    Return (wrapped function, recorded operations). The wrapped function returns one array per
    output. If the recording fails, the second item is a text that gives the reason.
    """
    # `sample` has test values for each parameter, which broadcast to (records, trials). Trial 0 is
    # at the estimates. `estimates` has each parameter's estimates for all records, and `declared`
    # has the output names that the user stated.
    model, values = VectorisedModel(function, tuple(sample)), list(sample.values())
    if not values:
        raise InputError(
            "the model takes none of the inputs. Give the parameters of the Python function "
            "the names of the inputs, as in lambda V, R: V / R"
        )
    first = model.call([np.resize(value[:, 0], 3) for value in values])
    model = replace(model, outputs=_output_names(first, declared))
    reference = _Reference(model, values)
    _require_elementwise(model, reference)
    model = replace(model, has_run=True)
    try:
        return model, _checked_trace(model, reference, values, estimates)
    except TraceStoppedError as stopped:
        return _with_axes(model, reference, values), str(stopped)
