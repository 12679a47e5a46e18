"""The passage between full states and global variables, for maps and ODEs alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..checks import Array
from ..results import LabelledArray
from .calculus import by_row
from .manifold import FastEquilibria, Point


class Reduction:
    """What a reduced nonlinear model adds to an ordinary one."""

    _equilibria: FastEquilibria
    _state_labels: Sequence[str] | None

    @np.errstate(all="ignore")
    def restrict(self, x: Any) -> Array:
        """Return the global variables of a full state.

        Parameters
        ----------
        x : array_like
            A state, or one row per time.
        """
        return by_row(self._equilibria.restrict, x, "x", self._equilibria.typical.size)

    def lift(self, y: Any) -> Array:
        """Return the full state in which the fast process has settled.

        Parameters
        ----------
        y : array_like
            Global variables, or one row of them per time.
        """
        return self._states(y, self._settled)

    def _settled(self, point: Point) -> Array:
        return point.x

    @np.errstate(all="ignore")
    def _states(self, y: Any, state: Callable[[Point], Array]) -> Array:
        follow, size = self._equilibria.follower(), self._equilibria.restrict.size
        states = by_row(lambda row: state(follow(row)), y, "y", size)
        return LabelledArray(np.array(states), self._state_labels)
