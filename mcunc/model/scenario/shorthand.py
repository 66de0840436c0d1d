"""Short ways to write an input that has one source: `Normal(8.07, u="1.38%")`."""

from collections.abc import Mapping, Sequence
from dataclasses import fields as dataclass_fields
from inspect import getdoc
from typing import Literal, Protocol, TypedDict, Unpack, cast

from mcunc.base import fields
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.model.scenario.scenario import Input
from mcunc.model.scenario.source import Size, Source

SOURCE_KEYS = tuple(entry.name for entry in dataclass_fields(Source))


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


class InputMaker(Protocol):
    def __call__(
        self,
        value: Size | None = None,
        *,
        unit: str | None = None,
        column: str | None = None,
        **source: Unpack[SourceOptions],
    ) -> Input:
        """An input with one source of this distribution.

        Parameters
        ----------
        value : float or str, optional
            The estimate, or an expression of other inputs.
        unit : str, optional
            Of the value and of the sizes, like "W/m^2".
        column : str, optional
            Of the data, in place of a value.
        **source
            The keys of a source. Give one size, as a number or like "2%": `u`, `half_width`,
            `limits`, or `expanded` with `k` or `coverage`. `StudentT` needs `dof` too, `Trapezoid`
            `beta`, `CurvilinearTrapezoid` `d`, and `TruncatedNormal` `bounds`.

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
    """Return an input with one source of the normal distribution.

    Parameters
    ----------
    value : float or str, optional
        The estimate, or an expression of other inputs.
    standard_uncertainty : float or str, optional
        The same as `u`: a number, or a percentage like "2%".
    unit : str, optional
        Of the value and of its uncertainty, like "W/m^2".
    column : str, optional
        Of the data, in place of a value.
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
            raise InputError("the second argument of Normal is u; give it once")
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
    """An input that is drawn from samples of it (JCGM 101 6.5).

    Parameters
    ----------
    samples : list of float
        Their mean is the estimate, and their deviation is u.
    unit : str, optional
        Of the samples.

    Returns
    -------
    Input

    Examples
    --------
    >>> mcunc.Empirical([7.9, 8.0, 8.3], unit="mV").sources[0].distribution
    'empirical'
    """
    return _maker("Empirical", "empirical")(unit=unit, samples=cast(Sequence[float], samples))


def Readings(
    readings: Sequence[float] | Floats, *, unit: str | None = None, independent: bool | None = None
) -> Input:
    """The mean of repeated readings, with its Type A uncertainty (GUM 4.2).

    Parameters
    ----------
    readings : list of float
        Two or more, in the order in which they were taken.
    unit : str, optional
        Of the readings.
    independent : bool, optional
        True gives u = s/√n, and False allows for autocorrelation (GUM 4.2.7). By default the
        readings are tested for it.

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
