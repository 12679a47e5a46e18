"""The model X' = A X in which a Markov chain picks A afresh at each step, and its reduction."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import SMALL, Array, Indices, MatrixLike, Operator, Seed
from ..checks import as_count, as_floats, as_positive, as_state, as_states, check_entries
from ..comparison import Comparison, compare_runs
from ..discrete.brackets import Envelope, envelope
from ..discrete.matrix import MatrixModel
from ..discrete.two_scale_step import TwoScaleStep
from ..errors import ModelError
from ..labels import in_order, labels_of
from ..memory import require_dense, require_memory
from ..model import LinearModel, copy_with, trajectory
from ..nonnegative.ergodic_set import ErgodicSet, decide_ergodic_set
from ..reduction import Reduction, reconstruct
from ..results import LabelledArray, counted
from ..varying.brackets import GrowthBounds
from ..varying.environments import (
    REDUCED_ALREADY,
    aggregable,
    as_environments,
    as_two_scale,
    matching_reductions,
    shared_labels,
)
from . import ensembles, growth, moments
from .ensembles import Ensemble, QuasiExtinction
from .growth import StochasticGrowthRate
from .markov import Chain, Walk, as_chain, as_generator

#: Reproductive values that agree to this relative tolerance count as the same.
_SAME = 1e-11


class StochasticModel(LinearModel):
    """A population whose matrix is drawn at each step from a list of environments.

    Parameters
    ----------
    environments : sequence of array_like, MatrixModel or TwoScaleModel
        The possible matrices, all on the same states. The keys of a dict name them, and
        probabilities that carry those names are matched to them.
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
    >>> round(model.moment_growth_rate(1), 9)
    1.2
    >>> round(ac.StochasticModel([[[1.1]], [[0.9]]]).tuljapurkar_approximation(), 4)
    -0.005
    >>> round(model.stochastic_growth_rate(steps=10**6, rng=1).value, 2)
    -0.11
    >>> risk = model.quasi_extinction([100], steps=1000, threshold=1, rng=1)
    >>> bool(risk.probability[-1] > 0.99), model.ergodic_set().holds
    (True, True)
    """

    def __init__(
        self,
        environments: Iterable[MatrixLike] | Mapping[Any, MatrixLike],
        transitions: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> None:
        models = as_environments(environments)
        keys = tuple(map(str, environments)) if isinstance(environments, Mapping) else None
        self._hold(models, as_chain(transitions, initial, len(models), keys))

    def _hold(self, models: Sequence[MatrixModel], chain: Chain) -> None:
        self.environments = tuple(models)
        self.size, self.labels = models[0].size, shared_labels(models)
        #: The checked chain, which the algorithms work on.
        self.chain = chain

    @property
    def transitions(self) -> Array:
        """The probability that entry i of `environments` follows entry j."""
        return self.chain.matrix_transitions()

    @property
    def initial(self) -> Array:
        """The probability of each of `environments` at the first step."""
        return self.chain.spread(self.chain.initial)

    @cached_property
    def matrices(self) -> list[Operator]:
        """The checked matrix of each environment: all sparse, or all dense."""
        matrices = [model.step.matrix for model in self.environments]
        if self.size > SMALL and all(map(sparse.issparse, matrices)):
            return matrices
        return [np.asarray(model.matrix) for model in self.environments]

    def _start(self, x0: ArrayLike) -> Array:
        """Return the state at step 0, in one row for each first environment."""
        x0 = self._population(x0)
        return np.broadcast_to(x0, (len(self.chain.Q), self.size))

    def _path(self, steps: int, path: ArrayLike | None, rng: Seed) -> Indices:
        if path is None:
            return self.sample_path(steps, rng=rng)
        if rng is not None:
            raise ModelError("Both path and rng were given. Pass only one of them.")
        return self.chain.as_path(path, steps)

    def aggregate(self) -> "ReducedStochasticModel":
        """Reduce the model to its global variables, with pair environments only if needed."""
        return self._reduced

    @cached_property
    def _reduced(self) -> "ReducedStochasticModel":
        return ReducedStochasticModel(self)

    def with_k(self, k: int) -> "StochasticModel":
        """Return the same model with another k in every environment.

        Parameters
        ----------
        k : int
            The number of fast steps in one slow step.
        """
        if isinstance(self, ReducedStochasticModel):
            raise ModelError(f"This model {REDUCED_ALREADY}")
        models = (
            as_two_scale(m, f"environments[{i}]") for i, m in enumerate(self.environments)
        )
        return copy_with(self, environments=tuple(model.with_k(k) for model in models))

    def compare(
        self, x0: ArrayLike, steps: int, *, path: ArrayLike | None = None, rng: Seed = None
    ) -> Comparison:
        """Run this model and its reduction along one path from one start, and measure the gap.

        Parameters
        ----------
        x0, steps, path, rng
            As in `project`. The last row may need the weights of one more environment. If
            `path` has none, the likeliest to follow is taken.
        """
        reduced, steps = self.aggregate(), as_count(steps, "steps")
        given = steps + 1 if path is None else min(steps + 1, max(steps, np.size(path), 1))
        chosen = self._path(given, path, rng)
        chosen = np.append(chosen, self.chain.Q[:, chosen[-1]].argmax())[: steps + 1]
        full = list(map(reduced.restrict, self.project(x0, steps, path=chosen), chosen))
        return compare_runs(
            full, lambda: reduced.project(full[0], steps, path=chosen), reduced.labels
        )

    def _two_scale_steps(self) -> list[TwoScaleStep]:
        self.aggregate()
        return [aggregable(model, "environments").step for model in self.environments]

    def accuracy(self, steps: int = 100_000, rng: Seed = None) -> GrowthBounds:
        """Give the reduced stochastic growth rate, and bounds on the full one, at any k.

        Parameters
        ----------
        steps, rng
            As in `stochastic_growth_rate`. More steps lower `stderr`. Only a larger k brings
            the bounds together.
        """
        reduced, steps = self.aggregate(), as_count(steps, "steps", growth.FEWEST_PATHS)
        full, rng = self._two_scale_steps(), as_generator(rng)
        return growth.bracket_growth(full, reduced.chain, reduced.matrices, steps, rng)

    def envelope(
        self, x0: ArrayLike, steps: int, *, path: ArrayLike | None = None, rng: Seed = None
    ) -> Envelope:
        """Enclose the full trajectory along one path between those of two reduced models.

        Parameters
        ----------
        x0, steps, path, rng
            As in `project`.
        """
        each, steps = self._two_scale_steps(), as_count(steps, "steps")
        chosen = self._path(steps, path, rng)
        return envelope(lambda n: each[chosen[n]], self._population(x0), steps, self.labels)

    def sample_path(self, steps: int, *, rng: Seed = None) -> Indices:
        """Draw the environments of so many steps, numbered from 0.

        Parameters
        ----------
        steps : int
            How many steps. A reduced model with pairs draws one environment more.
        rng : int or numpy.random.Generator, optional
            The source of randomness. A model and its reduction draw alike from one seed.
        """
        steps, chain = as_count(steps, "steps"), self.chain
        require_memory(32 * steps, "The path", "Take fewer steps.")
        path = Walk(chain, chain.initial, 1, as_generator(rng)).environments(steps)
        return path[: steps + chain.pairs, 0]

    def project(
        self,
        x0: ArrayLike,
        steps: int,
        *,
        path: ArrayLike | None = None,
        rng: Seed = None,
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
        x, chosen = start[path[0] if len(path) else 0], self.chain.select(path)

        def step(x: Array, n: int) -> Array:
            return self.environments[chosen[n]].step @ x

        return trajectory(step, x, steps, self.labels, normalise, "stochastic_growth_rate")

    def simulate(
        self, x0: ArrayLike, steps: int, *, paths: int = 1000, rng: Seed = None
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
        drawn = ensembles.draw_ensemble(self.chain, self.matrices, start, steps, paths, rng)
        return Ensemble(*drawn, self.labels)

    def quasi_extinction(
        self,
        x0: ArrayLike,
        steps: int,
        *,
        threshold: float,
        weights: ArrayLike | None = None,
        paths: int = 5000,
        rng: Seed = None,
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
        walk = Walk(self.chain, self.chain.initial, paths, as_generator(rng))
        report = growth.Progress("Quasi-extinction", progress)
        return ensembles.first_passage(
            walk, self.matrices, start, steps, threshold, weights, report
        )

    def moments(self, x0: ArrayLike, steps: int, order: int = 1) -> LabelledArray:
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
        parts = moments.moment_parts(self.chain, self.matrices, start, steps, order)
        return moments.labelled(parts.sum(axis=0), self.size, order, self.labels)

    def mean(self, x0: ArrayLike, steps: int) -> LabelledArray:
        """Return the exact mean of the state at one step.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        return self.moments(x0, steps, 1)

    def covariance(self, x0: ArrayLike, steps: int) -> LabelledArray:
        """Return the exact covariance matrix of the state at one step.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        start, steps = self._start(x0), as_count(steps, "steps")
        moments.as_order(2, self.size, 7 * len(self.environments))
        values = moments.covariance(self.chain, self.matrices, start, steps)
        return moments.labelled(values, self.size, 2, self.labels)

    def moment_growth_rate(self, order: int = 1) -> float:
        """Return the long-run factor by which the moments of one order grow per step.

        Parameters
        ----------
        order : int
            1 for the mean. 2 for second moments, and so for the covariance whenever this
            rate exceeds the square of the mean's.
        """
        tensors = 35 * len(self.chain.Q) + len(self.initial)  # Most are ARPACK's workspace.
        order = moments.as_order(order, self.size, tensors)
        return moments.moment_growth_rate(self.chain, self.matrices, order)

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
        rows = len(self.chain.Q) * self.size**order
        require_dense((rows, rows), "Use moments or moment_growth_rate, which need none.")
        return moments.moment_matrix(self.chain, self.matrices, order).toarray()

    def stochastic_growth_rate(
        self,
        steps: int = 100_000,
        rng: Seed = None,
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
            self.chain, self.matrices, steps, rng, burn_in, progress
        )

    def tuljapurkar_approximation(self) -> float:
        """Approximate the stochastic growth rate, on the log scale, for small fluctuations.

        The expansion is of second order about the mean matrix, and includes the term for
        serial correlation between environments. It warns if the noise is not small.
        """
        return growth.small_noise_growth(self.chain, self.matrices)

    def ergodic_set(self) -> ErgodicSet:
        """Decide whether every long enough product of the matrices, in any order, is positive."""
        return decide_ergodic_set(self.matrices)

    def _summary(self) -> str:
        chain, count = self.chain, len(self.environments)
        kind = "pair" if chain.pairs else "independent" if chain.independent else "Markov"
        return f"{super()._summary()} and {counted(count, f'{kind} environment')}"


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

    def __init__(self, full: StochasticModel) -> None:
        if isinstance(full, ReducedStochasticModel):
            raise ModelError(f"This model {REDUCED_ALREADY}")
        models, chain = full.environments, full.chain
        own = []
        for i, model in enumerate(models):
            names = "environments[0]", f"environments[{i}]"
            own.append(matching_reductions(models[0], model, names)[1])
        shared = _with_shared_weights(own)
        self._full, self._reductions = full, shared or own
        self.pairs = None
        if not shared:
            chain = Chain(chain.Q, chain.initial, pairs=True)
            self.pairs = tuple(
                zip(chain.following.tolist(), chain.now.tolist(), strict=True)
            )
        matrices = [
            self._reductions[now].matrix(following=self._reductions[following])
            for now, following in zip(chain.now, chain.following, strict=True)
        ]
        named = next((m for m in models if getattr(m, "groups", None)), models[0])
        labels = aggregable(named, "environments").aggregate().labels
        self._hold([MatrixModel(A, labels=labels) for A in matrices], chain)

    def restrict(self, x: ArrayLike, environment: int | None = None) -> LabelledArray:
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
        full = self._full
        if self.pairs and environment is None:
            x = as_state(x, "x", full.size, full.labels, nonnegative=True)
            return LabelledArray([own.restrict(x) for own in self._reductions], self.labels)
        x = as_states(x, "x", full.size, full.labels)
        return LabelledArray(self._reduction(environment or 0).restrict(x), self.labels)

    def lift(self, y: ArrayLike, environment: int) -> LabelledArray:
        """Return the full state in which every group is at one environment's fast equilibrium.

        Parameters
        ----------
        y : array_like
            The global variables, or one set per row.
        environment : int
            The environment of the coming step.
        """
        y = as_states(y, "y", self.size, self.labels)
        return LabelledArray(self._reduction(environment).lift(y), self._full.labels)

    def advance(self, y: ArrayLike, environment: int) -> LabelledArray:
        """Return M B T^k y, the full state after one step in an environment.

        Parameters
        ----------
        y, environment
            As in `lift`.
        """
        y = as_states(y, "y", self.size, self.labels)
        return LabelledArray(self._reduction(environment).advance(y), self._full.labels)

    def _reduction(self, environment: int) -> Reduction:
        if as_count(environment, "environment") >= len(self._reductions):
            raise ModelError(
                f"environment is {environment}. Number the environments from 0 to "
                f"{len(self._reductions) - 1}."
            )
        return self._reductions[int(environment)]

    def _start(self, x0: ArrayLike) -> Array:
        values, shape = as_floats(x0, "x0"), (len(self._reductions), self.size)
        if values.shape == (self._full.size,) and self._full.size != self.size:
            x0 = self._full._population(x0)
            return np.broadcast_to(self.restrict(x0), shape)
        if self.pairs and values.shape == shape:
            check_entries(values, "x0")
            return in_order(values, labels_of(x0), self.labels, "x0")
        return super()._start(x0)

    def reconstruct(
        self, x0: ArrayLike, steps: int, *, path: ArrayLike | None = None, rng: Seed = None
    ) -> LabelledArray:
        """Rebuild the full trajectory from the reduced one, by X(n + 1) = M B T^k Y(n).

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps, path, rng
            As in `project`, except that the path needs only `steps` environments.
        """
        full, steps = self._full, as_count(steps, "steps")
        chosen = self._path(steps - self.chain.pairs, path, rng) if steps else np.arange(0)
        return reconstruct(
            lambda n: self._reductions[chosen[n]], x0, steps, full.size, full.labels
        )

    def full_moments(self, x0: ArrayLike, steps: int, order: int = 1) -> LabelledArray:
        """Estimate the full model's moments from the reduced recursion.

        They are exact for the trajectory that `reconstruct` returns.

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps, order
            As in `moments`.
        """
        x0 = self._full._population(x0)
        steps, order = as_count(steps, "steps"), moments.as_order(order, len(x0), 4)
        moments.as_order(order, self.size, 4 * len(self.environments))
        with np.errstate(over="ignore", invalid="ignore"):
            if steps:
                start = self._start(self.restrict(x0))
                parts = moments.moment_parts(
                    self.chain, self.matrices, start, steps - 1, order
                )
                total = np.zeros(len(x0) ** order)
                for own, part in zip(self._reductions, parts, strict=True):
                    total += moments.apply_power(own.M @ own.settled, part, order)
            else:
                total = moments.apply_power(x0[:, None], np.ones(1), order)
        total = moments.finite_moment(total, steps)
        return moments.labelled(total, len(x0), order, self._full.labels)


def _with_shared_weights(own: list[Reduction]) -> list[Reduction] | None:
    """Rescale the reductions so that all have the first one's C, or return None if none can.

    Each environment scales u so that u . v = 1, and v may vary when the direction of u does
    not. Comparing the matrices C as they stand would miss hypothesis (D) in that case.
    """
    C = own[0].C
    scaled = [r.in_units(r.C.sum(axis=1) / C.sum(axis=1)) for r in own]
    return scaled if all((abs(r.C - C) - _SAME * C).max() <= 0 for r in scaled) else None
