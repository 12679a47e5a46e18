"""A lower and an upper reduced model, between which the full one lies at any k.

Look at the population just after its fast steps, Z(n) = P(n)^k X(n). It obeys
Z(n + 1) = P(n + 1)^k M(n) Z(n), and is near the fast equilibrium B(n). Put

    G(n) = P(n + 1)^k M(n) B(n),

and let entry (i, j) of L(n) be the least of G(n)[s, j] / B(n + 1)[s, i] over the states s of
group i, and of U(n) the greatest. Then B(n + 1) L(n) <= G(n) <= B(n + 1) U(n). All these matrices
are non-negative, so B l <= Z <= B u carries over from each step to the next, with l' = L l and
u' = U u, along every sequence of environments. As k grows, L and U meet.

With spread deaths a step is a sum of two terms, and Z holds what each makes of X, one under the
other.
"""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from ..arrays import EPS, SMALL, Array, Operator, Sparse, require_finite
from ..labels import Labels
from ..memory import require_memory
from ..results import Frame, LabelledArray, Result
from .two_scale_step import TwoScaleStep


class Envelope(Result):
    """Two trajectories between which the full one is guaranteed to lie, state by state.

    Attributes
    ----------
    lower : LabelledArray
        The lower one: a full state for each step, starting with the initial one.
    upper : LabelledArray
        The upper one.

    Examples
    --------
    >>> moves = [[[0.7, 0.2], [0.3, 0.8]]]
    >>> years = [ac.TwoScaleModel(np.diag(rates), moves, 4) for rates in ([2, 1], [0.5, 0.8])]
    >>> model = ac.TimeVaryingModel(years)
    >>> envelope, X = model.envelope([10, 0], steps=6), model.project([10, 0], steps=6)
    >>> bool(((envelope.lower <= X) & (X <= envelope.upper)).all())
    True
    """

    lower: LabelledArray
    upper: LabelledArray

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per step, and a column per bound and state."""
        tables = [table.to_frame().add_prefix(f"{name}: ") for name, table in self._rows()]
        return tables[0].join(tables[1]).rename_axis("step")


def lifts(steps: Sequence[TwoScaleStep]) -> list[Sparse]:
    """Return a B for each step, on shared groups, that gives every state one positive weight.

    A state that the fast equilibrium leaves empty, or fills from several variables, becomes a
    group of its own.
    """
    equilibria = [step.equilibria() for step in steps]
    owners = np.zeros((len(steps), max(B.shape[0] for B in equilibria)), dtype=np.intp)
    for owner, B in zip(owners, equilibria, strict=True):
        states, variables = B.nonzero()
        single = np.bincount(states)[states] == 1
        owner[: B.shape[0]] = -1 - np.arange(B.shape[0])
        owner[states[single]] = variables[single]
    group = np.unique(owners, axis=1, return_inverse=True)[1].ravel()
    found = []
    for B in equilibria:
        weight, n = B.sum(axis=1), B.shape[0]
        one_per_row = np.where(weight > 0, weight, 1), group[:n], np.arange(n + 1)
        found.append(sparse.csr_array(one_per_row, (n, group.max() + 1)))
    return found


def _slow_image(step: TwoScaleStep, B: Sparse) -> Operator:
    """Return M B: where the slow step takes each group."""
    return sparse.hstack([sparse.csr_array(term.slow) for term in step.terms]) @ B


def _extremes(
    X: Operator, step: TwoScaleStep, B: Sparse, slack: float
) -> tuple[Operator, Operator]:
    """Return the greatest L and the least U with B L <= P^k X <= B U, widened for round-off."""
    moved = [term.fast_steps(sparse.csr_array(X)) for term in step.terms]
    Z, group = sparse.vstack(moved, format="coo"), B.indices.astype(np.intp)
    shape, ratios = (B.shape[1], Z.shape[1]), Z.data / B.data[Z.row]
    places, entry, filled = np.unique(
        group[Z.row] * shape[1] + Z.col, return_inverse=True, return_counts=True
    )
    rows, columns = np.divmod(places, shape[1])
    least = np.where(filled == np.bincount(group)[rows], np.inf, 0)
    greatest = np.zeros(places.size)
    np.minimum.at(least, entry, ratios)
    np.maximum.at(greatest, entry, ratios)
    factor = 1 + slack + step.round_off() + 4 * EPS * max(shape)
    L = sparse.csr_array((least / factor, (rows, columns)), shape)
    U = sparse.csr_array((greatest * factor, (rows, columns)), shape)
    L.eliminate_zeros()
    return (L.toarray(), U.toarray()) if max(shape) <= SMALL else (L, U)


def brackets(
    steps: Sequence[TwoScaleStep], pairs: Iterable[tuple[int, int]]
) -> tuple[list[Operator], list[Operator]]:
    """Return L and U for each pair of a present and a following step, given by their numbers."""
    B = lifts(steps)
    found = [
        _extremes(_slow_image(steps[i], B[i]), steps[j], B[j], steps[i].round_off())
        for i, j in pairs
    ]
    return [L for L, _ in found], [U for _, U in found]


def envelope(
    step_at: Callable[[int], TwoScaleStep], x0: Array, steps: int, labels: Labels
) -> Envelope:
    """Follow the lower and the upper model, and lift each to the census after the slow step."""
    require_memory(16 * (steps + 1) * x0.size, "The envelope", "Take fewer steps.")
    rows = np.tile(x0, (2, steps + 1, 1))

    @functools.lru_cache(256)
    def census(step: TwoScaleStep) -> tuple[Sparse, Operator]:
        B = lifts([step])[0]
        return B, _slow_image(step, B)

    @functools.lru_cache(256)
    def bracket(
        before: TwoScaleStep | None, step: TwoScaleStep
    ) -> tuple[Operator, Operator]:
        X = census(before)[1] if before else x0[:, None]
        return _extremes(X, step, census(step)[0], before.round_off() if before else 0.0)

    before = None
    low: Array = np.ones(1)
    high = low
    for n in range(steps):
        step = step_at(n)
        L, U = bracket(before, step)
        with np.errstate(over="ignore", invalid="ignore"):
            before, low, high = step, L @ low, U @ high
            rows[:, n + 1] = census(step)[1] @ low, census(step)[1] @ high
        problem = f"The envelope overflows at step {n + 1}. Use accuracy() for growth."
        require_finite(rows[1, n + 1], problem)
    return Envelope(LabelledArray(rows[0], labels), LabelledArray(rows[1], labels))
