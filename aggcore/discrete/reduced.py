"""The reduced model Y' = C M B T^k Y, and the maps between it and the full model."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Operator, to_dense
from ..checks import as_states
from ..errors import ModelError
from ..labels import Labels
from ..nonnegative.modes import Modes
from ..reduction import reconstruct
from ..results import LabelledArray
from .fast_process import FastProcess
from .matrix import SmallerModel
from .step import Step


class ReducedModel(SmallerModel):
    """A matrix model of the global variables, as ``aggregate()`` returns it.

    There is one global variable for each cyclic class of each dominant class of a fast block:
    one per block when the blocks are primitive. It adds up the individuals of that class,
    weighted by their reproductive value under the fast process. Under migration all
    weights are 1.

    Examples
    --------
    >>> slow = [[0.5, 0, 2, 0], [0, 0.5, 0, 1], [0.5, 0, 0, 0], [0, 0.5, 0, 0]]
    >>> migration = [[0.7, 0.1], [0.3, 0.9]]
    >>> model = ac.TwoScaleModel(slow, [migration] * 2, k=20, groups=["young", "old"])
    >>> reduced = model.aggregate()
    >>> reduced.matrix
           young  old
    young  0.5    1.25
    old    0.5    0
    >>> reduced.restrict([10, 30, 5, 3])
    young  40
    old    8
    >>> reduced.lift([40, 8]).round(9).tolist()
    [10.0, 30.0, 2.0, 6.0]
    >>> reduced.advance([40, 8]).round(9).tolist()
    [9.0, 21.0, 5.0, 15.0]
    >>> reduced.reconstruct([10, 30, 5, 3], steps=1).round(9).tolist()
    [[10.0, 30.0, 5.0, 3.0], [9.0, 21.0, 5.0, 15.0]]
    >>> np.allclose(reduced.full_structure(), model.stable_structure(), atol=1e-4)
    True
    >>> np.allclose(reduced.full_reproductive_value(), model.reproductive_value(), atol=1e-4)
    True
    """

    def __init__(
        self,
        slow: Operator,
        fast: FastProcess,
        k: int,
        labels: Labels,
        groups: Labels,
        births: Operator | None = None,
        step: Step | None = None,
    ) -> None:
        reduction = fast.reduction(slow, k, labels)
        names = name_variables(fast.modes, labels, groups)
        super().__init__(reduction, births, names, labels, step)

    @property
    def T(self) -> Array:
        """One fast step on the global variables: a permutation times the blocks' radii."""
        return to_dense(self.reduction.T)

    def advance(self, y: ArrayLike) -> LabelledArray:
        """Return M B T^k y, the full state one step after the global variables were y.

        Parameters
        ----------
        y : array_like
            The global variables, or one set per row.
        """
        y = as_states(y, "y", self.size, self.labels)
        return LabelledArray(self.reduction.advance(y), self._full_labels)

    def reconstruct(self, x0: ArrayLike, steps: int) -> LabelledArray:
        """Rebuild the full trajectory from the reduced one, by X(n + 1) = M B T^k Y(n).

        Parameters
        ----------
        x0 : array_like
            The full state at step 0.
        steps : int
            How many steps to take.

        Returns
        -------
        LabelledArray
            ``steps + 1`` rows, starting with `x0`: the auxiliary system's trajectory.
        """
        size, labels = self._full_size, self._full_labels
        return reconstruct(lambda _: self.reduction, x0, steps, size, labels)

    def full_structure(self) -> LabelledArray:
        """Estimate the full model's stable structure as M B T^k r, scaled to sum to 1."""
        x = self._advance_alive(self.stable_structure())
        return LabelledArray(x / x.sum(), self._full_labels)

    def full_reproductive_value(self) -> LabelledArray:
        """Estimate the full model's reproductive values as C^T l, scaled to average 1."""
        left = self.reduction.worth(self.reproductive_value())
        x = self._advance_alive(self.step.perron.right)
        return LabelledArray(left / (left @ x / x.sum() or left.sum()), self._full_labels)

    def _advance_alive(self, y: Array) -> Array:
        """Return `advance(y)`, or raise an error if the reduced model dies out."""
        if self.growth_rate() == 0:
            raise ModelError(
                "The reduced model dies out in finitely many steps, so it has no long-run "
                "structure. Check that slow lets some individuals reproduce."
            )
        return self.advance(y)


def name_variables(modes: Modes, labels: Labels, groups: Labels) -> tuple[str, ...]:
    """Name each global variable after its group or, if that has several, its first state."""
    classes = np.bincount(modes.block[modes.phase == 0])[modes.block]
    members, names = np.diff(modes.C.indptr), []
    for i, block in enumerate(modes.block):
        name = groups[block] if groups else f"group {block + 1}"
        if classes[i] > 1:
            name = labels[modes.state[i]] if labels else f"state {modes.state[i]}"
            name = f"{name} and linked" if members[i] > 1 else name
        names.append(f"{name}, phase {modes.phase[i] + 1}" if modes.period[i] > 1 else name)
    return tuple(names)
