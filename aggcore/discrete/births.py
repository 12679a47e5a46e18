"""The net reproductive rate and the generation time of a matrix that is split as A = U + F.

F holds the births and U the survivors. Over its life a newborn leaves F (I - U)^-1 offspring,
and R0 is the spectral radius of that matrix. With growth rate r and Perron vectors u and v, the
mean age of parents, weighted by their offspring's reproductive value, is r (u . v) / (u . F v).

References
----------
Caswell (2001), Matrix Population Models, chapter 5.
Bienvenu and Legendre (2015), Am. Nat. 185, 834-843.
"""

import math
from contextlib import suppress
from warnings import catch_warnings

import numpy as np
from scipy import sparse

from ..arrays import DENSE_LIMIT, MatrixLike, Operator, Sparse, diagonal, to_dense
from ..checks import SUM_TOLERANCE, as_operator
from ..errors import ModelError
from ..labels import Labels, labels_of, require_order
from ..nonnegative.elimination import factorise
from ..nonnegative.iterative import VALUE_TOLERANCE
from ..nonnegative.products import times
from ..nonnegative.spectrum import spectral_radius
from .step import Step

#: The last step of the search for log R0. The error left is far smaller.
_ROOT_TOLERANCE = 1e-8


def as_births(
    value: MatrixLike | None, matrix: Operator, labels: Labels, name: str = "births"
) -> Operator | None:
    """Check the part of a matrix that is births. A Boolean matrix marks whole entries."""
    if value is None:
        return None
    require_order(labels_of(value), labels, name)
    births = sparse.csr_array(as_operator(value, name))
    if births.shape != matrix.shape:
        raise ModelError(
            f"{name} has shape {births.shape}. Give it the matrix's, {matrix.shape}."
        )
    if (value.dtype if isinstance(value, Sparse) else np.asarray(value).dtype) == np.bool_:
        return sparse.csr_array(births.multiply(matrix))
    rows, columns = (births > sparse.csr_array(matrix) * (1 + 1e-12)).nonzero()
    if rows.size:
        raise ModelError(
            f"{name}: entry ({rows[0]}, {columns[0]}) exceeds the matrix's own. Give the part of "
            "each entry that is births, or mark whole entries with True."
        )
    return births


def net_reproductive_rate(step: Step) -> float:
    """Return R0, from the states that newborns enter."""
    survivors = step.weighted(1, 0)
    large_and_mortal = step.size > DENSE_LIMIT and _all_mortal(survivors)
    if large_and_mortal and (rate := _replacing_factor(step)):
        return rate
    if survivors.radius >= 1 - SUM_TOLERANCE:
        raise ModelError(
            "Some individuals never die, or multiply without births, so lifetime offspring have "
            "no meaning. Check survival, and that births holds every kind of reproduction."
        )
    U, F = sparse.csr_array(survivors.matrix), sparse.csr_array(step.weighted(0, 1).matrix)
    newborn, identity = np.flatnonzero(F.sum(axis=1)), diagonal(np.ones(step.size))
    if not newborn.size:
        return 0.0
    time_spent = factorise(identity - U).solve(to_dense(identity[:, newborn]))
    return spectral_radius(np.abs(times(F[newborn], time_spent)))


def _all_mortal(survivors: Step) -> bool:
    """Tell whether everyone, from every state, has some chance of dying within a long life."""
    alive = np.ones(survivors.size)
    for _ in range(DENSE_LIMIT):
        if (alive := survivors.backwards(alive)).max() < 1 - SUM_TOLERANCE:
            return True
    return False


def _replacing_factor(step: Step) -> float | None:
    """Find R0 as the number by which births must be divided to leave a growth rate of 1.

    The log of that growth rate is convex in the log of the divisor, which suits the secant method.
    It finds nothing if no loop of the life cycle passes through the births.
    """
    from scipy.optimize import newton

    def log_growth(log_divisor: float) -> float:
        divided = step.weighted(1, math.exp(-log_divisor)) if log_divisor else step
        return math.log(divided.radius)

    with (
        suppress(ArithmeticError, RuntimeError, ValueError),
        catch_warnings(action="ignore"),
    ):
        root = newton(log_growth, 0.0, x1=log_growth(0) * 2 or 1, tol=_ROOT_TOLERANCE)
        return math.exp(root) if abs(log_growth(root)) < VALUE_TOLERANCE else None
    return None


def generation_time(step: Step) -> float:
    """Return the mean age of parents in the stable population, in steps."""
    births, perron = step.weighted(0, 1), step.perron
    u, v = np.asarray(perron.left), np.asarray(perron.right)
    if not perron.unique or not (newborns := u @ (births @ v)) > 0:
        raise ModelError(
            "The long-run population has no births, or depends on the start, so it has no "
            "generation time. Study each of the communicating_classes alone."
        )
    return float(perron.value * (u @ v) / newborns)
