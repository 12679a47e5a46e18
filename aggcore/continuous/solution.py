"""What every continuous-time model returns from ``solve``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array, as_vector
from ..errors import ModelError
from ..results import LabelledArray, Result, labels_of


def as_times(times: Any) -> Array:
    """Check the times at which to report a solution that starts at time 0."""
    values = as_vector(times, "times")
    if not values.size:
        raise ModelError("times is empty. Give the times at which you want the state.")
    stalled = np.flatnonzero(np.diff(values) <= 0)
    if stalled.size:
        i = stalled[0]
        raise ModelError(
            f"times: entry {i + 1} ({values[i + 1]:g}) does not come after entry {i} "
            f"({values[i]:g}). Give increasing times."
        )
    return values


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Result):
    """The states of a continuous-time model at the requested times.

    The initial state belongs to time 0, whether or not 0 is among the times.

    Attributes
    ----------
    times : ndarray
        Increasing times, none of them negative.
    states : ndarray
        One row per time.

    Examples
    --------
    >>> solution = ac.Solution(np.array([0.0, 0.5]), np.array([[4.0, 1.0], [2.0, 3.0]]))
    >>> solution.to_frame()
            0    1
    time
    0.0   4.0  1.0
    0.5   2.0  3.0
    """

    times: Array
    states: Array

    def to_frame(self) -> Any:
        """Convert to a pandas DataFrame with one row per time."""
        flat = np.asarray(self.states).reshape(len(self.times), -1)
        labels = labels_of(self.states) if self.states.ndim == 2 else None
        table = LabelledArray(flat, labels, self.times.tolist())
        return table.to_frame().rename_axis("time")
