"""The reduction of a two-scale model in a random environment."""

from typing import Any

import numpy as np

from ..checks import Array, as_count, as_floats, check_entries
from ..errors import ModelError
from ..results import LabelledArray
from . import moments
from .environments import check_same_variables, reduce_environment, reduced_step
from .markov import Chain
from .matrix import MatrixModel
from .projection import as_states
from .reduced import ReducedModel
from .stochastic import StochasticModel, labelled_moment

#: Reproductive values that agree to this relative tolerance count as the same.
_SAME = 1e-11


class ReducedStochasticModel(StochasticModel):
    """A random model of the global variables, as ``StochasticModel.aggregate()`` returns it.

    If the fast process has the same reproductive values in every environment, up to a factor
    per global variable, there is one reduced environment for each full one. This is
    hypothesis (D) of Sanz and Bravo de la Parra (2000), and migration always meets it. The
    global variables then use the weights of environment 0.

    Otherwise they use the weights of the coming step's environment, and there is one reduced
    environment for each pair that can occur. A `path` still lists the full model's
    environments, and needs one more than there are steps.

    Every method takes as `x0` the global variables, or what `restrict` returns. If the two
    models differ in size, it takes the full state too.

    Attributes
    ----------
    pairs : tuple of (int, int), or None
        The next and the current environment of the full model, for each of `environments`.
        None under hypothesis (D).

    Examples
    --------
    One patch with two ages, whose demography is fast.

    >>> slow = [[0.9, 0], [0, 0.6]]
    >>> early, late = [[0.5, 1], [0.5, 0]], [[0.2, 4], [0.2, 0]]
    >>> model = ac.StochasticModel([ac.TwoScaleModel(slow, [P], 99) for P in (early, late)])
    >>> reduced = model.aggregate()
    >>> reduced.pairs
    ((0, 0), (1, 0), (0, 1), (1, 1))
    >>> reduced.restrict([9, 3]).round(9).tolist()
    [[12.0], [14.0]]
    >>> reduced.lift([12], environment=0).round(9).tolist()
    [8.0, 4.0]
    >>> np.allclose(reduced.reconstruct([9, 3], 5, rng=1), model.project([9, 3], 5, rng=1))
    True
    >>> np.allclose(reduced.full_moments([9, 3], 5, 2), model.moments([9, 3], 5, 2))
    True
    """

    pairs: tuple[tuple[int, int], ...] | None
    _each: list[ReducedModel]
    #: Row i turns the shared global variables into those of environment i's own reduction.
    _scales: Array
    _full_size: int
    _full_labels: tuple[str, ...] | None

    def __init__(self, full: StochasticModel) -> None:
        models, chain = full.environments, full._chain
        names = [f"environments[{i}]" for i in range(len(models))]
        each = [reduce_environment(m, name) for m, name in zip(models, names, strict=True)]
        for model, name in zip(models[1:], names[1:], strict=True):
            check_same_variables(models[0], model, (names[0], name))
        scales, pairs = _proportional_weights(each), None
        if scales is None:
            scales = np.ones((len(each), each[0].size))
            chain = Chain(chain.Q, chain.initial, pairs=True)
            pairs = tuple(zip(chain.following.tolist(), chain.now.tolist(), strict=True))
            steps = [
                reduced_step(models[j], models[i], (names[j], names[i])) for i, j in pairs
            ]
        else:
            steps = [
                own._operator * d / d[:, None] for own, d in zip(each, scales, strict=True)
            ]
        labels = next((own for own in each if own._groups), each[0]).labels
        vars(self).update(
            environments=tuple(MatrixModel(step, labels=labels) for step in steps),
            size=each[0].size,
            labels=labels,
            pairs=pairs,
            _chain=chain,
            _each=each,
            _scales=scales,
            _full_size=full.size,
            _full_labels=full.labels,
        )

    def restrict(self, x: Any, environment: int | None = None) -> LabelledArray:
        """Return the global variables of a full state.

        Parameters
        ----------
        x : array_like
            A full state. Unless the result has a row for each environment, there may be
            one state per row.
        environment : int, optional
            The environment of the coming step. It matters only for a model with pairs, which
            without it returns one row for each environment.
        """
        each = bool(self.pairs) and environment is None
        x = as_states(x, "x", self._full_size, self._full_labels, many=not each)
        if each:
            return LabelledArray([own._modes.C @ x for own in self._each], self.labels)
        chosen = 0 if environment is None else self._environment(environment)
        return LabelledArray(
            self._each[chosen if self.pairs else 0].restrict(x), self.labels
        )

    def lift(self, y: Any, environment: int) -> LabelledArray:
        """Return the full state in which every group is at one environment's fast equilibrium.

        Parameters
        ----------
        y : array_like
            The global variables, or one set per row.
        environment : int
            The environment of the coming step.
        """
        y, chosen = (
            as_states(y, "y", self.size, self.labels, many=True),
            self._environment(environment),
        )
        return LabelledArray(
            self._each[chosen].lift(y * self._scales[chosen]), self._full_labels
        )

    def _environment(self, environment: int) -> int:
        if as_count(environment, "environment") >= len(self._each):
            raise ModelError(
                f"environment is {environment}. Number the environments from 0 to "
                f"{len(self._each) - 1}."
            )
        return int(environment)

    def _start(self, x0: Any) -> Array:
        values, shape = as_floats(x0, "x0"), (len(self._each), self.size)
        if values.shape == (self._full_size,) != (self.size,):
            x0 = as_states(x0, "x0", self._full_size, self._full_labels)
            return np.broadcast_to(self.restrict(x0), shape)
        if self.pairs and values.shape == shape:
            check_entries(values, "x0")
            return values
        return super()._start(x0)

    def reconstruct(
        self, x0: Any, steps: int, *, path: Any = None, rng: Any = None
    ) -> LabelledArray:
        """Rebuild the full trajectory from the reduced one, by X(n + 1) = M B T^k Y(n).

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps, path, rng
            As in `project`, except that the path needs only `steps` environments.
        """
        x0 = as_states(x0, "x0", self._full_size, self._full_labels)
        if not (steps := as_count(steps, "steps")):
            return LabelledArray(x0[None], self._full_labels)
        path = self._path(steps - self._chain.pairs, path, rng)
        y = self.project(self.restrict(x0), steps - 1, path=path)
        rows = np.tile(x0, (steps + 1, 1))
        for i, own in enumerate(self._each):
            at = np.flatnonzero(path == i)
            rows[at + 1] = own.advance(y[at] * self._scales[i])
        return LabelledArray(rows, self._full_labels)

    def full_moments(self, x0: Any, steps: int, order: int = 1) -> LabelledArray:
        """Estimate the full model's moments from the reduced recursion.

        They are exact for the trajectory that `reconstruct` returns.

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps, order
            As in `moments`.
        """
        x0 = as_states(x0, "x0", self._full_size, self._full_labels)
        steps, order = as_count(steps, "steps"), moments.as_order(order, len(x0), 4)
        moments.as_order(order, self.size, 4 * len(self.environments))
        with np.errstate(over="ignore", invalid="ignore"):
            if steps:
                start = self._start(self.restrict(x0))
                parts = moments.moment_parts(
                    self._chain, self._matrices, start, steps - 1, order
                )
                total = np.zeros(len(x0) ** order)
                for own, d, part in zip(self._each, self._scales, parts, strict=True):
                    total += moments.apply_power(own._slow @ own._settled * d, part, order)
            else:
                total = moments.apply_power(x0[:, None], np.ones(1), order)
        total = moments.require_finite(total, steps)
        return labelled_moment(total, len(x0), order, self._full_labels)


def _proportional_weights(each: list[ReducedModel]) -> Array | None:
    """Return factors d with C(i) = diag(d[i]) C(0), or None if there are none.

    Each environment scales u so that u . v = 1, and v may vary when the direction of u does
    not. Comparing the matrices C as they stand would miss hypothesis (D) in that case.
    """
    first = each[0]._modes.C
    scales = np.ones((len(each), first.shape[0]))
    for d, own in zip(scales[1:], each[1:], strict=True):
        C = own._modes.C
        d[:] = C.sum(axis=1) / first.sum(axis=1)
        expected = first * d[:, None]
        if (abs(C - expected) - _SAME * expected).max() > 0:
            return None
    return scales
