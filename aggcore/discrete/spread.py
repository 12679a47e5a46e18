"""A step of fast migration in which deaths follow every move.

Split the slow process into births F and survivors U. Let s be the survival of each state, which
is its column sum in U, and let D = diag(s^(1/k)). One step is then

    X' = F P^k X + U diag(1/s) (D P)^k X.

Births go through the moves alone, so fertility counts per individual at the start of the step.
Survivors go through moves and deaths. Each of the two terms is an ordinary two-scale step.

The reduced model counts heads, with the B and C of the migration. Each group survives as it
would at the equilibrium of D P, which tends to the geometric mean of s as k grows. Those who
enter a group in other patches take some moves to get there, so the error is of order 1 / k.

References
----------
Sanz and Bravo de la Parra (2020), Ecol. Model. 418, 108829.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Operator, Sparse, dense_if_small, diagonal, frozen, ratio
from ..checks import as_count
from ..nonnegative.classes import class_perron
from ..nonnegative.graph import Graph
from ..nonnegative.patterns import incidence
from ..reduction import Reduction
from .fast_process import FastProcess
from .step import split_births
from .two_scale_step import TwoScaleStep

#: The most that taking the k-th root of a survival, and then its k-th power, can change it by.
_ROOT_ERROR = 2e-13


class SpreadDeathsStep(TwoScaleStep):
    """The sum of a step of births and a step of survivors. `slow` and `fast` are as given."""

    def __post_init__(self) -> None:
        super().__post_init__()
        fast, k = self.fast, as_count(self.k, 'With deaths="spread", k', 1)
        U, F = split_births(self.slow, self.slow_births)
        self.survival: Array = U.sum(axis=0)
        dying = FastProcess(diagonal(self.survival ** (1 / k)) @ fast.matrix, fast.sizes)
        self.breeding = TwoScaleStep(dense_if_small(F), fast, k)
        fates = U @ diagonal(ratio(1, self.survival))
        self.surviving = TwoScaleStep(dense_if_small(fates), dying, k)

    @property
    def terms(self) -> tuple[TwoScaleStep, ...]:
        """The steps of the form M P^k whose sum is this one."""
        return self.breeding, self.surviving

    @cached_property
    def _alive(self) -> Sparse:
        """The diagonal matrix that turns the equilibrium of the moves into its survivors."""
        spread = self.fast.reduction(self.slow, self.k, self.labels).B.sum(axis=1)
        graph = Graph(self.surviving.fast.matrix)
        start = class_perron(graph)[1] * np.bincount(graph.member, spread)[graph.member]
        moved = self.fast_steps(spread)
        return diagonal(ratio(self.surviving.fast_steps(start), moved, self.survival))

    @cached_property
    def reduction(self) -> Reduction:
        """The reduction of the moves, with a slow process that holds the whole step's deaths."""
        slow = self.breeding.slow + self.surviving.slow @ self._alive
        return self.fast.reduction(slow, self.k, self.labels)

    def equilibria(self) -> Sparse:
        """Return the block-diagonal matrix of each term's B."""
        B = self.reduction.B
        return sparse.csr_array(sparse.block_diag([B, self._alive @ B]))

    def __matmul__(self, x: Operator) -> Any:
        return self.breeding @ x + self.surviving @ x

    def backwards(self, u: Operator) -> Any:
        """Multiply by the transpose."""
        return self.breeding.backwards(u) + self.surviving.backwards(u)

    def round_off(self, formed: bool = False) -> float:
        """Bound the relative error of one step."""
        return sum(term.round_off(formed) for term in self.terms) + _ROOT_ERROR

    @cached_property
    def matrix(self) -> Operator:  # type: ignore[override]
        """The full matrix."""
        return frozen(self.breeding.matrix + self.surviving.matrix)

    def pattern(self) -> Operator:
        """Return the incidence matrix."""
        return incidence(self.breeding.pattern() + self.surviving.pattern())
