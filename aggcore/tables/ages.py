"""Put the age classes of a table in order."""

import re
from collections.abc import Sequence

from ..demography.age_labels import (
    EQUAL_WIDTHS,
    age_key,
    age_span,
    first_break,
    warn_of_ages,
)
from ..errors import ModelError
from .columns import Tidy
from .grid import listed

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d{{4}}-\d\d-\d\d.*|\d+[/.]\d+[/.]\d+|\d+[-./]?{_MONTH}|{_MONTH}[-./]?\d+"
)
DATE_REMEDY = (
    "is a date, which is what a spreadsheet makes of an age such as 5-9. Format the cells as "
    "text, and type the ages again."
)


def is_date(name: str) -> bool:
    """Tell whether a label looks like a date."""
    return bool(_DATE.fullmatch(name.casefold()))


def order_ages(table: Tidy, given: Sequence[str] | None) -> list[str]:
    """Return the ages of a table of rates from youngest to oldest, as the table names them."""
    names, rows = table.names("age"), dict[str, int]()
    for i, name in enumerate(names):
        rows.setdefault(age_key(name), i)
    found = {key: names[i] for key, i in rows.items()}

    def refuse(name: str, problem: str) -> ModelError:
        return table.place(rows[age_key(name)], "age").error(f"{name!r:.40} {problem}")

    if given is not None:
        keys = list(map(age_key, given))
        if sorted(keys) != sorted(found):
            raise ModelError(
                f"ages must list each age of {table.grid.name} once, youngest first. It has "
                f"{listed(found.values())}."
            )
        ages = [found[key] for key in keys]
        warn_of_ages(ages, table.grid.name, confirmed=True)
        return ages
    remedy = "list the ages from youngest to oldest with ages=[...]."
    spans = {}
    for name in found.values():
        if is_date(name):
            raise refuse(name, DATE_REMEDY)
        if span := age_span(name):
            spans[name] = span
        elif len(found) > 1:
            raise refuse(
                name,
                f"has no place in an order of ages. Correct it, or {remedy} Leave a total "
                "out with rates_cells=.",
            )
        else:
            return [name]
    ages = sorted(spans, key=lambda name: spans[name].start)
    if other := next((a for a in ages if spans[a].words != spans[ages[0]].words), None):
        raise refuse(other, f"does not follow {ages[0]!r:.40}. Use one unit, or {remedy}")
    if (place := first_break(ages)) is not None:
        raise refuse(
            ages[place],
            f"does not follow {ages[place - 1]!r:.40}. {EQUAL_WIDTHS} If the numbers are only "
            f"names, {remedy}",
        )
    warn_of_ages(ages, table.grid.name, confirmed=False)
    return ages
