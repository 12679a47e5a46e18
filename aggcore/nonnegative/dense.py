"""Perron vectors of a stack of small irreducible matrices, accurate in every entry.

A general eigensolver is accurate only relative to the largest entry. Each matrix here goes
to the first method that fits it: elimination if its columns or rows have equal sums, the
Euler-Lotka equation if it is a Leslie matrix, and repeated squaring otherwise.
"""

import math

import numpy as np
from scipy import sparse

from ..arrays import EPS, Array, Operator
from ..errors import SolverError
from .elimination import stationary, time_to_leave
from .leslie import euler_lotka, leslie_shape
from .products import balancing_exponents

#: Entries this far below the largest are about to underflow, and may come out as 0.
TINY = 1e-280
#: Squaring loses digits in proportion to the number of steps that a matrix takes to mix.
#: Past 2**16 steps that could exceed 1e-11, and inverse iteration takes over.
_MOST_SQUARINGS = 16


def common_sum(low: Array, high: Array, size: np.ndarray | int) -> Array:
    """Return the value of sums that differ by round-off alone, and NaN where they differ."""
    slack = EPS * (2 + np.sqrt(size)) * high
    value = np.where(np.abs(high - 1) <= slack, 1.0, (low + high) / 2)
    return np.where(high - low <= slack, value, np.nan)


def dense_perron(stack: Array) -> tuple[Array, Array, Array]:
    """Return the Perron values, right vectors and left vectors of irreducible matrices."""
    count, n, _ = stack.shape
    value, right, left = np.full(count, np.nan), np.ones((count, n)), np.ones((count, n))
    for method in (_equal_columns, _equal_rows, _leslie, _squaring):
        todo = np.flatnonzero(np.isnan(value))
        if not todo.size:
            break
        if found := method(stack if todo.size == count else stack[todo]):
            which = todo[found[0]]
            value[which], right[which], left[which] = found[1:]
    return value, *scale_vectors(right, left)


def scale_vectors(right: Array, left: Array) -> tuple[Array, Array]:
    """Scale so that each right vector sums to 1, and left . right = 1."""
    right = right / right.sum(axis=-1, keepdims=True)
    if (left == 1).all():  # Keeps the global variables of a migration exact totals.
        return right, left
    return right, left / (left * right).sum(axis=-1, keepdims=True)


#: Which matrices of a stack a method solved, then their values and two vectors.
_Found = tuple[np.ndarray, Array, Array | float, Array | float] | None


def _equal_columns(stack: Array) -> _Found:
    """Solve the matrices whose columns all have one sum, which is their Perron value."""
    sums = np.ones(stack.shape[1]) @ stack
    value = common_sum(sums.min(axis=1), sums.max(axis=1), stack.shape[1])
    fits = ~np.isnan(value)
    if not fits.any():
        return None
    return fits, value[fits], stationary(stack if fits.all() else stack[fits]), 1.0


def _equal_rows(stack: Array) -> _Found:
    """Solve the matrices whose rows all have one sum, through their transposes."""
    found = _equal_columns(stack.transpose(0, 2, 1))
    return found and (found[0], found[1], found[3], found[2])


def _leslie(stack: Array) -> _Found:
    n = stack.shape[1]
    ages = np.arange(n)
    fits = np.logical_not(stack[:, ~leslie_shape(ages[:, None], ages, n)].any(axis=1))
    if not fits.any():
        return None
    stack = stack[fits]
    return fits, *euler_lotka(stack[:, 0], stack[:, np.minimum(ages + 1, n - 1), ages])


def _squaring(
    stack: Array, *, balanced: bool = False
) -> tuple[np.ndarray, Array, Array, Array]:
    """Square I + A / rho until it has rank one. Only non-negative numbers are added."""
    count, n, _ = stack.shape
    rho = np.abs(np.linalg.eigvals(stack)).max(axis=1)
    rho = np.where(rho > 0, rho, stack.max(axis=(1, 2)))
    power = stack / rho[:, None, None] + np.eye(n)
    mixed = np.zeros(count, dtype=bool)
    for squarings in range(_MOST_SQUARINGS + 1):
        root = power / np.maximum(power.max(axis=(1, 2), keepdims=True), TINY)
        power = root @ root
        if squarings >= 6:
            trace = np.trace(root, axis1=1, axis2=2)[:, None, None]
            close = np.abs(power - trace * root) <= 1e-12 * power + TINY * trace
            in_range = trace[:, 0, 0] > 1e-100
            mixed = close.all(axis=(1, 2)) & in_range
            if mixed.all():
                break
    right, left = power.sum(axis=2), power.sum(axis=1)
    for i in np.flatnonzero(~mixed):
        least = stack[i][stack[i] > 0].min()
        if balanced or (in_range[i] and least > 1e-100 * stack[i].max()):
            right[i], left[i] = _refine(stack[i], right[i]), _refine(stack[i].T, left[i])
        else:  # The powers underflow in these units of the states, so change them exactly.
            e = balancing_exponents(stack[i])
            *_, v, u = _squaring(np.ldexp(stack[i], e - e[:, None])[None], balanced=True)
            right[i], left[i] = np.ldexp(v[0], e - e.max()), np.ldexp(u[0], e.min() - e)
    right /= right.max(axis=1, keepdims=True)
    left /= left.max(axis=1, keepdims=True)
    overlap = (left * right).sum(axis=1)
    if not (overlap > TINY).all():
        raise SolverError(
            "The Perron vectors span more orders of magnitude than floating point holds. "
            "Rescale the units of the states."
        )
    value = (left * (stack @ right[:, :, None])[:, :, 0]).sum(axis=1) / overlap
    return np.arange(count), value, right, left


def _refine(matrix: Array, vector: Array) -> Array:
    """Run Noda's inverse iteration, for a matrix whose parts are only weakly coupled.

    Scaled by the current vector, the matrix is held as its off-diagonal entries and the
    amounts by which its row sums fall short of the largest. The solves never subtract.
    """
    matrix = np.ldexp(matrix, -np.frexp(matrix.max())[1])
    for _ in range(2):  # The second pass starts from shortfalls that are already tiny.
        vector = np.maximum(np.nan_to_num(vector / max(vector.max(), TINY)), TINY)
        rates = matrix * (vector / vector[:, None])
        shortfall, quiet_rounds = shortfalls(matrix, vector), 0
        for _ in range(2000):
            y = time_to_leave(rates, shortfall + 1e-60 * rates.max())
            shortfall = 1 / y - 1 / y.max()
            y /= y.max()
            rates *= y / y[:, None]
            vector = vector * y / (vector * y).max()
            quiet_rounds = quiet_rounds + 1 if np.ptp(y[vector > TINY]) < 1e-13 else 0
            if quiet_rounds == 3:
                break
        else:
            raise SolverError(
                "The Perron vector did not converge. Set negligible rates to exactly 0."
            )
    return vector


def shortfalls(matrix: Operator, vector: Array) -> Array:
    """Return max(r) - r for r = (A v) / v, from exact products and exactly rounded sums."""

    def halves(x: Array) -> tuple[Array, Array]:
        spread = x * (2.0**27 + 1)
        high = spread - (spread - x)
        return high, x - high

    shift = sparse.diags_array(np.full(len(vector), -(matrix @ vector / vector).max()))
    rows = sparse.hstack([sparse.csr_array(matrix), shift], format="csr")
    factors = vector[rows.indices % len(vector)]
    terms = np.column_stack([a * b for a in halves(rows.data) for b in halves(factors)])
    excess = [math.fsum(row.ravel().tolist()) for row in np.split(terms, rows.indptr[1:-1])]
    ratios = np.array(excess) / vector
    return ratios.max() - ratios
