"""The McKendrick-von Foerster equation, stepped along its characteristics.

Rates are constant within each age cell, and the time step equals the age step. The
unknown is the flux into each cell, averaged over one time step. It crosses the cell by an
exact matrix exponential, and births are integrated against that exponential. So neither
fast migration, nor the layer in which newborns disperse, nor the jump between founders
and their offspring has to be resolved by the grid. The result is a block Leslie model.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, require_finite
from ..errors import ModelError
from ..nonlinear.thresholds import ROUND_OFF
from ..nonnegative.graph import is_irreducible
from ..nonnegative.spectrum import perron
from .generator import passage


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("aij,aj->ai", matrices, vectors)


class Rates(NamedTuple):
    """The rates in each age cell, with one column per patch."""

    mortality: Array
    fertility: Array
    migration: Array

    def averaged(self, shares: Array) -> "Rates":
        """Return the rates of one patch that holds these shares of each."""
        deaths, births = (np.vecdot(shares, table)[:, None] for table in self[:2])
        return Rates(deaths, births, np.zeros((len(shares), 1, 1)))


class Characteristics:
    """One time step for rates given per age cell, with migration at its true speed."""

    def __init__(self, rates: Rates, eps: float, step: float) -> None:
        mortality, fertility, migration = rates
        self.step = step
        self.survival, early, late = passage(step * (migration / eps), step * mortality)
        #: From the flux into a cell to the mean density in it.
        self.presence = early + late
        # Births during a step, from the flux of that step and from that of the one before.
        self.at_once = step * fertility[..., None] * early
        delayed = step * fertility[..., None] * late
        delayed[:-1] += self.at_once[1:] @ self.survival[:-1]
        #: Counts the offspring that newborns have within the step of their own birth.
        self.closure = np.linalg.inv(np.eye(mortality.shape[1]) - self.at_once[0])
        self.fertility = self.closure @ delayed

    def _fluxes(self, start: Array) -> Iterator[Array]:
        """Yield the fluxes of steps 1, 2, ..., with the patch first, which is faster."""
        flux = np.empty_like(start)
        flux[1:] = _apply(self.presence[:-1], start[:-1])
        parents = start.copy()
        parents[1:] += flux[1:]
        flux[0] = self.closure @ _apply(self.at_once, parents).sum(axis=0)

        flux = flux.T.copy()
        survival = self.survival[:-1].transpose(1, 2, 0).copy()
        fertility = self.fertility.transpose(1, 2, 0).reshape(len(flux), -1)
        while True:
            yield flux
            before, flux = flux, np.empty_like(flux)
            flux[:, 0] = fertility @ before.ravel()
            np.einsum("ija,ja->ia", survival, before[:, :-1], out=flux[:, 1:])

    def solve(self, start: Array, times: Array) -> Array:
        """Return the mean density in each cell, interpolating linearly between steps."""
        states = np.empty((len(times), *start.shape))
        fluxes = self._fluxes(start)
        done, before, after = 0, start.T, start.T
        remedy = "Ask for earlier times, or use malthusian_parameter() for the long run."

        def density(flux: Array, step: int) -> Array:
            return _apply(self.presence, flux.T) if step > 0 else start

        with np.errstate(over="ignore", invalid="ignore"):
            for row, position in enumerate(times / self.step):
                while done < position:
                    done, before, after = done + 1, after, next(fluxes)
                back = done - position
                states[row] = (1 - back) * density(after, done)
                states[row] += back * density(before, done - 1)
                problem = f"The density overflows before t = {times[row]:g}."
                require_finite(states[row], f"{problem} {remedy}")
        return states

    @cached_property
    def _life_table(self) -> tuple[Array, Array]:
        """Survival from birth to each cell, as a matrix that sums to 1 and the log of its scale.

        The scale is kept apart so that survival to a great age does not underflow.
        """
        shapes, logs = np.zeros_like(self.survival), np.full(len(self.survival), -np.inf)
        alive, log = np.eye(self.survival.shape[1]), 0.0
        for cell, survival in enumerate(self.survival):
            total = alive.sum()
            if not total:
                break
            log += np.log(total)
            shapes[cell], logs[cell] = alive / total, log
            alive = survival @ shapes[cell]
        return shapes, logs

    @cached_property
    def _maternity(self) -> tuple[Array, Array, Array]:
        """Offspring per newborn at each fertile age: matrices, logarithms and ages."""
        shapes, logs = self._life_table
        offspring = self.fertility @ shapes
        cells = np.flatnonzero(offspring.any(axis=(1, 2)))
        if not cells.size:
            raise ModelError(
                "fertility is 0 at every age that a newborn reaches, so the population "
                "dies out by max_age and has no Malthusian parameter. Check fertility "
                "and max_age."
            )
        return offspring[cells], logs[cells], (cells + 1.0) * self.step

    def _renewal(self, rate: float) -> tuple[Array, float]:
        """Lifetime offspring discounted at `rate`, as a matrix and a logarithmic scale."""
        offspring, logs, ages = self._maternity
        exponents = logs - rate * ages
        top = exponents.max()
        return np.tensordot(np.exp(exponents - top), offspring, 1), top

    @cached_property
    def rate(self) -> float:
        """The root of the Euler-Lotka equation."""
        from scipy.optimize import brentq

        def surplus(rate: float) -> float:
            matrix, log = self._renewal(rate)
            radius = np.abs(np.linalg.eigvals(matrix)).max()
            return log + np.log(max(radius, np.finfo(float).tiny))

        unit = 1 / (self.step * len(self.survival))
        far = np.copysign(unit, surplus(0.0))
        while surplus(far) * far > 0:
            far *= 2
        return brentq(surplus, 0.0, far, xtol=ROUND_OFF / 100 * unit, maxiter=500)

    def stable_density(self) -> Array:
        """Return the density that grows at `rate`, with integral 1."""
        matrix = self._renewal(self.rate)[0]
        birthplaces = matrix.any(axis=1)
        matrix = matrix[np.ix_(birthplaces, birthplaces)]
        if not is_irreducible(matrix):
            raise ModelError(
                "Those born in one patch never have descendants born in some other, so "
                "the long-run density can depend on the start. Link the patches by "
                "migration, or follow one start with solve()."
            )
        births = np.zeros(self.survival.shape[1])
        births[birthplaces] = perron(matrix).right
        shapes, logs = self._life_table
        exponents = logs - self.rate * self.step * np.arange(len(logs))
        flux = np.exp(exponents - exponents.max())[:, None] * (shapes @ births)
        density = _apply(self.presence, flux)
        return density / (density.sum() * self.step)
