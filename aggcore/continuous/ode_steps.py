"""Step SciPy's stiff solvers, and say where they stop."""

import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, Mask
from ..errors import SolverError
from ..nonlinear.functions import Field
from ..nonlinear.thresholds import ROUND_OFF
from ..results import listing
from .extinction import Presence

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_Solvers = Callable[..., "OdeSolver"]

#: A population that falls through every order of magnitude takes fewer steps than this, so a run's
#: progress is judged over this many. It is also the basic step budget of an optional run.
TRIAL_STEPS = 20_000
#: When BDF replaces LSODA, its progress is first checked after this many steps. This also limits
#: the retries after steps to states where the rate is undefined.
_SHORT_TRIAL = 1_000
#: A pace at which the rest would take more steps than this is a stall.
_MOST_STEPS = 2e7
#: A step to a state where the rate is undefined is retried, shorter each time, until its length is
#: this share of the time gone by. The integration then stops.
_SHORTEST = 1e-10
#: A variable has risen from 0 once it is this many times its tolerance.
_RISEN = 1e6
#: A variable is rare below this share of its size, where a tolerance made for that size fails it.
RARE = 1e-6
#: SciPy's LSODA keeps its state in globals, so only one integration at a time may use it.
_LSODA = threading.Lock()
_TOO_SLOW = (
    "It would take too many steps at this pace. If the rate switches back and forth at this "
    "state, smooth the switch. If not, ask for earlier times, or loosen rtol."
)
_NO_STEP = (
    "The solver could not take another step. The solution may blow up here; if it does not, "
    "loosen rtol and atol or change method."
)


class Stuck(SolverError):
    """The solver gave up, though the rate is defined."""


class Stopped(SolverError):
    """An integration could go no further than `time`. It holds the rows that it completed."""

    def __init__(self, cause: SolverError, time: float, state: Array, rows: Array) -> None:
        super().__init__(
            f"The integration stopped at t = {time:.6g}, in the state {listing(state)}. {cause}"
        )
        self.cause, self.time, self.state, self.rows = cause, time, state, rows


@dataclass(frozen=True)
class Stepping:
    """How to take the steps of one integration."""

    rtol: float
    method: str = "LSODA"
    max_step: float = np.inf
    breakpoints: Sequence[float] = ()
    #: The most steps allowed. It is finite only for a run that the caller can do without.
    budget: float = np.inf
    #: The absolute tolerance of each variable while it rises from 0, if that is coarser.
    early: Array | float = 0.0
    #: A function that is called with each new state and its time. It rejects the step by raising
    #: `SolverError`.
    check: Callable[[Array, float], None] | None = None


@contextmanager
def _solver_class(method: str) -> Iterator[_Solvers]:
    """Lend SciPy's class for a method, with Radau in place of an LSODA that is in use."""
    import scipy.integrate

    if method != "LSODA" or not _LSODA.acquire(blocking=False):
        yield scipy.integrate.BDF if method == "BDF" else scipy.integrate.Radau
        return
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # Its failures become errors.
            yield scipy.integrate.LSODA
    finally:
        _LSODA.release()


class Integration:
    """One run of a solver from time 0. It leaves `rows`, with one state per time.

    A step that tries a state where the rate is undefined is taken again, shorter. So the
    run stops, and raises `Stopped`, only where the solution itself reaches such a state.
    """

    def __init__(
        self, rate: Field, x0: Array, times: Array, atol: Array, how: Stepping
    ) -> None:
        self._presence, self._times = Presence(rate, x0, atol), times
        self._atol, self._how = atol, how
        #: The step at which the pace is next judged, and the time at which it last was.
        self._checkpoint = TRIAL_STEPS, 0.0
        self._stuck_at = 0.0
        self._rising: Mask = np.zeros(x0.size, dtype=bool)
        self.t, self.x, self.steps = 0.0, x0, 0
        self.rows, self._done = np.tile(x0, (times.size, 1)), int(times[0] == 0)
        #: The largest size of each variable, and its least after that.
        self.peak, self.trough = np.abs(x0), np.full(x0.size, np.inf)
        #: The state and time at which some variable was last at its least.
        self.low = x0, 0.0

    def run(self) -> Array:
        """Integrate up to the last time, and return the rows."""
        try:
            (self._how.check or self._presence.rate)(self.x, 0.0)
            with _solver_class(self._how.method) as solver:
                last = float(self._times[-1])
                for end in [*sorted({t for t in self._how.breakpoints if t < last}), last]:
                    self._step_to(solver, end)
        except SolverError as error:
            raise Stopped(error, self.t, self.x, self.rows[: self._done]) from None
        return self.rows

    def _step_to(self, solver_class: _Solvers, end: float) -> None:
        """Integrate up to `end`, which is the next breakpoint or the last time.

        A new solver is started when a step fails, when the time of that failure has been passed,
        when a population is lost, and when a variable has risen from 0.

        Each solver counts time from its own start, so that it can take steps too short to change t:
        across a jump in the rate, or into a stiff state late in a long run.
        """
        # A rate that jumps at either end is read on this side of the jump.
        earliest, latest = math.nextafter(self.t, end), math.nextafter(end, self.t)
        solver, origin, tried = None, self.t, self.t
        limit, trouble, retries = self._how.max_step, np.inf, 0

        def field(elapsed: float, x: Array) -> Array:
            nonlocal tried
            tried = origin + elapsed
            return self._presence.rate(x, min(max(tried, earliest), latest))

        while end - self.t > ROUND_OFF / 10 * end:
            try:
                if solver is None:
                    origin = self.t
                    solver = solver_class(
                        field,
                        0.0,
                        self.x.copy(),
                        end - origin,
                        rtol=self._how.rtol,
                        atol=self._tolerance(),
                        max_step=min(limit, self._presence.longest_step(self._times[-1])),
                        first_step=None if trouble == np.inf else min(limit, end - origin),
                    )
                before = solver.t
                solver.step()
                moved = bool(solver.t > before and np.isfinite(solver.y).all())
                if self._how.check and moved:
                    tried = origin + solver.t
                    self._how.check(solver.y * self._presence.present, tried)
            except SolverError:
                solver, trouble, limit = None, tried, min(limit, tried - self.t) / 4
                retries += 1
                shortest = _SHORTEST * self.t + _SHORTEST**3 * end
                if limit <= shortest or retries == _SHORT_TRIAL:
                    raise
                continue
            if moved and (self._accept(solver, origin) or self.t > trouble):
                solver, trouble, limit = None, np.inf, self._how.max_step
            elif not moved or self._stalled():
                solver_class, solver = self._successor(solver_class, solver, moved), None
        self.t = end
        self._record(lambda times: self.x[:, None])

    def _successor(
        self, solver_class: _Solvers, solver: "OdeSolver", moving: bool
    ) -> _Solvers:
        """Return the kind of solver that goes on where this one is stuck, or give up."""
        from scipy.integrate import BDF, LSODA

        # LSODA begins as a solver for problems that are not stiff, and may never get further.
        if isinstance(solver, LSODA) and not solver.njev and (moving or solver.t == 0):
            self._checkpoint = self.steps + _SHORT_TRIAL, self.t
            return BDF
        if moving or self.t <= self._stuck_at * (1 + _SHORTEST):
            raise Stuck(_TOO_SLOW if moving else _NO_STEP)
        self._stuck_at = self.t
        return solver_class

    def _stalled(self) -> bool:
        """Tell, now and then, whether the steps have become too short to reach the last time."""
        due, then = self._checkpoint
        if self.steps < due:
            return False
        self._checkpoint, gained = (self.steps + TRIAL_STEPS, self.t), self.t - then
        too_slow = TRIAL_STEPS * (self._times[-1] - self.t) > _MOST_STEPS * gained
        return bool(too_slow and gained < then)

    def _risen(self) -> Mask:
        """Mark the variables that are far above the coarse tolerance used for rising from 0."""
        return np.abs(self.x) >= _RISEN * self._how.early

    def _tolerance(self) -> Array:
        """Return the absolute tolerances for a new solver, and note which variables are rising.

        A variable that starts at 0 gets the coarser tolerance `early` until it has risen, since a
        fine one would force tiny steps.
        """
        starting = (self.x == 0) & (self._atol < self._how.early)
        self._rising = starting | (self._rising & ~self._risen())
        return np.where(self._rising, self._how.early, self._atol)

    def _accept(self, solver: "OdeSolver", origin: float) -> bool:
        """Move on to the solver's new state, and tell whether it must start afresh."""
        self.steps += 1
        if self.steps > self._how.budget:
            raise Stuck(_TOO_SLOW)
        t = origin + solver.t
        x = solver.y * self._presence.present
        lost = self._presence.update(self.x, x, t, t - self.t)
        before, self.t, self.x = self.x, t, x * self._presence.present if lost else x
        size = np.abs(self.x)
        if (lower := (size < self.trough) & (size < RARE * self.peak)).any():
            self.trough[lower], self.low = size[lower], (self.x, self.t)
        np.maximum(self.peak, size, out=self.peak)
        if self._times[min(self._done, self._times.size - 1)] <= self.t:
            states = solver.dense_output()
            self._record(lambda times: states(times - origin), np.sign(before))
        return lost or bool(self._rising.any() and self._risen()[self._rising].any())

    def _record(self, states: Callable[[Array], Array], signs: Array | float = 0.0) -> None:
        """Fill in the rows for the requested times up to the present.

        A variable that is now absent is recorded as 0, except where its interpolated value still
        has the sign in `signs`, which is the one it had before the step.
        """
        reached = int(np.searchsorted(self._times, self.t, "right"))
        rows = states(self._times[self._done : reached]).T
        kept = self._presence.present | (rows * signs > 0)
        self.rows[self._done : reached] = np.where(kept, rows, 0.0)
        self._done = reached
