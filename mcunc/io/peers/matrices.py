"""A correlation matrix as files hold it: estimated from draws, rounded, and with holes."""

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, quoted

_UNNOTICED, _ROUNDED = 1e-4, 0.02  # of an entry. obsarray can pack them in steps of 0.01
_LEAST_EIGENVALUE, _NEGLIGIBLE = 1e-10, 1e-13


def factor_of(correlation: Floats) -> Floats:
    factor = np.linalg.cholesky(correlation)
    return np.where(np.abs(factor) > _NEGLIGIBLE, factor, 0)


def _definite(matrix: Floats) -> Floats:
    """Eigenvalues no larger than the most negative one are rounding too."""
    try:
        if np.diag(factor_of(matrix)).min() ** 2 > _LEAST_EIGENVALUE / 2:
            return matrix
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values > max(-values[0], _LEAST_EIGENVALUE), values, _LEAST_EIGENVALUE)
    rows = vectors * np.sqrt(values)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    mended = rows @ rows.T
    np.fill_diagonal(mended, 1)
    return np.asarray(mended)


def correlation_of(name: str, stated: Floats, warnings: list[str]) -> Floats:
    """Positive definite. A record with no variance has no correlations: NaN on the diagonal."""
    known = np.abs(np.diag(stated)) < 9.9e36
    matrix = np.where(np.outer(known, known), stated, np.eye(len(stated)))
    faults = {
        "has gaps": not known.any() or not np.isfinite(matrix).all(),
        "has entries beyond -1 to 1": np.any(np.abs(matrix) > 1 + _ROUNDED),
        "has a diagonal that is not 1": np.any(np.abs(np.diag(matrix) - 1) > _ROUNDED),
        "is not symmetric": np.any(np.abs(matrix - matrix.T) > _ROUNDED),
    }
    if fault := next((fault for fault, found in faults.items() if found), None):
        raise InputError(f"{quoted(name)} is no correlation matrix: it {fault}")
    mended = (matrix + matrix.T) / 2
    np.fill_diagonal(mended, 1)
    mended = _definite(mended)
    if (change := np.abs(mended - matrix).max()) > _ROUNDED:
        raise InputError(
            f"the correlations in {quoted(name)} contradict each other (the matrix is not positive "
            "semi-definite, by more than rounding explains)"
        )
    if change > _UNNOTICED:
        warnings.append(
            f"{name} is not quite a correlation matrix, as happens by rounding. One is used that "
            f"differs from it by {change:.2g} at most."
        )
    return mended
