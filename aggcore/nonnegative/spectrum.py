"""The Perron value and vectors of any non-negative matrix, and its damping ratio.

The spectral radius of a non-negative matrix is an eigenvalue, with non-negative eigenvectors on
both sides (Perron and Frobenius). It is the largest radius among the communicating classes, and
the vectors are those of the dominant classes, extended to the states linked with them.

References
----------
Seneta (1981), Non-negative Matrices and Markov Chains, chapter 1.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ..arrays import DENSE_LIMIT, SMALL, MatrixLike, Operator, Sparse, frozen, to_dense
from ..checks import as_operator
from ..errors import warn
from ..labels import Labels, labels_of
from ..results import Frame, LabelledArray, Result, frame
from .classes import class_perron
from .dense import dense_perron
from .graph import Graph, all_primitive, common_period
from .modes import Modes, find_modes


class Perron(Result):
    """The dominant eigenvalue of a non-negative matrix, with its eigenvectors.

    Attributes
    ----------
    value : float
        The spectral radius, which is an eigenvalue.
    right : LabelledArray
        The right eigenvector. It sums to 1.
    left : LabelledArray
        The left eigenvector, with ``left @ right == 1``.
    period : int
        The period with which the structure cycles in the long run; 1 if it settles.
    unique : bool
        False if several classes share the spectral radius.

    Examples
    --------
    >>> ac.perron([[0, 4], [0.25, 0]])
    Perron
    value   1
    right   [0.8, 0.2]
    left    [0.625, 2.5]
    period  2
    unique  True
    """

    value: float
    right: LabelledArray
    left: LabelledArray
    period: int
    unique: bool

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per state."""
        columns = {"right": np.asarray(self.right), "left": np.asarray(self.left)}
        return frame(columns | {"value": self.value}, self.right.labels)


def perron(matrix: MatrixLike) -> Perron:
    """Find the dominant eigenvalue of a non-negative matrix, and its eigenvectors.

    Every entry of the vectors is accurate to a relative 1e-11, however small it is. An entry
    that the graph makes zero is exactly zero.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative. It may be cyclic or reducible.

    Returns
    -------
    Perron

    Warns
    -----
    ModelWarning
        If several classes share the spectral radius, as in the identity matrix.

    Examples
    --------
    >>> result = ac.perron([[0.4, 1.2], [0.5, 0]])
    >>> round(result.value, 12), result.right.round(4).tolist()
    (1.0, [0.6667, 0.3333])
    """
    result = solve_perron(as_operator(matrix, "matrix"), labels_of(matrix))
    warn_unless_unique(result)
    return result


def warn_unless_unique(result: Perron) -> None:
    """Say so if the vectors are not determined by the matrix."""
    if result.unique:
        return
    if result.left @ result.right == 0:
        outcome = "One feeds another, so left . right is 0 and the left vector sums to 1."
    else:
        outcome = "The long-run structure depends on the start, and this is one of many."
    if result.value == 0:
        outcome = f"The population dies out in finitely many steps. {outcome}"
    elif result.left @ result.right == 0:
        outcome += " Growth is faster than geometric."
    warn(
        f"The Perron vectors are not unique: several classes of states share the growth "
        f"rate {result.value:.6g}. {outcome} Study each of the communicating_classes alone."
    )


def solve_perron(matrix: Operator, labels: Labels = None) -> Perron:
    """Solve a matrix that has been checked already, without warning."""
    n = matrix.shape[0]
    if n <= SMALL and all_primitive(dense := to_dense(matrix)):
        value, right, left = (part[0] for part in dense_perron(dense[None]))
        period, unique = 1, True
    else:
        modes = find_modes(sparse.csr_array(matrix), np.array([n]))
        value, period = modes.radius.max(), common_period(modes.period)
        unique = bool((modes.phase == 0).sum() == 1)
        right, left = modes.B @ (1 / modes.period), modes.C.sum(axis=0)
        right /= right.sum()
        left /= (left @ right) or left.sum()
    right, left = (LabelledArray(frozen(vector), labels) for vector in (right, left))
    return Perron(float(value), right, left, period, unique)


def spectral_radius(matrix: Operator) -> float:
    """Return the Perron value alone, of a matrix that has been checked already."""
    if matrix.shape[0] <= SMALL and all_primitive(dense := to_dense(matrix)):
        return float(dense_perron(dense[None])[0][0])
    return float(class_perron(Graph(matrix), vectors=False)[0].max())


def subdominant(matrix: Sparse, modes: Modes, which: slice, states: slice) -> float:
    """Return the largest modulus left in one block once its modes are taken out."""
    block, count = matrix[states, states], which.stop - which.start
    if (n := block.shape[0]) == count:
        return 0.0
    if n > DENSE_LIMIT:
        B, C = modes.B[states, which], modes.C[which, states]
        rest = LinearOperator((n, n), lambda x: block @ (x - B @ (C @ x)), dtype=float)
        with suppress(ArpackError):
            start = np.sin(np.arange(1.0, n + 1) ** 2)
            restarts = n**2 // 2000  # These take about as long as the dense solver below.
            values = eigs(rest, 2, v0=start, ncv=40, maxiter=restarts, tol=1e-9)[0]
            return float(np.abs(values).max())
    return float(np.sort(np.abs(np.linalg.eigvals(to_dense(block))))[n - count - 1])


def damping_ratio(matrix: MatrixLike) -> float:
    """Return the spectral radius over the second largest modulus of an eigenvalue.

    The structure approaches the stable one by this factor per step.

    Parameters
    ----------
    matrix : array_like or sparse array
        Square and non-negative.

    Returns
    -------
    float
        Exactly 1 if no eigenvalue is strictly dominant, and infinite if all others are 0.

    Examples
    --------
    >>> round(ac.damping_ratio([[0.4, 1.2], [0.5, 0]]), 6)
    1.666667
    """
    checked = sparse.csr_array(as_operator(matrix, "matrix"))
    n = checked.shape[0]
    modes = find_modes(checked, np.array([n]))
    if len(modes.radius) > 1:
        return 1.0
    second = subdominant(checked, modes, slice(0, 1), slice(0, n))
    return float(modes.radius[0] / second) if second else math.inf
