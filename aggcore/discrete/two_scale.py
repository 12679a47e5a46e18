"""The model X' = M P^k X, whose step is that of the slow process."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import MatrixLike, Operator
from ..checks import as_count, as_operator
from ..comparison import ComparedInSteps
from ..errors import ModelError, warn
from ..labels import as_labels, chosen_labels, require_order
from ..model import copy_with
from ..results import counted, listing
from .accuracy import Accuracy, measure_accuracy, search_k, step_bounds, within
from .births import as_births
from .brackets import Envelope, envelope
from .fast_process import FastProcess, as_fast_process
from .matrix import MatrixModel
from .reduced import ReducedModel
from .report import Report, write_report
from .sensitivity import Sensitivities, differentiate
from .suspect_migration import describe_suspect_migration
from .two_scale_step import TwoScaleStep


class TwoScaleModel(ComparedInSteps, MatrixModel):
    """A population in which a fast process acts k times, and then a slow one once.

    The states fall into groups, and the fast process acts within each. The model answers
    everything that a `MatrixModel` does, for the full matrix ``slow @ diag(fast) ** k``.

    Parameters
    ----------
    slow : array_like, DataFrame or sparse array
        The slow process M, on all states in group order.
    fast : sequence of array_like or sparse arrays
        One square block per group. Blocks may differ in size, be cyclic or reducible, and
        have any spectral radius.
    k : int
        The number of fast steps in one slow step.
    labels, groups : sequence of str, optional
        The names of the states, and of the groups.
    conservative : bool, optional
        True requires every fast block's columns to sum to 1. By default any sums are
        accepted, with a warning for what looks like transposed or rounded migration.
        False turns that warning off.
    births : array_like, optional
        The part of `slow` that is births, as in `MatrixModel`.

    Attributes
    ----------
    k : int
        The number of fast steps in one slow step.
    groups : tuple of str or None
        The names of the groups.

    Examples
    --------
    Two patches with two ages each. Demography is fast, and migration slow.

    >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.2, 4], [0.2, 0]]
    >>> M = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
    >>> model = ac.TwoScaleModel(slow=M, fast=[P1, P2], k=10)
    >>> round(model.growth_rate(), 6), round(model.aggregate().growth_rate(), 6)
    (0.973038, 0.971986)
    >>> round(model.auxiliary().growth_rate(), 6)
    0.971986
    >>> round(model.with_k(40).growth_rate(), 6)
    0.971988
    """

    step: TwoScaleStep

    def __init__(
        self,
        slow: MatrixLike,
        fast: Iterable[MatrixLike] | FastProcess,
        k: int,
        *,
        labels: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        conservative: bool | None = None,
        births: MatrixLike | None = None,
    ) -> None:
        k = as_count(k, "k")
        M, P = as_operator(slow, "slow"), as_fast_process(fast, "fast")
        if P.size != M.shape[0]:
            raise ModelError(
                f"The blocks of fast have sizes {listing(P.sizes)}, which add up to {P.size}, "
                f"but slow has {M.shape[0]} states. Give one block per group."
            )
        if conservative:
            P.require_conservative("fast")
        elif conservative is None and (problem := describe_suspect_migration(M, P)):
            warn(f"{problem} If the sums are intended, pass conservative=False.")
        labels = chosen_labels(labels, slow, P.size, "slow")
        for i, given in enumerate(P.labels):
            require_order(given, labels and labels[P.states(i)], f"fast[{i}]")
        self._hold(TwoScaleStep(M, P, k, labels, as_births(births, M, labels)), labels)
        self.k = k
        self.groups = as_labels(groups, len(P.sizes), "groups")

    @property
    def slow(self) -> Operator:
        """The slow process M: a read-only array, or a sparse copy if it was given sparse."""
        M = self.step.slow
        return M if isinstance(M, np.ndarray) else M.copy()

    @property
    def fast(self) -> tuple[Operator, ...]:
        """The fast blocks: read-only arrays, or sparse copies above 500 states."""
        return tuple(self.step.fast.block(i) for i in range(len(self.step.fast.sizes)))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of states in each group."""
        return tuple(self.step.fast.sizes.tolist())

    def with_k(self, k: int) -> "TwoScaleModel":
        """Return the same model with another k, reusing what is known of the fast process.

        Parameters
        ----------
        k : int
            The number of fast steps in one slow step.
        """
        k = as_count(k, "k")
        return copy_with(self, k=k, step=replace(self.step, k=k))

    def aggregate(self) -> ReducedModel:
        """Reduce the model to its global variables: Y' = C M B T^k Y."""
        return self._reduced

    def auxiliary(self) -> MatrixModel:
        """Return X' = M A^k X: the full model with the fast transients left out."""
        step = self.step.auxiliary()
        return copy_with(MatrixModel(step.matrix, labels=self.labels), step=step)

    def accuracy(self, tolerance: float | None = None) -> Accuracy:
        """Give the reduced growth rate, and guaranteed bounds on the full one.

        Parameters
        ----------
        tolerance : float, optional
            Close the bounds until they are at most this far apart. Without it they come from
            one step of the full model, and are close only if the time scales are separated.

        Raises
        ------
        SolverError
            If round-off, which grows with k, keeps the bounds further apart.

        Examples
        --------
        >>> model = ac.TwoScaleModel(np.diag([1.2, 0.8]), [[[0.9, 0.1], [0.1, 0.9]]], k=1)
        >>> model.accuracy().verdict, model.accuracy(tolerance=1e-9).verdict
        ('undecided', 'growth')
        """
        accuracy = measure_accuracy(self.step)
        if tolerance is None:
            return accuracy
        return within(
            tolerance, accuracy, step_bounds(self.step), self.step.round_off(), self.k
        )

    def envelope(self, x0: ArrayLike, steps: int) -> Envelope:
        """Enclose the full trajectory between those of two reduced models, at any k.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        x, steps = self._population(x0), as_count(steps, "steps")
        return envelope(lambda _: self.step, x, steps, self.labels)

    def required_k(self, tolerance: float) -> int:
        """Find a k at which the bounds guarantee the reduced growth rate to a tolerance.

        At the returned k, the estimate and both bounds of `accuracy` lie within `tolerance`
        of each other, and so of the full growth rate. Nothing is promised for any other k,
        since the error need not fall at every step. With cyclic blocks the result equals
        this model's k modulo their common period, so that it is the same reduced model.

        Parameters
        ----------
        tolerance : float
            The largest absolute error to allow in the growth rate.

        Raises
        ------
        ModelError
            If the search finds no such k. The message says why.

        Examples
        --------
        >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.2, 4], [0.2, 0]]
        >>> M = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
        >>> ac.TwoScaleModel(M, [P1, P2], k=10).required_k(1e-3)
        24
        """
        return search_k(self.step, tolerance)

    def report(self) -> Report:
        """Give the true growth rate, the reduced model's error, and the hypotheses it meets."""
        return write_report(self.step, self.groups)

    def sensitivities(  # type: ignore[override]
        self, exact: bool = False, *, conserve: bool = True
    ) -> Sensitivities:
        """Differentiate the growth rate with respect to every slow and fast rate.

        Parameters
        ----------
        exact : bool
            True for the full model's derivatives. The default is the reduced model's, with a
            warning if some differ from those by more than 5%. With ``deaths="spread"`` they are
            always the full model's.
        conserve : bool
            In a matrix whose columns sum to 1, take any rise in a rate from those who stay,
            so that the columns still do. False changes each entry alone.
        """
        return differentiate(self.step, exact=exact, conserve=conserve, proportional=False)

    def elasticities(  # type: ignore[override]
        self, exact: bool = False, *, conserve: bool = True
    ) -> Sensitivities:
        """Return the proportional change in the growth rate per proportional change in a rate.

        Parameters
        ----------
        exact, conserve : bool
            As in `sensitivities`.
        """
        return differentiate(self.step, exact=exact, conserve=conserve, proportional=True)

    @cached_property
    def _reduced(self) -> ReducedModel:
        step = self.step
        return ReducedModel(
            step.reduction.M,
            step.fast,
            self.k,
            self.labels,
            self.groups,
            step.slow_births,
            step.reduced,
        )

    def _summary(self) -> str:
        groups = counted(len(self.sizes), "group")
        return f"{super()._summary()} in {groups}, k = {self.k}"
