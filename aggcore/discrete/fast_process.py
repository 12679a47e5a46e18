"""The fast process P = diag(P_1, ..., P_q): its blocks, its powers and its modes."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import (
    SUM_TOLERANCE,
    Array,
    Indices,
    Operator,
    as_operator,
    check_stochastic,
    frozen,
    require_memory,
)
from ..errors import ModelError, SolverError
from ..nonnegative.classes import BATCH_ENTRIES, DENSE_LIMIT
from ..nonnegative.dense import dense_perron
from ..nonnegative.graph import SMALL, all_primitive
from ..nonnegative.modes import Modes, conserved, find_modes, single_modes
from ..nonnegative.spectrum import subdominant


class FastProcess:
    """Checked blocks, held as one sparse matrix or, if dense and alike, as a stack."""

    def __init__(self, blocks: Operator, sizes: Indices) -> None:
        self._blocks, self.sizes = blocks, sizes
        self.starts = np.cumsum(sizes) - sizes
        self.size = int(sizes.sum())

    @cached_property
    def matrix(self) -> Operator:
        """The block-diagonal matrix, in CSR form."""
        if sparse.issparse(self._blocks):
            return self._blocks
        return _join(self._blocks, self.sizes)

    def states(self, block: int) -> slice:
        """Return the range of states of one block."""
        return slice(self.starts[block], self.starts[block] + self.sizes[block])

    def block(self, index: int) -> Operator:
        """Return a copy of one block, dense unless it is large."""
        block = self.matrix[self.states(index), self.states(index)]
        return block if self.sizes[index] > DENSE_LIMIT else frozen(block.toarray())

    def sum_gaps(self, axis: int) -> Array:
        """Return how far from 1 each block's column sums (axis 0) or row sums (1) get."""
        if sparse.issparse(self._blocks):
            sums = (self._blocks if axis else self._blocks.T) @ np.ones(self.size)
            return np.maximum.reduceat(np.abs(sums - 1), self.starts)
        ones = np.ones(self.sizes[0])
        return np.abs((self._blocks @ ones if axis else ones @ self._blocks) - 1).max(
            axis=1
        )

    def require_conservative(self, name: str) -> None:
        """Refuse the first block whose columns do not sum to 1."""
        for i in np.flatnonzero(self.sum_gaps(0) > SUM_TOLERANCE)[:1]:
            check_stochastic(self.block(i), f"{name}[{i}]")

    @cached_property
    def conservative(self) -> np.ndarray:
        """Whether each block's columns sum to 1."""
        return conserved(self.matrix, self.sizes) == 1

    @cached_property
    def modes(self) -> Modes:
        """The modes of all blocks."""
        if not sparse.issparse(self._blocks) and all_primitive(self._blocks):
            return single_modes(*dense_perron(self._blocks))
        return find_modes(self.matrix, self.sizes)

    def modes_of(self, block: int) -> slice:
        """Return the range of modes of one block."""
        return slice(*np.searchsorted(self.modes.block, [block, block + 1]))

    @cached_property
    def subdominant(self) -> Array:
        """The largest modulus among each block's eigenvalues that are not dominant."""
        return np.array(
            [
                subdominant(self.matrix, self.modes, self.modes_of(i), self.states(i))
                for i in range(len(self.sizes))
            ]
        )

    def power_is_cheap(self, k: int) -> bool:
        """Tell whether squaring the dense blocks beats applying the sparse ones k times."""
        sizes = self.sizes.astype(float)
        return (sizes**2).sum() <= BATCH_ENTRIES or k > (sizes**3).sum() / (
            self.matrix.nnz + 1
        )

    def power(self, k: int) -> Operator:
        """Return the k-th power in CSR form, by squaring the blocks of each size together."""
        entries = float((self.sizes.astype(float) ** 2).sum())
        require_memory(
            40 * entries, "The k-th power of fast", "Use aggregate() or project()."
        )
        source, parts = self.matrix.tocoo(), []
        owner = np.repeat(np.arange(len(self.sizes)), self.sizes)[source.row]
        for n in np.unique(self.sizes):
            blocks, chosen = np.flatnonzero(self.sizes == n), self.sizes[owner] == n
            start, slot = self.starts[owner[chosen]], np.searchsorted(blocks, owner[chosen])
            stack = np.zeros((len(blocks), n, n))
            stack[slot, source.row[chosen] - start, source.col[chosen] - start] = (
                source.data[chosen]
            )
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


def overflow_error(block: int, k: int) -> SolverError:
    """Explain that the k-th power of a block is too large to hold."""
    return SolverError(
        f"fast[{block}] overflows when applied k = {k} times. Lower k, or divide the block "
        "by its spectral radius and keep that factor apart."
    )


def as_fast_process(blocks: Any, name: str) -> FastProcess:
    """Check a list of square non-negative blocks, dense or sparse, of any sizes."""
    if isinstance(blocks, FastProcess):
        return blocks
    if (
        sparse.issparse(blocks)
        or hasattr(blocks, "columns")
        or not hasattr(blocks, "__iter__")
    ):
        raise ModelError(f"{name} must be a list of blocks. For one block P, pass [P].")
    blocks = blocks if isinstance(blocks, np.ndarray) else list(blocks)
    if not len(blocks) or np.isscalar(blocks[0]):
        raise ModelError(f"{name} must be a list of one or more square matrices.")
    if isinstance(blocks[0], list | np.ndarray) and all(map(np.isscalar, blocks[0])):
        raise ModelError(f"{name} must be a list of blocks. For one block P, pass [P].")
    try:
        return _gather([_lightly_checked(b, f"{name}[{i}]") for i, b in enumerate(blocks)])
    except _BadEntry:
        for i, block in enumerate(blocks):
            as_operator(block, f"{name}[{i}]")
        raise


class _BadEntry(Exception):
    """Some entry is negative or not finite. A block-by-block check will say which."""


def _lightly_checked(block: Any, name: str) -> Operator:
    """Pass a well-shaped float block on uncopied. Its entries are checked in bulk."""
    ready = type(block) is np.ndarray or (
        type(block) in (sparse.csr_array, sparse.csr_matrix)
    )
    shape: Any = block.shape if ready else ()
    if ready and block.dtype == float and len(shape) == 2 and shape[0] == shape[1] > 0:
        return block
    return as_operator(block, name)


def _gather(blocks: list[Operator]) -> FastProcess:
    sizes = np.array([block.shape[0] for block in blocks])
    n = sizes[0]
    alike = (sizes == n).all() and all(type(block) is np.ndarray for block in blocks)
    small = n <= SMALL and n * sizes.sum() <= BATCH_ENTRIES
    if alike and (small or (n <= DENSE_LIMIT and np.count_nonzero(blocks[0]) > n * n / 4)):
        held = entries = np.array(blocks)
    else:
        held = _join(blocks, sizes)
        entries = held.data
    if entries.size and not (entries.min() >= 0 and entries.max() < np.inf):
        raise _BadEntry
    return FastProcess(held, sizes)


#: The rows of a block: its entries, their columns, and where each row's entries end.
_Rows = tuple[Array, np.ndarray, np.ndarray]


def _rows(block: Operator) -> _Rows:
    if type(block) is not np.ndarray:
        return block.data, block.indices, block.indptr[1:]
    n, flat = len(block), block.ravel()
    found = (flat != 0).nonzero()[0]
    return flat[found], found % n, found.searchsorted(np.arange(n, n * n + 1, n))


def _join(blocks: Iterable[Operator], sizes: Indices) -> Operator:
    """Build the block-diagonal CSR matrix, far quicker than block_diag for many blocks."""
    data, column, ends = map(np.concatenate, zip(*map(_rows, blocks), strict=True))
    index = np.int32 if max(len(data), len(ends)) < 2**31 else np.int64
    stops = np.cumsum(sizes)
    counts = ends[stops - 1]
    column = column.astype(index, copy=False) + np.repeat(
        (stops - sizes).astype(index), counts
    )
    pointers = np.append(0, ends + np.repeat(np.cumsum(counts) - counts, sizes)).astype(
        index
    )
    matrix = sparse.csr_array((data, column, pointers), (len(ends),) * 2)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
