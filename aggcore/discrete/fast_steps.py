"""The k fast steps of one slow step, applied in whichever way is less work."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Sparse
from ..nonnegative.products import times
from .fast_process import FastProcess

#: Calling a sparse product costs as much as this many of its entries.
_OVERHEAD = 5000
#: An operation in dense squaring counts as this many times cheaper than one in a sparse product.
#: The factor allows for P^k being formed once and then applied many times.
_DENSE_GAIN = 100
#: P is replaced by its square while more steps remain than the first number, unless squaring
#: multiplies the count of non-zero entries by the second or more.
_MANY_STEPS, _FILL = 32, 1.6


class FastSteps:
    """Multiplication by P^k."""

    def __init__(self, fast: FastProcess, k: int) -> None:
        self._k = k
        # One block that all groups share is applied to them side by side.
        self._fast = fast.one_block() or fast
        self._copies = fast.size // self._fast.size

    @cached_property
    def matrix(self) -> Sparse:
        """P^k itself."""
        return self._each_group(
            self.factors[0][0] if self.powered else self._fast.power(self._k)
        )

    def _each_group(self, P: Sparse) -> Sparse:
        if self._copies == 1:
            return P
        return sparse.csr_array(sparse.block_diag([P] * self._copies))

    @cached_property
    def powered(self) -> bool:
        """Whether forming P^k, and applying it once, is less work than applying P k times."""
        sizes = self._fast.sizes.astype(float)
        work = self._k * (self._fast.matrix.nnz + _OVERHEAD)
        return bool((sizes**2).sum() <= work and (sizes**3).sum() <= _DENSE_GAIN * work)

    @cached_property
    def factors(self) -> list[tuple[Sparse, int]]:
        """Powers of P, and how often to apply each. P is squared for as long as that saves work."""
        if self.powered:
            return [(self._fast.power(self._k), 1)]
        factors, P, k = [], self._fast.matrix, self._k
        while k > _MANY_STEPS and (square := times(P, P)).nnz < _FILL * P.nnz:
            factors.append((P, k % 2))
            P, k = square, k // 2
        return [factor for factor in (*factors, (P, k)) if factor[1]]

    def __call__(self, x: Any, *, transpose: bool = False) -> Any:
        """Multiply a vector or a matrix by P^k, or by its transpose."""
        side_by_side = self._copies > 1 and isinstance(x, np.ndarray)
        if side_by_side:
            shape, x = x.shape, np.hstack(x.reshape(self._copies, self._fast.size, -1))
        for P, repeats in self.factors:
            factor = P if side_by_side else self._each_group(P)
            oriented = factor.T if transpose else factor
            for _ in range(repeats):
                x = oriented @ x
        return np.vstack(np.hsplit(x, self._copies)).reshape(shape) if side_by_side else x

    def roundings(self, formed: bool) -> int:
        """Bound how many roundings reach one entry of the result."""
        rows = (np.diff(P.indptr).max() for P, _ in self.factors)
        longest = self._fast.sizes.max() if self.powered or formed else max(rows, default=1)
        return 2 * self._k * (int(longest) + 2)
