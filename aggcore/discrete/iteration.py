"""Bounds on a spectral radius, and vectors that make them close.

For a non-negative matrix G and any non-negative x, the least of the ratios (G x)_i / x_i over
x_i > 0 is a lower bound on the spectral radius. If x is positive, the greatest is an upper bound
(Collatz and Wielandt). They hold for any x, so whatever proposes x needs no trust, and they meet
when x is the eigenvector.

For G = M P^k, repeated steps settle the structure within each group quickly, and the sizes of
the groups slowly. The reduced model knows the sizes. So each round takes one full step, corrects
the reduced matrix to agree with that step, and resizes the groups by its Perron vector (iterative
aggregation and disaggregation).

References
----------
Seneta (1981), Non-negative Matrices and Markov Chains, chapter 1.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from ..arrays import DENSE_LIMIT, EPS, Array, Operator, diagonal, ratio, require_finite
from ..errors import SolverError
from ..nonnegative.classes import class_perron
from ..nonnegative.elimination import factorise
from ..nonnegative.graph import Graph
from ..nonnegative.iterative import Apply, arpack, inverse_iteration, krylov
from ..nonnegative.products import times
from ..nonnegative.spectrum import solve_perron
from ..reduction import Reduction

#: Entries this far below the largest count as 0, so that underflow cannot spoil a ratio.
NEGLIGIBLE = 1e-200
#: An upper bound on what underflow can remove from one entry in one step.
_UNDERFLOW = 1e-300
#: Inverse iteration has found the radius once its bound improves by less than this share.
_STALLED = 1e-13

Bounds: TypeAlias = tuple[float, float]


@np.errstate(all="ignore")
def ratio_bounds(x: Array, image: Array) -> Bounds:
    """Return the bounds that a vector and its image give, before any allowance for round-off."""
    require_finite(image, "One step of the full model overflows. Rescale it, or lower k.")
    lower = (image / x)[x > 0].min() if x.any() else 0.0
    return float(lower), float(((image + _UNDERFLOW) / x).max())


def widened(attempts: Iterable[Bounds], round_off: float) -> Iterator[Bounds]:
    """Allow for a relative error in each pair of bounds."""
    return ((lower / (1 + round_off), upper * (1 + round_off)) for lower, upper in attempts)


def matrix_bounds(matrix: Operator) -> Iterator[Bounds]:
    """Yield ever costlier bounds on the radius of a matrix that has been formed."""
    with suppress(SolverError):  # The second method holds vectors of any range.
        yield _class_bounds(matrix)
    yield from _shifted_bounds(matrix)


def _class_bounds(matrix: Operator) -> Bounds:
    """Bound each communicating class by its own Perron vector. The largest sets the radius."""
    graph = Graph(matrix)
    x = np.maximum(class_perron(graph)[1], NEGLIGIBLE)
    flows = graph.matrix.data * x[graph.source] * graph.inside
    ratios = (np.bincount(graph.target, flows, x.size) + _UNDERFLOW) / x
    least = np.full(graph.count, np.inf)
    np.minimum.at(least, graph.member, ratios - _UNDERFLOW / x)
    return float(least.max()), float(ratios.max())


def krylov_bounds(apply: Apply, size: int) -> Iterator[Bounds]:
    """Yield bounds from ARPACK's vector v, and then from two vectors beside it.

    Where v is below ARPACK's round-off its ratios mean nothing. Let z solve
    (radius - A) z = 1 - t v, roughly. For a large c, the ratios of c v + z are then at most a
    hair above the radius, and those of the positive part of c v - z at most a hair below.
    """
    if not (found := arpack(apply, size)):
        return
    radius, v = found
    image = apply(v)
    yield ratio_bounds(v, image)

    def deflated(z: np.ndarray) -> Array:
        return z - apply(z) / radius + v * (v @ z) / (v @ v)

    operator = LinearOperator((size, size), deflated, dtype=np.float64)
    with np.errstate(all="ignore"):
        z = bicgstab(operator, np.ones(size), rtol=0, atol=0.5, maxiter=1000)[0]
    c = 0.25 / max(np.abs(image / radius - v).max(), EPS)
    above, below = c * v + z, np.maximum(c * v - z, 0)
    if np.isfinite(above.sum()) and above.min() > 0:
        yield ratio_bounds(below, apply(below))[0], ratio_bounds(above, apply(above))[1]


def _shifted_bounds(matrix: Operator) -> Iterator[Bounds]:
    """Yield bounds from inverse iteration, which work even if the Perron vector underflows.

    Each round changes the units of the states, until the largest row sum is the radius. That sum is
    the upper bound. For a shift mu just below it, the positive part x of the solution of (A - mu) z
    = 1 has A x >= mu x, which gives the lower bound.
    """
    previous, ones = np.inf, np.ones(matrix.shape[0])
    for rounds, (scaled, *_) in enumerate(inverse_iteration(matrix), 1):
        upper, lower = scaled.sum(axis=1).max(), 0.0
        stalled = previous - upper <= _STALLED * upper
        if stalled and upper > 0:
            z = -factorise(diagonal(upper * (1 - _STALLED) * ones) - scaled).solve(ones)
            x = np.where(z > 0, z, 0)
            lower = ratio_bounds(x, scaled @ x)[0]
        slack = 1 + 2 * rounds * EPS  # Each change of units rounds every entry twice.
        yield lower / slack, float(upper) * slack
        if lower > 0 or upper == 0:
            return
        previous = upper


def iterated_bounds(
    reduction: Reduction, reduced: Operator, y: Array, fast_steps: Callable[[Array], Array]
) -> Iterator[Bounds]:
    """Yield the bounds of each round from the global variables y, for as long as they close."""
    x, gaps = reduction.advance(y), [np.inf] * 4
    while True:
        x = np.maximum(x / (x.max() or 1), NEGLIGIBLE)
        z = fast_steps(x)
        image = reduction.M @ z
        lower, upper = ratio_bounds(x, image)
        yield lower, upper
        gaps.append(upper - lower)
        if not gaps[-1] < gaps[-5] / 2:
            return
        y = reduction.restrict(x)
        misfit = ratio(reduction.restrict(image), reduced @ y, 1)
        resize = _leading_vector(times(diagonal(misfit / y), times(reduced, diagonal(y))))
        resize = resize / (resize @ y or 1) * y.sum()
        x = reduction.M @ (z * ratio(reduction.settle(resize * y), reduction.settle(y), 1))


def _leading_vector(matrix: Operator) -> Array:
    """Return the right Perron vector, which for a large matrix is close to all ones."""
    n = matrix.shape[0]
    found = krylov(matrix.dot, n, restarts=60) if n > DENSE_LIMIT else None
    return found[1] if found and found[0] else solve_perron(matrix).right
