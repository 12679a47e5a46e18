"""Growth and structure when a list of environments repeats for ever.

One turn multiplies the population by A(m - 1) ... A(0). Growth per step is the m-th root of that
product's spectral radius, and the structure before A(0) acts is its Perron vector.

References
----------
Auger et al. (2008), Phys. Life Rev. 5, 79-105, section 4.2.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from ..arrays import DENSE_LIMIT, Array, Operator, to_dense
from ..discrete.iteration import Bounds, krylov_bounds, matrix_bounds
from ..discrete.step import Step
from ..errors import ModelError, SolverError, warn
from ..memory import require_dense
from ..nonnegative.iterative import VALUE_TOLERANCE, krylov
from ..nonnegative.products import log_product, log_radius, logs, scaled_product
from ..nonnegative.spectrum import solve_perron, spectral_radius


class EnvironmentCycle:
    """One turn through checked environments, in the order in which they act."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.steps = steps

    @cached_property
    def _product(self) -> tuple[Operator, float]:
        """The product over one turn, scaled, and the log of its unscaled spectral radius."""
        if found := scaled_product(step.matrix for step in self.steps):
            return found[0], float(found[1] + logs(np.array(spectral_radius(found[0]))))
        factors = (logs(to_dense(step.matrix)) for step in self.steps)
        product, scale = next(factors), 0.0
        for factor in factors:
            product = log_product(factor, product)
            if (top := product.max()) == -np.inf:
                return np.exp(product), -np.inf
            product, scale = product - top, scale + top
        return np.exp(product - product.max()), scale + log_radius(product)

    def _turn(self, scales: list[float], x: Array) -> Array:
        """Apply the steps in turn, each divided by its scale to keep the result in range."""
        for step, scale in zip(self.steps, scales, strict=True):
            x = step @ x / scale
        return x

    def _matrix_free(self) -> float | None:
        """Find the log of the radius by applying the steps in turn, or give up with None."""
        x, scales = np.ones(self.steps[0].size), []
        for step in self.steps:
            x = step @ (x / x.sum())
            if not 0 < x.sum() < np.inf or x.min(where=x > 0, initial=np.inf) < 1e-100:
                return None
            scales.append(x.sum())
        found = krylov(partial(self._turn, scales), len(x))
        return float(logs(found[0]) + np.log(scales).sum()) if found else None

    @cached_property
    def growth_rate(self) -> float:
        """The m-th root of the spectral radius of the product of the m matrices."""
        if len(self.steps) == 1:
            return self.steps[0].radius
        found = self._matrix_free() if self.steps[0].size > DENSE_LIMIT else None
        total = self._product[1] if found is None else found
        return float(np.exp(total / len(self.steps)))

    def bounds(self) -> Iterator[Bounds]:
        """Yield ever costlier bounds on the growth rate, before any allowance for round-off."""
        rate, size = self.growth_rate, self.steps[0].size
        scale, root = rate or 1, 1 / len(self.steps)
        turn = partial(self._turn, [scale] * len(self.steps))

        def attempts() -> Iterator[Bounds]:
            if size > DENSE_LIMIT:
                yield from krylov_bounds(turn, size)
            require_dense((3, size, size), "Ask without a tolerance.")
            yield from matrix_bounds(turn(np.eye(size)))

        for lower, upper in attempts():
            # An upper bound below the growth rate means that the product underflowed.
            if scale * upper**root > rate * (1 - VALUE_TOLERANCE):
                yield scale * lower**root, scale * upper**root

    def structures(self) -> Array:
        """Return the long-run structure just before each environment acts, one per row."""
        product, log_growth = self._product
        if log_growth == -np.inf:
            raise ModelError(
                "Every population dies out in finitely many steps, so there is no long-run "
                "structure. Check that the environments let some individuals reproduce."
            )
        perron = solve_perron(product)
        rows, gained = [np.asarray(perron.right)], 0.0
        for step in self.steps:
            x = step @ rows[-1]
            gained += float(logs(x.sum()))
            rows.append(x / (x.sum() or 1))
        if not np.isclose(gained, log_growth, rtol=1e-9, atol=1e-7):
            raise SolverError(
                "Within one cycle the states' shares differ by more than floats can hold, "
                "so the structure cannot be found. growth_rate() is not affected."
            )
        if perron.period > 1 or not perron.unique:
            fault = "depends on the start"
            if perron.unique:
                fault = f"repeats only every {perron.period} cycles"
            warn(
                f"The product over one cycle is not primitive, and the long-run structure "
                f"{fault}. These rows repeat from cycle to cycle, but other populations "
                "need not approach them. project() shows what they do."
            )
        return np.array(rows[:-1])
