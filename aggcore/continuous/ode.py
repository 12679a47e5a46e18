"""Ordinary differential equations, integrated with SciPy's stiff solvers."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..checks import Array, as_positive
from ..errors import ModelError, SolverError
from ..nonlinear.calculus import (
    Field,
    as_names,
    as_state,
    by_row,
    checked,
    describe,
    scale_of,
)
from ..nonlinear.equilibria import Equilibrium, find_equilibrium
from ..results import LabelledArray
from .solution import Solution, as_times

_METHODS = ("LSODA", "Radau", "BDF")


class Stopped(Exception):
    """An integration could go no further than `time`. It holds the rows it completed.

    `cause` is what the rate or the solver raised, or None if the steps ran out.
    """

    def __init__(
        self, cause: SolverError | None, time: float, state: Array, rows: Array
    ) -> None:
        reason = cause or "It took too many steps. Loosen rtol, or change method."
        super().__init__(
            f"The integration stopped at t = {time:.6g}, in the state {describe(state)}. "
            f"{reason}"
        )
        self.cause, self.time, self.state, self.rows = cause, time, state, rows


def integrate(
    rate: Field,
    x0: Array,
    times: Array,
    *,
    rtol: float,
    atol: Any,
    method: str = "LSODA",
    max_step: float = np.inf,
    budget: int = 500_000,
) -> Array:
    """Return one row per time, or raise `Stopped`.

    A step that tries a state where `rate` is undefined is taken again, shorter. So the
    integration stops only where the solution itself reaches such a state.
    """
    import scipy.integrate

    rows = np.empty((times.size, x0.size))
    try:
        rate(x0)
    except SolverError as error:
        raise Stopped(error, 0.0, x0, rows[:0]) from None
    done = int(times[0] == 0)
    rows[:done] = x0
    t, x, solver, limit, trouble = 0.0, x0, None, max_step, np.inf
    tried, retries, cause = 0.0, 0, None

    def field(time: float, state: Array) -> Array:
        nonlocal tried
        tried = time
        return rate(state)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # The failure is reported below.
        for _ in range(budget):
            if done == times.size:
                return rows
            try:
                if solver is None:
                    first = None if trouble == np.inf else min(limit, times[-1] - t)
                    solver = getattr(scipy.integrate, method)(
                        field,
                        t,
                        x.copy(),
                        times[-1],
                        rtol=rtol,
                        atol=atol,
                        max_step=limit,
                        first_step=first,
                    )
                solver.step()
            except SolverError as error:
                solver, trouble, limit = None, tried, min(limit, tried - t) / 4
                retries += 1
                if limit > 1e-10 * t + 1e-30 * times[-1] and retries < 2000:
                    continue
                cause = error
                break
            if (
                solver.status == "failed"
                or solver.t <= t
                or not np.isfinite(solver.y).all()
            ):
                cause = SolverError(
                    f"{method} could not take another step. The solution may blow up here; "
                    "if it does not, loosen rtol and atol or change method."
                )
                break
            t, x = solver.t, solver.y.copy()
            if times[done] <= t:
                reached = int(np.searchsorted(times, t, "right"))
                rows[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
            if t > trouble:
                solver, trouble, limit = None, np.inf, max_step
    raise Stopped(cause, t, x, rows[:done])


def as_settings(x0: Array, rtol: Any, atol: Any, method: Any) -> dict[str, Any]:
    """Check the options of a solve, and fill in the absolute tolerance."""
    if not 1e-13 <= as_positive(rtol, "rtol") < 1:
        raise ModelError(f"rtol must be at least 1e-13 and below 1, not {rtol!r}.")
    if method not in _METHODS:
        raise ModelError(f"method must be one of {_METHODS}, not {method!r}.")
    atol = 1e-4 * rtol * scale_of(x0) if atol is None else as_positive(atol, "atol")
    return {"rtol": rtol, "atol": atol, "method": method}


class ODEModel:
    """The continuous-time model ``dX/dt = rate(X)``.

    Parameters
    ----------
    rate : callable
        Takes the state, a NumPy vector, and returns its rate of change. For rates that
        depend on time, add time as a variable whose rate is 1.
    labels : sequence of str, optional
        The names of the variables.

    Examples
    --------
    >>> logistic = ac.ODEModel(lambda x: 0.5 * x * (1 - x / 10))
    >>> logistic.solve(1, times=[0, 4, 8]).states.round(3).tolist()
    [[1.0], [4.509], [8.585]]
    >>> logistic.rate(5).tolist()
    [1.25]
    >>> logistic.equilibrium(8)
    Equilibrium
    state        [10]
    eigenvalues  [-0.5]
    stability    stable
    """

    def __init__(self, rate: Any, *, labels: Iterable[Any] | None = None) -> None:
        self._rate = checked(rate, "rate")
        self._labels = as_names(labels)
        self._size = len(self._labels) if self._labels else None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({f'size={self._size}' if self._size else ''})"

    def _field(self) -> Field:
        """Return the rate, for one computation in which it may remember earlier states."""
        return self._rate

    def _integrate(self, x0: Array, times: Array, settings: dict[str, Any]) -> Array:
        return integrate(self._field(), x0, times, **settings)

    @np.errstate(all="ignore")
    def rate(self, x: Any) -> Array:
        """Return the rate of change.

        Parameters
        ----------
        x : array_like
            A state, or one row per time.
        """
        return LabelledArray(by_row(self._field(), x, "x", self._size), self._labels)

    @np.errstate(all="ignore")
    def solve(
        self,
        x0: Any,
        times: Any,
        *,
        rtol: float = 1e-8,
        atol: float | None = None,
        method: str = "LSODA",
    ) -> Solution:
        """Integrate from time 0. A failure raises `SolverError`, and returns no part.

        Parameters
        ----------
        x0 : array_like
            The state at time 0.
        times : array_like
            Increasing times at which to report the state.
        rtol, atol : float
            The error allowed in each step is ``atol + rtol * abs(x)``. By default `atol`
            is ``1e-4 * rtol`` times each variable's initial size. Lower it for a
            population that falls by many orders of magnitude and then recovers.
        method : {"LSODA", "Radau", "BDF"}
            Which of SciPy's stiff solvers to use.
        """
        x, times = as_state(x0, "x0", self._size), as_times(times)
        try:
            states = self._integrate(x, times, as_settings(x, rtol, atol, method))
        except Stopped as stop:
            raise SolverError(str(stop)) from None
        return Solution(times, LabelledArray(states, self._labels, times.tolist()))

    def equilibrium(self, guess: Any) -> Equilibrium:
        """Find an equilibrium, stable or not, and its stability.

        Parameters
        ----------
        guess : array_like
            A state near it. Its entries also set the scale of each variable.
        """
        x = as_state(guess, "guess", self._size)
        return find_equilibrium(self._field(), x, self._labels, discrete=False)
