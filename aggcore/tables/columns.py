"""A tidy table, which has one row per rate: its columns and their cells."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import combinations
from typing import TypeVar

from ..arrays import Array, first
from .grid import Grid, Place, Row, as_name, listed, spelt_alike
from .headings import (
    LOGARITHM,
    PER_MANY,
    PERCENT,
    SCALED,
    Naming,
    split_heading,
)
from .numbers import is_percentage, read_numbers

_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Tidy:
    """The rows under a header, with the position of the column that has each role."""

    grid: Grid
    header: Row
    rows: list[Row]
    columns: dict[str, int]
    naming: Naming
    #: The columns by which the rows were split into several tables.
    by: tuple[int, ...] = ()

    def heading(self, column: str) -> str:
        """Return a column's name as the file spells it."""
        return as_name(self.header.at(self.columns[column]))

    def head(self, j: int) -> Place:
        """Return the place of the j-th heading."""
        return Place(self.grid, self.header, j, as_name(self.header.at(j)))

    def place(self, i: int, column: str) -> Place:
        """Return the place of a cell in the i-th row of data."""
        return Place(self.grid, self.rows[i], self.columns[column], self.heading(column))

    def names(self, column: str) -> list[str]:
        """Return a column of labels, none of them blank."""
        return self._labels(self.columns[column])

    def _labels(self, j: int) -> list[str]:
        names = [as_name(row.at(j)) for row in self.rows]
        if "" in names:
            place = Place(self.grid, self.rows[names.index("")], j, self.head(j).heading)
            raise place.error("the cell is blank. Fill it in on every row.")
        return names

    def numbers(self, columns: Sequence[str], decimal: str | None) -> dict[str, Array]:
        """Read some columns, row by row, with one decimal mark for all."""
        heads = [(self.columns[column], self.heading(column)) for column in columns]
        places = [Place(self.grid, row, j, name) for row in self.rows for j, name in heads]
        values = read_numbers(places, decimal, self.grid.separator).reshape(-1, len(heads))
        return {c: self._as_fractions(c, values[:, j]) for j, c in enumerate(columns)}

    def _as_fractions(self, column: str, values: Array) -> Array:
        """Divide a column by 100 if its heading says percent, and refuse any other scale."""
        head = self.head(self.columns[column])
        unit = split_heading(head.heading)[1]
        if PERCENT.match(unit):
            bare = [not is_percentage(row.at(self.columns[column])) for row in self.rows]
            if 0 < values[bare].max(initial=0) <= 1:
                raise head.error(
                    "no value is above 1, so they could be fractions or percentages. Write "
                    "% after each percentage, or head fractions without it."
                )
            values[bare] = [float(Decimal(str(x)).scaleb(-2)) for x in values[bare]]
            return values
        scaled = SCALED.search(unit) or PER_MANY.search(head.heading)
        # Survivors may be out of any number.
        if LOGARITHM.search(unit) or (scaled and column != "lx"):
            raise head.error(
                "the heading rescales the rates. Give them per individual, or name a "
                "column that does with columns=."
            )
        return values

    def positions(
        self, column: str, known: Sequence[str], key: Callable[[str], str] = str.casefold
    ) -> list[int]:
        """Return the place in `known` of each row's label. Without the column, all are 0."""
        if column not in self.columns:
            return [0] * len(self.rows)
        places, names = {key(name): i for i, name in enumerate(known)}, self.names(column)
        found = {name: places.get(key(name), -1) for name in set(names)}
        if (i := first([found[name] < 0 for name in names])) is not None:
            raise self.place(i, column).error(
                f"{names[i]!r:.40} is not in the table of rates, which has {listed(known)}. "
                "Use the same names in both tables."
            )
        return [found[name] for name in names]

    def unused(self) -> dict[str, list[str]]:
        """Return the heading and the cells of each column that has no part in the model."""
        used, found = {*self.columns.values(), *self.by}, {}
        for j in range(max(len(row.cells) for row in self.rows)):
            heading = as_name(self.header.at(j)) or f"column {j + 1}"
            if j not in used and heading.casefold() not in self.naming.ignored:
                found[heading] = [as_name(row.at(j)) for row in self.rows]
        return found

    def roles(self) -> list[tuple[str, str, str]]:
        """Return the table's name, the heading and the role of each column."""
        others = sorted(set(self.header.filled()) - {*self.columns.values(), *self.by})
        roles = [*self.columns.items(), *(("nothing", j) for j in others)]
        return [(self.grid.name, as_name(self.header.at(j)), role) for role, j in roles]

    def index(self, keys: Sequence[_Key], column: str, what: str) -> dict[_Key, int]:
        """Return the row that has each key, or say what tells rows with the same key apart."""
        rows: dict[_Key, int] = {}
        for i, key in enumerate(keys):
            if (earlier := rows.setdefault(key, i)) != i:
                problem = f"this repeats the {what} of row {self.rows[earlier].number}."
                raise self.place(i, column).error(f"{problem} {self._how_to_split(keys)}")
        return rows

    def _how_to_split(self, keys: Sequence[Hashable]) -> str:
        unused, splits = self.unused(), []
        named = [heading for heading in unused if not heading.startswith("column ")][:8]
        for headings in (*combinations(named, 1), *combinations(named, 2)):
            parts = list(zip(*(unused[heading] for heading in headings), strict=True))
            if len(set(zip(keys, parts, strict=True))) == len(keys):
                splits.append((len(set(parts)), headings))
        if not splits:
            return "Correct one of the two, or combine them."
        by = [
            *(as_name(self.header.at(j)) for j in self.by),
            *min(splits, key=lambda s: s[0])[1],
        ]
        return (
            f"They differ in {listed(by[len(self.by) :])}. For one model each, use "
            f"read_models(..., by={by[0] if len(by) == 1 else by!r})."
        )

    def split(self, by: Sequence[str]) -> dict[str, "Tidy"]:
        """Return one table for each value of those of the columns `by` that this one has."""
        wanted = [heading.casefold() for heading in by]
        headings = [as_name(cell).casefold() for cell in self.header.cells]
        places = tuple(headings.index(heading) for heading in wanted if heading in headings)
        names, groups = [spelt_alike(self._labels(j)) for j in places], defaultdict(list)
        for row, *key in zip(self.rows, *names, strict=True):
            groups[", ".join(key)].append(row)
        return {key: replace(self, rows=rows, by=places) for key, rows in groups.items()}
