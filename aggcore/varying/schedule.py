"""Which environment acts at step n: a list that repeats, or a function of time."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Array, Operator
from ..discrete.matrix import MatrixModel
from ..discrete.step import Step
from ..discrete.two_scale import TwoScaleModel
from ..errors import ModelError, located, warn
from ..nonnegative.graph import is_primitive
from ..reduction import Reduction
from .environments import (
    REDUCED_ALREADY,
    aggregable,
    as_environment,
    as_environments,
    check_same_states,
    matching_reductions,
    reduced_pattern,
)

#: The step at which a function is compared with its declared limit.
_LATE = 500


class Schedule:
    """Checked environments by step. A function's are checked as they are asked for."""

    def __init__(self, environments: object, limit: object = None) -> None:
        self.cycle_length: int | None = None
        self._recent: dict[int, MatrixModel] = {}
        if callable(environments):
            self._function = environments
            #: Every environment of a sequence, or the first of a function.
            self.given: Sequence[MatrixModel] = [self._call(0)]
            _require_repeatable(self.given[0], self._call(0))
        elif limit is not None:
            raise ModelError(
                "A sequence of environments repeats, so it has no limit. Pass a function, "
                "such as lambda n: years[n] if n < len(years) else limit."
            )
        else:
            self.given = as_environments(environments)
            self.cycle_length = len(self.given)
        self.limit = None if limit is None else as_environment(limit, "limit")
        if self.limit:
            check_same_states(self.given[0], self.limit, (self.name(0), "limit"))

    def name(self, n: int) -> str:
        """Return what a message calls the environment of step n."""
        m = self.cycle_length
        return f"environments[{n % m}]" if m else f"environments({n})"

    def _call(self, n: int) -> MatrixModel:
        return as_environment(self._function(n), self.name(n))

    def at(self, n: int) -> MatrixModel:
        """Return the environment of step n."""
        if self.cycle_length or n == 0:
            return self.given[n % len(self.given)]
        if (model := self._recent.get(n)) is None:
            model = self._call(n)
            check_same_states(self.given[0], model, (self.name(0), self.name(n)))
            # A reduced step needs two environments in a row, and nothing needs more.
            last = self._recent.get(n - 1)
            self._recent = {n: model, n - 1: last} if last else {n: model}
        return model

    def apply(self, x: Array, n: int) -> Array:
        """Take a state from step n to step n + 1."""
        return self.at(n).step @ x

    def rates(self, n: int) -> Step:
        """Return step n as the user gave it, before any reduction."""
        return self.at(n).step

    def pattern(self, n: int) -> Operator:
        """Return the incidence matrix of step n."""
        return self.at(n).step.pattern()

    def two_scale(self, n: int) -> TwoScaleModel:
        """Return the environment of step n, if it can be aggregated."""
        return aggregable(self.at(n), self.name(n))

    def reduction(self, n: int) -> Reduction:
        """Return the reduction of step n, if its global variables are those of step 0."""
        return matching_reductions(self.at(0), self.at(n), (self.name(0), self.name(n)))[1]

    def checked_limit(self) -> MatrixModel:
        """Return the limit if it fixes the long run, with a warning if the function is far off."""
        if self.limit is None:
            raise ModelError(
                "A function of time need have no long-run growth rate or structure. Give a "
                "periodic model as a sequence, declare a limit, or use growth_factors() and "
                "project()."
            )
        if not is_primitive(self.limit.step.pattern()):
            raise ModelError(
                "The limit is not primitive, so the long run can depend on the whole history. "
                "Use growth_factors() and project(), or ask the limit itself."
            )
        with suppress(LookupError, ArithmeticError):  # A table of years may end sooner.
            late, limit = _probe(self.at(_LATE)), _probe(self.limit)
            if (gap := np.abs(late - limit).sum() / limit.sum()) > 0.01:
                warn(
                    f"environments({_LATE}) still differs from limit by {gap:.0%}. This result "
                    "is that of the limit: check that the function converges to it."
                )
        return self.limit


class ReducedSchedule(Schedule):
    """The reduced steps of a schedule of two-scale models."""

    def __init__(self, full: Schedule) -> None:
        self.full = full
        self.labels = full.two_scale(0).aggregate().labels
        if full.cycle_length:
            super().__init__([self._reduce(n) for n in range(full.cycle_length)])
        elif full.limit is None:
            super().__init__(self._reduce)
        else:
            matching_reductions(full.at(0), full.limit, (full.name(0), "limit"))
            limit = aggregable(full.limit, "limit").aggregate()
            super().__init__(self._reduce, MatrixModel(limit, labels=self.labels))

    def _reduce(self, n: int) -> MatrixModel:
        """Return C(n + 1) M(n) B(n) T(n)^k: the weights are those of the next fast process."""
        now, following = self._pair(n)
        with located(f"{self.full.name(n)}:"):
            return MatrixModel(now.matrix(following), labels=self.labels)

    def _pair(self, n: int) -> tuple[Reduction, Reduction]:
        """Return the reductions of step n and of the next."""
        now, names = self.full.at(n), (self.full.name(n), self.full.name(n + 1))
        try:
            following = self.full.at(n + 1)
        except LookupError as error:
            raise ModelError(
                f"{names[1]} raised {error!r}, but each reduced step looks one "
                "environment ahead. Give one more, take one step fewer, or use reconstruct()."
            ) from error
        return matching_reductions(now, following, names)

    def rates(self, n: int) -> Step:
        """Return step n as the user gave it, before any reduction."""
        return self.full.rates(n)

    def two_scale(self, n: int) -> TwoScaleModel:
        """Refuse, since no step has a fast process left."""
        raise ModelError(f"This model {REDUCED_ALREADY}")

    def pattern(self, n: int) -> Operator:
        """Return the incidence matrix of step n."""
        return reduced_pattern(*self._pair(n))


def _probe(model: MatrixModel) -> Array:
    """Apply a model to a fixed, irregular positive vector, as a cheap way to compare models."""
    irregular = 2 + np.sin(np.arange(1.0, model.size + 1) ** 2)
    return model.step @ (irregular / (3 * model.size))


def _require_repeatable(one: MatrixModel, other: MatrixModel) -> None:
    """Refuse a function that gave these two environments for step 0, if they differ."""
    a, b = _probe(one), _probe(other)
    if a.shape != b.shape or not np.allclose(a, b, rtol=1e-12, atol=0):
        raise ModelError(
            "environments(0) gave two different results when called twice. Draw any random "
            "rates beforehand and look them up by n, or use StochasticModel."
        )
