"""Hilbert's projective distance, and how much non-negative matrices contract it.

The distance d(x, y) = log(max(x / y) / min(x / y)) compares structures and ignores size. A matrix
multiplies it by at most tanh(D / 4), where D is the largest distance between two of its columns.

References
----------
Seneta (1981), Non-negative Matrices and Markov Chains, chapter 3.
"""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, MatrixLike, Operator, first, nonzero, to_dense
from ..checks import as_floats, as_operator, check_choice, check_entries
from ..errors import ModelError, SolverError
from ..labels import in_order, labels_of
from ..results import Frame, Result, frame
from .products import log_product, logs


class Contraction(Result):
    """Birkhoff's coefficient of the product of the first n matrices, for n = 0, 1, ....

    These are measurements over a finite horizon, and prove nothing about the limit.

    Attributes
    ----------
    coefficient : ndarray
        The coefficient after each number of steps. It reads 0 below about 1e-308.
    log_coefficient : ndarray
        Its natural logarithm, which stays accurate however long the product is.

    Examples
    --------
    >>> result = ac.TimeVaryingModel([[[2, 1], [1, 2]]]).contraction(1000)
    >>> result.coefficient[:3].round(4).tolist()
    [1.0, 0.3333, 0.1111]
    >>> round(float(result.log_coefficient[-1] / np.log(3)), 6)
    -1000.0
    >>> result.to_frame().shape
    (1001, 2)
    """

    coefficient: Array
    log_coefficient: Array

    def _shown_rows(self) -> list[tuple[str, Any]]:
        last = [(f"last {name}", values[-1]) for name, values in self._rows()]
        return [("steps", len(self.coefficient) - 1), *last]

    def to_frame(self) -> Frame:
        """Convert to a pandas DataFrame with one row per step."""
        return frame(dict(self._rows())).rename_axis("step")


def projective_distance(x: ArrayLike, y: ArrayLike) -> float | Array:
    """Measure how much two populations differ in structure, whatever their sizes.

    The distance is ``log(max(x / y) / min(x / y))``. States that are empty in both are left
    out, and one that is empty in only one of them makes the distance infinite.

    Parameters
    ----------
    x, y : array_like
        Two non-negative vectors, or two trajectories with one vector per row.

    Returns
    -------
    float or ndarray
        One distance per pair of vectors.

    Examples
    --------
    >>> round(ac.projective_distance([1, 2], [30, 20]), 6)  # log 3
    1.098612
    >>> ac.projective_distance([[1, 2], [1, 0]], [[5, 10], [1, 1]]).tolist()
    [0.0, inf]
    """
    labels = labels_of(y), labels_of(x)
    x, y = as_floats(x, "x"), as_floats(y, "y")
    unlike = min(x.ndim, y.ndim) > 1 and x.shape != y.shape
    if not x.ndim or x.shape[-1:] != y.shape[-1:] or unlike:
        raise ModelError(
            f"x has shape {x.shape} and y has shape {y.shape}. Give two vectors of one "
            "length, or trajectories of one shape."
        )
    for name, value in (("x", x), ("y", y)):
        check_entries(value, name)
        if (row := first(~value.any(axis=-1))) is not None:
            subject = f"Row {row} of {name}" if value.ndim > 1 else name
            raise ModelError(
                f"{subject} is zero, so it has no structure. Give it some individuals."
            )
    y = in_order(y, *labels, "y")
    both = (x > 0) & (y > 0)
    # Exponents are subtracted as integers, so the sizes of x and y cost no digits.
    (top, up), (bottom, down) = (np.frexp(np.where(both, v, 1.0)) for v in (x, y))
    shift = up - down
    shift -= shift.max(axis=-1, keepdims=True, where=both, initial=-5000)
    ratios = np.log(top / bottom) + shift * np.log(2)
    highest = ratios.max(axis=-1, where=both, initial=-np.inf)
    spread = highest - ratios.min(axis=-1, where=both, initial=np.inf)
    distance = np.where(((x > 0) != (y > 0)).any(axis=-1), np.inf, spread)
    return distance if distance.ndim else float(distance)


def empty_line(matrix: Operator, axis: int) -> int | None:
    """Return the first row (axis 1) or column (axis 0) that holds only zeros, if any does."""
    return first(nonzero(matrix).sum(axis=axis) == 0)


def is_allowable(
    matrix: MatrixLike, by: Literal["both", "rows", "columns"] = "both"
) -> bool:
    """Tell whether every row and every column has a positive entry.

    With no zero row, every state receives individuals. With no zero column, no population
    vanishes in one step.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative.
    by : {"both", "rows", "columns"}
        What to look at.

    Examples
    --------
    >>> A = [[1, 0], [0.5, 0]]
    >>> ac.is_allowable(A), ac.is_allowable(A, by="rows")
    (False, True)
    """
    axes = {"both": (0, 1), "rows": (1,), "columns": (0,)}
    check_choice(by, "by", axes)
    checked = as_operator(matrix, "matrix")
    return all(empty_line(checked, axis) is None for axis in axes[by])


def birkhoff_coefficient(matrix: MatrixLike) -> float:
    """Return the largest factor by which a matrix multiplies a projective distance.

    For an allowable matrix it is below 1 exactly when every entry is positive, and 0 exactly
    when the rank is also 1. Zero columns play no part. For a long product, use
    `TimeVaryingModel.contraction`.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative, with no zero row.

    Returns
    -------
    float
        ``tanh(D / 4)``, where D is the largest projective distance between two columns.

    Examples
    --------
    >>> round(ac.birkhoff_coefficient([[4, 1], [1, 1]]), 6)
    0.333333
    >>> ac.birkhoff_coefficient([[1, 1], [1, 0]])
    1.0
    """
    checked = as_operator(matrix, "matrix")
    if (row := empty_line(checked, 1)) is not None:
        raise ModelError(
            f"matrix: row {row} is zero, and the coefficient is defined only for matrices "
            "that keep positive vectors positive. Leave that state out."
        )
    counts = nonzero(checked).sum(axis=0)
    if ((counts > 0) & (counts < len(counts))).any():
        return 1.0
    columns = to_dense(checked[:, np.flatnonzero(counts)])
    return float(np.tanh(_diameter(np.log(columns)) / 4))


def _diameter(columns: Array) -> float:
    """Return the largest projective distance between columns, given their finite logs."""
    count, width = columns.shape[1], max(1, 2**18 // columns.size)
    excess = np.empty((count, count))
    for j in range(0, count, width):  # A few columns at a time bound the memory.
        gaps = columns[:, j : j + width, None] - columns[:, None, :]
        excess[j : j + width] = gaps.max(axis=0)
    return float((excess + excess.T).max())


def log_coefficients(factors: Iterable[Array], size: int) -> Iterator[float]:
    """Yield the log of Birkhoff's coefficient for the identity and each longer product.

    States that a product leaves empty, and those whose descendants have all died, are left
    out. The product is held in logs until its columns are close. From then on rounding would
    swamp their differences, so `_follow_differences` takes over.
    """
    product, factors = logs(np.eye(size)), iter(factors)
    while True:
        product = product[:, (product > -np.inf).any(axis=0)]
        _require_survivors(product.size)
        product -= product.max(axis=0)
        occupied = product[(product > -np.inf).any(axis=1)]
        diameter = _diameter(occupied) if np.isfinite(occupied).all() else np.inf
        yield float(logs(np.tanh(diameter / 4)))
        if diameter < 0.5:
            yield from _follow_differences(product, factors)
        if (factor := next(factors, None)) is None:
            return
        product = log_product(logs(factor), product)


def _follow_differences(product: Array, factors: Iterator[Array]) -> Iterator[float]:
    """Hold column j of the product as x (1 + exp(scale) gaps[:, j]), with x and scale in logs.

    A step takes weighted averages of the gaps. Their common part is then divided out and the
    rest scaled up to 1, so that they keep all their digits.
    """
    alive = product[:, 0] > -np.inf
    x, scale = product[alive, 0], 0.0
    gaps = np.expm1(product[alive] - x[:, None])
    for factor in factors:
        terms = logs(factor[:, alive]) + x
        top = terms.max(axis=1)
        alive = top > -np.inf
        _require_survivors(int(alive.sum()))
        weights = np.exp(terms[alive] - top[alive, None])
        totals = weights.sum(axis=1)
        x = top[alive] + np.log(totals) - top.max()
        gaps = weights @ gaps / totals[:, None]
        gaps = (gaps - gaps[0]) / (1 + np.exp(scale) * gaps[0])
        if not (largest := np.abs(gaps).max()):
            yield -np.inf
            continue
        gaps, scale = gaps / largest, scale + np.log(largest)
        if scale > -40:
            yield float(np.log(np.tanh(_diameter(np.log1p(np.exp(scale) * gaps)) / 4)))
        else:  # Both log1p and tanh are the identity, to rounding.
            yield float(scale + np.log(_diameter(gaps) / 4))


def _require_survivors(count: int) -> None:
    if not count:
        raise SolverError(
            "The product of the matrices becomes zero: every population dies out, and has "
            "no structure to compare. Take fewer steps."
        )
