"""The passage between full states and global variables, for maps and ODEs alike."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_state, as_states
from ..errors import SolverError, warn
from ..labels import Labels, as_labels, labels_of, name_totals
from ..results import LabelledArray
from .calculus import displacement
from .conserved import as_restriction
from .dynamics import Dynamics
from .functions import Checked, Field, Rate, Restriction
from .linearisation import Point
from .manifold import FastEquilibria
from .scales import scale_of


class TwoProcesses(Dynamics):
    """What a nonlinear model with a fast and a slow process adds to an ordinary one."""

    def _define(
        self,
        fast: Rate,
        slow: Rate,
        typical: ArrayLike,
        restrict: Restriction,
        lift: Rate | None,
        labels: object,
    ) -> None:
        timed = self.time_dependent
        self._fast = Checked(fast, "fast", timed=timed)
        self._slow = Checked(slow, "slow", timed=timed)
        self.size = size = as_state(typical, "typical").size
        labels = labels_of(typical) if labels is None else labels
        self.labels = as_labels(labels, size, "labels")
        self._typical = self._state(typical, "typical")
        self._restrict = as_restriction(restrict, size, self.labels)
        self._lift = None if lift is None else Checked(lift, "lift", size, timed)

    def _fast_equilibria(
        self, run: Callable[[Array, Array, float], Iterator[Array]], *, discrete: bool
    ) -> FastEquilibria:
        fast, slow = (
            partial(displacement, f) if discrete else f for f in (self._fast, self._slow)
        )
        scale = scale_of(self._typical, fast, slow)
        return FastEquilibria(
            fast, run, self._typical, scale, self._restrict, self._lift, discrete
        )


class ReducedDynamics(Dynamics):
    """What a reduced nonlinear model adds to an ordinary one."""

    def __init__(self, equilibria: FastEquilibria, slow: Field, labels: Labels) -> None:
        self._equilibria, self._slow, self._state_labels = equilibria, slow, labels
        self.size = equilibria.restrict.size
        self.labels = name_totals(equilibria.restrict.matrix, labels)

    @np.errstate(all="ignore")
    def restrict(self, x: ArrayLike) -> LabelledArray:
        """Return the global variables of a full state.

        It warns if the fast process takes that state to an attractor other than the one
        this model follows. An ODE checks a single state only, and a map every row.

        Parameters
        ----------
        x : array_like
            A state, or one row per time.
        """
        fast = self._equilibria
        x = as_states(x, "x", fast.typical.size, self._state_labels)
        y = np.apply_along_axis(fast.restrict, -1, x)
        if fast.discrete or y.ndim == 1:
            follow, states = fast.follower(), np.atleast_2d(x)
            # Global variables with no equilibrium are refused where they are used.
            with suppress(SolverError):
                for state, row in zip(states, np.atleast_2d(y), strict=True):
                    if conflict := fast.other_attractor(state, follow(row)):
                        warn(f"{conflict} To follow this state, give it as typical.")
                        break
        return LabelledArray(y, self.labels)

    def lift(self, y: ArrayLike, t: ArrayLike | None = None) -> LabelledArray:
        """Return the full state in which the fast process has settled.

        Parameters
        ----------
        y : array_like
            Global variables, or one row of them per time.
        t : float or array_like, optional
            The time of each, if the rates depend on time. The states of a `Solution` know theirs.
        """
        return self._states(y, self._full_state, t)

    def _full_state(self, point: Point) -> Array:
        return point.x

    @np.errstate(all="ignore")
    def _states(
        self, y: ArrayLike, state: Callable[[Point], Array], t: ArrayLike | None = None
    ) -> LabelledArray:
        follow = self._equilibria.follower()
        states = self._each(lambda y, t: state(follow(y, t)), y, "y", t)
        return LabelledArray(states, self._state_labels)
