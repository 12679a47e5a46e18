"""Read one square matrix, with whatever labels it has."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..checks import looks_transposed
from ..errors import ModelError, warn
from ..results import LabelledArray
from .ages import DATE_REMEDY, is_date
from .grid import Grid, Place, Row, as_name, column_letters, listed, spelt_alike
from .layout import Layout, find_layout, match_labels
from .numbers import is_number, read_number, read_numbers
from .sources import Source, is_frame, load, name_of


def read_matrix(
    source: Source,
    *,
    labels: Literal["both", "columns", "rows", "none"] | None = None,
    transpose: bool | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    cells: str | None = None,
    totals: bool | None = None,
) -> LabelledArray:
    """Read a square, non-negative matrix whose entry (i, j) is from j to i.

    The keywords are needed only where the table is ambiguous, and the error then names one.

    Parameters
    ----------
    source : path, open file, str or DataFrame
        A CSV, TSV, space-separated or xlsx file of at most 20 MB and a million cells. A
        string of several lines is the table itself, and one like "[a11 a12 a21 a22]" lists
        the entries row by row, as COMPADRE does. What NumPy, MATLAB and Octave print or
        save as text is read too.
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
    cells : str, optional
        The range that holds the matrix and its labels, such as "B2:D4".
    totals : bool, optional
        Whether a row and a column that are the sums of the rest are totals, or a state. By
        default they are left out, with a warning.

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
    grid, *others = _without_notes(load(source, "source", sheet, cells, encoding))
    if others:
        raise ModelError(
            f"{name_of(source, 'source')} has several sheets "
            f"({listed(g.sheet for g in (grid, *others))}). "
            'Name one with sheet=, or read them all with read_models(..., by="sheet").'
        )
    options = MatrixOptions(
        labels or ("both" if is_frame(source) else None),
        transpose,
        decimal,
        totals,
        labels == "both",
    )
    try:
        return matrix_in(grid, options)
    except ModelError:
        blocks = [block for block in grid.blocks() if _is_matrix(block, options)]
        if not blocks or len(blocks[0].rows) == len(grid.rows):
            raise
    rows = blocks[0].rows
    right = column_letters(max(row.filled()[-1] for row in rows))
    span = f'cells="A{rows[0].number}:{right}{rows[-1].number}"'
    if len(blocks) > 1:
        raise ModelError(
            f"{grid.name} holds {len(blocks)} matrices. Read them all with "
            'read_models(..., by="block"), '
            f"or the first with {span}."
        )
    matrix = matrix_in(blocks[0], options)
    warn(
        f"{grid.name} holds more than the matrix, and the rest was left out. Pass {span} "
        "to confirm."
    )
    return matrix


class MatrixOptions(NamedTuple):
    """What the user said of a matrix. `trusted` labels need not match between rows and columns."""

    labels: str | None = None
    transpose: bool | None = None
    decimal: str | None = None
    totals: bool | None = None
    trusted: bool = False


def has_figures(grid: Grid) -> bool:
    """Tell a sheet of figures from a page of notes."""
    return any(sum(map(is_number, row.cells)) > 1 for row in grid.rows)


def _without_notes(grids: list[Grid]) -> list[Grid]:
    return list(filter(has_figures, grids)) or grids


def _is_matrix(block: Grid, options: MatrixOptions) -> bool:
    with suppress(ModelError):
        return len(find_layout(replace(block, columns={}), options.labels).body) > 1
    return False


def matrix_in(grid: Grid, options: MatrixOptions) -> LabelledArray:
    """Read the one matrix that a grid holds."""
    if not any(is_number(cell) for row in grid.rows for cell in row.cells):
        last = grid.rows[-1]  # Some cell was meant as a number, and this names it.
        for j in last.filled()[1:]:
            if as_name(last.at(j))[0].isdigit():
                read_number(Place(grid, last, j))
    layout = find_layout(grid, "none" if grid.separator == "[" else options.labels)
    body, columns = layout.body, range(layout.start, layout.start + len(layout.body))
    places = [Place(grid, row, j) for row in body for j in columns]
    matrix = read_numbers(places, options.decimal, grid.separator).reshape(len(body), -1)
    if options.labels is None:
        _refuse_other_tables(grid, layout, matrix)
    if options.transpose is None:
        _ask_direction(grid, layout, matrix)
    names, order = match_labels(grid, layout, options.trusted)
    matrix, kept = matrix[order], list(range(len(body)))
    called_total = bool(names and re.match("(total|sum)s?$", names[-1], re.IGNORECASE))
    margin = None if options.totals is False else _margin(matrix, called_total)
    if margin is None and options.totals:
        margin = len(matrix) - 1
    if margin is not None:
        kept.remove(margin)
        if options.totals is None:
            warn(
                f"{grid.name}: row {body[order[margin]].number} and its column are the "
                "sums of the rest, so they were left out. Pass totals=True to confirm, "
                "or totals=False if they are a state."
            )
    elif names and called_total and options.totals is None:
        warn(
            f"{grid.name}: {names[-1]!r} is not the sum of the rest, so it was read as a "
            "state. Pass totals=True to leave it out, or totals=False to confirm."
        )
    matrix, names = matrix[np.ix_(kept, kept)], names and tuple(names[i] for i in kept)
    return LabelledArray(matrix.T if options.transpose else matrix, names, names)


def _refuse_other_tables(grid: Grid, layout: Layout, matrix: Array) -> None:
    """Refuse labels that have become dates, and a table that is square only by chance."""
    if date := next(filter(is_date, layout.across + layout.down), None):
        labels = "rows" if not layout.across else "both" if layout.down else "columns"
        raise ModelError(
            f"{grid.name}: the label {date!r:.40} {DATE_REMEDY} If dates are meant, pass "
            f'labels="{labels}".'
        )
    if not layout.across or layout.down:
        return
    lead, heading = matrix[:, 0], layout.across[0]
    steps = set(np.diff(lead).tolist())
    ages = len(lead) > 2 and lead[0] <= 1 and steps in ({1}, {5})
    years = ((lead >= 1500) & (lead < 2200)).all() and steps <= {0, 1}
    named = heading.casefold() in ("age", "year")
    state = re.search(r"\d", heading)  # Such as "stage 1".
    if (lead == lead.round()).all() and (ages or years or named) and not state:
        remedy = "Read a life table with read_model."
        if len(set(lead)) < len(lead):
            remedy = f"Read several with read_models(..., by={heading!r:.40})."
        raise ModelError(
            f"{grid.name}: the column {heading!r:.40} numbers the rows, so this is not one matrix. "
            f'{remedy} If it is a matrix, pass labels="columns".'
        )


def _ask_direction(grid: Grid, layout: Layout, matrix: Array) -> None:
    question = (
        "one row per origin, but entry (i, j) is from j to i. Pass transpose=True if rows are "
        "origins, and transpose=False if columns are."
    )
    corner = layout.corner
    if re.match("from|orig", corner, re.IGNORECASE):
        raise ModelError(f"{grid.name}: {corner!r:.40} suggests {question}")
    above = takewhile(lambda row: row.number != layout.body[0].number, grid.rows)
    titles = [as_name(cell) for row in above for cell in row.cells]
    words = " ".join(titles + layout.down[:1])
    told = re.search(r"rows? .{0,12}(origin|from)|\bto .*\bfrom ", words, re.IGNORECASE)
    # A corner that is not understood matters where the figures could be moves.
    unknown = corner and not re.match(r"to\b|dest|stage|age|\d", corner, re.IGNORECASE)
    moves = looks_transposed(matrix) or (matrix == matrix.round()).all()
    if told or (unknown and (moves or re.search(r".[/\\>→].", corner))):
        warn(f"{grid.name} may have {question}")


def _margin(matrix: Array, called_total: bool) -> int | None:
    """Return the state whose row and column are the sums of the rest, to within rounding."""
    for i in (len(matrix) - 1, 0):
        rest = np.delete(np.delete(matrix, i, 0), i, 1)
        sums = [*rest.sum(axis=0), *rest.sum(axis=1), rest.sum()]
        given = [*np.delete(matrix[i], i), *np.delete(matrix[:, i], i), matrix[i, i]]
        # A lone entry is its own sum, so it takes a label to show that this is a margin.
        several = rest.sum() > 1.05 * rest.max(initial=0)
        evident = several or (called_total and i == len(matrix) - 1 and rest.any())
        if evident and np.allclose(given, sums, 0.02, 0.01 * rest.max()):
            return i
    return None


def stacked_matrices(
    grids: list[Grid], by: str, options: MatrixOptions
) -> list[tuple[str, LabelledArray]]:
    """Read the matrix of each sheet, of each value in the column `by`, or of each block of rows."""
    if by == "sheet":
        return [(grid.sheet, matrix_in(grid, options)) for grid in _without_notes(grids)]
    parts: list[tuple[str, Grid]] = []
    for grid in grids:
        top, *rows = grid.without_notes()
        headings = [as_name(cell).casefold() for cell in top.cells]
        if by.casefold() in headings:
            j = headings.index(by.casefold())
            groups: dict[str, list[Row]] = {}
            top = _without(top, j)
            # The cells under such a heading may only number the rows.
            if as_name(top.at(0)).casefold() in ("stage", "age"):
                top.cells[0] = ""
            keys = spelt_alike(as_name(row.at(j)) for row in rows)
            for key, row in zip(keys, rows, strict=True):
                groups.setdefault(key, [top]).append(_without(row, j))
            parts += [
                (key, replace(grid, rows=rows, columns={})) for key, rows in groups.items()
            ]
            if not options.labels and top.at(0) == "":
                options = options._replace(labels="both")
            continue
        title = ""
        for block in grid.blocks():
            lead = block.rows[0]
            if len(block.rows) == 1 and len(lead.filled()) == 1:
                title = as_name(lead.at(lead.filled()[0]))
                continue
            layout = find_layout(replace(block, columns={}), options.labels)
            title = as_name(lead.at(lead.filled()[0])) if len(lead.filled()) == 1 else title
            parts.append((title or layout.corner, block))
            title = ""
    # Without names they go by number.
    if len({key for key, _ in parts} - {""}) < len(parts):
        parts = [(str(i), grid) for i, (_, grid) in enumerate(parts, 1)]
    return [(key, matrix_in(grid, options)) for key, grid in parts]


def _without(row: Row, column: int) -> Row:
    return Row(row.number, row.cells[:column] + row.cells[column + 1 :])
