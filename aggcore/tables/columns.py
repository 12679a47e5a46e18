"""Find the named columns of a tidy table, which has one row per rate."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ..errors import ModelError
from .grid import Grid, Row, as_name, listed
from .numbers import is_number, is_percentage, read_numbers
from .sources import as_grids, load, name_of

#: Other headings for each column, used when its own name is absent.
SYNONYMS = {
    "age": ("ages", "age class", "age group", "ageclass", "agegroup"),
    "patch": ("site", "region", "reach", "habitat", "location"),
    "fertility": ("fecundity", "fertility rate"),
    "survival": ("survival rate", "survival probability"),
    "from": ("origin", "from patch"),
    "to": ("destination", "to patch"),
    "rate": ("probability", "migration rate"),
}
_HEADING = re.compile(r"(.*?) ?([(\[].*|%|percent)?")
_PERCENT = re.compile(r"[(\[]?(in )?(%|per ?cent(age)?)( per [a-z]+)?[)\]]?")
_SCALED = re.compile(r"%|‰|10|cent|mille|hundred|thousand|million|\b(log|ln)")


@dataclass(frozen=True)
class Table:
    """The rows under a header, with the position and the unit of each known column."""

    grid: Grid
    header: Row
    rows: list[Row]
    columns: dict[str, int]

    def heading(self, column: str) -> str:
        """Return a column's name as the file spells it."""
        return as_name(self.header.at(self.columns[column]))

    def error(self, i: int, column: str, problem: str) -> ModelError:
        """Make the error for a cell of the i-th row of data."""
        return self.grid.error(self.rows[i], self.heading(column), problem)

    def names(self, column: str) -> list[str]:
        """Return a column of labels, none of them blank."""
        names = [as_name(row.at(self.columns[column])) for row in self.rows]
        if "" in names:
            raise self.error(
                names.index(""),
                column,
                "the cell is blank. Fill it in on every row, without merged cells.",
            )
        return names

    def numbers(
        self, cells: list[tuple[int, str]], decimal: str | None
    ) -> dict[tuple[int, str], float]:
        """Read cells, given by row and column, as fractions where the heading says percent."""
        headings = {column: self.heading(column) for column in self.columns}
        entries = [
            (self.rows[i].at(self.columns[c]), self.rows[i], headings[c]) for i, c in cells
        ]
        values = dict(zip(cells, read_numbers(self.grid, entries, decimal), strict=True))
        for column in sorted({column for _, column in cells}):
            unit = _split(headings[column])[1]
            bare = [
                cell
                for cell, entry in zip(cells, entries, strict=True)
                if cell[1] == column and not is_percentage(entry[0])
            ]
            if not _PERCENT.fullmatch(unit):
                if _SCALED.search(unit):
                    raise self.grid.error(
                        self.header,
                        headings[column],
                        "the unit rescales the rates. Give them per individual.",
                    )
            elif 0 < max((values[cell] for cell in bare), default=0) <= 1:
                raise self.grid.error(
                    self.header,
                    headings[column],
                    "no value is above 1, so they could be fractions or percentages. Take "
                    "the unit out of the heading, and write % after any percentage.",
                )
            else:
                values |= {c: float(Decimal(repr(values[c])).scaleb(-2)) for c in bare}
        return values


def read_table(
    source: Any,
    argument: str,
    required: tuple[str, ...],
    sheet: str | None,
    encoding: str | None,
) -> Table:
    """Read the one table in a source that has the required columns."""
    name = name_of(source, argument)
    grids = as_grids(load(source, argument, sheet, encoding), name)
    headers = [(grid, *_best_header(grid, required)) for grid in grids]
    complete = [(grid, start) for grid, start, missing in headers if not missing]
    if len(complete) > 1:
        sheets = "; ".join(grid.name.removeprefix(f"{name}, ") for grid, _ in complete)
        raise ModelError(
            f"{name} has several sheets of {argument} ({sheets}). Name one with "
            f"{argument}_sheet=."
        )
    if not complete:
        grid, start, missing = min(headers, key=lambda header: len(header[2]))
        found = [as_name(cell) for cell in grid.rows[start].cells if cell != ""]
        raise grid.error(
            grid.rows[start],
            None,
            f"no column is named {listed(missing)}; found {listed(found)}. A table of "
            f"{argument} needs a header with {listed(required)}."
            + " Pass a matrix through read_matrix first."
            * (argument == "migration"),
        )
    grid, start = complete[0]
    header, rows = grid.rows[start], grid.without_notes()[start + 1 :]
    if not rows:
        raise grid.error(
            header, None, "there are no rows under this header. Add the rates."
        )
    header = _align(grid, header, rows)
    columns = {}
    for column in ("age", *required):
        places = _places(header, column)
        if len(places) > 1:
            raise grid.error(
                header,
                places[1],
                f"this and column {places[0] + 1} could both be {column!r}. Rename one.",
            )
        if places:
            columns[column] = places[0]
    return Table(grid, header, rows, columns)


def _split(heading: str) -> tuple[str, str]:
    """Separate a heading such as "Survival (%)" into a name and a unit."""
    match = _HEADING.fullmatch(re.sub("[_.]", " ", heading.casefold()).strip("# "))
    return (match[1], match[2] or "") if match else (heading, "")


def _places(header: Row, column: str) -> list[int]:
    names = [_split(as_name(cell))[0] for cell in header.cells]
    exact = [j for j, name in enumerate(names) if name == column]
    return exact or [j for j, name in enumerate(names) if name in SYNONYMS[column]]


def _best_header(grid: Grid, required: tuple[str, ...]) -> tuple[int, list[str]]:
    """Return the first of the top rows that lacks the fewest columns, and those it lacks."""
    lacking = [[c for c in required if not _places(row, c)] for row in grid.rows[:50]]
    return min(enumerate(lacking), key=lambda pair: len(pair[1]))


def _align(grid: Grid, header: Row, rows: list[Row]) -> Row:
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
    spare = grid.separator == "," and not any(
        width - 1 in _places(header, c) for c in SYNONYMS
    )
    for row in rows if grid.separator else ():
        longer = len(row.cells) > shortest or any(row.cells[width:])
        if any(map(is_number, row.cells[width:])) or (
            spare and longer and is_number(row.at(width - 1))
        ):
            raise grid.error(
                row,
                width,
                f"the row has more cells than the header's {width}. Name every column, and "
                "put quotes round a value that holds the separator, such as a decimal comma.",
            )
    return header
