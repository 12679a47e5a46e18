"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman's method).

Each pivot is taken as the sum of the rates that leave a state, not as one minus the
probability of staying. Nothing cancels, so every entry of the result is accurate to a few
rounding errors however small it is.

References
----------
Grassmann, Taksar and Heyman (1985), Oper. Res. 33, 1107-1116.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..arrays import EPS, Array, Sparse

#: Sparse elimination hands over to dense elimination at this many states.
_DENSE_CORE = 100
#: The relative error allowed in each entry of a large chain's distribution.
_SETTLED = 2e-12
#: This many entries at a time stay in the processor's cache.
_CACHED = 12_000
#: Iteration may take this many rounds of ten moves.
_MOST_ROUNDS = 100
#: Factors with a relative error below this are good enough to correct their own solution.
_MENDABLE = 1e-4


def stationary(rates: Array) -> Array:
    """Return the stationary distribution of each irreducible chain in a stack.

    Entry (i, j) of ``rates[...]`` is the rate from j to i. The diagonal is ignored.
    """
    stack = np.asarray(rates, dtype=float).reshape(-1, *rates.shape[-2:])
    v = _certified_solve(stack)
    v = _eliminate(stack.copy()) if v is None else v
    return (v / v.sum(axis=1, keepdims=True)).reshape(rates.shape[:-1])


def _certified_solve(stack: Array) -> Array | None:
    """Let LAPACK solve, which is quicker, if the residual proves the answer accurate.

    The answer is exact for a chain whose rates between each state and state 0 are changed to
    absorb that state's residual. Relative changes in the rates move each probability by at most
    twice their sum, because it is a sum of products of rates over spanning trees.
    """
    n = stack.shape[1]
    v, residual = np.ones((2, len(stack), n))
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for start in range(0, len(stack), batch := 1 + _CACHED // n**2):
            part = slice(start, start + batch)
            system = stack[part] * (1 - np.eye(n))
            out = np.ones(n) @ system
            system[:, range(n), range(n)] = -out
            v[part, 1:] = np.linalg.solve(system[:, 1:, 1:], -system[:, 1:, :1])[..., 0]
            residual[part] = np.abs(system @ v[part, :, None])[..., 0] + EPS * out * v[part]
        flow = np.maximum(stack[:, 0] * v, stack[:, :, 0])
        if v.min() > 0 and 2 * (residual / flow)[:, 1:].sum(axis=1).max() < 4 * _SETTLED:
            return v
    return None


def _eliminate(flows: Array) -> Array:
    n = flows.shape[1]
    v, leaving = np.ones((2, len(flows), n))
    # Remove the states from the last to the second, rerouting the flows that pass through each.
    for k in range(n - 1, 0, -1):
        flows[:, k, k] = 1
        out_of = (flows[:, :k, k:] @ flows[:, k:, k, None])[..., 0]
        flows[:, k, :k] = (flows[:, None, k, k:] @ flows[:, k:, :k])[:, 0]
        leaving[:, k] = out_of.sum(axis=1)
        flows[:, :k, k] = out_of / leaving[:, k, None]
    # Put them back in turn. What flows into a state equals what leaves it.
    for k in range(1, n):
        v[:, k] = np.vecdot(flows[:, k, :k], v[:, :k]) / leaving[:, k]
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


def factorise(matrix: Sparse | sparse.csc_array | sparse.coo_array) -> SuperLU:
    """Factorise a sparse M-matrix with diagonal pivots, which keep solutions positive."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )


def sparse_stationary(rates: Sparse) -> Array:
    """Return the stationary distribution of one large, sparse, irreducible chain.

    A well-connected chain converges quickly under iteration, but its LU factors fill in. A chain
    with bottlenecks converges slowly, but tends to have sparse factors. So iteration is tried first
    and dropped once it proves slow. Then comes LU, and last elimination without subtraction.
    """
    moves = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    out = moves.T @ np.ones(moves.shape[0])
    v = _iterate_chain(moves, out)
    v = _solve_balance(moves, out) if v is None else v
    return _eliminate_sparse(moves) if v is None else v / v.sum()


def _iterate_chain(moves: Sparse, out: Array) -> Array | None:
    """Iterate the chain from two different starts, until they agree in every state.

    Return the unscaled stationary distribution, or None if convergence is too slow.
    """
    n = len(out)
    a, b = np.ones(n), 1.5 + np.sin(np.arange(1.0, n + 1) ** 2)
    gaps = [np.inf]
    for rounds in range(_MOST_ROUNDS, 0, -1):
        for _ in range(10):  # Some stay behind, so that a cyclic chain settles too.
            a, b = (0.1 * x + 0.9 * (moves @ (x / out)) for x in (a, b))
        gaps.append(np.ptp(a / b) * b.sum() / a.sum())
        if gaps[-1] < _SETTLED / 10:
            return a / out
        if not gaps[-1] * min(1, gaps[-1] / gaps[-2]) ** rounds < _SETTLED:
            return None
    return None


def _solve_balance(moves: Sparse, out: Array) -> Array | None:
    """Solve with SuperLU, which is quick but subtracts, and correct for what that loses."""
    # An extra exit from state 0 makes the balance equations non-singular. All who enter
    # there must leave there, and spend time in proportion to the stationary distribution.
    entry = np.zeros(len(out))
    entry[0] = out[0]
    # A pivot may cancel completely.
    with suppress(RuntimeError), np.errstate(all="ignore"):
        lu = factorise(sparse.diags_array(out + entry, format="csr") - moves)
        # The probability of eventually taking that exit is exactly 1 from every state, so its
        # computed distance from 1 measures the error in the factors.
        leaves = lu.solve(entry, trans="T")  # type: ignore[call-overload, unused-ignore]
        v, factor_error = lu.solve(entry), np.abs(leaves - 1).max()
        if factor_error < _SETTLED:
            return v
        for _ in range(3 if factor_error < _MENDABLE else 0):
            # Netting each pair of flows first keeps their small difference.
            flows = moves * v
            change = lu.solve((flows - flows.T).sum(axis=1))
            v = v + change
            if np.ptp(change / v) < _SETTLED:
                return v
    return None


def _eliminate_sparse(rates: Sparse) -> Array:
    """Find the stationary distribution by sparse elimination, without subtraction.

    Each round removes states that have few links and are not linked to each other, and reroutes the
    flows through them. The chain that remains is solved densely, and the removed states are then
    filled in from their inflows.
    """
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
