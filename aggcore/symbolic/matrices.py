"""The reduced matrix C M B as a formula."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from ..checks import as_matrix, as_matrix_list
from ..discrete.matrix import MatrixModel
from ..errors import ModelError
from ..nonnegative.graph import is_primitive
from ..nonnegative.leslie import leslie_shape
from .formulas import SECONDS, as_formulas, solve_linear, tidy, time_limit, with_values

_ROUTE = "With numbers for the rates, TwoScaleModel(slow, fast, k).aggregate() reduces it."


@dataclass(frozen=True)
class ReducedMatrix:
    """The reduced matrix C M B of a matrix model, as `reduce_matrix` returns it.

    Attributes
    ----------
    matrix : sympy.Matrix
        The reduced matrix.
    B : sympy.Matrix
        The lift. Each of its columns sums to 1.
    C : sympy.Matrix
        The restriction.

    Examples
    --------
    >>> import sympy as sp
    >>> from aggcore.symbolic import reduce_matrix
    >>> p = sp.Symbol("p", positive=True)
    >>> reduced = reduce_matrix(sp.diag(2, 1), [sp.Matrix([[1 - p, 0.1], [p, 0.9]])])
    >>> reduced.model({p: 0.3}).growth_rate()
    1.25
    """

    matrix: sp.Matrix
    B: sp.Matrix
    C: sp.Matrix
    _rates: tuple[sp.Matrix, ...] = field(repr=False)

    def model(self, values: Mapping[sp.Symbol, float]) -> MatrixModel:
        """Give every symbol a value, and return the reduced model in numbers."""
        matrix = with_values(self.matrix, values, (), _ROUTE)
        for i, rates in enumerate(self._rates):
            given = rates.xreplace(dict(values))
            if not given.free_symbols:  # Outside their range the formulas mean nothing.
                name = f"With these values, {f'fast[{i - 1}]' if i else 'slow'}"
                block = as_matrix(given.tolist(), name)
                if i and rates != sp.eye(rates.rows) and not is_primitive(block):
                    raise ModelError(f"{name} is cyclic or reducible. {_ROUTE}")
        return MatrixModel(matrix.tolist())

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sp.latex(self.matrix)}$"


def reduce_matrix(
    slow: sp.Matrix, fast: Iterable[sp.Matrix], *, seconds: float | None = SECONDS
) -> ReducedMatrix:
    """Reduce X' = M P^k X to a formula, as k grows.

    Parameters
    ----------
    slow : sympy.Matrix
        The slow process M.
    fast : sequence of sympy.Matrix
        One block per group: migration, whose columns sum to 1, a Leslie matrix written so that
        its growth rate is 1, or an identity matrix. A symbol counts as a rate that is not 0.
    seconds : float or None
        How much processor time to spend before giving up. None sets no limit.

    Examples
    --------
    >>> import sympy as sp
    >>> from aggcore.symbolic import reduce_matrix
    >>> a, b, p, q = sp.symbols("a b p q", positive=True)
    >>> reduce_matrix(sp.diag(a, b), [sp.Matrix([[1 - p, q], [p, 1 - q]])]).matrix
    Matrix([[(a*q + b*p)/(p + q)]])
    """
    M = as_formulas(slow, "slow")
    if isinstance(fast, sp.MatrixBase):
        fast = [fast]
    given = as_matrix_list(fast, "fast", "blocks")
    blocks = [as_formulas(block, f"fast[{i}]") for i, block in enumerate(given)]
    if not all(P.is_square for P in blocks) or M.shape != sp.diag(*blocks).shape:
        raise ModelError(
            f"slow has shape {M.shape}, and fast has blocks of shapes {[P.shape for P in blocks]}. "
            "Give square blocks that cover every state."
        )
    with time_limit(seconds, _ROUTE):
        parts = [_null_vectors(P, f"fast[{i}]") for i, P in enumerate(blocks)]
        B, C = (sp.diag(*side) for side in zip(*parts, strict=True))
        return ReducedMatrix((C * M * B).applyfunc(tidy), B, C, (M, *blocks))


def _null_vectors(P: sp.Matrix, name: str) -> tuple[sp.Matrix, sp.Matrix]:
    """Return a block's part of B and of C."""
    L = (sp.eye(P.rows) - P).applyfunc(sp.cancel)
    if L.is_zero_matrix:
        return sp.eye(P.rows), sp.eye(P.rows)
    pattern = np.array(P.applyfunc(sp.cancel).tolist()) != 0
    if any(entry.is_negative for entry in P) or not is_primitive(pattern):
        raise ModelError(
            f"{name} is cyclic, reducible or negative, so it gets no formula. {_ROUTE}"
        )
    migration = (sp.ones(1, P.rows) * L).applyfunc(sp.cancel).is_zero_matrix
    if not migration:
        rows, columns = pattern.nonzero()
        if not leslie_shape(rows, columns, P.rows).all():
            raise ModelError(
                f"{name} is neither migration, whose columns sum to 1, nor a Leslie matrix. "
                f"{_ROUTE}"
            )
        if (surplus := sp.simplify(L.det(method="berkowitz"))) != 0:
            raise ModelError(
                f"{name} has growth rate 1 only if {surplus} = 0, and its columns do not sum to 1. "
                f"Solve that for one rate, and put it in. {_ROUTE}"
            )
    v = _null_vector(L)
    u = sp.ones(P.rows, 1) if migration else _null_vector(L.T)
    return (v / sum(v)).applyfunc(tidy), (u.T * sum(v) / u.dot(v)).applyfunc(tidy)


def _null_vector(L: sp.Matrix) -> sp.Matrix:
    """Solve L v = 0 without its first equation, which holds a Leslie matrix's minus signs."""
    tops, bottom = solve_linear(L[1:, 1:], -L[1:, 0])
    return sp.Matrix([bottom, *tops])
