"""Results that carry their labels and read well as text, in a notebook and as a table."""

import dataclasses
import html
import textwrap
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pandas import DataFrame as Frame
else:
    Frame = "pandas.DataFrame"  # pandas is slow to load, and is named only in annotations.

#: Tables longer or wider than this are shown with their middle left out.
_MOST_ROWS, _MOST_COLUMNS = 30, 12


def counted(count: int, noun: str) -> str:
    """Write "1 state" or "2 states"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def listing(values: Iterable[object] | np.ndarray, most: int = 8) -> str:
    """Write the first few of some numbers in brackets, for a message."""
    entries = [format_value(value) for value in islice(values, most + 1)]
    return f"[{', '.join(entries if len(entries) <= most else [*entries[:most], '...'])}]"


def format_value(value: object) -> str:
    """Write a value for display, with numbers rounded to 6 significant digits."""
    if isinstance(value, float | complex | np.inexact):
        return f"{value + 0:.6g}"
    if isinstance(value, np.ndarray) and value.ndim:
        if value.ndim > 1 or value.size > _MOST_COLUMNS:
            return f"array of shape {value.shape}"
        return listing(np.asarray(value), _MOST_COLUMNS)
    return str(value)


def _shown(size: int, most: int) -> list[int | None]:
    if size <= most:
        return list(range(size))
    return [*range(most // 2), None, *range(size - most // 2, size)]


def html_text(value: object) -> str:
    """Escape a value so that it shows as plain text, dollar signs included."""
    # MathJax does not pair dollar signs that stand in different elements.
    return html.escape(format_value(value)).replace("$", "<span>$</span>")


def shorten(
    rows: Sequence[Sequence[object]], most: int = _MOST_ROWS
) -> list[Sequence[object]]:
    """Leave out the middle of a long table."""
    gap = ["..."] * len(rows[0]) if rows else []
    return [gap if i is None else rows[i] for i in _shown(len(rows), most)]


class Table(NamedTuple):
    """Rows to display, each named by its first cell, under a header or a title."""

    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()
    title: str = ""

    def text(self) -> str:
        """Lay the rows out in aligned columns."""
        cells = [list(map(format_value, row)) for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([self.title, *lines] if self.title else lines)

    def html(self) -> str:
        """Write the rows as an HTML table."""
        header = [self.title, ""] if self.title else self.header
        head = "".join(f"<th>{html_text(cell)}</th>" for cell in header)
        head = f"<thead><tr>{head}</tr></thead>" if head else ""
        body = ""
        for name, *cells in self.rows:
            data = "".join(f"<td>{html_text(cell)}</td>" for cell in cells)
            body += f"<tr><th>{html_text(name)}</th>{data}</tr>"
        return (
            f'<table class="dataframe tex2jax_ignore">{head}<tbody>{body}</tbody></table>'
        )


class Rendered:
    """Base of all that displays itself, as text and as HTML, from one list of parts."""

    def _parts(self) -> list[str | Table]:
        """Return the paragraphs and tables to show. An empty paragraph is a blank line."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(part, 80) if isinstance(part, str) else part.text()
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        page = ""
        for part in filter(None, self._parts()):
            if isinstance(part, Table):
                page += part.html()
            elif part.startswith("Warning:"):
                page += f"<p><strong>{html_text(part)}</strong></p>"
            else:
                page += f"<p>{html_text(part)}</p>"
        return page


def frame(data: Any, index: Any = None, columns: Any = None) -> Frame:
    """Make a DataFrame. pandas is slow to load, so nothing else in the library imports it."""
    from pandas import DataFrame

    return DataFrame(data, index, columns, copy=True)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Result(Rendered):
    """Base of the named results. Each class that derives from it is a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        if Result in cls.__bases__:  # A user's subclass of a result chooses for itself.
            dataclasses.dataclass(cls, frozen=True, repr=False, eq=False)

    def _rows(self) -> list[tuple[str, Any]]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return [(f.name, getattr(self, f.name)) for f in fields if f.repr]

    def _shown_rows(self) -> list[tuple[str, Any]]:
        return self._rows()

    def _parts(self) -> list[str | Table]:
        return [Table(self._shown_rows(), title=type(self).__name__)]

    def to_frame(self) -> Frame:
        """Convert to a pandas DataFrame."""
        return frame([dict(self._rows())])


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
    rows: Sequence[object] | None = None

    def __new__(
        cls,
        values: ArrayLike,
        labels: Sequence[str] | None = None,
        rows: Sequence[object] | None = None,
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

    def __deepcopy__(self, memo: Any) -> Any:
        return type(self)(np.array(self), self.labels, self.rows)

    def table(self) -> Table:
        """Lay the values out for display, with numbers where there are no names."""
        labels = self.labels or [str(i) for i in range(self.shape[-1])]
        if self.ndim == 1:
            return Table(shorten(list(zip(labels, np.asarray(self), strict=True))))
        names = range(len(self)) if self.rows is None else self.rows
        columns = _shown(len(labels), _MOST_COLUMNS)
        rows = [
            ["..." if i is None else names[i]]
            + ["..." if i is None or j is None else self[i, j] for j in columns]
            for i in _shown(len(self), _MOST_ROWS)
        ]
        return Table(rows, ["", *("..." if j is None else labels[j] for j in columns)])

    def __repr__(self) -> str:
        return repr(np.asarray(self)) if self.labels is None else self.table().text()

    def __str__(self) -> str:
        return str(np.asarray(self)) if self.labels is None else repr(self)

    def _repr_html_(self) -> str | None:
        return None if self.labels is None else self.table().html()

    def to_frame(self) -> Frame:
        """Convert to a pandas DataFrame with the labels on its axes."""
        if self.ndim == 1:
            return frame({"value": np.asarray(self)}, self.labels)
        return frame(np.asarray(self), self.rows, self.labels)
