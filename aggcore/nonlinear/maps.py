"""Nonlinear maps: orbits, fixed points, basins and bifurcation diagrams."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..checks import as_count, as_function, as_positive, as_state
from ..errors import ModelError, SolverError, located
from ..model import trajectory
from ..results import Frame, LabelledArray, Result, frame
from .calculus import displacement
from .dynamics import Dynamics, as_state_table
from .equilibria import Equilibrium, find_equilibrium
from .functions import Checked, Field, Rate
from .scales import scale_of
from .thresholds import NEGLIGIBLE, SAME_STATE

#: An orbit this many times beyond every attractor will not come back.
_ESCAPED = 1e30


class MapModel(Dynamics):
    """The discrete-time model ``X' = step(X)``.

    Parameters
    ----------
    step : callable
        Takes the state, a NumPy vector, and returns the next one.
    labels : sequence of str, optional
        The names of the variables.

    Examples
    --------
    A population that needs mates dies out from below 1, and otherwise settles at 4:

    >>> model = ac.MapModel(lambda x: 5 * x**2 / (4 + x**2))
    >>> model.project(2, steps=2).round(3).tolist()
    [[2.0], [2.5], [3.049]]
    >>> model.fixed_point(1.2).stability
    'unstable'
    >>> extinct, threshold, settled = model.fixed_points([0, 0.9, 1.1, 5])
    >>> model.basins([0.5, 0.99, 1.01, 9], [extinct, settled])
    array([0, 0, 1, 1])
    """

    def __init__(self, step: Rate, *, labels: Iterable[object] | None = None) -> None:
        self._step = Checked(step, "step")
        self._name_variables(labels)

    def _stepper(self) -> Field:
        """Return the map, for one computation in which it may remember earlier states."""
        return self._step

    @np.errstate(all="ignore")
    def _scale(self, x: Array) -> Array:
        return scale_of(x, partial(displacement, self._stepper()))

    def project(self, x0: ArrayLike, steps: int) -> LabelledArray:
        """Iterate the map.

        Parameters
        ----------
        x0 : array_like
            The initial state.
        steps : int
            How many steps to take.

        Returns
        -------
        ndarray
            ``steps + 1`` rows, the first of them `x0`.
        """
        advance = self._stepper()

        def step(x: Array, n: int) -> Array:
            with located(f"Step {n + 1} failed."):
                return advance(x)

        return trajectory(step, self._state(x0, "x0"), steps, self.labels)

    def fixed_point(self, guess: ArrayLike) -> Equilibrium:
        """Find a fixed point, stable or not, and its stability.

        Parameters
        ----------
        guess : array_like
            A state near it. Its entries also set the scale of each variable. Any total that
            the map conserves keeps its value here, and stability is judged within it.
        """
        x, step = self._state(guess, "guess"), self._stepper()
        return find_equilibrium(partial(displacement, step), x, self.labels, discrete=True)

    def fixed_points(self, guesses: ArrayLike) -> list[Equilibrium]:
        """Find the distinct fixed points that some guesses lead to, smallest sum first.

        Guesses that lead to none are passed over, unless they all do. No search of this
        kind can show that there are no other fixed points.

        Parameters
        ----------
        guesses : array_like
            One state per row, or a flat list if there is one variable.
        """
        table = as_state_table(guesses, "guesses", self.size, self.labels)
        scale = self._scale(np.abs(table).max(axis=0))
        found: list[Equilibrium] = []
        for guess in table:
            try:
                point = self.fixed_point(guess)
            except SolverError as error:
                failure = error
                continue
            close = SAME_STATE * np.abs(point.state) + NEGLIGIBLE * scale
            if not any((np.abs(point.state - old.state) <= close).all() for old in found):
                found.append(point)
        if not found:
            raise SolverError(f"No guess leads to a fixed point. {failure}") from failure
        return sorted(found, key=lambda point: point.state.sum())

    @np.errstate(all="ignore")
    def basins(
        self,
        starts: ArrayLike,
        attractors: Iterable[Equilibrium],
        *,
        steps: int = 1000,
        tolerance: float = 1e-6,
    ) -> Indices:
        """Tell which stable fixed point each initial state tends to.

        Parameters
        ----------
        starts : array_like
            One state per row, or a flat list if there is one variable.
        attractors : sequence of Equilibrium
            Stable fixed points of this model.
        steps : int
            How long to follow each orbit.
        tolerance : float
            An orbit has arrived once this close to an attractor, relative to the
            attractor's entries. For an entry that is 0, it is relative to the start or to
            the other attractors, whichever is smaller.

        Returns
        -------
        ndarray
            For each start, its position in `attractors`, or -1 if it reaches none in time.
        """
        table = as_state_table(starts, "starts", self.size, self.labels)
        steps, tolerance = as_count(steps, "steps"), as_positive(tolerance, "tolerance")
        targets = self._targets(attractors, table.shape[1])
        fates = np.full(len(table), -1, dtype=np.intp)
        least = np.abs(targets).min(axis=0, where=targets != 0, initial=np.inf)
        for i, x in enumerate(table):
            step, scale = self._stepper(), self._scale(x)
            sizes = np.where(targets == 0, np.minimum(scale, least), np.abs(targets))
            close = tolerance * sizes
            escape = _ESCAPED * max(scale.max(), np.abs(targets).max())
            for n in range(steps + 1):
                with located(f"Step {n} from start {i} failed."):
                    x = step(x) if n else x
                arrived = (np.abs(x - targets) <= close).all(axis=1)
                if arrived.any():
                    fates[i] = arrived.argmax()
                if fates[i] >= 0 or np.abs(x).max() > escape:
                    break
        return fates

    def _targets(self, attractors: object, size: int) -> Array:
        points: list[Any] = (
            list(attractors) if isinstance(attractors, Iterable) else [attractors]
        )
        if not points:
            raise ModelError("attractors is empty. Give at least one stable fixed point.")
        for i, point in enumerate(points):
            if isinstance(point, Equilibrium) and point.stable and point.state.size == size:
                x = np.asarray(point.state)
                if (np.abs(self._stepper()(x) - x) <= SAME_STATE * self._scale(x)).all():
                    continue
            raise ModelError(
                f"attractors: entry {i} is not a stable fixed point of this model. Give "
                "results of its fixed_point whose .stable is True."
            )
        return np.array([point.state for point in points])


class BifurcationDiagram(Result):
    """The long-run states of a family of maps.

    Attributes
    ----------
    values : ndarray
        The values of the parameter.
    states : ndarray
        Entry ``[i, n, j]`` is variable j at the n-th step kept for ``values[i]``.

    Examples
    --------
    >>> ac.bifurcation_diagram(lambda r: ac.MapModel(lambda x: r * x), [0.5, 1], x0=1)
    BifurcationDiagram
    values  [0.5, 1]
    states  array of shape (2, 50, 1)
    """

    values: Array
    states: Array

    def to_frame(self) -> Frame:
        """Convert to a pandas DataFrame with one row per value and step kept."""
        _, keep, size = self.states.shape
        table = frame(self.states.reshape(-1, size), np.repeat(self.values, keep))
        return table.rename_axis("value")


def bifurcation_diagram(
    family: Callable[[float], MapModel],
    values: ArrayLike,
    x0: ArrayLike,
    *,
    discard: int = 500,
    keep: int = 50,
) -> BifurcationDiagram:
    """Record where the orbit of one initial state ends up, as a parameter varies.

    Parameters
    ----------
    family : callable
        Takes a value of the parameter and returns a full, reduced or plain map model.
    values : array_like
        The values of the parameter.
    x0 : array_like
        The initial state for each of them.
    discard, keep : int
        How many steps to drop as a transient, and how many to record after those.

    Examples
    --------
    >>> def logistic(r):
    ...     return ac.MapModel(lambda x: r * x * (1 - x))
    >>> diagram = ac.bifurcation_diagram(logistic, [2.5, 3.2], x0=0.3, keep=2)
    >>> np.sort(diagram.states[:, :, 0]).round(3).tolist()
    [[0.6, 0.6], [0.513, 0.799]]
    """
    as_function(family, "family")
    values = as_state(values, "values")
    discard, keep = as_count(discard, "discard"), as_count(keep, "keep", 1)
    tails = []
    for value in values.tolist():
        with located(f"At the parameter value {value:g}:"):
            model = family(value)
            if not hasattr(model, "project"):
                raise ModelError(f"family returned {model!r:.60}. Return a MapModel.")
            tails.append(np.array(model.project(x0, discard + keep)[-keep:]))
    return BifurcationDiagram(values, np.array(tails))
