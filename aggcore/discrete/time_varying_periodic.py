"""Growth and structure when a list of environments repeats for ever."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..checks import Array, Operator
from ..errors import ModelError, ModelWarning, SolverError
from ..nonnegative.classes import DENSE_LIMIT
from ..nonnegative.iterative import krylov
from ..nonnegative.products import log_product, log_radius, logs, scaled_product
from ..nonnegative.spectrum import solve_perron, spectral_radius, to_dense
from .matrix import MatrixModel


class EnvironmentCycle:
    """One turn through checked environments, in the order in which they act."""

    def __init__(self, environments: Sequence[MatrixModel]) -> None:
        self.environments = environments

    @cached_property
    def _product(self) -> tuple[Operator, float]:
        """The product over one turn, scaled, and the log of its unscaled spectral radius."""
        if found := scaled_product(model._operator for model in self.environments):
            return found[0], float(found[1] + logs(np.array(spectral_radius(found[0]))))
        factors = (logs(to_dense(model._operator)) for model in self.environments)
        product, scale = next(factors), 0.0
        for factor in factors:
            product = log_product(factor, product)
            if (top := product.max()) == -np.inf:
                return np.exp(product), -np.inf
            product, scale = product - top, scale + top
        return np.exp(product - product.max()), scale + log_radius(product)

    def _matrix_free(self) -> float | None:
        """Find the log of the radius by applying the steps in turn, or give up with None."""
        x, scales = np.ones(self.environments[0].size), []
        for model in self.environments:
            x = model._step(x / x.sum())
            if not 0 < x.sum() < np.inf or x.min(where=x > 0, initial=np.inf) < 1e-100:
                return None
            scales.append(x.sum())

        def turn(x: Array) -> Array:
            for model, scale in zip(self.environments, scales, strict=True):
                x = model._step(x) / scale
            return x

        found = krylov(turn, len(x), every_entry=False, restarts=300)
        return float(np.log(found[0]) + np.log(scales).sum()) if found else None

    @cached_property
    def growth_rate(self) -> float:
        """The m-th root of the spectral radius of the product of the m matrices."""
        if len(self.environments) == 1:
            return self.environments[0].growth_rate()
        found = self._matrix_free() if self.environments[0].size > DENSE_LIMIT else None
        total = self._product[1] if found is None else found
        return float(np.exp(total / len(self.environments)))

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
        for model in self.environments:
            x = model._step(rows[-1])
            gained += float(logs(x.sum()))
            rows.append(x / (x.sum() or 1))
        if not np.isclose(gained, log_growth, rtol=1e-9, atol=1e-7):
            raise SolverError(
                "Within one cycle the states' shares differ by more than floats can hold, "
                "so the structure cannot be found. growth_rate() is not affected."
            )
        if perron.period > 1 or not perron.unique:
            fault = (
                f"repeats only every {perron.period} cycles"
                if perron.unique
                else "depends on the start"
            )
            warnings.warn(
                f"The product over one cycle is not primitive, and the long-run structure "
                f"{fault}. These rows repeat from cycle to cycle, but other populations "
                "need not approach them. project() shows what they do.",
                ModelWarning,
                stacklevel=3,
            )
        return np.array(rows[:-1])
