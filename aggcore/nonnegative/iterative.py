"""Perron vectors of matrices too large to square.

Both methods rescale the states by the current vector and solve again. The answer is then
close to a vector of ones, where accuracy in norm is accuracy in every entry.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigs

from ..arrays import DENSE_LIMIT, Array, Operator, Sparse
from ..errors import SolverError
from .dense import TINY, common_sum, dense_perron, scale_vectors, shortfalls
from .elimination import factorise, sparse_stationary
from .leslie import euler_lotka, leslie_rates

#: Accept x once the ratios (A x)_i / x_i, which enclose the Perron value, agree this well.
_TOLERANCE = 1e-13
#: The agreement that is enough where only the value matters.
VALUE_TOLERANCE = 1e-11
#: The most corrections to a vector that inverse iteration has found.
_NEWTON_STEPS = 4
#: ARPACK leaves round-off of about this share of the largest entry in every other.
_NOISE = 1e-14

Apply: TypeAlias = Callable[[Array], Array]


def arpack(apply: Apply, size: int, restarts: int = 300) -> tuple[float, Array] | None:
    """Run ARPACK once on a non-negative operator, for its Perron value and vector, or give up."""
    operator = LinearOperator((size, size), apply, dtype=np.float64)
    try:
        # The Perron value has the largest real part, even in a cyclic matrix.
        values, vectors = eigs(
            operator, 1, which="LR", v0=np.ones(size), maxiter=restarts, tol=_NOISE
        )
    except ArpackError:
        return None
    value, vector = float(values[0].real), np.abs(vectors[:, 0])
    return (value, vector / vector.max()) if value > 0 else None


def _dies_out(apply: Apply, size: int) -> bool:
    """Tell whether an operator empties every state in finitely many steps."""
    occupied, before = np.ones(size), np.inf
    while 0 < occupied.sum() < before:
        before = occupied.sum()
        occupied = np.sign(apply(occupied))
    return not occupied.any()


def krylov(
    apply: Apply, size: int, *, every_entry: bool = False, restarts: int = 300
) -> tuple[float, Array] | None:
    """Return the Perron value and vector from repeated runs of ARPACK, or None on failure.

    Each run rescales the states by the last vector, which resolves smaller entries. The runs end
    when the ratios (A x)_i / x_i agree with the value. Without `every_entry` it is enough that the
    value repeats, and the vector is then accurate in norm only, and may have zeros. If the value
    is 0, so is the vector.
    """
    if _dies_out(apply, size):  # ARPACK would take its own round-off for the value.
        return 0.0, np.zeros(size)
    x, previous = np.ones(size), np.nan

    def rescaled(y: np.ndarray) -> Array:
        return apply(x * y) / x

    for _ in range(25):  # Each round reaches 14 orders of magnitude deeper.
        if not (found := arpack(rescaled, size, restarts)):
            return None
        value, x = found[0], x * np.maximum(found[1], _NOISE)
        for _ in range(10 if every_entry else 1):
            x = np.maximum(x / x.max(), TINY)
            image = apply(x)
            ratios, x = (image / x)[x > 1e20 * TINY], x + image / value
        error = np.abs(ratios - value).max() / value
        value_found = (
            error <= VALUE_TOLERANCE or abs(value - previous) <= _TOLERANCE * value
        )
        if error <= _TOLERANCE or (value_found and not every_entry):
            return value, apply(x) / value
        previous = value
    return None


def inverse_iteration(
    matrix: Operator,
) -> Iterator[tuple[sparse.coo_array, Array, SuperLU]]:
    """Run Noda's iteration, whose shift is the upper bound that the current vector gives.

    Yield the matrix in the units of that vector, the vector's logarithm, and the factors of the
    shifted matrix.
    """
    scaled, n = sparse.coo_array(matrix, copy=True), matrix.shape[0]
    log_x = np.zeros(n)
    for _ in range(1000):
        shift = scaled.sum(axis=1).max() * (1 + _TOLERANCE / 10) or 1.0
        lu = factorise(shift * sparse.eye_array(n) - scaled)
        yield scaled, log_x, lu
        y = np.abs(lu.solve(np.ones(n)))
        scaled.data *= y[scaled.col] / y[scaled.row]
        log_x += np.log(y / y.max())
        log_x -= log_x.max()


def _noda(matrix: Sparse) -> tuple[float, Array]:
    """Find the Perron value and vector by inverse iteration."""
    for scaled, log_x, lu in inverse_iteration(matrix):
        sums = scaled.sum(axis=1)
        if sums.max() - sums[log_x > np.log(TINY)].min() <= _TOLERANCE * sums.max():
            x, top = np.exp(log_x), np.argmax(log_x)
            y = np.abs(lu.solve(np.ones(x.size)))
            # A matrix that mixes slowly magnifies even a residual at round-off level.
            # Newton's steps on the exact residual remove it.
            for _ in range(_NEWTON_STEPS if x.min() > TINY else 0):
                change = lu.solve(shortfalls(matrix, x))
                change -= change[top] / y[top] * y
                x *= 1 - change
                if np.abs(change).max() < VALUE_TOLERANCE / 10:
                    return float(sums[top]), x
            if x.size > DENSE_LIMIT or x.min() <= TINY:
                return float(sums[top]), x
            break
    raise SolverError("The Perron vector did not converge. Set negligible rates to 0.")


def large_perron(matrix: Sparse, *, vectors: bool) -> tuple[float, Array, Array]:
    """Solve one large irreducible matrix. Without `vectors` only the value is meaningful."""
    n = matrix.shape[0]
    ones = np.ones(n)
    for axis in (0, 1):
        sums = matrix.sum(axis=axis)
        if not np.isnan(value := float(common_sum(sums.min(), sums.max(), n))):
            if not vectors:
                return value, ones, ones
            if axis == 0:
                return value, *scale_vectors(sparse_stationary(matrix), ones)
            return value, *scale_vectors(ones, sparse_stationary(matrix.T.tocsr()))
    if rates := leslie_rates(matrix, n):
        values, right, left = euler_lotka(*rates)
        if not np.isnan(values[0]):
            return float(values[0]), *scale_vectors(right[0], left[0])

    if vectors and n <= DENSE_LIMIT:
        # Both of these are accurate in every entry. The first is quicker while the matrix is thin,
        # but fails where its parts are coupled more weakly than round-off.
        if matrix.nnz < n * n / 4:
            with suppress(SolverError):
                value, right = _noda(matrix)
                return value, *scale_vectors(right, _noda(matrix.T.tocsr())[1])
        values, right, left = dense_perron(matrix.toarray()[None])
        return float(values[0]), right[0], left[0]

    def solve(a: Sparse) -> tuple[float, Array]:
        return krylov(a.dot, n, every_entry=vectors, restarts=60) or _noda(a)

    value, right = solve(matrix)
    return value, *scale_vectors(right, solve(matrix.T.tocsr())[1] if vectors else ones)
