"""A table as rows of cells that remember where they came from."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import ModelError, TooLargeError

MOST_BYTES = 20_000_000
MOST_CELLS = 1_000_000

#: Text, which is empty for a blank cell, or a number that the source stored as one.
Cell = str | float

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]")
#: Full-width letters, digits and signs, as East Asian keyboards type them.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NOTE = re.compile(r"# |```|(notes?|sources?)\b", re.IGNORECASE)


class Percentage(float):
    """A fraction that a spreadsheet shows with a percent sign."""


class Row(NamedTuple):
    """The cells of one row, and its number in the file or its index in the DataFrame."""

    number: object
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        """Return a cell, which is blank beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[int]:
        """Return the columns that are not blank."""
        return [j for j, cell in enumerate(self.cells) if cell != ""]


@dataclass(frozen=True)
class Grid:
    """The rows of a file, a sheet or a DataFrame that are not blank."""

    name: str
    rows: list[Row]
    separator: str | None = None
    #: Where each column that a reader has moved stands in the source.
    columns: dict[int, int] = field(default_factory=dict)

    def error(self, row: Row, column: int | str | None, problem: str) -> ModelError:
        """Make the error for a row, or for its cell in a named or a 0-based column."""
        where = f"{self.name}, row {row.number}"
        if isinstance(column, int):
            where += f", column {self.columns.get(column, column) + 1}"
        elif column is not None:
            where += f", column {column!r:.40}"
        return ModelError(f"{where}: {problem}")

    def without_notes(self) -> list[Row]:
        """Return the rows but for notes under the table, which are lone cells of text."""
        end = len(self.rows)
        for i in range(end - 1, 0, -1):
            row, above = self.rows[i], self.rows[i - 1].number
            first, *others = (row.cells[j] for j in row.filled())
            if others or not isinstance(first, str) or first[0].isdigit():
                break
            apart = isinstance(above, int) and row.number != above + 1
            if apart or _NOTE.match(first):
                end = i
        return self.rows[:end]


def clean(text: str) -> str:
    """Remove the differences between two texts that nobody can see."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).translate(_NARROW)
    return " ".join(text.split())


def as_name(cell: Cell) -> str:
    """Write a cell as a label, so that 1, 1.0 and "1.0" are all "1"."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def listed(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few of some names for a message."""
    quoted = [f"{name!r:.40}" for name in names]
    return ", ".join(quoted[:most] + ["..."] * (len(quoted) > most))


def require_small(name: str, *, n_bytes: int = 0, cells: int = 0) -> None:
    """Refuse a source that is past the size limit."""
    if n_bytes > MOST_BYTES or cells > MOST_CELLS:
        raise TooLargeError(
            f"{name} is past the limit of {MOST_BYTES / 1e6:g} MB and {MOST_CELLS:,} cells. "
            "Load it yourself, and pass arrays or sparse arrays to TwoScaleModel or "
            "age_patch_model."
        )
