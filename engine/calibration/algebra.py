"""Dense algebra on symmetric matrices. LAPACK is called directly, to work in place on one triangle."""

import numpy as np
from scipy.linalg import blas, lapack

_MOST_DOUBLES = 200_000
_TILE = 128
_ABOVE = np.triu(np.ones((_TILE, _TILE), dtype=bool), 1)


def precision_for(values: int) -> type:
    """Large arrays are kept in single precision, which halves their memory and the time of their products."""
    return np.float32 if values > _MOST_DOUBLES else np.float64


def add_products(lower: np.ndarray, rows: np.ndarray) -> None:
    """Add rowsᵀ·rows to the lower triangle of a C-ordered matrix."""
    if rows.size and rows.dtype == np.float32:
        lower += with_rounding(blas.ssyrk(1.0, rows.T).T)
    elif rows.size:
        blas.dsyrk(1.0, rows.T, beta=1.0, c=lower.T, overwrite_c=True)


def rounding(rows: int) -> float:
    """The worst error in any direction of a few products in single precision, over their variance."""
    return 2.5e-7 * rows**0.5


def with_rounding(products: np.ndarray, rows: int = 0) -> np.ndarray:
    """Covariances in single precision count their rounding as noise, which keeps them positive definite.

    If they are a block on the diagonal of a larger one, `rows` is the size of that.
    """
    if products.dtype == np.float32:
        np.einsum("...ii->...i", products)[:] *= 1 + rounding(rows or products.shape[-1])
    return products


def mirrored(lower: np.ndarray) -> np.ndarray:
    """The same matrix, with its lower triangle copied to the upper."""
    for first in range(0, len(lower), _TILE):
        tile = slice(first, first + _TILE)
        lower[:first, tile] = lower[tile, :first].T
        square = lower[tile, tile]
        np.copyto(square, square.T, where=_ABOVE[: len(square), : len(square)])
    return lower


def lower_factor(matrix: np.ndarray) -> np.ndarray:
    """L, with L·Lᵀ = matrix. It takes the matrix's place, where it can."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return factor


def lower_inverse(factor: np.ndarray) -> np.ndarray:
    """L⁻¹. It takes the factor's place, where it can."""
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def solve_lower(factor: np.ndarray, sides: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    """L⁻¹·sides, or L⁻ᵀ·sides."""
    if not sides.size:
        return sides
    return blas.dtrsm(1.0, factor, sides.T, side=1, lower=True, trans_a=not transposed).T


def whitened_covariance(factor: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """L⁻¹·C·L⁻ᵀ, from the lower triangle of C."""
    return mirrored(lapack.dsygst(lower, factor, lower=True)[0])


def half_inverse(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle of a positive definite matrix's inverse, with 0 above. The matrix is lost."""
    return lapack.dpotri(lower_factor(matrix), lower=True, overwrite_c=True)[0]


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a covariance or a precision."""
    try:
        return mirrored(half_inverse(matrix.copy())).T
    except np.linalg.LinAlgError:  # rounding has hidden its smallest direction
        return np.linalg.inv(matrix)


def column_medians(values: np.ndarray) -> np.ndarray:
    """Of each column's finite values; NaN where it has none."""
    finite = np.isfinite(values)
    if not len(values):
        return np.full(values.shape[1], np.nan)
    ordered, count = np.sort(np.where(finite, values, np.nan), axis=0), finite.sum(axis=0)
    return np.take_along_axis(ordered, np.array([(count - 1) // 2, count // 2]), axis=0).mean(axis=0)
