"""The model X' = A X in which a Markov chain picks A afresh at each step."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..checks import (
    Array,
    Indices,
    Operator,
    as_count,
    as_positive,
    frozen,
    require_dense,
    require_memory,
)
from ..errors import ModelError
from ..nonnegative.ergodic_set import ErgodicSet, decide_ergodic_set
from ..nonnegative.graph import SMALL
from ..results import LabelledArray, counted
from . import ensembles, growth, moments
from .ensembles import Ensemble, QuasiExtinction
from .environments import as_environments, shared_labels
from .growth import StochasticGrowthRate
from .markov import Chain, Walk, as_chain, as_generator
from .matrix import MatrixModel
from .projection import LinearModel, as_states, trajectory

if TYPE_CHECKING:
    from .stochastic_reduced import ReducedStochasticModel


class StochasticModel(LinearModel):
    """A population whose matrix is drawn at each step from a list of environments.

    Parameters
    ----------
    environments : sequence of array_like, MatrixModel or TwoScaleModel
        The possible matrices, all on the same states.
    transitions : array_like, optional
        Entry (i, j) is the probability that environment i follows environment j, so each
        column sums to 1. A flat list gives the probabilities of independent environments.
        By default they are independent and equally likely.
    initial : array_like, optional
        The probabilities for the first step only. By default the long-run frequencies.

    Attributes
    ----------
    environments : tuple of MatrixModel
        The environments.
    size : int
        The number of states.
    labels : tuple of str or None
        Their names.

    Examples
    --------
    A population that doubles or shrinks to 0.4 grows on average, yet almost surely declines.

    >>> model = ac.StochasticModel([[[2.0]], [[0.4]]])
    >>> model.project([100], steps=2, path=[0, 1]).tolist()
    [[100.0], [200.0], [80.0]]
    >>> model.sample_path(5, rng=1).shape, model.simulate([100], 5, rng=1).states.shape
    ((5,), (1000, 6, 1))
    >>> model.mean([100], 1).tolist(), model.covariance([100], 1).tolist()
    ([120.0], [[6400.0]])
    >>> model.moments([100], steps=1, order=2).tolist(), model.moment_matrix(1).tolist()
    ([[20800.0]], [[1.0, 0.2], [1.0, 0.2]])
    >>> round(model.moment_growth_rate(1), 9), round(model.tuljapurkar_approximation(), 2)
    (1.2, -0.04)
    >>> round(model.stochastic_growth_rate(steps=10**6, rng=1).value, 2)
    -0.11
    >>> risk = model.quasi_extinction([100], steps=1000, threshold=1, rng=1)
    >>> bool(risk.probability[-1] > 0.99), model.ergodic_set().holds
    (True, True)
    """

    environments: tuple[MatrixModel, ...]
    _chain: Chain

    def __init__(
        self, environments: Any, transitions: Any = None, initial: Any = None
    ) -> None:
        models = as_environments(environments)
        vars(self).update(
            environments=models,
            size=models[0].size,
            labels=shared_labels(models),
            _chain=as_chain(transitions, initial, len(models)),
        )

    @property
    def transitions(self) -> Array:
        """The probability that entry i of `environments` follows entry j."""
        return self._chain.matrix_transitions()

    @property
    def initial(self) -> Array:
        """The probability of each of `environments` at the first step."""
        return self._chain.spread(self._chain.initial)

    @cached_property
    def _matrices(self) -> list[Operator]:
        matrices = [model._operator for model in self.environments]
        if self.size > SMALL and all(map(sparse.issparse, matrices)):
            return matrices
        return [np.asarray(model.matrix) for model in self.environments]

    def _start(self, x0: Any) -> Array:
        """Return the state at step 0, in one row for each first environment."""
        x0 = as_states(x0, "x0", self.size, self.labels)
        return np.broadcast_to(x0, (len(self._chain.Q), self.size))

    def _path(self, steps: int, path: Any, rng: Any) -> Indices:
        if path is None:
            return self.sample_path(steps, rng=rng)
        if rng is not None:
            raise ModelError("Both path and rng were given. Pass only one of them.")
        return self._chain.as_path(path, steps)

    def aggregate(self) -> "ReducedStochasticModel":
        """Reduce the model to its global variables, with pair environments only if needed."""
        return self._reduced

    @cached_property
    def _reduced(self) -> "ReducedStochasticModel":
        from .stochastic_reduced import ReducedStochasticModel

        return ReducedStochasticModel(self)

    def sample_path(self, steps: int, *, rng: Any = None) -> Indices:
        """Draw the environments of so many steps, numbered from 0.

        Parameters
        ----------
        steps : int
            How many steps. A reduced model with pairs draws one environment more.
        rng : int or numpy.random.Generator, optional
            The source of randomness. A model and its reduction draw alike from one seed.
        """
        steps, chain = as_count(steps, "steps"), self._chain
        require_memory(32 * steps, "The path", "Take fewer steps.")
        path = Walk(chain, chain.initial, 1, as_generator(rng)).environments(steps)
        return path[: steps + chain.pairs, 0]

    def project(
        self,
        x0: Any,
        steps: int,
        *,
        path: Any = None,
        rng: Any = None,
        normalise: bool = False,
    ) -> LabelledArray:
        """Follow a population along one path, and return ``steps + 1`` rows.

        Parameters
        ----------
        x0 : array_like
            The number in each state at step 0.
        steps : int
            How many steps to take.
        path : sequence of int, optional
            The environment of each step. By default it is drawn with `rng`.
        rng : int or numpy.random.Generator, optional
            As in `sample_path`.
        normalise : bool
            Scale each row to sum to 1. This follows the structure, and cannot overflow.
        """
        start, steps = self._start(x0), as_count(steps, "steps")
        path = self._path(steps, path, rng)
        x, chosen = start[path[0] if len(path) else 0], self._chain.select(path)

        def step(x: Array, n: int) -> Array:
            return self.environments[chosen[n]]._step(x)

        return trajectory(
            self, step, x, steps, normalise=normalise, totals="stochastic_growth_rate"
        )

    def simulate(
        self, x0: Any, steps: int, *, paths: int = 1000, rng: Any = None
    ) -> Ensemble:
        """Follow a population along many independent paths.

        Parameters
        ----------
        x0, steps, rng
            As in `project`.
        paths : int
            How many paths to draw.
        """
        start, steps = self._start(x0), as_count(steps, "steps")
        paths, rng = as_count(paths, "paths", 1), as_generator(rng)
        drawn = ensembles.draw_ensemble(
            self._chain, self._matrices, start, steps, paths, rng
        )
        return Ensemble(*drawn, self.labels)

    def quasi_extinction(
        self,
        x0: Any,
        steps: int,
        *,
        threshold: float,
        weights: Any = None,
        paths: int = 5000,
        rng: Any = None,
        progress: bool | None = None,
    ) -> QuasiExtinction:
        """Estimate the probability of having fallen to a threshold by each step.

        Parameters
        ----------
        x0, steps, paths, rng
            As in `simulate`.
        threshold : float
            The size at or below which the population counts as extinct.
        weights : array_like, optional
            How much each state counts towards the size: 1 by default.
        progress : bool, optional
            As in `stochastic_growth_rate`.
        """
        start, steps = self._start(x0), as_count(steps, "steps")
        threshold, paths = as_positive(threshold, "threshold"), as_count(paths, "paths", 1)
        weights = ensembles.as_weights(weights, self.size, self.labels)
        needed = 8 * (2 * steps + paths * (24 * self.size + len(start)))
        require_memory(needed, "The simulation", "Take fewer paths or steps.")
        walk = Walk(self._chain, self._chain.initial, paths, as_generator(rng))
        report = growth.Progress("Quasi-extinction", progress)
        return ensembles.first_passage(
            walk, self._matrices, start, steps, threshold, weights, report
        )

    def moments(self, x0: Any, steps: int, order: int = 1) -> LabelledArray:
        """Return the exact expected products of `order` entries of the state at one step.

        Parameters
        ----------
        x0, steps
            As in `project`.
        order : int
            The number of factors, and of axes in the result. For order 2, entry (i, j) is
            the mean of ``X[i] * X[j]``. ``ravel()`` gives the Kronecker order.
        """
        start, steps = self._start(x0), as_count(steps, "steps")
        order = moments.as_order(order, self.size, 4 * len(self.environments) + 2)
        parts = moments.moment_parts(self._chain, self._matrices, start, steps, order)
        return labelled_moment(parts.sum(axis=0), self.size, order, self.labels)

    def mean(self, x0: Any, steps: int) -> LabelledArray:
        """Return the exact mean of the state at one step.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        return self.moments(x0, steps, 1)

    def covariance(self, x0: Any, steps: int) -> LabelledArray:
        """Return the exact covariance matrix of the state at one step.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        start, steps = self._start(x0), as_count(steps, "steps")
        moments.as_order(2, self.size, 7 * len(self.environments))
        values = moments.covariance(self._chain, self._matrices, start, steps)
        return labelled_moment(values, self.size, 2, self.labels)

    def moment_growth_rate(self, order: int = 1) -> float:
        """Return the long-run factor by which the moments of one order grow per step.

        Parameters
        ----------
        order : int
            1 for the mean. 2 for second moments, and so for the covariance whenever this
            rate exceeds the square of the mean's.
        """
        order = moments.as_order(
            order, self.size, 35 * len(self._chain.Q) + len(self.initial)
        )
        return moments.moment_growth_rate(self._chain, self._matrices, order)

    def moment_matrix(self, order: int = 1) -> Array:
        """Form the matrix that advances the moments, split by the coming environment.

        Block (i, j) is the probability that i follows j, times the Kronecker power of the
        matrix of that step. There are s x s blocks, even for a reduced model with pairs.

        Parameters
        ----------
        order : int
            The order of the moments.
        """
        order = moments.as_order(order, self.size, 1)
        rows = len(self._chain.Q) * self.size**order
        require_dense((rows, rows), "Use moments or moment_growth_rate, which need none.")
        return moments.moment_matrix(self._chain, self._matrices, order).toarray()

    def stochastic_growth_rate(
        self,
        steps: int = 100_000,
        rng: Any = None,
        *,
        burn_in: int | None = None,
        progress: bool | None = None,
    ) -> StochasticGrowthRate:
        """Estimate the long-run growth of log population size per step.

        This is the rate of a population that starts with every state occupied, once the
        environments have their long-run frequencies.

        Parameters
        ----------
        steps : int
            The least number of steps to count, shared among 64 to 1024 independent paths.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        burn_in : int, optional
            The uncounted steps that each path takes first. By default, as many as trial
            populations need to forget their structure. Give two models the same `steps`,
            seed and `burn_in` to compare them on the same paths.
        progress : bool, optional
            Whether to print the progress. By default it appears after three seconds.

        Warns
        -----
        ModelWarning
            If the initial structure is not forgotten within the burn-in.
        """
        steps = as_count(steps, "steps", growth.FEWEST_PATHS)
        burn_in = None if burn_in is None else as_count(burn_in, "burn_in")
        return growth.estimate_growth(
            self._chain, self._matrices, steps, burn_in, as_generator(rng), progress
        )

    def tuljapurkar_approximation(self) -> float:
        """Approximate the stochastic growth rate, on the log scale, for small fluctuations.

        The expansion is of second order about the mean matrix, and includes the term for
        serial correlation between environments.
        """
        return growth.small_noise_growth(self._chain, self._matrices)

    def ergodic_set(self) -> ErgodicSet:
        """Decide whether every long enough product of the matrices, in any order, is positive."""
        return decide_ergodic_set(self._matrices)

    def __repr__(self) -> str:
        chain, count = self._chain, len(self.environments)
        kind = "pair" if chain.pairs else "independent" if chain.independent else "Markov"
        return f"{self._summary()} and {counted(count, f'{kind} environment')}"


def labelled_moment(values: Array, size: int, order: int, labels: Any) -> LabelledArray:
    """Give a flat moment one axis per factor, with labels if it is a vector or a matrix."""
    labels = labels if order <= 2 else None
    return LabelledArray(frozen(values.reshape((size,) * order)), labels, labels)
