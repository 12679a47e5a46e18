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


def stationary(rates: Array) -> Array:
    """Return the stationary distribution of each irreducible chain in a stack.

    Entry (i, j) of ``rates[...]`` is the rate from j to i. The diagonal is ignored.
    """
    n = rates.shape[-1]
    # With the stack on the last axis, every operation runs along contiguous memory.
    a = np.array(rates.reshape(-1, n, n).transpose(1, 2, 0), dtype=float, order="C")
    for k in range(n - 1, 0, -1):
        a[:k, k] += np.einsum("ijb,jb->ib", a[:k, k + 1 :], a[k + 1 :, k])
        a[k, :k] += np.einsum("jb,jib->ib", a[k, k + 1 :], a[k + 1 :, :k])
        a[k, k] = a[:k, k].sum(axis=0)
        a[:k, k] /= a[k, k]
    v = np.ones(a.shape[1:])
    for k in range(1, n):
        v[k] = np.einsum("jb,jb->b", a[k, :k], v[:k]) / a[k, k]
        if v[k].max() > 1e50:
            v[: k + 1] /= v[: k + 1].max(axis=0)
    return (v / v.sum(axis=0)).T.reshape(rates.shape[:-1])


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
    rates = rates - sparse.diags_array(rates.diagonal())
    system = (sparse.diags_array(rates.sum(axis=0)) - rates).tocsc()
    try:
        lu = factorise(system[1:, 1:])
    except RuntimeError:  # A pivot cancelled completely.
        return _censor(rates.tocsr())
    # SuperLU is far quicker but subtracts. The damage shows in the probability of ever
    # reaching state 0, which must be 1 from everywhere.
    reach = lu.solve(rates[[0]].toarray()[0, 1:], trans="T")
    v = np.append(1.0, lu.solve(-system[1:, [0]].toarray()[:, 0]))
    if np.abs(reach - 1).max() < 2e-12 and np.isfinite(v.sum()):
        return v / v.sum()
    return _censor(rates.tocsr())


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
