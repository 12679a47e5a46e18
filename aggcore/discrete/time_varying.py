"""The model X(n + 1) = A(n) X(n), whose rates change with time."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array, Operator, as_count, frozen, require_memory
from ..errors import ModelError, SolverError
from ..nonnegative.contraction import Contraction, log_coefficients
from ..nonnegative.spectrum import to_dense
from ..results import LabelledArray
from .environments import (
    as_environment,
    as_environments,
    as_two_scale,
    check_same_states,
    shared_labels,
)
from .ergodicity import decide_ergodicity, find_condition_d
from .ergodicity_hypotheses import ErgodicityHypotheses, ErgodicityVerdict, examine
from .ergodicity_patterns import step_pattern
from .matrix import MatrixModel
from .projection import LinearModel, as_states, trajectory, walk
from .time_varying_functions import check_limit, require_repeatable
from .time_varying_periodic import EnvironmentCycle

if TYPE_CHECKING:
    from .time_varying_reduced import ReducedTimeVaryingModel


class TimeVaryingModel(LinearModel):
    """A population that meets a different environment at each step.

    Parameters
    ----------
    environments : sequence or callable
        A sequence repeats periodically. A function gives the environment of step n = 0, 1,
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

    cycle_length: int | None
    limit: MatrixModel | None
    _function: Callable[[int], Any]
    #: Every environment of a sequence, or the first of a function.
    _known: tuple[MatrixModel, ...]
    _recent: dict[int, MatrixModel]

    def __init__(self, environments: Any, *, limit: Any = None) -> None:
        if callable(environments):
            known = tuple(as_environment(environments(0), "environments(0)") for _ in "12")
            require_repeatable(*known)
            vars(self).update(_function=environments, _recent={}, cycle_length=None)
            known = known[:1]
        elif limit is not None:
            raise ModelError(
                "A sequence of environments repeats, so it has no limit. Pass a function, "
                "such as lambda n: years[n] if n < len(years) else limit."
            )
        else:
            known = as_environments(environments)
            vars(self).update(cycle_length=len(known))
        if limit is not None:
            limit = as_environment(limit, "limit")
            check_same_states(known[0], limit, ("environments(0)", "limit"))
        vars(self).update(
            _known=known, size=known[0].size, labels=shared_labels(known), limit=limit
        )

    def _name(self, n: int) -> str:
        m = self.cycle_length
        return f"environments[{n % m}]" if m else f"environments({n})"

    def _at(self, n: int) -> MatrixModel:
        if self.cycle_length or n == 0:
            return self._known[n % len(self._known)]
        if (model := self._recent.get(n)) is None:
            model = as_environment(self._function(n), self._name(n))
            check_same_states(self._known[0], model, (self._name(0), self._name(n)))
            # A reduced step needs two environments in a row, and nothing needs more.
            last = self._recent.get(n - 1)
            vars(self)["_recent"] = {n: model} | ({n - 1: last} if last else {})
        return model

    def _rates(self, n: int) -> MatrixModel:
        """Return the environment as the user gave it."""
        return self._at(n)

    def _pattern(self, n: int) -> Operator:
        return step_pattern(self._at(n))

    def environment(self, n: int) -> MatrixModel:
        """Return the model that takes the population from step n to step n + 1.

        Parameters
        ----------
        n : int
            The step, counted from 0.
        """
        return self._at(as_count(n, "n"))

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
        for n in range(start, start + steps):
            with np.errstate(over="ignore", invalid="ignore"):
                product = self._step(product, n)
                if not np.isfinite(product.sum()):
                    raise SolverError(
                        f"The product overflows at step {n + 1}. Use growth_factors() or "
                        "contraction()."
                    )
        return LabelledArray(product, self.labels, self.labels)

    def _step(self, x: Array, n: int) -> Array:
        return self._at(n)._step(x)

    def project(self, x0: Any, steps: int, *, normalise: bool = False) -> LabelledArray:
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
        x, steps = as_states(x0, "x0", self.size, self.labels), as_count(steps, "steps")
        return trajectory(
            self, self._step, x, steps, normalise=normalise, totals="growth_factors()"
        )

    def growth_factors(self, x0: Any, steps: int) -> Array:
        """Return the factor by which the total grows in each step. This cannot overflow.

        Parameters
        ----------
        x0 : array_like
            The number in each state at step 0.
        steps : int
            How many steps to take.
        """
        x, steps = as_states(x0, "x0", self.size, self.labels), as_count(steps, "steps")
        require_memory(8 * steps, "The list of factors", "Take fewer steps.")
        states = walk(self._step, x, steps, normalise=True, totals="growth_factors()")
        factors = (total for _, total in states)
        return np.fromiter(factors, float, steps + 1)[1:]

    @cached_property
    def _cycle(self) -> EnvironmentCycle:
        return EnvironmentCycle(self._known)

    def _settled(self) -> MatrixModel:
        """Return the limit, if it determines the long run."""
        if self.limit is None:
            raise ModelError(
                "A function of time need have no long-run growth rate or structure. Give a "
                "periodic model as a sequence, declare a limit, or use growth_factors() and "
                "project()."
            )
        check_limit(self._at, self.limit)
        return self.limit

    def growth_rate(self) -> float:
        """Return the long-run factor of growth per step.

        For a sequence of m environments this is the m-th root of the spectral radius of their
        product. For a function with a primitive limit it is the limit's growth rate, which
        every population that does not die out on the way approaches.
        """
        return (
            self._cycle.growth_rate if self.cycle_length else self._settled().growth_rate()
        )

    def stable_structure(self) -> LabelledArray:
        """Return the long-run share of each state.

        For a sequence there is one row per phase: row j is the structure just before
        environment j acts. For a function with a primitive limit there is one vector.
        """
        if not self.cycle_length:
            return LabelledArray(self._settled().stable_structure(), self.labels)
        phases = [f"phase {j}" for j in range(self.cycle_length)]
        return LabelledArray(self._cycle.structures(), self.labels, phases)

    def aggregate(self) -> "ReducedTimeVaryingModel":
        """Reduce two-scale environments: Y(n + 1) = C(n + 1) M(n) B(n) T(n)^k Y(n)."""
        return self._reduced

    @cached_property
    def _reduced(self) -> "ReducedTimeVaryingModel":
        from .time_varying_reduced import ReducedTimeVaryingModel

        return ReducedTimeVaryingModel(self)

    def auxiliary(self) -> "TimeVaryingModel":
        """Return the full model with the fast transients left out of every environment."""

        def settled(n: int) -> MatrixModel:
            return as_two_scale(self._at(n), self._name(n)).auxiliary()

        if self.cycle_length:
            return TimeVaryingModel([settled(n) for n in range(self.cycle_length)])
        limit = self.limit and as_two_scale(self.limit, "limit").auxiliary()
        return TimeVaryingModel(settled, limit=limit)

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
        factors = (to_dense(self._at(n)._operator) for n in range(steps))
        found = np.fromiter(log_coefficients(factors, self.size), float, steps + 1)
        return Contraction(frozen(np.exp(found)), frozen(found))

    def hypotheses(self, horizon: int = 100) -> ErgodicityHypotheses:
        """Examine hypotheses H1 to H4 of Sanz and Bravo de la Parra (2001).

        Parameters
        ----------
        horizon : int
            How many steps of a function to examine. A sequence is examined whole.
        """
        return examine(self, as_count(horizon, "horizon", 1))

    def condition_d(self, horizon: int = 100) -> ErgodicityVerdict:
        """Look for a t such that steps 0 to t - 1, t to 2t - 1, ... have positive products.

        Parameters
        ----------
        horizon : int
            How many steps of a function to examine. A sequence is decided exactly.
        """
        return find_condition_d(self, as_count(horizon, "horizon", 1))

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
        return decide_ergodicity(self, horizon, incidence_period, bounds)

    def __repr__(self) -> str:
        if self.cycle_length:
            kind = f"a cycle of length {self.cycle_length}"
        else:
            kind = "a function of time" + " with a limit" * (self.limit is not None)
        return f"{self._summary()}, {kind}"
