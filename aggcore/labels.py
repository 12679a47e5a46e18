"""The names of states, and the one rule by which two lists of them are matched.

Two lists that hold the same names in different orders describe the same states. A vector is
then put in the model's order. A matrix is refused, since its rows may belong to other states.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .arrays import Array
from .errors import ModelError

Labels: TypeAlias = tuple[str, ...] | None


def as_list(value: Any, name: str, items: str) -> list[Any]:
    """Return the items of a list, or of anything like one but text. `items` says what they are."""
    if isinstance(value, str) or not np.iterable(value):
        raise ModelError(f"{name} must be a list of {items}, not {value!r:.60}.")
    return list(value)


def as_labels(labels: object, size: int | None, name: str) -> Labels:
    """Check that there is one distinct label for each of `size` things, or of any number."""
    if labels is None:
        return None
    wanted = f"{size} names" if size else "names, one per variable"
    names = tuple(map(str, as_list(labels, name, wanted)))
    if not names or size not in (None, len(names)):
        raise ModelError(f"{name} has {len(names)} names. Give a list of {wanted}.")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise ModelError(f"{name} holds {twice!r} twice. Make the names distinct.")
    return names


def varying_levels(axis: Any) -> Any:
    """Drop the levels of a pandas index that are the same throughout, as a pivot leaves them."""
    same = [i for i in range(axis.nlevels) if axis.get_level_values(i).nunique() == 1]
    return axis.droplevel(same[: axis.nlevels - 1])


def labels_of(value: object) -> Labels:
    """Return the labels that a DataFrame, a Series, a model or an array came with."""
    if hasattr(value, "iloc"):
        axes = map(varying_levels, reversed(getattr(value, "axes", ())))
        named = (axis for axis in axes if list(axis) != list(range(len(axis))))
        return tuple(map(str, next(named, ()))) or None
    return tuple(getattr(value, "labels", None) or ()) or None


def column_labels(value: Any) -> Labels:
    """Return the labels of the last axis of a table, whose rows are something else."""
    if hasattr(value, "columns"):
        value = value.iloc[:0].reset_index(drop=True)
    return labels_of(value)


def reordered(given: Sequence[str] | None, expected: Sequence[str] | None) -> bool:
    """Tell whether two lists hold the same names in different orders."""
    if not given or not expected:
        return False
    return list(given) != list(expected) and set(given) == set(expected)


def require_order(
    given: Sequence[str] | None, expected: Sequence[str] | None, name: str
) -> None:
    """Refuse an argument that carries the expected labels in another order."""
    if reordered(given, expected):
        raise ModelError(
            f"{name} is labelled {list(given or ())}, not {list(expected or ())}. "
            "Put the labels in the same order everywhere."
        )


def chosen_labels(labels: object, value: object, size: int, name: str) -> Labels:
    """Return the labels that the user named, or else those that `value` carries."""
    chosen = as_labels(labels_of(value) if labels is None else labels, size, "labels")
    require_order(labels_of(value), chosen, name)
    return chosen


def in_order(
    values: np.ndarray, given: Sequence[str] | None, labels: Sequence[str] | None, name: str
) -> np.ndarray:
    """Put the last axis, which came labelled as `given`, in the order of `labels`."""
    if not given or not labels or given == labels:
        return values
    position = {label: i for i, label in enumerate(given)}
    if reordered(given, labels):
        return values[..., [position[label] for label in labels]]
    if any(position.get(label, i) != i for i, label in enumerate(labels)):
        missing = next(label for label in labels if label not in position)
        raise ModelError(
            f"{name} lists the states in another order, and has none labelled "
            f"{missing!r}. Correct its labels, or pass a plain list."
        )
    return values


def name_totals(weights: Array | None, labels: Labels) -> Labels:
    """Name each weighted total of named states, as in "single + 2 pair"."""
    if weights is None or labels is None:
        return None
    names = []
    for row in weights:
        pairs = [(f"{w:.3g}", label) for w, label in zip(row, labels, strict=True) if w]
        terms = [label if w == "1" else f"{w} {label}" for w, label in pairs]
        shown = terms if len(terms) <= 3 else [terms[0], "...", terms[-1]]
        names.append(" + ".join(shown).replace("+ -", "- "))
    return tuple(names) if len(set(names)) == len(names) else None
