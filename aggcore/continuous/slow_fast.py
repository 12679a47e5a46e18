"""Slow-fast differential equations, and their reduction to the slow manifold."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_count, as_positive, as_state
from ..comparison import Comparison, compare_runs
from ..errors import ModelError, SolverError, warn
from ..labels import Labels
from ..model import copy_with, x0_for
from ..nonlinear.equilibria import Equilibrium
from ..nonlinear.functions import Field, Rate, Restriction
from ..nonlinear.linearisation import Point
from ..nonlinear.manifold import FastEquilibria, NotAttracting
from ..nonlinear.scales import nudged
from ..nonlinear.thresholds import (
    CANCELLED,
    CONVERGED,
    NEGLIGIBLE,
    SAME_STATE,
    THREE_DIGITS,
)
from ..nonlinear.two_processes import ReducedDynamics, TwoProcesses
from ..results import Result, listing
from .ode import ODEModel
from .ode_steps import TRIAL_STEPS, Integration, Stepping, Stopped
from .seasons import FEWEST_STEPS
from .solution import as_times
from .tolerances import follow_solution

#: The slow process pushes the state off the fast equilibrium. A reduction of order 0 warns if that
#: push changes the rate of a global variable by more than this share.
_PUSHED = 0.1
#: The effect of a move on the rates is found by a finite difference over this share of the move.
_PROBE = 1e-4
#: Slow rates below this share of the fast ones are lost in a numerical Jacobian of their sum.
_SWAMPED = 1e-5
#: The tolerance of the integrations that the user does not ask for.
_RTOL = 1e-9


class SlowFastODE(TwoProcesses, ODEModel):
    """The system ``dX/dt = fast(X) / eps + slow(X)``, with t the slow time.

    This is system (1) of Auger et al. (2008). It has every method of `ODEModel`.

    Parameters
    ----------
    slow, fast : callable
        Each takes the state, a NumPy vector, and returns a rate of change.
    eps : float
        The ratio of the fast time scale to the slow one.
    typical : array_like
        A state of the usual size, such as the initial one. It sets the scale of each
        variable. If `fast` has several attracting equilibria, the reduced model follows
        the one that is reached from here.
    restrict : array_like or callable, optional
        The global variables, which `fast` must conserve: one row of weights for each, or
        a function of the state. By default, all the linear ones that
        `conserved_quantities` finds. Nonlinear ones must be supplied.
    lift : callable, optional
        Takes the global variables and returns the equilibrium of `fast`. By default it
        is found numerically.
    labels : sequence of str, optional
        The names of the variables.
    time_dependent : bool
        True if `slow` and `fast` take ``(t, x)``, and `lift` takes ``(t, y)``. The fast rates
        must change on the slow time scale, and conserve the same quantities at all times.

    Examples
    --------
    >>> def migrate(x):
    ...     return [x[1] - 3 * x[0], 3 * x[0] - x[1]]
    >>> def grow(x):
    ...     return [-x[0], x[1] * (1 - x[1])]
    >>> model = ac.SlowFastODE(grow, migrate, eps=1e-6, typical=[1, 1])
    >>> model.solve([1, 1], times=[2]).states.sum().round(4).item()
    1.1172
    >>> model.aggregate().solve(2, times=[2]).states.round(4).item()
    1.1172
    """

    #: The ratio of the fast time scale to the slow one.
    eps = 1.0

    def __init__(
        self,
        slow: Rate,
        fast: Rate,
        eps: float,
        *,
        typical: ArrayLike,
        restrict: Restriction = None,
        lift: Rate | None = None,
        labels: Iterable[object] | None = None,
        time_dependent: bool = False,
    ) -> None:
        self.time_dependent = time_dependent
        self._define(fast, slow, typical, restrict, lift, labels)
        self.eps = as_positive(eps, "eps")

    def _field(self) -> Field:
        return lambda x, t=0.0: self._fast(x, t) / self.eps + self._slow(x, t)

    def with_eps(self, eps: float) -> "SlowFastODE":
        """Return the same model with another eps.

        Parameters
        ----------
        eps : float
            The ratio of the fast time scale to the slow one.
        """
        return copy_with(self, eps=as_positive(eps, "eps"))

    def compare(self, x0: ArrayLike, times: ArrayLike, **options: Any) -> Comparison:
        """Solve this model and its reduction from one start, and measure the gap.

        Parameters
        ----------
        x0, times
            As in `solve`.
        **options
            Its `rtol`, `method`, `max_step` and `breakpoints`, which serve both models.
        """
        reduced, full = self.aggregate(), self.solve(x0, times, **options)
        options.pop("atol", None)  # It concerns the states, and not the global variables.

        def run() -> Array:
            return reduced.solve(reduced.restrict(x0), times, **options).states

        return compare_runs(reduced.restrict(full.states), run, reduced.labels, full.times)

    def _run_fast(self, x: Array, scale: Array, speed: float) -> Iterator[Array]:
        atol = CANCELLED * np.where(x == 0, scale, np.abs(x))
        how = Stepping(10 * _RTOL, budget=TRIAL_STEPS)
        for span in 4.0 ** np.arange(1, 15) / (speed or 1.0):
            fast = Integration(lambda x, _: self._fast(x), x, np.array([span]), atol, how)
            try:
                x = fast.run()[0]
            except Stopped as stop:
                raise SolverError(
                    f"it got as far as {listing(stop.state)}. {stop.cause}"
                ) from None
            yield x

    @np.errstate(all="ignore")
    def equilibrium(self, guess: ArrayLike, t: float | None = None) -> Equilibrium:
        """Find an equilibrium, stable or not, and its stability.

        Parameters
        ----------
        guess, t
            As in `ODEModel.equilibrium`.
        """
        x, time = self._state(guess, "guess"), self._times(t, 1)[0]
        slow, fast = partial(self._slow, t=time), partial(self._fast, t=time)
        if self.eps * abs(slow(nudged(x))).max() < _SWAMPED * abs(fast(nudged(x))).max():
            # The reduction is then exact to round-off, if it exists.
            with suppress(ModelError):
                model = SlowFastODE(
                    slow, fast, self.eps, typical=x, restrict=self._restrict
                )
                equilibria = model._fast_equilibria(model._run_fast, discrete=False)
                reduced = ReducedODE(equilibria, model._slow, self.eps, 1, self.labels)
                found = reduced.equilibrium(equilibria.restrict(x))
                fast_eigs = equilibria.follower()(found.state).linear.spectrum[0] / self.eps
                if abs(found.eigenvalues).max() < _SWAMPED * abs(fast_eigs).min():
                    values = np.append(found.eigenvalues, fast_eigs)
                    return Equilibrium(reduced.lift(found.state), values, found.stability)
        return super().equilibrium(guess, t)

    @np.errstate(all="ignore")
    def aggregate(self, order: int = 0) -> "ReducedODE":
        """Reduce the model to its global variables.

        Parameters
        ----------
        order : {0, 1}
            With 0 the state sits at the fast equilibrium, and the error is of order eps.
            With 1 it sits on the slow manifold to first order in eps, and the error is of
            order eps squared if the solution begins at `ReducedODE.start`, and the fast rates do
            not jump in time.
        """
        if as_count(order, "order") > 1:
            raise ModelError(f"order must be 0 or 1, not {order!r}.")
        equilibria = self._fast_equilibria(self._run_fast, discrete=False)
        return ReducedODE(
            equilibria, self._slow, self.eps, int(order), self.labels, self.time_dependent
        )


class Hyperbolicity(Result):
    """How strongly the fast equilibrium attracts along a reduced solution.

    Attributes
    ----------
    holds : bool
        Whether the attraction stays above the threshold up to the last time.
    lost_at : float or None
        The time at which it first does not.
    lost_state : ndarray or None
        The global variables then.
    times : ndarray
        The requested times before that.
    rates : ndarray
        The attraction at each: minus the largest real part among the eigenvalues of
        `fast`, leaving out the zero that each global variable contributes.

    Examples
    --------
    >>> model = ac.SlowFastODE(
    ...     lambda x: [0, -1], lambda x: [-x[0] * x[1], 0], eps=0.01, typical=[1, 2]
    ... )
    >>> model.aggregate().hyperbolicity(2, times=[0, 1, 3])
    Hyperbolicity
    holds       False
    lost_at     1.99
    lost_state  [0.01]
    times       [0, 1]
    rates       [2, 1]
    """

    holds: bool
    lost_at: float | None
    lost_state: Array | None
    times: Array
    rates: Array


class ReducedODE(ReducedDynamics, ODEModel):
    """The equation of the global variables, from `SlowFastODE.aggregate`.

    It has every method of `ODEModel`. Its `solve` checks the fast equilibrium at every
    step, and raises `SolverError` where that vanishes or stops attracting. It warns if the slow
    process pushes the state far enough off it to change the rate of a global variable by a tenth,
    or by a third at order 1, where that matters within the run. At order 1, `lift` includes the
    first-order correction.

    Examples
    --------
    >>> def migrate(x):
    ...     return [x[1] - 3 * x[0], 3 * x[0] - x[1]]
    >>> model = ac.SlowFastODE(lambda x: x * [-1, 1], migrate, eps=0.1, typical=[1, 1])
    >>> reduced = model.aggregate()
    >>> reduced.lift(reduced.restrict([3, 1])).round(4).tolist()
    [1.0, 3.0]
    >>> reduced.hyperbolicity(4, times=[0, 1]).rates.round(4).tolist()
    [4.0, 4.0]
    >>> corrected = model.aggregate(order=1)
    >>> corrected.lift(4).round(4).tolist()
    [0.9625, 3.0375]
    >>> corrected.start([3, 1]).round(4).tolist()
    [3.9]
    """

    def __init__(
        self,
        equilibria: FastEquilibria,
        slow: Field,
        eps: float,
        order: int,
        labels: Labels,
        time_dependent: bool = False,
    ) -> None:
        self.time_dependent = time_dependent
        super().__init__(equilibria, slow, labels)
        self.eps, self._order = eps, order

    def _full_state(self, point: Point) -> Array:
        return point.x + self._push(point) if self._order else point.x

    def _push(self, point: Point) -> Array:
        """Return how far the slow manifold lies from the fast equilibrium, to first order."""
        # On an invariant manifold, the fast field makes up the difference between the slow
        # field and the motion of the equilibrium, as the season and the global variables drift.
        x, t, linear = point
        slow, fast_time_slope = self._slow(x, t), np.zeros(x.size)
        if self.time_dependent:
            time_step = THREE_DIGITS * self.eps / point.margin + NEGLIGIBLE * t
            slopes = []
            for step in (time_step, -time_step) if t > 2 * time_step else (time_step,):
                now, next_, further = (
                    self._equilibria.change(x, t + i * step) for i in range(3)
                )
                slopes.append((4 * next_ - further - 3 * now) / (2 * step))
            # One of the slopes may cross a jump.
            fast_time_slope = min(slopes, key=lambda slope: abs(slope).max())
        motion = linear.solve(-fast_time_slope, linear.gradient @ slow)
        return self.eps * linear.solve(motion - slow, np.zeros(len(linear.gradient)))

    def _drift(self, x: Array, t: float = 0.0) -> Array:
        """Return the rate at which the slow process changes the global variables at state x."""
        fast = self._equilibria
        gradient = fast.restrict.matrix
        if gradient is None:
            gradient = fast.restrict.derivative(x, fast.scale_at(x))
        return gradient.dot(self._slow(x, t))

    def _field(self) -> Field:
        follow = self._equilibria.follower()
        return lambda y, t=0.0: self._drift(self._full_state(follow(y, t)), t)

    def _forcing(self, x0: Array) -> Callable[[float], Array]:
        fast = self._equilibria
        x = fast.scale_at(fast.typical)
        with suppress(SolverError):
            lifted = fast.follower()(x0).x
            x = np.where(lifted == 0, x, lifted)
        x = nudged(x)
        return lambda t: np.append(fast.change(x, t), self._slow(x, t))

    def _follow(
        self, y0: Array, times: Array, atol: Array | None, how: Stepping, floor: float
    ) -> tuple[Array, list[Point]]:
        """Integrate while the attraction stays above `floor`, and return the points passed too."""
        fast, passed = self._equilibria, list[Point]()
        follow, lift = fast.follower(), None if self._order else fast.lift

        def field() -> Field:
            nonlocal follow
            follow = fast.follower()  # Each run starts afresh.
            passed.clear()
            return rate

        def rate(y: Array, t: float = 0.0) -> Array:
            # A lift that is given needs checking only at the states that the solver accepts.
            return self._drift(lift(y, t) if lift else self._full_state(follow(y, t)), t)

        def check(y: Array, t: float) -> None:
            if (point := follow(y, t)).margin <= floor:
                raise NotAttracting
            if not passed or t >= passed[-1].t + times[-1] / FEWEST_STEPS / 2:
                passed.append(point)

        longest = min(how.max_step, times[-1] / FEWEST_STEPS)
        how = replace(how, max_step=longest, check=check)
        return follow_solution(field, y0, times, atol, how), passed

    def _integrate(
        self, x0: Array, times: Array, atol: Array | None, how: Stepping
    ) -> Array:
        states, passed = self._follow(x0, times, atol, how, floor=0.0)
        if point := next((p for p in passed if self._pushed_off(p, times[-1])), None):
            warn(
                f"The slow process is too fast for this reduction: at t = {point.t:.3g} it pushes "
                "the state well off the fast equilibrium. Use the full model."
            )
        return states

    def _pushed_off(self, point: Point, span: float) -> bool:
        """Tell whether `_push` changes the rate of some global variable by too large a share.

        The change is compared with the largest of three rates: the variable's own, the response of
        that rate to changing each global variable by its own size, and the rate that would double
        the variable within the run. The last two prevent a false warning where the first passes
        through 0.
        """
        x, t, linear = point
        size = np.where(np.abs(x) > NEGLIGIBLE * linear.scale, np.abs(x), linear.scale)
        totals, drift = np.abs(linear.gradient) @ size, self._drift(x, t)

        def effect(move: Array) -> Array:
            share = _PROBE / max(1.0, np.abs(move / size).max())
            return np.abs(self._drift(x + share * move, t) - drift) / share

        with suppress(SolverError):
            excess = effect(self._push(point)) / _PUSHED ** (1 / (self._order + 1))
            if (doubtful := excess > np.maximum(np.abs(drift), totals / span)).any():
                response = sum(map(effect, (linear.inverse[1] * totals).T))
                return bool((doubtful & (excess > response)).any())
        return False

    @np.errstate(all="ignore")
    @x0_for("y0")
    def hyperbolicity(
        self, y0: ArrayLike, times: ArrayLike, *, min_rate: float | None = None
    ) -> Hyperbolicity:
        """Report where normal hyperbolicity, condition (C2), is lost along a solution.

        Parameters
        ----------
        x0 : array_like
            The global variables at time 0. The keyword `y0` means the same.
        times : array_like
            Increasing times at which to report the attraction.
        min_rate : float, optional
            The attraction that counts as lost. The default is eps, at which a disturbance
            takes a whole unit of slow time to decay. Give 0 for (C2) itself.
        """
        y, times = as_state(y0, "y0", self.size), as_times(times)
        floor = self.eps if min_rate is None else as_state(min_rate, "min_rate", 1)[0]
        if floor < 0:
            raise ModelError(f"min_rate must be 0 or more, not {min_rate!r}.")
        lost_at, lost_state = None, None
        how = self._stepping(y, times, Stepping(_RTOL))
        try:
            rows = self._follow(y, times, None, how, floor)[0]
        except Stopped as stop:
            if not isinstance(stop.cause, NotAttracting):
                raise SolverError(str(stop)) from None
            rows, lost_at, lost_state = stop.rows, stop.time, stop.state
        follow = self._equilibria.follower()
        times = times[: len(rows)]
        rates = [follow(row, t).margin for row, t in zip(rows, times, strict=True)]
        return Hyperbolicity(lost_at is None, lost_at, lost_state, times, np.array(rates))

    @np.errstate(all="ignore")
    def start(self, x0: ArrayLike) -> Array:
        """Return the global variables from which to follow the full solution from `x0`.

        At order 0 this is ``restrict(x0)``. At order 1 it adds what the slow process does
        while the fast one is still settling. Either way it refuses a state from which the
        fast process goes to an equilibrium other than this model's.

        Parameters
        ----------
        x0 : array_like
            The full state at time 0.
        """
        fast = self._equilibria
        x = as_state(x0, "x0", fast.typical.size, self._state_labels)
        y = fast.restrict(x)
        point, reached = fast.follower()(y), fast.settle(x).x
        scale = np.maximum(np.abs(x), np.abs(point.x)) + point.linear.scale
        if (np.abs(reached - point.x) > SAME_STATE * scale).any():
            raise ModelError(
                f"x0: fast takes this state to {listing(reached)}, but the reduced model "
                f"follows the equilibrium {listing(point.x)}. Rebuild it with typical=x0."
            )
        if not self._order:
            return y
        final, n = self._drift(point.x), x.size

        def layer(z: Array, _: float) -> Array:
            return np.append(fast.change(z[:n]), self.eps * (self._drift(z[:n]) - final))

        # The correction is integrated from each global variable's size, which is subtracted
        # afterwards. From 0, the solver could mistake it for a population that is absent or dying
        # out.
        sizes = np.abs(point.linear.gradient) @ scale
        z, atol = np.append(x, sizes), _RTOL / 100 * np.append(scale, sizes)
        span = np.array([25 / point.margin])
        for _ in range(1000):
            z = Integration(layer, z, span, atol, Stepping(_RTOL / 10)).run()[0]
            if (np.abs(z[:n] - point.x) <= CONVERGED * scale).all():
                return y + (z[n:] - sizes)
        raise SolverError("x0: the fast transient is too long to correct. Use order 0.")
