"""Exact moments of a random product of matrices, without forming a Kronecker power.

The moment of order m is split by the environment of the coming step, and each part is a
flat tensor of N^m numbers. The parts obey a linear recursion (Sanz and Bravo de la Parra,
2000, section 6.2.1), in which a Kronecker power acts on one index at a time.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from ..arrays import DENSE_LIMIT, Array, Operator, Sparse, diagonal, frozen, require_finite
from ..checks import as_count
from ..errors import ModelError, SolverError
from ..labels import Labels
from ..memory import require_memory
from ..nonnegative.iterative import krylov
from ..nonnegative.products import times
from ..nonnegative.spectrum import solve_perron, spectral_radius
from ..results import LabelledArray
from .markov import Chain
from .random_products import irreducible_parts

#: NumPy allows an array no more axes than this.
_HIGHEST_ORDER = 64
#: Accept a growth rate once its Collatz-Wielandt bounds agree this well.
_TOLERANCE = 1e-13
_SMALLER = "Lower order, or aggregate the model first."


def as_order(order: int, size: int, tensors: int) -> int:
    """Check an order, and that this many tensors of that order fit in memory."""
    order = as_count(order, "order", 1)
    entries = math.exp(min(order * math.log(size), 60))
    what = f"A moment of order {order} on {size} states has {size}^{order} entries, and"
    if entries > 1e25:
        what += " at least"
    require_memory(8 * tensors * entries, what, _SMALLER)
    if order > _HIGHEST_ORDER:
        raise ModelError(f"order is {order}. Give an order of at most {_HIGHEST_ORDER}.")
    return order


def apply_power(matrix: Operator, tensor: Array, order: int) -> Array:
    """Multiply a flat tensor by a Kronecker power of the matrix."""
    # Each round acts on the first index and moves it to the end.
    for _ in range(order):
        tensor = tensor.reshape(matrix.shape[1], -1).T @ matrix.T
    return tensor.ravel()


def _step(chain: Chain, matrices: Sequence[Operator], parts: Array, order: int) -> Array:
    moved = np.empty((len(matrices), parts.shape[1]))
    for e, matrix in enumerate(matrices):
        moved[e] = apply_power(matrix, parts[chain.now[e]], order)
    return chain.mixing @ moved


def finite_moment(values: Array, step: int) -> Array:
    """Refuse a moment that has overflowed."""
    remedy = "Take fewer steps, or use moment_growth_rate for the long run."
    return require_finite(values, f"The moment overflows at step {step}. {remedy}")


@np.errstate(over="ignore", invalid="ignore")
def moment_parts(
    chain: Chain, matrices: Sequence[Operator], start: Array, steps: int, order: int
) -> Array:
    """Return the moment after `steps`, in one row for each environment that may be next.

    `start` has one row for each first environment.
    """
    parts = np.array([reduce(np.multiply.outer, [x] * order).ravel() for x in start])
    parts = finite_moment(chain.initial[:, None] * parts, 0)
    for n in range(1, steps + 1):
        parts = finite_moment(_step(chain, matrices, parts, order), n)
    return parts


@np.errstate(over="ignore", invalid="ignore")
def covariance(
    chain: Chain, matrices: Sequence[Operator], start: Array, steps: int
) -> Array:
    """Follow deviations from the mean, since E(XX) - E(X)E(X) would cancel to noise."""
    p, mean = chain.initial, chain.initial @ start
    first = p[:, None] * (start - mean)
    second = (first[:, :, None] * (start - mean)[:, None, :]).reshape(len(p), -1)
    for n in range(1, steps + 1):
        weight = p[chain.now, None]
        moved = np.array([A @ first[i] for A, i in zip(matrices, chain.now, strict=True)])
        centres = np.array([A @ mean for A in matrices])
        mean = (chain.mixing @ (moved + weight * centres)).sum(axis=0)
        shifts = centres - mean
        cross = (moved + weight * shifts / 2)[:, :, None] * shifts[:, None, :]
        added = (cross + cross.swapaxes(1, 2)).reshape(len(matrices), -1)
        second = finite_moment(_step(chain, matrices, second, 2) + chain.mixing @ added, n)
        p, first = chain.Q @ p, chain.mixing @ (moved + weight * shifts)
    total = finite_moment(second.sum(axis=0), steps).reshape(len(mean), -1)
    return total / 2 + total.T / 2


def moment_matrix(chain: Chain, matrices: Sequence[Operator], order: int) -> Sparse:
    """Form the matrix of the recursion in CSR form, with s x s blocks of N^m rows each."""
    factors = [sparse.csr_array(matrix) for matrix in matrices]
    copies = np.count_nonzero(chain.mixing, axis=0)
    entries = copies @ [math.exp(min(order * math.log(A.nnz or 1), 60)) for A in factors]
    require_memory(64 * entries, f"The matrix of the moments of order {order}", _SMALLER)
    with np.errstate(over="ignore", invalid="ignore"):
        powers = [reduce(_kron, [A] * order) for A in factors]
    identity = diagonal(np.ones(powers[0].shape[0]))
    pick = _kron(np.eye(len(chain.Q))[chain.now], identity)
    mix = _kron(chain.mixing, identity)
    matrix = mix @ sparse.block_diag(powers, format="csr") @ pick
    return require_finite(matrix, f"The matrix of order {order} overflows. {_SMALLER}")


def _kron(a: Operator, b: Sparse) -> Sparse:
    return sparse.csr_array(sparse.kron(a, b, format="csr"))


def moment_growth_rate(chain: Chain, matrices: Sequence[Operator], order: int) -> float:
    """Return the spectral radius of the recursion, over the environments that can occur."""
    # By Hölder's inequality, a moment that mixes classes grows no faster than the fastest.
    parts = irreducible_parts(matrices, chain.reachable[chain.now])
    rate = max((_radius(chain, part.matrices, order) for part in parts), default=0.0)
    if not math.isfinite(rate):
        raise SolverError(f"The growth rate of order {order} overflows. Lower order.")
    return rate


def _radius(chain: Chain, matrices: Sequence[Operator], order: int) -> float:
    union, scale = reduce(operator.add, matrices), np.float64(1)
    if np.abs(np.log10(sparse.csr_array(union).data)).max() * order > 100:
        # Change the units of the states and of growth, so that powers of rates stay in range.
        perron = solve_perron(union)
        v, scale = np.maximum(perron.right, 1e-300), np.float64(perron.value)
        matrices = [
            times(diagonal(1 / v / scale), times(matrix, diagonal(v)))
            for matrix in matrices
        ]
    count = len(chain.Q)
    size = count * matrices[0].shape[0] ** order

    def apply(x: Array) -> Array:
        return _step(chain, matrices, x.reshape(count, -1), order).ravel()

    radius = _power_method(apply, size)
    if radius is None and size > DENSE_LIMIT:
        found = krylov(apply, size, every_entry=False, restarts=40)
        radius = found[0] if found else None
    if radius is None:
        # Many eigenvalues lie near the largest, as in a long and therefore sparse life cycle.
        radius = spectral_radius(moment_matrix(chain, matrices, order))
    with np.errstate(over="ignore"):
        return float((radius ** (1 / order) * scale) ** order if scale != 1 else radius)


def _power_method(apply: Callable[[Array], Array], size: int) -> float | None:
    """Iterate until the ratios (A x)_i / x_i, which enclose the radius, agree; or give up."""
    x, gap = np.ones(size), math.inf
    for turn in range(40):
        for _ in range(4):
            before, x = x, apply(x)
            if not (largest := x.max()):
                return 0.0
            x /= largest
        alive = before > 0
        ratios = x[alive] / before[alive]
        previous, gap = gap, ratios.max() - ratios.min()
        if gap <= _TOLERANCE:
            return float(largest * (ratios.max() + ratios.min()) / 2)
        if turn > 5 and gap > 0.6 * previous:
            break
    return None


def labelled(values: Array, size: int, order: int, labels: Labels) -> LabelledArray:
    """Give a flat moment one axis per factor, with labels if it is a vector or a matrix."""
    labels = labels if order <= 2 else None
    return LabelledArray(frozen(values.reshape((size,) * order)), labels, labels)
