"""What is left of a block-diagonal non-negative matrix once its transients have died.

A class is dominant when no other in its block has a larger radius. Each cyclic class of a
dominant class is one mode. The Perron vectors, cut down to one mode at a time, are the
columns of B and the rows of C. Then CB = I, PB = BT and CP = TC, where T is a permutation
times the radii, and all three matrices are non-negative.

References
----------
Sanz and Bravo de la Parra (1999), Math. Biosci. 157, 111-146, section 2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Sparse, diagonal
from .classes import class_perron
from .dense import common_sum, scale_vectors
from .elimination import factorise
from .graph import Graph
from .leslie import euler_lotka, leslie_rates

#: Classes whose radii agree to this relative tolerance count as equally dominant.
TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Modes:
    """The matrices B and C, and for each mode what describes it."""

    B: Sparse
    C: Sparse
    block: Indices
    radius: Array
    period: Indices
    phase: Indices
    #: The first state of the mode's dominant class.
    state: Indices
    #: The states of two dominant classes, if one feeds another. B and C then leave out
    #: every dominant class that feeds (B) or is fed by (C) another, and CB is not I.
    chain: tuple[Indices, Indices] | None = None

    @cached_property
    def T(self) -> Sparse:
        """One step on the modes: each passes to the next phase, multiplied by its radius."""
        count = len(self.radius)
        before = self.after(-1)
        return sparse.csr_array((self.radius, before, np.arange(count + 1)), (count, count))

    def after(self, steps: int) -> Indices:
        """Return the mode that each mode has become after `steps` steps."""
        return np.arange(len(self.phase)) - self.phase + (self.phase + steps) % self.period


def single_modes(radius: Array, right: Array, left: Array) -> Modes:
    """Lay out blocks of one size that have one mode each, given their Perron vectors."""
    count, n = right.shape
    states = np.arange(count * n + 1, dtype=np.int32)
    pointers = np.append(0, np.count_nonzero(left, axis=1).cumsum()).astype(np.int32)
    return Modes(
        B=sparse.csr_array((right.ravel(), states[:-1] // n, states), (count * n, count)),
        C=sparse.csr_array(
            (left[left > 0], states[:-1][left.ravel() > 0], pointers), (count, count * n)
        ),
        block=np.arange(count),
        radius=radius,
        period=np.ones(count, dtype=np.intp),
        phase=np.zeros(count, dtype=np.intp),
        state=np.arange(count) * n,
    )


def conserved(matrix: Sparse, sizes: Indices) -> Array:
    """Return the sum that all columns of each block share, or NaN if they differ."""
    sums, starts = matrix.sum(axis=0), np.cumsum(sizes) - sizes
    low, high = np.minimum.reduceat(sums, starts), np.maximum.reduceat(sums, starts)
    return common_sum(low, high, sizes)


def _leslie_modes(matrix: Sparse, sizes: Indices) -> Modes | None:
    """Solve Leslie blocks of one size in closed form, if none cycles or loses an age."""
    if sizes.min() < sizes.max() or not (rates := leslie_rates(matrix, sizes[0])):
        return None
    fertility, survival = rates
    consecutive = (fertility[:, 1:] > 0) & (fertility[:, :-1] > 0)
    primitive = consecutive.any(axis=1).all() and survival[:, :-1].all()
    if not primitive or not np.isnan(conserved(matrix, sizes)).all():
        return None
    radius, right, left = euler_lotka(fertility, survival)
    if np.isnan(radius).any():
        return None
    return single_modes(radius, *scale_vectors(right, left))


def find_modes(matrix: Sparse, sizes: Indices) -> Modes:
    """Find the modes of a CSR matrix whose diagonal blocks have these sizes."""
    if quick := _leslie_modes(matrix, sizes):
        return quick
    graph = Graph(matrix)
    member, block_of = graph.member, np.repeat(np.arange(len(sizes)), sizes)
    block = block_of[graph.first]
    radius, right, left = class_perron(graph)
    top = np.zeros(len(sizes))
    np.maximum.at(top, block, radius)
    dominant = radius >= top[block] * (1 - TIE)
    # In a block whose columns have equal sums, a class with any outflow is not dominant, even if
    # the outflow is too small to show in its computed radius.
    total = conserved(matrix, sizes)[block]
    leaks = member[graph.source[~graph.inside]]
    dominant[leaks[~np.isnan(total[leaks])]] = False
    radius = np.where(np.isnan(total), radius, total)

    periods = np.maximum(graph.cycles[0], 1) * dominant
    first_mode = np.cumsum(periods) - periods
    class_of_mode = np.repeat(np.arange(graph.count), periods)
    states = np.flatnonzero(dominant[member])
    mode = first_mode[member[states]] + graph.cycles[1][states]
    where = (states.astype(matrix.indices.dtype), mode.astype(matrix.indices.dtype))

    fed, feeds = graph.downstream(dominant), graph.downstream(dominant, reverse=True)
    shape = (len(member), len(class_of_mode))
    B = sparse.csr_array(((right * periods[member] * ~feeds)[states], where), shape)
    Ct = sparse.csr_array(((left * ~fed)[states], where), shape)
    modes = Modes(
        B=B,
        C=Ct.T.tocsr(),
        block=block[class_of_mode],
        radius=radius[class_of_mode],
        period=periods[class_of_mode],
        phase=np.arange(len(class_of_mode)) - first_mode[class_of_mode],
        state=graph.first[class_of_mode],
        chain=_chain(graph, dominant & feeds[graph.first], dominant),
    )
    # If a block's columns have equal sums and it has one mode, its row of C is all ones, so no
    # linear system is needed for it.
    counted = (~np.isnan(total) & (np.bincount(modes.block) == 1)[block])[member]
    transient = ~dominant[member]
    B = _extend(matrix, B, fed & transient, block_of, modes, modes.after(1))
    upstream = feeds & transient & ~counted
    Ct = _extend(matrix.T.tocsr(), Ct, upstream, block_of, modes, modes.after(-1))
    if (rest := np.flatnonzero(counted & transient)).size:
        column = np.searchsorted(modes.block, block_of[rest])
        Ct = Ct + sparse.csr_array((np.ones(len(rest)), (rest, column)), shape)
    if (fed & transient).any():
        mass = np.bincount(class_of_mode, B.sum(axis=0))[class_of_mode] / modes.period
        mass[mass == 0] = 1
        B, Ct = B @ diagonal(1 / mass), Ct @ diagonal(mass)
    return replace(modes, B=B.tocsr(), C=Ct.T.tocsr())


def _chain(
    graph: Graph, feeding: np.ndarray, dominant: np.ndarray
) -> tuple[Indices, Indices] | None:
    """Return the states of one dominant class and of another that it feeds, if any does."""
    if not feeding.any():
        return None
    upper = np.argmax(feeding)
    reached = graph.downstream(np.arange(graph.count) == upper)
    lower = np.argmax(dominant & reached[graph.first])
    return np.flatnonzero(graph.member == upper), np.flatnonzero(graph.member == lower)


def _extend(
    matrix: Sparse,
    known: Sparse,
    missing: np.ndarray,
    block_of: Indices,
    modes: Modes,
    successor: Indices,
) -> Sparse:
    """Fill in the `missing` rows of Z, so that (matrix Z)[:, g] = radius Z[:, successor[g]].

    There is one unknown for each missing state and each mode of its block, and all of them
    go into one sparse system.
    """
    states = np.flatnonzero(missing)
    if not states.size:
        return known
    first = np.searchsorted(modes.block, block_of[states])
    width = np.searchsorted(modes.block, block_of[states], "right") - first
    start = np.cumsum(width) - width

    def expand(which: Indices) -> tuple[Indices, Indices]:
        """Pair each item with every mode of its state's block, counted from 0."""
        item = np.repeat(np.arange(len(which)), width[which])
        return item, np.arange(len(item)) - (np.cumsum(width[which]) - width[which])[item]

    state, local = expand(np.arange(len(states)))
    mode, unknowns = first[state] + local, np.arange(len(state))
    rows = matrix[states]
    inner, inflow = rows[:, states].tocoo(), (rows @ known).tocoo()
    entry, local = expand(inner.row)
    next_unknown = unknowns + successor[mode] - mode
    values = np.append(modes.radius[mode], -inner.data[entry])
    equation = np.append(unknowns, start[inner.row[entry]] + local)
    unknown = np.append(next_unknown, start[inner.col[entry]] + local)
    system = sparse.csr_array((values, (equation, unknown)), (len(state), len(state)))
    source = np.zeros(len(state))
    source[(start - first)[inflow.row] + inflow.col] = inflow.data
    # Ordering the equations by their unknown puts the radius on the diagonal.
    order = np.argsort(next_unknown)
    solution = factorise(system[order]).solve(source[order])
    return known + sparse.csr_array((solution, (states[state], mode)), known.shape)
