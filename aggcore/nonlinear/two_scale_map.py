"""Nonlinear maps with a fast and a slow process, and their reduction."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_count
from ..comparison import ComparedInSteps
from ..errors import SolverError
from ..model import copy_with
from ..results import LabelledArray
from .equilibria import Equilibrium
from .functions import Field, Rate, Restriction
from .maps import MapModel
from .two_processes import ReducedDynamics, TwoProcesses


class NonlinearModel(ComparedInSteps, TwoProcesses, MapModel):
    """The map ``X' = slow(fast(...fast(X)))``, with k fast steps to each slow one.

    This is system (38) of Auger et al. (2008). It has every method of `MapModel`.

    Parameters
    ----------
    slow, fast : callable
        Each takes the state, a NumPy vector, and returns the state after one step.
    k : int
        The number of fast steps in one slow step.
    typical : array_like
        A state of the usual size, such as the initial one. It sets the scale of each
        variable, and the search for the fast equilibrium starts there.
    restrict : array_like or callable, optional
        The global variables, which `fast` must conserve: one row of weights for each, or
        a function of the state. By default, all the linear ones that
        `conserved_quantities` finds. Nonlinear ones must be supplied.
    lift : callable, optional
        Takes the global variables and returns the equilibrium of `fast`, which must be
        its only attractor for those values. By default it is found numerically.
    labels : sequence of str, optional
        The names of the variables.

    Examples
    --------
    Migration leaves a quarter of the animals in a sink and the rest in a crowded source:

    >>> def migrate(x):
    ...     return [0.4 * x[0] + 0.2 * x[1], 0.6 * x[0] + 0.8 * x[1]]
    >>> def breed(x):
    ...     return [0.4 * x[0], 3 * x[1] / (1 + x[1])]
    >>> model = ac.NonlinearModel(breed, migrate, k=8, typical=[1, 1])
    >>> round(float(model.fixed_point([1, 1]).state.sum()), 4)
    2.0
    >>> model.aggregate().fixed_point(3).state.round(4).tolist()
    [2.0]
    """

    #: The number of fast steps in one slow step.
    k = 1

    def __init__(
        self,
        slow: Rate,
        fast: Rate,
        k: int,
        *,
        typical: ArrayLike,
        restrict: Restriction = None,
        lift: Rate | None = None,
        labels: Iterable[object] | None = None,
    ) -> None:
        self._define(fast, slow, typical, restrict, lift, labels)
        self.k = as_count(k, "k", 1)

    def with_k(self, k: int) -> "NonlinearModel":
        """Return the same model with another k.

        Parameters
        ----------
        k : int
            The number of fast steps in one slow step.
        """
        return copy_with(self, k=as_count(k, "k", 1))

    def _stepper(self) -> Field:
        def step(x: Array) -> Array:
            for _ in range(self.k):
                x = self._fast(x)
            return self._slow(x)

        return step

    def _run_fast(self, x: Array, scale: Array, speed: float) -> Iterator[Array]:
        for doubling in range(4, 16):
            for _ in range(2**doubling):
                x = self._fast(x)
            yield x

    @np.errstate(all="ignore")
    def aggregate(self) -> "ReducedMap":
        """Reduce the model to its global variables, as if k were infinite."""
        equilibria = self._fast_equilibria(self._run_fast, discrete=True)
        return ReducedMap(equilibria, self._slow, self.labels)


class ReducedMap(ReducedDynamics, MapModel):
    """The map ``Y' = restrict(slow(lift(Y)))``, from `NonlinearModel.aggregate`.

    It has every method of `MapModel`. Each step checks that the fast equilibrium attracts,
    and that the step before did not leave the state in the basin of another attractor.

    Examples
    --------
    >>> def mix(x):
    ...     return [0.4 * x[0] + 0.2 * x[1], 0.6 * x[0] + 0.8 * x[1]]
    >>> model = ac.NonlinearModel(lambda x: x * [1, 2], mix, k=8, typical=[1, 1])
    >>> reduced = model.aggregate()
    >>> totals = reduced.project(reduced.restrict([3, 1]), steps=1)
    >>> totals.round(6).tolist()
    [[4.0], [7.0]]
    >>> reduced.lift(totals).round(6).tolist()
    [[1.0, 3.0], [1.75, 5.25]]
    >>> reduced.advance(totals[0]).round(6).tolist()
    [1.0, 6.0]
    """

    def _stepper(self) -> Field:
        fast, follow = self._equilibria, self._equilibria.follower()
        census, reached = np.empty(0), np.empty(0)

        def step(y: Array) -> Array:
            nonlocal census, reached
            point = follow(y)
            # Along an orbit, the fast process starts from where the slow one left off.
            on_orbit = np.array_equal(y, reached)
            if on_orbit and (conflict := fast.other_attractor(census, point)):
                raise SolverError(
                    f"{conflict} Aggregation needs a single fast attractor, so use the full model."
                )
            census = self._slow(point.x)
            reached = fast.restrict(census)
            return reached

        return step

    @np.errstate(all="ignore")
    def fixed_point(self, guess: ArrayLike) -> Equilibrium:
        """Find a fixed point, stable or not, and its stability.

        Parameters
        ----------
        guess : array_like
            Global variables near it. They also set the scale of each variable.
        """
        point, step = super().fixed_point(guess), self._stepper()
        # Only a second step in a row checks that the slow process leaves the state in the basin of
        # the same fast equilibrium. The search never takes one, so take it here.
        step(step(np.array(point.state)))
        return point

    def advance(self, y: ArrayLike) -> LabelledArray:
        """Approximate the full state one step later, ``slow(lift(y))``.

        A census follows the slow process, so this, not `lift`, is what the full model's
        trajectories and fixed points approach as k grows.

        Parameters
        ----------
        y : array_like
            Global variables, or one row of them per step.
        """
        return self._states(y, lambda point: self._slow(point.x))

    next_state = advance
