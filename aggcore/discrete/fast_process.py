"""The fast process P = diag(P_1, ..., P_q): its blocks, its powers and its modes."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import (
    BATCH_ENTRIES,
    CLASS_LIMIT,
    DENSE_LIMIT,
    SMALL,
    Array,
    Indices,
    Operator,
    Sparse,
    first,
    frozen,
    nonzero,
    stored,
)
from ..checks import SUM_TOLERANCE, as_matrix_list, as_operator, check_stochastic
from ..errors import ModelError, SolverError
from ..labels import Labels, labels_of
from ..memory import require_memory
from ..nonnegative.classes import diagonal_blocks
from ..nonnegative.dense import dense_perron
from ..nonnegative.graph import all_primitive
from ..nonnegative.modes import Modes, conserved, find_modes, single_modes
from ..reduction import Reduction


class FastProcess:
    """Checked blocks, held as one sparse matrix or, if dense and alike, as a stack."""

    #: The entries that are births, if the fast process is a demography that a builder made.
    births: Operator | None = None

    def __init__(
        self, blocks: Operator, sizes: Indices, labels: Sequence[Labels] = ()
    ) -> None:
        self._blocks, self.sizes = blocks, sizes
        #: The names of the states of each block that came with any.
        self.labels = labels
        self.starts = np.cumsum(sizes) - sizes
        self.size = int(sizes.sum())
        #: A number for each group, which groups share only if they have the same block.
        self.which: Indices = np.arange(len(sizes))

    @cached_property
    def matrix(self) -> Sparse:
        """The block-diagonal matrix, in CSR form."""
        if isinstance(self._blocks, np.ndarray):
            return frozen(_join(self._blocks, self.sizes))
        return frozen(self._blocks)

    def one_block(self) -> "FastProcess | None":
        """Return the process of one group alone, if several groups all have the same block."""
        return None

    def states(self, block: int) -> slice:
        """Return the range of states of one block."""
        return slice(self.starts[block], self.starts[block] + self.sizes[block])

    def block(self, index: int) -> Operator:
        """Return a copy of one block, dense unless it is large."""
        block = self.matrix[self.states(index), self.states(index)]
        return block if self.sizes[index] > DENSE_LIMIT else frozen(block.toarray())

    def sum_gaps(self, axis: int) -> Array:
        """Return how far from 1 each block's column sums (axis 0) or row sums (1) get."""
        if isinstance(self._blocks, np.ndarray):
            return np.abs(self._blocks.sum(axis=axis + 1) - 1).max(axis=1)
        return np.maximum.reduceat(np.abs(self._blocks.sum(axis=axis) - 1), self.starts)

    def require_conservative(self, name: str) -> None:
        """Refuse the first block whose columns do not sum to 1."""
        if (i := first(self.sum_gaps(0) > SUM_TOLERANCE)) is not None:
            check_stochastic(self.block(i), f"{name}[{i}]")

    @cached_property
    def conservative(self) -> np.ndarray:
        """Whether each block's columns sum to 1."""
        return conserved(self.matrix, self.sizes) == 1

    @cached_property
    def modes(self) -> Modes:
        """The modes of all blocks."""
        if isinstance(self._blocks, np.ndarray) and all_primitive(self._blocks):
            return single_modes(*dense_perron(self._blocks))
        return find_modes(self.matrix, self.sizes)

    def modes_of(self, block: int) -> slice:
        """Return the range of modes of one block."""
        return slice(*np.searchsorted(self.modes.block, [block, block + 1]))

    def reduction(self, slow: Operator, k: int, labels: Labels = None) -> Reduction:
        """Return the reduction of k fast steps and a slow one. `labels` serve the messages."""
        modes = self.modes
        if modes.chain:
            raise self._chain_error(modes.chain, labels)
        with np.errstate(over="ignore"):
            if (mode := first(np.isinf(modes.radius ** float(k)))) is not None:
                raise overflow_error(modes.block[mode], k)
        return Reduction(modes.B, modes.C, modes.T, slow, k)

    def _chain_error(self, chain: tuple[Indices, Indices], labels: Labels) -> ModelError:
        block = int(np.searchsorted(self.starts, chain[0][0], "right") - 1)
        if not self.modes.radius[self.modes_of(block)].any():
            return ModelError(
                f"fast[{block}] has no equilibrium: nobody in it reproduces or stays, so the fast "
                "process empties it. Give it a small rate of either, or use the full model."
            )
        upper, lower = (
            [labels[i] if labels else int(i - self.starts[block]) for i in states[:8]]
            for states in chain
        )
        return ModelError(
            f"fast[{block}] has no equilibrium: states {upper} feed states {lower}, and both sets "
            "have the block's spectral radius, so its scaled powers grow without bound. Move "
            "that flow into slow, or correct the rates."
        )

    def power(self, k: int) -> Sparse:
        """Return the k-th power in CSR form, by squaring the blocks of each size together."""
        entries = float((self.sizes.astype(float) ** 2).sum())
        require_memory(
            40 * entries, "The k-th power of fast", "Use aggregate() or project()."
        )
        parts = []
        for n in np.unique(self.sizes):
            blocks = np.flatnonzero(self.sizes == n)
            stack = diagonal_blocks(self.matrix, self.starts[blocks, None] + np.arange(n))
            with np.errstate(over="ignore", invalid="ignore"):
                stack = np.array(np.linalg.matrix_power(stack, k))
                # Round-off in the column sums would otherwise compound k times.
                exact = self.conservative[blocks]
                stack[exact] /= stack[exact].sum(axis=1, keepdims=True)
            if not (finite := np.isfinite(stack).all(axis=(1, 2))).all():
                raise overflow_error(blocks[np.argmin(finite)], k)
            slot, row, column = np.nonzero(stack)
            start = self.starts[blocks[slot]]
            parts.append((stack[slot, row, column], start + row, start + column))
        data, row, column = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((data, (row, column)), self.matrix.shape)


class SharedProcess(FastProcess):
    """A fast process in which some groups have the same block, which is then solved once."""

    def __init__(
        self, distinct: FastProcess, which: Indices, labels: Sequence[Labels]
    ) -> None:
        super().__init__(np.empty(0), distinct.sizes[which], labels)
        self._distinct, self.which = distinct, which

    def one_block(self) -> FastProcess | None:
        """Return the process of one group alone, if all groups have the same block."""
        return None if self.which.any() else self._distinct

    def _copied(self, counts: Indices) -> tuple[Indices, Indices]:
        """Map the items of all groups, states or modes, to those of the distinct blocks.

        Distinct block b has ``counts[b]`` items. Return the index of each item among those of the
        distinct blocks and, for each group, the offset from those indices to its own.
        """
        copied = counts[self.which]
        shift = (np.cumsum(copied) - copied) - (np.cumsum(counts) - counts)[self.which]
        return np.arange(copied.sum()) - np.repeat(shift, copied), shift

    def _expand(self, matrix: Sparse, heights: Indices, widths: Indices) -> Sparse:
        """Copy the diagonal blocks of a matrix, which have these shapes, to every group."""
        rows = matrix[self._copied(heights)[0]]
        columns, shift = self._copied(widths)
        entries = np.diff(rows.indptr[np.append(0, np.cumsum(heights[self.which]))])
        indices = rows.indices + np.repeat(shift.astype(rows.indices.dtype), entries)
        return sparse.csr_array(
            (rows.data, indices, rows.indptr), (rows.shape[0], columns.size)
        )

    @cached_property
    def matrix(self) -> Sparse:
        """The block-diagonal matrix, in CSR form."""
        sizes = self._distinct.sizes
        return frozen(self._expand(self._distinct.matrix, sizes, sizes))

    def sum_gaps(self, axis: int) -> Array:
        """Return how far from 1 each block's column sums (axis 0) or row sums (1) get."""
        return self._distinct.sum_gaps(axis)[self.which]

    @cached_property
    def modes(self) -> Modes:
        """The modes of all blocks."""
        own, sizes = self._distinct.modes, self._distinct.sizes
        if own.chain:
            return find_modes(self.matrix, self.sizes)
        counts = np.bincount(own.block)
        mode = self._copied(counts)[0]
        block = np.repeat(np.arange(len(self.sizes)), counts[self.which])
        B, C = self._expand(own.B, sizes, counts), self._expand(own.C, counts, sizes)
        state = own.state[mode] + self._copied(sizes)[1][block]
        return Modes(
            B, C, block, own.radius[mode], own.period[mode], own.phase[mode], state
        )


def overflow_error(block: int, k: int) -> SolverError:
    """Explain that the k-th power of a block is too large to hold."""
    return SolverError(
        f"fast[{block}] overflows when applied k = {k} times. Lower k, or divide the block "
        "by its spectral radius and keep that factor apart."
    )


def as_fast_process(value: object, name: str) -> FastProcess:
    """Check a list of square non-negative blocks, dense or sparse, of any sizes."""
    if isinstance(value, FastProcess):
        return value
    given = as_matrix_list(value, name, "blocks")
    checked: dict[Hashable, tuple[int, Operator]] = {}
    keys = [_sharing_key(block) or i for i, block in enumerate(given)]
    for i, (key, block) in enumerate(zip(keys, given, strict=True)):
        if key not in checked:
            checked[key] = i, _lightly_checked(block, f"{name}[{i}]")
    blocks = [block for _, block in checked.values()]
    sizes = np.array([block.shape[0] for block in blocks])
    joined = np.array(blocks) if _stackable(blocks, sizes) else _join(blocks, sizes)
    entries = stored(joined)
    if entries.size and not (entries.min() >= 0 and entries.max() < np.inf):
        # A full check names the bad entry, or mends one that is only round-off.
        joined = _join([as_operator(b, f"{name}[{i}]") for i, b in checked.values()], sizes)
    labels = list(map(labels_of, given))
    if len(blocks) == len(given):
        return FastProcess(joined, sizes, labels)
    place = {key: i for i, key in enumerate(checked)}
    which = np.array([place[key] for key in keys])
    return SharedProcess(FastProcess(joined, sizes), which, labels)


def _sharing_key(block: object) -> Hashable:
    """Return a key that equal blocks share, or None for one too small to be worth sharing."""
    shape = [len(block)] if isinstance(block, list) else getattr(block, "shape", None)
    if not shape or shape[0] <= SMALL:
        return None
    if isinstance(block, sparse.csr_array):
        parts = block.data, block.indices, block.indptr
        return block.shape, *(part.tobytes() for part in parts)
    if type(block) is np.ndarray:
        return block.shape, block.dtype, block.tobytes()
    return "same object", id(block)


def _lightly_checked(block: Any, name: str) -> Operator:
    """Pass a well-shaped float block on uncopied. Its entries are checked in bulk."""
    plain = type(block) in (np.ndarray, sparse.csr_array, sparse.csr_matrix)
    square = plain and block.ndim == 2 and block.shape[0] == block.shape[1] > 0
    return block if square and block.dtype == float else as_operator(block, name)


def _stackable(blocks: list[Operator], sizes: Indices) -> bool:
    """Tell whether the blocks are of one size, and small or dense enough to be held dense."""
    n = sizes[0]
    if (sizes != n).any() or not all(isinstance(block, np.ndarray) for block in blocks):
        return False
    small = n <= SMALL and n * sizes.sum() <= BATCH_ENTRIES
    return bool(small or (n <= CLASS_LIMIT and nonzero(blocks[0]).mean() > 1 / 4))


#: The rows of a block: its entries, their columns, and where each row's entries end.
_Rows = tuple[Array, np.ndarray, np.ndarray]


def _rows(block: Operator) -> _Rows:
    if not isinstance(block, np.ndarray):
        return block.data, block.indices, block.indptr[1:]
    n, flat = len(block), block.ravel()
    found = (flat != 0).nonzero()[0]
    return flat[found], found % n, found.searchsorted(np.arange(n, n * n + 1, n))


def _join(blocks: Iterable[Operator], sizes: Indices) -> Sparse:
    """Build the block-diagonal CSR matrix, far quicker than block_diag for many blocks."""
    data, column, ends = map(np.concatenate, zip(*map(_rows, blocks), strict=True))
    index = np.int32 if max(len(data), len(ends)) < 2**31 else np.int64
    stops = np.cumsum(sizes)
    counts = ends[stops - 1]
    column = column.astype(index, copy=False)
    column += np.repeat((stops - sizes).astype(index), counts)
    pointers = np.append(0, ends + np.repeat(np.cumsum(counts) - counts, sizes))
    matrix = sparse.csr_array((data, column, pointers.astype(index)), (len(ends),) * 2)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
