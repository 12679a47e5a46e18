"""The method of steps for stiff linear delay equations.

No step is longer than the shortest delay, so on each the delayed terms are known and the
equation is an ordinary one. It is solved by collocation at Radau points, which damps fast
modes however long the step. The polynomial of each step is kept as the past of later ones.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg

from ..arrays import Array
from ..errors import SolverError
from ..nonlinear.thresholds import NEGLIGIBLE
from .delay_roots import Characteristic

_DEGREE = 14
#: The left end of a step and its Radau points, on [0, 1].
_NODES = np.r_[0, (1 + legendre.legroots([0] * (_DEGREE - 1) + [-1, 1]).real[:-1]) / 2, 1]
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_DERIVATIVE = 2 * chebyshev.chebval(2 * _NODES - 1, chebyshev.chebder(_TO_SERIES)).T
_TRIANGLE, _UNITARY = linalg.schur(_DERIVATIVE[1:, 1:], output="complex")

#: While the history is being read, no step exceeds this share of the longest delay.
_HISTORY_STEP = 1 / 8
#: The solver gives up if this many attempted steps together advance the time by less than a
#: thousandth of the shortest delay.
_PATIENCE = 3000
#: A state beyond this size is about to overflow.
_LARGEST = 1e290


class _Past:
    """A piecewise polynomial that grows to the right."""

    def __init__(self, size: int) -> None:
        self.count = 0
        self.edges = np.zeros(65)
        self.series = np.zeros((64, _DEGREE + 1, size))

    def append(self, end: float, series: Array) -> None:
        if self.count == len(self.series):
            self.edges = np.r_[self.edges, np.zeros(self.count)]
            self.series = np.concatenate([self.series, np.zeros_like(self.series)])
        self.series[self.count] = series
        self.count += 1
        self.edges[self.count] = end

    def __call__(self, times: Array) -> Array:
        piece = np.searchsorted(self.edges[1 : self.count], times)
        left, right = self.edges[piece], self.edges[piece + 1]
        angle = np.arccos(np.clip(2 * (times - left) / (right - left) - 1, -1, 1))
        basis = np.cos(angle[:, None] * np.arange(_DEGREE + 1))
        return np.einsum("tk,tki->ti", basis, self.series[piece])


def _collocate(matrix: Array, state: Array, forcing: Array, width: float) -> Array:
    """Solve x' = matrix x + forcing at the nodes of one step."""
    known = _UNITARY.conj().T @ (width * forcing[1:] - np.outer(_DERIVATIVE[1:, 0], state))
    systems = np.diag(_TRIANGLE)[:, None, None] * np.eye(len(state)) - width * matrix
    inverses = np.linalg.inv(systems)
    for k in reversed(range(_DEGREE)):
        known[k] = inverses[k] @ (known[k] - _TRIANGLE[k, k + 1 :] @ known[k + 1 :])
    return np.vstack([state, (_UNITARY @ known).real])


def method_of_steps(
    system: Characteristic,
    state: Array,
    inherited: Callable[[int, Array], Array],
    times: Array,
    rtol: float,
    units: Array,
) -> Array:
    """Solve from `state` at time 0, and return one row for each of `times`.

    ``inherited(k, s)`` gives the k-th delayed term while it refers to times s <= 0. The error
    is relative to the largest entry of the state, in these `units`.
    """
    matrix, delayed, delays, _ = system
    shortest, longest, horizon = delays.min(), delays.max(), times[-1]
    past = _Past(len(state))
    states = np.tile(state, (len(times), 1))

    def term(k: int, t: float, nodes: Array) -> Array:
        """Return the k-th delayed term at the nodes of a step that starts at t."""
        if t < delays[k]:
            return inherited(k, np.minimum(nodes - delays[k], 0))
        return past(nodes - delays[k]) @ delayed[k].T

    # The solution is least smooth after one delay and after two.
    kinks = np.unique(np.r_[delays, np.add.outer(delays, delays).ravel(), horizon])
    t, width, milestone, attempts = 0.0, shortest, 0.0, 0
    while t < horizon:
        width = min(width, shortest, longest * (_HISTORY_STEP if t < longest else 1))
        kink = kinks[np.searchsorted(kinks, t, "right")]
        end = kink if t + width * (1 + NEGLIGIBLE) >= kink else t + width
        attempts += 1
        if end == t or attempts > _PATIENCE:
            raise SolverError(
                f"The solver cannot get past t = {t:.6g}. Check that the history is "
                "bounded and free of noise one delay earlier, or use a larger rtol."
            )
        nodes = t + (end - t) * _NODES
        terms = np.sum([term(k, t, nodes) for k in range(len(delays))], axis=0)
        values = _collocate(matrix, state, terms, end - t)
        series = _TO_SERIES @ values
        # The last two Chebyshev coefficients estimate the error. Those of the forcing count too,
        # because collocation ignores the forcing at the left end of the step, and would miss a
        # brief transient there.
        tails = np.abs(series[-2:]) + (end - t) * np.abs(_TO_SERIES[-2:] @ terms)
        size = max(
            np.abs(values / units).max(),
            longest * np.abs(terms / units).max(),
            1 / _LARGEST,
        )
        if not size * units.max() < _LARGEST:
            raise SolverError(
                f"The solution overflows near t = {t:.6g}. Ask for earlier times, or use "
                "dominant_root() for the long run."
            )
        error = (tails / units).max() / (rtol * size)
        if not error <= 1:
            width = (end - t) / 3
            continue
        past.append(end, series)
        wanted = slice(*np.searchsorted(times, [t, end], "right"))
        states[wanted] = past(times[wanted])
        t, state = end, values[-1]
        width *= 2 if error < 0.1 else 1
        if t > milestone:
            milestone, attempts = t + shortest / 1000, 0
    return states
