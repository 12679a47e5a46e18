"""Populations structured by a continuous age, in patches linked by fast migration."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..checks import as_floats, as_positive
from ..comparison import Comparison, compare_runs
from ..errors import ModelError, warn
from ..memory import require_memory
from ..model import Model, copy_with, x0_for
from ..nonlinear.functions import evaluate
from ..nonlinear.thresholds import CANCELLED, UNDERFLOW
from ..results import LabelledArray, Table
from .age_cells import ByAge, as_densities, tabulate
from .age_scheme import Characteristics, Rates
from .generator import check_migration, patch_shares
from .solution import Solution, as_times

_DEFAULT_CELLS = 1000
#: The largest number of time steps that `solve` will take on.
_MOST_STEPS = 10**8


def _patch_shape(migration: ByAge | None, age: float) -> tuple[int, ...]:
    """Return the shape of a rate: one entry per patch, or none without migration."""
    if migration is None:
        return ()
    if callable(migration):
        migration = evaluate(migration, age, "migration", f"at age {age:g}")
    shape = as_floats(migration, "migration").shape
    if len(shape) < 2 or not shape[-1] or shape[-1] != shape[-2]:
        raise ModelError(
            f"migration must be a square matrix, but has shape {shape}. Give one row and one "
            "column per patch."
        )
    return shape[-1:]


class AgeStructuredModel(Model):
    r"""The McKendrick-von Foerster model, in one patch or in several.

    The density :math:`n(a, t)`, with one entry per patch, obeys

    .. math::

        \partial_t n + \partial_a n &= (K/\varepsilon - \operatorname{diag}\mu)\, n, \\
        n(0, t) &= \int \operatorname{diag}\beta(a)\, n(a, t)\, da.

    Each rate is a function of one age, a constant, or a table with one row per age cell.
    A function is averaged over each cell, and one number serves for all patches.
    A density is an array with one row per cell, holding the mean over that cell, and one
    column per patch. Without `migration`, rates are numbers and a density is a vector.

    Parameters
    ----------
    mortality, fertility : callable or array_like
        The rates :math:`\mu` and :math:`\beta`, one per patch.
    migration : callable or array_like, optional
        The matrix :math:`K`. Entry (i, j) is the rate from patch j to patch i, and each
        column sums to 0.
    eps : float, default 1
        The ratio of the time scale of migration to that of demography.
    max_age : float
        The age at which any survivors leave the population.
    age_step : float, optional
        The width of an age cell, and the time step. It is shortened if need be to divide
        `max_age`, and is ``max_age / 1000`` by default.

    Notes
    -----
    This is system (7) of Auger et al. (2008). The solver follows characteristics and keeps
    densities non-negative. Its error is of second order in `age_step` whatever `eps`.
    A pulse in a rate that is shorter than an eighth of a cell can be missed. Only the split between
    patches during the first few steps needs an `age_step` below `eps`.

    Examples
    --------
    >>> model = ac.AgeStructuredModel(
    ...     mortality=lambda a: [0.1 + 0.02 * a, 0.4],
    ...     fertility=lambda a: [0.3, 0.9] if a > 2 else [0, 0],
    ...     migration=[[-1, 3], [1, -3]],
    ...     eps=0.05,
    ...     max_age=10,
    ... )
    >>> round(model.malthusian_parameter(), 4)
    0.0205
    >>> round(model.aggregate().malthusian_parameter(), 4)
    0.0207
    >>> solution = model.solve(lambda a: [10, 0], times=[0, 5, 20])
    >>> solution.states.shape
    (3, 1000, 2)
    >>> model.total(solution.states).round()
    array([100.,  93., 127.])
    >>> young = model.ages < 2
    >>> (model.stable_density()[young].sum(axis=0) * model.age_step).round(2)
    array([0.32, 0.11])
    """

    #: The middle of each age cell.
    ages: Array = np.empty(0)
    #: The width of an age cell.
    age_step = 0.0

    def __init__(
        self,
        mortality: ByAge,
        fertility: ByAge,
        migration: ByAge | None = None,
        eps: float = 1.0,
        *,
        max_age: float,
        age_step: float | None = None,
    ) -> None:
        self.eps = as_positive(eps, "eps")
        self.max_age = as_positive(max_age, "max_age")
        cells: float = _DEFAULT_CELLS
        if age_step is not None:
            cells = self.max_age / as_positive(age_step, "age_step") * (1 - CANCELLED)
        remedy = "Use a larger age_step."
        require_memory(100 * cells, "The age grid", remedy)
        cells = math.ceil(cells)
        self.age_step = self.max_age / cells
        self.ages = ages = frozen((np.arange(cells) + 0.5) * self.age_step)

        self._shape = _patch_shape(migration, ages[0].item())
        require_memory(300 * cells * math.prod(self._shape) ** 2, "The age grid", remedy)

        patches = math.prod(self._shape)
        migration = [[0]] if migration is None else migration
        moves = tabulate(migration, "migration", ages, (patches, patches), "moves")
        deaths = tabulate(mortality, "mortality", ages, self._shape)
        births = tabulate(fertility, "fertility", ages, self._shape)
        #: The checked rates, and the same on half cells, which show the error of whole ones.
        self.cells, self.halves = (
            Rates(mu.reshape(-1, patches), beta.reshape(-1, patches), K)
            for mu, beta, K in zip(deaths, births, moves, strict=True)
        )
        check_migration(self.cells.migration, ages)
        self._check_eps(self.eps)
        if (newborn := self.cells.fertility[0].max()) * self.age_step > 1:
            raise ModelError(
                f"age_step ({self.age_step:g}) is too long for a fertility of {newborn:g} at "
                f"birth. Use one well below {1 / newborn:.3g}."
            )

    def _check_eps(self, eps: float) -> float:
        if float(np.abs(self.halves.migration).max()) * self.age_step / eps > 1 / UNDERFLOW:
            raise ModelError(f"eps ({eps:g}) makes migration overflow. Use a larger one.")
        return eps

    def _parts(self) -> list[str | Table]:
        patches = f"{self._shape[0]} patches, eps={self.eps:g}, " if self._shape else ""
        grid = f"max_age={self.max_age:g}, age_step={self.age_step:g}"
        return [f"{type(self).__name__}({patches}{grid})"]

    @property
    def mortality(self) -> Array:
        """The death rate in each age cell."""
        return frozen(self.cells.mortality.reshape(-1, *self._shape))

    @property
    def fertility(self) -> Array:
        """The birth rate in each age cell."""
        return frozen(self.cells.fertility.reshape(-1, *self._shape))

    @cached_property
    def _scheme(self) -> Characteristics:
        return Characteristics(self.cells, self.eps, self.age_step)

    @cached_property
    def _finer_rate(self) -> float:
        return Characteristics(self.halves, self.eps, self.age_step / 2).rate

    @x0_for("start")
    def solve(self, start: ByAge, times: ArrayLike) -> Solution:
        """Follow the density through time.

        Parameters
        ----------
        x0 : callable or array_like
            The density at time 0, as a function of age or with one row per age cell. The
            keyword `start` means the same.
        times : array_like
            Increasing times at which to report it.

        Returns
        -------
        Solution
            Its ``states`` are indexed by time, age cell and patch.
        """
        density = tabulate(start, "start", self.ages, self._shape, "density")[0]
        density, times = density.reshape(len(self.ages), -1), as_times(times)
        if times[-1] > _MOST_STEPS * self.age_step:
            raise ModelError(
                f"times reaches {times[-1]:g}, which is more than {_MOST_STEPS:,} steps. "
                "Use a larger age_step, or malthusian_parameter() for the long run."
            )
        require_memory(8 * density.size * len(times), "The solution", "Give fewer times.")
        states = self._scheme.solve(density, times)
        return Solution(times, states.reshape(len(times), -1, *self._shape))

    def total(self, density: ByAge) -> Array:
        """Count the individuals of all ages in all patches.

        Parameters
        ----------
        density : callable or array_like
            One density, or one per time.
        """
        values = as_densities(density, "density", self.ages, self._shape)
        return values.sum(axis=(-2, -1) if self._shape else -1) * self.age_step

    def malthusian_parameter(self, *, tolerance: float | None = 1e-4) -> float:
        """Return the long-run rate of exponential growth, which is negative in decline.

        Parameters
        ----------
        tolerance : float or None
            Warn if `malthusian_error` exceeds this, or this share of a rate beyond 1 either way.
            None skips the estimate.
        """
        rate = self._scheme.rate
        if tolerance is not None:
            allowed = as_positive(tolerance, "tolerance") * max(1, abs(rate))
            error = self.malthusian_error()
            if error > allowed:
                warn(
                    f"The Malthusian parameter may be off by {error:.1g}. For "
                    f"{tolerance:g}, use an age_step of about "
                    f"{self.age_step * math.sqrt(allowed / error) / 2:.1g}."
                )
        return rate

    def malthusian_error(self) -> float:
        """Estimate the error that the age cells leave in the Malthusian parameter.

        It is twice the change that halving the cells makes, which covers an error of first order.
        """
        return 2 * abs(self._scheme.rate - self._finer_rate)

    def stable_density(self) -> Array:
        """Return the density that keeps its shape, scaled to a total of 1."""
        return self._scheme.stable_density().reshape(-1, *self._shape)

    def with_eps(self, eps: float) -> "AgeStructuredModel":
        """Return the same model with another eps.

        Parameters
        ----------
        eps : float
            The ratio of the fast time scale to the slow one.
        """
        return copy_with(self, eps=self._check_eps(as_positive(eps, "eps")))

    def compare(self, x0: ByAge, times: ArrayLike) -> Comparison:
        """Solve this model and its reduction from one start, and measure the gap.

        Each age cell is a global variable: its density, summed over the patches.

        Parameters
        ----------
        x0, times
            As in `solve`.
        """
        reduced, full = self.aggregate(), self.solve(x0, times)
        start, names = reduced.restrict(x0), tuple(f"age {age:.6g}" for age in self.ages)
        found = compare_runs(
            reduced.restrict(full.states),
            lambda: reduced.solve(start, times).states,
            names,
            full.times,
        )
        return replace(found, width=self.age_step)

    def aggregate(self) -> "ReducedAgeModel":
        """Return the one-patch model whose rates are averaged over the fast equilibrium."""
        return ReducedAgeModel(self)


class ReducedAgeModel(AgeStructuredModel):
    """The model for the density summed over patches: system (8) of Auger et al. (2008).

    Parameters
    ----------
    full : AgeStructuredModel
        The model to reduce. At every age its migration must lead to one equilibrium, from all
        patches. It may run one way.

    Examples
    --------
    >>> model = ac.AgeStructuredModel(
    ...     [0.1, 0.5], [0.2, 1], [[-1, 3], [1, -3]], eps=0.01, max_age=10
    ... )
    >>> reduced = model.aggregate()
    >>> print(reduced.shares[0], reduced.mortality[0], reduced.fertility[0])
    [0.75 0.25] 0.2 0.4
    >>> solution = reduced.solve(reduced.restrict(lambda a: [8, 0]), times=[1, 2])
    >>> reduced.lift(solution.states)[-1, 500].round(2)
    array([4.02, 1.34])
    """

    #: The share of each patch at the equilibrium of migration, one row per age cell.
    shares: Array = np.empty(0)

    def __init__(self, full: AgeStructuredModel) -> None:
        shares = patch_shares(full.cells.migration, full.ages)
        super().__init__(0, 0, max_age=full.max_age, age_step=full.age_step)
        self.cells = full.cells.averaged(shares)
        half_shares = patch_shares(full.halves.migration, np.repeat(full.ages, 2))
        self.halves = full.halves.averaged(half_shares)
        self.shares = frozen(shares.reshape(full.mortality.shape))

    def restrict(self, x: ByAge) -> LabelledArray:
        """Sum a density of the full model over the patches.

        Parameters
        ----------
        x : callable or array_like
            One density, or one per time.
        """
        patches = self.shares.shape[1:]
        values = as_densities(x, "x", self.ages, patches)
        return LabelledArray(values.sum(axis=-1) if patches else values.copy())

    def lift(self, y: ByAge) -> LabelledArray:
        """Share a density out between the patches.

        Parameters
        ----------
        y : callable or array_like
            One density of the reduced model, or one per time.
        """
        values = as_densities(y, "y", self.ages, ())
        if self.shares.ndim > 1:
            values = values[..., None]
        return LabelledArray(values * self.shares)
