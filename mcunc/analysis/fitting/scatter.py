"""The Type A evaluation of a fit: the covariance of its coefficients from the residuals.

The textbook covariance is s²(JᵀJ)⁻¹, where s is the residual standard deviation and J is the
weighted Jacobian. This module increases that covariance where necessary, for example when the
residuals are autocorrelated (GUM 4.2.7).
"""

import math
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats

_FEWEST_RECORDS = 15  # as in Durbin and Watson's tables
_CRITICAL_Z = 2.326  # independent residuals exceed this in 1 % of fits
# White noise is added to the model if it lowers the deviance by more than this (a 5 % test).
_CRITICAL_DEVIANCE = 2.706
# The longest correlation length that can be estimated, as a fraction of the records.
_LONGEST_CORRELATION = 0.25
_LEAST_DOF = 3  # a t distribution with fewer has no useful standard deviation


@dataclass(frozen=True, eq=False)
class ResidualScatter:
    """The Type A uncertainty of a fit's coefficients, with `dof` degrees of freedom."""

    # root @ root.T is the covariance of W⁻¹·β. Here β are the coefficients, J is the fit's weighted
    # Jacobian, and W is a matrix such that J·W has orthonormal columns.

    root: Floats
    dof: float
    deviation: float  # s, the standard deviation of the weighted residuals
    autocorrelation: float = 0.0  # between neighbouring residuals, or 0 if it is not significant
    is_below_stated: bool = False  # the stated errors give more, for all the coefficients

    @property
    def is_trend(self) -> bool:
        """Whether the residuals are autocorrelated over so many records that u is poorly known."""
        return bool(self.autocorrelation) and self.dof == _LEAST_DOF


def _significant_autocorrelation(basis: Floats, residuals: Floats) -> float:
    """Return the lag-1 autocorrelation r of the residuals, or 0 if r is not significantly positive.

    This is the test of Durbin and Watson (1950) at the 1 % level. It uses the exact mean and
    variance that r has for independent normal errors. `basis` is the orthonormal design matrix.
    """
    count, dof = len(residuals), len(residuals) - basis.shape[1]
    if count < _FEWEST_RECORDS or dof < _LEAST_DOF:
        return 0.0
    r = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    padded = np.pad(basis, ((1, 1), (0, 0)))
    neighbours = (padded[2:] + padded[:-2]) / 2
    projected = basis.T @ neighbours
    mean = -np.trace(projected) / dof
    squares = (count - 1) / 2 - 2 * np.sum(neighbours**2) + np.sum(projected**2)
    variance = max(2 * (squares - dof * mean**2) / (dof * (dof + 2)), 0)
    return r if r > mean + _CRITICAL_Z * math.sqrt(variance) else 0.0


def _deviance(columns: Floats, rho: float, share: float) -> float:
    """Return −2 log(restricted likelihood) of a fit whose errors are autocorrelated.

    The errors of two records that are k places apart have the correlation `share`·`rho`^k.
    `columns` has the shape (records, coefficients + 1). It holds the design matrix, with its
    columns made orthonormal, followed by the residuals.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    count, innovation = len(columns), 1 - rho**2
    # The Prais-Winsten transformation makes the covariance tridiagonal, so the cost is
    # proportional to the number of records.
    transformed = np.vstack([math.sqrt(innovation) * columns[:1], columns[1:] - rho * columns[:-1]])
    bands = np.empty((2, count))
    bands[0], bands[1] = share * innovation + (1 - share) * (1 + rho**2), (share - 1) * rho
    bands[:, 0] = innovation, (share - 1) * rho * math.sqrt(innovation)
    factor = cholesky_banded(bands, lower=True)
    products = transformed.T @ cho_solve_banded((factor, True), transformed)
    logs = 2 * np.log(np.diag(np.linalg.cholesky(products)))
    log_determinant = 2 * np.log(factor[0]).sum() - math.log(innovation)
    return float(log_determinant + logs[:-1].sum() + (count - len(logs) + 1) * logs[-1])


def _correlation_model(basis: Floats, residuals: Floats) -> tuple[float, float]:
    """Estimate the autocorrelation of a fit's errors by restricted maximum likelihood.

    Return (ρ, f). Errors that are k records apart have the correlation f·ρ^k, so the fraction 1 − f
    of the variance is white noise. `basis` is the design matrix, with its columns made orthonormal.
    """
    from scipy.optimize import minimize, minimize_scalar

    columns = np.column_stack([basis, residuals / np.linalg.norm(residuals)])
    log_lengths = -2.0, math.log(_LONGEST_CORRELATION * len(residuals))

    def rho(log_length: float) -> float:
        return math.exp(-math.exp(-log_length))

    pure = minimize_scalar(lambda x: _deviance(columns, rho(x), 1), bounds=log_lengths)
    # White noise on top of a slow drift would hide the drift from a pure autoregression.
    mixed = minimize(
        lambda x: _deviance(columns, rho(x[0]), x[1]),
        [(pure.x + log_lengths[1]) / 2, 0.5],
        method="Nelder-Mead",
        bounds=[log_lengths, (0, 1)],
        options={"xatol": 0.01, "fatol": 0.01},
    )
    if pure.fun - mixed.fun > _CRITICAL_DEVIANCE:
        return rho(mixed.x[0]), float(mixed.x[1])
    return rho(pure.x), 1.0


def _autocorrelated_covariance(basis: Floats, residuals: Floats) -> tuple[Floats, float]:
    """Return (covariance of the coefficients, degrees of freedom) for autocorrelated residuals.

    The covariance is σ²·QᵀCQ. Q is `basis`, the orthonormal design matrix. The errors' variance σ²
    and correlation matrix C are estimated from the residuals.
    """
    from scipy.signal import lfilter

    (count, coefficients), (rho, share) = basis.shape, _correlation_model(basis, residuals)
    one_sided = basis.T @ lfilter([0, rho], [1, -rho], basis, axis=0)
    correlation = np.eye(coefficients) + share * (one_sided + one_sided.T)
    # The fit absorbs tr(QᵀCQ) of the n variances; for independent errors this leaves n − p.
    variance = residuals @ residuals / (count - np.trace(correlation))
    # GUM G.4.2, with the variances that the estimates of σ and ρ have in an autoregression.
    dof = (count - coefficients) * (1 - rho) / (3 + rho)
    return variance * correlation, max(round(dof), _LEAST_DOF)


def _clipped_power(matrix: Floats, power: float) -> Floats:
    """Return a symmetric `matrix` raised to `power`, with negative eigenvalues taken as 0."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * eigenvalues.clip(0) ** power @ vectors.T)


def _covering_both(first: Floats, second: Floats) -> Floats:
    """Return a covariance matrix C that is at least as large as both `first` and `second`.

    That is, for every vector a, aᵀ·C·a is at least aᵀ·`first`·a and at least aᵀ·`second`·a.
    """
    return first + _clipped_power(second - first, 1)


def estimate_scatter(
    basis: Floats,
    residuals: Floats,
    *,
    independent: bool = False,
    stated_variances: Floats | None = None,
    influences: Floats | None = None,
) -> ResidualScatter:
    """Estimate the Type A uncertainty of a fit's coefficients from the weighted `residuals`.

    `basis` is the weighted Jacobian with its columns made orthonormal, in the shape (records,
    coefficients). Autocorrelation of the residuals increases the result, unless `independent` is
    true.
    """
    # basis = J·W, and the result describes W⁻¹·β, where J is the Jacobian and β are the
    # coefficients. So the textbook covariance is s² times the identity matrix. It is raised to
    # cover `stated_variances`, the residual variances that the user's budget predicts. For a fit
    # that was corrected for errors in x, it also covers `influences`, the error that each record
    # adds to each coefficient, with the shape (coefficients, records).
    identity = np.eye(basis.shape[1])
    dof: float = len(residuals) - len(identity)
    deviation = math.sqrt(residuals @ residuals / dof) if dof else math.nan
    textbook = np.nan_to_num(deviation) * identity
    covariance, is_below_stated = textbook**2, False
    if influences is not None:
        covariance = _covering_both(covariance, influences @ influences.T * len(residuals) / dof)
    r = 0.0 if independent else _significant_autocorrelation(basis, residuals)
    if r:
        autocorrelated, dof = _autocorrelated_covariance(basis, residuals)
        covariance = _covering_both(covariance, covariance + autocorrelated - textbook**2)
    if stated_variances is not None:
        stated = basis.T * stated_variances @ basis
        is_below_stated = bool(np.linalg.eigvalsh(stated - covariance)[0] > 0)
        covariance = _covering_both(covariance, stated)
    is_textbook = np.array_equal(covariance, textbook**2)
    root = textbook if is_textbook else _clipped_power(covariance, 0.5)
    return ResidualScatter(root, dof, deviation, r, is_below_stated)
