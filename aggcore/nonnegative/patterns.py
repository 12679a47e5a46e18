"""Incidence matrices and their products, in Boolean arithmetic.

A rate that underflows in a floating-point product still counts here.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from ..arrays import SMALL, Operator, nonzero, to_dense
from .graph import Graph
from .products import times


def incidence(matrix: Operator) -> Operator:
    """Mark the non-zero entries: in a dense array if there are few states, else in CSR."""
    pattern = nonzero(matrix)
    if max(pattern.shape) > SMALL:
        return sparse.csr_array(pattern)
    return to_dense(pattern)


def cycle_period(patterns: Sequence[Operator]) -> int | None:
    """Return the period of the product of allowable patterns, or None if it is reducible.

    The product is never formed. The graph on pairs (phase, state) is irreducible exactly when
    the product is, and its period is that of the product times the number of phases.
    """
    m, n = len(patterns), patterns[0].shape[0]
    entries = [pattern.nonzero() for pattern in patterns]
    rows = np.concatenate([i + (j + 1) % m * n for j, (i, _) in enumerate(entries)])
    columns = np.concatenate([i + j * n for j, (_, i) in enumerate(entries)])
    graph = Graph(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (m * n,) * 2))
    return int(graph.cycles[0][0]) // m if graph.count == 1 else None


def cycle_exponent(patterns: Sequence[Operator]) -> int:
    """Return the least power at which a primitive product is positive, by bisection."""
    product = reduce(times, reversed(patterns))
    squares = [to_dense(product).astype("f")]
    wielandt = (product.shape[0] - 1) ** 2 + 1
    while not squares[-1].all() and 2 ** (len(squares) - 1) < wielandt:
        squares.append(np.sign(squares[-1] @ squares[-1]))
    exponent, below = 0, np.eye(len(squares[0]), dtype="f")
    for bit in reversed(range(len(squares) - 1)):
        if not (trial := np.sign(squares[bit] @ below)).all():
            exponent, below = exponent + 2**bit, trial
    return exponent + 1


def shortest_block(patterns: Sequence[Operator]) -> int | None:
    """Return the least t for which the consecutive products of t patterns are all positive.

    The patterns must be allowable, and at least two whole blocks must fit among them.
    """
    needed, count = _positive_lengths(patterns), len(patterns)
    for t in range(1, count // 2 + 1):
        if (needed[: count - t + 1 : t] <= t).all():
            return t
    return None


def _positive_lengths(patterns: Sequence[Operator]) -> np.ndarray:
    """Count the factors that a product needs to become positive, from each start.

    A positive product stays so when an allowable factor joins it, so one window slides along
    the list. Its product is `newer` times the last of `older`, which holds the products from
    each earlier start up to `split`. Every pattern thus enters a bounded number of products.
    """
    needed, start, split = np.full(len(patterns), np.inf), 0, 0
    older: list[Operator] = []
    newer = None
    for stop, pattern in enumerate(patterns, 1):
        newer = pattern if newer is None else times(pattern, newer)
        while start < stop:
            if not older:
                for factor in reversed(patterns[split:stop]):
                    older.append(times(older[-1], factor) if older else factor)
                split, newer = stop, None
            product = older[-1] if newer is None else times(newer, older[-1])
            if product.sum() < product.shape[0] ** 2:
                break
            needed[start] = stop - start
            start += 1
            older.pop()
    return needed
