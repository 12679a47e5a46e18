"""Derivatives of the growth rate with respect to the slow and the fast rates.

With Perron vectors scaled so that u . v = 1, a change dG in a matrix changes its spectral radius
by u . dG v. For G = M P^k, the change in P^k is the sum of P^j dP P^(k-1-j), which is a corner of
the k-th power of a block-triangular matrix. The reduced model puts B T^k C in place of P^k.

References
----------
Caswell (2001), Matrix Population Models, chapter 9.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import solve_sylvester

from ..arrays import Array, ratio, to_dense
from ..checks import SUM_TOLERANCE
from ..errors import ModelError, warn
from ..memory import require_dense
from ..nonnegative.spectrum import Perron
from ..results import Frame, LabelledArray, Result, Table, frame
from .spread import SpreadDeathsStep
from .two_scale_step import TwoScaleStep

#: A reduced derivative is trusted while it is within this share of the exact one.
_TRUSTED = 0.05
#: A growth rate, and its gradient for the slow matrix and then for each fast block.
_Gradients: TypeAlias = tuple[float, list[Array]]


class Sensitivities(Result):
    """How the growth rate responds to each rate.

    The reduced model's differ from the full model's by a term of order ``k * alpha ** k``.
    Where columns are kept summing to 1, the diagonal is 0: staying is not a rate of its own.

    Attributes
    ----------
    kind : str
        "sensitivity" or "elasticity".
    slow : LabelledArray
        One entry for each entry of the slow matrix.
    fast : tuple of LabelledArray
        The same for each fast block.

    Examples
    --------
    Those in the second patch grow faster, so moving there pays.

    >>> model = ac.TwoScaleModel(np.diag([0.8, 1.2]), [[[0.7, 0.1], [0.3, 0.9]]], k=20)
    >>> model.sensitivities().fast[0].round(6).tolist()
    [[0.0, -0.75], [0.25, 0.0]]
    >>> model.elasticities()
    process  from  to  rate  elasticity
    slow     1     1   1.2   0.818182
    slow     0     0   0.8   0.181818
    fast     1     0   0.1   -0.0681818
    fast     0     1   0.3   0.0681818
    """

    kind: str
    slow: LabelledArray
    fast: tuple[LabelledArray, ...]
    _model: TwoScaleStep

    def _table(self) -> Table:
        step = self._model
        names = step.labels or range(step.size)
        parts = [("slow", 0, step.slow, self.slow)]
        for i, values in enumerate(self.fast):
            parts.append(("fast", step.fast.starts[i], step.fast.block(i), values))
        rows = [
            (process, names[start + j], names[start + i], rates[i, j], values[i, j])
            for process, start, rates, values in parts
            for i, j in zip(*rates.nonzero(), strict=True)
            if i != j or values[i, j]
        ]
        rows.sort(key=lambda row: -float(f"{abs(row[-1]):.9g}"))
        return Table(rows, ["process", "from", "to", "rate", self.kind])

    def _parts(self) -> list[str | Table]:
        rows, header, _ = self._table()
        if len(rows) > 12:
            rows = [*rows[:12], ["..."] * len(header)]
        return [Table(rows, header)]

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per non-zero rate, largest effect first."""
        rows, header, _ = self._table()
        return frame(rows, columns=header)


def differentiable(perron: Perron) -> Perron:
    """Refuse a growth rate that has no derivative, or derivatives too many to hold."""
    if not perron.unique or perron.value == 0:
        raise ModelError(
            "The growth rate is zero, or shared by several parts of the population, so it has "
            "no derivative. Model each part on its own."
        )
    require_dense(
        (6, perron.right.size, perron.right.size), "Use a model with fewer states."
    )
    return perron


def differentiate(
    step: TwoScaleStep, *, exact: bool, conserve: bool, proportional: bool
) -> Sensitivities:
    """Differentiate the full growth rate, or the reduced one with a check against the full."""
    groups = range(len(step.fast.sizes))
    spans = [slice(None), *map(step.fast.states, groups)]
    rates = [to_dense(matrix) for matrix in (step.slow, *map(step.fast.block, groups))]

    def gradients(find: Callable[[TwoScaleStep, list[Array]], _Gradients]) -> _Gradients:
        value, found = find(step, rates[1:])
        for matrix, gradient in zip(rates, found, strict=True):
            if conserve and np.abs(matrix.sum(axis=0) - 1).max() <= SUM_TOLERANCE:
                gradient -= gradient.diagonal().copy()
        return value, found

    exact = exact or isinstance(step, SpreadDeathsStep)
    value, found = gradients(_of_full if exact else _of_reduced)
    if not exact and (
        not step.perron.unique or _differ(rates, found, gradients(_of_full)[1])
    ):
        warn(
            f"At k = {step.k} some of the reduced model's derivatives differ from the full "
            f"model's by more than {_TRUSTED:.0%}. Pass exact=True."
        )
    results = []
    for matrix, gradient, states in zip(rates, found, spans, strict=True):
        labels = step.labels and step.labels[states]
        scale = matrix / value if proportional else 1.0
        results.append(LabelledArray(gradient * scale + 0.0, labels, labels))
    kind = "elasticity" if proportional else "sensitivity"
    return Sensitivities(kind, results[0], tuple(results[1:]), step)


def _differ(rates: list[Array], reduced: list[Array], full: list[Array]) -> bool:
    """Tell whether the reduced model's gradients are too far from the full model's.

    Each is multiplied by its rate first. The tolerance includes a small share of the largest such
    effect, so that rates with negligible effects raise no warning.
    """
    effects = [np.abs(exact * matrix) for exact, matrix in zip(full, rates, strict=True)]
    peaks = [effect.max() for effect in effects]
    overall, among_fast = max(peaks), max(peaks[1:])
    for i, effect in enumerate(effects):
        largest = among_fast if i else overall
        allowed = _TRUSTED * (effect + 0.01 * largest) + 1e-7 * overall
        if (np.abs(reduced[i] - full[i]) * rates[i] > allowed).any():
            return True
    return False


def _of_full(step: TwoScaleStep, blocks: list[Array]) -> _Gradients:
    perron = differentiable(step.perron)
    u, v = np.asarray(perron.left), np.asarray(perron.right)
    if isinstance(step, SpreadDeathsStep):
        return perron.value, _of_spread(step, blocks, u, v)
    return perron.value, _of_product(step, blocks, u, v)


def _of_product(step: TwoScaleStep, blocks: list[Array], u: Array, v: Array) -> list[Array]:
    """Return the gradients of u . M P^k v, for M and then for each block of P."""
    found, worth = [np.outer(u, step.fast_steps(v))], step.slow.T @ u
    for i, P in enumerate(blocks):
        states = step.fast.states(i)
        found.append(_power_derivative(P, step.k, worth[states], v[states]))
    return found


def _of_spread(
    step: SpreadDeathsStep, blocks: list[Array], u: Array, v: Array
) -> list[Array]:
    """Carry the gradients of both terms back to the given rates, by the chain rule.

    An entry of M that holds births and survivors changes both in proportion. An entry of 0
    counts as births.
    """
    s, fates = step.survival, to_dense(step.surviving.slow)
    roots = np.split(s[:, None] ** (1 / step.k), step.fast.starts[1:])
    dying = [D * P for D, P in zip(roots, blocks, strict=True)]
    by_births, *by_moves = _of_product(step.breeding, blocks, u, v)
    by_fates, *by_dying = _of_product(step.surviving, dying, u, v)
    by_log_s = np.concatenate(list(map(np.vecdot, by_dying, dying))) / step.k
    by_survivors = (by_fates - (by_fates * fates).sum(axis=0) + by_log_s) * ratio(1, s)
    share = ratio(fates * s, to_dense(step.slow))
    for gradient, D, extra in zip(by_moves, roots, by_dying, strict=True):
        gradient += D * extra
    return [(1 - share) * by_births + share * by_survivors, *by_moves]


def _of_reduced(step: TwoScaleStep, blocks: list[Array]) -> _Gradients:
    reduction, perron = step.reduction, differentiable(step.reduced.perron)
    require_dense((6, step.size, step.size), "Use a model with fewer states.")
    u, settled = reduction.worth(perron.left), reduction.settle(perron.right)
    v, worth = step.slow @ settled / perron.value, step.slow.T @ u
    found = [np.outer(u, settled)]
    for i, P in enumerate(blocks):
        states, which = step.fast.states(i), step.fast.modes_of(i)
        B, C = reduction.B[states, which].toarray(), reduction.C[which, states].toarray()
        found.append(_block_derivative(P, B, C, step.k, worth[states], v[states]))
    return perron.value, found


def _power_derivative(P: Array, k: int, a: Array, x: Array) -> Array:
    """Return the gradient of a . P^k x with respect to the entries of P."""
    corner = np.block([[P.T, np.outer(a, x)], [np.zeros_like(P), P.T]])
    return np.linalg.matrix_power(corner, k)[: len(P), len(P) :]


def _block_derivative(P: Array, B: Array, C: Array, k: int, a: Array, x: Array) -> Array:
    """Return the gradient of a . A^k x with respect to the entries of P.

    The derivative of P^k is the sum of P^j dP P^(k-1-j). Split each power into its lasting
    part B T^j C and its transient. Terms with two lasting factors sum to a corner of a
    matrix power, and those with one transient to a geometric series, which solves a
    Sylvester equation. Terms with two transients vanish as k grows, and are left out.
    """
    T = C @ P @ B
    transient, Tk = P - B @ T @ C, np.linalg.matrix_power(T, k)
    y, b = C @ x, B.T @ a
    gradient = C.T @ _power_derivative(T, k, b, y) @ B.T
    if len(T) < len(P):
        before = solve_sylvester(-transient.T, T.T, np.outer(a - C.T @ b, Tk @ y))
        after = solve_sylvester(T.T, -transient.T, np.outer(Tk.T @ b, x - B @ y))
        gradient += before @ B.T + C.T @ after
    return gradient
