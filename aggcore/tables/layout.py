"""Find where a matrix stands in a grid, and which of its rows and columns are labels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..checks import check_choice
from ..errors import ModelError
from ..labels import Labels
from .grid import Cell, Grid, Place, Row, as_name, listed
from .numbers import is_missing, is_number

_LAYOUTS = {
    "none": (False, False),
    "columns": (True, False),
    "rows": (False, True),
    "both": (True, True),
}


class Layout(NamedTuple):
    """The rows of entries from column `start` on, with the labels around them."""

    body: list[Row]
    start: int
    corner: str
    across: list[str]
    down: list[str]


def find_layout(grid: Grid, labels: str | None) -> Layout:
    """Find the entries and their labels. `labels` says which there are, if the user has."""
    check_choice(labels, "labels", (None, *_LAYOUTS))
    rows, left = _body(grid)
    banner = ""
    # A word such as "Origin" may stand beside the labels of the rows.
    beside = {row.at(left) for row in rows} - {""}
    down = {as_name(row.at(left + 1)) for row in rows[1:]}
    named = len(down) > 1 and down == set(map(as_name, rows[0].cells[left + 2 :])) - {""}
    if len(beside) == 1 and named and _are_names(list(beside)):
        banner, left = as_name(beside.pop()), left + 1
    if labels in (None, "both"):
        rows = _gather(grid, rows, left)
    if labels:
        header, stub = _LAYOUTS[labels]
    else:
        rows, header, stub = _find_labels(grid, rows, left)
    body = rows[header:]
    _require_square(grid, body, left + stub)
    corner, across = _heading(grid, rows[0], left, stub, len(body)) if header else ("", [])
    names = _distinct([Place(grid, row, left) for row in body]) if stub else []
    return Layout(body, left + stub, banner or corner, across, names)


def _uncommented(rows: list[Row]) -> list[Row]:
    """Drop any comments or "A =" above a matrix, but for a last line that names its columns."""
    marked = (
        re.match(r"[#%]( |$)|\w+ =$", " ".join(map(as_name, row.cells)).rstrip())
        for row in rows
    )
    count = next((i for i, comment in enumerate(marked) if not comment), 0)
    if not count:
        return rows
    last, body = rows[count - 1], rows[count:]
    lead, *others = map(as_name, last.cells)
    names = [name for name in (lead.lstrip("#% "), *others) if name]
    width = _end(body[0])
    if (
        len(names) not in (len(body), width)
        or re.search("[:=]", "".join(names))
        or _are_names(body[0].cells)
    ):
        return body
    return [Row(last.number, [*[""] * (width - len(names)), *names]), *body]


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
                raise Place(grid, top, j, as_name(top.at(j))).error(
                    'no row has this name. Add one, or give a range such as cells="A1:C3".'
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
    rows = _uncommented(grid.without_notes())
    # A merged banner beside the labels of the rows does not widen the matrix.
    last = rows[-1].at(0)
    banner = len(rows) > 2 and last == rows[-2].at(0) and _are_names([last])
    width = len(rows[-1].filled()) - banner
    for start, row in enumerate(rows):  # noqa: B007
        filled = row.filled()
        short = len(filled) < width - 1 or len(filled) == 1 < width
        # The column names of a 1 x 1 matrix are short too, but do not start at the left.
        indented = len(filled) == 1 and width == 2 and filled[0] == _end(rows[-1]) - 1
        year = re.fullmatch(r"(1[5-9]|20)\d\d", as_name(row.at(filled[0])))
        dated = year and len(rows) - start > width
        if not short or indented or not (dated or _are_names([row.cells[filled[0]]])):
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
    alike = sorted(map(str.casefold, names)) == sorted(map(str.casefold, down))
    repeated = size > 1 and len(set(down)) == size and alike
    if repeated and not cornerless and is_number(top.at(left)) and not _are_names(names):
        if _are_numbered(down):
            raise Place(grid, top).error(
                "the first row and column could be labels or rates. Pass "
                'labels="both" or labels="none".'
            )
    elif repeated and not any(is_number(n) and not n.isdigit() for n in names):
        return rows, True, True
    named_rows = _are_names(down or across[:1])
    no_corner = cornerless or not across[0]
    if size > 0 and (_are_names(top.cells) or (named_rows and no_corner)):
        return rows, True, named_rows or no_corner
    return rows, False, _are_names([across[0], *down])


def _require_square(grid: Grid, body: list[Row], start: int) -> None:
    widths = Counter(_end(row) - start for row in body)
    width = max(widths, default=0)
    if width == len(body) > 0:
        return
    usual = widths.most_common(1)[0][0] if body else 0
    for row in body if len(widths) > 1 else ():
        if _end(row) - start != usual:
            raise Place(grid, row).error(
                f"it has {_end(row) - start} entries where other rows have {usual}. Give "
                'the range of the matrix alone, as in cells="A1:C3". Or fill in every entry, '
                "and put a decimal comma in quotes."
            )
    flattened = any(
        size > 3 and math.isqrt(size) ** 2 == size for size in (width, width - 1)
    )
    reshape = (
        " If each row lists a whole matrix, load it with pandas, and reshape each row."
    )
    raise ModelError(
        f"{grid.name} has {len(body)} x {width} entries, but a matrix must be square. "
        'If some are labels, pass labels="columns", "rows" or "both". If some are totals or '
        'notes, give the range of the matrix itself, as in cells="A1:C3".'
        + (reshape if flattened else "")
    )


def _heading(
    grid: Grid, top: Row, left: int, stub: bool, size: int
) -> tuple[str, list[str]]:
    """Return the corner cell and the labels of the columns."""
    start = left + (stub and not (_end(top) - left == size and top.at(left) != ""))
    if _end(top) - start != size:
        raise Place(grid, top).error(
            f"it labels {_end(top) - start} columns, but there are {size}."
        )
    names = _distinct([Place(grid, top, j) for j in range(start, start + size)])
    return as_name(top.at(left)) if start > left else "", names


def _distinct(places: list[Place]) -> list[str]:
    names: dict[str, None] = {}
    for place in places:
        if not (name := as_name(place.cell)):
            raise place.error("the label is blank. Name every state.")
        if name in names:
            raise place.error(f"the label {name!r:.40} is repeated. Name each state once.")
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


def match_labels(grid: Grid, layout: Layout, trusted: bool) -> tuple[Labels, list[int]]:
    """Return the names of the states, and the order that puts the rows as the columns are."""
    body, _, corner, across, down = layout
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
    raise Place(grid, body[i]).error(
        f"its label {down[i]!r:.40} is not among those of the columns, {listed(across)}. "
        'Use the same names for both or, if all differ but the order agrees, pass labels="both".'
    )
