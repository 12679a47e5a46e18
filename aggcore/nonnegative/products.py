"""Long products of non-negative matrices, whose entries may leave the range of floats."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..checks import Array, Operator, require_memory

#: The logarithm of a number that is still safely above underflow.
LOG_TINY = -650.0


def logs(values: Array | float) -> Array:
    """Return natural logarithms, with minus infinity for zeros."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_product(a: Array, b: Array) -> Array:
    """Multiply two matrices given by the logarithms of their entries."""
    rows, columns = a.max(axis=1, keepdims=True), b.max(axis=0, keepdims=True)
    rows[np.isinf(rows)], columns[np.isinf(columns)] = 0, 0
    a, b = a - rows, b - columns
    if sum(x.min(where=x > -np.inf, initial=0) for x in (a, b)) > LOG_TINY:
        return logs(np.exp(a) @ np.exp(b)) + rows + columns
    total = np.full((len(a), b.shape[1]), -np.inf)
    for column, row in zip(a.T, b, strict=True):
        np.logaddexp(total, column[:, None] + row, out=total)
    return total + rows + columns


def log_radius(matrix: Array, most: int = 64) -> float:
    """Return the log of the spectral radius, from the logs of the entries.

    This is Gelfand's formula at the power 2^most, reached by squaring.
    """
    total = 0.0
    for squarings in range(most + 1):
        if (top := matrix.max()) == -np.inf:
            return -np.inf
        total += top / 2.0**squarings
        matrix = log_product(matrix - top, matrix - top)
    return float(total)


def balancing_exponents(matrix: Array) -> np.ndarray:
    """Return the powers of 2, as units of the states, that make both Perron vectors alike."""
    power = logs(matrix)
    power = np.logaddexp(power - log_radius(power, 10), logs(np.eye(len(matrix))))
    for _ in range(12):
        power = log_product(power, power)
    return np.rint((power.max(axis=1) - power.max(axis=0)) / np.log(4)).astype(int)


def require_product(a: Operator, b: Operator) -> None:
    """Refuse a product of two sparse matrices whose fill-in might not fit in memory."""
    if sparse.issparse(a) and sparse.issparse(b):
        terms = float(np.diff(b.indptr)[a.indices].sum(dtype=float))
        require_memory(
            24 * min(terms, float(a.shape[0]) * b.shape[1]),
            f"A product of matrices with {a.shape[0]} states",
            "Ask the reduced model, from aggregate(), or use project().",
        )


def scaled_product(factors: Iterable[Operator]) -> tuple[Operator, float] | None:
    """Multiply matrices in the order in which they act, keeping the scale apart.

    Return a matrix with largest entry 1 and the log of its scale, or None if an entry
    would be lost to underflow.
    """
    product, scale, depth = None, 0.0, 0.0
    for factor in factors:
        factor, size, spread = _scaled(factor)
        if depth + spread < LOG_TINY:
            return None
        if product is not None:
            require_product(factor, product)
            factor = factor @ product
        product, growth, depth = _scaled(factor)
        scale += size + growth
    return product, scale


def _scaled(matrix: Operator) -> tuple[Operator, float, float]:
    """Return the matrix over its largest entry, the log of that, and of the least left."""
    entries = matrix.data if sparse.issparse(matrix) else matrix
    if not (top := entries.max(initial=0)):
        return matrix, 0.0, 0.0
    least = entries.min(where=entries > 0, initial=top)
    return matrix / top, float(np.log(top)), float(np.log(least) - np.log(top))
