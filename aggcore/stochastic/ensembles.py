"""Many sample paths at once: their quantiles, and how many fall below a threshold."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, Operator, frozen, require_finite
from ..checks import as_state
from ..errors import ModelError
from ..labels import Labels
from ..memory import require_memory
from ..results import Frame, LabelledArray, Result, frame
from .growth import Progress
from .markov import Chain, Walk
from .random_products import Multiplier, normalise


def as_weights(weights: ArrayLike | None, size: int, labels: Labels) -> Array:
    """Check how much each state counts towards a total; by default all count as 1."""
    weights = np.ones(size) if weights is None else weights
    return as_state(weights, "weights", size, labels, nonnegative=True)


class Ensemble(Result):
    """Independent sample paths of a `StochasticModel`.

    Attributes
    ----------
    states : ndarray
        The populations, of shape (paths, steps + 1, states).
    environments : ndarray
        One row per path, which ``project`` accepts as its `path`.

    Examples
    --------
    >>> runs = ac.StochasticModel([[[2.0]], [[0.5]]]).simulate([8], 2, paths=999, rng=1)
    >>> runs.totals().shape
    (999, 3)
    >>> runs.quantiles([0.1, 0.5, 0.9])
       10%  50%  90%
    0  8    8    8
    1  4    ...  16
    2  2    8    32
    >>> runs.to_frame().shape
    (2997, 1)
    """

    states: Array
    environments: Indices
    labels: Labels = field(default=None, repr=False)

    def totals(self, weights: ArrayLike | None = None) -> Array:
        """Return the size of the population, with one row per path and a column per step.

        Parameters
        ----------
        weights : array_like, optional
            How much each state counts: 1 by default, and 0 to leave out seeds, say.
        """
        return self.states @ as_weights(weights, self.states.shape[-1], self.labels)

    def quantiles(
        self, levels: ArrayLike = (0.05, 0.5, 0.95), *, weights: ArrayLike | None = None
    ) -> LabelledArray:
        """Return quantiles of the size, with one row per step and a column per level.

        Parameters
        ----------
        levels : array_like
            Probabilities between 0 and 1.
        weights : array_like, optional
            As in `totals`.
        """
        levels = as_state(levels, "levels", nonnegative=True)
        if (levels > 1).any():
            raise ModelError(f"levels holds {levels.max():g}. Divide percentages by 100.")
        values = np.quantile(self.totals(weights), levels, axis=0).T
        return LabelledArray(values, [f"{100 * level:g}%" for level in levels])

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per path and step."""
        paths, steps, size = self.states.shape
        index = list(np.indices((paths, steps)).reshape(2, -1))
        table = frame(self.states.reshape(-1, size), index, self.labels)
        return table.rename_axis(["path", "step"])


class QuasiExtinction(Result):
    """The probability of having fallen to a threshold, at each step.

    Attributes
    ----------
    probability : ndarray
        Entry n is the share of paths that were at or below the threshold at some step up
        to n, whether or not they recovered.
    stderr : ndarray
        Its binomial standard error. Where no path has fallen this is 0, and the probability
        is below 3 / paths with 95% confidence.
    threshold : float
        The size that counts as extinct.
    paths : int
        The number of paths.

    Examples
    --------
    >>> model = ac.StochasticModel([[[2.0]], [[0.5]]])
    >>> risk = model.quasi_extinction([8], 3, threshold=5, paths=100_000, rng=1)
    >>> risk.to_frame()["probability"].round(1).tolist()
    [0.0, 0.5, 0.5, 0.6]
    """

    probability: Array
    stderr: Array
    threshold: float
    paths: int

    def _shown_rows(self) -> list[tuple[str, Any]]:
        last = f"probability by step {len(self.probability) - 1}"
        final = [(last, self.probability[-1]), ("stderr", self.stderr[-1])]
        return final + self._rows()[2:]

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per step."""
        return frame(dict(self._rows()[:2])).rename_axis("step")


def draw_ensemble(
    chain: Chain,
    matrices: Sequence[Operator],
    start: Array,
    steps: int,
    paths: int,
    rng: np.random.Generator,
) -> tuple[Array, Indices]:
    """Return the states and the environments of independent paths."""
    size = start.shape[1]
    needed = 8 * paths * ((steps + 1) * (size + 3) + min(size, 20) * size + len(chain.Q))
    require_memory(needed, "The ensemble", "Take fewer paths or steps.")
    path = Walk(chain, chain.initial, paths, rng).environments(steps)
    states, multiply = np.empty((steps + 1, paths, size)), Multiplier(matrices)
    states[0] = start[path[0]]
    with np.errstate(over="ignore", invalid="ignore"):
        for n, chosen in enumerate(chain.select(path)[:steps], 1):
            states[n] = multiply(chosen, states[n - 1])
            require_finite(
                states[n],
                f"A path overflows at step {n}. Take fewer steps, or use "
                "stochastic_growth_rate or quasi_extinction, which work with logarithms.",
            )
    return frozen(states.swapaxes(0, 1)), frozen(path[: steps + chain.pairs].T)


def first_passage(
    walk: Walk,
    matrices: Sequence[Operator],
    start: Array,
    steps: int,
    threshold: float,
    weights: Array,
    report: Progress,
) -> QuasiExtinction:
    """Count the paths that have reached the threshold, keeping only their current states."""
    x, multiply = start[walk.current], Multiplier(matrices)
    logs, fallen = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
    share = np.empty(steps + 1)
    # The allowance keeps a size that equals the threshold from escaping by round-off.
    level = np.log(threshold) + 1e-12
    for n in range(steps + 1):
        x = multiply(walk.matrices(1)[0], x) if n else x
        logs += normalise(x)
        with np.errstate(divide="ignore"):
            fallen |= logs + np.log(x @ weights) <= level
        share[n] = fallen.mean()
        report((n + 1) / (steps + 1))
    stderr = np.sqrt(share * (1 - share) / len(x))
    return QuasiExtinction(frozen(share), frozen(stderr), threshold, len(x))
