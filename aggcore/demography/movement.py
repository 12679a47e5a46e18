"""Turn what a field study measures of movement into the matrix of one step.

Counts give probabilities once each origin's are divided by their total. Instantaneous rates Q
give exp(Q t) over a time t. Probabilities A over a period of n steps give the P with P^n = A,
which need not exist: if some go from a to b and some from b to c, but none from a to c, then no
steady movement compounds to that.
"""

import warnings
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg

from ..arrays import Array, MatrixLike, Operator, first
from ..checks import as_matrix, as_positive, check_choice, check_entries, check_stochastic
from ..errors import ModelError
from ..labels import labels_of
from ..results import LabelledArray

Kind: TypeAlias = Literal["probabilities", "counts", "rates"]


def movement_matrix(
    values: MatrixLike, kind: Kind = "probabilities", period: float = 1
) -> LabelledArray:
    """Convert counts, or probabilities or rates over a period, to the moves of one step.

    Parameters
    ----------
    values : array_like
        Entry (i, j) is from patch j to patch i.
    kind : {"probabilities", "counts", "rates"}
        Counts include those who stayed. Rates are instantaneous, per period and per
        individual, and their diagonal is 0 or minus the total rate of leaving.
    period : float
        How many steps the period lasts: 365 for yearly figures and daily moves.

    Raises
    ------
    ModelError
        If no steady movement compounds to the given probabilities.

    Examples
    --------
    >>> ac.movement_matrix([[35, 20], [15, 180]], "counts").tolist()
    [[0.7, 0.1], [0.3, 0.9]]
    >>> ac.movement_matrix([[0.52, 0.16], [0.48, 0.84]], period=2).round(9).tolist()
    [[0.7, 0.1], [0.3, 0.9]]
    """
    check_choice(kind, "The kind of movement", ("probabilities", "counts", "rates"))
    period, labels = as_positive(period, "period"), labels_of(values)
    A = np.array(as_matrix(values, "movement", nonnegative=kind != "rates"))
    names = labels or [f"patch {j + 1}" for j in range(len(A))]
    if kind == "rates":
        moves = A - np.diag(A.diagonal())
        check_entries(moves, "movement")
        leaving = moves.sum(axis=0)
        staying = (A.diagonal() != 0) & ~np.isclose(A.diagonal(), -leaving)
        if (j := first(staying)) is not None:
            raise ModelError(
                f"movement: staying in {names[j]!r} has no instantaneous rate. Give it 0."
            )
        P = linalg.expm((moves - np.diag(leaving)) / period).clip(min=0)
    else:
        if kind == "probabilities":
            check_stochastic(A, "movement")
        P = _root(A / counted_from(A, names) if kind == "counts" else A, period, names)
    return LabelledArray(P / P.sum(axis=0), labels, labels)


def counted_from(counts: Operator, names: Sequence[str]) -> Array:
    """Return how many were counted from each patch, those who stayed included."""
    totals = counts.sum(axis=0)
    if (j := first(totals == 0)) is not None:
        raise ModelError(
            f"movement: nobody was counted from {names[j]!r}. Give it a count."
        )
    if not counts.diagonal().any():
        raise ModelError("movement: nobody stayed. Put their counts on the diagonal.")
    return np.asarray(totals, dtype=float)


def _root(A: Array, period: float, names: Sequence[str]) -> Array:
    """Return the principal root, which is the one that steady movement has."""
    if period == 1 or np.allclose(A @ A, A, rtol=0, atol=1e-12):
        return A
    with warnings.catch_warnings(action="ignore"):  # The result is checked instead.
        P = np.nan_to_num(linalg.fractional_matrix_power(A, 1 / period))
        compounded = linalg.fractional_matrix_power(P, period) if period > 1 else A
    i, j = divmod(int(P.real.argmin()), len(P))
    if not np.abs(P.imag).max() < 1e-10:
        reason = "more individuals change places than even complete mixing would move"
    elif P.real[i, j] < -1e-12:
        reason = (
            f"the move from {names[j]!r} to {names[i]!r} would need a negative probability"
        )
    elif not np.allclose(compounded, A, rtol=0, atol=1e-9):
        reason = "some patch is emptied completely, which shorter steps cannot do"
    else:
        return P.real.clip(min=0)
    raise ModelError(
        f"No step of steady movement compounds to these figures in {period:g} steps: {reason}. "
        "Keep their period as the step, with a period of 1 and a k to match."
    )
