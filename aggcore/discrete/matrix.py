"""The linear model X' = A X, which every linear model in discrete time reduces to."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import sparse

from ..arrays import Array, MatrixLike, Operator, Sparse, frozen, to_dense
from ..checks import as_operator, as_states, check_choice
from ..errors import warn
from ..labels import Labels, chosen_labels
from ..model import LinearModel, copy_with, trajectory
from ..nonnegative.spectrum import warn_unless_unique
from ..reduction import Reduction
from ..results import LabelledArray, Result, Table
from .births import as_births, generation_time, net_reproductive_rate
from .collapse import as_grouping, collapse, is_perfect
from .sensitivity import differentiable
from .step import ProjectedStep, Step


class MatrixModel(LinearModel):
    """A population that is multiplied by one non-negative matrix at each step.

    Parameters
    ----------
    matrix : array_like, DataFrame or sparse array
        Entry (i, j) is the contribution of one individual in state j to state i.
    labels : sequence of str, optional
        The names of the states. By default those that `matrix` carries, if any.
    births : array_like, optional
        The part of each entry that is births, or True for the entries that are. The net
        reproductive rate and the generation time need it.

    Attributes
    ----------
    size : int
        The number of states.
    labels : tuple of str or None
        Their names.

    Examples
    --------
    >>> model = ac.MatrixModel([[1, 4], [0.5, 0]], labels=["young", "old"])
    >>> round(model.growth_rate(), 12), model.period()
    (2.0, 1)
    >>> model.stable_structure()
    young  0.8
    old    0.2
    >>> model.reproductive_value()
    young  0.833333
    old    1.66667
    >>> model.project([10, 0], steps=2)
       young  old
    0  10     0
    1  10     5
    2  30     5
    """

    #: For a model that was read from tables, which column was read as what.
    reading: Result | None = None

    def __init__(
        self,
        matrix: MatrixLike,
        *,
        labels: Sequence[str] | None = None,
        births: MatrixLike | None = None,
    ) -> None:
        A = as_operator(matrix, "matrix")
        names = chosen_labels(labels, matrix, A.shape[0], "matrix")
        if births is None and isinstance(matrix, MatrixModel):
            self._hold(Step(A, matrix.step.births), names)
        else:
            self._hold(Step(A, as_births(births, A, names)), names)

    def _hold(self, step: Step, labels: Labels) -> None:
        #: The checked matrices, which the algorithms work on.
        self.step = step
        self.size = step.size
        self.labels = labels

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype)

    @property
    def matrix(self) -> LabelledArray:
        """The matrix of one step, dense and read-only."""
        return LabelledArray(frozen(to_dense(self.step.matrix)), self.labels, self.labels)

    def to_sparse(self) -> Sparse:
        """Return a copy of the matrix of one step as a SciPy CSR array."""
        return sparse.csr_array(self.step.matrix, copy=True)

    def project(
        self, x0: ArrayLike, steps: int, *, normalise: bool = False
    ) -> LabelledArray:
        """Follow a population through time.

        Parameters
        ----------
        x0 : array_like
            The number in each state at step 0.
        steps : int
            How many steps to take.
        normalise : bool
            Scale each row to sum to 1. This follows the structure, and cannot overflow.

        Returns
        -------
        LabelledArray
            ``steps + 1`` rows, starting with `x0`.
        """
        x = self._population(x0)
        return trajectory(
            lambda x, _: self.step @ x, x, steps, self.labels, normalise, "growth_rate()"
        )

    def growth_rate(self) -> float:
        """Return the long-run factor of growth per step, which is the spectral radius."""
        return self.step.radius

    def period(self) -> int:
        """Return the period with which the structure cycles in the long run; 1 if it settles."""
        return self.step.perron.period

    def stable_structure(self) -> LabelledArray:
        """Return the long-run share of each state, with a warning if there is no such limit."""
        warn_unless_unique(self.step.perron)
        if self.period() > 1:
            warn(
                f"The structure cycles with period {self.period()}: no eigenvalue is strictly "
                "dominant. The growth rate holds over a whole cycle, and this vector is the "
                "average over one, with the growth taken out. project() shows the cycle."
            )
        return LabelledArray(self.step.perron.right, self.labels)

    def reproductive_value(self) -> LabelledArray:
        """Return the long-run worth of one individual in each state; 1 on average."""
        warn_unless_unique(self.step.perron)
        return LabelledArray(self.step.perron.left, self.labels)

    def sensitivities(self) -> LabelledArray:
        """Return the derivative of the growth rate with respect to each entry.

        Examples
        --------
        >>> ac.MatrixModel([[1, 4], [0.5, 0]]).sensitivities().round(4).tolist()
        [[0.6667, 0.1667], [1.3333, 0.3333]]
        """
        perron = differentiable(self.step.perron)
        return LabelledArray(np.outer(perron.left, perron.right), self.labels, self.labels)

    def elasticities(self) -> LabelledArray:
        """Return the proportional change in the growth rate per proportional change in each entry.

        Examples
        --------
        >>> ac.MatrixModel([[1, 4], [0.5, 0]]).elasticities().round(4).tolist()
        [[0.3333, 0.3333], [0.3333, 0.0]]
        """
        values = self.sensitivities() * self.matrix / self.growth_rate()
        return LabelledArray(values, self.labels, self.labels)

    def net_reproductive_rate(self) -> float:
        """Return R0, the factor by which the population grows from one generation to the next.

        Examples
        --------
        >>> ac.leslie([1, 4], [0.5]).net_reproductive_rate()
        3.0
        """
        return net_reproductive_rate(self.step)

    def generation_time(self) -> float:
        """Return the mean age of parents in the stable population, in steps.

        Examples
        --------
        >>> round(ac.leslie([1, 4], [0.5]).generation_time(), 9)
        1.5
        """
        return generation_time(self.step)

    def collapse(
        self,
        groups: Iterable[object] | None = None,
        weights: Literal["counts", "reproductive"] = "counts",
    ) -> "CollapsedModel":
        """Merge states into groups, and keep the growth rate and the stable structure exactly.

        Parameters
        ----------
        groups : sequence, optional
            The name of each state's group. Groups come in order of first appearance. A model
            with two time scales has its own by default.
        weights : {"counts", "reproductive"}
            Whether a group's variable is its head count (Hooley 2000), or counts each state
            at its reproductive value (Bienvenu et al. 2017). The second also keeps the
            reproductive values, the elasticities and the generation time. Neither keeps R0.

        Examples
        --------
        The northern peregrines of Wootton and Bell (1992), as one class:

        >>> falcons = ac.leslie([0, 0.2556], [0.72, 0.77])
        >>> merged = falcons.collapse(["all", "all"])
        >>> round(falcons.growth_rate(), 5), merged.matrix.round(5).tolist()
        (0.96142, [[0.96142]])
        """
        check_choice(weights, "weights", ("counts", "reproductive"))
        if groups is None and (sizes := getattr(self, "sizes", None)):
            numbered = [f"group {i + 1}" for i in range(len(sizes))]
            groups = np.repeat(getattr(self, "groups", None) or numbered, sizes)
        group, names = as_grouping(groups, self.size, self.labels)
        step, reduction = collapse(self.step, group, by_value=weights == "reproductive")
        merged = CollapsedModel(reduction, None, names, self.labels, step)
        return copy_with(merged, _full=self.step)

    def _parts(self) -> list[str | Table]:
        if self.size > 12:
            return [self._summary()]
        return [self._summary(), self.matrix.table()]


class SmallerModel(MatrixModel):
    """A matrix model of global variables, with the maps between them and the full states."""

    def __init__(
        self,
        reduction: Reduction,
        births: Operator | None,
        labels: Labels,
        full_labels: Labels,
        step: Step | None = None,
    ) -> None:
        #: The matrices B, C and T.
        self.reduction = reduction
        self._full_size, self._full_labels = reduction.B.shape[0], full_labels
        #: The step of the full states, before it is projected.
        self._full = Step(reduction.M, births)
        step = step or ProjectedStep(self._full, reduction.C, reduction.settled)
        self._hold(step, labels)

    @property
    def B(self) -> Array:
        """The lift, dense: one column per global variable, holding its share of each state."""
        return to_dense(self.reduction.B)

    @property
    def C(self) -> Array:
        """The restriction, dense: one row per global variable, holding its weights."""
        return to_dense(self.reduction.C)

    def restrict(self, x: ArrayLike) -> LabelledArray:
        """Return the global variables C x.

        Parameters
        ----------
        x : array_like
            A full state, or one per row.
        """
        x = as_states(x, "x", self._full_size, self._full_labels)
        return LabelledArray(self.reduction.restrict(x), self.labels)

    def lift(self, y: ArrayLike) -> LabelledArray:
        """Return the full state B y, in which every group has its settled structure.

        Parameters
        ----------
        y : array_like
            The global variables, or one set per row.
        """
        y = as_states(y, "y", self.size, self.labels)
        return LabelledArray(self.reduction.lift(y), self._full_labels)


class CollapsedModel(SmallerModel):
    """A matrix model whose states are groups of another's, as `MatrixModel.collapse` returns it.

    Its growth rate and stable structure are exact. Its trajectories are too if it is `perfect`,
    or if the population starts with the stable structure.

    Examples
    --------
    Both adult stages have the same rates, so merging them loses nothing.

    >>> model = ac.MatrixModel([[0, 2, 2], [0.5, 0.3, 0], [0, 0.4, 0.7]])
    >>> collapsed = model.collapse(["young", "adult", "adult"])
    >>> collapsed.perfect, collapsed.matrix.round(9).tolist()
    (True, [[0.0, 2.0], [0.5, 0.7]])
    >>> np.allclose(collapsed.lift(collapsed.stable_structure()), model.stable_structure())
    True
    """

    @property
    def perfect(self) -> bool:
        """Whether the global variables follow the full model exactly, from every start."""
        return is_perfect(self._full, self.reduction.C, self.step.matrix)

    def net_reproductive_rate(self) -> float:
        """Return this model's R0, with a warning if merging has changed it by more than 10%."""
        merged = super().net_reproductive_rate()
        return _compared("R0", merged, net_reproductive_rate(self._full))

    def generation_time(self) -> float:
        """Return this model's, with a warning if merging has changed it by more than 10%."""
        merged = super().generation_time()
        return _compared("the generation time", merged, generation_time(self._full))

    def _summary(self) -> str:
        return f"{super()._summary()}, {'perfect' if self.perfect else 'not perfect'}"


def _compared(name: str, merged: float, full: float) -> float:
    """Return a value of a collapsed model, with a warning if it is far from the full one's."""
    if abs(merged - full) > 0.1 * full:
        warn(
            f"Merging states changes {name}, which is {full:.4g} in the full model. Quote that."
        )
    return merged
