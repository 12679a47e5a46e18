"""Find the header of a tidy table, and the column that has each role."""

from collections.abc import Collection, Sequence
from itertools import product
from operator import itemgetter
from typing import TypeAlias

from ..errors import ModelError
from .columns import Tidy
from .grid import Grid, Place, Row, as_name, listed
from .headings import (
    MEANINGS,
    ROLES,
    Naming,
)
from .numbers import is_number

#: What one kind of table needs: for each need, the roles that can meet it, best first.
Needs: TypeAlias = Sequence[tuple[str, ...]]


class NoHeader(ModelError):
    """No row names the columns that a tidy table needs."""


def find_tables(
    grids: list[Grid],
    what: str,
    kinds: Sequence[tuple[Needs, Needs]],
    naming: Naming,
) -> list[Tidy]:
    """Return each grid that is a table of some kind: its needs, and what it may add."""
    tables, nearest = [], []
    for grid in grids:
        trials = []
        for (start, row), (needs, extras) in product(enumerate(grid.rows[:50]), kinds):
            missing = [
                need for need in needs if not any(naming.places(row, r) for r in need)
            ]
            trials.append((len(missing) / len(needs), missing, start, needs, extras))
        _, missing, start, needs, extras = min(trials, key=itemgetter(0))
        if missing:
            nearest.append((missing, grid, grid.rows[start], [need[0] for need in needs]))
        else:
            tables.append(_table(grid, start, [*needs, *extras], naming, what))
    if tables:
        return tables
    missing, grid, header, wanted = min(nearest, key=lambda trial: len(trial[0]))
    raise NoHeader(
        f"{grid.name}, row {header.number}: no column is named "
        f"{listed(need[0] for need in missing)}; found "
        f"{listed(as_name(header.at(j)) for j in header.filled())}. A table of {what} needs "
        f"{listed(wanted)}. {_how_to_name(missing[0], header, naming)}"
        + (" Pass a matrix through read_matrix first." if what == "migration" else "")
    )


def _how_to_name(roles: tuple[str, ...], header: Row, naming: Naming) -> str:
    """Offer each role that could meet a need, with what it means."""
    if "mx" in roles and naming.has_cohort(header):
        roles = ("mx",)
    offers = (
        f"columns={{{role!r}: ...}}"
        + (f" for {MEANINGS[role]}" if role in MEANINGS else "")
        for role in roles
    )
    return f"Name your own heading with {', or '.join(offers)}."


def _table(grid: Grid, start: int, needs: Needs, naming: Naming, what: str) -> Tidy:
    header, rows = grid.rows[start], grid.without_notes()[start + 1 :]
    if not rows:
        raise Place(grid, header).error(
            "there are no rows under this header. Add the rates."
        )
    used = [j for role in ROLES for j in naming.places(header, role)]
    header = _align(grid, header, rows, used)
    columns = {}
    for need in needs:
        found = [role for role in need if naming.places(header, role)]
        if found:
            role = min(found, key=lambda role: role not in naming.named)
            place, *others = naming.places(header, role)
            if others:
                heading = as_name(header.at(place))
                remedy = f"Choose one with columns={ {role: heading} }"
                if heading.casefold() == as_name(header.at(others[0])).casefold():
                    remedy = f'Rename one, or give a range such as {what}_cells="A1:D9"'
                problem = f"this and column {place + 1} could both be {role!r}."
                raise Place(grid, header, others[0]).error(f"{problem} {remedy}.")
            columns[role] = place
    return Tidy(grid, header, rows, columns, naming)


def _align(grid: Grid, header: Row, rows: list[Row], used: Collection[int]) -> Row:
    """Make room for R's row names, and refuse a row whose cells have slipped sideways."""
    width = header.filled()[-1] + 1
    numbers = {as_name(row.at(0)) for row in rows}
    if (
        len(header.cells) == width
        and all(len(row.cells) == width + 1 and row.at(width) != "" for row in rows)
        and len(numbers) == len(rows)
        and all(map(str.isdigit, numbers))
    ):
        return Row(header.number, ["", *header.cells])
    shortest = max(min(len(row.cells) for row in rows), len(header.cells))
    # An unquoted decimal comma can also push its digits into a last column of notes.
    spare = grid.separator == "," and width - 1 not in used
    for row in rows if grid.separator else ():
        longer = len(row.cells) > shortest or any(row.cells[width:])
        pushed = spare and longer and is_number(row.at(width - 1))
        if pushed or any(map(is_number, row.cells[width:])):
            raise Place(grid, row, width).error(
                f"the row has more cells than the header's {width}. Name every column, and "
                "put quotes round a value that holds the separator, such as a decimal comma."
            )
    return header
