"""Read one square matrix, with whatever labels it has."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..errors import ModelError
from ..results import LabelledArray
from .grid import Cell, Grid, Row, as_name, listed, require_small
from .numbers import is_missing, is_number, read_numbers
from .sources import as_grids, is_frame, load, name_of

_LAYOUTS = {
    "none": (False, False),
    "columns": (True, False),
    "rows": (False, True),
    "both": (True, True),
}
_BRACKETED = re.compile(r'\s*"?\[([^\[\]]*)\]"?\s*')


def read_matrix(
    source: Any,
    *,
    labels: Literal["both", "columns", "rows", "none"] | None = None,
    transpose: bool | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> LabelledArray:
    """Read a square, non-negative matrix whose entry (i, j) is from j to i.

    The keywords are needed only where the table is ambiguous, and the error then names one.

    Parameters
    ----------
    source : path, open file, str or DataFrame
        A CSV, TSV, space-separated or xlsx file of at most 20 MB and a million cells. A
        string of several lines is the table itself, and one like "[a11 a12 a21 a22]" lists
        the entries row by row, as COMPADRE does.
    labels : {"both", "columns", "rows", "none"}, optional
        Which of the columns and the rows are labelled.
    transpose : bool, optional
        True if the table has one row per origin, and not one column.
    sheet : str, optional
        The sheet to read, in a workbook that has several.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark.

    Returns
    -------
    LabelledArray
        The matrix. Rows labelled in another order than the columns are put in that order.

    Raises
    ------
    ModelError
        If an entry is missing or not a rate, or the table is ambiguous. The message counts
        rows and columns from 1, as a spreadsheet does.

    Examples
    --------
    >>> ac.read_matrix("[0 4 0.25 0.5]").tolist()
    [[0.0, 4.0], [0.25, 0.5]]
    >>> ac.read_matrix('''
    ... stage;young;old
    ... young;0;4
    ... old;25%;0,5
    ... ''')
           young  old
    young  0      4
    old    0.25   0.5
    """
    if labels not in (None, *_LAYOUTS):
        raise ModelError(f"labels must be one of {listed(_LAYOUTS)}, not {labels!r:.40}.")
    name, content = name_of(source, "source"), load(source, "source", sheet, encoding)
    if isinstance(content, str) and (bracketed := _BRACKETED.fullmatch(content)):
        grid, layout = _unfold(bracketed[1], name), "none"
    else:
        grids = as_grids(content, name)
        grid, *others = [g for g in grids if _has_numbers(g)] or grids
        if others:
            sheets = "; ".join(g.name.removeprefix(f"{name}, ") for g in (grid, *others))
            raise ModelError(f"{name} has several sheets ({sheets}). Name one with sheet=.")
        layout = labels or ("both" if is_frame(source) else "")
    rows, left = _body(grid)
    if layout in ("", "both"):
        rows = _gather(grid, rows, left)
    if layout:
        header, stub = _LAYOUTS[layout]
    else:
        rows, header, stub = _find_labels(grid, rows, left)
    body, first = rows[header:], left + stub
    _require_square(grid, body, first)
    columns = range(first, first + len(body))
    entries = [(row.at(j), row, j) for row in body for j in columns]
    matrix = np.reshape(read_numbers(grid, entries, decimal), (len(body), -1))

    corner, across = _heading(grid, rows[0], left, stub, len(body)) if header else ("", [])
    down = _distinct(grid, [(row, left) for row in body]) if stub else []
    if transpose is None and re.match("from|origin", corner, re.IGNORECASE):
        raise grid.error(
            rows[0],
            left,
            f"{corner!r} suggests one row per origin, but entry (i, j) is from j to i. Pass "
            "transpose=True if rows are origins, and transpose=False if columns are.",
        )
    names, order = _match(grid, body, across, down, corner, trusted=labels == "both")
    return LabelledArray(matrix[order].T if transpose else matrix[order], names, names)


def _unfold(text: str, name: str) -> Grid:
    """Cut a list of entries into rows, at its semicolons if it has any."""
    require_small(name, cells=len(text.split()))
    parts = [part.split() for part in text.split(";") if part.strip()]
    if len(parts) < 2:
        entries = parts[0] if parts else []
        size = math.isqrt(len(entries))
        if not size or size**2 != len(entries):
            raise ModelError(
                f"{name} lists {len(entries)} entries, which do not fill a square matrix. "
                "Give them row by row, with spaces between them."
            )
        parts = [entries[i : i + size] for i in range(0, len(entries), size)]
    return Grid(name, [Row(i, list[Cell](part)) for i, part in enumerate(parts, 1)])


def _has_numbers(grid: Grid) -> bool:
    """Tell a sheet that could hold a matrix from a page of notes."""
    return any(sum(map(is_number, row.cells)) > 1 for row in grid.rows)


def _gather(grid: Grid, rows: list[Row], left: int) -> list[Row]:
    """Where rows and columns share their names, allow for notes and for labels on the right."""
    top, *body = rows
    for stub in top.filled()[-1:] + [left]:
        states = {as_name(row.at(stub)) for row in body}
        kept = [j for j in top.filled() if j != stub and as_name(top.cells[j]) in states]
        if len(kept) != len(body) or len(body) < 2 or not _are_names(list(states)):
            continue
        others = set(range(max(len(row.cells) for row in rows))) - {stub, *kept}
        for j in sorted(others):
            if any(is_number(row.at(j)) for row in body):
                if top.at(j) == "":
                    return rows
                raise grid.error(
                    top,
                    as_name(top.at(j)),
                    "no row has this name. Add one, or remove the column.",
                )
        moved = [
            Row(row.number, [*[""] * left, *map(row.at, (stub, *kept))]) for row in rows
        ]
        grid.columns.update(enumerate((stub, *kept), left))
        return moved
    return rows


def _end(row: Row) -> int:
    return row.filled()[-1] + 1


def _body(grid: Grid) -> tuple[list[Row], int]:
    """Return the rows between any title and any notes, and the first column in use."""
    rows = grid.without_notes()
    width = len(rows[-1].filled())
    for start, row in enumerate(rows):  # noqa: B007
        filled = row.filled()
        short = len(filled) < width - 1 or len(filled) == 1 < width
        # The column names of a 1 x 1 matrix are short too, but do not start at the left.
        indented = len(filled) == 1 and width == 2 and filled[0] == _end(rows[-1]) - 1
        if not short or indented or not _are_names([row.cells[filled[0]]]):
            break
    return rows[start:], min(row.filled()[0] for row in rows[start:])


def _are_names(cells: Sequence[Cell]) -> bool:
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _find_labels(grid: Grid, rows: list[Row], left: int) -> tuple[list[Row], bool, bool]:
    """Tell whether the first row and the first column are labels."""
    while len(rows) > 2 and all(_are_names(row.cells) for row in rows[:2]):
        rows = rows[1:]
    top, size = rows[0], len(rows) - 1
    across = [as_name(cell) for cell in top.cells[left : _end(top)]]
    down = [as_name(row.at(left)) for row in rows[1:]]
    # R leaves the corner out, and most other programs leave it blank.
    cornerless = len(across) == size == _end(rows[-1]) - left - 1
    names = across if cornerless else across[1:]
    repeated = size > 1 and len(set(down)) == size and sorted(names) == sorted(down)
    if repeated and not cornerless and is_number(top.at(left)):
        if _are_numbered(down):
            raise grid.error(
                top,
                None,
                "the first row and column could be labels or rates. Pass "
                'labels="both" or labels="none".',
            )
    elif repeated and not any(is_number(n) and not n.isdigit() for n in names):
        return rows, True, True
    named_rows = _are_names(down or across[:1])
    header = size > 0 and (
        _are_names(top.cells) or (named_rows and (cornerless or not across[0]))
    )
    if header:
        return rows, True, named_rows or cornerless or not across[0]
    return rows, False, _are_names([across[0], *down])


def _require_square(grid: Grid, body: list[Row], first: int) -> None:
    widths = Counter(_end(row) - first for row in body)
    width = max(widths, default=0)
    if width == len(body) > 0:
        return
    usual = widths.most_common(1)[0][0] if body else 0
    for row in body if len(widths) > 1 else ():
        if _end(row) - first != usual:
            raise grid.error(
                row,
                None,
                f"it has {_end(row) - first} entries where other rows have {usual}. Give "
                "one matrix with every entry filled in, and put a decimal comma in quotes.",
            )
    raise ModelError(
        f"{grid.name} has {len(body)} x {width} entries, but a matrix must be square. "
        'Remove totals and units or, if some are labels, pass labels="columns", "rows" or "both".'
    )


def _heading(
    grid: Grid, top: Row, left: int, stub: bool, size: int
) -> tuple[str, list[str]]:
    """Return the corner cell and the labels of the columns."""
    start = left + (stub and not (_end(top) - left == size and top.at(left) != ""))
    if _end(top) - start != size:
        raise grid.error(
            top, None, f"it labels {_end(top) - start} columns, but there are {size}."
        )
    names = _distinct(grid, [(top, j) for j in range(start, start + size)])
    return as_name(top.at(left)) if start > left else "", names


def _distinct(grid: Grid, places: list[tuple[Row, int]]) -> list[str]:
    names: dict[str, None] = {}
    for row, column in places:
        if not (name := as_name(row.at(column))):
            raise grid.error(row, column, "the label is blank. Name every state.")
        if name in names:
            raise grid.error(
                row, column, f"the label {name!r:.40} is repeated. Name each state once."
            )
        names[name] = None
    return list(names)


def _are_numbered(names: list[str]) -> bool:
    """Tell whether these are the labels that R or pandas gives to what has none."""
    forms = [("{}", 0), ("{}", 1), ("V{}", 1), ("X{}", 1), ("[,{}]", 1), ("[{},]", 1)]
    return any(
        all(name.upper() == form.format(i) for i, name in enumerate(names, start))
        for form, start in forms
    )


def _key(name: str) -> str:
    """Undo what R does to a column name: "0-4" becomes "X0.4", and "a b" becomes "a.b"."""
    return re.sub(r"\W", ".", re.sub(r"^X(?=[\d.])", "", name)).casefold()


def _match(
    grid: Grid,
    body: list[Row],
    across: list[str],
    down: list[str],
    corner: str,
    trusted: bool,
) -> tuple[tuple[str, ...] | None, list[int]]:
    """Return the names of the states, and the order that puts the rows as the columns are."""
    order = list(range(len(body)))
    for key in (str, _key):
        position = {key(name): i for i, name in enumerate(down)}
        if len(position) == len(body) and set(map(key, across)) == set(position):
            order = [position[key(name)] for name in across]
            names = tuple(down[i] for i in order)
            return (None if names == tuple(map(str, range(len(body)))) else names), order
    if _are_numbered(across):
        return (None if _are_numbered(down) else tuple(down)), order
    if not down or (_are_numbered(down) and not corner):
        return tuple(across), order
    keys = set(map(_key, across))
    if trusted and keys.isdisjoint(map(_key, down)):
        return tuple(down), order
    i = next((i for i, name in enumerate(down) if _key(name) not in keys), 0)
    raise grid.error(
        body[i],
        None,
        f"its label {down[i]!r:.40} is not among those of the columns, {listed(across)}. "
        'Use the same names for both or, if all differ but the order agrees, pass labels="both".',
    )
