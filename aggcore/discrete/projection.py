"""What every linear model in discrete time shares: its states, and the walk through time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..checks import Array, as_floats, check_entries, require_memory
from ..errors import ModelError, SolverError
from ..results import LabelledArray, counted, in_order, labels_of

#: Takes the state at step n, and n, to the state at step n + 1.
Step = Callable[[Array, int], Array]


class LinearModel:
    """An immutable model with named states. Constructors write to ``vars(self)``."""

    size: int
    labels: tuple[str, ...] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"A model cannot be changed. Build a new one with this {name}."
        )

    def _summary(self) -> str:
        return f"{type(self).__name__} with {counted(self.size, 'state')}"


def as_states(
    value: Any, name: str, size: int, labels: Sequence[str] | None, *, many: bool = False
) -> Array:
    """Check one population vector or, with `many`, any real vectors along the last axis.

    A vector that carries the model's labels in another order is put in the model's order.
    """
    states = as_floats(value, name)
    if states.shape[-1:] != (size,) or (states.ndim > 1 and not many):
        raise ModelError(
            f"{name} has shape {states.shape}, but the model has {counted(size, 'state')}. "
            "Give one number per state."
        )
    check_entries(states, name, nonnegative=not many)
    return in_order(states, labels_of(value), labels, name)


def walk(
    step: Step, x: Array, steps: int, *, normalise: bool, totals: str
) -> Iterator[tuple[Array, float]]:
    """Yield the state at steps 0 to `steps`, and its total before any scaling.

    `totals` names the method that follows the total without overflow.
    """
    x = x / (x.max() or 1) if normalise else x
    for n in range(steps + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            x = step(x, n - 1) if n else x
            total = x.sum()
        if not np.isfinite(total):
            remedy = f"Pass normalise=True to follow the structure, and use {totals} for the total."
            raise SolverError(
                f"The projection overflows at step {n}. "
                + ("Rescale the rates." if normalise else remedy)
            )
        if normalise and total == 0:
            raise SolverError(
                f"The population is zero at step {n}, so it has no structure. "
                "Project with normalise=False."
            )
        x = x / total if normalise else x
        yield x, total


def trajectory(
    model: LinearModel, step: Step, x: Array, steps: int, *, normalise: bool, totals: str
) -> LabelledArray:
    """Collect a `walk` in one row per step."""
    require_memory(8 * (steps + 1) * model.size, "The trajectory", "Take fewer steps.")
    rows = np.empty((steps + 1, model.size))
    for n, (state, _) in enumerate(
        walk(step, x, steps, normalise=normalise, totals=totals)
    ):
        rows[n] = state
    return LabelledArray(rows, model.labels)
