"""Functions that make an input quantity with one source of uncertainty: `Normal(8.07,
u="1.38%")`.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields as dataclass_fields
from inspect import getdoc
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypedDict, Unpack, cast

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, located, quoted, unknown
from mcunc.model.scenario.scenario import Input
from mcunc.model.scenario.source import REPORT_KEYS, Size, Source, StatedCorrelation

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SOURCE_KEYS = tuple(
    entry.name for entry in dataclass_fields(Source) if entry.name not in REPORT_KEYS
)


class SourceOptions(TypedDict, total=False):
    name: str
    u: Size
    expanded: Size
    k: float
    coverage: float
    half_width: Size
    limits: Sequence[Size]
    dof: float
    beta: float
    d: Size
    bounds: Sequence[float]
    samples: Sequence[float]
    table: str
    readings: Sequence[float]
    type: Literal["A", "B"]
    effect: str | Mapping[str, str | float]
    shape: float | Sequence[float]
    n: int
    mean: float
    bias: float
    u_is_sd: bool
    independent: bool | None
    along: Mapping[str, str | Mapping[str, str | float]]
    description: str
    traceability: str


class InputMaker(Protocol):
    def __call__(
        self,
        value: Size | None = None,
        *,
        unit: str | None = None,
        column: str | None = None,
        **source: Unpack[SourceOptions],
    ) -> Input:
        """Return an input quantity whose one source of uncertainty has this distribution.

        Parameters
        ----------
        value : float or str, optional
            The estimate, or an expression of other inputs.
        unit : str, optional
            The unit of the value and of its uncertainty, like "W/m^2".
        column : str, optional
            The name of a data column that gives the estimates, in place of `value`.
        **source
            The uncertainty, as a number or a percentage like "2%". Give one of `u`, `half_width`,
            `limits`, or `expanded` with `k` or `coverage`. In addition, `StudentT` needs `dof`,
            `Trapezoid` needs `beta`, `CurvilinearTrapezoid` needs `d`, and `TruncatedNormal` needs
            `bounds`.

        Returns
        -------
        Input

        Examples
        --------
        >>> mcunc.Normal(8.07, expanded="2.76%", k=2, unit="uV/(W/m^2)").value
        8.07
        """


def _maker(name: str, distribution: str) -> InputMaker:
    def make(
        value: Size | None = None,
        *,
        unit: str | None = None,
        column: str | None = None,
        **source: Unpack[SourceOptions],
    ) -> Input:
        fields.table("source", source, SourceOptions.__annotations__)
        return Input(value, [Source(distribution=distribution, **source)], unit=unit, column=column)

    make.__name__ = make.__qualname__ = name
    make.__doc__ = (getdoc(InputMaker.__call__) or "").replace("this", f"the {distribution}", 1)
    return make


def Normal(
    value: Size | None = None,
    standard_uncertainty: Size | None = None,
    *,
    unit: str | None = None,
    column: str | None = None,
    **source: Unpack[SourceOptions],
) -> Input:
    """Return an input quantity whose one source of uncertainty has a normal distribution.

    Parameters
    ----------
    value : float or str, optional
        The estimate, or an expression of other inputs.
    standard_uncertainty : float or str, optional
        A number, or a percentage of the value like "2%". The keyword `u` means the same.
    unit : str, optional
        The unit of the value and of its uncertainty, like "W/m^2".
    column : str, optional
        The name of a data column that gives the estimates, in place of `value`.
    **source
        The keys of a source, such as `u`, or `expanded` with `k` or `coverage`.

    Returns
    -------
    Input

    Examples
    --------
    >>> mcunc.Normal(8000, 10) == mcunc.Normal(8000, u=10)
    True
    """
    if standard_uncertainty is not None:
        if "u" in source:
            raise InputError(
                "the standard uncertainty is given twice, as the second argument of Normal and as "
                "u; give it once"
            )
        source["u"] = standard_uncertainty
    return _maker("Normal", "normal")(value, unit=unit, column=column, **source)


StudentT = _maker("StudentT", "t")
Rectangular = _maker("Rectangular", "rectangular")
Triangular = _maker("Triangular", "triangular")
Arcsine = _maker("Arcsine", "arcsine")
Trapezoid = _maker("Trapezoid", "trapezoid")
CurvilinearTrapezoid = _maker("CurvilinearTrapezoid", "curvilinear_trapezoid")
Lognormal = _maker("Lognormal", "lognormal")
Gamma = _maker("Gamma", "gamma")
Exponential = _maker("Exponential", "exponential")
TruncatedNormal = _maker("TruncatedNormal", "truncated_normal")


def Empirical(samples: Sequence[float] | Floats, *, unit: str | None = None) -> Input:
    """Return an input quantity whose trials are drawn from the given samples (JCGM 101 6.5).

    Parameters
    ----------
    samples : list of float
        Their mean is the estimate, and their standard deviation is the standard uncertainty.
    unit : str, optional
        The unit of the samples.

    Returns
    -------
    Input

    Examples
    --------
    >>> mcunc.Empirical([7.9, 8.0, 8.3], unit="mV").sources[0].distribution
    'empirical'
    """
    return _maker("Empirical", "empirical")(unit=unit, samples=cast(Sequence[float], samples))


def column_of_samples(name: str, given: Any) -> Floats:
    """Return `given`, the column `name` of a table of joint samples, as an array of floats.

    Raise an InputError if it has missing values, text, or fewer than two rows.
    """
    samples = np.asarray(given)
    with located(f"column {quoted(name)}"):
        if samples.dtype.kind not in "fiub" or samples.ndim != 1:
            raise InputError(
                "this column must hold one number in each row. Convert the column to numbers, or "
                "leave it out of the joint samples"
            )
        if len(samples) < 2:
            raise InputError(
                f"this column has {counted(len(samples), 'row')}, and joint samples need at least "
                "two. Give more samples"
            )
        if len(gaps := np.flatnonzero(np.ma.getmaskarray(given) | ~np.isfinite(samples))):
            raise InputError(
                f"this column has {counted(len(gaps), 'missing value')}, the first in row "
                f"{gaps[0] + 1}. Each Monte Carlo trial uses one complete row, so enter each "
                "missing value or remove its row"
            )
    return samples.astype(float)


def joint(
    samples: "pd.DataFrame | xr.Dataset | Mapping[str, Sequence[float] | Floats]",
    *,
    units: Mapping[str, str] | None = None,
    effect: StatedCorrelation = "systematic",
) -> dict[str, Input]:
    """Return input quantities whose joint distribution is a table of samples (JCGM 102 5.4).

    Each Monte Carlo trial takes one row of the table, which keeps any dependence between the
    inputs. The linear budget uses the means and the covariance of the samples.

    Parameters
    ----------
    samples : DataFrame, dict of arrays, or Dataset
        A column for each input, and a row for each sample. The variables of a Dataset need the
        same dimensions, such as the chain and the draw of a posterior.
    units : dict, optional
        The unit of each column that has one. By default, that in a heading like "b [mV]", or a
        variable's attribute "units".
    effect : optional
        In a series, which records share one drawn row: "systematic" for all of them, "random" for
        none, or like {"per": "day"}.

    Returns
    -------
    dict
        An Input for each column, by name.

    Examples
    --------
    >>> list(mcunc.joint({"a": [1.0, 1.2, 0.9], "b": [2.1, 1.7, 2.2]}, units={"b": "mV"}))
    ['a', 'b']
    """
    if not hasattr(samples, "items") or getattr(samples, "ndim", 2) != 2:
        raise InputError(
            "mcunc.joint needs a table with named columns. Pass a DataFrame, a dict of arrays or "
            "a Dataset"
        )
    with_unit = re.compile(r"(\w+) *(?:\[(.+)\]|\((.+)\))")
    headings = {text: with_unit.fullmatch(text) for text in map(str, samples.keys())}
    names = {heading: match[1] if match else heading for heading, match in headings.items()}
    stated: dict[str, Any] = {names[str(heading)]: column for heading, column in samples.items()}
    units = {names.get(name, name): unit for name, unit in (units or {}).items()}
    if not stated or len(stated) < len(samples.keys()):
        raise InputError("joint samples need at least one column, and a different name for each")
    units_in_data = {name: getattr(x, "attrs", {}).get("units") for name, x in stated.items()}
    units_in_data |= {match[1]: match[2] or match[3] for match in headings.values() if match}
    for name in set(units) - set(stated):
        raise unknown('column in "units"', name, stated)
    if hasattr(samples, "data_vars"):
        dims = next(iter(stated.values())).dims
        if any(set(variable.dims) != set(dims) for variable in stated.values()):
            raise InputError(
                "the variables of the Dataset need the same dimensions; select one element of "
                "each variable that has more"
            )
        stated = {name: x.transpose(*dims).values.ravel() for name, x in stated.items()}
    columns = {name: column_of_samples(name, column) for name, column in stated.items()}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(
            "the columns of the joint samples differ in length. Give every column the same number "
            "of rows"
        )
    limits.require_few_samples(sum(map(len, columns.values())))
    content = repr(list(columns)).encode() + np.array(list(columns.values())).tobytes()
    table = hashlib.sha256(content).hexdigest()[:12]
    return {
        name: Input(
            sources=[
                Source(
                    distribution="empirical", samples=column.tolist(), table=table, effect=effect
                )
            ],
            unit=units.get(name, units_in_data[name]),
        )
        for name, column in columns.items()
    }


def Readings(
    readings: Sequence[float] | Floats, *, unit: str | None = None, independent: bool | None = None
) -> Input:
    """Return an input quantity that is the mean of readings, with a Type A uncertainty (GUM 4.2).

    Parameters
    ----------
    readings : list of float
        Two or more, in the order in which they were taken.
    unit : str, optional
        The unit of the readings.
    independent : bool, optional
        True gives u = s/√n, and False enlarges u for autocorrelation (GUM 4.2.7). By default the
        readings are tested for drift and autocorrelation, and the test decides.

    Returns
    -------
    Input

    Examples
    --------
    >>> mcunc.Readings([4251, 4248, 4255, 4249], unit="uV").sources[0].degrees_of_freedom
    3.0
    """
    observed = cast(Sequence[float], readings)
    return Normal(unit=unit, name="readings", readings=observed, independent=independent)
