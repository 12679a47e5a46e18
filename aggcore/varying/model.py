"""The model X(n + 1) = A(n) X(n), whose rates change with time, and its reduction."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, MatrixLike, frozen, require_finite, to_dense
from ..checks import as_count, as_states
from ..comparison import ComparedInSteps
from ..discrete.brackets import Envelope, envelope
from ..discrete.matrix import MatrixModel
from ..discrete.two_scale import TwoScaleModel
from ..errors import ModelError
from ..memory import require_memory
from ..model import LinearModel, trajectory, walk
from ..nonnegative.contraction import Contraction, log_coefficients
from ..reduction import Reduction, reconstruct
from ..results import LabelledArray
from .brackets import GrowthBounds, periodic_bounds
from .environments import aggregable, as_two_scale, shared_labels
from .ergodicity import decide_ergodicity, find_condition_d
from .hypotheses import ErgodicityHypotheses, ErgodicityVerdict, examine
from .periodic import EnvironmentCycle
from .schedule import ReducedSchedule, Schedule


class TimeVaryingModel(ComparedInSteps, LinearModel):
    """A population that meets a different environment at each step.

    Parameters
    ----------
    environments : sequence or callable
        A sequence, or the values of a dict, repeat periodically.
        A function gives the environment of step n = 0, 1,
        ..., and must give the same one whenever it is asked for the same n. An environment is
        a matrix, a `MatrixModel` or a `TwoScaleModel`.
    limit : matrix or model, optional
        The environment to which a function converges. No computation can prove that it does,
        so the long-run results rest on this declaration.

    Attributes
    ----------
    size : int
        The number of states.
    labels : tuple of str or None
        Their names.
    cycle_length : int or None
        The number of environments in a sequence, and None for a function.
    limit : MatrixModel or None
        The declared limit.

    Examples
    --------
    >>> summer, winter = [[1, 3], [0.5, 0]], [[0.2, 0], [0.4, 0.5]]
    >>> model = ac.TimeVaryingModel([summer, winter])
    >>> model.project([10, 0], steps=2).tolist()
    [[10.0, 0.0], [10.0, 5.0], [2.0, 6.5]]
    >>> model.growth_factors([10, 0], steps=2).round(3).tolist()
    [1.5, 0.567]
    >>> model.matrix(3).tolist(), model.environment(3).growth_rate()
    ([[0.2, 0.0], [0.4, 0.5]], 0.5)
    >>> model.product(2).round(9).tolist()
    [[0.2, 0.6], [0.65, 1.2]]
    >>> round(model.growth_rate() ** 2, 9)
    1.5
    >>> model.stable_structure().round(3).tolist()
    [[0.316, 0.684], [0.938, 0.062]]
    >>> model.ergodicity().holds, model.condition_d().block_length
    (True, 2)
    >>> model.hypotheses().H3.holds, float(model.contraction(2).coefficient[-1].round(3))
    (False, 0.121)
    """

    def __init__(
        self,
        environments: Iterable[MatrixLike]
        | Mapping[Any, MatrixLike]
        | Callable[[int], MatrixLike],
        *,
        limit: MatrixLike | None = None,
    ) -> None:
        self._hold(Schedule(environments, limit))

    def _hold(self, schedule: Schedule) -> None:
        #: The checked environments, which the algorithms work on.
        self.schedule = schedule
        self.size, self.labels = schedule.given[0].size, shared_labels(schedule.given)
        self.cycle_length, self.limit = schedule.cycle_length, schedule.limit

    def environment(self, n: int) -> MatrixModel:
        """Return the model that takes the population from step n to step n + 1.

        Parameters
        ----------
        n : int
            The step, counted from 0.
        """
        return self.schedule.at(as_count(n, "n"))

    def matrix(self, n: int) -> LabelledArray:
        """Return the matrix A(n), dense and read-only.

        Parameters
        ----------
        n : int
            The step, counted from 0.
        """
        return LabelledArray(self.environment(n).matrix, self.labels, self.labels)

    def product(self, steps: int, *, start: int = 0) -> LabelledArray:
        """Return the dense matrix that takes the population through several steps.

        Parameters
        ----------
        steps : int
            How many matrices to multiply.
        start : int
            The step of the first, which stands on the right.
        """
        steps, start = as_count(steps, "steps"), as_count(start, "start")
        require_memory(24 * self.size**2, "The product", "Use project() or aggregate().")
        product = np.eye(self.size)
        remedy = "Use growth_factors() or contraction()."
        for n in range(start, start + steps):
            with np.errstate(over="ignore", invalid="ignore"):
                product = self.schedule.apply(product, n)
            require_finite(product, f"The product overflows at step {n + 1}. {remedy}")
        return LabelledArray(product, self.labels, self.labels)

    def project(
        self, x0: ArrayLike, steps: int, *, normalise: bool = False
    ) -> LabelledArray:
        """Follow a population through time.

        Parameters
        ----------
        x0 : array_like
            The number in each state at step 0.
        steps : int
            How many steps to take.
        normalise : bool
            Scale each row to sum to 1. This follows the structure, and cannot overflow.

        Returns
        -------
        LabelledArray
            ``steps + 1`` rows, starting with `x0`.
        """
        x = self._population(x0)
        return trajectory(
            self.schedule.apply, x, steps, self.labels, normalise, "growth_factors()"
        )

    def growth_factors(self, x0: ArrayLike, steps: int) -> Array:
        """Return the factor by which the total grows in each step. This cannot overflow.

        Parameters
        ----------
        x0 : array_like
            The number in each state at step 0.
        steps : int
            How many steps to take.
        """
        x, steps = self._population(x0), as_count(steps, "steps")
        require_memory(8 * steps, "The list of factors", "Take fewer steps.")
        states = walk(self.schedule.apply, x, steps, normalise=True, totals="")
        factors = (total for _, total in states)
        return np.fromiter(factors, float, steps + 1)[1:]

    @cached_property
    def _cycle(self) -> EnvironmentCycle:
        return EnvironmentCycle([model.step for model in self.schedule.given])

    def growth_rate(self) -> float:
        """Return the long-run factor of growth per step.

        For a sequence of m environments this is the m-th root of the spectral radius of their
        product. For a function with a primitive limit it is the limit's growth rate, which
        every population that does not die out on the way approaches.
        """
        if self.cycle_length:
            return self._cycle.growth_rate
        return self.schedule.checked_limit().growth_rate()

    def stable_structure(self) -> LabelledArray:
        """Return the long-run share of each state.

        For a sequence there is one row per phase: row j is the structure just before
        environment j acts. For a function with a primitive limit there is one vector.
        """
        if not self.cycle_length:
            limit = self.schedule.checked_limit()
            return LabelledArray(limit.stable_structure(), self.labels)
        phases = [f"phase {j}" for j in range(self.cycle_length)]
        return LabelledArray(self._cycle.structures(), self.labels, phases)

    def aggregate(self) -> "ReducedTimeVaryingModel":
        """Reduce two-scale environments: Y(n + 1) = C(n + 1) M(n) B(n) T(n)^k Y(n)."""
        return self._reduced

    @cached_property
    def _reduced(self) -> "ReducedTimeVaryingModel":
        return ReducedTimeVaryingModel(self)

    def with_k(self, k: int) -> "TimeVaryingModel":
        """Return the same model with another k in every environment.

        Parameters
        ----------
        k : int
            The number of fast steps in one slow step.
        """
        return self._with_each(methodcaller("with_k", k))

    def auxiliary(self) -> "TimeVaryingModel":
        """Return the full model with the fast transients left out of every environment."""
        return self._with_each(TwoScaleModel.auxiliary)

    def _with_each(
        self, change: Callable[[TwoScaleModel], MatrixModel]
    ) -> "TimeVaryingModel":
        """Return the model in which every two-scale environment has been changed."""
        changed = partial(_changed, self.schedule, change)
        if self.cycle_length:
            return TimeVaryingModel([changed(n) for n in range(self.cycle_length)])
        limit = self.limit and change(as_two_scale(self.limit, "limit"))
        return TimeVaryingModel(changed, limit=limit)

    def accuracy(self, tolerance: float | None = None) -> GrowthBounds:
        """Give the reduced growth rate per step, and guaranteed bounds on the full one.

        They hold at any k. For a function with a limit, they are those of the limit.

        Parameters
        ----------
        tolerance : float, optional
            Close the bounds until they are at most this far apart, with the full model. Without
            it they come from two reduced models, and are close only at a large k.
        """
        estimate = self.aggregate().growth_rate()
        steps = [self.schedule.two_scale(n).step for n in range(self.cycle_length or 0)]
        if self.limit:
            steps = [aggregable(self.limit, "limit").step]
        return periodic_bounds(steps, estimate, tolerance)

    def envelope(self, x0: ArrayLike, steps: int) -> Envelope:
        """Enclose the full trajectory between those of two reduced models, at any k.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        x, steps = self._population(x0), as_count(steps, "steps")
        return envelope(lambda n: self.schedule.two_scale(n).step, x, steps, self.labels)

    def contraction(self, steps: int) -> Contraction:
        """Measure how much of the initial structure is remembered after each step.

        States that a product leaves empty, and those whose descendants have all died, are
        left out of its coefficient. A step costs the cube of the number of states.

        Parameters
        ----------
        steps : int
            The length of the longest product.
        """
        steps = as_count(steps, "steps")
        require_memory(
            64 * self.size**2 + 16 * steps, "The product", "Ask the model's aggregate()."
        )
        factors = (to_dense(self.schedule.at(n).step.matrix) for n in range(steps))
        found = np.fromiter(log_coefficients(factors, self.size), float, steps + 1)
        return Contraction(frozen(np.exp(found)), frozen(found))

    def hypotheses(self, horizon: int = 100) -> ErgodicityHypotheses:
        """Examine hypotheses H1 to H4 of Sanz and Bravo de la Parra (2001).

        Parameters
        ----------
        horizon : int
            How many steps of a function to examine. A sequence is examined whole.
        """
        return examine(self.schedule, as_count(horizon, "horizon", 1))

    def condition_d(self, horizon: int = 100) -> ErgodicityVerdict:
        """Look for a t such that steps 0 to t - 1, t to 2t - 1, ... have positive products.

        Parameters
        ----------
        horizon : int
            How many steps of a function to examine. A sequence is decided exactly.
        """
        return find_condition_d(self.schedule, as_count(horizon, "horizon", 1))

    def ergodicity(
        self,
        horizon: int = 100,
        *,
        incidence_period: int | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> ErgodicityVerdict:
        """Decide whether the structure forgets its initial value: weak ergodicity.

        A sequence is decided exactly. No finite horizon decides a function, so its verdict
        rests on what is declared for all time: a `limit`, or the two arguments below. A
        declaration that fails within the horizon is an error.

        Parameters
        ----------
        horizon : int
            How many steps of a function to examine.
        incidence_period : int, optional
            Declares that the zeros of the matrices repeat with this period; 1 if they stay.
        bounds : (float, float), optional
            Declares that every non-zero rate, slow or fast, lies in this range.
        """
        horizon = as_count(horizon, "horizon", 1)
        return decide_ergodicity(self.schedule, horizon, incidence_period, bounds)

    def _summary(self) -> str:
        if self.cycle_length:
            return f"{super()._summary()}, a cycle of length {self.cycle_length}"
        return f"{super()._summary()}, a function of time{' with a limit' if self.limit else ''}"


def _changed(
    schedule: Schedule, change: Callable[[TwoScaleModel], MatrixModel], n: int
) -> MatrixModel:
    return change(schedule.two_scale(n))


class ReducedTimeVaryingModel(TimeVaryingModel):
    """A time-varying model of the global variables Y(n) = C(n) X(n), from ``aggregate()``.

    The weights C(n) are those of the fast process that is about to act, so the maps to and
    from the full model need the step n.

    Examples
    --------
    >>> slow = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
    >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.6, 2], [0.2, 0]]
    >>> years = [ac.TwoScaleModel(slow, fast, k=40) for fast in ([P1, P2], [P2, P1])]
    >>> model = ac.TimeVaryingModel(years)
    >>> reduced = model.aggregate()
    >>> round(model.growth_rate(), 6) == round(reduced.growth_rate(), 6)
    True
    >>> X = model.project([1, 2, 3, 4], steps=5)
    >>> Y = reduced.project(reduced.restrict(X[0]), steps=5)
    >>> np.allclose(reduced.restrict(X), Y), np.allclose(reduced.advance(Y[3], n=3), X[4])
    (True, True)
    >>> np.allclose(reduced.restrict(reduced.lift(Y[3], n=3), n=3), Y[3])
    True
    >>> np.allclose(reduced.reconstruct(X[0], 5), model.auxiliary().project(X[0], 5))
    True
    >>> np.allclose(reduced.full_structure(), model.stable_structure())
    True
    """

    def __init__(self, full: TimeVaryingModel) -> None:
        self._full = full
        self._hold(ReducedSchedule(full.schedule))

    def _map(
        self,
        apply: Callable[[Reduction, Array], Array],
        value: ArrayLike,
        n: int,
        source: TimeVaryingModel,
    ) -> LabelledArray:
        """Apply the map of step n to one vector, or those of n, n + 1, ... to rows."""
        name, target = ("y", self._full) if source is self else ("x", self)
        vectors, n = as_states(value, name, source.size, source.labels), as_count(n, "n")
        if vectors.ndim > 2:
            raise ModelError(
                f"{name} has shape {vectors.shape}. Give one vector, or one row per step."
            )
        rows = np.atleast_2d(vectors)
        result, stride = np.empty((len(rows), target.size)), self.cycle_length or len(rows)
        for i in range(min(stride, len(rows))):
            result[i::stride] = apply(self._full.schedule.reduction(n + i), rows[i::stride])
        return LabelledArray(result if vectors.ndim == 2 else result[0], target.labels)

    def restrict(self, x: ArrayLike, n: int = 0) -> LabelledArray:
        """Return the global variables C(n) x.

        Parameters
        ----------
        x : array_like
            A full state, or a trajectory with one row for each of the steps n, n + 1, ....
        n : int
            The step of the state, or of the first row.
        """
        return self._map(Reduction.restrict, x, n, self._full)

    def lift(self, y: ArrayLike, n: int = 0) -> LabelledArray:
        """Return B(n) y, in which every group is at the fast equilibrium of step n.

        Parameters
        ----------
        y : array_like
            The global variables, or one row of them for each of the steps n, n + 1, ....
        n : int
            The step of `y`, or of its first row.
        """
        return self._map(Reduction.lift, y, n, self)

    def advance(self, y: ArrayLike, n: int = 0) -> LabelledArray:
        """Return M(n) B(n) T(n)^k y, the full state at step n + 1.

        Parameters
        ----------
        y : array_like
            The global variables, or one row of them for each of the steps n, n + 1, ....
        n : int
            The step of `y`, or of its first row.
        """
        return self._map(Reduction.advance, y, n, self)

    def reconstruct(self, x0: ArrayLike, steps: int) -> LabelledArray:
        """Rebuild the full trajectory from the reduced one.

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps : int
            How many steps to take.

        Returns
        -------
        LabelledArray
            ``steps + 1`` rows, starting with `x0`: the auxiliary system's trajectory.
        """
        full = self._full
        return reconstruct(full.schedule.reduction, x0, steps, full.size, full.labels)

    def full_structure(self) -> LabelledArray:
        """Estimate the full model's `stable_structure` from the reduced one."""
        structure, limit = self.stable_structure(), self._full.limit
        if limit is None:
            x = np.roll(self.advance(structure), 1, axis=0)
        else:
            x = aggregable(limit, "limit").aggregate().advance(np.asarray(structure))
        shares = x / x.sum(axis=-1, keepdims=True)
        return LabelledArray(shares, self._full.labels, structure.rows)
