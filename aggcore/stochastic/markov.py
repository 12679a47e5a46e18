"""The Markov chain that picks the environment, and the chain of its consecutive pairs."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Seed, first, frozen
from ..checks import as_floats, as_matrix, as_state, as_vector, check_stochastic, is_rounded
from ..errors import ModelError
from ..labels import Labels, labels_of, reordered, require_order
from ..nonnegative.elimination import stationary
from ..nonnegative.graph import Graph

#: Probabilities are scaled to sum to 1 if they miss it by no more than single precision can.
_ROUND_OFF = 5e-7


def as_generator(rng: Seed) -> np.random.Generator:
    """Turn a seed into a generator. None takes a fresh seed from the system."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ModelError(
            f"rng must be a whole number, 0 or more, or a numpy Generator, not {rng!r:.60}."
        ) from None


def _as_probabilities(value: object, name: str, names: tuple[str, ...]) -> Array:
    p = as_state(value, name, len(names), names, nonnegative=True)
    if (gap := abs(p.sum() - 1)) > _ROUND_OFF:
        remedy = (
            "If the probabilities were rounded for print, divide them by their sum."
            if is_rounded(gap)
            else "Give the probability of each environment."
        )
        raise ModelError(f"{name} sums to {p.sum():.14g}, not 1. {remedy}")
    return frozen(p / p.sum())


def as_chain(transitions: object, initial: object, count: int, keys: Labels) -> "Chain":
    """Check the probabilities of `count` environments, and fill in the defaults.

    They are matched by label to the `keys` of the environments, or else to each other.
    """
    numbers, given = tuple(map(str, range(count))), labels_of(transitions)
    named = given and len(given) == count and not reordered(given, numbers)
    names = keys or (given if given and named else numbers)
    transitions = np.full(count, 1 / count) if transitions is None else transitions
    if as_floats(transitions, "transitions").ndim == 1:
        p = _as_probabilities(transitions, "transitions", names)
        Q = np.broadcast_to(p[:, None], (count, count))
    else:
        require_order(given, names, "transitions")
        Q = as_matrix(transitions, "transitions")
        if len(Q) != count:
            raise ModelError(
                f"transitions is {len(Q)} x {len(Q)}, but there are {count} environments. "
                "Give one row and one column per environment."
            )
        check_stochastic(Q, "transitions", _ROUND_OFF)
        Q = frozen(Q / Q.sum(axis=0))
    start = None if initial is None else _as_probabilities(initial, "initial", names)
    return Chain(Q, start)


class Chain:
    """A checked chain, and which of a model's matrices each of its steps selects.

    Without `pairs` a step uses the matrix of its environment. With `pairs` there is a
    matrix for each environment and each one that can follow it.
    """

    def __init__(self, Q: Array, initial: Array | None, *, pairs: bool = False) -> None:
        self.Q, self.pairs = Q, pairs
        self.independent = bool((Q[:, :1] == Q).all())
        if initial is None:
            remedy = "Pass initial to say where it starts."
            initial = self._stationary(np.ones(len(Q), dtype=bool), remedy)
        self.initial = initial
        #: For each matrix, the environment in which it acts and, in a pair, the next one.
        self.now, self.following = np.nonzero(Q.T) if pairs else (np.arange(len(Q)),) * 2

    @cached_property
    def mixing(self) -> Array:
        """Entry (i, e) is the probability that matrix e acts and environment i follows."""
        if not self.pairs:
            return np.ascontiguousarray(self.Q)
        return self.Q[:, self.now] * (np.arange(len(self.Q))[:, None] == self.following)

    def spread(self, p: Array) -> Array:
        """Turn probabilities of environments into probabilities of matrices."""
        return p[self.now] * (self.Q[self.following, self.now] if self.pairs else 1)

    def matrix_transitions(self) -> Array:
        """Return the probability that matrix i acts after matrix j."""
        if not self.pairs:
            return self.Q
        linked = self.now[:, None] == self.following
        return frozen(self.Q[self.following, self.now][:, None] * linked)

    @cached_property
    def reachable(self) -> np.ndarray:
        """Mark the environments that can occur."""
        return Graph(self.Q).reached_from(np.flatnonzero(self.initial))

    @cached_property
    def long_run(self) -> Array:
        """The share of time that each environment takes up, on almost every path."""
        remedy = "Start within one of those sets, through initial, or link them."
        return self._stationary(self.reachable, remedy)

    @cached_property
    def cycle(self) -> tuple[int, Indices]:
        """The period of the chain in the long run, and the phase of each environment."""
        recurrent = np.argmax(self.long_run)
        if self.Q[recurrent, recurrent]:
            return 1, np.zeros(len(self.Q), dtype=np.intp)
        graph = Graph(self.Q)
        return int(graph.cycles[0][graph.member[recurrent]]), graph.cycles[1]

    def _stationary(self, allowed: np.ndarray, remedy: str) -> Array:
        if self.independent:
            return frozen(self.Q[:, 0].copy())
        kept = allowed
        if not self.Q.all():
            graph = Graph(self.Q)
            closed = np.intersect1d(graph.member[allowed], graph.closed())
            if len(closed) > 1:
                a, b = (np.flatnonzero(graph.member == c)[:8].tolist() for c in closed[:2])
                raise ModelError(
                    f"transitions is reducible: the environment never leaves {a} and never "
                    f"leaves {b}, so the long run depends on which it enters. {remedy}"
                )
            kept = graph.member == closed[0]
        p = np.zeros(len(kept))
        p[kept] = stationary(self.Q[np.ix_(kept, kept)][None])[0]
        return frozen(p)

    def select(self, path: Indices) -> Indices:
        """Return the matrix of each step, given the environments along the first axis."""
        return self._pair_number[path[:-1], path[1:]] if self.pairs else path

    @cached_property
    def _pair_number(self) -> Indices:
        number = np.full(self.Q.shape, -1)
        number[self.now, self.following] = np.arange(len(self.now))
        return number

    def as_path(self, value: object, steps: int) -> Indices:
        """Check a path of environments, and cut it to what `steps` steps need."""
        path, needed = as_vector(value, "path"), steps + self.pairs
        if (i := first((path != path.round()) | (path >= len(self.Q)))) is not None:
            raise ModelError(
                f"path: entry {i} is {path[i]:g}. Number the environments from 0 to "
                f"{len(self.Q) - 1}."
            )
        if len(path) < needed:
            why = ""
            if self.pairs:
                why = ", since each reduced step looks one environment ahead"
            raise ModelError(
                f"path has {len(path)} environments, but {steps} steps need {needed}{why}. "
                "Give a longer path, or take fewer steps."
            )
        whole = path[:needed].astype(np.intp)
        if (i := first(self.select(whole) < 0)) is not None:
            raise ModelError(
                f"path goes from environment {whole[i]} to {whole[i + 1]} at entry {i}, which "
                "transitions forbids. Draw the path with sample_path."
            )
        return whole


def _thresholds(p: Array) -> Array:
    """Return the points that cut [0, 1) into intervals with the probabilities in each column.

    Dividing by the total makes the last sum exactly 1, so round-off can never select a final
    environment whose probability is 0.
    """
    sums = np.cumsum(p, axis=0)
    return (sums / sums[-1])[:-1]


class Walk:
    """Independent paths of a chain, drawn side by side.

    The paths depend on the generator and their number, and not on how many steps are asked
    for at a time. Models that share a chain and a seed therefore share their paths.
    """

    def __init__(
        self, chain: Chain, start: Array, count: int, rng: np.random.Generator
    ) -> None:
        self._chain, self._rng = chain, rng
        self._cuts = _thresholds(chain.Q)
        #: The environment of each path's next step.
        self.current = np.searchsorted(_thresholds(start), rng.random(count), "right")

    def environments(self, steps: int) -> Indices:
        """Move on by `steps`, and return those steps' environments and the one after."""
        draws, cuts = self._rng.random((steps, len(self.current))), self._cuts
        path = np.empty((steps + 1, len(self.current)), dtype=np.intp)
        path[0] = self.current
        for n, row in enumerate(draws):
            path[n + 1] = (cuts.take(path[n], axis=1) <= row).sum(axis=0)
        self.current = path[-1]
        return path

    def matrices(self, steps: int) -> Indices:
        """Move on by `steps`, and return the matrix that each step selects."""
        return self._chain.select(self.environments(steps))[:steps]
