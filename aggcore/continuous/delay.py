"""Linear delay equations, with or without a fast process."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..arrays import Array, frozen
from ..checks import (
    as_floats,
    as_matrix,
    as_matrix_list,
    as_positive,
    as_returned,
    as_state,
    as_states,
)
from ..comparison import Comparison, compare_runs
from ..errors import ModelError, SolverError, warn
from ..labels import Labels, in_order, labels_of, name_totals, require_order
from ..memory import require_memory
from ..model import Model, x0_for
from ..nonlinear.functions import evaluate
from ..nonlinear.thresholds import CANCELLED, ROUND_OFF, THREE_DIGITS
from ..results import LabelledArray, Table
from .delay_roots import Characteristic
from .delay_steps import method_of_steps
from .generator import off_diagonal, split
from .solution import Solution, as_times

#: A function of one time, or a constant state.
History: TypeAlias = Callable[[float], ArrayLike] | ArrayLike

#: The largest number of shortest delays that `solve` will step through.
_MOST_STEPS = 10**6
#: The cube of a faster rate would overflow.
_FASTEST = 1e100


def _as_rates(value: object, name: str) -> Array:
    """Check a matrix of either sign. A single number serves for a single state."""
    return as_matrix([[value]] if np.isscalar(value) else value, name, nonnegative=False)


def _as_terms(
    delayed: ArrayLike, delays: ArrayLike, size: int, labels: Labels
) -> tuple[Array, Array]:
    """Check one matrix and one delay, or a list of each."""
    lags = as_floats(delays, "delays")
    if lags.ndim > 1 or not lags.size:
        raise ModelError(f"delays must be a number or a list of numbers, not {delays!r}.")
    for k, lag in enumerate(lags.ravel().tolist()):
        as_positive(lag, f"delays[{k}]" if lags.ndim else "delays")
    given: dict[str, object] = {"delayed": delayed}
    if lags.ndim:
        numbers = isinstance(delayed, list | tuple) and all(map(np.isscalar, delayed))
        if numbers:
            delayed = np.reshape(delayed, (-1, 1, 1))
        items = as_matrix_list(delayed, "delayed")
        given = {f"delayed[{k}]": item for k, item in enumerate(items)}
    for name, item in given.items():
        require_order(labels_of(item), labels, name)
    matrices = [_as_rates(item, name) for name, item in given.items()]
    shapes = [matrix.shape for matrix in matrices]
    if shapes != [(size, size)] * lags.size:
        raise ModelError(
            f"delayed must hold one {size} x {size} matrix for each of the {lags.size} "
            f"delays, but holds the shapes {shapes}."
        )
    return frozen(np.array(matrices)), frozen(lags.ravel())


def _as_history(history: History, size: int, labels: Labels) -> Callable[[Array], Array]:
    """Return a function from times, none of them positive, to one state per time."""
    if not callable(history):
        state = as_state(history, "history", size, labels)
        return lambda times: np.broadcast_to(state, (len(times), size))

    def at(t: float) -> Array:
        value = evaluate(history, t, "history", where := f"at t = {t:g}")
        state = as_returned(value, "history", (size,), where)
        return in_order(state, labels_of(value), labels, "history")

    return lambda times: np.array([at(t) for t in times.tolist()])


def _transform(
    matrix: Array, value: History, name: str, before: Labels, after: Labels
) -> LabelledArray | Callable[[float], Array]:
    """Multiply a state, each row of a trajectory, or a history by a matrix."""
    size = matrix.shape[1]
    if callable(value):
        history = _as_history(value, size, before)
        return lambda t: matrix @ history(np.array([t], dtype=float))[0]
    return LabelledArray(as_states(value, name, size, before) @ matrix.T, after)


class DelayModel(Model):
    r"""The linear delay equation :math:`X'(t) = M X(t) + \sum_j D_j X(t - \tau_j)`.

    Parameters
    ----------
    matrix : array_like
        The square matrix :math:`M`, which acts on the present state. For one state, a number.
    delayed : array_like or list of array_like
        The matrix :math:`D_j` for each delay.
    delays : float or list of float
        The positive delays :math:`\tau_j`.

    Examples
    --------
    The equation :math:`x'(t) = -x(t - 1)` overshoots, and oscillates as it decays.

    >>> model = ac.DelayModel([[0]], delayed=[[-1]], delays=1)
    >>> model.solve(history=[2], times=[0.5, 2]).states.round(6)
    array([[ 1.],
           [-1.]])
    >>> print(f"{model.dominant_root():.4f}")
    -0.3181+1.3372j
    """

    #: The matrix that acts on the present state, with any fast process included.
    matrix: Array = np.empty(0)
    #: The matrices that act on past states, one per delay.
    delayed: Array = np.empty(0)
    #: The delays.
    delays: Array = np.empty(0)

    def __init__(self, matrix: ArrayLike, delayed: ArrayLike, delays: ArrayLike) -> None:
        self.matrix, self.labels = _as_rates(matrix, "matrix"), labels_of(matrix)
        self.size = size = len(self.matrix)
        self.delayed, self.delays = _as_terms(delayed, delays, size, self.labels)
        # The solvers work on `_left @ X`, and `_right` takes their results back.
        self._left, self._right = np.eye(size), np.eye(size)
        self._system = Characteristic(self.matrix, self.delayed, self.delays, np.ones(size))

    def _parts(self) -> list[str | Table]:
        delays = ", ".join(f"{delay:g}" for delay in self.delays)
        return [f"{type(self).__name__}(size {self.size}, delays {delays})"]

    def _start(self, history: History) -> tuple[Callable[[Array], Array], Array, Array]:
        """Return the history, and what maps it to the first state and the delayed terms."""
        past = _as_history(history, self.size, self.labels)
        return past, self._left, self._left @ self.delayed

    @x0_for("history")
    def solve(self, history: History, times: ArrayLike, *, rtol: float = 1e-10) -> Solution:
        """Follow the state through time.

        Parameters
        ----------
        history : callable or array_like
            The state from minus the longest delay up to time 0: a function of one time,
            or a constant. It may jump, but a pulse shorter than a fiftieth of the longest
            delay can be missed. The keyword `x0` means the same.
        times : array_like
            Increasing times at which to report the state.
        rtol : float
            The error allowed in one step, relative to the largest entry of the state, once
            each is measured in units of its own largest reported value.

        Returns
        -------
        Solution
            Its ``states`` have one row per time.
        """
        times = as_times(times)
        if not ROUND_OFF <= as_positive(rtol, "rtol") <= 1e-2:
            raise ModelError(f"rtol must lie between 1e-13 and 0.01, not {rtol:g}.")
        if times[-1] > _MOST_STEPS * self.delays.min():
            raise ModelError(
                f"times reaches {times[-1]:g}, more than {_MOST_STEPS:,} times the "
                f"shortest delay ({self.delays.min():g}). Ask for earlier times, or "
                "treat so short a delay as none."
            )
        require_memory(16 * self.size * len(times), "The solution", "Give fewer times.")
        past, entry, terms = self._start(history)
        start = entry @ past(np.zeros(1))[0]

        def inherited(k: int, earlier: Array) -> Array:
            return past(earlier) @ terms[k].T

        def run(units: Array) -> Array:
            found = method_of_steps(self._system, start, inherited, times, rtol, units)
            return found @ self._right.T

        states = run(np.ones(self.size))
        units = np.abs(self._left) @ np.abs(states).max(axis=0)
        if units.min(where=units > 0, initial=np.inf) < THREE_DIGITS * units.max():
            # The second run measures each variable against its own size. It can fail if a variable
            # is nothing but round-off, and the first result then stands.
            with suppress(SolverError):
                states = run(np.where(units > 0, units / units.max(), 1))
        return Solution(times, LabelledArray(states, self.labels, times.tolist()))

    def dominant_root(self) -> complex:
        """Return the characteristic root with the largest real part.

        The real part is the long-run rate of exponential growth. The imaginary part, 0 or
        more, is the angular frequency of the oscillation that goes with it.
        """
        if off_diagonal(self.matrix).min() >= 0 and self.delayed.min() >= 0:
            return self._system.real_root()
        return self._system.rightmost_root()


class TwoScaleDelayModel(DelayModel):
    r"""A linear delay equation with a fast process inside each group of states.

    .. math::

        X'(t) &= (K/\varepsilon + M) X(t) \\
        &\quad + \sum_j D_j X(t - \tau_j)

    This is system (13) of Auger et al. (2008), with any number of delays.

    Parameters
    ----------
    slow : array_like
        The matrix :math:`M`.
    delayed : array_like or list of array_like
        The matrix :math:`D_j` for each delay.
    delays : float or list of float
        The positive delays :math:`\tau_j`.
    fast : list of array_like
        The diagonal blocks of :math:`K`, one per group. Each has the simple eigenvalue 0,
        and its other eigenvalues have negative real parts. For migration, entry (i, j) is
        the rate from j to i and each column sums to 0. A state on its own is ``[[0]]``.
    eps : float
        The ratio of the fast time scale to the slow one.

    Examples
    --------
    >>> model = ac.TwoScaleDelayModel(
    ...     slow=np.diag([-0.1, -0.9]),
    ...     delayed=[np.diag([0.4, 0]), np.diag([0, 1.2])],
    ...     delays=[1, 2],
    ...     fast=[[[-1, 3], [1, -3]]],
    ...     eps=0.01,
    ... )
    >>> print(f"{model.dominant_root().real:.5f}")
    0.16802
    >>> print(f"{model.aggregate().dominant_root().real:.5f}")
    0.16800
    """

    #: The ratio of the fast time scale to the slow one.
    eps: float | None = None

    def __init__(
        self,
        slow: ArrayLike,
        delayed: ArrayLike,
        delays: ArrayLike,
        fast: ArrayLike,
        eps: float,
    ) -> None:
        self.slow = as_matrix(slow, "slow", nonnegative=False)
        eps, given = as_positive(eps, "eps"), as_matrix_list(fast, "fast")
        blocks = [_as_rates(block, f"fast[{k}]") for k, block in enumerate(given)]
        self.eps, self._fast, sizes = eps, blocks, [len(block) for block in blocks]
        if sum(sizes) != len(self.slow):
            raise ModelError(
                f"fast has blocks of sizes {sizes}, but slow has {len(self.slow)} rows. "
                "Put every state in one block."
            )
        if float(max(np.abs(block).max() for block in blocks)) / eps > _FASTEST:
            raise ModelError(
                f"eps ({eps:g}) makes the fast rates overflow. Use a larger one."
            )
        labels = labels_of(slow)
        for k, (block, end) in enumerate(zip(given, np.cumsum(sizes), strict=True)):
            expected = labels and labels[end - sizes[k] : end]
            require_order(labels_of(block), expected, f"fast[{k}]")
        whole = self.slow + linalg.block_diag(*blocks) / eps
        super().__init__(LabelledArray(whole, labels), delayed, delays)

        # With the global variables as coordinates, no multiple of 1 / eps enters their
        # equations, not even as round-off.
        parts = [split(block, f"fast[{k}]") for k, block in enumerate(blocks)]
        groups = len(blocks)
        order = np.argsort(np.concatenate([np.arange(n) > 0 for n in sizes]), kind="stable")
        self._left = linalg.block_diag(*(part.left for part in parts))[order]
        self._right = linalg.block_diag(*(part.right for part in parts))[:, order]
        #: The lift and the restriction.
        self.B, self.C = frozen(self._right[:, :groups]), frozen(self._left[:groups])
        matrix = self._left @ self.slow @ self._right
        matrix[groups:, groups:] += linalg.block_diag(*(part.decay for part in parts)) / eps
        mass = [np.full(len(p.decay), _row_scale(p.decay, eps, self.delays)) for p in parts]
        self._system = Characteristic(
            matrix,
            self._left @ self.delayed @ self._right,
            self.delays,
            np.concatenate([np.ones(groups), *mass]),
        )

    def with_eps(self, eps: float) -> "TwoScaleDelayModel":
        """Return the same model with another eps.

        Parameters
        ----------
        eps : float
            The ratio of the fast time scale to the slow one.
        """
        if self.eps is None:
            raise ModelError("This model was stored without its eps. Build it again.")
        slow = LabelledArray(self.slow, self.labels)
        return TwoScaleDelayModel(slow, self.delayed, self.delays, self._fast, eps)

    def compare(self, x0: History, times: ArrayLike, *, rtol: float = 1e-10) -> Comparison:
        """Solve this model and its reduction from one history, and measure the gap.

        Parameters
        ----------
        x0, times, rtol
            As in `solve`.
        """
        reduced, full = self.aggregate(), self.solve(x0, times, rtol=rtol)
        run = partial(reduced.solve, x0, times, rtol=rtol)
        return compare_runs(
            full.states @ self.C.T, lambda: run().states, reduced.labels, full.times
        )

    def aggregate(self) -> "ReducedDelayModel":
        """Return the delay equation for the global variables, one per group."""
        return ReducedDelayModel(self)


def _row_scale(decay: Array, eps: float, delays: Array) -> float:
    """Return the factor, at most 1, that scales a block's fast rates to 1 / longest delay.

    `Characteristic` multiplies the fast rows by it, so that they do not swamp the slow ones.
    """
    return eps / max(eps, np.abs(decay).max(initial=0) * delays.max())


class ReducedDelayModel(DelayModel):
    """The delay equation for the global variables: (14) of Auger et al. (2008).

    Give `solve` the history of the **full** model. The fast process has not acted on that
    history, so each delayed term reads it state by state until its delay has passed, as
    in (15) of the paper. A history of the global variables alone is taken to have been at
    the fast equilibrium, with a `ModelWarning` where that could change the solution.

    Parameters
    ----------
    full : TwoScaleDelayModel
        The model to reduce.

    Examples
    --------
    Only the second site produces recruits, and nobody was there before time 0.

    >>> model = ac.TwoScaleDelayModel(
    ...     np.zeros((2, 2)), np.diag([0, 2]), delays=1, fast=[[[-1, 3], [1, -3]]], eps=0.01
    ... )
    >>> reduced = model.aggregate()
    >>> print(reduced.matrix, reduced.delayed, reduced.delays)
    [[0.]] [[[0.5]]] [1.]
    >>> totals = reduced.solve([8, 0], times=[1, 2]).states
    >>> reduced.lift(totals).round(6)
    array([[6., 2.],
           [9., 3.]])
    >>> reduced.restrict(model.solve([8, 0], times=[1, 2]).states).round(2)
    array([[ 8.  ],
           [11.99]])
    """

    def __init__(self, full: TwoScaleDelayModel) -> None:
        self.B, self.C, self._full_labels = full.B, full.C, full.labels
        self._inherited = self.C @ full.delayed
        super().__init__(
            LabelledArray(self.C @ full.slow @ self.B, name_totals(self.C, full.labels)),
            self._inherited @ self.B,
            full.delays,
        )

    def _start(self, history: History) -> tuple[Callable[[Array], Array], Array, Array]:
        size, groups = self.B.shape
        now = history
        if callable(history):
            now = evaluate(history, 0.0, "history", "at t = 0")
        if as_floats(now, "history").size != groups or size == groups:
            return _as_history(history, size, self._full_labels), self.C, self._inherited
        lost = self._inherited - self.delayed @ self.C
        if np.abs(lost).max() > CANCELLED * np.abs(self._inherited).max():
            warn(
                "history holds only the global variables, so it is taken to have been at "
                "the fast equilibrium. If it was not, the error does not shrink with eps. "
                "Pass the full model's history, or lift(history) if it was."
            )
        return super()._start(history)

    def restrict(self, x: History) -> LabelledArray | Callable[[float], Array]:
        """Return the global variables.

        Parameters
        ----------
        x : array_like or callable
            A state of the full model, one per row, or a history. A history gives a history.
        """
        return _transform(self.C, x, "x", self._full_labels, self.labels)

    def lift(self, y: History) -> LabelledArray | Callable[[float], Array]:
        """Return the state at the fast equilibrium that has these global variables.

        Parameters
        ----------
        y : array_like or callable
            A state of the reduced model, one per row, or a history.
        """
        return _transform(self.B, y, "y", self.labels, self._full_labels)
