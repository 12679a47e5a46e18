"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman's method).

Each pivot is taken as the sum of the rates that leave a state, not as one minus the
probability of staying. Nothing cancels, so every entry of the result is accurate to a few
rounding errors however small it is.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..checks import Array, Operator

#: Sparse elimination hands over to dense elimination at this many states.
_DENSE_CORE = 100
#: The entries of the matrices that LAPACK gets in one call.
_CACHED = 16_000


def stationary(rates: Array) -> Array:
    """Return the stationary distribution of each irreducible chain in a stack.

    Entry (i, j) of ``rates[...]`` is the rate from j to i. The diagonal is ignored.
    """
    n = rates.shape[-1]
    stack = np.asarray(rates, dtype=float).reshape(-1, n, n)
    v = _certified_solve(stack)
    if v is None:
        v = _eliminate(stack)
    return (v / v.sum(axis=1, keepdims=True)).reshape(rates.shape[:-1])


def _certified_solve(stack: Array) -> Array | None:
    """Let LAPACK solve, which is quicker, if the residual proves the answer accurate.

    The answer is exact for a chain whose rates between each state and state 0 are changed
    to absorb that state's residual. Relative changes in the rates move each probability by
    at most twice their sum, because it is a sum of products of rates over spanning trees.
    """
    n = stack.shape[1]
    # Below this range elimination is as quick, and above it the proof rarely succeeds.
    if not 8 <= n <= 64 or not (stack[:, 0, 1:] + stack[:, 1:, 0]).all():
        return None
    v, residual = np.ones((2, *stack.shape[:2]))
    with np.errstate(all="ignore"):
        # A few matrices at a time stay in the cache, and need no second copy of the stack.
        for part in (
            slice(i, i + _CACHED // n**2) for i in range(0, len(stack), _CACHED // n**2)
        ):
            system = stack[part].copy()
            diagonal = system.reshape(-1, n * n)[:, :: n + 1]
            diagonal[:] = 0
            diagonal[:] = -(np.ones(n) @ system)
            try:
                v[part, 1:] = np.linalg.solve(system[:, 1:, 1:], -system[:, 1:, :1])[..., 0]
            except np.linalg.LinAlgError:
                return None
            residual[part] = np.abs(system @ v[part, :, None])[..., 0]
            residual[part] -= np.finfo(float).eps * diagonal * v[part]
        flow = np.maximum(stack[:, 0] * v, stack[:, :, 0])
        error = 2 * (residual / flow)[:, 1:].sum(axis=1)
    return v if v.min() > 0 and error.max() < 8e-12 else None


def _eliminate(stack: Array) -> Array:
    a, n = stack.copy(), stack.shape[1]
    v, out = np.ones((2, *stack.shape[:2]))
    for k in range(n - 1, 0, -1):
        a[:, k, k] = 1
        column = (a[:, :k, k:] @ a[:, k:, k, None])[..., 0]
        a[:, k, :k] = (a[:, None, k, k:] @ a[:, k:, :k])[:, 0]
        out[:, k] = column.sum(axis=1)
        a[:, :k, k] = column / out[:, k, None]
    for k in range(1, n):
        v[:, k] = np.vecdot(a[:, k, :k], v[:, :k]) / out[:, k]
        if v[:, k].max() > 1e50:
            v[:, : k + 1] /= v[:, : k + 1].max(axis=1, keepdims=True)
    return v


def time_to_leave(rates: Array, exits: Array) -> Array:
    """Solve ``(exits[i] + sum_j rates[i, j]) y[i] - sum_j rates[i, j] y[j] = 1``."""
    n = len(exits)
    a = np.column_stack([np.ones(n), exits, rates])
    pivots = np.empty(n)
    for k in range(n - 1, -1, -1):
        pivots[k] = a[k, 1 : k + 2].sum()
        a[:k, : k + 2] += np.outer(a[:k, k + 2], a[k, : k + 2] / pivots[k])
    y = np.empty(n)
    for k in range(n):
        y[k] = (a[k, 0] + a[k, 2 : k + 2] @ y[:k]) / pivots[k]
    return y


def factorise(matrix: Operator) -> Operator:
    """Factorise a sparse M-matrix with diagonal pivots, which keep solutions positive."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )


def sparse_stationary(rates: Operator) -> Array:
    """Return the stationary distribution of one large, sparse, irreducible chain."""
    n, system = rates.shape[0], sparse.csc_array(rates, copy=True)
    column = np.repeat(np.arange(n), np.diff(system.indptr))
    system.data[system.indices == column] = 0
    out = np.bincount(column, system.data)
    # An extra exit from state 0 makes the balance equations non-singular. All who enter
    # there must leave there, and spend time in proportion to the stationary distribution.
    entry = np.zeros(n)
    entry[0] = out[0]
    try:
        lu = factorise(sparse.diags_array(out + entry, format="csc") - system)
        # SuperLU is far quicker but subtracts. The damage shows in the probability of ever
        # leaving, which must be 1 from everywhere.
        v, leaves = lu.solve(entry), lu.solve(entry, trans="T")
        if np.abs(leaves - 1).max() < 2e-12 and np.isfinite(v.sum()):
            return v / v.sum()
    except RuntimeError:  # A pivot cancelled completely.
        pass
    system.eliminate_zeros()
    return _censor(system.tocsr())


def _censor(rates: Operator) -> Array:
    """Eliminate, round by round, states of low degree no two of which are neighbours."""
    rounds = []
    while (n := rates.shape[0]) > _DENSE_CORE and rates.nnz < n * n / 4:
        links = (rates + rates.T).tocsr()
        # The golden ratio breaks ties evenly, so that a path loses many states per round.
        rank = np.diff(links.indptr) + np.arange(n) * 0.6180339887498949 % 1
        drop = rank < np.minimum.reduceat(rank[links.indices], links.indptr[:-1])
        kept, out = rates[~drop], rates.sum(axis=0)[drop]
        inflow = sparse.diags_array(1 / out) @ rates[drop][:, ~drop]
        rates = kept[:, ~drop] + kept[:, drop] @ inflow
        rates = (rates - sparse.diags_array(rates.diagonal())).tocsr()
        rounds.append((drop, inflow))
    v = stationary(rates.toarray())
    for drop, inflow in reversed(rounds):
        whole = np.empty(len(drop))
        whole[~drop], whole[drop] = v, inflow @ v
        v = whole / whole.sum()
    return v
