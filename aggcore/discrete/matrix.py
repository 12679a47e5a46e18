"""The linear model X' = A X, which every linear model in discrete time reduces to."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import (
    Array,
    Operator,
    as_count,
    as_operator,
    frozen,
)
from ..errors import ModelWarning
from ..nonnegative.spectrum import (
    Perron,
    solve_perron,
    spectral_radius,
    to_dense,
    warn_unless_unique,
)
from ..results import LabelledArray, as_labels, html_text, labels_of
from .projection import LinearModel, as_states, trajectory


class MatrixModel(LinearModel):
    """A population that is multiplied by one non-negative matrix at each step.

    Parameters
    ----------
    matrix : array_like, DataFrame or sparse array
        Entry (i, j) is the contribution of one individual in state j to state i.
    labels : sequence of str, optional
        The names of the states. By default those that `matrix` carries, if any.

    Attributes
    ----------
    size : int
        The number of states.
    labels : tuple of str or None
        Their names.

    Examples
    --------
    >>> model = ac.MatrixModel([[1, 4], [0.5, 0]], labels=["young", "old"])
    >>> round(model.growth_rate(), 12), model.period()
    (2.0, 1)
    >>> model.stable_structure()
    young  0.8
    old    0.2
    >>> model.reproductive_value()
    young  0.833333
    old    1.66667
    >>> model.project([10, 0], steps=2)
       young  old
    0  10     0
    1  10     5
    2  30     5
    """

    _operator: Operator

    def __init__(self, matrix: Any, *, labels: Sequence[str] | None = None) -> None:
        checked, given = isinstance(matrix, MatrixModel), labels_of(matrix)
        operator = matrix._operator if checked else as_operator(matrix, "matrix")
        size = operator.shape[0]
        labels = as_labels(given if labels is None else labels, size, "labels")
        vars(self).update(_operator=operator, size=size, labels=labels)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype)

    @property
    def matrix(self) -> LabelledArray:
        """The matrix of one step, dense and read-only."""
        return LabelledArray(frozen(to_dense(self._operator)), self.labels, self.labels)

    def to_sparse(self) -> Operator:
        """Return a copy of the matrix of one step as a SciPy CSR array."""
        return sparse.csr_array(self._operator, copy=True)

    def _step(self, x: Array) -> Array:
        return self._operator @ x

    @cached_property
    def _perron(self) -> Perron:
        return solve_perron(self._operator, self.labels)

    @cached_property
    def _radius(self) -> float:
        return spectral_radius(self._operator)

    def project(self, x0: Any, steps: int, *, normalise: bool = False) -> LabelledArray:
        """Follow a population through time.

        Parameters
        ----------
        x0 : array_like
            The number in each state at step 0.
        steps : int
            How many steps to take.
        normalise : bool
            Scale each row to sum to 1. This follows the structure, and cannot overflow.

        Returns
        -------
        LabelledArray
            ``steps + 1`` rows, starting with `x0`.
        """
        x, steps = as_states(x0, "x0", self.size, self.labels), as_count(steps, "steps")
        return trajectory(
            self,
            lambda x, _: self._step(x),
            x,
            steps,
            normalise=normalise,
            totals="growth_rate()",
        )

    def growth_rate(self) -> float:
        """Return the long-run factor of growth per step, which is the spectral radius."""
        return self._radius

    def period(self) -> int:
        """Return the period with which the structure cycles in the long run; 1 if it settles."""
        return self._perron.period

    def stable_structure(self) -> LabelledArray:
        """Return the long-run share of each state, with a warning if there is no such limit."""
        warn_unless_unique(self._perron)
        if self.period() > 1:
            warnings.warn(
                f"The structure cycles with period {self.period()}: no eigenvalue is strictly "
                "dominant. The growth rate holds over a whole cycle, and this vector is the "
                "average over one, with the growth taken out. project() shows the cycle.",
                ModelWarning,
                stacklevel=2,
            )
        return self._perron.right

    def reproductive_value(self) -> LabelledArray:
        """Return the long-run worth of one individual in each state; 1 on average."""
        warn_unless_unique(self._perron)
        return self._perron.left

    def _shown_matrix(self) -> LabelledArray | None:
        if self.size > 12:
            return None
        names = self.labels or tuple(map(str, range(self.size)))
        return LabelledArray(self.matrix, names, names)

    def __repr__(self) -> str:
        matrix = self._shown_matrix()
        return self._summary() + ("" if matrix is None else f"\n{matrix!r}")

    def _repr_html_(self) -> str:
        matrix = self._shown_matrix()
        table = "" if matrix is None else matrix._repr_html_()
        return f"<p>{html_text(self._summary())}</p>{table}"
