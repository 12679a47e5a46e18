"""Products of non-negative matrices that are large, or whose entries leave the range of floats."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import (
    BATCH_ENTRIES,
    SMALL,
    Array,
    Operator,
    Sparse,
    frozen,
    require_finite,
    stored,
    to_dense,
)
from ..memory import require_memory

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
    paths = logs(matrix)
    paths = np.logaddexp(paths - log_radius(paths, 10), logs(np.eye(len(matrix))))
    for _ in range(12):
        paths = log_product(paths, paths)
    return np.rint((paths.max(axis=1) - paths.max(axis=0)) / np.log(4)).astype(int)


def times(a: Operator, b: Operator) -> Any:
    """Multiply two matrices, or refuse sparse ones whose fill-in might not fit in memory."""
    if not isinstance(a, np.ndarray) and not isinstance(b, np.ndarray):
        terms = float(np.diff(b.indptr)[a.indices].sum(dtype=float))
        require_memory(
            24 * min(terms, float(a.shape[0]) * b.shape[1]),
            f"A product of matrices with {a.shape[0]} states",
            "Ask the reduced model, from aggregate(), or use project().",
        )
    return a @ b


def power(matrix: Operator, k: int) -> Any:
    """Return the k-th power of a matrix, by repeated squaring."""
    result = sparse.eye_array(matrix.shape[0], dtype=matrix.dtype, format="csr")
    for digit in f"{k:b}":
        result = times(result, result)
        result = times(result, matrix) if digit == "1" else result
    return result


def times_each(matrix: Operator, vectors: Array) -> Array:
    """Multiply a vector by a matrix, or each vector along the last axis of an array."""
    rows = (matrix @ vectors.reshape(-1, vectors.shape[-1]).T).T
    return rows.reshape(*vectors.shape[:-1], matrix.shape[0])


def triple_product(C: Sparse, M: Operator, B: Sparse) -> Operator:
    """Return C M B, a few rows at a time so that no copy the size of M is ever held."""
    rows = C.shape[0]
    if isinstance(M, np.ndarray) or M.nnz < BATCH_ENTRIES / 2:
        product: Any = C @ M @ B
    else:
        batch = math.ceil(rows / (1 + 2 * M.nnz // BATCH_ENTRIES))
        parts = [C[i : i + batch] @ M @ B for i in range(0, rows, batch)]
        product = sparse.vstack(parts, format="csr")
    require_finite(product, "The reduced matrix overflows. Rescale slow, or lower k.")
    return frozen(to_dense(product) if rows <= SMALL else product)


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
        product = factor if product is None else times(factor, product)
        product, growth, depth = _scaled(product)
        scale += size + growth
    return None if product is None else (product, scale)


def _scaled(matrix: Operator) -> tuple[Operator, float, float]:
    """Divide a matrix by its largest entry.

    Return the result, the log of the divisor, and the log of the result's least positive entry.
    """
    entries = stored(matrix)
    if not (top := entries.max(initial=0)):
        return matrix, 0.0, 0.0
    least = entries.min(where=entries > 0, initial=top)
    return matrix / top, float(np.log(top)), float(np.log(least) - np.log(top))
