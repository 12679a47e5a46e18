"""What every continuous-time model returns from ``solve``."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, first
from ..checks import as_vector
from ..errors import ModelError
from ..labels import labels_of
from ..results import Frame, Result, frame


def as_times(times: ArrayLike) -> Array:
    """Check the times at which to report a solution that starts at time 0."""
    values = as_vector(times, "times")
    if not values.size:
        raise ModelError("times is empty. Give the times at which you want the state.")
    if (i := first(np.diff(values) <= 0)) is not None:
        raise ModelError(
            f"times: entry {i + 1} ({values[i + 1]:g}) does not come after entry {i} "
            f"({values[i]:g}). Give increasing times."
        )
    return values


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

    def to_frame(self) -> Frame:
        """Convert to a pandas DataFrame with one row per time."""
        flat = np.asarray(self.states).reshape(len(self.times), -1)
        labels = labels_of(self.states) if self.states.ndim == 2 else None
        return frame(flat, self.times, labels).rename_axis("time")
