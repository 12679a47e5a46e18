"""Ordinary differential equations, integrated with SciPy's stiff solvers."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_floats, as_positive, as_state, as_vector, check_choice
from ..errors import ModelError, SolverError
from ..labels import Labels
from ..nonlinear.dynamics import Dynamics
from ..nonlinear.equilibria import Equilibrium, find_equilibrium
from ..nonlinear.functions import Checked, Field, Rate
from ..nonlinear.scales import nudged, scale_of
from ..nonlinear.thresholds import ROUND_OFF
from ..results import LabelledArray
from .ode_steps import Stepping, Stopped
from .seasons import find_seasons
from .solution import Solution, as_times
from .tolerances import follow_solution

_METHODS = ("LSODA", "Radau", "BDF")


def _as_atol(atol: ArrayLike, size: int, labels: Labels) -> Array:
    """Check one absolute tolerance, or one per variable."""
    if not as_floats(atol, "atol").ndim:
        return np.full(size, as_positive(atol, "atol"))
    values = as_state(atol, "atol", size, labels).tolist()
    return np.array([as_positive(value, f"atol[{j}]") for j, value in enumerate(values)])


class ODEModel(Dynamics):
    """The continuous-time model ``dX/dt = rate(X)``.

    Parameters
    ----------
    rate : callable
        Takes the state, a NumPy vector, and returns its rate of change.
    labels : sequence of str, optional
        The names of the variables.
    time_dependent : bool
        True if `rate` takes ``(t, x)``.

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

    A fishery that takes 2 a year per fish, and opens for the first tenth of the year:

    >>> fished = ac.ODEModel(lambda t, x: -2 * x * (t % 1 < 0.1), time_dependent=True)
    >>> fished.solve(100, times=2, breakpoints=[0.1, 1, 1.1]).states.round(3).tolist()
    [[67.032]]
    """

    def __init__(
        self,
        rate: Rate,
        *,
        labels: Iterable[object] | None = None,
        time_dependent: bool = False,
    ) -> None:
        self._rate = Checked(rate, "rate", timed=time_dependent)
        self.time_dependent = time_dependent
        self._name_variables(labels)

    def _field(self) -> Field:
        """Return the rate, for one computation in which it may remember earlier states."""
        return self._rate

    def _forcing(self, x0: Array) -> Callable[[float], Array]:
        """Return the rates at one state, with every variable present, as a function of time."""
        rate = self._field()
        return partial(rate, nudged(np.where(x0 == 0, scale_of(x0, rate), x0)))

    def _stepping(self, x0: Array, times: Array, how: Stepping) -> Stepping:
        """Return `how` with a step limit: the widest gap between times, or less for seasons.

        If the rates depend on time they are scanned at x0, and the limit is lowered so that no step
        passes over a season.
        """
        longest = np.diff(times, prepend=0).max() or np.inf
        how = replace(how, max_step=longest)
        if self.time_dependent and times[-1]:
            # The solution need not stay where the scan was made, so a failure there is no fault.
            with suppress(SolverError):
                rates = self._forcing(x0)
                season, inside = find_seasons(rates, times, np.array(how.breakpoints))
                jumps = [*how.breakpoints, *inside]
                return replace(how, max_step=min(longest, season), breakpoints=jumps)
        return how

    def _integrate(
        self, x0: Array, times: Array, atol: Array | None, how: Stepping
    ) -> Array:
        return follow_solution(self._field, x0, times, atol, how)

    @np.errstate(all="ignore")
    def rate(self, x: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Return the rate of change.

        Parameters
        ----------
        x : array_like
            A state, or one row per time.
        t : float or array_like, optional
            The time of each, if the rates depend on time.
        """
        return LabelledArray(self._each(self._field(), x, "x", t), self.labels)

    @np.errstate(all="ignore")
    def solve(
        self,
        x0: ArrayLike,
        times: ArrayLike,
        *,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        method: str = "LSODA",
        max_step: float | None = None,
        breakpoints: ArrayLike = (),
    ) -> Solution:
        """Integrate from time 0. A failure raises `SolverError`, and returns no part.

        Parameters
        ----------
        x0 : array_like
            The state at time 0.
        times : array_like
            Increasing times at which to report the state.
        rtol : float
            The error allowed in each step, relative to each variable.
        atol : float or array_like, optional
            An absolute error allowed on top of that, for all variables or for each.
            Without it, a population that crashes is followed down to 1e-230 of its initial
            size, which takes more steps.
        method : {"LSODA", "Radau", "BDF"}
            Which of SciPy's stiff solvers to use. LSODA serves one integration at a time, so
            Radau stands in for it inside another solve or beside one in another thread. BDF
            does so from a stiff state at which LSODA cannot start.
        max_step : float, optional
            The longest step. By default, the widest gap between the requested times, or less
            if a scan of rates that depend on time finds a shorter season. A pulse that is
            shorter than a step can be missed. ``numpy.inf`` is quickest for many times.
        breakpoints : array_like
            Times at which the rates jump, or a short pulse starts or ends. No step crosses one.
        """
        x, times = self._state(x0, "x0"), as_times(times)
        if not ROUND_OFF <= as_positive(rtol, "rtol") < 1:
            raise ModelError(f"rtol must be at least 1e-13 and below 1, not {rtol!r}.")
        check_choice(method, "method", _METHODS)
        if max_step not in (None, np.inf):
            as_positive(max_step, "max_step")
        jumps = as_vector(breakpoints, "breakpoints")
        given = Stepping(rtol, method, max_step or np.inf, jumps.tolist())
        how = given if max_step else self._stepping(x, times, given)
        tolerance = None if atol is None else _as_atol(atol, x.size, self.labels)
        try:
            states = self._integrate(x, times, tolerance, how)
            if self.time_dependent and not max_step:
                # A season may act only on a population that has grown since the start.
                grown = states[np.abs(states).argmax(axis=0), np.arange(x.size)]
                later = self._stepping(grown, times, given)
                if later.max_step < how.max_step / 2:
                    states = self._integrate(x, times, tolerance, later)
        except Stopped as stop:
            error = SolverError(str(stop))
            error.rows = stop.rows
            raise error from None
        return Solution(times, LabelledArray(states, self.labels, times.tolist()))

    def equilibrium(self, guess: ArrayLike, t: float | None = None) -> Equilibrium:
        """Find an equilibrium, stable or not, and its stability.

        Parameters
        ----------
        guess : array_like
            A state near it. Its entries also set the scale of each variable. Any total that
            the model conserves keeps its value here, and stability is judged within it.
        t : float, optional
            The time at which to freeze rates that depend on it.
        """
        x, rate, time = self._state(guess, "guess"), self._field(), self._times(t, 1)[0]
        return find_equilibrium(lambda x: rate(x, time), x, self.labels, discrete=False)
