"""The result for one output quantity: its GUM and Monte Carlo evaluations, and their comparison.

The fields of the result are numbers for a single measurement, a total or a fitted coefficient. They
are arrays for the records of a series.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base.arrays import Floats, Interval, Ints, Values, plain_number
from mcunc.base.errors import InputError, Remark, counted, quoted
from mcunc.base.limits import ADVISED_VALUES
from mcunc.base.rounding import power_of_ten, rounded, significant
from mcunc.gum.budget import Gum, conformance
from mcunc.model.equations.implicit import Roots
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.screening import undefined_equation
from mcunc.model.system.system import System
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.montecarlo.tails import trials_for_branch
from mcunc.montecarlo.trials import draw_records, lazy_trials
from mcunc.propagation.periods import Period
from mcunc.validation.verdict import Validation

if TYPE_CHECKING:
    import xarray as xr

_TOLERATED_SHARE = 1e-3  # of undefined trials
_SEARCHED_TRIALS = 2**14
_NEGLIGIBLE_GAP = 0.5  # of u, by which the missing records may move a total
_MOST_MISSING = 0.1  # of the time; beyond that, the rest says too little of its rate


@dataclass(frozen=True)
class Conformance:
    """The probability that the measurand lies within the tolerance limits (JCGM 106 clause 7).

    `gum` is the probability by the linear GUM method, and `mc` is that by Monte Carlo.
    """

    limits: Interval
    gum: Values
    mc: Values
    error: Values  # the standard error of `mc`


@dataclass(frozen=True, eq=False)
class Draws:
    """What is needed to compute a quantity's Monte Carlo draws again, since they are not stored.

    draw(slice of records, range of trials) returns an array with the shape (records, trials).
    """

    name: str
    draw: Callable[[slice, range], Floats]
    trials: int
    coords: Mapping[str, Any] = field(default_factory=dict)  # of the rows, if there are several
    records: Records | None = None  # if the rows are the elements of an array
    system: System | None = None  # whose inputs were drawn in the same trials

    def as_array(self, unit: str) -> "xr.DataArray":
        import xarray as xr

        if (records := self.records) and records.grid:
            shape = records.grid.shape
            draws = records.shaped(
                lazy_trials(self.draw, len(records), self.trials, math.prod(shape[1:]))
            )
            dims = (*records.dims, "trial")
            return xr.DataArray(draws, records.coords, dims, self.name, {"units": unit})
        rows = [len(labels) for labels in self.coords.values()]
        draws = lazy_trials(self.draw, rows[0] if rows else 1, self.trials)
        dims, attrs = (*self.coords, "trial"), {"units": unit}
        return xr.DataArray(draws if rows else draws[0], self.coords, dims, self.name, attrs)


def _with_gaps(
    draw: Callable[[slice, range], Floats], valid: Ints, count: int, rows: slice, trials: range
) -> Floats:
    """Return the Monte Carlo draws of the records `rows` of a series,
    with NaN for records that have no data.

    The series has `count` records, and `valid` lists the indices of those that have data. The
    function `draw` computes draws for those records only. The result has the shape (rows, trials).
    """
    wanted = range(count)[rows]
    first, stop = np.searchsorted(valid, [wanted.start, wanted.stop])
    draws = np.full((len(wanted), len(trials)), np.nan)
    if first < stop:
        draws[valid[first:stop] - wanted.start] = draw(slice(first, stop), trials)
    return draws


def draws_of(
    system: System, name: str, trials: int, settings: Settings, records: Records | None = None
) -> Draws:
    """Return an object that computes the Monte Carlo draws of the output `name` on demand.

    `records` is needed only for a series of measurements.
    """
    # The draws cover all records with valid data. Gridded data keep their shape, with NaN where
    # data are missing.
    draw, rows = partial(draw_records, system, name, trials, settings), system.rows
    if records is None or rows is None:
        return Draws(name, draw, trials, system=system)
    if records.grid is None:
        return Draws(name, draw, trials, {records.axis_name: records.axis[rows]}, system=system)
    return Draws(name, partial(_with_gaps, draw, rows, len(records)), trials, {}, records, system)


@dataclass(frozen=True, repr=False)
class OutputResult:
    """The GUM and the Monte Carlo result of an output quantity, and their comparison.

    Values are in `unit`. The attribute `validation` says whether Monte Carlo validates the GUM
    result (JCGM 101 clause 8).
    """

    unit: str
    gum: Gum
    mc: MonteCarlo
    settings: Settings
    draws: Draws = field(compare=False)
    limits: Interval | None = None
    find_cause: Callable[[], str] = field(default=str, compare=False)
    period: Period | None = None  # of a total

    @property
    def json_keys(self) -> tuple[str, ...]:
        blocks = ("gum", "mc", "validation")
        if self.period is not None:
            extent: tuple[str, ...] = (
                "availability",
                "partial",
                "filled",
                "complete",
                "conformance",
            )
            extent += ("place",) if self.place else ()
            return ("start", "unit", "valid", "missing", *blocks, *extent)
        added = (entry.name for entry in fields(self)[len(fields(OutputResult)) :] if entry.repr)
        return ("unit", *blocks, "conformance", *added)

    def parts(self) -> dict[str, Any]:
        """Return the fields of OutputResult as a dict, for passing to a subclass's constructor."""
        return {entry.name: getattr(self, entry.name) for entry in fields(OutputResult)}

    @property
    def value(self) -> Values:
        """Return the estimate: the model's value at the estimates of its inputs."""
        return self.gum.value

    @property
    def u(self) -> Values:
        """Return the Monte Carlo standard uncertainty, or NaN where that has not converged."""
        return plain_number(np.where(self.mc.settled, self.mc.u, np.nan))

    @property
    def interval(self) -> Interval:
        """Return the Monte Carlo coverage interval."""
        return self.mc.interval

    def __repr__(self) -> str:
        name, unit, settings = self.draws.name, f" {self.unit}".rstrip(), self.settings
        if np.ndim(self.value):
            return f"{name}: {len(self.value):,} values{unit and ' in'}{unit}, with u and interval"
        scale = self.mc.scale(settings.coverage)[0]
        value, u, low, high = (
            rounded(x, scale, settings.digits) for x in (self.value, self.u, *self.interval)
        )
        if self.period is not None:
            name += f" from {self.start}" if self.start != "" else ""
            name += f" at {self.place}" if self.place else ""
            name += "" if self.complete else ", over the measured records"
        lines = [
            f"{name} = {value}{unit}, "
            + (f"u = {u}{unit}" if self.mc.settled else "u does not converge"),
            f"{100 * settings.coverage:g} % coverage interval: {low} to {high}{unit} (Monte Carlo)",
            f"The linear budget, with u = {significant(self.gum.u)}, is {self.validation.verdict}.",
        ]
        if self.gum.without_variance:
            lines[-1] = f"The linear budget does not exist, because {self.validation.cause}."
        return "\n".join(lines)

    @cached_property
    def validation(self) -> Validation:
        return Validation(self.gum, self.mc, self.settings, self.find_cause)

    @cached_property
    def conformance(self) -> Conformance | None:
        if self.limits is None:
            return None
        gum, mc = self.gum, self.mc
        linear = plain_number(conformance(gum.value, gum.u, gum.dof, self.limits))
        sampled = mc.probabilities["limits"], mc.probability_errors["limits"]
        return Conformance(self.limits, linear, *sampled)

    @property
    def samples(self) -> "xr.DataArray":
        """Return the Monte Carlo draws, as a lazy array that computes its values on demand."""
        return self.draws.as_array(self.unit)

    @property
    def complete(self) -> Values:
        """Return whether a total, such as a daily sum, lacks so few records that it is complete.

        The missing records must cover less than 10 % of the period. Their estimated contribution
        must also be less than half of the total's standard uncertainty.
        """
        # The contribution is estimated from the mean of the other records.
        lacking = self._period.missing_share
        with np.errstate(all="ignore"):
            gap = np.abs(self.gum.value) * lacking / (1 - lacking)
        u = self.mc.scale(self.settings.coverage)[0]
        return plain_number(
            (lacking == 0) | np.logical_and(lacking < _MOST_MISSING, gap < _NEGLIGIBLE_GAP * u)
        )

    @property
    def _period(self) -> Period:
        if self.period is None:
            raise AttributeError("only a total has a period")
        return self.period

    @property
    def start(self) -> Values:
        return self._period.start

    @property
    def place(self) -> Values:
        return self._period.place

    @property
    def valid(self) -> Values:
        return self._period.valid

    @property
    def missing(self) -> Values:
        return self._period.missing

    @property
    def filled(self) -> Values:
        return self._period.filled

    @property
    def availability(self) -> Values:
        return self._period.availability

    @property
    def partial(self) -> Values:
        return self._period.partial


def convergence_warnings(name: str, mc: MonteCarlo, settings: Settings) -> list[str]:
    """Return a list with a warning if the Monte Carlo mean and u have not converged, else []."""
    if np.all(mc.settled | ~np.asarray(mc.is_defined)):
        return []
    if needed := np.max(trials_for_branch(mc, settings)):
        increase = significant(float(np.max(mc.branch.increase_of(mc.u))), 1)
        advice = f" For a reliable u, run about {power_of_ten(3 * needed)} trials."
        is_affordable = 3 * needed * np.size(mc.u) <= ADVISED_VALUES
        return [
            (
                f"The mean and u of {name} do not converge. The model has a rare branch: a "
                "case, for example of where() or min(), that too few trials reached. That "
                f"case may raise u by up to {increase}.{advice if is_affordable else ''} "
                "Report the coverage interval, which does converge."
            )
        ]
    return [
        (
            f"The mean and u of {name} do not converge, because the distribution's tails "
            "are too heavy. Possible causes are a denominator that comes near zero, an "
            "input with few degrees of freedom, or a strongly skewed distribution. "
            "Report the coverage interval, which does converge."
        )
    ]


def capped_warning(trials: int, settings: Settings) -> str:
    """Return the warning that a run stopped at `max_trials` before it had converged."""
    share = f" and a tolerance of {settings.tolerance} of u" if settings.share_of_u else ""
    return (
        f"The run stopped at the cap of {trials:,} trials. The Monte Carlo results are not yet "
        f"stable enough for {counted(settings.digits, 'significant digit')}{share}. The stated "
        "standard errors show how precise the results are. For stable results, raise the setting "
        "max_trials, or ask for fewer digits."
    )


def _what_is_undefined(system: System, output: str, settings: Settings) -> str:
    """Return a phrase that names the equation which has no finite value in some trials."""
    graph, node = system.graph, system.outputs[output].node
    leaves = graph.inputs_of(node)
    inputs = system.with_outputs([graph.intern("leaf", payload=leaf) for leaf in leaves])
    (draws,) = Workspace(Sampler([inputs], settings), _SEARCHED_TRIALS).draw(0, _SEARCHED_TRIALS)
    is_defined = np.isfinite(graph.evaluate(dict(zip(leaves, draws, strict=True)), [node])[node])
    if np.all(is_defined):
        return f"{output} is undefined"
    values = graph.evaluate(dict(zip(leaves, draws[:, np.argmin(is_defined)], strict=True)), [node])
    text, failing = undefined_equation(system, values, node)
    is_root = isinstance(graph.nodes[failing].payload, Roots)
    return f"equation {quoted(text)} {'has no root' if is_root else 'is undefined'}"


def is_tolerated(mc: MonteCarlo, settings: Settings, excused: int = 0) -> bool:
    """Return whether the model is undefined in so few trials that the results are acceptable.

    By default, the model may be undefined in about 0.1 % of the trials.
    """
    # `excused` further trials are allowed. The setting invalid = "drop" removes the limit. In
    # either case, enough trials must remain for a coverage interval.
    is_few = mc.failed - excused <= _TOLERATED_SHARE * mc.trials
    return bool(mc.is_defined and (is_few or settings.invalid == "drop"))


def undefined_trials_warnings(
    system: System, output: str, mc: MonteCarlo, settings: Settings, where: str = ""
) -> list[str]:
    """Return a list with a warning if the model is undefined in a few trials, or [] if in none.

    Raise an InputError if the model is undefined in too many trials.
    """
    if not is_tolerated(mc, settings):
        remedy = (
            (
                "Give the inputs distributions that exclude impossible values, such as "
                "truncated_normal or lognormal. Or, to leave those trials out, set invalid = "
                '"drop" in [run]'
            )
            if settings.invalid == "refuse"
            else (
                "Too few trials remain for a coverage interval. Run more trials, or check "
                "the equation and the distributions of its inputs"
            )
        )
        what, share = _what_is_undefined(system, output, settings), 100 * mc.failed / mc.trials
        message = f"{what} in {significant(share)} % of the trials{where}. {remedy}"
        raise InputError(Remark(message).about(what))
    if not mc.failed:
        return []
    topic = f"{output} is undefined"
    text = (
        f"{topic} in {mc.failed:,} of {mc.trials:,} trials{where}, which are left "
        "out. The Monte Carlo results come from the other trials only. Check whether "
        "the distribution of an input includes impossible values."
    )
    return [Remark(text).about(topic)]
