"""What maps and differential equations share: their variables, and states given as tables."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_floats, as_state, as_states
from ..errors import ModelError
from ..labels import Labels, as_labels
from ..model import Model
from ..results import Table
from .functions import Field


class Dynamics(Model):
    """What a map and a differential equation both have: variables, perhaps with names."""

    #: The number of variables, if the model fixes it.
    size: int | None = None
    #: Whether the user's functions take the time.
    time_dependent = False

    def _name_variables(self, labels: Iterable[object] | None) -> None:
        self.labels = as_labels(labels, None, "labels")
        self.size = len(self.labels) if self.labels else None

    def _state(self, value: object, name: str) -> Array:
        return as_state(value, name, self.size, self.labels)

    def _each(
        self, function: Field, value: object, name: str, t: ArrayLike | None = None
    ) -> Array:
        """Apply a function of state and time to one state, or to each row of a table."""
        single = as_floats(value, name).ndim < 2
        if single:
            rows = self._state(value, name)[None]
        else:
            rows = as_state_table(value, name, self.size, self.labels)
        times = self._times(getattr(value, "rows", None) if t is None else t, len(rows))
        found = np.array(list(map(function, rows, times)))
        return found[0] if single else found

    def _times(self, t: ArrayLike | None, count: int) -> Array:
        """Check the time of each of so many states."""
        if not self.time_dependent:
            return np.zeros(count)
        if t is None:
            raise ModelError("The rates depend on time. Pass t, the time of each state.")
        return as_state(np.full(count, t) if np.isscalar(t) else t, "t", count)

    def _parts(self) -> list[str | Table]:
        return [f"{type(self).__name__}({f'size={self.size}' if self.size else ''})"]


def as_state_table(
    value: object, name: str, size: int | None, labels: Labels = None
) -> Array:
    """Return a table with one state per row. A flat list holds states of one variable."""
    states = as_floats(value, name)
    if states.ndim not in (1, 2) or not states.size:
        raise ModelError(
            f"{name} must have one state per row, but has shape {states.shape}."
        )
    return as_states(states[:, None] if states.ndim == 1 else value, name, size, labels)
