"""The reduced time-varying model, and the maps between it and the full one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import Operator, as_count
from ..errors import ModelError
from ..results import LabelledArray
from .environments import (
    as_two_scale,
    check_same_variables,
    reduce_environment,
    reduced_step,
)
from .ergodicity_patterns import reduced_pattern
from .matrix import MatrixModel
from .projection import as_states
from .reduced import ReducedModel
from .time_varying import TimeVaryingModel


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

    _full: TimeVaryingModel

    def __init__(self, full: TimeVaryingModel) -> None:
        vars(self).update(_full=full)
        first = reduce_environment(full._at(0), full._name(0))
        vars(self).update(labels=first.labels)
        if full.cycle_length:
            super().__init__([self._reduce(n) for n in range(full.cycle_length)])
        elif full.limit is None:
            super().__init__(self._reduce)
        else:
            check_same_variables(full._at(0), full.limit, (full._name(0), "limit"))
            limit = reduce_environment(full.limit, "limit")
            super().__init__(self._reduce, limit=MatrixModel(limit, labels=first.labels))

    def _reduce(self, n: int) -> MatrixModel:
        full = self._full
        names = full._name(n), full._name(n + 1)
        step = reduced_step(full._at(n), self._following(n), names)
        return MatrixModel(step, labels=self.labels)

    def _following(self, n: int) -> MatrixModel:
        try:
            return self._full._at(n + 1)
        except LookupError as error:
            raise ModelError(
                f"{self._full._name(n + 1)} raised {error!r}, but each reduced step looks one "
                "environment ahead. Give one more, take one step fewer, or use reconstruct()."
            ) from error

    def _rates(self, n: int) -> MatrixModel:
        return self._full._at(n)

    def _maps(self, n: int) -> ReducedModel:
        full = self._full
        check_same_variables(full._at(0), full._at(n), (full._name(0), full._name(n)))
        return reduce_environment(full._at(n), full._name(n))

    def _pattern(self, n: int) -> Operator:
        full = self._full
        names = full._name(n), full._name(n + 1)
        now, following = map(as_two_scale, (full._at(n), self._following(n)), names)
        check_same_variables(now, following, names)
        return reduced_pattern(now, following)

    def _map(
        self,
        apply: Callable[[ReducedModel, Any], Any],
        value: Any,
        n: int,
        source: TimeVaryingModel,
    ) -> LabelledArray:
        """Apply the map of step n to one vector, or those of n, n + 1, ... to rows."""
        name, target = ("y", self._full) if source is self else ("x", self)
        vectors = as_states(value, name, source.size, source.labels, many=True)
        if vectors.ndim > 2:
            raise ModelError(
                f"{name} has shape {vectors.shape}. Give one vector, or one row per step."
            )
        rows, n = np.atleast_2d(vectors), as_count(n, "n")
        result, stride = np.empty((len(rows), target.size)), self.cycle_length or len(rows)
        for i in range(min(stride, len(rows))):
            result[i::stride] = apply(self._maps(n + i), rows[i::stride])
        return LabelledArray(result if vectors.ndim == 2 else result[0], target.labels)

    def restrict(self, x: Any, n: int = 0) -> LabelledArray:
        """Return the global variables C(n) x.

        Parameters
        ----------
        x : array_like
            A full state, or a trajectory with one row for each of the steps n, n + 1, ....
        n : int
            The step of the state, or of the first row.
        """
        return self._map(ReducedModel.restrict, x, n, self._full)

    def lift(self, y: Any, n: int = 0) -> LabelledArray:
        """Return B(n) y, in which every group is at the fast equilibrium of step n.

        Parameters
        ----------
        y : array_like
            The global variables, or one row of them for each of the steps n, n + 1, ....
        n : int
            The step of `y`, or of its first row.
        """
        return self._map(ReducedModel.lift, y, n, self)

    def advance(self, y: Any, n: int = 0) -> LabelledArray:
        """Return M(n) B(n) T(n)^k y, the full state at step n + 1.

        Parameters
        ----------
        y : array_like
            The global variables, or one row of them for each of the steps n, n + 1, ....
        n : int
            The step of `y`, or of its first row.
        """
        return self._map(ReducedModel.advance, y, n, self)

    def reconstruct(self, x0: Any, steps: int) -> LabelledArray:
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
        x0 = as_states(x0, "x0", self._full.size, self._full.labels)
        steps = as_count(steps, "steps")
        path = self.project(self.restrict(x0), max(steps - 1, 0))[:steps]
        later = self.advance(path) if steps else np.empty((0, len(x0)))
        return LabelledArray(np.vstack([x0, later]), self._full.labels)

    def full_structure(self) -> LabelledArray:
        """Estimate the full model's `stable_structure` from the reduced one."""
        structure, limit = self.stable_structure(), self._full.limit
        if limit is None:
            x = np.roll(self.advance(structure), 1, axis=0)
        else:
            x = reduce_environment(limit, "limit").advance(np.asarray(structure))
        shares = x / x.sum(axis=-1, keepdims=True)
        return LabelledArray(shares, self._full.labels, structure.rows)
