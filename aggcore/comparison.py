"""Run a model and its reduction from one start, and measure how far apart they get."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, ratio
from .errors import SolverError
from .labels import Labels, labels_of
from .results import Frame, LabelledArray, Result, Table, frame, shorten


class Comparison(Result):
    """The global variables of a model and of its reduction, as ``compare`` returns them.

    It is a measurement from one start, and no guarantee for any other.

    Attributes
    ----------
    full : LabelledArray
        The full model's global variables, with one row per step or time.
    reduced : LabelledArray
        The reduced model's.
    times : ndarray
        The step or the time of each row.
    continuous : bool
        Whether those are times.
    stopped : str or None
        Why the reduced model stopped early, if it did. The rows end there.
    width : float
        What each variable is multiplied by in a total: the width of an age cell, or else 1.

    Examples
    --------
    >>> model = ac.TwoScaleModel(np.diag([2, 1]), [[[0.7, 0.1], [0.3, 0.9]]], k=3, groups=["fish"])
    >>> model.compare([8, 0], steps=4)
    The reduced model is off by at most 22% of a variable's largest size: in fish,
    at step 4. This was measured from one start, and is no guarantee.
    variable  error  step  full     reduced
    fish      22%    4     25.1847  19.5312
    >>> round(model.with_k(12).compare([8, 0], steps=4).error, 4)
    0.0021
    """

    full: LabelledArray
    reduced: LabelledArray
    times: Array
    continuous: bool
    stopped: str | None = None
    width: float = 1.0

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the global variables, or else their numbers."""
        numbered = (f"variable {i + 1}" for i in range(self.full.shape[1]))
        return labels_of(self.full) or tuple(numbered)

    @property
    def error(self) -> float:
        """The largest gap in any variable, as a share of its largest size in the full model."""
        return float(self._shares().max())

    def _shares(self) -> Array:
        gaps = np.abs(self.reduced - self.full)
        sizes = np.broadcast_to(np.abs(self.full).max(axis=0), gaps.shape)
        return ratio(gaps, sizes, np.where(gaps > 0, np.inf, 0))

    def _parts(self) -> list[str | Table]:
        shares, unit = self._shares(), "time" if self.continuous else "step"
        names, rows = self.names, []
        for j in np.argsort(-shares.max(axis=0), kind="stable"):
            n = shares[:, j].argmax()
            values = self.full[n, j], self.reduced[n, j]
            rows.append((names[j], _percent(shares[n, j]), self.times[n], *values))
        name, error, when, *_ = rows[0]
        found = (
            f"The reduced model is off by at most {error} of a variable's largest size: in "
            f"{name}, at {unit} {when:g}. This was measured from one start"
            f"{', at these times' if self.continuous else ''}, and is no guarantee."
        )
        cut = f"Warning: compared only up to {unit} {self.times[-1]:g}. {self.stopped}"
        table = Table(shorten(rows, 6), ("variable", "error", unit, "full", "reduced"))
        return [found, cut, table] if self.stopped else [found, table]

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with a row per step or time, and both models' columns."""
        columns = [
            f"{model}: {name}" for model in ("full", "reduced") for name in self.names
        ]
        table = frame(np.hstack([self.full, self.reduced]), self.times, columns)
        return table.rename_axis("time" if self.continuous else "step")


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def compare_runs(
    full: ArrayLike,
    run_reduced: Callable[[], ArrayLike],
    labels: Labels,
    times: Array | None = None,
) -> Comparison:
    """Set a reduced run beside the full model's global variables, for as far as it gets."""
    try:
        reduced, stopped = np.asarray(run_reduced()), None
    except SolverError as error:
        if not len(error.rows):
            raise
        reduced, stopped = np.asarray(error.rows), str(error)
    when: Any = (np.arange(len(reduced)) if times is None else times)[: len(reduced)]
    continuous = times is not None
    rows = when.tolist() if continuous else None
    full = LabelledArray(np.asarray(full)[: len(when)], labels, rows)
    return Comparison(full, LabelledArray(reduced, labels, rows), when, continuous, stopped)


class ComparedInSteps:
    """What a model in discrete time gains from having both `project` and `aggregate`."""

    def compare(self: Any, x0: ArrayLike, steps: int) -> Comparison:
        """Run this model and its reduction from one start, and measure the gap.

        Parameters
        ----------
        x0, steps
            As in `project`.
        """
        reduced = self.aggregate()
        full = reduced.restrict(self.project(x0, steps))
        return compare_runs(full, lambda: reduced.project(full[0], steps), reduced.labels)
