"""The model X' = M P^k X, whose step is that of the slow process."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import (
    RENORMALISE,
    ROUNDING_TOLERANCE,
    SUM_TOLERANCE,
    Array,
    Operator,
    as_count,
    as_operator,
    frozen,
    looks_transposed,
    require_memory,
)
from ..errors import ModelError, ModelWarning, SolverError
from ..nonnegative.classes import DENSE_LIMIT
from ..nonnegative.iterative import krylov
from ..nonnegative.leslie import leslie_shape
from ..nonnegative.spectrum import Perron, solve_perron, spectral_radius
from ..results import LabelledArray, as_labels, check_order, counted, labels_of
from .accuracy import Accuracy, measure_accuracy, search_k
from .fast_process import FastProcess, as_fast_process
from .matrix import MatrixModel
from .reduced import ReducedModel
from .report import Report, write_report
from .sensitivity import Sensitivities, differentiate

#: A product M P^k with more entries than this is applied to vectors, and never formed.
_MOST_ENTRIES = 10_000_000


class TwoScaleModel(MatrixModel):
    """A population in which a fast process acts k times, and then a slow one once.

    The states fall into groups, and the fast process acts within each. The model answers
    everything that a `MatrixModel` does, for the full matrix ``slow @ diag(fast) ** k``.

    Parameters
    ----------
    slow : array_like, DataFrame or sparse array
        The slow process M, on all states in group order.
    fast : sequence of array_like or sparse arrays
        One square block per group. Blocks may differ in size, be cyclic or reducible, and
        have any spectral radius.
    k : int
        The number of fast steps in one slow step.
    labels, groups : sequence of str, optional
        The names of the states, and of the groups.
    conservative : bool, optional
        True requires every fast block's columns to sum to 1. By default any sums are
        accepted, with a warning for what looks like transposed or rounded migration.
        False turns that warning off.

    Attributes
    ----------
    k : int
        The number of fast steps in one slow step.
    groups : tuple of str or None
        The names of the groups.

    Examples
    --------
    Two patches with two ages each. Demography is fast, and migration slow.

    >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.2, 4], [0.2, 0]]
    >>> M = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
    >>> model = ac.TwoScaleModel(slow=M, fast=[P1, P2], k=10)
    >>> round(model.growth_rate(), 6), round(model.aggregate().growth_rate(), 6)
    (0.973038, 0.971986)
    >>> round(model.auxiliary().growth_rate(), 6)
    0.971986
    >>> round(model.with_k(40).growth_rate(), 6)
    0.971988
    """

    k: int
    groups: tuple[str, ...] | None
    _slow: Operator
    _fast: FastProcess

    def __init__(
        self,
        slow: Any,
        fast: Any,
        k: int,
        *,
        labels: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        conservative: bool | None = None,
    ) -> None:
        k = as_count(k, "k")
        M, P = as_operator(slow, "slow"), as_fast_process(fast, "fast")
        if P.size != M.shape[0]:
            sizes = np.array2string(P.sizes, separator=", ", threshold=12)
            raise ModelError(
                f"The blocks of fast have sizes {sizes}, which add up to {P.size}, but slow "
                f"has {M.shape[0]} states. Give one block per group, covering every state."
            )
        if conservative:
            P.require_conservative("fast")
        elif conservative is None and (doubt := _doubt(M, P)):
            message = f"{doubt} If the sums are intended, pass conservative=False."
            warnings.warn(message, ModelWarning, stacklevel=2)
        vars(self).update(
            _slow=M,
            _fast=P,
            k=k,
            size=P.size,
            labels=as_labels(
                labels_of(slow) if labels is None else labels, P.size, "labels"
            ),
            groups=as_labels(groups, len(P.sizes), "groups"),
        )
        if self.labels and isinstance(fast, Sequence):
            for i, block in enumerate(fast):
                check_order(labels_of(block), self.labels[P.states(i)], f"fast[{i}]")

    @property
    def slow(self) -> Operator:
        """The slow process M: a read-only array, or a sparse copy if it was given sparse."""
        return self._slow.copy() if sparse.issparse(self._slow) else self._slow

    @property
    def fast(self) -> tuple[Operator, ...]:
        """The fast blocks: read-only arrays, or sparse copies above 500 states."""
        return tuple(self._fast.block(i) for i in range(len(self._fast.sizes)))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of states in each group."""
        return tuple(self._fast.sizes.tolist())

    def with_k(self, k: int) -> "TwoScaleModel":
        """Return the same model with another k, reusing what is known of the fast process.

        Parameters
        ----------
        k : int
            The number of fast steps in one slow step.
        """
        model = object.__new__(TwoScaleModel)
        kept = ("_slow", "_fast", "size", "labels", "groups")
        vars(model).update({name: vars(self)[name] for name in kept}, k=as_count(k, "k"))
        return model

    def aggregate(self) -> ReducedModel:
        """Reduce the model to its global variables: Y' = C M B T^k Y."""
        return self._reduced

    def auxiliary(self) -> MatrixModel:
        """Return X' = M A^k X: the full model with the fast transients left out."""
        reduced = self.aggregate()
        settled, C = reduced._settled, reduced._modes.C
        width = (settled != 0) @ np.diff(C.indptr).astype(float)
        self._require_entries(max(width.sum(), self._entries(width)), "auxiliary")
        return MatrixModel(self._times_slow(settled @ C), labels=self.labels)

    def accuracy(self) -> Accuracy:
        """Estimate and enclose the full growth rate, without solving the full model."""
        return measure_accuracy(self)

    def required_k(self, tolerance: float) -> int:
        """Find a k at which the bounds guarantee the reduced growth rate to a tolerance.

        At the returned k, the estimate and both bounds of `accuracy` lie within `tolerance`
        of each other, and so of the full growth rate. Nothing is promised for any other k,
        since the error need not fall at every step. With cyclic blocks the result equals
        this model's k modulo their common period, so that it is the same reduced model.

        Parameters
        ----------
        tolerance : float
            The largest absolute error to allow in the growth rate.

        Raises
        ------
        ModelError
            If the search finds no such k. The message says why.

        Examples
        --------
        >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.2, 4], [0.2, 0]]
        >>> M = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
        >>> ac.TwoScaleModel(M, [P1, P2], k=10).required_k(1e-3)
        24
        """
        return search_k(self, tolerance)

    def report(self) -> Report:
        """Check the hypotheses block by block, and say how far to trust the reduction."""
        return write_report(self)

    def sensitivities(self, *, conserve: bool = True) -> Sensitivities:
        """Differentiate the reduced growth rate with respect to every slow and fast rate.

        Parameters
        ----------
        conserve : bool
            In a matrix whose columns sum to 1, take any rise in a rate from those who stay,
            so that the columns still do. False changes each entry alone.
        """
        return differentiate(self, conserve=conserve, proportional=False)

    def elasticities(self, *, conserve: bool = True) -> Sensitivities:
        """Return the proportional change in the growth rate per proportional change in a rate.

        Parameters
        ----------
        conserve : bool
            As in `sensitivities`.
        """
        return differentiate(self, conserve=conserve, proportional=True)

    @cached_property
    def _reduced(self) -> ReducedModel:
        return ReducedModel(self._slow, self._fast, self.k, self.labels, self.groups)

    @cached_property
    def _power(self) -> Operator:
        return self._fast.power(self.k)

    @cached_property
    def _product_entries(self) -> float:
        """An upper bound on the entries of M times any matrix with the blocks of P."""
        return self._entries(np.repeat(self._fast.sizes, self._fast.sizes).astype(float))

    def _entries(self, width: Array) -> float:
        """Bound the entries of M times a matrix whose rows have at most these many."""
        return min(float(((self._slow != 0) @ width).sum()), float(self.size) ** 2)

    def _require_entries(self, entries: float, kind: str) -> None:
        require_memory(
            32 * entries,
            f"The {kind} {self.size} x {self.size} matrix",
            "Use growth_rate, project, accuracy or aggregate, which do not form it.",
        )

    def _times_slow(self, blocks: Operator) -> Operator:
        product = self._slow @ blocks
        if not np.isfinite(product.sum()):
            raise SolverError("The full matrix overflows. Rescale slow, or lower k.")
        return (
            product if sparse.issparse(product) else frozen(np.ascontiguousarray(product))
        )

    @cached_property
    def _operator(self) -> Operator:
        self._require_entries(self._product_entries, "full")
        return self._times_slow(self._power)

    @cached_property
    def _powered(self) -> bool:
        """Whether a step applies P^k once, or P k times."""
        return self._fast.power_is_cheap(self.k)

    def _fast_steps(self, x: Array, *, transpose: bool = False) -> Array:
        matrix, times = (self._power, 1) if self._powered else (self._fast.matrix, self.k)
        matrix = matrix.T if transpose else matrix
        for _ in range(times):
            x = matrix @ x
        return x

    def _step(self, x: Array) -> Array:
        return self._slow @ self._fast_steps(x)

    @cached_property
    def _formed(self) -> bool:
        return self.size <= DENSE_LIMIT or (
            self._powered and self._product_entries <= _MOST_ENTRIES
        )

    @cached_property
    def _radius(self) -> float:
        found = None if self._formed else self._matrix_free(self._step)
        return found[0] if found else spectral_radius(self._operator)

    def _matrix_free(self, apply: Any) -> tuple[float, Array] | None:
        return krylov(apply, self.size, every_entry=False, restarts=300)

    @cached_property
    def _perron(self) -> Perron:
        def backward(w: Array) -> Array:
            return self._fast_steps(self._slow.T @ w, transpose=True)

        if not self._formed:
            right, left = self._matrix_free(self._step), self._matrix_free(backward)
            if right and left:
                # The full graph is out of reach, so the reduced one speaks for its cycles.
                reduced, v = self.aggregate()._perron, right[1] / right[1].sum()
                v, u = (
                    LabelledArray(frozen(x), self.labels)
                    for x in (v, left[1] / (left[1] @ v))
                )
                return Perron(right[0], v, u, reduced.period, reduced.unique)
        return solve_perron(self._operator, self.labels)

    def _summary(self) -> str:
        return f"{super()._summary()} in {counted(len(self._fast.sizes), 'group')}, k = {self.k}"


def _doubt(M: Operator, P: FastProcess) -> str | None:
    """Describe the first matrix that looks like migration with a slip in it."""
    transposed = (
        "The rows of {} sum to 1 but its columns do not. Entry (i, j) is from j to i: if "
        "this is migration, pass the transpose."
    )
    columns = P.sum_gaps(0)
    if (off := (columns > SUM_TOLERANCE) & (P.sizes > 1)).any():
        rounded = columns <= ROUNDING_TOLERANCE * (1 - 1e-9)
        for i in np.flatnonzero(off & (rounded | (P.sum_gaps(1) <= ROUNDING_TOLERANCE)))[
            :20
        ]:
            block = P.block(i)
            if looks_transposed(block) and not _is_leslie(block):
                return transposed.format(f"fast[{i}]")
            if rounded[i] and (
                columns[i] < ROUNDING_TOLERANCE / 10 or not _is_leslie(block)
            ):
                sums = block.sum(axis=0)
                j = int(np.argmax(np.abs(sums - 1)))
                return (
                    f"fast[{i}]: column {j} sums to {sums[j]:.14g}, not 1, and the "
                    f"difference compounds over the k fast steps. {RENORMALISE}"
                )
    first_row = M.data[: M.indptr[1]] if sparse.issparse(M) else M[0]
    if (
        abs(first_row.sum() - 1) <= SUM_TOLERANCE
        and looks_transposed(M)
        and not _is_leslie(M)
    ):
        return transposed.format("slow")
    return None


def _is_leslie(matrix: Operator) -> bool:
    """Tell a life cycle from migration. With two states, only a closed last class tells."""
    n, (rows, columns) = matrix.shape[0], matrix.nonzero()
    return bool(leslie_shape(rows, columns, n).all() and (n > 2 or matrix[1, 1] == 0))
