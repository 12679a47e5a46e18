"""The equilibrium of a fast process, as a function of the global variables and of time.

For global variables y, the equilibrium x solves f(x, t) = 0 and restrict(x) = y. Newton's method
follows it from one (y, t) to the next, in stages short enough to stay on one branch. Aggregation
needs it to attract within the states that share y, which the Jacobian there decides. That
Jacobian is the costly part, and is kept for as long as the fast process still agrees with it.

References
----------
Auger et al. (2008), Phys. Life Rev. 5, 79-105, sections 2.2 and 4.4.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain

import numpy as np

from ..arrays import Array
from ..errors import ModelError, SolverError
from ..results import format_value, listing
from .conserved import NONLINEAR_HINT, GlobalVariables, chart
from .functions import Field, Rate
from .linearisation import SMALLEST, Linearisation, Point
from .thresholds import (
    CANCELLED,
    CONVERGED,
    JACOBIAN_ERROR,
    NEGLIGIBLE,
    ROUND_OFF,
    SAME_STATE,
    SMALL_ENTRY,
    THREE_DIGITS,
)

#: The most stages in following a branch. Only a search that advances very slowly reaches this
#: limit, since one that meets the end of its branch stops earlier.
_MOST_STAGES = 20_000
#: A global variable below this is too close to underflow for Newton's method. The equilibrium is
#: found with that variable at 0, and then corrected linearly for its true value.
_FAINT = 1e15 * SMALLEST
#: In one stage, a global variable may shrink to no less than this share of its value.
_STEEPEST = 1e-5
#: A branch has ended if not even this share of the way can be covered.
_SHORTEST_STAGE = 1e-6
#: A run of the fast process is taken to converge to an equilibrium once it is within this relative
#: distance of it.
_APPROACHED = 1e-4


class NotAttracting(SolverError):
    """The fast process has no attracting equilibrium on the branch being followed."""


class FastEquilibria:
    """The branch of attracting equilibria that the fast process reaches from `typical`.

    `change` is the fast field, or ``fast(x) - x`` for a map. ``run(x, scale, speed)`` yields
    ever later states of the fast process started at x, with its rates of time 0.
    """

    def __init__(
        self,
        change: Field,
        run: Callable[[Array, Array, float], Iterable[Array]],
        typical: Array,
        scale: Array,
        restrict: Array | Rate | None,
        lift: Field | None,
        discrete: bool,
    ) -> None:
        self.change, self._run, self.lift = change, run, lift
        self.typical, self._scale, self.discrete = typical, scale, discrete
        self.restrict = GlobalVariables(restrict, change, typical, scale, discrete)
        weights = self.restrict.matrix
        self.chart = None if weights is None else chart(weights, scale)
        if lift is None:
            self._anchor = self.settle(typical)
        else:
            y = self.restrict(typical)
            self._anchor = self._given(y, lift(y), 0.0)

    def _point(self, x: Array, t: float = 0.0) -> Point:
        scale = self.scale_at(x)
        gradient = self.restrict.derivative(x, scale)
        linear = Linearisation(
            self.change, x, t, scale, gradient, self.chart, self.discrete
        )
        return Point(x, t, linear)

    def scale_at(self, x: Array) -> Array:
        """Return the size of each variable, which shrinks when they all do."""
        return self._scale * min(1.0, np.abs(x / self._scale).max() or 1.0)

    def _attracting(self, point: Point) -> Point:
        """Refuse an equilibrium that does not attract."""
        values, margin = point.linear.spectrum
        pace = 1 if self.discrete else max(self.restrict.speed, float(abs(values).max()))
        zero = JACOBIAN_ERROR * pace
        if margin > zero:
            return point
        where = (
            f"The fast equilibrium {listing(point.x)} for the global variables "
            f"{listing(self.restrict(point.x))}"
        )
        need = "a modulus below 1" if self.discrete else "a negative real part"
        if margin < -zero:
            raise NotAttracting(
                f"{where} is unstable: fast has the eigenvalue {format_value(values[0])} "
                f"there, and aggregation needs {need}. Use the full model, or a typical "
                "state near an equilibrium that attracts."
            )
        remedy = "Use the full model there."
        if abs(values[0] - self.discrete) <= zero:
            remedy += f" Or perhaps a global variable is missing. {NONLINEAR_HINT}"
        raise NotAttracting(
            f"{where} is not hyperbolic: aggregation needs {need} for each eigenvalue of "
            f"fast, and one lies on the boundary. {remedy}"
        )

    def follower(self) -> Callable[..., Point]:
        """Return a function that finds the fast equilibrium for global variables Y at time t.

        The function remembers its last result and starts the next search there, which is quick and
        keeps to one branch.
        """
        last = self._anchor

        def follow(y: Array, t: float = 0.0) -> Point:
            nonlocal last
            if (faint := (y != 0) & (abs(y) < _FAINT)).any():
                x, _, linear = follow(np.where(faint, 0, y), t)
                return Point(x + linear.inverse[1] @ (y * faint), t, linear)
            linear = last.linear
            if self.lift is None:
                x = last.x + linear.inverse[1].dot(y - self.restrict(last.x))
                with suppress(SolverError):
                    x = x + linear.solve(-self.change(x, t), y - self.restrict(x))
                # An entry that has shrunk a thousandfold is a small difference of large numbers,
                # and has lost digits. The full search is then needed.
                fallen = (abs(x) < THREE_DIGITS * abs(last.x)).any()
                holds = not fallen and self._unchanged(linear, x, t)
                last = Point(x, t, linear) if holds else self._find(y, t, last)
            else:
                x = self.lift(y, t)
                restricts_to_y = (abs(self.restrict(x) - y) <= NEGLIGIBLE * abs(y)).all()
                holds = bool(restricts_to_y) and linear.holds_at(x, t)
                last = Point(x, t, linear) if holds else self._given(y, x, t)
            return last

        return follow

    def _find(self, y: Array, t: float, start: Point) -> Point:
        """Follow the branch from `start` to the equilibrium for y, and check that it attracts."""
        try:
            return self._attracting(self._continue(y, t, start))
        except SolverError:
            if not self.discrete:
                raise
        # A map jumps, so its equilibrium is wherever the iteration leads, on any branch.
        return self.settle(self._state_with(y))

    def _given(self, y: Array, x: Array, t: float) -> Point:
        """Check that the state x, which the user's lift gave for y, is its attractor."""
        point = self._point(x, t)
        size = np.maximum(np.abs(x), point.linear.scale)
        found = self.restrict(x)
        terms = np.abs(point.linear.gradient) @ size
        if (np.abs(found - y) > JACOBIAN_ERROR * terms).any():
            raise ModelError(
                f"lift({listing(y)}) is {listing(x)}, whose global variables are "
                f"{listing(found)}. Make restrict undo lift, or leave lift out."
            )
        if not self._at_rest(point):
            raise ModelError(
                f"lift({listing(y)}) is {listing(x)}, which is not an equilibrium: fast "
                f"changes it by {listing(self.change(x, t))}. Correct lift, or leave it out."
            )
        return self._attracting(point)

    def _at_rest(self, point: Point) -> bool:
        """Tell whether the fast process leaves this point unchanged, to within tolerance."""
        size = self._scale * max(1.0, np.abs(point.x / self._scale).max())
        pace = max(self.restrict.speed, np.abs(point.linear.across.diagonal()).max())
        change = np.abs(self.change(point.x, point.t))
        return bool((change <= CONVERGED * pace * size).all())

    def _newton(self, y: Array, t: float, point: Point) -> Point | None:
        """Solve for the equilibrium from a nearby point, or give up if steps do not halve.

        From an equilibrium the first step is along the branch, which keeps the iteration
        on that branch where another one crosses it.
        """
        x, previous, entry_sizes = point.x, np.inf, None
        absent = point.linear.gradient[y == 0].any(axis=0)
        with suppress(SolverError, np.linalg.LinAlgError):
            for _ in range(80):
                step = point.linear.solve(-self.change(x, t), y - self.restrict(x))
                floor = SMALL_ENTRY * point.linear.scale
                if entry_sizes is None:
                    entry_sizes = np.maximum(abs(x), abs(x + step)) + floor
                # Each entry converges relative to itself, so that a rare group keeps its
                # digits and an absent one comes out as exactly 0.
                moving = np.abs(step) > ROUND_OFF * np.abs(x)
                size = np.abs(step / entry_sizes).max(where=moving, initial=0.0)
                if not 0 < size <= previous / 2:
                    lost_in_round_off = abs(step / self._scale).max() < ROUND_OFF / 10
                    if not (size < NEGLIGIBLE or lost_in_round_off):
                        return None
                    break
                x, previous = x + step, size
                x[np.abs(x) < SMALLEST + ROUND_OFF * absent * entry_sizes] = 0.0
                max_move = np.minimum(NEGLIGIBLE * (np.abs(x) + floor), np.abs(x))
                moved = t != point.linear.t or (np.abs(x - point.linear.x) > max_move).any()
                if moved and not self._unchanged(point.linear, x, t):
                    point = self._point(x, t)
            else:
                return None
            point = Point(x, t, point.linear)
            if t != point.linear.t and not point.linear.holds_at(x, t):
                point = self._point(x, t)
            return point if self._at_rest(point) else None
        return None

    @staticmethod
    def _unchanged(linear: Linearisation, x: Array, t: float) -> bool:
        """Tell whether a linearisation made at another state can be reused at x.

        It cannot if an entry has shrunk a thousandfold since then, because round-off from the
        larger value would be significant beside the smaller one.
        """
        fallen = abs(x) < THREE_DIGITS * abs(linear.x)
        return not fallen.any() and linear.holds_at(x, t)

    def _stage(self, y: Array, t: float, point: Point) -> Point | None:
        """Find the equilibrium for y and t from a nearby one, or return None.

        Newton's method starts at `point`, so its first step follows the tangent of the branch. If
        that fails and the global variables are linear, it starts again from the state that has the
        global variables y and the same free variables as `point`.
        """
        found = self._newton(y, t, point)
        if found is None and self.chart:
            with suppress(SolverError):
                x = point.x + self.chart.along @ (y - self.restrict(point.x))
                return self._newton(y, t, self._point(x, t))
        return found

    def _continue(self, y: Array, t: float, point: Point) -> Point:
        """Follow the branch from `point` to Y and t, in stages as short as it takes."""
        share = 1.0
        for _ in range(_MOST_STAGES):
            here = self.restrict(point.x)
            target = y if share == 1 else here + share * (y - here)
            # A steeper fall in one stage would be lost in the error of the first step.
            same_sign = target * np.sign(here) > SMALLEST
            steep = same_sign & (np.abs(target) < _STEEPEST * np.abs(here))
            time = t - (1 - share) * (t - point.t)
            found = self._stage(np.where(steep, _STEEPEST * here, target), time, point)
            if found is None:
                share /= 4
                way, place = np.append(y - here, t - point.t), np.append(here, t)
                # At a fold, stages too short to measure would succeed for ever.
                too_short = (share * abs(way) <= NEGLIGIBLE * abs(place)).all()
                if too_short or share < _SHORTEST_STAGE:
                    break
            elif share == 1 and not steep.any():
                return found
            else:
                point, share = found, min(1.0, 2 * share)
        raise NotAttracting(
            f"No fast equilibrium was found for the global variables {listing(y)}: its "
            f"branch could not be followed beyond {listing(self.restrict(point.x))}. "
            "Use the full model there, or a typical state on another branch."
        )

    def _state_with(self, y: Array) -> Array:
        """Rescale the typical state, group by group, until its global variables are Y."""
        x = self.typical
        for _ in range(50):
            gradient = self.restrict.derivative(x, self._scale)
            gap, spread = y - self.restrict(x), gradient * self._scale
            if (np.abs(gap) <= CANCELLED * (np.abs(gradient) @ np.abs(x)) + SMALLEST).all():
                return x
            x = x + spread.T @ np.linalg.lstsq(gradient @ spread.T, gap)[0]
        raise SolverError(
            f"No state was found with the global variables {listing(y)}. Check that "
            "restrict can take this value, or give lift."
        )

    def other_attractor(self, start: Array, point: Point) -> str | None:
        """Say what the fast process does from `start`, unless it goes to `point`."""
        if self.discrete and point.margin < THREE_DIGITS:  # Too slow to be run to its end.
            return None
        close = (
            SMALL_ENTRY * (np.abs(start) + np.abs(point.x))
            + NEGLIGIBLE * point.linear.scale
            + SMALLEST / THREE_DIGITS
        )
        x = start
        with suppress(SolverError):
            if point.linear.is_linear_between(start, point.x):
                return None
            for x in chain([start], self._run(start, self._scale, self.restrict.speed)):
                if (np.abs(x - point.x) <= close).all():
                    return None
        return (
            f"fast takes the state {listing(start)} to {listing(x)}, but the reduced "
            f"model follows the equilibrium {listing(point.x)}, which has the same global "
            "variables."
        )

    def settle(self, start: Array) -> Point:
        """Run the fast process from a state to its equilibrium."""
        y, x = self.restrict(start), start
        reason = "it was still moving when the search ended"
        try:
            # A process with the same Jacobian at both ends is linear, and has no other attractor.
            point = self._point(start)
            found = self._newton(y, 0.0, point)
            if found and point.linear.holds_at(found.x, 0.0):
                return self._attracting(found)
            for later in self._run(start, self._scale, self.restrict.speed):
                size = np.abs(later) + self.scale_at(start)
                stopped_moving, x = (np.abs(later - x) <= SAME_STATE * size).all(), later
                point = self._point(x)
                found = self._newton(y, 0.0, point)
                if found and (np.abs(found.x - x) <= _APPROACHED * size).all():
                    return self._attracting(found)
                # Newton's method fails at a neutral equilibrium, which is reported below.
                if stopped_moving and not found and self._at_rest(point):
                    break
        except NotAttracting:
            raise
        except (SolverError, np.linalg.LinAlgError) as error:
            reason = str(error).rstrip(".")
        # An equilibrium that repels explains the failure better than the symptom does.
        for state in (x, start):
            try:
                point = self._point(state)
            except (SolverError, np.linalg.LinAlgError):
                continue
            near = np.abs(state / self._scale).max() < 1 / THREE_DIGITS
            point = self._newton(y, 0.0, point) or point
            if near and self._at_rest(point):
                self._attracting(point)
        raise SolverError(
            f"fast reaches no equilibrium from the state {listing(start)}: {reason}. "
            "Aggregation needs a fast process that settles, so use the full model."
        )
