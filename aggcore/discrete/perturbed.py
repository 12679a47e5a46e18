"""The model X' = A(eps) X, whose step is that of the fast process."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import MatrixLike, first
from ..checks import as_count, as_function, as_matrix, as_positive, check_stochastic
from ..comparison import ComparedInSteps
from ..errors import ModelError
from ..labels import as_labels, as_list
from .fast_process import FastProcess, as_fast_process
from .matrix import MatrixModel
from .reduced import ReducedModel


class PerturbedModel(ComparedInSteps, MatrixModel):
    """A fast process that conserves each group, perturbed by a slow one of size eps.

    This is the form of Bravo de la Parra, Auger and Sánchez (1995). The model answers
    everything that a `MatrixModel` does, for the matrix ``family(eps)``.

    Parameters
    ----------
    family : callable
        Gives the non-negative matrix A(eps). A(0) must be block diagonal, with columns that
        sum to 1, and no block may cycle.
    sizes : sequence of int
        The number of states in each group.
    eps : float
        The ratio of the fast time scale to the slow one.
    labels, groups : sequence of str, optional
        The names of the states, and of the groups.
    births : callable, optional
        Gives the part of A(eps) that is births.

    Examples
    --------
    >>> P, slow = np.array([[0.7, 0.1], [0.3, 0.9]]), np.diag([1.0, -0.2])
    >>> model = ac.PerturbedModel(lambda eps: P + eps * slow @ P, sizes=[2], eps=0.01)
    >>> round(model.aggregate().growth_rate(), 6), round(model.growth_rate(), 6)
    (1.001, 1.001041)
    >>> round(model.with_eps(0.001).growth_rate(), 6)
    1.0001
    """

    def __init__(
        self,
        family: Callable[[float], MatrixLike],
        sizes: Sequence[int],
        eps: float,
        *,
        labels: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        births: Callable[[float], MatrixLike] | None = None,
    ) -> None:
        family, eps = as_function(family, "family"), as_positive(eps, "eps")
        sizes = as_list(sizes, "sizes", "sizes, one per group")
        sizes = tuple(as_count(n, f"sizes[{i}]", 1) for i, n in enumerate(sizes))
        given = family(eps)
        matrix = as_matrix(given, f"family({eps:g})")
        limit = as_matrix(family(0.0), "family(0)")
        if not sum(sizes) == len(matrix) == len(limit):
            raise ModelError(
                f"sizes {list(sizes)} add up to {sum(sizes)}, but family(0) has {len(limit)} "
                f"states and family({eps:g}) has {len(matrix)}. All three must agree."
            )
        self._births = None if births is None else as_function(births, "births")
        super().__init__(given, labels=labels, births=births(eps) if births else None)
        self.family, self.sizes, self.eps = family, sizes, eps
        self.groups = as_labels(groups, len(sizes), "groups")
        self._fast = _fast_blocks(limit, sizes)

    def with_eps(self, eps: float) -> "PerturbedModel":
        """Return the same model with another eps.

        Parameters
        ----------
        eps : float
            The ratio of the fast time scale to the slow one.
        """
        return PerturbedModel(
            self.family,
            self.sizes,
            eps,
            labels=self.labels,
            groups=self.groups,
            births=self._births,
        )

    def aggregate(self) -> ReducedModel:
        """Reduce the model to the total of each group: Y' = C A(eps) B Y."""
        return ReducedModel(
            self.step.matrix, self._fast, 0, self.labels, self.groups, self.step.births
        )


def _fast_blocks(limit: np.ndarray, sizes: tuple[int, ...]) -> FastProcess:
    group = np.repeat(np.arange(len(sizes)), sizes)
    if (between := np.argwhere((limit > 0) & (group[:, None] != group))).size:
        i, j = between[0]
        raise ModelError(
            f"family(0): entry ({i}, {j}) leads from group {group[j]} to group {group[i]}. "
            "Flows between groups must vanish at eps = 0; check sizes."
        )
    blocks = [limit[np.ix_(group == g, group == g)] for g in range(len(sizes))]
    for g, block in enumerate(blocks):
        check_stochastic(block, f"Block {g} of family(0)")
    fast = as_fast_process(blocks, "family(0)")
    if (mode := first(fast.modes.period > 1)) is not None:
        raise ModelError(
            f"Block {fast.modes.block[mode]} of family(0) cycles with period "
            f"{fast.modes.period[mode]}, so it reaches no equilibrium. Use a TwoScaleModel."
        )
    return fast
