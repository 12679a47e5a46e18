"""The reduced model Y' = C M B T^k Y, and the maps between it and the full model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array, Operator, frozen
from ..errors import ModelError, SolverError
from ..nonnegative.classes import BATCH_ENTRIES
from ..nonnegative.graph import SMALL
from ..nonnegative.modes import Modes
from ..nonnegative.spectrum import to_dense
from ..results import LabelledArray
from .fast_process import FastProcess, overflow_error
from .matrix import MatrixModel
from .projection import as_states


class ReducedModel(MatrixModel):
    """A matrix model of the global variables, as ``aggregate()`` returns it.

    There is one global variable for each cyclic class of each dominant class of a fast block:
    one per block when the blocks are primitive. It adds up the individuals of that class,
    weighted by their reproductive value under the fast process. Under migration all
    weights are 1.

    Examples
    --------
    >>> slow = [[0.5, 0, 2, 0], [0, 0.5, 0, 1], [0.5, 0, 0, 0], [0, 0.5, 0, 0]]
    >>> migration = [[0.7, 0.1], [0.3, 0.9]]
    >>> model = ac.TwoScaleModel(slow, [migration] * 2, k=20, groups=["young", "old"])
    >>> reduced = model.aggregate()
    >>> reduced.matrix
           young  old
    young  0.5    1.25
    old    0.5    0
    >>> reduced.restrict([10, 30, 5, 3])
    young  40
    old    8
    >>> reduced.lift([40, 8]).round(9).tolist()
    [10.0, 30.0, 2.0, 6.0]
    >>> reduced.advance([40, 8]).round(9).tolist()
    [9.0, 21.0, 5.0, 15.0]
    >>> reduced.reconstruct([10, 30, 5, 3], steps=1).round(9).tolist()
    [[10.0, 30.0, 5.0, 3.0], [9.0, 21.0, 5.0, 15.0]]
    >>> np.allclose(reduced.full_structure(), model.stable_structure(), atol=1e-4)
    True
    >>> np.allclose(reduced.full_reproductive_value(), model.reproductive_value(), atol=1e-4)
    True
    """

    _modes: Modes
    _slow: Operator
    #: B T^k: where the fast process leaves the individuals that each global variable counts.
    _settled: Operator
    _state_labels: tuple[str, ...] | None
    _groups: tuple[str, ...] | None

    def __init__(
        self,
        slow: Operator,
        fast: FastProcess,
        k: int,
        labels: tuple[str, ...] | None,
        groups: tuple[str, ...] | None,
    ) -> None:
        modes = fast.modes
        _refuse_chain(fast, labels)
        with np.errstate(over="ignore"):
            growth = modes.radius ** float(k)
        if not np.isfinite(growth).all():
            raise overflow_error(modes.block[np.argmax(growth)], k)
        B, mode = modes.B, modes.after(-k).astype(modes.B.indices.dtype)[modes.B.indices]
        settled = sparse.csr_array((B.data * growth[mode], mode, B.indptr.copy()), B.shape)
        operator = _triple_product(modes.C, slow, settled)
        if not np.isfinite(operator.sum()):
            raise SolverError("The reduced matrix overflows. Rescale slow, or lower k.")
        vars(self).update(
            _operator=operator,
            size=len(growth),
            _modes=modes,
            _slow=slow,
            _settled=settled,
            _state_labels=labels,
            _groups=groups,
        )

    @cached_property
    def labels(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names of the global variables, made from those of the groups and states."""
        modes, names = self._modes, []
        classes = np.bincount(modes.block[modes.phase == 0])
        for i, (block, state) in enumerate(zip(modes.block, modes.state, strict=True)):
            name = self._groups[block] if self._groups else f"group {block + 1}"
            if classes[block] > 1:
                name = self._state_labels[state] if self._state_labels else f"state {state}"
                name += " and linked" * int(modes.C.indptr[i + 1] - modes.C.indptr[i] > 1)
            names.append(
                f"{name}, phase {modes.phase[i] + 1}" if modes.period[i] > 1 else name
            )
        return tuple(names)

    @property
    def B(self) -> Array:
        """The lift, dense: one column per global variable, holding its fast equilibrium."""
        return to_dense(self._modes.B)

    @property
    def C(self) -> Array:
        """The restriction, dense: one row per global variable, holding its weights."""
        return to_dense(self._modes.C)

    @property
    def T(self) -> Array:
        """One fast step on the global variables: a permutation times the blocks' radii."""
        where = (self._modes.after(1), np.arange(self.size))
        return to_dense(sparse.csr_array((self._modes.radius, where), (self.size,) * 2))

    def restrict(self, x: Any) -> LabelledArray:
        """Return the global variables C x.

        Parameters
        ----------
        x : array_like
            A full state, or one per row.
        """
        x = as_states(x, "x", self._slow.shape[0], self._state_labels, many=True)
        return LabelledArray(_along_last_axis(self._modes.C, x), self.labels)

    def lift(self, y: Any) -> LabelledArray:
        """Return the full state B y, in which every group is at its fast equilibrium.

        Parameters
        ----------
        y : array_like
            The global variables, or one set per row.
        """
        y = as_states(y, "y", self.size, self.labels, many=True)
        return LabelledArray(_along_last_axis(self._modes.B, y), self._state_labels)

    def advance(self, y: Any) -> LabelledArray:
        """Return M B T^k y, the full state one step after the global variables were y.

        Parameters
        ----------
        y : array_like
            The global variables, or one set per row.
        """
        y = as_states(y, "y", self.size, self.labels, many=True)
        x = _along_last_axis(self._slow, _along_last_axis(self._settled, y))
        return LabelledArray(x, self._state_labels)

    def reconstruct(self, x0: Any, steps: int) -> LabelledArray:
        """Rebuild the full trajectory from the reduced one, by X(n + 1) = M B T^k Y(n).

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps : int
            How many steps to take.

        Returns
        -------
        LabelledArray
            ``steps + 1`` rows, starting with `x0`: the auxiliary system's trajectory.
        """
        x0 = as_states(x0, "x0", self._slow.shape[0], self._state_labels)
        later = self.advance(self.project(self.restrict(x0), steps)[:-1])
        return LabelledArray(np.vstack([x0, later]), self._state_labels)

    def full_structure(self) -> LabelledArray:
        """Estimate the full model's stable structure as M B T^k r, scaled to sum to 1."""
        x = self._advance_alive(self.stable_structure())
        return LabelledArray(x / x.sum(), self._state_labels)

    def full_reproductive_value(self) -> LabelledArray:
        """Estimate the full model's reproductive values as C^T l, scaled to average 1."""
        left = self._modes.C.T @ np.asarray(self.reproductive_value())
        x = self._advance_alive(self._perron.right)
        return LabelledArray(left / (left @ x / x.sum() or left.sum()), self._state_labels)

    def _advance_alive(self, y: Array) -> Array:
        if self.growth_rate() == 0:
            raise ModelError(
                "The reduced model dies out in finitely many steps, so it has no long-run "
                "structure. Check that slow lets some individuals reproduce."
            )
        return self.advance(y)


def _along_last_axis(matrix: Operator, vectors: Array) -> Array:
    rows = (matrix @ vectors.reshape(-1, vectors.shape[-1]).T).T
    return rows.reshape(*vectors.shape[:-1], matrix.shape[0])


def _triple_product(C: Operator, M: Operator, B: Operator) -> Operator:
    """Return C M B, a few rows at a time so that no copy the size of M is ever held."""
    if not sparse.issparse(M):
        return frozen(np.ascontiguousarray((C @ M) @ B))
    rows, pieces = C.shape[0], 1 + 2 * M.nnz // BATCH_ENTRIES
    if pieces == 1:
        product = (C @ M) @ B
    else:
        step = -(-rows // pieces)
        parts = [(C[i : i + step] @ M) @ B for i in range(0, rows, step)]
        product = sparse.vstack(parts, format="csr")
    return frozen(product.toarray()) if rows <= SMALL else product


def _refuse_chain(fast: FastProcess, labels: Sequence[str] | None) -> None:
    if fast.modes.chain is None:
        return
    block = int(np.searchsorted(fast.starts, fast.modes.chain[0][0], "right") - 1)
    if not fast.modes.radius[fast.modes_of(block)].any():
        raise ModelError(
            f"fast[{block}] has no equilibrium: nobody in it reproduces or stays, so the fast "
            "process empties it. Give it a small rate of either, or use the full model."
        )
    upper, lower = (
        [labels[i] if labels else int(i - fast.starts[block]) for i in states[:8]]
        for states in fast.modes.chain
    )
    raise ModelError(
        f"fast[{block}] has no equilibrium: states {upper} feed states {lower}, and both sets "
        "have the block's spectral radius, so its scaled powers grow without bound. Move "
        "that flow into slow, or correct the rates."
    )
