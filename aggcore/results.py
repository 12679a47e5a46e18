"""Results that carry their labels and read well as text, in a notebook and as a table."""

import dataclasses
import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .errors import ModelError

#: Tables longer or wider than this are shown with their middle left out.
_MOST_ROWS, _MOST_COLUMNS = 30, 12


def as_labels(labels: Iterable[Any] | None, size: int, name: str) -> tuple[str, ...] | None:
    """Check that there is one distinct label for each of `size` things."""
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ModelError(f"{name} must be a list of {size} names, not {labels!r}.")
    names = tuple(map(str, labels))
    if len(names) != size:
        raise ModelError(f"{name} has {len(names)} names, but {size} are needed.")
    seen: set[str] = set()
    for label in names:
        if label in seen:
            raise ModelError(f"{name} holds {label!r} twice. Make the names distinct.")
        seen.add(label)
    return names


def labels_of(value: Any) -> Sequence[str] | None:
    """Return the labels that a DataFrame, a Series, a model or an array came with."""
    if hasattr(type(value), "labels"):
        return value.labels
    for index in reversed(value.axes) if hasattr(value, "iloc") else ():
        if list(index) != list(range(len(index))):
            return tuple(map(str, index))
    return None


def check_order(
    found: Sequence[str] | None, expected: Sequence[str] | None, name: str
) -> None:
    """Refuse an argument that carries the expected labels in another order."""
    if found and expected and [*found] != [*expected] and set(found) == set(expected):
        raise ModelError(
            f"{name} is labelled {list(found)}, not {list(expected)}. "
            "Put the labels in the same order everywhere."
        )


def in_order(
    values: np.ndarray, given: Sequence[str] | None, labels: Sequence[str] | None, name: str
) -> np.ndarray:
    """Put the last axis, which came labelled as `given`, in the order of `labels`."""
    if not given or not labels or given == labels:
        return values
    position = {label: i for i, label in enumerate(given)}
    if all(position.get(label, i) == i for i, label in enumerate(labels)):
        return values
    if missing := [label for label in labels if label not in position]:
        raise ModelError(
            f"{name} lists the states in another order, and has none labelled "
            f"{missing[0]!r}. Correct its labels, or pass a plain list."
        )
    return values[..., [position[label] for label in labels]]


def counted(count: int, noun: str) -> str:
    """Write "1 state" or "2 states"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def format_value(value: Any) -> str:
    """Write a value for display, with numbers rounded to 6 significant digits."""
    if isinstance(value, float | complex | np.inexact):
        return f"{value + 0:.6g}"
    if isinstance(value, np.ndarray) and value.ndim:
        if value.ndim > 1 or value.size > _MOST_COLUMNS:
            return f"array of shape {value.shape}"
        return f"[{', '.join(map(format_value, np.asarray(value)))}]"
    return str(value)


def _shown(size: int, most: int) -> list[int | None]:
    if size <= most:
        return list(range(size))
    return [*range(most // 2), None, *range(size - most // 2, size)]


def shorten(rows: Sequence[Sequence[Any]], width: int) -> list[Sequence[Any]]:
    """Leave out the middle of a long table."""
    return [
        ["..."] * width if i is None else rows[i] for i in _shown(len(rows), _MOST_ROWS)
    ]


def text_table(rows: Sequence[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """Lay rows out in aligned columns."""
    cells = [[format_value(cell) for cell in row] for row in (header, *rows) if len(row)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def html_text(value: Any) -> str:
    """Escape a value so that it shows as plain text, dollar signs included."""
    # MathJax does not pair dollar signs that stand in different elements.
    return html.escape(format_value(value)).replace("$", "<span>$</span>")


def html_table(rows: Sequence[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """Write rows as an HTML table whose first column names them."""
    head = "".join(f"<th>{html_text(cell)}</th>" for cell in header)
    body = "".join(
        f"<tr><th>{html_text(name)}</th>"
        + "".join(f"<td>{html_text(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in rows
    )
    head = f"<thead><tr>{head}</tr></thead>" if head else ""
    return f'<table class="dataframe tex2jax_ignore">{head}<tbody>{body}</tbody></table>'


class Result:
    """Base of the named results, each a ``dataclass(frozen=True, repr=False, eq=False)``."""

    def _rows(self) -> list[tuple[str, Any]]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return [(f.name, getattr(self, f.name)) for f in fields if f.repr]

    def _shown_rows(self) -> list[tuple[str, Any]]:
        return self._rows()

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{text_table(self._shown_rows())}"

    def _repr_html_(self) -> str:
        return html_table(self._shown_rows(), [type(self).__name__, ""])

    def to_frame(self) -> Any:
        """Convert to a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame([dict(self._rows())])


class LabelledArray(np.ndarray):
    """A NumPy array that knows the names of its states.

    Arithmetic and slicing give plain arrays. Indexing with a label picks that state
    along the last axis.

    Parameters
    ----------
    values : array_like
        A vector, a matrix, or a trajectory with one row per step.
    labels : sequence of str, optional
        The names along the last axis.
    rows : sequence, optional
        The names of the rows, numbered from 0 by default.

    Examples
    --------
    >>> x = ac.LabelledArray([0.75, 0.25], ["young", "old"])
    >>> x
    young  0.75
    old    0.25
    >>> float(x["old"])
    0.25
    """

    labels: Sequence[str] | None = None
    rows: Sequence[Any] | None = None

    def __new__(
        cls,
        values: Any,
        labels: Sequence[str] | None = None,
        rows: Sequence[Any] | None = None,
    ) -> "LabelledArray":
        """Attach the labels to a view of the values."""
        array = np.asarray(values).view(cls)
        array.labels, array.rows = labels if array.ndim in (1, 2) else None, rows
        return array

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if self.labels is None or key not in self.labels:
                raise KeyError(f"No state is labelled {key!r}. See .labels for the names.")
            return np.asarray(self)[..., self.labels.index(key)][()]
        return np.asarray(self)[key]

    def __reduce__(self) -> Any:
        return type(self), (np.asarray(self), self.labels, self.rows)

    def _table(self, labels: Sequence[str]) -> tuple[list[Any], list[str]]:
        if self.ndim == 1:
            return shorten(list(zip(labels, np.asarray(self), strict=True)), 2), []
        names = range(len(self)) if self.rows is None else self.rows
        columns = _shown(len(labels), _MOST_COLUMNS)
        rows = [
            ["..." if i is None else names[i]]
            + ["..." if i is None or j is None else self[i, j] for j in columns]
            for i in _shown(len(self), _MOST_ROWS)
        ]
        return rows, ["", *("..." if j is None else labels[j] for j in columns)]

    def __repr__(self) -> str:
        if self.labels is None:
            return repr(np.asarray(self))
        return text_table(*self._table(self.labels))

    def __str__(self) -> str:
        return str(np.asarray(self)) if self.labels is None else repr(self)

    def _repr_html_(self) -> str | None:
        return None if self.labels is None else html_table(*self._table(self.labels))

    def to_frame(self) -> Any:
        """Convert to a pandas DataFrame with the labels on its axes."""
        import pandas as pd

        labels = None if self.labels is None else list(self.labels)
        if self.ndim == 1:
            return pd.DataFrame({"value": np.array(self)}, index=labels)
        rows = None if self.rows is None else list(self.rows)
        return pd.DataFrame(np.array(self), index=rows, columns=labels)
