"""Name whatever in a tidy table was not understood, and could change the model."""

import re
from collections.abc import Iterator
from itertools import takewhile

from .columns import Tidy
from .grid import as_name, listed
from .headings import (
    HARMLESS,
    MEANINGS,
    PER_MANY,
    PERCENT,
    is_remark,
    split_heading,
)


def doubts(table: Tidy, period_known: bool = False) -> Iterator[str]:
    """Name each qualifier and each unused column that could change the model."""
    for role in table.columns.keys() & {*MEANINGS, "stasis"}:
        heading = table.heading(role)
        unit = PERCENT.sub("", split_heading(heading)[1])
        timed = period_known and "to" in table.columns and re.fullmatch(r"per [a-z]+", unit)
        if not (HARMLESS.fullmatch(unit) or timed or table.naming.vouches_for(heading)):
            other = ""
            if "to" in table.columns:
                other = " If they span several steps, pass migration_period=."
            yield (
                f"{table.grid.name}: {unit!r:.40} in the heading {heading!r:.60} is "
                f"not understood, so the values were read as the {role} of one "
                f"step.{other} To confirm them as they are, pass columns={ {role: heading} }."
            )
    for row in takewhile(lambda row: row.number != table.header.number, table.grid.rows):
        if scale := PER_MANY.search(" ".join(map(as_name, row.cells))):
            yield (
                f"{table.grid.name}, row {row.number} speaks of a scale "
                f"({scale[0]!r}...), which was not applied. Give rates per "
                "individual, or the table's own range of cells."
            )
    heading = table.heading("fertility") if "fertility" in table.columns else ""
    beside_cohort = heading and table.naming.has_cohort(table.header)
    if beside_cohort and not table.naming.vouches_for(heading):
        yield (
            f"{table.grid.name}: {heading!r:.40} was read as the top row of a Leslie "
            f"matrix. If it is a life table's mx, pass columns={ {'mx': heading} } "
            f"and a census. If not, pass columns={ {'fertility': heading} }."
        )
    unused = [h for h, cells in table.unused().items() if not _says_nothing(h, cells)]
    if unused:
        yield (
            f"{table.grid.name}: {listed(unused)} went unused, and could change the "
            f"model. Give it a role with columns=, or pass ignore={unused}."
        )


def _says_nothing(heading: str, cells: list[str]) -> bool:
    """Tell whether a column is blank, holds remarks, or numbers the rows under no heading."""
    numbers = all(map(str.isdigit, cells)) and len(set(cells)) >= min(2, len(cells))
    return (
        set(cells) <= {"", heading}
        or is_remark(heading)
        or (numbers and heading == "column 1")
    )
