"""The reduction of a linear model with two time scales. Start reading here.

The full model takes k fast steps and then a slow one:

    X' = M P^k X.

Once its transients have died, the fast process P is described by three matrices.

    C   restricts. Row i holds the weights with which global variable i counts the states.
    B   lifts. Column i holds the fast equilibrium of the states that variable i counts.
    T   is one fast step on the global variables. It is the identity for migration. For a
        cyclic block it hands each phase on to the next, and for a block that grows it
        multiplies by the spectral radius.

They satisfy

    C B = I,    P B = B T,    C P = T C,

and P^k tends to B T^k C. Putting that in place of P^k gives the auxiliary system

    X' = M B T^k C X,

and multiplying by C closes it on the global variables Y = C X, which is the reduced system

    Y' = C M B T^k Y.

If the environment changes, each step has its own reduction. The global variables of a step
use the weights of the fast process that is about to act, so the C on the left is the next
step's. That is all that time-varying and random models add.

`nonnegative.modes` finds B, C and T. They are sparse, since a variable counts one group only.

References
----------
Sanz and Bravo de la Parra (1999), Math. Biosci. 157, 111-146, sections 2 and 3.
Sanz and Bravo de la Parra (2001), Math. Models Methods Appl. Sci. 11, 1203-1235, section 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .arrays import Array, Operator, Sparse, diagonal
from .checks import as_state
from .labels import Labels
from .model import trajectory
from .nonnegative.products import power, times_each, triple_product
from .results import LabelledArray


@dataclass(frozen=True, eq=False)
class Reduction:
    """The matrices B, C and T of a fast process, with the slow step M that follows k of its own.

    Examples
    --------
    Migration leaves a quarter of the animals in the first of two patches.

    >>> from scipy.sparse import csr_array
    >>> from aggcore.reduction import Reduction
    >>> B, C, T = csr_array([[0.25], [0.75]]), csr_array([[1.0, 1.0]]), csr_array([[1.0]])
    >>> reduction = Reduction(B, C, T, M=np.diag([2.0, 1.0]), k=10)
    >>> reduction.matrix().tolist()
    [[1.25]]
    >>> y = reduction.restrict(np.array([3.0, 1.0]))
    >>> y.tolist(), reduction.lift(y).tolist(), reduction.advance(y).tolist()
    ([4.0], [1.0, 3.0], [2.0, 3.0])
    """

    B: Sparse
    C: Sparse
    T: Sparse
    M: Operator
    k: int

    @cached_property
    def settled(self) -> Sparse:
        """B T^k: where k fast steps leave the individuals that each variable counts."""
        conserved = self.T.nnz == self.T.shape[0] and (self.T.diagonal() == 1).all()
        return self.B if conserved else self.B @ power(self.T, self.k)

    def matrix(self, following: "Reduction | None" = None) -> Operator:
        """Return the reduced matrix C M B T^k.

        In a changing environment, `following` is the reduction of the next step, and lends
        its C.
        """
        C = (following or self).C
        return triple_product(C, self.M, self.settled)

    def restrict(self, x: Array) -> Array:
        """Return C x, the global variables of a full state."""
        return times_each(self.C, x)

    def lift(self, y: Array) -> Array:
        """Return B y, the full state in which every group is at its fast equilibrium."""
        return times_each(self.B, y)

    def settle(self, y: Array) -> Array:
        """Return B T^k y, the full state after the fast steps and before the slow one."""
        return times_each(self.settled, y)

    def advance(self, y: Array) -> Array:
        """Return M B T^k y, the full state one step after the global variables were y."""
        return times_each(self.M, self.settle(y))

    def auxiliary_step(self, x: Array) -> Array:
        """Return M B T^k C x: one step of the full model with the fast transients left out."""
        return self.advance(self.restrict(x))

    def worth(self, left: Array) -> Array:
        """Return C^T l: what each state is worth, if the global variables are worth l."""
        return self.C.T @ left

    def in_units(self, units: Array) -> "Reduction":
        """Return the same reduction for the global variables D^-1 Y, where D = diag(units)."""
        D, inverse = diagonal(units), diagonal(1 / units)
        return Reduction(self.B @ D, inverse @ self.C, inverse @ self.T @ D, self.M, self.k)


def reconstruct(
    reduction_at: Callable[[int], Reduction],
    x0: object,
    steps: int,
    size: int,
    labels: Labels,
) -> LabelledArray:
    """Rebuild a full trajectory from global variables, by X(n + 1) = M B T^k Y(n).

    `reduction_at` gives the reduction of step n. Since Y(n) = C X(n), this is the trajectory
    of the auxiliary system.
    """
    x = as_state(x0, "x0", size, labels, nonnegative=True)
    return trajectory(lambda x, n: reduction_at(n).auxiliary_step(x), x, steps, labels)
