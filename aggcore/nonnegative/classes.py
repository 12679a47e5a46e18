"""The Perron value and vectors of every communicating class of a matrix, in batches."""

import numpy as np

from ..arrays import BATCH_ENTRIES, CLASS_LIMIT, Array, Indices, Sparse
from .dense import dense_perron
from .graph import Graph
from .iterative import large_perron


def diagonal_blocks(matrix: Sparse, states: Indices) -> Array:
    """Return a dense stack with the square block of the matrix on each row of `states`."""
    n = states.shape[1]
    part = matrix[states.ravel()][:, states.ravel()].tocoo()
    inside = part.row // n == part.col // n
    rows = np.zeros((states.size, n))
    rows[part.row[inside], part.col[inside] % n] = part.data[inside]
    return rows.reshape(-1, n, n)


def class_perron(graph: Graph, *, vectors: bool = True) -> tuple[Array, Array, Array]:
    """Return each class's radius, and each state's entry in its class's two vectors."""
    member, sizes, matrix = graph.member, graph.sizes, graph.matrix
    radius = np.where(sizes == 1, matrix.diagonal()[graph.first], np.nan)
    right, left = np.ones(len(member)), np.ones(len(member))
    order, start = np.argsort(member, kind="stable"), np.cumsum(sizes) - sizes
    # With its states in this order each class is a range, which is quick to cut out.
    grouped = matrix[order][:, order] if sizes.max() > CLASS_LIMIT else matrix
    for n in np.unique(sizes[sizes > 1]):
        alike = np.flatnonzero(sizes == n)
        batch = 1 if n > CLASS_LIMIT else BATCH_ENTRIES // n**2
        for classes in (alike[i : i + batch] for i in range(0, len(alike), batch)):
            states = order[start[classes, None] + np.arange(n)]
            found: tuple[Array | float, Array, Array]
            if n > CLASS_LIMIT:
                span = slice(start[classes[0]], start[classes[0]] + n)
                found = large_perron(grouped[span, span], vectors=vectors)
            else:
                found = dense_perron(diagonal_blocks(matrix, states))
            radius[classes], right[states], left[states] = found
    return radius, right, left
