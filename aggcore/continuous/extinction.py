"""Hold absent populations at exactly 0, and notice if one that seemed extinct would return.

A solver's round-off would seed an absent species, which could then invade. And under the
solver's absolute tolerance a population is only noise, of either sign, which grows back at the
wrong time. So one that falls that far is set to 0, and its rate of invasion is summed instead.
"""

import numpy as np
from scipy.sparse import csgraph

from ..arrays import Array, Mask, first
from ..errors import SolverError
from ..nonlinear.functions import Field
from ..nonlinear.thresholds import CANCELLED
from .generator import off_diagonal

#: A lost population matters again once it may have grown by e to this power.
_RECOVERY = 7.0
#: Its rate of invasion is sampled at least this often in a run.
_SAMPLES = 200
#: A variable that would reach 0 within this share of the time gone by has reached it.
_SUDDEN = 1e-8


class Presence:
    """Which variables are present in one integration, and the rate with the others at 0."""

    def __init__(self, rate: Field, x0: Array, atol: Array) -> None:
        self._rate, self._atol, self._start = rate, atol, np.abs(x0)
        self.present: Mask = x0 != 0
        self.lost: Mask = np.zeros(x0.size, dtype=bool)
        self._complete = bool(self.present.all())
        # The log of each lost variable's size over atol, and its latest rate of change.
        self._level, self._growth = np.zeros((2, x0.size))

    def rate(self, x: Array, t: float) -> Array:
        """Return the rate. A variable stays at exactly 0 until its rate says otherwise."""
        if self._complete:
            return self._rate(x, t)
        change = self._rate(x * self.present, t)
        self.present |= change != 0
        return change

    def longest_step(self, span: float) -> float:
        """Return a limit on the steps, at each of which the rates of invasion are sampled."""
        return span / _SAMPLES if self.lost.any() else np.inf

    def update(self, before: Array, x: Array, t: float, width: float) -> bool:
        """Take note of a step of this width to x, and tell whether it lost a population."""
        if not self._complete:
            self.lost &= ~self.present
            self._complete = bool(self.present.all())
            self._follow_lost(x, t, width)
        size = x * np.sign(before)
        if (size > self._atol + CANCELLED * self._start).all():
            return False
        fall = np.abs(before) - size
        # A falling variable is extinct if it is below its tolerance. It is also extinct if it is
        # tiny and, at its present pace, would reach 0 sooner than the solver can resolve.
        tiny = size < CANCELLED * self._start
        sudden = size * width < _SUDDEN * t * fall
        gone = (fall > 0) & ((size <= self._atol) | (tiny & sudden))
        while gone.any():
            try:
                fed = gone & (self._rate(x * ~gone, t) != 0)
            except SolverError:
                return False
            if not fed.any():
                self.present, self.lost = self.present & ~gone, self.lost | gone
                self._complete, self._level[gone] = False, 0.0
                self._growth = self._invasion(x * ~gone, t)
                return True
            gone &= ~fed
        return False

    def _invasion(self, x: Array, t: float) -> Array:
        """Return the exponential rate at which each lost variable would grow from rarity.

        Lost variables that feed one another form a group. Each gets the group's dominant growth
        rate, and its `_level` is raised to the highest in the group.
        """
        lost, growth = np.flatnonzero(self.lost), np.zeros(x.size)
        seeds = self._atol[lost]
        states = x + seeds[:, None] * np.eye(x.size)[lost]
        slope = np.array([self._rate(state, t)[lost] for state in states]) / seeds
        growth[lost] = slope.diagonal()
        links = off_diagonal(slope) != 0
        linked = csgraph.connected_components(links)[1] if links.any() else np.arange(0)
        for group in (linked == i for i in np.flatnonzero(np.bincount(linked) > 1)):
            growth[lost[group]] = np.linalg.eigvals(slope[group][:, group]).real.max()
            self._level[lost[group]] = self._level[lost[group]].max()
        return growth

    def _follow_lost(self, x: Array, t: float, width: float) -> None:
        """Add one step's growth to each lost variable's log size, and raise if one recovers."""
        if not self.lost.any():
            return
        growth = self._invasion(x, t)
        self._level += np.maximum(growth, self._growth) * width
        self._growth = growth
        if (j := first(self.lost & (self._level > _RECOVERY))) is not None:
            raise SolverError(
                f"Variable {j} fell below {self._atol[j]:.0e}, where it cannot be followed, and "
                "would now recover. Lower any atol that you gave, or write the model for the "
                "logarithm of that variable."
            )
