"""Global variables: the quantities that a fast process leaves unchanged.

A weighted total w . x is conserved when w . f(x) = 0 at every state. So the weights span the
null space of a matrix whose rows are the changes f(x) at a sample of states.

References
----------
Auger et al. (2008), Phys. Life Rev. 5, 79-105, section 2.4.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..arrays import Array, Indices, Seed, frozen
from ..checks import as_floats, as_state, check_entries
from ..errors import ModelError, SolverError
from ..labels import Labels, in_order, labels_of
from ..results import LabelledArray, listing
from .calculus import displacement, jacobian
from .functions import Checked, Field, Rate, Restriction, evaluate
from .scales import scale_of
from .thresholds import CANCELLED, JACOBIAN_ERROR, NEGLIGIBLE, ROUND_OFF, UNDERFLOW

NONLINEAR_HINT = (
    "Only linear conserved quantities are found automatically. Supply nonlinear ones "
    "yourself, as the function `restrict`."
)
#: For a map, the change in a total is a difference of two totals, so it has round-off even where
#: the state is at rest. This is added to the relative speed in the tolerance, to allow for that.
_MAP_PACE = 1e-5


def sample(
    change: Field, typical: Array, scale: Array, rng: Seed = 0
) -> tuple[Array, Array]:
    """Return random states around `typical`, one per row, and the change at each of them.

    Each state gets its own random time, so that a flow which acts only in some seasons is sampled
    too. If `change` is undefined at too many states, narrower ranges are tried.
    """
    change(typical)
    generator, wanted = np.random.default_rng(rng), 2 * typical.size + 20
    centre = np.where(typical < 0, -scale, scale)
    states, changes = [], []
    for spread, latest in ((2.0, 1000.0), (1.2, 1.0), (1.02, 0.0)):
        trials = centre * spread ** generator.uniform(-1, 1, (2 * wanted, centre.size))
        times = latest * 10 ** generator.uniform(-4, 0, len(trials))
        for state, t in zip(trials, times.tolist(), strict=True):
            try:
                changes.append(change(state, t))
            except ModelError:  # Rates often make sense for some states and times only.
                continue
            states.append(state)
            if len(states) == wanted:
                return np.array(states), np.array(changes)
    raise SolverError(
        f"fast is undefined at most states near typical = {listing(typical)}. "
        "Give a typical state well inside the range where the model holds."
    )


class Chart(NamedTuple):
    """Coordinates in which one variable is eliminated for each conserved quantity."""

    #: The variables that remain.
    free: Indices
    #: The moves that change one conserved quantity alone, and one free variable alone.
    along: Array
    within: Array


def chart(gradient: Array, scale: Array) -> Chart:
    """Eliminate the variables that count most in the quantities with this gradient."""
    q, n = gradient.shape
    order = linalg.qr(gradient * scale, mode="r", pivoting=True)[1]
    along = np.zeros((n, q))
    along[order[:q]] = np.linalg.inv(gradient[:, order[:q]])
    return Chart(order[q:], along, (np.eye(n) - along @ gradient)[:, order[q:]])


def annihilators(changes: Array, scale: Array, discrete: bool) -> Array:
    """Return the weights w of the conserved totals: w . change = 0 for every row of `changes`.

    They form a basis in reduced row echelon form. A weight that is within its numerical error of a
    whole number is rounded to it.
    """
    relative = changes / scale
    # A map's change is a difference of states, so its round-off is relative to the state.
    sizes = np.maximum(np.abs(relative).max(axis=1, keepdims=True), discrete or UNDERFLOW)
    _, singular, directions = np.linalg.svd(relative / sizes, full_matrices=False)
    singular /= max(singular[0], 1)
    basis = directions[singular <= CANCELLED]
    # The slowest flow that is not conserved sets how well the weights are known.
    slowest = singular.min(where=singular > CANCELLED, initial=1.0)
    noise = ROUND_OFF + ROUND_OFF / 100 / slowest
    pivots: list[int] = []
    for j in range(scale.size):
        row = len(pivots)
        if row == len(basis) or np.abs(basis[row:, j]).max() < 10 * noise:
            continue
        best = row + np.abs(basis[row:, j]).argmax()
        pivot = basis[best] / basis[best, j]
        basis[best] = basis[row]
        basis -= np.outer(basis[:, j], pivot)
        basis[row] = pivot
        pivots.append(j)
    basis[np.abs(basis) < 10 * noise * np.abs(basis).max(axis=1, keepdims=True)] = 0.0
    basis *= scale[pivots, None] / scale
    whole = np.round(basis)
    is_whole = np.abs(basis - whole) <= max(noise, NEGLIGIBLE / 10) * np.abs(whole)
    return np.where(is_whole, whole, basis) + 0.0


@np.errstate(all="ignore")
def conserved_quantities(
    fast: Rate,
    typical: ArrayLike,
    *,
    discrete: bool = False,
    rng: Seed = 0,
    time_dependent: bool = False,
) -> Array:
    """Find every linear combination of the variables that a fast process conserves.

    These are the natural global variables (Auger et al. 2008, section 2.4). Nonlinear
    conserved quantities are **not** found: pass those to a model as its `restrict`.

    Parameters
    ----------
    fast : callable
        Takes a state and returns its rate of change, or the next state if `discrete`.
    typical : array_like
        A state of the usual size. `fast` is sampled within a factor of 2 of each entry,
        or of a size that the dynamics give it if it is 0,
        so a flow that is switched off in all of that range goes unseen, as does one that
        is 1e12 times slower than the others.
    discrete : bool
        Whether `fast` is a map.
    rng : int or numpy.random.Generator
        Chooses the sample. The answer does not depend on it, beyond round-off.
    time_dependent : bool
        Whether `fast` takes ``(t, x)``. It is then sampled at times up to 1,000.

    Returns
    -------
    ndarray
        One row of weights per quantity, in reduced row echelon form, so that separate
        groups give their separate totals. It has no rows if there is no such quantity.

    Examples
    --------
    Singles pair up and pairs split, which conserves singles + 2 pairs:

    >>> def pairing(x):
    ...     formed = x[0] ** 2 - 3 * x[1]
    ...     return [-2 * formed, formed]
    >>> ac.conserved_quantities(pairing, typical=[10, 5])
    array([[1., 2.]])
    """
    state = as_state(typical, "typical")
    function = Checked(fast, "fast", timed=time_dependent)
    change: Field = partial(displacement, function) if discrete else function
    scale = scale_of(state, change)
    changes = sample(change, state, scale, rng)[1]
    return LabelledArray(annihilators(changes, scale, discrete), labels_of(typical))


class GlobalVariables:
    """The map from states to global variables, checked to be conserved by `change`."""

    matrix: Array | None

    def __init__(
        self,
        restrict: Array | Rate | None,
        change: Field,
        typical: Array,
        scale: Array,
        discrete: bool,
    ) -> None:
        states, changes = sample(change, typical, scale)
        #: How quickly the fast process moves a state, relative to the state's size.
        self.speed = float(np.median(np.abs(changes / scale).max(axis=1)))
        if callable(restrict):
            self.matrix = None
            value = evaluate(restrict, typical.copy(), "restrict", "at typical")
            self.size = as_state(value, "restrict(typical)").size
            self._function = Checked(restrict, "restrict", self.size)
        else:
            self.matrix = restrict
            if self.matrix is None:
                self.matrix = annihilators(changes, scale, discrete)
            self.size = len(self.matrix)
        if not self.size:
            raise ModelError(f"fast conserves no sum of the variables. {NONLINEAR_HINT}")
        if self.size >= typical.size:
            raise ModelError(
                f"There are {self.size} global variables for {typical.size} variables, so "
                "nothing is reduced. Check that fast changes the state, and that restrict "
                "gives fewer numbers than it takes."
            )
        rows = self.derivative(typical, scale) * scale
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), UNDERFLOW)
        if np.linalg.matrix_rank(rows, tol=NEGLIGIBLE) < self.size:
            raise ModelError(
                "restrict: the global variables are not independent at typical = "
                f"{listing(typical)}. Drop any that the others determine."
            )
        if restrict is not None:
            self._require_conserved(states, changes, scale, discrete)

    def _require_conserved(
        self, states: Array, changes: Array, scale: Array, discrete: bool
    ) -> None:
        for x, moved in zip(states, changes, strict=True):
            slope = self.derivative(x, scale)
            drift = self(x + moved) - self(x) if discrete else slope @ moved
            pace = np.abs(moved / scale).max() + self.speed + _MAP_PACE * discrete
            leaks = np.abs(drift) > JACOBIAN_ERROR * pace * (np.abs(slope) @ scale)
            if leaks.any():
                raise ModelError(
                    f"restrict: fast does not conserve global variable {leaks.argmax()}, "
                    f"but changes it by {drift[leaks.argmax()]:.3g} at the state "
                    f"{listing(x)}. Correct restrict, or move the terms that change it "
                    "from fast to slow."
                )

    def __call__(self, x: Array) -> Array:
        """Return the global variables of a state."""
        return self._function(x) if self.matrix is None else self.matrix @ x

    def derivative(self, x: Array, scale: Array) -> Array:
        """Return their Jacobian."""
        return jacobian(self._function, x, scale) if self.matrix is None else self.matrix


def as_restriction(restrict: Restriction, size: int, labels: Labels) -> Array | Rate | None:
    """Return None or a function as it is, and anything else as a matrix of weights."""
    if restrict is None or callable(restrict):
        return restrict
    weights = np.atleast_2d(as_floats(restrict, "restrict"))
    if weights.ndim != 2 or weights.shape[1] != size or not weights.size:
        raise ModelError(
            f"restrict must be a function, or a matrix with one row per global variable "
            f"and {size} columns, but has shape {weights.shape}."
        )
    check_entries(weights, "restrict", nonnegative=False)
    return frozen(in_order(weights, labels_of(restrict), labels, "restrict"))
