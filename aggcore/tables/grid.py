"""A table as rows of cells that remember where they came from."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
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

    def put(self, column: int, cell: Cell) -> None:
        """Set a cell, even beyond the end of the row."""
        self.cells.extend([""] * (column + 1 - len(self.cells)))
        self.cells[column] = cell

    def filled(self) -> list[int]:
        """Return the columns that are not blank."""
        return [j for j, cell in enumerate(self.cells) if cell != ""]


@dataclass(frozen=True)
class Grid:
    """The rows of a file, a sheet or a DataFrame that are not blank."""

    name: str
    rows: list[Row]
    separator: str | None = None
    sheet: str = ""
    #: Where each column that a reader has moved stands in the source.
    columns: dict[int, int] = field(default_factory=dict)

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

    def within(self, cells: str | None) -> "Grid":
        """Blank out all but a range of cells, such as "B2:D4"."""
        if cells is None:
            return self
        text = str(cells).upper().replace("$", "")
        corners = re.fullmatch(r"([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)", text)
        if not corners:
            raise ModelError(
                f'{cells!r:.40} is not a range of cells. Write one such as "B2:D4".'
            )
        left, right = column_number(corners[1]), column_number(corners[3])
        wanted = range(int(corners[2]), int(corners[4]) + 1)
        rows = [
            Row(row.number, [*[""] * left, *row.cells[left : right + 1]])
            for row in self.rows
            if row.number in wanted
        ]
        return replace(self, rows=[row for row in rows if row.filled()])

    def blocks(self) -> list["Grid"]:
        """Split the rows wherever blank ones lay between them."""
        blocks, last = list[Grid](), None
        for row in self.rows:
            if not blocks or (isinstance(last, int) and row.number != last + 1):
                blocks.append(replace(self, rows=[], columns={}))
            blocks[-1].rows.append(row)
            last = row.number
        return blocks


class Place(NamedTuple):
    """A row of a grid, or its cell in a 0-based column. Messages prefer the column's heading."""

    grid: Grid
    row: Row
    column: int | None = None
    heading: str = ""

    @property
    def cell(self) -> Cell:
        """What stands here."""
        return self.row.at(self.column or 0)

    def error(self, problem: str) -> ModelError:
        """Make an error that says where the problem is."""
        where = f"{self.grid.name}, row {self.row.number}"
        if self.heading:
            where += f", column {self.heading!r:.40}"
        elif self.column is not None:
            where += f", column {self.grid.columns.get(self.column, self.column) + 1}"
        return ModelError(f"{where}: {problem}")


def clean(text: str) -> str:
    """Remove the differences between two texts that nobody can see."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).translate(_NARROW)
    return " ".join(text.split())


def as_cell(value: object) -> Cell:
    """Turn a value of a DataFrame or a workbook into a cell."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    return "" if value is None else clean(str(value))


def as_name(cell: Cell) -> str:
    """Write a cell as a label, so that 1, 1.0 and "1.0" are all "1"."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def spelt_alike(names: Iterable[str]) -> list[str]:
    """Give the names that differ only in case the spelling of the first of them."""
    spelling: dict[str, str] = {}
    return [spelling.setdefault(name.casefold(), name) for name in names]


def column_number(letters: str) -> int:
    """Return the position of a spreadsheet's column, from 0 for "A"."""
    return reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters, 0) - 1


def column_letters(number: int) -> str:
    """Return the name of a spreadsheet's column, from "A" for 0."""
    return "" if number < 0 else column_letters(number // 26 - 1) + chr(65 + number % 26)


def natural(name: str) -> tuple[str, str]:
    """Return a key that sorts "reach 2" before "reach 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def listed(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few of some names for a message."""
    quoted = [f"{name!r:.40}" for name in names]
    return ", ".join(quoted if len(quoted) <= most else [*quoted[:most], "..."])


def require_small(name: str, *, n_bytes: int = 0, cells: int = 0) -> None:
    """Refuse a source that is past the size limit."""
    if n_bytes > MOST_BYTES or cells > MOST_CELLS:
        raise TooLargeError(
            f"{name} is past the limit of {MOST_BYTES / 1e6:g} MB and {MOST_CELLS:,} cells. "
            "Load it yourself, and pass arrays or sparse arrays to TwoScaleModel or "
            "age_patch_model."
        )
