"""The step M P^k, whose matrix is formed only when that is needed or cheap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import (
    DENSE_LIMIT,
    EPS,
    Operator,
    Sparse,
    diagonal,
    frozen,
    nonzero,
    require_finite,
)
from ..labels import Labels
from ..memory import require_memory
from ..nonnegative.dense import scale_vectors
from ..nonnegative.iterative import VALUE_TOLERANCE, krylov
from ..nonnegative.patterns import incidence
from ..nonnegative.products import power, times, triple_product
from ..nonnegative.spectrum import Perron, solve_perron, spectral_radius
from ..reduction import Reduction
from ..results import LabelledArray
from .fast_process import FastProcess
from .fast_steps import FastSteps
from .iteration import Bounds, iterated_bounds, krylov_bounds
from .step import ProjectedStep, Step, split_births

_OVERFLOW = "The full matrix overflows. Rescale slow, or lower k."


@dataclass(eq=False, repr=False)
class TwoScaleStep(Step):
    """Multiplication by M P^k. `slow_births` is the part of M that is births, if known."""

    slow: Operator
    fast: FastProcess
    k: int
    labels: Labels = None
    slow_births: Operator | None = None

    def __post_init__(self) -> None:
        self.size = self.fast.size

    @property
    def terms(self) -> tuple["TwoScaleStep", ...]:
        """The steps of the form M P^k whose sum is this one."""
        return (self,)

    @cached_property
    def fast_steps(self) -> FastSteps:
        """Multiplication by P^k."""
        return FastSteps(self.fast, self.k)

    def __matmul__(self, x: Any) -> Any:
        return self.slow @ self.fast_steps(x)

    def backwards(self, u: Operator) -> Any:
        """Multiply by the transpose."""
        return self.fast_steps(self.slow.T @ u, transpose=True)

    def between(self, C: Sparse, B: Sparse) -> Operator:
        """Return C A B."""
        return triple_product(C, self @ B, diagonal(np.ones(B.shape[1])))

    def weighted(self, survival: float, births: float) -> Step:
        """Return the step in which survivors and births are multiplied by these factors."""
        if self.fast.births is not None:
            return super().weighted(survival, births)
        U, F = split_births(self.slow, self.slow_births)
        return replace(self, slow=survival * U + births * F, slow_births=births * F)

    def round_off(self, formed: bool = False) -> float:
        """Bound the relative error of one step. Sums of non-negative terms cannot cancel."""
        roundings = self.fast_steps.roundings(formed) + _longest_row(self.slow) + 4
        roundings += _longest_row(self.matrix) if formed else 0
        return math.expm1(min(EPS * roundings, 700))

    @cached_property
    def reduction(self) -> Reduction:
        """The matrices B, C and T."""
        return self.fast.reduction(self.slow, self.k, self.labels)

    @cached_property
    def reduced(self) -> Step:
        """The step of the global variables."""
        slow = Step(self.reduction.M, self.slow_births)
        return ProjectedStep(slow, self.reduction.C, self.reduction.settled)

    def equilibria(self) -> Sparse:
        """Return the block-diagonal matrix of each term's B."""
        return self.reduction.B

    def auxiliary(self) -> Step:
        """Return the step M B T^k C."""
        M, settled, C = self.reduction.M, self.reduction.settled, self.reduction.C
        widths = nonzero(settled) @ np.diff(C.indptr).astype(float)
        self._require_room(max(widths.sum(), self._entries(widths)), "auxiliary")
        fast, F = settled @ C, self.slow_births
        return Step(require_finite(M @ fast, _OVERFLOW), None if F is None else F @ fast)

    def _entries(self, widths: np.ndarray) -> float:
        """Bound the number of non-zero entries in M X, where row i of X has ``widths[i]``."""
        per_row = nonzero(self.slow) @ widths.astype(float)
        return min(float(per_row.sum()), float(self.size) ** 2)

    def _require_room(self, entries: float, kind: str) -> None:
        remedy = "Use growth_rate, project, accuracy or aggregate, which do not form it."
        require_memory(32 * entries, f"The {kind} {self.size} x {self.size} matrix", remedy)

    @cached_property
    def _full_entries(self) -> float:
        return self._entries(np.repeat(self.fast.sizes, self.fast.sizes))

    @cached_property
    def matrix(self) -> Operator:  # type: ignore[override]
        """The full matrix M P^k."""
        self._require_room(self._full_entries, "full")
        return frozen(require_finite(self.slow @ self.fast_steps.matrix, _OVERFLOW))

    @cached_property
    def births(self) -> Operator | None:  # type: ignore[override]
        """The part of the full matrix that is births."""
        if self.fast.births is not None and self.k == 1:
            return self.slow @ self.fast.births
        return None if self.slow_births is None else self.weighted(0, 1).matrix

    def pattern(self) -> Operator:
        """Return the incidence matrix, in which a rate that would underflow still counts."""
        fast = power(incidence(self.fast.matrix), self.k)
        return incidence(times(incidence(self.slow), fast))

    @property
    def formable(self) -> bool:
        """Whether the full matrix is small enough to be solved as any other."""
        return self._full_entries <= DENSE_LIMIT**2

    def matrix_free_bounds(self) -> Iterator[Bounds]:
        """Yield ever closer bounds on the radius, unless the matrix is small enough to form."""
        if self.formable:
            return
        # Where the groups are many and small, their sizes are what settles slowly, and their
        # reduction costs less than one step.
        sizes = self.fast.sizes
        if len(sizes) > sizes.max() and len(self.terms) == 1 and not self.fast.modes.chain:
            reduced, y = self.reduced.matrix, self.reduced.perron.right
            yield from iterated_bounds(self.reduction, reduced, y, self.fast_steps)
        yield from krylov_bounds(self.__matmul__, self.size)

    @cached_property
    def _right(self) -> tuple[float, np.ndarray] | None:
        return None if self.formable else krylov(self.__matmul__, self.size)

    @cached_property
    def radius(self) -> float:
        """The spectral radius."""
        for lower, upper in self.matrix_free_bounds():
            if upper - lower <= VALUE_TOLERANCE * lower:  # The upper one may be infinite.
                return (lower + upper) / 2
        return self._right[0] if self._right else spectral_radius(self.matrix)

    @cached_property
    def perron(self) -> Perron:
        """The Perron value and vectors, without labels."""
        # The full matrix is not formed, so its graph cannot give the period or the uniqueness. Both
        # are taken from the reduced model. If there is none, the matrix is formed after all.
        right = self._right
        left = None
        if right and right[0] > 0 and not self.fast.modes.chain:
            left = krylov(self.backwards, self.size)
        if not right or not left:
            return solve_perron(self.matrix)
        v, u = (LabelledArray(frozen(x)) for x in scale_vectors(right[1], left[1]))
        return replace(self.reduced.perron, value=right[0], right=v, left=u)


def _longest_row(matrix: Operator) -> int:
    if isinstance(matrix, np.ndarray):
        return matrix.shape[1]
    return int(np.diff(matrix.tocsr().indptr).max())
