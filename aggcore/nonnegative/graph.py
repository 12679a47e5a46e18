"""What the pattern of a non-negative matrix decides: classes, period and primitivity.

The graph has an edge from j to i for each positive entry (i, j). Its strongly connected
components are the communicating classes. The period of a class is the greatest common divisor
of the lengths of its cycles, which one breadth-first search finds.

References
----------
Seneta (1981), Non-negative Matrices and Markov Chains, chapter 1.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Array, Indices, MatrixLike, Operator
from ..checks import as_operator
from ..errors import ModelError


class Graph:
    """The communicating classes of a matrix, numbered in order of their first state."""

    def __init__(self, pattern: Operator) -> None:
        self.matrix = matrix = sparse.csr_array(pattern)
        self.count, found = csgraph.connected_components(matrix, connection="strong")
        first = np.unique(found, return_index=True)[1]
        #: The first state of each class, and the class of each state.
        self.first: Indices = np.sort(first)
        self.member: Indices = np.argsort(np.argsort(first))[found]
        self.sizes: Indices = np.bincount(self.member)
        #: Entry e leads from state ``source[e]`` to state ``target[e]``.
        self.source = matrix.indices
        states = np.arange(len(found), dtype=self.source.dtype)
        self.target = np.repeat(states, np.diff(matrix.indptr))
        self.inside = found[self.source] == found[self.target]

    @cached_property
    def cycles(self) -> tuple[Indices, Indices]:
        """The period of each class (0 if it has no cycle), and the phase of each state."""
        periods = np.zeros(self.count, dtype=np.intp)
        periods[self.member[self.matrix.diagonal() > 0]] = 1
        if ((periods == 1) | (self.sizes == 1)).all():
            return periods, np.zeros_like(self.member)
        source, target = self.source[self.inside], self.target[self.inside]
        edges = sparse.csr_array(
            (np.ones(len(source)), (source, target)), self.matrix.shape
        )
        level = csgraph.dijkstra(edges, indices=self.first, min_only=True).astype(np.intp)
        # Around a cycle these jumps add up to its length, and each is a multiple of the period.
        np.gcd.at(periods, self.member[source], level[source] + 1 - level[target])
        return periods, level % np.maximum(periods, 1)[self.member]

    def reached_from(self, states: Indices, *, reverse: bool = False) -> np.ndarray:
        """Mark these states and all that they lead to or, in reverse, all that lead to them."""
        if not states.size:
            return np.zeros(len(self.member), dtype=bool)
        edges = self.matrix if reverse else self.matrix.T
        steps = csgraph.dijkstra(edges, indices=states, unweighted=True, min_only=True)
        return np.isfinite(steps)

    def closed(self) -> Indices:
        """Return the classes that lead to no other."""
        return np.setdiff1d(self.member, self.member[self.source[~self.inside]])

    def downstream(self, classes: np.ndarray, *, reverse: bool = False) -> np.ndarray:
        """Mark the states that some marked class, other than their own, leads to."""
        source, target = self.source, self.target
        if reverse:
            source, target = target, source
        entered = np.unique(target[~self.inside & classes[self.member[source]]])
        return self.reached_from(entered, reverse=reverse)


def all_primitive(stack: Array) -> bool:
    """Tell whether every matrix of a stack is primitive, by Boolean squaring of patterns."""
    paths, length, n = stack > 0, 1, stack.shape[-1]
    while not paths.all():
        if length > (n - 1) ** 2:  # Wielandt's bound.
            return False
        counts = paths.astype(np.float32)
        paths, length = counts @ counts > 0, 2 * length
    return True


def _graph(matrix: MatrixLike) -> Graph:
    return Graph(as_operator(matrix, "matrix"))


def _split(labels: Indices) -> list[list[int]]:
    order = np.argsort(labels, kind="stable")
    return [part.tolist() for part in np.split(order, np.cumsum(np.bincount(labels))[:-1])]


def communicating_classes(matrix: MatrixLike) -> list[list[int]]:
    """Group the states that can each reach the other.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative.

    Returns
    -------
    list of list of int
        The classes, in order of their first state.

    Examples
    --------
    The last age does not reproduce, so nothing leads back from it.

    >>> ac.communicating_classes([[1, 2, 0], [0.5, 0, 0], [0, 0.5, 0]])
    [[0, 1], [2]]
    """
    return _split(_graph(matrix).member)


def is_irreducible(matrix: MatrixLike) -> bool:
    """Tell whether every state can reach every other.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative.

    Examples
    --------
    >>> ac.is_irreducible([[0, 2], [0.5, 0]]), ac.is_irreducible([[1, 0], [1, 1]])
    (True, False)
    """
    return bool(_graph(matrix).count == 1)


def is_primitive(matrix: MatrixLike) -> bool:
    """Tell whether some power of the matrix is positive: irreducible, with period 1.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative.

    Examples
    --------
    >>> ac.is_primitive([[1, 2], [0.5, 0]]), ac.is_primitive([[0, 2], [0.5, 0]])
    (True, False)
    """
    graph = _graph(matrix)
    return bool(graph.count == 1 and graph.cycles[0][0] == 1)


def period(matrix: MatrixLike) -> int:
    """Return the greatest common divisor of the lengths of the life cycle's loops.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative.

    Returns
    -------
    int
        For a reducible matrix, the least common multiple over its classes, which is the
        period of the pattern of its powers. ``perron(matrix).period`` counts only the
        classes that dominate in the long run.

    Examples
    --------
    >>> ac.period([[0, 0, 6], [1 / 2, 0, 0], [0, 1 / 3, 0]])
    3
    """
    return common_period(_graph(matrix).cycles[0])


def common_period(periods: Indices) -> int:
    """Return the least common multiple of the non-zero periods, without overflow."""
    return int(np.lcm.reduce(np.unique(np.maximum(periods, 1)).astype(object)))


def cyclic_classes(matrix: MatrixLike) -> list[list[int]]:
    """Split an irreducible matrix's states into the sets that it visits in turn.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square, non-negative and irreducible.

    Returns
    -------
    list of list of int
        The first set holds state 0. Each leads to the next, and the last to the first.

    Examples
    --------
    >>> ac.cyclic_classes([[0, 1, 0, 2], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    [[0, 2], [1, 3]]
    """
    graph = _graph(matrix)
    if graph.count > 1:
        raise ModelError(
            f"matrix is reducible: states 0 and {graph.first[1]} do not reach each other "
            "both ways. Take one of its communicating_classes first."
        )
    return _split(graph.cycles[1])
