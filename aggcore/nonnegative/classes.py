"""The Perron value and vectors of every communicating class of a matrix, in batches."""

import numpy as np

from ..checks import Array
from .dense import dense_perron, scale_vectors
from .graph import Graph
from .iterative import large_perron
from .leslie import euler_lotka, leslie_shape

#: Classes up to this size are solved as dense matrices, accurately in every entry.
DENSE_LIMIT = 500
#: The most entries that one dense batch holds.
BATCH_ENTRIES = 2_000_000


def class_perron(graph: Graph, *, vectors: bool = True) -> tuple[Array, Array, Array]:
    """Return each class's radius, and each state's entry in its class's two vectors."""
    member, sizes, matrix = graph.member, graph.sizes, graph.matrix
    radius = np.where(sizes == 1, matrix.diagonal()[graph.first], np.nan)
    right, left = np.ones(len(member)), np.ones(len(member))
    order, start = np.argsort(member, kind="stable"), np.cumsum(sizes) - sizes
    position = np.empty(len(member), dtype=np.int32)
    position[order] = np.arange(len(member)) - start[member[order]]

    inside = slice(None) if graph.inside.all() else graph.inside
    owner, data = member[graph.source[inside]], matrix.data[inside]
    row, column = position[graph.target[inside]], position[graph.source[inside]]
    leslie = np.ones(graph.count, dtype=bool)
    leslie[owner[~leslie_shape(row, column, sizes[owner])]] = False

    def entries(classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Select the entries of these classes, and say which of them each belongs to."""
        slot = np.full(graph.count, -1, dtype=np.int32)
        slot[classes] = np.arange(len(classes))
        chosen = (slot >= 0)[owner]
        return chosen, slot[owner[chosen]]

    def store(
        classes: np.ndarray, n: int, found: tuple[Array | float, Array, Array]
    ) -> None:
        states = order[start[classes, None] + np.arange(n)]
        radius[classes], right[states], left[states] = found

    for n in np.unique(sizes[sizes > 1]):
        if (classes := np.flatnonzero((sizes == n) & leslie)).size:
            chosen, slot = entries(classes)
            rates = np.zeros((2, len(classes), n))
            rates[np.minimum(row[chosen], 1), slot, column[chosen]] = data[chosen]
            value, v, u = euler_lotka(rates[0], rates[1])
            solved = ~np.isnan(value)
            store(classes[solved], n, (value[solved], *scale_vectors(v[solved], u[solved])))
        rest = np.flatnonzero((sizes == n) & np.isnan(radius))
        batch = 1 if n > DENSE_LIMIT else BATCH_ENTRIES // n**2
        for classes in (rest[i : i + batch] for i in range(0, len(rest), batch)):
            if n > DENSE_LIMIT:
                states = order[start[classes[0]] :][:n]
                part = matrix[states][:, states]
                store(classes, n, large_perron(part, vectors=vectors))
            else:
                chosen, slot = entries(classes)
                stack = np.zeros((len(classes), n, n))
                stack[slot, row[chosen], column[chosen]] = data[chosen]
                store(classes, n, dense_perron(stack))
    return radius, right, left
